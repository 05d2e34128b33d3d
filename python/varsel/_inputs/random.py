"""Reading the `random` argument: labels that rows share, or a covariance among them."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf

from varsel._errors import InputError
from varsel._inputs.arrays import as_numbers
from varsel._types import Floats, Indices

# A covariance that went through a text file may be this far from symmetric and semi-definite, as a
# share of its average variance.
_TOLERANCE = 1e-3


class Labels(NamedTuple):
    """One label per row, as positions among the sorted `levels`, with -1 for a missing one."""

    name: str
    levels: tuple[str, ...]
    codes: Indices


def _text(cell: Any) -> str | None:
    """A label, the same whether it was read as 1 or as 1.0."""
    if cell is None or type(cell).__name__ in ("NAType", "NaTType") or cell != cell:
        return None
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def label_texts(values: Any) -> list[str | None]:
    """With None for a missing one."""
    cells = values.to_list() if hasattr(values, "to_list") else np.asarray(values, object).tolist()
    return list(map(_text, cells))


def _labels(name: str, values: Any, n_rows: int) -> Labels:
    if len(texts := label_texts(values)) != n_rows:
        raise InputError(
            "{argument} has {count} labels but {arg:X} has {n_rows} rows.",
            "Give one label per row.",
            argument="random",
            count=len(texts),
            n_rows=n_rows,
        )
    levels = sorted({text for text in texts if text is not None})
    codes = {level: code for code, level in enumerate(levels)}
    return Labels(name, tuple(levels), np.array([codes.get(t, -1) for t in texts], dtype=np.intp))  # type: ignore[arg-type]


def _refuse(problem: str, **values: Any) -> InputError:
    remedy = "Give a label per row, a data frame of labels, or a covariance matrix of the rows."
    return InputError(problem, remedy, argument="random", **values)


def _named_columns(values: Any) -> dict[str, Any] | None:
    """The columns of a data frame or a mapping."""
    if isinstance(values, dict):
        return {str(name): column for name, column in values.items()}
    names = getattr(values, "column_names", None) or getattr(values, "columns", None)
    if names is None:
        return None
    if len(set(names)) < len(names):
        raise _refuse("{argument} has several columns of one name.")
    columns = (values[name] for name in names)
    return {
        str(name): column.to_pylist() if hasattr(column, "to_pylist") else column
        for name, column in zip(names, columns, strict=True)
    }


def read_random(values: Any, n_rows: int, n_fitted: int | None = None) -> list[Labels] | Floats:
    """Sets of labels, or a matrix with a column for each of the `n_fitted` training rows."""
    if isinstance(values, str) or (not hasattr(values, "__len__") and not hasattr(values, "shape")):
        raise _refuse("{argument} takes values, not {given}.", given=repr(values))
    values = values.toarray() if hasattr(values, "toarray") else values
    shape, columns = getattr(values, "shape", None), _named_columns(values)
    wanted = n_rows, n_rows if n_fitted is None else n_fitted
    if columns is not None and shape != wanted:
        return [_labels(name, column, n_rows) for name, column in columns.items()]
    shape = shape or np.asarray(values, dtype=object).shape
    if len(shape) == 1 or (shape[1:] == (1,) and shape != wanted):
        return [_labels("random", values if len(shape) == 1 else np.ravel(values), n_rows)]
    if shape != wanted:
        problem = "{argument} has shape {shape}, but a covariance must have the shape {wanted}."
        raise _refuse(problem, shape=shape, wanted=wanted)
    matrix = np.asarray(as_numbers(values, "random"), dtype=np.float64)
    for row, column in np.argwhere(~np.isfinite(matrix))[:1]:
        raise _refuse("{argument} is not finite at {row}, {column}.", row=row, column=column)
    return matrix


def checked_covariance(matrix: Floats) -> tuple[Floats, float]:
    """A symmetric copy with an average variance of 1, and what it was divided by."""
    size = float(abs(matrix.diagonal()).mean())
    for row, column in np.argwhere(abs(matrix - matrix.T) > _TOLERANCE * size)[:1]:
        raise _refuse("{argument} is not symmetric at {row}, {column}.", row=row, column=column)
    scaled = (matrix + matrix.T) / (2 * size or 1)
    if not size or dpotrf(scaled + _TOLERANCE * np.eye(len(matrix)), overwrite_a=1)[1]:
        raise InputError(
            "{argument} is not positive semi-definite, so it is no covariance.",
            "If it holds distances, convert them. If it is a kinship that was estimated pair by "
            "pair, set its negative eigenvalues to zero.",
            argument="random",
        )
    return scaled, size
