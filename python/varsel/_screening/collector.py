"""Gathering the pieces of a scan into a table for each response."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import NamedTuple

import numpy as np

from varsel._inputs.schema import Schema
from varsel._inputs.windows import Window, merged
from varsel._screening.found import CANNOT_ENTER, GAIN, inflation_at
from varsel._screening.interactions.exposure import Exposure
from varsel._screening.pvalues import as_pvalues, f_heights
from varsel._types import Flags, Floats, Indices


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

    @property
    def n_candidates(self) -> Indices:
        """About how many columns each response has, apart from the given ones."""
        if self.windows is not None:
            return np.array(list(map(len, self.windows)))
        return (self.stops - len(self.always)).clip(1)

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

    kind: int
    responses: Indices
    first: int
    is_open: Flags
    """Which of the columns it tested."""
    table: Floats
    """The fields of the plain tests, of shape (4, r, w)."""


class CorrelationSample(NamedTuple):
    """Where only hits are held: the sizes of some plain correlations of one kind of test."""

    kind: int
    sizes: Floats
    """Of shape (n_responses, n_sampled)."""
    dof: Floats


class FullTests(NamedTuple):
    """The full tests of one kind, for some pairs of a response and a column."""

    kind: int
    responses: Indices
    columns: Indices
    table: Floats


@dataclass(eq=False)
class Collector:
    """Gathers what scans of one design give for a batch."""

    spans: Spans
    max_pvalue: float | None
    exposure: Exposure | None = None
    patches: list[Patch] = field(default_factory=list)
    samples: list[CorrelationSample] = field(default_factory=list)
    entries: list[FullTests] = field(default_factory=list)
    values: dict[int, Floats] = field(default_factory=dict)
    """Those of some hits, by their terms, where a remote design has sent them along."""

    @property
    def keeps_all(self) -> bool:
        """Whether every p-value is needed. A window's overall test needs them."""
        return self.max_pvalue is None or self.spans.windows is not None

    def refined(self, kind: int) -> Iterator[tuple[Indices, Floats]]:
        """Each response's columns that have full tests, in rising order, and their fields."""
        fields = np.empty((len(CANNOT_ENTER) + (not self.keeps_all), 0))
        nothing = FullTests(kind, np.empty(0, np.intp), np.empty(0, np.intp), fields)
        of_kind = [entries[1:] for entries in self.entries if entries.kind == kind] or [nothing[1:]]
        responses, columns, table = map(np.hstack, zip(*of_kind, strict=True))
        order = np.lexsort([columns, responses])
        edges = responses[order].searchsorted(np.arange(len(self.spans.starts) + 1))
        columns, table = columns[order], table[:, order]
        for start, stop in zip(edges.tolist(), edges[1:].tolist(), strict=False):
            yield columns[start:stop], table[:, start:stop]

    def _plain_tables(self, kind: int) -> Iterator[tuple[Indices, Floats]]:
        """Each response's columns, and their fields by the pass."""
        spans, of_kind = self.spans, [patch for patch in self.patches if patch.kind == kind]
        if spans.windows is None:
            columns = np.arange(spans.stops[0])
            tables = np.empty((len(spans.stops), len(CANNOT_ENTER), len(columns)))
            tables[:] = CANNOT_ENTER[:, None]
            for *_, first, is_open, plain in of_kind:
                target = tables[..., first : first + len(is_open)]
                np.copyto(target, plain.swapaxes(0, 1), where=is_open)
            yield from zip(repeat(columns), tables)
            return
        overlaps = defaultdict[int, list[tuple[Patch, int, int, int]]](list)
        for patch in of_kind:
            starts = np.maximum(spans.starts[patch.responses], patch.first).tolist()
            stops = np.minimum(
                spans.stops[patch.responses], patch.first + len(patch.is_open)
            ).tolist()
            for row, response in enumerate(patch.responses.tolist()):
                overlaps[response] += [(patch, row, starts[row], stops[row])]
        for response, window in enumerate(spans.windows):
            columns = merged(window, spans.always)
            table = CANNOT_ENTER[:, None].repeat(len(columns), axis=1)
            for (*_, first, is_open, plain), row, start, stop in overlaps[response]:
                low, high = columns.searchsorted((start, stop))
                has_all = high - low == stop - start
                inside = (
                    slice(start - first, stop - first) if has_all else columns[low:high] - first
                )
                np.copyto(table[:, low:high], plain[:, row][:, inside], where=is_open[inside])
            yield columns, table

    def tables(self, kind: int) -> Iterator[tuple[Indices, Floats]]:
        """Each response's columns that are held, in the scan's numbers, and their fields."""
        if not self.keeps_all:
            yield from self.refined(kind)
            return
        for (columns, table), (refined, fields) in zip(
            self._plain_tables(kind), self.refined(kind), strict=True
        ):
            places = columns.searchsorted(refined)
            gains = np.where(np.isnan(fields[GAIN]), table[GAIN, places], fields[GAIN])
            table[:, places] = fields
            table[GAIN, places] = gains
            yield columns, table

    def sampled_inflation(self, kind: int) -> Floats:
        """Each response's genomic inflation, from the median of its sample."""
        samples = [sample for sample in self.samples if sample.kind == kind]
        if not sum(sample.sizes.size for sample in samples):
            return np.full(len(self.spans.starts), np.nan)
        sizes = np.sort(np.hstack([sample.sizes for sample in samples]), axis=1)
        counts = np.count_nonzero(sizes >= 0, axis=1)
        middle = np.take_along_axis(sizes, np.c_[(counts - 1) // 2, counts // 2], 1).mean(axis=1)
        return inflation_at(
            as_pvalues(f_heights(1 - middle.astype(float) ** 2, samples[0].dof - 1))
        )
