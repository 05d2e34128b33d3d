"""The full tests of listed pairs of a response and a set of terms, in the user's units."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from varsel._covariance.lanczos import probe_generator
from varsel._design.base import GATHER_ELEMENTS, PASS_ELEMENTS, Block, Design, columns_within
from varsel._design.columns import new_references
from varsel._design.threads import map_jobs
from varsel._inputs.schema import Schema
from varsel._posterior.priors import Marginals
from varsel._screening.adjustment import Standardised, inner, reciprocal
from varsel._screening.collector import FullTests
from varsel._screening.found import CANNOT_ENTER, ESTIMATE, HEIGHT, tested_heights
from varsel._screening.null import Nulls, Pairs, PriorOf
from varsel._screening.pvalues import as_pvalues
from varsel._screening.terms import Terms
from varsel._types import PART_OF_TEST, Flags, Floats, Indices

# The pairs are split into so many jobs for each thread.
_JOBS_PER_THREAD = 4
# A job or a piece of a pass has at least so many columns, or the calls would outweigh the work.
FEWEST_COLUMNS = 64


class Units(NamedTuple):
    """What sets each response's coefficients. Arrays have the shape (2, n_responses), by part."""

    scales: Floats
    """A standardised coefficient of 1, in the user's units of the response."""
    prior_precision: Floats
    """What multiplies a candidate's prior precision, as the user gave it or else 1."""
    standardize: bool
    """Whether that prior refers to standardised columns."""

    def take(self, responses: Indices) -> "Units":
        return Units(
            self.scales[:, responses], self.prior_precision[:, responses], self.standardize
        )

    def prior(self, terms: Terms, part: int, responses: Indices, spread: Floats) -> Marginals:
        """The prior of the coefficients of standardised terms, with a row for each response."""
        precision, mean = terms.prior_precision[part], terms.prior_mean[part]
        factor = self.prior_precision[part, responses, None]
        if not self.standardize:
            size = np.where(spread > 0, spread, 1)
            precision, mean = precision / size**2, mean * size
        return Marginals(precision * factor, mean / np.sqrt(factor))

    def prior_of(self, terms: Terms) -> PriorOf:
        return partial(self.prior, terms)


class Listed(NamedTuple):
    """Pairs of a response and a set of q terms."""

    terms: Indices
    """The distinct sets, of shape (n_sets, q)."""
    is_open: Flags
    """Of shape (2, n_sets): the parts that each may enter."""
    responses: Indices
    sets: Indices
    has_gains: Flags
    """Which pairs have their gains from the pass. Their entries have NaN."""

    @classmethod
    def singles(cls, contenders: Sequence[Indices], terms: Terms) -> "Listed":
        """From arrays of three rows: a response, the number of a term, and `has_gains`."""
        responses, numbers, has_gains = np.hstack([np.empty((3, 0), np.intp), *contenders])
        distinct, sets = np.unique(numbers, return_inverse=True)
        is_open = terms.is_open[:, terms.number.searchsorted(distinct)] > 0
        return cls(distinct[:, None], is_open, responses, sets, has_gains > 0)

    def take(self, pairs: np.ndarray) -> tuple[Indices, "Listed"]:
        """Some pairs with just their sets, after the positions of those."""
        kept, sets = np.unique(self.sets[pairs], return_inverse=True)
        return kept, Listed(
            self.terms[kept],
            self.is_open[:, kept],
            self.responses[pairs],
            sets,
            self.has_gains[pairs],
        )


@lru_cache(4)
def _probe(size: int) -> Floats:
    """A vector with which different columns have different products."""
    return probe_generator().standard_normal(size)


def _without_copies(responses: Indices, columns: Floats, sets: Indices) -> tuple[Pairs, Indices]:
    """The distinct pairs, and which of them each one is. Linked variants are often copies."""
    rows = columns.reshape(len(columns), -1)
    _, firsts, owners = np.unique(inner(rows, _probe(rows.shape[1])), True, True)
    owners = firsts[owners]
    _, distinct, places = np.unique(owners[sets] * (responses.max() + 1) + responses, True, True)
    return Pairs(responses, columns, sets).take(distinct), places


@dataclass(frozen=True, eq=False)
class Refiner:
    nulls: Nulls
    units: Units
    max_pvalue: float | None
    keeps_all: bool
    """Whether the p-values of the columns that are no hits are wanted too."""
    levels: Schema
    """Says which terms belong to categorical columns."""

    def _standardised(
        self, values: Floats, terms: Indices, counts: Floats
    ) -> tuple[Floats, Floats]:
        """Sets of gathered terms (n_sets, q, n_rows) on a null's rows, and their spreads."""
        columns, means, spread = Standardised.of(values.reshape(terms.size, -1), counts)
        columns, spread = columns.reshape(*terms.shape, -1), spread.reshape(terms.shape)
        if self.levels.levels:  # where a factor lacks its first level, another takes its place
            by_term = np.zeros(self.levels.n_terms)
            by_term[terms.ravel()] = means
            is_reference = np.isin(terms, new_references(self.levels, by_term))
            columns[is_reference], spread[is_reference] = 0, 0
        return columns, spread

    def _by_column(self, kind: int, responses: Indices, terms: Indices, table: Floats) -> FullTests:
        """From the terms' fields (f, m, q). A factor has the estimate of its second level."""
        responses, terms = responses.repeat(terms.shape[1]), terms.ravel()
        table, schema = table.reshape(len(table), -1), self.levels
        if (further := terms >= schema.n_columns).any():
            table[ESTIMATE:HEIGHT, further] = np.nan
            columns = terms.copy()
            columns[further] = list(map(schema.column_of, terms[further].tolist()))
            firsts = np.unique(responses * schema.n_columns + columns, return_index=True)[1]
            responses, terms, table = responses[firsts], columns[firsts], table[:, firsts]
        return FullTests(kind, responses, terms, table)

    def _entries(self, listed: Listed, values: Floats, terms: Terms) -> Iterator[FullTests]:
        """The full tests of pairs whose responses have one null."""
        nulls, (numbers, is_open, responses, sets, has_gains) = self.nulls, listed
        null, places = nulls.members[nulls.owners[responses[0]]], nulls.places[responses]
        columns, spread = self._standardised(values, numbers, null.counts)
        if (partly := np.flatnonzero(spread.any(axis=1) & ~spread.all(axis=1))).size:
            # A group is tested without the terms that are constant on these rows.
            for at in partly.tolist():
                group, varies = listed.take(sets == at)[1], spread[at] > 0
                yield from self._entries(
                    group._replace(terms=group.terms[:, varies]), values[[at]][:, varies], terms
                )
            kept, rest = listed.take(~np.isin(sets, partly))
            yield from self._entries(rest, values[kept], terms) if len(kept) else ()
            return
        distinct, copied = _without_copies(places, columns, sets)
        by_kind = [tests.take(copied) for tests in null.test(distinct)]
        for kind, (estimate, std, height) in zip(nulls.kinds, by_kind, strict=True):
            part = PART_OF_TEST[kind]
            factor = reciprocal(spread[sets]) * self.units.scales[part, responses, None]
            fields = (
                np.where(has_gains, np.nan, 0)[:, None],
                estimate * factor,
                std * factor,
                height[:, None],
            )
            table, can_enter = np.array(np.broadcast_arrays(*fields)), spread[sets].any(axis=1)
            table[:, ~can_enter] = CANNOT_ENTER[:, None, None]
            is_hit = (
                is_open[part, sets] & can_enter & (as_pvalues(height) <= (self.max_pvalue or 1))
            )
            if (hits := np.flatnonzero(is_hit & ~has_gains)).size:
                of_hits = terms.take(terms.number.searchsorted(numbers[sets[hits]]))
                prior = self.units.prior(of_hits, part, responses[hits], spread[sets[hits]])
                table[0, hits] = null.gains(part, Pairs(places[hits], columns, sets[hits]), prior)[
                    :, None
                ]
            kept = is_open[part, sets] if self.keeps_all else is_hit
            if not self.keeps_all:
                other = by_kind[-1 - part]
                heights = tested_heights(other.estimate[:, 0], other.height)
                heights[~is_open[-1 - part, sets]] = np.nan
                table = np.vstack([table, np.broadcast_to(heights[:, None], table[:1].shape)])
            yield self._by_column(kind, responses[kept], numbers[sets[kept]], table[:, kept])

    def refine(
        self, source: Design | Block, terms: Terms, listed: Listed, n_threads: int
    ) -> list[FullTests]:
        """`terms` are those of the source."""
        if not len(listed.sets):
            return []
        size, result = listed.terms.shape[1] * len(self.nulls.members[0].counts), list[FullTests]()
        fetched = columns_within(PASS_ELEMENTS, size, 1)  # a gather may read the whole matrix
        # A job holds some twenty vectors for each pair.
        share = max(len(listed.sets) // (_JOBS_PER_THREAD * n_threads), FEWEST_COLUMNS)
        width = min(columns_within(GATHER_ELEMENTS, size, 4), share)
        for start in range(0, len(listed.terms), fetched):
            some = listed.take((start <= listed.sets) & (listed.sets < start + fetched))[1]
            values = source.gather(terms.number.searchsorted(some.terms.ravel()))
            values = values.reshape(*some.terms.shape, values.shape[1])

            def job(
                pairs: Indices, some: Listed = some, values: Floats = values
            ) -> list[FullTests]:
                kept, taken = some.take(pairs)
                return list(self._entries(taken, values[kept], terms))

            owners = self.nulls.owners[some.responses]
            order = np.lexsort([some.sets, owners])
            by_null = np.split(order, np.flatnonzero(np.diff(owners[order])) + 1)
            jobs = [
                job_pairs
                for pairs in by_null
                if len(pairs)
                for job_pairs in np.array_split(pairs, -(-len(pairs) // width))
            ]
            result += chain.from_iterable(map_jobs(job, jobs, n_threads))
        return result
