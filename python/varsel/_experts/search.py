"""The search for the number of experts and for all their predictors, by the score."""

from collections.abc import Iterator
from dataclasses import replace
from operator import attrgetter

import numpy as np

from varcore._gate import posterior_shares
from varsel._experts.gate import GateSearch
from varsel._experts.mixture import LEAST_ROWS, Expert, Mixture, MixtureProblem
from varsel._experts.splits import cuts
from varsel._lockstep import together
from varsel._posterior.fitted import Fitted
from varsel._posterior.problem import EMPTY
from varsel._search.search import Search
from varsel._search.space import ModelSpace
from varsel._types import MEAN, PARTS

# The tolerance and the most rounds: of a first look at a start, and of a fit in a search.
_GLANCE, _ROUGH = (0.5, 8), (0.05, 40)
_FINALISTS = 2
_MOST_SEARCHES = 6
# The sides of a cut start by exchanging this share of the smaller one's rows.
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
    experts, shares = mixture.experts, mixture.responsibilities
    for k, expert in enumerate(experts):
        for side, in_mean, in_gate, is_apart in cuts(problem, expert, shares[k]):
            sides = np.array([side, ~side]) * shares[k]
            sizes = (sides @ problem.counts)[:, None]
            if sizes.min() < LEAST_ROWS:
                continue
            lent = _DOUBT * sizes.min() * sides / sizes
            sides += lent[::-1] - lent
            # Least squares would follow the outliers that the expert has discounted.
            weights = sides * np.where(side & is_apart, 1, expert.row_weights.clip(max=1))
            child = tuple(sorted({*expert.model[MEAN], *in_mean})), ()
            children = problem.new_experts([EMPTY if is_apart else child, child], weights)
            yield problem.start(
                [*experts[:k], *experts[k + 1 :], *children],
                tuple(sorted({*mixture.gate.units, *in_gate})),
                np.vstack([np.delete(shares, k, axis=0), sides]),
            )


def _removals(problem: MixtureProblem, mixture: Mixture) -> Iterator[Mixture]:
    """The starts of mixtures with one expert less."""
    logs = mixture.log_likelihoods + mixture.gate.log_weights
    for k in range(len(logs)):
        others = [*mixture.experts[:k], *mixture.experts[k + 1 :]]
        shares = posterior_shares(np.delete(logs, k, axis=0))[0]
        yield problem.start(others, mixture.gate.units, shares)


def _best_from(problem: MixtureProblem, starts: Iterator[Mixture], target: float) -> Mixture | None:
    """Fit every start a little. Search on from the best, and from the next if its score is above
    the `target` too. Return None if no start leaves enough rows to each expert."""
    starts = filter(problem.is_sound, starts)
    trials = sorted((problem.fit(start, *_GLANCE) for start in starts), key=_score, reverse=True)
    leaders = trials[:1] + [trial for trial in trials[1:_FINALISTS] if trial.score > target]
    found = (_with_best_predictors(problem, leader, target) for leader in leaders)
    return max(found, key=_score, default=None)


def search_mixtures(
    problem: MixtureProblem, fitted: Fitted, most: int, is_fixed: bool
) -> list[Mixture]:
    """Return the best mixture that was found of each size, from the one `fitted` expert on. Unless
    their number `is_fixed`, experts are added only while the score rises."""
    all_rows = np.ones((1, len(problem.counts)))
    model, posterior = fitted.model, fitted.posterior
    first = Expert(model, posterior, problem.whole.resume(model, posterior))
    found = [problem.fit(problem.start([first], (), all_rows), *_ROUGH)]
    while len(found) < most:
        target = -np.inf if is_fixed else found[-1].score
        if not (larger := _best_from(problem, _splits(problem, found[-1]), target)):
            break
        found.append(larger)
        if larger.score < target:
            break
        # The new expert may only have mended a poor start, and left another one needless.
        if len(found) > 2 and not is_fixed:
            smaller = _best_from(problem, _removals(problem, larger), larger.score) or found[-2]
            found[-2] = max(found[-2], smaller, key=_score)
    return found
