"""The standardised columns that a fit or a search keeps at hand."""

from collections.abc import Iterable

import numpy as np

from varcore._dense import DenseMatrix
from varsel._design.columns import Columns
from varsel._types import Floats

_GATHER_ELEMENTS = 2**22
_SPARE_SLOTS = 32


class Pool:
    """Dense copies of some terms, each in a numbered slot. Slot 0 holds ones, for intercepts."""

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        self.terms = [-1]
        """The term in each slot."""
        self.slots: dict[int, int] = {}
        self._storage = np.ones((1, columns.n_rows))
        self._publish()

    def _publish(self) -> None:
        self.values = self._storage[: len(self.terms)]
        """One row per slot."""
        self._matrix: DenseMatrix | None = None

    def add(self, terms: Iterable[int]) -> None:
        new = sorted(set(terms).difference(self.slots))
        if not new:
            return
        size = len(self.terms)
        if size + len(new) > len(self._storage):
            self._storage = np.empty((size + len(new) + _SPARE_SLOTS, self.columns.n_rows))
            self._storage[:size] = self.values
            self._publish()  # which frees the old storage before more is gathered
        width = max(_GATHER_ELEMENTS // self.columns.design.n_rows, 64)
        for start in range(0, len(new), width):
            piece = self.columns.gather(new[start : start + width])
            self._storage[size + start : size + start + len(piece)] = piece
        self.slots.update(zip(new, range(size, size + len(new)), strict=True))
        self.terms += new
        self._publish()

    def find(self, terms: Iterable[int]) -> list[int]:
        """The slots of the terms, which are gathered if need be."""
        try:
            return [self.slots[term] for term in terms]
        except KeyError:
            self.add(terms)
            return self.find(terms)

    def products(self, vectors: Floats) -> Floats:
        """`Columns.products` for the slots."""
        if self._matrix is None:
            self._matrix = DenseMatrix(self.values.T, centred=True)
        return self._matrix.products(None, None, vectors)
