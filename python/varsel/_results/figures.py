"""The figures of results. What each one shows is computed here, and `_drawing` draws it."""

import os
from collections.abc import Sequence
from functools import partial
from math import erf, pi, sqrt
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from varsel._drawing.canvas import as_png
from varsel._drawing.column_axis import map_of, per_part, places_along
from varsel._drawing.marginals import Marginal
from varsel._drawing.predictions import draw_intervals, draw_residuals
from varsel._drawing.pvalues import RankedTests, draw_manhattan, draw_qq
from varsel._drawing.region import RegionSet, draw_region
from varsel._drawing.search import draw_inclusion, draw_path
from varsel._inputs.schema import Schema
from varsel._inputs.variants import bare_chromosome
from varsel._report import Pictures, write_report
from varsel._results.assessment import (
    Observations,
    effects,
    leading_columns,
    observed,
    prediction_intervals,
)
from varsel._results.estimate import Context
from varsel._results.predictor import Predictor
from varsel._types import MEAN, PART_NAMES, PARTS, VARIANCE, Floats, VectorLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from varsel._results.chain import Chain
    from varsel._results.scores import Scores
    from varsel._results.selection import Selection

_WITHIN_ONE_SD = erf(1 / sqrt(2))
_FAMILY_WISE_LEVEL = 0.05
# Without a window, a region reaches so far beyond its credible set.
_REGION_MB = 1.0
_BAND_RANKS, _DENSITY_POINTS = 200, 300


def _analysed(
    context: Context, positions: VectorLike | None, chromosomes: VectorLike | None
) -> tuple[Sequence[Schema], VectorLike | None, VectorLike | None]:
    """The schemas and the places of the columns of a window, given those of all."""
    if context.window is None:
        return context.schemas, positions, chromosomes
    (X, Z), columns = context.schemas, context.columns(MEAN)
    if positions is None and chromosomes is None:
        positions = places_along(X, None)[0]

    def cut(name: str, values: VectorLike | None) -> VectorLike | None:
        if values is None:
            return None
        first, second = per_part(name, values, [X.n_columns, Z.n_columns], X is Z)
        own = np.asarray(first, dtype=object)[columns]
        return own if X is Z or second is None else (own, second)

    own = X.within(columns)
    positions, chromosomes = cut("positions", positions), cut("chromosomes", chromosomes)
    if X is Z and chromosomes is not None and len(set(chromosomes) - {"", None}) == 1:
        chromosomes = None  # so that the axis shows the positions
    return (own, own if X is Z else Z), positions, chromosomes


def inclusion(
    selection: "Selection",
    positions: VectorLike | None = None,
    chromosomes: VectorLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    context = selection._context
    schemas, positions, chromosomes = _analysed(context, positions, chromosomes)
    supports = [
        context.columns(part).searchsorted(own)
        for part, own in enumerate((selection.mean_support, selection.variance_support))
    ]
    return draw_inclusion(schemas, selection._inclusions, supports, positions, chromosomes, ax)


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


def _n_tests(scores: "Scores", part: int) -> int:
    """Where only the hits are held, every column counts as tested."""
    if scores.max_pvalue is not None:
        return len(scores._context.columns(part))
    return int(np.count_nonzero(scores._found[part].gain > -np.inf))


def _ranked(scores: "Scores", part: int) -> RankedTests:
    """The held columns that could enter a part. The genomic inflation is the median χ² over its
    expected value, and so needs all the p-values."""
    found = scores._found[part]
    order = np.flatnonzero(found.gain > -np.inf)
    order = order[np.argsort(-found.neg_log10_pvalue[order], kind="stable")]
    heights, inflation = found.neg_log10_pvalue[order], None
    if scores.max_pvalue is None and len(order):
        inflation = (
            float(
                scipy.special.ndtri(np.median(found.pvalue[order]) / 2) / scipy.special.ndtri(0.25)
            )
            ** 2
        )
    expected = (np.arange(len(order)) + 0.5) / max(_n_tests(scores, part), 1)
    analysed = scores._context.columns(part)
    bonferroni = _FAMILY_WISE_LEVEL / max(len(analysed), 1)
    return RankedTests(
        analysed.searchsorted(scores._columns(part)[order]),
        heights,
        expected,
        inflation,
        bonferroni,
    )


def qq(scores: "Scores", ax: "Axes | None") -> "Axes":
    """The k-th smallest of n independent uniform p-values follows Beta(k, n + 1 - k)."""
    count = max(1, *(_n_tests(scores, part) for part in PARTS))
    ranks = np.geomspace(1, count, _BAND_RANKS)
    lower, upper = (scipy.special.betaincinv(ranks, count + 1 - ranks, q) for q in (0.025, 0.975))
    band = (ranks - 0.5) / count, lower, upper
    return draw_qq([_ranked(scores, part) for part in PARTS], band, ax)


def manhattan(
    scores: "Scores",
    positions: VectorLike | None = None,
    chromosomes: VectorLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    tests = [_ranked(scores, part) for part in PARTS]
    return draw_manhattan(tests, *_analysed(scores._context, positions, chromosomes), ax)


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


def selection_pictures(selection: "Selection", rows: Observations) -> Pictures:
    """The standard figures that the rows allow: some need X, and the residuals need y too."""
    figures: dict[str, Any] = {
        "inclusion": partial(inclusion, selection, **map_of(selection._context.schemas[MEAN])),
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
    pictures: Pictures = {name: partial(as_png, draw) for name, draw in figures.items()}
    if rows.X is not None and (count := len(leading_columns(selection))):
        pictures["effects"] = partial(as_png, partial(effects, selection, rows), (2, count))
    return pictures


def screen_pictures(scores: "Scores") -> Pictures:
    along_map = partial(manhattan, scores, **map_of(scores._context.schemas[MEAN]))
    return {"qq": partial(as_png, partial(qq, scores)), "manhattan": partial(as_png, along_map)}


def write_selection_report(
    selection: "Selection", file: str | os.PathLike[str], pictures: Pictures, **texts: str
) -> None:
    """`texts` are the `title` and the `remarks` of the page, if it is to have its own."""
    write_report(file, selection._repr_html_(), pictures, **texts)
