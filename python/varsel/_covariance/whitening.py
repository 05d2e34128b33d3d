"""Maps W with W'W = V⁻¹, one for each form of V = Σ ratio·K + D⁻¹."""

from collections.abc import Sequence
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np
import scipy

from varsel._covariance.components import Clusters, LowRank, Matrix, SparseMatrix, Submatrix, times
from varsel._design.threads import scipy_linalg
from varsel._inputs.blocks import Blocks
from varsel._types import Floats

_ROUNDING = 1e-13
# Labels join the blocks of a sparse matrix unless those would then hold more values than this.
_MOST_JOINED = 2**23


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


class Downdated:
    """By the eigenvectors of a larger K. To leave rows out is to give each a coefficient of its
    own, so a whitened vector is what their whitened indicators leave of that of the whole."""

    def __init__(self, matrix: Submatrix, ratio: float, precision: float) -> None:
        self.matrix, self._whole = matrix, Spectral(matrix.whole, ratio * matrix.factor, precision)
        indicators = (matrix.lacking * self._whole.scales).T
        self._reflectors, self._sizes, *_ = scipy_linalg().lapack.dgeqrf(indicators)
        self._n_lacking, self.n_values = len(self._sizes), indicators.size
        self.log_det = self._whole.log_det + 2 * float(
            np.log(abs(self._reflectors.diagonal())).sum()
        )

    def _turned(self, vectors: Floats, how: str) -> Floats:
        """Into ("T") or out of ("N") coordinates of which the first span the indicators."""
        columns = np.atleast_2d(vectors).T
        arguments = "L", how, self._reflectors, self._sizes, columns, 64 * max(columns.shape[1], 1)
        return scipy_linalg().lapack.dormqr(*arguments)[0].T.reshape(vectors.shape)

    def whiten(self, vectors: Floats) -> Floats:
        whitened = self._whole.whiten(self.matrix.embedded(vectors))
        return self._turned(whitened, "T")[..., self._n_lacking :]

    def whiten_transposed(self, whitened: Floats) -> Floats:
        padded = np.concatenate([np.zeros((*whitened.shape[:-1], self._n_lacking)), whitened], -1)
        return self._whole.whiten_transposed(self._turned(padded, "N"))[..., self.matrix.rows]

    @cached_property
    def _basis(self) -> Floats:
        """Orthonormal rows that span the whitened indicators."""
        return self._turned(np.eye(self._n_lacking, self.matrix.whole.n_rows), "N")

    def rotated_squares(self, rotated: Floats) -> Floats:
        """v'V⁻¹v for vectors along the eigenvectors, whatever they had in the lacking rows."""
        along = rotated @ (self._basis * self._whole.scales).T
        return rotated**2 @ self._whole.scales**2 - np.einsum("ij,ij->i", along, along)

    def inverse_diagonal(self) -> Floats:
        lost = (self._whole.whiten_transposed(self._basis) ** 2).sum(axis=0)
        return (self._whole.inverse_diagonal() - lost)[self.matrix.rows]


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

    def inverse_diagonal(self) -> Floats:
        return self._inverse_diagonal


class Families:
    """A sparse matrix, and the sets of labels that leave its blocks small."""

    def __init__(self, matrix: SparseMatrix, labels: Sequence[Clusters]) -> None:
        links = abs(matrix.values)
        self.blocks, joined = Blocks(links), list[Clusters]()
        for clusters in sorted(labels, key=lambda clusters: -clusters.rank):
            firsts = np.unique(clusters.codes, return_index=True)[1][clusters.codes]
            pairs = np.ones(len(firsts)), (np.arange(len(firsts)), firsts)
            wider = links + scipy.sparse.csr_array(pairs, links.shape)
            if (blocks := Blocks(wider)).n_values <= max(_MOST_JOINED, self.blocks.n_values):
                links, self.blocks, joined = wider, blocks, [*joined, clusters]
        rows, columns = self.blocks.entries
        self.values: dict[object, Floats] = {matrix: self.blocks.flat(matrix.values)}
        """The flat blocks of each component."""
        self.values |= {
            clusters: clusters.codes[rows] == clusters.codes[columns] for clusters in joined
        }


class BlockDiagonal:
    """By the inverse Cholesky factor of each family's V."""

    def __init__(self, blocks: Blocks, shared: Floats, precision: Floats) -> None:
        """`shared` has the flat blocks of Σ ratio·K."""
        V = shared.copy()
        V[blocks.diagonal] += 1 / precision + _ROUNDING * blocks.largest * shared[blocks.diagonal]
        inverses = (np.linalg.inv(np.linalg.cholesky(stack)) for stack in blocks.stacks(V))
        self._inverse = blocks.matrix(inverses)
        self.n_values = 2 * blocks.n_values
        self.log_det = -2 * float(np.log(self._inverse.diagonal()).sum())

    def whiten(self, vectors: Floats) -> Floats:
        return (self._inverse @ vectors.T).T

    def whiten_transposed(self, whitened: Floats) -> Floats:
        return (self._inverse.T @ whitened.T).T

    def squares(self, vectors: Floats) -> Floats:
        return np.einsum("ij,ij->i", whitened := self.whiten(vectors), whitened)

    def inverse_diagonal(self) -> Floats:
        return (self._inverse**2).sum(axis=0)

    def squared_inverse_diagonal(self) -> Floats:
        """The diagonal of V⁻²."""
        return ((self._inverse.T @ self._inverse) ** 2).sum(axis=0)


Base: TypeAlias = Blocked | BlockDiagonal
"""The whiteners that low-rank components can be added to."""


class Span:
    """Low-rank components as a base sees them: axes' · (Σ ratio·core) · axes."""

    def __init__(self, base: Base, parts: Sequence[LowRank]) -> None:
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
    """A base, corrected along the few directions of low-rank components."""

    def __init__(self, base: Base, span: Span, ratios: Floats) -> None:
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
        directions = self._base.whiten_transposed(self._axes)
        return self._base.inverse_diagonal() + (1 / self._variances - 1) @ directions**2
