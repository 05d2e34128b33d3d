"""The cells of a table as text, before anything is read into them."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from varsel._design.base import GATHER_ELEMENTS
from varsel._errors import bad_file
from varsel._formats.tables.cells import PADDING, clean
from varsel._formats.tables.dialect import Dialect
from varsel._formats.tables.start import Record, TableStart
from varsel._formats.tables.words import is_measurement
from varsel._messages import Message, counted
from varsel._notes import note_reading
from varsel._types import Indices

_FOOTNOTE = re.compile(r"[#*†`]|\D.*(:|\s\S+\s)")


def row_place(row: int) -> str:
    """Where a row is in a file that has no lines."""
    return f"row {row + 1}"


def concatenate(columns: Iterable[pa.ChunkedArray]) -> pa.ChunkedArray:
    return pa.chunked_array([chunk for column in columns for chunk in column.chunks], pa.string())


@dataclass(frozen=True, eq=False)
class Grid:
    """Names and columns of text. `place` says where in the file a row is."""

    names: Sequence[str]
    columns: Sequence[pa.ChunkedArray]
    place: Callable[[int], str]

    def __len__(self) -> int:
        return len(self.columns[0])

    def without(self, rows: Sequence[int] | Indices) -> "Grid":
        if not len(rows):
            return self
        kept, place = np.delete(np.arange(len(self)), rows), self.place
        if min(rows) == len(kept):
            return replace(self, columns=[column[: len(kept)] for column in self.columns])
        columns = [column.take(kept) for column in self.columns]
        return Grid(self.names, columns, lambda row: place(int(kept[row])))

    def blank_rows(self, first_column: int = 0) -> Indices:
        """The rows that are empty from that column on."""
        rows = np.arange(len(self))
        for column in self.columns[first_column:]:
            cells = column if len(rows) == len(self) else column.take(rows)
            rows = rows[np.asarray(pc.equal(pc.utf8_trim(cells, PADDING), ""))]
            if not len(rows):
                break
        return rows


def _rectangular(records: Iterable[Record], header: Record, name: str) -> Iterator[Record]:
    width, needed = len(header.cells), header.extent
    footnote = None  # which may be short, so long as no row follows it
    for record in records:
        size = len(record.cells)
        if size < needed and record.extent == 1 and _FOOTNOTE.match(record.cell(0)):
            footnote = footnote or record
        elif footnote or size < needed or record.extent > width:
            odd = footnote or record
            raise bad_file(
                f"{name}, line {odd.line}, has {counted(len(odd.cells), 'cell')}, but the header "
                f"on line {header.line} has {needed}.",
                Message.of("Correct or remove that line. If it is sound, give {try:delimiter}."),
            )
        yield Record(record.line, record.cells[:width] + [""] * (width - size))


def from_records(records: Iterable[Record], start: TableStart, name: str) -> Grid:
    """The rows from the first line of data on, which must have the header's width."""
    below = (record for record in records if record.line >= start.first_line)
    rows, width = _rectangular(below, start.header, name), len(start.header.cells)
    lines: list[int] = []
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    while batch := list(islice(rows, GATHER_ELEMENTS // width + 1)):
        lines += [record.line for record in batch]
        for column, cells in zip(chunks, zip(*(r.cells for r in batch), strict=True), strict=True):
            column.append(pa.array(cells, pa.string()))
    columns = [pa.chunked_array(column, pa.string()) for column in chunks]
    return Grid(start.header.cells, columns, lambda row: f"line {lines[row]}")


def without_footnotes(grid: Grid, name: str) -> Grid:
    """A grid less the last rows, if they have nothing but a remark in their first cell."""
    end = len(grid)
    for row in grid.blank_rows(1)[::-1] if len(grid.columns) > 1 else ():
        if row != end - 1 or not _FOOTNOTE.match(clean(grid.columns[0][row].as_py())):
            break
        end = row
    if end < len(grid):
        note_reading(f"Skipped the remarks from {grid.place(end)} of {name} on.")
    return grid.without(range(end, len(grid)))


def transposed(grid: Grid, dialect: Dialect) -> Grid:
    """A grid whose rows were variables: the first column names them, and the header has IDs."""
    has_header, labels = dialect.header is not False, grid.columns[0].to_pylist()
    has_names = has_header or not all(map(is_measurement, labels))
    names = labels if has_names else [f"{dialect.prefix}{j}" for j in range(len(grid))]
    samples = grid.columns[has_names:]
    cells = concatenate(samples).combine_chunks()
    order = np.arange(len(cells)).reshape(len(samples), len(grid)).T.ravel()
    cells = pa.chunked_array([cells.take(order)])
    columns = [cells.slice(j * len(samples), len(samples)) for j in range(len(grid))]
    if has_header:
        names = ["" if "id" in names else "id", *names]
        columns.insert(0, pa.chunked_array([grid.names[1:]], pa.string()))
    return Grid(names, columns, lambda row: f"sample {row + 1}")
