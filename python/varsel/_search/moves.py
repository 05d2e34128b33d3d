"""Every single move from a model: adding, dropping and swapping units."""

from dataclasses import dataclass

import numpy as np

from varcore._steps import largest
from varsel._search.neighbours import Entries, drop_changes
from varsel._search.space import CLOSE, Model, ModelSpace, Node
from varsel._types import MEAN, VARIANCE, Floats

# A move is fitted before the search ends if it is predicted to lose less than this.
_DOUBT = 3.0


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

    def target(self, space: ModelSpace, model: Model, row: int, column: int) -> Model:
        """The model that a cell leads to."""
        leaving = model[self.part][row - 1] if row else None
        entering = space.problem.pools[self.part].terms[column] if column else None
        return space.moved(model, self.part, leaving, entering)


def survey(space: ModelSpace, node: Node, breadth: int) -> list[Changes]:
    """The changes of each part that has candidates, listing `breadth` moves of each kind."""
    model, drops = node.model, drop_changes(space, node)
    entries = {part: Entries(space, node, part) for part in space.open_parts()}
    exchanges = {part: entry.exchanges() for part, entry in entries.items()}
    for index, unit in enumerate(model[VARIANCE] if space.within_mean else ()):
        for owner in space.owners(model, unit):  # they are replaced in both parts at once
            exchanges[MEAN][model[MEAN].index(owner)] += exchanges[VARIANCE][index]
    result = []
    for part, entry in entries.items():
        table = np.vstack([entry.additions(), entry.swaps(exchanges[part])])
        table[:, 0] = -np.inf
        width = table.shape[1]
        cells = [(0, column) for column in largest(table[0], breadth)]
        cells += [divmod(width + cell, width) for cell in largest(table[1:].ravel(), breadth)]
        cells += [(1 + row, 0) for row in largest(drops[part], breadth)]
        table[1:, 0] = drops[part]
        changes = Changes(part, table, [])
        changes.leading.extend((*cell, changes.target(space, model, *cell)) for cell in cells)
        result.append(changes)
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
