"""The Cholesky step that every block update shares."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from varsel._types import Floats

# No log variance, of a row or of an effect, moves by more than this in one step.
LONGEST_STEP = 3.0


def lower_factor(precision: Floats) -> Floats:
    """Where rounding has made the matrix singular, as collinear columns and an exact fit can, its
    diagonal is raised a little. The bound is evaluated at the result and so remains a bound."""
    # The transposes are free: they turn C order into LAPACK's. The flags are upper and clean.
    upper, failed = dpotrf(precision.T, 0, 1)
    jitter = 1e-14
    while failed:
        if jitter > 1:
            raise FloatingPointError(
                "The posterior precision overflowed. Rescale the data or the prior, or use "
                "standardize=True."
            )
        upper, failed = dpotrf(precision + np.diag(precision.diagonal() * jitter), 0, 1)
        jitter *= 100
    return upper.T


def lower_factors(precisions: Floats) -> Floats:
    """The Cholesky factors of a stack of matrices."""
    if len(precisions) == 1:  # for which NumPy's checks would take most of the time
        return lower_factor(precisions[0])[None]
    try:
        return np.asarray(np.linalg.cholesky(precisions), np.float64)
    except np.linalg.LinAlgError:
        return np.array([lower_factor(precision) for precision in precisions])


def covariance_root(precision: Floats) -> Floats:
    """The upper triangular R with ``R @ R.T == inv(precision)``."""
    return dtrtri(lower_factor(precision), 1, 0, 1)[0].T


def damped_step(gradient: Floats, information: Floats) -> Floats:
    """A Newton step in some log variances, of about `LONGEST_STEP` at most. Towards a variance of
    zero the information vanishes faster than the gradient does."""
    root = covariance_root(information + np.diag(abs(gradient) / LONGEST_STEP + 1e-12))
    return root @ (gradient @ root)
