"""What every search reports: its best model, the runners-up and the inclusion probabilities."""

from dataclasses import dataclass

from scipy.special import softmax

from varsel._posterior.part import Part
from varsel._posterior.problem import Model
from varsel._search.beam import BeamSearch
from varsel._search.greedy import GreedySearch
from varsel._search.moves import Changes, survey
from varsel._search.search import Search
from varsel._search.space import ModelSpace, Node
from varsel._types import Floats
from varsel._uncertainty.explore import explore
from varsel._uncertainty.inclusion import inclusion_probabilities, stand_ins
from varsel._uncertainty.walk import Visit, blend, walk


@dataclass(frozen=True)
class Outcome:
    path: list[Node]
    """From the empty model to the returned one."""
    models: list[Node]
    """The returned model, then the next most probable."""
    ensemble: dict[Model, float]
    """The models that predictions average over, with weights that sum to 1."""
    inclusion: list[Floats]
    stand_ins: list[dict[int, dict[int, float]]]


def _lineage(node: Node) -> list[Node]:
    path = [node]
    while path[-1].parent is not None:
        path.append(path[-1].parent)
    return path[::-1]


def _by_score(space: ModelSpace, models: list[Model]) -> dict[Model, float]:
    return dict(zip(models, softmax([space.nodes[m].score for m in models]).tolist(), strict=True))


def _trimmed(space: ModelSpace, weights: dict[Model, float]) -> dict[Model, float]:
    heavy = {
        model: weight for model, weight in weights.items() if weight >= space.tuning.least_weight
    }
    total = sum(heavy.values())
    return {model: weight / total for model, weight in heavy.items()}


def _finalist(space: ModelSpace) -> Node:
    """The best model once the contenders are fully fitted. Of tied ones, the first in order."""
    for node in [
        n for n in space.nodes.values() if n.score > space.best.score - space.tuning.contender
    ]:
        space.refine(node, space.tuning.final)
    tied = (
        node
        for node in space.nodes.values()
        if node.score > space.best.score - 10 * space.tuning.tie
    )
    return min(tied, key=lambda node: node.model)


def _doubts(
    space: ModelSpace,
    best: Node,
    weights: dict[Model, float],
    surveyed: dict[Model, list[Changes]],
    outside: dict[Part, Floats],
) -> tuple[list[Floats], list[dict[int, dict[int, float]]]]:
    """The inclusion probabilities and the stand-ins."""
    for model in {*weights, best.model}.difference(surveyed):
        surveyed[model] = survey(space, space.nodes[model], 0)
    sets = {changes.part: stand_ins(space, best, changes) for changes in surveyed[best.model]}
    inclusion = inclusion_probabilities(space, weights, surveyed, outside)
    return inclusion, [sets.get(part, {}) for part in space.parts]


def _beam_outcome(space: ModelSpace, search: BeamSearch) -> Outcome:
    visits: list[Visit] = []
    while True:  # measuring the uncertainty can turn up a better model
        before = space.best
        weights, surveyed, is_complete = explore(space)
        if not is_complete and not visits:
            visits = walk(space, surveyed)
        best = _finalist(space)
        is_tied = space.best.score < before.score + 10 * space.tuning.tie
        if is_tied or not space.is_progress(before, space.best):
            break
        search.finish()

    rivals = [
        node
        for node in space.nodes.values()
        if node is not best and node.meets(space.tuning.close)
        if node.score > best.score + space.tuning.lowest_log_odds
    ]
    models = [best, *sorted(rivals, key=lambda node: -node.score)][: space.tuning.max_models]
    if visits:
        ensemble = weights = blend(weights, visits, space.tuning.representatives)
    else:
        ensemble = _by_score(space, [node.model for node in models])
    doubts = _doubts(space, best, weights, surveyed, search.working_set.cautious_additions())
    return Outcome(_lineage(best), models, _trimmed(space, ensemble), *doubts)


def _greedy_outcome(space: ModelSpace, search: GreedySearch) -> Outcome:
    """The paper's searches return one model, whose own moves give the probabilities."""
    path, outside = search.path, search.last_look()
    best = space.refine(path[-1], space.tuning.final)
    alone = {best.model: 1.0}
    return Outcome(path, [best], alone, *_doubts(space, best, alone, {}, outside))


def outcome_of(search: Search) -> Outcome:
    if isinstance(search.method, BeamSearch):
        return _beam_outcome(search.space, search.method)
    return _greedy_outcome(search.space, search.method)
