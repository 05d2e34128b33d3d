"""Dask, with real worker processes on loopback."""

import os
import pickle
import threading

import dask.array as da
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_task_stream, wait

import varsel
from tests.data import MEAN, VARIANCE, assert_same_selection, planted, supports
from varsel._design.dask import DaskDesign
from varsel._design.predictors import Predictors


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture
def data(rng, tmp_path):
    X, y = planted(rng, 200, 4000)
    da.from_array(X, chunks=(200, 500)).to_zarr(tmp_path / "x.zarr")
    return X, da.from_zarr(tmp_path / "x.zarr"), y


def test_the_workers_score_their_blocks(client, data):
    X, remote, y = data
    with get_task_stream(client) as stream:
        result = varsel.select(remote, y)
    assert supports(result) == (MEAN, VARIANCE)
    assert_same_selection(result, varsel.select(X, y))
    scans = [task for task in stream.data if "visit_chunk" in str(task["key"])]
    assert len({task["worker"] for task in scans}) == 2
    assert max(task["nbytes"] for task in scans) < X[:, :500].nbytes / 15


@pytest.mark.slow
def test_a_background_stays_on_the_workers(client, rng, monkeypatch):
    X = rng.integers(0, 3, (1200, 6000), np.int8)
    y = X @ rng.normal(size=6000) / 50 + X[:, 7] + rng.normal(size=1200)
    expected, remote = varsel.select(X, y, background=True), da.from_array(X, chunks=(-1, 1000))
    fetched, gather = [], DaskDesign.gather
    monkeypatch.setattr(DaskDesign, "gather", lambda d, c: fetched.extend(c) or gather(d, c))
    with get_task_stream(client) as stream:
        result = varsel.select(remote, y, background=True)
        predicted = result.predict(remote)
    assert supports(result) == supports(expected) == ([7], [])
    np.testing.assert_allclose(predicted, expected.predict(X), atol=1e-3)
    sums = [task for task in stream.data if "total_chunk" in str(task["key"])]
    assert len({task["worker"] for task in sums}) == 2
    assert max(task["nbytes"] for task in sums) < 8 * 1200**2 / 10
    assert len(fetched) < 6000 / 4


@pytest.mark.slow
def test_select_many_runs_on_the_cluster(client, data):
    X, remote, y = data
    Y = np.c_[y, y + X[:, 99], -y]
    with joblib.parallel_config(backend="dask"), get_task_stream(client) as stream:
        through_joblib = varsel.select_many(X, Y)
    assert any("run_batch" in str(task["key"]) for task in stream.data)
    for results in (through_joblib, varsel.select_many(remote, Y)):
        assert_same_selection(results[1], varsel.select(X, Y[:, 1]))


@pytest.mark.slow
def test_windows_run_on_the_cluster_and_travel_without_the_other_columns(client, data):
    X, remote, y = data
    Y, windows = np.c_[y, -y, y + X[:, 99]], [slice(0, 20), slice(5, 50), [99, 3999]]
    for function in (varsel.screen_many, varsel.select_many):
        expected = function(X, Y, windows=windows).overview()
        for own in (X, remote):
            with joblib.parallel_config(backend="dask"), get_task_stream(client) as stream:
                pd.testing.assert_frame_equal(
                    function(own, Y, windows=windows).overview(), expected
                )
            assert any("run_batch" in str(task["key"]) for task in stream.data)
    sent = Predictors.of(X, None).take(np.arange(5, 50))
    assert len(pickle.dumps(sent)) < 1.1 * X[:, 5:50].nbytes


def crash_soon():
    threading.Timer(0.02, os._exit, [1]).start()


@pytest.mark.slow
def test_a_lost_worker_does_not_change_the_answer(client, data, monkeypatch):
    X, remote, y = data
    remote, scan, passes = remote.persist(), DaskDesign.scan, []
    wait(remote)
    victim = max(client.has_what().items(), key=lambda item: len(item[1]))[0]

    def crash_once(design, *arguments):
        passes.append(design)
        if len(passes) == 3:
            client.run(crash_soon, workers=[victim])
        return scan(design, *arguments)

    monkeypatch.setattr(DaskDesign, "scan", crash_once)
    assert_same_selection(varsel.select(remote, y), varsel.select(X, y))
    assert victim not in client.scheduler_info()["workers"]
