"""The neighbours of a model where units are groups, or may enter only together with others."""

from math import inf

import numpy as np

from varcore._steps import candidate_gains
from varsel._posterior.part import Part
from varsel._search.blocks import block_updates, learned_block_gains
from varsel._search.neighbours import Neighbours
from varsel._search.quadratic import Quadratic, SlotProducts
from varsel._search.space import ModelSpace, Node
from varsel._types import MEAN, Floats, Indices

# The indicators of a factor hardly overlap. So a group of at least this many terms, whose own gains
# add up to a loss of this much, is not worth the cost of its joint gain.
_LARGE_GROUP, _LARGE_GROUP_LOSS = 32, 20.0


class ConstrainedNeighbours(Neighbours):
    """It corrects what the kernel has found for single terms. A group stands in its first slot."""

    def __init__(self, space: ModelSpace, node: Node, part: Part) -> None:
        super().__init__(space, node, part)
        self._factor, self._candidates = node.factor(part), part.candidates
        positions = part.positions(self.units) if part.candidates.members else []
        self._groups = {index: where for index, where in enumerate(positions) if len(where) > 1}
        """For each member that is a group, where it has its coefficients."""
        for index, where in self._groups.items():
            prior_gain = self.prior_gain(self.members[index])
            self.removals[index] = -self._group_loss(self.units[index], where) - prior_gain

    def _group_loss(self, unit: int, where: list[int]) -> float:
        factor = self._factor
        precision, prior_mean = self.part.prior.marginals(factor, self._candidates.terms_of(unit))
        block = np.linalg.pinv(factor.root[where] @ factor.root[where].T, hermitian=True)
        gradient = (block @ factor.mean[where] - precision * prior_mean) / self.boost
        curvature = block - np.eye(len(where)) * precision
        return float(block_updates(gradient, curvature, precision, prior_mean).gain)

    def _join_groups(self, gains: Floats, products: SlotProducts) -> None:
        """Replace the gain of each group's first term by that of the whole group."""
        for slots in self.slots.groups:
            gains[slots[:, 0]] = self._group_gains(slots, gains[slots].sum(axis=1), products)

    def _group_gains(self, slots: Indices, sums: Floats, products: SlotProducts) -> Floats:
        """The gains of groups of one size, given a row of slots for each and the sums of their
        terms' own gains."""
        wanted = (sums > -_LARGE_GROUP_LOSS) | (slots.shape[1] < _LARGE_GROUP)
        if not wanted.any():
            return sums
        slots, pool, factor = slots[wanted], self.part.pool, self._factor
        gradient, overlap = products.gradient[slots] * self.boost, products.overlap.T[slots]
        gram = pool.gram(slots, self.row_curvature()) - overlap @ overlap.swapaxes(-1, -2)
        if factor.shape < inf:
            sums[wanted] = learned_block_gains(gradient, gram, factor.shape, factor.scale)
        else:
            prior = (
                values[slots] for values in self.part.prior.marginals(factor, self.slots.terms)
            )
            sums[wanted] = block_updates(gradient, gram, *prior).gain
        return sums

    def _missing_groups(self) -> dict[int, list[int]]:
        """Map the slot of each derived term to the groups that it requires and the model lacks.
        Terms that lack none are left out."""
        slots = self.part.pool.slots
        return {
            slots[term]: absent
            for term, groups in self._candidates.required.items()
            if term in slots and (absent := [group for group in groups if group not in self.units])
        }

    def complete(self, space: ModelSpace) -> None:
        """A derived term that would bring groups along is also charged what those would lose on
        their own. What a group would gain is not added, as the term may be explaining the same
        thing."""
        super().complete(space)
        pool, odds, missing = self.part.pool, self.odds, self._missing_groups()
        if self.room:
            self._join_groups(self.gains, SlotProducts(self.curvature, self.gradient, self.overlap))
        if space.rules.is_confined(self.part):
            allowed = pool.find(space.rules.variance_choices(self.node.model[MEAN]))
            odds[np.delete(np.arange(odds.size), allowed)] = -inf
        losses = (self.gains + odds + self.step).clip(max=0)
        for slot, groups in missing.items():
            can_enter = len(groups) < self.room and all(group in pool.slots for group in groups)
            odds[slot] += losses[pool.find(groups)].sum() if can_enter else -inf
        self.additions[:] = self.gains + odds + self.step
        self.singles = self.additions.copy()
        self.singles.put(list(missing), -inf)
        for slots in self.slots.groups:
            self.singles[slots[:, 0]] = -inf
        if self._groups:
            self._quadratic = Quadratic.at(space, self.node, self.part)

    def exchanges(self) -> Floats:
        """A group can take the place of another, but not that of a single term."""
        result = super().exchanges()
        for slots in self.slots.groups:
            result[:, slots[:, 0]] = -inf
        for index, where in self._groups.items():
            products = self._quadratic.without(where).products(self.part.pool)
            curvature, gradient, overlap = products
            prior = self.part.prior.marginals(self._factor, self.slots.terms)
            gains = candidate_gains(
                gradient,
                curvature,
                overlap,
                *prior,
                self._factor.shape,
                self.boost,
                self.noise_rows,
            )
            self._join_groups(gains, products)
            result[index] = gains - gains[self.members[index]]
        return result

    def tabulate(self, exchanges: Floats, removals: Floats) -> Floats:
        """A group cannot give way while a member requires it, nor to a term that requires it."""
        required, slots = self._candidates.required, self.part.pool.slots
        for group, _ in self._candidates.requirements(self.units):
            exchanges[group] = -inf
        for term in required.keys() & slots.keys():
            rows = [row for row, unit in enumerate(self.units) if unit in required[term]]
            exchanges[rows, slots[term]] = -inf
        return super().tabulate(exchanges, removals)
