"""What varsel notices about the data while it works."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from varsel._errors import issue
from varsel._messages import PYTHON, Message, Wording


@dataclass(frozen=True, repr=False)
class Note:
    """Something about the data that bears on a result.

    Attributes
    ----------
    kind : str
        "ties", "code", "weights", "dependence", "curve", "interaction" or "skew". Later releases
        may add kinds.
    column : int or None
        The column that it concerns.
    message : str
        What was noticed, and the remedy.
    """

    kind: str
    _message: Message

    @property
    def column(self) -> int | None:
        return self._message.column

    @property
    def message(self) -> str:
        return self._message.text()

    def __str__(self) -> str:
        return self._message.text(_wording.get())

    def __repr__(self) -> str:
        return f"<Note ({self.kind}): {self.message}>"


_wording: ContextVar[Wording] = ContextVar("wording", default=PYTHON)
_receiver: ContextVar[Callable[[Note], None] | None] = ContextVar("notes", default=None)


@contextmanager
def notes_worded(wording: Wording) -> Iterator[None]:
    """Let the summaries made in this thread word their notes another way."""
    token = _wording.set(wording)
    try:
        yield
    finally:
        _wording.reset(token)


@contextmanager
def passing_notes(receive: Callable[[Note], None]) -> Iterator[None]:
    """Hand each of this thread's notes to a function, as soon as it is made."""
    token = _receiver.set(receive)
    try:
        yield
    finally:
        _receiver.reset(token)


@contextmanager
def taking_notes() -> Iterator[list[Note]]:
    """Collect this thread's notes in a list."""
    notes: list[Note] = []
    with passing_notes(notes.append):
        yield notes


def record(note: Note, *, warns: bool = False) -> None:
    """Keep a note, if anyone is taking them. What makes the answer doubtful also warns."""
    if (receive := _receiver.get()) is not None:
        receive(note)
    if warns:
        issue(note._message)


def remark(kind: str, problem: str, remedy: str = "", **subjects: Any) -> None:
    record(Note(kind, Message.of(problem, remedy, **subjects)))


def caution(kind: str, problem: str, remedy: str = "", **subjects: Any) -> None:
    record(Note(kind, Message.of(problem, remedy, **subjects)), warns=True)
