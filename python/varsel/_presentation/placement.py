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


def _by_own_places(schemas: Sequence[Schema]) -> Placement:
    maps = list(map(map_of, schemas))
    if not any(maps):
        spectrum = wavelengths(names) if (names := schemas[MEAN].names) else None
        is_shared = schemas[MEAN] is schemas[VARIANCE]
        plain = "Column" if is_shared else "Column of X (above) and of Z (below)"
        positions, label = spectrum or (None, plain)
        return Placement(schemas, positions, None, label, spectrum is None)
    megabases, chromosomes = (
        tuple(
            own.get(key, np.full(schema.n_columns, blank))
            for own, schema in zip(maps, schemas, strict=True)
        )
        for key, blank in (("positions", np.nan), ("chromosomes", ""))
    )
    megabases = tuple(own / 1e6 for own in megabases)
    first, *others = {*chromosomes[MEAN], *chromosomes[VARIANCE]} - {""}
    has_base_pairs = any(own.variants and (own.variants.positions > 0).any() for own in schemas)
    if others or not has_base_pairs:
        return Placement(schemas, megabases, chromosomes, "Chromosome")
    label = f"Position on chromosome {bare_chromosome(first)} (Mb)"
    return Placement(schemas, megabases, None, label)


def place_columns(
    context: Context, positions: VectorLike | None = None, chromosomes: VectorLike | None = None
) -> Placement:
    """Those that were analysed, given the `positions` and `chromosomes` of all, if any."""
    (X, Z), columns = context.schemas, context.columns(MEAN)
    own = X if context.window is None else X.within(columns)
    schemas = own, own if X is Z else Z
    if positions is None and chromosomes is None:
        placement = _by_own_places(schemas)
        if not placement.is_by_index or context.window is None:
            return placement
        return placement._replace(
            positions=(columns, columns if X is Z else np.arange(Z.n_columns))
        )

    def cut(name: str, values: VectorLike | None) -> Any:
        if values is None:
            return None
        first, second = per_part(name, values, [X.n_columns, Z.n_columns], X is Z)
        own = np.asarray(first, dtype=object)[columns]
        return own if X is Z or second is None else (own, second)

    if context.window is not None:
        positions, chromosomes = cut("positions", positions), cut("chromosomes", chromosomes)
        if X is Z and chromosomes is not None and len(set(chromosomes) - {"", None}) == 1:
            chromosomes = None  # so that the axis shows the positions
    label = "Position" if chromosomes is None else "Chromosome"
    return Placement(schemas, positions, chromosomes, label)
