"""X and Z as designs, with what several responses can share."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from varsel._design.base import Design
from varsel._design.factory import as_designs
from varsel._design.moments import Moments, column_moments
from varsel._design.subset import take_columns
from varsel._errors import InputError, bad_argument
from varsel._inputs.labels import row_labels
from varsel._inputs.schema import Schema
from varsel._types import MEAN, VARIANCE, Floats, Indices, MatrixLike

T = TypeVar("T")
NO_COUNTS = np.empty(0)
"""The counts under which a `Memory` keeps what depends on none."""


class Memory:
    """Things that depend on the rows' counts. Each is remembered for the first counts."""

    def __init__(self) -> None:
        self._known: dict[Any, tuple[Floats, Any]] = {}

    def get(self, key: Any, counts: Floats, compute: Callable[[], T]) -> T:
        if key in self._known and self._known[key][0].tobytes() == counts.tobytes():
            return self._known[key][1]
        result = compute()
        self._known.setdefault(key, (counts, result))
        return result


@dataclass(frozen=True, eq=False)
class Predictors:
    """Passed as X, it lets several responses share the work on the columns."""

    designs: tuple[Design, Design]
    row_labels: Any
    is_checked: bool = False
    """Whether the columns have been searched for missing-value codes already."""
    response_labels: Any = None
    """The row labels of a table of responses, which its columns no longer have."""
    of_rows: Memory = field(default_factory=Memory)
    of_columns: Memory = field(default_factory=Memory)
    """What has been computed whatever the columns are, and what holds for these alone."""
    of_batch: Memory = field(default_factory=Memory)
    """What holds for these columns and the options of one call."""
    neighbours: "Predictors | None" = None
    """For a window: the columns of all the windows of its batch, which share their statistics."""

    @classmethod
    def of(cls, X: MatrixLike, Z: MatrixLike | None, codes: tuple[float, ...] = ()) -> "Predictors":
        if isinstance(X, cls):
            return replace(X, of_batch=Memory())
        designs = as_designs(X, Z, missing_values=codes)
        if designs[MEAN].schema.n_columns == 0 and Z is None:
            raise bad_argument("X", "has no columns.", "Give at least one.")
        return cls(designs, row_labels(X))

    @property
    def n_rows(self) -> int:
        return self.designs[MEAN].n_rows

    @property
    def is_shared(self) -> bool:
        return self.designs[MEAN] is self.designs[VARIANCE]

    @property
    def schemas(self) -> tuple[Schema, Schema]:
        return self.designs[MEAN].schema, self.designs[VARIANCE].schema

    def take(self, columns: Indices) -> "Predictors":
        """The predictors with only some columns of X, given in rising order. A separate Z stays
        whole."""
        X, Z = self.designs
        subset = take_columns(X, columns, X.schema.within(columns))
        designs = subset, subset if Z is X else Z
        return replace(
            self, designs=designs, of_columns=Memory(), of_batch=Memory(), neighbours=None
        )

    def among_neighbours(self, part: int, counts: Floats) -> "tuple[Predictors, Indices] | None":
        """The predictors of the whole batch and the places of a part's terms there, if that part is
        a window and the response has every row. Others would share nothing."""
        origins = self.designs[part].schema.origins
        if self.neighbours is None or origins is None or not counts.all():
            return None
        return self.neighbours, self.neighbours.designs[part].schema.places(origins)

    def needs_check(self) -> bool:
        """Whether to search the columns for codes. Only the first to ask is told to."""
        mark = object()
        return not self.is_checked and self.of_columns.get("check", NO_COUNTS, lambda: mark) is mark

    def moments(self, part: int, counts: Floats, missing: str | None, n_threads: int) -> Moments:
        if (shared := self.among_neighbours(part, counts)) is not None:
            whole, terms = shared
            with suppress(InputError):  # the bad column may lie in another window
                moments = whole.moments(part, counts, missing, n_threads)
                return moments.take(terms, self.designs[part].schema.n_columns)
        compute = partial(
            column_moments, self.designs[part], "XZ"[part], counts, missing, n_threads
        )
        return self.of_columns.get(("moments", part, missing), counts, compute)

    def __sizeof__(self) -> int:
        """Large, so that joblib's Dask backend sends it once and not with every task."""
        return sum(design.n_rows * design.schema.n_terms for design in self.designs)
