"""The standard pictures of a result, and the page that holds them."""

import os
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from varsel._drawing.canvas import as_png
from varsel._drawing.effects import draw_effects
from varsel._drawing.inclusion import draw_inclusion
from varsel._drawing.path import draw_path
from varsel._drawing.predictions import draw_intervals, draw_residuals
from varsel._drawing.pvalues import draw_manhattan, draw_qq
from varsel._report import Pictures, write_report
from varsel._results import plot_data
from varsel._results.assessment import Observations, prediction_intervals, studentised_residuals
from varsel._results.inputs import InputColumns
from varsel._results.profiles import column_effects, leading_columns
from varsel._types import MEAN, VARIANCE

if TYPE_CHECKING:
    from varsel._results.scores import Scores
    from varsel._results.selection import Selection


def _genome(columns: InputColumns) -> dict[str, Any]:
    """Where the variants lie, as keywords of a figure. Covariates lie nowhere."""
    if not any(columns.chromosomes):
        return {}
    places = columns.positions
    if not np.nan_to_num(places).any():  # without a map, a .bim has 0 for every position
        places = np.where(columns.is_variant, np.arange(len(places)), np.nan)
    return {"positions": places, "chromosomes": columns.chromosomes}


def _as_pictures(drawings: dict[str, Callable[..., Any]]) -> Pictures:
    return {name: partial(as_png, draw) for name, draw in drawings.items()}


def selection_pictures(selection: "Selection", rows: Observations) -> Pictures:
    """Those that the rows allow: some need X, and the residuals need y too."""

    def inclusion(ax: Any) -> None:
        data = plot_data.inclusion_probabilities(selection)
        draw_inclusion(data, ax=ax, **_genome(selection.inputs.X))

    def path(part: int, ax: Any) -> None:
        draw_path(plot_data.coefficient_paths(selection, part), len(selection.path), part, ax)

    def effects(ax: Any) -> None:
        draw_effects(column_effects(selection, rows), ax)

    drawings: dict[str, Callable[..., Any]] = {
        "inclusion": inclusion,
        "path-mean": partial(path, MEAN),
        "path-variance": partial(path, VARIANCE),
    }
    if rows.X is None:
        return _as_pictures(drawings)
    if rows.y is not None:
        drawings["residuals"] = lambda ax: draw_residuals(
            studentised_residuals(selection, rows), ax
        )
    drawings["intervals"] = lambda ax: draw_intervals(prediction_intervals(selection, rows), ax)
    pictures = _as_pictures(drawings)
    if count := len(leading_columns(selection)):
        pictures["effects"] = partial(as_png, effects, (2, count))
    return pictures


def screen_pictures(scores: "Scores") -> Pictures:
    tests, inputs = plot_data.ranked_tests(scores), scores.inputs
    qq = partial(draw_qq, tests, plot_data.null_band(scores))
    manhattan = partial(draw_manhattan, tests, inputs.Z is None, **_genome(inputs.X))
    return _as_pictures({"qq": qq, "manhattan": manhattan})


def write_selection_report(
    selection: "Selection", path: str | os.PathLike[str], rows: Observations, **texts: str
) -> None:
    """`texts` are the `title` and the `remarks` of the page, if it is to have its own."""
    write_report(path, selection._repr_html_(), selection_pictures(selection, rows), **texts)
