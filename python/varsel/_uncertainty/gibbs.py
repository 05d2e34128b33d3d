"""A Gibbs sampler of one part's models, for columns that are closely correlated.

Where each effect has dozens of proxies, thousands of models share the probability, and no list of
the best ones stands for them. The sampler works on the bound's quadratic about the best model, with
the other part held. For the mean under normal noise that is the linear model itself.

A model is a fixed number of places, each empty or filled by a column. A step draws one place anew
given the others, from all the columns at once. Its random numbers are fixed.
"""

import random
from collections import Counter
from math import inf, log
from typing import NamedTuple, TypeAlias

import numpy as np

from varcore._sampling import Candidates, shares
from varcore._steps import largest
from varsel._posterior.cholesky import lower_factors
from varsel._posterior.part import Part
from varsel._search.space import ModelSpace, Node
from varsel._types import MEAN, Floats, Indices

# A model may have so many columns more than the best one, or twice as many.
_SPARE_PLACES = 5
# The sampler takes about so many steps, in at least so many sweeps over the places. It is not run
# if that would take more multiplications than this.
_STEPS, _FEWEST_SWEEPS, _MOST_WORK = 700, 30, 3e9
# A column's products with the others are computed along with those of so many likely columns.
_FETCHED = 16

Members: TypeAlias = tuple[int, ...]
"""A model's sorted positions among `Conditionals.terms`."""


class Conditionals:
    """The posterior odds of adding each column to any model of the columns that enter singly.

    Kept columns and groups stay as the best model has them. `log_odds` has each slot's prior.
    """

    def __init__(self, space: ModelSpace, best: Node, part: Part, log_odds: Floats) -> None:
        self._part, factor, units = part, best.factor(part), best.units(part)
        places = zip(units, part.first_positions(units), strict=True)
        single = {unit: place for unit, place in places if part.candidates.is_single(unit)}
        self._n_groups, positions = len(units) - len(single), list(single.values())
        self.most = len(single) + space.room(best, part)
        """The most columns in a model."""

        whole = space.quadratic(best, part)
        self._weights = whole.curvature
        curvature, gradient, overlap = whole.without(positions).products(part.pool)
        curvature = (curvature - (overlap**2).sum(axis=0)).clip(0)
        log_odds = log_odds.copy()
        for slots in part.layout.groups:
            log_odds[slots] = -inf
        # In order of their scores, a draw picks the same column however they are arranged.
        slots, terms = np.flatnonzero(log_odds > -inf), np.array(part.pool.terms)
        scores = gradient[slots] ** 2 / (curvature[slots] + 1e-300)
        self._slots = slots = slots[np.lexsort([terms[slots], -scores.astype(np.float32)])]
        self.terms: Indices = terms[slots]
        self.best: Members = tuple(np.flatnonzero(np.isin(self.terms, list(single))).tolist())
        self._overlap = overlap[:, slots]

        # Under heavy tails or censoring, the rows' weights overstate the curvature.
        self._flattening = space.boost(best, part) ** -2
        sizes = whole.mean[[single[term] for term in self.terms[list(self.best)].tolist()]]
        own = self._rows(list(self.best)) if self.best else np.empty((0, len(slots)))
        gradient = gradient[slots] + sizes @ own * (1 - 1 / self._flattening)
        prior, rest = part.prior.marginals(factor, self.terms.tolist()), factor
        for moment in (factor.mean[positions] ** 2 + (factor.root[positions] ** 2).sum(1)).tolist():
            rest = part.prior.without(rest, moment)
        n_rows = space.n_rows if part.index == MEAN else inf
        sums = gradient, curvature[slots] * self._flattening, log_odds[slots]
        self._candidates = Candidates(*sums, *prior, rest.shape, rest.scale, n_rows)
        self._candidates.set_rows(self.best, own)
        self._candidates.fit = self._additions(self.best)[0]
        self.is_fetched = self._candidates.has_row
        self._known: dict[Members, Floats] = {}

    def _rows(self, columns: list[int]) -> Floats:
        """The curvature between some columns and all."""
        rows = self._part.pool.cross(self._slots[columns], self._weights).take(self._slots, axis=1)
        rows -= self._overlap[:, columns].T @ self._overlap
        return rows * self._flattening

    def fetch(self, columns: list[int]) -> None:
        """Make it possible for some columns to be members."""
        new = [column for column in dict.fromkeys(columns) if not self.is_fetched(column)]
        self._candidates.set_rows(new, self._rows(new))

    def _additions(self, members: Members) -> tuple[float, Floats]:
        precision = self._candidates.precision(members)
        cost = -self._part.candidates.sizes.step(self._n_groups + len(members))
        return self._candidates.log_odds(members, lower_factors(precision), cost)

    def log_odds(self, members: Members) -> Floats:
        """Those of each model with one column more, against this one."""
        if members not in self._known:
            self._known[members] = self._additions(members)[1]
        return self._known[members]


class Sample(NamedTuple):
    conditionals: Conditionals
    models: dict[Members, float]
    """Those that were drawn, with weights that sum to 1."""
    inclusion: Floats
    """The probability of each of the `Conditionals.terms`."""


def sample_models(conditionals: Conditionals) -> Sample | None:
    """A sample that starts at the best model, or None if that is too large."""
    size, width = len(conditionals.best), len(conditionals.terms)
    n_places = min(size + max(size, _SPARE_PLACES), conditionals.most)
    n_sweeps = max(_STEPS // max(n_places, 1), _FEWEST_SWEEPS)
    if not n_places or n_sweeps * size**3 * width > _MOST_WORK:
        return None
    places: list[int | None] = [*conditionals.best, *[None] * (n_places - size)]
    draws, uses, models = random.Random(0), Counter[Members](), Counter[Members]()
    chances: dict[Members, tuple[Floats, Floats]] = {}
    for _ in range(n_sweeps):
        for place in range(n_places):
            places[place] = None
            rest = tuple(sorted(column for column in places if column is not None))
            if rest not in chances:
                # Any of the empty places could take the column, so each has a share of its odds.
                chances[rest] = shares(conditionals.log_odds(rest), log(n_places - len(rest)))
            own, totals = chances[rest]
            uses[rest] += 1
            if (column := int(totals.searchsorted(draws.random()))) < width:
                places[place] = column
                if not conditionals.is_fetched(column):
                    conditionals.fetch([column, *largest(own, _FETCHED)])
        models[tuple(sorted(column for column in places if column is not None))] += 1
    inclusion = np.dot(list(uses.values()), [chances[rest][0] for rest in uses]) / n_sweeps
    weights = {members: count / n_sweeps for members, count in models.items()}
    return Sample(conditionals, weights, inclusion.clip(max=1))
