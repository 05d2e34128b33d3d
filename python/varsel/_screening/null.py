"""All that screening knows of a response: the rows of the model that columns are added to."""

from collections.abc import Sequence
from math import log, pi
from typing import NamedTuple

import numpy as np

from varsel._design.columns import Probe
from varsel._posterior.fitted import Fitted
from varsel._posterior.likelihood import Likelihood
from varsel._posterior.noise import NORMAL, Law
from varsel._posterior.observation import Observation
from varsel._screening.given import PLACEHOLDER
from varsel._screening.row_scores import Refit, RowScores, orthonormal, refit_from, variance_scores
from varsel._types import MEAN, PARTS, VARIANCE, Floats, Indices

# What Student-t noise must add to the log likelihood before the mean's test leaves least squares.
# Normal noise gets there for about one response in 4,000.
_STUDENT_EVIDENCE = 6.0
# The variance's scores are those of the noise, within these degrees of freedom. So they are
# bounded, and under normal noise still more efficient than absolute residuals.
_SPREAD_DOF = 2.5, 8.0


class Null(NamedTuple):
    """One response under the given model. Per-row values are for `rows` alone, and pairs are by
    part."""

    rows: Indices | None
    """Which of the user's rows count, or None for all."""
    given_counts: Floats
    """The weight of each of the user's rows."""
    probes: Sequence[Probe]
    """The bound's derivatives, from which come the gains."""
    tests: Sequence[RowScores]
    """From which come the p-values."""
    refit: Refit
    """What gave the variance's scores, and gives them anew beside a column's mean effect."""
    prior_precision: Sequence[float]
    """What multiplies a candidate's prior precision, as the user gave it or else 1."""
    units: Sequence[float]
    """A standardised coefficient of 1, in the user's units of the response."""

    @property
    def counts(self) -> Floats:
        return self.given_counts if self.rows is None else self.given_counts[self.rows]

    def on_all_rows(self, vectors: Floats) -> Floats:
        """Per-row vectors, with zeros in the rows that are left out."""
        if self.rows is None:
            return vectors
        result = np.zeros((len(vectors), len(self.given_counts)))
        result[:, self.rows] = vectors
        return result


def _test_law(likelihood: Likelihood, fitted: Law, residuals: Floats) -> Law:
    """The law whose scores the tests use: normal, if it may be and is not plainly wrong."""
    if fitted.is_normal or not likelihood.noise.allows_normal:
        return fitted
    counts, total = likelihood.counts, likelihood.total_count
    normal = -total * (log(2 * pi * float(counts @ residuals**2) / total + 1e-300) + 1) / 2
    return fitted if counts @ fitted.log_density(residuals) > normal + _STUDENT_EVIDENCE else NORMAL


def independent_null(fitted: Fitted, observation: Observation) -> Null:
    """From the fit of an `Extract` to independent rows."""
    problem, posterior = fitted.problem, fitted.posterior
    rows, counts = problem.resume(fitted.model, posterior).rows, problem.likelihood.counts
    precision = rows.precision
    # A censored row has the residual that is expected beyond its limit.
    residuals = rows.derivatives(MEAN)[1] / rows.weights * np.sqrt(precision)
    scale = np.sqrt(precision / precision.max())
    law = _test_law(problem.likelihood, posterior.law, residuals)
    scores = residuals * law.row_weights(residuals**2)
    mean = RowScores.of(counts, scale, scores, orthonormal(rows.design(MEAN) * scale, counts))
    refit = refit_from(mean, residuals, sorted([law.dof, *_SPREAD_DOF])[1])
    priors = (
        part.prior.marginals(posterior.factors[part.index], [PLACEHOLDER]) for part in problem.parts
    )
    return Null(
        observation.rows.index,
        observation.rows.given_counts,
        [Probe(*rows.derivatives(part)) for part in PARTS],
        [mean, variance_scores(mean, refit, rows.design(VARIANCE))],
        refit,
        [float(prior.precision[0]) for prior in priors],
        [observation.scaling.scale, 1.0],
    )
