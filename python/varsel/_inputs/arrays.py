"""Checks of numeric arrays, the response and the weights."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from varsel._errors import InputError, bad_argument
from varsel._inputs.tables import collected
from varsel._types import Floats, MatrixLike, VectorLike

MIN_ROWS = 3
TIMES = np.timedelta64 | np.datetime64
"""These turn into numbers in whichever unit they happen to have."""
_IN_HDF5 = "Pass one of its datasets, as in file['name']."
_COLLECTIONS = {
    ("anndata", "AnnData"): "Pass its .X or one of its .layers, or .to_df() to keep the names.",
    ("xarray", "Dataset"): "Pass one of its variables, as in dataset['name'].",
    ("h5py", "File"): _IN_HDF5,
    ("h5py", "Group"): _IN_HDF5,
}
_PLACES = (".", " at {row}.", " at {row}, {column}.")


def _from_objects(array: NDArray[Any], name: str) -> Floats:
    result = np.empty(array.shape)
    for index, value in np.ndenumerate(array):
        if value is None or type(value).__name__ == "NAType":
            result[index] = np.nan
        elif isinstance(value, str | bytes | TIMES) or not hasattr(value, "__float__"):
            place = dict(zip(("row", "column"), index, strict=False))
            raise InputError(
                "{argument} must hold numbers, but has {value!r}" + _PLACES[len(place)],
                "Convert it to a number; categorical predictors go in a data frame.",
                argument=name,
                value=value,
                **place,
            )
        else:
            result[index] = value
    return result


def is_sparse(values: object) -> bool:
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(values)


def check_stored_matrix(array: Any, name: str) -> None:
    """Check an array of another library without reading it."""
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise bad_argument(
            name,
            f"must have two dimensions and hold real numbers, but has shape {array.shape} and "
            f"type {array.dtype}.",
            "Reshape or convert it.",
        )


def _refuse_collection(values: object, name: str) -> None:
    """Refuse an object that holds several arrays, and say how to pass one of them."""
    library, kind = type(values).__module__.partition(".")[0], type(values).__name__
    remedy = _COLLECTIONS.get((library, kind))
    if remedy is not None:
        raise bad_argument(name, f"is of the type {kind}, which holds several arrays.", remedy)


def as_numbers(values: MatrixLike, name: str) -> NDArray[Any]:
    """An array of real numbers with NaN for missing values, without a copy where possible."""
    if type(values) is np.ndarray and values.dtype.kind in "biuf":
        return values
    if isinstance(values, np.ma.MaskedArray):
        if not np.ma.is_masked(values):
            return as_numbers(values.data, name)
        return np.where(values.mask, np.nan, as_numbers(values.data, name))
    _refuse_collection(values, name)
    values = values.toarray() if is_sparse(values) else collected(values)
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(
            "The rows of {argument} differ in length.", "Make it rectangular.", argument=name
        ) from error
    if array.dtype.kind in "biuf":
        return array
    if array.dtype.kind in "OUST":
        return _from_objects(np.asarray(values, dtype=object), name)
    raise bad_argument(name, f"must hold real numbers, not {array.dtype}.", "Convert it first.")


def as_matrix(values: MatrixLike, name: str) -> NDArray[Any]:
    array = as_numbers(values, name)
    if array.ndim != 2:
        hint = "For a single predictor use .reshape(-1, 1), for a single row .reshape(1, -1)."
        raise bad_argument(
            name,
            f"must have two dimensions, rows by columns, but has shape {array.shape}.",
            hint if array.ndim == 1 else "Pass a matrix.",
        )
    return array


def as_vector(values: VectorLike, name: str, n_rows: int) -> Floats:
    """A finite float64 vector with one value per row of X."""
    if isinstance(values, str):
        raise bad_argument(
            name, "takes values, not a name.", f"Pass a column, as in frame[{values!r}]."
        )
    array = as_numbers(values, name)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        several = name == "y" and array.ndim == 2
        raise bad_argument(
            name,
            f"must have one dimension, but has shape {array.shape}.",
            "For several responses use select_many." if several else "Give one value per row.",
        )
    if len(array) != n_rows:
        raise InputError(
            "{argument} has {count} values but {arg:X} has {n_rows} rows.",
            "Give one value per row.",
            argument=name,
            count=len(array),
            n_rows=n_rows,
        )
    vector = np.array(array, dtype=np.float64)
    finite = np.isfinite(vector)
    if not finite.all():
        row = int(finite.argmin())
        kind = "a missing value (NaN)" if np.isnan(vector[row]) else "an infinite value"
        raise InputError(
            "{argument} has {kind} at {row}.",
            "Drop that row or correct the value.",
            argument=name,
            row=row,
            kind=kind,
        )
    return vector


def as_counts(sample_weight: VectorLike | None, n_rows: int) -> Floats:
    """The frequency weight of every row."""
    if sample_weight is None:
        if n_rows < MIN_ROWS:
            raise bad_argument(
                "X", f"has too few rows (n_samples={n_rows}).", f"Give at least {MIN_ROWS} rows."
            )
        return np.ones(n_rows)
    counts = as_vector(sample_weight, "sample_weight", n_rows)
    if (counts < 0).any():
        raise InputError(
            "{argument} is negative at {row}.",
            "Use 0 to leave a row out.",
            argument="sample_weight",
            row=counts.argmin(),
        )
    if not counts.any():
        raise bad_argument(
            "sample_weight", "is zero in every row.", "Give some rows a positive weight."
        )
    if not MIN_ROWS <= counts.sum() < 1e15:
        raise bad_argument(
            "sample_weight",
            f"sums to {counts.sum():g}.",
            "Weights count repeated rows, so they must sum to the number of observations: at "
            f"least {MIN_ROWS}, and below 1e15.",
        )
    return counts
