"""The command line: `varsel select`, `varsel screen` and `varsel predict`."""

import os
import sys
import warnings
from collections.abc import Sequence

from varsel._cli.arguments import build_parser
from varsel._cli.messages import UsageError, describe_error, say
from varsel._errors import VarselWarning, require

# The last two are what a shell reports for a process ended by SIGINT and by SIGPIPE.
FAILED, MISUSED, INTERRUPTED, PIPE_CLOSED = 1, 2, 130, 141


def _run(argv: Sequence[str] | None) -> None:
    arguments = build_parser().parse_args(argv)
    for module in ("pandas", "pyarrow"):
        require(module, "cli")
    from varsel._cli.commands import COMMANDS  # needs the extra, unlike --help

    with warnings.catch_warnings():
        warnings.simplefilter("default", VarselWarning)
        warnings.showwarning = lambda message, *_, **__: say("warning", str(message))
        COMMANDS[arguments.command](arguments)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    try:
        _run(argv)
    except KeyboardInterrupt:
        say("error", "Interrupted.")
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes the stream once more as it exits, which must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        say("error", "The output was closed before all of it was written.")
        return PIPE_CLOSED
    except Exception as error:
        say("error", describe_error(error))
        return MISUSED if isinstance(error, UsageError) else FAILED
    return 0
