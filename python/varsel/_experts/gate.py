"""The gate: its normal factor, the update of that, and the search for its predictors.

Expert k has the weight softmax(x'γ)ₖ. All K vectors γₖ have the same prior, which settles their
common shift and makes no expert a reference. They share one set of predictors.
"""

from dataclasses import dataclass
from math import log

import numpy as np

from varcore._gate import bound_derivatives, log_weight_bounds, posterior_shares
from varcore._steps import largest
from varsel._posterior.part import Part
from varsel._search.tuning import MARGIN
from varsel._types import Floats

# That of each coefficient, for standardised columns. It allows a nearly sharp boundary.
PRIOR_VARIANCE = 100.0
_MAX_HALVINGS = 8
# While its predictors are compared, a gate is fitted to this change in the bound.
_TOLERANCE, _MOST_STEPS = 0.05, 30
_SHORTLIST = 2


@dataclass(frozen=True, eq=False)
class Gate:
    units: tuple[int, ...]
    design: Floats
    """Of shape (g, n_rows)."""
    mean: Floats
    """Of shape (K, g)."""
    precision: Floats
    cov: Floats
    """Each of shape (K·g, K·g)."""
    divergence: float
    log_weights: Floats
    shares: Floats
    """The two results of `log_weight_bounds`."""

    @classmethod
    def at(cls, units: tuple[int, ...], design: Floats, mean: Floats, precision: Floats) -> "Gate":
        cov: Floats = np.linalg.inv(precision).astype(np.float64, copy=False)
        squares = (np.trace(cov) + (mean**2).sum()) / PRIOR_VARIANCE
        log_ratio = np.linalg.slogdet(precision)[1] + mean.size * log(PRIOR_VARIANCE)
        rows = log_weight_bounds(design, mean, cov.reshape(2 * mean.shape))
        return cls(
            units, design, mean, precision, cov, (squares - mean.size + log_ratio) / 2, *rows
        )

    @classmethod
    def start(cls, part: Part, units: tuple[int, ...], counts: Floats) -> "Gate":
        """Take one step from equal weights, given the experts' `counts`, of shape (K, n_rows)."""
        design = part.design(units)
        mean = np.zeros((len(counts), len(design)))
        return cls.at(units, design, mean, counts.sum() * np.eye(mean.size)).updated(counts)

    def with_units(self, part: Part, units: tuple[int, ...], counts: Floats) -> "Gate":
        """Return a gate with other units, which keeps the coefficients that it has in common."""
        known = {term: at for at, term in enumerate((-1, *part.terms(self.units)))}
        padded = np.pad(self.mean, ((0, 0), (0, 1)))
        mean = padded[:, [known.get(term, -1) for term in (-1, *part.terms(units))]]
        start = Gate.at(units, part.design(units), mean, counts.sum() * np.eye(mean.size))
        return start.updated(counts)

    @property
    def reported_cov(self) -> Floats:
        """The covariance as results give it. Where a row's weights are π, Jensen's bound has the
        expected curvature 2·πⱼ·πₖ for each pair of experts, and the likelihood has half of that."""
        prior = np.eye(self.mean.size) / PRIOR_VARIANCE
        return np.linalg.inv((self.precision + prior) / 2).astype(np.float64, copy=False)

    def value(self, counts: Floats) -> float:
        """Its share of the bound."""
        return float(np.vdot(counts, self.log_weights)) - self.divergence

    def updated(self, counts: Floats) -> "Gate":
        """Take a natural-gradient step, and halve it until the bound does not fall."""
        slopes, curvature = bound_derivatives(self.design, counts, self.shares)
        size, before = self.mean.size, self.value(counts)
        gradient = (slopes @ self.design.T - self.mean / PRIOR_VARIANCE).ravel()
        target = curvature.reshape(size, size) + np.eye(size) / PRIOR_VARIANCE
        for length in 0.5 ** np.arange(_MAX_HALVINGS):
            precision = self.precision + length * (target - self.precision)
            step = length * np.linalg.solve(precision, gradient).reshape(self.mean.shape)
            if (new := Gate.at(self.units, self.design, self.mean + step, precision)).value(
                counts
            ) >= before:
                return new
        return self


@dataclass(frozen=True, eq=False)
class GateSearch:
    """The search for the gate's predictors, while the experts are held. The responsibilities are
    not held, or they would keep in whatever column had shaped them."""

    part: Part
    counts: Floats
    log_likelihoods: Floats
    """Each expert's expected log density of each row, of shape (K, n_rows)."""
    max_size: int

    def _expert_counts(self, gate: Gate) -> tuple[Floats, float]:
        """Return the rows' counts times their responsibilities, and the gate's score."""
        shares, totals = posterior_shares(self.log_likelihoods + gate.log_weights)
        prior = self.part.candidates.log_prior(gate.units)
        return shares * self.counts, float(totals @ self.counts) - gate.divergence + prior

    def _fit(self, gate: Gate, target: float) -> tuple[Gate, float]:
        """Return a gate and its score. The steps end early if that will stay below the `target`."""
        counts, score = self._expert_counts(gate)
        for _ in range(_MOST_STEPS):
            gate, before = gate.updated(counts), score
            counts, score = self._expert_counts(gate)
            if score - before < max(_TOLERANCE, (target - score) / 10):
                break
        return gate, score

    def _promising(self, gate: Gate, counts: Floats) -> list[int]:
        """The units outside the gate whose score tests promise nearly what they would cost."""
        candidates, weights = self.part.candidates, posterior_shares(gate.log_weights)[0]
        if len(gate.units) >= min(self.max_size, candidates.count):
            return []
        errors, count = counts - weights * self.counts, len(counts)
        products = self.part.columns.products(np.vstack([errors**2 / self.counts, errors]), count)
        gains = (products[count:] ** 2 / (products[:count] + 1e-9)).sum(axis=0)
        gains *= (count - 1) / count / 2
        candidates.sum_groups(gains)
        gains += candidates.log_odds + candidates.step(gate.units)
        gains[list(gate.units)] = -np.inf
        return largest(gains, _SHORTLIST, -MARGIN / 2)

    def run(self, gate: Gate) -> Gate:
        """Add or remove one unit at a time, for as long as that raises the score."""
        candidates, (gate, score) = self.part.candidates, self._fit(gate, -np.inf)
        seen = {gate.units}
        while True:
            counts = self._expert_counts(gate)[0]
            larger = (tuple(sorted([*gate.units, u])) for u in self._promising(gate, counts))
            smaller = (candidates.without(gate.units, [unit]) for unit in gate.units)
            for units in [*larger, *smaller]:
                if units not in seen:
                    seen.add(units)
                    trial = self._fit(gate.with_units(self.part, units, counts), score)
                    if trial[1] > score:
                        gate, score = trial
                        break
            else:
                return gate
