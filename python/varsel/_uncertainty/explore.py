"""Best-first exploration of the most probable models.

To expand a model is to score all its neighbours, and to put the leading ones in the queue.
"""

import heapq
import random
from math import ceil, inf, log
from typing import NamedTuple, TypeAlias

import numpy as np

from varsel._numerics import softmax
from varsel._posterior.problem import Model
from varsel._search.moves import Neighbours, score_all, score_neighbours
from varsel._search.space import ModelSpace, Node
from varsel._search.tuning import CLOSE, WINDOW
from varsel._types import VARIANCE

# How many models are expanded when they are taken in order, and when they are sampled.
_ORDERED_BUDGET, _SAMPLED_BUDGET = 16, 400
# The more rows, the less one unit's probability depends on the others. So beyond this many, the
# sample shrinks with their square.
_FULL_SAMPLE_ROWS = 170
# The expansions together take at most this many multiplications, and this many fits each.
_MOST_WORK, _FITS_PER_EXPANSION = 4e8, 3
# Exploring ends when a full budget of models like the next would hold this probability.
_NEGLECTED_SHARE = 0.1
_LARGEST_STACK = 16

Expanded: TypeAlias = dict[Model, list[Neighbours]]


class Exploration(NamedTuple):
    weights: dict[Model, float]
    """The probabilities of the expanded models, which sum to 1."""
    expanded: Expanded
    is_complete: bool
    """Whether those models stand for all."""


class _Queue:
    """Models by priority: their score, plus a random bonus when sampling.

    With exponential bonuses this is priority sampling. If the last priority taken is t, a model of
    score s has been taken with probability min(1, exp(s - t)), so the weight exp(max(s, t)) makes
    the models taken a fair sample of all. The random numbers are fixed.
    """

    def __init__(self, space: ModelSpace, is_sampling: bool) -> None:
        self.space, self.origin = space, space.best.score
        self._draws = random.Random(0) if is_sampling else None
        self._bonus: dict[Model, float] = {}
        self._heap: list[tuple[float, Model, int, Node]] = []
        self._count = 0

    def offer(self, score: float, model: Model, source: Node) -> None:
        if score > self.space.best.score - WINDOW:
            if self._draws is not None and model not in self._bonus:
                self._bonus[model] = self._draws.expovariate(1)
            # It is rounded so that the error of arithmetic breaks no tie.
            loss = round(self.origin - score - self._bonus.get(model, 0), 4)
            self._count += 1
            heapq.heappush(self._heap, (loss, model, self._count, source))

    def offer_fitted(self, parents: dict[Model, Node]) -> None:
        """Offer models again, with their scores in place of predictions."""
        for node in self.space.fit_all(parents, CLOSE):
            if node.model[VARIANCE] and not node.posterior.law.is_normal:
                self.space.settle(node)  # inherited tails can hide what the variance would explain
            self.offer(node.score, node.model, node)

    def expand(self, nodes: list[Node], breadth: int) -> Expanded:
        expanded = score_all(self.space, nodes, breadth)
        for node in nodes:
            for neighbours in expanded[node.model]:
                for row, column, other in neighbours.leading:
                    if other not in self.space.nodes:
                        self.offer(node.score + neighbours.changes.item(row, column), other, node)
        return expanded

    def take(self) -> tuple[Model, Node]:
        _, model, _, source = heapq.heappop(self._heap)
        return model, source

    def next_priority(self) -> float:
        return self.origin - self._heap[0][0] if self._heap else -inf


def _budget(space: ModelSpace, is_sampling: bool) -> float:
    """How many models may be expanded."""
    n_rows, best = space.likelihood.extent, space.best
    sample = _SAMPLED_BUDGET * min(_FULL_SAMPLE_ROWS / n_rows, 1) ** 2 if is_sampling else 0
    work = n_rows * sum(len(part.pool) * (len(best.units(part)) + 3) for part in space.open_parts)
    return max(min(max(sample, _ORDERED_BUDGET), _MOST_WORK / (work + 1)), 1)


def _smaller_parent(node: Node, expanded: Expanded) -> Model | None:
    """The expanded model from which this one came by adding one unit, if any."""
    parent = node.parent
    if parent is not None and parent.model in expanded and parent.size + 1 == node.size:
        return parent.model
    return None


def has_few_candidates(space: ModelSpace) -> bool:
    """Whether the models that are explored are a fair sample of all."""
    return sum(part.candidates.count for part in space.parts) <= space.tuning.few_candidates


def explore(space: ModelSpace) -> Exploration:
    """Fit and expand the most probable models, or a sample of all if the candidates are few."""
    tuning, is_sampling = space.tuning, has_few_candidates(space)
    budget, breadth = _budget(space, is_sampling), tuning.breadth * (2 if is_sampling else 1)
    queue = _Queue(space, is_sampling)
    for known in space.nodes.values():
        queue.offer(known.score, known.model, known)

    expanded: Expanded = {}
    # The minor models, each with the expanded model that stands for it and takes its weight.
    minor: dict[Model, Model] = {}
    minor_share = 0 if is_sampling else tuning.minor_share
    n_fits, log_total, lowest = 0, -inf, inf
    negligible = log(_NEGLECTED_SHARE / budget)
    while len(expanded) < budget and n_fits < _FITS_PER_EXPANSION * budget:
        predicted: dict[Model, Node] = {}
        chosen: dict[Model, Node] = {}
        # A stack takes models somewhat out of order. So the first and the last stacks are small.
        size = min(2 * len(expanded) + 1, ceil((budget - len(expanded)) / 2), _LARGEST_STACK)
        while len(predicted) + len(chosen) < size:
            if (priority := queue.next_priority()) <= log_total + negligible:
                break
            model, source = queue.take()
            node = space.nodes.get(model)
            if node is None or not node.meets(CLOSE):
                predicted.setdefault(model, source)
            elif node is source and model not in expanded and model not in chosen:
                is_minor = minor_share and node.score < log_total + log(minor_share)
                if is_minor and (parent := _smaller_parent(node, expanded)):
                    minor[model] = parent
                    continue
                log_total, chosen[model] = float(np.logaddexp(log_total, node.score)), node
                lowest = min(lowest, priority)
        if not predicted and not chosen:
            break
        n_fits += len(predicted)
        queue.offer_fitted(predicted)
        expanded |= queue.expand(list(chosen.values()), breadth)

    if not expanded:
        expanded[space.best.model] = score_neighbours(space, space.best, breadth)
    last = queue.next_priority()
    # The head of the queue may be a fresh, hopeful prediction, far above where sampling has got to.
    floor = min(last, lowest) if is_sampling else -inf
    scores = {model: max(space.nodes[model].score, floor) for model in expanded}
    for model, parent in minor.items():
        scores[parent] = np.logaddexp(scores[parent], space.nodes[model].score)
    weights = dict(zip(expanded, softmax(list(scores.values())).tolist(), strict=True))
    return Exploration(weights, expanded, is_sampling or last <= log_total + negligible)
