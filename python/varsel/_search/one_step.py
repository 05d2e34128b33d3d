"""The paper's one-step updates: what a candidate gains while the rest of the posterior stays."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from varcore._steps import candidate_gains, quadratic_updates, variance_updates
from varsel._search.blocks import block_updates
from varsel._search.space import ModelSpace, Node
from varsel._types import MEAN, VARIANCE, Floats

_GATHER_ELEMENTS = 2**20


def _newton(columns: Floats, prior: Floats, ratios: Floats, counts: Floats) -> Floats:
    return variance_updates(columns, ratios, counts, prior[0], prior[1])


class OneStep:
    """The one-step updates at one model. Each is three rows: gain, estimate and variance."""

    def __init__(self, space: ModelSpace, node: Node) -> None:
        self.space, self.node, self.problem = space, node, space.problem
        self.rows = space.ascent(node).rows
        self.probe = self.rows.probe()
        self._products: dict[int, Floats] = {}

    def _prior(self, part: int, terms: Sequence[int] | slice) -> tuple[Floats, Floats]:
        return self.problem.priors[part].marginals(self.node.posterior.factors[part], terms)

    def _derivatives(self, part: int) -> tuple[Floats, Floats]:
        """Every term's gradient and curvature, from a fused pass that the parts may share."""
        pool = self.problem.pools[part]
        if id(pool) not in self._products:
            self._products[id(pool)] = np.ascontiguousarray(pool.columns.products(self.probe))
        return self._products[id(pool)][2 + part], self._products[id(pool)][part]

    def quadratic(self, part: int) -> Floats:
        """Every term's update: exact for the mean, and the first Newton step for the variance."""
        return quadratic_updates(*self._derivatives(part), *self._prior(part, slice(None)))

    def quadratic_gains(self, part: int) -> Floats:
        """The gains of `quadratic`, summed over groups, plus each unit's prior log odds. They are
        -inf for what is not a unit outside the model."""
        candidates = self.space.candidates[part]
        gains = candidate_gains(*self._derivatives(part), None, *self._prior(part, slice(None)))
        candidates.sum_groups(gains)
        gains += candidates.log_odds
        gains.put(self.node.model[part], -np.inf)
        return gains

    def newton(self) -> Floats:
        """Every term's update of the variance, iterated to convergence, in one pass."""
        columns = self.problem.pools[VARIANCE].columns
        prior = np.empty((2, columns.schema.n_terms))
        prior[0], prior[1] = self._prior(VARIANCE, slice(None))
        ratios = 2 * self.probe[VARIANCE]
        return columns.apply(partial(_newton, ratios=ratios, counts=self.problem.counts), prior)

    def update(
        self, part: int, terms: Sequence[int], columns: Floats, curvature: Floats, gradient: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The update of one unit, given the log likelihood's derivatives in each row."""
        prior = self._prior(part, terms)
        if len(terms) > 1:
            return block_updates(columns @ gradient, (columns * curvature) @ columns.T, *prior)
        if part == MEAN:
            result = quadratic_updates(columns @ gradient, columns**2 @ curvature, *prior)
        else:
            result = variance_updates(columns, 2 * curvature, self.problem.counts, *prior)
        return result[0, 0], result[1], result[2]

    def entries(self, part: int, units: Sequence[int]) -> Iterator[tuple[Floats, Floats, Floats]]:
        """The updates of units outside the model. Many are gathered at once, since a gather may
        have to read the whole matrix."""
        groups = list(map(self.space.candidates[part].terms_of, units))
        source, width = self.problem.pools[part].columns, max(map(len, groups), default=1)
        count = max(_GATHER_ELEMENTS // (width * source.design.n_rows), 1)
        for start in range(0, len(groups), count):
            batch = groups[start : start + count]
            columns = source.gather([term for terms in batch for term in terms])
            for terms in batch:
                own, columns = columns[: len(terms)], columns[len(terms) :]
                yield self.update(part, terms, own, self.probe[part], self.probe[2 + part])

    def entry_gains(self, part: int, units: Sequence[int]) -> Floats:
        """The gains of a few units outside the model."""
        if part == MEAN or self.space.candidates[part].members:
            return np.array([update[0] for update in self.entries(part, units)])
        columns = self.problem.pools[part].columns.gather(units)
        ratios = 2 * self.probe[part]
        return variance_updates(columns, ratios, self.problem.counts, *self._prior(part, units))[0]

    def _precision_without(self, positions: list[int]) -> Floats:
        """By what factor each row's expected precision changes when variance terms leave."""
        factor, Z = self.node.posterior.factors[VARIANCE], self.rows.design(VARIANCE)
        rest = factor.root.copy()
        rest[positions] = 0
        spread = ((rest.T @ Z) ** 2 - (factor.root.T @ Z) ** 2).sum(axis=0)
        return np.exp(np.clip(factor.mean[positions] @ Z[positions] + spread / 2, -300, 300))

    def removal_gains(self, part: int) -> Floats:
        """The paper's Γ for each unit of the model: its gain on entering the model without it."""
        space, model = self.space, self.node.model
        mean, design = self.node.posterior.factors[part].mean, self.rows.design(part)
        in_variance = dict(zip(model[VARIANCE], space.positions(model, VARIANCE), strict=True))
        gains = []
        for unit, positions in zip(model[part], space.positions(model, part), strict=True):
            columns, curvature, gradient = design[positions], *self.probe[part::2]
            if part == VARIANCE:
                curvature = curvature * self._precision_without(positions)
                gradient = curvature - self.problem.counts / 2
            else:
                gradient = gradient + curvature * (mean[positions] @ columns)
                if tied := space.tied_units(model, unit):  # step 3(b')
                    change = self._precision_without([i for u in tied for i in in_variance[u]])
                    curvature, gradient = curvature * change, gradient * change
            terms = space.candidates[part].terms_of(unit)
            gains.append(self.update(part, terms, columns, curvature, gradient)[0])
        return np.array(gains)
