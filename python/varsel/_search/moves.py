"""The neighbours of a model: those that one addition, removal or swap of a unit leads to."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from varcore._steps import largest
from varsel._posterior.part import Part
from varsel._posterior.problem import Model
from varsel._search.neighbours import Entries, drop_changes
from varsel._search.space import ModelSpace, Node
from varsel._search.tuning import CLOSE, MARGIN, WINDOW
from varsel._types import MEAN, VARIANCE, Floats


class Cell(NamedTuple):
    """A cell in the table of `Neighbours`, and the model that it leads to."""

    row: int
    column: int
    model: Model


@dataclass(frozen=True)
class Neighbours:
    """The predicted change in score of every move in one part of a model, in one table.

    Row 0 is for no unit leaving and row 1 + i for the model's unit i. Column 0 is for no unit
    entering and the others for the pool's slots.
    """

    part: Part
    changes: Floats
    leading: list[Cell]
    """The most promising additions, swaps and removals."""

    def target(self, space: ModelSpace, model: Model, row: int, column: int) -> Model:
        """The model that a cell leads to."""
        part = self.part
        leaving = model[part.index][row - 1] if row else None
        return space.rules.moved(model, part, leaving, part.pool.terms[column] if column else None)


def score_neighbours(space: ModelSpace, node: Node) -> list[Neighbours]:
    """The neighbours in each part that has candidates, with the leading moves of each kind.
    The last answer is remembered, since the best model is asked for again and again."""
    state = node.posterior, [len(part.pool) for part in space.parts]
    if space.last_neighbours is None or space.last_neighbours[0] != state:
        entries = [Entries.of(space, node, part) for part in space.open_parts]
        space.last_neighbours = state, _neighbours(space, node, entries, space.tuning.breadth)
    return space.last_neighbours[1]


def _neighbours(
    space: ModelSpace, node: Node, by_part: Sequence[Entries], breadth: int
) -> list[Neighbours]:
    model, drops = node.model, drop_changes(space, node)
    entries = {entry.part.index: entry for entry in by_part}
    exchanges = {index: entry.exchanges() for index, entry in entries.items()}
    for owner, nested in space.rules.nested_pairs(model):  # they are replaced in both parts at once
        exchanges[MEAN][owner] += exchanges[VARIANCE][nested]
    result = []
    for index, entry in entries.items():
        changes = np.vstack([entry.additions(), entry.swaps(exchanges[index])])
        changes[:, 0] = -np.inf
        width, swaps = changes.shape[1], changes[1:].ravel()
        cells = [(0, column) for column in largest(changes[0], breadth, -WINDOW)]
        cells += [divmod(width + cell, width) for cell in largest(swaps, breadth, -WINDOW)]
        cells += [(1 + row, 0) for row in largest(drops[index], breadth, -WINDOW)]
        changes[1:, 0] = drops[index]
        neighbours = Neighbours(entry.part, changes, [])
        neighbours.leading.extend(
            Cell(*cell, neighbours.target(space, model, *cell)) for cell in cells
        )
        result.append(neighbours)
    return result


def rough_multiplicity(space: ModelSpace) -> float:
    """Return about the log of how much more probable all models are together than the best one
    alone. It treats the additions, and the moves of each member, as independent."""
    result = 0.0
    for neighbours in score_neighbours(space, space.best):
        odds = np.exp(np.nan_to_num(neighbours.changes, nan=-np.inf).clip(max=MARGIN))
        result += np.log1p(odds.sum(axis=1)).sum()
    return float(result)


def polish(space: ModelSpace) -> None:
    """Make single moves from the best model until none improves it."""
    node = None
    while node is None or space.is_progress(node, space.best):
        node = space.refine(space.best, CLOSE)
        moves = [
            (-np.float32(neighbours.changes[row, column]), model)
            for neighbours in score_neighbours(space, node)
            for row, column, model in neighbours.leading
        ]
        models = [model for loss, model in sorted(moves) if loss <= MARGIN]
        # The first is the one that wins, if any does.
        for some in (models[:1], *space.stacks(models[1:])):
            if space.best is node:
                space.fit_all(dict.fromkeys(some, node), CLOSE, target=node.score)
