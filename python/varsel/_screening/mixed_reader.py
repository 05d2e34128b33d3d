"""The pass for responses whose rows are related."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from weakref import proxy

import numpy as np
import scipy

from varcore._steps import quadratic_updates
from varsel._covariance.components import Matrix
from varsel._inputs.rows import UsedRows
from varsel._posterior.regression import RANK_TOLERANCE
from varsel._screening.adjustment import by_rows, reciprocal
from varsel._screening.mixed import MixedNull
from varsel._screening.null import PassReader, PassReading, PriorOf
from varsel._screening.part_test import pass_sums
from varsel._screening.piece import ColumnPiece
from varsel._types import MEAN, PARTS, Floats, Indices


class SharedColumns:
    """A piece's standardised columns x times a `factor` f, from which each response's follow.

    On a response's own rows, a column is f·(x - c·k) / s, where c and s are the mean and the spread
    of x there, and k is 1 where its value is known. So one rotation of f·x and of f·k serves all
    responses.
    """

    def __init__(self, piece: ColumnPiece, factor: Floats | None = None) -> None:
        self._piece, self._rows = proxy(piece), UsedRows(piece.counts)  # which may hold this
        self._values = self._on_rows(piece.values)
        self._factor = None if factor is None else self._on_rows(factor[None])
        self._rotations: dict[tuple[Matrix, bool], Floats] = {}

    @classmethod
    def of_piece(cls, piece: ColumnPiece) -> "SharedColumns":
        """Those without a factor, which all the readers of a piece share."""
        if cls not in piece.memory:
            piece.memory[cls] = cls(piece)
        return piece.memory[cls]

    def _times_factor(self, values: Floats) -> Floats:
        return values if self._factor is None else values * self._factor

    def _rotated(self, matrix: Matrix, of_known: bool = False) -> Floats:
        if (matrix, of_known) not in self._rotations:
            values = self._times_factor(self._known if of_known else self._values)
            self._rotations[matrix, of_known] = values @ matrix.spectrum[1]
        return self._rotations[matrix, of_known]

    def _on_rows(self, values: Floats) -> Floats:
        return values if self._rows.index is None else values.take(self._rows.index, axis=1)

    @cached_property
    def _known(self) -> Floats:
        """k, as a single row if no value is missing."""
        gaps = self._on_rows(self._piece.gaps)
        return 1 - (gaps if gaps.any() else gaps[:1])

    @cached_property
    def _squares(self) -> Floats:
        return self._values**2

    def of(self, counts: Floats) -> tuple[Floats, Floats, Callable[[Matrix], Floats]]:
        """For a response with these `counts`: f·(x - c·k) on its rows, s, and their `rotate`."""
        if (counts := self._rows.take(counts)).all():
            return self._times_factor(self._values), np.ones(len(self._values)), self._rotated
        sums = self._values @ counts
        centres = sums * reciprocal(self._known @ counts)
        spreads = np.sqrt((self._squares @ counts - sums * centres).clip(0) / counts.sum())
        centred = self._times_factor(self._values - centres[:, None] * self._known)
        centred = centred.compress(counts > 0, axis=1)

        @cache
        def rotate(matrix: Matrix) -> Floats:
            if matrix.n_rows < len(counts):
                return centred @ matrix.spectrum[1]
            return self._rotated(matrix) - centres[:, None] * self._rotated(matrix, True)

        return centred, np.where(spreads > RANK_TOLERANCE, spreads, np.nan), rotate


class MixedReader(PassReader):
    """The pass for responses that each have their own null."""

    def __init__(self, nulls: Sequence[MixedNull]) -> None:
        self._nulls = nulls
        self.dof = np.array(
            [[null.parts[part].vectors.regression.dof for null in nulls] for part in PARTS]
        )

    def least_pvalue(self) -> float:
        return 2 * float(
            scipy.special.ndtr(-min(part.exact_from for null in self._nulls for part in null.parts))
        )

    def _sums(
        self, piece: ColumnPiece, nulls: Sequence[MixedNull]
    ) -> tuple[Floats, Floats, Floats]:
        """The `pass_sums`, of shape (3, 2, r, w). Also the columns' spreads on each response's
        rows, and their products with its scores by least squares, both of shape (r, w)."""
        shared = SharedColumns.of_piece(piece)
        sums = np.empty((3, 2, len(nulls), len(piece.terms.mean)))
        spreads, unbounded = np.empty((2, *sums.shape[2:]))
        for alike in by_rows(null.counts for null in nulls):
            columns, spreads[alike], rotate = shared.of(nulls[alike[0]].working.rows.given_counts)
            vectors = [nulls[at].parts[part].vectors for part in PARTS for at in alike]
            found = pass_sums(vectors, columns, rotate)
            sums[:, :, alike] = found.swapaxes(0, 1).reshape(3, 2, len(alike), -1)
            unbounded[alike] = [nulls[at].unbounded for at in alike] @ columns.T
        return sums, spreads, unbounded

    def read(self, piece: ColumnPiece, responses: Indices, prior: PriorOf | None) -> PassReading:
        nulls = [self._nulls[response] for response in responses.tolist()]
        vectors = [null.parts[part].vectors for part in PARTS for null in nulls]
        (products, wholes, information), spreads, unbounded = self._sums(piece, nulls)
        lengths, weights = np.reshape(
            [(of_part.length, of_part.weight) for of_part in vectors], (2, -1, 1, 2)
        ).transpose(3, 0, 1, 2)
        inverse = 1 / np.sqrt(np.where((information > 0) & (spreads > 0), information, np.nan))
        wholes = wholes / spreads**2
        reach = np.array(
            [np.ones_like(wholes[MEAN]), list(map(MixedNull.reach, nulls, wholes[MEAN]))]
        )
        gains = None
        if prior is not None:
            gradients, curvatures = (
                products / spreads * weights * reach,
                wholes * weights * reach**2,
            )
            gains = np.empty(products.shape)
            for part in PARTS:
                arrays = (
                    gradients[part],
                    curvatures[part],
                    *prior(part, responses, piece.terms.spread * spreads),
                )
                gains[part].flat = quadratic_updates(*(array.ravel() for array in arrays))[0]
        bounded = np.flatnonzero([not null.working.is_normal for null in nulls])
        by_squares = unbounded[bounded] * inverse[MEAN, bounded]
        is_strong = bounded, self.is_strong_by_squares(responses[bounded], by_squares)
        correlations = products * inverse * reciprocal(lengths)
        return PassReading(correlations, lambda: inverse * lengths / reach, gains, is_strong)
