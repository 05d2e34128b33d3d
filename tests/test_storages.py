"""One suite over every storage. A new storage is one more entry in STORAGES."""

import pickle

import dask
import dask.array as da
import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import varsel
from benchmarks.tools import peak_memory
from tests.data import MEAN, VARIANCE, assert_same_selection, planted, supports, write_plink
from tests.marks import slow
from varsel._design import threads
from varsel._design.columns import Columns
from varsel._design.factory import as_design
from varsel._design.hstack import RowSubset
from varsel._design.moments import column_moments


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


def in_hdf5(X, folder):
    with h5py.File(folder / "x.h5", "w") as file:
        file.create_dataset("x", data=X, chunks=(len(X), min(X.shape[1], 100)))
    return h5py.File(folder / "x.h5")["x"]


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
    "hdf5": in_hdf5,
    "xarray": lambda X, folder: xr.DataArray(X),
    "arrow": lambda X, folder: pa.table({f"x{j}": x for j, x in enumerate(X.T)}),
    "row subset": lambda X, folder: RowSubset(as_design(X[::-1], "X"), np.arange(len(X))[::-1]),
    "hstack": lambda X, folder: varsel.hstack([X[:, :6], sparse.csc_array(X[:, 6:])]),
}
# The quick cases of the longer tests: one storage for each way of reading the values.
DISTINCT = ["float32", "pandas", "csc", "csr", "plink", "dask", "zarr", "row subset", "hstack"]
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
    [(name, True) if name in DISTINCT else slow(name, True) for name in STORAGES]
    + [("int8", False), ("plink", False)]
    + [slow(name, False) for name in [*COMPLETE_STORAGES, "column-major", "csc"] if name != "int8"],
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


CODED = {
    name: make
    for name, make in (STORAGES | COMPLETE_STORAGES).items()
    if name not in ("plink", "row subset", "uint8")
}


def assert_reads_as(design, expected):
    """A design gives what a float64 array does, in a pass and when columns are fetched."""
    reference, columns = as_design(expected, "X"), np.roll(np.arange(expected.shape[1]), 3)
    assert_allclose(design.gather(columns), expected.T[columns], rtol=1e-7)
    counts, vectors = np.ones(len(expected)), np.cos(np.arange(4 * len(expected))).reshape(4, -1)
    results = []
    for each in (design, reference):
        moments = column_moments(each, "X", counts, "mean", 2)
        results.append(Columns(each, moments, None, True, True, 2).products(vectors, 1))
    assert_allclose(*results, atol=1e-5)


@pytest.mark.parametrize("codes", [(-9,), (0, -9, 1e300)])
@pytest.mark.parametrize("name", CODED)
def test_declared_codes_read_as_missing(name, codes, tmp_path, rng):
    X = rng.choice([-9.0, 0, 1, 2, 3], size=(40, 30))
    stored = CODED[name](X.copy(), tmp_path)
    design = pickle.loads(pickle.dumps(as_design(stored, "X", missing_values=codes)))
    assert design.schema.missing_values == codes
    assert_reads_as(design, np.where(np.isin(X, codes), np.nan, X))
    assert_reads_as(as_design(stored, "X"), X)


@pytest.mark.parametrize("name", ["column-major", "pandas", "polars", "csc", "dask", "hdf5"])
def test_a_code_is_rounded_as_its_storage_rounds_it(name, tmp_path, rng):
    X = rng.choice([-99.9, 1, 2], size=(20, 4))
    stored = STORAGES[name](X.astype(np.float32), tmp_path)
    assert_reads_as(as_design(stored, "X", missing_values=(-99.9,)), np.where(X < 0, np.nan, X))


def test_codes_in_genotypes_and_in_a_mixed_frame(tmp_path):
    frame = pd.DataFrame(
        {
            "site": pd.Categorical([0, 5, 6, 7]),
            "single": np.float32([1, -99.9, 0, 3]),
            "double": [float(np.float32(-99.9)), -99.9, 1, 2],
        }
    )
    file = varsel.open_plink(write_plink(tmp_path, [[0], [1], [2], [1]]))
    design = as_design(varsel.hstack([frame, file]), "X", missing_values=(0, -99.9))
    nan = np.nan
    expected = [
        [nan, 0, 1, 0],
        [1, nan, nan, 3],
        [nan, nan, 1, 2],  # the first was widened from single precision
        [nan, 1, 2, 1],
        [nan, 0, 0, 1],
    ]
    assert_allclose(design.gather(np.arange(5)), expected, rtol=1e-7)


def test_prediction_and_saved_models_apply_the_codes(tmp_path):
    X, y = dosages(True)
    X = X[:, :15]
    coded = np.nan_to_num(X, nan=-127).astype(np.int8)
    fit = varsel.fit(as_design(coded, "X", missing_values=(-127,)), y, missing="mean")
    fit.save(tmp_path / "model")
    expected = varsel.fit(X, y, missing="mean").predict(X)
    assert_allclose(varsel.load(tmp_path / "model").predict(coded), expected, rtol=1e-6)


@pytest.mark.parametrize("name", ["hdf5", "column-major"])
def test_stored_and_coded_arrays_are_read_in_blocks(name, tmp_path):
    X = np.full((1000, 8000), -9.0)
    X[:2] = [[0], [1]]
    design = as_design(STORAGES[name](X, tmp_path), "X", missing_values=(-9,))
    assert peak_memory(lambda: column_moments(design, "X", np.ones(1000), "mean", 1)) < X.nbytes / 4


def test_dask_fetches_columns_on_the_threads_allowed(rng):
    X, y = planted(rng)
    asked = []

    def scheduler(graph, keys, num_workers=None, **options):
        asked.append(num_workers)
        return dask.get(graph, keys)

    with dask.config.set(scheduler=scheduler):
        varsel.select(da.from_array(X, chunks=(200, 20)), y, n_threads=1, search="forward")
    assert set(asked) == {1}


@pytest.mark.parametrize("setting", ["1,1", " 1 ", "1,4"])
def test_the_outermost_openmp_setting_is_obeyed(setting, monkeypatch):
    monkeypatch.setattr(threads, "usable_cpus", lambda: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", setting)
    assert threads.resolve_threads(None) == 1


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


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.slow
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
