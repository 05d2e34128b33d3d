"""The threads that run the kernels, how many there may be, and the limit on BLAS meanwhile.

A pool over `nogil` kernels takes the place of OpenMP, after which a forked child would hang.
"""

import functools
import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import OpenBLASController, ThreadpoolController

from varsel._inputs.scalars import check_count

S = TypeVar("S")
T = TypeVar("T")


class _ProcessState:
    """The pool of threads, and the hold on BLAS. Neither threads nor locks survive a fork, so a
    child starts anew."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders = 0
        self.limiter: Any = None
        self.pool = ThreadPoolExecutor(os.cpu_count(), "varsel")


_state = _ProcessState()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_state.__init__)  # type: ignore[misc]


def run_jobs(job: Callable[[int], None], count: int, n_threads: int) -> None:
    """Call job(0), ..., job(count - 1), on the calling thread and up to n_threads - 1 others."""
    waiting = list(range(count))[::-1]

    def work() -> None:
        try:
            while True:
                try:
                    index = waiting.pop()
                except IndexError:
                    return
                job(index)
        finally:  # after an error or Ctrl-C, the other threads stop too
            waiting.clear()

    futures = [_state.pool.submit(work) for _ in range(min(n_threads, count) - 1)]
    try:
        work()
    finally:
        started = [future for future in futures if not future.cancel()]
        if started:
            wait(started)
    for future in started:
        future.result()


def map_jobs(job: Callable[[S], T], items: Sequence[S], n_threads: int) -> list[T]:
    """``[job(item) for item in items]``, by `run_jobs`."""
    results: dict[int, T] = {}

    def numbered(index: int) -> None:
        results[index] = job(items[index])

    run_jobs(numbered, len(items), n_threads)
    return [results[index] for index in range(len(items))]


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _control_of_blas() -> Iterator[None]:
    """From version 3.8, threadpoolctl ignores every thread but the first that sets a limit on
    OpenBLAS. Here any thread may be the first holder or the last, so each takes its turn."""
    release = getattr(OpenBLASController, "clear_controlling_thread", lambda force: None)
    with _state.lock:
        release(force=True)
        try:
            yield
        finally:
            release(force=True)


@functools.cache
def scipy_linalg() -> Any:
    """`scipy.linalg`, which is slow to import. It brings a BLAS of its own, for `serial_blas` to
    hold too."""
    module = import_module("scipy.linalg")
    with _control_of_blas():
        _blas.cache_clear()
        if _state.holders:
            _state.limiter.restore_original_limits()
            _state.limiter = _blas().limit(limits=1)
    return module


@contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread: its idle threads would spin against ours, and its sums would
    depend on their number. The last of several concurrent holders restores the setting."""
    with _control_of_blas():
        if _state.holders == 0:
            _state.limiter = _blas().limit(limits=1)
        _state.holders += 1
    try:
        yield
    finally:
        with _control_of_blas():
            _state.holders -= 1
            if _state.holders == 0:
                _state.limiter.restore_original_limits()


@functools.cache
def _container_quota() -> float:
    root = Path("/sys/fs/cgroup")
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join((root / f).read_text() for f in files).split())
            if quota > 0:
                return math.ceil(quota / period)
    return math.inf


def usable_cpus() -> int:
    """The CPUs that this process may use, by its affinity and its container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(min(count or 1, _container_quota()))


def resolve_threads(n_threads: int | None) -> int:
    """The number of threads to use. The default obeys OMP_NUM_THREADS, which joblib and batch
    systems set in their workers."""
    if n_threads is None:
        # A list has one number per level of nesting, the outermost first.
        limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
        n_threads = int(limit) if limit.isdecimal() and int(limit) else -1
    if n_threads == -1:
        return usable_cpus()
    return min(check_count("n_threads", n_threads), usable_cpus())
