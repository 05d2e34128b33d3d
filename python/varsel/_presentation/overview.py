"""One row for each of many responses."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from varsel._presentation.table import Field, as_frame
from varsel._results.scores import BaseScores
from varsel._results.selection import BaseSelection
from varsel._screening.pvalues import qvalues
from varsel._types import PART_NAMES, PART_OF_TEST, PARTS, TEST_NAMES

if TYPE_CHECKING:
    from pandas import DataFrame


def _name(result: BaseScores | BaseSelection, part: int, column: int | None) -> str | None:
    return (
        None if column is None else result._context.schemas[PART_OF_TEST[part]].column_name(column)
    )


_OF_SCORES = ("lead", "lead_estimate", "lead_pvalue", "pvalue", "qvalue", "pvalue_beside_mean")
_OF_SELECTION = ("lead", "lead_inclusion", "sets")


def _of_scores(scores: BaseScores, part: int) -> tuple[Any, ...]:
    pvalue, lead, lead_pvalue, estimate = scores._found[part].overall
    given_lead = scores._record.pvalue_given_lead
    return _name(scores, part, lead), estimate, lead_pvalue, pvalue, np.nan, given_lead


def _of_selection(selection: BaseSelection, part: int) -> tuple[Any, ...]:
    columns, kept = selection._context.columns(part), selection._kept(part)
    inclusion = np.where(np.isin(columns, kept), 0, selection._record.inclusions[part])
    best = int(inclusion.astype(np.float32).argmax()) if inclusion.any() else None
    sets = [credible for credible in selection.credible_sets if credible.part == PART_NAMES[part]]
    return (
        _name(selection, part, None if best is None else int(columns[best])),
        np.nan if best is None else inclusion[best],
        sum(not np.isin(credible.columns, kept).all() for credible in sets),
    )


def tested_kinds(frame: "DataFrame") -> list[str]:
    """The parts that an overview has, and the interaction if it has that."""
    return [name for name in TEST_NAMES if f"{name}_lead" in frame]


def fill_qvalues(frame: "DataFrame") -> None:
    """Compute the q-values of a screen's overview, over the responses that were tested."""
    for part in tested_kinds(frame):
        tested = frame[f"{part}_pvalue"].dropna()
        frame.loc[tested.index, f"{part}_qvalue"] = qvalues(tested.to_numpy(), len(tested))


class Overview:
    """It keeps a few numbers of each result that it is given, so the results need not be held."""

    def __init__(
        self,
        names: Sequence[str],
        n_candidates: Sequence[int],
        errors: Mapping[str, str],
        n_kinds: int | None = None,
    ) -> None:
        """`n_kinds` is how many kinds of test a screen has, or None for selections."""
        self._names, self._n_candidates, self._errors = names, n_candidates, errors
        self._is_screen, self._kinds = n_kinds is not None, TEST_NAMES[: n_kinds or len(PARTS)]
        self._rows: dict[str, list[tuple[Any, ...]]] = {}

    def add(self, name: str, result: BaseScores | BaseSelection) -> None:
        describe: Any = _of_scores if self._is_screen else _of_selection
        self._rows[name] = [describe(result, kind) for kind in range(len(self._kinds))]

    def to_frame(self) -> "DataFrame":
        table = {
            "response": Field(self._names, style=None),
            "n_candidates": Field(np.array(self._n_candidates, np.int64)),
        }
        rows = list(map(self._rows.get, self._names))
        for part, prefix in enumerate(self._kinds):
            for at, key in enumerate(_OF_SCORES if self._is_screen else _OF_SELECTION):
                values = [row and row[part][at] for row in rows]
                is_text = key == "lead"
                table[f"{prefix}_{key}"] = (
                    Field(values, style=None) if is_text else Field(np.array(values, float))
                )
        for name in ("mean", "interaction"):
            table.pop(f"{name}_pvalue_beside_mean", None)
        table["error"] = Field([self._errors.get(name) for name in self._names], style=None)
        frame = as_frame([table])
        if not self._is_screen:
            return frame.astype({f"{part}_sets": "Int64" for part in PART_NAMES})
        fill_qvalues(frame)
        return frame
