"""What the figures share: axes, colours, and names drawn as plain text."""

from collections.abc import Callable, Sequence
from io import BytesIO
from math import sqrt
from typing import TYPE_CHECKING, Any

import numpy as np

from varsel._errors import require
from varsel._messages import printable
from varsel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, ORANGE = "#0072B2", "#D55E00"
GUIDE: dict[str, Any] = {"color": "0.6", "linewidth": 0.7, "zorder": 1}
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
NAME_POINTS = 8
LETTER_WIDTH = 0.62  # of the font size
_LONGEST_NAME = 32
# Beyond this many rows, marks are stored as pixels, so that a PDF or SVG file stays small.
_MOST_VECTOR_MARKS = 5000
_PNG_INCHES, _DOTS_PER_INCH = (8, 4.5), 150
# For names on each side: their alignment, and the point of a name at which its line starts.
_ANCHORS: dict[str, tuple[dict[str, Any], tuple[float, float]]] = {
    "right": ({"ha": "left", "va": "center"}, (0, 0.5)),
    "top": ({"ha": "center", "va": "bottom", "rotation": 90}, (0.5, 0)),
    "bottom": ({"ha": "center", "va": "top", "rotation": 90}, (0.5, 1)),
}


def marks_for(n_rows: int) -> dict[str, Any]:
    """The style of a scatter plot, with smaller marks for more rows."""
    area = min(max(300 / sqrt(n_rows + 1), 2), 22)
    return {"s": area, "linewidths": 0, "zorder": 3, "rasterized": n_rows > _MOST_VECTOR_MARKS}


def new_axes(width: float, height: float, n_rows: int = 1, n_columns: int = 1) -> list["Axes"]:
    """The axes of a new figure, whose size is in inches."""
    figure = require("matplotlib.pyplot", "plot").figure(
        figsize=(width, height), layout="constrained"
    )
    axes = list(figure.subplots(n_rows, n_columns, squeeze=False).flat)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def checked_axes(ax: Any) -> "Axes":
    if not isinstance(ax, require("matplotlib.axes", "plot").Axes):
        raise ValueError(f"ax takes Matplotlib axes, not {type(ax).__name__}. Or leave it out.")
    return ax


def one_axes(ax: "Axes | None", width: float = 6.0, height: float = 4.0) -> "Axes":
    return new_axes(width, height)[0] if ax is None else checked_axes(ax)


def as_png(draw: Callable[..., Any], shape: tuple[int, int] = (1, 1)) -> bytes:
    """What `draw` puts on axes of that shape. It goes without pyplot, and so without a screen."""
    figure = require("matplotlib.figure", "plot").Figure(_PNG_INCHES, layout="constrained")
    axes = figure.subplots(*shape)
    for ax in np.ravel(axes):
        ax.spines[["top", "right"]].set_visible(False)
    draw(ax=axes)
    figure.savefig(file := BytesIO(), format="png", dpi=_DOTS_PER_INCH)
    return file.getvalue()


def size_in_points(ax: "Axes") -> Floats:
    return np.array(ax.bbox.size) * 72 / ax.figure.dpi


def shorten(name: str) -> str:
    """A name on one line, without its middle if it would crowd out the figure."""
    name, half = printable(name), _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"


def _spread(targets: Floats, gap: float) -> Floats:
    """Places from 0 to 1, near the targets and in their order, at least `gap` apart."""
    order, offsets = np.argsort(targets, kind="stable"), gap * np.arange(len(targets))
    slack = targets[order] - offsets
    level = (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2
    places = np.empty(len(targets))
    places[order] = level.clip(gap / 2, 1 - gap * (len(targets) - 0.5)) + offsets
    return places


def label_points(
    ax: "Axes", names: Sequence[str], points: Floats, colours: Sequence[Any], side: str, edge: float
) -> None:
    """Name points, in a rank at the "right", "top" or "bottom", with a thin line to each.

    The rank starts at `edge`, a fraction of the axes, whose limits must be final. It takes as many
    names as fit, from the first.
    """
    along = int(side == "right")
    gap = 1.25 * NAME_POINTS / size_in_points(ax)[along]
    count = min(len(names), int(0.8 / gap))
    fractions = (ax.transData + ax.transAxes.inverted()).transform(points[:count])
    align, root = _ANCHORS[side]
    line = {"arrowstyle": "-", "color": "0.7", "linewidth": 0.5, "relpos": root, "patchA": None}
    for row, place in enumerate(_spread(fractions[:, along], gap)):
        ax.annotate(
            shorten(names[row]),
            tuple(points[row]),
            (edge, place) if along else (place, edge),
            textcoords="axes fraction",
            arrowprops=line | {"shrinkA": 1, "shrinkB": 3},
            color=colours[row],
            fontsize=NAME_POINTS,
            **align,
            **PLAIN_TEXT,
        )
