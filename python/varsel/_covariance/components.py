"""The forms in which the K of one random effect can be held."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy

from varcore._dense import DenseMatrix
from varsel._covariance.kinship import Kinship
from varsel._design.threads import scipy_linalg
from varsel._inputs.blocks import Sparse
from varsel._types import Floats, Indices

# BLAS copies a matrix before it multiplies, which takes longer than the product with so few vectors
# unless the matrix has fewer values than this.
_FEW_VECTORS, _SMALL_MATRIX = 14, 2**15


def times(vectors: Floats, matrix: Floats) -> Floats:
    """``vectors @ matrix``"""
    if vectors.ndim == 1 or len(vectors) > _FEW_VECTORS or matrix.size < _SMALL_MATRIX:
        return vectors @ matrix
    return DenseMatrix(matrix).products(
        None, None, np.ascontiguousarray(vectors, np.float64), True, 0
    )


@dataclass(frozen=True, eq=False)
class Clusters:
    """K is 1 between rows with the same label. A row without one has a cluster of its own."""

    codes: Indices

    @cached_property
    def indicators(self) -> "scipy.sparse.csr_array":
        """Clusters by rows."""
        places = self.codes, np.arange(self.n_rows)
        return scipy.sparse.csr_array((np.ones(self.n_rows), places))

    @property
    def rank(self) -> int:
        return int(self.indicators.shape[0])

    @property
    def n_rows(self) -> int:
        return len(self.codes)

    def apply(self, vectors: Floats) -> Floats:
        """K times each vector."""
        return self.sums(vectors)[..., self.codes]

    def sums(self, vectors: Floats) -> Floats:
        return (self.indicators @ vectors.T).T

    def dense(self) -> Floats:
        return (self.codes[:, None] == self.codes).astype(np.float64)

    def as_low_rank(self) -> "LowRank":
        return LowRank(self.indicators.toarray(), np.ones(self.rank))

    def variance(self, shares: Floats) -> float:
        """The expected variance of the effects over rows that have these shares of the count."""
        return float(1 - (self.sums(shares) ** 2).sum())


@dataclass(frozen=True, eq=False)
class Matrix:
    values: Floats

    @property
    def rank(self) -> int:
        return len(self.values)

    n_rows = rank

    def apply(self, vectors: Floats) -> Floats:
        return times(vectors, self.values)

    @cached_property
    def spectrum(self) -> tuple[Floats, Floats]:
        """The eigenvalues, and the eigenvectors as columns."""
        values, vectors = scipy_linalg().eigh(self.values, driver="evd", check_finite=False)
        return values.clip(0), vectors

    @cached_property
    def squared_vectors(self) -> Floats:
        return self.spectrum[1] ** 2

    def dense(self) -> Floats:
        return self.values

    def variance(self, shares: Floats) -> float:
        return float(self.values.diagonal() @ shares - shares @ self.values @ shares)


@dataclass(frozen=True, eq=False)
class Submatrix:
    """A multiple of a `Matrix` on most of its rows. The eigenvectors of the whole serve it too."""

    whole: Matrix
    rows: Indices
    factor: float = 1.0

    @property
    def rank(self) -> int:
        return len(self.rows)

    n_rows = rank

    @cached_property
    def lacking(self) -> Floats:
        """The indicators of the other rows, along the eigenvectors of the whole."""
        return np.delete(self.whole.spectrum[1], self.rows, axis=0)

    def embedded(self, vectors: Floats) -> Floats:
        """Vectors with 0 in the other rows."""
        result = np.zeros((*vectors.shape[:-1], self.whole.n_rows))
        result[..., self.rows] = vectors
        return result

    def apply(self, vectors: Floats) -> Floats:
        return self.factor * self.whole.apply(self.embedded(vectors))[..., self.rows]

    def dense(self) -> Floats:
        return self.factor * self.whole.values[self.rows].take(self.rows, axis=1)

    def variance(self, shares: Floats) -> float:
        return self.factor * self.whole.variance(self.embedded(shares))


@dataclass(frozen=True, eq=False)
class SparseMatrix:
    """K of rows that fall into many unrelated families."""

    values: Sparse

    @property
    def rank(self) -> int:
        return int(self.values.shape[0])

    n_rows = rank

    def apply(self, vectors: Floats) -> Floats:
        return (self.values @ vectors.T).T

    def dense(self) -> Floats:
        return self.values.toarray()

    def variance(self, shares: Floats) -> float:
        return float((self.values.diagonal() - self.apply(shares)) @ shares)


@dataclass(frozen=True, eq=False)
class Diagonal:
    """A `Matrix`, for vectors that are given along its eigenvectors."""

    values: Floats

    def apply(self, vectors: Floats) -> Floats:
        return vectors * self.values


@dataclass(frozen=True, eq=False)
class Remainder:
    """What is known of a background beyond its approximation."""

    kinship: Kinship
    nodes: Floats
    weights: Floats
    """tr f(K) is about weights @ f(nodes)."""
    spread: float
    """The mean square of the approximation's error, times a vector of length 1."""
    closed: Floats
    """Orthonormal mixes of the approximation's factor, on which it has no error."""
    goal: float
    error: float
    """The relative error that a solve should have, and that which the first one had."""
    n_passes: int = 0
    """The passes that have been spent on extending the approximation."""

    def approximation(self, factor: Floats, values: Floats) -> "LowRank":
        """The approximation that has these eigenvectors and eigenvalues, and is flat elsewhere."""
        rest = max(factor.shape[1] - len(factor), 1)
        flat = max(float(self.weights @ self.nodes - values.sum()) / rest, 0.0)
        return LowRank(factor, values - flat, flat, self)


@dataclass(frozen=True, eq=False)
class LowRank:
    """K = factor' · diag(values) · factor + flat · I"""

    factor: Floats
    values: Floats
    flat: float = 0.0
    remainder: Remainder | None = None
    """Where this form only approximates K."""

    @property
    def rank(self) -> int:
        return len(self.factor)

    @property
    def n_rows(self) -> int:
        return int(self.factor.shape[1])

    def apply(self, vectors: Floats) -> Floats:
        return times(times(vectors, self.factor.T) * self.values, self.factor) + self.flat * vectors

    def dense(self) -> Floats:
        return (self.factor.T * self.values) @ self.factor + self.flat * np.eye(self.n_rows)

    def as_low_rank(self) -> "LowRank":
        return self

    def neglected(self, ratio: float) -> tuple[float, float]:
        """What an approximation leaves out of log|I + ratio·K|, and of its slope in log(ratio)."""
        assert self.remainder is not None
        nodes = np.concatenate([self.remainder.nodes, self.values + self.flat, [self.flat]])
        weights = np.concatenate(
            [self.remainder.weights, -np.ones(self.rank), [self.rank - self.n_rows]]
        )
        sizes = ratio * nodes
        return float(weights @ np.log1p(sizes)), float(weights @ (sizes / (1 + sizes)))

    def as_columns_see_it(self, ratio: float) -> "LowRank":
        """K is made of the columns, so they lie more along its larger eigenvalues than other
        vectors do. Here the flat part is raised until their x'V⁻¹x is right on average, for this
        ratio of K's variance to the noise's."""
        outside, missing = ratio * self.flat * (self.n_rows - self.rank), self.neglected(ratio)[1]
        if not outside > 0:
            return self
        share = 1 / (1 + ratio * self.flat) + missing / outside
        flat = max((1 / max(share, 1e-3) - 1) / ratio, self.flat)
        return LowRank(self.factor, self.values + self.flat - flat, flat)

    def variance(self, shares: Floats) -> float:
        spreads = self.factor**2 @ shares - (self.factor @ shares) ** 2
        return float(self.values @ spreads + self.flat)


Component: TypeAlias = Clusters | Matrix | Submatrix | SparseMatrix | LowRank
