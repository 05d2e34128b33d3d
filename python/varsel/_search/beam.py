"""The default search: climb, search harder where a model could hide, polish, check all columns."""

from collections.abc import Sequence

import numpy as np

from varsel._inputs.options import Beam
from varsel._posterior.part import Part
from varsel._search.climb import climb, first_better
from varsel._search.moves import polish
from varsel._search.neighbours import drop_changes
from varsel._search.overshoot import overshoot, prune
from varsel._search.pairs import PairSearch
from varsel._search.proposals import Proposer
from varsel._search.soft_start import soft_start
from varsel._search.space import HIDDEN_UNITS, ModelSpace, Node
from varsel._search.tuning import ROUGH
from varsel._search.working_set import WorkingSet

# A unit is clear if the score would fall by this much without it. Few rows can show only about one
# clear unit for this many of them, so a model that has as many leaves nothing to be found.
_CLEAR_LOSS, _ROWS_PER_CLEAR_UNIT = 5.0, 10.0


class BeamSearch:
    """Drives `space.best` to the best model that it can find."""

    def __init__(self, space: ModelSpace, beam: Beam) -> None:
        self.space, self.beam = space, beam
        self.working_set, self._proposer = WorkingSet(space), Proposer(space)
        self._checked: Node | None = None
        """The last model at which every column was read."""
        self._proposed_at = space.root
        """The last model at which derived terms were proposed."""

    def run(self) -> None:
        space = self.space
        self.working_set.refresh(space.root)
        space.limit_for_repeats()
        self._proposer.propose(space.root)
        start = space.root
        if space.mean in self._proposer.parts:  # or the variance would hide curves not yet proposed
            start = self._climb(start, [space.mean])
        self._climb(start)
        if self._could_hide_a_model() and self.working_set.partial_parts:
            self.finish()  # what is missing may only lie outside the pool
        if self._could_hide_a_model():
            self._search_harder()
        self.finish()

    def finish(self) -> None:
        """Make single moves, try pairs and read every column, until none changes the best model."""
        space = self.space
        while self._checked is None or space.is_progress(self._checked, space.best):
            polish(space)
            self._checked = best = space.best
            pairs = PairSearch(space, best) if space.mean in space.open_parts else None
            if self.working_set.refresh(best, pairs):
                self._climb(best)
                if space.best is best and self.working_set.has_backlog():
                    self._checked = None
            if space.best is best and pairs is not None:
                paired = first_better(space, best, pairs.best_pair())
                if paired is not best:
                    self._climb(paired)
            if space.best is best:
                polish(space)

    def _climb(self, node: Node, parts: Sequence[Part] = ()) -> Node:
        """Climb, and go on for as long as new derived terms lead higher."""
        space, reached = self.space, climb(self.space, node, parts)
        while space.is_progress(self._proposed_at, reached) and self._proposer.propose(reached):
            self._proposed_at, reached = reached, climb(space, reached, parts)
        self._proposed_at = reached
        return reached

    def _could_hide_a_model(self) -> bool:
        """Whether columns that do not show one by one could still make a much better model. A user
        who asks for more than the default effort is taken to think so."""
        space = self.space
        if self.beam.width > Beam.width or self.beam.depth is not None:
            return True
        if not space.has_few_rows:
            return False
        n_clear = np.count_nonzero(np.concatenate(drop_changes(space, space.best)) < -_CLEAR_LOSS)
        return bool(n_clear < min(space.n_rows / _ROWS_PER_CLEAR_UNIT, HIDDEN_UNITS / 2))

    def _search_harder(self) -> None:
        """Ever costlier attempts, until one leaves no need for the next: a climb from the soft
        start, a narrow beam from there, and the full beam from the empty model."""
        space, width = self.space, self.beam.width
        if self.working_set.partial_parts:
            # The pool was chosen at the best model. A larger one shows other columns.
            self.working_set.refresh(overshoot(space, space.best, 1, space.tuning.look_ahead))
        if units := soft_start(space):
            start = space.fit((units, ()), space.root, ROUGH)
            self._climb(start)
            if self._could_hide_a_model():
                self._overshoot_and_prune(start, max(width // 2, 1))
        if self._could_hide_a_model():
            self._overshoot_and_prune(space.root, width)

    def _overshoot_and_prune(self, start: Node, width: int) -> None:
        space, depth = self.space, self.beam.depth or 0
        prune(space, overshoot(space, start, width, depth, 0 if depth else space.tuning.patience))
        polish(space)
