"""Growing a beam of models past the point where greedy search stops, and pruning it back.

The model prior charges most for a part's first units, so with few rows it can bar every single step
towards a model that would score well as a whole. The beam therefore ranks models by their merit:
the score with a flat cost per unit in place of the prior of the model's size.
"""

from collections.abc import Iterator
from itertools import product
from math import inf
from typing import NamedTuple

from varcore._steps import largest
from varsel._lockstep import Steps
from varsel._posterior.part import Part
from varsel._posterior.problem import Model
from varsel._search.fitting import Request, fit_all, fit_one
from varsel._search.neighbours import Neighbours
from varsel._search.space import ModelSpace, Node, in_stacks
from varsel._search.survey import new_neighbours, survey_each, weakest
from varsel._search.tuning import ROUGH, TIE, WINDOW

# The flat cost of a unit. In the variance it is higher where the unit is the best of all columns,
# since false ones abound there while the mean is incomplete.
_UNIT_COST, _FREE_VARIANCE_COST = 4.0, 6.0


class _Addition(NamedTuple):
    """A unit that could enter a model of the beam. The best sorts first."""

    loss: float
    """Minus the predicted merit, rounded so that the error of arithmetic breaks no tie."""
    parent: Model
    part_index: int
    unit: int


def _unit_cost(space: ModelSpace, part: Part) -> float:
    return _UNIT_COST if part is space.mean or space.rules.within_mean else _FREE_VARIANCE_COST


def _merit(space: ModelSpace, node: Node) -> float:
    return node.score - sum(
        _unit_cost(space, part) * len(units)
        + part.candidates.log_priors(len(units))[part.candidates.size(units)]
        for part, units in zip(space.parts, node.model, strict=True)
    )


def _best_additions(space: ModelSpace, table: Neighbours, count: int) -> Iterator[_Addition]:
    node, part, changes = table.node, table.part, table.additions
    base = _merit(space, node) - _unit_cost(space, part) - table.step
    changes[table.slots.uncounted] += table.step
    for slot in largest(changes, count):
        loss = -round(base + changes.item(slot), 5)
        yield _Addition(loss, node.model, part.index, part.pool.terms[slot])


def _step(space: ModelSpace, beam: list[Node], width: int) -> Steps[list[Node]]:
    """The best models with one more unit than those of a beam, best first."""
    waiting: list[_Addition] = []
    jobs = list(product(beam, space.open_parts))
    for some in in_stacks(jobs, [space] * len(jobs)):
        for table in (yield survey_each, [(space, new_neighbours(space, *job)) for job in some]):
            waiting += _best_additions(space, table, width)
    waiting.sort(reverse=True)
    floor = -waiting[-1].loss - WINDOW if waiting else inf
    children: list[Node] = []
    while True:
        parents: dict[Model, Node] = {}
        while waiting and len(children) + len(parents) < width and -waiting[-1].loss >= floor:
            _, parent, index, unit = waiting.pop()
            model = space.rules.grown(parent, space.parts[index], [unit])
            parents.setdefault(model, space.nodes[parent])
        if not parents:
            return sorted(children, key=lambda child: -_merit(space, child))
        for child in (yield fit_all, Request(space, parents, ROUGH)):
            # A copy of a column gives a copy of a model, which would waste its place.
            if all(abs(child.score - other.score) > TIE for other in children):
                children.append(child)
        floor = max(_merit(space, child) for child in children) - WINDOW


def overshoot(
    space: ModelSpace, start: Node, width: int, depth: int, patience: int = 0
) -> Steps[Node]:
    """Grow a beam by `depth` units, and on until `patience` steps in a row have brought no better
    score. Returns the model of the highest merit in the last beam."""
    beam, top = [start], start.score
    step = improved = 0
    while step < max(depth, improved + patience) and (
        children := (yield from _step(space, beam, width))
    ):
        beam, step = children, step + 1
        if (score := max(node.score for node in beam)) > top + TIE:
            top, improved = score, step
    return beam[0]


def prune(space: ModelSpace, node: Node) -> Steps[None]:
    """Drop the weakest unit again and again, until the model is no larger than the best and every
    further drop would lower its score."""
    while drops := weakest(space, node):
        change, smaller = max(drops)
        if node.size <= space.best.size and change < 0:
            return
        node = yield from fit_one(space, smaller, node, ROUGH)
