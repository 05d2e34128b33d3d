"""Where the updates of a model start when there is no similar model to start from."""

from math import sqrt

import numpy as np

from varcore._rows import ModelRows
from varsel._posterior.cholesky import covariance_root
from varsel._posterior.updates import Ascent, newton_step, update_mean
from varsel._types import MEAN, VARIANCE, Floats


def start_from_least_squares(ascent: Ascent, rows: ModelRows, counts: Floats) -> None:
    """The paper's start: least squares for the mean, and again for the log squared residuals.

    The prior steadies the first fit, so it exists for any number of rows. The second is used only
    where it beats a constant variance.
    """
    newton_step([rows], MEAN)
    ascent.flatten_variance(rows)
    update_mean([rows])
    if rows.size(VARIANCE) == 1 or rows.size(MEAN) + rows.size(VARIANCE) >= rows.total_count:
        return
    Z, before = rows.design(VARIANCE), rows.bound
    offset = rows.log_variance - rows.factor(VARIANCE)[0] @ Z
    # The floor guards a zero residual. log χ²(1) has mean -1.27 and variance π²/2.
    floor = 1e-4 * np.average(rows.squares, weights=counts)
    target = np.log(rows.residuals**2 + floor) + 1.27 - offset
    root = covariance_root((Z * counts) @ Z.T + 1e-8 * np.diag(Z**2 @ counts) + 1e-300)
    mean = root @ (Z @ (counts * target) @ root)
    rows.place(VARIANCE, mean, root * (np.pi / sqrt(2)))
    if not rows.bound > before:
        rows.restore(VARIANCE)
