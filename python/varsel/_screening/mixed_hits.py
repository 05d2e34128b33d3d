"""The scores of single columns under a `MixedNull`: a pass for all, and a second look at a few."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from varcore._steps import quadratic_updates
from varsel._design.base import GATHER_ELEMENTS, Block, Design
from varsel._screening.all_columns import pieces
from varsel._screening.hits import BATCH_ELEMENTS, Hits, in_first_cell, listed
from varsel._screening.mixed import MixedNull
from varsel._screening.null import Setting
from varsel._screening.part_test import PRODUCT, WHOLE, PassVectors, pass_sums
from varsel._screening.pvalues import as_pvalues, critical_deviate, needs_refit, variance_ceiling
from varsel._screening.terms import NEG_LOG10, Scorer, Terms, as_scores
from varsel._types import MEAN, PARTS, VARIANCE, Floats, Indices


class _Summed(NamedTuple):
    """Some terms under one response, with the sums of each part."""

    response: int
    terms: Indices
    sums: Floats


@dataclass(frozen=True)
class _Sums:
    """A `Task` whose result is one row of objects. The first lists the block's `_Summed`, for the
    terms whose deviates could end at `least` or above."""

    setting: Setting
    """The rows, which all the responses share."""
    vectors: Sequence[Sequence[PassVectors]]
    least: float

    def __call__(self, block: Block, per_term: Floats) -> Any:
        terms, found = Terms.of(per_term), []
        parts = [part for own in self.vectors for part in own]
        is_open = terms.is_single(MEAN) | terms.is_single(VARIANCE)
        for piece in pieces(np.flatnonzero(is_open), len(self.setting.counts), GATHER_ELEMENTS):
            some = terms.take(piece)
            columns = some.standardise(block.gather(piece), self.setting)
            sums = pass_sums(parts, columns)
            deviates = np.array(list(map(PassVectors.deviates, parts, sums)))
            mean, variance = deviates[::2], deviates[1::2]
            is_kept = np.maximum(mean, variance_ceiling(mean, variance)) >= self.least
            for response in np.flatnonzero(is_kept.any(axis=1)).tolist():
                kept, own = is_kept[response], sums[2 * response : 2 * response + 2]
                found.append(_Summed(response, some.term[kept].astype(np.intp), own[..., kept]))
        return in_first_cell(found, per_term.shape[1])


def _scores(
    scorer: Scorer, null: MixedNull, design: Design, terms: Terms, sums: Floats
) -> Iterator[Floats]:
    """Those of each of the scorer's parts."""
    setting, vectors, reach = null.setting, null.vectors, terms.reach
    scaled = null.in_noise_units(sums)
    tests = np.array(list(map(PassVectors.tests, vectors, scaled)))
    mean, variance = map(PassVectors.deviates, vectors, sums)
    again = needs_refit(mean, variance, reach, setting.total_count)
    again |= mean > null.doubtful_deviate
    for piece in pieces(np.flatnonzero(again), design.n_rows, BATCH_ELEMENTS):
        some = terms.take(piece)
        columns = some.standardise(design.gather(some.term.astype(np.intp)), setting)
        tests[..., piece] = null.test_columns(columns, sums[..., piece], reach[piece])
    for part in scorer.parts:
        dof = vectors[part].regression.dof
        gradient, curvature = scaled[part, [PRODUCT, WHOLE]] * vectors[part].weight
        gains = quadratic_updates(gradient, curvature, *scorer.prior(setting, part, terms))[0]
        yield as_scores(setting, part, terms, gains, tests[part], dof)


def mixed_hits(
    scorer: Scorer,
    nulls: Sequence[MixedNull],
    design: Design,
    per_term: Floats,
    n_threads: int,
    max_pvalue: float | None,
) -> Iterator[Hits]:
    """The hits among the terms that may enter singly, or all of them without `max_pvalue`."""
    dofs = [null.vectors[part].regression.dof for null in nulls for part in PARTS]
    least = min(critical_deviate(max_pvalue, dof) for dof in dofs) if max_pvalue else 0.0
    least = min(least * sqrt(0.99), *(part.exact_from for null in nulls for part in null.parts))
    task = _Sums(nulls[0].setting, [null.vectors for null in nulls], least)
    by_response: list[list[_Summed]] = [[] for _ in nulls]
    for summed in listed(design.scan(task, per_term, n_threads)):
        by_response[summed.response].append(summed)
    for response, (null, own) in enumerate(zip(nulls, by_response, strict=True)):
        if not own:
            continue
        positions = np.concatenate([summed.terms for summed in own])
        terms, sums = Terms.of(per_term).take(positions), np.dstack([s.sums for s in own])
        for part, scores in zip(
            scorer.parts, _scores(scorer, null, design, terms, sums), strict=True
        ):
            kept = terms.is_single(part) & (as_pvalues(scores[NEG_LOG10]) <= (max_pvalue or 1))
            yield Hits(response, part, positions[kept], scores[:, kept])
