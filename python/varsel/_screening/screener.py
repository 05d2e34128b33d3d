"""What `screen` and `screen_many` share: from a batch of responses to what each one finds."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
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
from varsel._lockstep import alone
from varsel._pipeline.analysis import Analysis, Choices, analyse
from varsel._pipeline.assembly import search_candidates
from varsel._pipeline.data import Data
from varsel._posterior.noise import Noise
from varsel._posterior.observation import observe
from varsel._posterior.specification import PartModel, Specification
from varsel._screening.batch import Batch, IndependentBatch
from varsel._screening.findings import Findings
from varsel._screening.fitting import independent_nulls
from varsel._screening.given import (
    Covariates,
    candidate_prior,
    model_columns,
    prior_factors,
    term_values,
)
from varsel._screening.interactions.exposure import Exposure, Needs
from varsel._screening.panel import Panel, standardised
from varsel._screening.refine import Units
from varsel._screening.related import Related, RelatedBatch
from varsel._screening.responses import Observed, Remarks, ResponseToScreen, observe_plain
from varsel._screening.scan import Offer, Scan
from varsel._screening.survey import Survey
from varsel._search.tuning import CLOSE, MAX_ITER
from varsel._terms.transform import TransformChoice
from varsel._types import MEAN, PARTS, VARIANCE, Floats

# X is read once for as many related responses as hold about this many values.
_MOST_VALUES = 2**25


class GivenModel(NamedTuple):
    """The argument `given`, in terms of the columns."""

    parts: Sequence[PartModel]
    transform: TransformChoice | None
    exposure: int | None = None
    """The column of the mean whose products with the candidates are tested."""

    def columns(self, schemas: Sequence[Schema]) -> list[list[int]]:
        """The columns that each part's terms come from."""
        return list(map(model_columns, self.parts, schemas))

    def within(self, schemas: Sequence[Schema]) -> "GivenModel":
        """The model renumbered for designs that are some of the columns."""
        parts = zip(self.parts, schemas, strict=True)
        exposure = None if self.exposure is None else schemas[MEAN].place(self.exposure)
        renumbered = [model.renumbered(schema.place) for model, schema in parts]
        return GivenModel(renumbered, self.transform, exposure)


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
        of_mean, of_variance = map(term_values, self._given, predictors.designs)
        self._covariates = Covariates(of_mean, of_variance, self.counts, root)
        self.exposure = None
        if given.exposure is not None:
            self.exposure = Exposure.of(predictors.designs[MEAN], given.exposure, self.counts)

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

    def _with_needs(self, needs: Needs) -> "Screener":
        """The screener whose given model has some further terms of the exposure."""
        if self.exposure is None or not any(needs):
            return self
        terms = self.exposure.further_terms(needs, self._covariates.mean, self.counts)
        result = copy(self)
        result._covariates, result._extracts = self._covariates.with_mean_terms(terms), Memory()
        return result

    def _needs(self, responses: Sequence[ResponseToScreen]) -> dict[Needs, list[int]]:
        """The positions of the responses, by what their given models lack. For that choice the rows
        count as independent. A response that fails here does so again later."""
        result, observed = [Needs()] * len(responses), {}
        if (exposure := self.exposure) is not None:
            for position, plain in enumerate(self._plain(responses)):
                with suppress(ValueError), Remarks().listening():
                    observed[position] = plain or self._observe(responses[position].values)
            positions, noise = list(observed), Noise.from_option(self._options.noise)
            for some, null in independent_nulls([*observed.values()], self._covariates, noise):
                of_null = exposure.needs(null, self._covariates.mean, self.counts)
                for at, needs in zip(some.tolist(), of_null, strict=True):
                    result[positions[at]] = needs
        return {
            kind: [at for at, n in enumerate(result) if n == kind] for kind in sorted({*result})
        }

    def _screen(
        self, responses: Sequence[ResponseToScreen], max_pvalue: float | None
    ) -> list[Findings | Exception]:
        results: dict[int, Findings | Exception] = {}
        for positions, observed, batch in self._batches(responses, results):
            some = [responses[at] for at in positions]
            survey = Survey(batch, self._units(observed, batch), self._scans, self.exposure)
            found = survey.findings(some, observed, self._panel, self._options, max_pvalue)
            results.update(zip(positions, found, strict=True))
        return [results[position] for position in range(len(responses))]

    def screen(
        self, responses: Sequence[ResponseToScreen], max_pvalue: float | None
    ) -> list[Findings | Exception]:
        """What each response finds, or why it failed. X, and Z, are read once for all those whose
        models have the same terms and random effects."""
        results: dict[int, Findings | Exception] = {}
        for needs, positions in self._needs(responses).items():
            some = [responses[at] for at in positions]
            if self.exposure is not None:
                for response in some:
                    response.remarks.notes.extend(self.exposure.notes(needs))
            found = self._with_needs(needs)._screen(some, max_pvalue)
            results.update(zip(positions, found, strict=True))
        return [results[position] for position in range(len(responses))]
