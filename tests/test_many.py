import mmap

import joblib
import numpy as np
import pandas as pd
import pytest

import varsel
from tests.data import assert_same_selection, planted
from varsel._design import predictors as setup


@pytest.fixture
def data(rng):
    X, y = planted(rng, 200, 2000)
    Y = pd.DataFrame({"a": y, "b": y + 2 * X[:, 100], "c": -y})
    Y.loc[:30, "b"] = np.nan
    return X, Y


@pytest.mark.parametrize("n_jobs", [1, 2])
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
def test_other_joblib_backends(backend, data):
    with joblib.parallel_config(backend=backend, n_jobs=2):
        assert 100 in varsel.select_many(*data, search="forward")["b"].mean_support
