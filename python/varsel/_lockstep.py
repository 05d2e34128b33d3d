"""Running many analyses in lock step, so that they share their fits and their passes.

An analysis is a generator. Where it needs work that others may need too, it yields a *batch
function* and a job, and is sent the answer. That function takes a list of jobs and returns the list
of their answers, and no answer may depend on the other jobs. Equal functions of one class get their
jobs in one call.
"""

from collections import defaultdict
from collections.abc import Generator, Sequence
from contextvars import copy_context
from typing import Any, Protocol, TypeAlias, TypeVar

T = TypeVar("T")


class BatchFunction(Protocol):
    def __call__(self, jobs: list[Any], /) -> Sequence[Any]: ...


Steps: TypeAlias = Generator[tuple[BatchFunction, Any], Any, T]
_Key: TypeAlias = tuple[type, BatchFunction]


def alone(steps: Steps[T]) -> T:
    """Run one analysis, as a batch of one, and return its result."""
    answer = None
    try:
        while True:
            function, job = steps.send(answer)
            (answer,) = function([job])
    except StopIteration as end:
        result: T = end.value
        return result
    finally:
        steps.close()


def together(analyses: Sequence[Steps[T]]) -> list[T]:
    """Run some analyses in lock step, and return their results. Each has its own copy of the
    context variables, and so its own notes and warnings. An error ends them all."""
    contexts = [copy_context() for _ in analyses]
    results: dict[int, T] = {}
    waiting: dict[_Key, dict[int, Any]] = defaultdict(dict)
    answers: dict[int, Any] = dict.fromkeys(range(len(analyses)))
    try:
        while answers:
            for index, answer in answers.items():
                try:
                    function, job = contexts[index].run(analyses[index].send, answer)
                except StopIteration as end:
                    results[index] = end.value
                else:
                    waiting[type(function), function][index] = job
            answers = {}
            for (_, function), jobs in waiting.items():
                answers.update(zip(jobs, function(list(jobs.values())), strict=True))
            waiting.clear()
    finally:
        for context, steps in zip(contexts, analyses, strict=True):
            context.run(steps.close)
    return [results[index] for index in range(len(analyses))]
