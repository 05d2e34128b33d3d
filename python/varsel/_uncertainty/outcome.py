"""What every search reports: its best model, the runners-up and the inclusion probabilities."""

from dataclasses import dataclass
from math import log
from typing import NamedTuple

import numpy as np

from varsel._numerics import softmax
from varsel._posterior.part import Part
from varsel._posterior.problem import Model
from varsel._search.beam import BeamSearch
from varsel._search.greedy import GreedySearch
from varsel._search.moves import score_all
from varsel._search.search import Search
from varsel._search.space import ModelSpace, Node
from varsel._search.tuning import CLOSE, FINAL, NEGLIGIBLE_ODDS, TIE
from varsel._types import MEAN, Floats
from varsel._uncertainty.explore import Expanded, explore, has_few_candidates
from varsel._uncertainty.gibbs import Conditionals, sample_models
from varsel._uncertainty.inclusion import inclusion_probabilities, proxies
from varsel._uncertainty.signals import Signal, has_proxies, sampled_signals
from varsel._uncertainty.walk import Visit, blend, walk

# At most so many models are listed, and so many of a walk's models stand for all that it visited.
_MOST_MODELS = 50
# Fitting a model fully can raise its score a little. So those this close to the best are all fitted
# fully before one is returned.
_CONTENDING_LOSS = 0.05


class PartOutcome(NamedTuple):
    """How sure one part is."""

    inclusion: Floats
    """Every term's probability."""
    proxies: dict[int, dict[int, float]]
    """For each unit of the returned model, the units that could fill its place."""
    signals: list[Signal] | None
    """Those among the columns that enter singly, where their models were sampled."""


@dataclass(frozen=True)
class Outcome:
    path: list[Node]
    """From the empty model to the returned one."""
    models: list[Node]
    """The returned model, then the next most probable."""
    ensemble: dict[Model, float]
    """The models that predictions average over, with weights that sum to 1."""
    parts: list[PartOutcome]


def _lineage(node: Node) -> list[Node]:
    path = [node]
    while path[-1].parent is not None:
        path.append(path[-1].parent)
    return path[::-1]


def _by_score(space: ModelSpace, models: list[Model]) -> dict[Model, float]:
    return dict(zip(models, softmax([space.nodes[m].score for m in models]).tolist(), strict=True))


def _trimmed(weights: dict[Model, float]) -> dict[Model, float]:
    heavy = {model: weight for model, weight in weights.items() if weight >= NEGLIGIBLE_ODDS}
    total = sum(heavy.values())
    return {model: weight / total for model, weight in heavy.items()}


def _is_tied(score: float, best: float) -> bool:
    """Whether a score equals the best. The best itself is known only to within a few `TIE`s."""
    return score > best - 10 * TIE


def _fully_fitted_best(space: ModelSpace) -> Node:
    """The best model once those near it are fully fitted. Of tied ones, the first in order."""
    floor = space.best.score - _CONTENDING_LOSS
    space.refine_all([node for node in space.nodes.values() if node.score > floor], FINAL)
    tied = (node for node in space.nodes.values() if _is_tied(node.score, space.best.score))
    return min(tied, key=lambda node: node.model)


def _sampled(
    space: ModelSpace, best: Node, part: Part, inclusion: list[Floats], is_final: bool
) -> list[Signal] | None:
    """The signals of a sample of a part's models, if its columns have proxies. Unless the
    `inclusion` probabilities are final, they become the sample's."""
    own, counts = inclusion[part.index], space.likelihood.counts
    if part not in space.open_parts or part.dictionary is not None or space.is_exact(best):
        return None
    if not has_proxies(part, best.units(part), own, counts):
        return None
    log_odds = part.layout.log_odds
    if space.rules.is_confined(part):
        log_odds = log_odds + np.log(inclusion[MEAN][part.pool.terms] + 1e-300)
    if (sample := sample_models(Conditionals(space, best, part, log_odds))) is None:
        return None
    signals = list(sampled_signals(sample, part, counts))
    # The sample holds the other part, so it is too sure of a column that the other could make
    # needless. One that has no proxies needs no sample, and keeps its probability.
    alone = {i: min(signal.shares) for i, signal in enumerate(signals) if len(signal.shares) == 1}
    kept = own[list(alone.values())]
    if not is_final:
        own[sample.conditionals.terms] = sample.inclusion
        own[list(alone.values())] = kept
    for index, probability in zip(alone, kept.tolist(), strict=True):
        signals[index] = signals[index]._replace(probability=probability)
    return signals


def _part_outcomes(
    space: ModelSpace,
    best: Node,
    weights: dict[Model, float],
    expanded: Expanded,
    outside: dict[Part, Floats],
    needs_sample: bool,
) -> list[PartOutcome]:
    """Unless it `needs_sample`, the models with `weights` give the probabilities even of columns
    that have proxies."""
    missing = sorted({*weights, best.model}.difference(expanded))
    expanded |= score_all(space, [space.nodes[model] for model in missing], 0)
    sets = {own.part: proxies(space, best, own) for own in expanded[best.model]}
    inclusion = inclusion_probabilities(space, weights, expanded, outside)
    # A sample of one part cannot hold the variance within the mean.
    is_final = not needs_sample or space.rules.within_mean
    return [
        PartOutcome(own, sets.get(part, {}), _sampled(space, best, part, inclusion, is_final))
        for part, own in zip(space.parts, inclusion, strict=True)
    ]


def _beam_outcome(space: ModelSpace, search: BeamSearch) -> Outcome:
    visits: list[Visit] = []
    while True:  # measuring the uncertainty can turn up a better model
        before = space.best
        weights, expanded, is_complete = explore(space)
        if not is_complete and not visits:
            visits = walk(space, expanded)
        best = _fully_fitted_best(space)
        if _is_tied(before.score, space.best.score) or not space.is_progress(before, space.best):
            break
        search.finish()

    alternatives = [
        node
        for node in space.nodes.values()
        if node is not best and node.meets(CLOSE)
        if node.score > best.score + log(NEGLIGIBLE_ODDS)
    ]
    models = [best, *sorted(alternatives, key=lambda node: -node.score)][:_MOST_MODELS]
    if visits:
        ensemble = weights = blend(weights, visits, _MOST_MODELS)
    else:
        ensemble = _by_score(space, [node.model for node in models])
    outside = search.working_set.cautious_additions()
    parts = _part_outcomes(space, best, weights, expanded, outside, not has_few_candidates(space))
    return Outcome(_lineage(best), models, _trimmed(ensemble), parts)


def _greedy_outcome(space: ModelSpace, search: GreedySearch) -> Outcome:
    """The paper's searches return one model, whose own moves give the probabilities."""
    path, outside = search.path, search.last_look()
    best = space.refine(path[-1], FINAL)
    alone = {best.model: 1.0}
    return Outcome(path, [best], alone, _part_outcomes(space, best, alone, {}, outside, False))


def outcome_of(search: Search) -> Outcome:
    if isinstance(search.method, BeamSearch):
        return _beam_outcome(search.space, search.method)
    return _greedy_outcome(search.space, search.method)
