"""Each selected column's effect on the mean and on the spread."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from varsel._drawing.canvas import (
    BLUE,
    ORANGE,
    PLAIN_TEXT,
    checked_axes,
    marks_for,
    new_axes,
    shorten,
)
from varsel._errors import InputError
from varsel._types import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Curve(NamedTuple):
    """The mean, or the scale of the noise, along a column, with its 95% band."""

    grid: Floats
    """Values of the column, or the positions of its levels."""
    middle: Floats
    lower: Floats
    upper: Floats
    positions: Floats
    """Where each row lies along the grid."""
    partial_residuals: Floats | None


class Effect(NamedTuple):
    name: str
    levels: Sequence[str]
    """Empty for a numeric column."""
    mean: Curve
    spread: Curve | None
    """None where the variance has other columns."""


def _draw(ax: "Axes", curve: Curve, colour: str, name: str) -> None:
    if (heights := curve.partial_residuals) is not None:
        marks: dict[str, Any] = marks_for(len(heights)) | {"zorder": 1}
        ax.scatter(curve.positions, heights, color="0.6", label="Partial residuals", **marks)
    band = curve.grid, curve.lower, curve.upper
    ax.fill_between(*band, color=colour, alpha=0.25, linewidth=0, label="95% band")
    ax.plot(curve.grid, curve.middle, color=colour, marker="o" * (len(curve.grid) < 10), label=name)


def draw_effects(effects: Sequence[Effect], ax: Any = None) -> NDArray[Any]:
    count = len(effects)
    given = new_axes(max(2.6 * count, 6), 5.5, 2, count) if ax is None else np.ravel(ax)
    if len(given) != 2 * count:
        problem = "{argument} needs {count} axes."
        raise InputError(problem, "Or leave it out.", argument="ax", count=2 * count)
    axes = np.array(list(map(checked_axes, given)), dtype=object).reshape(2, -1)
    for effect, (above, below) in zip(effects, axes.T, strict=True):
        _draw(above, effect.mean, BLUE, "Mean")
        if effect.spread is not None:
            _draw(below, effect.spread, ORANGE, "Spread")
        below.set_visible(effect.spread is not None)
        above.set_title(f"Effect of {shorten(effect.name)}", fontsize="medium", **PLAIN_TEXT)
        for own in (above, below) if effect.levels else ():
            labels = list(map(shorten, effect.levels))
            own.set_xticks(range(len(labels)), labels, **PLAIN_TEXT)
    for own, label in zip(axes[:, 0], ("Mean", "Scale of the noise"), strict=True):
        own.set_ylabel(label)
        if own.get_visible():
            own.legend(frameon=False, fontsize="x-small")
    return axes
