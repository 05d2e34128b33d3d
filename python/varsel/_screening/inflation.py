"""Whether the columns' scores are too large on the whole, beyond what real signals explain."""

from collections.abc import Sequence
from math import sqrt

import numpy as np

from varcore._dense import DenseMatrix
from varsel._design.base import Design
from varsel._design.moments import summarise
from varsel._diagnostics.inflation import SIGNAL_SQUARE, STANDARD_ERRORS, trimmed_excess
from varsel._screening.adjustment import Standardised, reciprocal
from varsel._screening.found import Found
from varsel._screening.given import gather_columns
from varsel._screening.null import Nulls
from varsel._screening.panel import Panel
from varsel._screening.terms import Terms
from varsel._types import PART_OF_TEST, Floats

# A signal is local if its typical squared correlation with the other columns is at most so many
# times that of chance.
_LOCAL = 2.0


def _is_inflated(deviates: Floats, gram: Floats, dof: float) -> bool:
    """From some columns' deviates and the `gram` matrix of their scores. The first is the lead.

    The columns that are linked to a real signal share it. So the lead is taken out of all deviates,
    and then each further signal that most columns are not linked to, as in a cross. The structure
    of a population is not local, and no one column stands for it.
    """
    scale = np.sqrt(reciprocal(gram.diagonal()))
    plain = left = gram * scale * scale[:, None]
    signal, deviates = 0, deviates.copy()
    while True:
        if (
            left[signal, signal] > 1e-6
            and deviates[signal] ** 2 > SIGNAL_SQUARE * left[signal, signal]
        ):
            slopes = left[signal] / left[signal, signal]
            deviates = deviates - slopes * deviates[signal]
            left = left - np.outer(slopes, left[signal])
        kept = np.flatnonzero(left.diagonal() > 0.05)
        squares = deviates[kept] ** 2 / left.diagonal()[kept]
        if not len(kept):
            return False
        signal = kept[squares.argmax()]
        if squares.max() <= SIGNAL_SQUARE or np.median(plain[signal] ** 2) * dof > _LOCAL * 0.455:
            break
    scale = 1 / np.sqrt(left.diagonal()[kept])
    correlations = left[np.ix_(kept, kept)] * scale * scale[:, None]
    error = sqrt(2 * max(np.mean(correlations**2) - 1 / dof, 1 / len(kept)))
    return bool(trimmed_excess(squares) > STANDARD_ERRORS * error)


def inflated_parts(
    nulls: Nulls,
    panel: Panel,
    counts: Floats,
    found: Sequence[Sequence[Found]],
    designs: Sequence[Design],
) -> list[tuple[bool, ...]]:
    """For each response and each kind of test that the nulls make, whether the panel's sample of
    columns scores too high. There is no verdict where the columns are too few to tell."""
    if panel.sample is None or (values := panel.sample.columns) is None:
        return [()] * len(found[0])

    def deviates(values: Floats, responses: np.ndarray) -> Floats:
        block, ones = DenseMatrix(values.T), np.ones((2, len(values)))
        mean, spread, *_ = summarise(block, ones, counts)
        terms = Terms(mean, mean, spread, spread, ones, ones, ones)
        piece = nulls.reader.rough_piece(block, 0, terms, counts)
        with np.errstate(all="ignore"):
            correlations = nulls.reader.read(piece, responses, None).correlations
        return correlations * np.sqrt(nulls.reader.dof[:, responses, None])

    sampled = deviates(values, np.arange(len(nulls.owners)))
    result = trimmed_excess(sampled**2) > STANDARD_ERRORS * sqrt(2 / len(values))
    for part, response in np.argwhere(result).tolist():
        kind = nulls.kinds[part]
        lead, design = found[kind][response].overall.lead, designs[PART_OF_TEST[kind]]
        lead_values = values[:1] if lead is None else gather_columns(design, [lead])[0][:1]
        lead_score = deviates(lead_values, np.array([response]))[part]
        scores = np.append(lead_score, sampled[part, response])
        null, is_known = nulls.members[nulls.owners[response]], np.isfinite(scores)
        columns = np.vstack([lead_values, values], dtype=np.float64)
        columns = Standardised.of(columns, null.counts).columns * is_known[:, None]
        gram = null.gram(part, nulls.places[response], columns)
        result[part, response] = _is_inflated(
            np.nan_to_num(scores), gram, nulls.reader.dof[part, response]
        )
    return list(map(tuple, result.T.tolist()))
