"""The shortcut for a leading column whose effects are small: one step from the given model.

The plain test of the mean then needs only its tail, and the variance of its statistic where the
rows' variances differ. That of the variance needs the column's own means taken out. Where the step
shows the effects to be too large for that, the column is refitted in full.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from varcore._fits import one_steps
from varsel._screening.adjustment import Directions, inner, reciprocal
from varsel._screening.fits import Fits, Spread
from varsel._screening.mean_tests import Allowance
from varsel._screening.models import Given, Models
from varsel._screening.null import Leading, Pairs
from varsel._screening.pvalues import LEADING, Regressed, Tests, is_below
from varsel._screening.refit import Unevenness, centred
from varsel._types import MEAN, VARIANCE, Flags, Floats, Indices

# Bounded scores follow a shift of the mean up to so many scales of the noise.
_LONGEST_SHIFT = 2.5
# A column that leaves less than this share of the scores' squares may have hidden their law.
_LEAST_LEFT = 0.5
_FEWEST_ROWS = 6
# A rare class of rows may be this many times as far from the average variance as a typical row.
_REACH = 3.0
# The given columns' coefficients can be held if the log variance moves by no more than this.
_LARGEST_TYPICAL_CHANGE = 0.8
# Under skewed noise a change of scale moves the bounded scores as a shift would, and hides behind
# it. This is the limit on a typical row's step times the noise's offset, both in scales.
_LARGEST_SKEWED_STEP = 0.1


def is_long_step(squares: Floats, counts: Floats) -> Flags:
    """From the squared shifts of the rows' means, in scales of the noise."""
    return (squares.max(axis=1) > _LONGEST_SHIFT**2) | (
        squares @ counts > counts.sum() * (1 - _LEAST_LEFT)
    )


class Start(NamedTuple):
    """What a null has of its R responses."""

    given: Given
    models: Models
    scores: Floats
    squares: Floats
    """The mean's scores (R, n), and both parts' sums of squares (2, R)."""
    spread: Spread


class _StepSums(NamedTuple):
    """The sums over the rows from `varcore._fits.one_steps`, each of shape (m,), where a is the
    column in the mean, z the column in the variance, s the scores for the variance and w their
    weights."""

    longest: Floats
    w: Floats
    wz: Floats
    wzz: Floats
    ws: Floats
    wss: Floats
    wzs: Floats
    aaaa: Floats
    aa_levels: Floats
    aa_squares: Floats
    waa: Floats
    waas: Floats
    left: Floats


@dataclass(frozen=True, eq=False)
class OneStepTests:
    start: Start
    chosen: Indices
    """The m pairs that it was taken for."""
    pairs: Pairs
    """The chosen pairs. Their columns are a, the direction of the column's square, and z."""
    vectors: Floats
    """The mean's scores, the residuals, s and w, of shape (4, m, n)."""
    sums: _StepSums

    @classmethod
    def of(
        cls,
        start: Start,
        pairs: Pairs,
        chosen: Indices,
        in_mean: Directions,
        in_variance: Directions,
    ) -> "OneStepTests":
        given, models, scores, squares, spread = start
        kept, sets = np.unique(pairs.sets[chosen], return_inverse=True)
        x, counts = pairs.columns[kept, 0], given.mean.counts
        directions = np.empty((len(kept), 3, len(counts)))
        directions[:, 0], directions[:, 2] = in_mean.vectors[kept, 0], in_variance.vectors[kept, 0]
        # The square of a standardised column, less its regression on 1 and the column.
        bend, along = x * x, directions[:, 0]
        bend -= 1 + x * (inner(bend * counts, x) / counts.sum())[:, None]
        bend *= given.mean.root
        bend -= along * inner(bend * counts, along)[:, None]
        size = inner(bend * counts, bend)
        np.multiply(bend, np.sqrt(reciprocal(size * (size > 1e-9)))[:, None], out=directions[:, 1])
        pairs = Pairs(pairs.responses[chosen], directions, sets)
        constants = np.array([squares[MEAN], spread.skew, spread.unit])
        vectors, sums = one_steps(
            models.spread.bounded, directions, scores, models.levels, constants, pairs.positions
        )
        return cls(start, chosen, pairs, vectors, _StepSums(*sums))

    def _on_variance(self, transform: Floats) -> Regressed:
        """What the given columns explain of the scores is as it was without the step."""
        (given, _, _, squares, spread), sums = self.start, self.sums
        whole = inner(spread.scores * given.mean.counts, spread.scores)
        share = (squares[VARIANCE] * reciprocal(whole))[self.pairs.responses]
        root = np.sqrt(reciprocal(sums.wzz - sums.wz**2 / sums.w))
        effects = (sums.wzs - sums.wz * sums.ws / sums.w) * root
        left, dof = (sums.wss - sums.ws**2 / sums.w) * share, sums.w - len(given.variance.basis)
        return Regressed.of(transform * root[:, None, None], effects[:, None], left, dof)

    def _unevenness(self, variance: Regressed) -> Unevenness:
        sums, levels, counts = self.sums, self.start.models.levels, self.start.given.mean.counts
        total, shift = counts.sum(), sums.waas - sums.waa * sums.ws / sums.w
        unit = np.sqrt(reciprocal(sums.aaaa - 1 / total))
        of_scores = np.sqrt(reciprocal(sums.wss / sums.w - (sums.ws / sums.w) ** 2))
        of_levels = np.sqrt(total * reciprocal(inner(levels * counts, levels)))[
            self.pairs.responses
        ]
        slope = abs(variance.effects[:, 0])
        deviates = np.array(
            [slope * of_scores, shift * unit * of_scores, sums.aa_levels * unit * of_levels]
        )
        size = _REACH * np.maximum(abs(shift), slope / np.sqrt(total))
        return Unevenness(
            deviates, shift, size, self.start.models.mean.offset[self.pairs.responses]
        )

    def _allowance(self, is_unequal: Flags, shift: Floats) -> Allowance:
        (given, models, _, squares, _) = self.start
        responses = self.pairs.responses
        sums = self.sums
        typical = squares[MEAN, responses] * sums.left / given.mean.counts.sum()
        ratio, dof = sums.aa_squares * reciprocal(typical), models.mean.dof[responses]
        return Allowance.of(is_unequal, reciprocal(sums.aaaa), ratio, shift, dof)

    def _mean_tests(self, plain: Regressed, allowance: Allowance, some: Indices) -> Tests:
        fits, responses = self.start.models.mean, self.pairs.responses[some]
        column = self.pairs.columns[self.pairs.sets[some], :1]
        plain = plain.take(some)
        allowance = allowance.take(some)
        heights = plain.tail_heights(column[:, 0], self.vectors[0, some], fits.counts)
        heights = allowance.of_scores(plain).at_most(heights, allowance.sets)
        if (bounded := np.flatnonzero(np.isfinite(fits.dof[responses]))).size:
            plain = self._with_fitted_effects(
                plain, bounded, fits.take(responses[bounded]), column[bounded]
            )
        return allowance.of_estimates(plain).widened_tests(heights, allowance.sets)

    def _with_fitted_effects(
        self, plain: Regressed, sets: Indices, start: Fits, column: Floats
    ) -> Regressed:
        """Bounded scores give too short a step, so that of some sets is taken to its end."""
        fits = start.ascended(self.start.given.mean.basis[:1], column).fits
        scores = centred(fits.mean_scores(), fits.counts) / np.sqrt(fits.precision[:, :1])
        moved = (start.residuals - fits.residuals + scores) * fits.counts
        plain.effects[sets] = inner(column, moved[:, None])
        plain.left[sets] = inner(scores * fits.counts, scores)
        return plain

    def _variance_tests(self, regressed: Regressed, transform: Floats, some: Indices) -> Tests:
        """Where it still leads, the estimate is from a fit of the log variance to the residuals."""
        tests = regressed.take(some).tests()
        if not (leading := np.flatnonzero(is_below(tests.height, LEADING))).size:
            return tests
        some, counts = some[leading], self.start.given.mean.counts
        (_, residuals, scores, weights) = self.vectors[:, some]
        column = self.pairs.columns[self.pairs.sets[some], 2:]
        tests.height[leading] = regressed.take(some).tail_heights(column[:, 0], scores, weights)
        fits = replace(
            self.start.models.spread.take(self.pairs.responses[some]), residuals=residuals
        )
        fits = fits.with_leverage(1 - weights * reciprocal(counts))
        slopes = fits.ascended(np.empty((0, len(counts))), variance=column).slopes[:, 1:]
        # The share of a residual's variance that is the row's own is 1 less its leverage.
        own_share = self.start.given.mean.dof / counts.sum()
        tests.estimate[leading] = slopes * transform[some, 0] / own_share
        return tests

    def settle(self, plain: Sequence[Regressed], leading: Leading, tests: Sequence[Tests]) -> Flags:
        """Put the tests of the pairs for which one step is enough among the plain `tests` of all
        pairs, and say which those are."""
        sums, chosen, (given, models, *_) = self.sums, self.chosen, self.start
        transform, leads = plain[VARIANCE].transform[chosen], leading.by_part[:, chosen]
        variance = self._on_variance(transform)
        unevenness = self._unevenness(variance)
        is_unequal, is_far = unevenness.verdicts(
            tests[MEAN].height[chosen], given.mean.counts.sum()
        )

        is_bounded = np.isfinite(models.spread.dof)[self.pairs.responses]
        is_enough = (sums.left > _LEAST_LEFT) & (sums.aaaa * _FEWEST_ROWS < 1) & (sums.aaaa > 0)
        is_enough &= ~(is_bounded & ((sums.longest > _LONGEST_SHIFT) | (is_far & leads[MEAN])))
        is_enough &= (1 - sums.left) * unevenness.offset**2 < _LARGEST_SKEWED_STEP**2
        is_enough &= variance.explained < _LARGEST_TYPICAL_CHANGE**2 * given.mean.counts.sum()
        if (some := np.flatnonzero(is_enough & leads[MEAN])).size:
            stepped = self._mean_tests(
                plain[MEAN].take(chosen), self._allowance(is_unequal, unevenness.shift), some
            )
            leading.settle(tests[MEAN], chosen[some], stepped)
        if (some := np.flatnonzero(is_enough & leads[VARIANCE])).size:
            leading.settle(
                tests[VARIANCE], chosen[some], self._variance_tests(variance, transform, some)
            )
        return is_enough
