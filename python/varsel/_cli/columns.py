"""What a table's columns hold (numbers, levels or IDs), and their values once checked."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from varsel._cli.messages import listing, quoted, say
from varsel._cli.tables import Table
from varsel._inputs.frames import MAX_LEVELS
from varsel._types import Floats, Indices

_ID_NAME = re.compile(
    r"(?i:#?[fi]?id|(.*[\W_])id|id[\W_].*|(sample|subject|patient)id)|.*[a-z]I[Dd]"
)
_ROW_NAME = re.compile(
    r"(index|row|obs|case|record|sample|subject|patient|participant|animal|no|nr)"
    r"[\W_]?(names?|number|no|nr)?\.?",
    re.IGNORECASE,
)
_MIN_COUNTER_ROWS = 10
# A number with a currency, a unit or separators of its own: not a level, though it is no number.
_DRESSED_NUMBER = re.compile(
    r"(?!\d\d?\.\d\d?\.\d{4}$)"  # but not a date
    r"[-+<>~$€£¥(]*\s?\d[\d.,'\s]*([%$€£)]|\s[^\W\d]{1,3})?"
)
_SEPARATED_DIGITS = re.compile(r"[-+]?\d+([.,'\s]\d+)+")


def holds_text(table: Table, column: int, rows: Indices) -> bool:
    """Whether most of a column's cells are words that are nothing like numbers."""
    words = rows[table.is_word[rows, column]]
    if not len(words):
        return False
    texts = table.texts(column)
    plain = [texts[row] for row in words if not _DRESSED_NUMBER.fullmatch(str(texts[row]).strip())]
    numbers = table.numbers[rows, column]
    numbers = numbers[~np.isnan(numbers)]
    # Measurements that are mostly "ND" still have more different numbers than different words.
    return 2 * len(plain) > len(words) + len(numbers) and len(set(plain)) >= len(set(numbers))


def _is_whole(values: Floats) -> bool:
    return not np.mod(values[np.isfinite(values)], 1.0).any()


def _mostly_distinct(values: Sequence[object]) -> bool:
    return len(set(values)) > max(0.9 * len(values), 2)


def is_identifier(table: Table, column: int) -> bool:
    """Whether a column labels the rows, going by its name and its values."""
    name, values = table.names[column], table.numbers[:, column]
    if not name:
        return not np.isnan(values).all() or bool(table.is_word[:, column].any())
    if _ID_NAME.fullmatch(name):
        return _is_whole(values)
    if _ROW_NAME.fullmatch(name) and not table.is_word[:, column].any():
        return _is_whole(values) and _mostly_distinct(values[~np.isnan(values)].tolist())
    if column == 0 and len(table) >= _MIN_COUNTER_ROWS and values[0] in (0, 1):
        return np.array_equal(values, values[0] + np.arange(len(table), dtype=np.float64))
    if column in table.categorical or holds_text(table, column, np.arange(len(table))):
        return _mostly_distinct(list(filter(None, table.labels(column))))
    return False


def numbers_of(table: Table, columns: Sequence[int], rows: Indices, remedy: str = "") -> Floats:
    """The values of numeric columns, with NaN for missing ones. `remedy` ends the error."""
    block = np.ix_(rows, np.array(columns, dtype=np.intp))
    values = np.asarray(table.numbers[block], dtype=np.float64)
    for at, position in np.argwhere(table.is_word[block] | np.isinf(values))[:1]:
        row, column = rows[at], columns[position]
        text = str(table.texts(column)[row]).strip()
        if _SEPARATED_DIGITS.fullmatch(text):
            remedy = ", or give --decimal point or --decimal comma to settle its separators"
        raise ValueError(
            f"{table.cell(row, column)}, has {quoted(text)} where a finite number should be. "
            f"Correct it{remedy}."
        )
    return values


def find_levels(table: Table, column: int, rows: Indices) -> list[str]:
    labels, name = table.labels(column), quoted(table.names[column])
    levels = sorted({label for row in rows if (label := labels[row]) is not None})
    if len(levels) > MAX_LEVELS:
        raise ValueError(
            f"In {table.path}, column {name} has {len(levels)} levels, above the limit of "
            f"{MAX_LEVELS}. Merge levels, or leave it out with --ignore."
        )
    spellings: dict[str, str] = {}
    for level in levels:
        first = spellings.setdefault(_loosely(level), level)
        if first != level:
            say(
                "warning",
                f"Column {name} has both {quoted(first)} ({table.place(labels.index(first))}) and "
                f"{quoted(level)} ({table.place(labels.index(level))}), as different levels.",
            )
            break
    return levels


def _loosely(level: str) -> str:
    return unicodedata.normalize("NFKC", level).casefold().rstrip(".")


def _categories(
    table: Table, column: int, rows: Indices, levels: Sequence[str], is_needed: bool
) -> pd.Categorical:
    labels, codes = table.labels(column), {level: code for code, level in enumerate(levels)}
    for row in rows if is_needed else ():
        if (label := labels[row]) is not None and label not in codes:
            raise ValueError(
                f"{table.cell(row, column)}, has the level {quoted(label)}, which the model has "
                f"not seen. Its levels are {listing(levels)}."
            )
    return pd.Categorical.from_codes([codes.get(labels[row] or "", -1) for row in rows], levels)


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


def find_gaps(table: Table, frame: pd.DataFrame, rows: Indices) -> tuple[int, str]:
    """How many of a frame's values are missing, and a sentence on where the first one is."""
    gaps = frame.isna().to_numpy(dtype=np.bool_)
    if not gaps.any():
        return 0, ""
    at, position = divmod(int(gaps.argmax()), gaps.shape[1])
    column, count = table.find(frame.columns[position], "The model"), int(gaps.sum())
    others = f", the first of {count} among the predictors" * (count > 1)
    return count, f"{table.cell(rows[at], column)}, has a missing value{others}."
