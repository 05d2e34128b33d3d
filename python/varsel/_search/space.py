"""The models of one problem: the moves between them, their scores, and a memory of both."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from math import inf
from typing import TypeAlias

import numpy as np

from varsel._posterior.problem import Problem
from varsel._posterior.updates import EXACT_LEVEL, Ascent, Posterior
from varsel._search.candidates import Candidates, Layout
from varsel._types import MEAN, PARTS, VARIANCE

# The sorted free units in the mean and in the variance.
Model: TypeAlias = tuple[tuple[int, ...], tuple[int, ...]]
EMPTY: Model = ((), ())

# Tolerances on the bound: for passing through a model, for comparing it, and for reporting it.
ROUGH, CLOSE, FINAL = 0.3, 2e-3, 1e-9
_MAX_ITER = {ROUGH: 8, CLOSE: 100, FINAL: 1000}
# Scores closer than this tie, as those of copies of a column do.
TIE = 1e-6
_LIVE_MODELS = 12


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


class ModelSpace:
    """Fits models on demand, each at most once per tolerance, and remembers the best."""

    def __init__(
        self,
        problem: Problem,
        candidates: tuple[Candidates, Candidates],
        within_mean: bool = False,
        max_size: float = inf,
        on_fit: Callable[[Node], None] | None = None,
    ) -> None:
        self.problem, self.candidates = problem, candidates
        self.within_mean, self.max_size, self.on_fit = within_mean, max_size, on_fit
        self.n_rows = problem.total_count
        self.max_terms, self.max_total = self.n_rows - 2, inf
        """The most terms in a part, and the most units in both together."""
        self.nodes: dict[Model, Node] = {}
        self._live: OrderedDict[Model, Ascent] = OrderedDict()
        self._layouts: dict[int, Layout] = {}
        self.root = self.best = self._store(EMPTY, problem.start(self.terms(EMPTY)), CLOSE, None)

    def terms(self, model: Model) -> tuple[tuple[int, ...], tuple[int, ...]]:
        mean, variance = self.candidates
        return mean.terms(model[MEAN]), variance.terms(model[VARIANCE])

    def log_prior(self, model: Model) -> float:
        mean, variance = self.candidates
        return mean.log_prior(model[MEAN]) + variance.log_prior(model[VARIANCE])

    def _remember(self, model: Model, ascent: Ascent) -> None:
        self._live[model] = ascent
        self._live.move_to_end(model)
        if len(self._live) > _LIVE_MODELS:
            self._live.popitem(last=False)

    def _store(
        self,
        model: Model,
        ascent: Ascent,
        tolerance: float,
        parent: Node | None,
        target: float = -inf,
    ) -> Node:
        log_prior = self.log_prior(model)
        posterior = ascent.run(tolerance, _MAX_ITER[tolerance], target - log_prior)
        score = posterior.bound + log_prior
        node = self.nodes[model] = Node(model, posterior, score, tolerance, parent)
        self._remember(model, ascent)
        return node

    def ascent(self, node: Node) -> Ascent:
        """A model's updates, with its per-row values. Only a few are kept: they are large."""
        ascent = self._live.get(node.model)
        if ascent is None:
            ascent = self.problem.resume(self.terms(node.model), node.posterior)
        self._remember(node.model, ascent)
        return ascent

    def fit(self, model: Model, parent: Node, tolerance: float, target: float = -inf) -> Node:
        """The node of a model near `parent`. A fit may stop early below the score `target`."""
        node = self.nodes.get(model)
        if node is not None:
            return self.refine(node, tolerance)
        same_variance = model[VARIANCE] == parent.model[VARIANCE]
        ascent = self.problem.start_near(self.terms(model), self.ascent(parent), same_variance)
        return self._note(self._store(model, ascent, tolerance, parent, target))

    def refine(self, node: Node, tolerance: float) -> Node:
        """Bring a node to a tolerance, in place."""
        if node.tolerance <= tolerance:
            return node
        new = self.ascent(node).run(tolerance, _MAX_ITER[tolerance])
        new.trace[:1] = node.posterior.trace
        node.tolerance = tolerance
        self._improve(node, new)
        return self.settle(node) if tolerance == FINAL else node

    def settle(self, node: Node) -> Node:
        """Try the other kind of noise on a node, in place."""
        terms, limit = self.terms(node.model), _MAX_ITER[node.tolerance]
        new = self.problem.settle(terms, node.posterior, node.tolerance, limit)
        if new is not node.posterior:
            self._live.pop(node.model, None)
            self._improve(node, new)
        return node

    def _improve(self, node: Node, posterior: Posterior) -> None:
        node.score += posterior.bound - node.posterior.bound
        node.posterior = posterior
        self._note(node)

    def _note(self, node: Node) -> Node:
        if node.score > self.best.score + TIE:
            self.best = node
        if self.on_fit is not None:
            self.on_fit(node)
        return node

    def limit_for_repeats(self) -> None:
        """Where rows repeat or have weights, keep models well below the number of distinct rows.
        Fitting a repeated row exactly scores without bound, and enough columns always can."""
        response, values = self.problem.data[1], self.problem.pools[MEAN].values
        if len(np.unique(response)) < self.n_rows:
            keys = np.sin(np.arange(len(values))) @ values + response
            n_distinct = len(np.unique(keys.astype(np.float32)))
            if n_distinct < min(len(values), 0.9 * self.n_rows):
                self.max_total = max(n_distinct // 3, 2)

    def has_room(self, model: Model, part: int) -> bool:
        """Whether another unit may enter."""
        candidates, units = self.candidates[part], model[part]
        if len(units) >= min(
            candidates.count, self.max_size, self.max_total - len(model[1 - part])
        ):
            return False
        if self.nodes[model].posterior.factors[VARIANCE].mean[0] < EXACT_LEVEL:
            return False  # nothing is left to explain, and rounding would choose
        return len(candidates.terms(units)) < self.max_terms

    def owners(self, model: Model, unit: int) -> set[int]:
        """The model's free mean units that hold the terms of a variance unit."""
        unit_of, terms = self.candidates[MEAN].unit_of, self.candidates[VARIANCE].terms_of(unit)
        return {unit_of.get(term, term) for term in terms}.intersection(model[MEAN])

    def tied_units(self, model: Model, unit: int) -> list[int]:
        """The variance units that cannot stay when this mean unit leaves."""
        if not self.within_mean:
            return []
        if not (self.candidates[MEAN].members or self.candidates[VARIANCE].members):
            return [unit] if unit in model[VARIANCE] else []
        return [other for other in model[VARIANCE] if unit in self.owners(model, other)]

    def variance_choices(self, model: Model) -> list[int]:
        """The free variance units that lie within the mean of a model."""
        terms, variance = self.candidates[MEAN].terms(model[MEAN]), self.candidates[VARIANCE]
        inside = set(terms)
        return [
            term
            for term in terms
            if variance.log_odds[term] > -inf and inside.issuperset(variance.terms_of(term))
        ]

    def moved(self, model: Model, part: int, leaving: int | None, entering: int | None) -> Model:
        """The model after one unit leaves a part, one enters it, or both.

        Within the mean, a unit that leaves the mean leaves the variance too, and one that
        replaces it does so in both.
        """
        units = [unit for unit in model[part] if unit != leaving]
        changed = tuple(units if entering is None else sorted([*units, entering]))
        if part == VARIANCE:
            return model[MEAN], changed
        tied = [] if leaving is None else self.tied_units(model, leaving)
        if not tied:
            return changed, model[VARIANCE]
        rest = {unit for unit in model[VARIANCE] if unit not in tied}
        if entering in self.variance_choices((changed, ())):
            rest.add(entering)
        return changed, tuple(sorted(rest))

    def admit(self, part: int, units: Iterable[int]) -> None:
        """Gather units into a part's pool, beside the terms that are kept."""
        self.problem.pools[part].add(self.candidates[part].terms(tuple(units)))

    def layout(self, part: int) -> Layout:
        """Where a part's units stand in its pool, as it is now."""
        pool, layout = self.problem.pools[part], self._layouts.get(part)
        if layout is None or len(layout.log_odds) != len(pool.terms):
            layout = self._layouts[part] = self.candidates[part].layout(pool)
        return layout

    def open_parts(self) -> list[int]:
        """The parts that have any candidates."""
        return [part for part in PARTS if self.candidates[part].count]

    def positions(self, model: Model, part: int) -> list[list[int]]:
        """Where each unit of a part has its coefficients in the part's factor."""
        candidates, lead = self.candidates[part], self.problem.priors[part].intercept
        place = {term: index for index, term in enumerate(candidates.terms(model[part]), lead)}
        return [[place[term] for term in candidates.terms_of(unit)] for unit in model[part]]

    def first_positions(self, model: Model, part: int) -> Sequence[int]:
        """The first of each unit's `positions`."""
        if self.candidates[part].members or self.candidates[part].kept:
            return [where[0] for where in self.positions(model, part)]
        return range(1, len(model[part]) + 1)
