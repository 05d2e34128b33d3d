"""The effects in a sample of models: which units may have the one that lies near a given unit."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from varcore._steps import largest
from varsel._numerics import softmax
from varsel._posterior.part import Part
from varsel._search.tuning import LEAST_CORRELATION
from varsel._types import MEAN, Floats
from varsel._uncertainty.approximation import Places
from varsel._uncertainty.chain import Draw
from varsel._uncertainty.listing import ListedSample
from varsel._uncertainty.outcome import Outcome
from varsel._uncertainty.sample import DrawnSample

# An effect is reported if it is at least this probable. Most are all but certain, so that about 95%
# of the reported sets hold an effect.
LEAST_PROBABILITY = 2 / 3
# An effect is needed, given the rest of a model, if it is this probable there.
_NEEDED = 0.9
# So many of the most probable units at a time are checked for proxies.
_LEADING = 32


class Stratum(NamedTuple):
    """One part's models with a background, or those without."""

    weight: float
    outcome: Outcome
    part: Part
    """That of the outcome's search."""

    def column_inclusion(self) -> Floats:
        """The probability that each of the user's columns is used, by any of its terms."""
        part, by_term = self.part, self.outcome.inclusion(self.part)
        result = part.schema.column_maxima(by_term[: part.schema.n_terms])
        if part.dictionary is None:
            return result

        def columns(term: int) -> list[int]:
            """A column in a group is used only when the group is."""
            grouped = map(part.unit_columns, part.candidates.required.get(term, ()))
            return list(set(part.unit_columns(term)).difference(*grouped))

        # The sum over the terms is the expected number that use a column. The models show by how
        # much that exceeds the probability of any.
        greatest = result.copy()
        for term in (np.flatnonzero(by_term[part.schema.n_terms :]) + part.schema.n_terms).tolist():
            result[used := columns(term)] += by_term[term]
            greatest[used] = np.maximum(greatest[used], by_term[term])
        expected, chance = np.zeros((2, len(result)))
        for model in self.outcome.sample.models:
            used = [column for unit in model.node.units(part) for column in columns(unit)]
            np.add.at(expected, used, model.weight)
            chance[used] += model.weight
        return (chance + (result - expected) * (1 - chance)).clip(greatest, 1)


class FoundEffect(NamedTuple):
    lead: int
    chances: dict[int, float]
    """For each unit, the probability that the effect is real and that the unit has it."""


class _Claims:
    """Shares the members of a stratum's models out among the effects, one effect at a time."""

    def __init__(self, stratum: Stratum) -> None:
        sample = stratum.outcome.sample
        assert isinstance(sample, DrawnSample)
        self._sample, self._index = sample, stratum.part.index
        self._movable = movable = self._sample.chain.parts[self._index]
        units, inclusion = sample.chances(self._index)
        self._weight, self.units = stratum.weight, np.array(units, np.intp)
        self.left = self._weight * inclusion
        """The probability of each of the `units` that no effect has yet."""
        self._unclaimed = [set(draw[self._index]) for draw in sample.draws]
        self._unclaimed_held = list(range(len(movable.units), len(self.units)))

    def prepare(self, leads: Sequence[int]) -> None:
        """Compute the `closeness` of some units together."""
        self._movable.closeness([lead for lead in leads if lead not in self._movable.held])

    def closeness(self, lead: int) -> Floats:
        """The absolute correlation of a unit with each of the `units`."""
        if lead in self._movable.held:  # a unit that is beyond doubt has no proxies
            return (self.units == lead).astype(np.float64)
        return self._movable.closeness([lead])[0]

    def _drawn(self, closeness: Floats) -> Floats:
        """In each model, the member that is closest to the lead stands for it, and the rest give
        the odds of every nearby unit. If another nearby member can do without it, the two have one
        effect between them, and both go."""
        sample, index = self._sample, self._index
        near = np.flatnonzero(closeness[: len(sample.inclusion[index])] >= LEAST_CORRELATION)
        nearby = set(near.tolist())

        @cache
        def chances(draw: Draw) -> Floats:
            return softmax(np.append(sample.chain.kernel.log_odds(draw, index)[near], 0))[:-1]

        def without(draw: Draw, member: int) -> Draw:
            rest: Places = tuple(place for place in draw[index] if place != member)
            return (rest, draw[1]) if index == MEAN else (draw[0], rest)

        result = np.zeros(len(closeness))
        models = zip(sample.draws, sample.models, self._unclaimed, strict=True)
        for draw, (_, weight), unclaimed in models:
            for member in sorted(unclaimed & nearby, key=lambda at: (-closeness.item(at), at)):
                unclaimed.remove(member)
                if sample.chain.is_required(draw, index, member):
                    result[member] += weight
                    break
                if chances(draw := without(draw, member)).sum() > _NEEDED:
                    result[near] += weight * chances(draw)
                    break
            else:
                result[near] += weight * chances(draw)
        count = len(self._movable.units)
        result[:count] = self._movable.evened(result[:count])
        # These models are few, and the units' probabilities from all the draws bound the effect's.
        if (total := result.sum()) > 0:
            left = self.left[near] / self._weight
            result = result / total * np.clip(total, left.max(), min(left.sum(), 1))
        return result

    def claim(self, lead: int) -> dict[int, float]:
        """Return the `chances` of the `FoundEffect` near a unit, times the stratum's weight."""
        closeness = self.closeness(lead)
        held = max(self._unclaimed_held, key=closeness.item, default=None)
        is_foreign = lead not in self._movable.place_of
        if is_foreign and held is not None and closeness[held] >= LEAST_CORRELATION:
            self._unclaimed_held.remove(held)
            chances = np.eye(1, len(closeness), held)[0]
        else:
            chances = self._drawn(closeness)
        chances *= self._weight
        self.left = (self.left - chances).clip(0) * (self.units != lead)
        listed = np.flatnonzero(chances)
        return dict(zip(self.units[listed].tolist(), chances[listed].tolist(), strict=True))


def effects(strata: Sequence[Stratum], members: Sequence[int]) -> Iterator[FoundEffect]:
    """The effects of some `members`, and then any others that are probable enough to report."""
    if isinstance(sample := strata[0].outcome.sample, ListedSample):  # where nothing has proxies
        listed, probabilities = sample.chances(strata[0].part.index)
        for unit in members:
            yield FoundEffect(unit, {unit: probabilities.item(listed.index(unit))})
        return
    claims = list(map(_Claims, strata))

    def effect(lead: int) -> FoundEffect:
        chances = defaultdict[int, float](float)
        for claim in claims:
            for unit, chance in claim.claim(lead).items():
                chances[unit] += chance
        return FoundEffect(lead, dict(chances))

    for claim in claims:
        claim.prepare(members)
    yield from map(effect, members)
    tried = set(members)
    while sum(claim.left.sum() for claim in claims) >= LEAST_PROBABILITY:
        units = np.concatenate([claim.units for claim in claims])
        left = np.concatenate([claim.left for claim in claims])
        leads = [
            unit
            for unit in dict.fromkeys(units[largest(left, _LEADING, 0)].tolist())
            if unit not in tried
        ]
        for claim in claims:
            claim.prepare(leads)
        n_found = 0
        for lead in leads:
            tried.add(lead)
            nearby = [claim.left * (claim.closeness(lead) >= LEAST_CORRELATION) for claim in claims]
            if sum(map(np.sum, nearby)) >= LEAST_PROBABILITY:
                n_found += 1
                yield effect(lead)
        if not n_found:
            return
