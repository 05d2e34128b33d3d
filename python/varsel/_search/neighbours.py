"""Predicted changes in score for every move from one model to another in the pool."""

from collections.abc import Sequence
from copy import copy
from math import inf

import numpy as np

from varcore._steps import candidate_gains, exchange_gains, largest, member_terms
from varsel._lockstep import Steps
from varsel._posterior.part import Part
from varsel._posterior.problem import Model
from varsel._search.blocks import block_updates, learned_block_gains
from varsel._search.quadratic import Quadratic, Scoring, SlotProducts
from varsel._search.space import HIDDEN_UNITS, ModelSpace, Node
from varsel._types import MEAN, Floats, Indices

# The indicators of a factor hardly overlap. So a group of at least this many terms, whose own gains
# add up to a loss of this much, is not worth the cost of its joint gain.
_LARGE_GROUP, _LARGE_GROUP_LOSS = 32, 20.0
# A unit is clear if the score would fall by this much without it. Few rows can show only about one
# clear unit for this many of them, so a model that has as many leaves nothing to be found.
_CLEAR_LOSS, _ROWS_PER_CLEAR_UNIT = 5.0, 10.0


def lone_drops(space: ModelSpace, node: Node, part: Part) -> Floats:
    """The change in score when each of a part's units leaves, and no other unit with it."""
    units, factor = node.units(part), node.factor(part)
    if not units:
        return np.empty(0)
    candidates, prior, boost = part.candidates, part.prior, space.boost(node, part)
    gradient, curvature, moment = member_terms(
        factor.mean, factor.root, part.first_positions(units), *prior.marginals(factor, units)
    )
    rest, rows = prior.without(factor, moment), -space.n_rows * (part.index == MEAN)
    losses = candidate_gains(
        gradient, curvature, None, *prior.marginals(rest, units), rest.shape, 1 / boost, rows
    )
    for index, where in enumerate(part.positions(units) if candidates.members else ()):
        if len(where) > 1:
            precision, prior_mean = prior.marginals(factor, candidates.terms_of(units[index]))
            block = np.linalg.pinv(factor.root[where] @ factor.root[where].T, hermitian=True)
            gradient = (block @ factor.mean[where] - precision * prior_mean) / boost
            curvature = block - np.eye(len(where)) * precision
            losses[index] = block_updates(gradient, curvature, precision, prior_mean).gain
    if candidates.has_odds:
        losses += candidates.log_odds[list(units)]
    step = candidates.sizes.step(max(candidates.size(units) - 1, 0))
    return -losses - [0 if unit in candidates.uncounted else step for unit in units]


def drop_changes(space: ModelSpace, node: Node) -> tuple[Floats, Floats]:
    """For each part, the change in score when each of its units leaves."""
    known: tuple[Floats, Floats] | None = space.recall("drops", node)
    if known is not None:
        return known
    mean, variance = lone_drops(space, node, space.mean), lone_drops(space, node, space.variance)
    for owner, nested in space.rules.nested_pairs(node.model):
        mean[owner] += variance[nested]
    for part, changes in zip(space.parts, (mean, variance), strict=True):
        for group, derived in part.candidates.requirements(node.units(part)):
            changes[group] += changes[derived]
    return space.kept("drops", node, (mean, variance))


def could_hide_a_model(space: ModelSpace, node: Node) -> bool:
    """Whether columns that do not show one by one could still make a much better model."""
    if not space.has_few_rows:
        return False
    n_clear = np.count_nonzero(np.concatenate(drop_changes(space, node)) < -_CLEAR_LOSS)
    return bool(n_clear < min(space.n_rows / _ROWS_PER_CLEAR_UNIT, HIDDEN_UNITS / 2))


def weakest(space: ModelSpace, node: Node, floor: float = -inf) -> list[tuple[float, Model]]:
    """For each part, the smaller model that is predicted to score best, with its change, if that is
    above a `floor`."""
    return [
        (changes.item(index), space.rules.moved(node.model, part, node.units(part)[index], None))
        for part, changes in zip(space.parts, drop_changes(space, node), strict=True)
        for index in largest(changes, 1, floor)
    ]


class Entries:
    """What the unit in each slot of the pool would gain by entering one part of a model, whether as
    an addition or in place of a member.

    Attributes
    ----------
    odds : what each slot's unit would add to the log prior beyond `step`, or -inf where it cannot
        enter.
    additions : the change in score when each slot's unit enters.
    """

    def __init__(
        self, space: ModelSpace, node: Node, part: Part, quadratic: Quadratic, sums: SlotProducts
    ) -> None:
        self.node, self.part, self.rules, self.room = (
            node,
            part,
            space.rules,
            space.room(node, part),
        )
        self.pool, self.candidates, self.prior = part.pool, part.candidates, part.prior
        self.units, self.factor = node.model[part.index], node.posterior.factors[part.index]
        self.layout, self.noise_rows = part.layout, space.n_rows * (part.index == MEAN)
        self.boost, self.step = space.boost(node, part), part.candidates.step(self.units)
        self.quadratic, (self.curvature, self.gradient, self.overlap) = quadratic, sums
        self.slot_prior = self.prior.marginals(self.factor, self.pool.terms)
        self._missing_groups = self._find_missing_groups() if self.candidates.required else {}
        gains = self.gains() if self.room else np.full(self.pool.n_slots, -inf)
        self.odds = self._odds(gains)
        self.additions = gains + self.odds + self.step

    @classmethod
    def of_all(cls, space: ModelSpace, nodes: Sequence[Node], part: Part) -> Steps[list["Entries"]]:
        """Return the entries into one part of each model of a stack."""
        scoring = Scoring(part.index, space.tuning.optimum_weight)
        answers = yield scoring, (list(map(space.rows, nodes)), part.pool)
        return [cls(space, node, part, *found) for node, found in zip(nodes, answers, strict=True)]

    @classmethod
    def of(cls, space: ModelSpace, node: Node, part: Part) -> Steps["Entries"]:
        """Return the entries into one part of a model. The last of each part are remembered, since
        the steps of a search ask for them in turn."""
        known: Entries | None = space.recall(part, node)
        return known or space.kept(part, node, (yield from cls.of_all(space, [node], part))[0])

    def gains(self) -> Floats:
        """Return what each slot's unit would add to the bound, of shape (n_slots,)."""
        terms, rows = (self.gradient, self.curvature, self.overlap), self.noise_rows
        gains = candidate_gains(*terms, *self.slot_prior, self.factor.shape, self.boost, rows)
        for slots in self.layout.groups:
            gains[slots[:, 0]] = self._group_gains(slots, gains[slots].sum(axis=1))
        return gains

    def gram(self, slots: Indices) -> Floats:
        """Return the curvature matrix of some slots, adjusted for the model's members. For `slots`
        of shape (..., k) it has shape (..., k, k)."""
        overlap = self.overlap.T[slots]
        return self.pool.gram(slots, self.quadratic.curvature) - overlap @ overlap.swapaxes(-1, -2)

    def _group_gains(self, slots: Indices, sums: Floats) -> Floats:
        """The gains of groups of one size, given a row of slots for each and the sums of their
        terms' own gains."""
        wanted = (sums > -_LARGE_GROUP_LOSS) | (slots.shape[1] < _LARGE_GROUP)
        if not wanted.any():
            return sums
        slots, shape, scale = slots[wanted], self.factor.shape, self.factor.scale
        gradient, gram = self.gradient[slots] * self.boost, self.gram(slots)
        if shape < inf:
            sums[wanted] = learned_block_gains(gradient, gram, shape, scale)
        else:
            prior = (values[slots] for values in self.slot_prior)
            sums[wanted] = block_updates(gradient, gram, *prior).gain
        return sums

    def _find_missing_groups(self) -> dict[int, list[int]]:
        """Map the slot of each derived term to the groups that it requires and the model lacks.
        Terms that lack none are left out."""
        required, slots = self.candidates.required, self.pool.slots
        return {
            slots[term]: absent
            for term, groups in required.items()
            if term in slots and (absent := [group for group in groups if group not in self.units])
        }

    def _odds(self, gains: Floats) -> Floats:
        """A derived term that would bring groups along is also charged what those would lose on
        their own. What a group would gain is not added, as the term may be explaining the same
        thing."""
        rules, layout = self.rules, self.layout
        if rules.is_confined(self.part):
            allowed = self.pool.find(rules.variance_choices(self.node.model[MEAN]))
            odds = np.full_like(layout.log_odds, -inf)
            odds[allowed] = layout.log_odds[allowed]
        else:
            odds = layout.log_odds.copy()
        if self.units:
            odds.put(self.pool.find(self.units), -inf)
        if layout.uncounted:
            odds[layout.uncounted] -= self.step
        if missing := self._missing_groups:
            losses, room, slots = (gains + odds + self.step).clip(max=0), self.room, self.pool.slots
            for slot, groups in missing.items():
                can_enter = len(groups) < room and all(group in slots for group in groups)
                odds[slot] += losses[self.pool.find(groups)].sum() if can_enter else -inf
        return odds

    def singles(self) -> Floats:
        """Return the `additions`, with -inf for every unit that would enter as several terms."""
        if not (self._missing_groups or self.layout.groups):
            return self.additions
        result = self.additions.copy()
        result.put(list(self._missing_groups), -inf)
        for slots in self.layout.groups:
            result[slots[:, 0]] = -inf
        return result

    def exchanges(self) -> Floats:
        """Return the change in the bound when each slot's unit replaces each member, of shape
        (n_members, n_slots)."""
        units, quadratic = self.units, self.quadratic
        if not units:
            return np.empty((0, len(self.gradient)))
        first, member_prior = (
            self.part.first_positions(units),
            self.prior.marginals(self.factor, units),
        )
        mean, root = quadratic.mean, quadratic.root
        member_gradient, member_curvature, _ = member_terms(mean, root, first, *member_prior)
        losses = candidate_gains(
            member_gradient, member_curvature, None, *member_prior, inf, self.boost
        )

        # Each candidate's regression on each member, given the other members, in standard units.
        sharpness = np.sqrt(member_curvature + member_prior.precision)
        slopes = (root.take(first, axis=0) * sharpness[:, None]).dot(self.overlap)
        sizes, terms = mean.take(first) * sharpness, (self.gradient, self.curvature)
        gains = exchange_gains(*terms, self.overlap, slopes, sizes, *self.slot_prior, self.boost)

        if self.candidates.members:
            for slots in self.layout.groups:
                gains[:, slots[:, 0]] = -inf
            for index, where in enumerate(self.part.positions(units)):
                if len(where) > 1:
                    smaller = copy(self)
                    smaller.quadratic = rest = quadratic.without(where)
                    smaller.curvature, smaller.gradient, smaller.overlap = rest.products(self.pool)
                    gains[index] = smaller.gains()
                    losses[index] = gains[index, self.pool.slots[units[index]]]
        gains -= losses[:, None]
        return gains

    def swaps(self, exchanges: Floats) -> Floats:
        """The changes in score that go with changes in the bound, as `exchanges` gives them."""
        exchanges += self.odds
        if self.candidates.has_odds:
            exchanges -= self.candidates.log_odds[list(self.units)][:, None]
        if uncounted := self.candidates.uncounted:
            exchanges[[unit in uncounted for unit in self.units]] += self.step
        # A group cannot give way while a member requires it, nor to a term that requires it.
        required, slots = self.candidates.required, self.pool.slots
        for group, _ in self.candidates.requirements(self.units):
            exchanges[group] = -inf
        for term in required.keys() & slots.keys():
            rows = [row for row, unit in enumerate(self.units) if unit in required[term]]
            exchanges[rows, slots[term]] = -inf
        return exchanges
