"""The standardised columns that a fit or a search keeps at hand."""

from collections.abc import Iterable

import numpy as np

from varcore._blocks import crosses, grams
from varcore._dense import DenseMatrix
from varcore._rows import padded_empty
from varsel._terms.matrix import TermMatrix
from varsel._types import Floats, Indices

# A gather may read the whole matrix, so it fetches this many values, or columns, at once.
_GATHER_ELEMENTS, _GATHER_COLUMNS = 2**22, 64
# But no gather, and no room to spare, takes more than this share of a matrix that is not small.
_LARGEST_SHARE, _SMALL_ELEMENTS = 1 / 16, 2**18
_SPARE_SLOTS = 64


class Pool:
    """Dense copies of some terms, each in a numbered slot. The first `n_fixed` slots hold no term:
    they are the intercept's, and those of any bases of kept terms."""

    def __init__(self, matrix: TermMatrix) -> None:
        self.matrix, self.columns = matrix, matrix.stored
        columns = self.columns
        fixed = matrix.fixed_vectors()
        self.n_fixed, self.terms = len(fixed), [-1] * len(fixed)
        """The term in each slot."""
        self.slots: dict[int, int] = {}
        self.storage = padded_empty(len(fixed), columns.n_rows)
        """What the row kernels read. A slot's values never change."""
        self.storage[:, : columns.n_rows] = fixed
        most = max(
            int(columns.schema.n_terms * _LARGEST_SHARE), _SMALL_ELEMENTS // columns.n_given, 1
        )
        self._n_spare = min(_SPARE_SLOTS, most // 2)
        self._width = min(max(_GATHER_ELEMENTS // columns.n_given, _GATHER_COLUMNS), most)
        """The most columns in one gather."""
        self._publish()

    def _publish(self) -> None:
        self.numbers = np.array(self.terms)
        """The `terms` as an array."""
        self.n_slots = self.numbers.size
        self.padded = self.storage[: self.n_slots]
        self.values = self.padded[:, : self.columns.n_rows]
        """One row per slot."""

    def add(self, terms: Iterable[int]) -> None:
        new = sorted(set(terms) - self.slots.keys())
        if not new:
            return
        start, stop, n_rows = self.n_slots, self.n_slots + len(new), self.columns.n_rows
        if stop > self.storage.shape[0]:
            self.storage = padded_empty(stop + self._n_spare, n_rows)
            self.storage[:start] = self.padded
            self._publish()  # which frees the old storage before more is gathered
        for first in range(start, stop, self._width):
            piece = self.matrix.gather(new[first - start :][: self._width])
            self.storage[first : first + piece.shape[0], :n_rows] = piece
        self.slots |= zip(new, range(start, stop), strict=True)
        self.terms = self.terms + new  # a new list, since tables of the slots keep the old one
        self._publish()

    def find(self, terms: Iterable[int]) -> list[int]:
        """The slots of the terms, which are gathered if need be."""
        try:
            return list(map(self.slots.__getitem__, terms))
        except KeyError:
            self.add(terms)
            return self.find(terms)

    def basis_slots(self, part: int) -> list[int]:
        """Those of the basis of a part's kept terms, if it has one."""
        sizes = {index: len(basis.vectors) for index, basis in self.matrix.bases.items()}
        start = 1 + sum(size for index, size in sizes.items() if index < part)
        return list(range(start, start + sizes.get(part, 0)))

    def gram(self, slots: Indices, weights: Floats) -> Floats:
        """``(values[slots] * weights) @ values[slots].T``, for each set along the leading axes."""
        size = slots.shape[-1]
        return grams(self.padded, slots.ravel(), size, weights).reshape(*slots.shape, size)

    def cross(self, rows: Indices, columns: Indices, weights: Floats) -> Floats:
        """``(values[rows] * weights) @ values[columns].T``"""
        return crosses(self.padded, rows, columns, weights)

    def products(self, vectors: Floats) -> Floats:
        """``np.vstack([vectors[0] @ values.T**2, vectors[1:] @ values.T])``"""
        return DenseMatrix(self.values.T, centred=True).products(None, None, vectors, n_squares=1)
