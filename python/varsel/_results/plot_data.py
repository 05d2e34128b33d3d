"""What the figures of a search, a screen and a chain show, as plain arrays and names."""

from math import pi, sqrt
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import betaincinv, ndtri

from varsel._drawing.inclusion import Inclusion
from varsel._drawing.marginals import Marginal
from varsel._drawing.path import Trace
from varsel._drawing.pvalues import NullBand, RankedTests
from varsel._types import PART_NAMES, PARTS, Floats

if TYPE_CHECKING:
    from varsel._results.chain import Chain
    from varsel._results.scores import Scores
    from varsel._results.selection import Selection

_FAMILY_WISE_LEVEL = 0.05
_BAND_RANKS, _DENSITY_POINTS = 200, 300


def inclusion_probabilities(selection: "Selection") -> Inclusion:
    inputs = selection.inputs
    return Inclusion(
        names=(inputs.X.names, (inputs.Z or inputs.X).names),
        probabilities=(selection.mean_inclusion, selection.variance_inclusion),
        selected=(selection.mean_support, selection.variance_support),
        has_names=inputs.X.has_names,
        is_shared=inputs.Z is None,
    )


def coefficient_paths(selection: "Selection", part: int) -> list[Trace]:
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
    return [Trace(name, trace) for (name, _), trace in traces.items()]


def _n_tests(scores: "Scores", part: int) -> int:
    """Where only the hits are held, every column counts as tested."""
    if scores.max_pvalue is not None:
        return scores._n_columns(part)
    return int(np.count_nonzero(scores._found[part].gain > -np.inf))


def _ranked(scores: "Scores", part: int, names: tuple[str, ...]) -> RankedTests:
    found = scores._found[part]
    order = np.flatnonzero(found.gain > -np.inf)
    order = order[np.argsort(found.pvalue[order], kind="stable")]
    pvalues, inflation = found.pvalue[order], None
    if scores.max_pvalue is None and len(order):
        inflation = float(ndtri(np.median(pvalues) / 2) / ndtri(0.25)) ** 2
    expected = (np.arange(len(order)) + 0.5) / max(_n_tests(scores, part), 1)
    bonferroni = _FAMILY_WISE_LEVEL / max(len(names), 1)
    return RankedTests(
        names, scores._columns(part)[order], pvalues, expected, inflation, bonferroni
    )


def ranked_tests(scores: "Scores") -> list[RankedTests]:
    """For each part, the held columns that could enter it. The genomic inflation is the median χ²
    over its expected value, and so needs all the p-values."""
    inputs = scores.inputs
    names = inputs.X.names, (inputs.Z or inputs.X).names
    return [_ranked(scores, part, names[part]) for part in PARTS]


def null_band(scores: "Scores") -> NullBand:
    """The k-th smallest of n independent uniform p-values follows Beta(k, n + 1 - k)."""
    count = max(1, *(_n_tests(scores, part) for part in PARTS))
    ranks = np.geomspace(1, count, _BAND_RANKS)
    lower, upper = (betaincinv(ranks, count + 1 - ranks, q) for q in (0.025, 0.975))
    return NullBand((ranks - 0.5) / count, lower, upper)


def _marginal(chain: "Chain", j: int) -> Marginal:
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


def marginal_densities(chain: "Chain") -> list[Marginal]:
    return [_marginal(chain, j) for j in range(len(chain.names))]
