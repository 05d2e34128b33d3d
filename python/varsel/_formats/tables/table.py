"""A table of any format in one shape, and its columns by name."""

import difflib
import fnmatch
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from varsel._errors import InputError, bad_file
from varsel._formats.missing import MISSING
from varsel._formats.tables.cells import as_labels, clean
from varsel._formats.tables.words import Reading
from varsel._messages import Message, listing, quoted
from varsel._types import Flags, Indices


@dataclass(frozen=True, eq=False)
class Header:
    """The names of a file's columns. A column without a name has the empty one."""

    path: str
    names: Sequence[str]

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions = defaultdict(list)
        for column, name in enumerate(self.names):
            positions[name.casefold().removeprefix("#")].append(column)
        return positions

    def candidates(self, name: str) -> list[int]:
        """The columns of that name or, failing that, of that name in another letter case, or with
        the # that starts a header of PLINK's."""
        name = clean(name)
        alike = self._positions.get(name.casefold().removeprefix("#"), [])
        return [column for column in alike if self.names[column] == name] or alike

    def find(self, name: str, asker: str | Message) -> int:
        """The one column of that name. `asker` says who wants it, for the error."""
        found = self.candidates(name)
        if len(found) > 1:
            raise bad_file(f"{self.path} has {len(found)} columns named {name!r}.", "Rename them.")
        if not found:
            close = difflib.get_close_matches(name, self.names, 3)
            raise InputError(
                "{asker} needs the column {name}, which is not in {path}.",
                "The nearest names are {names}." if close else "The names are {names}.",
                asker=asker,
                name=quoted(name),
                path=self.path,
                names=listing(close or self.names),
            )
        return found[0]

    def _matching(self, pattern: str) -> list[int]:
        if found := self.candidates(pattern):
            return found
        matches = re.compile(fnmatch.translate(clean(pattern))).match
        return [column for column, name in enumerate(self.names) if name and matches(name)]

    def select(self, values: Iterable[str], asker: str) -> list[int]:
        """The columns that some texts name. Each is a name, or names and patterns with commas."""
        columns = []
        for value in values:
            for pattern in [value] if self.candidates(value) else filter(clean, value.split(",")):
                columns += self._matching(pattern) or [self.find(pattern, asker)]
        return list(dict.fromkeys(columns))


@dataclass(frozen=True, eq=False)
class Table(Header):
    """Every cell, read both as a number and as text.

    Attributes
    ----------
    numbers
        Rows by columns, with NaN for a missing value or a word.
    is_word
        Which cells are neither numbers nor missing.
    texts
        Gives the cells of one column as they were written.
    place
        Says where in the file a row is.
    categorical
        The columns that the file itself declares to be categorical. It also says which of their
        cells are missing, so that NA is a level there.
    readings
        How the columns of dates and of amounts were read.
    is_hidden
        Which cells hold a code for a missing value.
    """

    numbers: NDArray[Any]
    is_word: Flags
    texts: Callable[[int], pa.ChunkedArray]
    place: Callable[[int], str]
    categorical: frozenset[int] = frozenset()
    readings: Mapping[int, Reading] = field(default_factory=dict)
    is_hidden: Flags | bool = False

    def __len__(self) -> int:
        return len(self.numbers)

    def hiding(self, is_code: Flags) -> "Table":
        """The table with those cells missing."""
        if not is_code.any():
            return self
        numbers, is_word = np.where(is_code, np.nan, self.numbers), self.is_word & ~is_code
        return replace(self, numbers=numbers, is_word=is_word, is_hidden=is_code | self.is_hidden)

    def labels(self, column: int) -> list[str | None]:
        """A column as IDs, which no code hides."""
        return list(as_labels(self.texts(column)).to_pylist())

    def coded(self, column: int) -> tuple[pa.Array, Indices]:
        """A column as levels: its distinct labels, and each row's position among them, or -1."""
        written = pc.dictionary_encode(self.texts(column).fill_null("").combine_chunks())
        labels = as_labels(written.dictionary, [""] if column in self.categorical else MISSING)
        codes = np.asarray(written.indices, dtype=np.intp)
        if not labels.equals(written.dictionary):
            merged = pc.dictionary_encode(labels)
            labels, codes = merged.dictionary, np.asarray(merged.indices.fill_null(-1))[codes]
        is_hidden = np.broadcast_to(self.is_hidden, self.numbers.shape)[:, column]
        return labels, np.where(is_hidden, -1, codes)

    def cell(self, row: int, column: int) -> str:
        """How a message refers to a cell."""
        return f"{self.path}, {self.place(row)}, column {quoted(self.names[column])}"
