"""The figures of a search: inclusion probabilities along the columns, and the solution path."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from varsel._drawing.canvas import (
    BLUE,
    GUIDE,
    NAME_POINTS,
    ORANGE,
    label_points,
    name_side,
    one_axes,
    shorten_to,
    size_in_points,
    text_width,
)
from varsel._drawing.column_axis import Placement, draw_axis, lay_out
from varsel._errors import require
from varsel._types import MEAN, PART_NAMES, PARTS, VARIANCE, Floats, Indices

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_N_BINS = 4000  # more than the pixels across a printed page
_SIDES = ((1, BLUE, "top", "Mean"), (-1, ORANGE, "bottom", "Variance"))
_NAMES_START = 1.12  # in units of probability
_MOST_ROOM = 0.3  # of the height, for one part's names
_MOST_MARKED_STEPS = 25
_Y_LABELS = ("Coefficient in the mean", "Coefficient in the log variance")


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
    widths = [
        max((text_width(name, NAME_POINTS) for name in part_names), default=0)
        for part_names in names
    ]
    room = [width / size_in_points(ax)[1] for width in widths]
    height = 2 * _NAMES_START / (1 - sum(room))
    ax.set_ylim(-_NAMES_START - room[VARIANCE] * height, _NAMES_START + room[MEAN] * height)
    ax.set_yticks([-1, -0.5, 0, 0.5, 1], ["1", "0.5", "0", "0.5", "1"])
    ax.set_ylabel("Inclusion probability", y=room[VARIANCE] + _NAMES_START / height)
    ax.axhline(0, **GUIDE)


def draw_inclusion(
    placement: Placement,
    probabilities: Sequence[Floats],
    supports: Sequence[Indices],
    ax: "Axes | None",
) -> "Axes":
    """The sequences have an entry for the mean and one for the variance. The columns of `supports`
    get a dot, and a name as far as there is room, from the first."""
    axis = lay_out(placement)
    ax = one_axes(ax, 8, 4.5)
    draw_axis(ax, axis)
    named = [support[:0] for support in supports] if axis.names else supports  # the ticks name them
    longest = _MOST_ROOM * size_in_points(ax)[1]
    names = [
        [shorten_to(schema.column_name(column), longest, NAME_POINTS) for column in columns]
        for schema, columns in zip(placement.schemas, named, strict=True)
    ]
    _draw_y_axis(ax, names)
    for part, (sign, colour, side, title) in zip(PARTS, _SIDES, strict=True):
        places, heights, support = axis.places[part], probabilities[part], supports[part]
        drawn = np.union1d(_visible(places, heights), support)
        ax.vlines(places[drawn], 0, sign * heights[drawn], color=colour, linewidth=1, label=title)
        ax.scatter(places[support], sign * heights[support], s=14, color=colour, zorder=3)
        bottom, top = ax.get_ylim()
        edge = (sign * _NAMES_START - bottom) / (top - bottom)
        tips = np.column_stack([places[named[part]], sign * heights[named[part]]])
        label_points(ax, names[part], tips, [colour] * len(tips), side, edge)
        name_side(ax, title, sign / 2, colour)
    ax.set_title("Inclusion probabilities")
    return ax


def draw_path(
    traces: Sequence[tuple[str, Floats]], n_moves: int, part: int, ax: "Axes | None"
) -> "Axes":
    """A trace is a term's name, and its coefficient at the start and after each move, with NaN
    where that is unknown."""
    ax = one_axes(ax)
    ax.axhline(0, color="0.3", linewidth=1.3, zorder=4)  # it hides the terms that are out
    selected, marker = [], "o" if n_moves <= _MOST_MARKED_STEPS else ""
    for name, trace in traces:
        if trace[-1] == 0:
            ax.plot(trace, color="0.75", linewidth=0.8)
        else:
            (line,) = ax.plot(
                trace, marker=marker, markevery=trace != 0, markersize=3, linewidth=1.2, zorder=3
            )
            selected.append((name, trace[-1], line.get_color()))
    last = max(n_moves, 1)
    ax.set(xlabel="Step", ylabel=_Y_LABELS[part], xlim=(-0.02 * last, 1.02 * last))
    ax.locator_params(axis="x", integer=True)
    ax.set_ylim(ax.get_ylim() if traces else (-1, 1))
    selected.sort(key=lambda term: -abs(term[1]))
    names, colours = [name for name, _, _ in selected], [colour for _, _, colour in selected]
    ends = np.array([(n_moves, value) for _, value, _ in selected]).reshape(-1, 2)
    label_points(ax, names, ends, colours, "right", 1.03)
    ax.set_title(f"Coefficients of the {PART_NAMES[part]} along the search")
    line = require("matplotlib.lines", "plot").Line2D
    keys = [
        line([], [], color="C0", label="Selected"),
        line([], [], color="0.75", label="Left again"),
    ]
    ax.legend(handles=keys, frameon=False, fontsize="small")
    if not traces:
        text = f"No column entered the {PART_NAMES[part]}"
        ax.text(0.5, 0.6, text, ha="center", transform=ax.transAxes)
    return ax
