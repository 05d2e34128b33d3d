"""A screen's tests in order of significance, and the peaks that the significant ones form."""

import numpy as np

from varsel._drawing.pvalues import RankedTests
from varsel._results.scores import BaseScores
from varsel._screening.pvalues import SIGNIFICANT
from varsel._types import PART_OF_TEST, Indices


def count_tests(scores: BaseScores, kind: int) -> int:
    """How many columns had one kind of test. Where only the hits are held, all count but the
    part's given ones."""
    context, part = scores._context, PART_OF_TEST[kind]
    if scores.max_pvalue is None:
        return scores._found[kind].n_entering
    given = context.schemas[part].columns_of(context.specification.parts[part].terms)
    return len(context.columns(part)) - len(given)


def ranked_tests(scores: BaseScores, kind: int) -> RankedTests:
    """The held columns that could enter a part. A plot shows their genomic inflation only if it has
    all the p-values."""
    found, n_tests = scores._found[kind], max(count_tests(scores, kind), 1)
    order = np.flatnonzero(found.gain > -np.inf)
    order = order[np.argsort(-found.neg_log10_pvalue[order], kind="stable")]
    inflation = found.inflation if scores.max_pvalue is None and len(order) else None
    return RankedTests(
        scores._context.columns(PART_OF_TEST[kind]).searchsorted(found.held[order]),
        found.neg_log10_pvalue[order],
        (np.arange(len(order)) + 0.5) / n_tests,
        inflation,
        SIGNIFICANT / n_tests,
    )


def peak_ranks(scores: BaseScores, kind: int, tests: RankedTests) -> list[Indices]:
    """The ranks of the tests that pass Bonferroni's threshold, peak by peak. The highest peak comes
    first, as does the highest test of each."""
    count = np.count_nonzero(tests.heights > -np.log10(tests.bonferroni))
    return scores._record.peaks[kind].split(int(count))
