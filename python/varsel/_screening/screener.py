"""What `screen` and `screen_many` share: the given model, and the scans of X and Z."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from varsel._design.columns import Columns
from varsel._design.predictors import Predictors
from varsel._design.threads import resolve_threads
from varsel._diagnostics.codes import check_column_codes
from varsel._diagnostics.inflation import ColumnSample
from varsel._errors import warn
from varsel._inputs.options import Options
from varsel._inputs.prior import Prior
from varsel._inputs.rows import UsedRows
from varsel._pipeline.analysis import Choices, analyse
from varsel._pipeline.assembly import search_candidates
from varsel._pipeline.data import Data
from varsel._posterior.scaling import Scaling
from varsel._posterior.specification import PartModel, Specification
from varsel._screening.given import Extract, model_columns
from varsel._screening.mixed import mixed_null
from varsel._screening.null import Null, independent_null
from varsel._screening.scan import Found, Offer, Scan
from varsel._terms.transform import BoxCox, Power
from varsel._types import MEAN, PARTS, VARIANCE, Floats, VectorLike

# Among many responses, this share may seem inflated by chance.
_INFLATED_SHARE = 0.05


class NullFit(NamedTuple):
    """The given model as it was fitted to one response."""

    null: Null
    specification: Specification
    scaling: Scaling
    transform: BoxCox | None


class Screener:
    """Screens the columns of X and Z, beside the `given` terms, for any number of responses.

    `counts` weighs the rows that any response uses, and `power` transforms every response.
    """

    def __init__(
        self,
        predictors: Predictors,
        given: Sequence[PartModel],
        power: Power | None,
        counts: Floats,
        options: Options,
    ) -> None:
        options = replace(options, model_prior="uniform")
        threads, rows = resolve_threads(options.n_threads), UsedRows(counts).index
        sharing = [PARTS] if predictors.is_shared else [(MEAN,), (VARIANCE,)]
        columns: list[Columns] = []
        for first, *others in sharing:
            design = predictors.designs[first]
            moments = predictors.moments(first, counts, options.missing, threads)
            check_column_codes(design, "XZ"[first], moments, counts > 0)
            columns += [Columns(design, moments, rows, True, True, threads)] * (1 + len(others))
        self.columns = columns[MEAN], columns[VARIANCE]

        # No column of the given model is a candidate, and each brings its group into the model.
        schemas = [own.schema for own in columns]
        barred = [s.terms_of(model_columns(m, s)) for m, s in zip(given, schemas, strict=True)]
        candidates = search_candidates(columns, barred, options)
        mean, variance = (
            PartModel(
                tuple(sorted({*model.terms, *set(own.kept).difference(terms)})), model.derived
            )
            for model, own, terms in zip(given, candidates, barred, strict=True)
        )
        self._given = mean, variance

        self._scans: list[Scan] = []
        priors: dict[str, Any] = {}
        extracts: list[Extract] = []
        for parts in sharing:
            whole, offers = columns[parts[0]], {}
            used = {c for part in parts for c in model_columns(self._given[part], whole.schema)}
            extracts += [extract := Extract(whole.design, sorted(used))] * len(parts)
            for part in parts:
                prior, arguments = extract.split_prior(options.prior or Prior(), part)
                offers[part], priors = Offer(candidates[part], prior), priors | arguments
            self._scans.append(Scan(whole, counts, offers, bool(options.standardize)))

        X, Z = extracts
        designs, many = (X.design, Z.design), predictors.has_many_responses
        self._predictors = Predictors(designs, predictors.row_labels, many, is_checked=True)
        self._parts, self._prior = (X.model(mean), Z.model(variance)), Prior(**priors)
        self._options, self._power = options, power
        self._sample = ColumnSample(columns[MEAN], candidates[MEAN].is_free)
        self._n_tested = self._n_inflated = 0

    @property
    def n_given(self) -> int:
        """How many terms the two parts of the given model have."""
        return sum(1 + len(part.terms) + len(part.derived) for part in self._given)

    def fit(self, y: VectorLike, sample_weight: VectorLike | None) -> NullFit:
        options = self._options
        data = Data.of(self._predictors, y, sample_weight, options, panel=self.columns[MEAN])
        whole = Specification.of(options, self._given, data.response, data.random)
        whole = whole.with_power(self._power)
        # The moments of the whole design have refused whatever may not be imputed.
        extracted = replace(whole, parts=self._parts, prior=self._prior, missing="mean")
        choices = Choices(
            background=options.chooses_background, is_plausible=self._sample.is_inflated
        )
        analysis = analyse(extracted, data, choices)
        if not (options.background or analysis.effects):
            self._n_tested += 1
            self._n_inflated += self._sample.is_inflated(analysis.fitted)
        observation = analysis.observation
        if analysis.effects:
            null = mixed_null(analysis)
        else:
            null = independent_null(analysis.fitted, observation)
        whole = whole.with_background(analysis.specification.covariance.has_background)
        return NullFit(null, whole, observation.scaling, observation.transform)

    def warn_if_inflated(self) -> None:
        inflated, tested = self._n_inflated, self._n_tested
        if inflated > _INFLATED_SHARE * tested:
            warn(
                "Most columns score higher than chance allows{where}, so the p-values are too "
                "small. Related or clustered rows do that, and so do many small effects.",
                "Use {arg:background=True}, or give what the rows share as {arg:random=}.",
                where=f" for {inflated} of {tested} responses" * (tested > 1),
            )

    def scan(self, fits: Sequence[NullFit], max_pvalue: float | None) -> list[tuple[Found, Found]]:
        """Read X, and Z, once for all these responses."""
        found: dict[int, list[Found]] = {}
        for scan in self._scans:
            found |= scan.run([fit.null for fit in fits], max_pvalue)
        return list(zip(found[MEAN], found[VARIANCE], strict=True))
