"""Inclusion probabilities and stand-ins, from the surveys of the most probable models.

In each surveyed model, a unit gets its probability of being in given the rest of that model. The
average of these, weighted by the models' probabilities, is exact when every model is surveyed, and
far closer than a count when few are. A member also shares its probability with the substitutes
whose models were not surveyed.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from varsel._search.moves import Changes
from varsel._search.space import CLOSE, Model, ModelSpace, Node
from varsel._types import MEAN, VARIANCE, Floats

# As in susieR: a set holds this much of a predictor's probability, among columns so correlated.
_COVERAGE, _MIN_CORRELATION = 0.95, 0.5
_LARGEST_CHANGE = 200.0


@dataclass(frozen=True)
class _Odds:
    """The posterior odds of one part's moves against staying, by member (rows) and slot."""

    add: Floats
    drop: Floats
    substitute: Floats
    """Of a swap, beyond those of an unrelated drop and addition."""


def _odds(space: ModelSpace, model: Model, changes: Changes) -> _Odds:
    table, score = changes.table.copy(), space.nodes[model].score
    for row, column, other in changes.leading:
        node = space.nodes.get(other)
        if node is not None and node.tolerance <= CLOSE:
            table[row, column] = node.score - score
    odds = np.exp(np.minimum(np.nan_to_num(table, nan=-np.inf), _LARGEST_CHANGE))
    candidates, size = space.candidates[changes.part], len(model[changes.part])
    add, drop = odds[0], odds[1:, 0].copy()
    rebate = np.exp(candidates.size_step(max(size - 1, 0)) - candidates.size_step(size))
    substitute = np.maximum(odds[1:] - rebate * np.outer(drop, add), 0)
    substitute[:, 0] = 0
    return _Odds(add, drop, substitute)


def _conditional(
    space: ModelSpace, model: Model, surveyed: dict[Model, list[Changes]]
) -> dict[int, Floats]:
    """For each part, every slot's probability given the rest of one model."""
    result: dict[int, Floats] = {}
    followed: dict[int, tuple[float, Floats]] = {}
    for changes in surveyed[model]:
        part, odds = changes.part, _odds(space, model, changes)
        for row, column, other in changes.leading:
            if row and other in surveyed:
                odds.substitute[row - 1, column] = 0
        tied = [space.tied_units(model, unit) if part == MEAN else [] for unit in model[part]]
        # Given the variance, a unit that the variance needs cannot leave the mean.
        odds.drop[[row for row, units in enumerate(tied) if units]] = 0
        stay = 1 / (1 + odds.drop + odds.substitute.sum(axis=1))
        shares = odds.substitute * stay[:, None]
        result[part] = 1 - (1 - shares).prod(axis=0) / (1 + odds.add)
        result[part][space.problem.pools[part].find(model[part])] = stay
        followed |= {u: (stay[row], shares[row]) for row, units in enumerate(tied) for u in units}
    for unit, (kept, moved) in followed.items():  # such a unit is replaced in both parts at once
        slot = space.problem.pools[VARIANCE].slots[unit]
        result[VARIANCE] += result[VARIANCE][slot] * moved
        result[VARIANCE][slot] *= kept
    return result


def doubt(space: ModelSpace, node: Node, changes: Changes) -> float:
    """The expected number of a part's units that would leave, be replaced or enter, each given
    the others. Long shots at entering do not count: there are always many."""
    odds = _odds(space, node.model, changes)
    moves = np.concatenate([odds.drop + odds.substitute.sum(axis=1), odds.add[odds.add > 0.1]])
    return float((moves / (1 + moves)).sum())


def inclusion_probabilities(
    space: ModelSpace,
    weights: dict[Model, float],
    surveyed: dict[Model, list[Changes]],
    outside: dict[int, Floats],
) -> list[Floats]:
    """One probability per term, for each part. `outside` holds the change in score, at the best
    model, for the terms that are not in a pool."""
    conditionals = [_conditional(space, model, surveyed) for model in weights]
    result: list[Floats] = []
    for part, candidates in enumerate(space.candidates):
        values = expit(outside[part]) if part in outside else np.zeros(len(candidates.log_odds))
        if candidates.count:
            average = np.dot(list(weights.values()), [given[part] for given in conditionals])
            values[space.problem.pools[part].terms[1:]] = average[1:].clip(0, 1)
        values[candidates.log_odds == -np.inf] = 0
        candidates.share_groups(values)
        if part == VARIANCE and space.within_mean:
            values = np.minimum(values, result[MEAN])
        values[list(candidates.kept)] = 1
        result.append(values)
    return result


def _correlation(space: ModelSpace, part: int, unit: int, other: int) -> float:
    """The largest absolute correlation between a term of one unit and a term of the other."""
    pool, terms_of = space.problem.pools[part], space.candidates[part].terms_of
    columns = pool.values[pool.find(terms_of(unit) + terms_of(other))]
    gram = (columns * space.problem.counts) @ columns.T
    norms, split = np.sqrt(gram.diagonal()), len(terms_of(unit))
    return float(abs(gram / np.outer(norms, norms))[:split, split:].max())


def stand_ins(space: ModelSpace, node: Node, changes: Changes) -> dict[int, dict[int, float]]:
    """For each unit of one part: itself and the fewest correlated units that hold 95% of the
    probability of filling its place, each with its share, most probable first."""
    part, terms = changes.part, space.problem.pools[changes.part].terms
    result: dict[int, dict[int, float]] = {}
    for unit, odds in zip(
        node.model[part], _odds(space, node.model, changes).substitute, strict=True
    ):
        rivals = {unit: 1.0}
        for slot in np.flatnonzero(odds > 1e-3 * max(odds.max(), 1)):
            if _correlation(space, part, unit, terms[slot]) >= _MIN_CORRELATION:
                rivals[terms[slot]] = float(odds[slot])
        total, covered, last = sum(rivals.values()), 0.0, np.inf
        chosen = result[unit] = {}
        for rival, value in sorted(rivals.items(), key=lambda item: (-round(item[1], 3), item[0])):
            # Copies of a column stay together, and the selected unit is always listed.
            if covered < _COVERAGE or value > 0.99 * last or rival == unit:
                chosen[rival] = value / total
                covered, last = covered + value / total, value if covered < _COVERAGE else last
    return result
