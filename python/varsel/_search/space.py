"""The models of one problem: their scores, and a memory of them."""

from collections import OrderedDict, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, log, sqrt
from sys import maxsize as UNLIMITED
from typing import Any, TypeAlias, TypeVar

import numpy as np

from varcore._rows import ModelRows
from varsel._posterior.censoring import information_share
from varsel._posterior.part import Part
from varsel._posterior.priors import Factor
from varsel._posterior.problem import Model, Problem
from varsel._posterior.updates import Posterior
from varsel._search.rules import Rules
from varsel._search.tuning import (
    DISTINCT_SHARE,
    FINAL,
    MAX_ITER,
    MOST_SWEEPS,
    ROUGH,
    TIE,
    current_tuning,
)
from varsel._types import VARIANCE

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

    def units(self, part: Part) -> tuple[int, ...]:
        return self.model[part.index]

    def factor(self, part: Part) -> Factor:
        return self.posterior.factors[part.index]

    def meets(self, tolerance: float) -> bool:
        """Whether it has been fitted to this tolerance or a finer one."""
        return self.tolerance <= tolerance


class ModelSpace:
    """The models that have been fitted, and the best of them. It is ready once `start_all` has
    fitted the empty one."""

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
        self.latest_moves: dict[Part, Any] = {}
        """For each part, the `Neighbours` that were last asked for."""
        self._rows: OrderedDict[Model, ModelRows] = OrderedDict()
        self.stack_size = int(min(max(_CACHED_ROWS // self.likelihood.extent, 1), _CACHED_MODELS))
        """The most models that keep their per-row values, or are fitted together."""
        n_candidates = max(part.candidates.count for part in self.parts)
        self.has_few_rows = self.n_rows < 2 * HIDDEN_UNITS * log(n_candidates + 1)
        """Whether `HIDDEN_UNITS` columns could explain y while none stands out. Each of k such
        columns has a squared z-score of about rows/k, and chance reaches 2·log(candidates)."""

    def accuracy(self, tolerance: float) -> tuple[float, int]:
        """The tolerance of the updates, and their most sweeps."""
        if tolerance >= ROUGH:
            return max(tolerance, _ROUGH_PER_ROW * self.n_rows), MOST_SWEEPS
        return tolerance, MOST_SWEEPS if tolerance > FINAL else MAX_ITER

    def _remember(self, model: Model, rows: ModelRows) -> None:
        self._rows[model] = rows
        if len(self._rows) > self.stack_size:
            _, oldest = self._rows.popitem(last=False)
            latest = self.latest_moves.items()
            self.latest_moves = {part: moves for part, moves in latest if moves.rows is not oldest}

    def rows(self, node: Node) -> ModelRows:
        """A model's per-row values. Only a few models keep them: they are large."""
        if node.model in self._rows:
            self._rows.move_to_end(node.model)
        else:
            self._remember(node.model, self.problem.resume(node.model, node.posterior))
        return self._rows[node.model]

    def add(self, node: Node, rows: ModelRows) -> None:
        """Take in a model that has just been fitted. The first must be the empty one."""
        if not self.nodes:
            self.root = self.best = node
        self.nodes[node.model] = node
        self._remember(node.model, rows)
        self._note(node)

    def improve(self, node: Node, posterior: Posterior, rows: ModelRows) -> None:
        """Give a node a better fit, in place."""
        node.score += posterior.bound - node.posterior.bound
        node.posterior = posterior
        self._remember(node.model, rows)
        self._note(node)

    def _note(self, node: Node) -> None:
        """Take account of a node that is new or has a new score."""
        if node.score > self.best.score + TIE:
            self.best = node
        if self.on_fit is not None and node is not self.root:
            self.on_fit(node)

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


Place: TypeAlias = tuple[ModelSpace, Node]
"""A fitted model, with the space that it belongs to."""


def in_stacks(items: list[T], spaces: list[ModelSpace]) -> list[list[T]]:
    """Deal some items into as few stacks as can be, each with at most `stack_size` of one space."""
    stacks, counts = defaultdict[int, list[T]](list), dict.fromkeys(spaces, 0)
    for item, space in zip(items, spaces, strict=True):
        stacks[counts[space] // space.stack_size] += [item]
        counts[space] += 1
    return list(stacks.values())
