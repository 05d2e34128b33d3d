"""A model against its data: residuals, intervals, and each column's effect on mean and spread."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from varsel._drawing.canvas import (
    BLUE,
    GUIDE,
    NAME_POINTS,
    ORANGE,
    PLAIN_TEXT,
    checked_axes,
    marks_for,
    name_ticks,
    new_axes,
    one_axes,
    set_fitted_title,
    shorten,
    size_in_points,
)
from varsel._errors import InputError, require
from varsel._types import Flags, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEGEND_POINTS = 24
_MOST_TICKED_VALUES = 3


class Intervals(NamedTuple):
    level: float
    mean: Floats
    lower: Floats
    upper: Floats
    observed: Floats | None = None
    is_covered: Flags | None = None


def draw_residuals(
    fitted: Floats, studentised: Floats, is_censored: Flags, ax: "Axes | None"
) -> "Axes":
    """Where y is a limit of detection, the true residual lies beyond the one that is drawn."""
    ax = one_axes(ax)
    for height in (-2, 0, 2):
        ax.axhline(height, linestyle="--" if height else "-", **GUIDE)
    marks, exact = marks_for(len(fitted)), ~is_censored
    ax.scatter(fitted[exact], studentised[exact], color=BLUE, alpha=0.7, label="Rows", **marks)
    if is_censored.any():
        bounds = fitted[is_censored], studentised[is_censored]
        ax.scatter(*bounds, color=ORANGE, marker="s", alpha=0.7, label="At a limit", **marks)
    reach = 1.08 * abs(studentised).max(initial=3)
    ax.set(xlabel="Fitted value", ylabel="Studentised residual", ylim=(-reach, reach))
    ax.set_title("Residuals over their predicted spread")
    ax.lines[0].set_label("±2")
    ax.legend(loc="upper left", ncols=2, frameon=False, fontsize="small")
    return ax


def draw_intervals(data: Intervals, ax: "Axes | None" = None) -> "Axes":
    n_rows, order = len(data.mean), np.lexsort((data.upper, data.mean))
    ranks, ax, marks = np.arange(1, n_rows + 1), one_axes(ax, width=7), marks_for(n_rows)
    ax.vlines(
        ranks,
        data.lower[order],
        data.upper[order],
        color="#B3D5E8",
        linewidth=np.clip(0.6 * size_in_points(ax)[0] / (n_rows + 1), 1.2, 6),
        rasterized=marks["rasterized"],
        label=f"{100 * data.level:g}% interval",
    )
    ax.plot(ranks, data.mean[order], color=BLUE, linewidth=1.2, zorder=4, label="Prediction")
    if data.observed is not None and data.is_covered is not None:
        observed, inside = data.observed[order], data.is_covered[order]
        for rows, where, colour in ((inside, "Inside", "0.2"), (~inside, "Outside", ORANGE)):
            label = f"{where} ({rows.sum()})"
            ax.scatter(ranks[rows], observed[rows], color=colour, label=label, **marks)
    bottom, top = ax.get_ylim()
    top += _LEGEND_POINTS / size_in_points(ax)[1] * (top - bottom)
    ax.set(xlabel="Rows, in order of prediction", ylabel="Response", ylim=(bottom, top))
    ax.set_title("Prediction intervals")
    ax.locator_params(axis="x", integer=True)
    ax.legend(loc="upper left", ncols=2, frameon=False, fontsize="small")
    return ax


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


def _draw_curve(ax: "Axes", curve: Curve, colour: str, name: str) -> None:
    if (heights := curve.partial_residuals) is not None:
        marks: dict[str, Any] = marks_for(len(heights)) | {"zorder": 1}
        ax.scatter(curve.positions, heights, color="0.6", label="Partial residuals", **marks)
    band = curve.grid, curve.lower, curve.upper
    ax.fill_between(*band, color=colour, alpha=0.25, linewidth=0, label="95% band")
    ax.plot(curve.grid, curve.middle, color=colour, marker="o" * (len(curve.grid) < 10), label=name)


def _set_ticks(ax: "Axes", effect: Effect) -> None:
    grid = effect.mean.grid
    ax.tick_params(labelsize=NAME_POINTS)
    if effect.levels:
        name_ticks(ax, effect.levels)
    elif len(grid) <= _MOST_TICKED_VALUES and len(set(np.diff(grid))) == 1:  # as genotypes are
        ax.set_xticks(grid)
    else:
        ax.locator_params(axis="x", nbins=3)


def draw_effects(effects: Sequence[Effect], scale: str | None, ax: Any = None) -> NDArray[Any]:
    """`scale` names what was modelled, if that is not y itself."""
    count = len(effects)
    given = new_axes(max(2.6 * count, 6), 5.5, 2, count) if ax is None else np.ravel(ax)
    if len(given) != 2 * count:
        problem = "{argument} needs {count} axes."
        raise InputError(problem, "Or leave it out.", argument="ax", count=2 * count)
    axes = np.array(list(map(checked_axes, given)), dtype=object).reshape(2, -1)
    for effect, (above, below) in zip(effects, axes.T, strict=True):
        _draw_curve(above, effect.mean, BLUE, "Mean")
        if effect.spread is not None:
            _draw_curve(below, effect.spread, ORANGE, "Spread")
        below.set_visible(effect.spread is not None)
        set_fitted_title(above, "Effect of", effect.name, "medium")
        for panel in (above, below):
            _set_ticks(panel, effect)
    for panel, label in zip(axes[:, 0], ("Mean", "Scale of the noise"), strict=True):
        panel.set_ylabel(f"{label}\nof {scale}" if scale else label)
        if panel.get_visible():
            panel.legend(frameon=False, fontsize="x-small")
    return axes


class Chart(NamedTuple):
    """The column along which a predictive distribution is drawn."""

    name: str
    grid: Floats
    points: tuple[Floats, Floats] | None
    """The rows' values of the column and of y."""
    has_others: bool
    """Whether the model has other columns too."""

    def frame(self, title: str, colour: str, ax: "Axes | None") -> "Axes":
        """Draw the points, the labels and the title."""
        ax = one_axes(ax)
        if self.points is not None:
            marks: dict[str, Any] = marks_for(len(self.points[0])) | {"zorder": 1}
            ax.scatter(*self.points, color=colour, **marks)
        ax.set_xlabel(shorten(self.name), **PLAIN_TEXT)
        ax.set_ylabel("Response")
        ax.set_title(title + ", with the other columns at their medians" * self.has_others)
        return ax


def draw_centiles(chart: Chart, curves: Mapping[float, Floats], ax: "Axes | None") -> "Axes":
    """`curves` has the values along the grid for each centile, in percent."""
    ax, grid = chart.frame("Centiles", "0.6", ax), chart.grid
    for centile, values in curves.items():
        ax.plot(grid, values, color=BLUE, linewidth=2 if centile == 50 else 1, label=f"{centile:g}")
        end = grid[-1], values[-1]
        ax.annotate(
            f"{centile:g}", end, (3, 0), textcoords="offset points", va="center", fontsize="small"
        )
    return ax


def draw_density(chart: Chart, edges: Floats, densities: Floats, ax: "Axes | None") -> "Axes":
    """`densities` has a row for each cell between the `edges` of y. The colour goes by its square
    root, so that a wide expert still shows next to a narrow one."""
    ax = chart.frame("Density", ORANGE, ax)
    norm = require("matplotlib.colors", "plot").PowerNorm(0.5, vmin=0)
    middles = (edges[1:] + edges[:-1]) / 2
    mesh = ax.pcolormesh(
        chart.grid,
        middles,
        densities,
        cmap="Blues",
        norm=norm,
        shading="gouraud",
        zorder=0,
        rasterized=True,
    )
    ax.figure.colorbar(mesh, ax=ax, label="Density of the response")
    return ax
