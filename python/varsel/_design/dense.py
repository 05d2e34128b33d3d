"""NumPy arrays, in memory or mapped from a file."""

import mmap
import os
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from varcore._dense import DenseMatrix
from varsel._design.base import (
    COPIED_ELEMENTS,
    PIECE_ELEMENTS,
    Block,
    Design,
    LocalDesign,
    columns_within,
)
from varsel._inputs.schema import Schema
from varsel._types import Floats, Indices


class DenseDesign(LocalDesign):
    """An array that the kernels read in place."""

    def __init__(self, array: NDArray[Any], schema: Schema) -> None:
        self.array, self.schema, self.n_rows = array, schema, len(array)

    def block(self, start: int, stop: int) -> Block:
        return DenseMatrix(self.array[:, start:stop])

    def take(self, terms: Indices, schema: Schema) -> Design | None:
        if terms[-1] - terms[0] < len(terms):
            return dense_design(self.array[:, terms[0] : terms[-1] + 1], schema)
        is_small = self.n_rows * len(terms) <= COPIED_ELEMENTS
        return dense_design(self.array[:, terms], schema) if is_small else None

    @cached_property
    def _sent(self) -> tuple[NDArray[Any], bool]:
        """Always the same view, since joblib copies each array object once."""
        return _for_sending(self.array)

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (*self._sent, self.schema)

    def block_width(self) -> int:
        width = super().block_width() * (4 if self.array.itemsize == 1 else 1)
        if self.array.strides[0] == self.array.itemsize:
            return width
        # The processor prefetches within a page, so each row of a block should fill some.
        return max(width, min(16384 // self.array.itemsize, 4096))


class ConvertedDesign(DenseDesign):
    """An array of another type or with gaps in both directions, converted a block at a time."""

    def block(self, start: int, stop: int) -> Block:
        return DenseMatrix(np.array(self.array[:, start:stop], dtype=np.float64))

    def block_width(self) -> int:
        return columns_within(PIECE_ELEMENTS, self.n_rows)

    def gather(self, columns: Indices) -> Floats:
        return np.array(self.array[:, columns].T, dtype=np.float64, order="C")


def dense_design(array: NDArray[Any], schema: Schema) -> DenseDesign:
    if array.dtype == np.bool_:
        array = array.view(np.uint8)
    return (DenseDesign if DenseMatrix.accepts(array) else ConvertedDesign)(array, schema)


def _received(array: NDArray[Any], is_transposed: bool, schema: Schema) -> DenseDesign:
    """An array may arrive in another process with another layout or alignment."""
    return dense_design(array.T if is_transposed else array, schema)


def _backing_map(array: Any) -> np.memmap | None:
    while (base := getattr(array, "base", None)) is not None:
        if isinstance(base, mmap.mmap):
            return array if isinstance(array, np.memmap) else None
        array = base
    return None


def _for_sending(array: NDArray[Any]) -> tuple[NDArray[Any], bool]:
    """A view that arrives intact through joblib, and whether the receiver must transpose it.

    joblib sends a view of a memory map as a reference to its file. Its workers read a contiguous
    view in the order of the map, transposed or not. They also cannot follow negative strides, or
    see changes that never reached the file.
    """
    backing = _backing_map(array)
    if backing is None:
        return array, False
    in_file = backing.mode != "c" and os.path.exists(backing.filename or "")
    if not in_file or any(step < 0 or step % array.itemsize for step in array.strides):
        return np.asarray(array.data), False  # no longer known as a map, so joblib makes a copy
    by_columns = backing.ndim > 1 and backing.flags.f_contiguous
    if array.flags.c_contiguous if by_columns else array.flags.f_contiguous:
        return array.T, True
    return array, False
