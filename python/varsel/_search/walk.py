"""A random walk over models, for when too many are plausible to list.

The most probable models are then no fair sample: larger models score lower one by one, but there
are far more of them. The walk is informed importance tempering (Zhou and Smith, 2022). It always
moves, choosing a neighbour in proportion to the square root of its predicted odds, and weighting
each visit by the inverse of their sum undoes the bias. Its random numbers are fixed.
"""

import random
from collections import Counter
from typing import TypeAlias

import numpy as np

from varsel._search.inclusion import doubt
from varsel._search.moves import Changes, survey
from varsel._search.space import CLOSE, Model, ModelSpace, Node
from varsel._types import MEAN, Floats

# A move and its reverse may share any rate. Swaps, and additions to the variance, are many and
# change little, so they are slowed in favour of moves that change the size of the mean.
_SWAP_RATE, _VARIANCE_RATE = 0.1, 0.2
# How many of the visited models stand for all of those that were not surveyed.
_REPRESENTATIVES = 48
# It runs if about this many units are in doubt at the best model, for a number of steps that
# keeps rows × columns of the working set × steps within _WORK.
_LEAST_DOUBT = 0.75
_STEPS, _FEWEST_STEPS, _WORK = 600, 100, 2e7

Visit: TypeAlias = tuple[Model, float]


def _rates(space: ModelSpace, model: Model, changes: Changes) -> Floats:
    rates = np.exp(np.fmin(changes.table, 60) / 2)
    rates[np.isnan(changes.table)] = 0
    rates[1:, 1:] *= _SWAP_RATE
    if changes.part != MEAN:
        return rates.ravel() * _VARIANCE_RATE
    for row, unit in enumerate(model[MEAN] if space.within_mean else (), 1):
        if space.tied_units(model, unit):  # no single move would bring it back to both parts
            rates[row, 0] = 0
    return rates.ravel()


def _step(
    space: ModelSpace, node: Node, surveyed: list[Changes], draw: float
) -> tuple[float, Model]:
    """The weight of a visit, and the next model."""
    rates = np.concatenate([_rates(space, node.model, changes) for changes in surveyed])
    # In order of rate, the draw picks the same move however the columns are arranged.
    moves = np.flatnonzero(rates > 1e-4 * rates.max())
    if not len(moves):
        return 1.0, node.model
    moves = moves[rates[moves].astype(np.float32).argsort(kind="stable")]
    total = rates[moves].cumsum()
    cell = int(moves[total.searchsorted(draw * total[-1])])
    for changes in surveyed:
        if cell < changes.table.size:
            break
        cell -= changes.table.size
    row, column = divmod(cell, changes.table.shape[1])
    return 1 / total[-1], changes.target(space, node.model, row, column)


def walk(space: ModelSpace, known: dict[Model, list[Changes]]) -> list[Visit]:
    """The visits of a walk from the best model, or none where it is not worth its time."""
    problem, node = space.problem, space.best
    n_slots = max(len(pool.terms) for pool in problem.pools)
    n_steps = min(int(_WORK / (max(problem.total_count, len(problem.counts)) * n_slots)), _STEPS)
    surveyed = known.get(node.model) or survey(space, node, 0)
    if n_steps < _FEWEST_STEPS or sum(doubt(space, node, c) for c in surveyed) < _LEAST_DOUBT:
        return []
    draws, visits = random.Random(0), []
    for _ in range(n_steps):
        surveyed = known.get(node.model) or survey(space, node, 0)
        weight, following = _step(space, node, surveyed, draws.random())
        visits.append((node.model, weight))
        node = space.fit(following, node, CLOSE)
    return visits


def blend(known: dict[Model, float], visits: list[Visit]) -> dict[Model, float]:
    """Weights for the `known` models, in their given proportions, and for a sample of the others.

    Of the known models, the walk has only to measure the total.
    """
    others = [(model, weight) for model, weight in visits if model not in known]
    if not others:
        return known
    totals = np.cumsum([weight for _, weight in others])
    rest = totals[-1] / sum(weight for _, weight in visits)
    marks = (np.arange(_REPRESENTATIVES) + 0.5) / _REPRESENTATIVES * totals[-1]
    picks = Counter(others[index][0] for index in totals.searchsorted(marks))
    weights = {model: weight * max(1 - rest, 0) for model, weight in known.items()}
    return weights | {model: count * rest / _REPRESENTATIVES for model, count in picks.items()}
