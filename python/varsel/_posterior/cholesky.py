"""The Cholesky step that every block update shares."""

from typing import Any, cast

import numpy as np

from varcore._stack import inverse_root
from varsel._types import Floats

# No log variance, of a row or of an effect, moves by more than this in one step.
LONGEST_STEP = 3.0
# Each trial of such a step costs a factorisation of V, so only this many lengths are tried.
MOST_HALVINGS = 6
_JITTERS = np.logspace(-14, 2, 9).tolist()


def lower_factors(precisions: Floats) -> Floats:
    """Return the lower Cholesky factor of each matrix in an array of shape (..., k, k).

    Where rounding has made a matrix singular, as collinear columns and an exact fit can, its
    diagonal is raised a little. The bound is evaluated at the result and so remains a bound.
    """
    raised: Any = precisions
    for jitter in _JITTERS:
        try:
            return cast("Floats", np.linalg.cholesky(raised))
        except np.linalg.LinAlgError:
            if precisions.ndim > 2:
                return np.array(list(map(lower_factors, precisions)))
            raised = precisions + np.diag(precisions.diagonal() * jitter)
    raise FloatingPointError(
        "The posterior precision overflowed. Rescale the data or the prior, or use "
        "standardize=True."
    )


def covariance_root(precision: Floats) -> Floats:
    """The upper triangular R with ``R @ R.T == inv(precision)``."""
    return inverse_root(lower_factors(precision))


def damped_step(gradient: Floats, information: Floats) -> Floats:
    """A Newton step in some log variances, of about `LONGEST_STEP` at most. Towards a variance of
    zero the information vanishes faster than the gradient does."""
    root = covariance_root(information + np.diag(abs(gradient) / LONGEST_STEP + 1e-12))
    return root @ (gradient @ root)
