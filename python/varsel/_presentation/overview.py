"""One row for each of many responses."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from varsel._presentation.table import Field, as_frame
from varsel._results.scores import BaseScores
from varsel._results.selection import BaseSelection
from varsel._screening.pvalues import qvalues
from varsel._types import PART_NAMES, PARTS, VARIANCE

if TYPE_CHECKING:
    from pandas import DataFrame


def _name(result: BaseScores | BaseSelection, part: int, column: int | None) -> str | None:
    return None if column is None else result._context.schemas[part].column_name(column)


def _of_scores(scores: BaseScores, part: int) -> dict[str, Any]:
    pvalue, lead, lead_pvalue, estimate = scores._found[part].overall
    return {
        "lead": _name(scores, part, lead),
        "lead_estimate": estimate,
        "lead_pvalue": lead_pvalue,
        "pvalue": pvalue,
        "qvalue": np.nan,
        **({"pvalue_beside_mean": scores._record.pvalue_given_lead} if part == VARIANCE else {}),
    }


def _of_selection(selection: BaseSelection, part: int) -> dict[str, Any]:
    columns, kept = selection._context.columns(part), selection._kept(part)
    inclusion = np.where(np.isin(columns, kept), 0, selection._record.inclusions[part])
    best = int(inclusion.astype(np.float32).argmax()) if inclusion.any() else None
    sets = [credible for credible in selection.credible_sets if credible.part == PART_NAMES[part]]
    return {
        "lead": _name(selection, part, None if best is None else int(columns[best])),
        "lead_inclusion": np.nan if best is None else inclusion[best],
        "sets": sum(not np.isin(credible.columns, kept).all() for credible in sets),
    }


class Overview:
    """It keeps a few numbers of each result that it is given, so the results need not be held."""

    def __init__(
        self, names: Sequence[str], n_candidates: Sequence[int], errors: Mapping[str, str]
    ) -> None:
        self._names, self._n_candidates, self._errors = names, n_candidates, errors
        self._rows: dict[str, dict[str, Any]] = {}

    def add(self, name: str, result: BaseScores | BaseSelection) -> None:
        describe: Any = _of_scores if isinstance(result, BaseScores) else _of_selection
        self._rows[name] = {
            f"{PART_NAMES[part]}_{key}": value
            for part in PARTS
            for key, value in describe(result, part).items()
        }

    def to_frame(self) -> "DataFrame":
        table = {
            "response": Field(self._names, style=None),
            "n_candidates": Field(np.array(self._n_candidates, np.int64)),
        }
        for key in next(iter(self._rows.values())):
            is_text = key.endswith("lead")
            blank = {key: None if is_text else np.nan}
            values = [self._rows.get(name, blank)[key] for name in self._names]
            table[key] = Field(values, style=None) if is_text else Field(values)
        table["error"] = Field([self._errors.get(name) for name in self._names], style=None)
        frame = as_frame([table])
        for part in PART_NAMES:
            if f"{part}_sets" in frame:
                frame[f"{part}_sets"] = frame[f"{part}_sets"].astype("Int64")
            else:
                tested = frame[f"{part}_pvalue"].dropna()
                frame.loc[tested.index, f"{part}_qvalue"] = qvalues(tested.to_numpy(), len(tested))
        return frame
