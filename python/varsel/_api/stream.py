"""The results for many responses as they come, and what is said of them at the end."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np

from varsel._api.batches import Reply
from varsel._errors import InputError, VarselWarning, bad_argument, issue, require
from varsel._inputs.prior import Prior
from varsel._inputs.windows import Window
from varsel._messages import Message, listing, message_of
from varsel._public.scores import Scores
from varsel._public.selection import Selection
from varsel._results.call import Call
from varsel._results.context import Context, Schemas, Setting

R = TypeVar("R", Scores, Selection)


@dataclass(eq=False)
class Stream(Generic[R]):
    """Each name with its result, in no fixed order. It can be read once.

    At the end come the warnings, and one for each failure. If all failed, that is raised.
    """

    names: tuple[str, ...]
    n_candidates: tuple[int, ...]
    windows: Sequence[Window | None]
    replies: Iterator[Reply[Any]]
    result_type: type[R]
    call: Call
    prior: Prior | None
    shows_progress: bool
    errors: dict[str, str] = field(default_factory=dict)
    held: dict[str, list[VarselWarning]] = field(default_factory=dict)
    """The warnings of each response that has come so far."""

    @property
    def has_windows(self) -> bool:
        """Responses are then very many, and those with the same kind of warning share one."""
        return self.windows[0] is not None

    def _result(self, position: int, record: Any, schemas: Schemas) -> R:
        setting, window = record.setting, self.windows[position]
        if window is not None and self.prior is not None:
            setting = _with_whole_prior(setting, self.prior)
        call = Call(self.call.function, self.call.options, self.names[position])
        return self.result_type(Context.of(setting, schemas, call, window), record)

    def __iter__(self) -> Iterator[tuple[str, R]]:
        failures: dict[int, Exception] = {}
        with ExitStack() as stack:
            replies = self.replies
            if self.shows_progress:
                tqdm = require("tqdm.auto", "progress").tqdm
                replies = stack.enter_context(
                    tqdm(replies, "varsel", len(self.names), unit="response")
                )
            for position, record, warnings, schemas in replies:
                name = self.names[position]
                self.held[name] = warnings
                if isinstance(record, Exception):
                    failures[position] = record
                else:
                    assert schemas is not None
                    yield name, self._result(position, record, schemas)
        failures = dict(sorted(failures.items()))
        if len(failures) == len(self.names):
            nothing = bad_argument("windows", "leaves no response a column to test.", "Widen it.")
            causes = (error for error in failures.values() if not _is_empty_window(error))
            raise next(causes, nothing)
        self.errors |= {self.names[position]: str(error) for position, error in failures.items()}
        self._warn(list(failures.items()), failed=True)
        self._warn(
            [(at, warning) for at, name in enumerate(self.names) for warning in self.held[name]]
        )

    def _warn(self, problems: Sequence[tuple[int, Exception]], failed: bool = False) -> None:
        alike: dict[object, list[tuple[int, Exception]]] = defaultdict(list)
        for number, (position, problem) in enumerate(problems):
            alike[_kind(problem) if self.has_windows else number].append((position, problem))
        for group in alike.values():
            names, problem = [self.names[position] for position, _ in group], group[0][1]
            is_one, differs = len(names) == 1, len({str(other) for _, other in group}) > 1
            message = Message.of(
                "{arg:Response}{names}{verb}{example}: {said}",
                names=f" {names[0]!r}" if is_one else f"s {listing(list(dict.fromkeys(names)))}",
                verb=f" failed and {'has' if is_one else 'have'} no result" * failed,
                example=", as in the first" * differs,
                said=message_of(problem),
            )
            issue(message, type(problem) if isinstance(problem, VarselWarning) else VarselWarning)

    def in_order(self) -> tuple[R | None, ...]:
        """All the results, with None for each failure."""
        results = dict(iter(self))
        return tuple(map(results.get, self.names))


def _with_whole_prior(setting: Setting, prior: Prior) -> Setting:
    """Where the user's `prior` has a value for each column, the analysis had only its window's."""
    by_column = {name: values for name, values in vars(prior).items() if np.ndim(values)}
    if not by_column or (analysed := setting.specification.prior) is None:
        return setting
    specification = replace(setting.specification, prior=replace(analysed, **by_column))
    return replace(setting, specification=specification)


def _kind(problem: Exception) -> object:
    """What is equal for problems that differ only in their numbers and names."""
    message = message_of(problem)
    is_verbatim = message.problem in ("{text}", "{argument} {fault}")
    return str(problem) if is_verbatim else (message.problem, message.argument, message.column)


def _is_empty_window(error: Exception) -> bool:
    return isinstance(error, InputError) and error.argument == "windows"
