"""An independence Metropolis-Hastings sampler that proposes from the variational posterior."""

from dataclasses import dataclass
from math import lgamma, log, pi

import numpy as np
import scipy

from varsel._design.base import GATHER_ELEMENTS
from varsel._posterior.likelihood import Likelihood
from varsel._posterior.problem import EMPTY, Problem
from varsel._posterior.updates import Posterior
from varsel._types import MEAN, VARIANCE, Floats

# The most rows times squared coefficients for which each proposal gets its own regression.
_MOST_WORK = 50_000
# Any proposal is valid, so those regressions are kept well conditioned: by a lowest log variance,
# and by raising their diagonal by this share.
_WIDEST_LEVEL, _JITTER = 100.0, 1e-12


@dataclass(frozen=True)
class Draws:
    """A chain on the standardised scale. `values` has shape (n_draws, n_coefficients), with the
    coefficients of the mean before those of the log variance."""

    values: Floats
    log_evidence: float
    acceptance_rate: float


def _log_likelihood(likelihood: Likelihood, means: Floats, levels: Floats) -> Floats:
    """log p(y) under normal noise, for each row of means and of log variances."""
    levels = (levels + likelihood.offset).clip(-500, None)
    losses = log(2 * pi) + levels + (likelihood.response - means) ** 2 * np.exp(-levels)
    return -losses @ likelihood.counts / 2


def _log_joint(problem: Problem, points: Floats) -> Floats:
    """log p(y, β, α) at each row of `points`, for normal noise."""
    (X, Z), priors = (part.design(()) for part in problem.parts), problem.priors(EMPTY)
    beta, alpha = points[:, : len(X)], points[:, len(X) :]
    result = priors[MEAN].log_density(beta) + priors[VARIANCE].log_density(alpha)
    step = max(GATHER_ELEMENTS // X.shape[1], 1)
    for start in range(0, len(points), step):
        some = slice(start, start + step)
        result[some] += _log_likelihood(problem.likelihood, beta[some] @ X, alpha[some] @ Z)
    return result


def _t_steps(count: int, size: int, dof: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Standard multivariate t draws, the first of which is 0, and their log densities."""
    steps = rng.standard_normal((count, size)) / np.sqrt(rng.chisquare(dof, (count, 1)) / dof)
    steps[0] = 0
    constant = lgamma((dof + size) / 2) - lgamma(dof / 2) - size * log(dof * pi) / 2
    return steps, constant - (dof + size) / 2 * np.log1p((steps**2).sum(axis=1) / dof)


def _regressions(
    problem: Problem, posterior: Posterior, alpha: Floats, steps: Floats
) -> tuple[Floats, Floats]:
    """For each row of `alpha`: β at a standardised step from its weighted regression, and the log
    determinant of that regression's covariance root."""
    (X, Z), likelihood = (part.design(()) for part in problem.parts), problem.likelihood
    prior, shift = problem.priors(EMPTY)[MEAN].natural_parameters(posterior.factors[MEAN], len(X))
    outer = (X[:, None] * X).reshape(-1, X.shape[1])
    beta, log_dets = np.empty_like(steps), np.empty(len(steps))
    chunk = max(GATHER_ELEMENTS // max(outer.shape), 1)
    for some in (slice(start, start + chunk) for start in range(0, len(steps), chunk)):
        levels = (alpha[some] @ Z + likelihood.offset).clip(-_WIDEST_LEVEL, None)
        weights = likelihood.counts * np.exp(-levels)
        precision = (weights @ outer.T).reshape(-1, *prior.shape) + prior
        precision *= 1 + _JITTER * np.eye(len(X))
        lower = np.linalg.cholesky(precision)
        right = (weights @ (X * likelihood.response).T + shift)[..., None]
        beta[some] = np.linalg.solve(precision, right + lower @ steps[some, :, None])[..., 0]
        log_dets[some] = -np.log(lower.diagonal(axis1=1, axis2=2)).sum(axis=1)
    return beta, log_dets


def _proposals(
    problem: Problem, posterior: Posterior, count: int, dof: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Points with their log densities. The first is the centre.

    On few rows the posterior of β changes much with α, so it is proposed given α. On many rows
    that would be slow, and is needless.
    """
    mean, variance = posterior.factors
    size = len(mean.mean)
    steps, density = _t_steps(count, size + len(variance.mean), dof, rng)
    alpha = variance.mean + steps[:, size:] @ variance.root.T
    if len(problem.likelihood.counts) * size**2 <= _MOST_WORK:
        beta, log_det = _regressions(problem, posterior, alpha, steps[:, :size])
    else:
        beta, log_det = (
            mean.mean + steps[:, :size] @ mean.root.T,
            np.log(mean.root.diagonal()).sum(),
        )
    return np.hstack([beta, alpha]), density - log_det - np.log(variance.root.diagonal()).sum()


def run_chain(
    problem: Problem,
    posterior: Posterior,
    n_draws: int,
    burn_in: int,
    dof: float,
    rng: np.random.Generator,
) -> Draws:
    """Sample with multivariate t proposals, and estimate the evidence as Chib and Jeliazkov (2001)
    do, at their centre."""
    total = burn_in + n_draws
    points, log_proposal = _proposals(problem, posterior, total + 1, dof, rng)
    log_ratio = _log_joint(problem, points) - log_proposal

    ratios, state, states = log_ratio.tolist(), 0, []
    for index, slack in enumerate(rng.standard_exponential(total).tolist(), 1):
        if ratios[index] + slack > ratios[state]:
            state = index
        states.append(state)
    chain = np.array(states[burn_in:])

    # The posterior density at the centre is the chance of arriving there over that of leaving.
    arrive = scipy.special.logsumexp(np.minimum(log_ratio[0] - log_ratio[chain], 0)) - log(n_draws)
    leave = scipy.special.logsumexp(np.minimum(log_ratio[1:] - log_ratio[0], 0)) - log(total)
    accepted = np.mean(chain == np.arange(burn_in + 1, total + 1))
    return Draws(points[chain], float(log_ratio[0] - arrive + leave), float(accepted))


def effective_sizes(values: Floats) -> Floats:
    """The effective sample size of each column, by Geyer's initial monotone sequence."""
    length, sizes = len(values), []
    for column in values.T:
        spectrum = abs(np.fft.rfft(column - column.mean(), 2 * length)) ** 2
        covariances = np.fft.irfft(spectrum)[: length - length % 2]
        if np.ptp(column) == 0:  # the chain never moved
            sizes.append(1.0)
            continue
        pairs = np.minimum.accumulate(covariances.reshape(-1, 2).sum(axis=1)).clip(0)
        sizes.append(length / max(2 * pairs.sum() / covariances[0] - 1, 1))
    return np.array(sizes)
