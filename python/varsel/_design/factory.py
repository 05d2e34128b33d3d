"""The choice of a design for what the user passes as X or Z."""

import sys

from varsel._design.base import Design
from varsel._design.dask import DaskDesign
from varsel._design.dense import dense_design
from varsel._design.sparse import SparseDesign
from varsel._inputs.arrays import as_matrix
from varsel._inputs.frames import encode_frame, is_frame
from varsel._inputs.schema import Schema
from varsel._types import MatrixLike


def _open(values: MatrixLike, name: str, fitted: Schema | None) -> Design:
    if isinstance(values, Design):
        return values
    if is_frame(values):
        return dense_design(*encode_frame(values, name, fitted))
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(values):
        return SparseDesign(values, name)
    if type(values).__module__.startswith(("dask.array", "zarr")):
        return DaskDesign(values, name)
    array = as_matrix(values, name)
    return dense_design(array, Schema(array.shape[1]))


def as_design(values: MatrixLike, name: str, fitted: Schema | None = None) -> Design:
    """The design for the argument called `name`. For new data, `fitted` is the model's schema."""
    design = _open(values, name, fitted)
    if fitted is not None:
        fitted.check_matches(design.schema, name)
        if fitted.levels != design.schema.levels:
            raise ValueError(
                f"The model was fitted on a data frame with categorical columns, so {name} must "
                "be one too."
            )
    return design


def as_designs(
    X: MatrixLike, Z: MatrixLike | None, fitted: tuple[Schema | None, Schema | None] = (None, None)
) -> tuple[Design, Design]:
    """The designs of the mean and the variance: one object twice if they share their columns."""
    mean = as_design(X, "X", fitted[0])
    if Z is None or (Z is X and fitted[0] is fitted[1]):
        return mean, mean
    variance = as_design(Z, "Z", fitted[1])
    if variance.n_rows != mean.n_rows:
        raise ValueError(
            f"Z has {variance.n_rows} rows but X has {mean.n_rows}. Give both the same rows."
        )
    return mean, variance
