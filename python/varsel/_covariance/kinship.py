"""Products with K = SS', for some of a design's terms S, each scaled to a variance of 1/p."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from varcore._blocks import standardised_single
from varsel._design.base import GATHER_ELEMENTS, columns_within
from varsel._design.columns import Columns
from varsel._design.threads import run_jobs
from varsel._types import Floats, Indices

# Terms are fetched at least so many at a time.
_BLOCK_TERMS = 128
# Partial sums are kept in a fixed number of lanes, so that the threads cannot change a result.
_LANES = 4


def term_blocks(terms: Indices, n_rows: int) -> list[Indices]:
    width = columns_within(GATHER_ELEMENTS, n_rows, _BLOCK_TERMS)
    return [terms[start : start + width] for start in range(0, len(terms), width)]


class Kinship:
    """How alike the rows are, over some `terms`: by default all that vary."""

    def __init__(self, columns: Columns, terms: Indices | None = None) -> None:
        self.columns = columns
        self.terms = np.flatnonzero(columns.usable) if terms is None else terms
        self.n_rows, self.n_terms = columns.n_rows, len(self.terms)
        self._inverse = columns.scaling.inverse
        self.centres = columns.scaling.centre

    def without(self, terms: Indices) -> "Kinship":
        return Kinship(self.columns, np.setdiff1d(self.terms, terms))

    @cached_property
    def scale(self) -> Floats:
        """What turns each term, as `columns` reads it, into a column of S."""
        sizes = self.columns.moments.spread * self._inverse * np.sqrt(self.n_terms)
        result = np.zeros(len(sizes))
        result[self.terms] = 1 / sizes[self.terms]
        return result

    def slopes(self, vectors: Floats) -> Floats:
        """For each vector v, the coefficients b, in the terms' own units, for which
        (X - centres) @ b is K @ v."""
        return self.project(vectors) * self.scale * self._inverse

    def _blocks(self) -> Iterator[Floats]:
        self.columns.n_passes += 1
        for terms in term_blocks(self.terms, self.columns.n_given):
            block = self.columns.gather(terms.tolist())
            block *= self.scale[terms, None]
            yield block

    def factor(self) -> Floats:
        """S, with one row per term."""
        return np.concatenate(list(self._blocks()))

    def matrix(self) -> Floats:
        """K. One thread takes the two diagonal quarters, and another the quarter below them."""
        result, half = np.zeros((self.n_rows, self.n_rows)), self.n_rows // 2
        top, bottom = slice(half), slice(half, None)
        shares = [(top, top), (bottom, bottom)], [(bottom, top)]

        def add(block: Floats, job: int) -> None:
            for rows, others in shares[job]:
                result[rows, others] += block[:, rows].T @ block[:, others]

        for block in self._blocks():
            is_large = block.size * self.n_rows > 100 * GATHER_ELEMENTS
            run_jobs(partial(add, block), len(shares), self.columns.n_threads if is_large else 1)
        result[top, bottom] = result[bottom, top].T
        return result

    def project(self, vectors: Floats) -> Floats:
        """``vectors @ S``, in one pass."""
        unused = np.zeros((2, self.n_rows))  # the fused pass squares the terms for its first two
        return self.columns.products(np.vstack([unused, vectors]))[2:] * self.scale

    def _raw(self, terms: Indices) -> Floats:
        values, rows = self.columns.design.gather(terms), self.columns.rows
        return np.ascontiguousarray(values if rows is None else values.take(rows, axis=1))

    def apply(self, vectors: Floats) -> Floats:
        """``vectors @ K`` in single precision, in one pass."""
        columns, single = self.columns, np.ascontiguousarray(vectors.T, dtype=np.float32)
        centre, scale = self.centres, self._inverse * self.scale
        blocks, sums = term_blocks(self.terms, columns.n_given), np.zeros((_LANES, *single.shape))
        columns.n_passes += 1

        def add(lane: int) -> None:
            for terms in blocks[lane::_LANES]:
                block = standardised_single(self._raw(terms), centre[terms], scale[terms])
                sums[lane] += block.T @ (block @ single)

        run_jobs(add, _LANES, columns.n_threads)
        return np.ascontiguousarray(sums.sum(axis=0).T)
