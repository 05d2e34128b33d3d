"""The coefficients' priors, as the block updates and the candidates' gains use them."""

from collections.abc import Sequence
from math import inf, lgamma, log
from typing import NamedTuple, TypeAlias

import numpy as np

from varcore._priors import NormalPrior, ScalePrior
from varsel._inputs.prior import InverseGamma, Prior, per_term
from varsel._inputs.schema import Schema
from varsel._types import Floats, Indices

# The prior variance of an intercept, for a standardised response.
INTERCEPT_VARIANCE = 100.0
# The priors of the two learned variances, for standardised columns and response.
DEFAULT_SCALES = (InverseGamma(0.1, 0.25), InverseGamma(1.0, 1.0))
# The prior of the variance of α in the paper's searches, which gives the paper's models. It has so
# much mass near 0 that on few rows a useless column costs nothing.
PUBLISHED_SCALE = InverseGamma(0.5, 0.01)


class Factor(NamedTuple):
    """q(β) or q(α): normal, with covariance ``root @ root.T`` for an upper triangular root."""

    mean: Floats
    root: Floats
    divergence: float
    """The Kullback-Leibler divergence from the prior, including that of a learned prior variance.
    It is subtracted in the bound."""
    shape: float = inf
    scale: float = 1.0
    """The inverse-gamma factor of a learned prior variance. A fixed one has infinite shape."""

    @classmethod
    def under(cls, prior: "ModelPrior", mean: Floats, root: Floats) -> "Factor":
        return cls(mean, root, *prior.divergence(mean, np.ascontiguousarray(root)))


class Marginals(NamedTuple):
    """The prior of some candidates' coefficients: one value for all, or one each."""

    precision: Floats
    mean: Floats


class LearnedScale(ScalePrior):
    """N(0, s·I), where s has an inverse-gamma prior and a factor of its own in the posterior.

    That factor is always at its optimum, so it drops out of the bound in closed form. An intercept,
    and the `n_adjusted` coefficients that follow it, have a vague prior of their own.
    """

    def __init__(self, intercept: bool, shape: float, scale: float, n_adjusted: int = 0) -> None:
        self.n_vague = intercept + n_adjusted
        super().__init__(shape, scale, INTERCEPT_VARIANCE, self.n_vague)
        self.intercept, self.shape, self.scale = intercept, shape, scale

    def restrict(self, terms: Sequence[int]) -> "LearnedScale":
        """The prior of a model with these terms."""
        return self

    def natural_parameters(self, factor: Factor | None, size: int) -> tuple[Floats, Floats]:
        """The precision matrix of so many coefficients, and its product with their prior mean."""
        diagonal = np.full(size, (factor or self).shape / (factor or self).scale)
        diagonal[: self.n_vague] = 1 / INTERCEPT_VARIANCE
        return np.diag(diagonal), np.zeros(size)

    def log_density(self, draws: Floats) -> Floats:
        """The log prior density of each row of coefficients: a multivariate t."""
        slopes = draws[:, self.n_vague :]
        shape = self.shape + slopes.shape[1] / 2
        density = lgamma(shape) - lgamma(self.shape) + self.shape * log(self.scale)
        density -= draws.shape[1] * log(2 * np.pi) / 2
        result = density - shape * np.log(self.scale + (slopes**2).sum(axis=1) / 2)
        vague = draws[:, : self.n_vague] ** 2 / INTERCEPT_VARIANCE + log(INTERCEPT_VARIANCE)
        return result - vague.sum(axis=1) / 2

    def marginals(self, factor: Factor, terms: Sequence[int] | None = None) -> Marginals:
        return Marginals(np.array([factor.shape / factor.scale]), np.zeros(1))

    def fixed(self, terms: Sequence[int]) -> None:
        """The `marginals` of some terms, if they are the same in every model."""

    def without(self, factor: Factor, moment: float) -> Factor:
        """The factor's prior variance once a coefficient of this second moment has left."""
        scale = max(factor.scale - moment / 2, self.scale)
        return Factor(factor.mean, factor.root, 0, factor.shape - 0.5, scale)


class FixedNormal:
    """N(mean, cov) over all the terms of a part, for a diagonal or a full covariance."""

    def __init__(self, intercept: bool, mean: Floats, cov: Floats) -> None:
        self.intercept, self.mean, self.cov = intercept, mean, cov
        self._precision = 1 / (cov if cov.ndim == 1 else cov.diagonal())

    def _index(self, terms: Sequence[int]) -> Indices:
        """Return the position of each term in the prior's arrays. Where there are derived terms,
        all terms have the same prior, so the last entry serves for those."""
        return np.array(terms, dtype=np.intp).clip(max=len(self.mean) - 1)

    def restrict(self, terms: Sequence[int]) -> "_ModelNormal":
        index, lead = self._index(terms), int(self.intercept)
        cov = np.eye(lead + len(index)) * INTERCEPT_VARIANCE
        is_diagonal = self.cov.ndim == 1
        cov[lead:, lead:] = np.diag(self.cov[index]) if is_diagonal else self.cov[index][:, index]
        return _ModelNormal(np.concatenate([np.zeros(lead), self.mean[index]]), cov)

    def marginals(self, factor: Factor, terms: Sequence[int] | None = None) -> Marginals:
        return Marginals(self._precision, self.mean) if terms is None else self.fixed(terms)

    def fixed(self, terms: Sequence[int]) -> Marginals:
        index = self._index(terms)
        return Marginals(self._precision[index], self.mean[index])

    def without(self, factor: Factor, moment: float) -> Factor:
        return factor


class _ModelNormal(NormalPrior):
    """A `FixedNormal` on the coefficients of one model. Its methods mirror `LearnedScale`'s."""

    def __init__(self, mean: Floats, cov: Floats) -> None:
        self.mean, self._whitener = mean, np.linalg.inv(np.linalg.cholesky(cov))
        super().__init__(mean, self._whitener)

    def natural_parameters(self, factor: Factor | None, size: int) -> tuple[Floats, Floats]:
        precision = self._whitener.T @ self._whitener
        return precision, precision @ self.mean

    def log_density(self, draws: Floats) -> Floats:
        squares = (((draws - self.mean) @ self._whitener.T) ** 2).sum(axis=1)
        log_det = np.log(self._whitener.diagonal()).sum()
        return log_det - (squares + len(self.mean) * log(2 * np.pi)) / 2


PartPrior: TypeAlias = LearnedScale | FixedNormal
ModelPrior: TypeAlias = LearnedScale | _ModelNormal


def part_prior(prior: Prior, part: int, schema: Schema, intercept: bool, unit: float) -> PartPrior:
    """One part of the user's prior, whose coefficient 1 is `unit` on the internal scale."""
    symbol = ("beta", "alpha")[part]
    mean, cov = getattr(prior, f"{symbol}_mean"), getattr(prior, f"{symbol}_cov")
    mean = per_term(mean, schema, f"{symbol}_mean")
    if cov is None:
        cov = DEFAULT_SCALES[part]
    if isinstance(cov, InverseGamma):
        return LearnedScale(intercept, cov.shape, cov.scale * unit**2)
    cov = per_term(cov, schema, f"{symbol}_cov")
    return FixedNormal(intercept, mean * unit, cov * unit**2)
