"""The climb of a batch of searches, by additions, removals and swaps.

Each kind of move is one step for the whole batch: all the neighbours are scored together, and all
the models that they suggest are fitted together. A search drops out when no move raises its score.
"""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from operator import itemgetter

import numpy as np

from varcore._steps import largest
from varsel._posterior.problem import Model
from varsel._search.fitting import Request, fit_all, refinement
from varsel._search.neighbours import Neighbours, leading_models
from varsel._search.space import ModelSpace, Node
from varsel._search.survey import neighbours, survey, survey_all, weakest
from varsel._search.tuning import CLOSE, MARGIN, ROUGH, TIE
from varsel._types import PARTS


@dataclass(slots=True, eq=False)
class Climber:
    """One search on its way up."""

    space: ModelSpace
    node: Node
    """Where it is."""
    widen: Callable[[Node], bool] | None = None
    """It is called where no unit at hand can enter or leave, and says whether it found more."""
    parts: Sequence[int] = PARTS
    """Those that may grow. Unless these are both, no swaps are tried."""


def move_to_better(climbers: list[Climber], proposals: list[list[Model]]) -> list[Climber]:
    """Move each climber to the first of its models that scores higher. Returns those that stay."""
    waiting = dict(zip(climbers, proposals, strict=True))
    for rank in count():
        trials = {one: models[rank] for one, models in waiting.items() if models[rank:]}
        if not trials:
            break
        requests = [Request(one.space, {model: one.node}, ROUGH) for one, model in trials.items()]
        for climber, (node,) in zip(trials, fit_all(requests), strict=True):
            if node.score > climber.node.score + TIE:
                climber.node = node
                del waiting[climber]
    return list(waiting)


def _larger_models(space: ModelSpace, table: Neighbours) -> list[Model]:
    """Larger models worth a fit: the best sequence of additions, then the best single one.

    With the row weights held, the gains of a whole sequence follow from one small Gram matrix, as
    in orthogonal least squares. Only its best prefix is fitted. That may pass through losses, so it
    also crosses the dip that the model prior puts before a part's first units.
    """
    changes, shortlist = table.additions, space.tuning.climb_shortlist
    if not (single := largest(changes, 1)):
        return []
    if shortlist and changes[single[0]] > 0:
        shortlist = max(shortlist, 2 * min(int(np.count_nonzero(changes > 0)), table.room))
    slots, totals = table.forward(table.singles, shortlist, min(table.room, shortlist // 2))
    runs = [single] if changes[single[0]] > -MARGIN else []
    for end in largest(totals, 1, changes[single[0]] if runs else -MARGIN):
        runs = [slots[: end + 1], *runs]
    model, term_in = table.node.model, table.slots.terms.__getitem__
    return [space.rules.grown(model, table.part, map(term_in, run)) for run in runs]


def _add(climbers: list[Climber], index: int) -> list[Climber]:
    """Add units to one part. Returns the climbers that stay."""
    able = [
        one for one in climbers if index in one.parts and one.space.parts[index].candidates.count
    ]
    spaces = [one.space for one in able]
    tables = [neighbours(one.space, one.node, one.space.parts[index]) for one in able]
    survey(list(zip(spaces, tables, strict=True)))
    moved = set(able).difference(move_to_better(able, list(map(_larger_models, spaces, tables))))
    return [one for one in climbers if one not in moved]


def _remove(climbers: list[Climber]) -> None:
    """Drop the weakest unit for as long as that raises the score."""
    while climbers := [one for one in climbers if one.node.size]:
        drops = [sorted(weakest(one.space, one.node, floor=0), reverse=True) for one in climbers]
        stayed = move_to_better(climbers, [list(map(itemgetter(1), some)) for some in drops])
        climbers = [one for one in climbers if one not in stayed]


def _swap(climbers: list[Climber]) -> list[Climber]:
    """Fit closely all the single moves from the best model that may raise its score, swaps among
    them. Returns the climbers that this takes much higher."""
    fit_all([refinement(one.space, [one.node], CLOSE) for one in climbers])
    surveys = survey_all([(one.space, one.node) for one in climbers])
    proposals = {
        one: list(leading_models(one.space, tables, one.space.tuning.breadth, -MARGIN))
        for one, tables in zip(climbers, surveys, strict=True)
    }
    start, stop = 0, 1  # the first is the one that wins, if any does
    while trying := [c for c in climbers if c.space.best is c.node and proposals[c][start:]]:
        parents = [dict.fromkeys(proposals[one][start:stop], one.node) for one in trying]
        fit_all(
            [
                Request(one.space, some, CLOSE, one.node.score)
                for one, some in zip(trying, parents, strict=True)
            ]
        )
        start, stop = stop, sys.maxsize
    risen = [one for one in climbers if one.space.is_progress(one.node, one.space.best)]
    for one in climbers:
        one.node = one.space.best
    return risen


def climb(climbers: list[Climber]) -> list[Node]:
    """Move each climber until nothing raises its score, and return where they end.

    The mean is completed before each step in the variance, since what the mean lacks would pass for
    a variance effect. Swaps cost the most, and are tried last and only from the best model so far.
    """
    active = climbers
    while active:
        starts, stuck = [one.node for one in active], active
        for index in PARTS:
            stuck = _add(stuck, index)
        _remove(active)
        is_going = {
            one: one.node is not start or bool(one.widen and one.widen(one.node))
            for one, start in zip(active, starts, strict=True)
        }
        summits = [
            one
            for one in active
            if not is_going[one] and one.node is one.space.best and one.parts == PARTS
        ]
        active = [one for one in active if is_going[one]] + (summits and _swap(summits))
    return [one.node for one in climbers]
