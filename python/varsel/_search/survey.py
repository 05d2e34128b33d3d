"""Scoring the neighbours of the models of many searches at once."""

from itertools import chain, repeat
from math import inf

import numpy as np

from varcore._stack import pool_products
from varcore._steps import largest
from varsel._posterior.part import Part
from varsel._posterior.problem import Model
from varsel._search.constrained import ConstrainedNeighbours
from varsel._search.neighbours import Neighbours
from varsel._search.quadratic import stack_mixes
from varsel._search.rules import NO_UNIT
from varsel._search.space import HIDDEN_UNITS, ModelSpace, Node, Place
from varsel._search.tuning import CLOSE, MARGIN
from varsel._types import MEAN, PARTS, VARIANCE, Floats

# A unit is clear if the score would fall by this much without it. Few rows can show only about one
# clear unit for this many of them, so a model that has as many leaves nothing to be found.
_CLEAR_LOSS, _ROWS_PER_CLEAR_UNIT = 5.0, 10.0
_NO_CHANGES = np.empty(0)


def new_neighbours(space: ModelSpace, node: Node, part: Part) -> Neighbours:
    """Those in one part of a model. Only their removals are scored so far."""
    is_plain = not (part.candidates.members or space.rules.within_mean)
    return (Neighbours if is_plain else ConstrainedNeighbours)(space, node, part)


def neighbours(space: ModelSpace, node: Node, part: Part) -> Neighbours:
    """`new_neighbours`, unless the last ones of this part still hold. The steps of a search ask for
    those of the same model in turn."""
    if part in space.latest_moves:
        known: Neighbours = space.latest_moves[part]
        is_same = known.node is node and known.slots.n_slots == part.pool.n_slots
        if is_same and -CLOSE < node.score - known.score < CLOSE:
            return known
        del known, space.latest_moves[part]  # which frees their rows before others are made
    result = space.latest_moves[part] = new_neighbours(space, node, part)
    return result


def survey(jobs: list[tuple[ModelSpace, Neighbours]]) -> list[Neighbours]:
    """Score the additions of all the neighbours that lack them, with one stack for each part."""
    for index in PARTS:
        if some := [job for job in jobs if job[1].index == index and not job[1].is_surveyed]:
            stack, weight = [table.rows for _, table in some], some[0][1].optimum_weight
            mixes = stack_mixes(stack, index, weight)
            products = pool_products(stack, index, [table.slots.pool for _, table in some], weight)
            for (space, table), steps, sums in zip(some, mixes, products, strict=True):
                table.receive(steps, sums)
                table.complete(space)
    return [table for _, table in jobs]


def survey_each(jobs: list[list[tuple[ModelSpace, Neighbours]]]) -> list[list[Neighbours]]:
    """`survey`, for several models of each search."""
    survey(list(chain.from_iterable(jobs)))
    return [[table for _, table in some] for some in jobs]


def survey_all(places: list[Place]) -> list[list[Neighbours]]:
    """For each model, its neighbours in every part that has candidates, with their `changes`."""
    result = [
        list(map(neighbours, repeat(space), repeat(node), space.open_parts))
        for space, node in places
    ]
    pairs = list(zip(places, result, strict=True))
    survey([(space, table) for (space, _), tables in pairs for table in tables])
    for (space, node), tables in pairs:
        for table in tables:
            if not table.is_tabulated:
                exchanges, removals = table.exchanges(), table.removals
                if space.rules.has_requirements:
                    removals = drop_changes(space, node)[table.index]
                if space.rules.within_mean and table.index == MEAN and node.model[VARIANCE]:
                    nested_exchanges = tables[VARIANCE].exchanges()
                    for owner, nested in space.rules.nested_pairs(node.model):
                        exchanges[owner] += nested_exchanges[nested]  # it is replaced in both
                table.changes, table.is_tabulated = table.tabulate(exchanges, removals), True
    return result


def drop_changes(space: ModelSpace, node: Node) -> tuple[Floats, Floats]:
    """For each part, the change in score when each of its units leaves, with all that cannot stay
    without it."""
    mean = neighbours(space, node, space.mean).removals if node.model[MEAN] else _NO_CHANGES
    variance = _NO_CHANGES
    if node.model[VARIANCE]:
        variance = neighbours(space, node, space.variance).removals
    if space.rules.has_requirements:
        mean, variance = mean.copy(), variance.copy()
        for owner, nested in space.rules.nested_pairs(node.model):
            mean[owner] += variance[nested]
        for part, changes in zip(space.parts, (mean, variance), strict=True):
            for group, derived in part.candidates.requirements(node.units(part)):
                changes[group] += changes[derived]
    return mean, variance


def weakest(space: ModelSpace, node: Node, floor: float = -inf) -> list[tuple[float, Model]]:
    """For each part, the smaller model that is predicted to score best, with its change, if that is
    above a `floor`."""
    return [
        (changes.item(at), space.rules.moved(node.model, part, node.units(part)[at], NO_UNIT))
        for part, changes in zip(space.parts, drop_changes(space, node), strict=True)
        for at in largest(changes, 1, floor)
    ]


def could_hide_a_model(space: ModelSpace, node: Node) -> bool:
    """Whether columns that do not show one by one could still make a much better model."""
    if not space.has_few_rows:
        return False
    n_clear = np.count_nonzero(np.concatenate(drop_changes(space, node)) < -_CLEAR_LOSS)
    return bool(n_clear < min(space.n_rows / _ROWS_PER_CLEAR_UNIT, HIDDEN_UNITS / 2))


def rough_multiplicity(space: ModelSpace) -> float:
    """Return about the log of how much more probable all models are together than the best one
    alone. It treats the additions, and the moves of each member, as independent."""
    result = 0.0
    for table in survey_all([(space, space.best)])[0]:
        odds = np.exp(np.nan_to_num(table.changes, nan=-np.inf).clip(max=MARGIN))
        result += np.log1p(odds.sum(axis=1)).sum()
    return float(result)
