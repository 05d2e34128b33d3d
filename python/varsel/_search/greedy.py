"""Algorithms 2 and 3 of the paper: greedy search by one-step rankings."""

from collections.abc import Callable

import numpy as np

from varcore._steps import largest
from varsel._search.one_step import OneStep
from varsel._search.space import CLOSE, TIE, Model, ModelSpace, Node
from varsel._types import MEAN, VARIANCE

# How many candidates, ranked by their first Newton step, are iterated to convergence.
_SHORTLIST = 32

_Proposal = Callable[[OneStep, int], Model | None]


def _best_entry(step: OneStep, part: int) -> Model | None:
    """Steps 2(b) and 2(c): the most plausible unit to add."""
    space, model = step.space, step.node.model
    candidates = space.candidates[part]
    if not space.has_room(model, part):
        return None
    if part == VARIANCE and space.within_mean:
        units = [unit for unit in space.variance_choices(model) if unit not in model[part]]
    else:
        gains = step.quadratic(part)[0]
        candidates.sum_groups(gains)
        gains += candidates.log_odds
        gains[list(model[part])] = -np.inf
        is_exact = part == MEAN and not candidates.members
        units = sorted(largest(gains, 1 if is_exact else _SHORTLIST))
    if len(units) > 1:
        gains = step.entry_gains(part, units) + candidates.log_odds[units]
        units = [units[index] for index in largest(gains, 1)]
    return space.moved(model, part, None, units[0]) if units else None


def _best_removal(step: OneStep, part: int) -> Model | None:
    """Steps 3(b), 3(b') and 3(c): the most plausible unit to remove."""
    space, model = step.space, step.node.model
    smaller = [space.moved(model, part, unit, None) for unit in model[part]]
    if len(smaller) < 2:
        return smaller[0] if smaller else None
    scores = np.array([space.log_prior(other) for other in smaller]) - step.removal_gains(part)
    return next((smaller[index] for index in largest(scores, 1)), None)


def _climb(space: ModelSpace, path: list[Node], propose: _Proposal) -> None:
    """Try a move in the mean, then one in the variance, until neither is accepted."""
    step, length = OneStep(space, path[-1]), 0
    while length != len(path):
        length = len(path)
        for part in space.open_parts():
            model = propose(step, part)
            if model is None:
                continue
            node = space.fit(model, path[-1], CLOSE, target=path[-1].score)
            if node.score > path[-1].score + TIE:
                path.append(node)
                step = OneStep(space, node)


def greedy_search(space: ModelSpace, backward: bool) -> list[Node]:
    """The models that the search accepts, in order, starting with the empty one."""
    path = [space.root]
    _climb(space, path, _best_entry)
    if backward:
        _climb(space, path, _best_removal)
    return path
