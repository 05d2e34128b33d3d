"""Genotypes that stay in their files. The readers of each format are in `_formats`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from varsel._design.base import BLOCK_ELEMENTS, Block, Design, LocalDesign, columns_within
from varsel._design.coded import with_codes
from varsel._design.stacked import StackedDesign
from varsel._inputs.codes import Codes, as_stored
from varsel._inputs.labels import SampleIds
from varsel._inputs.schema import Schema
from varsel._types import Floats, Indices


class Genotypes(ABC):
    """A matrix of samples by variants, as the user passes it for X or Z."""

    path: Path

    @abstractmethod
    def _row_labels(self) -> SampleIds: ...

    @abstractmethod
    def _design(self, codes: Codes = ()) -> Design:
        """The genotypes as a design, in which the `codes` read as missing."""


class Calls(ABC):
    """A file of genotypes. `rows` is None for all its samples."""

    path: Path
    n_samples: int
    n_variants: int

    @abstractmethod
    def block(self, rows: Indices | None, columns: Indices) -> Block:
        """Some samples by some variants."""

    def block_width(self, n_rows: int) -> int:
        return columns_within(BLOCK_ELEMENTS, n_rows)

    def take(self, columns: Indices) -> "tuple[Calls, Indices]":
        """Calls that have these variants, and their positions there. Those that are held in memory
        give up the others, which would travel to every worker."""
        return self, columns


class _CallsDesign(LocalDesign):
    """Some rows and columns of one file."""

    def __init__(
        self, calls: Calls, rows: Indices | None, columns: Indices, schema: Schema
    ) -> None:
        self.calls, self.rows, self.columns = calls, rows, columns
        self.n_rows = calls.n_samples if rows is None else len(rows)
        self.schema = schema

    def block(self, start: int, stop: int) -> Block:
        return self.calls.block(self.rows, self.columns[start:stop])

    def block_width(self) -> int:
        return self.calls.block_width(self.n_rows)

    def take(self, terms: Indices, schema: Schema) -> Design:
        calls, columns = self.calls.take(self.columns[terms])
        return _CallsDesign(calls, self.rows, columns, schema)

    def gather(self, columns: Indices) -> Floats:
        return self.calls.block(self.rows, self.columns[columns]).gather(np.arange(len(columns)))


def genotype_design(
    files: Sequence[Calls], rows: Indices | None, columns: Indices, schema: Schema, codes: Codes
) -> Design:
    """Some rows and columns of files that stand side by side. `schema` describes those columns."""
    assert schema.variants is not None
    most = schema.variants.ploidies.max(initial=0) if codes else 0
    stored = as_stored(tuple(code for code in codes if 0 <= code <= most), np.float32)
    if len(files) == 1 or not len(columns):
        return with_codes(_CallsDesign(files[0], rows, columns, schema), stored)
    edges, pieces = np.cumsum([0, *(calls.n_variants for calls in files)]), []
    for calls, (start, stop) in zip(files, pairwise(edges), strict=True):
        in_file = columns[(start <= columns) & (columns < stop)] - start
        if len(in_file):
            piece = _CallsDesign(calls, rows, in_file, Schema(len(in_file)))
            pieces.append(with_codes(piece, stored))
    return StackedDesign(pieces, schema)
