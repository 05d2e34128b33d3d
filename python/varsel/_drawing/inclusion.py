"""Inclusion probabilities along the columns."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from varsel._drawing.canvas import (
    BLUE,
    GUIDE,
    LETTER_WIDTH,
    NAME_POINTS,
    ORANGE,
    label_points,
    one_axes,
    shorten,
    size_in_points,
)
from varsel._drawing.column_axis import draw_axis, lay_out, wavelengths
from varsel._types import MEAN, PARTS, VARIANCE, Floats, Indices, VectorLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_N_BINS = 4000  # more than the pixels across a printed page
_SIDES = ((1, BLUE, "top", "Mean"), (-1, ORANGE, "bottom", "Variance"))
_NAMES_START = 1.12  # in units of probability


class Inclusion(NamedTuple):
    """Each pair holds the values for the mean and those for the variance."""

    names: tuple[Sequence[str], Sequence[str]]
    probabilities: tuple[Floats, Floats]
    selected: tuple[Indices, Indices]
    has_names: bool
    """Whether the names of the mean's columns are the user's."""
    is_shared: bool
    """Whether both parts have the same columns."""


def _visible(places: Floats, heights: Floats) -> Indices:
    """The columns that no taller one would hide: the tallest in each of `_N_BINS` stretches."""
    if len(places) <= _N_BINS:
        return np.arange(len(places))
    bins = ((places - places.min()) * (_N_BINS / (np.ptp(places) or 1))).astype(np.intp)
    tallest = np.zeros(_N_BINS + 1)
    np.maximum.at(tallest, bins, heights)
    peaks = np.flatnonzero(heights == tallest[bins])
    return peaks[np.unique(bins[peaks], return_index=True)[1]]


def _draw_y_axis(ax: "Axes", names: Sequence[Sequence[str]]) -> None:
    """Probabilities in both directions, and beyond them room for each part's names."""
    letter = LETTER_WIDTH * NAME_POINTS / size_in_points(ax)[1]
    room = [min(letter * max(map(len, map(shorten, part)), default=0), 0.3) for part in names]
    height = 2 * _NAMES_START / (1 - sum(room))
    ax.set_ylim(-_NAMES_START - room[VARIANCE] * height, _NAMES_START + room[MEAN] * height)
    ax.set_yticks([-1, -0.5, 0, 0.5, 1], ["1", "0.5", "0", "0.5", "1"])
    ax.set_ylabel("Inclusion probability", y=room[VARIANCE] + _NAMES_START / height)
    ax.axhline(0, **GUIDE)


def draw_inclusion(
    data: Inclusion,
    positions: VectorLike | None = None,
    chromosomes: VectorLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    label = "Position"
    if positions is None and chromosomes is None and data.has_names:
        positions, label = wavelengths(data.names[MEAN]) or (None, label)
    axis = lay_out(list(map(len, data.names)), data.is_shared, positions, chromosomes)
    selected = [
        [own[j] for j in columns] for own, columns in zip(data.names, data.selected, strict=True)
    ]
    ax = one_axes(ax, 8, 4.5)
    if chromosomes is not None:
        ax.set_xlabel("Chromosome")
    elif positions is not None:
        ax.set_xlabel(label)
    else:
        ax.set_xlabel("Column" if data.is_shared else "Column of X (above) and of Z (below)")
        ax.locator_params(axis="x", integer=True)
    draw_axis(ax, axis)
    _draw_y_axis(ax, selected)
    for part, (sign, colour, side, title) in zip(PARTS, _SIDES, strict=True):
        places, heights = axis.places[part], data.probabilities[part]
        support = data.selected[part]
        support = support[np.argsort(-heights[support], kind="stable")]
        drawn = np.union1d(_visible(places, heights), support)
        ax.vlines(places[drawn], 0, sign * heights[drawn], color=colour, linewidth=1, label=title)
        tips = np.column_stack([places[support], sign * heights[support]])
        ax.scatter(tips[:, 0], tips[:, 1], s=14, color=colour, zorder=3)
        bottom, top = ax.get_ylim()
        edge = (sign * _NAMES_START - bottom) / (top - bottom)
        names = [data.names[part][column] for column in support]
        label_points(ax, names, tips, [colour] * len(tips), side, edge)
        beside = ax.get_yaxis_transform()
        ax.text(1.005, sign / 2, title, color=colour, transform=beside, rotation=270, va="center")
    ax.set_title("Inclusion probabilities")
    ax.legend(loc="lower right", ncols=2, frameon=False, fontsize="small")
    return ax
