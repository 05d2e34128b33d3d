"""Checks of numeric arrays, the response and the weights."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from varsel._types import Floats, MatrixLike, VectorLike

MIN_ROWS = 3


def _position(index: tuple[int, ...]) -> str:
    axes = ("row", "column")
    return ", ".join(f"{axis} {i}" for axis, i in zip(axes, index, strict=False)) or "its value"


def _from_objects(array: NDArray[Any], name: str) -> Floats:
    result = np.empty(array.shape)
    for index, value in np.ndenumerate(array):
        if value is None or type(value).__name__ == "NAType":
            result[index] = np.nan
        elif isinstance(value, str | bytes) or not hasattr(value, "__float__"):
            raise ValueError(
                f"{name} must hold numbers, but has {value!r} at {_position(index)}. Convert it "
                "to a number; categorical predictors go in a data frame."
            )
        else:
            result[index] = value
    return result


def as_numbers(values: MatrixLike, name: str) -> NDArray[Any]:
    """An array of real numbers with NaN for missing values, without a copy where possible."""
    if isinstance(values, np.ma.MaskedArray):
        if not np.ma.is_masked(values):
            return as_numbers(values.data, name)
        return np.where(values.mask, np.nan, as_numbers(values.data, name))
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"The rows of {name} differ in length. Make it rectangular.") from error
    if array.dtype.kind in "biuf":
        return array
    if array.dtype.kind in "OUST":
        return _from_objects(np.asarray(values, dtype=object), name)
    raise ValueError(f"{name} must hold real numbers, not {array.dtype}. Convert it first.")


def as_matrix(values: MatrixLike, name: str) -> NDArray[Any]:
    array = as_numbers(values, name)
    if array.ndim != 2:
        hint = " For a single predictor use .reshape(-1, 1), for a single row .reshape(1, -1)."
        raise ValueError(
            f"{name} must have two dimensions, rows by columns, but has shape {array.shape}."
            + hint * (array.ndim == 1)
        )
    return array


def as_vector(values: VectorLike, name: str, n_rows: int) -> Floats:
    """A finite float64 vector with one value per row of X."""
    if isinstance(values, str):
        raise ValueError(
            f"{name} takes values, not a name. Pass a column, as in frame[{values!r}]."
        )
    array = as_numbers(values, name)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        hint = " For several responses use select_many." * (name == "y" and array.ndim == 2)
        raise ValueError(f"{name} must have one dimension, but has shape {array.shape}.{hint}")
    if len(array) != n_rows:
        raise ValueError(
            f"{name} has {len(array)} values but X has {n_rows} rows. Give one value per row."
        )
    vector = np.array(array, dtype=np.float64)
    finite = np.isfinite(vector)
    if not finite.all():
        row = int(finite.argmin())
        kind = "a missing value (NaN)" if np.isnan(vector[row]) else "an infinite value"
        raise ValueError(f"{name} has {kind} at row {row}. Drop that row or correct the value.")
    return vector


def as_counts(sample_weight: VectorLike | None, n_rows: int) -> Floats:
    """The frequency weight of every row."""
    if sample_weight is None:
        if n_rows < MIN_ROWS:
            raise ValueError(
                f"X has too few rows (n_samples={n_rows}). Give at least {MIN_ROWS} rows."
            )
        return np.ones(n_rows)
    counts = as_vector(sample_weight, "sample_weight", n_rows)
    if (counts < 0).any():
        raise ValueError(
            f"sample_weight is negative at row {counts.argmin()}. Use 0 to leave a row out."
        )
    if not counts.any():
        raise ValueError("sample_weight is zero in every row. Give some rows a positive weight.")
    if not MIN_ROWS <= counts.sum() < 1e15:
        raise ValueError(
            f"sample_weight sums to {counts.sum():g}. Weights count repeated rows, so they must "
            f"sum to the number of observations: at least {MIN_ROWS}, and below 1e15."
        )
    return counts
