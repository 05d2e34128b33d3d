"""Maps W with W'W = V⁻¹, one for each form of V = Σ ratio·K + D⁻¹."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from varsel._covariance.components import Clusters, LowRank, Matrix, times
from varsel._design.threads import scipy_linalg
from varsel._types import Floats

_ROUNDING = 1e-13


class Whitener(Protocol):
    log_det: float
    """The log determinant of V."""
    n_values: int
    """The size of the matrices that are its own."""

    def whiten(self, vectors: Floats) -> Floats:
        """W times each vector."""

    def whiten_transposed(self, whitened: Floats) -> Floats:
        """W' times each vector, which after `whiten` makes V⁻¹."""

    def inverse_diagonal(self) -> Floats: ...


class Triangular:
    """By the Cholesky factor of V itself."""

    def __init__(self, matrices: Sequence[Floats], ratios: Floats, precision: Floats) -> None:
        jitter, failed = 0.0, True
        while failed:  # a covariance that was rounded for a file can be slightly indefinite
            V = ratios[0] * matrices[0]
            for ratio, matrix in zip(ratios[1:], matrices[1:], strict=True):
                V += ratio * matrix
            V.flat[:: len(V) + 1] += 1 / precision + jitter
            jitter = max(10 * jitter, _ROUNDING * V.trace())
            self._lower, failed = scipy_linalg().lapack.dpotrf(V.T, lower=1, overwrite_a=1)
        self.n_values = self._lower.size
        self.log_det = 2 * float(np.log(self._lower.diagonal()).sum())

    def whiten(self, vectors: Floats) -> Floats:
        return (
            scipy_linalg()
            .solve_triangular(self._lower, vectors.T, lower=True, check_finite=False)
            .T
        )

    def whiten_transposed(self, whitened: Floats) -> Floats:
        return (
            scipy_linalg()
            .solve_triangular(self._lower, whitened.T, "T", lower=True, check_finite=False)
            .T
        )

    def inverse_diagonal(self) -> Floats:
        inverse = scipy_linalg().lapack.dtrtri(self._lower, lower=1)[0]
        return np.einsum("ij,ij->j", inverse, inverse)


class Spectral:
    """By the eigenvectors of one K, which serve every ratio as long as D is constant."""

    def __init__(self, matrix: Matrix, ratio: float, precision: float) -> None:
        values, self._vectors = matrix.spectrum
        self.matrix, self.n_values = matrix, 0
        self.scales = (ratio * values + 1 / precision) ** -0.5
        self.log_det = -2 * float(np.log(self.scales).sum())

    def whiten(self, vectors: Floats) -> Floats:
        return times(vectors, self._vectors) * self.scales

    def whiten_transposed(self, whitened: Floats) -> Floats:
        return times(whitened * self.scales, self._vectors.T)

    def inverse_diagonal(self) -> Floats:
        return self.matrix.squared_vectors @ self.scales**2


class Blocked:
    """For one set of clusters, or none. Within a cluster D^½·V·D^½ is I + ratio·w·w' with w = √D,
    whose inverse root shrinks the direction w by 1/√(1 + ratio·w'w)."""

    def __init__(self, clusters: Clusters | None, ratio: float, precision: Floats) -> None:
        self._clusters, self._root, self.n_values = clusters, np.sqrt(precision), 0
        self._inverse_diagonal, self.log_det = precision, -float(np.log(precision).sum())
        if clusters is not None:
            total = clusters.sums(precision)
            self._shrink = (1 - (1 + ratio * total) ** -0.5) / total
            self.log_det += float(np.log1p(ratio * total).sum())
            self._shared = shared = (ratio / (1 + ratio * total))[clusters.codes]
            self._inverse_diagonal = precision * (1 - precision * shared)

    def squared_inverse_diagonal(self) -> Floats:
        """The diagonal of V⁻²."""
        squares = self._root**4
        if self._clusters is None:
            return squares
        others = self._clusters.apply(squares) - squares
        return self._inverse_diagonal**2 + squares * self._shared**2 * others

    def _shrunk(self, vectors: Floats) -> Floats:
        if self._clusters is None:
            return vectors
        along = self._clusters.sums(vectors * self._root) * self._shrink
        return vectors - along[..., self._clusters.codes] * self._root

    def whiten(self, vectors: Floats) -> Floats:
        return self._shrunk(vectors * self._root)

    def whiten_transposed(self, whitened: Floats) -> Floats:
        return self._shrunk(whitened) * self._root

    def squares(self, vectors: Floats) -> Floats:
        if self._clusters is None and not np.ptp(self._root):
            return np.einsum("ij,ij->i", vectors, vectors) * self._root[0] ** 2
        return np.einsum("ij,ij->i", whitened := self.whiten(vectors), whitened)

    def inverse_diagonal(self, axes: Floats | None = None, sizes: Any = None) -> Floats:
        """With `axes`, that of W'·(I + axes'·diag(sizes)·axes)·W."""
        if axes is None:
            return self._inverse_diagonal
        axes = self._shrunk(axes)
        return self._inverse_diagonal + np.einsum("j,ji,ji->i", sizes, axes, axes) * self._root**2


class Span:
    """Low-rank components as a `Blocked` base sees them: axes' · (Σ ratio·core) · axes."""

    def __init__(self, base: Blocked, parts: Sequence[LowRank]) -> None:
        whitened = base.whiten(np.vstack([part.factor for part in parts]))
        squares, rotation = np.linalg.eigh(whitened @ whitened.T)
        kept = squares > _ROUNDING * squares[-1]
        sizes, rotation = np.sqrt(squares[kept]), rotation[:, kept]
        loadings = np.split(rotation * sizes, np.cumsum([part.rank for part in parts[:-1]]))
        self._cores = [
            (loading.T * part.values) @ loading
            for loading, part in zip(loadings, parts, strict=True)
        ]
        mixes, self._values = (rotation / sizes).T, None
        if len(parts) == 1:  # then the same axes serve every ratio
            self._values, turn = np.linalg.eigh(self._cores[0])
            mixes = turn.T @ mixes
        self._axes = mixes @ whitened

    def spectrum(self, ratios: Floats) -> tuple[Floats, Floats]:
        """The eigenvalues, and the eigenvectors as rows."""
        if self._values is not None:
            return ratios[0] * self._values, self._axes
        values, turn = np.linalg.eigh(np.tensordot(ratios, self._cores, 1))
        return values, turn.T @ self._axes


class Updated:
    """A `Blocked` base, corrected along the few directions of low-rank components."""

    def __init__(self, base: Blocked, span: Span, ratios: Floats) -> None:
        values, self._axes = span.spectrum(ratios)
        self._base, self.n_values = base, self._axes.size
        self._variances = np.maximum(1 + values, _ROUNDING)
        self.log_det = self._base.log_det + float(np.log(self._variances).sum())

    def _corrected(self, vectors: Floats) -> Floats:
        along = times(vectors, self._axes.T) * (self._variances**-0.5 - 1)
        return vectors + times(along, self._axes)

    def whiten(self, vectors: Floats) -> Floats:
        return self._corrected(self._base.whiten(vectors))

    def whiten_transposed(self, whitened: Floats) -> Floats:
        return self._base.whiten_transposed(self._corrected(whitened))

    @cached_property
    def _directions(self) -> Floats:
        return self._base.whiten_transposed(self._axes)

    def squares(self, vectors: Floats) -> Floats:
        """v'V⁻¹v for each vector, at a fraction of the cost of `whiten`."""
        along = (self._directions @ vectors.T) ** 2
        return self._base.squares(vectors) + (1 / self._variances - 1) @ along

    def inverse_diagonal(self) -> Floats:
        return self._base.inverse_diagonal(self._axes, 1 / self._variances - 1)
