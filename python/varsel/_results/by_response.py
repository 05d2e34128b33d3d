"""The results for many responses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from varsel._errors import InputError
from varsel._messages import abridge
from varsel._results.overview import Overview
from varsel._results.scores import Scores
from varsel._results.selection import Selection
from varsel._results.table import Field, Report, Reported, Summary, Table, as_frame
from varsel._types import PART_NAMES, PARTS

if TYPE_CHECKING:
    from pandas import DataFrame

T = TypeVar("T", Scores, Selection)
_DISCOVERY_RATE = 0.05


def _of_response(name: str, table: Table) -> Table:
    return {"response": Field([name] * len(table["name"].values), style=None), **table}


@dataclass(frozen=True, eq=False, repr=False)
class ByResponse(Sequence[T | None], Reported):
    """What the results for many responses share."""

    _results: tuple[T | None, ...]
    names: tuple[str, ...]
    errors: dict[str, str]
    _n_candidates: tuple[int, ...]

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

    @property
    def _succeeded(self) -> dict[str, T]:
        return {name: result for name, result in self._named.items() if result is not None}

    def _overview(self, fields: Table) -> Report:
        """A table of some fields, for the responses that succeeded, and why the others failed."""
        table = {"response": Field(list(self._succeeded), "Response", None), **fields}
        return [table, *(f"{name!r} failed: {error}" for name, error in self.errors.items())]

    def _overview_frame(self) -> "DataFrame":
        overview = Overview(self.names, self._n_candidates, self.errors)
        for name, result in self._succeeded.items():
            overview.add(name, result)
        return overview.to_frame()

    def summary(self) -> Summary:
        """A table, as text, with a line for each response."""
        return Summary.of(self._report())

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self)} responses, {len(self.errors)} failed>"


class ManyScores(ByResponse[Scores]):
    """One `Scores` per response, by position or by name, and None for a response that failed.

    Attributes
    ----------
    names : tuple of str
        The columns of Y: y0, y1, ... where it had no names.
    errors : dict
        Why each failed response failed, by name.
    """

    def _report(self) -> Report:
        counts = {}
        for part, name in zip(PARTS, PART_NAMES, strict=True):
            rates = (scores._found[part].qvalue for scores in self._succeeded.values())
            counts[name] = Field([np.count_nonzero(q <= _DISCOVERY_RATE) for q in rates], name, "d")
        return [f"Columns with a q-value of at most {_DISCOVERY_RATE}", *self._overview(counts)]

    def overview(self) -> "DataFrame":
        """One row for each response, with its overall tests (extra ``pandas``).

        They cover the columns of its window, or else all, and never the given ones.

        Returns
        -------
        pandas.DataFrame
            With ``response`` and ``n_candidates``. For the mean, ``mean_lead`` names the column of
            the smallest p-value, which has ``mean_lead_estimate`` and ``mean_lead_pvalue``.
            ``mean_pvalue`` is `Scores.mean_overall_pvalue`, and ``mean_qvalue`` its
            Benjamini-Hochberg adjustment over the responses that were tested. The same follow for
            the variance. With windows, where both overall p-values are below 0.05,
            ``variance_pvalue_beside_mean`` is the variance's again with the mean's lead given.
            ``error`` says why a response failed.
        """
        return self._overview_frame()

    def to_frame(self) -> "DataFrame":
        """The rows of every response's `Scores.to_frame` (extra ``pandas``).

        Returns
        -------
        pandas.DataFrame
            With ``response`` as its first column. A response that failed has no rows.
        """
        results = self._succeeded.items()
        return as_frame([_of_response(name, s._table(p)) for name, s in results for p in PARTS])


class Selections(ByResponse[Selection]):
    """One `Selection` per response, by position or by name, and None for a response that failed.

    Attributes
    ----------
    names : tuple of str
        The columns of Y: y0, y1, ... where it had no names.
    errors : dict
        Why each failed response failed, by name.
    """

    def _report(self) -> Report:
        results = self._succeeded.values()
        fields = {
            "mean": Field([len(own.mean_support) for own in results], "mean", "d"),
            "variance": Field([len(own.variance_support) for own in results], "variance", "d"),
            "score": Field([own.score for own in results], "score", ".2f"),
        }
        return self._overview(fields)

    def overview(self) -> "DataFrame":
        """One row for each response, with what was found for it (extra ``pandas``).

        It covers the columns of its window, or else all, and never the kept ones.

        Returns
        -------
        pandas.DataFrame
            With ``response`` and ``n_candidates``. For the mean, ``mean_lead`` names the most
            probable column, which has ``mean_lead_inclusion``, and ``mean_sets`` counts the
            credible sets. The same follow for the variance. ``error`` says why a response failed.
        """
        return self._overview_frame()

    def to_frame(self, level: float = 0.95, *, all_columns: bool = False) -> "DataFrame":
        """The rows of every response's `Selection.to_frame` (extra ``pandas``).

        Parameters
        ----------
        level, all_columns
            As in `Selection.to_frame`.

        Returns
        -------
        pandas.DataFrame
            With ``response`` as its first column and ``error`` as its last. A response that failed
            has one row, which holds only those two; ``error`` is missing in every other row.
        """
        tables: list[Table] = []
        for name, result in self._named.items():
            if result is None:
                tables.append({"response": Field([name], style=None)})
            else:
                tables += (_of_response(name, t) for t in result._frame_tables(level, all_columns))
        frame = as_frame(tables)
        return frame.assign(error=frame["response"].map(self.errors))
