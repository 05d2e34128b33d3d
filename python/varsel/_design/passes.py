"""Products of a design's standardised columns with vectors, for many analyses in one pass."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from varcore._dense import DenseMatrix
from varsel._design.base import Block, Design
from varsel._types import Floats, Indices

# Jobs are multiplied together until they have so many vectors, whose sums stay in cache.
_MOST_VECTORS = 64


def standardised(values: Floats, rows: Indices | None, scaling: Floats, complete: bool) -> Floats:
    """Gathered columns on some `rows`, given the rows of their `Standardisation`."""
    if rows is not None:
        values = values.take(rows, axis=1)
    fill, centre, inverse = scaling[:, :, None]
    if not complete:
        np.copyto(values, fill, where=np.isnan(values))
    values -= centre
    values *= inverse
    return values


@dataclass(slots=True)
class Products:
    """The `Task` for ``np.vstack([vectors[:n_squares] @ X**2, vectors[n_squares:] @ X])``, which
    `reduce` may shrink block by block. The vectors are 0 outside the `rows`."""

    vectors: Floats
    n_squares: int
    rows: Indices | None
    complete: bool
    reduce: Callable[[Floats], Floats] | None

    def __call__(self, block: Block, scaling: Floats) -> Floats:
        _, centre, inverse = scaling
        products = block.products(centre, inverse, self.vectors, self.complete, self.n_squares)
        return self.finished(block, scaling, products)

    def finished(self, block: Block, scaling: Floats, products: Floats) -> Floats:
        if (rows := self.rows) is not None:  # a wild value in a row that is left out gives 0 · inf
            for column in np.flatnonzero(np.isnan(products).any(axis=0))[:, None]:
                (x,) = standardised(block.gather(column), rows, scaling[:, column], False)
                squares, linear = np.split(self.vectors[:, rows], [self.n_squares])
                products[:, column[0]] = np.append(squares @ x**2, linear @ x)
        return products if self.reduce is None else self.reduce(products)


def _multiplied_together(
    block: DenseMatrix, scaling: Floats, tasks: list[Products]
) -> list[Floats]:
    """A row-major matrix is quicker for many vectors at once, and gives each the same sums."""
    pieces = [task.vectors[: task.n_squares] for task in tasks]
    pieces += [task.vectors[task.n_squares :] for task in tasks]
    edges, count = [0, *accumulate([piece.shape[0] for piece in pieces])], len(tasks)
    _, centre, inverse = scaling
    sums = block.products(centre, inverse, np.concatenate(pieces), tasks[0].complete, edges[count])
    results = [sums[start:stop] for start, stop in pairwise(edges)]
    return [
        task.finished(block, scaling, np.concatenate(results[index::count]))
        for index, task in enumerate(tasks)
    ]


def _serve(block: Block, scalings: Floats, groups: list[tuple[int, list[Products]]]) -> Floats:
    """The results of some groups of tasks, one below the other. Each group has the number of its
    scaling."""
    results = []
    for number, tasks in groups:
        scaling = scalings[3 * number : 3 * number + 3]
        if len(tasks) > 1 and isinstance(block, DenseMatrix) and block.is_by_rows:
            results += _multiplied_together(block, scaling, tasks)
        else:
            results += [task(block, scaling) for task in tasks]
    return np.concatenate(results) if len(results) > 1 else results[0]


class Pass(NamedTuple):
    """The server of passes over a design. A job is a task, the `Standardisation` that it needs as
    an array, and the number of rows of its answer. Each block serves all the jobs while it is at
    hand."""

    design: Design
    n_threads: int
    reads_data: bool = True

    def __call__(self, jobs: list[tuple[Products, Floats, int]]) -> list[Floats]:
        scalings: list[Floats] = []
        groups: list[tuple[int, list[Products]]] = []
        n_vectors = 0
        for task, scaling, _ in jobs:
            if is_new := not scalings or scaling is not scalings[-1]:
                scalings.append(scaling)
            if is_new or n_vectors > _MOST_VECTORS:
                groups.append((len(scalings) - 1, []))
                n_vectors = 0
            groups[-1][1].append(task)
            n_vectors += task.vectors.shape[0]
        per_column = np.concatenate(scalings) if len(scalings) > 1 else scalings[0]
        rows = self.design.scan(partial(_serve, groups=groups), per_column, self.n_threads)
        edges = accumulate([count for *_, count in jobs], initial=0)
        return [np.ascontiguousarray(rows[start:stop]) for start, stop in pairwise(edges)]
