"""Products of a design's standardised columns with vectors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from varcore._blocks import standardise
from varcore._dense import DenseMatrix
from varsel._design.base import Block
from varsel._types import Floats, Indices


def standardised(values: Floats, rows: Indices | None, scaling: Floats, complete: bool) -> Floats:
    """Gathered columns on some `rows`, given the rows of their `Standardisation`."""
    if rows is not None:
        values = values.take(rows, axis=1)
    fill, centre, inverse = np.ascontiguousarray(scaling)
    if not complete:
        np.copyto(values, fill[:, None], where=np.isnan(values))
    standardise(values, centre, inverse, values)
    return values


@dataclass(slots=True)
class Products:
    """The `Task` for ``np.vstack([vectors[:n_squares] @ X**2, vectors[n_squares:] @ X])``, which
    `reduce` may shrink block by block. The vectors are 0 outside the `rows`. If more than two
    go with the squares, at least as many must be linear."""

    vectors: Floats
    n_squares: int
    rows: Indices | None
    complete: bool
    reduce: Callable[[Floats], Floats] | None

    def _sums(self, block: Block, centre: Floats, inverse: Floats) -> Floats:
        """Only a row-major matrix takes more than two squares at a time. In the others, each two
        go with two linear vectors, since the kernels take four. No sum depends on that."""
        vectors, n_squares = self.vectors, self.n_squares
        if n_squares <= 2 or (isinstance(block, DenseMatrix) and block.is_by_rows):
            return block.products(centre, inverse, vectors, self.complete, n_squares)
        result = np.empty((len(vectors), len(centre)))
        for start in range(0, n_squares, 2):
            squares = np.arange(start, min(start + 2, n_squares))
            some = np.append(squares, squares + n_squares)
            result[some] = block.products(
                centre, inverse, vectors[some], self.complete, len(squares)
            )
        if len(rest := vectors[2 * n_squares :]):
            result[2 * n_squares :] = block.products(centre, inverse, rest, self.complete, 0)
        return result

    def __call__(self, block: Block, scaling: Floats) -> Floats:
        products = self._sums(block, *scaling[1:])
        if (rows := self.rows) is not None:  # a wild value in a row that is left out gives 0 · inf
            for column in np.flatnonzero(np.isnan(products).any(axis=0))[:, None]:
                (x,) = standardised(block.gather(column), rows, scaling[:, column], False)
                squares, linear = np.split(self.vectors[:, rows], [self.n_squares])
                products[:, column[0]] = np.append(squares @ x**2, linear @ x)
        return products if self.reduce is None else self.reduce(products)
