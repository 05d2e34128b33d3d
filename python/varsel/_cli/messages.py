"""What the command line says on standard error, one line at a time."""

import sys
from contextlib import suppress

from varsel._messages import printable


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
