"""The forms in which the K of one random effect can be held."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from varsel._types import Floats, Indices


@dataclass(frozen=True, eq=False)
class Clusters:
    """K is 1 between rows with the same label. A row without one has a cluster of its own."""

    codes: Indices

    @cached_property
    def indicators(self) -> sparse.csr_array:
        """Clusters by rows."""
        return sparse.csr_array((np.ones(self.n_rows), (self.codes, np.arange(self.n_rows))))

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
        return vectors @ self.values

    @cached_property
    def spectrum(self) -> tuple[Floats, Floats]:
        """The eigenvalues, and the eigenvectors as columns."""
        values, vectors = eigh(self.values, driver="evd", check_finite=False)
        return values.clip(0), vectors

    def dense(self) -> Floats:
        return self.values

    def variance(self, shares: Floats) -> float:
        return float(self.values.diagonal() @ shares - shares @ self.values @ shares)


@dataclass(frozen=True, eq=False)
class Quadrature:
    """tr f(K) ≈ weights @ f(nodes). Weights may be negative."""

    nodes: Floats
    weights: Floats


@dataclass(frozen=True, eq=False)
class LowRank:
    """K = factor' · diag(values) · factor + flat · I"""

    factor: Floats
    values: Floats
    flat: float = 0.0
    neglected: Quadrature | None = None
    """Where this form only approximates K: the true spectrum less its own."""

    @property
    def rank(self) -> int:
        return len(self.factor)

    @property
    def n_rows(self) -> int:
        return int(self.factor.shape[1])

    def apply(self, vectors: Floats) -> Floats:
        return (vectors @ self.factor.T * self.values) @ self.factor + self.flat * vectors

    def dense(self) -> Floats:
        return (self.factor.T * self.values) @ self.factor + self.flat * np.eye(self.n_rows)

    def as_low_rank(self) -> "LowRank":
        return self

    def variance(self, shares: Floats) -> float:
        spreads = self.factor**2 @ shares - (self.factor @ shares) ** 2
        return float(self.values @ spreads + self.flat)


Component: TypeAlias = Clusters | Matrix | LowRank
