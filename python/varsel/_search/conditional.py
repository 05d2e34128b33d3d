"""The search of one part beside random effects, as a problem of independent rows.

Fitting every model that a search looks at would cost a factorisation of V each. So V is held at the
last fit. The mean is then chosen on whitened rows, and the variance on each row's error of
prediction from the other rows: plain residuals would be shrunk, and unevenly so.
"""

from math import sqrt

import numpy as np

from varsel._covariance.covariance import Covariance
from varsel._design.columns import Probe
from varsel._posterior.fitted import Fitted
from varsel._posterior.likelihood import Likelihood
from varsel._posterior.noise import NORMAL, Noise
from varsel._posterior.part import Part
from varsel._posterior.problem import Problem
from varsel._posterior.sites import RowMeans
from varsel._terms.matrix import TermMatrix
from varsel._terms.pool import Pool
from varsel._types import MEAN, VARIANCE, Floats

_TYPICAL_TERMS = 32


class _WhitenedMatrix(TermMatrix):
    """Some terms, each multiplied by `factor`·W.

    A pass gives x'W'v exactly. It takes the sum of squares |W·x|² as a constant times x'Dx, which
    only decides what is gathered: gathered terms are exact.
    """

    def __init__(self, plain: TermMatrix, covariance: Covariance, factor: float) -> None:
        super().__init__(plain.stored, plain.dictionary)
        self._covariance, self._factor = covariance, factor
        usable = np.flatnonzero(self.stored.usable)
        typical = self.stored.gather(usable[:: max(len(usable) // _TYPICAL_TERMS, 1)].tolist())
        squares = max((typical**2 @ covariance.precision).sum(), 1e-300)
        self._weights = covariance.precision * (self.whiten(typical) ** 2).sum() / squares

    def whiten(self, values: Floats) -> Floats:
        return np.ascontiguousarray(self._factor * self._covariance.whiten(values))

    def on_stored_rows(self, probe: Probe) -> Probe:
        vectors = np.vstack([probe.gradient, *([] if probe.basis is None else [probe.basis])])
        vectors = self._factor * self._covariance.whiten_transposed(vectors)
        return Probe(probe.curvature.mean() * self._weights, vectors[0], vectors[1:])


def mean_problem(fitted: Fitted) -> Problem:
    """Whitened rows of one variance, each with an equal share of the total count."""
    (mean, variance), total = fitted.problem.parts, fitted.problem.likelihood.total_count
    counts = np.full(len(fitted.sites.values), total / len(fitted.sites.values))
    matrix = _WhitenedMatrix(mean.matrix, fitted.covariance, 1 / sqrt(counts[0]))
    response, hidden = matrix.whiten(fitted.sites.values[None])[0], fitted.hidden_squares / total
    likelihood = Likelihood(response, counts, Noise(NORMAL), added_variance=hidden)
    whitened_mean = Part(MEAN, Pool(matrix), mean.prior, mean.candidates)
    constant = Part.constant(VARIANCE, variance.columns, variance.prior)
    return Problem(likelihood, (whitened_mean, constant))


def error_likelihood(fitted: Fitted, others: RowMeans) -> Likelihood:
    """That of each row's error of prediction, given what the `others` say of its mean."""
    own = fitted.problem.likelihood
    typical = np.exp(np.mean(fitted.noise.log_variance - own.offset) + own.offset)
    offset = own.offset + np.log1p(others.variance / typical)
    errors = own.response - others.mean
    return Likelihood(
        errors, own.counts, own.noise, offset, own.sides, own.rounding, own.added_variance
    )


def variance_problem(fitted: Fitted, others: RowMeans, mean_units: tuple[int, ...]) -> Problem:
    """The errors of prediction of a mean with these units."""
    mean, variance = fitted.problem.parts
    if fitted.problem.within_mean:
        variance.catch_up()
        candidates = variance.candidates.within(mean.terms(mean_units))
        variance = Part(VARIANCE, variance.pool, variance.prior, candidates, is_open=False)
    constant = Part.constant(MEAN, mean.columns, mean.prior)
    return Problem(error_likelihood(fitted, others), (constant, variance))
