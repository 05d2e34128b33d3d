"""Whether noise is skewed, and how far that overstates the evidence for a variance predictor.

Both laws of the noise are symmetric. Under skew the rows' scale scores vary more than their
information says, by a factor c, and a useless column gains c times as much. The robust adjusted
likelihood (Royall and Tsou, 2003) divides gains by c. Raising the model prior to the power c makes
the same choice, and leaves the bound a bound.
"""

from math import sqrt

import numpy as np

from varsel._inputs.rows import spread_rows
from varsel._posterior.fitted import Fitted
from varsel._types import Floats

# Noise is skewed beyond this many standard errors.
_ERRORS = 2.0


def _scores(fitted: Fitted) -> tuple[Floats, Floats, Floats]:
    """Return, for evenly spread rows, their counts, their scores for the location and their scores
    for the scale. The last are right up to a constant."""
    noise, counts = fitted.noise, fitted.problem.likelihood.counts
    some = spread_rows(len(counts))
    z = (noise.residuals[some] * np.exp(-noise.log_variance[some] / 2)).clip(-1e50, 1e50)
    location = z * fitted.posterior.law.row_weights(z * z)
    return counts[some], location, z * location


def is_skewed(fitted: Fitted) -> bool:
    """Whether the two scores are correlated, as they are under no symmetric law. For normal noise
    this tests the mean of z³ - 3z."""
    counts, location, scale = _scores(fitted)
    shares = counts / counts.sum()
    size = shares @ location**2
    if fitted.posterior.law.is_normal:
        products, spread = location * (scale - 3 * size), 6 * size**3
    else:
        products = location * (scale - shares @ (scale * location**2) / (size + 1e-300))
        spread = shares @ products**2
    return bool(abs(shares @ products) > _ERRORS * sqrt(spread / counts.sum()))


def overdispersion(fitted: Fitted) -> float:
    """Return the factor c by which the scale scores vary more than their information says. It is at
    least 1, and exactly 1 unless the noise is skewed."""
    if not is_skewed(fitted):
        return 1.0
    counts, _, scale = _scores(fitted)
    shares, dof = counts / counts.sum(), fitted.posterior.law.dof
    mean, information = shares @ scale, shares @ (scale * (1 - scale / (dof + 1)))
    return max(float(shares @ (scale - mean) ** 2 / (2 * mean * information)), 1.0)
