"""The law of the noise, normal or Student-t, and its choice by the bound.

The kernels in varcore have their own formulas for the degrees of freedom (ν).
"""

from collections.abc import Callable, Iterable
from functools import partial
from math import inf, sqrt
from typing import NamedTuple, TypeVar

import numpy as np
import scipy

from varcore._rows import ModelRows
from varcore._tails import log_upper_tail, student_constant
from varsel._posterior.model_prior import EXTENSION_COST
from varsel._types import MEAN, Floats

T = TypeVar("T")

# All above 2, so that a chosen noise model has a variance.
DOF_GRID = (2.1, 2.5, 3.0, 4.0, 5.0, 6.0, 8.0, 10.0, 15.0, 20.0, 30.0, 50.0, 100.0)
# Beyond this the t density equals the normal one to within its own rounding error.
_LARGEST_DOF = 1e7
_FIRST_TRY = 8.0
# The law that stands for heavy tails before any has been fitted.
HEAVY_DOF = 4.0


class Law(NamedTuple):
    """Standard Student-t noise, or normal noise for infinite degrees of freedom."""

    dof: float

    @property
    def is_normal(self) -> bool:
        return self.dof == inf

    @property
    def variance(self) -> float:
        return inf if self.dof <= 2 else 1 / (1 - 2 / self.dof)

    def after_choosing(self, n_terms: int, n_rows: float) -> "Law":
        """The law for new rows, once so many curves and products were chosen to fit the old ones.
        A misplaced knot gives a few new rows large errors, which heavier tails allow for."""
        return Law(min(self.dof, max(n_rows / (3 * n_terms), HEAVY_DOF))) if n_terms else self

    def log_density(self, z: Floats) -> Floats:
        squares = np.minimum(abs(z), 1e150) ** 2
        loss = squares if self.is_normal else (self.dof + 1) * np.log1p(squares / self.dof)
        return student_constant(self.dof) - loss / 2

    def cdf(self, z: Floats) -> Floats:
        return scipy.special.ndtr(z) if self.is_normal else scipy.special.stdtr(self.dof, z)

    def log_tail(self, z: Floats) -> Floats:
        """log P(noise > z)"""
        return log_upper_tail(z.clip(-1e150, 1e150).ravel(), self.dof).reshape(z.shape)

    def hazard(self, z: Floats) -> tuple[Floats, Floats]:
        """The density at z over the probability beyond it, and its derivative."""
        hazard = np.exp(self.log_density(z) - self.log_tail(z))
        return hazard, hazard * (hazard - z * self.row_weights(z * z))

    def quantile(self, probability: Floats | float) -> Floats:
        return (
            scipy.special.ndtri(probability)
            if self.is_normal
            else scipy.special.stdtrit(self.dof, probability)
        )

    def row_weights(self, squares: Floats) -> Floats:
        """u = (ν + 1)/(ν + e), the weight of a row whose squared standardised residual is e."""
        return np.ones_like(squares) if self.is_normal else (self.dof + 1) / (self.dof + squares)

    def curvature(self, z: Floats, weights: Floats | None = None) -> Floats:
        """Minus the second derivative of the log density, given the `row_weights` if they are at
        hand. It is negative for an outlier."""
        weights = self.row_weights(z * z) if weights is None else weights
        return weights - 2 * (weights * z) ** 2 / (self.dof + 1)

    def average_curvature(self, curvatures: Floats, counts: Floats) -> float:
        """Return the mean of the rows' `curvatures`, weighted by their counts, or half of the
        Fisher information if that is more."""
        return max(float(curvatures @ counts / counts.sum()), self.boost(MEAN) ** -2 / 2)

    def boost(self, part: int) -> float:
        """What to multiply a gradient by, for a gain to allow for the response of the weights u.

        A gain is g²/(2h). At fixed weights the curvature h per row is 1/σ² for the mean and 1/2 for
        the log variance. The Fisher information of the t is (ν + 1)/(ν + 3) and ν/(ν + 3) of that,
        so the boost is the square root of the inverse of those ratios.
        """
        return 1.0 if self.dof == inf else sqrt((self.dof + 3) / (self.dof + (part == MEAN)))


NORMAL = Law(inf)


class Switch(NamedTuple):
    """Another law, with the shift of the log variance that goes with it."""

    law: Law
    shift: float

    def make(self, rows: ModelRows) -> None:
        rows.set_dof(self.law.dof)
        if self.shift:
            rows.shift_level(self.shift)


class Noise(NamedTuple):
    """The laws that a model may take."""

    start: Law
    """The only law, or where the choice starts."""
    is_free: bool = False
    allows_normal: bool = False

    @property
    def may_be_heavy(self) -> bool:
        return self.is_free or not self.start.is_normal

    @classmethod
    def from_option(cls, choice: str | float) -> "Noise":
        if not isinstance(choice, str):
            return cls(Law(float(choice)) if choice < _LARGEST_DOF else NORMAL)
        if choice == "student":
            return cls(Law(_FIRST_TRY), is_free=True)
        return cls(NORMAL, is_free=choice == "auto", allows_normal=choice == "auto")

    @staticmethod
    def best_shift(dof: float, rows: ModelRows) -> float:
        """The shift of the log variance that suits some degrees of freedom best."""
        return rows.try_dof(dof, True)[1]

    @property
    def student_cost(self) -> float:
        """The prior cost that is taken off the bound under Student-t noise. It is 0 unless normal
        noise is allowed too."""
        return EXTENSION_COST * self.allows_normal

    @staticmethod
    def other_kind(law: Law) -> "Noise":
        """Student-t noise in place of normal noise, and the reverse."""
        return Noise(Law(HEAVY_DOF), is_free=True) if law.is_normal else Noise(NORMAL)

    def price(self, law: Law) -> float:
        return 0.0 if law.is_normal else self.student_cost

    def is_in_doubt(self, dof: float, moments: Iterable[float], n_rows: float) -> bool:
        """Whether another law is worth a trial. Normal residuals must have enough kurtosis for it:
        for the excess κ, the score test promises a gain of n·κ²/48."""
        if not self.is_free or dof < inf:
            return self.is_free
        second, fourth = moments
        excess = fourth / second**2 - 3
        return excess > 0 and n_rows * excess**2 / 48 > EXTENSION_COST / 4

    def better_law(
        self, law: Law, trial: Callable[[float], tuple[float, T]]
    ) -> tuple[Law, T] | None:
        """A law with a higher bound than the present one, or None.

        It climbs the grid, on which the bound has one peak. `trial` gives the bound under some
        degrees of freedom, with whatever the caller needs to switch to them.
        """
        index = DOF_GRID.index(_FIRST_TRY if law.is_normal else law.dof)
        value, found = trial(DOF_GRID[index])
        for direction in (-1, 1):
            start = index
            for dof in DOF_GRID[index::direction][1:]:
                if (neighbour := trial(dof))[0] <= value:
                    break
                index, (value, found) = index + direction, neighbour
            if index != start:
                break
        best = DOF_GRID[index]
        if self.allows_normal and (normal := trial(inf))[0] >= value - EXTENSION_COST:
            best, found = inf, normal[1]
        return None if best == law.dof else (Law(best), found)

    def propose(self, rows: ModelRows, rescale: bool) -> Switch | None:
        """A better law for the present residuals."""
        if not self.is_in_doubt(rows.dof, rows.ratio_moments, rows.total_count):
            return None
        found = self.better_law(Law(rows.dof), partial(rows.try_dof, rescale=rescale))
        return found and Switch(*found)


def gauss_hermite(count: int) -> tuple[Floats, Floats]:
    """The nodes and weights, each as a column, for an expectation over a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes[:, None], (weights / weights.sum())[:, None]
