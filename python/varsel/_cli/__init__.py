"""The command line: `varsel select`, `varsel screen`, `varsel predict` and `varsel merge`.

This module imports nothing slow, so that Ctrl-C is handled from the first moment.
"""

import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum
from functools import partial


class ExitStatus(IntEnum):
    """The last two are what a shell reports for a process ended by SIGINT and by SIGPIPE."""

    SUCCEEDED = 0
    FAILED = 1
    MISUSED = 2
    INTERRUPTED = 130
    PIPE_CLOSED = 141


def _report_interrupt() -> int:
    print("varsel: error: Interrupted.", file=sys.stderr, flush=True)
    return ExitStatus.INTERRUPTED


def _owns_interrupts() -> bool:
    is_main = threading.current_thread() is threading.main_thread()
    return is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler


@contextmanager
def _exit_on_interrupt() -> Iterator[None]:
    """For imports, which can swallow a KeyboardInterrupt or turn it into another error."""
    if not _owns_interrupts():
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: os._exit(_report_interrupt()))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


class _Stopped(BaseException):
    """A signal asks the process to end."""


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """Let a scheduler's SIGTERM, or a closed terminal, stop the workers as Ctrl-C does."""

    def stop(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_IGN)  # a second one must not cut that short
        raise _Stopped(signal.Signals(number))

    is_main = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    numbers = [
        number for number in numbers if is_main and signal.getsignal(number) == signal.SIG_DFL
    ]
    for number in numbers:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def _load_command(words: list[str]) -> Callable[[], None]:
    from varsel._cli.arguments import build_parser
    from varsel._errors import require

    arguments = build_parser().parse_args(words)
    arguments.words = words  # which a report quotes
    for module in ("pandas", "pyarrow"):
        require(module, "cli")
    from varsel._cli.commands import COMMANDS  # needs the extra, unlike --help

    return partial(COMMANDS[arguments.command], arguments)


def _run(argv: Sequence[str] | None) -> int:
    with _exit_on_interrupt():
        from varsel._cli.wording import UsageError, describe_error, knowing_command, say
        from varsel._errors import VarselWarning
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        with _exit_on_interrupt():
            command = _load_command(words)
        if argv is None:
            gc.freeze()
            gc.enable()
        with _unwinding_on_signals(), warnings.catch_warnings(), knowing_command(words):
            warnings.simplefilter("default", VarselWarning)
            warnings.showwarning = lambda message, *_, **__: say("warning", str(message))
            command()
    except _Stopped as stopped:
        say("error", f"Stopped by {stopped.args[0].name}.")
        return 128 + int(stopped.args[0])  # as a shell reports it
    except BrokenPipeError:
        # Python flushes the stream once more as it exits, which must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        say("error", "The output was closed before all of it was written.")
        return ExitStatus.PIPE_CLOSED
    except Exception as error:
        say("error", describe_error(error))
        return ExitStatus.MISUSED if isinstance(error, UsageError) else ExitStatus.FAILED
    return ExitStatus.SUCCEEDED


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. Without `argv`, the process is about to end."""
    if argv is None:  # the imports make no garbage, and searching them takes a fifth of their time
        gc.disable()
    try:
        return _run(argv)
    except KeyboardInterrupt:
        return _report_interrupt()
    finally:
        if argv is None and _owns_interrupts():
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # exit handlers would print a traceback
