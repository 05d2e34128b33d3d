"""The choice of the columns that a search works on, by passes over all of them.

A column's predicted gain depends on the share of it that the model's members explain, which takes
one product with the column for each member. Where that is too costly, the members are added up into
a few vectors, which is called a sketch (see `Quadratic.probe`).
"""

from collections.abc import Callable, Sequence
from functools import partial
from math import ceil, log
from typing import NamedTuple

import numpy as np

from varcore._steps import candidate_gains, largest
from varsel._design.columns import KERNEL_VECTORS, Probe, Scanned
from varsel._posterior.part import Part
from varsel._search.pairs import PairSearch
from varsel._search.space import ModelSpace, Node
from varsel._search.tuning import LEAST_CORRELATION, MARGIN, NEGLIGIBLE_ODDS
from varsel._types import Floats

# A pass admits a batch of columns for their gains: about this many values, and at least this many
# columns. It admits up to a few batches more as partners in pairs, and a matrix of no more than
# twice that is held whole.
_BATCH_ELEMENTS, _BATCH_COLUMNS, _PARTNER_BATCHES = 2**15, 64, 4
# A pool may always hold this share of the columns. When it is full, a pass admits only the columns
# that are worth a fit, and this share of the pool's capacity.
_POOL_SHARE, _OVERFLOW_SHARE = 1 / 4, 1 / 16
# A sketch can seem to explain more of a column than there is, and so inflate its gain. It is
# believed up to the first share in choosing the pool, and up to the second in what is reported.
_HOPEFUL_SHARE, _CAUTIOUS_SHARE = 0.95, 0.25
# A column may be the second of a pair if the candidates for the first explain this share of it,
# beyond what chance would. Where chance explains more than the second share, none stands out.
_PARTNER_SHARE, _HOPELESS_SHARE = 0.4, 0.5
# A pass uses a sketch if it would otherwise take more multiplications than this. Each vector of the
# sketch sums one member for so many rows, so that a member's copy stands out by √600 errors.
_EXACT_WORK, _ROWS_PER_SKETCHED = 1e8, 600


class _Pass(NamedTuple):
    """What reading every column showed at one model."""

    node: Node
    scans: dict[Part, Scanned]


def scan_parts(
    parts: Sequence[Part], probe: Callable[[Part], Probe], further: Floats | None = None
) -> tuple[dict[Part, Scanned], Scanned | None]:
    """Answer each part's probe, in one pass for each distinct set of columns. The first part's is
    also answered with the `further` basis in place of its own."""
    results: dict[Part, Scanned] = {}
    extra = None
    for matrix in dict.fromkeys(part.matrix for part in parts):
        sharing = [part for part in parts if part.matrix is matrix]
        probes = list(map(probe, sharing))
        is_first = further is not None and not results
        scans = matrix.score(probes + [probes[0]._replace(basis=further)] * is_first)
        results.update(zip(sharing, scans, strict=False))
        extra = scans[-1] if is_first else extra
    return results, extra


class WorkingSet:
    """Fills the pools of a model space."""

    def __init__(self, space: ModelSpace) -> None:
        self.space, self._n_rows = space, space.likelihood.extent
        self._batch = max(int(_BATCH_ELEMENTS / self._n_rows), _BATCH_COLUMNS)
        self._most_partners = _PARTNER_BATCHES * self._batch
        self._first = self._last = _Pass(space.root, {})
        self.partial_parts: list[Part] = []
        """The parts whose candidates are not all in their pool."""
        for part in space.open_parts:
            if space.rules.is_confined(part):
                continue
            if part.schema.n_terms <= min(2 * self._most_partners, self._capacity(part)):
                part.admit_all()
            else:
                self.partial_parts.append(part)

    def _capacity(self, part: Part) -> int:
        small = self.space.tuning.pool_elements / self._n_rows
        return int(max(small, _POOL_SHARE * part.schema.n_terms, 1))

    def _n_vectors(self, node: Node, part: Part) -> int:
        """The length of a probe's basis: one vector for each coefficient, or fewer in a sketch."""
        size, n_rows, n_terms = len(node.factor(part).mean), self._n_rows, part.schema.n_terms
        if n_rows * n_terms * size > _EXACT_WORK or n_rows > n_terms:
            size = ceil(size * _ROWS_PER_SKETCHED / n_rows) if node.size else 0
        return size

    def _probe(self, node: Node, part: Part) -> Probe:
        return self.space.quadratic(node, part).probe(self._n_vectors(node, part))

    def _additions(self, part: Part, most_share: float = _HOPEFUL_SHARE) -> Floats:
        """From the last pass, the change in score when each term's unit enters. A sketch is taken
        to explain at most `most_share` of a term."""
        node, scanned = self._last.node, self._last.scans[part]
        candidates, units, factor = part.candidates, node.units(part), node.factor(part)
        left = scanned.curvature - scanned.explained
        if self._n_vectors(node, part) < len(factor.mean):
            left = np.maximum(left, (1 - most_share) * scanned.curvature)
        boost, prior = self.space.boost(node, part), part.prior.marginals(factor, slice(None))
        changes = candidate_gains(scanned.gradient, left, None, *prior, factor.shape, boost)
        candidates.sum_groups(changes)
        changes += candidates.log_odds[: len(changes)]
        changes += (step := candidates.step(units))
        changes[list(candidates.uncounted)] -= step
        changes[[unit for unit in units if unit < len(changes)]] = -np.inf
        return changes

    def cautious_additions(self) -> dict[Part, Floats]:
        """For each part that is not held whole, the change in score when each term's unit enters.
        These are for reporting, whereas those that choose the pool err on the hopeful side."""
        return {part: self._additions(part, _CAUTIOUS_SHARE) for part in self._last.scans}

    def _best_outside(self, part: Part, changes: Floats, count: int, floor: float) -> list[int]:
        """The best of the units that are not in the pool and promise more than `floor`."""
        changes = changes.copy()
        changes[[term for term in part.pool.slots if term < len(changes)]] = -np.inf
        return largest(changes, min(count, self.space.room(self._last.node, part)), floor)

    def has_backlog(self) -> bool:
        """Whether the last pass found more units that promise a gain than it could admit."""
        return any(self._best_outside(p, self._additions(p), 1, 0) for p in self._last.scans)

    def _choose(self, part: Part, changes: Floats, may_overfill: bool) -> list[int]:
        """The units that promise most. Those that are worth a fit enter even a full pool, if they
        `may_overfill` it."""
        node, capacity = self._last.node, self._capacity(part)
        n_gaining = min(int(np.count_nonzero(changes > 0)), self.space.room(node, part))
        count = max(self._batch + 2 * len(node.units(part)), 2 * n_gaining) // (1 + part.index)
        best = largest(changes, min(count, capacity))
        needed = self._best_outside(part, changes, len(best), -MARGIN) if may_overfill else []
        spare = max(capacity - len(part.pool) - len(needed), int(_OVERFLOW_SHARE * capacity))
        return needed + [unit for unit in best if unit not in part.pool.slots][:spare]

    def _chance_share(self, node: Node) -> float:
        """Return the share of an unrelated column that the candidates for the first of a pair
        explain by chance. It is large where a few rows have most of the weight."""
        shares = (weights := self.space.rows(node).weights) / weights.sum()
        return self.space.tuning.pair_shortlist * shares @ (shares / self.space.likelihood.counts)

    def _partners(self, scanned: Scanned) -> list[int]:
        """The mean's units that the candidates for the first of a pair explain best."""
        part = self.space.mean
        count = min(self._most_partners, self._capacity(part) - len(part.pool))
        share = scanned.explained / np.maximum(scanned.curvature, 1e-300)
        terms = largest(share, count, _PARTNER_SHARE + self._chance_share(self._last.node))
        return [term for term in terms if part.candidates.is_single(term)]

    def _proxies(self, part: Part, changes: Floats) -> list[int]:
        """The units that could take the place of a member, or of the best unit outside the model.

        A term whose correlation with a member is r has, in that member's place, a z-score of up to
        r·z + √(1 - r²)·t, where z is the member's and t is the term's, given the member.
        """
        node, scanned = self._last.node, self._last.scans[part]
        factor, room = node.factor(part), self._capacity(part) - len(part.pool)
        floor, found = log(NEGLIGIBLE_ODDS), []
        if np.exp(changes.clip(max=1)).sum() > 1:
            found = largest(changes, self._most_partners, changes.max() + floor)
        if members := list(part.first_positions(node.units(part))):
            z = (abs(factor.mean[members]) / np.linalg.norm(factor.root[members], axis=1)).min()
            curvature = np.maximum(scanned.curvature, 1e-300)
            share = (scanned.explained / curvature).clip(max=1)
            least = LEAST_CORRELATION**2 + (len(factor.mean) - 1) / self.space.n_rows / 2
            terms = np.flatnonzero((share > least) & (changes > -np.inf))
            term_z = abs(scanned.gradient[terms]) / np.sqrt(curvature[terms])
            gains = ((np.sqrt(share[terms]) * z + term_z) ** 2 - z**2) / 2
            found += terms[largest(gains, len(terms), floor)].tolist()
        return [unit for unit in found if unit not in part.pool.slots][: max(room, 0)]

    def squared_scores(self, node: Node) -> tuple[Floats, Floats]:
        """The squared gradient of each candidate for the mean, and what chance would make it."""
        space, part = self.space, self.space.mean
        used, counts = part.may_enter, space.likelihood.counts
        if part in self.partial_parts:
            probe = self._probe(node, part)
            known = [done.scans[part] for done in (self._last, self._first) if done.node is node]
            scanned = (known or part.matrix.score([probe]))[0]
        else:
            quadratic = space.quadratic(node, part)
            probe = quadratic.probe(len(quadratic.mean))
            curvature, gradient, overlap = quadratic.products(part.pool)
            scanned = Scanned(curvature, gradient, (overlap**2).sum(axis=0))
            used = np.isin(part.pool.terms, np.flatnonzero(used))
        # The scale at which the two agree on average, for a column of independent values.
        basis, total = np.asarray(probe.basis), probe.curvature.sum()
        left = max(total - (basis**2 @ (1 / counts)).sum(), total / 2)
        dispersion = probe.gradient**2 @ (1 / counts) / left
        expected = dispersion * (scanned.curvature - scanned.explained).clip(0)
        return scanned.gradient[used] ** 2, expected[used]

    def refresh(self, node: Node, pairs: PairSearch | None = None) -> bool:
        """Read every column, and admit those that look best at `node` and those that could complete
        one of the `pairs`. Says whether any is new."""
        space, sketch = self.space, None
        if (
            pairs
            and space.mean in self.partial_parts
            and self._chance_share(node) < _HOPELESS_SHARE
        ):
            count = ceil(space.tuning.pair_shortlist * _ROWS_PER_SKETCHED / self._n_rows)
            sketch = pairs.sketch(min(count, KERNEL_VECTORS))
        scans, partners = scan_parts(self.partial_parts, partial(self._probe, node), sketch)
        self._last = _Pass(node, scans)
        if node is space.root:
            self._first = self._last
        sizes = [len(part.pool) for part in scans]
        changes = {part: self._additions(part) for part in scans}
        # The variance's gains mean little while the mean is incomplete, which shows up in them.
        mean = space.mean
        is_mean_complete = mean not in scans or not self._best_outside(mean, changes[mean], 1, 0)
        for part in scans:
            part.admit(self._choose(part, changes[part], part is mean or is_mean_complete))
            if node is space.best and (part is mean or is_mean_complete):
                part.admit(self._proxies(part, changes[part]))
        if partners is not None:
            mean.admit(self._partners(partners))
        return sizes != [len(part.pool) for part in scans]
