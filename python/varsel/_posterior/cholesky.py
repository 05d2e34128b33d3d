"""The Cholesky step that every block update shares."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from varsel._types import Floats


def covariance_root(precision: Floats) -> Floats:
    """The upper triangular R with ``R @ R.T == inv(precision)``.

    Where rounding has made the matrix singular, as collinear columns and an exact fit can, its
    diagonal is raised a little. The bound is evaluated at the result and so remains a bound.
    """
    # The transposes are free: they turn C order into LAPACK's. The flags are lower and clean.
    lower, failed = dpotrf(precision.T, 1, 1)
    jitter = 1e-14
    while failed:
        if jitter > 1:
            raise FloatingPointError(
                "The posterior precision overflowed. Rescale the data or the prior, or use "
                "standardize=True."
            )
        lower, failed = dpotrf(precision + np.diag(precision.diagonal() * jitter), 1, 1)
        jitter *= 100
    return dtrtri(lower, 1, 0, 1)[0].T
