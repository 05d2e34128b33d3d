"""What every search reports: its best model, the runners-up and the inclusion probabilities."""

from dataclasses import dataclass
from math import log

from scipy.special import softmax

from varsel._posterior.part import Part
from varsel._posterior.problem import Model
from varsel._search.beam import BeamSearch
from varsel._search.greedy import GreedySearch
from varsel._search.moves import score_neighbours
from varsel._search.search import Search
from varsel._search.space import ModelSpace, Node
from varsel._search.tuning import CLOSE, FINAL, TIE
from varsel._types import Floats
from varsel._uncertainty.explore import Expanded, explore
from varsel._uncertainty.inclusion import NEGLIGIBLE_ODDS, inclusion_probabilities, proxies
from varsel._uncertainty.walk import Visit, blend, walk

# At most so many models are listed, and so many of a walk's models stand for all that it visited.
_MOST_MODELS = 50
# Fitting a model fully can raise its score a little. So those this close to the best are all fitted
# fully before one is returned.
_CONTENDING_LOSS = 0.05


@dataclass(frozen=True)
class Outcome:
    path: list[Node]
    """From the empty model to the returned one."""
    models: list[Node]
    """The returned model, then the next most probable."""
    ensemble: dict[Model, float]
    """The models that predictions average over, with weights that sum to 1."""
    inclusion: list[Floats]
    """For each part, every term's probability."""
    proxies: list[dict[int, dict[int, float]]]
    """For each part and each unit of the returned model, the units that could fill its place."""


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
    for node in [node for node in space.nodes.values() if node.score > floor]:
        space.refine(node, FINAL)
    tied = (node for node in space.nodes.values() if _is_tied(node.score, space.best.score))
    return min(tied, key=lambda node: node.model)


def _inclusion_and_proxies(
    space: ModelSpace,
    best: Node,
    weights: dict[Model, float],
    expanded: Expanded,
    outside: dict[Part, Floats],
) -> tuple[list[Floats], list[dict[int, dict[int, float]]]]:
    for model in {*weights, best.model}.difference(expanded):
        expanded[model] = score_neighbours(space, space.nodes[model], 0)
    sets = {own.part: proxies(space, best, own) for own in expanded[best.model]}
    inclusion = inclusion_probabilities(space, weights, expanded, outside)
    return inclusion, [sets.get(part, {}) for part in space.parts]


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
    inclusion, sets = _inclusion_and_proxies(space, best, weights, expanded, outside)
    return Outcome(_lineage(best), models, _trimmed(ensemble), inclusion, sets)


def _greedy_outcome(space: ModelSpace, search: GreedySearch) -> Outcome:
    """The paper's searches return one model, whose own moves give the probabilities."""
    path, outside = search.path, search.last_look()
    best = space.refine(path[-1], FINAL)
    alone = {best.model: 1.0}
    return Outcome(path, [best], alone, *_inclusion_and_proxies(space, best, alone, {}, outside))


def outcome_of(search: Search) -> Outcome:
    if isinstance(search.method, BeamSearch):
        return _beam_outcome(search.space, search.method)
    return _greedy_outcome(search.space, search.method)
