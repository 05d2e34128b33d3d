"""One read of a design for a batch of responses, and the full tests of the columns that lead."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from varcore._dense import DenseMatrix
from varsel._design.base import PIECE_ELEMENTS, Block, columns_within
from varsel._design.columns import Columns
from varsel._inputs.schema import Schema
from varsel._posterior.candidates import Candidates
from varsel._posterior.priors import Marginals
from varsel._screening.found import (
    ESTIMATE,
    GAIN,
    HEIGHT,
    STD,
    Collector,
    CorrelationSample,
    Found,
    FullTests,
    Hits,
    Patch,
    Spans,
)
from varsel._screening.null import Nulls, PassReading
from varsel._screening.piece import ColumnPiece
from varsel._screening.pvalues import (
    LEADING,
    STRONG,
    STRONG_BY_SQUARES,
    critical_correlations,
    f_heights,
)
from varsel._screening.refine import FEWEST_COLUMNS, Listed, Refiner, Units
from varsel._screening.terms import Terms
from varsel._types import MEAN, PARTS, Flags, Floats, Indices

# A pass takes a column for a contender from this share of the critical correlation on, which allows
# for the rounding of single precision.
_MARGIN = 0.995
# Where only the hits are held, the genomic inflation is that of about so many columns.
_INFLATION_SAMPLE = 2048
_EPSILON = np.finfo(np.float64).eps


class Offer(NamedTuple):
    """What one part takes from a design."""

    candidates: Candidates
    prior: Marginals
    """As the user gave it, and of precision 1 if it is learned."""


class _Read(NamedTuple):
    """What comes of one block."""

    patches: list[Patch]
    samples: list[CorrelationSample]
    contenders: list[Indices]
    """The pairs that need their full tests, as `Listed.singles` takes them."""
    entries: list[FullTests]
    """The full tests of the contenders, if they were made where the block lies."""


@dataclass(frozen=True, eq=False)
class _ScanTask:
    """The task that gives each pair of a response and a single column its plain tests."""

    refiner: Refiner
    spans: Spans
    counts: Floats
    n_columns: int
    is_remote: bool

    @cached_property
    def _critical(self) -> Floats:
        """The least correlation of a contender, of shape (2, n_responses, 1)."""
        nulls, wanted = self.refiner.nulls, self.refiner.max_pvalue or 0
        least = max(LEADING if self.refiner.keeps_all else STRONG, wanted)
        least = max(least, nulls.reader.least_pvalue())
        return _MARGIN * critical_correlations(least, nulls.reader.dof)[..., None]

    @cached_property
    def _critical_by_squares(self) -> Floats:
        dof = self.refiner.nulls.reader.dof[MEAN]
        return _MARGIN * critical_correlations(STRONG_BY_SQUARES, dof)[:, None]

    def _pieces(self, block: Block, terms: Terms) -> Iterator[ColumnPiece]:
        reader, n_rows = self.refiner.nulls.reader, len(self.counts)
        kind = ColumnPiece if self.refiner.keeps_all else reader.rough_piece
        # What a piece holds at once: its sums, and a copy unless the kernel reads it in place.
        size = reader.n_vectors
        if kind is not ColumnPiece or not size or not isinstance(block, DenseMatrix):
            size = max(size // 4, n_rows // 2)
        width = columns_within(PIECE_ELEMENTS, size, FEWEST_COLUMNS)
        stop = int(terms.number.searchsorted(self.n_columns))
        for start in range(0, stop, width):
            yield kind.of(block, slice(start, min(start + width, stop)), terms, self.counts)

    def _table(self, reading: PassReading, responses: Indices, terms: Terms) -> Floats:
        """The fields of the plain tests, of shape (2, 4, r, w)."""
        correlations, slopes = reading.correlations, reading.slopes()
        dof = self.refiner.nulls.reader.dof[:, responses, None] - 1
        slopes *= self.refiner.units.scales[:, responses, None] * terms.inverse
        slopes[~((slopes > 0) & (dof > 1e-6))] = np.nan
        left, table = 1 - correlations**2, np.zeros((2, 4, *slopes.shape[1:]))
        left[np.isnan(slopes)] = 1
        if reading.gains is not None:
            table[:, GAIN] = reading.gains
        np.multiply(correlations, slopes, out=table[:, ESTIMATE])
        np.multiply(slopes, np.sqrt(np.maximum(left, _EPSILON) / dof), out=table[:, STD])
        table[:, HEIGHT] = f_heights(left, dof)
        return table

    def _read(self, piece: ColumnPiece, found: _Read) -> Indices:
        """Add a piece's plain tests to what has been `found`, and return its contenders."""
        terms, refiner = piece.terms, self.refiner
        first, reader = int(terms.number[0]), refiner.nulls.reader
        is_open, width = terms.is_open > 0, len(terms.number)
        responses = self.spans.overlapping(first, first + width)
        if not (is_open.any() and len(responses)):
            return np.empty((3, 0), np.intp)
        prior = refiner.units.prior_of(terms) if refiner.max_pvalue is None else None
        reading = reader.read(piece, responses, prior)
        sizes = abs(reading.correlations)
        if refiner.keeps_all:
            table = self._table(reading, responses, terms)
            found.patches.append(Patch(responses, first, is_open, table))
        else:
            step = -(-self.n_columns // _INFLATION_SAMPLE)
            sampled = np.arange(-first % step, width, step)
            for part in PARTS:
                sample = sizes[part][:, sampled[is_open[part, sampled]]]
                found.samples.append(CorrelationSample(part, sample, reader.dof[part]))

        is_plain = np.logical_and(*(sizes < self._critical[:, responses].astype(sizes.dtype)))
        rows, by_squares = reading.by_squares
        is_plain[rows] &= abs(by_squares) < self._critical_by_squares[responses[rows]]
        has_gains = np.zeros(is_plain.shape, np.bool_)
        if reading.gains is not None:
            has_gains = np.logical_and(*np.isfinite(reading.gains + sizes))
            is_plain &= has_gains
        rows, columns = np.divmod(np.flatnonzero(~is_plain), width)
        pairs = np.array([responses[rows], first + columns, has_gains[rows, columns]])
        pairs = pairs[:, is_open[:, columns].any(axis=0)]
        return pairs if self.spans.windows is None else pairs[:, self.spans.has(*pairs[:2])]

    def __call__(self, block: Block, per_term: Floats) -> _Read:
        terms, found = Terms.of(per_term), _Read([], [], [], [])
        with np.errstate(all="ignore"):  # a wild value in a row that is left out gives 0·inf
            contenders = [self._read(piece, found) for piece in self._pieces(block, terms)]
        if not self.is_remote:
            return found._replace(contenders=contenders)
        # To fetch the contenders later would load their chunks again.
        listed = Listed.singles(contenders, terms)
        return found._replace(entries=self.refiner.refine(block, terms, listed, 1))


class Scan:
    """Tests the columns of one design, for the parts that `offers` has. The pass takes the single
    columns, apart from those that are `always` in a window."""

    def __init__(
        self, columns: Columns, counts: Floats, offers: Mapping[int, Offer], always: Indices
    ) -> None:
        self.design = columns.design
        self.n_threads = columns.n_threads
        self.moments = columns.moments
        self.parts, self.counts, self.always = list(offers), counts, always
        self.schema = schema = columns.schema
        moments, by_part = self.moments, np.zeros((3, 2, schema.n_terms))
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

    def run(self, nulls: Nulls, units: Units, collector: Collector, is_tested: Flags) -> None:
        """Give the collector the tests of the terms that `is_tested` in each part."""
        terms = self.terms._replace(is_open=self.terms.is_open * is_tested)
        design, spans, n_columns = self.design, collector.spans, self.schema.n_columns
        levels = Schema(n_columns, levels=self.schema.levels)
        refiner = Refiner(nulls, units, collector.max_pvalue, collector.keeps_all, levels)
        task = _ScanTask(refiner, spans, self.counts, n_columns, design.is_remote)
        contenders = []
        for read in design.visit(task, terms.as_rows(), self.n_threads):
            collector.patches += read.patches
            collector.samples += read.samples
            collector.entries += read.entries
            contenders += read.contenders
        for listed in (Listed.singles(contenders, terms), *self._listed(spans, is_tested)):
            collector.entries += refiner.refine(design, terms, listed, self.n_threads)

    def found(self, part: int, collector: Collector, given: Indices) -> Iterator[Found]:
        """What each response finds in a part, where the model has the `given` columns."""
        origins = self.schema.origins
        n_columns = self.schema.n_columns
        group_of = np.arange(n_columns)
        for terms, parts in self.listed.items():
            if part in parts and len(terms) > 1:
                members = self.schema.columns_of(terms)
                group_of[members] = members[0]
        n_shared = n_columns - len(np.unique(group_of)) if self.listed else 0
        given = given if origins is None else origins[given]
        sampled = collector.sampled_inflation(part).tolist()
        for (columns, table), inflation in zip(collector.tables(part), sampled, strict=True):
            firsts = columns.searchsorted(group_of[columns]) if n_shared else None
            if not collector.keeps_all:
                counts = n_columns - n_shared, given, firsts, n_columns - len(given)
                yield Hits(columns, table, *counts, inflation)
                continue
            n_tests = len(columns) if firsts is None else len(np.unique(firsts))
            held = None if origins is None else origins[columns]
            yield Found(held, table, n_tests, given, firsts)
