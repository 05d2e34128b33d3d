"""The test of an effect on the mean or the variance, from the two parts' own tests."""

from math import log

import numpy as np

from varsel._screening.pvalues import deviates_of
from varsel._types import Floats

_NODES = 16


def joint_heights(first: Floats, second: Floats, correlation: float) -> Floats:
    """From the heights of two tests, which are NaN where there is none.

    The statistic is the sum Q of their squared deviates. Under skewed noise those have a
    correlation ρ, and the tail of Q is the average of exp(-Q / (2 + 2ρ·cos φ)) over all angles φ.
    For ρ = 0 that is the tail of χ² with two degrees of freedom.
    """
    squares = deviates_of(first) ** 2 + deviates_of(second) ** 2
    logs = np.full(squares.shape, -np.inf)
    with np.errstate(invalid="ignore"):
        for cosine in np.cos((np.arange(_NODES) + 0.5) * np.pi / _NODES):
            np.logaddexp(logs, -squares / (2 + 2 * correlation * cosine), out=logs)
    heights = (log(_NODES) - logs).clip(0) / log(10)
    return np.where(np.isnan(squares), np.nan_to_num(np.fmax(first, second)), heights)
