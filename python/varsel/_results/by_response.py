"""What the results for many responses share."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from varsel._errors import InputError
from varsel._messages import abridge
from varsel._results.summary import Report, Summary, as_html, as_text

T = TypeVar("T")


@dataclass(frozen=True, eq=False, repr=False)
class ByResponse(Sequence[T | None]):
    _results: tuple[T | None, ...]
    names: tuple[str, ...]
    errors: dict[str, str]

    @cached_property
    def _named(self) -> dict[str, T | None]:
        return dict(zip(self.names, self._results, strict=True))

    def __len__(self) -> int:
        return len(self._results)

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return self._results[key]
        if key not in self._named:
            problem, remedy = "There is no response {name!r}.", "They are {names}."
            raise InputError(problem, remedy, name=key, names=abridge(self.names))
        return self._named[key]

    @abstractmethod
    def _report(self) -> Report: ...

    def summary(self) -> Summary:
        """A table, as text, with a line for each response."""
        return as_text(self._report())

    def _repr_html_(self) -> str:
        return as_html(self._report())

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self)} responses, {len(self.errors)} failed>"
