"""From delimited text to a `Grid`.

Arrow splits a regular file. Python's reader finds the header, splits an irregular file, and finds
the line that a message is about.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from varsel._errors import bad_file
from varsel._formats.tables.cells import clean
from varsel._formats.tables.dialect import Dialect
from varsel._formats.tables.grid import Grid, concatenate, from_records
from varsel._formats.tables.start import (
    SAMPLE_ROWS,
    Record,
    TableStart,
    find_start,
    is_bed_header,
    row_of_ids,
)
from varsel._messages import Message

_BLOCK_BYTES, _BLOCK_ROWS = 2**22, 2000
_SAMPLE_CELLS = 2**17


def _lines(data: bytes) -> Iterator[str]:
    return map(bytes.decode, io.BytesIO(data))


def read_records(data: bytes, delimiter: str, name: str) -> Iterator[Record]:
    """The rows that are not empty."""
    lines = _lines(data)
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
        raise bad_file(
            f"{name}, line {line}, cannot be split into cells ({error}).",
            Message.of(
                "Look for an unmatched quotation mark. If there is none, give {try:delimiter}."
            ),
        ) from error


def _detect_delimiter(lines: list[str]) -> str:
    """The delimiter that gives the most lines one width. A space is the last resort."""
    if stated := re.fullmatch(r"sep=(.)\n", lines[0] if lines else ""):
        return stated[1]
    unquoted = [re.sub(r'"[^"]*"', "_", line) for line in lines if line.strip()]

    def agreement(delimiter: str) -> int:
        widths = Counter(line.count(delimiter) for line in unquoted)
        return max((count for width, count in widths.items() if width), default=0)

    best = max("\t;,|", key=agreement)
    widths = {len(line.split()) for line in unquoted}
    if min(widths, default=0) < 2:
        return best
    mixes_tabs = best == "\t" and len(widths) == 1 and agreement(best) < len(unquoted)
    return " " if mixes_tabs or agreement(best) <= len(unquoted) / 4 else best


def _choose_delimiter(data: bytes, start: list[str], dialect: Dialect) -> str:
    delimiter = dialect.delimiter or _detect_delimiter(start)
    if dialect.samples and not dialect.delimiter and delimiter == "\t" and b" " in data:
        # To PLINK a space is as good as a tab, anywhere in the file.
        widths = {len(line.split()) for line in _lines(data)} - {0}
        return " " if len(widths) == 1 else delimiter
    return delimiter


def _split_regular(
    data: bytes, delimiter: str, table_start: TableStart, in_parallel: bool
) -> list[pa.ChunkedArray] | None:
    """The columns, or None unless Python's reader would find the very same."""
    lines = io.BytesIO(data)
    start = sum(map(len, islice(lines, table_start.first_line - 1)))
    has_quotes = data.find(b'"', start) >= 0
    doubtful = [b"  ", b"\t", b"\n ", b" \n"] * (delimiter == " ")
    if has_quotes and b" " in data:
        doubtful += [delimiter.encode() + b' "', b'\n "']
    if not delimiter.isascii() or any(data.find(part, max(start - 1, 0)) >= 0 for part in doubtful):
        return None
    if has_quotes and data.count(b'"', start) % 2:
        return None
    block = min(max(_BLOCK_BYTES, _BLOCK_ROWS * len(lines.readline())), 2**30)
    names = list(map(str, range(len(table_start.header.cells))))
    try:
        columns = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[start:]),
            pyarrow.csv.ReadOptions(use_threads=in_parallel, block_size=block, column_names=names),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(names, pa.string())
            ),
        ).columns
    except pa.ArrowInvalid:
        return None
    # Arrow lets a stray quotation mark swallow the lines up to the next.
    n_lines = data.count(b"\n", start) + (not data.endswith(b"\n")) if has_quotes else 0
    if n_lines > len(columns[0]) and pc.any(pc.match_substring(concatenate(columns), "\n")).as_py():
        return None
    return list(columns)


def _first_records(data: bytes, delimiter: str, name: str) -> list[Record]:
    sample, size = [], 0
    for record in islice(read_records(data, delimiter, name), SAMPLE_ROWS):
        sample.append(record)
        size += len(record.cells)
        if size > _SAMPLE_CELLS and len(sample) > 10:
            break
    return sample


def has_samples_across(data: bytes, name: str, dialect: Dialect) -> bool:
    """Whether a table given with genotypes has a column for each sample, and before those only the
    names of its variables. More of their IDs then stand in one row than down its start."""
    if not dialect.samples or dialect.header is False:
        return False
    delimiter = _choose_delimiter(data, list(islice(_lines(data), SAMPLE_ROWS)), dialect)
    if not (records := _first_records(data, delimiter, name)):
        return False
    header = list(map(clean, records[row_of_ids(records, dialect.samples)].cells))
    across = dialect.samples.intersection(header)
    down = max(len(dialect.samples & {record.cell(j) for record in records}) for j in (0, 1))
    return len(across) > max(down, 2) and not is_bed_header(header)


def split_text(data: bytes, name: str, dialect: Dialect) -> tuple[Grid, str]:
    """The cells of UTF-8 text, and its delimiter."""
    start = list(islice(_lines(data), SAMPLE_ROWS))
    delimiter = _choose_delimiter(data, start, dialect)
    sample = _first_records(data, delimiter, name)
    has_bare_commas = delimiter == "," and not all(line.startswith('"') for line in start)
    table_start = find_start(sample, name, dialect, has_bare_commas)
    # Arrow's threads cannot be counted per call, so they are used only where all CPUs may be.
    in_parallel = dialect.n_threads is None and len(data) > _BLOCK_BYTES
    columns = _split_regular(data, delimiter, table_start, in_parallel)
    if columns is None:
        return from_records(read_records(data, delimiter, name), table_start, name), delimiter

    def place(row: int) -> str:
        """Here a row is a line that is not empty."""
        below = islice(enumerate(io.BytesIO(data), 1), table_start.first_line - 1, None)
        numbers = (number for number, line in below if line != b"\n")
        return f"line {next(islice(numbers, row, None))}"

    grid = Grid(table_start.header.cells, columns, place)
    return grid.without(grid.blank_rows()), delimiter
