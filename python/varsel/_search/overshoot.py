"""Growing a beam of models past the point where greedy search stops, and pruning it back."""

from math import inf

from varcore._steps import largest
from varsel._search.neighbours import Entries, drop_changes
from varsel._search.space import ROUGH, TIE, Model, ModelSpace, Node
from varsel._types import PARTS

# The beam ranks models by their bound less these costs per unit, not by the model prior, which
# would bar the first units of a part. A variance unit costs more where it is the best of many,
# since false ones then abound while the mean is incomplete, and less among the mean's few.
_MEAN_COST, _VARIANCE_COST, _WITHIN_MEAN_COST = 4.0, 6.0, 3.0
# A model this far behind the leader of its step leaves the beam.
_SPREAD = 12.0

# Minus the predicted merit, the parent, and the part and unit that enter.
_Offer = tuple[int, Model, int, int]
_PRECISION = 1e5  # offers are compared to five decimals, so that rounding breaks no tie


def _weakest(space: ModelSpace, node: Node) -> list[tuple[float, Model]]:
    """For each part, the smaller model that is predicted to score best, with its change."""
    return [
        (changes.item(index), space.moved(node.model, part, node.model[part][index], None))
        for part, changes in zip(PARTS, drop_changes(space, node), strict=True)
        for index in largest(changes, 1)
    ]


def prune(space: ModelSpace, node: Node) -> None:
    """Drop the weakest unit again and again, until the model is no larger than the best."""
    while drops := _weakest(space, node):
        change, smaller = max(drops)
        if node.size <= space.best.size and change < 0:
            return
        node = space.fit(smaller, node, ROUGH)


class Grower:
    """Grows beams of one width on the present pools."""

    def __init__(self, space: ModelSpace, width: int) -> None:
        self.space, self.width = space, width
        self.costs = _MEAN_COST, _WITHIN_MEAN_COST if space.within_mean else _VARIANCE_COST

    def _handicap(self, model: Model) -> float:
        """What turns a model's score into its merit in the beam."""
        total = 0.0
        for candidates, units, cost in zip(self.space.candidates, model, self.costs, strict=True):
            total += cost * len(units)
            if not candidates.has_odds:
                total += candidates.log_prior(units)
        return total

    def _merit(self, node: Node) -> float:
        return node.score - self._handicap(node.model)

    def _offers(self, node: Node) -> list[_Offer]:
        space, model, offers = self.space, node.model, []
        for part in space.open_parts():
            if not space.has_room(model, part):
                continue
            changes, terms = Entries(space, node, part).additions(), space.problem.pools[part].terms
            base = self._merit(node) - self.costs[part]
            base -= space.candidates[part].size_step(len(model[part]))
            offers += [
                (int((base + changes.item(slot)) * -_PRECISION), model, part, terms[slot])
                for slot in largest(changes, self.width)
            ]
        return offers

    def _shed(self, node: Node) -> Node:
        """Drop members for as long as that raises the bound."""
        space = self.space
        while drops := _weakest(space, node):
            log_prior = space.log_prior(node.model)
            change, smaller = max((c + log_prior - space.log_prior(m), m) for c, m in drops)
            if change <= 0:
                break
            other = space.fit(smaller, node, ROUGH)
            if other.posterior.bound <= node.posterior.bound:
                break
            node = other
        return node

    def _step(self, members: list[Node], seen: set[Model]) -> list[Node]:
        """The best new models with one more unit, best first."""
        space, floor = self.space, -inf
        children: list[Node] = []
        for rank, parent, part, unit in sorted(o for node in members for o in self._offers(node)):
            if len(children) == self.width or rank / -_PRECISION < floor:
                break
            model = space.moved(parent, part, None, unit)
            if model in seen:
                continue
            seen.add(model)
            child = self._shed(space.fit(model, space.nodes[parent], ROUGH))
            if child.model != model and child.model in seen:
                continue
            seen.add(child.model)
            # A copy of a column gives a copy of a model, which would waste its place.
            if all(abs(child.score - other.score) > TIE for other in children):
                children.append(child)
                floor = max(floor, self._merit(child) - _SPREAD)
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
            if (score := max(node.score for node in members)) > top + TIE:
                top, improved = score, step
        return members
