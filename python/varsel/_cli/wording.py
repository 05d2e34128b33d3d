"""What the command line says on standard error, one line at a time. The library's errors and
warnings are put in terms of flags and line numbers."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple

from varsel._cli.options import flag_of
from varsel._errors import InputError, OptionError, VarselWarning, hold_warnings, setting
from varsel._inputs.options import RULES
from varsel._messages import Wording, message_of, printable, quoted
from varsel._notes import notes_worded, passing_notes

_NOUNS = {
    "X": "the input",
    "Z": "the input",
    "y": "the target",
    "Y": "the table of targets",
    "Response": "Target",
    "path": "DATA",
    "starts": "the start",
    "ends": "the end",
    "matrices": "the input",
    "covar_sheet": "it in a file of its own",  # no flag chooses that sheet
}
# Arguments that have a flag of the same name, apart from the options of the fit.
_NAMESAKES = (
    *("censored", "ignore", "interaction", "keep", "keep_variance", "level", "random", "target"),
    *("dates", "decimal", "delimiter", "encoding", "header", "id", "missing_values"),
    *("pheno", "pheno_sheet", "plink_codes", "sheet"),
    *("exclude", "extract", "maf", "remove", "samples"),
)
_FLAGS = {
    **{name: flag_of(name) for name, rule in RULES.items() if rule.meaning},
    **{name: flag_of(name) for name in _NAMESAKES},
    "chromosomes": "--chr",
    "folds": "--cv",
    "given": "--keep",
    "n_experts": "--experts",
    "n_jobs": "--threads",
    "n_threads": "--threads",
    "random.matrix": "--kinship",
    "sample_weight": "--weights",
    "windows": "--window",
    "mac": "--mac",
}


class UsageError(ValueError):
    """The options are wrong, whatever the files hold."""


class Remark(NamedTuple):
    """A line on standard error."""

    kind: str
    text: str


_transcript: ContextVar[list[Remark] | None] = ContextVar("transcript", default=None)
_command: ContextVar[Sequence[str]] = ContextVar("command", default=())


def knowing_command(words: Sequence[str]) -> AbstractContextManager[object]:
    """Advise none of a command's own flags meanwhile."""
    return setting(_command, words)


def is_given(flag: str) -> bool:
    """Whether the command has a flag, with its value if one follows it here."""
    wanted, words = (
        f" {text} ".replace("=", " ").lower() for text in (flag, " ".join(_command.get()))
    )
    return wanted in words


def transcript() -> AbstractContextManager[list[Remark]]:
    """Keep what this thread says meanwhile in a list too."""
    return setting(_transcript, [])


def say(kind: str, message: str) -> None:
    if (remarks := _transcript.get()) is not None:
        remarks.append(Remark(kind, message))
    with suppress(BrokenPipeError):
        print(f"varsel: {kind}: {printable(' '.join(message.splitlines()))}", file=sys.stderr)


def describe_error(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer columns, or a .npy or PLINK file, which is read in place."
    is_expected = isinstance(error, ValueError | OSError | ImportError | FloatingPointError)
    return str(error) if is_expected else f"Unexpected {type(error).__name__}: {error}"


@dataclass(frozen=True)
class _FlagWording(Wording):
    place: Callable[[int], str]

    def argument(self, name: str, value: str | None = None) -> str:
        if name in _NOUNS:
            return _NOUNS[name]
        if name not in _FLAGS:
            return f"the {name.replace('_', ' ')}"
        if not value:
            return _FLAGS[name]
        if name == "censored":
            return f"--censored={value.strip('()').replace('None', '').replace(' ', '')}"
        if value in ("True", "False"):
            if name not in RULES or not RULES[name].words:
                return flag_of(name if value == "True" else f"no_{name}")
            value = value.lower()
        return _FLAGS[name] + " " + value.strip("\"'[]")

    def is_given(self, mention: str) -> bool:
        """What no flag can give is not advised either."""
        return is_given(mention) or not mention.startswith("--")

    def row(self, row: int) -> str:
        return self.place(row)

    def column(self, column: int, name: str | None) -> str:
        return f"column {column + 1 if name is None else quoted(name)}"

    def sentence(self, text: str) -> str:
        return text[:1].upper() + text[1:]


def worded(warnings: Iterable[VarselWarning], place: Callable[[int], str]) -> list[str]:
    """The distinct warnings, with flags for arguments and `place` for rows."""
    wording = _FlagWording(place)
    return list(dict.fromkeys(message_of(warning).text(wording) for warning in warnings))


@contextmanager
def in_user_terms(place: Callable[[int], str]) -> Iterator[list[VarselWarning]]:
    """Word what the library says meanwhile in that way. Its warnings gather in a list, and are
    printed at the end."""
    wording = _FlagWording(place)
    with hold_warnings() as held, notes_worded(wording):
        try:
            yield held
        except InputError as error:
            kind = UsageError if isinstance(error, OptionError) else ValueError
            raise kind(message_of(error).text(wording)) from error
    for text in worded(held, place):
        say("warning", text)


@contextmanager
def while_reading() -> Iterator[None]:
    """As `in_user_terms`, and print the readers' notes as they are made."""
    with (
        in_user_terms(lambda row: f"sample {row + 1}"),
        passing_notes(lambda note: say("note", str(note))),
    ):
        yield
