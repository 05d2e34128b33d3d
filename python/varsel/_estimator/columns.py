"""The selected columns of any storage, read into memory for `transform`."""

from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from varsel._design.factory import as_design
from varsel._design.hstack import SideBySide
from varsel._inputs.tables import converted, frame_column, is_frame, take
from varsel._types import Indices, MatrixLike


def read_array(X: MatrixLike, columns: Indices) -> NDArray[Any]:
    """Some columns of a numeric matrix, with NaN where a value is missing. No others are copied."""
    dtype = np.promote_types(getattr(X, "dtype", np.float64), np.float32)
    return as_design(X, "X").gather(columns).T.astype(dtype, copy=False)


def read_frame(X: MatrixLike, columns: Indices, library: str) -> Any:
    """Some columns as a frame of "pandas" or "polars", which scikit-learn will label. Those that
    come from a frame keep their types, and the first pandas frame gives the index."""
    if is_frame(X):
        return converted(take(X, None, columns), library)
    pieces = X.pieces if isinstance(X, SideBySide) else [X]
    found: list[Any] = []
    start = 0
    for piece in pieces:
        in_piece = columns[(start <= columns) & (columns < start + piece.shape[1])] - start
        start += piece.shape[1]
        if is_frame(piece):
            frame = read_frame(piece, in_piece, library)
            found += (frame_column(frame, column) for column in range(len(in_piece)))
        elif len(in_piece):
            found += list(read_array(piece, in_piece).T)
    data = {str(place): column for place, column in enumerate(found)}
    if library == "polars":
        return import_module("polars").DataFrame(data)
    index = next((piece.index for piece in pieces if hasattr(piece, "iloc")), range(X.shape[0]))
    by_position = {name: getattr(column, "array", column) for name, column in data.items()}
    return import_module("pandas").DataFrame(by_position, index=index)
