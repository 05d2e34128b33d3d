"""An independence Metropolis-Hastings sampler that proposes from the variational posterior."""

from dataclasses import dataclass
from math import lgamma, log, pi

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logsumexp

from varsel._design.base import GATHER_ELEMENTS
from varsel._posterior.likelihood import Likelihood
from varsel._posterior.problem import EMPTY, Problem
from varsel._posterior.updates import Posterior
from varsel._types import MEAN, VARIANCE, Floats


@dataclass(frozen=True)
class Draws:
    """A chain on the standardised scale. Each draw is the mean's coefficients, then the other's."""

    values: Floats
    log_evidence: float
    acceptance_rate: float


def _log_likelihood(likelihood: Likelihood, means: Floats, levels: Floats) -> Floats:
    """log p(y) under normal noise, for each row of means and of log variances."""
    levels = (levels + likelihood.offset).clip(-500, None)
    losses = log(2 * pi) + levels + (likelihood.response - means) ** 2 * np.exp(-levels)
    return -losses @ likelihood.counts / 2


def _log_joint(problem: Problem, posterior: Posterior, points: Floats) -> Floats:
    """log p(y, β, α) at each row of `points`, for normal noise."""
    ascent = problem.resume(EMPTY, posterior)
    X, Z = ascent.rows.design(MEAN), ascent.rows.design(VARIANCE)
    beta, alpha = points[:, : len(X)], points[:, len(X) :]
    result = ascent.mean_prior.log_density(beta) + ascent.variance_prior.log_density(alpha)
    step = max(GATHER_ELEMENTS // X.shape[1], 1)
    for start in range(0, len(points), step):
        some = slice(start, start + step)
        result[some] += _log_likelihood(problem.likelihood, beta[some] @ X, alpha[some] @ Z)
    return result


def run_chain(
    problem: Problem,
    posterior: Posterior,
    n_draws: int,
    burn_in: int,
    dof: float,
    rng: np.random.Generator,
) -> Draws:
    """Sample with multivariate t proposals, and estimate the evidence as Chib and Jeliazkov (2001)
    do, at the variational mean."""
    centre = np.concatenate([factor.mean for factor in posterior.factors])
    root = block_diag(*(factor.root for factor in posterior.factors))
    size, total = len(centre), burn_in + n_draws
    steps = rng.standard_normal((total + 1, size)) / np.sqrt(
        rng.chisquare(dof, (total + 1, 1)) / dof
    )
    steps[0] = 0  # the chain starts at the centre
    points = centre + steps @ root.T
    log_proposal = (
        lgamma((dof + size) / 2)
        - lgamma(dof / 2)
        - size * log(dof * pi) / 2
        - np.log(root.diagonal()).sum()
        - (dof + size) / 2 * np.log1p((steps**2).sum(axis=1) / dof)
    )
    log_ratio = _log_joint(problem, posterior, points) - log_proposal

    ratios, state, states = log_ratio.tolist(), 0, []
    for index, slack in enumerate(rng.standard_exponential(total).tolist(), 1):
        if ratios[index] + slack > ratios[state]:
            state = index
        states.append(state)
    chain = np.array(states[burn_in:])

    # The posterior density at the centre is the chance of arriving there over that of leaving.
    arrive = logsumexp(np.minimum(log_ratio[0] - log_ratio[chain], 0)) - log(n_draws)
    leave = logsumexp(np.minimum(log_ratio[1:] - log_ratio[0], 0)) - log(total)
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
