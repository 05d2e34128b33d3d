"""The pass for responses whose rows are related."""

from collections.abc import Sequence

import numpy as np
import scipy

from varcore._steps import quadratic_updates
from varsel._screening.adjustment import reciprocal
from varsel._screening.mixed import MixedNull
from varsel._screening.null import PassReader, PassReading, PriorOf
from varsel._screening.part_test import pass_sums
from varsel._screening.piece import ColumnPiece
from varsel._types import MEAN, PARTS, Indices


class MixedReader(PassReader):
    """The pass for responses that have the same rows, each with its own null."""

    def __init__(self, nulls: Sequence[MixedNull]) -> None:
        self._nulls = nulls
        self.dof = np.array(
            [[null.parts[part].vectors.regression.dof for null in nulls] for part in PARTS]
        )

    def least_pvalue(self) -> float:
        return 2 * float(
            scipy.special.ndtr(-min(part.exact_from for null in self._nulls for part in null.parts))
        )

    def read(self, piece: ColumnPiece, responses: Indices, prior: PriorOf | None) -> PassReading:
        nulls = [self._nulls[response] for response in responses.tolist()]
        vectors = [null.parts[part].vectors for part in PARTS for null in nulls]
        sums = pass_sums(vectors, columns := nulls[0].working.on_own_rows(piece.values))
        products, wholes, information = sums.swapaxes(0, 1).reshape(3, 2, len(nulls), -1)
        lengths, weights = np.reshape(
            [(of_part.length, of_part.weight) for of_part in vectors], (2, -1, 1, 2)
        ).transpose(3, 0, 1, 2)
        inverse = 1 / np.sqrt(np.where(information > 0, information, np.nan))
        reach = np.array(
            [np.ones_like(wholes[MEAN]), list(map(MixedNull.reach, nulls, wholes[MEAN]))]
        )
        gains = None
        if prior is not None:
            gradients, curvatures = products * weights * reach, wholes * weights * reach**2
            gains = np.empty(products.shape)
            for part in PARTS:
                arrays = (
                    gradients[part],
                    curvatures[part],
                    *prior(part, responses, piece.terms.spread),
                )
                gains[part].flat = quadratic_updates(*(array.ravel() for array in arrays))[0]
        bounded = np.flatnonzero([not null.working.is_normal for null in nulls])
        scores = np.reshape([nulls[at].unbounded for at in bounded], (-1, columns.shape[1]))
        by_squares = bounded, scores @ columns.T * inverse[MEAN, bounded]
        correlations = products * inverse * reciprocal(lengths)
        return PassReading(correlations, lambda: inverse * lengths / reach, gains, by_squares)
