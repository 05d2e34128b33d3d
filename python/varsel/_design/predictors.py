"""X and Z as designs, with what several responses can share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np

from varsel._design.base import Design
from varsel._design.factory import as_designs
from varsel._design.moments import Moments, column_moments
from varsel._errors import bad_argument
from varsel._inputs.labels import row_labels
from varsel._types import MEAN, VARIANCE, Floats, MatrixLike

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Predictors:
    """Passed as X, it lets several responses share the work on the columns."""

    designs: tuple[Design, Design]
    row_labels: Any
    has_many_responses: bool = False
    is_checked: bool = False
    """Whether the columns have been searched for missing-value codes already."""
    response_labels: Any = None
    """The row labels of a table of responses, which its columns no longer have."""
    _known: dict[Any, tuple[Floats, Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, X: MatrixLike, Z: MatrixLike | None, codes: tuple[float, ...] = ()) -> "Predictors":
        if isinstance(X, cls):
            return X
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

    def shared(self, key: Any, counts: Floats, compute: Callable[[], T]) -> T:
        """Something that depends on the rows' counts. It is remembered for the first counts."""
        if key in self._known and np.array_equal(self._known[key][0], counts):
            return self._known[key][1]
        result = compute()
        self._known.setdefault(key, (counts, result))
        return result

    def needs_check(self) -> bool:
        """Whether to search the columns for codes. Only the first to ask is told to."""
        mark = np.empty(0), None
        return not self.is_checked and self._known.setdefault("checked", mark) is mark

    def moments(self, part: int, counts: Floats, missing: str | None, n_threads: int) -> Moments:
        compute = partial(
            column_moments, self.designs[part], "XZ"[part], counts, missing, n_threads
        )
        return self.shared(("moments", part, missing), counts, compute)

    def __sizeof__(self) -> int:
        """Large, so that joblib's Dask backend sends it once and not with every task."""
        return sum(design.n_rows * design.schema.n_terms for design in self.designs)
