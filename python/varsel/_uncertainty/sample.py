"""The weighted sample of models, from which a selection reads all that it says of uncertainty.

A Gibbs sampler runs on the approximate scores of both parts. The models that stand for its draws
are then fitted in full. If their scores would change the probabilities, the sampler is told of them
and runs again. Its random numbers are fixed.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain, pairwise
from math import log, sqrt
from typing import NamedTuple, TypeAlias

import numpy as np

from varcore._sampling import GibbsChain, balanced_choice
from varcore._steps import largest
from varsel._numerics import expit, softmax
from varsel._posterior.problem import Model
from varsel._search.space import ModelSpace, Node
from varsel._search.tuning import CLOSE, LEAST_CORRELATION, MARGIN, NEGLIGIBLE_ODDS, WINDOW
from varsel._types import MEAN, PARTS, VARIANCE, Floats, Indices
from varsel._uncertainty.approximation import MovableUnits, Places, approximate

Draw: TypeAlias = tuple[Places, Places]

# So many models stand for all the draws. The sampler starts with as many sweeps.
MOST_MODELS = 64
# The sweeps are doubled until no probability has a standard error above this, as so many
# consecutive segments of them show it.
_STANDARD_ERROR, _SEGMENTS = 0.015, 8
# The sweeps take about so many multiplications at most, and so do the fits.
_MOST_WORK = 1e9
# Exact fits correct less where the rows or the units are many. Their number, times those two, is
# at most this.
_CALIBRATION_WORK = 2e6


class Weighed(NamedTuple):
    """A model of the sample."""

    draw: Draw
    node: Node
    weight: float


def _shares(draws: list[Draw]) -> dict[Draw, float]:
    return {draw: count / len(draws) for draw, count in Counter(draws).items()}


def _raked(weights: Floats, memberships: Floats, inclusion: Floats) -> Floats:
    """Weights near the given ones that sum to 1, and give the units about their probabilities.

    `memberships` has a row for each model and a column for each unit. As in the calibration of a
    survey (Deville and Särndal, 1992), the weights are multiplied by exp(memberships @ λ).
    """
    weights = weights / weights.sum()
    for _ in range(3):
        shares = weights @ memberships
        centred = (memberships - shares) * np.sqrt(weights)[:, None]
        system = centred @ centred.T + np.eye(len(weights)) / MOST_MODELS
        steps = np.linalg.solve(system, centred @ (inclusion - shares)) / np.sqrt(weights)
        weights = weights * np.exp(steps.clip(-1, 1))
        weights /= weights.sum()
    return weights


class ModelSample:
    """The posterior over the models of a space, about its `best` one.

    Without `moves`, the sample is that model alone, and the probabilities are those given it.

    Attributes
    ----------
    parts : each part's movable units.
    inclusion : for each part, the probabilities of those units.
    models : the fitted models that stand for the draws. Their weights sum to 1.
    """

    def __init__(self, space: ModelSpace, best: Node, moves: bool = True) -> None:
        self.space, self.best = space, best
        rivals = self._probable_nodes() if moves else []
        self.parts = approximate(space, best, [node.model for node in rivals])
        self._start, self._chain = self._draw_of(best.model), self._new_chain()
        self._sizes = list(map(len, self._start))
        self._closeness: list[dict[int, Floats]] = [{}, {}]
        self._scores = {self._draw_of(node.model): node.score for node in [best, *rivals]}
        if moves:
            self._calibrate()
        if not (moves and (self._sample() or self._sample())):
            self._enumerate([best, *self._probable_nodes()] if moves else [best])

    def _sample(self) -> bool:
        """Draw the `models`, and say whether their fits bear out most of their weight. If not, the
        chain is told of those fits."""
        draws = self._representatives(self._draw())
        nodes, weights = self._fit(draws)
        if weights.sum() < draws.total() / 2:
            self._correct()
            return False
        weights = _raked(weights, self._memberships(draws), np.concatenate(self.inclusion))
        self.models = list(map(Weighed, draws, nodes, weights.tolist()))
        return True

    def _enumerate(self, nodes: list[Node]) -> None:
        """Take some fitted models for the whole sample, each weighted by its score."""
        nodes = [node for node in dict.fromkeys(nodes) if self._draw_of(node.model) in self._scores]
        draws = [self._draw_of(node.model) for node in nodes]
        weights = softmax([node.score for node in nodes]).tolist()
        self.models = list(map(Weighed, draws, nodes, weights))
        (self.inclusion,) = self._read([dict(zip(draws, weights, strict=True))])

    def _probable_nodes(self) -> list[Node]:
        floor = self.best.score + log(NEGLIGIBLE_ODDS)
        nodes = (node for node in self.space.nodes.values() if node.score > floor)
        nodes = sorted(nodes, key=lambda node: (-round(node.score, 4), node.model))
        return self.space.refine_all(nodes[:MOST_MODELS], CLOSE)

    def _draw_of(self, model: Model) -> Draw:
        return self.parts[MEAN].places(model[MEAN]), self.parts[VARIANCE].places(model[VARIANCE])

    def _model_of(self, draw: Draw) -> Model:
        mean, variance = map(MovableUnits.model_units, self.parts, draw)
        return mean, variance

    def _new_chain(self) -> GibbsChain:
        rules, (mean, variance) = self.space.rules, self.parts
        needs: list[dict[int, list[tuple[int, int]]]] = [{}, {}]
        for movable in self.parts if rules.has_requirements else ():
            for place, unit in enumerate(movable.units):
                needs[movable.part.index][place] = [
                    (index, self.parts[index].place_of[needed])
                    for index, needed in rules.requirements(movable.part, unit)
                    if needed in self.parts[index].place_of
                ]
        self._needs, twins = (
            needs,
            {
                required[0][1]: place
                for place, required in needs[VARIANCE].items()
                if required == [(MEAN, mean.place_of.get(variance.units[place]))]
            },
        )
        most = max(self.space.max_total, self.best.size) - len(mean.held) - len(variance.held)
        return GibbsChain(mean.scores, variance.scores, needs, twins, most)

    @property
    def _work(self) -> float:
        """The multiplications so far."""
        n_rows, total = self.space.likelihood.extent, self._chain.work
        for movable in self.parts:
            total += movable.scores.work + movable.n_fetched * n_rows * len(movable.units) / 8
        return total

    def closeness(self, part: int, leads: list[int]) -> list[Floats]:
        """`MovableUnits.closeness` for some units of a part, which is computed only once."""
        known = self._closeness[part]
        if new := [lead for lead in dict.fromkeys(leads) if lead not in known]:
            known.update(zip(new, self.parts[part].closeness(new), strict=True))
        return [known[lead] for lead in leads]

    def log_odds(self, draw: Draw, part: int) -> Floats:
        """The log odds of adding each of a part's movable units to a model."""
        return self._chain.log_odds(draw, part)

    def is_required(self, draw: Draw, part: int, place: int) -> bool:
        """Whether another member of a model keeps one from leaving."""
        return any((part, place) in self._needs[p].get(at, ()) for p in PARTS for at in draw[p])

    def _blocks(self, samples: Sequence[Mapping[Draw, float]], part: int) -> Indices:
        """For each unit, the leading unit whose proxy it is, or -1. Any blocks would give the same
        probabilities in the long run. These give them sooner."""
        shares = expit(self.log_odds(self._start, part))
        for weights in samples:
            for draw, weight in weights.items():
                shares[list(draw[part])] += weight / len(samples)
        owners, nearest = np.full(len(shares), -1), np.full(len(shares), LEAST_CORRELATION)
        members = list(self._start[part])
        leads = members + largest(shares, MOST_MODELS // 4, _STANDARD_ERROR)
        rows = self.closeness(part, [self.parts[part].units[lead] for lead in leads])
        for lead, row in zip(leads, rows, strict=True):
            if owners[lead] < 0 or lead in members:
                closeness = row[: len(shares)]
                is_nearer = closeness.round(6) > nearest
                owners[is_nearer], nearest[is_nearer] = lead, closeness[is_nearer]
        return np.where(np.bincount(owners + 1)[owners + 1] > 1, owners, -1)

    def _read(self, samples: Sequence[dict[Draw, float]]) -> list[list[Floats]]:
        """Each part's inclusion probabilities, for each of some sets of weighted draws."""
        by_part = [
            (part, movable, self._blocks(samples, part)) for part, movable in enumerate(self.parts)
        ]
        return [
            [
                movable.evened(self._chain.inclusion(weights, part, owners))
                for part, movable, owners in by_part
            ]
            for weights in samples
        ]

    def _affordable_sweeps(self, wanted: int) -> int:
        """For each member, a sweep takes the other members out of every unit."""
        work = sum(
            size**3 * len(part.units) for size, part in zip(self._sizes, self.parts, strict=True)
        )
        return int(np.clip(_MOST_WORK / (work + 1), min(wanted, 2 * _SEGMENTS), wanted))

    def _sweeps(self, count: int) -> list[Draw]:
        """Their length follows the size of the models that the last ones drew."""
        draws = self._chain.advance(count, self._sizes)
        self._sizes = [round(sum(map(len, places)) / count) for places in zip(*draws, strict=True)]
        return draws

    def _draw(self) -> list[Draw]:
        """Run the chain until its probabilities are precise, and keep those."""
        effort, work = self.space.tuning.sampler_effort, self._work
        self._chain.model, length = (
            self._start,
            round(effort * self._affordable_sweeps(MOST_MODELS) / _SEGMENTS),
        )
        draws: list[Draw] = []
        estimates = np.empty((0, sum(len(movable.units) for movable in self.parts)))
        while True:
            segments = [self._sweeps(length) for _ in range(_SEGMENTS - len(estimates))]
            draws += (draw for segment in segments for draw in segment)
            estimates = np.vstack(
                [estimates, *map(np.concatenate, self._read(list(map(_shares, segments))))]
            )
            error = estimates.std(axis=0, ddof=1).max(initial=0) * sqrt(effort / _SEGMENTS)
            if error < _STANDARD_ERROR or 2 * (self._work - work) > effort * _MOST_WORK:
                break
            estimates, length = (estimates[::2] + estimates[1::2]) / 2, 2 * length
        self.inclusion = np.split(estimates.mean(axis=0).clip(max=1), [len(self.parts[MEAN].units)])
        return draws

    @property
    def _affordable_fits(self) -> int:
        size = sum(len(factor.mean) for factor in self.best.posterior.factors)
        return max(
            int(_MOST_WORK / (self.space.likelihood.extent * 3 * size * (size + 8))), _SEGMENTS
        )

    def _representatives(self, draws: list[Draw]) -> Counter[Draw]:
        """One draw from each of some strata by size, so that each unit has about its probability."""
        draws = sorted(draws, key=lambda draw: (len(draw[VARIANCE]), len(draw[MEAN])))
        count = min(self._affordable_fits, MOST_MODELS, len(draws))
        edges = [len(draws) * stratum // count for stratum in range(count + 1)]
        strata = [list(dict.fromkeys(draws[start:stop])) for start, stop in pairwise(edges)]
        shares = np.concatenate(self.inclusion)
        return Counter(balanced_choice(strata, shares, len(self.inclusion[MEAN])))

    def _fit(self, counts: Counter[Draw]) -> tuple[list[Node], Floats]:
        """Fit some draws. Their weights allow for the errors of the scores that they were drawn by."""
        space = self.space
        nodes = space.fit_all(dict.fromkeys(map(self._model_of, counts), self.best), CLOSE)
        for node in nodes:
            if node.model[VARIANCE] and not node.posterior.law.is_normal:
                space.settle(node)  # inherited tails can hide what the variance would explain
        self._scores |= {draw: node.score for draw, node in zip(counts, nodes, strict=True)}
        errors = np.array([node.score for node in nodes]) - list(map(self._chain.score, counts))
        errors -= self.best.score - self._chain.score(self._start)
        return nodes, np.array(list(counts.values())) * np.exp(errors.clip(-WINDOW, 1))

    def _correct(self) -> None:
        """Give the chain the exact scores of the fitted models. For all others it gets the ridge
        regression of their errors on their units and on the sizes of their parts."""
        scores = self._scores
        errors = np.array([score - self._chain.plain_score(draw) for draw, score in scores.items()])
        errors -= errors[0]
        memberships = self._memberships(scores)
        parts = np.repeat(np.eye(2), [len(movable.units) for movable in self.parts], axis=1)
        centred = memberships - memberships.mean(axis=0)
        by_size = centred @ parts.T
        kernel = centred @ centred.T + by_size @ by_size.T + np.eye(len(errors))
        duals = np.linalg.solve(kernel, errors.clip(-MARGIN, MARGIN))
        slopes = duals @ centred + duals @ by_size @ parts
        errors -= memberships @ slopes
        errors -= np.median(errors)
        self._chain.correct(slopes, dict(zip(scores, errors.tolist(), strict=True)))

    def _calibrate(self) -> None:
        """Give the chain the exact scores of ever more of the models that it draws, until the new
        ones would not have changed its probabilities."""
        tuning, scores, count = self.space.tuning, self._scores, MOST_MODELS // 4
        extent = self.space.likelihood.extent * sum(len(part.units) for part in self.parts)
        useful = min(max(_CALIBRATION_WORK / (extent + 1), 3 * count), tuning.most_fits)
        most = len(scores) + min(useful, self._affordable_fits)
        self._correct()
        while count <= most - len(scores) and self._work < _MOST_WORK:
            self._chain.model = self._start
            draws = self._sweeps(self._affordable_sweeps(3 * count))
            unknown = [draw for draw in draws if draw not in scores]
            if not (tried := unknown[:: len(unknown) // count + 1]):
                return
            weights = self._fit(counts := Counter(tried))[1]
            self._correct()
            changes = (weights - list(counts.values())) * len(unknown) / len(tried) / len(draws)
            shift = changes @ (self._memberships(counts) - self._memberships(draws).mean(axis=0))
            if abs(shift).max() + np.linalg.norm(changes) < 2 * _STANDARD_ERROR:
                return
            count *= 2

    def _memberships(self, draws: Iterable[Draw]) -> Floats:
        """1 where a model has a unit, of shape (n_models, n_units), with the mean's units first."""
        offset = len(self.parts[MEAN].units)
        places = [[*mean, *map(offset.__add__, variance)] for mean, variance in draws]
        result = np.zeros((len(places), offset + len(self.parts[VARIANCE].units)))
        rows = np.arange(len(places)).repeat(list(map(len, places)))
        result[rows, list(chain.from_iterable(places))] = 1
        return result

    @cached_property
    def log_multiplicity(self) -> float:
        """The log of how much more probable all the models are together than the best one alone.

        As in Chib (1995), that model's probability is a product: of each member's probability given
        the earlier ones, and of that of no further unit given all. Each comes from a short run.
        """
        sampler, result = self._chain, 0.0
        count = self._affordable_sweeps(MOST_MODELS // 2)
        for part in PARTS:
            for place in self._start[part]:
                if (chance := self.inclusion[part][place]) < 1 - _STANDARD_ERROR and sampler.pinned:
                    sampler.model = self._start
                    chance = self._read([_shares(self._sweeps(count))])[0][part][place]
                result -= log(max(chance, NEGLIGIBLE_ODDS))
                sampler.pinned |= {(part, place)}
        sampler.model = self._start
        draws = [self._start, *self._sweeps(8 * count)]
        sampler.pinned = frozenset()
        return result - log(draws.count(self._start) / len(draws))
