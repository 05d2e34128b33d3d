"""Best-first exploration of the most probable models."""

import heapq
import random
from math import inf

import numpy as np
from scipy.special import softmax

from varsel._search.moves import Changes, survey
from varsel._search.space import CLOSE, Model, ModelSpace, Node
from varsel._types import VARIANCE

# Models that score this far below the best hold no probability worth the time.
_WINDOW = 12.0
# With few candidates the model prior is weak, and thousands of models share the probability.
_FEW_CANDIDATES = 40
# How many models to survey, and how many moves of each kind to follow from each.
_EFFORT_FEW, _EFFORT_MANY = (400, 16), (16, 8)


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
        self._heap: list[tuple[int, Model, int, Node]] = []
        self._count = 0

    def offer(self, score: float, model: Model, source: Node) -> None:
        if score > self.space.best.score - _WINDOW:
            if self._draws is not None and model not in self._bonus:
                self._bonus[model] = self._draws.expovariate(1)
            # Priorities are compared to four decimals, so that rounding breaks no tie.
            rank = int((self.origin - score - self._bonus.get(model, 0)) * 1e4)
            self._count += 1
            heapq.heappush(self._heap, (rank, model, self._count, source))

    def take(self) -> tuple[Model, Node]:
        _, model, _, source = heapq.heappop(self._heap)
        return model, source

    def next_priority(self) -> float:
        return self.origin - self._heap[0][0] / 1e4 if self._heap else -inf


def explore(space: ModelSpace) -> tuple[dict[Model, float], dict[Model, list[Changes]], bool]:
    """The weights and surveys of the most probable models, and whether they stand for all."""
    has_few = sum(candidates.count for candidates in space.candidates) <= _FEW_CANDIDATES
    budget, breadth = _EFFORT_FEW if has_few else _EFFORT_MANY
    queue = _Queue(space, is_sampling=has_few)
    for known in space.nodes.values():
        queue.offer(known.score, known.model, known)

    surveyed: dict[Model, list[Changes]] = {}
    fits, covered, lowest = 0, -inf, inf
    # What is left is negligible once the next model has this log share of the probability so far.
    negligible = np.log(0.1 / budget)
    while len(surveyed) < budget and fits < 3 * budget:
        if (priority := queue.next_priority()) <= covered + negligible:
            break
        model, source = queue.take()
        node = space.nodes.get(model)
        if node is None or node.tolerance > CLOSE:  # its score was only a prediction
            node, fits = space.fit(model, source, CLOSE), fits + 1
            if model[VARIANCE] and node.posterior.dof < inf:
                space.settle(node)  # inherited tails can hide what the variance would explain
            queue.offer(node.score, model, node)
        elif node is source and model not in surveyed:
            covered, lowest = np.logaddexp(covered, node.score), min(lowest, priority)
            surveyed[model] = survey(space, node, breadth)
            for changes in surveyed[model]:
                for row, column, other in changes.leading:
                    if other not in space.nodes:
                        queue.offer(node.score + changes.table.item(row, column), other, node)

    if not surveyed:
        surveyed[space.best.model] = survey(space, space.best, breadth)
    last = queue.next_priority()
    # The head of the queue may be a fresh, hopeful prediction, far above where sampling has got to.
    floor = min(last, lowest) if has_few else -inf
    weights = softmax([max(space.nodes[m].score, floor) for m in surveyed])
    is_complete = has_few or last <= covered + negligible
    return dict(zip(surveyed, weights.tolist(), strict=True)), surveyed, is_complete
