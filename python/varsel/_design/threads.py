"""The threads that run the kernels.

A pool over `nogil` kernels takes the place of OpenMP, after which a forked child would hang.
"""

import ctypes
import functools
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress


class _Workers:
    """The state of one process. Threads do not survive a fork, so a child starts anew."""

    def __init__(self) -> None:
        self.thread_ids: list[int] = []
        self.pool = ThreadPoolExecutor(
            os.cpu_count(), "varsel", lambda: self.thread_ids.append(threading.get_native_id())
        )


_workers = _Workers()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_workers.__init__)  # type: ignore[misc]


@functools.cache
def _libc() -> ctypes.CDLL:
    return ctypes.PyDLL(None)


def _steer_workers() -> None:
    """Keep the pool's threads off the caller's CPU. In a virtual machine Linux often wakes them
    there, taking an idle CPU for a busy one, and a short pass is over before it moves them."""
    if sys.platform == "linux":
        with suppress(OSError):
            others = os.sched_getaffinity(0) - {_libc().sched_getcpu()}
            for thread_id in _workers.thread_ids:
                os.sched_setaffinity(thread_id, others)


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

    if n_threads > 1:
        _steer_workers()
    futures = [_workers.pool.submit(work) for _ in range(min(n_threads, count) - 1)]
    try:
        work()
    finally:
        started = [future for future in futures if not future.cancel()]
        if started:
            wait(started)
    for future in started:
        future.result()
