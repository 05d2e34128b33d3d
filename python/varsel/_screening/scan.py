"""One read of a design for a block of responses, and what each response finds in it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from varsel._design.columns import Columns
from varsel._inputs.schema import Schema
from varsel._posterior.candidates import Candidates
from varsel._posterior.priors import Marginals
from varsel._screening.all_columns import AllColumns
from varsel._screening.groups import score_groups
from varsel._screening.hits import Hits, find_hits
from varsel._screening.independent import IndependentNull
from varsel._screening.mixed import MixedNull
from varsel._screening.mixed_hits import mixed_hits
from varsel._screening.null import Null
from varsel._screening.pvalues import as_pvalues, qvalues
from varsel._screening.terms import CANNOT_ENTER, NEG_LOG10, Scorer, Terms
from varsel._types import Flags, Floats, Indices


class Found(NamedTuple):
    """One part's scores for one response."""

    columns: Indices | None
    """The hits, in rising order, or None if every column is here."""
    gain: Floats
    estimate: Floats
    std: Floats
    neg_log10_pvalue: Floats
    qvalue: Floats

    @property
    def pvalue(self) -> Floats:
        return as_pvalues(self.neg_log10_pvalue)

    def hits(self, max_pvalue: float | None, schema: Schema) -> "Found":
        """From those of every column of a window: those that reach the p-value, if there is one,
        under their numbers in the whole matrix."""
        kept = np.arange(schema.n_columns)
        if max_pvalue is not None:
            kept = kept[(self.pvalue <= max_pvalue) & (self.gain > -np.inf)]
        columns = kept if schema.origins is None else schema.origins[kept]
        return Found(columns, *(values[kept] for values in self[1:]))  # type: ignore[index]


class Offer(NamedTuple):
    """What one part takes from a design."""

    candidates: Candidates
    prior: Marginals
    """As the user gave it, and of precision 1 if it is learned."""


def _sorted_out(hits: Iterable[Hits]) -> dict[tuple[int, int, bool], list[Hits]]:
    """By response, by part, and by whether they are a group's."""
    result = defaultdict(list)
    for own in hits:
        result[own.response, own.part, own.is_group].append(own)
    return result


class Scan:
    """Scores the columns of one design, for the parts that `offers` has."""

    def __init__(
        self, columns: Columns, counts: Floats, offers: Mapping[int, Offer], standardize: bool
    ) -> None:
        self.design, self.n_threads, moments = columns.design, columns.n_threads, columns.moments
        self.parts, schema = list(offers), columns.schema
        self._scorer = Scorer(self.parts, counts, moments.is_complete, standardize)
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

    def _group_hits(
        self, nulls: Sequence[Null], is_tested: Sequence[Flags] | None, max_pvalue: float | None
    ) -> Iterator[Hits]:
        terms = Terms.of(self.per_term)
        for part in self.parts:
            groups = [g for g in self.groups[part] if is_tested is None or is_tested[part][g[0]]]
            for hits in score_groups(self._scorer, nulls, part, self.design, terms, groups):
                if as_pvalues(hits.scores[NEG_LOG10, 0]) <= (max_pvalue or 1):
                    yield hits

    def run(
        self, nulls: Sequence[IndependentNull], max_pvalue: float | None
    ) -> dict[int, list[Found]]:
        """For each part, what each response finds."""
        design, hits = self.design, list(self._group_hits(nulls, None, max_pvalue))
        if max_pvalue is not None:
            hits += find_hits(
                self._scorer, nulls, design, self.per_term, self.n_threads, max_pvalue
            )
            return self.collect(hits, len(nulls), max_pvalue)
        rows = design.scan(AllColumns(self._scorer, nulls), self.per_term, self.n_threads)
        shape = len(nulls), len(self.parts), len(CANNOT_ENTER), rows.shape[1]
        scores, groups = rows.reshape(shape)[..., : design.schema.n_columns], _sorted_out(hits)
        return {
            part: [
                self._every(part, own[place], groups[r, part, True]) for r, own in enumerate(scores)
            ]
            for place, part in enumerate(self.parts)
        }

    def tests_any(self, is_tested: Sequence[Flags]) -> bool:
        """Whether a candidate is among some terms of each part."""
        terms = Terms.of(self.per_term)
        return any(
            (terms.is_single(part) & is_tested[part]).any()
            or any(is_tested[part][group[0]] for group in self.groups[part])
            for part in self.parts
        )

    def mixed_hits(
        self, nulls: Sequence[MixedNull], is_tested: Sequence[Flags], max_pvalue: float | None
    ) -> Iterator[Hits]:
        """Those among some terms of each part, for responses that have the scan's own rows."""
        yield from self._group_hits(nulls, is_tested, max_pvalue)
        per_term = self.per_term.copy()
        for part in self.parts:
            Terms.of(per_term).by_part[3 * part] *= is_tested[part]
        yield from mixed_hits(
            self._scorer, nulls, self.design, per_term, self.n_threads, max_pvalue
        )

    def collect(
        self, hits: Iterable[Hits], n_responses: int, max_pvalue: float | None
    ) -> dict[int, list[Found]]:
        """As `run`, from all the hits. Without `max_pvalue` every candidate is one."""
        lists = _sorted_out(hits)

        def found(response: int, part: int) -> Found:
            singles, groups = lists[response, part, False], lists[response, part, True]
            if max_pvalue is not None:
                return self._some(part, singles, groups)
            scores = CANNOT_ENTER.repeat(self.design.schema.n_columns, axis=1)
            for own in singles:
                scores[:, own.columns] = own.scores
            return self._every(part, scores, groups)

        return {part: [found(r, part) for r in range(n_responses)] for part in self.parts}

    def _qvalues(self, part: int, singles: Floats, groups: list[Hits]) -> list[Floats]:
        """Those of the single columns, and of the groups, each of which is one test."""
        found = np.append(singles, [group.scores[NEG_LOG10, 0] for group in groups])
        return np.split(qvalues(as_pvalues(found), self.n_tests[part]), [len(singles)])

    def _every(self, part: int, scores: Floats, groups: list[Hits]) -> Found:
        rates, shared = self._qvalues(part, scores[NEG_LOG10], groups)
        for group, rate in zip(groups, shared, strict=True):
            scores[:, group.columns], rates[group.columns] = group.scores, rate
        gain, estimate, std, neg_log10 = scores
        return Found(None, gain, estimate, std, neg_log10, rates)

    def _some(self, part: int, singles: list[Hits], groups: list[Hits]) -> Found:
        every = singles + groups
        columns = np.concatenate([np.empty(0, np.intp), *(hits.columns for hits in every)])
        scores = np.hstack([CANNOT_ENTER[:, :0], *(hits.scores for hits in every)])
        sizes = np.array([len(group.columns) for group in groups], np.intp)
        rates, shared = self._qvalues(part, scores[NEG_LOG10, : len(columns) - sizes.sum()], groups)
        order = np.argsort(columns)
        gain, estimate, std, neg_log10 = scores[:, order]
        rates = np.append(rates, shared.repeat(sizes))[order]
        return Found(columns[order], gain, estimate, std, neg_log10, rates)
