"""Interactions among independent rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from varsel._screening.adjustment import (
    Adjustment,
    Directions,
    combined,
    inner,
    rank_of,
    reciprocal,
)
from varsel._screening.independent import IndependentNull
from varsel._screening.interactions.null import InteractionNull, Products
from varsel._screening.interactions.plain import Cholesky, Profiles, Scores
from varsel._screening.interactions.reader import InteractionReader, Stack
from varsel._screening.mean_tests import mean_tests
from varsel._screening.null import Nulls, Pairs
from varsel._screening.piece import ColumnPiece, Sums
from varsel._screening.pvalues import Regressed, Tests
from varsel._screening.reader import IndependentReader
from varsel._screening.refit import sandwich
from varsel._types import MEAN, Flags, Floats, Indices

# One step is enough where the sandwich variance is at most so many of its standard errors too high,
# the statistic rests on more than so many rows, and a strong pair leaves this share of the squares.
_LARGEST_EXCESS, _FEWEST_ROWS, _LEAST_LEFT = 2.0, 6, 0.95


@dataclass(frozen=True, eq=False)
class IndependentInteractions(InteractionNull):
    null: IndependentNull

    @property
    def errors(self) -> IndependentNull:
        return self.null

    @cached_property
    def scored(self) -> tuple[Scores, Profiles]:
        null, given = self.null, self.null.given.mean
        bounded, weighted = self.noise.scores, self.noise.weighted_scores(given, self.exposure)
        length = np.sqrt(inner(bounded * given.counts, bounded)) * (null.squares[MEAN] > 0)
        scores = Scores(
            bounded * reciprocal(length)[:, None] * given.counts * given.root,
            null.unbounded * given.root,
            weighted * given.counts * given.root,
        )
        return scores, Profiles.of(self.noise, scores, length, given.dof)

    def _grams(self, columns: Floats) -> tuple[Floats, Floats]:
        ((weights,), duals) = self.null.given.mean.vectors
        coordinates = (columns.reshape(-1, len(weights)) @ duals.T).reshape(*columns.shape[:2], -1)
        whole = (columns * weights) @ columns.swapaxes(1, 2)
        return whole - coordinates @ coordinates.swapaxes(1, 2), whole.diagonal(0, 1, 2)

    def _one_step(self, products: Products) -> tuple[Floats, Flags]:
        """The plain test with the tail of its rows' scores. It is enough if those rows are many,
        and as noisy as the model says. A strong pair must have normal noise of one variance."""
        (responses, tested, held, is_strong), noise, counts = products, self.noise, self.counts
        vectors, transform = self.null.given.mean.enter(np.hstack([held, tested]))
        scores, dof = noise.scores[responses], self.null.given.mean.dof
        effects = inner(vectors, (scores * counts)[:, None])
        scores -= combined(effects, vectors)
        column, ratio = combined(effects[:, 1:], vectors[:, 1:]), np.ones(len(scores))
        if noise.levels[responses].any():
            spread = np.exp(noise.levels[responses] / 2)
            ratio = (column * spread) ** 2 @ counts * reciprocal(column**2 @ counts)
            column, scores = column * spread, scores / spread
        left = inner(scores * counts, scores) * ratio
        regressed = Regressed(transform, effects, left, dof - rank_of(transform)).given_first(1)

        excess, n_rows = sandwich(column, scores, counts)
        is_enough = (excess - 1) * np.sqrt(n_rows / 2) < _LARGEST_EXCESS
        is_enough &= (n_rows > _FEWEST_ROWS) & (self.null.least_squares.sides is None)
        is_normal = np.isinf(self.null.models.mean.dof) & ~noise.is_uneven
        is_enough &= ~is_strong | (is_normal[responses] & (regressed.unexplained > _LEAST_LEFT))
        return regressed.tail_heights(column, scores, counts), is_enough

    def _refitted_tests(self, products: Products) -> Tests:
        responses, tested, held, _ = products
        vectors, transform = self.null.given.mean.enter(np.hstack([held, tested]))
        size = tested.shape[1]
        shape = Directions(np.roll(vectors, size, 1), np.roll(transform, size, (1, 2)))
        refit, known = self._refit(products, shape)
        return mean_tests(refit, self.null.models.mean.residuals[responses], known)

    def _variance_tests(self, pairs: Pairs, curved: Floats, products: Floats) -> Tests:
        null, given = self.null, self.null.given
        in_variance = null.covariates.released(pairs.columns, given.variance.enter(pairs.columns))
        shape = given.mean.enter(np.hstack([curved, products]))
        return null.refit(
            pairs.responses, curved, shape, *in_variance, afresh=True
        ).variance_tests()


class IndependentProducts(InteractionReader):
    """The Gram matrices are in double precision, so that they tell where a rare allele has no
    carrier among the exposed. Responses with the same rows share them."""

    def __init__(self, nulls: Nulls, members: Sequence[InteractionNull]) -> None:
        super().__init__(nulls, members)
        assert isinstance(nulls.reader, IndependentReader)
        self._reader, self._expanded = nulls.reader, dict[Adjustment, Sums]()

    def _vectors(self, adjustment: Adjustment) -> Sums:
        """Its weights times each pair of the Q factors, and its basis times each factor."""
        if adjustment not in self._expanded:
            n_rows = self._reader.n_rows
            factors, (weights, duals) = self.exposure.factors, adjustment.vectors
            pairs = factors[:, None] * factors * weights, factors[:, None] * duals
            squares, linear = (vectors[..., :n_rows].reshape(-1, n_rows) for vectors in pairs)
            vectors = np.ascontiguousarray(squares), np.ascontiguousarray(linear)
            self._expanded[adjustment] = Sums(*vectors, vectors[0][:0])
        return self._expanded[adjustment]

    def _adjusted(self, piece: ColumnPiece, used: Indices, means: Floats | None) -> Cholesky:
        """For each of the `used` adjustments, whose responses have these `means` in the gaps."""
        size, width = 1 + self.n_terms, len(piece.terms.mean)
        grams, wholes = np.empty((size, size, len(used), width)), np.empty((size, len(used), width))
        of_sources: dict[tuple[Adjustment, bool], Sums] = {}

        def sums(index: int, of_gaps: bool) -> tuple[Floats, Floats, Floats]:
            """The sums of squares on all rows and on the adjustment's, and the coordinates."""
            downdate = self._reader.downdates[index]
            source = self._reader.adjustments[index] if downdate is None else downdate.parent
            if (source, of_gaps) not in of_sources:
                of_sources[source, of_gaps] = piece.sums(self._vectors(source), None, of_gaps)
            squares, linear, _ = of_sources[source, of_gaps]
            if downdate is None:
                return squares, squares, linear.reshape(size, -1, width)
            vectors = Sums(*(values.take(downdate.rows, 1) for values in self._vectors(source)))
            lost = piece.sums(vectors, downdate.rows, of_gaps)
            coordinates = downdate.transform @ (linear - lost.linear).reshape(size, -1, width)
            return squares, squares - lost.squares, coordinates

        for place, index in enumerate(used.tolist()):
            total, squares, coordinates = sums(index, False)
            if means is not None:
                _, of_gaps, along = sums(index, True)
                squares = squares + means[place] ** 2 * of_gaps
                coordinates = coordinates + means[place] * along
            explained = np.einsum("ikw,jkw->ijw", coordinates, coordinates)
            grams[:, :, place] = squares.reshape(explained.shape) - explained
            wholes[:, place] = total[:: size + 1]
        return Cholesky.of(grams, wholes)

    def _sums(self, piece: ColumnPiece, stack: Stack) -> tuple[Cholesky, NDArray[Any]]:
        reader, means = self._reader, None
        used, firsts, places = np.unique(reader.adjustment_of[MEAN, stack.responses], True, True)
        exact = ColumnPiece(piece.matrix, piece.start, piece.terms, piece.counts)
        vectors = Sums(stack.vectors[:0], stack.vectors, stack.vectors[:0])
        products = piece.sums(vectors).linear
        if reader.has_gaps and reader.has_own_rows:
            shares = reader.shares[stack.responses[firsts]]
            of_shares = Sums(shares[:0], shares, shares[:0])
            known = 1 - exact.sums(of_shares, of_gaps=True).linear
            means = exact.sums(of_shares).linear / np.maximum(known, 1e-6)
            products += means[places[stack.owners]] * piece.sums(vectors, of_gaps=True).linear
        return self._adjusted(exact, used, means).take(places), products
