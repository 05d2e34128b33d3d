"""Algorithms 2 and 3 of the paper: greedy search by one-step rankings."""

from collections.abc import Callable
from itertools import compress

import numpy as np

from varcore._steps import largest
from varsel._search.one_step import OneStep
from varsel._search.space import CLOSE, TIE, Model, ModelSpace
from varsel._types import MEAN, VARIANCE, Floats

# How many candidates, ranked by their first Newton step, are iterated to convergence.
_SHORTLIST = 16
# A candidate that came this close to an accepted one may stand in for it.
_CLOSE_SECOND = 8.0


class GreedySearch:
    def __init__(self, space: ModelSpace) -> None:
        self.space, self._step = space, OneStep(space, space.root)
        self.path = [space.root]
        """The accepted models, in order."""
        self._rivals: dict[tuple[int, Model], list[int]] = {}

    def run(self, backward: bool) -> None:
        self._climb(self._best_entry)
        if backward:
            self._climb(self._best_removal)

    def _climb(self, propose: Callable[[int], Model | None]) -> None:
        """Try a move in the mean, then one in the variance, until neither is accepted."""
        space, path, length = self.space, self.path, 0
        while length != len(path):
            length = len(path)
            for part in space.open_parts():
                model = propose(part)
                if model is None:
                    continue
                node = space.fit(model, path[-1], CLOSE, target=path[-1].score)
                if node.score > path[-1].score + TIE:
                    path.append(node)
                    self._step = OneStep(space, node)

    def _best_entry(self, part: int) -> Model | None:
        """Steps 2(b) and 2(c): the most plausible unit to add."""
        space, step, model = self.space, self._step, self.path[-1].model
        candidates = space.candidates[part]
        if not space.has_room(model, part):
            return None
        if part == VARIANCE and space.within_mean:
            units = [unit for unit in space.variance_choices(model) if unit not in model[part]]
        else:
            rough = step.quadratic_gains(part)
            units = sorted(largest(rough, _SHORTLIST))
        if not units:
            return None
        if part == MEAN and not candidates.members:
            gains = rough[units]
        else:
            gains = step.entry_gains(part, units) + candidates.log_odds[units]
        for index in largest(gains, 1):
            larger = space.moved(model, part, None, units[index])
            is_close = (gains > gains[index] - _CLOSE_SECOND).tolist()
            self._rivals[part, larger] = list(compress(units, is_close))
            return larger
        return None

    def _best_removal(self, part: int) -> Model | None:
        """Steps 3(b), 3(b') and 3(c): the most plausible unit to remove."""
        space, model = self.space, self.path[-1].model
        smaller = [space.moved(model, part, unit, None) for unit in model[part]]
        if len(smaller) < 2:
            return smaller[0] if smaller else None
        scores = np.array(list(map(space.log_prior, smaller))) - self._step.removal_gains(part)
        return next((smaller[index] for index in largest(scores, 1)), None)

    def last_look(self) -> dict[int, Floats]:
        """Gather the best candidates and the close seconds along the path, for the measures of
        uncertainty. Returns each term's one-step change in score on entering the last model."""
        space, changes = self.space, {}
        for part in space.open_parts():
            if part == VARIANCE and space.within_mean:
                continue
            size_step = space.candidates[part].size_step(len(self.path[-1].model[part]))
            changes[part] = self._step.quadratic_gains(part) + size_step
            rivals = (u for node in self.path for u in self._rivals.get((part, node.model), ()))
            space.admit(part, {*rivals, *largest(changes[part], _SHORTLIST)})
        return changes
