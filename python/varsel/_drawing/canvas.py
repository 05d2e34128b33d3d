"""What the figures share: axes, colours, and names drawn as plain text."""

from collections.abc import Callable, Sequence
from io import BytesIO
from math import ceil, sqrt
from typing import TYPE_CHECKING, Any

import numpy as np

from varsel._errors import require
from varsel._messages import printable
from varsel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN = "#0072B2", "#D55E00", "#009E73"
GUIDE: dict[str, Any] = {"color": "0.6", "linewidth": 0.7, "zorder": 1}
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
LEADER: dict[str, Any] = {"arrowstyle": "-", "color": "0.7", "linewidth": 0.5, "patchA": None}
LEADER |= {"shrinkA": 1, "shrinkB": 3}
NAME_POINTS = 8
LETTER_WIDTH = 0.62  # of the font size
_SHORTEST_NAME, _LONGEST_NAME = 5, 32
# Beyond this many rows, marks are stored as pixels, so that a PDF or SVG file stays small.
_MOST_VECTOR_MARKS = 5000
PNG_INCHES, _DOTS_PER_INCH = (8.0, 4.5), 150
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


def as_png(
    draw: Callable[..., Any],
    shape: tuple[int, int] = (1, 1),
    inches: tuple[float, float] = PNG_INCHES,
) -> bytes:
    """What `draw` puts on axes of that shape. It goes without pyplot, and so without a screen."""
    figure = require("matplotlib.figure", "plot").Figure(inches, layout="constrained")
    axes = figure.subplots(*shape)
    for ax in np.ravel(axes):
        ax.spines[["top", "right"]].set_visible(False)
    draw(ax=axes)
    figure.savefig(file := BytesIO(), format="png", dpi=_DOTS_PER_INCH)
    return file.getvalue()


def size_in_points(ax: "Axes") -> Floats:
    return np.array(ax.bbox.size) * 72 / ax.figure.dpi


def shorten(name: str, longest: int = _LONGEST_NAME) -> str:
    """A name on one line, without its middle if it would crowd out the figure."""
    name, half = printable(name), longest // 2
    return name if len(name) <= longest else f"{name[:half]}…{name[half + 1 - longest :]}"


def text_width(text: str, size: float) -> float:
    """The width of a text's longest line, in points."""
    font = require("matplotlib.font_manager", "plot").FontProperties(size=size)
    measure = require("matplotlib.textpath", "plot").text_to_path.get_text_width_height_descent
    return max(float(measure(line, font, False)[0]) for line in text.split("\n"))


def shorten_to(name: str, width: float, size: float) -> str:
    """As much of a name as fits in a width. That and the font's size are in points."""
    count = min(len(printable(name)), 2 * _LONGEST_NAME)
    while (needed := text_width(shorten(name, count), size)) > width and count > _SHORTEST_NAME:
        count = max(min(count - 1, int(count * width / needed)), _SHORTEST_NAME)
    return shorten(name, count)


def set_fitted_title(ax: "Axes", start: str, name: str, size: str = "large") -> None:
    """A title that ends in a name and is no wider than the axes, on two lines if need be."""
    title, room = ax.set_title("", fontsize=size, **PLAIN_TEXT), size_in_points(ax)[0]
    points = title.get_fontproperties().get_size_in_points()
    name = shorten_to(name, room, points)
    fits = text_width(f"{start} {name}", points) <= room
    title.set_text((" " if fits else "\n").join([start, name]))


def name_ticks(ax: "Axes", names: Sequence[str]) -> None:
    """Name the places 0, 1, ... of the x axis. The names stand upright if they do not fit side by
    side, and then as many are shown as fit."""
    width, height = size_in_points(ax)
    each = width / len(names)
    step = ceil(1.5 * NAME_POINTS / each)
    labels = list(map(shorten, names[::step]))
    is_upright = step > 1 or max(text_width(label, NAME_POINTS) for label in labels) > 0.85 * each
    if is_upright:
        labels = [shorten_to(label, height / 3, NAME_POINTS) for label in labels]
    style = {"rotation": 90 * is_upright, "fontsize": NAME_POINTS, **PLAIN_TEXT}
    ax.set_xticks(range(0, len(names), step), labels, **style)
    ax.set_xlim(-0.5, len(names) - 0.5)


def name_side(ax: "Axes", name: str, height: float, colour: str) -> None:
    """Say, at the right edge, which part is drawn above or below the axis."""
    along_edge = ax.get_yaxis_transform()
    ax.text(1.005, height, name, color=colour, transform=along_edge, rotation=270, va="center")


def spread(targets: Floats, widths: Floats) -> Floats:
    """Places from 0 to 1 for the middles of things so wide, near the targets and in their order."""
    order = np.argsort(targets, kind="stable")
    offsets = np.cumsum(widths[order]) - widths[order] / 2
    slack = targets[order] - offsets
    level = (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2
    places = np.empty(len(targets))
    places[order] = level.clip(0, 1 - widths.sum()) + offsets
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
    for row, place in enumerate(spread(fractions[:, along], np.full(count, gap))):
        ax.annotate(
            shorten(names[row]),
            tuple(points[row]),
            (edge, place) if along else (place, edge),
            textcoords="axes fraction",
            arrowprops=LEADER | {"relpos": root},
            color=colours[row],
            fontsize=NAME_POINTS,
            **align,
            **PLAIN_TEXT,
        )
