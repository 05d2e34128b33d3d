"""The paper's one-step updates: what a candidate gains while the rest of the posterior stays."""

from collections.abc import Iterator, Sequence

import numpy as np

from varcore._steps import candidate_gains, quadratic_updates, variance_updates
from varsel._design.base import GATHER_ELEMENTS
from varsel._design.probes import Probe, Scanned, read_all
from varsel._posterior.part import Part
from varsel._posterior.priors import Marginals
from varsel._search.blocks import Update, block_updates
from varsel._search.space import ModelSpace, Node
from varsel._types import MEAN, VARIANCE, Floats


class OneStep:
    """The one-step updates at one model."""

    def __init__(self, space: ModelSpace, node: Node) -> None:
        self.space, self.node, self.counts = space, node, space.likelihood.counts
        self.rows = space.rows(node)
        self.derivatives = {part: self.rows.derivatives(part.index) for part in space.parts}
        """The log likelihood's curvature and gradient in each row, by each part."""
        self.ratios = 2 * self.derivatives[space.variance][0]
        """The paper's v: twice the curvature in each row's log variance, of shape (n_rows,)."""
        self._scanned: dict[Part, Scanned] = {}

    def prior(self, part: Part, terms: Sequence[int] | None = None) -> Marginals:
        return part.prior.marginals(self.node.factor(part), terms)

    def _derivatives(self, part: Part) -> tuple[Floats, Floats]:
        """Every term's gradient and curvature, from a fused pass that the parts may share."""
        if part not in self._scanned:
            sharing = [other for other in self.space.parts if other.matrix is part.matrix]
            no_basis = np.empty((0, self.counts.size))
            reading = part.matrix.reading([Probe(*self.derivatives[p], no_basis) for p in sharing])
            read_all([reading])
            self._scanned |= zip(sharing, reading.scanned, strict=True)
        return self._scanned[part].gradient, self._scanned[part].curvature

    def quadratic_gains(self, part: Part) -> Floats:
        """Every term's gain: exact for the mean, and after one Newton step for the variance. It is
        summed over groups, has each unit's prior log odds added, and is -inf for what is not a
        unit outside the model."""
        gains = candidate_gains(*self._derivatives(part), None, *self.prior(part))
        part.candidates.sum_groups(gains)
        gains += part.candidates.log_odds
        gains.put(self.node.units(part), -np.inf)
        return gains

    def update(
        self, part: Part, terms: Sequence[int], columns: Floats, curvature: Floats, slope: Floats
    ) -> Update:
        """The update of one unit, given the log likelihood's derivatives in each row."""
        prior, gradient = self.prior(part, terms), columns @ slope
        if len(terms) > 1:
            return block_updates(gradient, (columns * curvature) @ columns.T, *prior)
        if part.index == MEAN:
            gain, *rest = quadratic_updates(gradient, columns**2 @ curvature, *prior)
        else:
            gain, *rest = variance_updates(columns, 2 * curvature, self.counts, *prior)
        return Update(gain[0], *rest)

    def entries(self, part: Part, units: Sequence[int]) -> Iterator[Update]:
        """The updates of units outside the model. Many are gathered at once, since a gather may
        have to read the whole matrix."""
        groups = list(map(part.candidates.terms_of, units))
        width = max(map(len, groups), default=1)
        count = max(GATHER_ELEMENTS // (width * part.columns.n_given), 1)
        for start in range(0, len(groups), count):
            batch = groups[start : start + count]
            columns = part.matrix.gather([term for terms in batch for term in terms])
            for terms in batch:
                unit_columns, columns = columns[: len(terms)], columns[len(terms) :]
                yield self.update(part, terms, unit_columns, *self.derivatives[part])

    def entry_gains(self, part: Part, units: Sequence[int]) -> Floats:
        """The gains of a few units outside the model."""
        if part.index == MEAN or part.candidates.members:
            return np.array([update.gain for update in self.entries(part, units)])
        columns, prior = part.matrix.gather(units), self.prior(part, units)
        return Update(*variance_updates(columns, self.ratios, self.counts, *prior)).gain

    def _precision_without(self, positions: list[int]) -> Floats:
        """By what factor each row's expected precision changes when variance terms leave."""
        factor, Z = self.node.factor(self.space.variance), self.rows.design(VARIANCE)
        rest = factor.root.copy()
        rest[positions] = 0
        spread = ((rest.T @ Z) ** 2 - (factor.root.T @ Z) ** 2).sum(axis=0)
        return np.exp(np.clip(factor.mean[positions] @ Z[positions] + spread / 2, -300, 300))

    def removal_gains(self, part: Part) -> Floats:
        """The paper's Γ for each unit of the model: its gain on entering the model without it."""
        space, model, units = self.space, self.node.model, self.node.units(part)
        mean, design = self.node.factor(part).mean, self.rows.design(part.index)
        places = space.variance.positions(model[VARIANCE])
        in_variance = dict(zip(model[VARIANCE], places, strict=True))
        gains = []
        for unit, positions in zip(units, part.positions(units), strict=True):
            columns, (curvature, gradient) = design[positions], self.derivatives[part]
            if part.index == VARIANCE:
                curvature = curvature * self._precision_without(positions)
                gradient = curvature - self.counts / 2
            else:
                gradient = gradient + curvature * (mean[positions] @ columns)
                if nested := space.rules.nested_units(model, unit):  # step 3(b')
                    change = self._precision_without([i for u in nested for i in in_variance[u]])
                    curvature, gradient = curvature * change, gradient * change
            terms = part.candidates.terms_of(unit)
            gains.append(self.update(part, terms, columns, curvature, gradient).gain)
        return np.array(gains)
