"""V behind one interface, whatever form its components take."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from math import exp, log, sqrt
from typing import Any, cast

import numpy as np

from varsel._covariance.components import (
    Clusters,
    Component,
    Diagonal,
    LowRank,
    Matrix,
    SparseMatrix,
    Submatrix,
)
from varsel._covariance.whitening import (
    Base,
    BlockDiagonal,
    Blocked,
    Downdated,
    Families,
    Span,
    Spectral,
    Triangular,
    Updated,
    Whitener,
)
from varsel._types import Floats

_DIFFERENCE_STEP = 1e-5


class CovarianceFamily:
    """Every V that some components can make. It gives each the cheapest factorisation that fits.

    With `is_reused`, a lone matrix is decomposed once, which pays when many responses use it.
    """

    def __init__(self, components: Sequence[Component] = (), is_reused: bool = False) -> None:
        self.components, self._is_reused = components, is_reused
        clusters = [c for c in components if isinstance(c, Clusters)]
        sparse = next((c for c in components if isinstance(c, SparseMatrix)), None)
        self._finest = max(clusters, key=lambda c: c.rank, default=None)
        self._families = None if sparse is None else Families(sparse, clusters)
        self._in_base = [
            c
            for c in components
            if c in (self._families.values if self._families else [self._finest])
        ]
        self._is_other = np.array([c not in self._in_base for c in components], dtype=np.bool_)
        others = [c for c in components if c not in self._in_base]
        self._is_dense = bool(others) and sum(c.rank for c in others) >= others[0].n_rows
        self._low_rank = [
            c.as_low_rank()
            for c in others
            if isinstance(c, Clusters | LowRank) and not self._is_dense
        ]
        self._span: tuple[Floats, Span] | None = None

    @cached_property
    def _matrices(self) -> list[Floats]:
        return [component.dense() for component in self.components]

    def reused(self) -> "CovarianceFamily":
        """A copy of the family that expects many more fits."""
        result = copy(self)
        result._is_reused = True
        return result

    def at(self, variances: Floats, precision: Floats) -> "Covariance":
        """V for a variance of each component, and a precision of each row."""
        if not self.components:
            return Covariance(self, variances, precision, 1.0, Blocked(None, 0, precision))
        scale = exp(-float(np.log(precision).mean()))
        whitener = self._whitener(variances / scale, precision * scale)
        return Covariance(self, variances, precision, scale, whitener)

    def spectral_matrix(self, precision: Floats) -> Matrix | Submatrix | None:
        """The matrix whose eigenvectors serve every V with this precision, if there is one."""
        is_level = np.ptp(precision) < 1e-9 * precision[0]
        if self._is_reused and is_level and len(self.components) == 1:
            (component,) = self.components
            return component if isinstance(component, Matrix | Submatrix) else None
        return None

    def _flattened(self, variances: Floats, precision: Floats) -> tuple[Floats, Floats]:
        """The variances of the base, and the precision with the flat parts in the noise."""
        pairs = zip(variances, self.components, strict=True)
        flat = sum(size * K.flat for size, K in pairs if isinstance(K, LowRank))
        return variances[~self._is_other], 1 / (1 / precision + flat)

    def _base(self, variances: Floats, precision: Floats) -> Base:
        if (families := self._families) is None:
            return Blocked(self._finest, float(variances.sum()), precision)
        shared = variances @ [families.values[component] for component in self._in_base]
        return BlockDiagonal(families.blocks, shared, precision)

    def without_low_rank(self, variances: Floats, precision: Floats) -> Base:
        return self._base(*self._flattened(variances, precision))

    def _whitener(self, ratios: Floats, precision: Floats) -> Whitener:
        if isinstance(matrix := self.spectral_matrix(precision), Submatrix):
            return Downdated(matrix, ratios[0], precision[0])
        if matrix is not None:
            return Spectral(matrix, ratios[0], precision[0])
        if self._is_dense:
            return Triangular(self._matrices, ratios, precision)
        base_ratios, precision = self._flattened(ratios, precision)
        base = self._base(base_ratios, precision)
        if not self._low_rank:
            return base
        # The span is costly, and serves every base that is a multiple of its own.
        size = precision[0]
        key = np.append(precision / size, base_ratios * size)
        if self._span is None or not np.allclose(self._span[0], key, 1e-12, 0):
            self._span = key, Span(self._base(base_ratios * size, precision / size), self._low_rank)
        return Updated(base, self._span[1], ratios[self._is_other] * size)


INDEPENDENT = CovarianceFamily()
"""The family of rows that share nothing."""


class RotatedFamily(CovarianceFamily):
    """The family of a `spectral_matrix`, along its eigenvectors. There V is diagonal."""

    def __init__(self, eigenvalues: Floats) -> None:
        super().__init__()
        self._values = eigenvalues
        self.components = cast("Any", [Diagonal(self._values)])

    def _whitener(self, ratios: Floats, precision: Floats) -> Whitener:
        return Blocked(None, 0, 1 / (ratios[0] * self._values + 1 / precision))


@dataclass(frozen=True, eq=False)
class Covariance:
    """One factorised V. W stands for a matrix with W'W = V⁻¹."""

    family: CovarianceFamily
    variances: Floats
    precision: Floats
    _scale: float
    """The typical variance of the noise."""
    _whitener: Whitener
    """The whitener of V over `_scale`."""

    def whiten(self, vectors: Floats) -> Floats:
        """W times each vector."""
        return self._whitener.whiten(vectors) / sqrt(self._scale)

    def whiten_transposed(self, vectors: Floats) -> Floats:
        """W' times each vector."""
        return self._whitener.whiten_transposed(vectors) / sqrt(self._scale)

    def solve(self, vectors: Floats) -> Floats:
        """V⁻¹ times each vector."""
        return self.whiten_transposed(self.whiten(vectors))

    @property
    def approximation(self) -> LowRank | None:
        """The last component, if it only approximates a background."""
        last = self.family.components[-1] if self.family.components else None
        return last if isinstance(last, LowRank) and last.remainder is not None else None

    @cached_property
    def _flat_part(self) -> Base:
        return self.family.without_low_rank(self.variances, self.precision)

    @cached_property
    def flat_variance(self) -> float:
        """The variance of level noise which would weigh a random vector as V does, outside the few
        directions of its low-rank components."""
        return 1 / float(self._flat_part.inverse_diagonal().mean())

    def _level_noise(self, background: LowRank) -> float:
        """`flat_variance`, less the share of an approximate background. Where its remainder is
        unrelated to the labels and the noise, it sees them as level noise of this variance."""
        level = self.flat_variance - self.variances[-1] * background.flat
        return float(max(level, 1e-9 * self.flat_variance))

    def for_columns(self) -> "Covariance":
        """This V, or where a background is approximated, one that suits its columns better."""
        if (background := self.approximation) is None:
            return self
        ratio = self.variances[-1] / self._level_noise(background)
        components = [*self.family.components[:-1], background.as_columns_see_it(ratio)]
        return CovarianceFamily(components).at(self.variances, self.precision)

    @property
    def n_values(self) -> int:
        """About how many numbers its factorisation holds, beyond those of its components."""
        return self._whitener.n_values

    @cached_property
    def inverse_diagonal(self) -> Floats:
        """The diagonal of V⁻¹, which is the derivative of `log_det` by each row's variance."""
        result = self._whitener.inverse_diagonal() / self._scale
        if (background := self.approximation) is None:
            return result
        level = self._level_noise(background)
        shares = self._flat_part.squared_inverse_diagonal() * self.flat_variance**2 / len(result)
        result = result - background.neglected(self.variances[-1] / level)[1] / level * shares
        return np.minimum(result, self.precision)

    @property
    def log_det(self) -> float:
        result = self._whitener.log_det + len(self.precision) * log(self._scale)
        if (background := self.approximation) is None:
            return result
        return result + background.neglected(self.variances[-1] / self._level_noise(background))[0]

    def log_det_slopes(self) -> Floats:
        """The derivative of `log_det` by the log of each variance: variance·tr(V⁻¹K).

        With tr(V⁻¹D⁻¹) they add up to the number of rows, which gives the last without another
        factorisation.
        """
        slopes = np.zeros(len(self.variances))
        for index, direction in enumerate(np.eye(len(slopes))[:-1]):
            moved = self.variances * np.exp(_DIFFERENCE_STEP * direction)
            rise = self.family.at(moved, self.precision).log_det - self.log_det
            slopes[index] = rise / _DIFFERENCE_STEP
        slopes[-1:] = np.sum(1 - self.inverse_diagonal / self.precision) - slopes.sum()
        return slopes


def whitened_squares(
    covariances: Sequence[Covariance],
    vectors: Floats,
    rotate: Callable[[Matrix], Floats] | None = None,
) -> Floats:
    """v'V⁻¹v, in one row for each V. Those that have the same eigenvectors share one rotation.

    `rotate` gives the vectors along the eigenvectors of a matrix, which may have more rows.
    """
    result = np.empty((len(covariances), len(vectors)))
    spectral: dict[Matrix, dict[int, Floats]] = defaultdict(dict)
    for index, V in enumerate(covariances):
        if isinstance(whitener := V._whitener, Spectral):
            spectral[whitener.matrix][index] = whitener.scales**2
        elif isinstance(whitener, Downdated) and rotate is not None:
            result[index] = whitener.rotated_squares(rotate(whitener.matrix.whole))
        elif isinstance(whitener, Updated | Base):
            result[index] = whitener.squares(vectors)
        else:
            result[index] = np.einsum("ij,ij->i", whitened := whitener.whiten(vectors), whitened)
    for matrix, scales in spectral.items():
        rotated = vectors @ matrix.spectrum[1] if rotate is None else rotate(matrix)
        result[list(scales)] = np.array([*scales.values()]) @ (rotated**2).T
    return result / np.array([[V._scale] for V in covariances])
