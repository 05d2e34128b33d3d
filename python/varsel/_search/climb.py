"""Climbing by many units a step.

With the row weights held, the gains of a whole sequence of additions follow from one small Gram
matrix, as in orthogonal least squares. Only the best prefix of that sequence is fitted. It may pass
through losses, so it also crosses the dip that the model prior puts before a part's first units.
"""

from collections.abc import Sequence
from itertools import accumulate
from operator import add

import numpy as np

from varcore._steps import forward_path, largest
from varsel._posterior.part import Part
from varsel._posterior.problem import Model
from varsel._search.neighbours import Entries, weakest
from varsel._search.space import ModelSpace, Node
from varsel._search.tuning import MARGIN, ROUGH, TIE
from varsel._types import MEAN, Floats, Indices


def forward_order(
    entries: Entries, changes: Floats, count: int, steps: int
) -> tuple[Indices, Floats]:
    """The order in which the `count` best single terms would enter, by their slots, and the
    predicted change in score after each of those `steps`."""
    space, part, size = entries.space, entries.part, entries.candidates.size(entries.units)
    singles = np.where(entries.single_odds() > -np.inf, changes, -np.inf)
    slots = np.array(sorted(largest(singles, count), key=part.pool.terms.__getitem__), np.intp)
    if not len(slots):
        return slots, np.empty(0)
    precision, prior_mean = (v if len(v) == 1 else v[slots] for v in entries.slot_prior)
    order, totals = forward_path(
        entries.gram(slots),
        entries.gradient[slots] + precision * prior_mean,
        precision,
        entries.odds[slots],
        steps,
        space.n_rows * (part.index == MEAN),
    )
    size_steps = accumulate(map(part.candidates.sizes.step, range(size, size + len(order))))
    return slots[order], np.array(list(map(add, totals, size_steps)))


def _larger_models(space: ModelSpace, node: Node, part: Part) -> list[Model]:
    """Larger models worth a fit: the best sequence of additions, then the best single one."""
    if not (room := space.room(node, part)):
        return []
    entries = Entries.of(space, node, part)
    changes = entries.additions()
    if not (single := largest(changes, 1)):
        return []
    n_gaining = min(int(np.count_nonzero(changes > 0)), room)
    count = max(space.tuning.climb_shortlist, 2 * n_gaining) if space.tuning.climb_shortlist else 0
    slots, totals = forward_order(entries, changes, count, min(room, count // 2))
    best_single = changes.item(single[0])
    runs = [slots[: end + 1] for end in largest(totals, 1, max(best_single, -MARGIN))]
    runs += [np.array(single)] * (best_single > -MARGIN)
    terms = part.pool.terms
    return [space.rules.grown(node.model, part, [terms[slot] for slot in run]) for run in runs]


def first_better(space: ModelSpace, node: Node, models: list[Model]) -> Node:
    """The first of some models that scores higher than `node`, or else `node` itself."""
    for model in models:
        other = space.fit(model, node, ROUGH)
        if other.score > node.score + TIE:
            return other
    return node


def _drop_weakest(space: ModelSpace, node: Node) -> Node:
    """Drop the weakest unit for as long as that raises the score."""
    while True:
        drops = sorted(weakest(space, node), reverse=True)
        smaller = first_better(space, node, [model for change, model in drops if change > 0])
        if smaller is node:
            return node
        node = smaller


def climb(space: ModelSpace, node: Node, parts: Sequence[Part] = ()) -> Node:
    """Add and drop units until neither raises the score. The mean is completed before each step in
    the variance, since what the mean lacks would pass for a variance effect. It adds to the given
    `parts`, or to all."""
    parts = parts or space.open_parts
    waiting = list(parts)
    while waiting:
        larger = first_better(space, node, _larger_models(space, node, waiting.pop(0)))
        if larger is not node or not waiting:
            reached = _drop_weakest(space, larger)
            if reached is not node:
                node, waiting = reached, list(parts)
    return node
