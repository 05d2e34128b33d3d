"""The default search: climb, search harder where a model could hide, and check all columns."""

from collections.abc import Sequence
from itertools import compress

from varsel._inputs.options import Beam
from varsel._lockstep import Steps
from varsel._search.climb import Climber, climb, move_to_better
from varsel._search.fitting import fit_one
from varsel._search.overshoot import overshoot, prune
from varsel._search.pairs import best_pairs, first_columns
from varsel._search.proposals import Proposer
from varsel._search.soft_start import soft_start
from varsel._search.space import ModelSpace, Node
from varsel._search.survey import could_hide_a_model
from varsel._search.tuning import ROUGH
from varsel._search.working_set import WorkingSet, refresh
from varsel._types import MEAN, PARTS


class BeamSearch:
    """Drives `space.best` to the best model that it can find."""

    def __init__(self, space: ModelSpace, beam: Beam) -> None:
        self.space, self.beam = space, beam
        self.working_set, self.proposer = WorkingSet(space), Proposer(space)
        self.checked: Node | None = None
        """The last model at which every column was read."""

    def climber(self, node: Node, parts: Sequence[int] = PARTS) -> Climber:
        widen = self.proposer.propose_again if self.proposer.parts else None
        return Climber(self.space, node, widen, parts)

    def run(self) -> Steps[None]:
        yield begin, self
        if self._could_hide_a_model() and self.working_set.partial_parts:
            yield finish, self  # what is missing may only lie outside the pool
        if self._could_hide_a_model():
            yield from self._search_harder()
        yield finish, self

    def resume(self) -> Steps[None]:
        """Go on from a best model that something else has found."""
        yield climb, self.climber(self.space.best)
        yield finish, self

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
            yield refresh, (self.working_set, larger, None)
        if units := soft_start(space):
            start = yield from fit_one(space, (units, ()), space.root, ROUGH)
            yield climb, self.climber(start)
            if self._could_hide_a_model():
                yield from self._overshoot_and_prune(start, max(width // 2, 1))
        if self._could_hide_a_model():
            yield from self._overshoot_and_prune(space.root, width)
        else:
            yield climb, self.climber(space.best)

    def _overshoot_and_prune(self, start: Node, width: int) -> Steps[None]:
        space, depth = self.space, self.beam.depth or 0
        patience = 0 if depth else space.tuning.patience
        yield from prune(space, (yield from overshoot(space, start, width, depth, patience)))
        yield climb, self.climber(space.best)


def begin(searches: list[BeamSearch]) -> list[Node]:
    """Read every column at the empty models, and climb from there."""
    refresh([(search.working_set, search.space.root, None) for search in searches])
    for search in searches:
        search.space.limit_for_repeats()
        search.proposer.propose(search.space.root)
    # Curves of the mean come first, or the variance would hide those that are not yet proposed.
    curved = [search for search in searches if search.space.mean in search.proposer.parts]
    climb([search.climber(search.space.root, [MEAN]) for search in curved])
    return climb([search.climber(search.space.best) for search in searches])


def _is_unchecked(search: BeamSearch) -> bool:
    return search.checked is None or search.space.is_progress(search.checked, search.space.best)


def finish(searches: list[BeamSearch]) -> list[Node]:
    """Read every column at the best models, climb and try pairs, until none of that changes one."""
    active = searches
    while active := list(filter(_is_unchecked, active)):
        spaces = {search.space: search for search in active}
        sizes = [space.mean.pool.n_slots + space.variance.pool.n_slots for space in spaces]
        firsts = first_columns(list(spaces))
        for search in active:
            search.checked = search.space.best
        gained = refresh([(s.working_set, s.space.best, firsts.get(s.space)) for s in active])
        climb(
            [
                search.climber(space.best)
                for (space, search), size in zip(spaces.items(), sizes, strict=True)
                if space.mean.pool.n_slots + space.variance.pool.n_slots > size
            ]
        )
        pairs = best_pairs({s: f for s, f in firsts.items() if s.best is spaces[s].checked})
        climbers = [spaces[space].climber(space.best) for space in pairs]
        stayed = move_to_better(climbers, [[model] for model in pairs.values()])
        climb([climber for climber in climbers if climber not in stayed])
        for search in compress(active, gained):
            if search.space.best is search.checked and search.working_set.has_backlog():
                search.checked = None
    return [search.space.best for search in searches]
