"""Some rows of a design that cannot be sliced, such as a PLINK file's."""

import numpy as np

from varcore._dense import DenseMatrix
from varsel._design.base import Block, Design, LocalDesign
from varsel._types import Floats, Indices


class RowSubset(LocalDesign):
    """It suits prediction. To fit some rows, weights are far quicker."""

    def __init__(self, design: Design, rows: Indices) -> None:
        self.design, self.rows, self.schema, self.n_rows = design, rows, design.schema, len(rows)

    def block(self, start: int, stop: int) -> Block:
        return DenseMatrix(self.gather(np.arange(start, stop)).T)

    def gather(self, columns: Indices) -> Floats:
        return self.design.gather(columns).take(self.rows, axis=1)
