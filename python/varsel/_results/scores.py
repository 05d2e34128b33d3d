"""The result of screening."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from varcore._steps import largest
from varsel._inputs.scalars import check_count
from varsel._results.estimate import Context, describe_columns
from varsel._results.table import Field, Report, Reported, Summary, Table, as_frame, label_fields
from varsel._screening.overall import Overall, overall_test
from varsel._screening.pvalues import SMALLEST_PVALUE, as_pvalues
from varsel._screening.scan import Found
from varsel._screening.screener import NullFit, Screener
from varsel._types import MEAN, PARTS, VARIANCE, Floats, Indices

if TYPE_CHECKING:
    from pandas import DataFrame

# A q-value below this may rest on a p-value that is only a bound.
_LEAST_QVALUE = 1e-290


def _per_column(part: int, name: str) -> Any:
    def values(self: "Scores") -> Floats:
        found = self._found[part]
        if found.columns is None:
            return getattr(found, name)
        result = np.full(self._n_columns(part), np.nan)
        result[found.columns] = getattr(found, name)
        return result

    return property(values)


@dataclass(frozen=True, eq=False, repr=False)
class Scores(Reported):
    """Every column's one-step update and score test, with one value per column in each array.

    Attributes
    ----------
    mean_gain, variance_gain : ndarray
        The rise in the lower bound if the column entered that part while the rest of the
        posterior stayed, before any model prior. It is -inf for a column that cannot enter: a
        constant one, or one already in the given model. The columns of a group share its gain.
    mean_estimate, mean_std, variance_estimate, variance_std : ndarray
        Its coefficient and standard error, in your units, and 0 where it cannot enter. They are
        adjusted for the given columns and the random effects, as in least squares, and no prior
        enters. For a categorical column they are those of its second level.
    mean_pvalue, variance_pvalue : ndarray
        The two-sided p-value of no effect on that part, and 1 where it cannot enter. That of the
        variance allows for the column's own effect on the mean. A group, or a categorical column,
        has one joint test. A p-value below 1e-300 is given as that.
    mean_neg_log10_pvalue, variance_neg_log10_pvalue : ndarray
        -log10 of the p-value, however small that is.
    mean_qvalue, variance_qvalue : ndarray
        The Benjamini-Hochberg adjustment of those, over the columns of that part.
    mean_overall_pvalue, variance_overall_pvalue : float
        The p-value of no effect on that part of any column that is not given: the Cauchy
        combination of their p-values, which allows for their correlation. Where `max_pvalue` was
        used without `windows`, it is Simes's test of the hits, which is somewhat conservative.
    max_pvalue : float or None
        If `screen_many` was given one, only the hits are held. Without `windows`, the q-values then
        count the other p-values as 1.

    With `max_pvalue` or `windows`, each array is built when it is read, with NaN for the columns
    that are not held.
    """

    _context: Context
    _found: tuple[Found, Found]
    max_pvalue: float | None
    _given: tuple[Indices, Indices]
    """The columns of each part's matrix that the given model has in either part."""
    _is_inflated: bool | None
    _overalls: dict[int, Overall] = field(default_factory=dict)
    _means: tuple[Floats | None, Floats | None] = None, None
    """Those of the held columns, where the schema lacks their frequencies."""

    mean_gain = _per_column(MEAN, "gain")
    mean_estimate = _per_column(MEAN, "estimate")
    mean_std = _per_column(MEAN, "std")
    mean_pvalue = _per_column(MEAN, "pvalue")
    mean_neg_log10_pvalue = _per_column(MEAN, "neg_log10_pvalue")
    mean_qvalue = _per_column(MEAN, "qvalue")
    variance_gain = _per_column(VARIANCE, "gain")
    variance_estimate = _per_column(VARIANCE, "estimate")
    variance_std = _per_column(VARIANCE, "std")
    variance_pvalue = _per_column(VARIANCE, "pvalue")
    variance_neg_log10_pvalue = _per_column(VARIANCE, "neg_log10_pvalue")
    variance_qvalue = _per_column(VARIANCE, "qvalue")

    def _overall(self, part: int) -> Overall:
        if part not in self._overalls:
            given = self._given[part]
            count = None if self.max_pvalue is None else self._n_columns(part) - len(given)
            self._overalls[part] = overall_test(self._found[part], given, count)
        return self._overalls[part]

    @property
    def mean_overall_pvalue(self) -> float:
        return self._overall(MEAN).pvalue

    @property
    def variance_overall_pvalue(self) -> float:
        return self._overall(VARIANCE).pvalue

    def _n_columns(self, part: int) -> int:
        return self._context.schemas[part].n_columns

    def _columns(self, part: int) -> Indices:
        """The columns that are held."""
        columns = self._found[part].columns
        return np.arange(self._n_columns(part)) if columns is None else columns

    @property
    def mean_candidates(self) -> list[str]:
        """The name of every column of X: x0, x1, ... where the input had none."""
        return self._context.names(MEAN, range(self._n_columns(MEAN)))

    @property
    def variance_candidates(self) -> list[str]:
        return self._context.names(VARIANCE, range(self._n_columns(VARIANCE)))

    @property
    def n_imputed(self) -> int:
        """How many missing predictor values were replaced by their column's mean."""
        return self._context.n_imputed

    def _table(self, part: int, chosen: list[int] | slice = slice(None)) -> Table:
        found, columns = self._found[part], self._columns(part)[chosen]
        neg_log10, means = found.neg_log10_pvalue[chosen], self._means[part]
        means = None if means is None else means[chosen]
        return {
            **label_fields(self._context.schemas[part], part, columns, means=means),
            "gain": Field(found.gain[chosen], "gain"),
            "estimate": Field(found.estimate[chosen], "estimate"),
            "sd": Field(found.std[chosen], "sd"),
            "pvalue": Field(as_pvalues(neg_log10), "p-value", ".2g", least=SMALLEST_PVALUE),
            "qvalue": Field(found.qvalue[chosen], "q-value", ".2g", least=_LEAST_QVALUE),
            "neg_log10_pvalue": Field(neg_log10),
        }

    def _report(self, top: int = 10) -> Report:
        top = check_count("top", top)
        gains = (np.ascontiguousarray(found.gain) for found in self._found)  # as the kernel needs
        return [self._table(part, largest(own, top)) for part, own in enumerate(gains)]

    def summary(self, top: int = 10) -> Summary:
        """A table, as text, of the `top` candidates for each part, by gain."""
        return Summary.of(self._report(top))

    def to_frame(self) -> "DataFrame":
        """Every column's scores, or the hits', one row for each part, in column order (extra
        ``pandas``).

        Returns
        -------
        pandas.DataFrame
            With ``part`` ("mean" or "variance"), ``name``, ``column``, ``gain``, ``estimate``,
            ``sd``, ``pvalue``, ``qvalue`` and ``neg_log10_pvalue``. PLINK variants also have
            their place and alleles.
        """
        return as_frame([self._table(part) for part in PARTS])

    def __repr__(self) -> str:
        mean, variance = (len(found.gain) for found in self._found)
        kind = "columns" if self.max_pvalue is None else "hits"
        return f"<Scores: {mean} {kind} for the mean and {variance} for the variance>"


def build_scores(
    screener: Screener, fits: Sequence[NullFit], max_pvalue: float | None
) -> list[Scores]:
    """Scan the columns once for all these responses."""
    schemas, n_imputed = describe_columns(*screener.columns)
    results, given = [], screener.given_columns
    for fit, found in zip(fits, screener.scan(fits, max_pvalue), strict=True):
        total = fit.setting.total_count
        context = Context(fit.specification, schemas, fit.scaling, total, n_imputed, fit.transform)
        results.append(Scores(context, found, max_pvalue, given, fit.is_inflated))
    return results


def window_scores(screener: Screener, fit: NullFit, max_pvalue: float | None) -> Scores:
    """Those of one response in its window, with the indices of the whole matrix. They are complete
    once their context has its schemas."""
    (every,) = build_scores(screener, [fit], None)
    found, means, overalls = [], [], {}
    for part, columns in enumerate(screener.columns):
        schema, overall = columns.schema, every._overall(part)
        lead = None if overall.lead is None else schema.origin(overall.lead)
        overalls[part] = overall._replace(lead=lead)
        found.append(hits := every._found[part].hits(max_pvalue, schema))
        means.append(columns.moments.mean[schema.places(hits.columns)] if schema.variants else None)
    return replace(
        every,
        _found=(found[MEAN], found[VARIANCE]),
        max_pvalue=max_pvalue,
        _overalls=overalls,
        _means=(means[MEAN], means[VARIANCE]),
    )
