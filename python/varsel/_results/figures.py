"""The figures of results. What each one shows is computed here, and `_drawing` draws it."""

from collections.abc import Callable
from functools import cache, partial
from math import ceil, erf, pi, sqrt
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from varsel._drawing.canvas import PNG_INCHES, as_png
from varsel._drawing.column_axis import map_of, places_along
from varsel._drawing.marginals import Marginal
from varsel._drawing.predictions import draw_intervals, draw_residuals
from varsel._drawing.pvalues import draw_manhattan, draw_qq
from varsel._drawing.region import RegionSet, draw_region
from varsel._drawing.search import draw_inclusion, draw_path
from varsel._inputs.variants import bare_chromosome
from varsel._report import Pictures
from varsel._results.assessment import (
    Observations,
    effects,
    leading_columns,
    observed,
    prediction_intervals,
)
from varsel._results.peaks import count_tests, find_peaks, ranked_tests
from varsel._results.placement import place_columns
from varsel._results.predictor import Predictor
from varsel._types import MEAN, PART_NAMES, PARTS, VARIANCE, Floats, VectorLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from varsel._results.chain import Chain
    from varsel._results.scores import Scores
    from varsel._results.selection import Selection

_WITHIN_ONE_SD = erf(1 / sqrt(2))
_EFFECTS_IN_LINE = 3
# More kept columns than this would hide those that were found.
_MOST_DRAWN_COVARIATES = 5
# Without a window, a region reaches so far beyond its credible set.
_REGION_MB = 1.0
_BAND_RANKS, _DENSITY_POINTS = 200, 300


def inclusion(
    selection: "Selection",
    positions: VectorLike | None = None,
    chromosomes: VectorLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    context, heights, supports = selection._context, [], []
    for part, support in enumerate((selection.mean_support, selection.variance_support)):
        own, places = (
            selection._record.inclusions[part].copy(),
            context.columns(part).searchsorted(support),
        )
        is_kept = np.isin(support, selection._kept(part))
        order = np.lexsort((-own[places], is_kept))
        if is_kept.sum() > _MOST_DRAWN_COVARIATES and not is_kept.all():
            own[places[is_kept]], order = 0, order[~is_kept[order]]
        heights.append(own)
        supports.append(places[order])
    return draw_inclusion(place_columns(context, positions, chromosomes), heights, supports, ax)


def region(
    selection: "Selection", credible_set: int, positions: VectorLike | None, ax: "Axes | None"
) -> "Axes":
    """The window, or else the surroundings of one set. `credible_set` is its index."""
    context, sets = selection._context, selection.credible_sets
    part = PART_NAMES.index(sets[credible_set].part) if sets else MEAN
    schema, columns = context.schemas[part], context.columns(part)
    places, label = places_along(schema, positions)
    if positions is None and (variants := schema.variants) is not None and map_of(schema):
        placed = columns[variants.is_variant[columns]]
        own = np.intersect1d(sets[credible_set].columns, placed) if sets else placed[:0]
        centre = own if len(own) else placed[selection._inclusion(part)[placed].argsort()[-1:]]
        chromosome = variants.chromosomes[centre[0]] if len(centre) else ""
        columns = placed[[variants.chromosomes[c] == chromosome for c in placed.tolist()]]
        if context.window is None and len(centre):
            low, high = places[centre].min() - _REGION_MB, places[centre].max() + _REGION_MB
            columns = columns[(low <= places[columns]) & (places[columns] <= high)]
        label = f"Position on chromosome {bare_chromosome(chromosome)} (Mb)"
    columns = columns[np.isfinite(places[columns])]
    parts = PARTS if context.is_shared else [part]
    heights = {own: selection._inclusion(own)[columns] for own in parts}
    shown = [
        RegionSet(
            number,
            PART_NAMES.index(own.part),
            np.flatnonzero(np.isin(columns, own.columns)),
            own.names[0],
            len(own.names),
        )
        for number, own in enumerate(sets, 1)
        if PART_NAMES.index(own.part) in parts and np.isin(own.columns, columns).any()
    ]
    return draw_region(places[columns], label, heights, shown, ax)


def path(selection: "Selection", part: int, ax: "Axes | None") -> "Axes":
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
    return draw_intervals(prediction_intervals(model, rows, level), ax)


def qq(scores: "Scores", ax: "Axes | None") -> "Axes":
    """The k-th smallest of n independent uniform p-values follows Beta(k, n + 1 - k)."""
    count = max(1, *(count_tests(scores, part) for part in PARTS))
    ranks = np.geomspace(1, count, _BAND_RANKS)
    lower, upper = (scipy.special.betaincinv(ranks, count + 1 - ranks, q) for q in (0.025, 0.975))
    band = (ranks - 0.5) / count, lower, upper
    return draw_qq([ranked_tests(scores, part) for part in PARTS], band, ax)


def manhattan(
    scores: "Scores",
    positions: VectorLike | None = None,
    chromosomes: VectorLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    placement = place_columns(scores._context, positions, chromosomes)
    tests = [ranked_tests(scores, part) for part in PARTS]
    leads = [
        np.array([peak[0] for peak in find_peaks(own, placement, part)], np.intp)
        for part, own in enumerate(tests)
    ]
    return draw_manhattan(tests, leads, placement, scores._context.response_name, ax)


def marginal(chain: "Chain", j: int) -> Marginal:
    from scipy.ndimage import gaussian_filter1d  # slow to import, and only a chain needs it

    draws, mean, std = chain.draws[:, j], chain.variational_mean[j], chain.variational_std[j]
    low, high = np.quantile(draws, [0.0005, 0.9995])
    span = min(low - std / 2, mean - 4 * std), max(high + std / 2, mean + 4 * std)
    counts, edges = np.histogram(draws, _DENSITY_POINTS, span)
    grid, step = (edges[:-1] + edges[1:]) / 2, edges[1] - edges[0]
    # A binned kernel estimate with Scott's rule, on the variational sd, which is never zero.
    bandwidth = std * np.fmax(chain.effective_size[j], 1) ** -0.2
    sampled = gaussian_filter1d(counts / (len(draws) * step), bandwidth / step, mode="constant")
    normal = np.exp(-(((grid - mean) / std) ** 2) / 2) / (std * sqrt(2 * pi))
    return Marginal(chain.names[j], grid, sampled, normal)


def _picture(draw: Callable[..., Any], **layout: Any) -> Callable[[], bytes]:
    """It is drawn once, when it is first wanted."""
    return cache(partial(as_png, draw, **layout))


def _effects_picture(selection: "Selection", rows: Observations) -> Callable[[], bytes] | None:
    """The effects of the columns that were found, or else of kept ones, a few to a line."""
    columns = leading_columns(selection)
    columns = [column for column in columns if column not in selection._kept(MEAN)] or columns
    if not columns:
        return None
    n_lines = ceil(len(columns) / _EFFECTS_IN_LINE)
    across = ceil(len(columns) / n_lines)

    def draw(ax: Any) -> None:
        for line, axes in enumerate(np.reshape(ax, (n_lines, 2, across))):
            own = columns[line * across : (line + 1) * across]
            effects(selection, rows, own, axes[:, : len(own)])
            for spare in axes[:, len(own) :].flat:
                spare.remove()

    width, height = PNG_INCHES
    return _picture(draw, shape=(2 * n_lines, across), inches=(width, n_lines * height))


def selection_pictures(selection: "Selection", rows: Observations) -> Pictures:
    """The standard figures that the rows allow: some need X, and the residuals need y too."""
    figures: dict[str, Any] = {
        "inclusion": partial(inclusion, selection),
        "path-mean": partial(path, selection, MEAN),
        "path-variance": partial(path, selection, VARIANCE),
    }
    if any(len(own.columns) > 1 for own in selection.credible_sets) or (
        selection.credible_sets and selection._context.schemas[MEAN].variants
    ):
        figures["region"] = partial(region, selection, 0, None)
    if rows.X is not None and rows.y is not None:
        figures["residuals"] = partial(residuals, selection, rows)
    if rows.X is not None:
        figures["intervals"] = partial(intervals, selection, rows, 0.95)
    pictures = {name: _picture(draw) for name, draw in figures.items()}
    if rows.X is not None and (picture := _effects_picture(selection, rows)):
        pictures["effects"] = picture
    return pictures


def screen_pictures(scores: "Scores") -> Pictures:
    return {"qq": _picture(partial(qq, scores)), "manhattan": _picture(partial(manhattan, scores))}
