"""The p-values of a screen: against their null distribution, and along the columns."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from varsel._drawing.canvas import BLUE, GUIDE, ORANGE, label_points, one_axes
from varsel._drawing.column_axis import draw_axis, lay_out
from varsel._inputs.schema import Schema
from varsel._types import PARTS, Floats, Indices, VectorLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIDES = ((1, BLUE, "Mean"), (-1, ORANGE, "Variance"))
_SCALE = "$-\\log_{10}\\,p$"
_CELLS = 1500, 300  # across and up: finer than a dot
_NAMED = 6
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
    for own, (_, colour, label) in zip(tests, _SIDES, strict=True):
        if own.inflation is not None:
            label += f", λ = {own.inflation:.2f}"
        x, y = _heights(own.expected), own.heights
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


def draw_manhattan(
    tests: Sequence[RankedTests],
    schemas: Sequence[Schema],
    positions: VectorLike | None,
    chromosomes: VectorLike | None,
    ax: "Axes | None",
) -> "Axes":
    axis = lay_out(schemas, positions, chromosomes)
    ax = one_axes(ax, 9, 4.5)
    along = "Column" if positions is None else "Position"
    ax.set_xlabel(along if chromosomes is None else "Chromosome")
    draw_axis(ax, axis)
    names, peaks, colours, tops = [], [], [], []
    for part, (sign, colour, label) in zip(PARTS, _SIDES, strict=True):
        own = tests[part]
        x, y = axis.places[part][own.columns], own.heights
        drawn, level = _apart(x, y), -np.log10(own.bonferroni)
        ax.scatter(x[drawn], sign * y[drawn], s=7, color=colour, label=label, **_DOTS)
        line = ax.axhline(sign * level, linestyle="--", **GUIDE)
        tops.append(1.08 * y.max(initial=level))
        left, gap = np.flatnonzero(y > level), np.ptp(ax.get_xlim()) / 100
        for _ in range(_NAMED):
            if len(left):  # a peak speaks for its neighbours
                names.append(schemas[part].column_name(own.columns[left[0]]))
                peaks.append((x[left[0]], sign * y[left[0]]))
                colours.append(colour)
                left = left[abs(x[left] - x[left[0]]) > gap]
    line.set_label("Bonferroni, 5%")
    ax.axhline(0, **GUIDE)
    ax.set(ylabel=_SCALE, ylim=(-tops[1], tops[0]))
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    ax.set_title("P-values of each column", loc="left")
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=3,
        frameon=False,
        borderaxespad=0,
        markerscale=2,
    )
    label_points(ax, names, np.reshape(peaks, (-1, 2)), colours, "right", 1.01)
    return ax
