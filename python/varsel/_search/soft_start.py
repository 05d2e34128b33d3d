"""A starting model for the search, from expectation propagation.

With few rows, a column's marginal gain is noisy, and a false column that enters early absorbs the
signal of true ones. Expectation propagation under a spike-and-slab prior weighs all columns at
once and commits to none, so it often sees a model that no sequence of good single steps reaches.
It only proposes: the bound judges the result.
"""

import numpy as np

from varcore._steps import largest
from varsel._design.threads import scipy_linalg
from varsel._numerics import expit
from varsel._posterior.noise import HEAVY_DOF
from varsel._search.space import ModelSpace
from varsel._types import MEAN, Floats

# The prior describes the hardest model that could be found: one predictor for so many rows, and
# this share of the variance of y in the noise.
_ROWS_PER_PREDICTOR, _NOISE_SHARE = 5.0, 0.15
# The starting model has one unit for so many rows. A larger one takes more fits and finds no more.
_ROWS_PER_START_UNIT = 7.0
_ITERATIONS = 16
# A row of a smaller count would have a variance that single precision cannot hold with the others.
_LEAST_COUNT = 1e-4


def _posterior_log_odds(
    X: Floats,
    y: Floats,
    counts: Floats,
    noise: Floats,
    prior_odds: Floats,
    slab: float,
) -> Floats:
    """The log odds that each column (a row of X) matters. `noise` is each row's variance.
    It is refitted under heavy tails, which take the place of a model of the variance."""
    site_mean, site_variance = np.zeros(len(X)), expit(prior_odds) * slab
    level = counts.sum() / (counts / noise).sum()
    counts = counts.clip(_LEAST_COUNT)
    rough = X.astype(np.float32)  # enough for a proposal, and twice as quick
    linalg, odds = scipy_linalg(), prior_odds
    for _ in range(_ITERATIONS):
        row_variance = noise / counts
        scaled = rough * np.sqrt(site_variance, dtype=np.float32)[:, None]
        system = linalg.blas.ssyrk(1.0, scaled.T, lower=1) + 1
        system.flat[:: len(system) + 1] += row_variance
        lower, failed = linalg.lapack.spotrf(system, lower=1, overwrite_a=1)
        if failed:
            break
        inverse = linalg.lapack.strtri(lower, lower=1, overwrite_c=1)[0]
        root, whitened = (
            inverse.T.astype(np.float64),
            linalg.blas.strmm(1.0, inverse, rough.T, lower=1).T,
        )
        residual = (y - site_mean @ X) @ root
        information = np.einsum("ij,ij->i", whitened, whitened).astype(np.float64)

        # What the other columns leave for each one to explain, and its posterior given that.
        variance = np.maximum(1 / information - site_variance, 1e-12)
        mean = site_mean + X @ (root @ residual) / information
        shrink = slab / (variance + slab)
        odds = prior_odds + (np.log(variance / (variance + slab)) + shrink * mean**2 / variance) / 2
        chance, estimate = expit(odds), shrink * mean
        spread = chance * (shrink * variance + (1 - chance) * estimate**2)
        spread = spread.clip(1e-9 * variance, 0.9 * variance)

        # Move each normal site half-way to the one that matches those moments.
        precision = 1 / spread - 1 / variance + 1 / site_variance
        shift = chance * estimate / spread - mean / variance + site_mean / site_variance
        site_mean, site_variance = shift / precision, 2 / precision

        leverage = row_variance * np.einsum("ij,ij->i", root, root)
        squares = (row_variance * (root @ residual)) ** 2 + row_variance * (1 - leverage)
        noise = (HEAVY_DOF * level + squares) / (HEAVY_DOF + 1)
    return odds


def soft_start(space: ModelSpace) -> tuple[int, ...] | None:
    """Mean units to start from, or None where the rows are too many or the columns too few."""
    if space.mean not in space.open_parts:
        return None
    candidates, pool, tuning = space.mean.candidates, space.mean.pool, space.tuning
    counts, n_rows = space.likelihood.counts, space.n_rows
    owners = [candidates.unit_of.get(term, term) for term in pool.terms[pool.n_fixed :]]
    log_odds = candidates.log_odds[owners]
    free = np.flatnonzero(log_odds > -np.inf)
    size = int(min(n_rows / _ROWS_PER_START_UNIT, space.max_size, space.max_total))
    if space.likelihood.extent > tuning.soft_rows or len(free) < n_rows / 2 or size < 2:
        return None

    rows = space.rows(space.root)
    weights, residuals = rows.weights, rows.residuals
    X = pool.values[free + pool.n_fixed]
    if candidates.kept:
        design = rows.design(MEAN)
        X = (
            X
            - np.linalg.lstsq((design * counts) @ design.T, (design * counts) @ X.T, 1e-12)[0].T
            @ design
        )
    X /= np.sqrt(X**2 @ counts / n_rows)[:, None] + 1e-300
    X[~X.any(axis=1)] = 1  # a column that the kept ones explain is as useless as a constant
    total = n_rows / weights.sum()
    expected = n_rows / _ROWS_PER_PREDICTOR
    prior_odds = (
        np.log(expected / (len(free) - expected)) + log_odds[free] - np.median(log_odds[free])
    )
    odds = _posterior_log_odds(
        X,
        residuals / np.sqrt(total),
        counts,
        _NOISE_SHARE * counts / (weights * total),
        prior_odds.clip(-30, 30),
        (1 - _NOISE_SHARE) / expected,
    )
    ranked = largest(odds, size)
    units = candidates.with_required({owners[free[index]] for index in ranked})
    is_allowed = len(units) <= min(space.max_size, space.max_total)
    return units if is_allowed and len(candidates.terms(units)) < space.max_terms else None
