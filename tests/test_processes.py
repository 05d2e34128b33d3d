"""Signals, forks, threads, pickles and memory."""

import os
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import varsel
from benchmarks.simulate import large_p
from benchmarks.tools import peak_memory
from tests.data import MEAN, VARIANCE, assert_identical, planted, supports
from tests.marks import posix
from varsel._design.threads import resolve_threads, scipy_linalg, serial_blas

PRELUDE = """
import os, sys, numpy as np, varsel
X = np.random.default_rng(0).standard_normal((1000, 6000))
"""


@posix
def test_ctrl_c_stops_a_long_search():
    code = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    varsel.select(X[:, 1:], X[:, 0], model_prior="uniform", max_size=900, progress=True)
except KeyboardInterrupt:
    print("stopped", varsel.select(X[:, 1:], X[:, 0] + X[:, 5]).mean_support)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", PRELUDE + code], text=True, **pipes) as child:
        try:
            while (line := child.stderr.readline()) and "size" not in line:
                pass
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=120)[0].strip() == "stopped [4]"
        finally:
            child.kill()


@posix
def test_a_forked_child_does_not_hang():
    code = """
y = X[:, 3] + X[:, 0]
before = varsel.select(X[:, 1:], y).score
if (child := os.fork()) == 0:
    os._exit(int(varsel.select(X[:, 1:], y).score != before))
sys.exit(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""
    assert subprocess.run([sys.executable, "-c", PRELUDE + code], timeout=120).returncode == 0


@pytest.mark.usefixtures("threaded_blas")
def test_any_thread_may_take_the_hold_on_blas_and_any_may_end_it():
    def threads():
        return {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}

    scipy_linalg()
    before, first, last = threads(), serial_blas(), serial_blas()
    with ThreadPoolExecutor(1) as other:
        other.submit(first.__enter__).result()
        assert threads() == {1}
        with last:
            other.submit(first.__exit__, None, None, None).result()
            assert threads() == {1}
        assert threads() == before


@pytest.mark.usefixtures("threaded_blas")
@pytest.mark.parametrize(
    "search", [pytest.param("beam", marks=pytest.mark.slow), "forward-backward"]
)
def test_concurrent_fits_agree_and_restore_blas(search, rng):
    select = partial(varsel.select, search=search)
    X, y = planted(rng, 300, 8000)
    before = [library["num_threads"] for library in threadpool_info()]
    responses = [y + X[:, 100 + k] for k in range(4)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(partial(select, X), responses))
    assert [library["num_threads"] for library in threadpool_info()] == before
    for result, response in zip(results, responses, strict=True):
        assert_identical(result, select(X, response), X)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_threads_respect_the_cpus_allowed(monkeypatch):
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert resolve_threads(None) == resolve_threads(64) == 1
    finally:
        os.sched_setaffinity(0, allowed)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert resolve_threads(None) == 1


def test_results_pickle_without_the_data(rng):
    X, y = planted(rng, 500, 2000)
    result = varsel.select(X, y)
    pickled = pickle.dumps(result)
    assert len(pickled) < X.nbytes / 20
    assert_identical(pickle.loads(pickled), result, X)
    assert repr(pickle.loads(pickle.dumps(varsel.screen(X, y)))).startswith("<Scores: 2000")


@pytest.mark.parametrize("search", ["beam", "forward-backward"])
@pytest.mark.parametrize("order", "CF")
def test_extra_memory_is_under_a_tenth_of_x(search, order, rng):
    X, y = planted(rng, X=np.asarray(rng.random((1000, 20_000)), order=order))
    results = []
    assert peak_memory(lambda: results.append(varsel.select(X, y, search=search))) < X.nbytes / 10
    assert supports(results[0]) == (MEAN, VARIANCE)


def test_a_tall_x_needs_less_than_its_own_size(rng):
    X, y = large_p(0.5, 50).draw(200_000, rng)
    varsel.select(X[:500], y[:500])  # what is imported on first use does not count
    assert peak_memory(lambda: varsel.select(X, y)) < X.nbytes
