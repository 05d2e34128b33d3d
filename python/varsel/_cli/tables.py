"""A table of any format in one shape, and its columns by name."""

import difflib
import fnmatch
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from varsel._cli.cells import as_label, clean
from varsel._cli.messages import listing, quoted
from varsel._types import Flags


@dataclass(frozen=True, eq=False)
class Header:
    """The names of a file's columns. A column without a name has the empty one."""

    path: Path
    names: Sequence[str]

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions = defaultdict(list)
        for column, name in enumerate(self.names):
            positions[name.casefold()].append(column)
        return positions

    def candidates(self, name: str) -> list[int]:
        """The columns of that name or, failing that, of that name in another letter case."""
        name = clean(name)
        alike = self._positions.get(name.casefold(), [])
        return [column for column in alike if self.names[column] == name] or alike

    def find(self, name: str, asker: str) -> int:
        """The one column of that name. `asker` says who wants it, for the error."""
        found = self.candidates(name)
        if len(found) > 1:
            raise ValueError(f"{self.path} has {len(found)} columns named {name!r}. Rename them.")
        if not found:
            close = difflib.get_close_matches(name, self.names, 3)
            hint = "The nearest names are" if close else "The names are"
            raise ValueError(
                f"{asker} needs the column {quoted(name)}, which {self.path} does not have. "
                f"{hint} {listing(close or self.names)}."
            )
        return found[0]

    def _matching(self, pattern: str) -> list[int]:
        if found := self.candidates(pattern):
            return found
        matches = re.compile(fnmatch.translate(clean(pattern))).match
        return [column for column, name in enumerate(self.names) if name and matches(name)]

    def select(self, values: Iterable[str], flag: str) -> list[int]:
        """The columns that a flag's values name: each a name, or names and patterns with commas."""
        columns = []
        for value in values:
            for pattern in [value] if self.candidates(value) else filter(clean, value.split(",")):
                columns += self._matching(pattern) or [self.find(pattern, flag)]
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
    lines
        The line on which each row starts, for a text file.
    categorical
        The columns that the file itself declares to be categorical.
    """

    numbers: NDArray[Any]
    is_word: Flags
    texts: Callable[[int], Sequence[str | None]]
    lines: Sequence[int] | None = None
    categorical: frozenset[int] = frozenset()

    def __len__(self) -> int:
        return len(self.numbers)

    def labels(self, column: int) -> list[str | None]:
        return [as_label(text) for text in self.texts(column)]

    def place(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def cell(self, row: int, column: int) -> str:
        """How a message refers to a cell."""
        return f"{self.path}, {self.place(row)}, column {quoted(self.names[column])}"
