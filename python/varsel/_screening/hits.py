"""The tasks that find the hits of many responses in a block."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from varcore._blocks import standardise
from varsel._design.base import GATHER_ELEMENTS, PIECE_ELEMENTS, Block, Task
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


def find_hits(scorer: Scorer, nulls: Sequence[IndependentNull], max_pvalue: float) -> Task:
    """A task whose result is one row of objects. The first is the list of the block's `Hits`."""
    kind = _FromProducts if max_pvalue < 0.9 * LEADING_PVALUE else _FromAllColumns
    return kind(scorer, nulls, max_pvalue)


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


class _FromProducts:
    """One matrix product rules out nearly every pair of a column and a response. The rest are
    scored exactly, so that the product's rounding never shows in a result."""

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
        contends = np.zeros((len(self.nulls), per_term.shape[1]), np.bool_)
        for piece in pieces(open_terms, n_rows, max(2 * PIECE_ELEMENTS, 64 * n_rows)):
            responses, places = self._contenders(block.gather(piece), terms.take(piece))
            contends[responses, piece[places]] = True
        hits: list[Hits] = []
        for piece in pieces(np.flatnonzero(contends.any(axis=0)), n_rows, GATHER_ELEMENTS):
            values, some = block.gather(piece), contends[:, piece]
            for response in np.flatnonzero(some.any(axis=1)).tolist():
                own = np.flatnonzero(some[response])
                hits += self._hits(response, terms.take(piece[own]), values[own])
        return in_first_cell(hits, per_term.shape[1])

    def _contenders(self, values: Floats, terms: Terms) -> tuple[Indices, Indices]:
        """The pairs of a response and a column that may be hits."""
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

    def _hits(self, response: int, terms: Terms, values: Floats) -> list[Hits]:
        scorer, null, hits = self.scorer, self.nulls[response], []
        terms = scorer.terms_for(setting := null.setting, terms, values)
        columns = terms.standardise(values, setting)
        by_part = null.test_columns(columns, terms.reach)
        for part in scorer.parts:
            tests, dof = by_part[part], null.tests[part].dof
            if tests[SIZE].max() ** 2 * dof < 0.99 * self.critical[part, response] ** 2:
                continue
            is_hit = as_pvalues(neg_log10_pvalues(tests[SIZE], dof)) <= self.max_pvalue
            if (kept := np.flatnonzero(is_hit & terms.is_single(part))).size:
                own = terms if len(kept) == len(is_hit) else terms.take(kept)
                gains = null.gains(part, columns[kept], scorer.prior(setting, part, own))
                scores = as_scores(setting, part, own, gains, tests[:, kept], dof)
                hits.append(Hits(response, part, own.term.astype(np.intp), scores))
        return hits
