"""What `screen` and `screen_many` share: from a batch of responses to what each one finds."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from varsel._design.columns import Columns
from varsel._design.predictors import Memory, Predictors
from varsel._diagnostics.codes import check_column_codes
from varsel._diagnostics.data import check_response, check_weights
from varsel._inputs.options import Options
from varsel._inputs.prior import Prior
from varsel._inputs.response import split_weights
from varsel._inputs.schema import Schema
from varsel._inputs.windows import Window
from varsel._lockstep import alone
from varsel._pipeline.analysis import Analysis, Choices, analyse
from varsel._pipeline.assembly import search_candidates
from varsel._pipeline.data import Data
from varsel._posterior.noise import Noise
from varsel._posterior.observation import observe
from varsel._posterior.specification import PartModel, Specification
from varsel._screening.batch import Batch, IndependentBatch
from varsel._screening.findings import SIGNIFICANT, Findings, Inspector
from varsel._screening.found import Collector, Found, Spans
from varsel._screening.given import (
    Covariates,
    candidate_prior,
    gather_columns,
    model_columns,
    prior_factors,
)
from varsel._screening.inflation import inflated_parts
from varsel._screening.panel import Panel, standardised
from varsel._screening.pvalues import SMALLEST_PVALUE
from varsel._screening.refine import Units
from varsel._screening.related import Related, RelatedBatch
from varsel._screening.responses import Observed, Remarks, observe_plain
from varsel._screening.scan import Offer, Scan
from varsel._search.tuning import CLOSE, MAX_ITER
from varsel._terms.transform import TransformChoice
from varsel._types import MEAN, PARTS, VARIANCE, Flags, Floats

# X is read once for as many related responses as hold about this many values.
_MOST_VALUES = 2**25


class GivenModel(NamedTuple):
    """The argument `given`, in terms of the columns."""

    parts: Sequence[PartModel]
    transform: TransformChoice | None

    def columns(self, schemas: Sequence[Schema]) -> list[list[int]]:
        """The columns that each part's terms come from."""
        return list(map(model_columns, self.parts, schemas))

    def within(self, schemas: Sequence[Schema]) -> "GivenModel":
        """The model renumbered for designs that are some of the columns."""
        parts = zip(self.parts, schemas, strict=True)
        return self._replace(parts=[model.renumbered(schema.place) for model, schema in parts])


class ResponseToScreen(NamedTuple):
    values: Floats
    """With NaN in the rows that it lacks."""
    window: Window | None
    remarks: Remarks


def has_random_effects(options: Options) -> bool:
    """Whether there may be some. Unless its panel has a `study`, each response must then have just
    the rows of its screener."""
    return bool(options.background) or options.random is not None


class Screener:
    """Screens the columns of X and Z, given some terms, for any number of responses.

    `weights` are the user's, with 0 in the rows that no response has. The `panel` is that of the
    whole of X, of which these columns may be some.
    """

    def __init__(
        self,
        predictors: Predictors,
        given: GivenModel,
        weights: Floats,
        options: Options,
        panel: Panel,
    ) -> None:
        options = replace(options, model_prior="uniform")
        self._predictors = predictors
        self._options = options
        self._panel = panel
        self._weights, self._extracts = weights, Memory()
        self.counts, precisions = split_weights(weights, options.weight_type, len(weights))
        sharing = [PARTS] if predictors.is_shared else [(MEAN,), (VARIANCE,)]
        columns: list[Columns] = []
        needs_check = predictors.needs_check()
        for first, *others in sharing:
            of_design = standardised(predictors, first, self.counts, options)
            if needs_check:
                check_column_codes(
                    of_design.design, "XZ"[first], of_design.moments, self.counts > 0
                )
            columns += [of_design] * (1 + len(others))
        self.columns = columns[MEAN], columns[VARIANCE]

        # No column of the given model is a candidate, and each brings its group into the model.
        schemas = predictors.schemas
        barred = [
            s.terms_of(model_columns(m, s)) for m, s in zip(given.parts, schemas, strict=True)
        ]
        candidates = search_candidates(columns, barred, options)
        mean, variance = (
            PartModel(
                tuple(sorted({*model.terms, *set(offered.kept).difference(terms)})), model.derived
            )
            for model, offered, terms in zip(given.parts, candidates, barred, strict=True)
        )
        self._given, self._transform = (mean, variance), given.transform
        self._prior, self._scans = options.prior or Prior(), list[Scan]()
        for parts in sharing:
            schema = schemas[parts[0]]
            used = {c for part in parts for c in model_columns(self._given[part], schema)}
            offers = {
                p: Offer(candidates[p], candidate_prior(self._prior, p, schema)) for p in parts
            }
            self._scans.append(
                Scan(columns[parts[0]], self.counts, offers, np.array(sorted(used), np.intp))
            )

        root = np.ones(len(weights))
        if precisions is not None:
            logs = np.log(precisions[self.counts > 0])
            root[self.counts > 0] = np.exp((logs - logs.mean()) / 2)
        self._covariates = Covariates(self._given, predictors.designs, self.counts, root)

    def _specification(self, data: Data) -> Specification:
        result = Specification.of(self._options, self._given, data.response, data.random)
        return result.with_transform(self._transform) if self._options.transform is None else result

    def _data(self, predictors: Predictors, y: Floats, panel: Columns | None = None) -> Data:
        gaps = np.isnan(y)
        return Data.of(
            predictors,
            np.where(gaps, 0, y),
            self._weights * ~gaps,
            self._options,
            panel,
            self._panel.study,
        )

    @cached_property
    def _background(self) -> Columns:
        """The columns of a background that the panel has not formed."""
        if self._panel.predictors is None or self.columns[MEAN].schema.origins is None:
            return self.columns[MEAN]
        return standardised(self._panel.predictors, MEAN, self.counts, self._options)

    def _extract(self, counts: Floats) -> Predictors:
        """The given terms alone, to which a fit costs nothing for each candidate."""
        whole = self._predictors
        return Predictors(
            self._covariates.as_designs(counts),
            whole.row_labels,
            is_checked=True,
            response_labels=whole.response_labels,
            of_rows=whole.of_rows,
        )

    def _analyse(self, y: Floats) -> tuple[Observed, Analysis]:
        """The variational fit, which chooses a transform and a background, and gives the variances
        of random effects a start."""
        options, sample, counts = self._options, self._panel.sample, self.counts * ~np.isnan(y)
        extract = self._extracts.get("extract", counts, partial(self._extract, counts))
        data = self._data(extract, y, self._background)
        whole = self._specification(data)
        mean, variance = (PartModel(tuple(range(1, schema.n_terms))) for schema in extract.schemas)
        choices = Choices(
            transform=options.chooses_transform,
            background=options.chooses_background,
            is_plausible=lambda fitted: sample is None or sample.is_inflated(fitted),
            accuracy=(CLOSE, MAX_ITER),
            is_screen=True,
        )
        given = replace(whole, parts=(mean, variance), prior=None, standardize=True)
        analysis = alone(analyse(given, data, choices))
        whole = replace(whole, response=analysis.specification.response)
        whole = whole.with_background(analysis.specification.covariance.has_background)
        return Observed.of(analysis.observation, whole), analysis

    def _observe(self, y: Floats) -> Observed:
        data = self._data(self._predictors, y)
        specification = self._specification(data)
        plain = specification.with_transform(None)
        observation = alone(observe(data.response, plain.response, (True, True)))
        check_response(observation)
        check_weights(observation, lambda: self.columns[MEAN])
        if specification.response.transform is not None:
            observation = alone(observe(data.response, specification.response, (True, True)))
        return Observed.of(observation, specification)

    def _plain(self, responses: Sequence[ResponseToScreen]) -> list[Observed | None]:
        """The responses that can be observed all at once, and None for each that needs a closer
        look."""
        options, is_weighted = self._options, ((self.counts != 0) & (self.counts != 1)).any()
        is_altered = (
            options.transform is not None or self._transform or options.censored is not None
        )
        if is_altered or is_weighted or has_random_effects(options):
            return [None] * len(responses)
        specification = self._specification(
            self._data(self._predictors, np.zeros(len(self.counts)))
        )
        return observe_plain(
            np.array([response.values for response in responses]), self.counts, specification
        )

    def _batches(
        self, responses: Sequence[ResponseToScreen], results: dict[int, Findings | Exception]
    ) -> Iterator[tuple[list[int], list[Observed], Batch]]:
        """The responses that have the same random effects, by their positions, with their fits.
        Those that fail are put among the `results`."""
        options, noise = self._options, Noise.from_option(self._options.noise)
        kinds: dict[object, list[tuple[int, Observed, Related | None]]] = defaultdict(list)
        for position, observed in enumerate(self._plain(responses)):
            related = None
            if observed is None:
                y, _, remarks = responses[position]
                try:
                    with remarks.listening():
                        if has_random_effects(options) or options.chooses_transform:
                            observed, analysis = self._analyse(y)
                            if analysis.effects:
                                related = Related.of(analysis, observed, self._covariates, noise)
                        else:
                            observed = self._observe(y)
                except ValueError as error:
                    results[position] = error.with_traceback(None)
                    continue
            kinds[related and related.kind].append((position, observed, related))
            if (
                related
                and sum(member.n_values for *_, member in kinds[related.kind] if member)
                > _MOST_VALUES
            ):
                yield self._batch(kinds.pop(related.kind), noise)
        for members in kinds.values():
            yield self._batch(members, noise)

    def _batch(
        self, members: list[tuple[int, Observed, Related | None]], noise: Noise
    ) -> tuple[list[int], list[Observed], Batch]:
        positions, observed, related = map(list, zip(*members, strict=True))
        if related[0] is not None:
            return positions, observed, RelatedBatch(related, self._panel, self._scans)
        return (
            positions,
            observed,
            IndependentBatch.of(
                observed,
                self._covariates,
                noise,
                self.counts,
                any(columns.moments.n_imputed for columns in self.columns),
            ),
        )

    def _units(self, observed: Sequence[Observed], batch: Batch) -> Units:
        of_mean = [response.scaling.scale for response in observed]
        scales = np.array([of_mean, np.ones(len(observed))])
        standardize, described = bool(self._options.standardize), batch.described
        sizes = np.ones_like(scales) if standardize else 1 / scales
        learned = zip(PARTS, sizes, described.n_given, described.explained, strict=True)
        precisions = np.array([prior_factors(self._prior, *of_part) for of_part in learned])
        return Units(scales, precisions, standardize)

    def _scan(
        self,
        batch: Batch,
        units: Units,
        spans: Sequence[Spans],
        max_pvalue: float | None,
        parts: Sequence[int],
    ) -> list[list[Found]]:
        """For each of the `parts`, what each response finds. `spans` are by design."""
        runs: list[tuple[Scan, Collector, Flags]] = []
        for scan, design_spans in zip(self._scans, spans, strict=True):
            is_wanted = np.array([[part in parts and part in scan.parts] for part in PARTS])
            if is_wanted.any():
                limit = max_pvalue if len(parts) > 1 or design_spans.windows else None
                is_tested = is_wanted.repeat(scan.schema.n_terms, axis=1)
                runs.append((scan, Collector(design_spans, limit), is_tested))
        batch.scan(runs, units)
        return [
            list(scan.found(part, collector, scan.always))
            for scan, collector, _ in runs
            for part in scan.parts
            if part in parts
        ]

    def _beside_mean(
        self, batch: Batch, units: Units, spans: Sequence[Spans], found: list[list[Found]]
    ) -> Floats:
        """For the responses whose overall tests are both significant, the variance's overall
        p-value once the effect of the mean's leading column is taken out. It is NaN for the
        others."""
        result = np.full(len(found[MEAN]), np.nan)
        pvalues = np.array([[scores.overall.pvalue for scores in part] for part in found])
        if (chosen := np.flatnonzero(pvalues.max(axis=0) < SIGNIFICANT)).size:
            leads = gather_columns(
                self.columns[MEAN].design, [found[MEAN][at].overall.lead or 0 for at in chosen]
            )
            batch = batch.without_effects(chosen, leads)
            spans = [design_spans.take(chosen) for design_spans in spans]
            (again,) = self._scan(batch, units.take(chosen), spans, SMALLEST_PVALUE, [VARIANCE])
            result[chosen] = [scores.overall.pvalue for scores in again]
        return result

    def screen(
        self, responses: Sequence[ResponseToScreen], max_pvalue: float | None
    ) -> list[Findings | Exception]:
        """What each response finds, or why it failed. X, and Z, are read once for all those whose
        models have the same random effects."""
        results: dict[int, Findings | Exception] = {}
        for positions, observed, batch in self._batches(responses, results):
            windows = [responses[at].window for at in positions]
            units = self._units(observed, batch)
            spans = [Spans.of(windows, scan.schema, scan.always) for scan in self._scans]
            found = self._scan(batch, units, spans, max_pvalue, PARTS)
            beside_mean = np.full(len(positions), np.nan)
            if windows[0] is not None:
                beside_mean = self._beside_mean(batch, units, spans, found)
            is_inflated = inflated_parts(
                batch.nulls, self._panel, self.counts, found, self._predictors.designs
            )
            inspector = Inspector(batch, self.columns, self._options.chooses_transform)
            rows = zip(
                observed, zip(*found, strict=True), beside_mean.tolist(), is_inflated, strict=True
            )
            for index, (at, row) in enumerate(zip(positions, rows, strict=True)):
                findings = inspector.conclude(index, *row, responses[at].remarks)
                results[at] = findings if max_pvalue is None else findings.hits(max_pvalue)
        return [results[position] for position in range(len(responses))]
