"""Growing a beam of models past the point where greedy search stops, and pruning it back."""

from math import inf
from typing import NamedTuple

from varcore._steps import largest
from varsel._posterior.problem import Model
from varsel._search.neighbours import Entries, drop_changes
from varsel._search.space import ModelSpace, Node

_DECIMALS = 1e5  # offers are compared to five decimals, so that rounding breaks no tie


class _Offer(NamedTuple):
    """A unit that could enter a member of the beam. The best sorts first."""

    rank: int
    parent: Model
    part_index: int
    unit: int

    @property
    def merit(self) -> float:
        return self.rank / -_DECIMALS


def weakest(space: ModelSpace, node: Node) -> list[tuple[float, Model]]:
    """For each part, the smaller model that is predicted to score best, with its change."""
    return [
        (changes.item(index), space.rules.moved(node.model, part, node.units(part)[index], None))
        for part, changes in zip(space.parts, drop_changes(space, node), strict=True)
        for index in largest(changes, 1)
    ]


def prune(space: ModelSpace, node: Node) -> None:
    """Drop the weakest unit again and again, until the model is no larger than the best."""
    while drops := weakest(space, node):
        change, smaller = max(drops)
        if node.size <= space.best.size and change < 0:
            return
        node = space.fit(smaller, node, space.tuning.rough)


class Grower:
    """Grows beams of one width on the present pools."""

    def __init__(self, space: ModelSpace, width: int) -> None:
        self.space, self.width = space, width
        tuning, is_within = space.tuning, space.rules.within_mean
        self.costs = (
            tuning.mean_cost,
            tuning.within_mean_cost if is_within else tuning.variance_cost,
        )

    def _handicap(self, model: Model) -> float:
        """What turns a model's score into its merit in the beam."""
        total = 0.0
        for part, units, cost in zip(self.space.parts, model, self.costs, strict=True):
            total += cost * len(units) + part.candidates.sizes.log_prior(len(units))
        return total

    def _merit(self, node: Node) -> float:
        return node.score - self._handicap(node.model)

    def _offers(self, node: Node) -> list[_Offer]:
        space, model, offers = self.space, node.model, []
        for part in space.open_parts:
            if not space.room(node, part):
                continue
            changes, terms = Entries(space, node, part).additions(), part.pool.terms
            base = self._merit(node) - self.costs[part.index]
            base -= part.candidates.sizes.step(len(node.units(part)))
            offers += [
                _Offer(
                    int((base + changes.item(slot)) * -_DECIMALS), model, part.index, terms[slot]
                )
                for slot in largest(changes, self.width)
                if changes.item(slot) > -space.tuning.hopeless
            ]
        return offers

    def _shed(self, node: Node) -> Node:
        """Drop members for as long as that raises the bound."""
        space = self.space
        while drops := weakest(space, node):
            log_prior = space.problem.log_prior(node.model)
            change, smaller = max((c + log_prior - space.problem.log_prior(m), m) for c, m in drops)
            if change <= 0:
                break
            other = space.fit(smaller, node, space.tuning.rough)
            if other.bound <= node.bound:
                break
            node = other
        return node

    def _step(self, members: list[Node], seen: set[Model]) -> list[Node]:
        """The best new models with one more unit, best first."""
        space, floor = self.space, -inf
        children: list[Node] = []
        for offer in sorted(o for node in members for o in self._offers(node)):
            if len(children) == self.width or offer.merit < floor:
                break
            model = space.rules.moved(offer.parent, space.parts[offer.part_index], None, offer.unit)
            if model in seen:
                continue
            seen.add(model)
            child = self._shed(space.fit(model, space.nodes[offer.parent], space.tuning.rough))
            if child.model != model and child.model in seen:
                continue
            seen.add(child.model)
            # A copy of a column gives a copy of a model, which would waste its place.
            if all(abs(child.score - other.score) > space.tuning.tie for other in children):
                children.append(child)
                floor = max(floor, self._merit(child) - space.tuning.spread)
        return sorted(children, key=self._merit, reverse=True)

    def grow(self, start: Node, depth: int, patience: int) -> list[Node]:
        """Take `depth` steps, and go on until `patience` steps have not improved the score.
        Returns the last beam, best first."""
        members, seen, top = [start], {start.model}, start.score
        step = improved = 0
        while step < depth or step < improved + patience:
            children = self._step(members, seen)
            if not children:
                break
            members, step = children, step + 1
            if (score := max(node.score for node in members)) > top + self.space.tuning.tie:
                top, improved = score, step
        return members
