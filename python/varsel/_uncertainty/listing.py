"""The posterior where so few units are in doubt that their models can be listed and fitted.

Most responses of a study have no effect, or clear ones, and then need no sampler. Every combination
of the doubtful units is fitted. Each of the other units is improbable or all but certain in all of
those models, and counts by its odds of a single move.
"""

from collections.abc import Iterator
from itertools import chain, combinations, product
from math import log
from typing import NamedTuple

import numpy as np

from varsel._lockstep import Steps
from varsel._posterior.part import Part
from varsel._posterior.problem import Model
from varsel._search.moves import Neighbours, leading_models, score_neighbours
from varsel._search.neighbours import Entries, could_hide_a_model, lone_drops
from varsel._search.space import ModelSpace, Node
from varsel._search.tuning import MARGIN, NEGLIGIBLE_ODDS
from varsel._types import MEAN, VARIANCE, Flags, Floats
from varsel._uncertainty.calibration import fit_closely
from varsel._uncertainty.chain import STANDARD_ERROR
from varsel._uncertainty.sample import WeightedModel

# A unit is in doubt if the odds of its move exceed the error that the sampler would leave.
_DOUBTFUL_ODDS = 2 * STANDARD_ERROR
# So many of the best neighbours that are not listed are fitted too. They check the predicted odds,
# and give a result some runners-up where nothing is in doubt.
_RUNNERS_UP = 4


class ListedSample(NamedTuple):
    """It has the meaning of a `DrawnSample`."""

    models: list[WeightedModel]
    by_part: dict[int, tuple[list[int], Floats]]

    def chances(self, part: int) -> tuple[list[int], Floats]:
        """The units of a part that it has weighed, and their probabilities."""
        return self.by_part.get(part) or ([], np.empty(0))


def _odds(changes: Floats) -> Floats:
    """The odds of some moves. Those that are large, or not a number, are only known to be large."""
    return np.exp(np.fmin(changes, MARGIN))


def _has_proxies(table: Neighbours) -> bool:
    """Whether some swaps are far likelier than their removal and their addition."""
    odds = _odds(table.changes)
    excess = odds[1:, 1:] - 2 * odds[1:, :1] * odds[0, 1:]
    return bool(excess[excess > 0].sum() > STANDARD_ERROR)


def _toggled(members: tuple[int, ...], units: list[int]) -> Iterator[tuple[int, ...]]:
    """The members with each subset of some units moved in or out, the empty subset first."""
    subsets = chain.from_iterable(combinations(units, size) for size in range(len(units) + 1))
    return (tuple(sorted(set(members).symmetric_difference(subset))) for subset in subsets)


def _models(space: ModelSpace, best: Node, doubtful: list[list[int]]) -> list[Model] | None:
    """All the combinations of each part's doubtful units, the best model first. It is None if they
    are too many or too large."""
    if (count := len(doubtful[MEAN] + doubtful[VARIANCE])) > space.tuning.most_doubtful:
        return None
    if not count:
        return [best.model]
    if any(space.room(best, part) <= count for part in space.open_parts):
        return None
    means, variances = map(_toggled, best.model, doubtful)
    return list(product(means, variances))


class _Moves(NamedTuple):
    """One part of some models. Both arrays have shape (n_models, n_slots)."""

    odds: Floats
    """Of the move of the unit in each slot, in or out."""
    is_member: Flags

    @classmethod
    def of(cls, space: ModelSpace, nodes: list[Node], part: Part) -> Steps["_Moves"]:
        entries = [(yield from Entries.of(space, nodes[0], part))]
        for some in space.stacks(nodes[1:]):
            entries += yield from Entries.of_all(space, some, part)
        changes = np.array([entry.additions for entry in entries])
        is_member = np.zeros(changes.shape, np.bool_)
        for row, node in enumerate(nodes):
            if units := node.model[part.index]:
                slots = part.pool.find(units)
                changes[row, slots], is_member[row, slots] = lone_drops(space, node, part), True
        return cls(_odds(changes), is_member)


def listed_sample(space: ModelSpace, best: Node) -> Steps[ListedSample | None]:
    """Return the posterior about the best model, or None if it takes a sampler to find it.

    A listed model stands for all that differ from it in units that are not doubtful. For those
    units' odds a, its weight is exp(score)·Π(1 + a). That is right to within the sampler's error if
    none of them is large and they add up to less than 1. A unit that fails this test, on average
    over the listed models, joins the doubtful ones.
    """
    if could_hide_a_model(space, best) or space.rules.has_requirements or space.mean.dictionary:
        return None
    if space.variance in space.open_parts and not best.posterior.law.is_normal:
        return None  # the tails can hide a unit of the variance from its predicted odds
    tables = yield from score_neighbours(space, best)
    for table in tables:
        if best.model[table.part.index] and _has_proxies(table):
            return None
    doubtful: list[list[int]] = [[], []]
    while space.open_parts and (models := _models(space, best, doubtful)):
        nodes, moves = [best], {}
        nodes += yield from fit_closely(space, models[1:], best)
        weights = np.exp([node.score - best.score for node in nodes])
        for part in space.open_parts:
            moves[part] = yield from _Moves.of(space, nodes, part)
            moves[part].odds[:, part.pool.find(doubtful[part.index])] = 0
            weights *= (1 + moves[part].odds).prod(axis=1)
        weights /= weights.sum()
        is_complete = True
        for part, (odds, _) in moves.items():
            for slot in (weights @ odds > _DOUBTFUL_ODDS).nonzero()[0]:
                doubtful[part.index].append(part.pool.terms[slot])
                is_complete = False
        if is_complete:
            others = leading_models(space, best, tables, _RUNNERS_UP, log(NEGLIGIBLE_ODDS))
            others = [model for model in others if model not in models]
            yield from fit_closely(space, others[:_RUNNERS_UP], best)
            return _checked(space, list(map(WeightedModel, nodes, weights.tolist())), moves)
    return None


def _checked(
    space: ModelSpace, models: list[WeightedModel], moves: dict[Part, _Moves]
) -> ListedSample | None:
    """The sample of some models, the best first. It is None if the search has met a probable model
    that is not among them, or if many improbable units add up to a probable one."""
    nodes, weights = zip(*models, strict=True)
    floor = nodes[0].score + log(2 * _DOUBTFUL_ODDS)
    if [node for node in space.nodes.values() if node.score > floor and node not in nodes]:
        return None
    by_part = {}
    for part, (odds, is_member) in moves.items():
        chances = weights @ abs(is_member - odds / (1 + odds))
        if chances @ (~is_member[0] & (odds[0] > 0)) > 1:
            return None
        by_part[part.index] = part.pool.terms[part.pool.n_fixed :], chances[part.pool.n_fixed :]
    return ListedSample(models, by_part)
