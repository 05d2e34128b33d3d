"""The posterior of the random effects of an analysis, and the shares of the variance."""

from collections.abc import Sequence

import numpy as np

from varsel._covariance.effects import BackgroundEffect, LabelEffect, MatrixEffect
from varsel._pipeline.analysis import Analysis
from varsel._posterior.effects import Background, Effects, LabelEffects, Relatives
from varsel._posterior.noise import NORMAL
from varsel._types import MEAN, Floats

# A direction of the coefficients' uncertainty is kept if the effects take up so much of it, as a
# share of the variance of a row's error of prediction.
_LEAST_ABSORBED = 1e-3
# Under heavy tails the variance of an effect joins the squared scale of the noise. It is scaled so
# that the effect alone would keep this quantile.
_MATCHED_QUANTILE = 0.95


def _shares(analysis: Analysis) -> Floats:
    likelihood = analysis.observation.likelihood
    return likelihood.counts / likelihood.total_count


def _variance_components(analysis: Analysis) -> Floats:
    """The variance over the rows of the mean's terms, of each random effect, and of the noise."""
    fitted, shares = analysis.fitted, _shares(analysis)
    terms = fitted.posterior.factors[MEAN].mean @ fitted.design
    effects = [max(effect.component.variance(shares), 0) for effect in analysis.effects]
    spreads = fitted.covariance.variances * effects if effects else np.empty(0)
    return np.array([(terms - terms @ shares) ** 2 @ shares, *spreads, fitted.noise_variance])


def explained_share(analysis: Analysis) -> float:
    """The share of the variance of y that the mean's terms explain."""
    components = _variance_components(analysis)
    return float(components[0] / (components.sum() + 1e-300))


def _absorbed_axes(analysis: Analysis) -> tuple[Floats, Floats]:
    """The directions, among the whitened coefficients of the mean, whose errors the effects make up
    for in part. Also returns V⁻¹ times the column of each direction."""
    fitted, V = analysis.fitted, analysis.fitted.covariance
    columns = fitted.posterior.factors[MEAN].root.T @ fitted.design
    solved, shares = V.solve(columns), _shares(analysis)
    absorbed = columns - solved / V.precision
    sizes, axes = np.linalg.eigh((absorbed * shares) @ absorbed.T)
    axes = axes[:, sizes > _LEAST_ABSORBED / (V.inverse_diagonal @ shares)]
    return axes, axes.T @ solved


def _label_effects(
    effect: LabelEffect, variance: float, weights: Floats, precision: Floats, narrowing: float
) -> tuple[LabelEffects, Floats]:
    """Return the posterior of the effects of one set of labels, and the variance of each row's
    effect given the other rows of its cluster, of shape (n_rows,)."""
    clusters, seen = effect.component, slice(len(effect.levels))
    totals = clusters.sums(precision) + 1 / variance
    means = np.pad(variance * clusters.sums(weights)[:, seen], ((0, 0), (0, 1)))
    variances = narrowing * np.append(1 / totals[seen], variance)
    within = 1 / np.maximum(totals[clusters.codes] - precision, 1 / variance)
    return LabelEffects(effect.name, effect.levels, means[0], variances, means[1:]), within


def estimate_effects(
    analysis: Analysis, models: Sequence[tuple[float, Floats]], keeps_background: bool
) -> Effects | None:
    """The effects given an average of some `models` of the mean, each as its weight and its
    fitted values. A background that is not kept only widens the predictions."""
    if not analysis.effects:
        return None
    fitted, V, shares = analysis.fitted, analysis.fitted.covariance, _shares(analysis)
    chances, values = map(np.array, zip(*models, strict=True))
    solved = V.solve(np.vstack([fitted.sites.values, values]) - chances @ values)
    axes, loadings = _absorbed_axes(analysis)
    weights = np.vstack([solved[0], loadings])
    law = fitted.posterior.law
    narrowing = float(NORMAL.quantile(_MATCHED_QUANTILE) / law.quantile(_MATCHED_QUANTILE)) ** 2

    # What the other rows leave unknown of a row's effects. Labels have their own share of it.
    left, dense = 1 / V.inverse_diagonal - 1 / V.precision, 0.0
    labels: list[LabelEffects] = []
    for effect, variance in zip(analysis.effects, V.variances.tolist(), strict=True):
        if isinstance(effect, LabelEffect):
            levels, within = _label_effects(effect, variance, weights, V.precision, narrowing)
            labels, left = [*labels, levels], left - within
        else:
            dense += variance
    uncertainty = max(float(left @ shares), 0.0)
    between_models = float(chances @ (solved[1:] / V.inverse_diagonal) ** 2 @ shares)

    components = _variance_components(analysis)
    background = relatives = None
    background_spread, common = 0.0, narrowing * (uncertainty + between_models)
    for effect, variance, spread in zip(
        analysis.effects, V.variances, components[1:], strict=False
    ):
        unknown = narrowing * max(spread - uncertainty * variance / (dense or 1), 0.0)
        if isinstance(effect, MatrixEffect):
            kept = weights - weights @ effect.dropped.T @ effect.dropped
            by_row, given = (
                analysis.observation.rows.expand(variance * kept / effect.size),
                effect.given,
            )
            form = float(by_row[0] @ (given.values @ by_row[0]))
            relatives = Relatives(by_row[0], unknown, by_row[1:], given.name, given.ids, form)
        elif isinstance(effect, BackgroundEffect) and keeps_background:
            slopes, background_spread = variance * effect.kinship.slopes(weights), spread
            centres, terms = effect.kinship.centres, effect.kinship.columns.schema.origins
            background = Background(slopes[0], centres, unknown, slopes[1:], terms)
        elif isinstance(effect, BackgroundEffect):
            background_spread, common = spread, common + unknown
    spreads = np.array([background_spread, components[1:-1].sum() - background_spread])
    background_share, random_share = (spreads / components.sum()).tolist()
    return Effects(
        common, background, tuple(labels), relatives, background_share, random_share, axes
    )
