"""NumPy arrays, in memory or mapped from a file."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from varcore._dense import DenseMatrix
from varsel._design.base import Block, LocalDesign
from varsel._design.mapped import for_sending
from varsel._inputs.schema import Schema
from varsel._types import Floats, Indices

_CONVERTED_ELEMENTS = 2**17


class DenseDesign(LocalDesign):
    """An array that the kernels read in place."""

    def __init__(self, array: NDArray[Any], schema: Schema) -> None:
        self.array, self.schema, self.n_rows = array, schema, len(array)

    def block(self, start: int, stop: int) -> Block:
        return DenseMatrix(self.array[:, start:stop])

    @cached_property
    def _sent(self) -> tuple[NDArray[Any], bool]:
        """Always the same view, since joblib copies each array object once."""
        return for_sending(self.array)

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
        return max(_CONVERTED_ELEMENTS // max(self.n_rows, 1), 8)

    def gather(self, columns: Indices) -> Floats:
        return np.array(self.array[:, columns].T, dtype=np.float64, order="C")


def dense_design(array: NDArray[Any], schema: Schema) -> DenseDesign:
    if array.dtype == np.bool_:
        array = array.view(np.uint8)
    return (DenseDesign if DenseMatrix.accepts(array) else ConvertedDesign)(array, schema)


def _received(array: NDArray[Any], is_transposed: bool, schema: Schema) -> DenseDesign:
    """An array may arrive in another process with another layout or alignment."""
    return dense_design(array.T if is_transposed else array, schema)
