"""Each row's likelihood when its mean is uncertain, and the normal density that stands in for it.

Beside random effects, the posterior of the rows' means is that of a normal model in which each row
has a working value and a precision: its *site*. Under normal noise these are just the response and
the inverse of its variance. Heavy tails lower the precision, and censoring moves the value too.
"""

from typing import NamedTuple

import numpy as np

from varcore._rows import ROUNDING_ONSET, ModelRows
from varsel._posterior import censoring
from varsel._posterior.likelihood import Likelihood
from varsel._posterior.noise import NORMAL, Law, gauss_hermite
from varsel._types import Floats

_NODES, _NODE_WEIGHTS = gauss_hermite(12)


class Sites(NamedTuple):
    values: Floats
    precision: Floats

    @classmethod
    def of(cls, likelihood: Likelihood, rows: ModelRows) -> "Sites":
        """Those of a model of independent rows."""
        precision, gradient = censoring.mean_derivatives(likelihood, rows)
        return cls(likelihood.response - rows.residuals + gradient / precision, precision)


class RowMeans(NamedTuple):
    """A normal distribution for the mean of each row, random effects included."""

    mean: Floats
    variance: Floats

    def given(self, sites: Sites) -> "RowMeans":
        """The distribution once each row's site is counted too."""
        variance = self.variance / (1 + self.variance * sites.precision)
        step = variance * sites.precision * (sites.values - self.mean)
        return RowMeans(self.mean + step, variance)

    def log_density(self, sites: Sites) -> float:
        """The expected log density of the sites' values."""
        squares = (sites.values - self.mean) ** 2 + self.variance
        return float(np.sum(np.log(sites.precision / (2 * np.pi)) - sites.precision * squares)) / 2


class RowTerms(NamedTuple):
    """The expected log likelihood, with its derivatives."""

    log_likelihood: float
    sites: Sites
    """Those that match its slope and curvature in each row's mean."""
    ratios: Floats
    """The paper's v. The derivative by a row's log variance is (v - count)/2."""


def row_terms(
    likelihood: Likelihood, law: Law, means: RowMeans, level: Floats, precision: Floats
) -> RowTerms:
    """For the log variance `level`, and the expectation of its inverse exponential, `precision`.

    An exact row has the terms of the row kernels. A censored row has the log probability beyond its
    limit, averaged over its mean by quadrature. The kernels' closed form for that is tight only
    where the mean is well known, and would overstate the noise here.
    """
    counts, residuals = likelihood.counts, likelihood.response - means.mean
    added = likelihood.added_variance + likelihood.floor
    squares = ratios = (residuals**2 + means.variance + added) * precision
    if np.any(likelihood.rounding):
        rounding = np.maximum(likelihood.rounding * precision, ROUNDING_ONSET)
        squares = squares + (rounding - ROUNDING_ONSET) ** 2 / rounding
        ratios = ratios + rounding - ROUNDING_ONSET**2 / rounding
    weights = law.row_weights(squares)
    log_terms, ratios = law.log_density(np.sqrt(squares)) - level / 2, ratios * weights

    if likelihood.sides is not None:
        where = np.flatnonzero(likelihood.sides)
        root = likelihood.sides[where] * np.sqrt(precision[where])
        limits = (residuals[where] - _NODES * np.sqrt(means.variance[where])) * root
        hazards, slopes = law.hazard(limits)
        tail, hazard, slope, moment = (
            (_NODE_WEIGHTS * values).sum(axis=0)
            for values in (law.log_tail(limits), hazards, slopes, limits * hazards)
        )
        log_terms[where] = tail - (level[where] + np.log(precision[where])) / 2
        weights[where], ratios[where] = np.maximum(slope, censoring.LEAST_INFORMATION), 1 + moment
        residuals[where] = hazard / (weights[where] * root)

    sites = Sites(means.mean + residuals, counts * weights * precision)
    return RowTerms(float(log_terms @ counts), sites, counts * ratios)


def standardised_moments(likelihood: Likelihood, errors: Floats) -> Floats:
    """The second and fourth moments of errors that would be standard normal. A censored row has
    those expected beyond its limit."""
    powers = np.array([errors**2, errors**4])
    if likelihood.sides is not None:
        where = np.flatnonzero(likelihood.sides)
        limits = errors[where] * likelihood.sides[where]
        moment = limits * NORMAL.hazard(limits)[0]
        powers[:, where] = 1 + moment, 3 + (limits**2 + 3) * moment
    return powers @ likelihood.counts / likelihood.total_count
