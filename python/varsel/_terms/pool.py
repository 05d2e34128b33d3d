"""The standardised columns that a fit or a search keeps at hand."""

from collections.abc import Iterable

import numpy as np

from varcore._dense import DenseMatrix
from varcore._rows import padded_zeros
from varsel._terms.matrix import TermMatrix
from varsel._types import Floats, Indices

# A gather may read the whole matrix, so it fetches this many values, or columns, at once.
_GATHER_ELEMENTS, _GATHER_COLUMNS = 2**22, 64
# But no gather, and no room to spare, takes more than this share of a matrix that is not small.
_LARGEST_SHARE, _SMALL_ELEMENTS = 1 / 16, 2**18
_SPARE_SLOTS, _GRAM_ROWS = 32, 512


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
        self.storage = padded_zeros(len(fixed), columns.n_rows)
        """What the row kernels read. A slot's values never change."""
        self.storage[:, : columns.n_rows] = fixed
        self._allowance = max(
            int(columns.schema.n_terms * _LARGEST_SHARE), _SMALL_ELEMENTS // columns.n_given, 1
        )
        self._publish()

    def __len__(self) -> int:
        return len(self.terms)

    def _publish(self) -> None:
        self.values = self.storage[: len(self.terms), : self.columns.n_rows]
        """One row per slot."""

    def add(self, terms: Iterable[int]) -> None:
        new = sorted(set(terms).difference(self.slots))
        if not new:
            return
        size, n_rows = len(self.terms), self.columns.n_rows
        if size + len(new) > len(self.storage):
            self.storage = padded_zeros(
                size + len(new) + min(_SPARE_SLOTS, self._allowance // 2), n_rows
            )
            self.storage[:size, :n_rows] = self.values
            self._publish()  # which frees the old storage before more is gathered
        width = min(max(_GATHER_ELEMENTS // self.columns.n_given, _GATHER_COLUMNS), self._allowance)
        for start in range(0, len(new), width):
            piece = self.matrix.gather(new[start : start + width])
            self.storage[size + start : size + start + len(piece), :n_rows] = piece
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

    def basis_slots(self, part: int) -> list[int]:
        """Those of the basis of a part's kept terms, if it has one."""
        sizes = {index: len(basis.vectors) for index, basis in self.matrix.bases.items()}
        start = 1 + sum(size for index, size in sizes.items() if index < part)
        return list(range(start, start + sizes.get(part, 0)))

    def gram(self, slots: Indices, weights: Floats) -> Floats:
        """``(values[slots] * weights) @ values[slots].T``, for each set along the leading axes."""
        result = np.zeros((*slots.shape, slots.shape[-1]))
        step = max(_SMALL_ELEMENTS // (4 * slots.size), _GRAM_ROWS)
        for start in range(0, len(weights), step):
            some = self.values[slots, start : start + step]
            some *= np.sqrt(weights[start : start + step])
            result += some @ some.swapaxes(-1, -2)
        return result

    def cross(self, slots: Indices, weights: Floats) -> Floats:
        """``(values[slots] * weights) @ values.T``"""
        result, step = (
            np.zeros((len(slots), len(self))),
            max(_SMALL_ELEMENTS // len(slots), _GRAM_ROWS),
        )
        for start in range(0, len(weights), step):
            some = slice(start, start + step)
            result += (self.values[slots, some] * weights[some]) @ self.values[:, some].T
        return result

    def squares(self, weights: Floats) -> Floats:
        """``values**2 @ weights``"""
        return self.products(weights[None], slice(None))[0]

    def products(self, vectors: Floats, rows: slice) -> Floats:
        """`Columns.products` for some rows of the slots."""
        return DenseMatrix(self.values[:, rows].T, centred=True).products(None, None, vectors)
