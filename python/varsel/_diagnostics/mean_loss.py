"""Whether the mean has paid for the density.

A variance model can excuse a poor mean, by giving up on the rows that it fits badly (Seitzer and
others, 2022). Heavy tails do the same to a skewed response. It shows when the model's
leave-one-out errors are compared with those of least squares.
"""

from math import log, sqrt

import numpy as np

from varsel._covariance.covariance import Covariance, CovarianceFamily
from varsel._inputs.rows import spread_rows
from varsel._notes import remark
from varsel._posterior.cholesky import covariance_root
from varsel._posterior.fitted import Fitted, leave_one_out
from varsel._posterior.observation import Observation
from varsel._posterior.part import Part
from varsel._posterior.priors import Factor
from varsel._posterior.sites import Sites
from varsel._types import MEAN, VARIANCE, Floats

# The squared error is clearly worse at this multiple of that of least squares, which is raised by
# so many rows' share for the chance in a small sample.
_RATIO, _CHANCE_ROWS = 1.25, 8
# This multiple is enough if the difference is so many standard errors.
_SURE_RATIO, _ERRORS = 1.05, 1.65
# This share of the variance of y is rounding.
_EXACT = 1e-10
_MOST_ADDED = 20
# Under a transform, a row's mean is taken over these quantiles of its noise.
_SHARES = (np.arange(16)[:, None] + 0.5) / 16


def _model_predictions(
    fitted: Fitted, observation: Observation, design: Floats, some: slice
) -> Floats:
    """The mean of some rows, each as all the others predict it, in the units of y."""
    sites = Sites(*(values[some] for values in fitted.sites))
    V = fitted.covariance if some.step == 1 else CovarianceFamily().at(np.empty(0), sites.precision)
    means = leave_one_out(V, sites, design, fitted.posterior.factors[MEAN])
    scaling, transform = observation.scaling, observation.transform
    centre = scaling.centre + scaling.scale * means.mean
    if transform is None:
        return centre
    spread = np.sqrt(np.exp(fitted.noise.log_variance[some].clip(max=500)) + means.variance)
    values = transform.inverse(
        centre + scaling.scale * spread * fitted.posterior.law.quantile(_SHARES)
    )
    values = np.minimum(values, transform.ceiling(transform.inverse(centre)))
    return values.mean(axis=0).clip(*transform.bounds)


def _with_best_columns(
    part: Part, design: Floats, y: Floats, weights: Floats, some: slice
) -> Floats:
    """The design with those columns at hand that least squares would add, one at a time."""
    pool, total = part.pool.values[:, some], weights.sum()
    cost = log(max(part.candidates.count, 1) * sqrt(total))
    sizes, is_free = np.einsum("ij,ij,j->i", pool, pool, weights), part.layout.log_odds > -np.inf
    gram, cross = (design * weights) @ design.T, (design * weights) @ pool.T
    root = covariance_root(gram + 1e-9 * total * np.eye(len(gram)))
    cross, along = root.T @ cross, (design @ (weights * y)) @ root
    products, left = pool @ (weights * y) - along @ cross, sizes - (cross**2).sum(axis=0)
    squares, added = weights @ y**2 - along @ along, list[int]()
    while len(added) < min(_MOST_ADDED, total / 2 - len(design)):
        gains = products**2 / (abs(left) + 1e-9 * total) * is_free
        best = int(gains.argmax())
        if not gains[best] > abs(squares) * -np.expm1(-2 * cost / total):
            break
        size = sqrt(abs(left[best]) + 1e-9 * total)
        new = (pool @ (weights * pool[best]) - cross[:, best] @ cross) / size
        cross, squares = np.vstack([cross, new]), squares - gains[best]
        products, left = products - new * products[best] / size, left - new**2
        added.append(best)
        is_free[best] = False
    return np.vstack([design, pool[added]])


def _least_squares(covariance: Covariance, design: Floats, y: Floats) -> Floats:
    """Return the leave-one-out predictions of generalised least squares under a vague prior, of
    shape (n_rows,)."""
    whitened = covariance.whiten(np.vstack([y, design]))
    products = whitened[1:] @ whitened.T
    root = covariance_root(products[:, 1:] + np.eye(len(design)) / 100)
    factor = Factor(root @ (products[:, 0] @ root), root, 0.0)
    return leave_one_out(covariance, Sites(y, covariance.precision), design, factor).mean


def _squared_errors(
    fitted: Fitted, observation: Observation, y: Floats
) -> tuple[Floats, Floats, Floats, float]:
    """Compare the model with least squares on some rows. Return their counts, the squared
    leave-one-out errors of the model and of least squares, and the unit of those errors. The errors
    are weighted by any precision weights."""
    likelihood, part, V = observation.likelihood, fitted.problem.parts[MEAN], fitted.covariance
    some = slice(None, None, 1) if V.family.components else spread_rows(len(y))
    counts, offset = likelihood.counts[some], np.broadcast_to(likelihood.offset, len(y))[some]
    weights, total, y = counts * np.exp(offset.min() - offset), counts.sum(), y[some]
    weights *= total / weights.sum()
    centre = weights @ y / total
    unit = float(abs(y - centre).max()) or 1.0
    unit *= sqrt(weights @ ((y - centre) / unit) ** 2 / total) or 1.0
    design = part.pool.values[part.slots(part.terms(fitted.model[MEAN])), some]
    predicted = _model_predictions(fitted, observation, design, some)
    model_errors = ((y - predicted) / unit).clip(-1e50, 1e50) ** 2
    y, noise = (y - centre) / unit, min(weights @ model_errors / total, 1) + _EXACT
    if not V.family.components:
        design = _with_best_columns(part, design, y, weights, some)
    ratios = V.variances * V.precision.sum() / total
    covariance = V.family.at(ratios * noise, weights / noise)
    plain_errors = (y - _least_squares(covariance, design, y)) ** 2
    return counts, model_errors * weights / counts, plain_errors * weights / counts, unit


def check_mean(fitted: Fitted, observation: Observation, y: Floats) -> None:
    """Note it if the model predicts the mean clearly worse than least squares does. `y` is the
    response of the used rows, as the user gave it."""
    has_variance = bool(fitted.problem.parts[VARIANCE].terms(fitted.model[VARIANCE]))
    is_heavy, is_transformed = not fitted.posterior.law.is_normal, observation.transform is not None
    if observation.likelihood.is_censored or not (has_variance or is_heavy or is_transformed):
        return
    counts, model_errors, plain_errors, unit = _squared_errors(fitted, observation, y)
    loss, least = np.average([model_errors, plain_errors], axis=1, weights=counts)
    error = sqrt(counts @ (model_errors - plain_errors - (loss - least)) ** 2) / counts.sum()
    is_sure = loss > _SURE_RATIO * least and loss - least > _ERRORS * error
    if loss < _EXACT or not (is_sure or loss > (_RATIO + _CHANCE_ROWS / counts.sum()) * least):
        return
    remark(
        "mean",
        "The model fits the density of {arg:y} at the cost of its mean: the root mean squared "
        "error of leaving one row out is {model_error:.3g}, against {plain_error:.3g} for least "
        "squares.",
        'If the mean matters most, use {try:variance="constant"&noise="normal"}. '
        + (
            "Least squares goes without {arg:transform}, which costs the mean too."
            if is_transformed
            else 'Both may be mended by {try:transform&terms="flexible"}.'
        ),
        model_error=unit * sqrt(loss),
        plain_error=unit * sqrt(least),
    )
