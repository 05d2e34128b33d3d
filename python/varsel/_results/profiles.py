"""How one column moves a fitted model's mean and spread, on average over some rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from varsel._drawing.effects import Curve, Effect
from varsel._errors import InputError, hold_warnings
from varsel._inputs.arrays import as_vector
from varsel._results.assessment import Observations, observed
from varsel._results.estimate import Context, Estimate
from varsel._results.newdata import NewRows
from varsel._results.predictor import Predictor
from varsel._types import MEAN, PARTS, VARIANCE, ColumnsLike, Floats

_GRID_POINTS, _AVERAGED_ROWS = 80, 200
_MOST_COLUMNS = 6
_BAND = 1.96  # standard deviations


class _Profile(NamedTuple):
    """A linear predictor along a column, in the units of the modelled response or their log."""

    grid: Floats
    """Values of the column, or the positions of its levels."""
    value: Floats
    std: Floats
    positions: Floats
    """Where each row lies."""


def _profile(
    context: Context, estimate: Estimate, rows: NewRows, part: int, column: int
) -> _Profile:
    """With the column set to each value in turn, and the others as they are in the rows."""
    schema, linear, n_rows = context.schemas[part], estimate.parts[part], rows.design.n_rows
    terms = schema.terms_of([column])
    known = {
        t: v
        for p, own in rows.values.items()
        if context.schemas[p] is schema
        for t, v in own.items()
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
        grid = grid if len(grid) <= _GRID_POINTS else np.linspace(grid[0], grid[-1], _GRID_POINTS)
        settings = grid[None]
    some = np.arange(n_rows)[:: max(n_rows // _AVERAGED_ROWS, 1)]
    read = {term: np.tile(values[some], len(grid)) for term, values in rows.values[part].items()}
    read |= dict(zip(terms, settings.repeat(len(some), axis=1), strict=True))
    design = linear.design(read, len(grid) * len(some)).reshape(-1, len(grid), len(some))
    value, variance = linear.moments(design.mean(axis=2))
    centre, scale = context.scaling.centre, context.scaling.scale
    if part == MEAN:
        return _Profile(grid, centre + scale * value, scale * np.sqrt(variance), positions)
    return _Profile(
        grid, value + context.scaling.offset + 2 * np.log(scale), np.sqrt(variance), positions
    )


def _residuals(model: Predictor, rows: Observations, read: NewRows) -> tuple[Floats, Floats]:
    """On the scale on which y was modelled: its distance from the model's whole prediction, with
    any shared effects, and that over the scale of the noise. A censored row has NaN."""
    context, n_rows = model._context, read.design.n_rows
    with hold_warnings():  # reading the rows has given them
        centre = model.predict_quantile(q=0.5, **rows.predictors)  # a transform keeps the median
    y, limits = observed(model, rows, n_rows)
    forward = context.transform.forward if context.transform else np.asarray
    residuals = np.where(limits.sides(y) == 0, forward(y) - forward(centre), np.nan)
    linear = model._best_estimate().parts[VARIANCE]
    level = linear.moments(linear.design(read.values[VARIANCE], n_rows))[0]
    scale = context.scaling.scale * np.exp((level + context.scaling.offset) / 2)
    if rows.sample_weight is not None:
        scale /= np.sqrt(as_vector(rows.sample_weight, "sample_weight", n_rows))
    return residuals, residuals / scale


def _curve(profile: _Profile, part: int, residuals: Floats | None) -> Curve:
    lines = np.array([profile.value + side * _BAND * profile.std for side in (0, -1, 1)])
    middle, lower, upper = lines if part == MEAN else np.exp(lines / 2)
    partial = None
    if residuals is not None:
        own = np.interp(profile.positions, profile.grid, middle)
        partial = own + residuals if part == MEAN else own * abs(residuals)
    return Curve(profile.grid, middle, lower, upper, profile.positions, partial)


def _selected_columns(model: Predictor) -> list[int]:
    """The best model's columns of X, those of the variance first."""
    context, estimate = model._context, model._best_estimate()
    parts = (VARIANCE, MEAN) if context.is_shared else (MEAN,)
    return list(dict.fromkeys(j for p in parts for j in context.support(estimate, p).tolist()))


def leading_columns(model: Predictor) -> list[int]:
    """The columns whose effects are shown unless the user names others."""
    return _selected_columns(model)[:_MOST_COLUMNS]


def column_effects(
    model: Predictor, rows: Observations, columns: ColumnsLike | None = None
) -> Sequence[Effect]:
    """The best model's curves along some of its columns, with partial residuals if there is a y."""
    context, estimate = model._context, model._best_estimate()
    schema = context.schemas[MEAN]
    shown = leading_columns(model) if columns is None else schema.locate(columns, "columns")
    if not shown or not set(shown) <= set(_selected_columns(model)):
        raise InputError(
            "Only selected {argument} have an effect to draw.",
            "Name some of mean_names or variance_names.",
            argument="columns",
        )
    read = model._reader.read(rows.X, rows.Z, PARTS)
    residuals = (None, None) if rows.y is None else _residuals(model, rows, read)

    def curve(part: int, column: int) -> Curve:
        return _curve(_profile(context, estimate, read, part, column), part, residuals[part])

    return [
        Effect(
            schema.column_name(column),
            schema.levels.get(column, ()),
            curve(MEAN, column),
            curve(VARIANCE, column) if context.is_shared else None,
        )
        for column in shown
    ]
