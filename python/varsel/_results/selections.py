"""The result of searching for many responses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from varsel._inputs.schema import Schema
from varsel._results.selection import Selection
from varsel._results.summary import Summary, format_table


@dataclass(frozen=True, eq=False, repr=False)
class Selections(Sequence[Selection | None]):
    """One `Selection` per response, by position or by name, and None for a response that failed.

    Attributes
    ----------
    names : tuple of str
        The columns of Y: y0, y1, ... where it had no names.
    errors : dict
        Why each failed response failed, by name.
    """

    _results: tuple[Selection | None, ...]
    names: tuple[str, ...]
    errors: dict[str, str]

    def __len__(self) -> int:
        return len(self._results)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            key = Schema(len(self), self.names).locate(key, "The key")[0]
        return self._results[key]

    def summary(self) -> Summary:
        """A table, as text, of how many predictors each response has."""
        rows = [
            (name, len(result.mean_support), len(result.variance_support), f"{result.score:.2f}")
            for name, result in zip(self.names, self._results, strict=True)
            if result is not None
        ]
        lines = format_table(["Response", "mean", "variance", "score"], rows)
        return Summary("\n".join([*lines, *(f"{n!r} failed: {e}" for n, e in self.errors.items())]))

    def __repr__(self) -> str:
        return f"<Selections: {len(self)} responses, {len(self.errors)} failed>"
