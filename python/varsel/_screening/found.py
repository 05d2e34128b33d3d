"""What each response finds in a scan: its columns' scores, and what they say together."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import repeat
from math import atan2, log10, pi
from typing import NamedTuple

import numpy as np
import scipy

from varcore._steps import largest
from varsel._inputs.schema import Schema
from varsel._inputs.windows import Window, merged
from varsel._screening.pvalues import SMALLEST_PVALUE, as_pvalues, f_heights, qvalues
from varsel._types import Flags, Floats, Indices

# The fields of a column's scores, and their values where it cannot enter.
GAIN, ESTIMATE, STD, HEIGHT = range(4)
CANNOT_ENTER = np.array([-np.inf, np.nan, np.nan, 0])


def cauchy_combination(pvalues: Floats) -> float:
    """The test of Liu and Xie (2020), whose tail holds however the p-values are correlated.

    A p-value near 1 would outweigh any small one, so none of m counts as more than 1 - 1/m.
    """
    if (count := len(pvalues)) == 1:
        return float(pvalues[0])
    total = (1 / np.tan(pi * np.minimum(pvalues, 1 - 1 / count))).sum()
    return max(atan2(count, total) / pi, SMALLEST_PVALUE)


def inflation_at(median_pvalue: Floats) -> Floats:
    """The genomic inflation: the median χ² over that of no effect."""
    return (scipy.special.ndtri(median_pvalue / 2) / scipy.special.ndtri(0.25)) ** 2


class Overall(NamedTuple):
    """The test of all a part's candidates together, and the column with the smallest p-value."""

    pvalue: float = 1.0
    lead: int | None = None
    lead_pvalue: float = np.nan
    lead_estimate: float = np.nan


@dataclass(frozen=True, eq=False)
class Found:
    """One part's scores for one response. Columns have their numbers in the user's matrix."""

    columns: Indices | None
    """The columns whose scores are held, in rising order, or None if all are."""
    table: Floats
    """The gain, estimate, standard error and height of each, of shape (4, n_held)."""
    n_tests: int
    """The number of tests, in which a group counts once."""
    given: Indices
    """The columns of the given model, which count in no overall figure."""
    firsts: Indices | None = None
    """If there are groups: for each column, the position of the first that shares its test."""

    gain = property(lambda self: self.table[GAIN])
    estimate = property(lambda self: self.table[ESTIMATE])
    std = property(lambda self: self.table[STD])
    neg_log10_pvalue = property(lambda self: self.table[HEIGHT])

    @property
    def pvalue(self) -> Floats:
        return as_pvalues(self.table[HEIGHT])

    @property
    def _distinct_pvalues(self) -> Floats:
        """One p-value for each test, so that a group has only one."""
        if self.firsts is None:
            return self.pvalue
        result = np.ones(len(self.firsts))
        np.minimum.at(result, self.firsts, self.pvalue)
        return result[np.unique(self.firsts)]

    @cached_property
    def qvalue(self) -> Floats:
        return qvalues(
            self._distinct_pvalues, self.n_tests, None if self.firsts is None else self.pvalue
        )

    @property
    def held(self) -> Indices:
        return np.arange(self.table.shape[1]) if self.columns is None else self.columns

    @cached_property
    def _candidates(self) -> Indices:
        """The positions of the columns that have a test and are not given."""
        is_tested = (self.table[HEIGHT] > 0) | np.isfinite(self.table[ESTIMATE])
        held = self.held
        places = held.searchsorted(self.given)
        is_given = held.searchsorted(self.given, "right") > places
        is_tested[places[is_given]] = False
        return is_tested.nonzero()[0]

    def leading(self, count: int) -> list[int]:
        """The positions of so many columns that can enter, in the order of their p-values."""
        return largest(np.where(self.gain > -np.inf, self.table[HEIGHT], -np.inf), count)

    def _together(self, pvalues: Floats) -> float:
        return cauchy_combination(pvalues)

    @cached_property
    def overall(self) -> Overall:
        if not len(tested := self._candidates):
            return Overall()
        heights = self.table[HEIGHT][tested]
        pvalues, (best,) = as_pvalues(heights), largest(heights, 1)
        lead, estimate = int(self.held[tested[best]]), float(self.table[ESTIMATE, tested[best]])
        return Overall(self._together(pvalues), lead, float(pvalues[best]), estimate)

    @cached_property
    def inflation(self) -> float:
        if not len(heights := self.table[HEIGHT][self._candidates]):
            return np.nan
        middle = [(len(heights) - 1) // 2, len(heights) // 2]
        heights.sort()
        return float(inflation_at(as_pvalues(heights[middle]).sum() / 2))

    def hits(self, max_pvalue: float) -> "Found":
        """The columns that reach a p-value, with the q-values and the overall figures of all."""
        kept = np.flatnonzero(self.table[HEIGHT] >= -log10(max_pvalue) - 1e-9)
        kept = kept[
            (as_pvalues(self.table[HEIGHT][kept]) <= max_pvalue) & (self.gain[kept] > -np.inf)
        ]
        result = Found(self.held[kept], self.table[:, kept], self.n_tests, self.given)
        rates = (
            qvalues(self._distinct_pvalues, self.n_tests, result.pvalue)
            if len(kept)
            else np.empty(0)
        )
        vars(result).update(qvalue=rates, overall=self.overall, inflation=self.inflation)
        return result


@dataclass(frozen=True, eq=False)
class Hits(Found):
    """The scores where only the hits are known. The other p-values count as 1."""

    n_candidates: int = 0
    sampled_inflation: float = np.nan

    def hits(self, max_pvalue: float) -> Found:
        return self

    def _together(self, pvalues: Floats) -> float:
        """Simes's test."""
        ranks = np.arange(1, len(pvalues) + 1)
        return float(np.min(np.sort(pvalues) * self.n_candidates / ranks, initial=1))

    @cached_property
    def inflation(self) -> float:
        return self.sampled_inflation


class Spans(NamedTuple):
    """Which of a scan's columns each response has."""

    starts: Indices
    stops: Indices
    """Each response's columns lie in the range from its start to its stop."""
    windows: Sequence[Indices] | None
    """The columns of each response's window, or None if every response has all."""
    always: Indices

    @classmethod
    def of(cls, windows: Sequence[Window | None], schema: Schema, always: Indices) -> "Spans":
        """`always` has the numbers of `schema`, and the windows those of the user's matrix."""
        if schema.origins is None:
            ends = np.full(len(windows), schema.n_columns)
            return cls(np.zeros_like(ends), ends, None, always)
        candidates = [schema.places(window.candidates) for window in windows if window]
        starts, stops = np.array([(columns[0], columns[-1] + 1) for columns in candidates]).T
        return cls(starts, stops, candidates, always)

    def take(self, responses: Indices) -> "Spans":
        windows = self.windows and [self.windows[response] for response in responses]
        return Spans(self.starts[responses], self.stops[responses], windows, self.always)

    def overlapping(self, start: int, stop: int) -> Indices:
        return np.flatnonzero((self.starts < stop) & (start < self.stops))

    def has(self, responses: Indices, columns: Indices) -> Flags:
        """Whether each response has the column that is paired with it."""
        result = (self.starts[responses] <= columns) & (columns < self.stops[responses])
        if self.windows is not None:
            has_holes = self.stops - self.starts > list(map(len, self.windows))
            for response in np.intersect1d(np.flatnonzero(has_holes), responses).tolist():
                pairs = responses == response
                result[pairs] = np.isin(columns[pairs], self.windows[response])
        return result | np.isin(columns, self.always)


class Patch(NamedTuple):
    """What a pass found in w adjacent columns, for r responses."""

    responses: Indices
    first: int
    is_open: Flags
    """Of shape (2, w): which of the columns it tested, in each part."""
    table: Floats
    """The fields of the plain tests, of shape (2, 4, r, w)."""


class CorrelationSample(NamedTuple):
    """Where only hits are held: the sizes of some plain correlations of one part."""

    part: int
    sizes: Floats
    """Of shape (n_responses, n_sampled)."""
    dof: Floats


class FullTests(NamedTuple):
    """The full tests of some pairs of a response and a column, in one part."""

    part: int
    responses: Indices
    columns: Indices
    table: Floats


@dataclass(eq=False)
class Collector:
    """Gathers what scans of one design give for a batch."""

    spans: Spans
    max_pvalue: float | None
    patches: list[Patch] = field(default_factory=list)
    samples: list[CorrelationSample] = field(default_factory=list)
    entries: list[FullTests] = field(default_factory=list)

    @property
    def keeps_all(self) -> bool:
        """Whether every p-value is needed. A window's overall test needs them."""
        return self.max_pvalue is None or self.spans.windows is not None

    def _entries(self, part: int) -> Iterator[tuple[Indices, Floats]]:
        """Each response's columns, in rising order, and their fields."""
        nothing = FullTests(part, np.empty(0, np.intp), np.empty(0, np.intp), np.empty((4, 0)))
        of_part = (entries[1:] for entries in [nothing, *self.entries] if entries.part == part)
        responses, columns, table = map(np.hstack, zip(*of_part, strict=True))
        order = np.lexsort([columns, responses])
        edges = responses[order].searchsorted(np.arange(len(self.spans.starts) + 1))
        columns, table = columns[order], table[:, order]
        for start, stop in zip(edges.tolist(), edges[1:].tolist(), strict=False):
            yield columns[start:stop], table[:, start:stop]

    def _plain_tables(self, part: int) -> Iterator[tuple[Indices, Floats]]:
        """Each response's columns, and their fields by the pass."""
        spans = self.spans
        if spans.windows is None:
            columns = np.arange(spans.stops[0])
            tables = np.empty((len(spans.stops), len(CANNOT_ENTER), len(columns)))
            tables[:] = CANNOT_ENTER[:, None]
            for _, first, is_open, plain in self.patches:
                target = tables[..., first : first + is_open.shape[1]]
                np.copyto(target, plain[part].swapaxes(0, 1), where=is_open[part])
            yield from zip(repeat(columns), tables)
            return
        patches = defaultdict[int, list[tuple[Patch, int]]](list)
        for patch in self.patches:
            for row, response in enumerate(patch.responses.tolist()):
                patches[response] += [(patch, row)]
        for response, window in enumerate(spans.windows):
            columns = merged(window, spans.always)
            table = CANNOT_ENTER[:, None].repeat(len(columns), axis=1)
            ends = window[0], window[-1] + 1
            for (_, first, is_open, plain), row in patches[response]:
                start, stop = max(ends[0], first), min(ends[1], first + is_open.shape[1])
                low, high = columns.searchsorted((start, stop))
                has_all = high - low == stop - start
                inside = (
                    slice(start - first, stop - first) if has_all else columns[low:high] - first
                )
                np.copyto(
                    table[:, low:high], plain[part, :, row][:, inside], where=is_open[part, inside]
                )
            yield columns, table

    def tables(self, part: int) -> Iterator[tuple[Indices, Floats]]:
        """Each response's columns that are held, in the scan's numbers, and their fields."""
        if not self.keeps_all:
            yield from self._entries(part)
            return
        for (columns, table), (refined, fields) in zip(
            self._plain_tables(part), self._entries(part), strict=True
        ):
            places = columns.searchsorted(refined)
            gains = np.where(np.isnan(fields[GAIN]), table[GAIN, places], fields[GAIN])
            table[:, places] = fields
            table[GAIN, places] = gains
            yield columns, table

    def sampled_inflation(self, part: int) -> Floats:
        """Each response's genomic inflation, from the median of its sample."""
        samples = [sample for sample in self.samples if sample.part == part]
        if not sum(sample.sizes.size for sample in samples):
            return np.full(len(self.spans.starts), np.nan)
        sizes = np.sort(np.hstack([sample.sizes for sample in samples]), axis=1)
        counts = np.count_nonzero(sizes >= 0, axis=1)
        middle = np.take_along_axis(sizes, np.c_[(counts - 1) // 2, counts // 2], 1).mean(axis=1)
        return inflation_at(
            as_pvalues(f_heights(1 - middle.astype(float) ** 2, samples[0].dof - 1))
        )
