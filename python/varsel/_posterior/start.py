"""Where the updates of a model start."""

from math import sqrt

import numpy as np

from varcore._rows import ModelRows
from varsel._posterior.cholesky import covariance_root
from varsel._posterior.updates import Ascent, newton_step, update_mean
from varsel._types import MEAN, VARIANCE


def start_near(ascents: list[Ascent]) -> None:
    """Start from the row weights of a similar model, by one Newton step in each part that lacks a
    factor."""
    if changed := [ascent for ascent in ascents if ascent.rows.inherited]:
        newton_step([ascent.rows for ascent in changed], VARIANCE)
    for ascent in changed:
        if not 0.2 < ascent.rows.mean_ratio < 5:  # too far from where the step is valid
            ascent.flatten_variance()
    newton_step([ascent.rows for ascent in ascents], MEAN)


def start_from_least_squares(ascents: list[Ascent]) -> None:
    """The paper's start: least squares for the mean, and again for the log squared residuals.

    The prior steadies the first fit, so it exists for any number of rows. The second is used only
    where it beats a constant variance.
    """
    stack = [ascent.rows for ascent in ascents]
    newton_step(stack, MEAN)
    for ascent in ascents:
        ascent.flatten_variance()
    update_mean(stack)
    for rows in stack:
        if 1 < rows.size(VARIANCE) < rows.total_count - rows.size(MEAN):
            _regress_log_squares(rows)


def _regress_log_squares(rows: ModelRows) -> None:
    counts = rows.counts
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
