"""The choice of the columns that a search works on, by passes over all of them."""

from functools import partial

import numpy as np

from varcore._steps import candidate_gains, largest
from varsel._search.quadratic import Quadratic, tail_boost
from varsel._search.space import ModelSpace, Node
from varsel._types import VARIANCE, Floats

# A matrix this small is held whole. Otherwise a pass adds a batch of columns of about this size.
_WHOLE_ELEMENTS, _WHOLE_COLUMNS = 2**18, 256
_BATCH_ELEMENTS, _MIN_BATCH = 2**16, 96
# A column is worth a place as a stand-in if the members explain this share of it.
_STAND_IN_SHARE = 0.25


def _reduce(products: Floats, split: int) -> Floats:
    """Per part: curvature, gradient, and the curvature that the members explain."""
    explained = [
        np.einsum("ij,ij->j", rows, rows) for rows in (products[4:split], products[split:])
    ]
    return np.vstack([products[:4], *explained])


class WorkingSet:
    """Fills the pools of a model space."""

    def __init__(self, space: ModelSpace) -> None:
        self.space, problem = space, space.problem
        n_rows = max(problem.total_count, len(problem.counts))
        self.batch = max(int(_BATCH_ELEMENTS / n_rows), _MIN_BATCH)
        self.partial_parts = []
        """The parts whose candidates are not all in their pool."""
        self.additions: dict[int, Floats] = {}
        """From the last pass, for those parts: the change in score when each term's unit enters."""
        limit = max(_WHOLE_ELEMENTS / n_rows, _WHOLE_COLUMNS)
        for part in space.open_parts():
            log_odds = space.candidates[part].log_odds
            if part == VARIANCE and space.within_mean:
                continue
            if len(log_odds) <= limit:
                space.admit(part, np.flatnonzero(log_odds > -np.inf).tolist())
            else:
                self.partial_parts.append(part)

    def _scan(self, node: Node, exact: bool) -> dict[int, Floats]:
        """Rows of curvature, gradient and explained curvature per part, in a pass per design."""
        ascent, pools = self.space.ascent(node), self.space.problem.pools
        probe = ascent.rows.probe()
        results: dict[int, Floats] = {}
        for pool in {id(pools[part]): pools[part] for part in self.partial_parts}.values():
            parts = [part for part in self.partial_parts if pools[part] is pool]
            bases = [probe[:0], probe[:0]]
            for part in parts if exact else ():
                quadratic = Quadratic.of(ascent, part)
                probe[2 + part], bases[part] = quadratic.gradient, quadratic.basis
            reduce = partial(_reduce, split=4 + len(bases[0]))
            reduced = pool.columns.products(np.vstack([probe, *bases]), reduce)
            results |= {part: np.ascontiguousarray(reduced[part::2]) for part in parts}
        return results

    def refresh(self, node: Node, exact: bool) -> float:
        """Read every column and admit those that look best at `node`. Returns the largest change
        in score that a newcomer promises.

        An exact pass lets the members' coefficients respond, and also admits their stand-ins. It
        costs a product per member; otherwise the pass uses the one-step gains.
        """
        space, promise, admitted = self.space, -np.inf, []
        for part, (curvature, gradient, explained) in self._scan(node, exact).items():
            candidates, units = space.candidates[part], node.model[part]
            factor, boost = node.posterior.factors[part], tail_boost(node.posterior.dof, part)
            prior = space.problem.priors[part].marginals(factor, slice(None))
            changes = candidate_gains(
                gradient, curvature - explained, None, *prior, factor.shape, boost
            )
            candidates.sum_groups(changes)
            changes += candidates.log_odds + candidates.size_step(len(units))
            changes[list(units)] = -np.inf
            self.additions[part] = changes
            chosen = largest(changes, (self.batch + 2 * len(units)) // (1 + part))
            slots = space.problem.pools[part].slots
            promise = max(promise, next((changes[u] for u in chosen if u not in slots), -np.inf))
            if exact and units:
                share = explained / np.maximum(curvature, 1e-300)
                share[share < _STAND_IN_SHARE] = -np.inf
                similar = largest(share, min(32 * len(units), 4 * self.batch))
                leads = (candidates.unit_of.get(term, term) for term in similar)
                chosen += [unit for unit in leads if candidates.log_odds[unit] > -np.inf]
            admitted.append((part, chosen))
        for part, chosen in admitted:
            space.admit(part, chosen)
        return float(promise)
