"""How each column moves the mean and the spread, on average over some rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from varsel._drawing.predictions import Curve, Effect, draw_effects
from varsel._errors import InputError, hold_warnings
from varsel._inputs.arrays import as_vector
from varsel._presentation.narrative import NORMAL_95
from varsel._results.assessment import Observations, observed
from varsel._results.model import AveragedModel
from varsel._results.newdata import NewRows
from varsel._results.predictor import Predictor
from varsel._results.unseen import cautious_design
from varsel._types import MEAN, PARTS, VARIANCE, ColumnsLike, Floats

GRID_POINTS, _AVERAGED_ROWS = 80, 200
_MOST_COLUMNS = 6


def _curve(
    model: AveragedModel, rows: NewRows, part: int, column: int, residuals: Floats | None
) -> Curve:
    """A part's average over the rows, with one column set to each value of a grid in turn."""
    context, estimate = model._context, model._estimate
    schema, linear, n_rows = context.schemas[part], estimate.parts[part], rows.design.n_rows
    terms = schema.terms_of([column])
    known = {
        t: v
        for p, by_term in rows.values.items()
        if context.schemas[p] is schema
        for t, v in by_term.items()
    }
    if column in schema.levels:
        levels = np.array([schema.indicators[term][1] for term in terms], dtype=np.float64)
        positions = sum(
            (level * known.get(t, 0) for t, level in zip(terms, levels, strict=True)),
            np.zeros(n_rows),
        )
        grid = np.arange(len(schema.levels[column]), dtype=np.float64)
        settings = (grid == levels[:, None]).astype(np.float64)
    else:
        positions = known[column]
        grid = np.unique(positions[~np.isnan(positions)])
        grid = grid if len(grid) <= GRID_POINTS else np.linspace(grid[0], grid[-1], GRID_POINTS)
        settings = grid[None]
    some = np.arange(n_rows)[:: max(n_rows // _AVERAGED_ROWS, 1)]
    read = {term: np.tile(values[some], len(grid)) for term, values in rows.values[part].items()}
    read |= dict(zip(terms, settings.repeat(len(some), axis=1), strict=True))
    design, doubt = cautious_design(linear, read, len(grid) * len(some), context.gaps_of(part))
    value, variance = linear.moments(design.reshape(-1, len(grid), len(some)).mean(axis=2))
    variance += doubt.reshape(len(grid), -1).min(axis=1)  # what all rows share is this column's
    lines = np.array([value + side * NORMAL_95 * np.sqrt(variance) for side in (0, -1, 1)])
    if part == MEAN:
        middle, lower, upper = context.centre + context.scaling.scale * lines
    else:
        middle, lower, upper = context.scaling.scale * np.exp((lines + context.scaling.offset) / 2)
    partial = None
    if residuals is not None:
        fitted = np.interp(positions, grid, middle)
        partial = fitted + residuals if part == MEAN else fitted * abs(residuals)
    return Curve(grid, middle, lower, upper, positions, partial)


def _residuals(model: AveragedModel, rows: Observations, read: NewRows) -> tuple[Floats, Floats]:
    """On the scale on which y was modelled: its distance from the model's whole prediction, with
    any shared effects, and that over the scale of the noise. A censored row has NaN."""
    context, n_rows = model._context, read.design.n_rows
    with hold_warnings():  # reading the rows has given them
        centre = model.predict_quantile(q=0.5, **rows.predictors)  # a transform keeps the median
    y, limits = observed(model, rows, n_rows)
    forward = context.transform.forward if context.transform else np.asarray
    residuals = np.where(limits.sides(y) == 0, forward(y) - forward(centre), np.nan)
    linear = model._estimate.parts[VARIANCE]
    level = linear.moments(linear.design(read.values[VARIANCE], n_rows))[0]
    scale = context.scaling.scale * np.exp((level + context.scaling.offset) / 2)
    if rows.sample_weight is not None:
        scale /= np.sqrt(as_vector(rows.sample_weight, "sample_weight", n_rows))
    return residuals, residuals / scale


def selected_columns(model: Predictor) -> list[int]:
    """The best model's columns of X, those of the variance first."""
    context, estimate = model._context, model._reader.best
    parts = (VARIANCE, MEAN) if context.is_shared else (MEAN,)
    return list(dict.fromkeys(j for p in parts for j in context.support(estimate, p).tolist()))


def leading_columns(model: AveragedModel) -> list[int]:
    """The columns whose effects are shown unless the user names others. Kept ones come last."""
    return sorted(selected_columns(model), key=model._kept(MEAN).__contains__)[:_MOST_COLUMNS]


def extremes(model: AveragedModel, read: NewRows, part: int, column: int) -> tuple[Floats, Floats]:
    """The values of a numeric column at which its curve is lowest and highest, and the curve there.
    The outer twentieths of the rows do not count, unless the rest all have one value."""
    curve = _curve(model, read, part, column, None)
    low, high = np.nanquantile(curve.positions, [0.05, 0.95], method="nearest")
    values = np.unique(curve.grid.clip(low, high)) if low < high else curve.grid
    heights = np.interp(values, curve.grid, curve.middle)
    ends = [heights.argmin(), heights.argmax()]
    return values[ends], heights[ends]


def effects(
    model: AveragedModel, rows: Observations, columns: ColumnsLike | None = None, ax: Any = None
) -> NDArray[Any]:
    """The best model's curves along some of its columns, with partial residuals if there is a y."""
    context = model._context
    schema = context.schemas[MEAN]
    shown = leading_columns(model) if columns is None else schema.locate(columns, "columns")
    if not shown or not set(shown) <= set(selected_columns(model)):
        raise InputError(
            "Only selected {argument} have an effect to draw.",
            "Name some of mean_names or variance_names.",
            argument="columns",
        )
    read = model._reader.read(rows.X, rows.Z, PARTS)
    residuals = (None, None) if rows.y is None else _residuals(model, rows, read)
    found = []
    for column in shown:
        mean, spread = _curve(model, read, MEAN, column, residuals[MEAN]), None
        if context.is_shared:
            spread = _curve(model, read, VARIANCE, column, residuals[VARIANCE])
        levels = schema.levels.get(column, ())
        found.append(Effect(schema.column_name(column), levels, mean, spread))
    return draw_effects(found, context.transform.formula if context.transform else None, ax)
