"""One read of a design for a batch of responses, and the full tests of the columns that lead."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from varsel._design.columns import Columns
from varsel._inputs.schema import Schema
from varsel._posterior.candidates import Candidates
from varsel._posterior.priors import Marginals
from varsel._screening.collector import Collector, FullTests, Spans
from varsel._screening.found import GAIN, HEIGHT, Found, Hits
from varsel._screening.interactions.nulls import interaction_nulls, variance_left_nulls
from varsel._screening.null import Nulls
from varsel._screening.plain_pass import PassTask, PlainTester
from varsel._screening.pvalues import LEADING, SIGNIFICANT, STRONG
from varsel._screening.refine import Listed, Refiner, Units
from varsel._screening.terms import Terms
from varsel._types import MEAN, PART_OF_TEST, PARTS, VARIANCE, VARIANCE_LEFT, Flags, Floats, Indices


class Offer(NamedTuple):
    """What one part takes from a design."""

    candidates: Candidates
    prior: Marginals
    """As the user gave it, and of precision 1 if it is learned."""


class Scan:
    """Tests the columns of one design, for the parts that `offers` has. The pass takes the single
    columns, apart from those that are `always` in a window."""

    def __init__(
        self, columns: Columns, counts: Floats, offers: Mapping[int, Offer], always: Indices
    ) -> None:
        self.columns, self.design, self.n_threads = columns, columns.design, columns.n_threads
        self.parts, self.counts, self.always = list(offers), counts, always
        self.schema = schema = columns.schema
        moments, by_part = columns.moments, np.zeros((3, 2, schema.n_terms))
        by_part[1] = 1
        reach = np.maximum(moments.high - moments.mean, moments.mean - moments.low)
        number = np.arange(schema.n_terms, dtype=np.float64)
        reach = reach * columns.scaling.inverse
        self.terms = Terms(number, moments.mean, moments.spread, reach, *by_part)
        self.listed: dict[tuple[int, ...], list[int]] = defaultdict(list)
        """The sets of terms that the pass leaves out, each with the parts that it may enter."""
        for part, (candidates, prior) in offers.items():
            by_part[:, part] = np.broadcast_arrays(candidates.is_free, *prior)
            further = np.flatnonzero(candidates.is_free[schema.n_columns :]) + schema.n_columns
            units = {
                *candidates.members,
                *further.tolist(),
                *always[candidates.is_free[always]].tolist(),
            }
            by_part[0, part, list(units)] = 0
            for terms in map(candidates.terms_of, sorted(units)):
                self.listed[terms].append(part)

    def _listed(self, spans: Spans, is_tested: Flags) -> Iterator[Listed]:
        """The pairs of the sets that the pass leaves out, by their size."""
        by_size = defaultdict(list)
        for terms, parts in self.listed.items():
            if any(is_open := [part in parts and is_tested[part, terms[0]] for part in PARTS]):
                by_size[len(terms)].append((terms, is_open))
        for of_size in by_size.values():
            sets, flags = map(np.array, zip(*of_size, strict=True))
            responses, places = np.indices((len(spans.starts), len(sets))).reshape(2, -1)
            columns = np.array(list(map(self.schema.column_of, sets[:, 0].tolist())))
            has = spans.has(responses, columns[places])
            yield Listed(sets, flags.T, responses[has], places[has], np.zeros(has.sum(), np.bool_))

    def is_any_tested(self, is_tested: Flags) -> bool:
        """Whether a candidate is among some terms of each part, of shape (2, n_terms)."""
        listed = (
            is_tested[part, terms[0]] for terms, parts in self.listed.items() for part in parts
        )
        return bool((self.terms.is_open * is_tested).any()) or any(listed)

    def _variance_hits(
        self,
        entries: Sequence[FullTests],
        sets: Sequence[Listed],
        terms: Terms,
        collector: Collector,
    ) -> Iterator[Listed]:
        """The pairs that may be significant in the variance, from their `entries`. `sets` are the
        pairs that the pass left out."""
        most = (SIGNIFICANT / collector.spans.n_candidates).clip(STRONG, LEADING)
        least, hits = (
            -np.log10(most),
            [np.empty((2, 0), np.intp)],
        )
        for kind, responses, columns, table in entries:
            is_hit = (table[HEIGHT] > least[responses]) & ~np.isin(columns, self.always)
            hits.append(np.array([responses, columns])[:, is_hit & (kind == VARIANCE)])
        responses, columns = np.hstack(hits)
        singles = np.array([responses, columns, 0 * columns])
        yield Listed.singles([singles[:, terms.is_open[VARIANCE, columns] > 0]], terms)
        for listed in sets:
            keys = listed.terms[listed.sets, 0] * len(least) + listed.responses
            yield listed.take(np.isin(keys, columns * len(least) + responses))[1]

    def run(self, nulls: Nulls, units: Units, collector: Collector, is_tested: Flags) -> None:
        """Give the collector the tests of the terms that `is_tested` in each part."""
        terms = self.terms._replace(is_open=self.terms.is_open * is_tested)
        design, spans, n_columns = self.design, collector.spans, self.schema.n_columns
        levels, sets = (
            Schema(n_columns, levels=self.schema.levels),
            [*self._listed(spans, is_tested)],
        )
        exposure = collector.exposure
        interactions = None if exposure is None else interaction_nulls(nulls, exposure)
        refiners = [
            Refiner(some, units, collector.max_pvalue, collector.keeps_all, levels)
            for some in filter(None, [nulls, interactions if MEAN in self.parts else None])
        ]
        testers = [PlainTester(refiner, spans, n_columns) for refiner in refiners]
        task, entries = PassTask(testers, self.counts, design.is_remote), list[FullTests]()
        by_tester = zip(*design.visit(task, terms.as_rows(), self.n_threads), strict=True)
        for refiner, blocks in zip(refiners, by_tester, strict=True):
            contenders = []
            for block in blocks:
                collector.patches += block.patches
                collector.samples += block.samples
                collector.values |= block.values
                entries += block.entries
                contenders += block.contenders
            for listed in (Listed.singles(contenders, terms), *sets):
                entries += refiner.refine(design, terms, listed, self.n_threads)
        collector.entries += entries
        if interactions:
            # A locus of the variance needs the full test of its interaction, however weak that is.
            again = refiners[1:] * collector.keeps_all
            again.append(Refiner(variance_left_nulls(interactions), units, None, True, levels))
            for listed in self._variance_hits(entries, sets, terms, collector):
                for refiner in again:
                    collector.entries += refiner.refine(design, terms, listed, self.n_threads)

    def variance_left(self, collector: Collector) -> Iterator[Found]:
        """For each response, the tests of its hits in the variance once their interactions are in
        the mean."""
        origins = self.schema.origins
        for columns, table in collector.refined(VARIANCE_LEFT):
            yield Found(columns if origins is None else origins[columns], table, 0, 0, columns[:0])

    def found(self, kind: int, collector: Collector, given: Indices) -> Iterator[Found]:
        """What each response finds in one kind of test, where the model has the `given` columns."""
        origins = self.schema.origins
        n_columns = self.schema.n_columns
        group_of = np.arange(n_columns)
        for terms, parts in self.listed.items():
            if PART_OF_TEST[kind] in parts and len(terms) > 1:
                members = self.schema.columns_of(terms)
                group_of[members] = members[0]
        n_shared = n_columns - len(np.unique(group_of)) if self.listed else 0
        given = given if origins is None else origins[given]
        sampled, has_only_hits = collector.sampled_inflation(kind).tolist(), not collector.keeps_all
        for (columns, table), inflation in zip(collector.tables(kind), sampled, strict=True):
            firsts = columns.searchsorted(group_of[columns]) if n_shared else None
            if has_only_hits:
                counts = n_columns - n_shared, n_columns - len(given)
                yield Hits(columns, table, *counts, given, firsts, inflation)
                continue
            n_tests = len(columns) if firsts is None else len(np.unique(firsts))
            held = None if origins is None else origins[columns]
            yield Found(held, table, n_tests, int((table[GAIN] > -np.inf).sum()), given, firsts)
