"""Adjusting columns for the given ones, exactly as least squares does.

Vectors over the rows are padded for the kernels. A row that does not count holds zeros.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from varcore._blocks import standardise
from varcore._dense import DenseMatrix
from varcore._fits import PADDING
from varsel._design.moments import summarise
from varsel._posterior.regression import RANK_TOLERANCE
from varsel._terms.basis import DEPENDENT
from varsel._types import Floats

# Vectors are made orthonormal through their Gram matrix if its eigenvalues lie within this ratio.
_WELL_CONDITIONED = 1e-5


def padded(values: Floats) -> Floats:
    """A copy with zeros at the end of the last axis, up to a length that the kernels take."""
    n_rows = values.shape[-1]
    result = np.zeros((*values.shape[:-1], n_rows + -n_rows % PADDING))
    result[..., :n_rows] = values
    return result


def by_rows(counts: Iterable[Floats]) -> list[list[int]]:
    """The positions of the responses that have the same counts, for each such set."""
    sets = defaultdict(list)
    for position, of_response in enumerate(counts):
        sets[of_response.tobytes()].append(position)
    return list(sets.values())


def reciprocal(values: Floats) -> Floats:
    """1 / values where they are positive, and 0 elsewhere."""
    return np.divide(1, values, np.zeros(values.shape), where=values > 0)


def inner(first: Floats, second: Floats) -> Floats:
    """The inner products along the last axis."""
    return (first[..., None, :] @ second[..., None])[..., 0, 0]


def combined(coefficients: Floats, vectors: Floats) -> Floats:
    """The sum of each of m sets of vectors (m, q, n), times coefficients of shape (m, q)."""
    return np.einsum("mq,mqn->mn", coefficients, vectors)


def rank_of(transform: Floats) -> Floats:
    """How many columns of each set add something, from the `transform` of their `Directions`."""
    return (transform.diagonal(0, 1, 2) > 0).sum(axis=1, dtype=np.float64)


class Standardised(NamedTuple):
    columns: Floats
    """Of shape (n_columns, padded rows). A missing value is 0, and so is a constant column."""
    mean: Floats
    spread: Floats

    @classmethod
    def of(cls, values: Floats, counts: Floats) -> "Standardised":
        """From gathered values, of shape (n_columns, n_rows), and the padded counts."""
        used = counts[: values.shape[1]]
        mean, spread, *_ = summarise(DenseMatrix(values.T), values, used)
        columns = np.zeros((len(values), len(counts)))
        standardise(values, mean, reciprocal(spread), columns)
        columns[:, np.flatnonzero(used == 0)] = 0
        return cls(columns, mean, spread)


class Directions(NamedTuple):
    """For each of m sets of q columns, an orthonormal basis of what is left of them."""

    vectors: Floats
    """Of shape (m, q, n). One is zero if its column adds nothing to the earlier ones."""
    transform: Floats
    """Of shape (m, q, q). It turns coefficients of the vectors into those of the columns."""

    @classmethod
    def of(cls, columns: Floats, counts: Floats, squares: Floats | None = None) -> "Directions":
        """By the method of Gram and Schmidt, in place. `counts` has the shape (n,) or (m, 1, n).
        `squares` are the sums of squares that have been taken out of the columns before."""
        size = columns.shape[1]
        lost = np.zeros(columns.shape[:2]) if squares is None else squares.copy()
        transform = np.zeros((len(columns), size, size))
        for j in range(size):
            column, transform[:, j, j] = columns[:, j : j + 1], 1
            if j:
                overlaps = inner(columns[:, :j], column * counts)[:, None]
                column -= overlaps * columns[:, :1] if j == 1 else overlaps @ columns[:, :j]
                lost[:, j] += inner(overlaps, overlaps)[:, 0]
                transform[:, :, j] -= inner(transform[:, :, :j], overlaps)
            left = inner(column * counts, column)
            factor = np.sqrt(reciprocal(left * (left > RANK_TOLERANCE**2 * lost[:, j : j + 1])))
            column *= factor[..., None]
            transform[:, :, j] *= factor
        return cls(columns, transform)

    @property
    def rank(self) -> Floats:
        return rank_of(self.transform)

    def take(self, sets: np.ndarray) -> "Directions":
        return Directions(self.vectors[sets], self.transform[sets])

    def combination(self, coefficients: Floats) -> Floats:
        """Each set's sum of its vectors, times coefficients of shape (m, q)."""
        return combined(coefficients, self.vectors)


def _gram_transform(vectors: Floats, counts: Floats) -> Floats | None:
    """The lower triangular matrix that makes the vectors orthonormal, if it does so accurately."""
    gram = (vectors * counts) @ vectors.T
    sizes = np.linalg.eigvalsh(gram)
    if sizes[0] <= _WELL_CONDITIONED * sizes[-1]:
        return None
    return np.tril(np.linalg.inv(np.linalg.cholesky(gram)))


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The given columns of one part, on some rows.

    Each row is multiplied by `root`, the square root of its known precision. `basis`, of shape
    (rank, n), is then orthonormal under the `counts`. Its first vector is the intercept's.
    """

    counts: Floats
    root: Floats
    basis: Floats
    parent: "tuple[Adjustment, Floats] | None" = None
    """The adjustment on more rows that this one comes from, and the matrix that turns its basis
    into this one."""

    @classmethod
    def of(cls, columns: Floats, counts: Floats, root: Floats) -> "Adjustment":
        """The adjustment for an intercept and standardised `columns`, however collinear they
        are."""
        root = root * (counts > 0)
        vectors = np.vstack([root, columns * root])
        vectors *= np.sqrt(reciprocal(vectors**2 @ counts))[:, None]
        if (transform := _gram_transform(vectors, counts)) is not None:
            return cls(counts, root, transform @ vectors)
        first, rest, weights = vectors[:1], vectors[1:], np.sqrt(counts)
        rest = rest - (rest * counts) @ first.T @ first
        _, sizes, axes = np.linalg.svd(rest * weights, full_matrices=False)
        basis = np.vstack([first, axes[sizes > DEPENDENT] * reciprocal(weights)])
        transform = _gram_transform(basis, counts)  # a short axis has some of the intercept left
        return cls(counts, root, basis if transform is None else transform @ basis)

    def on_fewer_rows(self, counts: Floats) -> "Adjustment | None":
        """The adjustment under counts that leave out more rows. It is None if the columns are
        nearly dependent on the rows that remain, and must be taken afresh."""
        if (transform := _gram_transform(self.basis, counts)) is None:
            return None
        is_used = counts > 0
        basis = transform @ self.basis * is_used
        return Adjustment(counts, self.root * is_used, basis, (self, transform))

    @cached_property
    def dof(self) -> float:
        return max(float(self.counts.sum()) - len(self.basis), 0.0)

    @cached_property
    def leverage(self) -> Floats:
        """The leverage of one observation in each row, of shape (n,)."""
        return inner(self.basis.T, self.basis.T)

    @cached_property
    def duals(self) -> Floats:
        """The vectors whose products with another are its coordinates in the basis."""
        return self.basis * self.counts

    @property
    def vectors(self) -> tuple[Floats, Floats]:
        """What a pass multiplies a column by: weights (1, n) for its squares, and a basis (rank, n)
        for its values."""
        return (self.counts * self.root**2)[None], self.duals * self.root

    def residuals(self, vectors: Floats) -> Floats:
        """What the basis leaves of vectors that have been multiplied by `root`."""
        rows = vectors.reshape(-1, len(self.counts))
        return (rows - rows @ self.duals.T @ self.basis).reshape(vectors.shape)

    def enter(self, columns: Floats) -> Directions:
        """What sets of columns, of shape (m, q, n), add to the basis."""
        rows = (columns * self.root).reshape(-1, len(self.counts))
        coordinates = rows @ self.duals.T
        rows -= coordinates @ self.basis
        explained = inner(coordinates, coordinates).reshape(columns.shape[:2])
        return Directions.of(rows.reshape(columns.shape), self.counts, explained)
