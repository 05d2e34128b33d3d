"""Predicted changes in score for every move from one model to another in the pool."""

from math import inf

import numpy as np

from varcore._steps import candidate_gains, member_terms
from varsel._search.blocks import block_updates
from varsel._search.quadratic import Quadratic, tail_boost
from varsel._search.space import ModelSpace, Node
from varsel._types import MEAN, VARIANCE, Floats, Indices


def _own_drops(space: ModelSpace, node: Node, part: int) -> Floats:
    units, factor = node.model[part], node.posterior.factors[part]
    if not units:
        return np.empty(0)
    candidates, prior = space.candidates[part], space.problem.priors[part]
    first, boost = space.first_positions(node.model, part), tail_boost(node.posterior.dof, part)
    gradient, curvature, moment = member_terms(
        factor.mean, factor.root, first, *prior.marginals(factor, units)
    )
    rest, rows = prior.without(factor, moment), -space.n_rows * (part == MEAN)
    losses = candidate_gains(
        gradient, curvature, None, *prior.marginals(rest, units), rest.shape, 1 / boost, rows
    )
    for index, where in enumerate(space.positions(node.model, part) if candidates.members else ()):
        if len(where) > 1:
            precision, prior_mean = prior.marginals(factor, candidates.terms_of(units[index]))
            block = np.linalg.pinv(factor.root[where] @ factor.root[where].T, hermitian=True)
            gradient = (block @ factor.mean[where] - precision * prior_mean) / boost
            curvature = block - np.eye(len(where)) * precision
            losses[index] = block_updates(gradient, curvature, precision, prior_mean)[0]
    if candidates.has_odds:
        losses += candidates.log_odds[list(units)]
    return -candidates.size_step(len(units) - 1) - losses


def drop_changes(space: ModelSpace, node: Node) -> tuple[Floats, Floats]:
    """For each part, the change in score when each of its units leaves."""
    mean, variance = _own_drops(space, node, MEAN), _own_drops(space, node, VARIANCE)
    for index, unit in enumerate(node.model[VARIANCE] if space.within_mean else ()):
        for owner in space.owners(node.model, unit):
            mean[node.model[MEAN].index(owner)] += variance[index]
    return mean, variance


class Entries:
    """The ways into one part of a model, from each slot of the pool."""

    def __init__(
        self, space: ModelSpace, node: Node, part: int, quadratic: Quadratic | None = None
    ) -> None:
        self.space, self.node, self.part = space, node, part
        self.pool, self.candidates = space.problem.pools[part], space.candidates[part]
        self.prior, self.factor = space.problem.priors[part], node.posterior.factors[part]
        self.boost = tail_boost(node.posterior.dof, part)
        self.quadratic = quadratic or Quadratic.of(space.ascent(node), part)
        products = self.pool.products(self.quadratic.vectors)
        self.curvature, self.gradient, self.overlap = products[0], products[2], products[3:]
        self.slot_prior = self.prior.marginals(self.factor, self.pool.terms)

    def gains(self) -> Floats:
        """What each slot's unit would add to the bound."""
        rows = self.space.n_rows * (self.part == MEAN)
        terms = self.gradient, self.curvature, self.overlap
        gains = candidate_gains(*terms, *self.slot_prior, self.factor.shape, self.boost, rows)
        for slots in self.space.layout(self.part).groups:
            gains[slots[:, 0]] = self._group_gains(slots)
        return gains

    def _group_gains(self, slots: Indices) -> Floats:
        """The gains of groups of one size, given a row of slots for each."""
        columns, overlap = self.pool.values[slots], self.overlap.T[slots]
        curvature = (columns * self.quadratic.curvature) @ columns.swapaxes(1, 2)
        curvature -= overlap @ overlap.swapaxes(1, 2)
        prior = (np.broadcast_to(values, len(self.gradient))[slots] for values in self.slot_prior)
        return block_updates(self.gradient[slots] * self.boost, curvature, *prior)[0]

    def _odds(self) -> Floats:
        """Each slot's prior log odds, or -inf where it cannot enter."""
        space, model = self.space, self.node.model
        odds = space.layout(self.part).log_odds.copy()
        if self.part == VARIANCE and space.within_mean:
            allowed = self.pool.find(space.variance_choices(model))
            odds, unrestricted = np.full_like(odds, -inf), odds
            odds[allowed] = unrestricted[allowed]
        odds.put(self.pool.find(model[self.part]), -inf)
        return odds

    def additions(self) -> Floats:
        """The change in score when each slot's unit enters."""
        model = self.node.model
        if not self.space.has_room(model, self.part):
            return np.full(len(self.gradient), -inf)
        changes = self._odds()
        changes += self.gains()
        changes += self.candidates.size_step(len(model[self.part]))
        return changes

    def exchanges(self) -> Floats:
        """The change in the bound when each slot's unit (columns) replaces each member (rows)."""
        model, quadratic = self.node.model, self.quadratic
        units, first = model[self.part], self.space.first_positions(model, self.part)
        own_prior = self.prior.marginals(self.factor, units)
        own = member_terms(quadratic.mean, quadratic.root, first, *own_prior)
        losses = candidate_gains(own[0], own[1], None, *own_prior, inf, self.boost)

        # Each candidate's regression on each member, given the other members, in standard units.
        spread = (own[1] + own_prior[0])[:, None] ** -0.5
        slope = (quadratic.root.take(first, axis=0) / spread) @ self.overlap
        gradient = slope * (quadratic.mean.take(first)[:, None] / spread)
        gradient += self.gradient
        slope *= slope
        slope += self.curvature - np.einsum("ij,ij->j", self.overlap, self.overlap)
        precision, mean = (v if len(v) == 1 else np.tile(v, len(units)) for v in self.slot_prior)
        gains = candidate_gains(
            gradient.ravel(), slope.ravel(), None, precision, mean, inf, self.boost
        ).reshape(gradient.shape)

        if self.candidates.members:
            for slots in self.space.layout(self.part).groups:
                gains[:, slots[:, 0]] = -inf
            for index, where in enumerate(self.space.positions(model, self.part)):
                if len(where) > 1:
                    smaller = Entries(self.space, self.node, self.part, quadratic.without(where))
                    gains[index] = smaller.gains()
                    losses[index] = gains[index, self.pool.slots[units[index]]]
        gains -= losses[:, None]
        return gains

    def swaps(self, exchanges: Floats) -> Floats:
        """The changes in score that go with changes in the bound, as `exchanges` gives them."""
        own_odds = self.candidates.log_odds[list(self.node.model[self.part])]
        return exchanges + self._odds() - own_odds[:, None]
