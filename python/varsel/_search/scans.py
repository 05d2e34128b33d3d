"""What one pass over all the columns shows at a model.

A column's predicted gain depends on the share of it that the model's members explain, which takes
one product with the column for each member. Where that is too costly, the members are added up into
a few vectors, which is called a sketch (see `Quadratic.probe`). Where all rows have the same
weight, the intercept and the kept terms need no products, since their share is then the same for
every response.
"""

from collections.abc import Mapping
from math import ceil

import numpy as np

from varcore._steps import candidate_gains
from varsel._design.columns import Probe, Scanned
from varsel._lockstep import Steps
from varsel._posterior.part import Part
from varsel._search.quadratic import Quadratics
from varsel._search.space import ModelSpace, Node
from varsel._search.tuning import CLOSE
from varsel._types import VARIANCE, Floats

# A sketch can seem to explain more of a column than there is, and so inflate its gain. It is
# believed up to the first share in choosing the pool, and up to the second in what is reported.
_HOPEFUL_SHARE, _CAUTIOUS_SHARE = 0.95, 0.25
# A pass uses a sketch if it would otherwise take more multiplications than this. Each vector of the
# sketch sums one member for so many rows, so that a member's copy stands out by √600 errors.
_EXACT_WORK, ROWS_PER_SKETCHED = 1e8, 600


def scan_parts(
    probes: Mapping[Part, Probe], further: Mapping[Part, Floats]
) -> Steps[tuple[dict[Part, Scanned], dict[Part, Floats]]]:
    """Answer some parts' probes, in one pass for each distinct set of columns. For a part that has
    `further` vectors, also return |further @ x|² for each of its terms x."""
    scans: dict[Part, Scanned] = {}
    explained: dict[Part, Floats] = {}
    for matrix in {part.matrix: None for part in (*probes, *further)}:
        asking = [part for part in probes if part.matrix is matrix]
        extra = {part: vectors for part, vectors in further.items() if part.matrix is matrix}
        found, squares = yield from matrix.score([probes[p] for p in asking], *extra.values())
        scans |= zip(asking, found, strict=True)
        explained |= dict.fromkeys(extra, squares)
    return scans, explained


class Scan:
    """All the terms of one part, seen from one model.

    Attributes
    ----------
    scanned : the answers to the `probe`, with the share of the kept terms included.
    additions : the change in score when each term's unit enters. It errs on the hopeful side.
    has_given_proxies : whether the pool has taken in the proxies that it shows.
    """

    scanned: Scanned
    additions: Floats
    has_given_proxies = False

    def __init__(self, space: ModelSpace, node: Node, part: Part) -> None:
        self._space, self.node, self.part, self._score = space, node, part, node.score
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

    def _receive(self, scanned: Scanned) -> None:
        if self._n_skipped > self.part.has_intercept:
            self._shares = self.part.matrix.kept_shares(self.part.index)
            explained = scanned.explained + self._shares * scanned.curvature
            scanned = scanned._replace(explained=explained)
        self.scanned = scanned
        self.additions = self._changes(_HOPEFUL_SHARE)

    def _changes(self, most_share: float) -> Floats:
        """A sketch is taken to explain at most `most_share` of what the kept terms leave."""
        part, node, (curvature, gradient, explained) = self.part, self.node, self.scanned
        candidates, units = part.candidates, node.model[part.index]
        factor, left = node.posterior.factors[part.index], curvature - explained
        if self._is_sketch:
            left = np.maximum(left, (1 - most_share) * (1 - self._shares) * curvature)
        boost, prior = self._space.boost(node, part), part.prior.marginals(factor, slice(None))
        changes = candidate_gains(gradient, left, None, *prior, factor.shape, boost)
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


def take_scans(
    space: ModelSpace, node: Node, parts: list[Part], further: Mapping[Part, Floats]
) -> Steps[tuple[dict[Part, Scan], dict[Part, Floats]]]:
    """Read every column of some parts at a model. `further` is as in `scan_parts`."""
    scans, probes = {part: Scan(space, node, part) for part in parts}, {}
    for part, scan in scans.items():
        quadratic = yield Quadratics(part.index, space.tuning.optimum_weight), space.rows(node)
        probes[part] = quadratic.probe(scan._n_vectors, scan._n_skipped)
    found, explained = yield from scan_parts(probes, further)
    for part, scan in scans.items():
        scan._receive(found[part])
    return scans, explained
