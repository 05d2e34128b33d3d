"""From a column's correlation with the rows' scores to its estimate, p-value and q-value.

A deviate is a correlation times the root of its degrees of freedom: about standard normal. P-values
are held as -log10 p, since the strongest are below the range of floating point.
"""

from math import erfc, log, sqrt
from typing import NamedTuple

import numpy as np
import scipy

from varsel._posterior.regression import RANK_TOLERANCE
from varsel._types import Flags, Floats

# The rows that describe the tests of single columns: the correlation; its size for the p-value,
# which may be corrected; and the coefficient that a correlation of 1 would give.
CORRELATION, SIZE, SLOPE = range(3)
# A column leads if either deviate is above this. Up to there, a normal tail is good enough.
LEADING = 2.75
LEADING_PVALUE = erfc(LEADING / sqrt(2))
# A p-value that is smaller still is given as this, and never as 0.
SMALLEST_PVALUE = 1e-300
# A mean effect shifts the variance deviate by up to its own deviate squared, times the root of the
# column's greatest leverage. Where that is above this, as for a rare allele, it is refitted.
_LEAST_SHIFT = 2.0
# A refit with a column's own mean effect may raise its variance deviate by this times the square of
# its mean deviate. That is seldom binding, and lets a pass rule the other columns out.
_REFIT_REACH = 1 / 16
_MANY_ROWS, _MANY_COLUMNS = 200, 64


def _unexplained(correlations: Floats) -> Floats:
    """1 - r², which rounding cannot tell from 0 in an exact fit."""
    return np.maximum(1 - correlations**2, np.finfo(np.float64).eps)


def _f_tail(left: Floats, dof: float, rank: int) -> Floats:
    a, b = (dof - rank) / 2, rank / 2
    tails = scipy.special.betainc(a, b, left)
    result = abs(np.log10(np.maximum(tails, SMALLEST_PVALUE)))
    if (is_far := tails < SMALLEST_PVALUE).any():
        x = left[is_far]  # the first term of the continued fraction, DLMF 8.17.22, is enough there
        logs = a * np.log(x) + b * np.log1p(-x) - np.log(a - x * a * (a + b) / (a + 1))
        result[is_far] = (scipy.special.betaln(a, b) - logs) / log(10)
    return result


def neg_log10_pvalues(correlations: Floats, dof: float, rank: int = 1) -> Floats:
    """The F test of a (multiple) correlation with `rank` columns."""
    if dof <= rank:
        return np.zeros_like(correlations)
    if rank > 1 or dof < _MANY_ROWS or len(correlations) < _MANY_COLUMNS:
        return _f_tail(_unexplained(correlations), dof, rank)
    # The incomplete beta function would take as long as a read of X. This is the normal deviate of
    # the t test, by a series in 1/dof whose next term is below 1e-9 where it is used.
    size = dof - 1.5
    square = -size * np.log1p(-np.minimum(correlations**2, 0.5))
    far = np.flatnonzero(square > LEADING**2)
    square[far] = 0
    result = abs(
        np.log10(2 * scipy.special.ndtr(-np.sqrt(square) * (1 + (square + 3) / (48 * size**2))))
    )
    result[far] = _f_tail(_unexplained(correlations[far]), dof, 1)
    return result


def as_pvalues(neg_log10: Floats) -> Floats:
    return np.maximum(np.exp(neg_log10 * -log(10)), SMALLEST_PVALUE)


def tests_of(products: Floats, information: Floats, squares: Floats | float) -> Floats:
    """The tests of single columns, from x'Py, x'Px and y'Py. Where x'Px is 0 there is none."""
    is_tested = (information > 0) & (squares > 0)
    slopes = np.sqrt(np.divide(squares, information, np.zeros(len(products)), where=is_tested))
    correlations = (products * slopes / np.where(is_tested, squares, 1)).clip(-1, 1)
    return np.array([correlations, abs(correlations), slopes])


def least_squares(tests: Floats, dof: float) -> Floats:
    """Rows of the estimate, its standard error and -log10 p, for the tests of single columns."""
    correlations, sizes, slopes = tests
    errors = slopes * np.sqrt(_unexplained(correlations) / max(dof - 1, 1))
    return np.array([correlations * slopes, errors, neg_log10_pvalues(sizes, dof)])


class JointTest(NamedTuple):
    """Least squares on several columns at once."""

    estimates: Floats
    errors: Floats
    size: float
    """Of the multiple correlation."""
    rank: int
    dof: float

    @classmethod
    def of(
        cls, products: Floats, information: Floats, lengths: Floats, squares: float, dof: float
    ) -> "JointTest":
        """From X'Py, X'PX and y'Py. `lengths` are the columns' before the given ones were taken
        out."""
        lengths = np.where(lengths > 0, lengths, 1)
        values, axes = np.linalg.eigh(information / np.outer(lengths, lengths))
        kept = (values > RANK_TOLERANCE**2) & (squares > 0)
        root, rank = axes[:, kept] / np.sqrt(values[kept]) / lengths[:, None], int(kept.sum())
        shares = products @ root
        size = min(sqrt(shares @ shares / (squares or 1)), 1.0)
        noise = squares * (1 - size**2) / max(dof - rank, 1)
        return cls(root @ shares, np.sqrt(noise * (root**2).sum(axis=1)), size, rank, dof)

    def neg_log10_pvalue(self, size: float) -> float:
        """That of a multiple correlation of this size."""
        return float(neg_log10_pvalues(np.array([size]), self.dof, self.rank)[0]) if size else 0.0

    @property
    def leads(self) -> bool:
        return 10 ** -self.neg_log10_pvalue(self.size) < LEADING_PVALUE


def critical_deviate(pvalue: float, dof: float) -> float:
    """The deviate of a single column that has this p-value."""
    return sqrt(dof * (1 - scipy.special.betaincinv(max(dof - 1, 1e-9) / 2, 0.5, pvalue)))


def leads(mean: Floats, variance: Floats) -> Flags:
    return np.maximum(mean, variance) > LEADING


def mean_shift(mean: Floats, reach: Floats, count: float) -> Floats:
    """How far a mean effect of this deviate could shift the variance's, for columns whose
    standardised values lie within ±`reach`."""
    return mean**2 * reach / sqrt(count)


def needs_refit(mean: Floats, variance: Floats, reach: Floats, count: float) -> Flags:
    """Whether columns of these plain deviates get a variance test beside their own mean effect."""
    return leads(mean, variance) | (mean_shift(mean, reach, count) > _LEAST_SHIFT)


def variance_ceiling(mean: Floats, variance: Floats) -> Floats:
    """The largest variance deviate with which a column of these plain deviates can end."""
    raised = np.maximum(variance, LEADING) + _REFIT_REACH * mean**2
    return np.where(leads(mean, variance), raised, LEADING)


def qvalues(smallest: Floats, n_tests: int) -> Floats:
    """Benjamini and Hochberg's adjustment of the smallest p-values of `n_tests`. Any others count
    as 1."""
    order = np.argsort(smallest)[: np.count_nonzero(smallest < 1)]
    rates = smallest[order] * n_tests / np.arange(1, len(order) + 1)
    result = np.ones(len(smallest))
    result[order] = np.minimum.accumulate(rates[::-1])[::-1].clip(max=1)
    return result
