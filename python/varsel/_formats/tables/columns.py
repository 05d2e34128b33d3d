"""What a table's columns hold (numbers, levels or IDs), and their values once checked."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from varsel._errors import InputError, bad_file, warn
from varsel._formats.missing import MISSING
from varsel._formats.tables.cells import clean
from varsel._formats.tables.table import Table
from varsel._formats.tables.words import is_measurement
from varsel._formats.unpacking import PEEK_CELLS
from varsel._inputs.frames import MAX_LEVELS
from varsel._messages import Message, counted, listing, quoted
from varsel._notes import note_reading
from varsel._types import Flags, Floats, Indices

_ID_NAME = re.compile(
    r"(?i:#?[fi]?id|(.*[\W_])id|id[\W_].*|(sample|subject|patient)id)|.*[a-z]I[Dd]"
)
_ROW_NAME = re.compile(
    r"(index|row|obs|case|record|sample|subject|patient|participant|animal|no|nr)"
    r"[\W_]?(names?|number|no|nr)?\.?",
    re.IGNORECASE,
)
# R/qtl writes a missing call as a dash, VCF as ./., HapMap as NN and a database as \N. A
# spreadsheet's errors are such as #REF! and #DIV/0!.
_GAP_LEVEL = re.compile(r"[-–—./|?]+|#[A-Z/0]+[!?]|NN|\\N|(?i:missing|n\.a\.)")
_MIN_COUNTER_ROWS = 10
_SEPARATED_DIGITS = re.compile(r"[-+]?\d+([.,'\s]\d+)+")


def _sample(rows: Indices) -> Indices:
    """Enough rows to judge a column by, the same in every run."""
    if len(rows) <= PEEK_CELLS:
        return rows
    return np.sort(np.random.default_rng(0).choice(rows, PEEK_CELLS, replace=False))


def holds_text(table: Table, column: int, rows: Indices) -> bool:
    """Whether most of a column's cells are words that are nothing like numbers."""
    if column in table.readings:
        return table.readings[column].are_classes
    if not table.is_word[:, column].any():
        return False
    rows = _sample(rows)
    numbers = table.numbers[rows, column]
    numbers = numbers[~np.isnan(numbers)]
    words = table.texts(column).take(rows[table.is_word[rows, column]]).to_pylist()
    # Among numbers "<5" is a detection limit. Elsewhere it is a class, like "5-10".
    limits = "<>≤≥~= " if len(numbers) else ""
    labels = {word for word in set(words) if not is_measurement(clean(word).lstrip(limits))}
    count = sum(word in labels for word in words)
    # Measurements that are mostly "ND" still have more different numbers than different words.
    return 2 * count > len(words) + len(numbers) and len(labels) >= len(set(numbers))


def _is_whole(values: Floats) -> bool:
    return np.array_equal(values, np.floor(values), equal_nan=True)


def _mostly_distinct(n_distinct: int, n_values: int) -> bool:
    return n_distinct > max(0.9 * n_values, 2)


def _is_identifier(table: Table, column: int) -> bool:
    name, values = table.names[column], table.numbers[:, column]
    if not name:
        return not np.isnan(values).all() or bool(table.is_word[:, column].any())
    if _ID_NAME.fullmatch(name):
        return _is_whole(values)
    if _ROW_NAME.fullmatch(name) and not table.is_word[:, column].any():
        known = values[~np.isnan(values)]
        return _is_whole(known) and _mostly_distinct(len(np.unique(known)), len(known))
    if column == 0 and len(table) >= _MIN_COUNTER_ROWS and values[0] in (0, 1):
        is_hidden = np.broadcast_to(table.is_hidden, table.numbers.shape)[:, 0]
        counts = values == values[0] + np.arange(len(table), dtype=np.float64)
        return column not in table.readings and bool(np.all(counts | is_hidden))
    if not (column in table.categorical or table.is_word[:, column].any()):
        return False
    if column in table.categorical or holds_text(table, column, np.arange(len(table))):
        labels, codes = table.coded(column)
        return _mostly_distinct(len(labels), int(np.count_nonzero(codes >= 0)))
    return False


def has_repeated_words(table: Table, column: int) -> bool:
    """Whether a column can only be one of levels, whatever its name."""
    labels, codes = table.coded(column)
    is_text = column in table.categorical or holds_text(table, column, np.arange(len(table)))
    return is_text and not _mostly_distinct(len(labels), int(np.count_nonzero(codes >= 0)))


def identifiers(table: Table) -> list[int]:
    """The columns that label the rows, going by their names and their values."""
    return [column for column in range(len(table.names)) if _is_identifier(table, column)]


def _refuse_cell(table: Table, row: int, column: int, remedy: str) -> InputError:
    text, reading = clean(table.texts(column)[row].as_py()), table.readings.get(column)
    advice = Message.of("Correct it, or list it in {arg:missing_values}")
    marks = ""
    if reading and reading.doubt:
        advice = reading.doubt
    elif _SEPARATED_DIGITS.fullmatch(text):
        advice = Message.of("Correct it")
        marks = " To settle its separators, give {try:decimal=} point or comma."
    return bad_file(
        f"{table.cell(row, column)}, has {quoted(text)} where a finite number should be.",
        Message.of("{advice}{further}." + marks, advice=advice, further=remedy),
    )


def numbers_of(table: Table, columns: Sequence[int], rows: Indices, remedy: str = "") -> Floats:
    """The values of numeric columns, with NaN for missing ones. `remedy` ends the error."""
    is_run = bool(columns) and list(columns) == list(range(columns[0], columns[-1] + 1))
    chosen = slice(columns[0], columns[-1] + 1) if is_run else columns  # a slice is not copied
    values, is_word = table.numbers[:, chosen], table.is_word[:, chosen]
    if not np.array_equal(rows, np.arange(len(table))):
        values, is_word = values[rows], is_word[rows]
    values = np.asarray(values, dtype=np.float64)
    if (is_odd := is_word | np.isinf(values)).any():
        at, position = np.argwhere(is_odd)[0]
        raise _refuse_cell(table, int(rows[at]), columns[position], remedy)
    return values


def report_readings(table: Table, columns: Collection[int]) -> None:
    """Say which of those columns were read as dates, or as numbers with a unit."""
    names = defaultdict(list)
    for column in sorted(table.readings.keys() & columns):
        if note := table.readings[column].note:
            names[note].append(table.names[column])
    for note, found in names.items():
        count = counted(len(found), "column")
        note_reading(f"Read {count} as {note}: {listing(found)}.")


def find_levels(table: Table, column: int, rows: Indices) -> list[str]:
    (labels, positions), name = table.coded(column), quoted(table.names[column])
    present = np.flatnonzero(np.bincount(positions[rows] + 1, minlength=1)[1:])
    if len(present) > MAX_LEVELS:
        raise bad_file(
            f"In {table.path}, column {name} has {len(present)} levels, above the limit of "
            f"{MAX_LEVELS}.",
            Message.of("Merge levels, or leave it out with {arg:ignore}."),
        )
    codes = dict(zip(labels.take(present).to_pylist(), present, strict=True))
    spellings: dict[str, str] = {}
    for level in sorted(codes):
        first = spellings.setdefault(_loosely(level), level)
        if first != level:
            warn(
                "Column {name} has both {levels[0]} ({places[0]}) and {levels[1]} ({places[1]}), "
                "as different levels.",
                name=name,
                levels=[quoted(first), quoted(level)],
                places=[table.place(int(np.argmax(positions == codes[x]))) for x in (first, level)],
            )
            break
    return sorted(codes)


def note_gap_levels(table: Table, levels: Mapping[int, Sequence[str]]) -> None:
    """Say which columns have a level that is often a code for missing. In a column that also has a
    +, a dash is an ordinary level."""
    columns = defaultdict(list)
    for column, labels in levels.items():
        if not any("+" in level for level in labels):
            for level in filter(_GAP_LEVEL.fullmatch, labels):
                columns[level].append(table.names[column])
    for level, names in columns.items():
        count = counted(len(names), "column")
        note_reading(
            f"Took {quoted(level)} as a level in {count}: {listing(names)}.",
            Message.of("If it marks a missing value, list it in {arg:missing_values}."),
        )


def _loosely(level: str) -> str:
    return unicodedata.normalize("NFKC", level).casefold().rstrip(".")


def _categories(
    table: Table, column: int, rows: Indices, levels: Sequence[str], is_needed: bool
) -> pd.Categorical:
    labels, codes = table.coded(column)
    known = np.asarray(pc.index_in(labels, pa.array(levels, pa.string())).fill_null(-1), np.intp)
    positions = np.append(known, -1)[codes[rows]]
    # A word for missing is a level only where a file says so, and the model has it too.
    is_level = np.append(~np.asarray(pc.is_in(labels, pa.array(sorted(MISSING)))), False)
    for row in rows[(positions < 0) & is_level[codes[rows]]][: int(is_needed)].tolist():
        raise bad_file(
            f"{table.cell(row, column)}, has the level {quoted(labels[codes[row]].as_py())}, "
            "which the model has not seen.",
            f"Its levels are {listing(levels)}.",
        )
    return pd.Categorical.from_codes(positions, levels)


def build_frame(
    table: Table,
    columns: Mapping[str, int],
    levels: Mapping[int, Sequence[str]],
    rows: Indices,
    needed: Collection[int],
    remedy: str = "",
) -> pd.DataFrame:
    """Predictors under the given names. Columns with `levels` are categorical.

    A cell that cannot be read is an error in a `needed` column, and missing in any other.
    """
    numeric = [column for column in columns.values() if column not in levels]
    checked = [position for position, column in enumerate(numeric) if column in needed]
    values = numbers_of(table, [numeric[position] for position in checked], rows, remedy)
    if len(checked) < len(numeric):
        values, known = np.full((len(rows), len(numeric)), np.nan), values
        values[:, checked] = known
    frame = pd.DataFrame(values, columns=pd.Index(numeric, dtype=np.int64), copy=False)
    if levels:
        coded = {j: _categories(table, j, rows, levels[j], j in needed) for j in levels}
        frame = pd.concat([frame, pd.DataFrame(coded)], axis=1)[list(columns.values())]
    frame.columns = list(columns)
    return frame


class Gaps(NamedTuple):
    """Which samples lack a value, and a sentence on where the first gap is, if there is any."""

    samples: Flags
    first: str = ""


def describe_gaps(cell: str, count: int, fault: str = "a missing value") -> str:
    others = f", the first of {count} among the predictors" * (count > 1)
    return f"{cell}, has {fault}{others}."


def find_gaps(table: Table, frame: pd.DataFrame, rows: Indices, is_used: Flags) -> Gaps:
    """The missing values of the samples in use. `rows` has the table's row for each sample."""
    gaps = frame.isna().to_numpy(dtype=np.bool_) & is_used[:, None]
    if not gaps.any():
        return Gaps(gaps.any(axis=1))
    sample, position = divmod(int(gaps.argmax()), gaps.shape[1])
    row, column = int(rows[sample]), table.find(frame.columns[position], "The model")
    fault, (labels, codes) = "a missing value", table.coded(column)
    if isinstance(frame.dtypes.iloc[position], pd.CategoricalDtype) and codes[row] >= 0:
        fault = f"the new level {quoted(labels[codes[row]].as_py())}, which counts as missing"
    return Gaps(gaps.any(axis=1), describe_gaps(table.cell(row, column), int(gaps.sum()), fault))
