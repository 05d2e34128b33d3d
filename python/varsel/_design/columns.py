"""A design seen as standardised columns, without a copy."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from varsel._design.base import PIECE_ELEMENTS, Block, Design, Summand, columns_within
from varsel._design.moments import Moments
from varsel._design.passes import Pass, Products, standardised
from varsel._inputs.schema import Schema
from varsel._lockstep import Steps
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
    """The products of a scoring pass, with those of each basis reduced to their sum of squares. The
    bases lie between the `edges`."""
    result = np.empty((edges[0] + len(edges) - 1, products.shape[1]))
    result[: edges[0]] = products[: edges[0]]
    for row, (start, stop) in enumerate(pairwise(edges), edges[0]):
        result[row] = 0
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
        self._scaling = np.array([moments.mean, moments.mean * centre, inverse])
        self.scaling = Standardisation(*self._scaling)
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
        return self._scaling.take(terms, axis=1)

    def gather(self, terms: Sequence[int]) -> Floats:
        """The terms, one per row."""
        index = np.array(terms, dtype=np.intp)
        values, scaling = self.design.gather(index), self.scaling_of(index)
        return standardised(values, self.rows, scaling, self.moments.is_complete)

    def products(
        self, vectors: Floats, n_squares: int, reduce: Callable[[Floats], Floats] | None = None
    ) -> Floats:
        """One pass for ``np.vstack([vectors[:n_squares] @ X**2, vectors[n_squares:] @ X])``, which
        `reduce` may shrink block by block. At most two vectors go with the squares."""
        task = self._task(np.ascontiguousarray(vectors, np.float64), n_squares, reduce)
        return self.design.scan(task, self._scaling, self.n_threads)

    def _task(
        self, vectors: Floats, n_squares: int, reduce: Callable[[Floats], Floats] | None
    ) -> Products:
        """The task of `products`, which counts as a pass."""
        if self.rows is not None:
            spread_out = np.zeros((len(vectors), self.design.n_rows))
            spread_out[:, self.rows] = vectors
            vectors = spread_out
        self.n_passes += 1
        return Products(vectors, n_squares, self.rows, self.moments.is_complete, reduce)

    def score(
        self, probes: Sequence[Probe], further: Floats | None = None
    ) -> Steps[tuple[list[Scanned], Floats]]:
        """One pass that answers up to two probes. It also returns |further @ x|² for each term x,
        which is 0 without any `further` vectors."""
        count = len(probes)
        plain = [probe.curvature[None] for probe in probes] + [p.gradient[None] for p in probes]
        bases = [probe.basis for probe in probes] + [further]
        sizes = [0 if basis is None else basis.shape[0] for basis in bases]
        vectors = np.concatenate(plain + [basis for basis in bases if basis is not None])
        reduce = partial(_explain, edges=list(accumulate(sizes, initial=2 * count)))
        job = self._task(vectors, count, reduce), self._scaling, 3 * count + 1
        rows = yield Pass(self.design, self.n_threads), job
        return [Scanned(*rows[index:-1:count]) for index in range(count)], rows[-1]

    def explained_shares(self, vectors: Floats, counts: Floats) -> Floats:
        """One pass for the share of each term's sum of squares that some `vectors` explain. They
        have shape (k, n_rows), and are orthogonal with a mean square of 1 under the `counts`."""
        weighted = np.vstack([counts * counts.sum(), vectors * counts])
        total, explained = self.products(weighted, 1, partial(_explain, edges=[1, len(weighted)]))
        return explained / np.maximum(total, 1e-300)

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
