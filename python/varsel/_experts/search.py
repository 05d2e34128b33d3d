"""The search for the number of experts and for all their predictors, by the score."""

from collections.abc import Iterator
from dataclasses import replace
from operator import attrgetter

import numpy as np

from varsel._experts.gate import GateSearch
from varsel._experts.mixture import Expert, Mixture, MixtureProblem
from varsel._experts.splits import cuts
from varsel._lockstep import together
from varsel._posterior.problem import Model
from varsel._search.search import Search
from varsel._search.space import ModelSpace
from varsel._types import MEAN, PARTS

# The tolerance and the most rounds: of a first look at a start, and of a fit in a search.
_GLANCE, _ROUGH = (0.5, 8), (0.05, 40)
_FINALISTS = 2
_MOST_SEARCHES = 6
# Each side of a cut starts with this much of the other's rows.
_DOUBT = 0.02

_score = attrgetter("score")


def _with_best_gate(problem: MixtureProblem, mixture: Mixture) -> Mixture:
    part = problem.prior.part_for(mixture.structure, -1)
    search = GateSearch(part, problem.counts, mixture.log_likelihoods, problem.max_size)
    return max(mixture, problem.combine(mixture.experts, search.run(mixture.gate)), key=_score)


def _with_best_experts(problem: MixtureProblem, mixture: Mixture) -> Mixture:
    """Search each expert's predictors anew, with its responsibilities as weights."""
    spaces = []
    for k, responsibilities in enumerate(mixture.responsibilities):
        mean, variance = (problem.prior.part_for(mixture.structure, 2 * k + at) for at in PARTS)
        weighted = replace(problem.weighted(responsibilities), parts=(mean, variance))
        spaces.append(ModelSpace(weighted, problem.max_size))
    together([Search.run(space, "beam") for space in spaces])
    mixture = problem.combine(problem.swept_experts(mixture), mixture.gate)
    for k, space in enumerate(spaces):
        experts = list(mixture.experts)
        experts[k] = Expert(space.best.model, space.best.posterior, space.rows(space.best))
        mixture = max(mixture, problem.combine(experts, mixture.gate), key=_score)
    return mixture


def _with_best_predictors(problem: MixtureProblem, mixture: Mixture, target: float) -> Mixture:
    """Take turns at searching and fitting, until the predictors stay as they are, or until a turn
    gains less than the score still lacks of the `target`."""
    for _ in range(_MOST_SEARCHES):
        searched = _with_best_gate(problem, _with_best_experts(problem, mixture))
        if not problem.is_sound(searched):
            break
        before, mixture = mixture, problem.fit(searched, *_ROUGH)
        gain = mixture.score - before.score
        if gain < target - mixture.score or (gain < 1 and mixture.structure == before.structure):
            break
    return mixture


def _splits(problem: MixtureProblem, mixture: Mixture) -> Iterator[Mixture]:
    """The starts of mixtures with one more expert."""
    (models, gate), shares = mixture.structure, mixture.responsibilities
    for k, expert in enumerate(mixture.experts):
        for side, in_mean, in_gate in cuts(problem, expert, shares[k]):
            first = shares[k] * np.where(side, 1 - _DOUBT, _DOUBT)
            child = tuple(sorted({*expert.model[MEAN], *in_mean})), ()
            yield problem.start(
                [*models[:k], *models[k + 1 :], child, child],
                tuple(sorted({*gate, *in_gate})),
                np.vstack([shares[:k], shares[k + 1 :], first, shares[k] - first]),
            )


def _grown(problem: MixtureProblem, mixture: Mixture, must_grow: bool) -> Mixture | None:
    """Return the best mixture with one more expert, or None if no cut leaves enough rows on both
    sides. Every start is fitted a little. The best is searched, and the next if it has gained."""
    starts = filter(problem.is_sound, _splits(problem, mixture))
    trials = sorted((problem.fit(start, *_GLANCE) for start in starts), key=_score, reverse=True)
    target = -np.inf if must_grow else mixture.score
    leaders = trials[:1] + [trial for trial in trials[1:_FINALISTS] if trial.score > target]
    found = (_with_best_predictors(problem, leader, target) for leader in leaders)
    return max(found, key=_score, default=None)


def search_mixtures(
    problem: MixtureProblem, model: Model, most: int, is_fixed: bool
) -> list[Mixture]:
    """Return the best mixture that was found of each size from 1 on, starting from the `model` of
    one expert. Unless their number `is_fixed`, experts are added only while the score rises."""
    start = problem.start([model], (), np.ones((1, len(problem.counts))))
    found = [problem.fit(start, *_ROUGH)]
    while len(found) < most and (larger := _grown(problem, found[-1], is_fixed)):
        found.append(larger)
        if not is_fixed and larger.score < found[-2].score:
            break
    return found
