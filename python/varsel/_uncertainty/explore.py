"""Best-first exploration of the most probable models."""

import heapq
import random
from math import inf

import numpy as np
from scipy.special import softmax

from varsel._posterior.problem import Model
from varsel._search.moves import Changes, survey
from varsel._search.space import ModelSpace, Node
from varsel._types import VARIANCE

_DECIMALS = 1e4  # priorities are compared to four decimals, so that rounding breaks no tie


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
        if score > self.space.best.score - self.space.tuning.window:
            if self._draws is not None and model not in self._bonus:
                self._bonus[model] = self._draws.expovariate(1)
            rank = int((self.origin - score - self._bonus.get(model, 0)) * _DECIMALS)
            self._count += 1
            heapq.heappush(self._heap, (rank, model, self._count, source))

    def take(self) -> tuple[Model, Node]:
        _, model, _, source = heapq.heappop(self._heap)
        return model, source

    def next_priority(self) -> float:
        return self.origin - self._heap[0][0] / _DECIMALS if self._heap else -inf


def _extended(node: Node, surveyed: dict[Model, list[Changes]]) -> Model | None:
    """The surveyed model from which this one came by adding one unit, if any."""
    parent = node.parent
    is_next = parent and parent.model in surveyed and parent.size + 1 == node.size
    return parent.model if parent and is_next else None


def explore(space: ModelSpace) -> tuple[dict[Model, float], dict[Model, list[Changes]], bool]:
    """The weights and surveys of the most probable models, and whether they stand for all."""
    tuning = space.tuning
    has_few = sum(part.candidates.count for part in space.parts) <= tuning.few_candidates
    budget: float
    budget, breadth = tuning.effort_few if has_few else tuning.effort_many
    extent, best = space.likelihood.extent, space.best
    work = extent * sum(len(part.pool) * (len(best.units(part)) + 3) for part in space.open_parts)
    budget = min(budget, max(budget * (tuning.survey_rows / extent) ** 2, tuning.least_surveys))
    budget = max(min(budget, tuning.survey_work / (work + 1)), 1)
    queue = _Queue(space, is_sampling=has_few)
    for known in space.nodes.values():
        queue.offer(known.score, known.model, known)

    surveyed: dict[Model, list[Changes]] = {}
    fits, covered, lowest = 0, -inf, inf
    # What is left is negligible once the next model has this log share of the probability so far.
    negligible = np.log(tuning.neglected / budget)
    side_show = -inf if has_few else np.log(tuning.side_show)
    side_shows: dict[Model, Model] = {}
    while len(surveyed) < budget and fits < tuning.fits_per_survey * budget:
        if (priority := queue.next_priority()) <= covered + negligible:
            break
        model, source = queue.take()
        node = space.nodes.get(model)
        if node is None or not node.meets(tuning.close):  # its score was only a prediction
            node, fits = space.fit(model, source, tuning.close), fits + 1
            if model[VARIANCE] and not node.posterior.law.is_normal:
                space.settle(node)  # inherited tails can hide what the variance would explain
            queue.offer(node.score, model, node)
        elif node is source and model not in surveyed:
            if node.score < covered + side_show and (base := _extended(node, surveyed)):
                side_shows[model] = base
                continue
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
    scores = {model: max(space.nodes[model].score, floor) for model in surveyed}
    for model, base in side_shows.items():
        scores[base] = np.logaddexp(scores[base], space.nodes[model].score)
    weights = softmax(list(scores.values()))
    is_complete = has_few or last <= covered + negligible
    return dict(zip(surveyed, weights.tolist(), strict=True)), surveyed, is_complete
