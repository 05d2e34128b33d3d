"""The two fits from which a response's tests come: one for the mean, and one for the variance."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from varsel._posterior.noise import Noise
from varsel._screening.adjustment import Adjustment, combined, inner, reciprocal
from varsel._screening.fits import SPREAD_DOF, Fits, choose_laws
from varsel._screening.pvalues import EVIDENT, f_heights, is_below
from varsel._types import Flags, Floats

_SCORING_STEPS = 4


class Given(NamedTuple):
    """What responses with the same rows and weights share."""

    mean: Adjustment
    variance: Adjustment
    """The adjustment for the given columns of both parts."""
    noise: Noise


class Models(NamedTuple):
    """The two fits of each of m responses, with or without some more directions in its mean."""

    mean: Fits
    """The fit under the law that suits the response, with no change of variance but what the user
    gave."""
    spread: Fits
    """The fit of `mean` with the `levels` in its log variance, and with heavy tails if no law was
    chosen."""
    levels: Floats
    """What the given columns add to each row's log variance, of shape (m, n)."""
    is_piled: Flags

    def take(self, models: np.ndarray) -> "Models":
        fits = self.mean.take(models), self.spread.take(models)
        return Models(*fits, self.levels[models], self.is_piled[models])

    def with_models(self, models: np.ndarray, other: "Models") -> "Models":
        """A copy, with the `other` models at the positions `models`."""
        levels, is_piled = self.levels.copy(), self.is_piled.copy()
        levels[models], is_piled[models] = other.levels, other.is_piled
        fits = (
            self.mean.with_models(models, other.mean),
            self.spread.with_models(models, other.spread),
        )
        return Models(*fits, levels, is_piled)

    def with_leverage(self, leverage: Floats) -> "Models":
        mean = self.mean.with_leverage(leverage)
        return self._replace(mean=mean, spread=replace(self.spread, leverage=mean.leverage))

    def ascended(self, basis: Floats, directions: Floats) -> "Models":
        """The models refitted with more directions in the mean, under the same laws and levels."""
        mean, spread = (fits.ascended(basis, directions).fits for fits in self[:2])
        return self._replace(mean=mean, spread=spread)


def leverage_of(directions: Floats) -> Floats:
    """The rows' leverage in each of m sets of orthonormal directions, of shape (m, n)."""
    return np.einsum("mqn,mqn->mn", directions, directions)


def with_levels(fits: Fits, levels: Floats) -> Fits:
    """The fits with the `levels` added to their log variances."""
    return replace(fits, precision=fits.precision * np.exp(-levels))


def _within_reach(slopes: Floats, basis: Floats, reach: Floats) -> Floats:
    """The slopes (m, k) of the log variance, cut back so that its range over the rows of the
    `basis` (k, n) is at most the `reach` (m,).

    Bounded scores are flat where each row is either fitted exactly or far out, as among many zeros.
    A step of Newton's method then has any length.
    """
    span = np.ptp(slopes @ basis, axis=1)
    return slopes * np.minimum(reach * reciprocal(span), 1)[:, None]


def covariate_levels(fits: Fits, given: Adjustment) -> tuple[np.ndarray, Floats]:
    """Which fits have a variance that evidently depends on the given columns, and for those, what
    the columns add to the log variance. It is shrunk by the factor 1 - 1/F of James and Stein."""
    basis, duals = given.basis[1:], given.duals[1:]
    scores = fits.spread_scores() * (1 - fits.leverage)
    slopes, squares = scores @ duals.T, inner(scores * fits.counts, scores)
    explained = inner(slopes, slopes)
    heights = f_heights(1 - explained * reciprocal(squares), given.dof, len(basis))
    evident = np.flatnonzero(is_below(heights, EVIDENT))
    fits, slopes, explained = fits.take(evident), slopes[evident], explained[evident]
    shrinkage = 1 - (squares[evident] - explained) * len(basis) / (explained * given.dof)
    # The rows' variances may differ by no more than their squared residuals do.
    is_counted = fits.counts > 0
    reach = np.ptp(np.log(fits.residuals[:, is_counted] ** 2 + fits.added[:, None]), axis=1)
    counted_basis = basis[:, is_counted]
    fitted = _within_reach(shrinkage[:, None] * slopes, counted_basis, reach)
    for _ in range(_SCORING_STEPS - 1):
        scaled = with_levels(fits, fitted @ basis).ascended(basis[:0]).fits
        slopes = (scaled.spread_scores() * (1 - fits.leverage)) @ duals.T
        fitted = _within_reach(shrinkage[:, None] * (fitted + slopes), counted_basis, reach)
    return evident, fitted @ basis


def fit_models(
    least_squares: Fits, given: Given, is_piled: Flags, directions: Floats | None = None
) -> Models:
    """The two fits of each response, from its least squares on the given columns. The `directions`,
    of shape (m, q, n), are orthonormal to those."""
    basis, normal = given.mean.basis, least_squares
    if directions is not None:
        effects = inner(directions, (normal.residuals * normal.counts)[:, None])
        residuals = normal.residuals - combined(effects, directions)
        start = replace(normal, residuals=residuals).with_leverage(leverage_of(directions))
        normal = start.rescaled(basis, directions)
    mean, is_piled = choose_laws(normal, given.noise, is_piled, basis, directions)

    def refitted(fits: Fits, models: np.ndarray, start: Fits) -> Fits:
        of_models = None if directions is None else directions[models]
        return (
            fits.with_models(models, start.ascended(basis, of_models).fits) if len(models) else fits
        )

    # Unless its law was chosen, least squares would spread an outlier over a column's carriers. The
    # score of a censored row holds only under the law itself.
    spread, levels = mean, np.zeros(mean.residuals.shape)
    is_imposed = (is_piled | (not given.noise.is_free)) & (mean.dof > SPREAD_DOF[1])
    imposed = np.flatnonzero(is_imposed & ~mean.is_censored)
    spread = refitted(spread, imposed, mean.take(imposed).under(SPREAD_DOF[1]))
    if len(given.variance.basis) > 1:
        evident, levels[evident] = covariate_levels(spread, given.variance)
        spread = refitted(spread, evident, with_levels(spread.take(evident), levels[evident]))
    return Models(mean, spread, levels, is_piled)
