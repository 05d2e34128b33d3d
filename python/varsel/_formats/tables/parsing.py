"""From a `Grid` of text to a `Table` of values."""

import re
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from varsel._design.threads import resolve_threads
from varsel._formats.tables.cells import (
    MARKS,
    PADDING,
    Decimal,
    clean,
    detect_decimal,
    parse_numbers,
)
from varsel._formats.tables.dialect import Dialect
from varsel._formats.tables.grid import Grid, concatenate
from varsel._formats.tables.table import Table
from varsel._formats.tables.words import Reading, is_date, is_measurement, read_amounts, read_dates
from varsel._inputs.codes import as_stored
from varsel._inputs.frames import MAX_NUMERIC_CODES
from varsel._messages import Message
from varsel._types import Flags, Floats

# Short columns are parsed side by side, since each call to Arrow has a cost.
_BATCH_CELLS = 2**14
_PARALLEL_CELLS = 2**19
_SAMPLE_CELLS, _SAMPLE_WORDS = 2**13, 20
# What pandas calls an index that had no name, once it has been through a file.
_UNNAMED = re.compile(r"Unnamed: \d+|__index_level_\d+__")
_DIGIT = re.compile(r"\d")


def column_names(header: Iterable[str]) -> list[str]:
    return ["" if _UNNAMED.fullmatch(name) else name for name in map(clean, header)]


def find_decimal(
    columns: Sequence[pa.ChunkedArray], delimiter: str, name: str, dialect: Dialect
) -> Decimal:
    if dialect.decimal:
        return Decimal(MARKS[dialect.decimal], is_evident=True, is_stated=True)
    rows = _SAMPLE_CELLS // len(columns) + 2
    decimal = detect_decimal(concatenate(c[:rows] for c in columns), "", name)
    if decimal.is_evident:
        return decimal
    rows *= 16 if delimiter == "," else 128
    return detect_decimal(concatenate(c[:rows] for c in columns), delimiter, name)


def numeric_codes(codes: Sequence[str], mark: str = ".") -> Floats:
    cells = pa.chunked_array([[code.replace(mark, ".") for code in codes]], pa.string())
    values = parse_numbers(cells, ".")[0]
    return values[~np.isnan(values)]


def _name_classes(words: list[str], values: Floats) -> bool:
    """Whether amounts are among labels such as "1 year or more", or all open-ended, as "50-"."""
    others = (word for word, value in zip(words, values, strict=True) if np.isnan(value))
    is_open = all(word.removesuffix("-").isdecimal() and word[-1] == "-" for word in words)
    return is_open or any(word.endswith("+") or any(map(str.isalpha, word)) for word in others)


def _read_words(
    cells: pa.ChunkedArray, values: Floats, is_word: Flags, decimal: Decimal, dialect: Dialect
) -> Reading | None:
    """Put the dates or the amounts among a column's words into `values` and `is_word`."""
    words = cells.filter(pa.array(is_word))
    start = [clean(word) for word in words[:_SAMPLE_WORDS].to_pylist()]
    start = [word for word in start if _DIGIT.search(word)]
    has_dates = any(map(is_date, start))
    if not has_dates and not any(word[0].isdigit() or is_measurement(word) for word in start):
        return None
    encoded = pc.dictionary_encode(pc.utf8_trim(words, PADDING).combine_chunks())
    distinct, bare = encoded.dictionary.to_pylist(), values[~np.isnan(values)]
    reading = read_dates(distinct, dialect.dates) if has_dates else None
    if reading and len(bare):
        doubt = Message.of("Other cells there are plain numbers. Write all of them as dates")
        reading = Reading(reading.values * np.nan, doubt=doubt)
    if not reading and (reading := read_amounts(distinct, bare, decimal)):
        is_few = not len(bare) and len(distinct) <= min(MAX_NUMERIC_CODES, len(words) / 2)
        reading = reading._replace(are_classes=is_few and _name_classes(distinct, reading.values))
    if reading:
        found = reading.values[np.asarray(encoded.indices)]
        values[is_word] = found
        is_word[is_word.copy()] = np.isnan(found)
    return reading


def _hide_codes(table: Table, codes: Sequence[str], mark: str) -> Table:
    numeric = tuple(numeric_codes(codes, mark).tolist())
    is_code = np.isin(table.numbers, as_stored(numeric, table.numbers.dtype))
    for column in np.flatnonzero(table.is_word.any(axis=0)).tolist():
        texts = pc.utf8_trim(table.texts(column), PADDING)
        is_code[:, column] |= np.asarray(pc.is_in(texts, pa.array(codes)))
    return table.hiding(is_code)


def interpret(table: Table, decimal: Decimal, dialect: Dialect) -> Table:
    """A table whose plain numbers are read, with its missing-value codes, dates and amounts."""
    if dialect.codes:
        table = _hide_codes(table, dialect.codes, decimal.mark)
    readings = {}
    for column in np.flatnonzero(table.is_word.any(axis=0)).tolist():
        values, is_word = table.numbers[:, column], table.is_word[:, column]
        if reading := _read_words(table.texts(column), values, is_word, decimal, dialect):
            readings[column] = reading
    if dialect.codes and readings:
        table = _hide_codes(table, dialect.codes, decimal.mark)
    return replace(table, readings=readings)


def parse_grid(grid: Grid, name: str, decimal: Decimal, dialect: Dialect) -> Table:
    shape = len(grid), len(grid.columns)
    numbers, is_word = np.empty(shape, order="F"), np.empty(shape, np.bool_, order="F")
    step = _BATCH_CELLS // len(grid) + 1

    def parse(start: int) -> None:
        batch = slice(start, start + step)
        parsed = parse_numbers(concatenate(grid.columns[batch]), decimal.mark)
        numbers[:, batch], is_word[:, batch] = (x.reshape(-1, len(grid)).T for x in parsed)

    with ThreadPoolExecutor(resolve_threads(dialect.n_threads)) as pool:
        apply = pool.map if numbers.size > _PARALLEL_CELLS else map
        list(apply(parse, range(0, shape[1], step)))
    names = column_names(grid.names)
    table = Table(name, names, numbers, is_word, grid.columns.__getitem__, grid.place)
    return interpret(table, decimal, dialect)
