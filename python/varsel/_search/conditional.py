"""The search of one part given random effects, as a problem of independent rows.

Fitting every model that a search looks at would cost a factorisation of V each. So V is held at the
last fit. The mean is then chosen on whitened rows, and the variance on each row's error of
prediction from the other rows: plain residuals would be shrunk, and unevenly so.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import sqrt

import numpy as np

from varsel._covariance.covariance import Covariance
from varsel._design.probes import Probe, Reading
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
    """A part's terms, each multiplied by `factor`·W, as those of a linear model.

    A pass gives x'W'v exactly. It takes the sum of squares |W·x|² as a constant times x'Dx, which
    only decides what is gathered: gathered terms are exact.
    """

    is_whitened = True

    def __init__(self, part: Part, covariance: Covariance, factor: float) -> None:
        bases = {} if part.basis is None else {MEAN: part.basis}
        super().__init__(part.matrix.stored, part.dictionary, bases)
        self._covariance, self._factor = covariance, factor
        usable = np.flatnonzero(self.stored.usable)
        typical = self.stored.gather(usable[:: max(len(usable) // _TYPICAL_TERMS, 1)].tolist())
        squares = max((typical**2 @ covariance.precision).sum(), 1e-300)
        self._weights = covariance.precision * (self.whiten(typical) ** 2).sum() / squares

    def whiten(self, values: Floats) -> Floats:
        return np.ascontiguousarray(self._factor * self._covariance.whiten(values))

    def _stored_vectors(self, vectors: Floats) -> Floats:
        """The vectors whose products with the stored terms are those of `vectors` with the terms
        that the search sees."""
        return self._factor * self._covariance.whiten_transposed(vectors)

    def on_stored_rows(self, probe: Probe) -> Probe:
        vectors = self._stored_vectors(np.vstack([probe.gradient, probe.basis]))
        return Probe(probe.curvature.mean() * self._weights, vectors[0], vectors[1:])

    def reading(self, probes: Sequence[Probe], further: Floats | None = None) -> Reading:
        further = None if further is None else self._stored_vectors(further)
        return Reading(self.stored, list(map(self.on_stored_rows, probes)), further)


def whitened_problem(
    part: Part, response: Floats, covariance: Covariance, total_count: float, hidden: float = 0.0
) -> Problem:
    """A linear model in a part's terms, as whitened rows of one variance, each with an equal share
    of the total count. `hidden` is added to their sum of squares."""
    counts = np.full(len(response), total_count / len(response))
    matrix = _WhitenedMatrix(part, covariance, 1 / sqrt(counts[0]))
    whitened = matrix.whiten(response[None])[0]
    likelihood = Likelihood(whitened, counts, Noise(NORMAL), added_variance=hidden / total_count)
    mean = Part(MEAN, Pool(matrix), part.prior, part.candidates, part.most_factors)
    return Problem(likelihood, (mean, Part.constant(VARIANCE, part.columns)))


def mean_problem(fitted: Fitted) -> Problem:
    part, total = fitted.problem.parts[MEAN], fitted.problem.likelihood.total_count
    values, hidden = fitted.sites.values, fitted.hidden_squares
    return whitened_problem(part, values, fitted.covariance.for_columns(), total, hidden)


def error_likelihood(fitted: Fitted, others: RowMeans) -> Likelihood:
    """Return the likelihood of the errors made in predicting each row from the other rows. `others`
    holds the mean and the variance of those predictions."""
    likelihood = fitted.problem.likelihood
    typical = np.exp(np.mean(fitted.noise.log_variance - likelihood.offset) + likelihood.offset)
    offset = likelihood.offset + np.log1p(others.variance / typical)
    return replace(likelihood, response=likelihood.response - others.mean, offset=offset)


def variance_problem(fitted: Fitted, others: RowMeans, mean_units: tuple[int, ...]) -> Problem:
    """Return the problem of choosing the variance, whose response is the leave-one-out errors of a
    mean with `mean_units`."""
    mean, variance = fitted.problem.parts
    if fitted.problem.within_mean:
        variance.catch_up()
        candidates = variance.candidates.within(mean.terms(mean_units))
        variance = Part(VARIANCE, variance.pool, variance.prior, candidates, most_factors=0)
    constant = Part.constant(MEAN, mean.columns)
    return Problem(error_likelihood(fitted, others), (constant, variance))
