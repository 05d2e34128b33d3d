"""Pairs of correlated columns whose effects cancel, so that neither shows alone.

One of such a pair is usually among the leading candidates all the same. So the search shortlists a
few dozen as first columns, fetches the columns that resemble them, and scores each first column
with every column of the pool as its partner.
"""

from dataclasses import dataclass

from varsel._posterior.problem import Model
from varsel._search.neighbours import Neighbours
from varsel._search.space import ModelSpace
from varsel._search.survey import neighbours, survey
from varsel._search.tuning import MARGIN


@dataclass(slots=True)
class Firsts:
    """The columns that forward selection would add to the mean of a model next."""

    table: Neighbours
    slots: list[int]


def _mean_tables(spaces: list[ModelSpace]) -> list[Neighbours]:
    return survey([(space, neighbours(space, space.best, space.mean)) for space in spaces])


def first_columns(spaces: list[ModelSpace]) -> dict[ModelSpace, Firsts]:
    """Those at the best model of each space whose mean has candidates."""
    spaces = [space for space in spaces if space.mean.candidates.count]
    return {
        space: Firsts(table, table.forward(table.singles, 3 * count, count)[0])
        for space, table in zip(spaces, _mean_tables(spaces), strict=True)
        for count in [space.tuning.pair_shortlist]
    }


def best_pairs(firsts: dict[ModelSpace, Firsts]) -> dict[ModelSpace, Model]:
    """The best model of each space with the best pair added, if that promises enough."""
    spaces = [space for space, found in firsts.items() if found.slots and found.table.room > 1]
    result = {}
    for space, table in zip(spaces, _mean_tables(spaces), strict=True):  # the pool may have grown
        if pair := table.best_pair(firsts[space].slots, table.singles, -MARGIN):
            units = [table.slots.terms[slot] for slot in pair]
            result[space] = space.rules.grown(table.node.model, table.part, units)
    return result
