"""Stacks of small models of independent rows, fitted by maximum likelihood.

A model is one response's given model, with or without one more column. No prior enters, apart from
a weak one that keeps the slopes of the log variance finite.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from varcore import _fits as kernels
from varsel._diagnostics.artefacts import FARTHEST, far_share
from varsel._posterior.noise import DOF_GRID, HEAVY_DOF, Law, Noise
from varsel._posterior.observation import LARGEST_ROUNDING
from varsel._posterior.sites import normal_moments
from varsel._screening.adjustment import Adjustment, inner, reciprocal
from varsel._types import Flags, Floats

# A fit ends when a step promises the deviance less than the first of these, or after so many steps.
# No step moves a log variance by more than the third, and the last is where a scale has vanished.
_LIMITS = 1e-2, 200, 3.0, -250.0
# The prior standard deviation of the most that the directions add to a row's log variance.
_SLOPE_PRIOR = 10.0
# What Student-t noise must add to the log likelihood before the tests leave least squares. Normal
# noise gets there for about one response in 4,000.
_STUDENT_EVIDENCE = 6.0
# The scores of the log variance are those of Student-t noise within these degrees of freedom. So
# they are bounded, and under normal noise still more efficient than absolute residuals.
SPREAD_DOF = 2.5, 8.0
# In a standardised response, a variance below this is rounding error.
NEGLIGIBLE = 1e-22


@dataclass(frozen=True, eq=False)
class Fits:
    """m models of the same n rows. `varcore._fits` describes the attributes."""

    counts: Floats
    residuals: Floats
    precision: Floats
    leverage: Floats
    sides: Floats | None
    dof: Floats
    added: Floats

    @classmethod
    def least_squares(
        cls, values: Floats, given: Adjustment, sides: Floats | None, added: Floats
    ) -> "Fits":
        """The fits of responses (m, n) under normal noise of constant variance."""
        residuals = given.residuals(values * given.root)
        leverage = np.tile(given.leverage, (len(values), 1))
        dof, added = np.full(len(values), np.inf), np.maximum(added, NEGLIGIBLE / 100)
        start = cls(given.counts, residuals, residuals, leverage, sides, dof, added)
        return start.rescaled(given.basis)

    def __len__(self) -> int:
        return len(self.dof)

    def take(self, models: np.ndarray) -> "Fits":
        sides = None if self.sides is None else self.sides[models]
        rows = self.residuals[models], self.precision[models], self.leverage[models], sides
        return Fits(self.counts, *rows, self.dof[models], self.added[models])

    def with_models(self, models: np.ndarray, other: "Fits") -> "Fits":
        """A copy of the stack, with the `other` fits at the positions `models`."""
        changes = {}
        for name in ("residuals", "precision", "dof", "added"):
            changes[name] = values = getattr(self, name).copy()
            values[models] = getattr(other, name)
        return replace(self, **changes)

    def under(self, dof: Floats | float) -> "Fits":
        return replace(self, dof=np.full(len(self), dof))

    def with_leverage(self, leverage: Floats) -> "Fits":
        """The fits, allowing for further directions of the mean that have this leverage (m, n)."""
        return replace(self, leverage=self.leverage + leverage)

    @property
    def mean_square(self) -> Floats:
        return inner(self.residuals * self.counts, self.residuals) / self.counts.sum()

    @cached_property
    def offset(self) -> Floats:
        """How many scales the residuals' mean lies from the centre of a Student-t law. It is 0 for
        normal noise, and where censoring hides it."""
        errors = (self.residuals * np.sqrt(self.precision)).clip(-FARTHEST, FARTHEST)
        return (
            errors @ self.counts / self.counts.sum() * (np.isfinite(self.dof) & ~self.is_censored)
        )

    @property
    def is_censored(self) -> Flags:
        sides = np.empty((len(self), 0)) if self.sides is None else self.sides
        return np.asarray(sides.any(axis=1))

    @property
    def far_share(self) -> Floats:
        """The share of the rows that are far out, less two of its standard errors."""
        is_exact = 1 if self.sides is None else self.sides == 0
        return far_share(self.residuals * np.sqrt(self.precision) * is_exact, self.counts)

    def rescaled(self, basis: Floats, mean: Floats | None = None) -> "Fits":
        """The fits under normal noise, from residuals that are those of least squares already."""
        share = np.maximum(1 - self.leverage @ self.counts / self.counts.sum(), NEGLIGIBLE)
        precision = (share / (self.mean_square + self.added))[:, None]
        fits = replace(self, precision=precision.repeat(len(self.counts), axis=1))
        return fits if self.sides is None else fits.ascended(basis, mean).fits

    def ascended(
        self,
        basis: Floats,
        mean: Floats | None = None,
        variance: Floats | None = None,
        *,
        holds_scale: bool = False,
    ) -> "AscentResult":
        """The best fits whose means differ from these within the `basis` (k, n) and each model's
        directions `mean` (m, q, n), and whose log variances by a constant and `variance` (m, s, n).
        """
        nothing = np.empty((len(self), 0, len(self.counts)))
        variance = nothing if variance is None else np.ascontiguousarray(variance)
        reach = (
            np.einsum("msn,msn->mn", variance, variance).max(axis=1)
            if variance.size
            else np.zeros(len(self))
        )
        ridge = (reach / _SLOPE_PRIOR**2)[:, None].repeat(variance.shape[1], axis=1)
        fits = replace(self, residuals=self.residuals.copy(), precision=self.precision.copy())
        mean, scale = nothing if mean is None else mean, None if holds_scale else variance
        return AscentResult(fits, kernels.ascend(fits, basis, mean, scale, ridge, _LIMITS))

    def mean_scores(self) -> Floats:
        """The rows' scores for the mean, in units of the noise's scale."""
        return kernels.mean_scores(self, FARTHEST)

    def spread_scores(self) -> Floats:
        return self.spread().scores

    @property
    def bounded(self) -> "Fits":
        """The fits under the laws whose scores test the log variance."""
        return replace(self, dof=self.dof.clip(*SPREAD_DOF))

    def spread(self) -> "Spread":
        """The rows' scores for the log variance, centred, and scaled to rise by 1 with it.

        With t² = r²·p/(ν·(1 - h)), the score is (t² - c·t)/(1 + t²), where c is such that a small
        shift of the mean leaves the average score as it is. A censored row has its expectation
        beyond the limit. Where the mean fits exactly, all scores are 0.
        """
        even, odd, sums = kernels.spread_terms(self.bounded)
        if self.sides is not None:
            sums = sums + _expect_beyond_limits(self, even, odd)
        of_even, of_odd, rise = sums
        skew, unit = of_even * reciprocal(of_odd), self.counts.sum() * reciprocal(rise)
        unit *= self.mean_square > NEGLIGIBLE
        odd *= skew[:, None]
        even -= odd
        even -= (even @ self.counts / self.counts.sum())[:, None]
        even *= unit[:, None]
        return Spread(even, skew, unit)


class Spread(NamedTuple):
    scores: Floats
    skew: Floats
    unit: Floats
    """Each model's c, and the factor of its scores."""


class AscentResult(NamedTuple):
    fits: Fits
    slopes: Floats
    """How far the log variance's intercept and slopes have moved, of shape (m, 1 + s)."""


@cache
def _tail_expectations(dof: float) -> tuple[Floats, Floats]:
    """A grid of limits, and four rows on it: the expectations beyond a limit of the two pieces of
    `spread_scores`, and their slopes in the limit."""
    law, limits = Law(dof), np.sinh(np.linspace(-6, 6, 4001))
    t = limits / np.sqrt(np.clip(dof, *SPREAD_DOF))
    pieces, log_tail = np.array([t * t, t]) / (1 + t * t), law.log_tail(limits)
    expected = pieces.copy()
    for k in reversed(range(len(limits) - 1)):
        farther = np.exp(log_tail[k + 1] - log_tail[k])
        here = (pieces[:, k] + pieces[:, k + 1]) / 2
        expected[:, k] = farther * expected[:, k + 1] + (1 - farther) * here
    return limits, np.vstack([expected, np.gradient(expected, limits, axis=1)])


def _expect_beyond_limits(fits: Fits, even: Floats, odd: Floats) -> Floats:
    """Write the censored rows' pieces of `spread_scores`. Return their shares of its three sums."""
    assert fits.sides is not None
    sums = np.zeros((3, len(fits)))
    for dof in np.unique(fits.dof).tolist():
        at = models, rows = np.nonzero(fits.sides * (fits.dof == dof)[:, None])
        sides, unit = fits.sides[at], np.sqrt(np.clip(dof, *SPREAD_DOF))
        limits = sides * fits.residuals[at] * np.sqrt(fits.precision[at])
        grid, table = _tail_expectations(dof)
        even[at], beyond, of_even, of_odd = (np.interp(limits, grid, row) for row in table)
        odd[at] = sides * beyond
        shares = sides * of_even * unit, of_odd * unit, limits * of_even / 2
        for total, share in zip(sums, shares, strict=True):
            total += np.bincount(models, fits.counts[rows] * share, len(fits))
    return sums


def _may_have_tails(normal: Fits) -> Flags:
    """Whether a Student-t fit is worth a trial. For an excess kurtosis κ, the score test promises a
    gain of n·κ²/48."""
    errors, total = normal.residuals * np.sqrt(normal.precision), normal.counts.sum()
    second, fourth = normal_moments(errors, normal.sides) @ normal.counts
    excess = total * fourth * reciprocal(second**2) - 3
    return total * excess.clip(0) ** 2 / 48 > _STUDENT_EVIDENCE / 8


def _log_likelihoods(fits: Fits, start: Fits) -> Floats:
    """The restricted log likelihoods, of shape (m,) and up to a constant, where the precisions are
    multiples of `start`'s."""
    exact = 1.0 if fits.sides is None else fits.sides == 0
    room = (exact - fits.leverage) @ fits.counts
    return (
        room * np.log(fits.precision[:, 0] / start.precision[:, 0]) - kernels.deviances(fits)
    ) / 2


def _best_student(normal: Fits, basis: Floats, mean: Floats | None) -> Fits:
    """The fits at the best degrees of freedom."""
    first, grid = normal.under(HEAVY_DOF).ascended(basis, mean).fits, np.array(DOF_GRID[::2])
    trials = [_log_likelihoods(first.under(dof).ascended(basis[:0]).fits, first) for dof in grid]
    return first.under(grid[np.argmax(trials, axis=0)]).ascended(basis, mean).fits


def choose_laws(
    normal: Fits, noise: Noise, is_piled: Flags, basis: Floats, mean: Floats | None = None
) -> tuple[Fits, Flags]:
    """From fits under normal noise, those under the best law that `noise` allows.

    A model `is_piled` if most of its residuals are equal. It keeps normal noise, or all the other
    rows would pass for outliers. The flags are returned with those that this finds.
    """
    is_tried = (normal.mean_square > NEGLIGIBLE) & noise.may_be_heavy
    if noise.allows_normal:
        is_tried &= ~is_piled & _may_have_tails(normal)
    if not (tried := np.flatnonzero(is_tried)).size:
        return normal, is_piled
    start, directions = normal.take(tried), None if mean is None else mean[tried]
    if noise.is_free:
        student = _best_student(start, basis, directions)
    else:
        student = start.under(noise.start.dof).ascended(basis, directions).fits
    is_better = np.ones(len(tried), np.bool_)
    if noise.allows_normal:
        gains = _log_likelihoods(student, start) - _log_likelihoods(start, start)
        is_better = gains > _STUDENT_EVIDENCE

    # On equal residuals the scale of a Student-t law falls without end.
    has_vanished = student.precision[:, 0] > np.maximum(1e14, 1e6 * start.precision[:, 0])
    is_better &= ~has_vanished
    fits, is_piled = normal.with_models(tried[is_better], student.take(is_better)), is_piled.copy()
    is_piled[tried[has_vanished]] = True
    fits.added[tried[has_vanished]] = LARGEST_ROUNDING * start.mean_square[has_vanished]
    return fits, is_piled
