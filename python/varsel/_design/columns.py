"""A design seen as standardised columns, without a copy."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from varsel._design.base import PIECE_ELEMENTS, Block, Design, Summand, columns_within
from varsel._design.moments import Moments
from varsel._design.passes import Products, standardised
from varsel._inputs.schema import Schema
from varsel._types import Floats, Indices

# The kernels take vectors so many at a time.
KERNEL_VECTORS = 4


class Standardisation(NamedTuple):
    """A term reads as (x - centre)·inverse, with `fill` for a missing x."""

    fill: Floats
    centre: Floats
    inverse: Floats


def sum_squares(products: Floats, edges: list[int]) -> Floats:
    """Keep the rows before the first of the `edges`, and replace those between each two by the sum
    of their squares."""
    result = np.zeros((edges[0] + len(edges) - 1, products.shape[1]))
    result[: edges[0]] = products[: edges[0]]
    for row, (start, stop) in enumerate(pairwise(edges), edges[0]):
        for vector in products[start:stop]:
            result[row] += vector * vector
    return result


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
        results.append(function(standardised(values, rows, piece[:3], False), piece[3:]))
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
        self.per_column = np.array([moments.mean, moments.mean * centre, inverse])
        """The `scaling` as one array, which is how a design's tasks receive it."""
        self.scaling = Standardisation(*self.per_column)
        self.varying = (self.usable & (moments.spread > 0)).nonzero()[0]
        """The terms that are usable and not constant."""
        self.known: dict[str, Floats] = {}
        """What has been worked out from these columns alone. Copies made `afresh` share it."""

    def afresh(self, n_threads: int) -> "Columns":
        """Return the same columns for another analysis, which counts its own passes."""
        result = object.__new__(Columns)
        result.__dict__ = self.__dict__ | {"n_threads": n_threads, "n_passes": 1}
        return result

    def scaling_of(self, terms: Indices) -> Floats:
        """The rows of the `Standardisation` of some terms."""
        return self.per_column.take(terms, axis=1)

    def gather(self, terms: Sequence[int]) -> Floats:
        """The terms, one per row."""
        index = np.array(terms, dtype=np.intp)
        values, scaling = self.design.gather(index), self.scaling_of(index)
        return standardised(values, self.rows, scaling, self.moments.is_complete)

    def products(
        self, vectors: Floats, n_squares: int, reduce: Callable[[Floats], Floats] | None = None
    ) -> Floats:
        """One pass for ``np.vstack([vectors[:n_squares] @ X**2, vectors[n_squares:] @ X])``, which
        `reduce` may shrink block by block."""
        self.n_passes += 1
        task = self.task(np.ascontiguousarray(vectors, np.float64), n_squares, reduce)
        return self.design.scan(task, self.per_column, self.n_threads)

    def task(
        self, vectors: Floats, n_squares: int, reduce: Callable[[Floats], Floats] | None
    ) -> Products:
        """The task of `products`."""
        if self.rows is not None:
            spread_out = np.zeros((len(vectors), self.design.n_rows))
            spread_out[:, self.rows] = vectors
            vectors = spread_out
        return Products(vectors, n_squares, self.rows, self.moments.is_complete, reduce)

    def explained_shares(self, vectors: Floats, counts: Floats) -> Floats:
        """One pass for the share of each term's sum of squares that some `vectors` explain. They
        have shape (k, n_rows), and are orthogonal with a mean square of 1 under the `counts`."""
        weighted = np.vstack([counts * counts.sum(), vectors * counts])
        total, explained = self.products(
            weighted, 1, partial(sum_squares, edges=[1, len(weighted)])
        )
        return explained / np.maximum(total, 1e-300)

    def apply(self, function: Callable[[Floats, Floats], Floats], per_term: Floats) -> Floats:
        """One pass of ``function(columns, their slice of per_term)``, a few terms at a time."""
        self.n_passes += 1
        width = columns_within(PIECE_ELEMENTS, self.design.n_rows)
        task = partial(_apply, function=function, rows=self.rows, width=width)
        return self.design.scan(task, np.vstack([self.per_column, per_term]), self.n_threads)

    def total(self, task: Summand, per_term: Floats) -> NDArray[Any]:
        """One pass for a sum over the design's blocks, as they are stored."""
        self.n_passes += 1
        return self.design.total(task, per_term, self.n_threads)
