"""The tasks that find the hits of many responses in a block."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from varcore._blocks import standardise
from varsel._design.base import GATHER_ELEMENTS, PIECE_ELEMENTS, Block, Design
from varsel._screening.all_columns import AllColumns, pieces
from varsel._screening.independent import IndependentNull
from varsel._screening.products import Products
from varsel._screening.pvalues import (
    LEADING,
    LEADING_PVALUE,
    SIZE,
    as_pvalues,
    critical_deviate,
    neg_log10_pvalues,
    variance_ceiling,
)
from varsel._screening.terms import GAIN, NEG_LOG10, Scorer, Terms, as_scores
from varsel._types import MEAN, PARTS, VARIANCE, Floats, Indices

# Columns that need a second look are fetched about so many values at a time.
BATCH_ELEMENTS = 4 * GATHER_ELEMENTS


class Hits(NamedTuple):
    """Those of one response in one part."""

    response: int
    part: int
    columns: Indices
    scores: Floats
    is_group: bool = False
    """Whether the columns share one test."""


def in_first_cell(hits: list[Any], width: int) -> Any:
    """A list as the result of a task."""
    result = np.full((1, width), None)
    if hits:
        result[0, 0] = hits
    return result


def listed(cells: Any) -> list[Any]:
    """The items of all the blocks' lists."""
    return [item for block in filter(None, cells[0]) for item in block]


def find_hits(
    scorer: Scorer,
    nulls: Sequence[IndependentNull],
    design: Design,
    per_term: Floats,
    n_threads: int,
    max_pvalue: float,
) -> Iterator[Hits]:
    """Those among the terms that may enter singly."""
    if max_pvalue >= 0.9 * LEADING_PVALUE:
        yield from listed(
            design.scan(_FromAllColumns(scorer, nulls, max_pvalue), per_term, n_threads)
        )
        return
    task = _Contenders(scorer, nulls, max_pvalue)
    if design.is_remote:  # to fetch the contenders would load their chunks again
        yield from listed(design.scan(task.hits_of_block, per_term, n_threads))
    else:
        yield from task.hits(design, per_term, listed(design.scan(task, per_term, n_threads)))


class _FromAllColumns:
    """Scores every column, a response at a time. It suits a limit that many columns meet."""

    def __init__(self, scorer: Scorer, nulls: Sequence[IndependentNull], max_pvalue: float) -> None:
        self.tasks = [AllColumns(scorer, [null]) for null in nulls]
        self.parts, self.max_pvalue = scorer.parts, max_pvalue

    def __call__(self, block: Block, per_term: Floats) -> Any:
        terms, hits = Terms.of(per_term), []
        for response, task in enumerate(self.tasks):
            by_part = np.split(task(block, per_term), len(self.parts))
            for part, scores in zip(self.parts, by_part, strict=True):
                kept = (as_pvalues(scores[NEG_LOG10]) <= self.max_pvalue) & (scores[GAIN] > -np.inf)
                if kept.any():
                    hits.append(
                        Hits(response, part, terms.term[kept].astype(np.intp), scores[:, kept])
                    )
        return in_first_cell(hits, per_term.shape[1])


class _Contenders:
    """A `Task` that lists the pairs of a response and a term that may be hits. One matrix product
    rules out nearly all. The rest are scored exactly, so that its rounding never shows."""

    def __init__(self, scorer: Scorer, nulls: Sequence[IndependentNull], max_pvalue: float) -> None:
        self.scorer, self.nulls, self.max_pvalue = scorer, nulls, max_pvalue
        self.products = Products(nulls)
        self.critical = np.array(
            [[critical_deviate(max_pvalue, n.tests[p].dof) for n in nulls] for p in PARTS]
        )
        self.critical[VARIANCE] *= np.sqrt([1 - null.leverage for null in nulls])
        """The least plain deviate of a hit, by part and response."""

    def __call__(self, block: Block, per_term: Floats) -> Any:
        terms, n_rows = Terms.of(per_term), len(self.scorer.counts)
        open_terms = np.flatnonzero(terms.is_single(MEAN) | terms.is_single(VARIANCE))
        found = []
        for piece in pieces(open_terms, n_rows, max(2 * PIECE_ELEMENTS, 64 * n_rows)):
            responses, places = self._contenders(block.gather(piece), terms.take(piece))
            found.append(np.array([responses, terms.term[piece[places]]], np.intp))
        return in_first_cell(found, per_term.shape[1])

    def hits(self, source: Design | Block, per_term: Floats, found: list[Any]) -> Iterator[Hits]:
        """Those among the pairs that were `found` in the terms of `source`. Each response scores
        many of its contenders in one call."""
        terms = Terms.of(per_term)
        responses, positions = np.hstack([np.empty((2, 0), np.intp), *found])
        positions = terms.term.searchsorted(positions)
        for piece in pieces(np.unique(positions), len(self.scorer.counts), BATCH_ELEMENTS):
            values, here = source.gather(piece), (piece[0] <= positions) & (positions <= piece[-1])
            order = np.lexsort([positions[here], responses[here]])
            owners, starts = np.unique(responses[here][order], return_index=True)
            groups = np.split(positions[here][order], starts[1:])
            for response, own in zip(owners.tolist(), groups, strict=True):
                some = terms.take(own), values[piece.searchsorted(own)]
                limits = self.critical[:, response], self.max_pvalue
                for scored in _scored(self.scorer, self.nulls[response], *some, *limits):
                    yield Hits(response, *scored)

    def hits_of_block(self, block: Block, per_term: Floats) -> Any:
        """A `Task` that scores the contenders too."""
        hits = self.hits(block, per_term, listed(self(block, per_term)))
        return in_first_cell(list(hits), per_term.shape[1])

    def _contenders(self, values: Floats, terms: Terms) -> tuple[Indices, Indices]:
        x, gaps = np.empty(values.shape, np.float32), None
        standardise(values, terms.mean, terms.inverse, x)
        if not self.scorer.is_complete:
            unused = self.scorer.counts == 0
            x[:, unused], gaps = 0, np.isnan(values) & ~unused
            gaps = gaps if gaps.any() else None
        mean, variance = self.products.deviates(x, gaps).reshape(2, -1)
        near = np.flatnonzero(np.maximum(mean, variance) >= min(LEADING, self.critical.min()))
        responses, places = np.divmod(near, len(x))
        ceilings = np.array([mean[near], variance_ceiling(mean[near], variance[near])])
        passed = (ceilings >= self.critical[:, responses])[list(self.scorer.parts)].any(axis=0)
        return responses[passed], places[passed]


def _scored(
    scorer: Scorer,
    null: IndependentNull,
    terms: Terms,
    values: Floats,
    critical: Floats,
    max_pvalue: float,
) -> Iterator[tuple[int, Indices, Floats]]:
    """Each part that has hits among some gathered terms, with those and their scores."""
    terms = scorer.terms_for(setting := null.setting, terms, values)
    columns = terms.standardise(values, setting)
    by_part = null.test_columns(columns, terms.reach)
    for part in scorer.parts:
        tests, dof = by_part[part], null.tests[part].dof
        if tests[SIZE].max() ** 2 * dof < 0.99 * critical[part] ** 2:
            continue
        is_hit = as_pvalues(neg_log10_pvalues(tests[SIZE], dof)) <= max_pvalue
        if (kept := np.flatnonzero(is_hit & terms.is_single(part))).size:
            own = terms.take(kept)
            gains = null.gains(part, columns[kept], scorer.prior(setting, part, own))
            scores = as_scores(setting, part, own, gains, tests[:, kept], dof)
            yield part, own.term.astype(np.intp), scores
