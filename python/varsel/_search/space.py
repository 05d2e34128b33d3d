"""The models of one problem: their scores, and a memory of them."""

from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import inf, log, sqrt
from typing import Any, TypeVar

import numpy as np

from varcore._rows import ModelRows
from varsel._posterior.censoring import information_share
from varsel._posterior.part import Part
from varsel._posterior.priors import Factor
from varsel._posterior.problem import EMPTY, Model, Problem
from varsel._posterior.updates import Posterior, Stack
from varsel._search.quadratic import Quadratic, SlotProducts, quadratics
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

    @property
    def size(self) -> int:
        return len(self.model[MEAN]) + len(self.model[VARIANCE])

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
    """Fits models on demand, each at most once per tolerance, and remembers the best."""

    def __init__(
        self,
        problem: Problem,
        max_size: float = inf,
        on_fit: Callable[[Node], None] | None = None,
    ) -> None:
        self.problem, self.likelihood, self.parts = problem, problem.likelihood, problem.parts
        self.mean, self.variance = problem.parts
        self.open_parts = [part for part in self.parts if part.candidates.count]
        """The parts that have any candidates."""
        self.rules, self.tuning, self.on_fit = Rules(problem), current_tuning(), on_fit
        self.n_rows = self.likelihood.total_count
        self.max_size, self.max_terms, self.max_total = max_size, self.n_rows - 2, inf
        """The most units in a part, the most terms in a part, and the most units in both."""
        self.nodes: dict[Model, Node] = {}
        self.last_neighbours: tuple[Any, list[Any]] | None = None
        """What `score_neighbours` was last asked, and its answer."""
        self.last_entries: dict[Part, tuple[Any, Quadratic, SlotProducts]] = {}
        """For each part, what `Entries.of` was last asked and the products that it computed."""
        self._rows: OrderedDict[Model, ModelRows] = OrderedDict()
        self._cache_size = int(min(max(_CACHED_ROWS // self.likelihood.extent, 1), _CACHED_MODELS))
        n_candidates = max(part.candidates.count for part in self.parts)
        self.has_few_rows = self.n_rows < 2 * HIDDEN_UNITS * log(n_candidates + 1)
        """Whether `HIDDEN_UNITS` columns could explain y while none stands out. Each of k such
        columns has a squared z-score of about rows/k, and chance reaches 2·log(candidates)."""
        self._store([(EMPTY, None)], [problem.start(EMPTY)], CLOSE, -inf)
        self.root = self.best = self.nodes[EMPTY]

    def _accuracy(self, tolerance: float) -> tuple[float, int]:
        """The tolerance of the updates, and their most sweeps."""
        if tolerance >= ROUGH:
            return max(tolerance, _ROUGH_PER_ROW * self.n_rows), MOST_SWEEPS
        return tolerance, MOST_SWEEPS if tolerance > FINAL else MAX_ITER

    def _remember(self, model: Model, rows: ModelRows) -> None:
        self._rows[model] = rows
        self._rows.move_to_end(model)
        if len(self._rows) > self._cache_size:
            self._rows.popitem(last=False)

    def _store(
        self,
        models: Sequence[tuple[Model, Node | None]],
        stack: Stack,
        tolerance: float,
        target: float,
    ) -> None:
        """Run the updates of new models, each of which is given with its parent."""
        priors = [self.problem.log_prior(model) for model, _ in models]
        targets = [target - prior for prior in priors]
        posteriors = self.problem.ascent.run(stack, *self._accuracy(tolerance), targets)
        for (model, parent), rows, posterior, prior in zip(
            models, stack, posteriors, priors, strict=True
        ):
            self.nodes[model] = Node(model, posterior, posterior.bound + prior, tolerance, parent)
            self._remember(model, rows)

    def stacks(self, items: Sequence[T]) -> Iterator[Sequence[T]]:
        """Split the items into runs that are short enough to be fitted as one stack."""
        size = self._cache_size
        return (items[start : start + size] for start in range(0, len(items), size))

    def rows(self, node: Node) -> ModelRows:
        """A model's per-row values. Only a few models keep them: they are large."""
        rows = self._rows.get(node.model) or self.problem.resume(node.model, node.posterior)
        self._remember(node.model, rows)
        return rows

    def fit_all(
        self, parents: dict[Model, Node], tolerance: float, target: float = -inf
    ) -> list[Node]:
        """The nodes of some models, each near its parent. A fit may stop early below the score
        `target`."""
        for some in self.stacks([pair for pair in parents.items() if pair[0] not in self.nodes]):
            starts = ((model, parent.model, self.rows(parent)) for model, parent in some)
            self._store(some, self.problem.start_near(starts), tolerance, target)
            for model, _ in some:
                self._note(self.nodes[model])
        return self.refine_all([self.nodes[model] for model in parents], tolerance)

    def fit(self, model: Model, parent: Node, tolerance: float, target: float = -inf) -> Node:
        return self.fit_all({model: parent}, tolerance, target)[0]

    def refine_all(self, nodes: list[Node], tolerance: float) -> list[Node]:
        """Bring some nodes to a tolerance, in place."""
        for some in self.stacks([node for node in nodes if not node.meets(tolerance)]):
            stack = list(map(self.rows, some))
            posteriors = self.problem.ascent.run(stack, *self._accuracy(tolerance))
            for node, new in zip(some, posteriors, strict=True):
                new.trace[:1] = node.posterior.trace
                node.tolerance = tolerance
                self._improve(node, new)
                if node.meets(FINAL):
                    self.settle(node)
        return nodes

    def refine(self, node: Node, tolerance: float) -> Node:
        return self.refine_all([node], tolerance)[0]

    def settle(self, node: Node) -> Node:
        """Try the other kind of noise on a node, in place."""
        tolerance = node.tolerance
        new = self.problem.settle(node.model, node.posterior, *self._accuracy(tolerance))
        if new is not node.posterior:
            self._rows.pop(node.model, None)
            self._improve(node, new)
        return node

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

    def quadratics(self, nodes: Sequence[Node], part: Part) -> list[Quadratic]:
        return quadratics(list(map(self.rows, nodes)), part.index, self.tuning.optimum_weight)

    def quadratic(self, node: Node, part: Part) -> Quadratic:
        return self.quadratics([node], part)[0]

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
        if len(np.unique(self.likelihood.response)) >= enough:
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
            self.max_total = max(n_distinct // self.tuning.rows_per_unit, 2)

    def is_progress(self, before: Node, after: Node) -> bool:
        """Whether a round of the search gained enough to be worth another."""
        tuning = self.tuning
        least = tuning.least_row_gain * (self.n_rows - tuning.many_rows)
        is_endless = self.mean.dictionary is not None or not self.room(after, self.mean)
        if not is_endless or after.size < tuning.many_terms or least <= 0:
            return after is not before
        return after.score >= before.score + least

    def is_exact(self, node: Node) -> bool:
        """Whether a model fits the response to within rounding."""
        return bool(node.factor(self.variance).mean[0] < self.likelihood.exact_level)

    def room(self, node: Node, part: Part) -> int:
        """How many more units may enter a part."""
        units = node.units(part)
        if self.is_exact(node):
            return 0  # nothing is left to explain, and rounding would choose
        limits = min(part.candidates.count, self.max_size) - len(units), self.max_total - node.size
        return max(int(min(*limits, np.ceil(self.max_terms - len(part.terms(units))))), 0)
