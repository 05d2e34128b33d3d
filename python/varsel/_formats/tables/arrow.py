"""Parquet and Arrow (Feather) files, whose columns have the types that the file declares."""

import base64
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from varsel._errors import bad_file, require
from varsel._formats.tables.cells import Decimal, parse_numbers
from varsel._formats.tables.columns import holds_text
from varsel._formats.tables.dialect import Dialect
from varsel._formats.tables.grid import Grid, concatenate, row_place
from varsel._formats.tables.parsing import column_names, interpret, numeric_codes
from varsel._formats.tables.table import Table
from varsel._formats.tables.words import DATES_NOTE, DAY_ZERO, Reading
from varsel._formats.unpacking import damaged, start_of
from varsel._inputs.codes import as_stored, blank
from varsel._inputs.frames import MAX_NUMERIC_CODES
from varsel._types import Floats

_PARQUET = b"PAR1"
ARROW_FILES = (_PARQUET, b"ARROW1")
DURATIONS_NOTE = "days"
POINT = Decimal(is_evident=True)
_DAY = np.timedelta64(1, "D")


def _categorical_names(parquet: Any) -> set[str]:
    """Arrow reads a dictionary of numbers back as plain numbers, so the writer's own account of
    the types is needed: Arrow's schema, or else that of pandas."""
    names: set[str] = set()
    with suppress(KeyError, TypeError, ValueError, OSError):
        written = base64.b64decode(parquet.metadata.metadata[b"ARROW:schema"])
        schema = pa.ipc.read_schema(pa.py_buffer(written))
        names.update(field.name for field in schema if pa.types.is_dictionary(field.type))
    with suppress(KeyError, TypeError, ValueError):
        described = parquet.schema_arrow.pandas_metadata["columns"]
        names.update(
            column["field_name"] for column in described if column["pandas_type"] == "categorical"
        )
    return names


def _with_index_first(source: pa.Table) -> list[tuple[str, pa.ChunkedArray]]:
    """The columns by name. pandas stores its index after them, so that goes first, as in its CSV
    files. An index of numbers without a name is only what is left of the rows' numbers."""
    named, index = list(zip(source.column_names, source.columns, strict=True)), []
    with suppress(KeyError, TypeError, ValueError):
        index = [
            name for name in source.schema.pandas_metadata["index_columns"] if isinstance(name, str)
        ]
    return [
        (label, values)
        for label, values in sorted(named, key=lambda pair: pair[0] not in index)
        if not (label.startswith("__index_level_") and pa.types.is_integer(values.type))
    ]


def open_arrow(file: IO[bytes], name: str) -> pa.Table:
    """The file's table, with a dictionary for each column that was saved as categorical."""
    is_parquet = start_of(file).startswith(_PARQUET)
    try:
        if is_parquet:
            parquet = require("pyarrow.parquet", "cli").ParquetFile(file)
            source, coded = parquet.read(use_threads=False), _categorical_names(parquet)
        else:
            source, coded = pa.ipc.open_file(file).read_all(), set()
    except (pa.ArrowNotImplementedError, TypeError) as error:  # the last is of pandas' own types
        problem = f"{name} has a type or a compression that cannot be read ({error})."
        raise bad_file(problem, "Save it with plain numbers and text, or as CSV.") from error
    except (pa.ArrowException, OSError) as error:
        raise damaged(name, "Parquet" if is_parquet else "Arrow", error) from error
    if not all(source.shape):
        raise bad_file(f"{name} is empty.")
    named = _with_index_first(source)
    columns = [
        _as_text(values).dictionary_encode() if label in coded else values
        for label, values in named
    ]
    return pa.table(columns, [label for label, _ in named])


def _as_text(values: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_dictionary(values.type):
        decoded = (
            _as_text(pa.chunked_array([chunk.dictionary])).take(chunk.indices)
            for chunk in values.chunks
        )
        return concatenate(decoded)
    if pa.types.is_duration(values.type):  # whose bare numbers would depend on the unit
        return _as_text(pa.chunked_array([pa.array(_days(values), from_pandas=True)]))
    try:
        texts = values.cast(pa.string())
    except pa.ArrowException:
        cells = [None if cell is None else str(cell) for cell in values.to_pylist()]
        return pa.chunked_array([cells], pa.string())
    return pc.utf8_capitalize(texts) if pa.types.is_boolean(values.type) else texts


def _is_date(kind: pa.DataType) -> bool:
    return bool(pa.types.is_date(kind) or pa.types.is_timestamp(kind))


def _days(values: pa.ChunkedArray) -> Floats:
    """Dates, lengths of time and times of day, as a spreadsheet counts them."""
    if pa.types.is_time(values.type):
        values = values.cast(pa.time64("ns")).cast(pa.int64()).cast(pa.duration("ns"))
    times = values.to_numpy()
    if _is_date(values.type):  # nanoseconds cannot span all the years since that day
        return (times - np.datetime64(0, "D")) / _DAY + (np.datetime64(0, "D") - DAY_ZERO) / _DAY
    return times / _DAY


def _is_numeric(kind: pa.DataType) -> bool:
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal)
    return any(is_kind(kind) for is_kind in kinds)


def as_grid(source: pa.Table) -> Grid:
    """The cells of a table that is to be transposed, which leaves its types no meaning."""
    is_numeric = list(map(_is_numeric, source.schema.types))
    # pandas writes its index, which has the names of the variables, last.
    first = is_numeric.index(False) if is_numeric.count(False) == 1 else 0
    order, names = [first, *(j for j in range(source.shape[1]) if j != first)], source.column_names
    cells = [_as_text(source[j]).fill_null("") for j in order]
    return Grid(column_names(names[j] for j in order), cells, row_place)


def as_table(source: pa.Table, name: str, dialect: Dialect) -> Table:
    """Text is categorical, unless it has too many different numbers or dates to be codes."""
    numbers, is_word = np.empty(source.shape, order="F"), np.zeros(source.shape, np.bool_, "F")
    times, worded, codes = {}, [], tuple(numeric_codes(dialect.codes).tolist())
    for column, values in enumerate(source.columns):
        if _is_numeric(values.type):
            numbers[:, column] = stored = values.to_numpy()
            if stored.dtype.kind == "f":  # each holds the codes in its own precision
                blank(numbers[:, column], as_stored(codes, stored.dtype))
        elif pa.types.is_temporal(values.type) and not pa.types.is_interval(values.type):
            numbers[:, column] = _days(values)
            times[column] = Reading(
                np.empty(0), DATES_NOTE if _is_date(values.type) else DURATIONS_NOTE
            )
        else:
            numbers[:, column], is_word[:, column] = parse_numbers(_as_text(values), POINT.mark)
            worded.append(column)
    names, rows = column_names(source.column_names), np.arange(len(source))
    table = Table(name, names, numbers, is_word, lambda j: _as_text(source[j]), row_place)
    table = interpret(table, POINT, dialect)
    categorical = frozenset(
        column
        for column in worded
        if pa.types.is_dictionary(source[column].type)
        or len(table.coded(column)[0]) <= MAX_NUMERIC_CODES
        or holds_text(table, column, rows)
    )
    return replace(table, categorical=categorical, readings={**table.readings, **times})
