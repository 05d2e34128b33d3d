"""Keeping an approximate background accurate for the residuals of a fit.

Its log determinant is that of the whole K. So where the residuals leave its subspace, as under
uneven noise, labels or heavy tails, a fit would get the credit for K's small eigenvalues without
having to fit them, and would run off to a large background. Every step of a fit is therefore
checked, and the subspace is extended where that fails.
"""

from dataclasses import replace

import numpy as np

from varsel._covariance import lanczos
from varsel._covariance.components import times
from varsel._covariance.covariance import Covariance, CovarianceFamily
from varsel._covariance.effects import can_be_formed, exact_background
from varsel._covariance.kinship import Product
from varsel._covariance.passes import Iteration
from varsel._types import Floats

# A solve may have so many times the error that the subspace was built for.
_SLACK = 1.5
# Forming K, and factorising it, costs about as much as one pass for so many rows.
_ROWS_PER_PASS = 100


def refined(covariance: Covariance, solved: Floats) -> Iteration[CovarianceFamily | None]:
    """A better family, or None if this V is accurate enough for the vector that it has `solved`."""
    background = covariance.approximation
    if background is None or (remainder := background.remainder) is None:
        return None
    components, variances = covariance.family.components, covariance.variances
    vector = solved / covariance.precision
    vector += sum(size * K.apply(solved) for size, K in zip(variances, components, strict=True))
    # K is known exactly on the closed part of the subspace, and is off by its spread elsewhere.
    known = remainder.closed @ (background.factor @ solved)
    residual = remainder.spread * variances[-1] ** 2 * (solved @ solved - known @ known)
    if residual / covariance.flat_variance <= (_SLACK * remainder.goal) ** 2 * (solved @ vector):
        return None

    kinship, steps = remainder.kinship, list[Floats]()
    if remainder.n_passes * _ROWS_PER_PASS > kinship.n_rows and can_be_formed(kinship):
        return CovarianceFamily([*components[:-1], exact_background(kinship)], is_reused=True)
    yield from lanczos.solve(
        covariance, vector[None], remainder.goal / 2, lambda *a: steps.extend(a)
    )
    if not steps or not len(block := lanczos.beyond(background.factor, np.vstack(steps))):
        return None
    (images,) = yield [Product(kinship, block)]
    cross, basis = times(images, background.factor.T), np.vstack([background.factor, block])
    eigenvalues = background.values + background.flat
    core = np.block([[np.diag(eigenvalues), cross.T], [cross, images @ block.T]])
    values, axes = np.linalg.eigh(core)
    closed = np.pad(remainder.closed, ((0, 0), (0, len(block))))
    closed = np.vstack([closed, lanczos.beyond(closed, np.vstack(steps[::2]) @ basis.T)]) @ axes
    remainder = replace(remainder, closed=closed, n_passes=remainder.n_passes + len(steps) // 2 + 1)
    extended = remainder.approximation(axes.T @ basis, values.clip(0))
    return CovarianceFamily([*components[:-1], extended])
