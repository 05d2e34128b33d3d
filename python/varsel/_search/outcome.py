"""Running any of the searches, and what all of them report."""

from dataclasses import dataclass

from scipy.special import softmax

from varsel._search.beam import Beam, beam_search
from varsel._search.explore import survey
from varsel._search.greedy import greedy_search
from varsel._search.inclusion import inclusion_probabilities, stand_ins
from varsel._search.space import CLOSE, FINAL, ModelSpace, Node
from varsel._search.working_set import WorkingSet
from varsel._types import Floats

# Predictions average over at most this many models, each with at least these odds on the best.
_MAX_MODELS, _LOWEST_LOG_ODDS = 50, -7.0


@dataclass(frozen=True)
class Outcome:
    path: list[Node]
    """From the empty model to the returned one."""
    models: list[Node]
    """The returned model, then the others that predictions average over."""
    probabilities: Floats
    inclusion: list[Floats]
    stand_ins: list[dict[int, dict[int, float]]]


def _lineage(node: Node) -> list[Node]:
    path = [node]
    while path[-1].parent is not None:
        path.append(path[-1].parent)
    return path[::-1]


def run_search(space: ModelSpace, search: str | Beam) -> Outcome:
    if isinstance(search, Beam):
        best, surveyed, working_set = beam_search(space, search)
        path = _lineage(best)
        rivals = [
            node
            for node in space.nodes.values()
            if node is not best
            and node.tolerance <= CLOSE
            and node.score > best.score + _LOWEST_LOG_ODDS
        ]
        models = [best, *sorted(rivals, key=lambda node: -node.score)][:_MAX_MODELS]
    else:
        # The paper's searches return one model, whose own moves give the probabilities.
        path = greedy_search(space, backward=search == "forward-backward")
        best = space.refine(path[-1], FINAL)
        models, surveyed, working_set = [best], {}, WorkingSet(space, hold_whole=False)
        if working_set.partial_parts:
            working_set.refresh(best, exact=True)
    if best.model not in surveyed:
        surveyed[best.model] = survey(space, best, 0)
    sets = {changes.part: stand_ins(space, best, changes) for changes in surveyed[best.model]}
    return Outcome(
        path,
        models,
        softmax([node.score for node in models]),
        inclusion_probabilities(space, surveyed, working_set.additions),
        [sets.get(part, {}) for part in range(2)],
    )
