"""Several designs side by side."""

from collections.abc import Callable, Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from varsel._design.base import Block, Design, Summand, T, Task
from varsel._design.subset import take_columns
from varsel._errors import InputError
from varsel._inputs.schema import Schema
from varsel._inputs.variants import Variants
from varsel._types import Floats, Indices


def _joint_schema(schemas: Sequence[Schema], starts: list[int]) -> Schema:
    names: list[str] = []
    levels: dict[int, tuple[str, ...]] = {}
    variants = None
    if any(schema.names for schema in schemas):
        for schema, (start, stop) in zip(schemas, pairwise(starts), strict=True):
            names += schema.names or (f"x{column}" for column in range(start, stop))
    for schema, start in zip(schemas, starts, strict=False):
        levels |= {start + column: labels for column, labels in schema.levels.items()}
    if any(schema.variants for schema in schemas):
        variants = Variants.join(
            [schema.variants or Variants.unplaced(("",) * schema.n_columns) for schema in schemas]
        )
    numbered = any(schema.has_integer_labels for schema in schemas)
    return Schema(starts[-1], tuple(names) or None, levels, variants, has_integer_labels=numbered)


def check_same_rows(pieces: Sequence[Design]) -> None:
    if len({piece.n_rows for piece in pieces}) > 1:
        raise InputError(
            "The matrices in hstack have {counts} rows.",
            "Give them all the same rows.",
            argument="matrices",
            counts=[piece.n_rows for piece in pieces],
        )


class StackedDesign(Design):
    """By default its schema is that of the pieces, side by side."""

    def __init__(self, pieces: Sequence[Design], schema: Schema | None = None) -> None:
        check_same_rows(pieces)
        self.pieces, self.n_rows = pieces, pieces[0].n_rows
        self.is_remote = any(piece.is_remote for piece in pieces)
        schemas = [piece.schema for piece in pieces]
        starts = np.cumsum([0, *(piece_schema.n_columns for piece_schema in schemas)]).tolist()
        self.schema = schema or _joint_schema(schemas, starts)
        further = np.cumsum([starts[-1], *(s.n_terms - s.n_columns for s in schemas)]).tolist()
        self._places = [
            np.concatenate([np.arange(*columns), np.arange(*extra)])
            for columns, extra in zip(pairwise(starts), pairwise(further), strict=True)
        ]
        """For each piece, where its terms stand among all terms, in rising order."""

    def visit(
        self, task: Callable[[Block, Floats], T], per_column: Floats, n_threads: int
    ) -> list[T]:
        pairs = zip(self.pieces, self._places, strict=True)
        visits = (piece.visit(task, per_column.take(at, axis=1), n_threads) for piece, at in pairs)
        return list(chain.from_iterable(visits))

    def scan(self, task: Task, per_column: Floats, n_threads: int) -> Floats:
        pairs = zip(self.pieces, self._places, strict=True)
        scanned = [piece.scan(task, per_column.take(at, axis=1), n_threads) for piece, at in pairs]
        result = np.empty((len(scanned[0]), self.schema.n_terms), scanned[0].dtype)
        for places, values in zip(self._places, scanned, strict=True):
            result[:, places] = values
        return result

    def total(self, task: Summand, per_column: Floats, n_threads: int) -> NDArray[Any]:
        result = task.zeros()
        for piece, at in zip(self.pieces, self._places, strict=True):
            result += piece.total(task, per_column.take(at, axis=1), n_threads)
        return result

    def take(self, terms: Indices, schema: Schema) -> Design:
        pieces = []
        for piece, places in zip(self.pieces, self._places, strict=True):
            start, n_columns = int(places[0]) if len(places) else 0, piece.schema.n_columns
            columns = terms[slice(*terms.searchsorted([start, start + n_columns]))] - start
            if len(columns):
                bare = Schema(n_columns, levels=piece.schema.levels).take(columns)
                pieces.append(take_columns(piece, columns, bare))
        return StackedDesign(pieces, schema)

    def gather(self, columns: Indices) -> Floats:
        result = np.empty((len(columns), self.n_rows))
        for piece, places in zip(self.pieces, self._places, strict=True):
            local = np.searchsorted(places, columns).clip(max=len(places) - 1)
            here = places[local] == columns
            result[here] = piece.gather(local[here])
        return result
