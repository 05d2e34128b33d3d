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

from varcore._steps import candidate_gains, largest
from varsel._posterior.cholesky import covariance_root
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
        self._part, self._factor, units = part, best.factor(part), best.units(part)
        places = zip(units, part.first_positions(units), strict=True)
        single = {unit: place for unit, place in places if part.candidates.is_single(unit)}
        self._n_groups, positions = len(units) - len(single), list(single.values())
        self._n_rows = space.n_rows if part.index == MEAN else inf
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
        self._log_odds, self._overlap = log_odds[slots], overlap[:, slots]

        # Under heavy tails or censoring, the rows' weights overstate the curvature.
        self._flattening = space.boost(best, part) ** -2
        self._curvature = curvature[slots] * self._flattening
        self._rows: dict[int, Floats] = {}
        self._known: dict[Members, Floats] = {}
        sizes = whole.mean[[single[term] for term in self.terms[list(self.best)].tolist()]]
        pull = sizes @ self._products(self.best)
        self._gradient = gradient[slots] + pull * (1 - 1 / self._flattening)
        moments = self._factor.mean[positions] ** 2 + (self._factor.root[positions] ** 2).sum(1)
        self._without = self._factor
        for moment in moments.tolist():
            self._without = part.prior.without(self._without, moment)
        self._prior = [
            np.broadcast_to(values, len(slots))
            for values in part.prior.marginals(self._factor, self.terms.tolist())
        ]
        self._best_fit = self._regression(self.best)[-1]

    def fetch(self, columns: list[int]) -> None:
        """Compute the curvature between some columns and all."""
        if new := [column for column in dict.fromkeys(columns) if column not in self._rows]:
            rows = self._part.pool.cross(self._slots[new], self._weights)[:, self._slots]
            rows -= self._overlap[:, new].T @ self._overlap
            self._rows |= zip(new, rows * self._flattening, strict=True)

    def is_fetched(self, column: int) -> bool:
        return column in self._rows

    def _products(self, members: Members) -> Floats:
        self.fetch(list(members))
        return np.array([self._rows[own] for own in members]).reshape(-1, len(self.terms))

    def _regression(self, members: Members) -> tuple[Floats, Floats, float, float]:
        """Every column's gradient and curvature beside the members, the second moment of their
        coefficients, and what they add to the log likelihood."""
        if not members:
            return self._gradient, self._curvature, 0.0, 0.0
        index, products = list(members), self._products(members)
        precision, prior_mean = (values[index] for values in self._prior)
        root = covariance_root(products[:, index] + np.diag(precision))
        overlap, scores = root.T @ products, (self._gradient[index] + precision * prior_mean) @ root
        sizes = root @ scores
        return (
            self._gradient - scores @ overlap,
            self._curvature - np.einsum("ij,ij->j", overlap, overlap),
            float(sizes @ sizes + np.vdot(root, root)),
            float(scores @ scores - precision @ prior_mean**2) / 2,
        )

    def _noise_gain(self, fit: Floats | float) -> Floats:
        """What refitting the level of the noise adds to the score of models with these fits."""
        change = np.minimum(2 * (fit - self._best_fit) / self._n_rows, 0.5)
        return -self._n_rows / 2 * (np.log1p(-change) + change)

    def log_odds(self, members: Members) -> Floats:
        """Those of each model with one column more, against this one."""
        if members in self._known:
            return self._known[members]
        gradient, curvature, moment, fit = self._regression(members)
        part, rest, (precision, prior_mean) = self._part, self._without, self._prior
        if (shape := rest.shape + len(members) / 2) < inf:
            precision = np.array([shape / (rest.scale + moment / 2)])
        prior = np.ascontiguousarray(precision), np.ascontiguousarray(prior_mean)
        result = candidate_gains(gradient, curvature, None, *prior, shape) + self._log_odds
        result += part.candidates.sizes.step(self._n_groups + len(members))
        if self._n_rows < inf:
            fits = fit + gradient**2 / (2 * (curvature.clip(0) + precision))
            result += self._noise_gain(fits) - self._noise_gain(fit)
        result[list(members)] = -inf
        self._known[members] = result
        return result


class Sample(NamedTuple):
    conditionals: Conditionals
    models: dict[Members, float]
    """Those that were drawn, with weights that sum to 1."""
    inclusion: Floats
    """The probability of each of the `Conditionals.terms`."""


def shares(log_odds: Floats) -> Floats:
    """The probabilities of exclusive additions, beside none."""
    top = max(float(log_odds.max()), 0.0)
    odds = np.exp(log_odds - top)
    return odds / (odds.sum() + np.exp(-top))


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
                own = shares(conditionals.log_odds(rest) - log(n_places - len(rest)))
                chances[rest] = own, own.cumsum()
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
