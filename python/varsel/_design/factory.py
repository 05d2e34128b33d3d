"""The choice of a design for what the user passes as X or Z."""

from dataclasses import replace
from typing import Any

import numpy as np

from varsel._design.base import Design
from varsel._design.coded import with_codes
from varsel._design.dask import DaskDesign
from varsel._design.dense import dense_design
from varsel._design.genotypes import Genotypes
from varsel._design.hstack import SideBySide
from varsel._design.matched import MatchedDesign
from varsel._design.sliced import Hdf5Design, SlicedDesign
from varsel._design.sparse import sparse_design
from varsel._design.stacked import StackedDesign, check_same_rows
from varsel._errors import InputError, bad_argument
from varsel._inputs.arrays import as_matrix, is_sparse
from varsel._inputs.codes import Codes, as_stored
from varsel._inputs.frames import encode_frame
from varsel._inputs.labels import row_labels, warn_if_reordered
from varsel._inputs.schema import Schema
from varsel._inputs.tables import is_frame
from varsel._types import MatrixLike


def _is_a(values: object, library: str, name: str) -> bool:
    """`isinstance`, without importing the library."""
    kinds = type(values).__mro__
    return any(k.__name__ == name and k.__module__.partition(".")[0] == library for k in kinds)


def _labelled_array(array: Any, name: str, codes: Codes) -> Design:
    """An xarray.DataArray, whose second coordinate names the columns if it is text."""
    design: Design
    if array.chunks is None:
        design = with_codes(SlicedDesign(array.variable, name), as_stored(codes, array.dtype))
    else:
        design = DaskDesign(array.data, name, codes)
    labels = list(array.indexes.get(array.dims[1], ()))
    if labels and all(isinstance(label, str) for label in labels):
        design.schema = Schema(len(labels), tuple(map(str, labels)))
    return design


def _open(values: MatrixLike, name: str, fitted: Schema | None, codes: Codes) -> Design:
    """A new design for one matrix."""
    if isinstance(values, Design):
        return values
    if isinstance(values, Genotypes):
        return values._design(codes)
    if is_frame(values):
        array, schema, codes_left = encode_frame(values, name, fitted, codes)
        return with_codes(dense_design(array, schema), codes_left)
    if is_sparse(values):
        return sparse_design(values, name, codes)
    if type(values).__module__.startswith(("dask.array", "zarr")):
        return DaskDesign(values, name, codes)
    if _is_a(values, "xarray", "DataArray"):
        return _labelled_array(values, name, codes)
    if _is_a(values, "h5py", "Dataset"):
        return with_codes(Hdf5Design(values, name), as_stored(codes, values.dtype))
    array = as_matrix(values, name)
    return with_codes(dense_design(array, Schema(array.shape[1])), as_stored(codes, array.dtype))


def _join(designs: list[Design]) -> Design:
    return designs[0] if len(designs) == 1 else StackedDesign(designs)


def _by_position(
    pieces: list[MatrixLike], name: str, fitted: Schema | None, codes: Codes
) -> Design:
    if len(pieces) == 1:
        design = _open(pieces[0], name, fitted, codes)
    else:
        edges = np.cumsum([0, *(piece.shape[1] for piece in pieces)])
        if fitted is not None:
            fitted.check_matches(Schema(int(edges[-1])), name)
        designs = []
        for piece, start, stop in zip(pieces, edges, edges[1:], strict=False):
            expected = fitted and replace(fitted.take(np.arange(start, stop)), names=None)
            design = _open(piece, name, expected, codes)
            if fitted and fitted.names and design.schema.names is None:
                design.schema = replace(design.schema, names=fitted.names[start:stop])
            designs.append(design)
        design = _join(designs)
    if fitted is not None:
        fitted.check_matches(design.schema, name)
        if fitted.levels != design.schema.levels:
            raise InputError(
                "The model was fitted on a data frame with categorical columns.",
                "{argument} must be one too.",
                argument=name,
            )
    return design


def _by_id(pieces: list[MatrixLike], name: str, fitted: Schema, codes: Codes) -> Design:
    """New data with genotypes, for a model of genotypes. Only the covariates go by position."""
    assert fitted.variants
    genotypes = _join([p._design(codes) for p in pieces if isinstance(p, Genotypes)])
    others = [piece for piece in pieces if not isinstance(piece, Genotypes)]
    expected = fitted.take(np.flatnonzero(~fitted.variants.is_variant))
    found = sum(piece.shape[1] for piece in others)
    if found != expected.n_columns:
        raise bad_argument(
            name,
            f"has {found} columns beside its genotypes, but the model was fitted on "
            f"{expected.n_columns}.",
            "Pass the same covariates, as in hstack([covariates, genotypes]).",
        )
    if not others:
        return MatchedDesign(fitted, genotypes, None)
    covariates = _by_position(others, name, replace(expected, names=None), codes)
    check_same_rows([covariates, genotypes])
    if covariates.schema.names is not None:
        # A column without a name is called after its index, which moves with the variants.
        given = tuple(
            wanted if label == f"x{column}" else label
            for column, (label, wanted) in enumerate(
                zip(covariates.schema.names, expected.names or (), strict=True)
            )
        )
        expected.check_matches(Schema(found, given), name)
    return MatchedDesign(fitted, genotypes, covariates)


def as_design(
    values: MatrixLike, name: str, fitted: Schema | None = None, *, missing_values: Codes = ()
) -> Design:
    """The design for the argument called `name`, in which the `missing_values` read as NaN.

    For new data, `fitted` is the model's schema, and brings its own codes.
    """
    codes = tuple(map(float, missing_values if fitted is None else fitted.missing_values))
    pieces = [values]
    if isinstance(values, SideBySide):
        pieces = [piece for piece in values.pieces if piece.shape[1]] or values.pieces[:1]
    if fitted and fitted.variants and any(isinstance(piece, Genotypes) for piece in pieces):
        return _by_id(pieces, name, fitted, codes)
    design = _by_position(pieces, name, fitted, codes)
    if codes and design is not values:
        design.schema = replace(design.schema, missing_values=codes)
    return design


def as_designs(
    X: MatrixLike,
    Z: MatrixLike | None,
    fitted: tuple[Schema | None, Schema | None] = (None, None),
    *,
    missing_values: Codes = (),
) -> tuple[Design, Design]:
    """The designs of the mean and the variance: one object twice if they share their columns."""
    mean = as_design(X, "X", fitted[0], missing_values=missing_values)
    if Z is None or (Z is X and fitted[0] is fitted[1]):
        return mean, mean
    variance = as_design(Z, "Z", fitted[1], missing_values=missing_values)
    if variance.n_rows != mean.n_rows:
        raise InputError(
            "{argument} has {found} rows but {arg:X} has {expected}.",
            "Give both the same rows.",
            argument="Z",
            found=variance.n_rows,
            expected=mean.n_rows,
        )
    warn_if_reordered(row_labels(X), Z=Z)
    return mean, variance
