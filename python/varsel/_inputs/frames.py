"""From the columns of a data frame to the terms of a model."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from varsel._errors import InputError
from varsel._inputs.arrays import TIMES
from varsel._inputs.codes import Codes, as_stored
from varsel._inputs.labels import ABSENT
from varsel._inputs.schema import Schema
from varsel._inputs.tables import Frame
from varsel._types import Floats, Indices

MAX_LEVELS = 1000
# Text made of numbers is a set of codes up to this many levels, and a misread column above it.
MAX_NUMERIC_CODES = 20


def _label(value: object) -> str:
    """A level as text, the same whether its code was read as 1 or as 1.0."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def _number(value: Any) -> float | None:
    try:
        return None if isinstance(value, TIMES) else float(value)
    except (TypeError, ValueError, OverflowError):
        return None


class _Cells:
    """A column as its distinct values, so that each is looked at once however many rows it has."""

    def __init__(self, series: Any, codes: Codes, where: dict[str, Any]) -> None:
        self.where = where
        """The subjects of a message about the column."""
        cells = series.to_list()
        try:
            places = {value: place for place, value in enumerate(dict.fromkeys(cells))}
        except TypeError:
            raise self._odd(next(cell for cell in cells if cell.__hash__ is None)) from None
        rows = np.fromiter(map(places.__getitem__, cells), np.intp, len(cells))
        stored = tuple(as_stored(codes, np.float64).tolist())
        is_filled = np.array([not self._is_gap(value, stored) for value in places], dtype=np.bool_)
        is_filled[rows[series.is_null().to_numpy().astype(np.bool_)]] = False
        self.values = [value for value, filled in zip(places, is_filled, strict=True) if filled]
        """In the order of appearance, without the missing ones."""
        self.rows: Indices = np.where(is_filled, is_filled.cumsum() - 1, ABSENT)[rows]
        """Each row's place among the values."""

    @staticmethod
    def _is_gap(value: Any, codes: Codes) -> bool:
        is_nan = isinstance(value, float) and value != value
        return is_nan or (bool(codes) and _number(value) in codes)

    def error(self, fault: str, remedy: str, place: int | None = None) -> InputError:
        """The error for the column or, with `place`, for the first row that has that value."""
        row = None if place is None else (self.rows == place).argmax()
        problem = "In {argument}, {column} {fault}" + ("." if row is None else " at {row}.")
        return InputError(problem, "{advice}", fault=fault, advice=remedy, row=row, **self.where)

    def _odd(self, value: object) -> InputError:
        remedy = "Convert it to numbers or text, or drop it."
        return self.error(f"holds {type(value).__name__} values", remedy)

    def declared(self, order: list[Any]) -> list[str]:
        """The levels of a categorical column that occur: in its own order, or else sorted."""
        if not order:
            is_text = any(isinstance(value, str) for value in self.values)
            order = sorted(self.values, key=_label if is_text else None)
        seen = set(map(_label, self.values))
        return [label for label in dict.fromkeys(map(_label, order)) if label in seen]

    def guessed(self) -> list[str]:
        """The levels of a column of text or objects: none if it is meant as numbers."""
        is_text = [isinstance(value, str) for value in self.values]
        is_number = [_number(value) is not None for value in self.values]
        for value, text, number in zip(self.values, is_text, is_number, strict=True):
            if not (text or number):
                raise self._odd(value)
        counts = np.bincount(self.rows[self.rows != ABSENT], minlength=len(self.values))
        filled, numbers = int(counts.sum()), int(counts[is_number].sum())
        if not any(is_text):
            return []
        seen = set(map(_label, self.values))
        if numbers > filled / 2 and (numbers < filled or len(seen) > MAX_NUMERIC_CODES):
            return []
        if len(seen) > max(0.9 * filled, 10):
            raise self.error(
                f"has {len(seen)} different texts in {filled} rows, like an ID",
                "Drop it, or give it a categorical dtype if it is a predictor.",
            )
        return sorted(seen)

    def numbers(self) -> Floats:
        numbers = list(map(_number, self.values))
        words = (place for place, number in enumerate(numbers) if number is None)
        texts = (place for place, value in enumerate(self.values) if isinstance(value, str))
        if (place := next(words, next(texts, None))) is not None:
            raise self.error(
                f"should hold numbers, but has the text {self.values[place]!r}",
                "Convert the column to numbers, or give it a categorical dtype if it holds codes.",
                place,
            )
        return np.array([*numbers, np.nan])[self.rows]

    def positions(self, levels: tuple[str, ...], allows_unseen: bool) -> Indices:
        """Each row's position among the levels. An unseen level, if allowed, counts as missing."""
        known = {level: position for position, level in enumerate(levels)}
        positions = [known.get(_label(value), ABSENT) for value in self.values]
        if ABSENT in positions and not allows_unseen:
            place = positions.index(ABSENT)
            raise InputError(
                "In {argument}, {column} has the level {level!r} at {row}, unseen in fitting.",
                "Use one of the fitted levels ({known}), or refit with this one.",
                row=(self.rows == place).argmax(),
                level=_label(self.values[place]),
                known=", ".join(map(repr, levels[:10])) + ", ..." * (len(levels) > 10),
                **self.where,
            )
        return np.array([*positions, ABSENT])[self.rows]


def _find_levels(frame: Frame, column: int, cells: _Cells) -> tuple[str, ...]:
    is_declared = frame.is_categorical(column)
    levels = cells.declared(frame.declared_levels(column)) if is_declared else cells.guessed()
    if len(levels) > MAX_LEVELS:
        fault = f"has {len(levels)} levels, above the limit of {MAX_LEVELS}"
        raise cells.error(fault, "Merge levels or drop the column.")
    return tuple(levels)


def encode_frame(
    values: Any, name: str, fitted: Schema | None, codes: Codes = ()
) -> tuple[NDArray[Any], Schema, Floats]:
    """The terms of a frame, their schema, and the missing-value codes that are still in the array
    because it is the frame's own memory. `fitted` fixes the names and levels."""
    frame = Frame(values)
    n_rows, n_columns = frame.shape
    plain = Schema(n_columns, frame.names, has_integer_labels=frame.has_integer_labels)
    if fitted is not None:
        fitted.check_matches(plain, name)
    levels = {} if fitted is None else dict(fitted.levels)
    numeric = [column for column in frame.numeric_columns() if column not in levels]
    if len(numeric) == n_columns and (not codes or frame.has_one_type()):
        array = frame.numbers(numeric)
        return array, plain, as_stored(codes, array.dtype)
    block = frame.decoded_numbers(numeric, codes)
    if len(numeric) == n_columns:
        return block, plain, np.empty(0)

    numbers, positions = {}, {}
    for column in sorted(set(range(n_columns)).difference(numeric)):
        cells = _Cells(frame.series(column), codes, {"argument": name, **plain.subjects(column)})
        if fitted is None and (found := _find_levels(frame, column, cells)):
            levels[column] = found
        if column in levels:
            allows_unseen = fitted is not None and column in fitted.open_ended
            positions[column] = cells.positions(levels[column], allows_unseen)
        else:
            numbers[column] = cells.numbers()

    schema = replace(plain, levels=levels)
    # With one-byte dosages, the indicators need not widen the whole matrix.
    has_gaps = any((row_levels == ABSENT).any() for row_levels in positions.values())
    exact = not numbers and not has_gaps
    dtype = np.result_type(block.dtype, np.bool_ if exact else np.float64)
    array = np.zeros((n_rows, schema.n_terms), dtype, order="F")
    array[:, numeric] = block
    for column, column_numbers in numbers.items():
        array[:, column] = column_numbers
    for column, row_levels in positions.items():
        terms, rows = np.array(schema.terms_of([column])), np.flatnonzero(row_levels > 0)
        array[rows, terms[row_levels[rows] - 1]] = 1
        if not exact:
            array[np.ix_(row_levels == ABSENT, terms)] = np.nan
    return array, schema, np.empty(0)
