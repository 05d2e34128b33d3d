"""The bytes of a table: from a file or a pipe, unpacked, and within the size limit."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import IO, Any

from varsel._errors import InputError, bad_file
from varsel._messages import listing

MAX_TEXT_BYTES = 2**31
# The kind of a file is judged by so many bytes, and its encoding or a column by so many cells.
PEEK_BYTES, PEEK_CELLS = 2**13, 2000
STANDARD_INPUT = Path("-")
ZIP = b"PK\x03\x04"

_BLOCK_BYTES = 2**16  # larger blocks cost a fresh mapping of memory each
# Until its size is known to be within the limit, no more of a file than this is held in memory.
_HELD_BYTES = 2**27
_COMPRESSIONS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}
DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_TABLE_SUFFIXES = {".csv", ".tsv", ".tab", ".parquet", ".feather", ".xlsx", ".xls", ".ods"}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def damaged(name: str, kind: str, error: Exception) -> InputError:
    return bad_file(f"{name} is a damaged {kind} file ({error}).", "Copy it again.")


def _check_size(size: int, name: str) -> None:
    if size > MAX_TEXT_BYTES:
        raise bad_file(
            f"{name} holds more than the limit of {MAX_TEXT_BYTES / 2**30:g} GiB.",
            "Convert it to Parquet, .npy or PLINK.",
        )


def _blocks(file: IO[bytes], name: str) -> Iterator[bytes]:
    size = 0
    while block := file.read(_BLOCK_BYTES):
        size += len(block)
        _check_size(size, name)
        yield block


@contextmanager
def open_seekable(path: Path, name: str) -> Iterator[IO[bytes]]:
    """The file itself, or a copy of what a pipe delivers."""
    with ExitStack() as stack:
        if path == STANDARD_INPUT and (sys.stdin is None or sys.stdin.isatty()):
            raise bad_file("Nothing is piped to standard input.", "Give a file's name, not -.")
        file = sys.stdin.buffer if path == STANDARD_INPUT else stack.enter_context(path.open("rb"))
        if path != STANDARD_INPUT and path.is_file():
            yield file
            return
        copy = stack.enter_context(tempfile.SpooledTemporaryFile(_HELD_BYTES))
        for block in _blocks(file, name):
            copy.write(block)
        copy.seek(0)
        yield copy


def start_of(file: IO[bytes]) -> bytes:
    start = file.read(16)
    file.seek(0)
    return start


def peek(path: str) -> bytes:
    """The start of a regular file, with any compression undone. Faults are left to its reader."""
    with suppress(*DAMAGE), ExitStack() as stack:
        if os.path.isfile(path):
            file = stack.enter_context(open(path, "rb"))
            start = start_of(file)
            openers = (opener for magic, opener in _COMPRESSIONS.values() if re.match(magic, start))
            return next((opener(file) for opener in openers), file).read(PEEK_BYTES)
    return b""


def _inflate(stream: IO[bytes], name: str) -> bytes:
    """A stream of unknown size. A long one is measured first, and then read again."""
    blocks = _blocks(stream, name)
    held = [block for _, block in zip(range(_HELD_BYTES // _BLOCK_BYTES), blocks, strict=False)]
    if not sum(map(len, blocks)):
        return b"".join(held)
    stream.seek(0)
    return stream.read()


def _only_table(archive: zipfile.ZipFile, name: str) -> zipfile.ZipInfo:
    files = {
        path: member
        for member in archive.infolist()
        if not member.is_dir()
        if not (path := PurePosixPath(member.filename)).name.startswith(".")
    }
    data = [path for path in files if not re.match("(?i)read.?me|licen[cs]e", path.name)]
    tables = [path for path in data if path.suffix.lower() in _TABLE_SUFFIXES] or data
    if len(tables) != 1:
        held = listing(list(map(str, tables))) or "no table"
        raise bad_file(f"{name} holds {held}.", "Unpack it, and give the one table to read.")
    return files[tables[0]]


def _unzip(file: IO[bytes], name: str) -> bytes | None:
    """The one table in an archive, or None if the archive is a workbook."""
    with zipfile.ZipFile(file) as archive:
        if _WORKBOOK_PARTS.intersection(archive.namelist()):
            _check_size(sum(member.file_size for member in archive.infolist()), name)
            return None
        member = _only_table(archive, name)
        _check_size(member.file_size, name)
        try:
            with archive.open(member) as stream:
                return b"".join(_blocks(stream, name))
        except RuntimeError as error:
            raise bad_file(
                f"{name} has a password or an unusual compression.", "Unpack it first."
            ) from error


def unpack(file: IO[bytes], name: str) -> bytes:
    """All that a file holds, with any compression undone."""
    start, kind = start_of(file), "zip"
    try:
        if start.startswith(ZIP) and (data := _unzip(file, name)) is not None:
            return data
        for kind, (magic, opener) in _COMPRESSIONS.items():  # noqa: B007 - the error names it
            if re.match(magic, start):
                return _inflate(opener(file), name)
    except DAMAGE as error:
        raise damaged(name, kind, error) from error
    _check_size(file.seek(0, io.SEEK_END), name)
    file.seek(0)
    return file.read()
