"""The choice of the columns that a search works on, by passes over all of them."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import zip_longest
from math import ceil

import numpy as np

from varcore._steps import candidate_gains, largest
from varsel._design.columns import Probe, Scanned
from varsel._posterior.part import Part
from varsel._search.space import ModelSpace, Node
from varsel._types import Floats

_BUCKETS = 4  # as many vectors as the kernels take at once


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
        self.space, tuning, n_rows = space, space.tuning, space.likelihood.extent
        self.batch = max(int(tuning.batch_elements / n_rows), tuning.least_batch)
        self.partial_parts: list[Part] = []
        """The parts whose candidates are not all in their pool."""
        self.additions: dict[Part, Floats] = {}
        """From the last pass, for those parts: the change in score when each term's unit enters."""
        self._last_pass: tuple[Node, dict[Part, Scanned]] = space.root, {}
        self._mean_scans: dict[Node, Scanned] = {}
        small = max(tuning.whole_elements / n_rows, tuning.whole_columns)
        for part in space.open_parts:
            if space.rules.is_confined(part):
                continue
            if part.schema.n_terms <= min(small, self._capacity(part)):
                part.admit_all()
            else:
                self.partial_parts.append(part)

    def _capacity(self, part: Part) -> int:
        tuning, n_rows = self.space.tuning, self.space.likelihood.extent
        return int(max(tuning.pool_elements / n_rows, tuning.pool_share * part.schema.n_terms, 1))

    def _n_vectors(self, node: Node, part: Part) -> int:
        """In the basis of a probe: one for each coefficient, or fewer buckets."""
        tuning, n_rows = self.space.tuning, self.space.likelihood.extent
        size = len(node.factor(part).mean)
        if n_rows * part.schema.n_terms * size > tuning.exact_work or n_rows > part.schema.n_terms:
            size = ceil(size * tuning.rows_per_bucket / n_rows) if node.size else 0
        return size

    def _probe(self, node: Node, part: Part) -> Probe:
        return self.space.quadratic(node, part).probe(self._n_vectors(node, part))

    def _changes(self, node: Node, part: Part, scanned: Scanned, most_share: float) -> Floats:
        """The change in score when each term's unit enters. Buckets can explain more of a term than
        there is, so they are believed up to `most_share`."""
        candidates, units, factor = part.candidates, node.units(part), node.factor(part)
        left = scanned.curvature - scanned.explained
        if self._n_vectors(node, part) < len(factor.mean):
            left = np.maximum(left, (1 - most_share) * scanned.curvature)
        boost, prior = self.space.boost(node, part), part.prior.marginals(factor, slice(None))
        changes = candidate_gains(scanned.gradient, left, None, *prior, factor.shape, boost)
        candidates.sum_groups(changes)
        changes += candidates.log_odds[: len(changes)]
        changes += candidates.sizes.step(len(units))
        changes[[unit for unit in units if unit < len(changes)]] = -np.inf
        return changes

    def cautious_additions(self) -> dict[Part, Floats]:
        """`additions` for reporting. Those that choose the pool err on the hopeful side."""
        (node, scans), share = self._last_pass, self.space.tuning.stand_in_share
        return {part: self._changes(node, part, scan, share) for part, scan in scans.items()}

    def _outsiders(self, node: Node, part: Part, count: int, floor: float) -> list[int]:
        """The best of the units that are not in the pool and promise more than `floor`."""
        changes = self.additions[part].copy()
        changes[[term for term in part.pool.terms[1:] if term < len(changes)]] = -np.inf
        return largest(changes, min(count, self.space.room(node, part)), floor)

    def has_outsiders(self, node: Node) -> bool:
        """Whether the last pass, at this node, found more than it could admit at once."""
        return any(self._outsiders(node, part, 1, 0) for part in self.additions)

    def _choose(self, node: Node, part: Part, scanned: Scanned, waits: bool) -> list[int]:
        """The units that promise most, and those that the members explain best. A part that `waits`
        claims no room for its gains."""
        tuning, candidates, changes = self.space.tuning, part.candidates, self.additions[part]
        n_units, capacity = len(node.units(part)), self._capacity(part)
        n_gaining = min(int(np.count_nonzero(changes > 0)), self.space.room(node, part))
        count = max(self.batch + 2 * n_units, 2 * n_gaining) // (1 + part.index)
        best = largest(changes, min(count, capacity))
        wanted = best
        needed = self._outsiders(node, part, 0 if waits else len(best), -tuning.outside_doubt)
        if n_units:
            share = scanned.explained / np.maximum(scanned.curvature, 1e-300)
            share[share < tuning.stand_in_share] = -np.inf
            count = min(tuning.stand_ins_per_unit * n_units, tuning.stand_in_batches * self.batch)
            terms = largest(share, min(count + n_units, capacity + n_units))
            similar = [candidates.unit_of.get(term, term) for term in terms]
            needed += similar[: np.count_nonzero(share > tuning.near_copy_share)]
            wanted = [u for pair in zip_longest(best, similar) for u in pair if u is not None]
        wanted = [unit for unit in wanted if unit not in part.pool.slots]
        spare = max(capacity - len(part.pool) - len(needed), int(tuning.overflow * capacity))
        return [unit for unit in needed + wanted[:spare] if candidates.is_free[unit]]

    def _partners(self, scanned: Scanned) -> list[int]:
        """The mean's units that the leaders explain best."""
        tuning, part = self.space.tuning, self.space.mean
        share = scanned.explained / np.maximum(scanned.curvature, 1e-300)
        count = min(tuning.stand_in_batches * self.batch, self._capacity(part) - len(part.pool))
        terms = largest(share, count, tuning.partner_share + tuning.leaders / self.space.n_rows)
        return [term for term in terms if part.candidates.is_single(term)]

    def squared_scores(self, node: Node) -> tuple[Floats, Floats]:
        """The squared gradient of each candidate for the mean, and what chance would make it."""
        space, part = self.space, self.space.mean
        used, counts = part.may_enter, space.likelihood.counts
        if part in self.partial_parts:
            probe = self._probe(node, part)
            scanned = self._mean_scans.get(node) or part.matrix.score([probe])[0]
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

    def refresh(self, node: Node, buckets: Callable[[int], Floats] | None = None) -> bool:
        """Read every column and admit those that look best at `node`, and the partners of the
        leaders whose `buckets` are given. Says whether any is new."""
        tuning, leaders = self.space.tuning, None
        if buckets is not None and self.space.mean in self.partial_parts:
            count = ceil(tuning.leaders * tuning.rows_per_bucket / self.space.likelihood.extent)
            leaders = buckets(min(count, _BUCKETS))
        scans, partners = scan_parts(self.partial_parts, partial(self._probe, node), leaders)
        self._last_pass, share = (node, scans), tuning.near_copy_share
        self.additions = {p: self._changes(node, p, scan, share) for p, scan in scans.items()}
        if (mean := self.space.mean) in scans:
            first = {n: scan for n, scan in self._mean_scans.items() if n is self.space.root}
            self._mean_scans = first | {node: scans[mean]}
        sizes = [len(part.pool) for part in scans]
        # The variance's gains mean little while the mean is incomplete, which shows up in them.
        is_early = mean in scans and bool(self._outsiders(node, mean, 1, 0))
        for part, scanned in scans.items():
            part.admit(self._choose(node, part, scanned, is_early and part is not mean))
        if partners is not None:
            self.space.mean.admit(self._partners(partners))
        return sizes != [len(part.pool) for part in scans]
