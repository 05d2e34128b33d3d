"""Where each column goes along an axis: by index, by position, or along a genome."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from varsel._drawing.canvas import (
    LETTER_WIDTH,
    NAME_POINTS,
    PLAIN_TEXT,
    name_ticks,
    shorten,
    size_in_points,
)
from varsel._inputs.arrays import as_numbers
from varsel._inputs.schema import Schema
from varsel._inputs.variants import bare_chromosome
from varsel._types import MEAN, PARTS, VARIANCE, Floats, Indices, VectorLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# As fractions of the axis: the least gap that can be seen, such as that between chromosomes, and
# the block of columns with no position.
VISIBLE_GAP, _UNPLACED_WIDTH = 0.004, 0.06
_WAVELENGTH = re.compile(r"(?:nm|wl|x)?[_ ]?(?P<number>\d+(?:\.\d+)?)[_ ]?(?:nm)?", re.IGNORECASE)
_FEWEST_WAVELENGTHS, _MOST_TICKED = 10, 20


class Placement(NamedTuple):
    """The two parts' columns, with one schema if they are the same, and where they lie."""

    schemas: Sequence[Schema]
    positions: VectorLike | None
    chromosomes: VectorLike | None
    label: str
    """The label of the axis."""
    is_by_index: bool = False
    """Whether nothing is known of their places, so that neighbours need not be alike."""


@dataclass(frozen=True)
class ColumnAxis:
    places: list[Floats]
    """For each part, the place of every column."""
    extent: tuple[float, float]
    """The range of the columns that have a position."""
    blocks: list[tuple[str, float, float]]
    """The label, start and end of each chromosome."""
    unplaced: tuple[float, float] | None
    """The range, to the right, of the columns that have none."""
    label: str
    is_by_index: bool
    names: Sequence[str]
    """The names of the columns, if they are few enough to be the ticks."""


def per_part(name: str, values: VectorLike, counts: list[int], is_shared: bool) -> list[Any]:
    """An argument's values for the columns of each part, and None for a Z that has none."""
    is_pair = isinstance(values, tuple | list) and len(values) == 2 and np.ndim(values[0]) > 0
    parts = list(values) if is_pair else [values, values if is_shared else None]
    for part, count, matrix in zip(parts, counts, "XX" if is_shared else "XZ", strict=True):
        if part is not None and np.shape(part) != (count,):
            raise ValueError(
                f"{name} has shape {np.shape(part)}, but {matrix} has {count} columns. Give one "
                "value per column, and NaN for a covariate that has none."
            )
    return parts


def _chromosome_codes(parts: list[Any], counts: list[int]) -> tuple[list[str], Indices]:
    """The labels, numbered ones first, and each column's place among them or else -1."""
    cells: list[Any] = []
    for part, count in zip(parts, counts, strict=True):
        cells += [None] * count if part is None else np.asarray(part, dtype=object).tolist()
    texts = {cell: str(cell).removesuffix(".0") for cell in set(cells)}
    labels = sorted(set(texts.values()) - {"", "None", "nan", "<NA>"}, key=_natural_order)
    rank = {label: code for code, label in enumerate(labels)}
    codes = {cell: rank.get(text, -1) for cell, text in texts.items()}
    return labels, np.fromiter(map(codes.__getitem__, cells), np.intp, len(cells))


def _natural_order(label: str) -> tuple[bool, str, int, str]:
    """2 before 10 before X, and the same after a prefix such as "chr"."""
    stem = label.rstrip("0123456789")
    return stem == label, stem, len(label), label


def _along_genome(
    places: Floats, labels: list[str], codes: Indices
) -> tuple[Floats, list[tuple[str, float, float]]]:
    """The places with the chromosomes set end to end, and the blocks that they fill."""
    known = (codes >= 0) & np.isfinite(places)
    used, codes = np.unique(codes[known], return_inverse=True)
    low, high = np.full(len(used), np.inf), np.full(len(used), -np.inf)
    np.minimum.at(low, codes, places[known])
    np.maximum.at(high, codes, places[known])
    gap = VISIBLE_GAP * (high - low).sum() * min(25 / max(len(used), 1), 1) or 1.0
    widths = high - low + gap
    ends = np.cumsum(widths)
    result = np.full(len(places), np.nan)
    result[known] = places[known] + (ends - gap / 2 - high)[codes]
    return result, list(zip([labels[code] for code in used], ends - widths, ends, strict=True))


def wavelengths(names: Sequence[str]) -> tuple[Floats, str] | None:
    """The positions and the label of an axis, if most names are a spectrum's: numbers in order,
    with a unit or too large to be a count of the columns."""
    matches = [_WAVELENGTH.fullmatch(name) for name in names]
    values = np.array([float(match["number"]) if match else np.nan for match in matches])
    known = values[~np.isnan(values)]
    if (
        len(known) < max(_FEWEST_WAVELENGTHS, 0.9 * len(values))
        or len(set(np.sign(np.diff(known)))) > 1
    ):
        return None
    if any(match and "nm" in match[0].lower() for match in matches):
        return values, "Wavelength (nm)"
    return (values, "Wavelength") if known.min() >= 100 else None


def map_of(schema: Schema) -> dict[str, Any]:
    """Where the variants lie, as keywords of a figure. Covariates lie nowhere."""
    if schema.variants is None or not any(schema.variants.chromosomes):
        return {}
    places = schema.variants.positions
    if not np.nan_to_num(places).any():  # without a map, a .bim has 0 for every position
        places = np.where(schema.variants.is_variant, np.arange(len(places)), np.nan)
    return {"positions": places, "chromosomes": schema.variants.chromosomes}


def place_of(schema: Schema, column: int) -> tuple[str, float] | None:
    """The chromosome and the base pair of a variant, if its file gave them."""
    variants = schema.variants
    if variants is None or not variants.chromosomes[column] or not variants.positions[column] > 0:
        return None
    return bare_chromosome(variants.chromosomes[column]), float(variants.positions[column])


def places_along(schema: Schema, positions: VectorLike | None) -> tuple[Floats, str]:
    """Each column's place, and the label of their axis: by the given positions, by megabases, by
    wavelength, or else by index."""
    if positions is not None:
        (given, _) = per_part("positions", positions, [schema.n_columns] * 2, True)
        return np.asarray(as_numbers(given, "positions"), np.float64), "Position"
    if known := map_of(schema):
        return known["positions"] / 1e6, "Position (Mb)"
    indices = np.arange(schema.n_columns, dtype=np.float64)
    return (wavelengths(schema.names) if schema.names else None) or (indices, "Column")


def lay_out(placement: Placement) -> ColumnAxis:
    schemas, positions, chromosomes, label, is_by_index = placement
    counts, is_shared = [schema.n_columns for schema in schemas], schemas[MEAN] is schemas[VARIANCE]
    if positions is None:
        parts = [np.arange(count, dtype=np.float64) for count in counts]
    else:
        given = per_part("positions", positions, counts, is_shared)
        parts = [
            np.full(count, np.nan) if part is None else as_numbers(part, "positions")
            for part, count in zip(given, counts, strict=True)
        ]
    places = np.concatenate(parts, dtype=np.float64)
    blocks: list[tuple[str, float, float]] = []
    if chromosomes is not None:
        given = per_part("chromosomes", chromosomes, counts, is_shared)
        places, blocks = _along_genome(places, *_chromosome_codes(given, counts))
    known = np.isfinite(places)
    if not known.any():
        raise ValueError("positions and chromosomes place no column. Fill them in, or omit them.")
    low, high = float(places[known].min()), float(places[known].max())
    width = _UNPLACED_WIDTH * (high - low or 1)
    start = (blocks[-1][2] if blocks else high) + width / 2
    split = np.split(places, counts[:1])
    for part in PARTS:
        gaps = np.flatnonzero(~np.isfinite(split[part]))
        split[part][gaps] = start + width * (np.arange(len(gaps)) + 0.5) / max(len(gaps), 1)
    is_few = positions is None and is_by_index and is_shared and counts[MEAN] <= _MOST_TICKED
    names = (schemas[MEAN].names or ()) if is_few else ()
    unplaced = None if known.all() else (start, start + width)
    return ColumnAxis(split, (low, high), blocks, unplaced, label, is_by_index, names)


def draw_axis(ax: "Axes", axis: ColumnAxis) -> None:
    """Set the label, limits and ticks of the x axis, and shade every other chromosome."""
    ax.set_xlabel(axis.label, **PLAIN_TEXT)
    ax.locator_params(axis="x", integer=axis.is_by_index)
    low, high = axis.extent
    end = high if axis.unplaced is None else axis.unplaced[1]
    margin = 0.02 * (end - low) or 0.5
    ax.set_xlim(low - margin, end + margin)
    shaded = [block[1:] for block in axis.blocks[1::2]]
    if axis.names:
        name_ticks(ax, axis.names)
    elif axis.blocks:
        ticks, labels, taken = [], [], -np.inf
        letter = LETTER_WIDTH * NAME_POINTS * (end - low) / size_in_points(ax)[0]
        for label, start, stop in axis.blocks:
            middle, reach = (start + stop) / 2, letter * (len(shorten(label)) + 0.3) / 2
            if middle - reach > taken:
                ticks.append(middle)
                labels.append(shorten(label))
                taken = middle + reach
        ax.set_xticks(ticks, labels, fontsize=NAME_POINTS, **PLAIN_TEXT)
        ax.tick_params(axis="x", length=0)
    elif axis.unplaced is not None:
        ax.set_xticks([tick for tick in ax.get_xticks() if low - margin <= tick <= high])
    if axis.unplaced is not None:
        shaded.append(axis.unplaced)
        ax.set_xticks([np.mean(axis.unplaced)], ["other"], minor=True, fontsize=NAME_POINTS)
        ax.tick_params(axis="x", which="minor", length=0)
    spans, upright = [(a, b - a) for a, b in shaded], ax.get_xaxis_transform()
    ax.broken_barh(spans, (0, 1), color="0.94", linewidth=0, zorder=0, transform=upright)
