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

from varsel._posterior.problem import Model
from varsel._search.moves import Changes, survey
from varsel._search.space import ModelSpace, Node
from varsel._types import Floats
from varsel._uncertainty.inclusion import doubt

_SLOWEST = 1e-4  # moves at this share of the top rate are left out
_LARGEST_CHANGE = 60.0

Visit: TypeAlias = tuple[Model, float]


def _rates(space: ModelSpace, model: Model, changes: Changes) -> Floats:
    rates = np.exp(np.fmin(changes.table, _LARGEST_CHANGE) / 2)
    rates[np.isnan(changes.table)] = 0
    rates[1:, 1:] *= space.tuning.swap_rate
    if changes.part is not space.mean:
        return rates.ravel() * space.tuning.variance_rate
    for owner, _ in space.rules.ties(model):  # no single move would bring it back to both parts
        rates[1 + owner, 0] = 0
    return rates.ravel()


def _step(
    space: ModelSpace, node: Node, surveyed: list[Changes], draw: float
) -> tuple[float, Model]:
    """The weight of a visit, and the next model."""
    rates = np.concatenate([_rates(space, node.model, changes) for changes in surveyed])
    # In order of rate, the draw picks the same move however the columns are arranged.
    moves = np.flatnonzero(rates > _SLOWEST * rates.max())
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
    node, tuning = space.best, space.tuning
    work = space.likelihood.extent * max(len(part.pool) for part in space.parts)
    n_steps = min(
        int(tuning.walk_work / work),
        tuning.walk_steps if space.has_few_rows else tuning.walk_fewest_steps,
    )
    surveyed = known.get(node.model) or survey(space, node, 0)
    if (
        n_steps < tuning.walk_fewest_steps
        or sum(doubt(space, node, c) for c in surveyed) < tuning.walk_doubt
    ):
        return []
    draws, visits = random.Random(0), []
    for _ in range(n_steps):
        surveyed = known.get(node.model) or survey(space, node, 0)
        weight, following = _step(space, node, surveyed, draws.random())
        visits.append((node.model, weight))
        node = space.fit(following, node, tuning.close)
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
