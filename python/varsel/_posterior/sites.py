"""Each row's likelihood when its mean is uncertain, and the normal density that stands in for it.

With random effects, the posterior of the rows' means is that of a normal model in which each row
has a working value and a precision: its *site*. Under normal noise these are just the response and
the inverse of its variance. Heavy tails draw an outlier's value in, and censoring moves a value
beyond its limit and lowers its precision.
"""

from typing import NamedTuple

import numpy as np

from varcore._rows import ROUNDING_ONSET
from varsel._posterior.censoring import LEAST_INFORMATION
from varsel._posterior.likelihood import Likelihood
from varsel._posterior.noise import NORMAL, Law, gauss_hermite
from varsel._types import Floats

# Two nodes are exact for the normal log density.
_QUADRATIC_RULE, _RULE = gauss_hermite(2), gauss_hermite(12)


class Sites(NamedTuple):
    values: Floats
    precision: Floats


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
    """The sites whose log density has the same slope in each row's mean as the expected log
    likelihood."""
    ratios: Floats
    """The paper's v. The derivative by a row's log variance is (v - count)/2."""
    hidden: Floats
    """The part of v that is due to rounding, and does not show in the residuals."""


def row_terms(
    likelihood: Likelihood, law: Law, means: RowMeans, level: Floats, precision: Floats
) -> RowTerms:
    """Return the expected log likelihood and its derivatives. `level` is each row's expected log
    variance and `precision` its expected inverse variance, both of shape (n_rows,).

    The average over each row's mean is by quadrature. The closed forms of the row kernels are tight
    only where that mean is well known, and would understate the random effects.

    Under heavy tails an outlier's curvature is negative, which no site can have. So all rows share
    the average curvature, as in Fisher scoring.
    """
    counts, root = likelihood.counts, np.sqrt(precision)
    residuals, spread = (likelihood.response - means.mean) * root, np.sqrt(means.variance) * root
    rounding = np.maximum(likelihood.rounding * precision, ROUNDING_ONSET)
    added = (likelihood.added_variance + likelihood.floor) * precision

    nodes, chances = _QUADRATIC_RULE if law.is_normal else _RULE
    z = residuals - nodes * spread
    squares = z**2 + (added + (rounding - ROUNDING_ONSET) ** 2 / rounding)
    weights = law.row_weights(squares)
    log_terms = chances[:, 0] @ law.log_density(np.sqrt(squares)) - level / 2
    scores, ratios, hidden = (chances[:, 0] @ v for v in (weights * z, weights * z**2, weights))
    exact = counts if likelihood.sides is None else counts * (likelihood.sides == 0)
    bending = chances[:, 0] @ law.curvature(z, weights)
    curvature = np.full(len(counts), law.average_curvature(bending, exact))
    hidden *= added + rounding - ROUNDING_ONSET**2 / rounding
    ratios += hidden

    if likelihood.sides is not None:
        (nodes, chances), where = _RULE, np.flatnonzero(likelihood.sides)
        sides = likelihood.sides[where]
        limits = (residuals[where] - nodes * spread[where]) * sides
        hazards = law.hazard(limits)[0]
        tail, hazard, moment, slope = (
            chances[:, 0] @ values
            for values in (
                law.log_tail(limits),
                hazards,
                limits * hazards,
                NORMAL.hazard(limits)[1],
            )
        )
        log_terms[where] = tail - level[where] / 2 - np.log(root[where])
        scores[where], ratios[where], hidden[where] = hazard * sides, 1 + moment, 0
        curvature[where] *= np.maximum(slope, LEAST_INFORMATION)

    sites = Sites(means.mean + scores / (curvature * root), counts * curvature * precision)
    return RowTerms(float(log_terms @ counts), sites, counts * ratios, counts * hidden)


def normal_moments(errors: Floats, sides: Floats | None) -> Floats:
    """The second and fourth powers of errors that would be standard normal. A censored row has
    those expected beyond its limit."""
    powers = np.array([squares := errors**2, squares**2])
    if sides is not None:
        where = sides != 0
        limits = errors[where] * sides[where]
        moment = limits * NORMAL.hazard(limits)[0]
        powers[:, where] = 1 + moment, 3 + (limits**2 + 3) * moment
    return powers


def standardised_moments(likelihood: Likelihood, errors: Floats) -> Floats:
    """Return the two `normal_moments` of the errors, each averaged over the rows."""
    return normal_moments(errors, likelihood.sides) @ likelihood.counts / likelihood.total_count
