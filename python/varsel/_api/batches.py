"""The one iterator of responses and their windows, under `screen_many` and `select_many`.

Responses go to joblib's workers in batches. With windows, those of a batch are neighbours, and it
travels with just the columns that they need.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from copy import copy
from functools import reduce
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from varsel._api.workers import Workers
from varsel._design.base import COPIED_ELEMENTS
from varsel._design.predictors import Predictors
from varsel._design.threads import usable_cpus
from varsel._errors import InputError, VarselWarning
from varsel._inputs.windows import Window, merged
from varsel._results.context import Schemas
from varsel._types import MEAN, Floats, Indices

T = TypeVar("T")

# Batches are many, so that the workers finish together.
_LEAST_BATCHES = 6
# A batch has at most so many pairs of a response and a column of its window.
_MOST_PAIRS = 2**21
# The columns of the batches that are under way together hold about this many values.
_ROUND_ELEMENTS = 8 * COPIED_ELEMENTS


EMPTY_WINDOW = "Its window has no columns to test."


class Reply(NamedTuple, Generic[T]):
    """The record of the response at `position`, or why it has none, and its warnings."""

    position: int
    record: T | Exception
    held: list[VarselWarning]
    schemas: Schemas | None = None
    """For a record: from a `Job` the schemas of the columns that it analysed, and from
    `run_responses` those of all the columns."""


SKIPPED = Exception("The response was finished before.")
"""The record of a reply that only brings the schemas."""


class Task(NamedTuple):
    position: int
    y: Floats
    window: Window | None


class Pace(NamedTuple):
    """How responses are run. Each of several workers gets up to `threads_each` threads, as far as
    the CPUs allow. Those at the `finished` positions may be `SKIPPED`."""

    n_jobs: int | None
    threads_each: int = 1
    finished: Collection[int] = ()


class Job(Protocol[T]):
    """What is done for every batch of responses. It is sent to the workers."""

    n_threads: int | None

    @property
    def largest_batch(self) -> int: ...

    def for_batch(self, predictors: Predictors) -> "Job[T]":
        """The job with no more than a worker needs for these columns."""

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


def _in_turn(tasks: list[Task]) -> list[Task]:
    """First one whose missing rows are the commonest, since the rest share its work on those. Then
    the others along the columns."""
    tasks = sorted(tasks, key=lambda task: task.window.start if task.window else 0)
    patterns = [np.isnan(task.y).tobytes() for task in tasks]
    first = patterns.index(Counter(patterns).most_common(1)[0][0]) if tasks else 0
    return tasks[first : first + 1] + tasks[:first] + tasks[first + 1 :]


def _neighbours(tasks: list[Task], n_rows: int, size: int) -> Iterator[tuple[Indices, list[Task]]]:
    """Up to `size` tasks at a time, after the columns of their windows. They are fewer where those
    would be too many to copy."""
    batch: list[Task] = []
    columns, n_pairs = np.empty(0, np.intp), 0
    for task in tasks:
        needed = columns[:0] if task.window is None else task.window.columns
        joined = merged(columns, needed)
        n_pairs += task.window.extent if task.window else 0
        is_too_wide = len(joined) * n_rows > COPIED_ELEMENTS or n_pairs > _MOST_PAIRS
        if len(batch) == size or (batch and is_too_wide):
            yield columns, batch
            batch, joined, n_pairs = [], needed, task.window.extent if task.window else 0
        batch, columns = [*batch, task], joined
    if batch:
        yield columns, batch


def _batches(
    predictors: Predictors, tasks: list[Task], size: int, finished: Collection[int]
) -> Iterator[tuple[Predictors, list[Task]]]:
    """The batches that have work left. They are the same whatever is `finished`, and so is the
    rounding of their results."""
    for columns, batch in _neighbours(tasks, predictors.n_rows, size):
        if any(task.position not in finished for task in batch):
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


def _in_parallel(
    job: Job[T], predictors: Predictors, tasks: list[Task], pace: Pace
) -> Iterator[Reply[T]]:
    if pace.n_jobs == 1 or len(tasks) < 2:
        for batch in _batches(predictors, tasks, job.largest_batch, pace.finished):
            yield from _run_batch(job, *batch)
        return
    workers = Workers.of(pace.n_jobs, any(design.is_remote for design in predictors.designs))
    if workers.count > 1:
        job = copy(job)
        job.n_threads = max(min(pace.threads_each, usable_cpus() // workers.count), 1)
    # A worker maps X anew for each batch, which costs about as much as a pass.
    size = min(-(-len(tasks) // (_LEAST_BATCHES * workers.count)), job.largest_batch)
    for batches in _rounds(_batches(predictors, tasks, size, pace.finished), 2 * workers.count):
        for replies in workers.map(_run_batch, batches, lambda b: (job.for_batch(b[0]), *b)):
            yield from replies


def _fault(y: Floats | Exception, window: Window | None) -> Exception | None:
    if window is not None and not window.n_candidates:
        return InputError(EMPTY_WINDOW, argument="windows")
    return y if isinstance(y, Exception) else None


def run_responses(
    job: Job[T],
    predictors: Predictors,
    responses: Sequence[Any],
    windows: Sequence[Window | None],
    pace: Pace,
) -> Iterator[Reply[T]]:
    """Each response's reply, as it is finished. They run here until one succeeds, and the rest
    then share its work on the rows and on the columns."""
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
        for reply in _in_parallel(job, predictors, tasks, pace):
            yield reply._replace(schemas=schemas)
    yield from (Reply(position, SKIPPED, [], schemas) for position in pace.finished)
