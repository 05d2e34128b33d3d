"""The figures of models. What each one shows is computed here, and `_drawing` draws it."""

from collections.abc import Callable
from functools import cache, partial
from math import ceil, erf, sqrt
from typing import TYPE_CHECKING, Any

import numpy as np

from varsel._drawing.canvas import PNG_INCHES, as_png
from varsel._drawing.column_axis import map_of, places_along
from varsel._drawing.predictions import Intervals, draw_intervals, draw_residuals
from varsel._drawing.region import RegionSet, draw_region
from varsel._drawing.search import draw_inclusion, draw_path
from varsel._inputs.variants import LOCUS_BP, bare_chromosome
from varsel._presentation.curves import effects, leading_columns
from varsel._presentation.placement import place_columns
from varsel._report import Pictures
from varsel._results.assessment import (
    Observations,
    covered,
    observed,
)
from varsel._results.predictor import Predictor
from varsel._results.selection import BaseSelection
from varsel._types import MEAN, PART_NAMES, PARTS, VARIANCE, Floats, VectorLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WITHIN_ONE_SD = erf(1 / sqrt(2))
_EFFECTS_IN_LINE = 3
# More kept columns than this would hide those that were found, in a figure or in a table.
MOST_COVARIATES = 5


def inclusion(
    selection: BaseSelection,
    positions: VectorLike | None = None,
    chromosomes: VectorLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    context, heights, supports = selection._context, [], []
    for part, support in enumerate((selection.mean_support, selection.variance_support)):
        chances = selection._record.inclusions[part].copy()
        places = context.columns(part).searchsorted(support)
        is_kept = np.isin(support, selection._kept(part))
        order = np.lexsort((-chances[places], is_kept))
        if is_kept.sum() > MOST_COVARIATES and not is_kept.all():
            chances[places[is_kept]], order = 0, order[~is_kept[order]]
        heights.append(chances)
        supports.append(places[order])
    return draw_inclusion(place_columns(context, positions, chromosomes), heights, supports, ax)


def region(
    selection: BaseSelection, credible_set: int, positions: VectorLike | None, ax: "Axes | None"
) -> "Axes":
    """The window, or else the surroundings of one set. `credible_set` is its index."""
    context, sets = selection._context, selection.credible_sets
    part = PART_NAMES.index(sets[credible_set].part) if sets else MEAN
    schema, columns = context.schemas[part], context.columns(part)
    places, label = places_along(schema, positions)
    if positions is None and (variants := schema.variants) is not None and map_of(schema):
        placed = columns[variants.is_variant[columns]]
        centre = np.intersect1d(sets[credible_set].columns, placed) if sets else placed[:0]
        if not len(centre):
            centre = placed[selection._inclusion(part)[placed].argsort()[-1:]]
        chromosome = variants.chromosomes[centre[0]] if len(centre) else ""
        columns = placed[[variants.chromosomes[c] == chromosome for c in placed.tolist()]]
        if context.window is None and len(centre):
            reach = LOCUS_BP / 1e6  # the places are in megabases
            low, high = places[centre].min() - reach, places[centre].max() + reach
            columns = columns[(low <= places[columns]) & (places[columns] <= high)]
        label = f"Position on chromosome {bare_chromosome(chromosome)} (Mb)"
    columns = columns[np.isfinite(places[columns])]
    parts = PARTS if context.is_shared else [part]
    heights = {drawn: selection._inclusion(drawn)[columns] for drawn in parts}
    shown = [
        RegionSet(
            number,
            PART_NAMES.index(credible.part),
            np.flatnonzero(np.isin(columns, credible.columns)),
            credible.names[0],
            len(credible.names),
        )
        for number, credible in enumerate(sets, 1)
        if PART_NAMES.index(credible.part) in parts and np.isin(credible.columns, columns).any()
    ]
    return draw_region(places[columns], label, heights, shown, ax)


def path(selection: BaseSelection, part: int, ax: "Axes | None") -> "Axes":
    """Each term's coefficient at the start and after each move, in order of entry."""
    context, moves = selection._context, selection.path
    estimates = [move._estimate for move in moves] or [selection.best._estimate]
    schema = context.schemas[part]
    traces: dict[tuple[str, tuple[int, ...]], Floats] = {}  # by a term's name and its columns
    for step, estimate in enumerate(estimates, bool(moves)):
        values = context.coefficients(estimate, part)[0][1:]
        linear = estimate.parts[part]
        terms = zip(linear.names(schema), map(tuple, linear.term_columns(schema)), strict=True)
        for term, value in zip(terms, values, strict=True):
            traces.setdefault(term, np.zeros(len(moves) + 1))[step] = value
    if moves:
        # A kept column is in from the start, but the path does not record its coefficient there.
        added = moves[0].added if moves[0].part in (PART_NAMES[part], "both") else ()
        for (_, columns), trace in traces.items():
            if trace[1] != 0 and set(columns).isdisjoint(added):
                trace[0] = np.nan
    return draw_path([(name, trace) for (name, _), trace in traces.items()], len(moves), part, ax)


def residuals(model: Predictor, rows: Observations, ax: "Axes | None") -> "Axes":
    """Where Student-t noise has no standard deviation, the central 68% interval gives the scale."""
    fitted, scale = model.predict(**rows.predictors), model.predict_std(**rows.predictors)
    if np.isinf(scale).any():
        scale = np.diff(model.predict_interval(level=_WITHIN_ONE_SD, **rows.predictors))[:, 0] / 2
    y, limits = observed(model, rows, len(fitted))
    return draw_residuals(fitted, (y - fitted) / scale, limits.sides(y) != 0, ax)


def intervals(model: Predictor, rows: Observations, level: float, ax: "Axes | None") -> "Axes":
    mean = model.predict(**rows.predictors)
    lower, upper = model.predict_interval(level=level, **rows.predictors).T
    if rows.y is None:
        return draw_intervals(Intervals(level, mean, lower, upper), ax)
    y, limits = observed(model, rows, len(mean))
    is_covered = covered(y, limits, lower, upper)
    return draw_intervals(Intervals(level, mean, lower, upper, y, is_covered), ax)


def picture(draw: Callable[..., Any], **layout: Any) -> Callable[[], bytes]:
    """Return a function that gives the figure as a PNG. It draws once, when first called."""
    return cache(partial(as_png, draw, **layout))


def _effects_picture(selection: BaseSelection, rows: Observations) -> Callable[[], bytes] | None:
    """The effects of the columns that were found, or else of kept ones, a few to a line."""
    columns = leading_columns(selection)
    columns = [column for column in columns if column not in selection._kept(MEAN)] or columns
    if not columns:
        return None
    n_lines = ceil(len(columns) / _EFFECTS_IN_LINE)
    across = ceil(len(columns) / n_lines)

    def draw(ax: Any) -> None:
        for line, axes in enumerate(np.reshape(ax, (n_lines, 2, across))):
            in_line = columns[line * across : (line + 1) * across]
            effects(selection, rows, in_line, axes[:, : len(in_line)])
            for spare in axes[:, len(in_line) :].flat:
                spare.remove()

    width, height = PNG_INCHES
    return picture(draw, shape=(2 * n_lines, across), inches=(width, n_lines * height))


def selection_pictures(selection: BaseSelection, rows: Observations) -> Pictures:
    """The standard figures that the rows allow: some need X, and the residuals need y too."""
    figures: dict[str, Any] = {
        "inclusion": partial(inclusion, selection),
        "path-mean": partial(path, selection, MEAN),
        "path-variance": partial(path, selection, VARIANCE),
    }
    if any(len(credible.columns) > 1 for credible in selection.credible_sets) or (
        selection.credible_sets and selection._context.schemas[MEAN].variants
    ):
        figures["region"] = partial(region, selection, 0, None)
    if rows.X is not None and rows.y is not None:
        figures["residuals"] = partial(residuals, selection, rows)
    if rows.X is not None:
        figures["intervals"] = partial(intervals, selection, rows, 0.95)
    pictures = {name: picture(draw) for name, draw in figures.items()}
    if rows.X is not None and (curves := _effects_picture(selection, rows)):
        pictures["effects"] = curves
    return pictures
