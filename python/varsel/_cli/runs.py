"""A run over many targets, which keeps what is finished in a journal so that it can be resumed."""

import hashlib
import json
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BufferedRandom
from pathlib import Path
from typing import Any, TypeVar

from varsel import VarselWarning, __version__
from varsel._api.batches import Reply
from varsel._api.journal import Journal
from varsel._api.stream import R, Stream
from varsel._cli.files import identity, input_files
from varsel._cli.options import flag_of
from varsel._cli.wording import UsageError, say
from varsel._files import remove_drafts
from varsel._messages import counted

T = TypeVar("T")

_START = b"varsel journal "
_OUTPUTS = (
    "overview",
    "table",
    "report",
    "model",
    "score_file",
    "plots",
    "sumstats",
    "bayes_factors",
)
# These change no result.
_FREE_ARGUMENTS = ("resume", "threads", "words")


def journal_path(arguments: Namespace) -> Path | None:
    """Beside the first of the outputs, if there is any."""
    path = next(filter(None, (getattr(arguments, flag, None) for flag in _OUTPUTS)), None)
    if path is None:
        if arguments.resume:
            raise UsageError(
                "--resume needs an output, such as --overview, to keep a journal beside."
            )
        return None
    part = ".{}-of-{}".format(*arguments.chunk) if arguments.chunk else ""
    return Path(f"{path.absolute()}{part}.journal")


def _description(arguments: Namespace) -> dict[str, str]:
    """All that the results depend on, by the names that a message gives them."""
    found = {"the version of varsel": __version__}
    for name, value in vars(arguments).items():
        if name not in _FREE_ARGUMENTS:
            flag = {"data": "DATA", "command": "the command"}.get(name, flag_of(name))
            found[flag] = hashlib.sha256(repr(value).encode(errors="replace")).hexdigest()
    for path in input_files(arguments):
        size, digest, is_whole = identity(path)
        if size is None and arguments.resume:
            raise UsageError(f"--resume cannot tell whether {path} has changed. Give a file.")
        found[f"the file {path}"] = (
            f"{size} {digest} {is_whole or (size and path.stat().st_mtime_ns)}"
        )
    return found


def _is_resumed(
    file: BufferedRandom, path: Path, arguments: Namespace, description: dict[str, str]
) -> bool:
    """Read the first line of a journal, and say whether the run goes on from it."""
    line = file.readline(2**26)
    if not _START.startswith(line[: len(_START)]):
        raise ValueError(f"{path} is in the way of this run's journal. Move it.")
    if not line.endswith(b"\n") or not file.peek(1):
        return False
    if not arguments.resume:
        say("note", "An earlier run was not finished. Without --resume, this one starts anew.")
        return False
    earlier = json.loads(line.removeprefix(_START))
    for name in description:
        if earlier.get(name) != description[name]:
            raise ValueError(
                f"The run in {path} cannot be resumed, because {name} has changed. Repeat its "
                "command exactly, or leave out --resume to start anew."
            )
    return True


@contextmanager
def open_journal(arguments: Namespace, outputs: list[Path]) -> Iterator[Journal]:
    """The journal is removed at the end, unless the run stops early and has finished a target."""
    if (path := journal_path(arguments)) is None:
        with tempfile.TemporaryFile() as file:
            yield Journal(file)
        return
    description = _description(arguments)
    with path.open("a+b") as file:
        file.seek(0)
        if file.peek(1):
            remove_drafts(outputs)
        if not _is_resumed(file, path, arguments, description):
            file.truncate(file.seek(0))
            file.write(_START + json.dumps(description).encode() + b"\n")
        if journal := Journal(file):
            say("note", f"Resuming after {counted(len(journal), 'finished target')}.")
        try:
            yield journal
        except BaseException:
            if journal:
                say("note", f"{counted(len(journal), 'target')} finished. To go on, add --resume.")
            else:
                path.unlink(missing_ok=True)
            raise
    path.unlink(missing_ok=True)


def run_targets(
    stream: Stream[R],
    journal: Journal,
    held: list[VarselWarning],
    finish: Callable[[str, R, list[VarselWarning]], T],
    preview: Callable[[R], None] | None = None,
) -> Iterator[tuple[str, R, T]]:
    """Each target that has a result, in order, with what `finish` returned for it.

    First `finish` gets each result as it comes, with the warnings that concern it, unless the
    journal has that target. Then all are read back from there, since together they may not fit in
    memory. What is `held` before the first result concerns them all. A `preview` sees every result
    before the first is returned.
    """
    schemas, failures, shared = {}, {}, None
    for reply in stream.computed(frozenset(journal)):
        position, shared = reply.position, list(held) if shared is None else shared
        schemas[position] = reply.schemas
        if position in journal:
            continue
        if isinstance(reply.record, Exception):
            failures[position] = reply
            continue
        extra = finish(stream.names[position], stream.result(reply), shared + reply.held)
        journal[position] = reply._replace(schemas=None), extra

    extras: dict[int, T] = {}

    def stored(position: int) -> Reply[Any]:
        if position in failures:
            return failures[position]
        reply, extras[position] = journal[position]
        return reply._replace(schemas=schemas[position])

    if preview is not None:
        for position in journal:
            preview(stream.result(stored(position)))
    replies = stream.concluded(map(stored, range(len(stream.names))))
    return ((stream.names[r.position], stream.result(r), extras.pop(r.position)) for r in replies)
