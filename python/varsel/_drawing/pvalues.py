"""The p-values of a screen: against their null distribution, and along the columns."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from varsel._drawing.canvas import (
    BLUE,
    GREEN,
    GUIDE,
    LEADER,
    NAME_POINTS,
    ORANGE,
    PLAIN_TEXT,
    marks_for,
    name_side,
    one_axes,
    set_fitted_title,
    shorten_to,
    size_in_points,
    spread,
    text_width,
)
from varsel._drawing.column_axis import VISIBLE_GAP, Placement, draw_axis, lay_out, place_of
from varsel._inputs.schema import Schema
from varsel._types import PARTS, Floats, Indices

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIDES = ((1, BLUE, "Mean"), (-1, ORANGE, "Variance"))
_INTERACTION = 1, GREEN, "Interaction"
_SCALE = "$-\\log_{10}\\,p$"
_CELLS = 1500, 300  # across and up: finer than a dot
_RANK = 4 * NAME_POINTS  # the height of the peaks' names, with their lines
_DOTS: dict[str, Any] = {"linewidths": 0, "zorder": 2}


class RankedTests(NamedTuple):
    """The tests of one part, the most significant first."""

    columns: Indices
    heights: Floats
    """-log10 p"""
    expected: Floats
    """The p-value that each rank would have if no column had an effect."""
    inflation: float | None
    bonferroni: float
    """The p-value that is significant at 5% among all the columns."""


def _heights(pvalues: Floats) -> Floats:
    return -np.log10(np.maximum(pvalues, np.finfo(np.float64).tiny))


def _apart(x: Floats, y: Floats) -> Indices:
    """The first of each set of points that would print as one."""
    if not len(x):
        return np.arange(0)
    across, up = (
        ((v - v.min()) * (count / (np.ptp(v) or 1))).astype(np.intp)
        for v, count in zip((x, y), _CELLS, strict=True)
    )
    return np.unique(across * (_CELLS[1] + 1) + up, return_index=True)[1]


def draw_qq(tests: Sequence[RankedTests], band: Sequence[Floats], ax: "Axes | None") -> "Axes":
    """`band` has, at some ranks, the expected p-value and its lower and upper 95% limits if no
    column has an effect."""
    ax = one_axes(ax, 5, 4.5)
    for ranked, (_, colour, label) in zip(tests, [*_SIDES, _INTERACTION], strict=False):
        if ranked.inflation is not None:
            label += f", λ = {ranked.inflation:.2f}"
        x, y = _heights(ranked.expected), ranked.heights
        drawn = _apart(x, y)
        ax.scatter(x[drawn], y[drawn], s=12, color=colour, label=label, **_DOTS)
    expected, high, low = map(_heights, band)
    label = "95% band of independent columns"
    ax.fill_between(expected, low, high, color="0.9", linewidth=0, zorder=0, label=label)
    ax.plot([0, expected[0]], [0, expected[0]], **GUIDE)
    ax.set(xlabel=f"Expected {_SCALE}", ylabel=f"Observed {_SCALE}", xlim=(0, None), ylim=(0, None))
    ax.set_title("P-values against those of no effect")
    ax.legend(loc="upper left", frameon=False)
    return ax


def _peak_name(schema: Schema, column: int, room: float) -> str:
    """A variant has its place on a second line."""
    lines = [schema.column_name(column)]
    if place := place_of(schema, column):
        lines.append(f"{place[0]}:{place[1] / 1e6:.2f} Mb")
    return "\n".join(shorten_to(line, room, NAME_POINTS) for line in lines)


def _name_peaks(ax: "Axes", schema: Schema, columns: Indices, tips: Floats, part: int) -> None:
    """Name the highest peaks, side by side along the top or the bottom, as far as there is room.
    One that would print on top of a higher one is passed over."""
    (sign, colour, _), room = _SIDES[part], size_in_points(ax)[0]
    along = (tips[:, 0] - ax.get_xlim()[0]) / np.ptp(ax.get_xlim())
    names: dict[int, str] = {}
    widths: list[float] = []
    for rank, column in enumerate(columns.tolist()):
        if (abs(along[list(names)] - along[rank]) > VISIBLE_GAP).all():
            name = _peak_name(schema, column, room / 3)
            width = (text_width(name, NAME_POINTS) + NAME_POINTS) / room
            if sum(widths) + width > 1:
                break
            names[rank] = name
            widths.append(width)
    places = spread(along[list(names)], np.array(widths))
    for (rank, name), place in zip(names.items(), places, strict=True):
        ax.annotate(
            name,
            tuple(tips[rank]),
            (place, 0.5 + sign * 0.49),
            textcoords="axes fraction",
            arrowprops=LEADER | {"relpos": (0.5, float(sign < 0))},
            color=colour,
            fontsize=NAME_POINTS,
            ha="center",
            va="top" if sign > 0 else "bottom",
            **PLAIN_TEXT,
        )


def draw_manhattan(
    tests: Sequence[RankedTests],
    peaks: Sequence[Indices],
    placement: Placement,
    response: str | None,
    ax: "Axes | None",
) -> "Axes":
    """`peaks` has, for each part, the ranks of the tests that lead a peak, in rising order."""
    axis = lay_out(placement)
    ax = one_axes(ax, 9, 4.5)
    draw_axis(ax, axis)
    levels = [-np.log10(ranked.bonferroni) for ranked in tests]
    tops = np.array(
        [ranked.heights.max(initial=z) for ranked, z in zip(tests, levels, strict=True)]
    )
    tops = 1.08 * np.maximum(tops, tops.max() / 5)
    rooms = np.array([len(ranks) > 0 for ranks in peaks]) * min(_RANK / size_in_points(ax)[1], 0.3)
    top, bottom = tops + rooms * tops.sum() / (1 - rooms.sum())
    ax.set(ylabel=f"{_SCALE} (dashed: Bonferroni, 5%)", ylim=(-bottom, top))
    for part, (sign, colour, label) in zip(PARTS, _SIDES, strict=True):
        ranked, leads = tests[part], peaks[part]
        x, y = axis.places[part][ranked.columns], sign * ranked.heights
        drawn = _apart(x, y)
        ax.scatter(
            x[drawn], y[drawn], s=max(marks_for(len(x))["s"], 7), color=colour, label=label, **_DOTS
        )
        ax.axhline(sign * levels[part], linestyle="--", **GUIDE)
        name_side(ax, label, sign * (top, bottom)[part] / 2, colour)
        tips = np.column_stack([x[leads], y[leads]])
        _name_peaks(ax, placement.schemas[part], ranked.columns[leads], tips, part)
    ax.axhline(0, **GUIDE)
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    set_fitted_title(ax, "P-values for", response or "each column")
    return ax
