"""A sparse symmetric matrix as dense blocks on its diagonal, one for each set of connected rows."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy

from varsel._types import Floats, Indices

Sparse: TypeAlias = Any
"""A `scipy.sparse.csr_array`."""


class Blocks:
    """The layout of the blocks of some `links`, which are not 0 between connected rows.

    The values of all the blocks stand in one flat array. Blocks of one size are adjacent there, so
    that NumPy can factorise them together.
    """

    def __init__(self, links: Sparse) -> None:
        owners = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
        sizes = np.bincount(owners)[owners]
        self._order = order = np.lexsort([owners, sizes])
        self._sizes = sizes = sizes[order].astype(np.int64)
        self.n_rows, self.largest, self.n_values = len(order), int(sizes[-1]), int(sizes.sum())
        is_first = np.diff(owners[order], prepend=-1) != 0
        self._firsts = np.flatnonzero(is_first)[is_first.cumsum() - 1]
        self._starts, self._places = np.empty((2, len(order)), np.intp)
        """Where each row's values start in a flat array, and its position within its block."""
        self._starts[order] = sizes.cumsum() - sizes
        self._places[order] = np.arange(len(order)) - self._firsts

    @cached_property
    def entries(self) -> tuple[Indices, Indices]:
        """The row and the column of each value of a flat array."""
        rows = self._order.repeat(self._sizes)
        within = np.arange(self.n_values) - self._starts[rows]
        return rows, self._order[self._firsts.repeat(self._sizes) + within]

    @property
    def diagonal(self) -> Indices:
        """The position of each row's own value in a flat array."""
        return self._starts + self._places

    def flat(self, matrix: Sparse) -> Floats:
        listed = matrix.tocoo()
        places = self._starts[listed.row] + self._places[listed.col]
        return np.bincount(places, listed.data, self.n_values).astype(np.float64)

    def stacks(self, flat: Floats) -> list[Floats]:
        """Views of shape (n_blocks, size, size), one for each size."""
        sizes, counts = np.unique(self._sizes, return_counts=True)
        pieces = np.split(flat, (sizes * counts).cumsum()[:-1])
        return [piece.reshape(-1, size, size) for piece, size in zip(pieces, sizes, strict=True)]

    @cached_property
    def _template(self) -> Sparse:
        """Holds the position in a flat array of each value, from 1."""
        places = np.arange(1, self.n_values + 1)
        return scipy.sparse.csr_array((places, self.entries), (self.n_rows,) * 2)

    def matrix(self, stacks: Iterable[Floats]) -> Sparse:
        """The reverse of `flat` and `stacks`."""
        flat, template = np.concatenate([stack.ravel() for stack in stacks]), self._template
        values = flat[template.data - 1], template.indices, template.indptr
        return scipy.sparse.csr_array(values, template.shape)

    def eigenvectors(self, matrix: Sparse) -> tuple[Floats, Sparse]:
        """The eigenvalues, and the eigenvectors as columns."""
        values, vectors = zip(*map(np.linalg.eigh, self.stacks(self.flat(matrix))), strict=True)
        in_order = np.empty(self.n_rows)
        in_order[self._order] = np.concatenate([stack.ravel() for stack in values])
        return in_order, self.matrix(vectors)
