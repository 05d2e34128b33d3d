"""The tables and the summary of a screen."""

from collections.abc import Sequence

import numpy as np

from varsel._inputs.scalars import check_count
from varsel._messages import printable
from varsel._presentation.narrative import note_lines
from varsel._presentation.table import Field, Report, Table, label_fields
from varsel._results.scores import BaseScores
from varsel._screening.pvalues import SMALLEST_PVALUE, as_pvalues
from varsel._types import INTERACTION, PART_OF_TEST, TEST_NAMES, VARIANCE, Floats

# A q-value below this may rest on a p-value that is only a bound.
_LEAST_QVALUE = 1e-290


def score_table(scores: BaseScores, kind: int, chosen: list[int] | slice = slice(None)) -> Table:
    """The tests of one kind. `chosen` has positions among the columns that are held."""
    found, calls = scores._found[kind], scores._record.calls[kind]
    columns, neg_log10 = found.held[chosen], found.neg_log10_pvalue[chosen]
    calls = calls and calls.take(chosen)
    table = {
        **label_fields(scores._context, PART_OF_TEST[kind], columns, calls=calls),
        "gain": Field(found.gain[chosen], "gain"),
        "estimate": Field(found.estimate[chosen], "estimate"),
        "sd": Field(found.std[chosen], "sd"),
        "pvalue": Field(as_pvalues(neg_log10), "p-value", ".2g", least=SMALLEST_PVALUE),
        "qvalue": Field(found.qvalue[chosen], "q-value", ".2g", least=_LEAST_QVALUE),
        "neg_log10_pvalue": Field(neg_log10),
    }
    if kind == INTERACTION:
        table["part"] = Field([TEST_NAMES[kind]] * len(columns), style=None)
        table["name"] = table["name"]._replace(
            heading=f"Times {printable(scores._record.exposure or '')}"
        )
        table["gain"] = Field(np.where(found.gain[chosen] > -np.inf, np.nan, -np.inf))
    return table


def _pvalues_left(scores: BaseScores, kind: int) -> Floats:
    """For the held columns, the p-value of each hit in the variance given its interaction."""
    held, left = scores._found[kind].held, scores._record.variance_left
    result = np.full(len(held), np.nan)
    if kind == VARIANCE and left is not None:
        _, here, there = np.intersect1d(held, left.held, True, return_indices=True)
        result[here] = left.pvalue[there]
    return result


def frame_tables(scores: BaseScores) -> Sequence[Table]:
    """The tables that make up `Scores.to_frame`."""
    tables = [dict(score_table(scores, kind)) for kind in range(len(scores._found))]
    for kind, table in enumerate(tables):
        if scores._context.is_shared and kind != INTERACTION:
            table["joint_pvalue"] = Field(as_pvalues(scores._joint_heights(kind)))
        if scores._record.exposure is not None:
            table["pvalue_given_interaction"] = Field(_pvalues_left(scores, kind))
    return tables


def scores_report(scores: BaseScores, top: int = 10) -> Report:
    top = check_count("top", top)
    tables = [
        score_table(scores, kind, found.leading(top)) for kind, found in enumerate(scores._found)
    ]
    return [*tables, "", *note_lines(scores.notes)]
