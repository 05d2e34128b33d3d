"""Predicted changes in score for every move from one model to another in the pool."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from varcore._steps import quadratic_updates
from varsel._search.blocks import block_updates
from varsel._search.quadratic import Quadratic, tail_boost
from varsel._search.space import ModelSpace, Node
from varsel._types import MEAN, VARIANCE, Floats


def _level_bonus(gradient: Floats, curvature: Floats, n_rows: float, sign: int) -> Floats:
    """What refitting the noise level adds when a mean term enters (sign 1) or leaves (-1).

    A gain q at a fixed level becomes -(n/2)·log(1 - 2q/n); this is its Padé form, less q.
    """
    gain = np.minimum(gradient * gradient / (2 * curvature), n_rows / 2 if sign > 0 else np.inf)
    return gain * gain / (n_rows - sign * 4 / 3 * gain)


def _own_drops(space: ModelSpace, node: Node, part: int) -> Floats:
    units, factor = node.model[part], node.posterior.factors[part]
    if not units:
        return np.empty(0)
    candidates, prior = space.candidates[part], space.problem.priors[part]
    positions = space.positions(node.model, part)
    first = [where[0] for where in positions]
    mean, root = factor.mean[first], factor.root[first]
    variance = np.einsum("ij,ij->i", root, root)
    # The likelihood's share of each marginal posterior, which is what the unit gains by.
    precision, prior_mean = prior.marginals(factor, units)
    boost = tail_boost(node.posterior.dof, part)
    gradient = (mean / variance - precision * prior_mean) / boost
    leaving = float((mean * mean + variance).min())
    losses = prior.gains(factor, units, gradient, 1 / variance - precision, leaving)
    if part == MEAN:
        losses -= _level_bonus(gradient, 1 / variance, space.max_terms, -1)
    for index, where in enumerate(positions if candidates.members else ()):
        if len(where) > 1:
            precision, prior_mean = prior.marginals(factor, candidates.terms_of(units[index]))
            block = np.linalg.pinv(factor.root[where] @ factor.root[where].T, hermitian=True)
            gradient = (block @ factor.mean[where] - precision * prior_mean) / boost
            curvature = block - np.eye(len(where)) * precision
            losses[index] = block_updates(gradient, curvature, precision, prior_mean)[0]
    return -losses - candidates.log_odds[list(units)] - candidates.size_step(len(units) - 1)


def drop_changes(space: ModelSpace, node: Node) -> tuple[Floats, Floats]:
    """For each part, the change in score when each of its units leaves."""
    mean, variance = _own_drops(space, node, MEAN), _own_drops(space, node, VARIANCE)
    if space.within_mean and len(variance):
        for index, unit in enumerate(node.model[MEAN]):
            for tied in space.tied_units(node.model, unit):
                mean[index] += variance[node.model[VARIANCE].index(tied)]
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
        self.quadratic = quadratic = quadratic or Quadratic.of(space.ascent(node), part)
        vectors = np.empty((3 + len(quadratic.basis), len(quadratic.curvature)))
        vectors[:2], vectors[2], vectors[3:] = (
            quadratic.curvature,
            quadratic.gradient,
            quadratic.basis,
        )
        products = self.pool.products(vectors)
        self.gradient, self.overlap = products[2], products[3:]
        self.curvature = products[0] - np.einsum("ij,ij->j", self.overlap, self.overlap)

    @cached_property
    def gains(self) -> Floats:
        """What each slot's unit would add to the bound."""
        gradient, terms = self.gradient * self.boost, self.pool.terms
        gains = self.prior.gains(self.factor, terms, gradient, self.curvature)
        if self.part == MEAN:
            curvature = abs(self.curvature) + self.prior.marginals(self.factor, terms)[0]
            gains += _level_bonus(gradient, curvature, self.space.max_terms, 1)
        by_size = defaultdict(list)
        for unit in self.candidates.members.keys() & self.pool.slots.keys():
            group = self.candidates.members[unit]
            if all(term in self.pool.slots for term in group):
                by_size[len(group)].append(self.pool.find(group))
            else:
                gains[self.pool.slots[unit]] = -np.inf
        for slots in map(np.array, by_size.values()):
            gains[slots[:, 0]] = self._group_gains(slots)
        return gains

    def _group_gains(self, slots: np.ndarray) -> Floats:
        """The gains of groups of one size, given a row of slots for each."""
        columns, overlap = self.pool.values[slots], self.overlap.T[slots]
        curvature = (columns * self.quadratic.curvature) @ columns.swapaxes(1, 2)
        curvature -= overlap @ overlap.swapaxes(1, 2)
        precision, prior_mean = (
            np.broadcast_to(values, len(self.pool.terms))[slots]
            for values in self.prior.marginals(self.factor, self.pool.terms)
        )
        return block_updates(self.gradient[slots] * self.boost, curvature, precision, prior_mean)[0]

    @cached_property
    def odds(self) -> Floats:
        """Each slot's prior log odds, or -inf where it cannot enter."""
        space, model = self.space, self.node.model
        odds = space.pool_odds(self.part).copy()
        if self.part == VARIANCE and space.within_mean:
            allowed = self.pool.find(space.variance_choices(model))
            odds, unrestricted = np.full_like(odds, -np.inf), odds
            odds[allowed] = unrestricted[allowed]
        odds[self.pool.find(model[self.part])] = -np.inf
        return odds

    def additions(self) -> Floats:
        """The change in score when each slot's unit enters."""
        model = self.node.model
        if not self.space.has_room(model, self.part):
            return np.full(len(self.gradient), -np.inf)
        return self.gains + self.odds + self.candidates.size_step(len(model[self.part]))

    @cached_property
    def exchanges(self) -> Floats:
        """The change in the bound when each slot's unit (columns) replaces each member (rows)."""
        units, quadratic = self.node.model[self.part], self.quadratic
        positions = self.space.positions(self.node.model, self.part)
        first = [where[0] for where in positions]
        root = quadratic.root[first]
        variance = np.einsum("ij,ij->i", root, root)[:, None]
        slope = root @ self.overlap  # of each candidate on each member, given the other members
        gradient = (
            self.gradient + slope * (quadratic.mean[first][:, None] / variance)
        ) * self.boost
        curvature = self.curvature + slope * slope / variance
        prior = (
            values if len(values) == 1 else np.tile(values, len(units))
            for values in self.prior.marginals(self.factor, self.pool.terms)
        )
        gains = quadratic_updates(gradient.ravel(), curvature.ravel(), *prior)[0]
        gains = gains.reshape(gradient.shape)
        own = self.pool.find(units)
        losses = self._losses(first, variance[:, 0])
        if self.candidates.members:
            groups = self.candidates.members.keys() & self.pool.slots.keys()
            gains[:, self.pool.find(list(groups))] = -np.inf
            for index, where in enumerate(positions):
                if len(where) > 1:
                    gains[index] = Entries(
                        self.space, self.node, self.part, quadratic.without(where)
                    ).gains
                    losses[index] = gains[index, own[index]]
        return gains - losses[:, None]

    def _losses(self, first: list[int], variance: Floats) -> Floats:
        precision, prior_mean = self.prior.marginals(self.factor, self.node.model[self.part])
        gradient = (self.quadratic.mean[first] / variance - precision * prior_mean) * self.boost
        return quadratic_updates(gradient, 1 / variance - precision, precision, prior_mean)[0]

    def swaps(self) -> Floats:
        """The change in score when each slot's unit (columns) replaces each member (rows)."""
        units = list(self.node.model[self.part])
        if not units:
            return np.empty((0, len(self.gradient)))
        return self.exchanges + self.odds - self.candidates.log_odds[units][:, None]
