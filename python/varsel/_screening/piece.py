"""Some adjacent columns of a block, and the sums that a pass takes of them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from varcore._blocks import standardise
from varcore._dense import DenseMatrix
from varsel._design.base import Block
from varsel._screening.terms import Terms
from varsel._types import Floats, Indices


class Sums(NamedTuple):
    """Vectors over the rows, or their products with standardised columns x."""

    squares: NDArray[Any]
    """For x²."""
    linear: NDArray[Any]
    """For x."""
    ratios: NDArray[Any]
    """For x to the powers 1 to 6, which are the leading axis of the products."""


@dataclass(frozen=True, eq=False)
class ColumnPiece:
    """The columns of a matrix from `start` on, standardised as they are read. A gap reads as 0."""

    matrix: DenseMatrix
    start: int
    terms: Terms
    counts: Floats
    """The weights under which the terms were standardised."""
    memory: dict[type, Any] = field(default_factory=dict)
    """What one reader has derived from it, and another can use."""

    dtype: ClassVar[type] = np.float64

    @classmethod
    def of(cls, block: Block, span: slice, terms: Terms, counts: Floats) -> "ColumnPiece":
        if isinstance(block, DenseMatrix):
            return cls(block, span.start, terms.take(span), counts)
        values = block.gather(np.arange(span.start, span.stop))
        return cls(DenseMatrix(values.T), 0, terms.take(span), counts)

    def _gather(self) -> Floats:
        return self.matrix.gather(self.start + np.arange(len(self.terms.mean)))

    @cached_property
    def values(self) -> NDArray[Any]:
        """A standardised copy, of shape (n_columns, n_rows)."""
        gathered = self._gather()
        result: NDArray[Any] = np.empty(gathered.shape, self.dtype)
        standardise(gathered, self.terms.mean, self.terms.inverse, result)
        result[:, np.flatnonzero(self.counts == 0)] = 0
        return result

    @cached_property
    def gaps(self) -> NDArray[Any]:
        """1 where a value is missing, and else 0."""
        return np.isnan(self._gather()).astype(self.dtype)

    def sums(self, vectors: Sums, rows: Indices | None = None, of_gaps: bool = False) -> Sums:
        """Over all or some `rows`. With `of_gaps`, x is 1 where a value is missing, and else 0."""
        scaling = self.terms.mean, self.terms.inverse
        return Sums(*self.matrix.power_sums(self.start, *scaling, vectors, rows, of_gaps))


class RoughPiece(ColumnPiece):
    """A piece whose sums are in single precision, and have no moments. For many responses, that
    halves the time that it takes to rule columns out."""

    dtype = np.float32

    def sums(self, vectors: Sums, rows: Indices | None = None, of_gaps: bool = False) -> Sums:
        x = (self.gaps if of_gaps else self.values)[:, slice(None) if rows is None else rows]
        return Sums(vectors.squares @ (x * x).T, vectors.linear @ x.T, vectors.ratios)
