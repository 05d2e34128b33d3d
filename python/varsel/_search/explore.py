"""Best-first exploration around the best model, by adding, dropping and swapping units."""

import heapq
from dataclasses import dataclass
from itertools import count

import numpy as np

from varcore._steps import largest
from varsel._search.neighbours import Entries, drop_changes
from varsel._search.space import CLOSE, Model, ModelSpace, Node
from varsel._types import MEAN, VARIANCE, Floats

# A move is fitted before the search ends if it is predicted to lose less than this.
_DOUBT = 3.0
# Models that score this far below the best hold no probability worth the time.
_WINDOW = 8.0


@dataclass(frozen=True)
class Changes:
    """The predicted change in score of every move in one part of a model, in one table.

    Row 0 is for no unit leaving and row 1 + i for the model's unit i. Column 0 is for no unit
    entering and the others for the pool's slots.
    """

    part: int
    table: Floats
    leading: list[tuple[int, int, Model]]
    """The row, column and resulting model of the best moves."""


def survey(space: ModelSpace, node: Node, breadth: int) -> list[Changes]:
    """The changes of each part that has candidates, listing `breadth` moves of each kind."""
    model, drops = node.model, drop_changes(space, node)
    entries = {part: Entries(space, node, part) for part in space.open_parts()}
    result = []
    for part, entry in entries.items():
        table = np.vstack([entry.additions(), entry.swaps()])
        for row, unit in enumerate(model[MEAN] if part == MEAN else (), 1):
            for tied in space.tied_units(model, unit):
                table[row] += entries[VARIANCE].exchanges[model[VARIANCE].index(tied)]
        table[:, 0] = -np.inf
        width = table.shape[1]
        cells = [(0, column) for column in largest(table[0], breadth)]
        cells += [divmod(width + cell, width) for cell in largest(table[1:].ravel(), breadth)]
        cells += [(1 + row, 0) for row in largest(drops[part], breadth)]
        table[1:, 0] = drops[part]
        leaving, entering = [None, *model[part]], entry.pool.terms
        leading = [
            (
                row,
                column,
                space.moved(model, part, leaving[row], entering[column] if column else None),
            )
            for row, column in cells
        ]
        result.append(Changes(part, table, leading))
    return result


def polish(space: ModelSpace) -> None:
    """Make single moves from the best model until none improves it."""
    node = None
    while node is not space.best:
        node = space.refine(space.best, CLOSE)
        moves = [
            (-np.float32(changes.table[row, column]), model)
            for changes in survey(space, node, 6)
            for row, column, model in changes.leading
        ]
        for rank, (loss, model) in enumerate(sorted(moves)):
            if space.best is not node or (loss > _DOUBT and rank >= 3):
                break
            space.fit(model, node, CLOSE, target=node.score)


def explore(space: ModelSpace, budget: int, breadth: int) -> dict[Model, list[Changes]]:
    """Fit and survey the most probable models, up to `budget` of them, best first."""
    order = count()
    # Scores are compared in single precision, relative to the best, so that rounding breaks no tie.
    origin = space.best.score
    queue: list[tuple[float, Model, int, Node]] = []

    def offer(score: float, model: Model, source: Node) -> None:
        if score > space.best.score - _WINDOW:
            heapq.heappush(queue, (round(origin - score, 4), model, next(order), source))

    for known in space.nodes.values():
        offer(known.score, known.model, known)
    surveyed: dict[Model, list[Changes]] = {}
    fits = 0
    while queue and len(surveyed) < budget and fits < 3 * budget:
        _, model, _, source = heapq.heappop(queue)
        node = space.nodes.get(model)
        if model in surveyed:
            continue
        if node is not source or source.tolerance > CLOSE:  # only predicted so far
            if node is None or node.tolerance > CLOSE:
                node, fits = space.fit(model, source, CLOSE), fits + 1
                offer(node.score, model, node)
            continue
        surveyed[model] = survey(space, source, breadth)
        for changes in surveyed[model]:
            for row, column, other in changes.leading:
                if other not in space.nodes:
                    offer(source.score + changes.table[row, column], other, source)
    return surveyed
