"""The header of a VCF or BCF file, and its records as lines of text.

cyvcf2 only turns BCF into text. On text its htslib ignores surplus columns and takes an empty
dosage for 0, and a record that failed to parse can kill the process.
"""

import gzip
import io
import os
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from varsel._errors import InputError, bad_file, require
from varsel._formats.unpacking import DAMAGE, peek, start_of
from varsel._formats.vcf.index import Index, unpacked_from

COLUMNS = b"#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".split()
# The start of a BGZF block, around its time stamp, and the empty block that ends such a file.
_BGZF_START = b"\x1f\x8b\x08\x04", b"BC"
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_COPY = "Copy it again, or see what bcftools view says of it."
_START = b"##fileformat=VCF"

Lines: TypeAlias = Generator[tuple[int | None, bytes], None, None]
"""Lines that are not blank, without their ends, each after its number if that is known."""


def malformed(path: Path, fault: str, remedy: str) -> InputError:
    return bad_file(f"{path} {fault}.", remedy, argument="path")


def _may_be_cut(line: bytes) -> bool:
    """Whether its samples differ in length. What is left of a call may be another call."""
    return len(set(map(len, line.split(b"\t")[len(COLUMNS) :]))) > 1


def _filled(file: Any, path: Path, is_numbered: bool) -> Lines:
    number = 0
    try:
        for number, line in enumerate(io.BufferedReader(file, 2**16), 1):
            if text := line.rstrip():
                if not line.endswith(b"\n") and _may_be_cut(text):
                    remedy = "Copy it again or, if it is whole, end it with a line break."
                    raise malformed(path, "is truncated within its last line", remedy)
                yield number if is_numbered else None, text
    except DAMAGE as error:
        place = f" after line {number}" * is_numbered
        raise malformed(path, f"is truncated or damaged{place}", _COPY) from error


def _header(lines: Iterator[tuple[int | None, bytes]], path: Path) -> tuple[str, list[str]]:
    """The version, as in "v4.2", and the samples' IDs."""
    _, first = next(lines, (1, b""))
    if not (first := first.removeprefix(b"\xef\xbb\xbf")).startswith(_START):
        remedy = "Give a VCF or BCF file, or put ##fileformat=VCFv4.2 on its first line."
        raise malformed(path, "has no header that starts with ##fileformat", remedy)
    _, last = next((pair for pair in lines if not pair[1].startswith(b"##")), (None, b""))
    names = last.split(b"\t")
    if names[: len(COLUMNS)] not in (COLUMNS, COLUMNS[:-1]):
        remedy = f"It must start with {b' '.join(COLUMNS).decode()}, between tabs."
        raise malformed(path, "has no header line that names its columns", remedy)
    samples = [name.decode(errors="replace") for name in names[len(COLUMNS) :]]
    if len(set(samples) - {""}) < len(samples) or "\ufffd" in "".join(samples):
        remedy = "Rename them with bcftools reheader."
        raise malformed(path, "does not have distinct sample IDs in UTF-8", remedy)
    if not samples:
        raise malformed(path, "has no samples", "Give a file with genotypes.")
    return first.removeprefix(_START).decode(errors="replace"), samples


class VcfLines(ABC):
    """An open file."""

    def __init__(self, path: Path, header: Iterator[tuple[int | None, bytes]]) -> None:
        self.path = path
        self.version, self.samples = _header(header, path)

    @abstractmethod
    def records(self) -> Lines:
        """All the records."""

    @abstractmethod
    def index(self) -> Index | None: ...

    @abstractmethod
    def records_from(self, index: Index, code: str, position: float) -> Lines:
        """The records from about a position on. Earlier ones and other chromosomes may be among
        them."""


class _TextLines(VcfLines):
    def __init__(self, path: Path, lines: Lines) -> None:
        super().__init__(path, lines)
        self._lines = lines

    def records(self) -> Lines:
        return self._lines

    def index(self) -> Index | None:
        return Index.beside(self.path)

    def records_from(self, index: Index, code: str, position: float) -> Lines:
        with unpacked_from(self.path, index.offset(code, position)) as unpacked:
            yield from _filled(unpacked, self.path, is_numbered=False)


class _BinaryLines(VcfLines):
    def __init__(self, path: Path, reader: Any, header: str) -> None:
        super().__init__(path, enumerate(header.encode().splitlines(), 1))
        self._reader = reader

    def _as_text(self, records: Iterable[Any]) -> Lines:
        try:
            for record in records:
                yield None, str(record).encode().rstrip()
        except Exception as error:  # cyvcf2 raises nothing narrower
            raise malformed(self.path, "is truncated or damaged", _COPY) from error

    def records(self) -> Lines:
        return self._as_text(self._reader)

    def index(self) -> Index | None:
        return Index.beside(self.path, self._reader.seqnames)

    def records_from(self, index: Index, code: str, position: float) -> Lines:
        return self._as_text(self._reader(f"{{{code}}}:{max(position, 1):.0f}-"))


@contextmanager
def _open_text(path: Path) -> Iterator[VcfLines]:
    with path.open("rb") as file, gzip.open(file) as unpacked:
        is_packed = start_of(file).startswith(b"\x1f\x8b")
        with closing(_filled(unpacked if is_packed else file, path, is_numbered=True)) as lines:
            yield _TextLines(path, lines)


@contextmanager
def _open_binary(path: Path) -> Iterator[VcfLines]:
    cyvcf2 = require("cyvcf2", "vcf")
    # It would print its own account of a fault. Its releases for NumPy 1 cannot be told otherwise.
    if hasattr(cyvcf2.cyvcf2, "set_htslib_log_level"):
        cyvcf2.cyvcf2.set_htslib_log_level(0)
    try:
        reader = cyvcf2.VCF(os.path.abspath(path))
        header = reader.raw_header
    except Exception as error:  # cyvcf2 raises nothing narrower
        raise malformed(path, "has a damaged header", _COPY) from error
    with closing(reader):
        yield _BinaryLines(path, reader, header)


def _check_end(path: Path) -> None:
    """A file that was cut between two blocks would read as a shorter one."""
    with path.open("rb") as file:
        start = file.read(14)
        file.seek(max(path.stat().st_size - len(_BGZF_END), 0))
        if (start[:4], start[12:]) == _BGZF_START and file.read() != _BGZF_END:
            raise malformed(path, "is truncated: it lacks the block that ends a BGZF file", _COPY)


@contextmanager
def open_lines(path: Path) -> Iterator[VcfLines]:
    """Open a file in whichever format its start shows."""
    _check_end(path)
    with (_open_binary if peek(str(path)).startswith(b"BCF") else _open_text)(path) as lines:
        yield lines
