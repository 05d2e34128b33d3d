"""The gain of a group of terms that enter together."""

import numpy as np

from varsel._types import Floats


def block_updates(
    gradient: Floats, curvature: Floats, precision: Floats, prior_mean: Floats
) -> tuple[Floats, Floats, Floats]:
    """`varcore._steps.quadratic_updates` for groups: the gain of each, and the estimates and
    variances of its terms. Leading axes run over groups of one size."""
    precision = np.broadcast_to(precision, gradient.shape)
    gradient = gradient + precision * prior_mean
    # Scaled to a unit prior, the eigenvalues cannot fall below 1 except by rounding.
    root = precision**-0.5
    values, vectors = np.linalg.eigh(curvature * root[..., :, None] * root[..., None, :])
    values = np.maximum(values, 0) + 1
    cov = (vectors / values[..., None, :]) @ vectors.swapaxes(-1, -2)
    estimate = root * (cov @ (root * gradient)[..., None])[..., 0]
    terms = gradient * estimate - np.log(values) - precision * prior_mean**2
    return terms.sum(axis=-1) / 2, estimate, cov.diagonal(axis1=-2, axis2=-1) / precision
