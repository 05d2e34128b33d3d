"""Pairs of correlated columns whose effects cancel, so that neither shows alone.

One of such a pair is usually among the leading candidates all the same. So the search shortlists a
few dozen as first columns, fetches the columns that resemble them, and scores each first column
with every column of the pool as its partner.
"""

import numpy as np

from varcore._steps import candidate_gains, largest
from varsel._posterior.priors import Marginals
from varsel._posterior.problem import Model
from varsel._search.climb import forward_order
from varsel._search.neighbours import Entries
from varsel._search.space import ModelSpace, Node
from varsel._search.tuning import MARGIN
from varsel._types import Floats, Indices


class PairSearch:
    """The pairs whose first column is one that forward selection would add to the mean next."""

    def __init__(self, space: ModelSpace, node: Node) -> None:
        self.space, self.node, self.part = space, node, space.mean
        self.entries = Entries.of(space, node, self.part)
        count, changes = space.tuning.pair_shortlist, self.entries.additions()
        self.slots: Indices = forward_order(self.entries, changes, 3 * count, count)[0]

    def sketch(self, count: int) -> Floats:
        """The first columns added up into `count` vectors. With these as its basis, a probe tells
        which columns resemble one of them."""
        entries, pool = self.entries, self.part.pool
        sizes = np.copysign(entries.curvature**-0.5, entries.gradient)
        result = np.zeros((min(count, len(self.slots)), pool.values.shape[1]))
        for rank, slot in enumerate(self.slots):
            result[rank % count] += sizes[slot] * pool.values[slot]
        result *= entries.quadratic.curvature
        return result

    def best_pair(self) -> list[Model]:
        """The model with the best pair added, if it promises enough."""
        space, part, entries, slots = self.space, self.part, self.entries, self.slots
        if len(entries.gradient) < len(part.pool):
            entries = Entries.of(space, self.node, part)
        if not len(slots) or space.room(self.node, part) < 2:
            return []
        left = entries.curvature - np.einsum("ij,ij->j", entries.overlap, entries.overlap)
        precision = np.broadcast_to(entries.slot_prior.precision, len(left))
        # One step of orthogonal least squares for each first column (rows), then partners' gains.
        pivots = np.sqrt(np.maximum(left[slots], 0) + precision[slots])[:, None]
        cross = part.pool.cross(slots, entries.quadratic.curvature)
        cross = (cross - entries.overlap[:, slots].T @ entries.overlap) / pivots
        gradient = entries.gradient - cross * (entries.gradient[slots, None] / pivots)
        prior = Marginals(
            *(v if len(v) == 1 else np.tile(v, len(slots)) for v in entries.slot_prior)
        )
        changes = candidate_gains(
            gradient.ravel(), (left - cross**2).ravel(), None, *prior, entries.factor.shape,
            entries.boost, space.n_rows,
        ).reshape(cross.shape)  # fmt: skip
        changes += entries.additions()[slots, None] + entries.single_odds()
        changes += part.candidates.sizes.step(len(entries.units) + 1)
        changes[np.arange(len(slots)), slots] = -np.inf
        cells = (divmod(c, len(left)) for c in largest(changes.ravel(), 1, -MARGIN))
        pairs = ([part.pool.terms[slots[row]], part.pool.terms[column]] for row, column in cells)
        return [space.rules.grown(self.node.model, part, pair) for pair in pairs]
