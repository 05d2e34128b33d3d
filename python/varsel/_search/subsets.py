"""Which of a model's units would stay under another covariance of the rows."""

from typing import NamedTuple

import numpy as np

from varcore._steps import forward_path
from varsel._covariance.covariance import Covariance
from varsel._posterior.cholesky import covariance_root
from varsel._posterior.part import Part
from varsel._posterior.priors import Factor
from varsel._types import Floats

_RIDGE = 1e-9  # for collinear members


class Subset(NamedTuple):
    score: float
    units: tuple[int, ...]


class Subsets:
    """The subsets of a part's `units` that forward selection passes in a linear model for
    `response`, scored by restricted likelihood up to a constant. Groups stay in all of them.

    `factor` has the part's prior variance. `hidden` is added to the whitened sum of squares.
    """

    def __init__(
        self,
        part: Part,
        units: tuple[int, ...],
        factor: Factor,
        response: Floats,
        total_count: float,
        hidden: float = 0.0,
    ) -> None:
        candidates = part.candidates
        self.units = [unit for unit in units if candidates.is_single(unit)]
        self.groups = tuple(unit for unit in units if not candidates.is_single(unit))
        fixed, slots = part.design(self.groups), part.pool.find(self.units)
        fixed = fixed[fixed.any(axis=1)]  # a kept term that the others give has a column of zeros
        self.n_fixed = len(fixed)
        self.vectors = np.vstack([fixed, response, part.pool.values[slots]])
        self.odds = candidates.log_odds[self.units]
        precision = part.prior.marginals(factor, self.units).precision
        self.precision = np.broadcast_to(precision, len(self.units))
        priors = candidates.log_priors(len(units))[len(self.groups) :]
        self.size_steps = priors - priors[0]
        self.dof, self.hidden = max(total_count - len(fixed), 1), hidden

    def best(self, covariance: Covariance) -> Subset:
        """Return the subset that scores highest under a covariance V of the rows, with the overall
        scale of V fitted."""
        fixed, rest = np.split(covariance.whiten(self.vectors), [self.n_fixed])
        gram = fixed @ fixed.T
        root = covariance_root(gram + np.diag(_RIDGE * gram.diagonal()))
        rest = rest - rest @ fixed.T @ root @ root.T @ fixed
        scale, dof = (rest[0] @ rest[0] + self.hidden) / self.dof + 1e-300, self.dof
        base = np.log(root.diagonal()).sum() - (covariance.log_det + dof * np.log(scale)) / 2
        if not self.units:
            return Subset(float(base), self.groups)
        gradient, inner = rest[1:] @ rest[0] / scale, rest[1:] @ rest[1:].T / scale
        ridge = _RIDGE * inner.diagonal()
        order = forward_path(inner, gradient, ridge, self.odds, len(self.units), dof)[0]
        # Least squares on each prefix, with the noise level refitted. A coefficient of curvature h
        # and prior precision λ then pays about (1 + log(1 + h/λ))/2.
        root = covariance_root((inner + np.diag(ridge))[np.ix_(order, order)])
        sharpness = 1 / np.maximum(1 - np.cumsum((gradient[order] @ root) ** 2) / dof, _RIDGE)
        relative = root.diagonal() ** -2 / self.precision[order]
        costs = np.tril(1 + np.log1p(np.outer(sharpness, relative))).sum(axis=1) / 2
        gains = dof / 2 * np.log(sharpness) - costs + np.cumsum(self.odds[order])
        scores = np.append(0, gains) + self.size_steps[: len(order) + 1]
        units = [*self.groups, *(self.units[index] for index in order[: scores.argmax()])]
        return Subset(float(base + scores.max()), tuple(sorted(units)))
