"""One read of a design for a block of responses, and what each response finds in it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from varsel._design.columns import Columns
from varsel._posterior.candidates import Candidates
from varsel._posterior.priors import Marginals
from varsel._screening.all_columns import AllColumns
from varsel._screening.groups import score_groups
from varsel._screening.hits import Hits, find_hits
from varsel._screening.null import Null
from varsel._screening.pvalues import qvalues
from varsel._screening.terms import CANNOT_ENTER, PVALUE, Scorer, Terms
from varsel._types import Floats, Indices


class Found(NamedTuple):
    """One part's scores for one response."""

    columns: Indices | None
    """The hits, in rising order, or None if every column is here."""
    gain: Floats
    estimate: Floats
    std: Floats
    pvalue: Floats
    qvalue: Floats


class Offer(NamedTuple):
    """What one part takes from a design."""

    candidates: Candidates
    prior: Marginals
    """As the user gave it, and of precision 1 if it is learned."""


class Scan:
    """Scores the columns of one design, for the parts that `offers` has."""

    def __init__(
        self, columns: Columns, counts: Floats, offers: Mapping[int, Offer], standardize: bool
    ) -> None:
        self.design, self.n_threads, moments = columns.design, columns.n_threads, columns.moments
        self.parts, schema = list(offers), columns.schema
        self._settings = counts, moments.is_complete, standardize
        self.per_term = np.zeros((11, schema.n_terms))
        terms = Terms.of(self.per_term)
        terms.term[:] = np.arange(schema.n_terms)
        self.per_term[1:5] = moments.mean, moments.spread, moments.low, moments.high
        self.groups: dict[int, list[tuple[int, ...]]] = {}
        self.n_tests: dict[int, int] = {}
        for part, (candidates, prior) in offers.items():
            further = np.flatnonzero(candidates.is_free[schema.n_columns :]) + schema.n_columns
            units = sorted({*candidates.members, *further.tolist()})
            self.groups[part] = groups = list(map(candidates.terms_of, units))
            self.n_tests[part] = schema.n_columns - sum(
                len(schema.columns_of(g)) - 1 for g in groups
            )
            single, precision, mean = terms.by_part[3 * part : 3 * part + 3]
            single[:], precision[:], mean[:] = candidates.is_free, *prior
            single[units] = 0

    def run(self, nulls: Sequence[Null], max_pvalue: float | None) -> dict[int, list[Found]]:
        """For each part, what each response finds."""
        design, scorer = self.design, Scorer(nulls, self.parts, *self._settings)
        singles: dict[tuple[int, int], list[Hits]] = defaultdict(list)
        groups: dict[tuple[int, int], list[Hits]] = defaultdict(list)
        for part in self.parts:
            for hits in score_groups(
                scorer, part, design, Terms.of(self.per_term), self.groups[part]
            ):
                if max_pvalue is None or hits.scores[PVALUE, 0] <= max_pvalue:
                    groups[hits.response, part].append(hits)
        responses = range(len(nulls))
        if max_pvalue is None:
            rows = design.scan(AllColumns(scorer), self.per_term, self.n_threads)
            shape = len(nulls), len(self.parts), len(CANNOT_ENTER), rows.shape[1]
            scores = rows.reshape(shape)[..., : design.schema.n_columns]
            return {
                part: [self._every(part, scores[r, place], groups[r, part]) for r in responses]
                for place, part in enumerate(self.parts)
            }
        cells: Any = design.scan(find_hits(scorer, max_pvalue), self.per_term, self.n_threads)
        for block in filter(None, cells[0]):
            for hits in block:
                singles[hits.response, hits.part].append(hits)
        return {
            part: [self._some(part, singles[r, part], groups[r, part]) for r in responses]
            for part in self.parts
        }

    def _qvalues(self, part: int, singles: Floats, groups: list[Hits]) -> list[Floats]:
        """Those of the single columns, and of the groups, each of which is one test."""
        found = np.append(singles, [group.scores[PVALUE, 0] for group in groups])
        return np.split(qvalues(found, self.n_tests[part]), [len(singles)])

    def _every(self, part: int, scores: Floats, groups: list[Hits]) -> Found:
        rates, shared = self._qvalues(part, scores[PVALUE], groups)
        for group, rate in zip(groups, shared, strict=True):
            scores[:, group.columns], rates[group.columns] = group.scores, rate
        gain, estimate, std, pvalue = scores
        return Found(None, gain, estimate, std, pvalue, rates)

    def _some(self, part: int, singles: list[Hits], groups: list[Hits]) -> Found:
        every = singles + groups
        columns = np.concatenate([np.empty(0, np.intp), *(hits.columns for hits in every)])
        scores = np.hstack([CANNOT_ENTER[:, :0], *(hits.scores for hits in every)])
        sizes = np.array([len(group.columns) for group in groups], np.intp)
        rates, shared = self._qvalues(part, scores[PVALUE, : len(columns) - sizes.sum()], groups)
        order = np.argsort(columns)
        gain, estimate, std, pvalue = scores[:, order]
        rates = np.append(rates, shared.repeat(sizes))[order]
        return Found(columns[order], gain, estimate, std, pvalue, rates)
