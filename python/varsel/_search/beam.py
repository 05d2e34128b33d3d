"""The default search: climb, search harder where a model could hide, polish, check all columns."""

from collections.abc import Sequence

from varsel._inputs.options import Beam
from varsel._lockstep import Steps
from varsel._posterior.part import Part
from varsel._search.climb import climb, first_better
from varsel._search.moves import polish
from varsel._search.neighbours import Entries, could_hide_a_model
from varsel._search.overshoot import overshoot, prune
from varsel._search.pairs import PairSearch
from varsel._search.proposals import Proposer
from varsel._search.soft_start import soft_start
from varsel._search.space import ModelSpace, Node
from varsel._search.tuning import ROUGH
from varsel._search.working_set import WorkingSet


class BeamSearch:
    """Drives `space.best` to the best model that it can find."""

    def __init__(self, space: ModelSpace, beam: Beam) -> None:
        self.space, self.beam = space, beam
        self.working_set, self._proposer = WorkingSet(space), Proposer(space)
        self._checked: Node | None = None
        """The last model at which every column was read."""
        self._proposed_at = space.root
        """The last model at which derived terms were proposed."""

    def run(self) -> Steps[None]:
        space = self.space
        yield from self.working_set.refresh(space.root)
        space.limit_for_repeats()
        self._proposer.propose(space.root)
        start = space.root
        if space.mean in self._proposer.parts:  # or the variance would hide curves not yet proposed
            start = yield from self._climb(start, [space.mean])
        yield from self._climb(start)
        if self._could_hide_a_model() and self.working_set.partial_parts:
            yield from self.finish()  # what is missing may only lie outside the pool
        if self._could_hide_a_model():
            yield from self._search_harder()
        yield from self.finish()

    def finish(self) -> Steps[None]:
        """Make single moves, try pairs and read every column, until none changes the best model."""
        space = self.space
        while self._checked is None or space.is_progress(self._checked, space.best):
            yield from polish(space)
            self._checked = best = space.best
            pairs, n_slots = None, space.n_slots
            if space.mean in space.open_parts:
                pairs = PairSearch(space, (yield from Entries.of(space, best, space.mean)))
            if (yield from self.working_set.refresh(best, pairs)):
                yield from self._climb(best)
                if space.best is best and self.working_set.has_backlog():
                    self._checked = None
            if space.best is best and pairs is not None:
                paired = yield from first_better(space, best, (yield from pairs.best_pair()))
                if paired is not best:
                    yield from self._climb(paired)
            if space.best is best and space.n_slots > n_slots:
                yield from polish(space)

    def _climb(self, node: Node, parts: Sequence[Part] = ()) -> Steps[Node]:
        """Climb, and go on for as long as new derived terms lead higher."""
        space = self.space
        reached = yield from climb(space, node, parts)
        while space.is_progress(self._proposed_at, reached) and self._proposer.propose(reached):
            self._proposed_at = reached
            reached = yield from climb(space, reached, parts)
        self._proposed_at = reached
        return reached

    def _could_hide_a_model(self) -> bool:
        """A user who asks for more than the default effort is taken to think that one could."""
        is_asked = self.beam.width > Beam.width or self.beam.depth is not None
        return is_asked or could_hide_a_model(self.space, self.space.best)

    def _search_harder(self) -> Steps[None]:
        """Ever costlier attempts, until one leaves no need for the next: a climb from the soft
        start, a narrow beam from there, and the full beam from the empty model."""
        space, width = self.space, self.beam.width
        if self.working_set.partial_parts:
            # The pool was chosen at the best model. A larger one shows other columns.
            larger = yield from overshoot(space, space.best, 1, space.tuning.look_ahead)
            yield from self.working_set.refresh(larger)
        if units := soft_start(space):
            start = yield from space.fit((units, ()), space.root, ROUGH)
            yield from self._climb(start)
            if self._could_hide_a_model():
                yield from self._overshoot_and_prune(start, max(width // 2, 1))
        if self._could_hide_a_model():
            yield from self._overshoot_and_prune(space.root, width)

    def _overshoot_and_prune(self, start: Node, width: int) -> Steps[None]:
        space, depth = self.space, self.beam.depth or 0
        patience = 0 if depth else space.tuning.patience
        yield from prune(space, (yield from overshoot(space, start, width, depth, patience)))
        yield from polish(space)
