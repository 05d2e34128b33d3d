"""The posterior predictive distribution: a mixture over models and over the log variance."""

from dataclasses import dataclass

import numpy as np
import scipy

from varsel._posterior.noise import Law, gauss_hermite
from varsel._types import Floats

# Far outside the data a log variance is held within this, so that results stay finite.
_LOG_LIMIT = 600.0


_DENSITY_RULE = gauss_hermite(32)
# Tail areas are smooth in the log variance: where it is well known, three nodes give five digits.
_QUANTILE_RULES, _WELL_KNOWN = (gauss_hermite(3), gauss_hermite(12)), 0.2**2


@dataclass(frozen=True)
class ModelPrediction:
    """One model's prediction for some rows. Given the log variance η, it is normal or Student-t
    about `mean`, with squared scale ``exp(η) + mean_variance + effect_variance``; and η is
    normal."""

    weight: Floats | float
    """One for all rows, or one for each."""
    law: Law
    mean: Floats
    mean_variance: Floats
    log_variance: Floats
    log_variance_variance: Floats
    effect_variance: Floats | float = 0.0
    """The variance of the random effects in a model of format 2. Later ones count it in η."""
    unseen_variance: Floats | float = 0.0
    """The part of `mean_variance` that is due to values unseen in training."""

    def scales(self, nodes: Floats) -> Floats:
        level = self.log_variance + nodes * np.sqrt(self.log_variance_variance)
        noise = np.exp(level.clip(-_LOG_LIMIT, _LOG_LIMIT))
        return np.sqrt(noise + self.mean_variance + self.effect_variance)

    def variance(self) -> Floats:
        level = (self.log_variance + self.log_variance_variance / 2).clip(-_LOG_LIMIT, _LOG_LIMIT)
        return (np.exp(level) + self.mean_variance + self.effect_variance) * self.law.variance


def mixture_mean(components: list[ModelPrediction]) -> Floats:
    return np.sum([c.weight * c.mean for c in components], axis=0)


def mixture_std(components: list[ModelPrediction]) -> Floats:
    mean = mixture_mean(components)
    return np.sqrt(
        np.sum([c.weight * (c.variance() + (c.mean - mean) ** 2) for c in components], 0)
    )


def mixture_log_density(components: list[ModelPrediction], y: Floats, sides: Floats) -> Floats:
    """The log density of y or, where `sides` is 1 or -1, the log probability above or below it."""
    bounded = np.flatnonzero(sides)
    nodes, weights = _DENSITY_RULE
    terms = []
    for c in components:
        scales = c.scales(nodes)
        with np.errstate(over="ignore"):
            z = (y - c.mean) / scales
        values = c.law.log_density(z) - np.log(scales)
        values[:, bounded] = c.law.log_tail(z[:, bounded] * sides[bounded])
        terms.append(values + np.log(c.weight * weights))
    return scipy.special.logsumexp(np.concatenate(terms), axis=0)


def mixture_quantile(components: list[ModelPrediction], tail: float, side: int) -> Floats:
    """The value that leaves probability `tail` below it (side 1) or above it (side -1).

    It is found by Newton's method inside a bracket, bisecting where a step would leave it.
    """
    is_vague = any((c.log_variance_variance > _WELL_KNOWN).any() for c in components)
    nodes, weights = _QUANTILE_RULES[is_vague]
    parts = [(c, side * c.mean, c.scales(nodes)) for c in components]
    quantiles = [m + s * c.law.quantile(tail) for c, m, s in parts]
    low, high = np.min(quantiles, axis=(0, 1)), np.max(quantiles, axis=(0, 1))
    x = np.sum(
        [c.weight * q[len(q) // 2] for c, q in zip(components, quantiles, strict=True)], axis=0
    )
    centre = side * mixture_mean(components)
    rows = np.arange(len(x))
    for _ in range(200):
        error, slope = np.full(len(rows), -tail), np.zeros(len(rows))
        for c, mean, scales in parts:
            with np.errstate(over="ignore"):
                z = (x[rows] - mean[rows]) / scales[:, rows]
            weight = np.broadcast_to(c.weight, x.shape)[rows]
            error += weight * (weights * c.law.cdf(z)).sum(0)
            slope += weight * (weights * np.exp(c.law.log_density(z)) / scales[:, rows]).sum(0)
        high[rows[error > 0]], low[rows[error <= 0]] = x[rows[error > 0]], x[rows[error <= 0]]
        with np.errstate(all="ignore"):
            newton = x[rows] - error / slope
        # Halving on the arcsinh scale also closes a bracket of many orders of magnitude.
        ends = np.arcsinh(np.array([low[rows], high[rows]]) - centre[rows])
        middle = centre[rows] + np.sinh(ends.mean(axis=0))
        x[rows] = np.where((low[rows] <= newton) & (newton <= high[rows]), newton, middle)
        rows = rows[abs(error) > 1e-5 * tail]  # the step just taken squares this error
        if not len(rows):
            break
    return side * x
