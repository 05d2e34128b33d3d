"""The pass over a block of columns, which gives every pair its plain tests."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from varcore._dense import DenseMatrix
from varsel._design.base import PIECE_ELEMENTS, Block, columns_within
from varsel._screening.collector import CorrelationSample, FullTests, Patch, Spans
from varsel._screening.found import ESTIMATE, GAIN, HEIGHT, STD
from varsel._screening.null import PassReading
from varsel._screening.piece import ColumnPiece
from varsel._screening.pvalues import (
    LEADING,
    MARGIN,
    SIGNIFICANT,
    STRONG,
    critical_correlations,
    f_heights,
)
from varsel._screening.refine import FEWEST_COLUMNS, Listed, Refiner
from varsel._screening.terms import Terms
from varsel._types import PART_OF_TEST, Flags, Floats, Indices

# Where only the hits are held, the genomic inflation is that of about so many columns.
_INFLATION_SAMPLE = 2048
_EPSILON = np.finfo(np.float64).eps


class BlockTests(NamedTuple):
    """What comes of one block."""

    patches: list[Patch]
    samples: list[CorrelationSample]
    contenders: list[Indices]
    """The pairs that need their full tests, as `Listed.singles` takes them."""
    entries: list[FullTests]
    """The full tests of the contenders, if they were made where the block lies."""
    values: dict[int, Floats]
    """In that case, the values of the significant terms too, if they are few."""


@dataclass(frozen=True, eq=False)
class PlainTester:
    """Makes the k kinds of plain test that one set of nulls has, for single columns."""

    refiner: Refiner
    spans: Spans
    n_columns: int

    @cached_property
    def _parts(self) -> list[int]:
        return [PART_OF_TEST[kind] for kind in self.refiner.nulls.kinds]

    @cached_property
    def _critical(self) -> Floats:
        """The correlations from which a pair is a contender, of shape (k, n_responses, n_terms), by
        the number of its terms."""
        reader, wanted = self.refiner.nulls.reader, self.refiner.max_pvalue or 0
        least = max(LEADING if self.refiner.keeps_all else STRONG, wanted, reader.least_pvalue())
        ranks = range(1, reader.n_terms + 1)
        return MARGIN * np.dstack(
            [critical_correlations(least, reader.dof, rank) for rank in ranks]
        )

    def _table(self, reading: PassReading, responses: Indices, terms: Terms) -> Floats:
        """The fields of the plain tests, of shape (k, 4, r, w)."""
        correlations, slopes = reading.correlations, reading.slopes()
        multiple, ranks = reading.multiple or (correlations, 1)
        dof = self.refiner.nulls.reader.dof[:, responses, None] - ranks
        slopes *= self.refiner.units.scales[self._parts][:, responses, None] * terms.inverse
        slopes[~((slopes > 0) & (dof > 1e-6))] = np.nan
        left, table = 1 - multiple**2, np.zeros((len(slopes), 4, *slopes.shape[1:]))
        left[np.isnan(left)] = 1
        if reading.gains is not None:
            table[:, GAIN] = reading.gains
        np.multiply(correlations, slopes, out=table[:, ESTIMATE])
        errors = reading.errors() if reading.errors else np.sqrt(np.maximum(left, _EPSILON) / dof)
        np.multiply(slopes, errors, out=table[:, STD])
        table[:, HEIGHT] = f_heights(left, dof, ranks)
        return table

    def _is_plain(self, reading: PassReading, responses: Indices, sizes: Floats) -> Flags:
        """Which pairs (r, w) lead in no test."""
        critical = self._critical[:, responses].astype(sizes.dtype)
        if reading.multiple is not None:
            sizes, ranks = reading.multiple
            critical = np.take_along_axis(critical, (ranks - 1).clip(0), axis=2)
        result, (rows, is_strong) = np.logical_and.reduce(sizes < critical), reading.is_strong
        result[rows] &= ~is_strong
        return result

    def read(self, piece: ColumnPiece, found: BlockTests) -> None:
        """Add a piece's plain tests and its contenders to what has been `found`."""
        terms, refiner, kinds = piece.terms, self.refiner, self.refiner.nulls.kinds
        first, reader = int(terms.number[0]), refiner.nulls.reader
        is_open, width = terms.is_open[self._parts] > 0, len(terms.number)
        responses = self.spans.overlapping(first, first + width)
        if not (is_open.any() and len(responses)):
            return
        prior = refiner.units.prior_of(terms) if refiner.max_pvalue is None else None
        reading = reader.read(piece, responses, prior)
        sizes = abs(reading.correlations)
        if refiner.keeps_all:
            tables = zip(kinds, is_open, self._table(reading, responses, terms), strict=True)
            found.patches.extend(Patch(kind, responses, first, *rest) for kind, *rest in tables)
        else:
            step = -(-self.n_columns // _INFLATION_SAMPLE)
            sampled = np.arange(-first % step, width, step)
            for at, kind in enumerate(kinds):
                sample = sizes[at][:, sampled[is_open[at, sampled]]]
                found.samples.append(CorrelationSample(kind, sample, reader.dof[at]))

        is_plain = self._is_plain(reading, responses, sizes)
        has_gains = np.zeros(is_plain.shape, np.bool_)
        if reading.gains is not None:
            has_gains = np.logical_and(*np.isfinite(reading.gains + sizes))
            is_plain &= has_gains
        rows, columns = np.divmod(np.flatnonzero(~is_plain), width)
        pairs = np.array([responses[rows], first + columns, has_gains[rows, columns]])
        pairs = pairs[:, is_open[:, columns].any(axis=0)]
        is_windowed = self.spans.windows is not None
        found.contenders.append(pairs[:, self.spans.has(*pairs[:2])] if is_windowed else pairs)

    def finish(self, block: Block, terms: Terms, found: BlockTests) -> None:
        """Put the full tests of a block's contenders in their place."""
        listed = Listed.singles(found.contenders, terms)
        found.entries.extend(self.refiner.refine(block, terms, listed, 1))
        found.contenders.clear()
        least = np.log10(self.spans.n_candidates / SIGNIFICANT)
        hits = {
            column
            for _, responses, columns, table in found.entries
            for column in columns[table[HEIGHT] > least[responses]].tolist()
        }
        if 0 < len(hits) <= FEWEST_COLUMNS:
            values = block.gather(terms.number.searchsorted(sorted(hits)))
            found.values.update(zip(sorted(hits), values, strict=True))


@dataclass(frozen=True, eq=False)
class PassTask:
    """The task that hands each piece of a block to all the testers."""

    testers: Sequence[PlainTester]
    counts: Floats
    is_remote: bool

    def _pieces(self, block: Block, terms: Terms) -> Iterator[ColumnPiece]:
        first, n_rows = self.testers[0], len(self.counts)
        reader = first.refiner.nulls.reader
        kind = ColumnPiece if first.refiner.keeps_all else reader.rough_piece
        # What a piece holds at once: its sums, and a copy unless the kernel reads it in place.
        size = reader.n_vectors
        if kind is not ColumnPiece or not size or not isinstance(block, DenseMatrix):
            size = max(size // 4, n_rows // 2)
        width = columns_within(PIECE_ELEMENTS, size, FEWEST_COLUMNS)
        stop = int(terms.number.searchsorted(first.n_columns))
        for start in range(0, stop, width):
            yield kind.of(block, slice(start, min(start + width, stop)), terms, self.counts)

    def __call__(self, block: Block, per_term: Floats) -> list[BlockTests]:
        """What each tester finds."""
        terms, results = Terms.of(per_term), [BlockTests([], [], [], [], {}) for _ in self.testers]
        with np.errstate(all="ignore"):  # a wild value in a row that is left out gives 0·inf
            for piece in self._pieces(block, terms):
                for tester, found in zip(self.testers, results, strict=True):
                    tester.read(piece, found)
        if self.is_remote:  # to fetch the contenders later would load their chunks again
            for tester, found in zip(self.testers, results, strict=True):
                tester.finish(block, terms, found)
        return results
