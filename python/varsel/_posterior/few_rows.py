"""What the factors miss when rows are few.

The bound's independent factors then mislead. That of the learned prior variance of α collapses: a
small α makes it small, which makes α smaller still. q(α) takes the mean as known, though it was
fitted to the same rows, and q(β) takes the rows' weights as known. A `Fit` therefore integrates the
prior variance out over a grid, gives α the observed information of the restricted likelihood, and
widens q(β) for the doubt in α. The bound, and so every choice among models, stays as it is.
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


def _squared_hat_form(A: Floats, B: Floats, C: Floats) -> Floats:
    """Return A (B'B ∘ C'C) A', where each array has a column for each row of the data. The n × n
    matrices are formed some rows at a time."""
    result, step = np.zeros((len(A), len(A))), max(GATHER_ELEMENTS // A.shape[1], 1)
    for start in range(0, A.shape[1], step):
        some = slice(start, start + step)
        result += A[:, some] @ ((B[:, some].T @ B) * (C[:, some].T @ C)) @ A.T
    return result


def _restricted(rows: ModelRows, prior: ModelPrior, factors: tuple[Factor, Factor]) -> Factor:
    """Return q(α) without the information that is spent on estimating the mean and the covariance
    of q(β)."""
    variance, (weights, gradient) = factors[VARIANCE], rows.derivatives(MEAN)
    # In coordinates in which each factor has unit covariance.
    X, Z = (factors[index].root.T @ rows.design(index) for index in PARTS)
    cross, X = (X * gradient) @ Z.T, X * np.sqrt(weights)
    lost = cross.T @ cross + _squared_hat_form(Z, X, X) / 2
    precision = variance.root.T @ prior.natural_parameters(variance, len(Z))[0] @ variance.root
    values, axes = np.linalg.eigh(np.eye(len(Z)) - precision - lost)
    left = precision + (axes * values.clip(_NEGLIGIBLE)) @ axes.T
    return variance._replace(root=variance.root @ covariance_root(left))


def _widened(rows: ModelRows, mean: Factor, variance: Factor) -> Factor:
    """Return q(β) with the covariance of Kenward and Roger (1997) for estimated weights.

    It is Φ + 2ΦX'W^½[C ∘ (I - H)]W^½XΦ, where Φ is the covariance given the weights W, H is the hat
    matrix, and C is the covariance of the rows' log variances about their average.
    """
    weights = rows.derivatives(MEAN)[0]
    X = (mean.root.T @ rows.design(MEAN)) * np.sqrt(weights)
    Z = variance.root.T @ rows.design(VARIANCE)
    Z -= np.average(Z, axis=1, weights=weights)[:, None]
    added = (X * (Z**2).sum(axis=0)) @ X.T - _squared_hat_form(X, X, Z)
    precision = np.linalg.inv(np.eye(len(X)) + 2 * added)
    return mean._replace(root=mean.root @ covariance_root(precision))


def _for_few_rows(
    problem: Problem, rows: ModelRows, prior: ModelPrior, factors: tuple[Factor, Factor]
) -> tuple[Factor, Factor]:
    """Return each factor with an allowance for the other. Under censoring they have the joint
    curvature already, and are returned as they are."""
    if problem.likelihood.is_censored:
        return factors
    variance = _restricted(rows, prior, factors)
    return _widened(rows, factors[MEAN], variance), variance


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
            fits.append(_for_few_rows(problem, rows, normal, problem.reported(model, latest)))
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
    n_slopes = len(variance.mean) - prior.intercept
    if n_slopes and _collapse(prior, variance) > _NEGLIGIBLE:
        return _integrated(problem, model, reported, prior)
    if max(2 * len(mean.mean), 4 * n_slopes) > _NEGLIGIBLE * problem.likelihood.total_count:
        return _for_few_rows(problem, problem.resume(model, reported), prior, reported.factors)
    return mean, variance
