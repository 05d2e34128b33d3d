"""Warnings, and the error for a missing extra."""

import importlib
import inspect
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType

_PACKAGE = os.path.dirname(__file__) + os.sep
_held: ContextVar[list[Warning] | None] = ContextVar("held", default=None)


class VarselWarning(UserWarning):
    """A result was computed but deserves a second look."""


class ConvergenceWarning(VarselWarning):
    """The bound was still rising when the iterations ran out."""


def warn(message: str, category: type[Warning] = VarselWarning) -> None:
    """Issue a warning that points at the user's call."""
    if (held := _held.get()) is not None:
        held.append(category(message))
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def hold_warnings() -> Iterator[list[Warning]]:
    """Collect this thread's warnings in a list, to be issued elsewhere."""
    held: list[Warning] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which comes with the extra varsel[{extra}]. "
            f'In the varsel checkout, run: pip install ".[{extra}]"'
        ) from error
