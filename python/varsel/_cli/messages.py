"""What the command line says on standard error, one line at a time."""

import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from varsel._errors import hold_warnings
from varsel._results.summary import abridge, printable

_SHOWN_CHARACTERS = 60

# The library's words for its arguments, and the command line's.
_TERMS = {
    'fit with missing="mean"': "fit with --missing mean",
    'variance="any"': "--variance any",
    "Allow more with max_iter in fit, or use": "Use",
    ", or use standardize=True": "",
    " (NaN)": "",
    "keep_variance": "--keep-variance",
    "max_size=": "--max-size ",
    "max_size": "--max-size",
    "model_prior": "--model-prior",
    "sample_weight": "--weights",
    "n_samples=": "",
    "Response ": "Target ",
}
_LIBRARY_WORDS = re.compile(
    r"\bcolumn \d+ \((?P<name>'.*?'|\".*?\")\)|\brow (?P<row>\d+)|\b(?P<array>[XZy])\b|"
    r"(?<!\w)'.*?'|" + "|".join(map(re.escape, _TERMS))  # a quoted name, which stays as it is
)


class UsageError(ValueError):
    """The options are wrong, whatever the files hold."""


def say(kind: str, message: str) -> None:
    with suppress(BrokenPipeError):
        print(f"varsel: {kind}: {printable(' '.join(message.splitlines()))}", file=sys.stderr)


def quoted(text: str) -> str:
    return repr(text[:_SHOWN_CHARACTERS] + "..." * (len(text) > _SHOWN_CHARACTERS))


def listing(names: Sequence[str]) -> str:
    return abridge(list(map(quoted, names)))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)


def describe_error(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer columns, or a .npy or PLINK file, which is read in place."
    is_expected = isinstance(error, ValueError | OSError | ImportError | FloatingPointError)
    return str(error) if is_expected else f"Unexpected {type(error).__name__}: {error}"


@contextmanager
def in_user_terms(place: Callable[[int], str], target: str = "") -> Iterator[None]:
    """Reword the library's errors and warnings, with flags for arguments and `place` for rows."""

    def replace(match: re.Match[str]) -> str:
        if match["name"]:
            return f"column {match['name']}"
        if match["row"]:
            return place(int(match["row"]))
        if match["array"]:
            words = "the target" if match["array"] == "y" else "the input"
            is_first = match.start() == 0 or match.string[: match.start()].endswith(". ")
            return words.capitalize() if is_first else words
        return _TERMS.get(match[0], match[0])

    def reword(problem: Exception) -> str:
        return f"Target {quoted(target)}: " * bool(target) + _LIBRARY_WORDS.sub(
            replace, str(problem)
        )

    with hold_warnings() as held:
        try:
            yield
        except (ValueError, FloatingPointError) as error:
            raise ValueError(reword(error)) from error
    for warning in held:
        say("warning", reword(warning))
