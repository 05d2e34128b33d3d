"""Algorithms 2 and 3 of the paper: greedy search by one-step rankings."""

from collections.abc import Callable
from itertools import compress

import numpy as np

from varcore._steps import largest
from varsel._lockstep import Steps
from varsel._posterior.part import Part
from varsel._posterior.problem import Model
from varsel._search.fitting import fit_one
from varsel._search.one_step import OneStep
from varsel._search.rules import NO_UNIT
from varsel._search.space import ModelSpace
from varsel._search.tuning import CLOSE, TIE, WINDOW
from varsel._types import MEAN, Floats

# How many candidates, ranked by their first Newton step, are iterated to convergence.
_SHORTLIST = 16


class GreedySearch:
    def __init__(self, space: ModelSpace, backward: bool) -> None:
        self._backward = backward
        self.space, self._step = space, OneStep(space, space.root)
        self.path = [space.root]
        """The accepted models, in order."""
        self._runners_up: dict[tuple[Part, Model], list[int]] = {}
        """For each proposed addition, the units that gained nearly as much and may be proxies."""

    def run(self) -> Steps[None]:
        yield from self._climb(self._best_entry)
        if self._backward:
            yield from self._climb(self._best_removal)

    def _climb(self, propose: Callable[[Part], Model | None]) -> Steps[None]:
        """Try a move in the mean, then one in the variance, until neither is accepted."""
        space, path, length = self.space, self.path, 0
        while length != len(path):
            length = len(path)
            for part in space.open_parts:
                model = propose(part)
                if model is None:
                    continue
                node = yield from fit_one(space, model, path[-1], CLOSE, target=path[-1].score)
                if node.score > path[-1].score + TIE:
                    path.append(node)
                    self._step = OneStep(space, node)

    def _best_entry(self, part: Part) -> Model | None:
        """Return the model with the most plausible unit added, by steps 2(b) and 2(c), or None if
        no unit can enter."""
        space, step, model = self.space, self._step, self.path[-1].model
        candidates = part.candidates
        if not space.room(self.path[-1], part):
            return None
        if space.rules.is_confined(part):
            units = [
                unit
                for unit in space.rules.variance_choices(model[MEAN])
                if unit not in model[part.index]
            ]
        else:
            rough = step.quadratic_gains(part)
            units = sorted(largest(rough, _SHORTLIST))
        if not units:
            return None
        if part.index == MEAN and not candidates.members:
            gains = rough[units]
        else:
            gains = step.entry_gains(part, units) + candidates.log_odds[units]
        for index in largest(gains, 1):
            larger = space.rules.moved(model, part, NO_UNIT, units[index])
            is_close = (gains > gains[index] - WINDOW).tolist()
            self._runners_up[part, larger] = list(compress(units, is_close))
            return larger
        return None

    def _best_removal(self, part: Part) -> Model | None:
        """Return the model after the most plausible removal of a unit, by steps 3(b), 3(b') and
        3(c), or None if no unit can leave."""
        space, model = self.space, self.path[-1].model
        smaller = [space.rules.moved(model, part, unit, NO_UNIT) for unit in model[part.index]]
        if len(smaller) < 2:
            return smaller[0] if smaller else None
        scores = np.array(list(map(space.problem.log_prior, smaller))) - self._step.removal_gains(
            part
        )
        return next((smaller[index] for index in largest(scores, 1)), None)

    def last_look(self) -> dict[Part, Floats]:
        """Gather the best candidates and the runners-up along the path, for the measures of
        uncertainty. Returns each term's one-step change in score on entering the last model."""
        space, changes = self.space, {}
        for part in space.open_parts:
            if space.rules.is_confined(part):
                continue
            size_step = part.candidates.step(self.path[-1].model[part.index])
            changes[part] = self._step.quadratic_gains(part) + size_step
            close = (u for node in self.path for u in self._runners_up.get((part, node.model), ()))
            part.admit({*close, *largest(changes[part], _SHORTLIST)})
        return changes
