"""The pass for interactions: each response's scores times the exposure are further vectors."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from varsel._screening.adjustment import reciprocal
from varsel._screening.interactions.null import InteractionNull
from varsel._screening.interactions.plain import Cholesky, PlainTests, Profiles, Scores
from varsel._screening.null import Nulls, PassReader, PassReading, PriorOf
from varsel._screening.piece import ColumnPiece
from varsel._screening.pvalues import MARGIN
from varsel._types import Indices


class Stack(NamedTuple):
    """The vectors of r responses for one pass."""

    responses: Indices
    profiles: Profiles
    vectors: NDArray[Any]
    owners: Indices
    """The vectors (v, n_rows), and each one's position among the `responses`."""


class InteractionReader(PassReader):
    def __init__(self, nulls: Nulls, members: Sequence[InteractionNull]) -> None:
        """`members` are for those of the `nulls`, which test the mean and the variance."""
        self._nulls, self._members, self.exposure = nulls, members, members[0].exposure
        starts = np.cumsum([0, *np.bincount(nulls.owners)])
        scores, profiles = (
            [
                np.concatenate(field)[starts[nulls.owners] + nulls.places]
                for field in zip(*kind, strict=True)
            ]
            for kind in zip(*(member.scored for member in members), strict=True)
        )
        self._scores, self._profiles = Scores(*scores), Profiles(*profiles)
        self.dof, self.n_terms = self._profiles.products_dof[None], len(self.exposure.terms)
        self.rough_piece = nulls.reader.rough_piece
        self._whole: dict[type, Stack] = {}

    @abstractmethod
    def _sums(self, piece: ColumnPiece, stack: Stack) -> tuple[Cholesky, NDArray[Any]]:
        """For the columns and their products, the factor of each response's Gram matrices. Then the
        products (v, w) of the vectors with the columns."""

    def least_pvalue(self) -> float:
        return self._nulls.reader.least_pvalue()

    def _stack(self, responses: Indices, piece: ColumnPiece) -> Stack:
        is_whole = len(responses) == len(self._nulls.owners)
        if is_whole and piece.dtype in self._whole:
            return self._whole[piece.dtype]
        profiles, factors = self._profiles.take(responses), self.exposure.factors
        rows = (
            np.arange(len(responses)),
            np.flatnonzero(profiles.is_bounded),
            np.flatnonzero(profiles.is_weighted),
        )
        vectors, owners = [], []
        for scores, at, of_kind in zip(
            self._scores, rows, (factors, factors, factors[:1]), strict=True
        ):
            vectors += [
                (scores[responses[at]] * factor)[:, : len(piece.counts)] for factor in of_kind
            ]
            owners += [at] * len(of_kind)
        stack = Stack(
            responses, profiles, np.concatenate(vectors, dtype=piece.dtype), np.hstack(owners)
        )
        if is_whole:
            self._whole[piece.dtype] = stack
        return stack

    def read(self, piece: ColumnPiece, responses: Indices, prior: PriorOf | None) -> PassReading:
        stack, size = self._stack(responses, piece), 1 + self.n_terms
        cholesky, products = self._sums(piece, stack)
        ends = size * np.cumsum([len(responses), stack.profiles.is_bounded.sum()])
        bounded, unbounded, weighted = np.split(products, ends)
        shape = size, -1, products.shape[1]
        sums = Scores(bounded.reshape(shape), unbounded.reshape(shape), weighted)
        plain = PlainTests.of(cholesky, stack.profiles, sums, MARGIN)
        return PassReading(
            plain.correlations[-1:],
            lambda: plain.slopes()[None] * reciprocal(np.array(self.exposure.spread)),
            None,
            (np.arange(len(responses)), plain.is_strong),
            (plain.multiple[None], plain.ranks[None]) if self.n_terms > 1 else None,
            plain.errors,
        )
