"""Coordinate ascent on the lower bound of a mixture whose predictors are given.

Given the responsibilities, each expert is the one model with those as frequency weights. So a round
is a sweep of its block updates, a step of the gate, and new responsibilities. None of these lowers
the bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from varcore._gate import posterior_shares
from varcore._rows import ROUNDING_ONSET, ModelRows
from varcore._tails import student_constant
from varsel._experts.gate import Gate
from varsel._experts.prior import GATE, MixturePrior, Structure
from varsel._posterior.part import Part
from varsel._posterior.problem import Model, Problem
from varsel._posterior.start import start_from_least_squares
from varsel._posterior.updates import Ascent, Posterior, ascend
from varsel._types import Floats

# The updates end before an expert has fewer rows than this, where its prior would take over.
LEAST_ROWS = 3.0
# The block updates take no weight of 0.
_LEAST_RESPONSIBILITY = 1e-40


class Expert(NamedTuple):
    model: Model
    posterior: Posterior
    rows: ModelRows

    @property
    def row_weights(self) -> Floats:
        """1 under normal noise, and less for an outlier under heavy tails."""
        return self.posterior.law.row_weights(self.rows.squares * self.rows.precision)


@dataclass(frozen=True, eq=False)
class Mixture:
    experts: tuple[Expert, ...]
    gate: Gate
    log_likelihoods: Floats
    responsibilities: Floats
    """Each of shape (K, n_rows)."""
    trace: tuple[float, ...]
    """The bound after each round since the predictors last changed."""
    log_prior: float

    @property
    def score(self) -> float:
        return self.trace[-1] + self.log_prior

    @property
    def structure(self) -> Structure:
        return Structure([expert.model for expert in self.experts], self.gate.units)


@dataclass(frozen=True, eq=False)
class MixtureProblem:
    """The problem of one expert that has all the rows, and the prior of all the predictors."""

    whole: Problem
    prior: MixturePrior
    max_size: int

    @property
    def gate(self) -> Part:
        return self.prior.parts[GATE]

    @property
    def counts(self) -> Floats:
        return self.whole.likelihood.counts

    def weighted(self, responsibilities: Floats) -> Problem:
        """Return the problem of one expert. An offset for each row tells a search that the columns
        are not centred under these weights."""
        likelihood = self.whole.likelihood
        counts = self.counts * responsibilities.clip(_LEAST_RESPONSIBILITY)
        offset = np.broadcast_to(likelihood.offset, counts.shape)
        return replace(self.whole, likelihood=replace(likelihood, counts=counts, offset=offset))

    def log_likelihood(self, rows: ModelRows) -> Floats:
        """Return each row's term of an expert's bound, for a count of 1."""
        squares, rounding = rows.squares * rows.precision, self.whole.likelihood.rounding
        if not isinstance(rounding, float):
            ratios = np.maximum(rows.precision * rounding, ROUNDING_ONSET)
            squares += (ratios - ROUNDING_ONSET) * (1 - ROUNDING_ONSET / ratios)
        loss = squares if rows.dof == np.inf else (rows.dof + 1) * np.log1p(squares / rows.dof)
        return student_constant(rows.dof) - (rows.log_variance + loss) / 2

    def combine(
        self, experts: Sequence[Expert], gate: Gate, before: Mixture | None = None
    ) -> Mixture:
        """Return the mixture with the best responsibilities for these factors. The one `before` has
        the same predictors."""
        logs = np.array([self.log_likelihood(expert.rows) for expert in experts])
        responsibilities, totals = posterior_shares(logs + gate.log_weights)
        bound = float(totals @ self.counts) - gate.divergence
        for _, posterior, _ in experts:
            bound -= sum(factor.divergence for factor in posterior.factors)
            bound -= self.whole.likelihood.noise.price(posterior.law)
        trace: tuple[float, ...]
        if before is None:
            structure = Structure([expert.model for expert in experts], gate.units)
            trace, log_prior = (), self.prior.log_prior(structure)
        else:
            trace, log_prior = before.trace, before.log_prior
        return Mixture(tuple(experts), gate, logs, responsibilities, (*trace, bound), log_prior)

    def new_experts(self, models: Sequence[Model], weights: Floats) -> list[Expert]:
        """Start experts with these models from row `weights` of shape (K, n_rows)."""
        problems = zip(map(self.weighted, weights), models, strict=True)
        ascents = [problem.ascent(problem.blank(model), 0, 1) for problem, model in problems]
        start_from_least_squares(ascents)
        return _swept(models, ascents)

    def start(self, experts: Sequence[Expert], units: tuple[int, ...], shares: Floats) -> Mixture:
        """Join experts by a gate with these units, which starts from given responsibilities."""
        return self.combine(experts, Gate.start(self.gate, units, shares * self.counts))

    def swept_experts(self, mixture: Mixture) -> list[Expert]:
        problems = zip(map(self.weighted, mixture.responsibilities), mixture.experts, strict=True)
        ascents = [p.ascent(p.resume(one.model, one.posterior), 0, 1) for p, one in problems]
        return _swept(mixture.structure.models, ascents)

    def is_sound(self, mixture: Mixture) -> bool:
        return bool((mixture.responsibilities @ self.counts).min() >= LEAST_ROWS)

    def fit(self, mixture: Mixture, tolerance: float, most_rounds: int) -> Mixture:
        """Go on until a round raises the bound by less than the tolerance."""
        for _ in range(most_rounds if self.is_sound(mixture) else 0):
            gate = mixture.gate.updated(mixture.responsibilities * self.counts)
            new = self.combine(self.swept_experts(mixture), gate, mixture)
            if not self.is_sound(new):
                break
            rise, mixture = new.score - mixture.score, new
            if rise < tolerance:
                break
        return mixture


def _swept(models: Sequence[Model], ascents: list[Ascent]) -> list[Expert]:
    return list(map(Expert, models, ascend(ascents), (ascent.rows for ascent in ascents)))
