"""Some rows or columns of matrices that are not arrays."""

from typing import Any

import numpy as np

from varcore._dense import DenseMatrix
from varsel._design.base import Block, Design, LocalDesign
from varsel._errors import InputError
from varsel._types import Floats, Indices


def _positions(index: Any, count: int, axis: str) -> Indices | None:
    """None stands for all, in order."""
    if index is Ellipsis or (isinstance(index, slice) and index == slice(None)):
        return None
    try:
        positions = np.arange(count)[index]
    except IndexError:
        positions = None
    if positions is None or positions.ndim != 1:
        raise InputError(
            "The index does not pick among the {count} {axis}s.",
            "Give a slice, a mask or a list of positions.",
            argument="key",
            count=count,
            axis=axis,
        )
    return None if np.array_equal(positions, np.arange(count)) else positions


def split_key(key: Any, shape: tuple[int, int]) -> tuple[Indices | None, Indices | None]:
    """The rows and columns of ``matrix[key]``, each None if it takes them all."""
    rows, columns = key if isinstance(key, tuple) and len(key) == 2 else (key, ...)
    columns = _positions(columns, shape[1], "column")
    if columns is not None and (np.diff(columns) <= 0).any():
        raise InputError(
            "A view keeps the order of its columns.",
            "Give their positions in rising order, each once.",
            argument="key",
        )
    return _positions(rows, shape[0], "row"), columns


class RowSubset(LocalDesign):
    """Some rows of a design, for prediction. To fit only some rows, weights are far quicker."""

    def __init__(self, design: Design, rows: Indices) -> None:
        self.design, self.rows, self.schema, self.n_rows = design, rows, design.schema, len(rows)

    def block(self, start: int, stop: int) -> Block:
        return DenseMatrix(self.gather(np.arange(start, stop)).T)

    def gather(self, columns: Indices) -> Floats:
        return self.design.gather(columns).take(self.rows, axis=1)
