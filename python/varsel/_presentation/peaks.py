"""A screen's tests in order of significance, and the peaks that the significant ones form."""

import numpy as np

from varsel._drawing.column_axis import Placement, lay_out
from varsel._drawing.pvalues import RankedTests
from varsel._presentation.placement import LOCUS_BP
from varsel._results.scores import BaseScores
from varsel._screening.findings import SIGNIFICANT
from varsel._types import Floats, Indices

# Significant columns belong to one peak unless a wider gap parts them: `LOCUS_BP` among variants,
# and otherwise this share of the axis.
_PEAK_GAP_SHARE = 0.01


def count_tests(scores: BaseScores, part: int) -> int:
    """How many columns were tested in a part. Where only the hits are held, all count but the
    part's given ones."""
    context = scores._context
    if scores.max_pvalue is None:
        return int(np.count_nonzero(scores._found[part].gain > -np.inf))
    given = context.schemas[part].columns_of(context.specification.parts[part].terms)
    return len(context.columns(part)) - len(given)


def ranked_tests(scores: BaseScores, part: int) -> RankedTests:
    """The held columns that could enter a part. A plot shows their genomic inflation only if it has
    all the p-values."""
    found, n_tests = scores._found[part], max(count_tests(scores, part), 1)
    order = np.flatnonzero(found.gain > -np.inf)
    order = order[np.argsort(-found.neg_log10_pvalue[order], kind="stable")]
    inflation = found.inflation if scores.max_pvalue is None and len(order) else None
    return RankedTests(
        scores._context.columns(part).searchsorted(found.held[order]),
        found.neg_log10_pvalue[order],
        (np.arange(len(order)) + 0.5) / n_tests,
        inflation,
        SIGNIFICANT / n_tests,
    )


def _tracks(placement: Placement, part: int, columns: Indices) -> tuple[Indices, Floats]:
    """For some columns, the number of each one's chromosome, and its place in units of the widest
    gap within a peak. A column that lies nowhere has NaN."""
    variants = placement.schemas[part].variants
    if variants is not None and (variants.positions > 0).any():
        chosen = variants.take(columns)
        return np.unique(chosen.chromosomes, return_inverse=True)[1], chosen.positions / LOCUS_BP
    if placement.is_by_index:
        return np.zeros_like(columns), np.full(len(columns), np.nan)
    axis = lay_out(placement)
    places, (low, high) = axis.places[part][columns], axis.extent
    gap = (high - low or 1) * max(_PEAK_GAP_SHARE, 1.5 / len(axis.places[part]))
    tracks = np.searchsorted([end for _, _, end in axis.blocks], places)
    return tracks, np.where(places <= high, places / gap, np.nan)


def find_peaks(tests: RankedTests, placement: Placement, part: int) -> list[Indices]:
    """The ranks of the tests that pass Bonferroni's threshold, peak by peak. The highest peak comes
    first, as does the highest test of each. A column that lies nowhere is a peak by itself."""
    columns = tests.columns[tests.heights > -np.log10(tests.bonferroni)]
    if not len(columns):
        return []
    tracks, places = _tracks(placement, part, columns)
    order = np.lexsort((places, tracks))
    is_joined = (np.diff(tracks[order]) == 0) & (np.diff(places[order]) <= 1)
    return sorted(map(np.sort, np.split(order, np.flatnonzero(~is_joined) + 1)), key=min)
