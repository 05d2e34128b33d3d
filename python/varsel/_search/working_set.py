"""The choice of the columns that a search works on, by passes over all of them."""

from itertools import repeat
from math import ceil, log

import numpy as np

from varcore._steps import capped_odds, largest
from varsel._design.columns import KERNEL_VECTORS
from varsel._design.probes import Scanned
from varsel._posterior.part import Part
from varsel._search.neighbours import Neighbours
from varsel._search.pairs import Firsts
from varsel._search.scans import ROWS_PER_SKETCHED, Scan, take_scans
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
# A column may be the second of a pair if the candidates for the first explain this share of it,
# beyond what chance would. Where chance explains more than the second share, none stands out.
_PARTNER_SHARE, _HOPELESS_SHARE = 0.4, 0.5


class WorkingSet:
    """Fills the pools of a model space."""

    def __init__(self, space: ModelSpace) -> None:
        self.space, self._n_rows = space, space.likelihood.extent
        self._batch = max(int(_BATCH_ELEMENTS / self._n_rows), _BATCH_COLUMNS)
        self._most_partners = _PARTNER_BATCHES * self._batch
        self._first: dict[Part, Scan] = {}
        self._last: dict[Part, Scan] = {}
        """The scans of the empty model, and the latest ones."""
        self._capacity: dict[Part, int] = {}
        self.partial_parts: list[Part] = []
        """The parts whose candidates are not all in their pool."""
        for part in space.open_parts:
            if space.rules.is_confined(part):
                continue
            n_terms, small = part.schema.n_terms, space.tuning.pool_elements / self._n_rows
            self._capacity[part] = int(max(small, _POOL_SHARE * n_terms, 1))
            if n_terms <= min(2 * self._most_partners, self._capacity[part]):
                part.admit_all()
            else:
                self.partial_parts.append(part)

    def cautious_additions(self) -> dict[Part, Floats]:
        """For each part that is not held whole, the change in score when each term's unit enters.
        These are for reporting, whereas those that choose the pool err on the hopeful side."""
        return {part: scan.cautious_additions() for part, scan in self._last.items()}

    def _best_outside(self, scan: Scan, count: int, floor: float) -> list[int]:
        """The best of the units that are not in the pool and promise more than `floor`."""
        pool = scan.part.pool
        best = largest(scan.additions, count + pool.n_slots, floor)
        outside = [unit for unit in best if unit not in pool.slots][:count]
        return outside and outside[: self.space.room(scan.node, scan.part)]

    def has_backlog(self) -> bool:
        """Whether the last pass found more units that promise a gain than it could admit."""
        return any(self._best_outside(scan, 1, 0) for scan in self._last.values())

    def _choose(self, scan: Scan, may_overfill: bool) -> list[int]:
        """The units that promise most. Those that are worth a fit enter even a full pool, if they
        `may_overfill` it."""
        node, part, capacity = scan.node, scan.part, self._capacity[scan.part]
        if n_gaining := int(np.count_nonzero(scan.additions > 0)):
            n_gaining = min(n_gaining, self.space.room(node, part))
        count = max(self._batch + 2 * len(node.model[part.index]), 2 * n_gaining) // (
            1 + part.index
        )
        best = largest(scan.additions, min(count, capacity))
        needed = self._best_outside(scan, len(best), -MARGIN) if may_overfill else []
        spare = max(capacity - part.pool.n_slots - len(needed), int(_OVERFLOW_SHARE * capacity))
        return needed + [unit for unit in best if unit not in part.pool.slots][:spare]

    def _chance_share(self, node: Node) -> float:
        """Return the share of an unrelated column that the candidates for the first of a pair
        explain by chance. It is large where a few rows have most of the weight."""
        shares = (weights := self.space.rows(node).weights) / weights.sum()
        return self.space.tuning.pair_shortlist * shares @ (shares / self.space.likelihood.counts)

    def _partners(self, explained: Floats) -> list[int]:
        """The mean's units that the candidates for the first of a pair explain best."""
        part = self.space.mean
        scan, count = self._last[part], self._capacity[part] - part.pool.n_slots
        share = explained / np.maximum(scan.scanned.curvature, 1e-300)
        least = _PARTNER_SHARE + self._chance_share(scan.node)
        terms = largest(share, min(self._most_partners, count), least)
        is_free, groups, slots = part.candidates.is_free, part.candidates.members, part.pool.slots
        return [term for term in terms if is_free[term] and not (term in groups or term in slots)]

    def _proxies(self, scan: Scan) -> list[int]:
        """The units that could take the place of a member, or of the best unit outside the model.

        A term whose correlation with a member is r has, in that member's place, a z-score of up to
        r·z + √(1 - r²)·t, where z is the member's and t is the term's, given the member.
        """
        node, part, scanned, changes = scan.node, scan.part, scan.scanned, scan.additions
        factor, room = node.factor(part), self._capacity[part] - part.pool.n_slots
        floor, found = log(NEGLIGIBLE_ODDS), []
        if capped_odds(changes, 1).sum() > 1:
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

    def squared_scores(self, table: Neighbours) -> tuple[Floats, Floats]:
        """The squared gradient of each candidate for the mean, and what chance would make it, at
        the model whose neighbours in the mean have been surveyed."""
        space, part, node = self.space, self.space.mean, table.node
        used, counts = part.may_enter, space.likelihood.counts
        if part in self.partial_parts:
            known = [done[part] for done in (self._last, self._first) if done[part].node is node]
            if not known:
                take_scans([(known := [Scan(space, node, part)], part, None)])
            scanned = known[0].scanned
        else:
            scanned = Scanned(table.curvature, table.gradient, (table.overlap**2).sum(axis=0))
            used = np.isin(table.slots.terms, np.flatnonzero(used))
        # The scale at which the two agree on average, for a column of independent values.
        vectors = table.probe()
        total, squares = vectors[0].sum(), vectors[1:] ** 2 @ (1 / counts)
        dispersion = squares[0] / max(total - squares[1:].sum(), total / 2)
        expected = dispersion * np.maximum(scanned.curvature - scanned.explained, 0)
        return scanned.gradient[used] ** 2, expected[used]

    def _sketch(self, node: Node, firsts: Firsts | None) -> Floats | None:
        """The vectors that show which columns could complete a pair, if any can."""
        space = self.space
        if firsts is None or space.mean not in self.partial_parts or not firsts.slots:
            return None
        if self._chance_share(node) >= _HOPELESS_SHARE:
            return None
        count = ceil(space.tuning.pair_shortlist * ROWS_PER_SKETCHED / self._n_rows)
        return firsts.table.sketch(firsts.slots, min(count, KERNEL_VECTORS))

    def renew(self, node: Node, firsts: Firsts | None) -> tuple[list[Scan], Part, Floats | None]:
        """Start the scans that are not of this node yet. Returns the job for `take_scans`."""
        space, last = self.space, self._last
        stale = [part for part in self.partial_parts if not (last and last[part].is_of(node))]
        scans = list(map(Scan, repeat(space), repeat(node), stale))
        self._last = last | dict(zip(stale, scans, strict=True))
        if node is space.root:
            self._first = self._last
        return scans, space.mean, self._sketch(node, firsts)

    def admit(self, node: Node, explained: Floats | None) -> bool:
        """Admit the columns that look best in the scans at `node`, and those of which the sketch
        has `explained` much. Says whether any came in for its own gain."""
        space, mean = self.space, self.space.mean
        # The variance's gains mean little while the mean is incomplete, which shows up in them.
        is_mean_complete = mean not in self._last or not self._best_outside(self._last[mean], 1, 0)
        has_chosen = False
        for part, scan in self._last.items():
            is_reliable = part is mean or is_mean_complete
            if chosen := self._choose(scan, is_reliable):
                has_chosen = True
                part.admit(chosen)
            if node is space.best and is_reliable and not scan.has_given_proxies:
                scan.has_given_proxies = True
                part.admit(self._proxies(scan))
        if explained is not None:
            mean.admit(self._partners(explained))
        return has_chosen


def refresh(jobs: list[tuple[WorkingSet, Node, Firsts | None]]) -> list[bool]:
    """Read every column at a node of each search. Admit those that look best there, and those that
    could complete a pair. Says for each whether any came in for its own gain."""
    squares = take_scans([working_set.renew(node, firsts) for working_set, node, firsts in jobs])
    return [
        working_set.admit(node, explained)
        for (working_set, node, _), explained in zip(jobs, squares, strict=True)
    ]
