"""Linear mixed models by the plain dense formulas, to check the library against."""

import numpy as np
from scipy import optimize, stats


def kinship(X):
    """Of the standardised columns that vary, with a missing value at its column's mean."""
    S = np.nan_to_num(X - np.nanmean(X, axis=0))
    S = S[:, S.std(axis=0) > 0]
    S /= S.std(axis=0)
    return S @ S.T / S.shape[1]


def same_label(labels):
    return 1.0 * (labels[:, None] == labels)


def _projection(V, C):
    inverse = np.linalg.inv(V)
    solved = inverse @ C
    return inverse - solved @ np.linalg.solve(C.T @ solved, solved.T)


def reml_covariance(y, C, matrices, noise=None):
    """V at the ratios of restricted maximum likelihood, up to a factor."""
    noise = np.eye(len(y)) if noise is None else np.diag(noise)

    def covariance(logs):
        return noise + np.tensordot(np.exp(logs), matrices, 1)

    def loss(logs):
        lower = np.linalg.cholesky(covariance(logs))
        triangle = np.linalg.qr(np.linalg.solve(lower, np.c_[C, y]), "r")
        sizes = np.log(abs(triangle.diagonal()))
        return np.log(lower.diagonal()).sum() + sizes[:-1].sum() + (len(y) - C.shape[1]) * sizes[-1]

    # The loss levels off at large ratios, where a descent from afar can come to rest.
    start = min((np.full(len(matrices), own) for own in range(-2, 8, 2)), key=loss)
    return covariance(optimize.minimize(loss, start, bounds=[(-12, 12)] * len(start)).x)


def gls_tests(X, y, matrices, given=(), noise=None):
    """Rows of each column's estimate, standard error and -log10 p."""
    X = np.nan_to_num(X - np.nanmean(X, axis=0))
    C = np.column_stack([np.ones(len(y)), *given])
    P = _projection(reml_covariance(y, C, matrices, noise), C)
    products, information, dof = y @ P @ X, (X * (P @ X)).sum(axis=0), len(y) - C.shape[1] - 1
    estimates = products / information
    errors = np.sqrt((y @ P @ y - estimates * products) / dof / information)
    return np.array(
        [estimates, errors, -stats.f.logsf((estimates / errors) ** 2, 1, dof) / np.log(10)]
    )


def loco_tests(X, y, chromosomes, matrices=(), given=()):
    result = np.empty((3, X.shape[1]))
    for own in (chromosomes == label for label in np.unique(chromosomes)):
        result[:, own] = gls_tests(X[:, own], y, [*matrices, kinship(X[:, ~own])], given)
    return result
