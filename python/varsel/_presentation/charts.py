"""A model's centiles, and its density, along one column."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from varsel._drawing.predictions import Chart, draw_centiles, draw_density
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


_DENSITY_POINTS, _DENSITY_TAIL = 400, 0.005


def numeric_columns(model: Predictor) -> list[int]:
    """The selected columns along which a chart can be drawn."""
    levels = model._context.schemas[MEAN].levels
    return [column for column in selected_columns(model) if column not in levels]


def _chart_column(model: Predictor, given: str | int | None) -> int:
    schema, numeric = model._context.schemas[MEAN], numeric_columns(model)
    chosen = numeric if given is None else schema.locate([given], "column")
    if len(chosen) != 1 or chosen[0] not in numeric:
        raise InputError(
            "This chart is drawn along one selected numeric {argument}.",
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


def _along(model: Predictor, given: Observations, index: int) -> tuple[PredictedRows, Chart]:
    """Return the typical rows along a column, and what every chart shows of that column."""
    rows = model._rows(given.X, given.Z, given.random, None)
    name = model._context.schemas[MEAN].column_name(index)
    positions = rows.read.design.gather(np.array([index], np.intp))[0]
    if np.isnan(positions).all():
        problem = "{argument} has no value of {name} to draw along."
        raise InputError(problem, "Give rows that span its range.", argument="X", name=name)
    grid = np.linspace(np.nanmin(positions), np.nanmax(positions), GRID_POINTS)
    points = None if given.y is None else (positions, observed(model, given, len(positions))[0])
    chart = Chart(name, grid, points, has_others=len(selected_columns(model)) > 1)
    return _typical_rows(rows, positions, grid), chart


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
    rows, chart = _along(model, given, index)
    curves = rows.quantiles([p / 100 for p in wanted])
    return draw_centiles(chart, dict(zip(wanted, curves.T, strict=True)), ax)


def density(
    model: Predictor, given: Observations, column: str | int | None, ax: "Axes | None"
) -> "Axes":
    """The density is averaged over each cell, so that a narrow expert cannot fall between two."""
    rows, chart = _along(model, given, _chart_column(model, column))
    ends = (
        rows.quantiles([_DENSITY_TAIL, 1 - _DENSITY_TAIL])
        if chart.points is None
        else chart.points[1]
    )
    margin = np.ptp(ends) / 20 or 1.0
    edges = np.linspace(ends.min() - margin, ends.max() + margin, _DENSITY_POINTS + 1)
    below = rows.evaluate(
        lambda p, _: np.column_stack([p.cdf(np.full(len(chart.grid), edge)) for edge in edges])
    )
    return draw_density(chart, edges, np.diff(below).T / np.diff(edges)[:, None], ax)
