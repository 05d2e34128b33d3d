"""From the bytes of a delimited file to its header and rows."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple, TextIO

from varsel._cli.messages import counted, say

MAX_TEXT_BYTES = 2**31
_SAMPLE_ROWS = 50
_GZIP = b"\x1f\x8b"
_OTHER_FORMATS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"%PDF")
# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
_STARTS_AS_NUMBER = re.compile(r"\s*[-+]?[.,]?\d")


@dataclass(frozen=True)
class Dialect:
    """What the user has said about a text file. None is to be detected."""

    encoding: str | None
    delimiter: str | None
    decimal: str | None


class Record(NamedTuple):
    line: int
    cells: list[str]

    @property
    def extent(self) -> int:
        """The number of cells, less the empty ones at the end."""
        return next((j for j in range(len(self.cells), 0, -1) if self.cells[j - 1].strip()), 0)


def _unpack(file: io.BufferedReader, path: Path) -> bytes:
    source = gzip.GzipFile(fileobj=file) if file.peek().startswith(_GZIP) else file
    try:
        data = source.read(MAX_TEXT_BYTES + 1)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"{path} is a damaged gzip file ({error}). Copy it again.") from error
    if len(data) > MAX_TEXT_BYTES:
        raise ValueError(
            f"{path} holds more than the limit of {MAX_TEXT_BYTES} bytes of text. Convert it to "
            "Parquet, .npy or PLINK."
        )
    if data.startswith(_OTHER_FORMATS):
        raise ValueError(f"{path} is a workbook, a document or an archive. Save the table as CSV.")
    return data


def _decode(data: bytes, path: Path, encoding: str | None) -> TextIO:
    marked = (name for name, marks in _MARKS.items() if data.startswith(marks))
    encoding = next(marked, encoding or "utf-8")
    try:
        start = data.decode(encoding)[:1000]
    except UnicodeDecodeError as error:
        before = error.object[: error.start].decode(encoding, "replace")
        line = len(re.findall(r"\r\n?|\n", before)) + 1
        raise ValueError(
            f"{path} is not {encoding.removesuffix('-sig').upper()} text: line {line} has the byte "
            f"0x{error.object[error.start]:02x}. Save it as UTF-8, or name its encoding, as in "
            "--encoding cp1252 (Windows, Western Europe)."
        ) from error
    if start.count("\0") > len(start) / 4:
        raise ValueError(
            f"{path} is binary, or is UTF-16 without a byte-order mark. For the latter, use "
            "--encoding utf-16-le or utf-16-be."
        )
    return io.TextIOWrapper(io.BytesIO(data), encoding)


def _records(lines: Iterable[str], delimiter: str, path: Path) -> Iterator[Record]:
    """The rows that are not empty."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if (record := Record(line, cells)).extent:
                yield record
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"{path}, line {line}, cannot be split into cells ({error}). Look for an unmatched "
            "quotation mark, or give --delimiter."
        ) from error


def _detect_delimiter(lines: list[str]) -> str:
    """The delimiter that gives the most lines one width. A space is the last resort."""
    if stated := re.fullmatch(r"sep=(.)\n", lines[0] if lines else ""):
        return stated[1]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines if line.strip()]

    def agreement(delimiter: str) -> int:
        widths = Counter(line.count(delimiter) for line in unquoted)
        return max((count for width, count in widths.items() if width), default=0)

    best = max("\t;,|", key=agreement)
    has_spaces = all(len(line.split()) > 1 for line in unquoted)
    return " " if has_spaces and agreement(best) <= len(unquoted) / 4 else best


def _find_header(sample: list[Record]) -> int:
    """The position of the header: titles above it are short, or shorter than a row of words."""
    # The first cell counts even when empty: it is over the row labels of R and pandas.
    filled = [1 + sum(bool(cell.strip()) for cell in record.cells[1:]) for record in sample]
    wordy = (
        count
        for count, record in zip(filled, sample, strict=True)
        if not any(map(_STARTS_AS_NUMBER.match, record.cells))
    )
    enough = max(max(filled) // 2 + 1, max(wordy, default=0))
    return next(position for position, count in enumerate(filled) if count >= enough)


def _rectangular(records: Iterable[Record], header: Record, path: Path) -> Iterator[Record]:
    width, needed = len(header.cells), header.extent
    for record in records:
        size = len(record.cells)
        if size < needed or record.extent > width:
            raise ValueError(
                f"{path}, line {record.line}, has {counted(size, 'cell')}, but the header on line "
                f"{header.line} has {needed}. Correct or remove that line, or give --delimiter."
            )
        yield Record(record.line, record.cells[:width] + [""] * (width - size))


def split_text(
    file: io.BufferedReader, path: Path, dialect: Dialect
) -> tuple[list[str], Iterator[Record], str]:
    """The header, the rows below it at the header's width, and the delimiter."""
    stream = _decode(_unpack(file, path), path, dialect.encoding)
    start = list(islice(stream, _SAMPLE_ROWS))
    delimiter = dialect.delimiter or _detect_delimiter(start)
    records = _records(chain(start, stream), delimiter, path)
    sample = list(islice(records, _SAMPLE_ROWS))
    if not sample:
        raise ValueError(f"{path} is empty.")
    position = _find_header(sample)
    header, *below = sample[position:]
    if not below:
        raise ValueError(f"{path} has no rows below its header on line {header.line}.")
    if position:
        say("note", f"Took line {header.line} of {path} as the header, and skipped those above.")
    # R's write.table puts nothing above the row names. Between commas, the extra cell could as
    # well be half of a number with a decimal comma.
    if delimiter != "," and max(record.extent for record in below) == len(header.cells) + 1:
        has_row_names = all(len(record.cells) == len(header.cells) + 1 for record in below)
        header = Record(header.line, [""] * has_row_names + header.cells)
    return header.cells, _rectangular(chain(below, records), header, path), delimiter
