"""The test of a leading column's effect on the mean, among independent rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from varcore._fits import derivatives, deviances
from varsel._diagnostics.artefacts import FARTHEST
from varsel._screening.adjustment import Directions, combined, inner, reciprocal
from varsel._screening.fits import Fits
from varsel._screening.models import with_levels
from varsel._screening.pvalues import Regressed, Tests
from varsel._screening.refit import (
    FEW_ROWS,
    Refit,
    centred,
    effective_rows,
    height_of_choice,
    sandwich,
)
from varsel._types import Flags, Floats

# Resampling cannot reach far beyond the scores at hand. At this height the fitted law takes over.
_MODEL_HEIGHT = 10.0


def beyond_resampling(resampled: Floats, by_model: Floats) -> Floats:
    """The height of a test, from that of its resampled scores and that under the fitted law. The
    second counts in full from `_MODEL_HEIGHT` on, and not at all below half of that."""
    return np.maximum(resampled, np.minimum(by_model, 2 * by_model - _MODEL_HEIGHT))


class Allowance(NamedTuple):
    """An allowance for the variances of the rows that make up each of m statistics, where they are
    too high."""

    sets: Flags
    """The statistics for which it is made."""
    n_rows: Floats
    """How many rows the variances are estimated from."""
    of_squares: Floats
    of_variances: Floats
    """The ratios of their squared scores, and of their variances, to those of all the rows."""

    @classmethod
    def of(
        cls, sets: Flags, n_rows: Floats, squares: Floats, shift: Floats, dof: Floats
    ) -> "Allowance":
        """From the observed ratio of the `squares`, and the `shift` of the log variance. The fit
        has taken up one row. Bounded scores scatter less, and rise less with the variance."""
        ratio = (squares * n_rows / np.maximum(n_rows - 1, 1)).clip(1)
        of_variances = np.where(np.isinf(dof), ratio, np.exp(shift.clip(0, 3)))
        return cls(sets, n_rows * (1 + 3 / dof), ratio, np.maximum(of_variances, ratio))

    def take(self, sets: np.ndarray) -> "Allowance":
        return Allowance(*(values[sets] for values in self))

    def of_scores(self, regressed: Regressed) -> Regressed:
        return regressed.with_variance(self.of_squares, self.n_rows, self.sets)

    def of_estimates(self, regressed: Regressed) -> Regressed:
        return regressed.with_variance(self.of_variances, self.n_rows, self.sets)


def most_for_few_rows(regressed: Regressed, n_rows: Floats, total: float) -> Floats:
    """The greatest height of an effect that rests on so many rows of `total`. They may be the most
    outlying ones by chance, and then only their agreement with one another is evidence."""
    result, few = np.full(len(n_rows), np.inf), np.flatnonzero(n_rows < FEW_ROWS)
    agreement = regressed.take(few).with_dof((n_rows[few] - 1).clip(0)).heights
    result[few] = height_of_choice(n_rows[few], total) + agreement
    return result


def _lost_to_censoring(fits: Fits, column: Floats, held: Floats | None) -> Floats | float:
    """The factor by which the rows of a column have less information than the average row. Among
    the rows that are not censored, it may also be more like the `held` directions (m, h, n)."""
    if fits.sides is None:
        return 1.0
    counts, shares = fits.counts, derivatives(fits.under(np.inf))[0] / fits.precision
    typical = shares.sum(axis=1) / counts.sum() * (column**2 @ counts)
    root = np.sqrt(shares * reciprocal(counts))
    column = column * root
    if held is not None:
        vectors = Directions.of(held * root[:, None], counts).vectors
        column -= combined(inner(vectors, (column * counts)[:, None]), vectors)
    lost = typical / np.maximum(column**2 @ counts, 1e-12 * typical + 1e-300)
    return lost.clip(1) if held is None else np.where(lost > 0, lost, 1)


def _scores(fits: Fits) -> Floats:
    """Bounded scores have an offset under skewed noise, which is taken out."""
    scores = fits.mean_scores()
    return np.where(np.isfinite(fits.dof)[:, None], centred(scores, fits.counts), scores)


class _Comparison(NamedTuple):
    """The fits without and with some columns. Both have the same law and scales, by which the rows
    of the `directions` have been divided."""

    restricted: Fits
    full: Fits
    directions: Directions
    scored: Regressed
    """The regression of the scores without the columns, for the test."""
    fitted: Regressed
    """The regression of the working response with the columns, for the estimate."""
    scores: Floats
    """The rows' scores in the fits with the columns, of shape (m, n)."""

    @classmethod
    def of(
        cls, refit: Refit, restricted: Fits, full: Fits, directions: Directions, effects: Floats
    ) -> "_Comparison":
        """`effects` are the directions' coefficients in `full`."""
        counts, (vectors, transform) = full.counts, directions
        before, after = map(_scores, (restricted, full))
        products = [inner(vectors, (scores * counts)[:, None]) for scores in (before, after)]
        squares = [inner(scores * counts, scores) for scores in (before, after)]
        scored = Regressed.of(transform, products[0], squares[0], refit.mean_dof)
        held = refit.held if refit.n_held else None
        lost = _lost_to_censoring(full, directions.combination(scored.effects), held)
        if held is not None:
            scored = scored._replace(left=scored.left / lost)
        fitted = Regressed(transform, effects + products[1], squares[1] * lost, scored.dof)
        return cls(restricted, full, directions, scored, fitted, after)

    @property
    def column(self) -> Floats:
        """The combination of the columns that fits best."""
        return self.directions.combination(self.scored.effects)

    @property
    def is_least_squares(self) -> Flags:
        return np.isinf(self.full.dof) & ~self.full.is_censored

    @property
    def by_ratio(self) -> Regressed:
        """`scored`, with the statistic of the likelihood ratio."""
        gains = np.maximum(deviances(self.restricted) - deviances(self.full), 1e-300)
        return self.scored._replace(left=self.scored.explained * self.scored.dof / gains)

    @property
    def heights(self) -> Floats:
        """The heights of the tests under equal variances, with no regard to the tails."""
        by_model = np.minimum(self.fitted.heights, self.by_ratio.heights)
        return np.where(self.is_least_squares, self.scored.heights, by_model)

    def tests(self, allowance: Allowance, is_weighted: bool = False) -> Tests:
        """A weighted test has only the degrees of freedom of its weights in its tail too."""
        full, sets = self.full, allowance.sets
        scored, fitted = allowance.of_scores(self.scored), allowance.of_estimates(self.fitted)
        resampled = scored if is_weighted else self.scored
        heights = scored.at_most(
            resampled.tail_heights(self.column, self.scores, full.counts), sets
        )
        tests = scored.widened_tests(heights, sets)

        # Except for least squares, the scores without the columns are bounded or incomplete.
        if (others := np.flatnonzero(~self.is_least_squares)).size:
            by_model = np.minimum(fitted.heights, allowance.of_scores(self.by_ratio).heights)
            tests.put(
                others,
                fitted.widened_tests(beyond_resampling(heights, by_model), sets).take(others),
            )
        return tests


def _sandwich_heights(refit: Refit, residuals: Floats) -> Floats:
    """The heights of the tests by least squares, with the sandwich variance if that is the larger
    one."""
    counts, directions, given = refit.counts, refit.in_mean, refit.given.mean
    residuals = refit.without_held(given.residuals(residuals))
    effects = inner(directions.vectors, (residuals * counts)[:, None])
    squares = inner(residuals * counts, residuals)
    regressed = Regressed.of(directions.transform, effects, squares, refit.mean_dof)
    column = directions.combination(effects)
    sandwich = inner(column**2 * counts, (residuals - column) ** 2) * counts.sum()
    ratio = sandwich * reciprocal(regressed.explained * regressed.left)
    sets, n_rows = np.ones(len(ratio), np.bool_), effective_rows(column, counts)
    allowance = Allowance.of(sets, n_rows, ratio, 0 * ratio, np.full(len(ratio), np.inf))
    return allowance.of_scores(regressed).heights


def _weighted(refit: Refit, fits: Fits, residuals: Floats) -> tuple[_Comparison, Floats, Floats]:
    """Weighted least squares under the precisions of some `fits`. Under any law of the noise, it
    estimates the mean whatever the variances are. Censored rows need their law. `residuals` are
    those of a fit without the columns. The weighted effect follows, and the gross errors."""
    basis, counts = refit.basis, refit.counts
    vectors, root = np.ascontiguousarray(refit.in_mean.vectors), np.sqrt(fits.precision)
    errors = fits.residuals - fits.residuals.clip(-FARTHEST / root, FARTHEST / root)
    laws = np.where(fits.is_censored, fits.dof, np.inf)
    start = replace(fits, residuals=residuals - errors).under(laws)
    restricted = start.ascended(basis, refit.held, holds_scale=True).fits
    full = restricted.ascended(basis, np.hstack([vectors, refit.held]), holds_scale=True).fits
    slopes = inner(vectors, ((restricted.residuals - full.residuals) * counts)[:, None])

    # What the given columns leave of the others under those weights, each the size of a response.
    sizes = np.sqrt(counts.sum() * reciprocal(inner(vectors**2, (root**2 * counts)[:, None])))
    each = start.under(np.inf).take(np.arange(len(start)).repeat(vectors.shape[1]))
    each = replace(each, residuals=(vectors * sizes[..., None]).reshape(len(each), -1), sides=None)
    held = refit.held.repeat(vectors.shape[1], axis=0)
    left = each.ascended(basis, held, holds_scale=True).fits.residuals.reshape(vectors.shape)
    left *= root[:, None] * reciprocal(sizes)[..., None]
    fitted = combined(slopes, left)
    weighted = Directions.of(left, counts)

    directions = Directions(weighted.vectors, refit.in_mean.transform @ weighted.transform)
    effects = inner(weighted.vectors, (fitted * counts)[:, None])
    return _Comparison.of(refit, restricted, full, directions, effects), fitted, errors


def _under_own_variances(refit: Refit, residuals: Floats) -> Tests:
    """As in Welch's test, with the variances that the columns themselves give the rows."""
    fits = refit.with_variance.fits
    comparison, fitted, errors = _weighted(refit, fits, residuals)
    ones = np.ones(len(fits))
    tests = comparison.tests(Allowance(ones > 0, refit.variance_dof(fitted) + 1, ones, ones), True)
    # Where the variance follows no parabola, the weights may put all on a few rows.
    unweighted = _sandwich_heights(refit, residuals - errors) * ~fits.is_censored
    return tests._replace(height=beyond_resampling(tests.height, unweighted))


class KnownVariances(NamedTuple):
    """What is known beforehand of the rows' variances in each of m fits."""

    is_unequal: Flags
    """Whether the tests must allow for them, whatever the fits show."""
    levels: Floats
    """The log variances (m, n) by which to weigh the rows, or zeros."""

    def take(self, sets: np.ndarray) -> "KnownVariances":
        return KnownVariances(self.is_unequal[sets], self.levels[sets])


def _under_levels(refit: Refit, residuals: Floats, known: KnownVariances) -> Tests:
    """With the sandwich variance, if that is a standard error above what the weights imply."""
    fits = with_levels(refit.models.mean, known.levels).ascended(refit.basis[:0]).fits
    comparison = _weighted(refit, fits, residuals)[0]
    ratio, n_rows = sandwich(comparison.column, comparison.scores, refit.counts)
    sets = known.is_unequal | (ratio > 1 + np.sqrt(2 * reciprocal(n_rows)))
    allowance = Allowance.of(sets, n_rows, ratio, 0 * ratio, np.full(len(fits), np.inf))
    return comparison.tests(allowance, True)


def mean_tests(refit: Refit, residuals: Floats, known: KnownVariances | None = None) -> Tests:
    """The tests of the refitted columns in the mean. `residuals` (m, n) are those of the fits
    without the columns."""
    full, counts, (vectors, transform) = refit.models.mean, refit.counts, refit.in_mean
    if refit.n_held:  # the held columns start from their effects in the full fits
        residuals = full.residuals + refit.without_held(residuals - full.residuals)
    start = replace(full, residuals=residuals)
    restricted = start.ascended(refit.basis, refit.held, holds_scale=True).fits
    root, shift = np.sqrt(full.precision[:, :1]), (restricted.residuals - full.residuals) * counts
    directions = Directions(vectors, transform / root[..., None])
    effects = inner(vectors, shift[:, None]) * root
    comparison = _Comparison.of(refit, restricted, full, directions, effects)

    column, scores, scored = comparison.column, comparison.scores, comparison.scored
    unevenness = refit.unevenness(column)
    is_unequal, is_far = unevenness.verdicts(comparison.heights, counts.sum())
    if known is not None:
        is_unequal, is_far = is_unequal | known.is_unequal, is_far | known.levels.any(axis=1)
    of_shape = inner(refit.shape.vectors, shift[:, None])
    shift = refit.shape.combination(of_shape)
    bends = (shift * root - directions.combination(effects)) * np.isinf(full.dof)[:, None]
    scores = scores + bends  # a row with a mean of its own would tell nothing of its variance
    weights, n_rows = column**2 * counts, effective_rows(column, counts)
    typical = weights.sum(axis=1) * inner(scores * counts, scores) / counts.sum()
    squares = inner(weights, scores**2) * reciprocal(typical)
    tests = comparison.tests(Allowance.of(is_unequal, n_rows, squares, unevenness.shift, full.dof))
    if (far := np.flatnonzero(is_far)).size:
        fits = refit.take(far), restricted.residuals[far]
        tests.put(
            far, _under_levels(*fits, known.take(far)) if known else _under_own_variances(*fits)
        )

    n_rows = effective_rows(shift, counts)
    if known is not None:  # a contrast with a lone row has a little weight on many others
        n_rows = np.floor(n_rows)
    elif (few := np.flatnonzero(n_rows < FEW_ROWS)).size:
        n_rows[few] = np.maximum(n_rows[few], refit.take(few).rows_of(of_shape[few]))
    most = most_for_few_rows(scored, n_rows, counts.sum())
    return tests._replace(height=np.minimum(tests.height, most))
