"""The gain of a group of terms that enter together."""

from math import lgamma, log
from typing import NamedTuple

import numpy as np

from varsel._types import Floats


class Update(NamedTuple):
    """What candidates add to the bound, and the normal factors that their coefficients get."""

    gain: Floats
    estimate: Floats
    variance: Floats


def block_updates(
    gradient: Floats, curvature: Floats, precision: Floats, prior_mean: Floats
) -> Update:
    """Return the gain of each group of terms, and the estimates and variances of its coefficients,
    as `varcore._steps.quadratic_updates` does for single terms. For groups of k terms, `gradient`
    has shape (..., k) and `curvature` has shape (..., k, k)."""
    gradient = gradient + precision * prior_mean
    system, diagonal = curvature.copy(), np.arange(gradient.shape[-1])
    # The slight excess keeps collinear terms solvable where the prior is lost in rounding.
    system[..., diagonal, diagonal] = abs(system[..., diagonal, diagonal]) * (1 + 1e-12) + precision
    cov = np.linalg.inv(system).astype(np.float64, copy=False)
    estimate = (cov @ gradient[..., None])[..., 0]
    terms = gradient * estimate + np.log(precision) - precision * prior_mean**2
    gain = (terms.sum(axis=-1) - np.linalg.slogdet(system)[1]) / 2
    return Update(gain, estimate, cov[..., diagonal, diagonal])


def learned_block_gains(gradient: Floats, curvature: Floats, shape: float, scale: float) -> Floats:
    """The gains when the prior variance is IG(shape, scale) so far, and is learned afresh.

    A group of g terms whose second moments sum to m brings the prior precision to
    λ = (shape + g/2)/(scale + m/2). The factor is fitted under the λ of a first fit. In its gain,
    the normal prior's term (g·log λ - λ·m)/2 then gives way to that of the t which the IG implies.
    """
    size, after = gradient.shape[-1], shape + gradient.shape[-1] / 2
    precision = np.full((*gradient.shape[:-1], 1), shape / scale)
    for _ in range(2):
        used, update = precision[..., 0], block_updates(gradient, curvature, precision, np.zeros(1))
        moment = (update.estimate**2 + update.variance).sum(axis=-1)
        precision = after / (scale + moment[..., None] / 2)
    student = (
        lgamma(after) - lgamma(shape) + shape * log(scale) - after * np.log(scale + moment / 2)
    )
    return update.gain - (size * np.log(used) - used * moment) / 2 + student
