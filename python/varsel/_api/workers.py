"""Running batches in joblib's workers, so that neither a lost worker nor a lost parent hurts."""

import os
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import chdir
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from varsel._errors import require

T = TypeVar("T")

# Workers are started anew so many times in a row without a batch being finished.
_MOST_RESTARTS = 3
_forks: list[None] = []
"""An entry for each fork that lies between the first process and this one."""
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _forks.append(None))


def configured_backend() -> tuple[Any, int | None]:
    """The backend of ``joblib.parallel_config``, and its number of workers if it has one."""
    # Where a preference for threads changes the backend, joblib would also report one worker.
    return require("joblib", "parallel").parallel.get_active_backend(prefer=None, require=None)


@cache
def _end_with(parent: int) -> None:
    """Let this process end once its parent has, which cannot stop it if it is killed itself."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.getppid() == parent:
        threading.Thread(target=watch, name="varsel-watch", daemon=True).start()


def _in_process(parent: int, folder: str | None, function: Callable[..., T], *arguments: Any) -> T:
    """A call in another process of this machine. For a Dask array it has the parent's `folder`,
    where a store's relative path means the same data. Dask's threads and its connection to a
    cluster do not survive a fork, and would be waited for without end."""
    _end_with(parent)
    if folder is None:
        return function(*arguments)
    with chdir(folder), require("dask", "dask").config.set(scheduler="synchronous"):
        return function(*arguments)


@dataclass(frozen=True)
class Workers:
    count: int
    _n_jobs: int
    _backend: Any
    _is_remote: bool

    @classmethod
    def of(cls, n_jobs: int | None, is_remote: bool) -> "Workers":
        """With `is_remote`, a cluster does the passes, so threads suffice to drive it."""
        parallel = require("joblib", "parallel").parallel
        backend = parallel.get_active_backend(**({"prefer": "threads"} if is_remote else {}))[0]
        if _forks and isinstance(backend, parallel.LokyBackend):
            # loky's workers belong to the process that started them. A child would wait for ever.
            backend = parallel.ThreadingBackend(nesting_level=backend.nesting_level)
        # Inside a worker of another parallel loop, that loop has the CPUs already.
        n_jobs = n_jobs or configured_backend()[1] or (1 if backend.nesting_level else -1)
        return cls(backend.effective_n_jobs(n_jobs), n_jobs, backend, is_remote)

    def _results(self, function: Callable[..., T], calls: Iterable[Sequence[Any]]) -> Iterator[T]:
        joblib = require("joblib", "parallel")
        first: tuple[Any, ...] = ()
        processes = joblib.parallel.LokyBackend | joblib.parallel.MultiprocessingBackend
        if self.count > 1 and isinstance(self._backend, processes):
            first, function = (
                (os.getpid(), os.getcwd() if self._is_remote else None, function),
                _in_process,
            )
        form = "generator" if self._backend.supports_return_generator else "list"
        parallel = joblib.Parallel(self._n_jobs, self._backend, return_as=form, batch_size=1)
        results = parallel(joblib.delayed(function)(*first, *arguments) for arguments in calls)
        try:
            for result in results:  # noqa: UP028 - which would close them with a warning
                yield result
        finally:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                del results  # which stops the workers, if they are not done

    def map(
        self,
        function: Callable[..., T],
        items: Sequence[Any],
        arguments: Callable[[Any], Sequence[Any]],
    ) -> Iterator[T]:
        """``function(*arguments(item))`` for each item, in order. What a killed worker leaves
        undone is done again."""
        n_done = n_restarts = 0
        while n_done < len(items):
            try:
                for result in self._results(function, map(arguments, items[n_done:])):
                    n_done, n_restarts = n_done + 1, 0
                    yield result
            except BrokenExecutor as error:
                if (n_restarts := n_restarts + 1) > _MOST_RESTARTS:
                    raise OSError(
                        "The worker processes keep being killed, most likely for lack of memory. "
                        "Use fewer of them, or ask for more memory."
                    ) from error
