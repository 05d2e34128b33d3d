"""What a scan needs of the given model to test interactions, whatever its rows are like."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from varcore._fits import paired_products
from varsel._screening.adjustment import Adjustment, Directions, inner, reciprocal
from varsel._screening.independent import IndependentNull
from varsel._screening.interactions.exposure import Exposure
from varsel._screening.interactions.noise import ExposedNoise
from varsel._screening.interactions.plain import (
    Cholesky,
    PlainTests,
    Profiles,
    Scores,
)
from varsel._screening.mean_tests import KnownVariances
from varsel._screening.models import covariate_levels, with_levels
from varsel._screening.null import Null, Pairs
from varsel._screening.pvalues import (
    LEADING,
    STRONG,
    Regressed,
    Tests,
    f_heights,
    is_below,
    normal_heights,
)
from varsel._screening.refit import (
    MANY_ROWS,
    Refit,
    effective_rows,
    powers,
    standard_scores,
)
from varsel._types import VARIANCE, Flags, Floats, Indices

# A refit holds further terms of one pair if their p-value is below this.
_PAIR_EVIDENCE = 1e-3


class Products(NamedTuple):
    """m pairs of a response and a set of products."""

    responses: Indices
    tested: Floats
    held: Floats
    """The products (m, L·q, n), and the columns (m, h, n) that they are adjusted for."""
    is_strong: Flags


@dataclass(frozen=True, eq=False)
class InteractionNull(Null):
    """The null of some responses for the products of columns with an exposure."""

    exposure: Exposure

    @property
    @abstractmethod
    def errors(self) -> IndependentNull:
        """The null of the responses, or of their errors of prediction."""

    @property
    @abstractmethod
    def scored(self) -> tuple[Scores, Profiles]: ...

    @abstractmethod
    def _grams(self, columns: Floats) -> tuple[Floats, Floats]:
        """For s sets of Q columns, the Gram matrices (s, Q, Q) of what the given model leaves of
        them, and their sums of squares (s, Q) before that."""

    @abstractmethod
    def _refitted_tests(self, products: Products) -> Tests: ...

    @abstractmethod
    def _variance_tests(self, pairs: Pairs, curved: Floats, products: Floats) -> Tests:
        """The tests of the variance, where the mean has the columns' powers and their products."""

    @property
    def counts(self) -> Floats:  # type: ignore[override]
        return self.errors.counts

    @cached_property
    def _in_variance(self) -> Adjustment:
        return self.exposure.in_variance(self.counts)

    @cached_property
    def noise(self) -> ExposedNoise:
        return ExposedNoise.of(self.errors, self.exposure, self._in_variance)

    def _refit(self, products: Products, shape: Directions) -> tuple[Refit, KnownVariances]:
        """The fits of the `errors` along directions of which the first are the products'.

        An interaction makes the exposure seem to change the noise, so for a strong pair that is
        decided again. But a few rows cannot tell the one from the other. The column itself may
        change the noise too.
        """
        responses, tested, held, is_strong = products
        size, is_given = tested.shape[1], np.zeros(len(responses), np.bool_)
        first = Directions(shape.vectors[:, :size], shape.transform[:, :size, :size])
        columns = np.hstack([tested, held])
        refit = self.errors.refit(
            responses, columns, shape, first, is_given, held.shape[1], is_strong
        )
        fits, levels = refit.models.mean, np.zeros(refit.models.levels.shape)
        if (strong := np.flatnonzero(is_strong)).size:
            evident, fitted = covariate_levels(fits.take(strong), self._in_variance)
            levels[strong[evident]] = fitted
        effects = inner(first.vectors, (self.noise.scores[responses] * self.counts)[:, None])
        n_rows = np.maximum(
            effective_rows(first.combination(effects), self.counts), self.noise.n_rows
        )
        is_few = self.noise.is_uneven[responses] & (n_rows < MANY_ROWS)

        deviates = standard_scores(held[:, 0], refit.spread_scores, self.counts)
        if (at := np.flatnonzero(is_below(normal_heights(abs(deviates)), LEADING))).size:
            start = with_levels(fits.take(at), levels[at])
            direction = held[at, :1] / np.sqrt(self.counts.sum())
            fitted = start.ascended(
                np.empty((0, len(self.counts))), variance=direction
            ).fits.precision
            levels[at] += np.log(start.precision / fitted)
            is_few[at] |= effective_rows(held[at, 0], self.counts) < MANY_ROWS
        return refit, KnownVariances(is_few, levels)

    def _leads_in_variance(self, pairs: Pairs) -> Flags:
        """By the correlation of each pair's first column with the rows' scores for the variance."""
        errors = self.errors
        scores = errors.scores[VARIANCE] * self.counts
        products = paired_products(pairs.columns, scores, pairs.positions)[:, 0]
        deviates = products * np.sqrt(reciprocal(errors.squares[VARIANCE]))[pairs.responses]
        return is_below(normal_heights(abs(deviates)), LEADING)

    def _plain(self, pairs: Pairs) -> tuple[Tests, Flags]:
        """The tests that a pass gives single columns, and `PlainTests.is_strong`."""
        scores, profiles = self.scored
        columns = np.hstack([pairs.columns, self.exposure.times(pairs.columns)])
        grams, wholes = self._grams(columns)
        cholesky = Cholesky.of(grams.T[..., None], wholes.T[..., None]).take(pairs.sets)
        profiles = profiles.take(pairs.responses)
        bounded, unbounded, weighted = (
            paired_products(columns, vectors, pairs.positions).T[..., None] for vectors in scores
        )
        sums = Scores(bounded, unbounded[:, profiles.is_bounded], weighted[0, profiles.is_weighted])
        plain = PlainTests.of(cholesky, profiles, sums)

        slopes, dof = plain.slopes(), profiles.products_dof[:, None] - plain.ranks
        slopes[~((slopes > 0) & (dof > 1e-6))] = np.nan
        heights = f_heights(1 - plain.multiple**2, dof, plain.ranks)[:, 0]
        is_large = (plain.is_strong & (plain.ranks > 0))[:, 0]
        return Tests(plain.correlations[-1] * slopes, plain.errors() * slopes, heights), is_large

    def _is_linked(self, columns: Floats) -> Flags:
        """Which of some sets of standardised columns are evidently correlated with the exposure."""
        counts = self.counts
        given = Adjustment.of(self.exposure.terms, counts, np.ones(len(counts)))
        effects = columns @ given.duals[1:].T
        unexplained = 1 - inner(effects, effects).max(axis=1) / counts.sum()
        return is_below(f_heights(unexplained, given.dof, effects.shape[2]), _PAIR_EVIDENCE)

    def _with_bends(self, products: Products, is_linked: Flags) -> Products:
        """The pairs with the powers of their columns held too, where those evidently matter.

        The product of two correlated columns is like the square of either, and would pass a slight
        curve off as an interaction. So there both are held, whatever the response says.
        """
        responses, tested, columns, _ = products
        given, residuals = self.errors.given.mean, self.errors.least_squares.residuals[responses]
        bends = powers(columns, self.counts)[:, columns.shape[1] :]
        vectors, transform = given.enter(np.hstack([columns, tested, bends]))
        effects = inner(vectors, (residuals * self.counts)[:, None])
        whole = Regressed.of(transform, effects, residuals**2 @ self.counts, given.dof)
        heights = whole.given_first(columns.shape[1] + tested.shape[1]).heights
        bends *= (is_linked | is_below(heights, _PAIR_EVIDENCE))[:, None, None]
        curve = self.exposure.curve[:1] * is_linked[:, None, None] * (self.counts > 0)
        held = np.hstack([columns, bends, curve])
        return products._replace(held=held[:, held.any(axis=(0, 2))])

    def _one_step(self, products: Products) -> tuple[Floats, Flags]:
        """A shortcut for small effects: the heights without a refit, and where those are enough."""
        return np.zeros(len(products.responses)), np.zeros(len(products.responses), np.bool_)

    def test(self, pairs: Pairs) -> Sequence[Tests]:
        """A pair is refitted if it leads here or in the variance. So is every group of columns,
        which has no plain test."""
        if (size := pairs.columns.shape[1]) == 1:
            tests, is_large = self._plain(pairs)
        else:
            is_large = (self.errors.given.mean.enter(pairs.columns).rank > 0)[pairs.sets]
            nothing = np.full((len(is_large), size), np.nan)
            tests = Tests(nothing, nothing.copy(), np.zeros(len(is_large)))
        is_strong = is_large | is_below(tests.height, STRONG)
        is_linked = self._is_linked(pairs.columns)[pairs.sets]
        moves_variance = self._leads_in_variance(pairs) & (tests.height > 0)
        waiting = is_strong | moves_variance | is_below(tests.height, LEADING)

        def take(at: Indices) -> Products:
            held = pairs.columns[pairs.sets[at]]
            return Products(pairs.responses[at], self.exposure.times(held), held, is_strong[at])

        if (at := np.flatnonzero(waiting & ~(is_large | is_linked | moves_variance))).size:
            heights, is_enough = self._one_step(take(at))
            at, heights = at[is_enough], heights[is_enough]
            tests.height[at], waiting[at] = np.minimum(tests.height[at], heights), False
        may_bend = is_strong | is_linked
        for at in filter(len, map(np.flatnonzero, (waiting & ~may_bend, waiting & may_bend))):
            some = self._with_bends(take(at), is_linked[at]) if may_bend[at[0]] else take(at)
            estimate, std, heights = self._refitted_tests(some)
            heights = np.minimum(heights, np.where(some.is_strong, np.inf, tests.height[at]))
            tests.put(at, Tests(estimate[:, -size:], std[:, -size:], heights))
        unit = reciprocal(np.array(self.exposure.spread))
        return [Tests(tests.estimate * unit, tests.std * unit, tests.height)]

    def gram(self, part: int, response: int, columns: Floats) -> Floats:
        return self._grams((columns * self.exposure.terms[-1])[None])[0][0]

    def variance_left(self, pairs: Pairs) -> Tests:
        """The tests of the variance, where each value of a column has its own interaction."""
        pairs = Pairs(pairs.responses, pairs.columns[pairs.sets], np.arange(len(pairs.sets)))
        curved = powers(pairs.columns, self.counts)
        return self._variance_tests(pairs, curved, self.exposure.times(curved))


@dataclass(frozen=True, eq=False)
class VarianceLeftNull(Null):
    """Tests the variance with the interaction in the mean. It has no pass."""

    null: InteractionNull

    @cached_property
    def counts(self) -> Floats:  # type: ignore[override]
        return self.null.counts

    def test(self, pairs: Pairs) -> Sequence[Tests]:
        return [self.null.variance_left(pairs)]
