"""Small functions for which SciPy is not worth its import.

Importing a submodule of SciPy takes longer than a small analysis. So the package imports `scipy`
alone, which loads each submodule when it is first used, and a plain search uses none.
"""

from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from varsel._types import Floats

# Beyond these, a probability rounds to 1.
CERTAIN_LOG_ODDS = 50.0


def expit(log_odds: ArrayLike) -> Floats:
    odds = np.exp(np.minimum(log_odds, CERTAIN_LOG_ODDS, dtype=np.float64))
    return odds / (1 + odds)


def softmax(scores: ArrayLike) -> Floats:
    weights = np.exp((values := np.asarray(scores, np.float64)) - values.max())
    return weights / weights.sum()


def bonferroni_deviate(n_tests: int, level: float = 0.05) -> float:
    """The size of a normal deviate that is significant among so many two-sided tests."""
    return -NormalDist().inv_cdf(level / (2 * n_tests))


def student_quantile(tail: float, dof: float) -> float:
    """The value below which Student's t has a probability `tail` under a half, to four digits.

    It integrates the density over u = arcsinh(t), in which it falls at least as fast as exp(-ν·u).
    """
    if dof == np.inf:
        return NormalDist().inv_cdf(tail)
    u = np.linspace(3 + 40 / dof, 0, 4001)
    density = np.exp(-(dof + 1) / 2 * np.log1p(np.sinh(u) ** 2 / dof)) * np.cosh(u)
    areas = density.cumsum() - density / 2
    return -float(np.sinh(np.interp(2 * tail * areas[-1], areas, u)))
