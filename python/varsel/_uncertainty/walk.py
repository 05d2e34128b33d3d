"""A random walk over models, for when too many are plausible to list.

The most probable models are then no fair sample: larger models score lower one by one, but there
are far more of them. The walk is informed importance tempering (Zhou and Smith, 2022). It always
moves, choosing a neighbour in proportion to the square root of its predicted odds, and weighting
each visit by the inverse of their sum undoes the bias. Its random numbers are fixed.
"""

import random
from collections import Counter
from math import inf, log
from typing import TypeAlias

import numpy as np

from varsel._posterior.problem import Model
from varsel._search.moves import Neighbours, score_neighbours
from varsel._search.space import ModelSpace, Node
from varsel._search.tuning import CLOSE
from varsel._uncertainty.explore import Expanded
from varsel._uncertainty.inclusion import LARGEST_CHANGE, expected_moves

_SLOWEST = 1e-4  # moves at this share of the top rate are left out
# The walk runs if about this many units would leave, be replaced or enter at the best model.
_LEAST_EXPECTED_MOVES = 0.75
# It takes this many steps unless rows are few, and none if rows × slots × steps would pass this.
_FEWEST_STEPS, _MOST_WORK = 100, 2e7

Visit: TypeAlias = tuple[Model, float]


def _step(
    space: ModelSpace, node: Node, by_part: list[Neighbours], draw: float
) -> tuple[float, Model]:
    """The weight of a visit, and the next model."""
    tables, tuning = [], space.tuning
    for neighbours in by_part:
        changes = np.minimum(neighbours.changes, LARGEST_CHANGE)
        changes[1:, 1:] += 2 * log(tuning.swap_rate)
        if neighbours.part is space.mean:
            for owner, _ in space.rules.nested_pairs(node.model):
                changes[1 + owner, 0] = -inf  # no single move would bring it back to both parts
        else:
            changes += 2 * log(tuning.variance_rate)
        tables.append(changes.ravel())
    changes = np.concatenate(tables)
    moves = np.flatnonzero(changes > np.fmax.reduce(changes) + 2 * log(_SLOWEST))
    if not len(moves):
        return 1.0, node.model
    # In order of rate, the draw picks the same move however the columns are arranged.
    rates = np.exp(changes[moves] / 2)
    order = rates.astype(np.float32).argsort(kind="stable")
    total = rates[order].cumsum()
    cell = int(moves[order[total.searchsorted(draw * total[-1])]])
    for neighbours in by_part:
        if cell < neighbours.changes.size:
            break
        cell -= neighbours.changes.size
    row, column = divmod(cell, neighbours.changes.shape[1])
    return 1 / total[-1], neighbours.target(space, node.model, row, column)


def walk(space: ModelSpace, expanded: Expanded) -> list[Visit]:
    """The visits of a walk from the best model, or none where it is not worth its time."""
    node = space.best
    work = space.likelihood.extent * max(len(part.pool) for part in space.parts)
    n_steps = min(int(_MOST_WORK / work), space.tuning.walk_steps)
    if not space.has_few_rows:
        n_steps = min(n_steps, _FEWEST_STEPS)
    if n_steps < _FEWEST_STEPS:
        return []
    by_part = expanded.get(node.model) or score_neighbours(space, node, 0)
    if sum(expected_moves(space, node, own) for own in by_part) < _LEAST_EXPECTED_MOVES:
        return []
    draws, visits = random.Random(0), []
    for _ in range(n_steps):
        by_part = expanded.get(node.model) or score_neighbours(space, node, 0)
        weight, following = _step(space, node, by_part, draws.random())
        visits.append((node.model, weight))
        node = space.fit(following, node, CLOSE)
    return visits


def blend(known: dict[Model, float], visits: list[Visit], count: int) -> dict[Model, float]:
    """Weights for the `known` models, in their given proportions, and for `count` of the others.

    Of the known models, the walk has only to measure the total.
    """
    others = [(model, weight) for model, weight in visits if model not in known]
    if not others:
        return known
    totals = np.cumsum([weight for _, weight in others])
    rest = totals[-1] / sum(weight for _, weight in visits)
    marks = (np.arange(count) + 0.5) / count * totals[-1]
    picks = Counter(others[index][0] for index in totals.searchsorted(marks))
    weights = {model: weight * max(1 - rest, 0) for model, weight in known.items()}
    return weights | {model: times * rest / count for model, times in picks.items()}
