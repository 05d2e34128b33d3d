"""The neighbours of a model: those that one addition, removal or swap of a unit leads to."""

from collections.abc import Iterator

from varcore._moves import Moves, leading_cells
from varsel._posterior.candidates import UnitSlots
from varsel._posterior.part import Part
from varsel._posterior.problem import Model
from varsel._search.rules import NO_UNIT
from varsel._search.space import ModelSpace, Node
from varsel._types import Floats


class Neighbours(Moves):
    """The predicted changes in score of the moves in one part of a model, where each unit is a
    single term that may enter by itself.

    Attributes
    ----------
    units : the part's members.
    score : that of the node when the predictions were made.
    changes : the result of `tabulate`, once `survey_all` has asked for it.
    """

    slots: UnitSlots
    changes: Floats
    is_surveyed = is_tabulated = False

    def __init__(self, space: ModelSpace, node: Node, part: Part) -> None:
        rows, weight = space.rows(node), space.tuning.optimum_weight
        boost, room = space.boost(node, part), space.room(node, part)
        super().__init__(rows, part.index, part.layout, boost, room, weight)
        self.node, self.part, self.score, self.units = (
            node,
            part,
            node.score,
            node.model[part.index],
        )

    def complete(self, space: ModelSpace) -> None:
        """Finish the additions, once the kernel has received the model's products."""
        self.is_surveyed, self.singles = True, self.additions
        """The `additions`, with -inf for every unit that would enter as several terms."""


def leading_models(
    space: ModelSpace, tables: list[Neighbours], breadth: int, floor: float
) -> Iterator[Model]:
    """The models that the `breadth` best additions, swaps and removals in each part lead to, if
    their predicted changes are above a `floor`. The most promising come first."""
    moves = [
        (loss, table.index, table.units[row - 1] if row else NO_UNIT, table.slots.terms[column])
        for table in tables
        for loss, row, column in leading_cells(table.changes, breadth, floor)
    ]
    for _, index, leaving, entering in sorted(moves):
        yield space.rules.moved(tables[0].node.model, space.parts[index], leaving, entering)
