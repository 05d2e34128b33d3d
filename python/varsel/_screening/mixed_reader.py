"""The pass for responses whose rows are related."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np
import scipy

from varcore._steps import quadratic_updates
from varsel._covariance.components import Matrix
from varsel._inputs.rows import UsedRows
from varsel._posterior.regression import RANK_TOLERANCE
from varsel._screening.adjustment import reciprocal
from varsel._screening.mixed import MixedNull
from varsel._screening.null import PassReader, PassReading, PriorOf
from varsel._screening.part_test import pass_sums
from varsel._screening.piece import ColumnPiece
from varsel._types import MEAN, PARTS, Floats, Indices


class _SharedColumns:
    """A piece's standardised columns x, from which those of each response follow.

    On a response's own rows, a column is (x - c·k) / s, where c and s are its mean and its spread
    there, and k is 1 where its value is known. So one rotation of x and of k serves all responses.
    """

    def __init__(self, piece: ColumnPiece) -> None:
        self._piece, self._rows = piece, UsedRows(piece.counts)
        self._values = self._on_rows(piece.values)
        self._rotations: dict[tuple[Matrix, bool], Floats] = {}

    def _rotated(self, matrix: Matrix, of_known: bool = False) -> Floats:
        if (matrix, of_known) not in self._rotations:
            values = self._known if of_known else self._values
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
        """For a response with these `counts`: x - c·k on its rows, s, and `rotate` for those."""
        if (counts := self._rows.take(counts)).all():
            return self._values, np.ones(len(self._values)), self._rotated
        sums = self._values @ counts
        centres = sums * reciprocal(self._known @ counts)
        spreads = np.sqrt((self._squares @ counts - sums * centres).clip(0) / counts.sum())
        centred = (self._values - centres[:, None] * self._known).compress(counts > 0, axis=1)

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
        shared, by_rows = _SharedColumns(piece), defaultdict(list)
        for at, null in enumerate(nulls):
            by_rows[null.working.rows.given_counts.tobytes()].append(at)
        sums = np.empty((3, 2, len(nulls), len(piece.terms.mean)))
        spreads, unbounded = np.empty((2, *sums.shape[2:]))
        for alike in by_rows.values():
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
        by_squares = bounded, unbounded[bounded] * inverse[MEAN, bounded]
        correlations = products * inverse * reciprocal(lengths)
        return PassReading(correlations, lambda: inverse * lengths / reach, gains, by_squares)
