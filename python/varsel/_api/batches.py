"""The one iterator of responses and their windows, under `screen_many` and `select_many`.

Responses go to joblib's workers in batches. With windows, those of a batch are neighbours, and it
travels with just the columns that they need.
"""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import chdir
from copy import copy
from functools import partial, reduce
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from varsel._design.base import COPIED_ELEMENTS
from varsel._design.predictors import Predictors
from varsel._design.threads import usable_cpus
from varsel._errors import InputError, VarselWarning, require
from varsel._inputs.windows import Window, merged
from varsel._results.context import Schemas
from varsel._types import MEAN, Floats

T = TypeVar("T")

# Batches are many, so that the workers finish together.
_LEAST_BATCHES = 6
# A batch has at most so many pairs of a response and a column of its window.
_MOST_PAIRS = 2**21
# The columns of the batches that are under way together hold about this many values.
_ROUND_ELEMENTS = 8 * COPIED_ELEMENTS


class Reply(NamedTuple, Generic[T]):
    """The record of the response at `position`, or why it has none, and its warnings."""

    position: int
    record: T | Exception
    held: list[VarselWarning]
    schemas: Schemas | None = None
    """For a record: from a `Job` the schemas of the columns that it analysed, and from
    `run_responses` those of all the columns."""


class Task(NamedTuple):
    position: int
    y: Floats
    window: Window | None


class Job(Protocol[T]):
    """What is done for every batch of responses. It is sent to the workers."""

    n_threads: int | None

    @property
    def largest_batch(self) -> int: ...

    def __call__(self, predictors: Predictors, tasks: list[Task]) -> list[Reply[T]]:
        """The `predictors` have the columns of all the tasks' windows. Records index the whole
        matrix."""


def within(predictors: Predictors, *windows: Window | None) -> Predictors:
    """The columns of some windows, from predictors that have them."""
    if windows[0] is None:
        return predictors
    columns = reduce(merged, (window.columns for window in windows if window))
    return predictors.take(predictors.designs[MEAN].schema.places(columns))


def _run_batch(job: Job[T], predictors: Predictors, tasks: list[Task]) -> list[Reply[T]]:
    """The replies travel without schemas, which would be a copy of the columns' names."""
    return [reply._replace(schemas=None) for reply in job(predictors, tasks)]


def _run_remote_batch(
    folder: str, job: Job[T], predictors: Predictors, tasks: list[Task]
) -> list[Reply[T]]:
    """A batch on a Dask array, in another process of this machine. That may have been started in
    another `folder`, where a store's relative path would mean other data. Dask's threads and its
    connection to a cluster do not survive a fork, and would be waited for without end."""
    with chdir(folder), require("dask", "dask").config.set(scheduler="synchronous"):
        return _run_batch(job, predictors, tasks)


def _in_turn(tasks: list[Task]) -> list[Task]:
    """First one whose missing rows are the commonest, since the rest share its work on those. Then
    the others along the columns."""
    tasks = sorted(tasks, key=lambda task: task.window.start if task.window else 0)
    patterns = [np.isnan(task.y).tobytes() for task in tasks]
    first = patterns.index(Counter(patterns).most_common(1)[0][0]) if tasks else 0
    return tasks[first : first + 1] + tasks[:first] + tasks[first + 1 :]


def _batches(
    predictors: Predictors, tasks: list[Task], size: int
) -> Iterator[tuple[Predictors, list[Task]]]:
    """Up to `size` tasks at a time, and fewer where their columns would be too many to copy."""
    batch: list[Task] = []
    columns, n_pairs = np.empty(0, np.intp), 0
    for task in tasks:
        needed = columns[:0] if task.window is None else task.window.columns
        joined = merged(columns, needed)
        n_pairs += task.window.extent if task.window else 0
        is_too_wide = len(joined) * predictors.n_rows > COPIED_ELEMENTS or n_pairs > _MOST_PAIRS
        if len(batch) == size or (batch and is_too_wide):
            yield predictors.take(columns) if len(columns) else predictors, batch
            batch, joined, n_pairs = [], needed, task.window.extent if task.window else 0
        batch, columns = [*batch, task], joined
    if batch:
        yield predictors.take(columns) if len(columns) else predictors, batch


def _rounds(
    batches: Iterable[tuple[Predictors, list[Task]]], least: int
) -> Iterator[list[tuple[Predictors, list[Task]]]]:
    """The batches, as many at a time as may have their columns copied, and at least `least`."""
    found, size = [], 0
    for predictors, batch in batches:
        found.append((predictors, batch))
        size += predictors.__sizeof__() if batch[0].window else 0
        if size > _ROUND_ELEMENTS and len(found) >= least:
            yield found
            found, size = [], 0
    if found:
        yield found


def configured_backend() -> tuple[Any, int | None]:
    """The backend of ``joblib.parallel_config``, and its number of workers if it has one."""
    # Where a preference for threads changes the backend, joblib would also report one worker.
    return require("joblib", "parallel").parallel.get_active_backend(prefer=None, require=None)


def _in_parallel(
    job: Job[T], predictors: Predictors, tasks: list[Task], n_jobs: int | None, threads_each: int
) -> Iterator[Reply[T]]:
    if n_jobs == 1 or len(tasks) < 2:
        for batch in _batches(predictors, tasks, job.largest_batch):
            yield from _run_batch(job, *batch)
        return
    joblib = require("joblib", "parallel")
    # A cluster does the passes over a remote design, so threads suffice to drive it.
    is_remote = any(design.is_remote for design in predictors.designs)
    hints = {"prefer": "threads"} if is_remote else {}
    backend = joblib.parallel.get_active_backend(**hints)[0]
    # Inside a worker of another parallel loop, that loop has the CPUs already.
    n_jobs = n_jobs or configured_backend()[1] or (1 if backend.nesting_level else -1)
    workers = backend.effective_n_jobs(n_jobs)
    if workers > 1:
        job = copy(job)
        job.n_threads = max(min(threads_each, usable_cpus() // workers), 1)
    # A worker maps X anew for each batch, which costs about as much as a pass.
    size = min(-(-len(tasks) // (_LEAST_BATCHES * workers)), job.largest_batch)
    results = "generator" if backend.supports_return_generator else "list"
    run = joblib.delayed(_run_batch)
    processes = joblib.parallel.LokyBackend | joblib.parallel.MultiprocessingBackend
    if is_remote and workers > 1 and isinstance(backend, processes):
        run = joblib.delayed(partial(_run_remote_batch, os.getcwd()))
    for batches in _rounds(_batches(predictors, tasks, size), 2 * workers):
        parallel = joblib.Parallel(n_jobs, return_as=results, batch_size=1, **hints)
        for replies in parallel(run(job, *batch) for batch in batches):
            yield from replies


def _fault(y: Floats | Exception, window: Window | None) -> Exception | None:
    if window is not None and not window.n_candidates:
        return InputError("Its window has no columns to test.", argument="windows")
    return y if isinstance(y, Exception) else None


def run_responses(
    job: Job[T],
    predictors: Predictors,
    responses: Sequence[Any],
    windows: Sequence[Window | None],
    n_jobs: int | None,
    threads_each: int = 1,
) -> Iterator[Reply[T]]:
    """Each response's reply, as it is finished. They run here until one succeeds, and the rest
    then share its work on the rows and on the columns.

    Each of several workers gets up to `threads_each` threads, as far as the CPUs allow.
    """
    tasks = []
    for task in map(Task, range(len(responses)), responses, windows):
        if (fault := _fault(task.y, task.window)) is None:
            tasks.append(task)
        else:
            yield Reply(task.position, fault, [])
    tasks, schemas = _in_turn(tasks), None
    while tasks and schemas is None:
        task = tasks.pop(0)
        (reply,) = job(predictors, [task])
        if not isinstance(reply.record, Exception):
            schemas = predictors.schemas if task.window else reply.schemas
        yield reply._replace(schemas=schemas)
    if tasks:
        for reply in _in_parallel(job, predictors, tasks, n_jobs, threads_each):
            yield reply._replace(schemas=schemas)
