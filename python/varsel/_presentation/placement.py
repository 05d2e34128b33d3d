"""Where a result's columns lie along an axis: where the user says, on a genotype file's map, or at
the wavelengths in their names."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from varsel._drawing.column_axis import Placement, map_of, per_part, wavelengths
from varsel._inputs.schema import Schema
from varsel._inputs.variants import bare_chromosome
from varsel._results.context import Context
from varsel._types import MEAN, VARIANCE, VectorLike


def _from_schemas(schemas: Sequence[Schema]) -> Placement:
    maps = list(map(map_of, schemas))
    if not any(maps):
        spectrum = wavelengths(names) if (names := schemas[MEAN].names) else None
        is_shared = schemas[MEAN] is schemas[VARIANCE]
        plain = "Column" if is_shared else "Column of X (above) and of Z (below)"
        positions, label = spectrum or (None, plain)
        return Placement(schemas, positions, None, label, spectrum is None)
    positions_by_part, chromosomes = (
        tuple(
            by_key.get(key, np.full(schema.n_columns, blank))
            for by_key, schema in zip(maps, schemas, strict=True)
        )
        for key, blank in (("positions", np.nan), ("chromosomes", ""))
    )
    megabases = tuple(base_pairs / 1e6 for base_pairs in positions_by_part)
    first, *others = {*chromosomes[MEAN], *chromosomes[VARIANCE]} - {""}
    has_base_pairs = any(
        schema.variants and (schema.variants.positions > 0).any() for schema in schemas
    )
    if others or not has_base_pairs:
        return Placement(schemas, megabases, chromosomes, "Chromosome")
    label = f"Position on chromosome {bare_chromosome(first)} (Mb)"
    return Placement(schemas, megabases, None, label)


def place_columns(
    context: Context, positions: VectorLike | None = None, chromosomes: VectorLike | None = None
) -> Placement:
    """Place the columns that were analysed. `positions` and `chromosomes` are for all of X."""
    (X, Z), columns = context.schemas, context.columns(MEAN)
    analysed = X if context.window is None else X.within(columns)
    schemas = analysed, analysed if X is Z else Z
    if positions is None and chromosomes is None:
        placement = _from_schemas(schemas)
        if not placement.is_by_index or context.window is None:
            return placement
        return placement._replace(
            positions=(columns, columns if X is Z else np.arange(Z.n_columns))
        )

    def cut(name: str, values: VectorLike | None) -> Any:
        if values is None:
            return None
        first, second = per_part(name, values, [X.n_columns, Z.n_columns], X is Z)
        in_window = np.asarray(first, dtype=object)[columns]
        return in_window if X is Z or second is None else (in_window, second)

    if context.window is not None:
        positions, chromosomes = cut("positions", positions), cut("chromosomes", chromosomes)
        if X is Z and chromosomes is not None and len(set(chromosomes) - {"", None}) == 1:
            chromosomes = None  # so that the axis shows the positions
    label = "Position" if chromosomes is None else "Chromosome"
    return Placement(schemas, positions, chromosomes, label)
