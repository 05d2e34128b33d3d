"""The information that censored rows lack.

The bound treats the value beyond a limit as a further unknown, so q(β) and q(α) have the curvature
of complete data. That suits the updates, but overstates what is known. The curvature of the
likelihood itself corrects the predicted gains and the reported covariances (linear response;
Giordano, Broderick and Jordan, 2015).
"""

from typing import NamedTuple

import numpy as np

from varcore._rows import ModelRows
from varsel._posterior.cholesky import covariance_root
from varsel._posterior.likelihood import Likelihood
from varsel._posterior.noise import Law
from varsel._posterior.priors import Factor
from varsel._types import MEAN, PARTS, VARIANCE, Floats

# However much is censored, this share of the information of complete data is taken to remain.
LEAST_INFORMATION = 0.01


class Curvatures(NamedTuple):
    """Minus the second derivatives of each row's log likelihood, in its mean and log variance."""

    mean: Floats
    variance: Floats
    cross: Floats


def _curvatures(likelihood: Likelihood, rows: ModelRows) -> Curvatures:
    """A censored row has log P(z > t), for t = ±r·√d. With the hazard λ at t and its derivative λ',
    the three are λ'·d, (λ'·t + λ)·t/4 and ±(λ'·t + λ)·√d/2."""
    (mean, cross), (variance, _) = rows.derivatives(MEAN), rows.derivatives(VARIANCE)
    sides, counts = np.asarray(likelihood.sides), likelihood.counts
    where = np.flatnonzero(sides)
    root = sides[where] * np.sqrt(rows.precision[where])
    t = rows.residuals[where] * root
    hazard, slope = (values * counts[where] for values in Law(rows.dof).hazard(t))
    mean[where] = slope * root**2
    variance[where], cross[where] = (slope * t + hazard) * t / 4, (slope * t + hazard) * root / 2
    return Curvatures(mean, variance, cross)


def mean_derivatives(likelihood: Likelihood, rows: ModelRows) -> tuple[Floats, Floats]:
    """Return the log likelihood's curvature and gradient in each row's mean, both of shape
    (n_rows,). The curvature is that of the censored data, and not of complete data."""
    complete, gradient = rows.derivatives(MEAN)
    if likelihood.sides is None:
        return complete, gradient
    real = _curvatures(likelihood, rows).mean
    return np.maximum(real, LEAST_INFORMATION * complete), gradient


def information_share(likelihood: Likelihood, rows: ModelRows, index: int) -> float:
    """Return the share of the information of complete data on one part that censoring leaves."""
    real, complete = _curvatures(likelihood, rows)[index], rows.derivatives(index)[0]
    return float(np.clip(real.sum() / complete.sum(), LEAST_INFORMATION, 1))


def widened(
    likelihood: Likelihood, rows: ModelRows, factors: tuple[Factor, Factor]
) -> tuple[Factor, Factor]:
    """Return q(β) and q(α) with the marginal covariances that the joint curvature of the censored
    likelihood gives."""
    real = _curvatures(likelihood, rows)
    # In coordinates in which each factor has unit covariance.
    X, Z = (factors[index].root.T @ rows.design(index) for index in PARTS)
    lost_mean, lost_variance = (real[index] - rows.derivatives(index)[0] for index in PARTS)
    cross = (X * real.cross) @ Z.T
    joint = np.block([[(X * lost_mean) @ X.T, cross], [cross.T, (Z * lost_variance) @ Z.T]])
    changes, axes = np.linalg.eigh(joint)
    spread = axes / np.sqrt(np.maximum(1 + changes, LEAST_INFORMATION))
    mean, variance = (
        factor._replace(root=factor.root @ covariance_root(np.linalg.inv(block @ block.T)))
        for factor, block in zip(factors, np.split(spread, [len(X)]), strict=True)
    )
    return mean, variance
