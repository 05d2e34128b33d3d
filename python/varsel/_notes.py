"""What varsel notices about the data while it works."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from varsel._errors import setting, warn
from varsel._messages import PYTHON, Message, Wording


@dataclass(frozen=True, repr=False)
class Note:
    """Something that varsel noticed about the data, and that bears on a result.

    A `Selection`, a `Fit` or a `Scores` lists them in ``notes``, and prints them in its summary.

    Attributes
    ----------
    kind : str
        What it is about. Later releases may add kinds.

        - "ties": y has many equal values, as at a limit of detection.
        - "code": a value looks like a code for missing, or rows with such a code were left out.
        - "weights": frequency weights look like precisions.
        - "dependence": neighbouring rows have similar residuals, or a screen's tests are inflated.
        - "slopes": a slope differs among the clusters of ``random``.
        - "curve", "interaction", "skew": that explains the data better than a selected predictor of
          the variance does. In a screen, "interaction" says whether a hit in the variance remains
          once its interaction is in the model.
        - "exposure": the given model of a screen needed further terms of the exposure.
        - "additivity": the effect of a hit in the mean is far from additive.
        - "intervals": prediction intervals miss far more rows on one side than on the other.
        - "mean": in a model that release 0.2.0 saved, the mean predicts worse than least squares.
        - "experts": the search for a mixture stopped at its largest number of experts.
        - "exact": the predictors reproduce y exactly.
        - "background": the background holds a locus that a screen would call.
        - "residuals": y and the columns seem to be residuals from the same covariates.
        - "aliased": some kept columns are combinations of others.
        - "tails": a rare column may only mark a few labels whose effects lie far out.
        - "noise": the law of the noise that a screen's tests took.
        - "scale", "mixture", "carriers": the mean and the variance cannot be kept apart, because of
          the scale of y, because most of its values are nearly equal, or because a hit rests on few
          rows.
    """

    kind: str
    _message: Message

    @property
    def column(self) -> int | None:
        """The index of the column that it concerns, or of the first of several; else None."""
        return self._message.column

    @property
    def message(self) -> str:
        """What was noticed, and the remedy."""
        return self._message.text()

    def __str__(self) -> str:
        return self._message.text(_wording.get())

    def __repr__(self) -> str:
        return f"<Note ({self.kind}): {self.message}>"


_wording: ContextVar[Wording] = ContextVar("wording", default=PYTHON)
_receiver: ContextVar[Callable[[Note], None] | None] = ContextVar("notes", default=None)


def notes_worded(wording: Wording) -> AbstractContextManager[object]:
    """Let the summaries made in this thread word their notes another way."""
    return setting(_wording, wording)


def passing_notes(receive: Callable[[Note], None]) -> AbstractContextManager[object]:
    """Hand each of this thread's notes to a function, as soon as it is made."""
    return setting(_receiver, receive)


@contextmanager
def taking_notes() -> Iterator[list[Note]]:
    """Collect this thread's notes in a list."""
    notes: list[Note] = []
    with passing_notes(notes.append):
        yield notes


def remark(kind: str, problem: str, remedy: str = "", **subjects: Any) -> None:
    """Keep a note, if anyone is taking them."""
    if (receive := _receiver.get()) is not None:
        receive(Note(kind, Message.of(problem, remedy, **subjects)))


def note_reading(text: str, remedy: str | Message = "") -> None:
    """A remark on how a file was read. Its texts are taken as they are, not as templates."""
    remark("reading", "{verbatim}", "{advice}" if remedy else "", verbatim=text, advice=remedy)


def caution(kind: str, problem: str, remedy: str = "", **subjects: Any) -> None:
    """A remark on something that makes the answer doubtful, and so also a warning."""
    remark(kind, problem, remedy, **subjects)
    warn(problem, remedy, **subjects)
