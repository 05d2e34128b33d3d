"""Predictions beside what was observed."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from varsel._drawing.canvas import BLUE, GUIDE, ORANGE, marks_for, one_axes, size_in_points
from varsel._types import Flags, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEGEND_POINTS = 24


class Residuals(NamedTuple):
    fitted: Floats
    studentised: Floats
    is_censored: Flags
    """Where y is a limit of detection, so that the true residual lies beyond this one."""


class Intervals(NamedTuple):
    level: float
    mean: Floats
    lower: Floats
    upper: Floats
    observed: Floats | None = None
    is_covered: Flags | None = None


def draw_residuals(data: Residuals, ax: "Axes | None" = None) -> "Axes":
    fitted, studentised, is_censored = data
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
