"""Messages that keep their subjects as data, so that each front end can word them its own way."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

_SHOWN_NAMES, _SHOWN_CHARACTERS = 6, 60


def printable(text: str) -> str:
    """A name with its control characters escaped, so that it cannot disturb a terminal."""
    return text if text.isprintable() else repr(text)[1:-1]


def quoted(text: str) -> str:
    return repr(text[:_SHOWN_CHARACTERS] + "..." * (len(text) > _SHOWN_CHARACTERS))


def abridge(names: Sequence[str]) -> str:
    rest = len(names) - _SHOWN_NAMES
    return ", ".join(names[:_SHOWN_NAMES]) + f" and {rest} more" * (rest > 0)


def listing(names: Sequence[str]) -> str:
    return abridge(list(map(quoted, names)))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * bool(count != 1)


class Wording:
    """How a message refers to things in Python. The command line overrides it."""

    def argument(self, name: str, value: str | None = None) -> str:
        """An argument, with `value` as Python source if the message recommends one. After a dot,
        the name may say which of the argument's forms is meant."""
        name = name.partition(".")[0]
        return name if value is None else f"{name}={value}"

    def is_given(self, mention: str) -> bool:
        """Whether the user is known to have given an argument, as `argument` words it."""
        return False

    def row(self, row: int) -> str:
        return f"row {row}"

    def column(self, column: int, name: str | None) -> str:
        return f"column {column}" + ("" if name is None else f" ({name!r})")

    def sentence(self, text: str) -> str:
        return text


PYTHON = Wording()


class _AlreadyGiven(Exception):
    """All that a sentence advises has been done."""


@dataclass(frozen=True)
class _Mention:
    """Words the format specification of ``{arg:name}`` or ``{arg:name=value}``, or of several
    such that are joined by &."""

    wording: Wording
    is_advice: bool

    def __format__(self, specification: str) -> str:
        mentions = [
            self.wording.argument(*mention.split("=", 1)) for mention in specification.split("&")
        ]
        if left := [m for m in mentions if not (self.is_advice and self.wording.is_given(m))]:
            return " and ".join(left)
        raise _AlreadyGiven


@dataclass(frozen=True)
class Message:
    """A problem and its remedy, as `str.format` templates.

    They may hold ``{argument}``, ``{row}`` and ``{column}`` for the fields of those names, any key
    of `values`, and mentions of other arguments, as in ``{arg:y}`` or ``{arg:missing="mean"}``.
    Advice to give an argument is written ``{try:missing="mean"}``, and its sentence is left out for
    a user who has given it already.

    A template is a literal: the user's text goes in `values`, where its braces do no harm.
    """

    problem: str
    remedy: str = ""
    argument: str | None = None
    row: int | None = None
    column: int | None = None
    column_name: str | None = None
    values: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        problem: str,
        remedy: str = "",
        *,
        argument: str | None = None,
        row: Any = None,
        column: Any = None,
        column_name: str | None = None,
        **values: Any,
    ) -> "Message":
        row, column = (None if index is None else int(index) for index in (row, column))
        return cls(problem, remedy, argument, row, column, column_name, values)

    def fill(self, template: str, wording: Wording = PYTHON) -> str:
        words: dict[str, Any] = {"arg": _Mention(wording, False), "try": _Mention(wording, True)}
        if self.argument is not None:
            words["argument"] = wording.argument(self.argument)
        if self.row is not None:
            words["row"] = wording.row(self.row)
        if self.column is not None:
            words["column"] = wording.column(self.column, self.column_name)
        values = {
            key: value.text(wording) if isinstance(value, Message) else value
            for key, value in self.values.items()
        }
        sentences = []
        for sentence in re.split(r"(?<=\.) ", template):
            with suppress(_AlreadyGiven):
                sentences.append(sentence.format(**words, **values))
        text = " ".join(sentences)
        is_users = template.startswith(("{verbatim}", "{name}", "{path}"))  # so it keeps its case
        return text if is_users else wording.sentence(text)

    def text(self, wording: Wording = PYTHON) -> str:
        parts = (self.fill(part, wording) for part in (self.problem, self.remedy))
        return " ".join(filter(None, parts))

    def __str__(self) -> str:
        return self.text()


def message_of(problem: BaseException) -> Message:
    """The message of any error or warning, with its subjects if it has kept them."""
    kept = getattr(problem, "_message", None)
    return kept if isinstance(kept, Message) else Message.of("{text}", text=str(problem))
