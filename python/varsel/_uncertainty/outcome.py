"""What a search finally gives: its best model, the runners-up and the sample of models."""

from dataclasses import dataclass

import numpy as np

from varsel._numerics import expit
from varsel._posterior.part import Part
from varsel._search.beam import BeamSearch
from varsel._search.moves import score_neighbours
from varsel._search.search import Search
from varsel._search.space import ModelSpace, Node
from varsel._search.tuning import CLOSE, FINAL, TIE
from varsel._types import Floats
from varsel._uncertainty.sample import ModelSample, probable_nodes

# Fitting a model fully can raise its score a little. So those this close to the best are all fitted
# fully before one is returned.
_CONTENDING_LOSS = 0.05


@dataclass(frozen=True, eq=False)
class Outcome:
    path: list[Node]
    """From the empty model to the returned one."""
    models: list[Node]
    """The returned model, then the next most probable."""
    sample: ModelSample
    additions: dict[Part, Floats]
    """For a part that is not held whole, the change in score when each term joins that model."""

    def _entry_odds(self, part: Part) -> Floats:
        """The log odds that each of a part's terms joins the returned model."""
        part.catch_up()
        result = np.full(len(part.candidates.log_odds), -np.inf)
        if part in self.additions:
            result[: part.schema.n_terms] = self.additions[part]
        for neighbours in score_neighbours(self.sample.space, self.sample.best):
            if neighbours.part is part:
                result[part.pool.terms[part.pool.n_fixed :]] = neighbours.changes[
                    0, part.pool.n_fixed :
                ]
        return result

    @property
    def log_multiplicity(self) -> float:
        """The log of how much more probable all the models are together than the best one alone."""
        result = self.sample.log_multiplicity
        for movable in self.sample.chain.parts:
            undrawn = np.delete(self._entry_odds(movable.part), movable.units)
            result += np.logaddexp(0, undrawn).sum()
        return result

    def inclusion(self, part: Part) -> Floats:
        """The probability of each of a part's terms. One that the sampler does not draw, since it
        is so improbable, has its probability given the returned model."""
        sample, candidates = self.sample, part.candidates
        result, movable = expit(self._entry_odds(part)), sample.chain.parts[part.index]
        result[movable.units] = sample.inclusion[part.index]
        result[list(movable.held)] = 1
        result[~candidates.is_free] = 0
        candidates.share_groups(result)
        result[list(candidates.kept)] = 1
        return result


def _lineage(node: Node) -> list[Node]:
    path = [node]
    while path[-1].parent is not None:
        path.append(path[-1].parent)
    return path[::-1]


def _is_tied(score: float, best: float) -> bool:
    """Whether a score equals the best. The best itself is known only to within a few `TIE`s."""
    return score > best - 10 * TIE


def _fully_fitted_best(space: ModelSpace) -> Node:
    """The best model once those near it are fully fitted. Of tied ones, the first in order."""
    floor = space.best.score - _CONTENDING_LOSS
    space.refine_all([node for node in space.nodes.values() if node.score > floor], FINAL)
    tied = (node for node in space.nodes.values() if _is_tied(node.score, space.best.score))
    return min(tied, key=lambda node: node.model)


def _beam_outcome(space: ModelSpace, search: BeamSearch) -> Outcome:
    while True:  # the sample can turn up a better model
        sample = ModelSample(space, best := _fully_fitted_best(space))
        found = _fully_fitted_best(space)
        if found is best or not space.is_progress(best, found):
            break
        search.finish()
    others = [node for node in probable_nodes(space, found)[1:] if node.meets(CLOSE)]
    models = [found, *sorted(others, key=lambda node: -node.score)]
    return Outcome(_lineage(found), models, sample, search.working_set.cautious_additions())


def outcome_of(search: Search) -> Outcome:
    """The paper's searches return one model, which is then the whole sample."""
    space, method = search.space, search.method
    if isinstance(method, BeamSearch):
        return _beam_outcome(space, method)
    additions, best = method.last_look(), space.refine(method.path[-1], FINAL)
    return Outcome(method.path, [best], ModelSample(space, best, moves=False), additions)
