"""The Gibbs sampler of the models around a fitted one, and what its draws say of each unit.

It runs on the approximate scores of both parts. Its random numbers are fixed.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain
from math import log, sqrt
from typing import TypeAlias

import numpy as np

from varcore._sampling import GibbsChain
from varcore._steps import largest
from varsel._numerics import expit
from varsel._posterior.problem import Model
from varsel._search.space import ModelSpace, Node
from varsel._search.tuning import LEAST_CORRELATION, NEGLIGIBLE_ODDS
from varsel._types import MEAN, PARTS, VARIANCE, Floats, Indices
from varsel._uncertainty.approximation import MovableUnits, Places

Draw: TypeAlias = tuple[Places, Places]
Needs: TypeAlias = dict[int, list[tuple[int, int]]]
"""For the place of a unit, the part and the place of each movable unit that it requires."""

# A run starts with so many sweeps, in so many segments. It is doubled until no probability has a
# standard error above the third of these, as the segments show it.
FIRST_SWEEPS, SEGMENTS, STANDARD_ERROR = 64, 8, 0.015
# A run takes about so many multiplications at most.
MOST_WORK = 1e9


def _frequencies(draws: list[Draw]) -> dict[Draw, float]:
    return {draw: count / len(draws) for draw, count in Counter(draws).items()}


def _with_part(draw: Draw, part: int, places: set[int]) -> Draw:
    ordered = tuple(sorted(places))
    return (ordered, draw[VARIANCE]) if part == MEAN else (draw[MEAN], ordered)


class ModelChain:
    """The chain about the `best` model of a space.

    Attributes
    ----------
    parts : each part's movable units. Arrays over the units of both have the mean's first.
    start : the best model, as a draw.
    kernel : the compiled sampler.
    """

    def __init__(self, space: ModelSpace, best: Node, parts: list[MovableUnits]) -> None:
        self._space, self.parts = space, parts
        self.start, self._needs = self.draw_of(best.model), list(map(self._needs_of, self.parts))
        mean, variance = self.parts
        twins = {
            needs[0][1]: place
            for place, needs in self._needs[VARIANCE].items()
            if needs == [(MEAN, mean.place_of.get(variance.units[place]))]
        }
        most_units = max(space.max_total, best.size) - len(mean.held) - len(variance.held)
        self.kernel = GibbsChain(mean.scores, variance.scores, self._needs, twins, most_units)
        self._sizes = list(map(len, self.start))

    def _needs_of(self, movable: MovableUnits) -> Needs:
        rules = self._space.rules
        return {
            place: [
                (index, self.parts[index].place_of[needed])
                for index, needed in rules.requirements(movable.part, unit)
                if needed in self.parts[index].place_of
            ]
            for place, unit in enumerate(movable.units if rules.has_requirements else ())
        }

    def is_required(self, draw: Draw, part: int, place: int) -> bool:
        """Whether another member of a model keeps one from leaving."""
        return any((part, place) in self._needs[p].get(at, ()) for p in PARTS for at in draw[p])

    def neighbours(self, draw: Draw, most: int) -> dict[Draw, float]:
        """The log odds against a model of those that lack one of its members, and of the `most`
        probable ones with another unit in each part."""
        result, score = {}, self.kernel.score(draw)
        for part, places in enumerate(draw):
            for place in places:
                if not self.is_required(draw, part, place):
                    rest = _with_part(draw, part, set(places) - {place})
                    result[rest] = self.kernel.score(rest) - score
            odds = self.kernel.log_odds(draw, part)
            for place in largest(odds, most, log(NEGLIGIBLE_ODDS)):
                result[_with_part(draw, part, {*places, place})] = odds[place]
        return result

    def draw_of(self, model: Model) -> Draw:
        return self.parts[MEAN].places(model[MEAN]), self.parts[VARIANCE].places(model[VARIANCE])

    def model_of(self, draw: Draw) -> Model:
        mean, variance = map(MovableUnits.model_units, self.parts, draw)
        return mean, variance

    @property
    def n_units(self) -> list[int]:
        return [len(movable.units) for movable in self.parts]

    def memberships(self, draws: Iterable[Draw]) -> Floats:
        """1 where a model has a unit and 0 elsewhere, of shape (n_models, n_units)."""
        offset = self.n_units[MEAN]
        places = [[*mean, *map(offset.__add__, variance)] for mean, variance in draws]
        result = np.zeros((len(places), sum(self.n_units)))
        rows = np.arange(len(places)).repeat(list(map(len, places)))
        result[rows, list(chain.from_iterable(places))] = 1
        return result

    @property
    def work(self) -> float:
        """The multiplications so far."""
        return self.kernel.work + sum(movable.work for movable in self.parts)

    def affordable_sweeps(self, wanted: int) -> int:
        """For each member, a sweep takes all the other members out of every unit."""
        work = np.power(self._sizes, 3) @ self.n_units
        return int(np.clip(MOST_WORK / (work + 1), min(wanted, 2 * SEGMENTS), wanted))

    def sweeps(self, count: int, from_start: bool = False) -> list[Draw]:
        """The model after each. A sweep's length follows the sizes of the models drawn last."""
        if from_start:
            self.kernel.model = self.start
        draws = self.kernel.advance(count, self._sizes)
        self._sizes = [round(sum(map(len, places)) / count) for places in zip(*draws, strict=True)]
        return draws

    def _blocks(self, samples: Sequence[dict[Draw, float]], part: int) -> Indices:
        """For each unit, the leading unit whose proxy it is, or -1. Any blocks would give the same
        probabilities in the long run. These give them sooner."""
        movable, members = self.parts[part], list(self.start[part])
        shares = expit(self.kernel.log_odds(self.start, part))
        drawn = [(draw[part], weight) for some in samples for draw, weight in some.items()]
        places = np.array([place for members, _ in drawn for place in members], np.intp)
        weights = [weight for members, weight in drawn for _ in members]
        shares += np.bincount(places, weights, len(shares)) / len(samples)
        leads = members + largest(shares, 2 * SEGMENTS, STANDARD_ERROR)
        rows = movable.closeness([movable.units[lead] for lead in leads])
        owners, nearest = np.full(len(shares), -1), np.full(len(shares), LEAST_CORRELATION)
        for lead, row in zip(leads, rows, strict=True):
            if owners[lead] < 0 or lead in members:
                closeness = row[: len(shares)]
                is_nearer = closeness > nearest
                owners[is_nearer], nearest[is_nearer] = lead, closeness[is_nearer]
        return np.where(np.bincount(owners + 1)[owners + 1] > 1, owners, -1)

    def inclusion(self, samples: Sequence[dict[Draw, float]]) -> Floats:
        """The units' probabilities by each of some sets of weighted draws, of shape
        (n_sets, n_units). Each draw gives a unit its probability given the rest of that model."""
        by_part = []
        for part, movable in enumerate(self.parts):
            owners = self._blocks(samples, part)
            chances = (self.kernel.inclusion(weights, part, owners) for weights in samples)
            by_part.append(np.array(list(map(movable.evened, chances))))
        return np.hstack(by_part).clip(max=1)

    def run(self) -> tuple[list[Draw], Floats]:
        """Draw until the units' probabilities are precise. Return the draws and those."""
        effort, work = self._space.tuning.sampler_effort, self.work
        length = round(effort * self.affordable_sweeps(FIRST_SWEEPS) / SEGMENTS)
        draws: list[Draw] = []
        estimates, self.kernel.model = np.empty((0, sum(self.n_units))), self.start
        while True:
            segments = [self.sweeps(length) for _ in range(SEGMENTS - len(estimates))]
            draws += chain.from_iterable(segments)
            estimates = np.vstack([estimates, self.inclusion(list(map(_frequencies, segments)))])
            error = estimates.std(axis=0, ddof=1).max(initial=0) * sqrt(effort / SEGMENTS)
            if error < STANDARD_ERROR or 2 * (self.work - work) > effort * MOST_WORK:
                return draws, estimates.mean(axis=0)
            estimates, length = (estimates[::2] + estimates[1::2]) / 2, 2 * length

    def log_multiplicity(self, inclusion: Floats) -> float:
        """The log of how much more probable all the models are together than the best one alone.

        As in Chib (1995), that model's probability is a product: of each member's probability given
        the earlier ones, and of that of no further unit given all. Each comes from a short run,
        unless the member's `inclusion` is about 1.
        """
        count, result = self.affordable_sweeps(FIRST_SWEEPS // 2), 0.0
        for part, offset in enumerate([0, self.n_units[MEAN]]):
            for place in self.start[part]:
                if (
                    chance := inclusion[offset + place]
                ) < 1 - STANDARD_ERROR and self.kernel.pinned:
                    draws = self.sweeps(count, from_start=True)
                    chance = self.inclusion([_frequencies(draws)])[0, offset + place]
                result -= log(max(chance, NEGLIGIBLE_ODDS))
                self.kernel.pinned |= {(part, place)}
        draws = [self.start, *self.sweeps(SEGMENTS * count, from_start=True)]
        self.kernel.pinned = frozenset()
        return result - log(draws.count(self.start) / len(draws))
