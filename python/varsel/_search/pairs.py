"""Pairs of correlated columns whose effects cancel, so that neither shows alone.

One of such a pair is usually among the leading candidates all the same. So the search shortlists a
few dozen as first columns, fetches the columns that resemble them, and scores each first column
with every column of the pool as its partner.
"""

import numpy as np

from varcore._steps import candidate_gains, largest
from varsel._lockstep import Steps
from varsel._posterior.priors import Marginals
from varsel._posterior.problem import Model
from varsel._search.climb import forward_order
from varsel._search.neighbours import Entries
from varsel._search.space import ModelSpace
from varsel._search.tuning import MARGIN
from varsel._types import Floats, Indices


class PairSearch:
    """The pairs whose first column is one that forward selection would add to the mean next."""

    def __init__(self, space: ModelSpace, entries: Entries) -> None:
        self.space, self.node, self.part, self.entries = space, entries.node, space.mean, entries
        count = space.tuning.pair_shortlist
        self.slots: Indices = forward_order(entries, 3 * count, count)[0]

    def sketch(self, count: int) -> Floats:
        """The first columns added up into `count` vectors. With these as its basis, a probe tells
        which columns resemble one of them."""
        entries, slots = self.entries, self.slots
        sizes = np.copysign(entries.curvature[slots] ** -0.5, entries.gradient[slots])
        deal = np.arange(len(slots)) % count == np.arange(min(count, len(slots)))[:, None]
        return (deal * sizes) @ self.part.pool.values[slots] * entries.quadratic.curvature

    def best_pair(self) -> Steps[list[Model]]:
        """The model with the best pair added, if it promises enough."""
        space, part, slots = self.space, self.part, self.slots
        if not len(slots) or self.entries.room < 2:
            return []
        entries = yield from Entries.of(space, self.node, part)  # the pool may have grown
        left = entries.curvature - np.einsum("ij,ij->j", entries.overlap, entries.overlap)
        precision = entries.slot_prior.precision + np.zeros(left.size)
        # One step of orthogonal least squares for each first column (rows), then partners' gains.
        pivots = np.sqrt(np.maximum(left[slots], 0) + precision[slots])[:, None]
        cross = part.pool.cross(slots, np.arange(left.size), entries.quadratic.curvature)
        cross = (cross - entries.overlap[:, slots].T @ entries.overlap) / pivots
        gradient = entries.gradient - cross * (entries.gradient[slots, None] / pivots)
        prior = Marginals(
            *(v if v.size == 1 else np.tile(v, slots.size) for v in entries.slot_prior)
        )
        changes = candidate_gains(
            gradient.ravel(), (left - cross**2).ravel(), None, *prior, entries.factor.shape,
            entries.boost, space.n_rows,
        ).reshape(cross.shape)  # fmt: skip
        changes += entries.additions[slots, None]
        changes += np.where(entries.singles() > -np.inf, entries.odds, -np.inf)
        changes += part.candidates.sizes.step(len(entries.units) + 1)
        changes[np.arange(len(slots)), slots] = -np.inf
        cells = (divmod(c, len(left)) for c in largest(changes.ravel(), 1, -MARGIN))
        pairs = ([part.pool.terms[slots[row]], part.pool.terms[column]] for row, column in cells)
        return [space.rules.grown(self.node.model, part, pair) for pair in pairs]
