"""A design seen as standardised columns, without a copy."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from varsel._design.base import PIECE_ELEMENTS, Block, Design, Summand, columns_within
from varsel._design.moments import Moments
from varsel._inputs.schema import Schema
from varsel._types import Floats, Indices

# The kernels take vectors so many at a time.
KERNEL_VECTORS = 4


class Standardisation(NamedTuple):
    """A term reads as (x - centre)·inverse, with `fill` for a missing x. A design's tasks receive
    the three as the rows of one array."""

    fill: Floats
    centre: Floats
    inverse: Floats


class Probe(NamedTuple):
    """A quadratic in one part's linear predictor, by its curvature and gradient in each row. The
    rows of `basis` span what the model's own terms can explain of a candidate."""

    curvature: Floats
    gradient: Floats
    basis: Floats | None = None


class Scanned(NamedTuple):
    """A `Probe` seen from each term x: curvature @ x², gradient @ x and |basis @ x|²."""

    curvature: Floats
    gradient: Floats
    explained: Floats


def _explain(products: Floats, edges: list[int]) -> Floats:
    """The products of a scoring pass, with those of each basis reduced to their sum of squares."""
    bases = (products[start:stop] for start, stop in pairwise(edges))
    return np.vstack([products[:4], *(np.einsum("ij,ij->j", rows, rows) for rows in bases)])


def _first(products: Floats, count: int, reduce: Callable[[Floats], Floats] | None) -> Floats:
    return products[:count] if reduce is None else reduce(products[:count])


def _standardise(values: Floats, rows: Indices | None, scaling: Floats, complete: bool) -> Floats:
    """Gathered columns, given their `Standardisation`."""
    if rows is not None:
        values = values.take(rows, axis=1)
    fill, centre, inverse = scaling[:, :, None]
    if not complete:
        np.copyto(values, fill, where=np.isnan(values))
    values -= centre
    values *= inverse
    return values


def _products(
    block: Block,
    scaling: Floats,
    vectors: Floats,
    rows: Indices | None,
    complete: bool,
    reduce: Callable[[Floats], Floats] | None,
) -> Floats:
    _, centre, inverse = scaling
    products = block.products(centre, inverse, vectors, complete)
    if rows is not None:  # a wild value in a row that is left out gives 0 · inf
        for column in np.flatnonzero(np.isnan(products).any(axis=0))[:, None]:
            (x,) = _standardise(block.gather(column), rows, scaling[:, column], False)
            products[:, column[0]] = np.append(vectors[:2, rows] @ x**2, vectors[2:, rows] @ x)
    return products if reduce is None else reduce(products)


def _apply(
    block: Block,
    per_column: Floats,
    function: Callable[[Floats, Floats], Floats],
    rows: Indices | None,
    width: int,
) -> Floats:
    results = []
    for start in range(0, max(per_column.shape[1], 1), width):
        piece = per_column[:, start : start + width]
        values = block.gather(np.arange(start, start + piece.shape[1]))
        results.append(function(_standardise(values, rows, piece[:3], False), piece[3:]))
    return np.concatenate(results, axis=1)


def new_references(schema: Schema, means: Floats) -> list[int]:
    """Where a categorical column's first level is only in rows that are left out: the indicator of
    the first level that remains, which takes over as the reference."""
    references = []
    for column in schema.levels:
        present = [term for term in schema.terms_of([column]) if means[term] > 0]
        if means[present].sum() > 1 - 1e-12:
            references.append(present[0])
    return references


class Columns:
    """The terms of a design, centred and scaled as they are read, on the rows of positive weight.

    A term that cannot vary reads as zeros.
    """

    def __init__(
        self,
        design: Design,
        moments: Moments,
        rows: Indices | None,
        centre: bool,
        standardize: bool,
        n_threads: int,
    ) -> None:
        self.design, self.schema, self.moments = design, design.schema, moments
        self.rows, self.n_threads = rows, n_threads
        self.n_rows = design.n_rows if rows is None else len(rows)
        self.n_given = design.n_rows
        self.n_passes = 1  # the moments
        size = moments.spread if centre else np.hypot(moments.spread, moments.mean)
        self.usable = size > 0
        if rows is not None:
            self.usable[new_references(self.schema, moments.mean)] = False
        inverse = np.divide(1, size if standardize else 1, np.zeros(len(size)), where=self.usable)
        self._scaling = np.array([moments.mean, moments.mean * centre, inverse])
        self.scaling = Standardisation(*self._scaling)

    def scaling_of(self, terms: Indices) -> Floats:
        """The rows of the `Standardisation` of some terms."""
        return self._scaling.take(terms, axis=1)

    def gather(self, terms: Sequence[int]) -> Floats:
        """The terms, one per row."""
        index = np.array(terms, dtype=np.intp)
        values, scaling = self.design.gather(index), self.scaling_of(index)
        return _standardise(values, self.rows, scaling, self.moments.is_complete)

    def products(self, vectors: Floats, reduce: Callable[[Floats], Floats] | None = None) -> Floats:
        """One pass for ``np.vstack([vectors[:2] @ X**2, vectors[2:] @ X])``, which `reduce` may
        shrink block by block."""
        if (count := len(vectors)) < KERNEL_VECTORS:
            padded = np.vstack([vectors, np.zeros((KERNEL_VECTORS - count, self.n_rows))])
            return self.products(padded, partial(_first, count=count, reduce=reduce))
        if self.rows is not None:
            spread_out = np.zeros((len(vectors), self.design.n_rows))
            spread_out[:, self.rows] = vectors
            vectors = spread_out
        self.n_passes += 1
        complete = self.moments.is_complete
        task = partial(_products, vectors=vectors, rows=self.rows, complete=complete, reduce=reduce)
        return self.design.scan(task, self._scaling, self.n_threads)

    def score(self, probes: Sequence[Probe]) -> list[Scanned]:
        """One pass that answers some probes. Those after the second must have the curvature and
        the gradient of the first."""
        pair = probes[0], probes[min(len(probes), 2) - 1]
        bases = [np.empty((0, self.n_rows)) if p.basis is None else p.basis for p in probes]
        vectors = np.vstack([*(p.curvature for p in pair), *(p.gradient for p in pair), *bases])
        edges = list(accumulate(map(len, bases), initial=4))
        rows = np.ascontiguousarray(self.products(vectors, partial(_explain, edges=edges)))
        in_pair = [int(index == 1) for index in range(len(probes))]
        return [
            Scanned(rows[i], rows[2 + i], left) for i, left in zip(in_pair, rows[4:], strict=True)
        ]

    def apply(self, function: Callable[[Floats, Floats], Floats], per_term: Floats) -> Floats:
        """One pass of ``function(columns, their slice of per_term)``, a few terms at a time."""
        self.n_passes += 1
        width = columns_within(PIECE_ELEMENTS, self.design.n_rows)
        task = partial(_apply, function=function, rows=self.rows, width=width)
        return self.design.scan(task, np.vstack([self._scaling, per_term]), self.n_threads)

    def total(self, task: Summand, per_term: Floats) -> NDArray[Any]:
        """One pass for a sum over the design's blocks, as they are stored."""
        self.n_passes += 1
        return self.design.total(task, per_term, self.n_threads)
