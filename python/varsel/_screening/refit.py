"""The tests of the columns that lead, from fits that have the column in both parts.

A score test holds only near the model without the column. Further away, the column's carriers pass
for outliers, its effect on the mean for one on the variance, and the reverse.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import lgamma, log
from typing import NamedTuple

import numpy as np
import scipy

from varsel._screening.adjustment import Directions, combined, inner, reciprocal
from varsel._screening.fits import AscentResult, Fits
from varsel._screening.models import Given, Models, leverage_of, with_levels
from varsel._screening.pvalues import Regressed, Tests
from varsel._types import Flags, Floats

# A column with up to so many values gives each its own mean. Any other gets a parabola.
MOST_LEVELS, ROWS_PER_MEAN = 6, 3
# The mean's test allows for unequal variances if a deviate for them is above the first of these.
# That rises to the second as the effect on the mean grows, of whose deviate it is a third.
_LEAST_EVIDENCE, _MOST_EVIDENCE = 2.0, 4.0
# Beyond this change of the log variance, the scores of equal variances are no longer of use.
_LARGE_UNEVENNESS = 2.0
# An effect that rests on fewer rows than this may be outliers that coincide.
FEW_ROWS = 4
# From so many rows on, a variance that could make a hit in the mean is plain to see.
MANY_ROWS = 30
_SMALL_SHARE, _LEAST_SHARE = 0.1, 0.05
_TURNS = 3
# A move of so many scales of the noise is plain to see.
_PLAIN_MOVE = 4.0


def powers(columns: Floats, counts: Floats) -> Floats:
    """Sets of standardised columns (m, q, n), followed by the powers that let each bend. The
    columns of a group get parabolas at most, and no set takes up much of the rows."""
    size, values = columns.shape[1], np.sort(columns[..., counts > 0], axis=2)
    degrees = np.count_nonzero(values[..., 1:] != values[..., :-1], axis=2)
    room = int(counts.sum()) // (ROWS_PER_MEAN * size)
    most = min(MOST_LEVELS - 1 if size == 1 else 2, room)
    degrees = np.where(degrees <= most, degrees, min(2, most))[..., None]
    higher = (columns**power * (degrees >= power) for power in range(2, degrees.max() + 1))
    return np.hstack([columns, *higher])


def without_few_rows(vectors: Floats, size: int) -> Floats:
    """Sets of orthonormal directions, without any after the first `size` that rests on a few rows.
    Such a one could only fit an outlier, as that of a lone homozygote would."""
    is_kept = (vectors**2).max(axis=2) * FEW_ROWS < 1
    is_kept[:, :size] = True
    return vectors * is_kept[..., None]


def centred(values: Floats, weights: Floats) -> Floats:
    return values - (inner(values, weights) * reciprocal(weights.sum(axis=-1)))[..., None]


def _medians(values: Floats, counts: Floats) -> Floats:
    """The weighted median of each of m vectors, of shape (m, 1)."""
    order = values.argsort(axis=1)
    middle = (counts[order].cumsum(axis=1) < counts.sum() / 2).sum(axis=1, keepdims=True)
    return np.take_along_axis(values, np.take_along_axis(order, middle, 1), 1)


def standard_scores(columns: Floats, scores: Floats, counts: Floats) -> Floats:
    """√n times the correlation of each column with its centred scores."""
    columns = centred(columns, counts)
    weighted = columns * counts
    squares = inner(weighted, columns) * inner(scores * counts, scores)
    return inner(weighted, scores) * np.sqrt(counts.sum() * reciprocal(squares))


def effective_rows(column: Floats, weights: Floats) -> Floats:
    """(Σ x²)² / Σ x⁴, which for a rare allele is about the number of its carriers."""
    squares = column**2
    return inner(squares, weights) ** 2 * reciprocal(inner(squares**2, weights))


def sandwich(column: Floats, scores: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """The variance of Σ column·score over that which equal variances would give, and how many rows
    it is estimated from. Those are fewer where the scores show that a few rows have most of it."""
    terms = column * scores
    typical = (column**2 @ counts) * (scores**2 @ counts) / counts.sum()
    n_rows = np.minimum(effective_rows(column, counts), 3 * effective_rows(terms, counts))
    return terms**2 @ counts * reciprocal(typical), n_rows


def height_of_choice(n_rows: Floats, total: Floats | float) -> Floats:
    """The height of the chance that so many rows are just the most extreme ones of `total`. No test
    by resampling can be above it. It is infinite where they are not a small share."""
    gammaln, some = scipy.special.gammaln, n_rows.clip(1)
    choices = gammaln(total + 1) - gammaln(some + 1) - gammaln(np.maximum(total - some, 0) + 1)
    return np.where(n_rows < _SMALL_SHARE * total, choices / log(10), np.inf)


def _weighted_leverage(leverage: Floats, weights: Floats, counts: Floats) -> Floats:
    """About what the rows' leverage becomes under some weights: their odds are multiplied by the
    weights, and then by what keeps the sum as it is."""
    odds, total = leverage / (1 - leverage).clip(1e-6) * weights, leverage @ counts
    odds *= (total / (odds @ counts))[:, None]
    for _ in range(_TURNS):
        odds *= (total / (odds / (1 + odds) @ counts))[:, None]
    return odds / (1 + odds)


def _with_variance(start: Fits, basis: Floats, mean: Floats, variance: Floats) -> AscentResult:
    """Restricted maximum likelihood. Rows of a low variance draw the given columns' fit to
    themselves, so the two parts take turns, and the leverage follows the weights."""
    fits, slopes = start.ascended(basis[:1], mean, variance)
    leverage = (basis[1:] ** 2).sum(axis=0)
    for _ in range(_TURNS * leverage.any()):
        weighted = _weighted_leverage(leverage, fits.precision, fits.counts)
        fits = replace(
            fits, leverage=1 - (1 - start.leverage) * (1 - weighted) / (1 - leverage).clip(1e-6)
        )
        fits = fits.ascended(basis, mean, holds_scale=True).fits
        fits, step = fits.ascended(basis[:0], variance=variance)
        slopes += step
    return AscentResult(fits, slopes)


class Unevenness(NamedTuple):
    """How the variance changes in the rows that make up each of m statistics for the mean."""

    deviates: Floats
    """Of shape (3, m). They are for the rows' scores against the column; for those against its
    square, which weighs the rows in the statistic; and for the given columns' levels against that.
    """
    shift: Floats
    size: Floats
    """About how far the log variance of those rows is above the average, and its range over all
    the rows."""
    offset: Floats
    """See `Fits.offset`."""

    def verdicts(self, heights: Floats, n_rows: float) -> tuple[Flags, Flags]:
        """Where the statistic's variance is evidently too low, and where the variances are too far
        apart for scores that take them as equal. `heights` are those of the tests that do so."""
        most = min(_MOST_EVIDENCE, np.sqrt(n_rows) / 3)
        least = np.minimum(np.sqrt(2 * log(10) * heights) / 3, most).clip(_LEAST_EVIDENCE)
        evidence = abs(self.deviates).max(axis=0)
        # Under skewed noise, bounded scores are biased by about a sixth of this product.
        bias = self.size * evidence * abs(self.offset)
        is_far = (evidence > least) & (np.maximum(self.size, bias) > _LARGE_UNEVENNESS)
        return self.deviates[1:].max(axis=0) > least, is_far


@dataclass(frozen=True, eq=False)
class Refit:
    """m sets of q columns, each in the mean of its response's model."""

    given: Given
    models: Models
    columns: Floats
    """The `powers` of the columns."""
    shape: Directions
    """The directions that they add to the mean. The first q are those of the columns."""
    in_variance: Directions
    """The q directions that the columns add to the log variance."""
    is_given: Flags
    """Which sets are given columns of the mean, and so add nothing there but their powers."""
    n_held: int = 0
    """So many of the `columns`, after the first q, are in the model without those too."""

    def take(self, sets: np.ndarray) -> "Refit":
        if len(sets) == len(self.is_given):
            return self
        directions = self.shape.take(sets), self.in_variance.take(sets)
        fields = self.models.take(sets), self.columns[sets], *directions, self.is_given[sets]
        return Refit(self.given, *fields, self.n_held)

    def released(self) -> "Refit":
        """The refit in which no given column that is under test has a share in the levels."""
        if not (sets := np.flatnonzero(self.is_given)).size:
            return self
        directions, levels = self.in_variance.take(sets), self.models.levels.copy()
        slopes = inner(directions.vectors, (levels[sets] * self.counts)[:, None])
        shares = directions.combination(slopes)
        levels[sets] -= shares
        start = with_levels(self.models.spread.take(sets), -shares)
        spread = start.ascended(self.basis, self.shape.vectors[sets]).fits
        spread = self.models.spread.with_models(sets, spread)
        return replace(self, models=self.models._replace(spread=spread, levels=levels))

    @property
    def basis(self) -> Floats:
        return self.given.mean.basis

    @property
    def counts(self) -> Floats:
        return self.given.mean.counts

    @property
    def in_mean(self) -> Directions:
        size = self.in_variance.vectors.shape[1]
        return Directions(self.shape.vectors[:, :size], self.shape.transform[:, :size, :size])

    @cached_property
    def held(self) -> Floats:
        """The directions of the columns that are held, of shape (m, n_held, n)."""
        size = self.in_variance.vectors.shape[1]
        return np.ascontiguousarray(self.shape.vectors[:, size : size + self.n_held])

    def without_held(self, vectors: Floats) -> Floats:
        """What the `held` directions leave of one vector for each set."""
        return vectors - combined(inner(self.held, (vectors * self.counts)[:, None]), self.held)

    @property
    def mean_dof(self) -> Floats:
        """The degrees of freedom of the means without the tested columns."""
        return self.given.mean.dof - self.held.any(axis=2).sum(axis=1, dtype=np.float64)

    @cached_property
    def spread_scores(self) -> Floats:
        return self.models.spread.spread_scores()

    @cached_property
    def room(self) -> Floats:
        """The share of each row that the columns' own means leave to the variance. That of a given
        column is taken from its direction in the variance."""
        leverage = leverage_of(self.shape.vectors)
        leverage[self.is_given] += leverage_of(self.in_variance.vectors[self.is_given])
        return (1 - leverage) * (leverage < 1 - 1e-6)

    @cached_property
    def _variance_directions(self) -> Floats:
        """The first are those of `in_variance`. The others let the given columns, and the powers,
        keep their shares."""
        size, levels = self.in_variance.vectors.shape[1], self.models.levels[:, None]
        others = centred(
            np.hstack([self.columns[:, :size], levels, self.columns[:, size:]]), self.counts
        )
        others *= self.counts > 0
        vectors = Directions.of(np.hstack([self.in_variance.vectors, others]), self.counts).vectors
        vectors = without_few_rows(vectors, 2 * size + 1)
        return vectors[:, vectors.any(axis=(0, 2)) | (np.arange(vectors.shape[1]) < size)]

    @cached_property
    def with_variance(self) -> AscentResult:
        """The fits with the columns in the log variance too."""
        directions = self.shape.vectors, self._variance_directions
        return _with_variance(self.models.spread, self.basis, *directions)

    @property
    def variance_estimates(self) -> Floats:
        """The columns' coefficients in `with_variance`, of shape (m, q)."""
        transform = self.in_variance.transform
        return inner(transform, self.with_variance.slopes[:, None, 1 : 1 + transform.shape[1]])

    def weighed(self, scores: Floats) -> tuple[Floats, Floats]:
        """Scores for the log variance, centred, with their weights. A censored row tells next to
        nothing of the variance, so a row counts by the share of those like it that are exact."""
        weights = self.counts * self.room
        if (sides := self.models.spread.sides) is not None:
            is_exact = (sides == 0) * self.counts
            slopes = inner(self.shape.vectors, is_exact[:, None])
            typical = is_exact.sum(axis=1, keepdims=True) / self.counts.sum()
            share = (1 + self.shape.combination(slopes) / typical).clip(_LEAST_SHARE)
            scores, weights = scores / share, weights * share
        return centred(scores, weights), weights

    def _on_variance(self, scores: Floats) -> tuple[Regressed, tuple[Floats, ...]]:
        """Weighted least squares of scores for the log variance on the columns, given the others.
        The column that fits best, the scores and the weights follow."""
        (scores, weights), adjustment = self.weighed(scores), self.given.variance
        columns = self.in_variance.vectors
        whole = np.ones(columns.shape[:2])
        directions = Directions.of(centred(columns, weights[:, None]), weights[:, None], whole)
        weighted = scores * weights
        effects = inner(directions.vectors, weighted[:, None])
        by_others = weighted @ adjustment.basis[1:].T
        squares = inner(weighted, scores) - inner(by_others, by_others)
        dof = self.room @ self.counts - len(adjustment.basis) - 1  # for the mean's intercept
        squares += self.is_given * inner(effects, effects)
        dof += self.is_given * directions.rank
        transform = self.in_variance.transform @ directions.transform
        regressed = Regressed.of(transform, effects, squares, dof)
        return regressed, (directions.combination(effects), scores, weights)

    def variance_tests(self) -> Tests:
        """The score test from the fit in which the columns move the mean alone, and the estimate
        from that in which they move the variance too."""
        regressed, (column, scores, weights) = self._on_variance(self.spread_scores)
        most = height_of_choice(effective_rows(column, weights), self.counts.sum())
        most = most.clip(max=lgamma(self.counts.sum() + 1) / log(10))  # one order of all rows
        heights = np.minimum(regressed.tail_heights(column, scores, weights), most)
        step = self._on_variance(self.with_variance.fits.spread_scores())[0].tests(heights)
        return step._replace(estimate=step.estimate + self.variance_estimates)

    @property
    def _sizes(self) -> Floats:
        """Scores for the log variance without a bound, which tell a few wide rows from the tails of
        the law. A censored row has the average."""
        fits = self.models.spread
        sizes = np.log1p(fits.residuals**2 * fits.precision / fits.bounded.dof[:, None])
        is_exact = np.broadcast_to(1.0 if fits.sides is None else fits.sides == 0, sizes.shape)
        return centred(sizes, is_exact * self.counts * self.room) * is_exact * self.room

    def unevenness(self, column: Floats) -> Unevenness:
        """How the variance changes with a column, and with its square."""
        counts, scores = self.counts, self.spread_scores
        squares, levels = column**2, centred(self.models.levels, counts)
        pairs = (column, scores), (squares, self._sizes), (squares, levels)
        shift = inner(squares * counts, scores) * reciprocal(squares @ counts)
        vectors = without_few_rows(self.shape.vectors, self.in_variance.vectors.shape[1])
        fitted = combined(inner(vectors, (scores * counts)[:, None]), vectors)
        deviates = np.array([standard_scores(*pair, counts) for pair in pairs])
        return Unevenness(deviates, shift, np.ptp(fitted, axis=1), self.models.mean.offset)

    def rows_of(self, effects: Floats) -> Floats:
        """How many rows the `effects` of the `shape` rest on. A row that they move far counts as
        one, however far that is."""
        coefficients = inner(self.shape.transform, effects[:, None])
        curve = combined(coefficients, self.columns) * self.given.mean.root
        curve -= _medians(curve, self.counts)
        moves = (curve * np.sqrt(self.models.mean.precision)).clip(-_PLAIN_MOVE, _PLAIN_MOVE)
        return effective_rows(moves, self.counts)

    def variance_dof(self, column: Floats) -> Floats:
        """The degrees of freedom of Σ column²·variance, as Satterthwaite counts them, for the
        variances of `with_variance`."""
        scores, total = self.with_variance.fits.spread_scores(), self.counts.sum()
        scatter = inner(scores * self.counts, scores) / total
        shares = column**2 * self.counts * reciprocal(column**2 @ self.counts)[:, None]
        along = inner(self._variance_directions, shares[:, None])
        return (2 / (scatter.clip(2) * (inner(along, along) + 1 / total)) - 1).clip(1)
