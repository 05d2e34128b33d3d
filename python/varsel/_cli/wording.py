"""What the command line says on standard error, one line at a time. The library's errors and
warnings are put in terms of flags and line numbers."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from varsel._cli.options import flag_of
from varsel._errors import InputError, OptionError, hold_warnings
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
    "covar_sheet": "it in a file of its own",  # no flag chooses that sheet
}
# Arguments that have a flag of the same name, beside the options of the fit.
_NAMESAKES = (
    *("censored", "ignore", "keep", "keep_variance", "level", "random", "target"),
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
    "n_jobs": "--threads",
    "n_threads": "--threads",
    "random.matrix": "--kinship",
    "sample_weight": "--weights",
    "windows": "--window",
}


class UsageError(ValueError):
    """The options are wrong, whatever the files hold."""


def say(kind: str, message: str) -> None:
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
            return f"Python's {super().argument(name, value)}"
        if not value:
            return _FLAGS[name]
        if name == "censored":
            return f"--censored={value.strip('()').replace('None', '').replace(' ', '')}"
        if value in ("True", "False"):
            if name not in RULES or not RULES[name].words:
                return flag_of(name if value == "True" else f"no_{name}")
            value = value.lower()
        return _FLAGS[name] + " " + value.strip("\"'[]")

    def row(self, row: int) -> str:
        return self.place(row)

    def column(self, column: int, name: str | None) -> str:
        return f"column {column + 1 if name is None else quoted(name)}"

    def sentence(self, text: str) -> str:
        return text[:1].upper() + text[1:]


@contextmanager
def in_user_terms(place: Callable[[int], str]) -> Iterator[None]:
    """Word what the library says meanwhile, with flags for arguments and `place` for rows."""
    wording = _FlagWording(place)
    with hold_warnings() as held, notes_worded(wording):
        try:
            yield
        except InputError as error:
            kind = UsageError if isinstance(error, OptionError) else ValueError
            raise kind(message_of(error).text(wording)) from error
    for text in dict.fromkeys(message_of(warning).text(wording) for warning in held):
        say("warning", text)


@contextmanager
def while_reading() -> Iterator[None]:
    """As `in_user_terms`, and print the readers' notes as they are made."""
    with (
        in_user_terms(lambda row: f"sample {row + 1}"),
        passing_notes(lambda note: say("note", str(note))),
    ):
        yield
