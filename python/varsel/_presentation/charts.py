"""A model's centiles along one column."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from varsel._drawing.predictions import draw_centiles
from varsel._errors import InputError
from varsel._inputs.scalars import check_positive, refuse
from varsel._messages import listing
from varsel._presentation.curves import GRID_POINTS, selected_columns
from varsel._results.assessment import Observations, observed
from varsel._results.predictive import PredictedRows
from varsel._results.predictor import Predictor
from varsel._types import MEAN, Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _chart_column(model: Predictor, given: str | int | None) -> int:
    schema = model._context.schemas[MEAN]
    numeric = [column for column in selected_columns(model) if column not in schema.levels]
    chosen = numeric if given is None else schema.locate([given], "column")
    if len(chosen) != 1 or chosen[0] not in numeric:
        raise InputError(
            "Centiles are drawn along one selected numeric {argument}.",
            "Name one of {names}." if numeric else "This model has none.",
            argument="column",
            names=listing(list(map(schema.column_name, numeric))),
        )
    return chosen[0]


def _typical_rows(rows: PredictedRows, positions: Floats, grid: Floats) -> PredictedRows:
    """Return a row for each point of the grid. A term whose values are the `positions` follows the
    grid, and the others stay at their medians."""

    def along(values: Floats) -> Floats:
        if np.array_equal(values, positions, equal_nan=True):
            return grid
        known = np.sort(values[~np.isnan(values)])
        return np.full_like(grid, known[len(known) // 2] if len(known) else np.nan)

    def average(values: Floats) -> Floats:
        return values.mean(axis=-1, keepdims=True).repeat(len(grid), axis=-1)

    read = {p: {t: along(v) for t, v in by_term.items()} for p, by_term in rows.read.values.items()}
    shared = rows.shared and (average(rows.shared[0]), average(rows.shared[1]))
    weights = np.zeros_like(grid)
    return replace(rows, read=rows.read._replace(values=read), shared=shared, log_weights=weights)


def centiles(
    model: Predictor,
    given: Observations,
    column: str | int | None,
    percents: Sequence[float],
    ax: "Axes | None",
) -> "Axes":
    index = _chart_column(model, column)
    wanted = [
        check_positive("percents", p, below=100) for p in np.ravel(percents).tolist() or [None]
    ]
    if max(wanted) < 1:
        raise refuse("percents", percents, "in percent, such as (3, 50, 97)")
    rows = model._rows(given.X, given.Z, given.random, None)
    name = model._context.schemas[MEAN].column_name(index)
    positions = rows.read.design.gather(np.array([index], np.intp))[0]
    if np.isnan(positions).all():
        problem = "{argument} has no value of {name} to draw along."
        raise InputError(problem, "Give rows that span its range.", argument="X", name=name)
    grid = np.linspace(np.nanmin(positions), np.nanmax(positions), GRID_POINTS)
    curves = _typical_rows(rows, positions, grid).quantiles([p / 100 for p in wanted])
    points = None if given.y is None else (positions, observed(model, given, len(positions))[0])
    has_others = len(selected_columns(model)) > 1
    return draw_centiles(
        name, grid, dict(zip(wanted, curves.T, strict=True)), points, has_others, ax
    )
