"""Numbers that stand for a missing value, replaced by NaN as the matrix is read."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from varcore._dense import DenseMatrix
from varsel._design.base import PIECE_ELEMENTS, Block, LocalDesign, columns_within
from varsel._inputs.codes import blank
from varsel._types import Floats, Indices


@dataclass(frozen=True)
class _CodedBlock:
    """A block, decoded in pieces that stay in cache."""

    block: Block
    codes: Floats
    n_rows: int
    n_columns: int

    def _pieces(self) -> Iterator[tuple[slice, DenseMatrix]]:
        width = columns_within(PIECE_ELEMENTS, self.n_rows)
        for start in range(0, max(self.n_columns, 1), width):
            stop = min(start + width, self.n_columns)
            yield slice(start, stop), DenseMatrix(self.gather(np.arange(start, stop)).T)

    def moments(self, counts: Floats) -> Floats:
        return np.hstack([piece.moments(counts) for _, piece in self._pieces()])

    def products(
        self, centre: Floats, scale: Floats, vectors: Floats, complete: bool, n_squares: int
    ) -> Floats:
        if complete:  # no code occurs
            return self.block.products(centre, scale, vectors, complete, n_squares)
        return np.hstack(
            [
                x.products(centre[at], scale[at], vectors, False, n_squares)
                for at, x in self._pieces()
            ]
        )

    def gather(self, columns: Indices) -> Floats:
        return blank(self.block.gather(columns), self.codes)


class CodedDesign(LocalDesign):
    """A design in which some numbers read as NaN. `codes` has them as `design` stores them."""

    def __init__(self, design: LocalDesign, codes: Floats) -> None:
        self.design, self.codes = design, codes
        self.n_rows, self.schema = design.n_rows, design.schema

    def block(self, start: int, stop: int) -> Block:
        return _CodedBlock(self.design.block(start, stop), self.codes, self.n_rows, stop - start)

    def block_width(self) -> int:
        return self.design.block_width()

    def gather(self, columns: Indices) -> Floats:
        return blank(self.design.gather(columns), self.codes)


def with_codes(design: LocalDesign, codes: Floats) -> LocalDesign:
    return CodedDesign(design, codes) if len(codes) else design
