"""Some columns of a design, as a design of their own."""

import numpy as np

from varcore._dense import DenseMatrix
from varsel._design.base import COPIED_ELEMENTS, Block, Design, LocalDesign
from varsel._design.dense import dense_design
from varsel._inputs.schema import Schema
from varsel._types import Floats, Indices


class GatheredDesign(LocalDesign):
    """Terms that are too many to copy, and are fetched again for each pass."""

    def __init__(self, design: Design, terms: Indices, schema: Schema) -> None:
        self.design, self.terms, self.schema, self.n_rows = design, terms, schema, design.n_rows
        self.is_remote = design.is_remote

    def block(self, start: int, stop: int) -> Block:
        return DenseMatrix(self.gather(np.arange(start, stop)).T)

    def gather(self, columns: Indices) -> Floats:
        return self.design.gather(self.terms[columns])


def take_columns(design: Design, columns: Indices, schema: Schema) -> Design:
    """The `columns`, in rising order, which `schema` describes."""
    terms = design.schema.term_array(columns)
    if (taken := design.take(terms, schema)) is not None:
        return taken
    if design.n_rows * len(terms) > COPIED_ELEMENTS:
        return GatheredDesign(design, terms, schema)
    return dense_design(design.gather(terms).T, schema)
