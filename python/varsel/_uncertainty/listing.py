"""The posterior where so few units are in doubt that their models can be listed and fitted.

Most responses of a study have no effect, or clear ones, and then need no sampler. Every combination
of the doubtful units is fitted. Each of the other units is improbable or all but certain in all of
those models, and counts by its odds of a single move.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, combinations, compress, filterfalse, islice, product
from math import log
from typing import NamedTuple

import numpy as np

from varsel._posterior.problem import Model
from varsel._search.fitting import Request, fit_closely
from varsel._search.neighbours import Neighbours, leading_models
from varsel._search.space import ModelSpace, Node, Place, in_stacks
from varsel._search.survey import could_hide_a_model, new_neighbours, survey, survey_all
from varsel._search.tuning import CLOSE, MARGIN, NEGLIGIBLE_ODDS
from varsel._types import MEAN, VARIANCE, Floats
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


def _has_proxies(table: Neighbours) -> bool:
    """Whether some swaps are far likelier than their removal and their addition."""
    odds = np.exp(np.fmin(table.changes, MARGIN))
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
    if any(space.room(best, part) <= count for part in space.open_parts):
        return None
    means, variances = map(_toggled, best.model, doubtful)
    return list(product(means, variances))


def _may_be_listed(space: ModelSpace, best: Node) -> bool:
    if space.variance in space.open_parts and not best.posterior.law.is_normal:
        return False  # the tails can hide a unit of the variance from its predicted odds
    if space.rules.has_requirements or space.mean.dictionary or not space.open_parts:
        return False
    return not could_hide_a_model(space, best)


class _Listing:
    """The models of one search that are listed so far.

    A listed model stands for all that differ from it in units that are not doubtful. For those
    units' odds a, its weight is exp(score)·Π(1 + a). That is right to within the sampler's error if
    none of them is large and they add up to less than 1.

    Attributes
    ----------
    models : all the combinations of the doubtful units, or None if they are too many.
    odds : for each fitted model and each open part, the odds of moving each slot's unit in or out.
    """

    def __init__(self, space: ModelSpace, best: Node, tables: list[Neighbours]) -> None:
        self.space, self.best, self.tables = space, best, tables
        self.doubtful: list[list[int]] = [[], []]
        self.models: list[Model] | None = [best.model]
        self.odds: dict[tuple[Model, int], Floats] = {}
        for table in tables:
            self.odds[best.model, table.index] = table.toggle_odds(MARGIN)

    def request(self, models: Iterable[Model]) -> Request:
        return Request(self.space, dict.fromkeys(models, self.best), CLOSE)

    def weigh(self, models: list[Model]) -> bool:
        """Weigh the listed models, and say whether that is all. Otherwise the units whose odds are
        large on average have joined the doubtful ones."""
        nodes, self._by_part = list(map(self.space.nodes.__getitem__, models)), {}
        weights = np.exp([node.score - self.best.score for node in nodes])
        for table in self.tables:
            odds = np.array([self.odds[model, table.index] for model in models])
            odds[:, table.part.pool.find(self.doubtful[table.index])] = 0
            weights *= np.multiply.reduce(1 + odds, axis=1)
            self._by_part[table] = odds
        weights /= weights.sum()
        self._weights, self._nodes, is_complete = weights, nodes, True
        for table, odds in self._by_part.items():
            for slot in (weights @ odds > _DOUBTFUL_ODDS).nonzero()[0]:
                self.doubtful[table.index].append(table.slots.terms[slot])
                is_complete = False
        if not is_complete:
            self.models = _models(self.space, self.best, self.doubtful)
        return is_complete

    def runners_up(self) -> Request:
        leading = leading_models(self.space, self.tables, _RUNNERS_UP, log(NEGLIGIBLE_ODDS))
        listed = set(self.models or ())
        return self.request(islice(filterfalse(listed.__contains__, leading), _RUNNERS_UP))

    def sample(self) -> ListedSample | None:
        """It is None if the search has met a probable model that is not listed, or if many
        improbable units add up to a probable one."""
        nodes, weights, floor = (
            self._nodes,
            self._weights,
            self.best.score + log(2 * _DOUBTFUL_ODDS),
        )
        if [node for node in self.space.nodes.values() if node.score > floor and node not in nodes]:
            return None
        by_part = {}
        for table, odds in self._by_part.items():
            pool, chances = table.part.pool, odds / (1 + odds)
            is_minor = odds[0] > 0
            is_minor[table.members] = False
            for row, node in zip(chances, nodes, strict=True):
                if units := node.model[table.index]:
                    slots = pool.find(units)
                    row[slots] = 1 - row[slots]
            if (chances := weights @ chances) @ is_minor > 1:
                return None
            by_part[table.index] = pool.terms[pool.n_fixed :], chances[pool.n_fixed :]
        return ListedSample(list(map(WeightedModel, nodes, weights.tolist())), by_part)


def _fit_listed(listings: list[_Listing]) -> None:
    """Fit the models that are new in some listings, and find the odds of all their moves."""
    new = [
        [model for model in one.models or () if (model, one.tables[0].index) not in one.odds]
        for one in listings
    ]
    fitted = fit_closely(list(map(_Listing.request, listings, new)))
    jobs = [(one, node) for one, nodes in zip(listings, fitted, strict=True) for node in nodes]
    for some in in_stacks(jobs, [one.space for one, _ in jobs]):
        owners = [(one, node, table.part) for one, node in some for table in one.tables]
        tables = survey([(one.space, new_neighbours(one.space, n, p)) for one, n, p in owners])
        for (one, node, part), table in zip(owners, tables, strict=True):
            one.odds[node.model, part.index] = table.toggle_odds(MARGIN)


def listed_samples(places: list[Place]) -> list[ListedSample | None]:
    """For each search, the posterior about its best model, or None if that takes a sampler."""
    able = [place for place in places if _may_be_listed(*place)]
    active = [
        _Listing(*place, tables)
        for place, tables in zip(able, survey_all(able), strict=True)
        if not any(_has_proxies(table) for table in tables if table.units)
    ]
    complete: list[_Listing] = []
    while active:
        is_done = [one.weigh(one.models or []) for one in active]
        complete += compress(active, is_done)
        active = [one for one, done in zip(active, is_done, strict=True) if one.models and not done]
        _fit_listed(active)
    fit_closely([one.runners_up() for one in complete])
    samples = {one.space: one.sample() for one in complete}
    return [samples.get(space) for space, _ in places]
