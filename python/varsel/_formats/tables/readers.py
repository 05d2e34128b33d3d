"""From a file of any format to a `Table`."""

import io
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa

from varsel._errors import OptionError, bad_file
from varsel._formats.decoding import as_utf8
from varsel._formats.foreign import refuse_text_genotypes
from varsel._formats.tables.arrow import ARROW_FILES, POINT, as_grid, as_table, open_arrow
from varsel._formats.tables.cells import Decimal, clean
from varsel._formats.tables.dialect import Dialect
from varsel._formats.tables.grid import Grid, row_place, transposed, without_footnotes
from varsel._formats.tables.parsing import find_decimal, interpret, parse_grid
from varsel._formats.tables.start import is_bed_header
from varsel._formats.tables.summaries import summary_rows
from varsel._formats.tables.table import Table
from varsel._formats.tables.text import has_samples_across, split_text
from varsel._formats.tables.workbooks import split_workbook
from varsel._formats.unpacking import (
    PEEK_BYTES,
    STANDARD_INPUT,
    ZIP,
    open_seekable,
    start_of,
    unpack,
)
from varsel._messages import counted, listing
from varsel._notes import note_reading

_NPY = b"\x93NUMPY"
_WORKBOOKS = (ZIP, b"\xd0\xcf\x11\xe0")
_OTHER_FORMATS = (
    b"\x28\xb5\x2f\xfd",
    b"%PDF",
    b"FEA1",
    b"7z\xbc\xaf",
    b"Rar!\x1a",
    b"\x89HDF",
    b"\x1f\x8b",
)


def _from_grid(grid: Grid, name: str, decimal: Decimal, dialect: Dialect) -> Table:
    grid = without_footnotes(grid, name)
    if dialect.transpose and clean(grid.names[0]) in dialect.samples:
        raise bad_file(
            f"{name} has a column for each sample, but none before them.",
            "Put the names of its rows in a first column.",
        )
    if dialect.transpose and len(grid):
        grid = transposed(grid, dialect)
    if not len(grid):
        raise bad_file(f"{name} has no rows of data.")
    table = parse_grid(grid, name, decimal, dialect)
    if not is_bed_header(table.names) and (rows := summary_rows(table)):
        words = (table.texts(j)[i] for i in rows for j in np.flatnonzero(table.is_word[i])[:1])
        labels = listing([word.as_py() for word in words])
        count, place = counted(len(rows), "summary row"), grid.place(rows[0])
        note_reading(
            f"Left out {count} from {place} of {name}" + (f": {labels}." if labels else ".")
        )
        return parse_grid(grid.without(rows), name, decimal, dialect)
    return table


def _read_arrow(file: IO[bytes], name: str, dialect: Dialect) -> Table:
    source = open_arrow(file, name)
    if dialect.transpose:
        return _from_grid(as_grid(source), name, POINT, dialect)
    return as_table(source, name, dialect)


def _read_npy(source: Path | IO[bytes], name: str, dialect: Dialect) -> Table:
    try:
        array = np.load(source, "r" if isinstance(source, Path) else None, allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise bad_file(f"{name} is damaged or is not an array of numbers ({error}).") from error
    if not isinstance(array, np.ndarray):
        raise bad_file(f"{name} holds several arrays.", "Save one with numpy.save.")
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or not array.size:
        raise bad_file(
            f"{name} holds {array.dtype} values in the shape {array.shape}.",
            "Save real numbers, rows by columns.",
        )
    numbers = array[:, None] if array.ndim == 1 else array.T if dialect.transpose else array

    def texts(column: int) -> pa.ChunkedArray:
        return pa.chunked_array([list(map(str, numbers[:, column].tolist()))], pa.string())

    names = [f"{dialect.prefix}{column}" for column in range(numbers.shape[1])]
    table = Table(name, names, numbers, np.broadcast_to(False, numbers.shape), texts, row_place)
    return interpret(table, Decimal(), dialect) if dialect.codes else table


def is_npy(path: Path) -> bool:
    return path.suffix.lower() == ".npy"


def _read_content(data: bytes, name: str, dialect: Dialect) -> Table:
    if data.startswith(_WORKBOOKS):
        grid, decimal = split_workbook(data, name, dialect)
        return _from_grid(grid, name, decimal, dialect)
    if dialect.sheet is not None:
        problem = "{argument} goes with a workbook, and {path} is not one."
        raise OptionError(problem, argument=dialect.sheet_option, path=name)
    if data.startswith(_NPY):
        return _read_npy(io.BytesIO(data), name, dialect)
    if data.startswith(ARROW_FILES):
        return _read_arrow(io.BytesIO(data), name, dialect)
    if data.startswith(_OTHER_FORMATS):
        raise bad_file(f"{name} is a document or an archive.", "Save the table as CSV.")
    data = as_utf8(data, name, dialect.encoding)
    refuse_text_genotypes(data[:PEEK_BYTES], name)
    if has_samples_across(data, name, dialect):
        dialect = replace(dialect, transpose=True)
    grid, delimiter = split_text(data, name, dialect)
    return _from_grid(grid, name, find_decimal(grid.columns, delimiter, name, dialect), dialect)


def read_table(path: Path, dialect: Dialect) -> Table:
    name = "standard input" if path == STANDARD_INPUT else str(path)
    with open_seekable(path, name) as file:
        # These two are read in place, and so have no limit.
        if path.is_file() and (is_npy(path) or start_of(file).startswith(_NPY)):
            return _read_npy(path, name, dialect)
        if start_of(file).startswith(ARROW_FILES):
            return _read_arrow(file, name, dialect)
        return _read_content(unpack(file, name), name, dialect)
