"""From a column's correlation with the rows' scores to its estimate, p-value and q-value.

A *height* is -log10 p, in which p-values are held because the strongest are below the range of
floating point. A *deviate* is a statistic that is about standard normal if there is no effect.
"""

from functools import cache
from math import log, log10, sqrt
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from varcore._fits import t_heights, tail_sizes
from varsel._screening.adjustment import inner, rank_of, reciprocal
from varsel._types import Floats

# A column leads if the plain test of either part has a p-value below the first of these. Up to
# there a normal tail is good enough. Only below the second may a refit lower a p-value, which lets
# a pass rule out the other columns as hits.
LEADING, STRONG = 6e-3, 2e-4
# Bounded scores can miss a large effect in a few rows. So a column counts as strong too if its
# p-value by least squares is below this.
STRONG_BY_SQUARES = 1e-9
# A pass takes a column for a contender from this share of the critical correlation on, which allows
# for the rounding of single precision.
MARGIN = 0.995
# A model gets further terms if their F test has a p-value below this.
EVIDENT = 0.01
# An overall p-value, a q-value or one after Bonferroni's correction is significant below this.
SIGNIFICANT = 0.05
# A p-value that is smaller still is given as this, and never as 0.
SMALLEST_PVALUE = 1e-300
# A series gives the t test to within 1e-7 of its p-value from so many degrees of freedom on, where
# that share of the squares is left, and up to that height.
_SERIES_DOF, _SERIES_LEFT, _SERIES_HEIGHT = 60, 0.88, 30.0


def as_pvalues(heights: Floats) -> Floats:
    return np.maximum(np.exp(heights * -log(10)), SMALLEST_PVALUE)


def is_below(heights: Floats, pvalue: float) -> np.ndarray:
    """Whether the p-values of these heights are below that one."""
    return heights > -log10(pvalue)


def normal_heights(deviates: Floats) -> Floats:
    return (scipy.special.log_ndtr(-deviates) + log(2)) / -log(10)


def deviates_of(heights: Floats) -> Floats:
    """The inverse of `normal_heights`."""
    return -scipy.special.ndtri_exp(heights * -log(10) - log(2))


def _beta_heights(left: Floats, a: Floats, b: Floats) -> Floats:
    tails = scipy.special.betainc(a, b, left)
    result = abs(np.log10(np.maximum(tails, SMALLEST_PVALUE)))
    if (is_far := tails < SMALLEST_PVALUE).any():
        # The first term of the continued fraction, DLMF 8.17.22, is enough there.
        x, a, b = left[is_far], a[is_far], b[is_far]
        logs = a * np.log(x) + b * np.log1p(-x) - np.log(a - x * a * (a + b) / (a + 1))
        result[is_far] = (scipy.special.betaln(a, b) - logs) / log(10)
    return result


@cache
def _normal_series() -> Floats:
    """The polynomial of `varcore._fits.t_heights`, which is good to 1e-9 up to a deviate of 12."""

    def rest(u: Floats) -> Floats:
        z = 4 / u - 4
        return -np.log(scipy.special.erfcx(z / sqrt(2))) / (z * u)

    fitted = np.polynomial.Chebyshev.interpolate(rest, 14, domain=[0.25, 1])
    return fitted.convert(kind=np.polynomial.Polynomial).coef[::-1].astype(np.float64)


def f_heights(unexplained: Floats, dof: ArrayLike, rank: ArrayLike = 1.0) -> Floats:
    """The F test of `rank` columns that leave the share `unexplained` of a sum of squares, with
    `dof` degrees of freedom. Without a column or a degree, the height is 0."""
    left = np.minimum(np.maximum(unexplained, np.finfo(np.float64).eps), 1)
    # The incomplete beta function would take longer than a read of X, so a series does most.
    dof, rank = np.asarray(dof), np.asarray(rank)
    rows = left.reshape(-1, left.shape[-1] if dof.shape[-1:] == (1,) and left.size else 1)
    by_row = np.maximum(dof, np.ones_like(left[..., :1] if rows.shape[1] > 1 else left))
    result = t_heights(rows, by_row.ravel(), _normal_series()).reshape(left.shape)
    is_other = (left < _SERIES_LEFT) | (result > _SERIES_HEIGHT)
    is_other |= (dof < _SERIES_DOF) | (rank != 1)
    if is_other.any():
        a, b = (np.broadcast_to(degrees, left.shape)[is_other] / 2 for degrees in (dof, rank))
        is_tested = (a > 1e-6) & (b > 0)
        a, b = np.where(is_tested, [a, b], 1)
        result[is_other] = _beta_heights(left[is_other], a, b) * is_tested
    return result


def critical_correlations(pvalue: float, dof: Floats, rank: int = 1) -> Floats:
    """The size of the correlation with `rank` columns that has this p-value, for each of some
    degrees of freedom before they enter."""
    distinct, places = np.unique(dof, return_inverse=True)
    left = scipy.special.betaincinv(np.maximum(distinct - rank, 1e-9) / 2, rank / 2, pvalue)
    return np.sqrt(1 - left)[places].reshape(dof.shape)


class Tests(NamedTuple):
    """The tests of m sets of q columns in one part. Where there is none, the fields are NaN, NaN
    and 0."""

    estimate: Floats
    std: Floats
    """The estimates and their standard errors have the shape (m, q), and are for standardised
    columns and response."""
    height: Floats

    def put(self, sets: np.ndarray, other: "Tests") -> None:
        for values, new in zip(self, other, strict=True):
            values[sets] = new

    def take(self, sets: np.ndarray) -> "Tests":
        return Tests(*(values[sets] for values in self))


class Regressed(NamedTuple):
    """Least squares of some scores on each of m sets of orthonormal `Directions`."""

    transform: Floats
    effects: Floats
    """The directions' `transform`, of shape (m, q, q), and their coefficients, of shape (m, q)."""
    left: Floats
    """The sum of squares that they leave."""
    dof: Floats
    """The degrees of freedom of `left`."""

    @classmethod
    def of(
        cls, transform: Floats, effects: Floats, squares: Floats, dof: Floats | float
    ) -> "Regressed":
        """`squares` and `dof` are those of the scores before the directions enter."""
        left = np.maximum(squares - inner(effects, effects), 0)
        return cls(transform, effects, left, dof - rank_of(transform))

    def take(self, sets: np.ndarray) -> "Regressed":
        return Regressed(*(values[sets] for values in self))

    @property
    def rank(self) -> Floats:
        return rank_of(self.transform)

    @property
    def explained(self) -> Floats:
        return inner(self.effects, self.effects)

    @property
    def unexplained(self) -> Floats:
        """The share of the sum of squares that is left."""
        total = self.explained + self.left
        return np.divide(self.left, total, np.ones(len(total)), where=total > 0)

    @property
    def heights(self) -> Floats:
        return f_heights(self.unexplained, self.dof, self.rank)

    def given_first(self, count: int) -> "Regressed":
        """The regression on the later columns, adjusted for so many of the first."""
        return self._replace(
            transform=self.transform[:, count:, count:], effects=self.effects[:, count:]
        )

    def with_dof(self, dof: Floats) -> "Regressed":
        """The regression with its statistic unchanged, but at most `dof` degrees of freedom for the
        variance."""
        dof = np.minimum(dof, self.dof)
        return self._replace(left=self.left * dof * reciprocal(self.dof), dof=dof)

    def with_variance(self, ratio: Floats, n_rows: Floats, sets: np.ndarray) -> "Regressed":
        """The regression where some sets' statistics have this ratio to the variance that equal
        variances would give, as estimated from so many rows."""
        widened = self._replace(left=np.where(sets, self.left * ratio, self.left))
        return widened.with_dof(np.where(sets, np.maximum(n_rows - 1, 1), np.inf))

    def tail_heights(self, column: Floats, scores: Floats, weights: Floats) -> Floats:
        """The heights, lowered where the statistic has heavier tails than normal data would give.

        Its tail is that of drawing each unit's score from all the `scores`, for the `column` that
        fits best. The three arguments have the shape (m, n_units), or broadcast to it.
        """
        left = np.maximum(self.unexplained, np.finfo(np.float64).eps)
        deviates = np.sqrt(np.log(left) * (0.5 - self.dof.clip(1)))
        root = np.sqrt(weights.sum(axis=-1)).clip(1)
        column, scores, weights = np.broadcast_arrays(column, scores, weights)
        shrunk = tail_sizes(column, scores, weights, deviates / root) * root
        return self.heights * normal_heights(shrunk) * reciprocal(normal_heights(deviates))

    def tests(self, heights: Floats | None = None) -> Tests:
        transform = self.transform
        has_room = (self.dof > 1e-6) & (self.explained + self.left > 0)
        is_tested = (transform.diagonal(0, 1, 2) > 0) & has_room[:, None]
        estimate = inner(transform, self.effects[:, None])
        std = np.sqrt(inner(transform, transform) * (self.left * reciprocal(self.dof))[:, None])
        estimate, std = np.where(is_tested, [estimate, std], np.nan)
        return Tests(estimate, std, self.heights if heights is None else heights * has_room)

    def widened_tests(self, heights: Floats, sets: np.ndarray) -> Tests:
        """In some sets, 1.96 of the standard errors give the 95% interval of Student's t."""
        tests, factor = self.tests(heights), np.ones(len(self.dof))
        factor[sets] = scipy.special.stdtrit(self.dof[sets].clip(1), 0.975) / scipy.special.ndtri(
            0.975
        )
        return tests._replace(std=tests.std * factor[:, None])

    def at_most(self, heights: Floats, sets: np.ndarray) -> Floats:
        """Some `heights`, of which those of the `sets` are no higher than its own."""
        heights = heights.copy()
        heights[sets] = np.minimum(heights[sets], self.take(sets).heights)
        return heights


def _adjusted(ordered: Floats, n_tests: int) -> Floats:
    rates = ordered * n_tests / np.arange(1, len(ordered) + 1)
    return np.minimum.accumulate(rates[::-1])[::-1].clip(max=1)


def qvalues(smallest: Floats, n_tests: int, wanted: Floats | None = None) -> Floats:
    """Benjamini and Hochberg's adjustment of the smallest p-values of `n_tests`, or of the `wanted`
    among them. Any others count as 1."""
    if wanted is not None:
        ordered = np.sort(smallest)
        return np.append(_adjusted(ordered, n_tests), 1)[ordered.searchsorted(wanted)]
    order, result = smallest.argsort(), np.empty(len(smallest))
    result[order] = _adjusted(smallest[order], n_tests)
    return result
