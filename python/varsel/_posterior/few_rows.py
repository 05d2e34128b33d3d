"""What the factors miss when rows are few.

Two of the bound's independent factors then mislead. That of the learned prior variance of α
collapses: a small α makes it small, which makes α smaller still. And q(α) takes the mean as known,
though it was fitted to the same rows. A `Fit` therefore integrates the prior variance out over a
grid, and gives α the observed information of the restricted likelihood. The bound, and so every
choice among models, stays as it is.
"""

from dataclasses import replace
from math import sqrt

import numpy as np

from varcore._rows import ModelRows
from varsel._design.base import GATHER_ELEMENTS
from varsel._numerics import softmax
from varsel._posterior.cholesky import covariance_root
from varsel._posterior.noise import Noise
from varsel._posterior.priors import Factor, FixedNormal, LearnedScale, ModelPrior
from varsel._posterior.problem import Model, Problem
from varsel._posterior.updates import Posterior, ascend
from varsel._types import MEAN, PARTS, VARIANCE, Floats

# A factor that misses less than this share of the information has its sd right to about 5%.
# As much is taken to remain, however few the rows.
_NEGLIGIBLE = 0.1
# The grid ends where the posterior density has fallen this far, in logs, below its peak.
_DROP = 5.0
_ACCURACY = 1e-3, 200


def _collapse(prior: LearnedScale, factor: Factor) -> float:
    """The share of the information on the prior variance that is lost by not knowing α."""
    mean, root = factor.mean[prior.intercept :], factor.root[prior.intercept :]
    square_variance = ((root.T @ root) ** 2).sum() / 2 + ((mean @ root) ** 2).sum()
    return float(factor.shape * square_variance / factor.scale**2)


def _restricted(
    rows: ModelRows, variance_prior: ModelPrior, factors: tuple[Factor, Factor], is_censored: bool
) -> Factor:
    """Return q(α) without the information that is spent on estimating the mean and the covariance
    of q(β). Under censoring it has the joint curvature already, and is returned as it is."""
    variance = factors[VARIANCE]
    if is_censored:
        return variance
    weights, gradient = rows.derivatives(MEAN)
    # In coordinates in which each factor has unit covariance.
    X, Z = (factors[index].root.T @ rows.design(index) for index in PARTS)
    cross, X = (X * gradient) @ Z.T, X * np.sqrt(weights)
    lost, step = cross.T @ cross, max(GATHER_ELEMENTS // X.shape[1], 1)
    for start in range(0, X.shape[1], step):  # some rows of the hat matrix at a time
        some = slice(start, start + step)
        lost += Z[:, some] @ (X[:, some].T @ X) ** 2 @ Z.T / 2
    prior = variance_prior.natural_parameters(variance, len(Z))[0]
    prior = variance.root.T @ prior @ variance.root
    values, axes = np.linalg.eigh(np.eye(len(Z)) - prior - lost)
    left = prior + (axes * values.clip(_NEGLIGIBLE)) @ axes.T
    return variance._replace(root=variance.root @ covariance_root(left))


def _mixed(factors: list[Factor], weights: Floats) -> Factor:
    """The normal factor with the mean and covariance of a mixture."""
    mean = weights @ np.array([factor.mean for factor in factors])
    roots = [np.column_stack([factor.root, factor.mean - mean]) for factor in factors]
    stacked = np.hstack([sqrt(weight) * root for weight, root in zip(weights, roots, strict=True)])
    # An RQ decomposition, which gives the upper triangular root without squaring anything.
    root = np.linalg.qr(stacked[::-1].T)[1].T[::-1, ::-1]
    return factors[0]._replace(
        mean=mean, root=np.ascontiguousarray(root * np.sign(root.diagonal()))
    )


def _integrated(
    problem: Problem, model: Model, posterior: Posterior, prior: LearnedScale
) -> tuple[Factor, Factor]:
    """Return q(β) and q(α) with the prior variance of α integrated out. The model is fitted on a
    grid of that variance, and each fit is weighted by its bound and its prior density."""
    alpha = posterior.factors[VARIANCE]
    terms = range(len(alpha.mean) - prior.intercept)
    centre, step = np.log(alpha.scale / alpha.shape), 1 / sqrt(alpha.shape)
    mean_prior = problem.priors(model)[MEAN]
    scores: list[float] = []
    fits: list[tuple[Factor, Factor]] = []
    for level, direction in ((centre, 1), (centre - step, -1)):
        latest = posterior
        while True:
            normal = FixedNormal(prior.intercept, np.zeros(1), np.exp([level])).restrict(terms)
            rows = problem.resume(model, latest, (mean_prior, normal))
            (latest,) = ascend(
                [replace(problem.ascent(rows, *_ACCURACY), noise=Noise(posterior.law))]
            )
            factors, is_censored = problem.reported(model, latest), problem.likelihood.is_censored
            fits.append((factors[MEAN], _restricted(rows, normal, factors, is_censored)))
            scores.append(latest.bound - prior.shape * level - prior.scale * np.exp(-level))
            if not scores[-1] > max(scores) - _DROP:
                break
            level += direction * step
    mean, variance = (_mixed([fit[part] for fit in fits], softmax(scores)) for part in PARTS)
    return mean, variance


def final_factors(problem: Problem, model: Model, reported: Posterior) -> tuple[Factor, Factor]:
    """Return q(β) and q(α) as a result gives them, starting from the factors of `Problem.reported`.
    They are left as the paper has them under a prior that is given in numbers, and in the paper's
    own procedures."""
    (mean, variance), prior = reported.factors, problem.parts[VARIANCE].prior
    if problem.as_published or not isinstance(prior, LearnedScale):
        return mean, variance
    if len(variance.mean) > prior.intercept and _collapse(prior, variance) > _NEGLIGIBLE:
        return _integrated(problem, model, reported, prior)
    if 2 * len(mean.mean) > _NEGLIGIBLE * problem.likelihood.total_count:
        rows = problem.resume(model, reported)
        return mean, _restricted(rows, prior, reported.factors, problem.likelihood.is_censored)
    return mean, variance
