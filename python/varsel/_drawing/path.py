"""The solution path."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from varsel._drawing.canvas import label_points, one_axes
from varsel._errors import require
from varsel._types import PART_NAMES, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKED_STEPS = 25
_Y_LABELS = ("Coefficient in the mean", "Coefficient in the log variance")


class Trace(NamedTuple):
    """A term's coefficient at the start and after each move, with NaN where it is unknown."""

    name: str
    values: Floats


def draw_path(traces: Sequence[Trace], n_moves: int, part: int, ax: "Axes | None" = None) -> "Axes":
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
    ax.legend(handles=keys, loc="upper left", frameon=False, fontsize="small")
    if not traces:
        ax.text(
            0.5,
            0.6,
            f"No column entered the {PART_NAMES[part]}",
            ha="center",
            transform=ax.transAxes,
        )
    return ax
