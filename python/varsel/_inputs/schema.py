"""What a matrix's columns are called and how they become the terms of a model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from varsel._errors import InputError, bad_argument, warn
from varsel._inputs.codes import Codes
from varsel._inputs.variants import Variants, pick
from varsel._types import ColumnsLike, Flags, Floats, Indices


def text_labels(values: Any) -> list[str] | None:
    """The index of a pandas object, if it is made of text."""
    labels = list(values.index) if hasattr(values, "loc") else []
    return labels if labels and all(isinstance(label, str) for label in labels) else None


@dataclass(frozen=True, eq=False, repr=False)
class Schema:
    """The user's columns. A numeric column is one term; a categorical one has an indicator term
    for each level but its first.

    Term j is column j, or that column's first indicator. Further indicators follow the last
    column, so that a column's index is also the index of its coefficient.
    """

    n_columns: int
    names: Sequence[str] | None = None
    levels: Mapping[int, tuple[str, ...]] = field(default_factory=dict)
    variants: Variants | None = None
    """None unless some columns come from a PLINK file."""
    missing_values: Codes = ()
    has_integer_labels: bool = False
    """Whether some names were integers, which the user could mistake for positions."""
    open_ended: frozenset[int] = frozenset()
    """The categorical columns in which a new level counts as missing, and is no error."""
    origins: Indices | None = None
    """If these are some columns of the user's matrix: each term's number there."""

    @property
    def alleles(self) -> Sequence[str] | None:
        return None if self.variants is None else self.variants.alleles

    @property
    def is_variant(self) -> Flags:
        """Which terms are genetic variants, as a new array."""
        flags = np.zeros(self.n_terms, dtype=np.bool_)
        if self.variants is not None:
            flags[: self.n_columns] = self.variants.is_variant
        return flags

    def with_calls(self, means: Floats, gaps: Floats) -> "Schema":
        """The schema with its variants' calls, given the training moments of every term."""
        if (variants := self.variants) is None:
            return self
        return replace(self, variants=replace(variants, calls=variants.calls_of(means, gaps)))

    @cached_property
    def indicators(self) -> dict[int, tuple[int, int]]:
        """The column and the level's position for each indicator term."""
        first = {column: (column, 1) for column in self.levels}
        further = [
            (column, level)
            for column, levels in sorted(self.levels.items())
            for level in range(2, len(levels))
        ]
        return first | dict(enumerate(further, self.n_columns))

    @cached_property
    def n_terms(self) -> int:
        return self.n_columns + len(self.indicators) - len(self.levels)

    def column_of(self, term: int) -> int:
        return term if term < self.n_columns else self.indicators[term][0]

    def columns_of(self, terms: Iterable[int]) -> Indices:
        """The sorted, distinct columns that the terms come from."""
        return np.array(sorted({self.column_of(term) for term in terms}), dtype=np.intp)

    def term_columns(self) -> Indices:
        """The column of every term."""
        further = [self.column_of(term) for term in range(self.n_columns, self.n_terms)]
        return np.concatenate([np.arange(self.n_columns), np.array(further, dtype=np.intp)])

    def terms_of(self, columns: Iterable[int]) -> list[int]:
        """The sorted terms of the columns."""
        wanted = set(columns)
        return sorted(wanted | {t for t, (c, _) in self.indicators.items() if c in wanted})

    def term_array(self, columns: Indices) -> Indices:
        """`terms_of` for many columns, given in rising order."""
        further = np.arange(self.n_columns, self.n_terms)
        owners = [self.column_of(term) for term in further.tolist()]
        return np.append(columns, further[np.isin(owners, columns)] if owners else further)

    def column_maxima(self, by_term: Floats) -> Floats:
        """For each column, the largest value among its terms."""
        result = by_term[: self.n_columns].copy()
        for term, (column, _) in self.indicators.items():
            result[column] = max(result[column], by_term[term])
        return result

    def take(self, columns: Indices) -> "Schema":
        """The names and levels of some columns, given in rising order."""
        places = {c: int(np.searchsorted(columns, c)) for c in self.levels if c in columns}
        return Schema(
            len(columns),
            None if self.names is None else pick(self.names, columns),
            {place: self.levels[column] for column, place in places.items()},
            open_ended=frozenset(places[column] for column in self.open_ended if column in places),
        )

    def within(self, columns: Indices) -> "Schema":
        """All that is known of some columns, given in rising order, and where they came from."""
        terms = self.term_array(columns)
        return replace(
            self.take(columns),
            variants=self.variants and self.variants.take(columns),
            missing_values=self.missing_values,
            origins=terms if self.origins is None else self.origins[terms],
        )

    def origin(self, term: int) -> int:
        """The number of a term, or of a column, in the user's matrix."""
        return term if self.origins is None else int(self.origins[term])

    def places(self, origins: Any) -> Indices:
        """The numbers here of some terms of the user's matrix."""
        origins = np.asarray(origins, np.intp)
        return origins if self.origins is None else self.origins.searchsorted(origins)

    def place(self, origin: int) -> int:
        return int(self.places(origin))

    def column_name(self, column: int) -> str:
        return f"x{self.origin(column)}" if self.names is None else self.names[column]

    def term_name(self, term: int) -> str:
        if term not in self.indicators:
            return self.column_name(term)
        column, level = self.indicators[term]
        levels = self.levels[column]
        return f"{self.column_name(column)}[{levels[min(level, len(levels) - 1)]}]"

    def subjects(self, term: int) -> dict[str, Any]:
        """The keywords with which an error or a warning refers to the column of a term."""
        column = self.column_of(term)
        name = None if self.names is None else self.names[column]
        return {"column": self.origin(column), "column_name": name}

    @cached_property
    def _positions(self) -> tuple[dict[str, int], dict[str, list[int]]]:
        """The first column of each name, and the further ones of a name that repeats."""
        first: dict[str, int] = {}
        further: dict[str, list[int]] = {}
        for column, name in enumerate(() if self.names is None else self.names):
            if first.setdefault(name, column) != column:
                further.setdefault(name, []).append(column)
        return first, further

    def columns_named(self, name: str) -> list[int]:
        first, further = self._positions
        return [first[name], *further.get(name, ())] if name in first else []

    def locate(self, columns: ColumnsLike, argument: str) -> list[int]:
        """The indices of columns given by name or index."""
        if isinstance(columns, str) or not isinstance(columns, Iterable):
            return [self._locate_one(columns, argument)]
        return [self._locate_one(column, argument) for column in columns]

    def _locate_one(self, column: object, argument: str) -> int:
        if isinstance(column, str):
            named = self.columns_named(column)
            if len(named) == 1:
                return named[0]
            if self.names is None:
                cause = "the columns have no names"
            else:
                cause = f"{'several columns have' if named else 'no column has'} that name"
            raise bad_argument(
                argument, f"names {column!r}, but {cause}.", "Correct it or use the column's index."
            )
        if isinstance(column, bool) or not isinstance(column, Integral):
            is_flag = isinstance(column, bool | np.bool_)
            raise bad_argument(
                argument,
                f"takes column names or indices, not {column!r}.",
                "For a mask, use np.flatnonzero." if is_flag else "Give text or whole numbers.",
            )
        return self._check_position(int(column), argument)

    def _check_position(self, index: int, argument: str) -> int:
        labelled = self.columns_named(str(index)) if self.has_integer_labels else []
        by_label = "A number is a position. For the column labelled {index}, write '{index}'."
        if not 0 <= index < self.n_columns:
            raise InputError(
                "{argument} has the index {index}, but the columns run from 0 to {last}.",
                by_label if labelled else "Count from 0 at the first column, or use names.",
                argument=argument,
                index=index,
                last=self.n_columns - 1,
            )
        if labelled and index not in labelled:
            warn(
                "{argument} has {index}, which is taken as {column} but is also the label of "
                "another column.",
                by_label + " A name in quotes is never ambiguous.",
                argument=argument,
                index=index,
                **self.subjects(index),
            )
        return index

    def align(self, values: Any, argument: str) -> Any:
        """Per-column values in the order of the columns, if pandas has labelled them by name."""
        labels = text_labels(values)
        if labels is None or self.names is None or labels == list(self.names):
            return values
        if sorted(labels) != sorted(self.names) or len(set(labels)) < len(labels):
            odd = min(set(labels) ^ set(self.names), default=None)
            raise InputError(
                "The labels of {argument} are not the names of the columns, each once{example}.",
                "Correct them, or pass .to_numpy() to go by position.",
                argument=argument,
                example="" if odd is None else f": see {odd!r}",
            )
        names = list(self.names)
        return values.loc[names] if values.ndim == 1 else values.loc[names, names]

    def check_matches(self, other: "Schema", argument: str) -> None:
        """Refuse new data whose columns are not the ones that were fitted."""
        if other.n_columns != self.n_columns:
            raise bad_argument(
                argument,
                f"has {other.n_columns} columns, but the model was fitted on {self.n_columns}.",
                "Pass the same columns, selected or not.",
            )
        names = self.names
        if names is None and other.names and all(map(str.isdecimal, other.names)):
            numbers = tuple(map(str, range(self.n_columns)))  # pandas' own, perhaps reordered
            names = numbers if set(numbers) == set(other.names) else None
        for kind, remedy, fitted, given in (
            ("name", "Pass the fitted columns in the fitted order", names, other.names),
            ("counted allele", "Write both files with the same A1", self.alleles, other.alleles),
        ):
            if fitted is None or given is None or fitted is given:
                continue
            for column, (expected, found) in enumerate(zip(fitted, given, strict=True)):
                if expected != found:
                    raise InputError(
                        "In {argument}, {column} has the {kind} {found!r}, but the model "
                        "was fitted with {expected!r}.",
                        remedy + ".",
                        argument=argument,
                        column=column,
                        kind=kind,
                        found=found,
                        expected=expected,
                    )
