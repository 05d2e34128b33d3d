"""The tables and the summary of a screen."""

from varsel._inputs.scalars import check_count
from varsel._presentation.narrative import note_lines
from varsel._presentation.table import Field, Report, Table, label_fields
from varsel._results.scores import BaseScores
from varsel._screening.pvalues import SMALLEST_PVALUE, as_pvalues
from varsel._types import PARTS

# A q-value below this may rest on a p-value that is only a bound.
_LEAST_QVALUE = 1e-290


def score_table(scores: BaseScores, part: int, chosen: list[int] | slice = slice(None)) -> Table:
    """A part's tests. `chosen` has positions among the columns that are held."""
    found, means = scores._found[part], scores._record.means[part]
    columns, neg_log10 = found.held[chosen], found.neg_log10_pvalue[chosen]
    means = None if means is None else means[chosen]
    return {
        **label_fields(scores._context.schemas[part], part, columns, means=means),
        "gain": Field(found.gain[chosen], "gain"),
        "estimate": Field(found.estimate[chosen], "estimate"),
        "sd": Field(found.std[chosen], "sd"),
        "pvalue": Field(as_pvalues(neg_log10), "p-value", ".2g", least=SMALLEST_PVALUE),
        "qvalue": Field(found.qvalue[chosen], "q-value", ".2g", least=_LEAST_QVALUE),
        "neg_log10_pvalue": Field(neg_log10),
    }


def scores_report(scores: BaseScores, top: int = 10) -> Report:
    top = check_count("top", top)
    tables = [score_table(scores, part, scores._found[part].leading(top)) for part in PARTS]
    return [*tables, "", *note_lines(scores.notes)]
