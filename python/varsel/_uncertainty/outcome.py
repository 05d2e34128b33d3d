"""What a search finally gives: its best model, the runners-up and the sample of models."""

from dataclasses import dataclass
from itertools import repeat
from operator import attrgetter

import numpy as np

from varcore._steps import capped_odds
from varsel._lockstep import Steps
from varsel._numerics import CERTAIN_LOG_ODDS
from varsel._posterior.part import Part
from varsel._search.beam import BeamSearch
from varsel._search.fitting import fit_all, refinement
from varsel._search.neighbours import Neighbours
from varsel._search.search import Search
from varsel._search.space import ModelSpace, Node
from varsel._search.survey import survey_all
from varsel._search.tuning import CLOSE, FINAL, TIE
from varsel._types import Floats
from varsel._uncertainty.listing import ListedSample, listed_samples
from varsel._uncertainty.sample import DrawnSample, probable_nodes

# Fitting a model fully can raise its score a little. So those this close to the best are all fitted
# fully before one is returned.
_CONTENDING_LOSS = 0.05


@dataclass(frozen=True, eq=False)
class Outcome:
    space: ModelSpace
    path: list[Node]
    """From the empty model to the returned one."""
    models: list[Node]
    """The returned model, then the next most probable."""
    sample: DrawnSample | ListedSample
    at_hand: dict[Part, Floats]
    """The change in score when each slot's unit joins the model about which the sample was
    taken."""
    additions: dict[Part, Floats]
    """For a part that is not held whole, the same for each of its terms."""

    def _entry_odds(self, part: Part) -> Floats:
        """The log odds that each of a part's terms joins the returned model."""
        part.catch_up()
        result, first = np.full(len(part.candidates.log_odds), -np.inf), part.pool.n_fixed
        if part in self.additions:
            result[: part.schema.n_terms] = self.additions[part]
        if (changes := self.at_hand.get(part)) is not None:
            result[part.pool.numbers[first : changes.size]] = changes[first:]
        return result

    @property
    def log_multiplicity(self) -> float:
        """The log of how much more probable all the models are together than the best one alone."""
        assert isinstance(self.sample, DrawnSample)
        result = self.sample.log_multiplicity
        for movable in self.sample.chain.parts:
            undrawn = np.delete(self._entry_odds(movable.part), movable.units)
            result += np.logaddexp(0, undrawn).sum()
        return result

    def inclusion(self, part: Part) -> Floats:
        """The probability of each of a part's terms. One that the sample does not weigh, since it
        is so improbable, has its probability given the returned model."""
        result, candidates = capped_odds(self._entry_odds(part), CERTAIN_LOG_ODDS), part.candidates
        result /= 1 + result
        result.put(*self.sample.chances(part.index))
        result *= candidates.is_free
        if candidates.members:
            candidates.share_groups(result)
        result.put(candidates.kept, 1)
        return result


def _lineage(node: Node) -> list[Node]:
    path = [node]
    while path[-1].parent is not None:
        path.append(path[-1].parent)
    return path[::-1]


def _is_tied(node: Node, best: Node) -> bool:
    """Whether a score equals the best. The best itself is known only to within a few `TIE`s."""
    return node.score > best.score - 10 * TIE


def _fully_fitted_best(spaces: list[ModelSpace]) -> list[Node]:
    """The best model of each once those near it are fully fitted. Of tied ones, the first."""
    contenders = [
        [node for node in space.nodes.values() if node.score > space.best.score - _CONTENDING_LOSS]
        for space in spaces
    ]
    fit_all(list(map(refinement, spaces, contenders, repeat(FINAL))))
    return [
        next(node for node in sorted(nodes, key=attrgetter("model")) if _is_tied(node, space.best))
        for space, nodes in zip(spaces, contenders, strict=True)
    ]


def _at_hand(tables: list[Neighbours]) -> dict[Part, Floats]:
    return {table.part: table.additions for table in tables}


def _beam_outcome(space: ModelSpace, search: BeamSearch, must_draw: bool) -> Steps[Outcome]:
    while True:  # the sample can turn up a better model
        best = yield _fully_fitted_best, space
        at_hand = _at_hand((yield survey_all, (space, best)))
        listed = None if must_draw else (yield listed_samples, (space, best))
        sample = listed or (yield from DrawnSample.about(space, best))
        found = yield _fully_fitted_best, space
        if found is best or not space.is_progress(best, found):
            break
        yield from search.resume()
    ranked = [node for node in probable_nodes(space, found)[1:] if node.meets(CLOSE)]
    models = [found, *sorted(ranked, key=lambda node: -node.score)]
    additions = search.working_set.cautious_additions()
    space.latest_moves.clear()
    return Outcome(space, _lineage(found), models, sample, at_hand, additions)


def outcome_of(search: Search, must_draw: bool = False) -> Steps[Outcome]:
    """Take the sample of a search, by a chain if it `must_draw` or cannot list the models. The
    paper's searches return one model, which is then the whole sample."""
    space, method = search.space, search.method
    if isinstance(method, BeamSearch):
        return (yield from _beam_outcome(space, method, must_draw))
    additions, best = method.last_look(), method.path[-1]
    yield fit_all, refinement(space, [best], FINAL)
    sample = yield from DrawnSample.about(space, best, moves=False)
    at_hand = _at_hand((yield survey_all, (space, best)))
    return Outcome(space, method.path, [best], sample, at_hand, additions)
