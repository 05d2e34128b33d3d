"""The neighbours of a model: those that one addition, removal or swap of a unit leads to."""

from typing import NamedTuple

import numpy as np

from varcore._steps import largest
from varsel._lockstep import Steps, alone
from varsel._posterior.part import Part
from varsel._posterior.problem import Model
from varsel._search.neighbours import Entries, drop_changes
from varsel._search.space import ModelSpace, Node
from varsel._search.tuning import CLOSE, MARGIN
from varsel._types import MEAN, VARIANCE, Floats


class Neighbours(NamedTuple):
    """The predicted change in score of every move in one part of a model, in one table.

    Row 0 is for no unit leaving and row 1 + i for the model's unit i. Column 0 is for no unit
    entering and the others for the pool's slots.
    """

    part: Part
    changes: Floats

    def leading(self, breadth: int, floor: float) -> list[tuple[int, int]]:
        """The cells of the most promising additions, swaps and removals, if their predicted changes
        are above a `floor`."""
        changes, width = self.changes, self.changes.shape[1] - 1
        cells = [(0, column) for column in largest(changes[0], breadth, floor)]
        if changes.shape[0] == 1:
            return cells
        swaps, removals = changes[1:, 1:].ravel(), changes[1:, 0].copy()
        cells += [(1 + at // width, 1 + at % width) for at in largest(swaps, breadth, floor)]
        return cells + [(1 + row, 0) for row in largest(removals, breadth, floor)]

    def target(self, space: ModelSpace, model: Model, row: int, column: int) -> Model:
        """The model that a cell leads to."""
        part = self.part
        leaving = model[part.index][row - 1] if row else None
        return space.rules.moved(model, part, leaving, part.pool.terms[column] if column else None)


def score_neighbours(space: ModelSpace, node: Node) -> Steps[list[Neighbours]]:
    """The neighbours in each part that has candidates. The last answer is remembered, since the
    best model is asked for again and again."""
    known: list[Neighbours] | None = space.recall("neighbours", node)
    if known is not None:
        return known
    entries, drops, result = {}, drop_changes(space, node), []
    for part in space.open_parts:
        entries[part.index] = yield from Entries.of(space, node, part)
    exchanges = {index: entry.exchanges() for index, entry in entries.items() if entry.units}
    for owner, nested in space.rules.nested_pairs(node.model):
        exchanges[MEAN][owner] += exchanges[VARIANCE][nested]  # they are replaced in both at once
    for index, entry in entries.items():
        changes = np.empty((1 + len(entry.units), entry.pool.n_slots))
        changes[0] = entry.additions
        if entry.units:
            changes[1:] = entry.swaps(exchanges[index])
        changes[0, 0], changes[1:, 0] = -np.inf, drops[index]
        result.append(Neighbours(entry.part, changes))
    return space.kept("neighbours", node, result)


def leading_models(
    space: ModelSpace, node: Node, tables: list[Neighbours], breadth: int, floor: float
) -> list[Model]:
    """The models that the `leading` moves from a node reach, the most promising first."""
    moves = [
        (-np.float32(table.changes[cell]), table.target(space, node.model, *cell))
        for table in tables
        for cell in table.leading(breadth, floor)
    ]
    return [model for _, model in sorted(moves)]


def rough_multiplicity(space: ModelSpace) -> float:
    """Return about the log of how much more probable all models are together than the best one
    alone. It treats the additions, and the moves of each member, as independent."""
    result = 0.0
    for neighbours in alone(score_neighbours(space, space.best)):
        odds = np.exp(np.nan_to_num(neighbours.changes, nan=-np.inf).clip(max=MARGIN))
        result += np.log1p(odds.sum(axis=1)).sum()
    return float(result)


def polish(space: ModelSpace) -> Steps[None]:
    """Make single moves from the best model until none improves it."""
    node = None
    while node is None or space.is_progress(node, space.best):
        yield from space.refine_all([node := space.best], CLOSE)
        tables = yield from score_neighbours(space, node)
        models = leading_models(space, node, tables, space.tuning.breadth, -MARGIN)
        # The first is the one that wins, if any does.
        for some in (models[:1], *space.stacks(models[1:])) if models else ():
            if space.best is node:
                yield from space.fit_all(dict.fromkeys(some, node), CLOSE, target=node.score)
