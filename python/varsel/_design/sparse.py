"""SciPy's compressed sparse matrices."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from varcore._sparse import row_offsets, sparse_moments, sparse_products
from varsel._design.base import PIECE_ELEMENTS, Block, Design, LocalDesign
from varsel._design.coded import with_codes
from varsel._errors import InputError
from varsel._inputs.arrays import check_stored_matrix
from varsel._inputs.codes import Codes, as_stored, blank
from varsel._inputs.schema import Schema
from varsel._types import Flags, Floats, Indices

_KERNEL_TYPES = tuple(map(np.dtype, (np.float64, np.float32, np.int8, np.uint8)))
# By rows, every block visits every row, and should find at least this many entries there.
_ROW_ENTRIES = 32


def _structure_fault(matrix: Any) -> str | None:
    """What would make a kernel read outside the arrays of a CSR or CSC matrix."""
    n_lines, length = matrix.shape if matrix.format == "csr" else matrix.shape[::-1]
    pointers, indices = matrix.indptr, matrix.indices
    if pointers.dtype.kind != "i" or indices.dtype.kind != "i":
        return "indptr and indices must hold signed integers"
    if pointers.shape != (n_lines + 1,) or pointers[0] != 0 or (np.diff(pointers) < 0).any():
        return f"indptr must have {n_lines + 1} entries that start at 0 and never fall"
    if indices.ndim != 1 or indices.shape != matrix.data.shape or pointers[-1] > len(indices):
        return f"indices and data must both have the {pointers[-1]} entries that indptr promises"
    used = indices[: pointers[-1]]
    if len(used) and not 0 <= used.min() <= used.max() < length:
        return f"its indices run from {used.min()} to {used.max()}, outside 0 to {length - 1}"
    return None


def _readable(array: Any, dtype: Any = None) -> Any:
    return np.require(array, dtype, ["C_CONTIGUOUS", "ALIGNED", "ENSUREARRAY"])


def _canonical(matrix: Any, name: str) -> Any:
    """A valid CSR or CSC matrix with sorted, distinct indices. It shares the user's arrays where
    they are already so, and never writes to them."""
    check_stored_matrix(matrix, name)
    if matrix.format not in ("csr", "csc"):
        # Building it anew checks the indices, which a conversion would trust.
        matrix = matrix.copy().tocsc()
    if fault := _structure_fault(matrix):
        raise InputError(
            "The sparse matrix {argument} is malformed: {fault}.",
            "Build it again.",
            argument=name,
            fault=fault,
        )
    dtype = matrix.dtype if matrix.dtype in _KERNEL_TYPES else np.float64
    index_type = np.result_type(matrix.indices, matrix.indptr, np.int32)
    result = type(matrix)(matrix.shape, dtype=dtype)  # free of the user's cached flags
    result.data = _readable(matrix.data[: matrix.indptr[-1]], dtype)
    result.indices = _readable(matrix.indices[: matrix.indptr[-1]], index_type)
    result.indptr = _readable(matrix.indptr, index_type)
    if not result.has_canonical_format:
        result = result.copy()
        result.data = result.data.astype(np.float64)  # sums of duplicates may outgrow a byte
        result.sum_duplicates()
    return result


class SparseDesign(LocalDesign):
    def __init__(self, matrix: Any, name: str) -> None:
        self.matrix = matrix = _canonical(matrix, name)
        self.n_rows, n_columns = matrix.shape
        self.schema = Schema(n_columns)
        self.by_rows = matrix.format == "csr"
        if self.by_rows:
            self.n_stored = np.zeros(n_columns, np.intp)
            np.add.at(self.n_stored, matrix.indices, 1)
        else:
            self.n_stored = np.diff(matrix.indptr)
        self._offsets: dict[int, Any] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Arrays that came over the network may be misaligned."""
        vars(self).update(state, _offsets={})
        for name in ("data", "indices", "indptr"):
            setattr(self.matrix, name, _readable(getattr(self.matrix, name)))

    def spans(self, start: int, stop: int) -> tuple[Any, Any]:
        """Where each line's entries in columns start:stop begin and end."""
        indices, pointers = self.matrix.indices, self.matrix.indptr
        if not self.by_rows:
            return pointers[start:stop], pointers[start + 1 : stop + 1]
        for column in (start, stop):
            if column not in self._offsets:
                self._offsets[column] = row_offsets(indices, pointers, column)
        return self._offsets[start], self._offsets[stop]

    def block(self, start: int, stop: int) -> Block:
        return _SparseBlock(self, start, stop)

    def take(self, terms: Indices, schema: Schema) -> Design | None:
        result = SparseDesign(self.matrix[:, terms], "X")
        result.schema = schema
        return result

    def block_width(self) -> int:
        entries = max(PIECE_ELEMENTS, _ROW_ENTRIES * self.n_rows * self.by_rows)
        count = max(self.matrix.nnz // entries, 1 + (self.matrix.nnz > PIECE_ELEMENTS))
        return max(-(-self.schema.n_columns // count), 512)


@dataclass(frozen=True)
class _SparseBlock:
    design: SparseDesign
    start: int
    stop: int

    def _arrays(self) -> tuple[Any, Any, Any, Any, bool, int]:
        matrix, spans = self.design.matrix, self.design.spans(self.start, self.stop)
        return matrix.data, matrix.indices, *spans, self.design.by_rows, self.start

    def moments(self, counts: Floats) -> Floats:
        sums = sparse_moments(*self._arrays(), self.stop, counts)
        origin, total = sums[0], counts.sum()
        zeros = total - sums[3] - sums[6]
        zeros[zeros < 1e-11 * total] = 0  # what rounding leaves of a column without zeros
        with np.errstate(all="ignore"):  # infinite values are reported from the sums
            sums[1:3] += zeros * np.array([-origin, origin**2])
        np.minimum(sums[4], 0, out=sums[4], where=zeros > 0)
        np.maximum(sums[5], 0, out=sums[5], where=zeros > 0)
        return sums[:6]

    def _full_columns(self, counted: Flags) -> Flags:
        """Which columns have an entry in every row that counts."""
        n_stored = self.design.n_stored[self.start : self.stop]
        full = n_stored >= np.count_nonzero(counted)
        if (n_stored[full] < len(counted)).any():
            counts = counted.astype(np.float64)
            *_, gaps, _, _, filled = sparse_moments(*self._arrays(), self.stop, counts)
            full = gaps + filled == counts.sum()
        return full

    def products(
        self, centre: Floats, scale: Floats, vectors: Floats, complete: bool, n_squares: int
    ) -> Floats:
        full = self._full_columns(np.asarray(vectors.any(axis=0))).view(np.uint8)
        # The kernel has two vectors for the squares, and at least two more.
        places = [*range(n_squares), *range(2, 2 + len(vectors) - n_squares)]
        padded = np.zeros((max(places[-1] + 1, 4), vectors.shape[1]))
        padded[places] = vectors
        return sparse_products(*self._arrays(), centre, scale, full, padded)[places]

    def gather(self, columns: Indices) -> Floats:
        chosen = self.design.matrix[:, columns + self.start]
        return np.asarray(chosen.toarray(order="F").T, dtype=np.float64)


class _CodedSparseDesign(SparseDesign):
    """Codes other than 0 are among the stored entries, so a decoded block stays sparse."""

    def __init__(self, matrix: Any, name: str, codes: Floats) -> None:
        super().__init__(matrix, name)
        self.codes = codes

    def block(self, start: int, stop: int) -> Block:
        part = self.matrix[:, start:stop]
        data = blank(part.data.astype(np.float64), self.codes)
        decoded = type(part)((data, part.indices, part.indptr), part.shape)
        return SparseDesign(decoded, "X").block(0, stop - start)

    def take(self, terms: Indices, schema: Schema) -> None:
        return None

    def gather(self, columns: Indices) -> Floats:
        return blank(super().block(0, self.schema.n_terms).gather(columns), self.codes)


def sparse_design(matrix: Any, name: str, codes: Codes) -> LocalDesign:
    stored = as_stored(codes, matrix.dtype)
    if len(stored) and stored.all():
        return _CodedSparseDesign(matrix, name, stored)
    return with_codes(SparseDesign(matrix, name), stored)
