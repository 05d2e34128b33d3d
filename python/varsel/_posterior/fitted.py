"""A fitted model, with what it implies for the rows that it was fitted to."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from varcore._rows import ModelRows
from varsel._covariance.covariance import INDEPENDENT, Covariance
from varsel._posterior import censoring
from varsel._posterior.priors import Factor
from varsel._posterior.problem import Model, Problem
from varsel._posterior.sites import RowMeans, Sites
from varsel._posterior.updates import Posterior
from varsel._types import MEAN, Floats

# The variance of censored noise counts as at most this many times its squared scale.
_HEAVIEST = 3.0


class NoiseRows(NamedTuple):
    """The noise of each row: what the terms and the random effects leave."""

    residuals: Floats
    squares: Floats
    """The expected squared residuals."""
    log_variance: Floats
    weights: Floats
    """Each row's weight, which is 1 under normal noise and less for an outlier under heavy
    tails."""


@dataclass(frozen=True, eq=False)
class Fitted(ABC):
    problem: Problem
    model: Model
    posterior: Posterior
    """The posterior, with the covariances that results report. These may be wider than those in the
    bound."""

    @property
    @abstractmethod
    def noise(self) -> NoiseRows: ...

    @property
    @abstractmethod
    def sites(self) -> Sites: ...

    @property
    @abstractmethod
    def covariance(self) -> Covariance: ...

    @property
    def score(self) -> float:
        return self.posterior.bound + self.problem.log_prior(self.model)

    @property
    def design(self) -> Floats:
        """The design matrix of the mean, transposed, of shape (n_coefficients, n_rows)."""
        return self.problem.parts[MEAN].design(self.model[MEAN])

    @property
    def noise_variance(self) -> float:
        """The variance of the noise, averaged over the rows. A heavy-tailed law may have no
        variance, so without censoring this is the mean of the expected squared residuals."""
        likelihood, squares = self.problem.likelihood, self.noise.squares
        if likelihood.sides is not None:
            scales = np.exp(self.noise.log_variance.clip(max=500))
            squares = scales * min(self.posterior.law.variance, _HEAVIEST)
        return float(squares @ likelihood.counts / likelihood.total_count)

    @property
    def hidden_squares(self) -> float:
        """What the sites' whitened sum of squares lacks, because tied and censored rows tell of
        more noise than their values show."""
        factor = self.posterior.factors[MEAN]
        whitened = self.covariance.whiten((self.sites.values - factor.mean @ self.design)[None])[0]
        dof = self.problem.likelihood.total_count - len(factor.mean)
        return max(dof - float(whitened @ whitened), 0.0)

    def leave_one_out(self) -> RowMeans:
        return leave_one_out(self.covariance, self.sites, self.design, self.posterior.factors[MEAN])

    def influence(self) -> tuple[Floats, Floats]:
        """Return each row's residual r from the terms and the effects, and its leverage h. The
        error of leaving it out is r/(1 - h)."""
        others, sites = self.leave_one_out(), self.sites
        left = 1 / (1 + others.variance * sites.precision)
        return (sites.values - others.mean) * left, 1 - left


def leave_one_out(covariance: Covariance, sites: Sites, design: Floats, factor: Factor) -> RowMeans:
    """Each row's mean as the other rows predict it, for coefficients that were fitted to all.

    With P = V⁻¹ - V⁻¹XΣX'V⁻¹, the error of that prediction is (V⁻¹r)/P, of variance 1/P.
    """
    vectors = np.vstack([sites.values - factor.mean @ design, factor.root.T @ design])
    solved, inverse_diagonal = covariance.solve(vectors), covariance.inverse_diagonal
    diagonal = np.maximum(inverse_diagonal - (solved[1:] ** 2).sum(axis=0), 1e-6 * inverse_diagonal)
    variance = (1 / diagonal - 1 / sites.precision).clip(0)
    return RowMeans(sites.values - solved[0] / diagonal, variance)


@dataclass(frozen=True, eq=False)
class IndependentFit(Fitted):
    """A model of independent rows. Those may be many, so their values are worked out on demand."""

    rows: Callable[[], ModelRows]
    """A function that returns the model's per-row values, as the block updates left them."""

    @classmethod
    def of(
        cls, problem: Problem, model: Model, posterior: Posterior, rows: Callable[[], ModelRows]
    ) -> "IndependentFit":
        factors = problem.reported(model, posterior)
        reported = Posterior(factors, posterior.law, posterior.trace, posterior.converged)
        return cls(problem, model, reported, rows)

    @property
    def noise(self) -> NoiseRows:
        likelihood, rows = self.problem.likelihood, self.rows()
        weights = rows.weights / (rows.precision * likelihood.counts)
        squares = rows.squares - likelihood.added_variance
        return NoiseRows(rows.residuals, squares, rows.log_variance, weights)

    @cached_property
    def sites(self) -> Sites:
        likelihood, rows = self.problem.likelihood, self.rows()
        precision, gradient = censoring.mean_derivatives(likelihood, rows)
        return Sites(likelihood.response - rows.residuals + gradient / precision, precision)

    @cached_property
    def covariance(self) -> Covariance:
        return INDEPENDENT.at(np.empty(0), self.sites.precision)

    def influence(self) -> tuple[Floats, Floats]:
        likelihood, rows = self.problem.likelihood, self.rows()
        if likelihood.is_censored:
            return super().influence()
        variances = rows.squares - rows.residuals**2 - likelihood.added_variance - likelihood.floor
        return rows.residuals, (variances * rows.weights).clip(0, 1)
