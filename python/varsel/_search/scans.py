"""What one pass over all the columns shows at a model.

A column's predicted gain depends on the share of it that the model's members explain, which takes
one product with the column for each member. Where that is too costly, the members are added up into
a few vectors, which is called a sketch (see `Quadratic.probe`). Where all rows have the same
weight, the intercept and the kept terms need no products, since their share is then the same for
every response.
"""

from collections import defaultdict
from itertools import starmap
from math import ceil

import numpy as np

from varcore._stack import probe_vectors
from varcore._steps import candidate_gains
from varsel._design.probes import Probe, Reading, Scanned, read_all
from varsel._posterior.part import Part
from varsel._search.quadratic import stack_mixes
from varsel._search.space import ModelSpace, Node
from varsel._search.tuning import CLOSE
from varsel._terms.matrix import TermMatrix
from varsel._types import PARTS, VARIANCE, Floats

# A sketch can seem to explain more of a column than there is, and so inflate its gain. It is
# believed up to the first share in choosing the pool, and up to the second in what is reported.
_HOPEFUL_SHARE, _CAUTIOUS_SHARE = 0.95, 0.25
# A pass uses a sketch if it would otherwise take more multiplications than this. Each vector of the
# sketch sums one member for so many rows, so that a member's copy stands out by √600 errors.
_EXACT_WORK, ROWS_PER_SKETCHED = 1e8, 600


class Scan:
    """All the terms of one part, seen from one model.

    Attributes
    ----------
    probe : what a pass must answer, from `aim`.
    scanned : the answers, with the share of the kept terms included, from `receive`.
    additions : the change in score when each term's unit enters. It errs on the hopeful side.
    has_given_proxies : whether the pool has taken in the proxies that it shows.
    """

    probe: Probe
    scanned: Scanned
    additions: Floats
    has_given_proxies = False

    def __init__(self, space: ModelSpace, node: Node, part: Part) -> None:
        self._space, self.node, self.part, self._score = space, node, part, node.score
        self.rows, self.optimum_weight = space.rows(node), space.tuning.optimum_weight
        is_even = node.posterior.factors[VARIANCE].mean.size == 1 and node.posterior.law.is_normal
        self._n_skipped = part.n_fixed if is_even and space.is_plain else 0
        size = node.posterior.factors[part.index].mean.size - self._n_skipped
        n_rows, n_terms = space.likelihood.extent, part.schema.n_terms
        self._n_vectors = size
        if n_rows * n_terms * size > _EXACT_WORK or n_rows > n_terms:
            self._n_vectors = ceil(size * ROWS_PER_SKETCHED / n_rows) if node.size else 0
        self._shares: Floats | float = 0.0
        self._is_sketch = self._n_vectors < size

    def is_of(self, node: Node) -> bool:
        """Whether it was taken at this node, which has hardly changed since."""
        return node is self.node and node.score < self._score + CLOSE

    def aim(self, mixes: Floats) -> None:
        """Make the probe, given the model's `Quadratic.mixes`."""
        index, weight = self.part.index, self.optimum_weight
        vectors = probe_vectors(self.rows, index, weight, mixes, self._n_skipped, self._n_vectors)
        self.probe = Probe(vectors[0], vectors[1], vectors[2:])

    def receive(self, scanned: Scanned) -> None:
        """Take the answers of the pass. What it needed of the rows is let go."""
        del self.rows, self.probe
        if self._n_skipped > self.part.has_intercept:
            self._shares = self.part.matrix.kept_shares(self.part.index)
            scanned.explained += self._shares * scanned.curvature
        self.scanned = scanned
        self.additions = self._changes(_HOPEFUL_SHARE)

    def _changes(self, most_share: float) -> Floats:
        """A sketch is taken to explain at most `most_share` of what the kept terms leave."""
        part, node, scanned = self.part, self.node, self.scanned
        candidates, units = part.candidates, node.model[part.index]
        factor, left = node.posterior.factors[part.index], scanned.curvature - scanned.explained
        if self._is_sketch:
            left = np.maximum(left, (1 - most_share) * (1 - self._shares) * scanned.curvature)
        boost, prior = self._space.boost(node, part), part.prior.marginals(factor)
        changes = candidate_gains(scanned.gradient, left, None, *prior, factor.shape, boost)
        if candidates.members:
            candidates.sum_groups(changes)
        changes += candidates.log_odds[: changes.size]
        changes += (step := candidates.step(units))
        if candidates.uncounted:
            changes[list(candidates.uncounted)] -= step
        if units:
            changes[[unit for unit in units if unit < changes.size]] = -np.inf
        return changes

    def cautious_additions(self) -> Floats:
        """The `additions` as they are reported."""
        return self._changes(_CAUTIOUS_SHARE) if self._is_sketch else self.additions


def _aim_all(scans: list[Scan]) -> None:
    """Give the scans their probes, with one stack for each part."""
    for index in PARTS:
        if some := [scan for scan in scans if scan.part.index == index]:
            mixes = stack_mixes([scan.rows for scan in some], index, some[0].optimum_weight)
            for scan, steps in zip(some, mixes, strict=True):
                scan.aim(steps)


def _readings(scans: list[Scan], part: Part, further: Floats | None) -> dict[Reading, list[Scan]]:
    """What some scans of one search ask of each distinct set of columns. The `further` vectors go
    with the columns of `part`, whose reading is then the first."""
    by_matrix = defaultdict[TermMatrix, list[Scan]](list)
    if further is not None:
        by_matrix[part.matrix] = []
    for scan in scans:
        by_matrix[scan.part.matrix] += [scan]
    result = {}
    for matrix, some in by_matrix.items():
        probes = [scan.probe for scan in some]
        result[matrix.reading(probes, further if matrix is part.matrix else None)] = some
    return result


def take_scans(jobs: list[tuple[list[Scan], Part, Floats | None]]) -> list[Floats | None]:
    """Read every column for the scans of some searches, in one pass. A job has the arguments of
    `_readings`. Its answer is |further @ x|² for each of its part's terms x, or None."""
    _aim_all([scan for scans, *_ in jobs for scan in scans])
    by_job = list(starmap(_readings, jobs))
    read_all([reading for readings in by_job for reading in readings])
    for readings in by_job:
        for reading, scans in readings.items():
            for scan, scanned in zip(scans, reading.scanned, strict=True):
                scan.receive(scanned)
    return [
        None if further is None else next(iter(readings)).further_squares
        for (*_, further), readings in zip(jobs, by_job, strict=True)
    ]
