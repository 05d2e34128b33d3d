import mmap
import subprocess
import sys

import dask.array
import joblib
import numpy as np
import pandas as pd
import pytest

import varsel
from tests.data import assert_same_selection, planted
from tests.marks import slow
from tests.test_storages import STORAGES
from varsel._api import batches, workers
from varsel._design import predictors as setup


@pytest.fixture
def data(rng):
    X, y = planted(rng, 200, 2000)
    Y = pd.DataFrame({"a": y, "b": y + 2 * X[:, 100], "c": -y})
    Y.loc[:30, "b"] = np.nan
    return X, Y


@pytest.mark.parametrize("n_jobs", [1, slow(2)])
def test_each_response_gets_the_result_of_select(data, n_jobs):
    X, Y = data
    results = varsel.select_many(X, Y, n_jobs=n_jobs, keep=[7])
    assert (len(results), results.names, results.errors) == (3, ("a", "b", "c"), {})
    assert 100 in results["b"].mean_support
    for result, name in zip(results, Y, strict=True):
        known = Y[name].notna()
        assert_same_selection(result, varsel.select(X[known], Y[name][known], keep=[7]))
        assert result.predict_std(X).shape == (200,)


def test_a_failing_response_does_not_lose_the_others(data, capsys):
    X, Y = data
    Y = Y.assign(flat=1.0, empty=np.nan, text="x", binary=Y["a"] > 3)
    with pytest.warns(varsel.VarselWarning) as caught:
        results = varsel.select_many(X, Y, n_jobs=1, progress=True, search="forward")
    assert [result is None for result in results] == [False] * 3 + [True] * 3 + [False]
    assert "constant" in results.errors["flat"]
    assert any("'binary': y takes only two" in str(warning.message) for warning in caught)
    assert "7/7" in capsys.readouterr().err


def test_a_mistake_common_to_all_is_raised(data):
    with pytest.raises(ValueError, match="search='best'"):
        varsel.select_many(*data, n_jobs=1, search="best")
    with pytest.raises(TypeError, match="colour"):
        varsel.select_many(*data, colour="red")
    with pytest.raises(ValueError, match="Give it 200 rows"):
        varsel.select_many(data[0], data[1][:50])


def test_column_statistics_are_shared(data, monkeypatch):
    calls, original = [], setup.column_moments
    monkeypatch.setattr(setup, "column_moments", lambda *a: calls.append(1) or original(*a))
    varsel.select_many(*data, n_jobs=1, search="forward")
    assert len(calls) == 2  # for the complete responses, and for the one with gaps


def is_mapped(predictors):
    array = predictors.designs[0].array
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)


@pytest.mark.slow
def test_workers_map_x(data):
    predictors = setup.Predictors.of(data[0], None)
    assert not is_mapped(predictors)
    assert all(joblib.Parallel(2)(joblib.delayed(is_mapped)(predictors) for _ in range(2)))


@pytest.mark.parametrize("view", ["plain", "transposed", "reversed", "columns", "edited"])
def test_workers_see_any_view_of_a_memory_map(view, data, tmp_path):
    X, Y = data[0], data[1][["a", "c"]]
    stored = {"transposed": X.T.copy(), "reversed": X[::-1], "edited": 0 * X}.get(view, X)
    np.save(tmp_path / "x.npy", stored)
    mapped = np.load(tmp_path / "x.npy", mmap_mode="c" if view == "edited" else "r")
    if view == "edited":
        mapped[:] = X
    views = {"transposed": mapped.T, "reversed": mapped[::-1], "columns": mapped[:, :1500]}
    mapped = views.get(view, mapped)
    result = varsel.select_many(mapped, Y, n_jobs=2, search="forward")["a"]
    assert_same_selection(result, varsel.select(np.array(mapped), Y["a"], search="forward"))
    assert 1 in result.mean_support


def test_a_bad_row_of_x_fails_only_the_responses_that_have_it(data):
    X, Y = data
    X[3, 50] = np.nan
    with pytest.warns(varsel.VarselWarning, match="row 3, column 50"):
        results = varsel.select_many(X, Y, n_jobs=1, search="forward")
    assert set(results.errors) == {"a", "c"}
    assert 100 in results["b"].mean_support


@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
@pytest.mark.slow
def test_other_joblib_backends(backend, data):
    with joblib.parallel_config(backend=backend, n_jobs=2):
        assert 100 in varsel.select_many(*data, search="forward")["b"].mean_support


WINDOWS = [slice(0, 15), slice(1, 20), slice(0, 12)]
FUNCTIONS = {
    "select": lambda X, Y, **options: varsel.select_many(X, Y, search="forward", **options),
    "screen": lambda X, Y, **options: varsel.screen_many(X, Y, windows=WINDOWS, **options),
}


@pytest.fixture
def small(rng):
    X, y = planted(rng, X=rng.binomial(2, 0.4, (120, 20)).astype(float))
    return X, np.c_[y, -y, y + X[:, 3]]


@pytest.fixture
def loops(monkeypatch):
    """For each parallel loop on a machine of 8 CPUs: its backend, its ``n_jobs``, and the threads
    that a worker may use."""
    found, run = [], joblib.Parallel.__call__

    def record(parallel, calls):
        calls = list(calls)
        function, arguments, _ = calls[0]
        if function in (batches._run_batch, workers._in_process):
            job = arguments[-3]
            found.append((type(parallel._backend).__name__, parallel.n_jobs, job.n_threads))
        return run(parallel, calls)

    monkeypatch.setattr(joblib.Parallel, "__call__", record)
    for module in ("varsel._api.batches", "varsel._design.threads"):
        monkeypatch.setattr(f"{module}.usable_cpus", lambda: 8)
    return found


@pytest.mark.parametrize("function", FUNCTIONS)
@pytest.mark.parametrize(
    "storage", ["plink", "dask", *map(slow, ["pandas", "csc", "zarr", "hdf5", "hstack"])]
)
def test_the_configured_workers_are_used(function, storage, small, loops, tmp_path):
    (X, Y), run = small, FUNCTIONS[function]
    with joblib.parallel_config(n_jobs=1):
        expected = run(X, Y).to_frame()["estimate"]
    stored = STORAGES[storage](X, tmp_path)
    unasked = "ThreadingBackend" if storage in ("dask", "zarr") else "LokyBackend"
    for config, backend in [
        ({}, unasked),
        ({"backend": "loky"}, "LokyBackend"),
        ({"backend": "threading"}, "ThreadingBackend"),
        ({"prefer": "threads"}, "ThreadingBackend"),
        ({"require": "sharedmem"}, "ThreadingBackend"),
    ]:
        loops.clear()
        with joblib.parallel_config(n_jobs=2, **config):
            np.testing.assert_allclose(run(stored, Y).to_frame()["estimate"], expected, atol=1e-6)
        assert loops == [(backend, 2, 1)], config


def test_a_dask_array_gets_every_cpu_unless_told_otherwise(small, loops):
    X, Y = dask.array.from_array(small[0]), small[1]
    FUNCTIONS["select"](X, Y)
    with joblib.parallel_config(n_jobs=2):
        FUNCTIONS["select"](X, Y, n_jobs=3)
    assert [n_jobs for _, n_jobs, _ in loops] == [-1, 3]


@pytest.mark.parametrize(("n_threads", "each"), [(None, 1), (2, 2), (8, 4), (-1, 4)])
def test_the_workers_threads_fit_on_the_cpus(n_threads, each, small, loops):
    with joblib.parallel_config(backend="threading"):
        FUNCTIONS["select"](*small, n_jobs=2, n_threads=n_threads)
    assert loops == [("ThreadingBackend", 2, each)]


def test_a_screen_spends_its_threads_on_workers_and_not_again_within_them(
    small, loops, monkeypatch
):
    monkeypatch.setattr("varsel._api.screen_many._LEAST_SHARED_VALUES", 0)
    FUNCTIONS["screen"](*small, n_threads=2)
    assert loops == [("LokyBackend", 2, 1)]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_no_further_workers_start_inside_a_parallel_loop(function, small, loops):
    outer = joblib.Parallel(2, backend="threading")
    outer(joblib.delayed(FUNCTIONS[function])(*small) for _ in range(2))
    assert [n_jobs for _, n_jobs, _ in loops] == [1, 1]


@pytest.mark.slow
def test_forked_workers_do_not_wait_for_dasks_threads():
    """It has a process of its own, which can be ended if it hangs."""
    program = """if True:
        import dask.array, joblib, numpy, varsel
        rng = numpy.random.default_rng(0)
        X = dask.array.from_array(rng.normal(size=(100, 20)), chunks=(-1, 5))
        with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
            assert not varsel.select_many(X, rng.normal(size=(100, 4)), n_threads=1).errors
    """
    subprocess.run([sys.executable, "-c", program], check=True, timeout=60)
