"""The paper's formulas in plain NumPy, with no code from the package."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats
from scipy.linalg import block_diag
from scipy.optimize import brentq


@dataclass
class Normal:
    mean: np.ndarray
    cov: np.ndarray

    def extended(self, mean, variance):
        return Normal(np.append(self.mean, mean), block_diag(self.cov, variance))


def spread(A, cov):
    return np.einsum("ij,jk,ik->i", A, cov, A)


def squares(X, y, beta):
    return (y - X @ beta.mean) ** 2 + spread(X, beta.cov)


def precisions(Z, alpha):
    return np.exp(-Z @ alpha.mean + spread(Z, alpha.cov) / 2)


def bound(X, y, Z, beta, alpha, beta_prior, alpha_prior):
    total = -len(y) / 2 * np.log(2 * np.pi) - np.sum(Z @ alpha.mean) / 2
    for q, prior in ((beta, beta_prior), (alpha, alpha_prior)):
        ratio, gap = np.linalg.solve(prior.cov, q.cov), q.mean - prior.mean
        total += (len(gap) + np.linalg.slogdet(ratio)[1] - np.trace(ratio)) / 2
        total -= gap @ np.linalg.solve(prior.cov, gap) / 2
    return total - squares(X, y, beta) @ precisions(Z, alpha) / 2


def maximise(X, y, Z, beta_prior, alpha_prior, iterations=150):
    """The stationary point of the bound, by damped fixed-point iteration."""
    P, Q = np.linalg.inv(beta_prior.cov), np.linalg.inv(alpha_prior.cov)
    alpha = Normal(np.zeros(Z.shape[1]), np.eye(Z.shape[1]) * 1e-3)
    for _ in range(iterations):
        d = precisions(Z, alpha)
        cov = np.linalg.inv(X.T * d @ X + P)
        beta = Normal(cov @ (P @ beta_prior.mean + X.T @ (d * y)), cov)
        v = squares(X, y, beta) * d
        cov = np.linalg.inv(Z.T * v @ Z / 2 + Q)
        step = cov @ (Z.T @ (v - 1) / 2 - Q @ (alpha.mean - alpha_prior.mean))
        alpha = Normal(alpha.mean + step / max(1, abs(Z @ step).max()), cov)
    return beta, alpha


def mean_step(x, residual, d, prior_variance):
    variance = 1 / (1 / prior_variance + x**2 @ d)
    estimate = variance * (x @ (d * residual))
    return (np.log(variance / prior_variance) + estimate**2 / variance) / 2, estimate, variance


def variance_step(z, v, prior_variance):
    def slope(a):
        return -a / prior_variance - z.sum() / 2 + (z * v) @ np.exp(-z * a) / 2

    reach = 200 / abs(z).max()
    estimate = brentq(slope, -reach, reach, xtol=1e-15, rtol=1e-15)
    variance = 1 / (1 / prior_variance + (z**2 * v) @ np.exp(-z * estimate) / 2)
    gain = 1 + np.log(variance / prior_variance) - (variance + estimate**2) / prior_variance
    gain -= estimate * z.sum() + v @ np.expm1(-z * estimate + z**2 * variance / 2)
    return gain / 2, estimate, variance


def standardise(values):
    return (values - values.mean(axis=0)) / values.std(axis=0)


class Model:
    """A fitted model on standardised data, with vague intercepts and unit prior variances."""

    def __init__(self, X, y, mean, variance, prior_variance=1.0):
        self.mean, self.variance, self.y = list(mean), list(variance), y
        self.X, self.Z = (np.c_[np.ones(len(y)), X[:, c]] for c in (self.mean, self.variance))
        self.priors = [
            Normal(np.zeros(1 + len(c)), np.diag([100.0] + [prior_variance] * len(c)))
            for c in (mean, variance)
        ]
        self.beta, self.alpha = maximise(self.X, y, self.Z, *self.priors, iterations=60)
        self.bound = bound(self.X, y, self.Z, self.beta, self.alpha, *self.priors)
        self.residual, self.d = y - self.X @ self.beta.mean, precisions(self.Z, self.alpha)
        self.w = squares(self.X, y, self.beta)

    def d_without(self, column):
        if column not in self.variance:
            return self.d
        rest = np.delete(np.arange(self.Z.shape[1]), 1 + self.variance.index(column))
        return precisions(
            self.Z[:, rest], Normal(self.alpha.mean[rest], self.alpha.cov[rest][:, rest])
        )


def greedy(X, y, backward, within_mean, ebic):
    """Algorithms 2 and 3: the accepted moves, as (action, part, column)."""
    X, y, p, moves = standardise(X), standardise(y), X.shape[1], []

    def log_prior(mean, variance):
        return (
            -np.log(special.comb(p + within_mean, len(mean)) * special.comb(p, len(variance)))
            * ebic
        )

    def attempt(action, part, options):
        nonlocal model
        if options:
            column = max(options, key=lambda j: options[j][0] + log_prior(*options[j][1:]))
            other = Model(X, y, *options[column][1:])
            scores = [m.bound + log_prior(m.mean, m.variance) for m in (other, model)]
            if scores[0] > scores[1]:
                moves.append((action, part, column))
                model = other

    def forward():
        m = model
        attempt("add", "mean", {
            j: (mean_step(X[:, j], m.residual, m.d, 1)[0], [*m.mean, j], m.variance)
            for j in range(p) if j not in m.mean
        })  # fmt: skip
        m = model
        attempt("add", "variance", {
            j: (variance_step(X[:, j], m.w * m.d, 1)[0], m.mean, [*m.variance, j])
            for j in (m.mean if within_mean else range(p)) if j not in m.variance
        })  # fmt: skip

    def eliminate():
        m, options = model, {}
        for place, j in enumerate(m.mean, 1):
            residual = m.residual + X[:, j] * m.beta.mean[place]
            loss = mean_step(X[:, j], residual, m.d_without(j) if within_mean else m.d, 1)[0]
            variance = [k for k in m.variance if k != j or not within_mean]
            options[j] = -loss, [k for k in m.mean if k != j], variance
        attempt("drop", "mean", options)
        m = model
        options = {}
        for j in m.variance:
            loss = variance_step(X[:, j], m.w * m.d_without(j), 1)[0]
            options[j] = -loss, m.mean, [k for k in m.variance if k != j]
        attempt("drop", "variance", options)

    model = Model(X, y, [], [])
    for sweep in [forward, eliminate][: 1 + backward]:
        count = -1
        while count != len(moves):
            count = len(moves)
            sweep()
    return moves


def quadrature(X, y, z, beta_scale, alpha_scale):
    """The exact posterior mean and sd of one variance slope, in the units of z, and the log
    evidence. Each scale is the (shape, scale) of an inverse-gamma prior variance. β is integrated
    out in closed form; its prior variance, the level and the slope are summed over a grid."""
    (a, b), (c, d) = beta_scale, alpha_scale
    X, unit = (X - X.mean(axis=0)) / X.std(axis=0), (z - z.mean()) / z.std()
    response, n = (y - y.mean()) / y.std(), len(y)
    levels, slopes, logs = np.arange(-12, 4, 0.2), np.arange(-10, 10, 0.1), np.arange(-5, 9, 0.7)
    joint = np.empty((len(slopes), len(logs), len(levels)))
    for i, slope in enumerate(slopes):
        root = np.exp(-slope * unit / 2)
        for j, log_scale in enumerate(logs):
            design = np.column_stack([np.full(n, 10.0), X * np.exp(log_scale / 2)]) * root[:, None]
            values, vectors = np.linalg.eigh(design @ design.T)
            variances = values.clip(0) + np.exp(levels)[:, None]
            squares = (vectors.T @ (root * response)) ** 2
            joint[i, j] = -(np.log(2 * np.pi * variances) + squares / variances).sum(axis=1) / 2
    joint += stats.t(2 * c, scale=np.sqrt(d / c)).logpdf(slopes)[:, None, None]
    joint += (stats.invgamma(a, scale=b).logpdf(np.exp(logs)) + logs)[:, None]
    joint += stats.norm(0, 10).logpdf(levels)
    weights = special.softmax(joint).sum(axis=(1, 2))
    mean = weights @ slopes
    evidence = special.logsumexp(joint) + np.log(0.2 * 0.1 * 0.7) - n * np.log(y.std())
    return mean / z.std(), np.sqrt(weights @ (slopes - mean) ** 2) / z.std(), evidence
