"""Climbing by many units a step.

With the row weights held, the gains of a whole sequence of additions follow from one small Gram
matrix, as in orthogonal least squares. Only the best prefix of that sequence is fitted. It may pass
through losses, so it also crosses the dip that the model prior puts before a part's first units.
"""

from collections.abc import Sequence

import numpy as np

from varcore._steps import forward_path, largest
from varsel._lockstep import Steps
from varsel._posterior.part import Part
from varsel._posterior.problem import Model
from varsel._search.neighbours import Entries, weakest
from varsel._search.space import ModelSpace, Node
from varsel._search.tuning import MARGIN, ROUGH, TIE
from varsel._types import Floats, Indices


def forward_order(entries: Entries, count: int, steps: int) -> tuple[Indices, Floats]:
    """The order in which the `count` best single terms would enter, by their slots, and the
    predicted change in score after each of those `steps`."""
    part, size, singles = entries.part, entries.candidates.size(entries.units), entries.singles()
    slots = np.array(sorted(largest(singles, count), key=part.pool.terms.__getitem__), np.intp)
    if not len(slots):
        return slots, np.empty(0)
    precision, prior_mean = entries.slot_prior
    if len(precision) > 1:
        precision, prior_mean = precision[slots], prior_mean[slots]
    pulls = entries.gradient[slots] + precision * prior_mean
    order, totals = forward_path(
        entries.gram(slots), pulls, precision, entries.odds[slots], steps, entries.noise_rows
    )
    priors = part.candidates.log_priors(size + len(order))
    return slots[order], totals + priors[size + 1 : size + 1 + len(order)] - priors[size]


def _larger_models(space: ModelSpace, entries: Entries) -> list[Model]:
    """Larger models worth a fit: the best sequence of additions, then the best single one."""
    changes, room, part = entries.additions, entries.room, entries.part
    if not (single := largest(changes, 1)):
        return []
    n_gaining = min(int(np.count_nonzero(changes > 0)), room)
    count = max(space.tuning.climb_shortlist, 2 * n_gaining) if space.tuning.climb_shortlist else 0
    slots, totals = forward_order(entries, count, min(room, count // 2))
    best_single = changes.item(single[0])
    runs = [slots[: end + 1].tolist() for end in largest(totals, 1, max(best_single, -MARGIN))]
    runs += [single] * (best_single > -MARGIN)
    model, terms = entries.node.model, part.pool.terms
    return [space.rules.grown(model, part, [terms[slot] for slot in run]) for run in runs]


def first_better(space: ModelSpace, node: Node, models: list[Model]) -> Steps[Node]:
    """The first of some models that scores higher than `node`, or else `node` itself."""
    for model in models:
        (other,) = yield from space.fit_all({model: node}, ROUGH)
        if other.score > node.score + TIE:
            return other
    return node


def _drop_weakest(space: ModelSpace, node: Node) -> Steps[Node]:
    """Drop the weakest unit for as long as that raises the score."""
    while drops := weakest(space, node, floor=0):
        models = [model for _, model in sorted(drops, reverse=True)]
        if (smaller := (yield from first_better(space, node, models))) is node:
            break
        node = smaller
    return node


def climb(space: ModelSpace, node: Node, parts: Sequence[Part] = ()) -> Steps[Node]:
    """Add and drop units until neither raises the score. The mean is completed before each step in
    the variance, since what the mean lacks would pass for a variance effect. It adds to the given
    `parts`, or to all."""
    parts = parts or space.open_parts
    waiting = list(parts)
    while waiting:
        entries = yield from Entries.of(space, node, waiting.pop(0))
        larger = yield from first_better(space, node, _larger_models(space, entries))
        if larger is not node or not waiting:
            reached = yield from _drop_weakest(space, larger)
            if reached is not node:
                node, waiting = reached, list(parts)
    return node
