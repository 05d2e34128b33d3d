"""The default search: overshoot with a beam, prune, polish, and check against every column."""

from dataclasses import dataclass

import numpy as np

from varcore._steps import largest
from varsel._inputs.options import check_count
from varsel._search.explore import Changes, explore, polish
from varsel._search.neighbours import Entries, drop_changes
from varsel._search.space import FINAL, ROUGH, TIE, Model, ModelSpace, Node
from varsel._search.working_set import WorkingSet
from varsel._types import MEAN, PARTS

P = {"patience": 10, "lag": 5, "spread": 12, "prunes": 2, "shed": 1, "starts": 2, "budget": 20}


@dataclass(frozen=True, kw_only=True)
class Beam:
    """The default search, with a chosen effort.

    Parameters
    ----------
    width : int, default 5
        How many models are grown side by side. The time is about proportional to it.
    depth : int, optional
        How many steps the beam takes from its start. By default it goes on until the score has
        not improved for a while. Either way, single moves then continue while they help.
    """

    width: int = 5
    depth: int | None = None

    def __post_init__(self) -> None:
        check_count("width", self.width)
        if self.depth is not None:
            check_count("depth", self.depth)


def _best_drop(space: ModelSpace, node: Node, on_bound: bool) -> tuple[float, Model]:
    """The smaller model that loses least, with its change in score, or in the bound alone."""
    best = -np.inf, node.model
    for part, changes in zip(PARTS, drop_changes(space, node), strict=True):
        for index in largest(changes, 1):
            smaller = space.moved(node.model, part, node.model[part][index], None)
            change = changes[index]
            if on_bound:
                change -= space.log_prior(smaller) - space.log_prior(node.model)
            if change > best[0]:
                best = change, smaller
    return best


def _shed(space: ModelSpace, node: Node) -> Node:
    """Drop members for as long as that raises the bound."""
    while True:
        change, smaller = _best_drop(space, node, on_bound=True)
        if change <= 0:
            return node
        other = space.fit(smaller, node, ROUGH)
        if other.posterior.bound <= node.posterior.bound:
            return node
        node = other


def _offers(space: ModelSpace, node: Node, parts: list[int], width: int) -> list[tuple]:
    offers = []
    for part in parts:
        if space.has_room(node.model, part):
            changes, terms = Entries(space, node, part).additions(), space.problem.pools[part].terms
            offers += [
                (round(-node.score - changes[slot], 5), node.model, part, terms[slot])
                for slot in largest(changes, width)
            ]
    return offers


def _grow(space: ModelSpace, start: Node, beam: Beam, patience: int, lag: int = 0) -> list[Node]:
    """Add units past the point where they pay. The variance joins after `lag` steps. Returns the
    last beam, best first."""
    members, leader, seen = [start], start, {start.model}
    level = improved = 0
    while level < (beam.depth or improved + patience):
        parts = [part for part in space.open_parts() if part == MEAN or level >= lag]
        offers = sorted(o for node in members for o in _offers(space, node, parts, beam.width))
        children: list[Node] = []
        for loss, parent, part, unit in offers:
            if len(children) == beam.width or (
                children and -loss < children[0].score - P["spread"]
            ):
                break
            model = space.moved(parent, part, None, unit)
            if model in seen:
                continue
            seen.add(model)
            child = space.fit(model, space.nodes[parent], ROUGH)
            if P["shed"]:
                child = _shed(space, child)
            if child.model != model and child.model in seen:
                continue
            seen.add(child.model)
            # A copy of a column gives a copy of a model, which would waste its place.
            if all(abs(child.score - other.score) > TIE for other in children):
                children.append(child)
        level += 1
        if children:
            members = sorted(children, key=lambda node: -node.score)
            if members[0].score > leader.score + TIE:
                leader, improved = members[0], level
        elif level > lag:
            break
    return members


def _prune(space: ModelSpace, node: Node) -> None:
    """Drop the weakest unit again and again, until the model is smaller than the best."""
    while node.size:
        change, smaller = _best_drop(space, node, on_bound=False)
        if smaller == node.model or (node.size <= space.best.size and change < 0):
            return
        node = space.fit(smaller, node, ROUGH)


def _overshoot(space: ModelSpace, start: Node, beam: Beam) -> None:
    lags = [0, P["lag"]][: P["starts"]] if len(space.open_parts()) == 2 else [0]
    for lag in lags:
        for node in _grow(space, start, beam, P["patience"], lag)[: P["prunes"]]:
            _prune(space, node)
    polish(space)


def _finalist(space: ModelSpace) -> Node:
    """The best model once the contenders are fully fitted. Of tied ones, the first in order."""
    for node in [n for n in space.nodes.values() if n.score > space.best.score - 0.05]:
        space.refine(node, FINAL)
    tied = (n for n in space.nodes.values() if n.score > space.best.score - 10 * TIE)
    return min(tied, key=lambda node: node.model)


def beam_search(
    space: ModelSpace, beam: Beam
) -> tuple[Node, dict[Model, list[Changes]], WorkingSet]:
    """The best model, the surveys of the most probable ones, and the final working set."""
    working_set = WorkingSet(space)
    if working_set.partial_parts:
        working_set.refresh(space.root, exact=False)
        for _ in range(2):
            last = _grow(space, space.best, Beam(width=1), 3)[0]
            if working_set.refresh(last if last.size < 8 else space.best, exact=False) < 0:
                break
    _overshoot(space, space.root, beam)
    n_units = sum(candidates.count for candidates in space.candidates)
    budget = int(np.clip(6000 / max(n_units, 1), P["budget"], 400))
    checked = None
    while True:
        if working_set.partial_parts and checked is not space.best:
            checked = space.best
            if working_set.refresh(checked, exact=True) > -1:
                _overshoot(space, checked, beam)
            else:
                polish(space)
            continue
        polished = space.best
        surveyed = explore(space, budget, 8)
        best = _finalist(space)
        if space.best.score < polished.score + 10 * TIE:
            return best, surveyed, working_set
        polish(space)
