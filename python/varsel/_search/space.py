"""The models of one problem: their scores, and a memory of them."""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil, inf, log, sqrt
from sys import maxsize as UNLIMITED
from typing import Any, TypeVar

import numpy as np

from varcore._rows import ModelRows
from varsel._lockstep import Steps
from varsel._posterior.censoring import information_share
from varsel._posterior.part import Part
from varsel._posterior.priors import Factor
from varsel._posterior.problem import EMPTY, Model, Problem
from varsel._posterior.start import start_from_least_squares, start_near
from varsel._posterior.updates import Posterior, Updates
from varsel._search.quadratic import Quadratic, quadratics
from varsel._search.rules import Rules
from varsel._search.tuning import (
    CLOSE,
    DISTINCT_SHARE,
    FINAL,
    MAX_ITER,
    MOST_SWEEPS,
    ROUGH,
    TIE,
    current_tuning,
)
from varsel._types import MEAN, VARIANCE

T = TypeVar("T")

# Rows count as few if this many columns could explain y together while none stands out.
HIDDEN_UNITS = 18
# On very many rows, a model that the search only passes through is fitted to this much for each.
_ROUGH_PER_ROW = 3e-5
# So many models keep their per-row values, or fewer, so that together they keep this many rows.
# A stack has no more either.
_CACHED_MODELS, _CACHED_ROWS = 32, 2**17


@dataclass(slots=True, eq=False)
class Node:
    """A fitted model. Its score is its standardised bound plus its log prior."""

    model: Model
    posterior: Posterior
    score: float
    tolerance: float
    parent: "Node | None"
    size: int
    """Its number of units."""

    @property
    def bound(self) -> float:
        return self.posterior.bound

    def units(self, part: Part) -> tuple[int, ...]:
        return self.model[part.index]

    def factor(self, part: Part) -> Factor:
        return self.posterior.factors[part.index]

    def meets(self, tolerance: float) -> bool:
        """Whether it has been fitted to this tolerance or a finer one."""
        return self.tolerance <= tolerance


class ModelSpace:
    """Fits models on demand, each at most once per tolerance, and remembers the best. It is ready
    once `start` has run."""

    root: Node
    best: Node

    def __init__(
        self,
        problem: Problem,
        max_size: int = UNLIMITED,
        on_fit: Callable[[Node], None] | None = None,
    ) -> None:
        self.problem, self.likelihood, self.parts = problem, problem.likelihood, problem.parts
        self.mean, self.variance = problem.parts
        self.open_parts = [part for part in self.parts if part.candidates.count]
        """The parts that have any candidates."""
        self.rules, self.tuning, self.on_fit = Rules(problem), current_tuning(), on_fit
        self.n_rows = self.likelihood.total_count
        is_exact = self.likelihood.sides is None and not self.mean.matrix.is_whitened
        self.is_plain = is_exact and isinstance(self.likelihood.offset, float)
        """Whether the rows are independent, and weighted by the model alone."""
        self.max_size, self.max_terms, self.max_total = max_size, ceil(self.n_rows - 2), UNLIMITED
        """The most units in a part, the most terms in a part, and the most units in both."""
        ordered = np.sort(self.likelihood.response)
        self._n_responses = 1 + np.count_nonzero(ordered[1:] != ordered[:-1])
        self.nodes: dict[Model, Node] = {}
        self._recent: dict[object, tuple[Node, float, int, Any]] = {}
        self._rows: OrderedDict[Model, ModelRows] = OrderedDict()
        self._cache_size = int(min(max(_CACHED_ROWS // self.likelihood.extent, 1), _CACHED_MODELS))
        n_candidates = max(part.candidates.count for part in self.parts)
        self.has_few_rows = self.n_rows < 2 * HIDDEN_UNITS * log(n_candidates + 1)
        """Whether `HIDDEN_UNITS` columns could explain y while none stands out. Each of k such
        columns has a squared z-score of about rows/k, and chance reaches 2·log(candidates)."""

    def start(self) -> Steps[None]:
        """Fit the empty model."""
        rows = self.problem.blank(EMPTY)
        updates = Updates(self.problem.ascent, *self._accuracy(CLOSE), start_from_least_squares)
        (posterior,) = yield updates, ([rows], [-inf])
        score = posterior.bound + self.problem.log_prior(EMPTY)
        self.root = self.best = self.nodes[EMPTY] = Node(EMPTY, posterior, score, CLOSE, None, 0)
        self._remember(EMPTY, rows)

    def _accuracy(self, tolerance: float) -> tuple[float, int]:
        """The tolerance of the updates, and their most sweeps."""
        if tolerance >= ROUGH:
            return max(tolerance, _ROUGH_PER_ROW * self.n_rows), MOST_SWEEPS
        return tolerance, MOST_SWEEPS if tolerance > FINAL else MAX_ITER

    def _remember(self, model: Model, rows: ModelRows) -> None:
        self._rows[model] = rows
        if len(self._rows) > self._cache_size:
            oldest, _ = self._rows.popitem(last=False)
            for part in self.parts:  # what was kept on a part holds those rows too
                if part in self._recent and self._recent[part][0].model == oldest:
                    del self._recent[part]

    @property
    def n_slots(self) -> int:
        """The size of the pools together, which only grow."""
        return self.mean.pool.n_slots + self.variance.pool.n_slots

    def recall(self, topic: object, node: Node) -> Any:
        """What was last `kept` on a topic, if that was for this node and the present pools, and the
        node has hardly changed since. Otherwise None."""
        if topic not in self._recent:
            return None
        former, score, n_slots, value = self._recent[topic]
        is_same = former is node and n_slots == self.n_slots
        if is_same and -CLOSE < node.score - score < CLOSE:
            return value
        del self._recent[topic]  # which frees its rows before others are made
        return None

    def kept(self, topic: object, node: Node, value: T) -> T:
        """Remember a value for `recall`, and return it."""
        self._recent[topic] = node, node.score, self.n_slots, value
        return value

    def forget(self) -> None:
        """Let go of all that was `kept`."""
        self._recent.clear()

    def stacks(self, items: Sequence[T]) -> list[Sequence[T]]:
        """Split the items into runs that are short enough to be fitted as one stack."""
        size = self._cache_size
        return [items[start : start + size] for start in range(0, len(items), size)]

    def rows(self, node: Node) -> ModelRows:
        """A model's per-row values. Only a few models keep them: they are large."""
        if node.model in self._rows:
            self._rows.move_to_end(node.model)
        else:
            self._remember(node.model, self.problem.resume(node.model, node.posterior))
        return self._rows[node.model]

    def fit_all(
        self, parents: dict[Model, Node], tolerance: float, target: float = -inf
    ) -> Steps[list[Node]]:
        """The nodes of some models, each near its parent. A fit may stop early below the score
        `target`."""
        problem, new = self.problem, [pair for pair in parents.items() if pair[0] not in self.nodes]
        for some in self.stacks(new) if new else ():
            stack = [problem.inherited(model, old.model, self.rows(old)) for model, old in some]
            priors = [problem.log_prior(model) for model, _ in some]
            updates = Updates(problem.ascent, *self._accuracy(tolerance), start_near)
            posteriors = yield updates, (stack, [target - prior for prior in priors])
            for (model, parent), rows, found, prior in zip(
                some, stack, posteriors, priors, strict=True
            ):
                *_, before, bound = found.trace
                reached = CLOSE if bound - before < CLOSE < tolerance else tolerance
                size = len(model[MEAN] + model[VARIANCE])
                self.nodes[model] = node = Node(model, found, bound + prior, reached, parent, size)
                self._remember(model, rows)
                self._note(node)
        nodes = [self.nodes[model] for model in parents]
        if rough := [node for node in nodes if node.tolerance > tolerance]:
            yield from self.refine_all(rough, tolerance)
        return nodes

    def fit(
        self, model: Model, parent: Node, tolerance: float, target: float = -inf
    ) -> Steps[Node]:
        return (yield from self.fit_all({model: parent}, tolerance, target))[0]

    def refine_all(self, nodes: list[Node], tolerance: float) -> Steps[None]:
        """Bring some nodes to a tolerance, in place."""
        rough = [node for node in nodes if node.tolerance > tolerance]
        for some in self.stacks(rough) if rough else ():
            updates = Updates(self.problem.ascent, *self._accuracy(tolerance))
            posteriors = yield updates, (list(map(self.rows, some)), [-inf] * len(some))
            for node, new in zip(some, posteriors, strict=True):
                new.trace[:1] = node.posterior.trace
                node.tolerance = tolerance
                self._improve(node, new)
                if tolerance <= FINAL:
                    yield from self.settle(node)

    def settle(self, node: Node) -> Steps[None]:
        """Try the other kind of noise on a node, in place."""
        accuracy = self._accuracy(node.tolerance)
        new = yield from self.problem.settle(node.model, node.posterior, *accuracy)
        if new is not node.posterior:
            self._rows.pop(node.model, None)
            self._improve(node, new)

    def _improve(self, node: Node, posterior: Posterior) -> None:
        node.score += posterior.bound - node.bound
        node.posterior = posterior
        self._note(node)

    def _note(self, node: Node) -> None:
        """Take account of a node that is new or has a new score."""
        if node.score > self.best.score + TIE:
            self.best = node
        if self.on_fit is not None:
            self.on_fit(node)

    def quadratic(self, node: Node, part: Part) -> Quadratic:
        return quadratics([self.rows(node)], part.index, self.tuning.optimum_weight)[0]

    def boost(self, node: Node, part: Part) -> float:
        """What a candidate's gradient is multiplied by, so that its gain allows for the change that
        it makes to the Student-t row weights (`Law.boost`) and to the censored values."""
        if not self.tuning.allows_for_tails:
            return 1.0
        boost = node.posterior.law.boost(part.index)
        if self.likelihood.sides is None:
            return boost
        return boost / sqrt(information_share(self.likelihood, self.rows(node), part.index))

    def repeats_rows(self, below: float) -> int:
        """Return the number of distinct rows if rows repeat or have weights and that number is less
        than `below`. Otherwise return 0."""
        enough = min(below, DISTINCT_SHARE * self.n_rows)
        if self._n_responses >= enough:
            return 0
        values = np.vstack([self.likelihood.response, self.mean.pool.values])
        n_distinct = len({row.tobytes() for row in values.T})
        return n_distinct if n_distinct < enough else 0

    def limit_for_repeats(self) -> None:
        """Keep models well below the number of distinct rows. Fitting a repeated row exactly scores
        without bound, and enough columns always can."""
        if self.tuning.rows_per_unit and (
            n_distinct := self.repeats_rows(self.mean.schema.n_terms)
        ):
            self.max_total = max(int(n_distinct // self.tuning.rows_per_unit), 2)

    def is_progress(self, before: Node, after: Node) -> bool:
        """Whether a round of the search gained enough to be worth another."""
        tuning = self.tuning
        least = tuning.least_row_gain * (self.n_rows - tuning.many_rows)
        is_large = least > 0 and after.size >= tuning.many_terms
        if is_large and (self.mean.dictionary is not None or not self.room(after, self.mean)):
            return after.score >= before.score + least
        return after is not before

    def is_exact(self, node: Node) -> bool:
        """Whether a model fits the response to within rounding."""
        return bool(node.posterior.factors[VARIANCE].mean[0] < self.likelihood.exact_level)

    def room(self, node: Node, part: Part) -> int:
        """How many more units may enter a part."""
        if self.is_exact(node):
            return 0  # nothing is left to explain, and rounding would choose
        size = len(node.model[part.index])
        n_terms = node.posterior.factors[part.index].mean.size - part.has_intercept
        return max(
            min(
                part.candidates.count - size,
                self.max_size - size,
                self.max_total - node.size,
                self.max_terms - n_terms,
            ),
            0,
        )
