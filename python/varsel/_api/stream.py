"""The results for many responses as they come, and what is said of them at the end."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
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
from varsel._results.context import Context, Setting
from varsel._results.scores import ScoresRecord
from varsel._screening.findings import Verdicts

R = TypeVar("R", Scores, Selection)


@dataclass(eq=False)
class Stream(Generic[R]):
    """The results for many responses. They are computed as they are read.

    At the end come the warnings, and one for each failure. If all failed, that is raised.
    """

    names: tuple[str, ...]
    n_candidates: tuple[int, ...]
    windows: Sequence[Window | None]
    replies: Callable[[Collection[int]], Iterator[Reply[Any]]]
    """Computes them in no fixed order, given the positions of those that are finished."""
    result_type: type[R]
    call: Call
    prior: Prior | None
    shows_progress: bool
    warn_of_study: Callable[[list[Verdicts]], None] = lambda _: None
    errors: dict[str, str] = field(default_factory=dict)

    @property
    def has_windows(self) -> bool:
        """Responses are then very many, and those with the same kind of warning share one."""
        return self.windows[0] is not None

    def result(self, reply: Reply[Any]) -> R:
        position, record, _, schemas = reply
        assert schemas is not None
        assert not isinstance(record, Exception)
        setting, window = record.setting, self.windows[position]
        if window is not None and self.prior is not None:
            setting = _with_whole_prior(setting, self.prior)
        call = Call(self.call.function, self.call.options, self.names[position])
        return self.result_type(Context.of(setting, schemas, call, window), record)

    def computed(self, finished: Collection[int] = ()) -> Iterator[Reply[Any]]:
        """The `replies`, with a progress bar if that is wanted."""
        if not self.shows_progress:
            yield from self.replies(finished)
            return
        tqdm = require("tqdm.auto", "progress").tqdm
        with tqdm(None, "varsel", len(self.names), unit="response", initial=len(finished)) as bar:
            for reply in self.replies(finished):
                bar.update(reply.position not in finished)
                yield reply

    def concluded(self, replies: Iterable[Reply[Any]]) -> Iterator[Reply[Any]]:
        """The successful ones among all the replies, and then what is to be said of them."""
        failures: dict[int, Exception] = {}
        held, verdicts = [], []
        for reply in replies:
            held += [(reply.position, warning) for warning in reply.held]
            if isinstance(reply.record, Exception):
                failures[reply.position] = reply.record
                continue
            verdicts += [reply.record.verdicts] if isinstance(reply.record, ScoresRecord) else []
            yield reply
        failures = dict(sorted(failures.items()))
        if len(failures) == len(self.names):
            nothing = bad_argument("windows", "leaves no response a column to test.", "Widen it.")
            causes = (error for error in failures.values() if not _is_empty_window(error))
            raise next(causes, nothing)
        self.errors |= {self.names[position]: str(error) for position, error in failures.items()}
        self.warn_of_study(verdicts)
        self._warn(list(failures.items()), failed=True)
        self._warn(sorted(held, key=lambda pair: pair[0]))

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
        results = {reply.position: self.result(reply) for reply in self.concluded(self.computed())}
        return tuple(map(results.get, range(len(self.names))))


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
