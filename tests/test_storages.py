"""One suite over every storage. A new storage is one more entry in STORAGES."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import varsel
from benchmarks.tools import peak_memory
from tests.data import MEAN, VARIANCE, assert_same_selection, planted, supports, write_plink
from varsel._design.factory import as_design
from varsel._design.subset import RowSubset


def mapped(X, folder):
    np.save(folder / "x.npy", X)
    return np.load(folder / "x.npy", mmap_mode="r")


def read_only(X, folder):
    X = X.copy()
    X.flags.writeable = False
    return X


def wide_indices(X, folder):
    matrix = sparse.csr_array(X)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


def untidy(X, folder):
    """Each entry is split in two, and each column's entries run backwards and then forwards."""
    tidy = sparse.csc_array(X)
    spans = map(np.arange, tidy.indptr, tidy.indptr[1:])
    order = np.concatenate([np.r_[span[::-1], span] for span in spans])
    return sparse.csc_matrix((tidy.data[order] / 2, tidy.indices[order], 2 * tidy.indptr), X.shape)


def in_zarr(X, folder):
    da.from_array(X, chunks=(len(X), 700)).to_zarr(folder / "x.zarr")
    return zarr.open(folder / "x.zarr", mode="r")


# These can hold NaN.
STORAGES = {
    "column-major": lambda X, folder: np.asfortranarray(X),
    "float32": lambda X, folder: X.astype(np.float32),
    "big-endian": lambda X, folder: X.astype(">f8"),
    "strided": lambda X, folder: X.repeat(2, axis=0).repeat(2, axis=1)[::2, ::2],
    "reversed": lambda X, folder: X[::-1].copy()[::-1],
    "read-only": read_only,
    "memory-mapped": mapped,
    "pandas": lambda X, folder: pd.DataFrame(X),
    "polars": lambda X, folder: pl.DataFrame(X),
    "csc": lambda X, folder: sparse.csc_array(X),
    "csr": lambda X, folder: sparse.csr_matrix(X.astype(np.float32)),
    "csr, 64-bit indices": wide_indices,
    "csc, unsorted duplicates": untidy,
    "coo": lambda X, folder: sparse.coo_array(X),
    "plink": lambda X, folder: varsel.open_plink(write_plink(folder, X)),
    "dask": lambda X, folder: da.from_array(X, chunks=(100, 700)),
    "zarr": in_zarr,
    "row subset": lambda X, folder: RowSubset(as_design(X[::-1], "X"), np.arange(len(X))[::-1]),
    "hstack": lambda X, folder: varsel.hstack([X[:, :6], sparse.csc_array(X[:, 6:])]),
}
COMPLETE_STORAGES = {
    "int8": lambda X, folder: X.astype(np.int8),
    "uint8": lambda X, folder: X.astype(np.uint8, order="F"),
    "int64": lambda X, folder: X.astype(np.int64),
    "csc, int8": lambda X, folder: sparse.csc_array(X.astype(np.int8)),
}


def dosages(has_gaps):
    rng = np.random.default_rng(5)
    X, y = planted(rng, X=rng.binomial(2, rng.uniform(0.15, 0.5, 1500), (203, 1500)).astype(float))
    X[:, 20], X[:, 21] = 0, 2  # monomorphic
    X[:, 900] = 2 - X[:, 11]  # the other allele of a causal variant
    if has_gaps:
        X[rng.random(X.shape) < 0.01] = np.nan
        X[:, 22], X[0, 23] = np.nan, np.nan
    return X, y


def run(X, y):
    weights = np.arange(203) % 7 > 0
    options = {"keep": [30], "groups": [[1, 1400]], "sample_weight": weights * 1.25, "noise": 8}
    return (
        varsel.select(X, y, missing="mean"),
        varsel.select(X, y, missing="mean", search="forward-backward", **options),
        varsel.screen(X, y, missing="mean", given=([1], [8]), sample_weight=weights),
    )


@pytest.fixture(scope="module")
def expected():
    return {has_gaps: run(*dosages(has_gaps)) for has_gaps in (False, True)}


@pytest.mark.parametrize(
    ("name", "has_gaps"),
    [(name, True) for name in STORAGES]
    + [(name, False) for name in [*COMPLETE_STORAGES, "column-major", "plink", "csc"]],
)
def test_it_gives_the_result_of_dense_float64(name, has_gaps, expected, tmp_path):
    X, y = dosages(has_gaps)
    stored = (STORAGES | COMPLETE_STORAGES)[name](X, tmp_path)
    *results, scores = run(stored, y)
    *references, reference_scores = expected[has_gaps]
    assert references[0].variance_support.tolist() == VARIANCE
    for result, reference in zip(results, references, strict=True):
        assert_same_selection(result, reference)
        assert result.n_imputed == reference.n_imputed
        assert_allclose(result.predict_interval(stored), reference.predict_interval(X), rtol=1e-6)
    assert results[0].n_imputed == np.isnan(X).sum()
    assert_allclose(scores.mean_gain, reference_scores.mean_gain, atol=1e-7)
    assert_allclose(scores.variance_gain, reference_scores.variance_gain, atol=1e-7)
    assert_array_equal(X, dosages(has_gaps)[0])


@pytest.mark.parametrize("name", ["float32", "csr", "plink", "dask"])
def test_missing_values_can_be_refused(name, tmp_path):
    X, y = dosages(False)
    X[7, 1300] = np.nan
    with pytest.raises(ValueError, match="row 7, column 1300"):
        varsel.select(STORAGES[name](X, tmp_path), y, missing="error")


def test_imputation_is_by_the_training_mean():
    X, y = dosages(True)
    X[:, 22] = 0
    filled = np.where(np.isnan(X), np.nanmean(X, axis=0), X)
    result, reference = varsel.select(X, y, missing="mean"), varsel.select(filled, y)
    assert_same_selection(result, reference)
    assert_allclose(result.predict(X[:50]), reference.predict(filled[:50]))


def test_an_untidy_sparse_matrix_is_left_as_it_was(tmp_path):
    X, y = dosages(False)
    matrix = untidy(X, tmp_path)
    before = matrix.indices.copy()
    varsel.screen(matrix, y)
    assert_array_equal(matrix.indices, before)


def test_a_sparse_column_with_a_huge_mean(rng):
    X, y = planted(rng, 200, 2000)
    X[:, 12:] *= rng.random((200, 1988)) < 0.1
    X[:, 5] += 1e8
    assert_same_selection(varsel.select(sparse.csr_array(X), y), varsel.select(X, y))


@pytest.mark.parametrize("layout", ["csr", "csc"])
@pytest.mark.parametrize(
    ("array", "index", "value"),
    [("indices", 3, 10**6), ("indices", 3, -1), ("indptr", 2, 10**6), ("indptr", -1, 10**7)],
)
def test_malformed_sparse_indices_are_refused(layout, array, index, value, rng):
    X, y = planted(rng, 30, 12)
    matrix = sparse.coo_array(X).asformat(layout)
    getattr(matrix, array)[index] = value
    with pytest.raises(ValueError, match="X is malformed"):
        varsel.select(matrix, y)


@pytest.mark.parametrize("make", [np.asarray, lambda X: X.astype(np.int16), sparse.csc_array])
def test_no_dense_float_copy_is_made(make, rng):
    X, y = planted(
        rng, X=(rng.integers(10, size=(500, 20_000), dtype=np.int8) // 8).astype(np.int8)
    )
    stored = make(X)
    assert peak_memory(lambda: (varsel.select(stored, y), varsel.screen(stored, y))) < 2 * X.size


@pytest.mark.parametrize("order", "CF")
def test_more_than_2_to_the_31_elements(order, rng):
    n, p = 4200, 520_000
    X = np.zeros((n, p), np.int8, order=order)  # pages that stay untouched take no memory
    X[:, -12:], y = planted(rng, X=rng.integers(3, size=(n, 12)))
    assert X.size > 2**31
    result = varsel.select(X, y, search="forward", variance="constant", noise="normal", max_size=9)
    assert supports(result) == ([p - 12 + j for j in MEAN], [])


@pytest.mark.parametrize("name", ["column-major", "csc", "csr, 64-bit indices"])
def test_rows_of_weight_zero_leave_no_trace(name, rng):
    X, y = planted(rng)
    X[:, 5] += 1e8
    X[0, [1, 5]] = 1e200, 0
    scores = varsel.screen(STORAGES[name](X, None), y, sample_weight=np.arange(len(y)) > 0)
    assert_allclose(scores.mean_gain, varsel.screen(X[1:], y[1:]).mean_gain, rtol=1e-6)
