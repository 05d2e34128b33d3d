"""Finding the derived terms that are worth a place in the pool.

Passes over the stored columns say which may bend or interact. Over those few, every product of a
parent (a member, or a member less one piece) with a line or a hinge is scored roughly. The best get
exact gains, and the best of those enter the pool.
"""

from collections.abc import Iterator
from functools import partial
from itertools import combinations

import numpy as np

from varcore._steps import candidate_gains, largest
from varsel._design.base import GATHER_ELEMENTS
from varsel._design.probes import Probe
from varsel._posterior.part import Part
from varsel._search.quadratic import Quadratic
from varsel._search.space import ModelSpace, Node
from varsel._search.tuning import WINDOW
from varsel._terms.derived import Derived, Piece, source_terms
from varsel._terms.dictionary import Base, Dictionary
from varsel._types import MEAN, Floats

# The shapes that reveal a curve in a standardised column: a V and an S, flat beyond these values.
_V_REACH, _S_REACH = 2.5, 0.7
# So many promising columns are tried in curves and products, along with the members' columns. Up to
# this many are tried in plain products with every column.
_ACTIVE_COLUMNS, _MOST_PARENTS = 16, 256
# So many terms enter the pool in a round, out of twice as many pairs of a parent and a column that
# get exact gains. The variance admits half as many.
_PROPOSALS = 48


def _curve_scores(columns: Floats, _: Floats, rows: Floats) -> Floats:
    """The largest squared score of each column's line, V and S, for pairs of curvature and gradient
    in `rows`."""
    best = np.zeros((len(rows) // 2, len(columns)))
    totals = rows[::2].sum(axis=1)[:, None]
    for shape in (columns, np.minimum(abs(columns), _V_REACH), columns.clip(-_S_REACH, _S_REACH)):
        sums = rows @ shape.T
        spread = rows[::2] @ np.square(shape).T - sums[::2] ** 2 / totals
        np.maximum(best, sums[1::2] ** 2 / (spread + 1e-9 * totals), out=best)
    return best


def _best_partners(products: Floats, sizes: Floats) -> Floats:
    """For each column, its best squared score times any parent, and that parent."""
    scores = products[1:] ** 2 / (sizes[:, None] * products[0] + 1e-300)
    return np.array([scores.max(axis=0), scores.argmax(axis=0)])


def _hinge_scores(base: Base, gradient: Floats, curvature: Floats) -> tuple[Floats, Floats]:
    """For each parent t (rows), the squared scores of t·x given t, and of t·max(x - knot, 0) given
    both. `gradient` and `curvature` are the rows' own times t and t²."""
    width = base.source.high - base.source.low
    x = (base.values - base.source.fill) / width
    hinges = np.maximum(x - (base.knots[:, None] - base.source.fill) / width, 0)
    shapes = np.vstack([np.ones_like(x), x, hinges])
    g, squares = gradient @ shapes.T, curvature @ np.square(shapes).T
    with_one, with_x = curvature @ shapes.T, curvature @ (shapes * x).T
    floor = 1e-7 * squares + 1e-300
    share = with_one / with_one[:, :1].clip(1e-300)
    g, squares = g - share * g[:, :1], squares - share * with_one
    with_x = with_x - share * with_one[:, 1:2]
    line = squares[:, 1:2].clip(0) + floor[:, 1:2]
    share = with_x / line
    hinge = (g - share * g[:, 1:2]) ** 2 / ((squares - share * with_x).clip(0) + floor)
    return (g[:, 1:2] ** 2 / line)[:, 0], hinge[:, 2:]


class Proposer:
    """Proposes curves and products for the parts that have a dictionary of derived terms."""

    def __init__(self, space: ModelSpace) -> None:
        self.space, self.tuning = space, space.tuning
        self.parts = [
            p for p in space.open_parts if p.dictionary and not space.rules.is_confined(p)
        ]
        self._last = space.root
        """The model at which terms were last asked for."""

    def _members(self, node: Node, dictionary: Dictionary) -> list[Derived]:
        """The terms of every part that uses the dictionary, since each hints at the other's."""
        sharing = (part for part in self.space.parts if part.dictionary is dictionary)
        terms = sorted({term for part in sharing for term in part.terms(node.units(part))})
        dictionary.fetch([term for term in terms if term < dictionary.schema.n_terms])
        return list(map(dictionary.recipe, terms))

    def _curved(self, dictionary: Dictionary, probes: dict[Part, Probe]) -> list[int]:
        """The stored terms whose line or curve scores best in any part, best first."""
        allowed = np.any([part.may_derive for part in probes], axis=0)
        if np.count_nonzero(allowed) <= _ACTIVE_COLUMNS:
            return np.flatnonzero(allowed).tolist()
        rows = np.array([row for p in probes.values() for row in (p.curvature, p.gradient)])
        nothing = np.empty((0, len(allowed)))
        scores = dictionary.stored.apply(partial(_curve_scores, rows=rows), nothing).max(axis=0)
        count = self.tuning.product_work / (dictionary.n_rows * len(allowed))
        count = min(max(count, _ACTIVE_COLUMNS), _MOST_PARENTS)
        return largest(np.where(allowed, scores, -np.inf), int(count))

    def _partnered(
        self, part: Part, dictionary: Dictionary, probe: Probe, parents: list[Derived]
    ) -> list[Derived]:
        """The best products of a parent with any stored term, from one pass."""
        values = dictionary.standardised(np.array(list(map(dictionary.values, parents))))
        sizes = values**2 @ probe.curvature / probe.curvature.sum()
        vectors = np.vstack([probe.curvature, values * probe.gradient])
        scores, which = dictionary.stored.products(vectors, 1, partial(_best_partners, sizes=sizes))
        terms = largest(np.where(part.may_derive, scores, -np.inf), _ACTIVE_COLUMNS)
        return [
            (*parents[int(which[term])], line)
            for term, base in zip(terms, dictionary.fetch(terms), strict=True)
            for line in base.lines
        ]

    def _extensions(
        self, dictionary: Dictionary, probe: Probe, parents: list[Derived], bases: list[Base]
    ) -> Iterator[Derived]:
        """The best products of a parent with a piece of one of the `bases`."""
        values = np.array(
            [np.broadcast_to(dictionary.values(p), dictionary.n_rows) for p in parents]
        )
        values /= abs(values).max(axis=1, keepdims=True) + 1e-300
        gradient, curvature = values * probe.gradient, values**2 * probe.curvature
        scores, knots = np.zeros((2, len(bases), len(parents)))
        for index, base in enumerate(bases):
            line, hinges = _hinge_scores(base, gradient, curvature)
            scores[index] = line + hinges.max(axis=1, initial=0)
            knots[index] = base.knots[hinges.argmax(axis=1)] if len(base.knots) else np.nan
        # The first parent is the empty one, whose products are curves in one column.
        for index in largest(scores[:, 0].copy(), self.tuning.whole_curves):
            base = bases[index]  # a bump needs three knots, none of which need be the best alone
            yield from ((Piece(base.source, knot, 1),) for knot in base.knots.tolist())
        for cell in largest(scores.ravel(), 2 * _PROPOSALS):
            index, parent = divmod(cell, len(parents))
            base, knot = bases[index], float(knots[index, parent])
            bends = [Piece(base.source, knot, side) for side in (1, -1) if knot == knot]
            yield from ((*parents[parent], piece) for piece in base.lines + bends)

    def _admit_best(
        self, node: Node, part: Part, dictionary: Dictionary, terms: list[Derived]
    ) -> bool:
        """Give some terms their exact gains and admit the best. Says whether the pool grew."""
        space, factor = self.space, node.factor(part)
        probe, changes = Quadratic.at(space, node, part).probe(len(factor.mean)), []
        prior = part.prior.marginals(factor, [0])
        step = max(GATHER_ELEMENTS // dictionary.n_rows, 1)
        for start in range(0, len(terms), step):
            values = np.array(list(map(dictionary.values, terms[start : start + step])))
            values = part.matrix.whiten(dictionary.standardised(values))
            left = values**2 @ probe.curvature - ((probe.basis @ values.T) ** 2).sum(axis=0)
            gains = candidate_gains(values @ probe.gradient, left, None, *prior, factor.shape)
            changes.append(np.where(values.any(axis=1), gains, -np.inf))
        step_cost = part.candidates.step(node.units(part))
        scores = np.concatenate(changes) + list(map(part.derived_odds, terms)) + step_cost
        chosen = largest(scores, _PROPOSALS // (1 + part.index), -WINDOW)
        numbers = [dictionary.number(terms[index]) for index in chosen]
        for other in space.parts:
            other.catch_up()
        size = part.pool.n_slots
        part.admit(numbers)
        return part.pool.n_slots > size

    def _propose_for(
        self, node: Node, part: Part, dictionary: Dictionary, probe: Probe, curved: list[int]
    ) -> bool:
        """Collect squares, products and hinges for one part, and admit the best of them."""
        members = self._members(node, dictionary)
        active = {term for member in members for term in source_terms(member)}
        active.update(curved[:_ACTIVE_COLUMNS])
        bases = dictionary.fetch([term for term in sorted(active) if part.may_derive[term]])
        parents: list[Derived] = [()]
        found: list[Derived] = [(b.lines[0],) * 2 for b in bases if b.contrast is None]
        if dictionary.has_products:
            most = part.most_factors - 1
            shorter = (
                c for m in members for size in range(1, most + 1) for c in combinations(m, size)
            )
            parents += sorted({*shorter, *((line,) for base in bases for line in base.lines)})
            if len(bases) < np.count_nonzero(part.may_derive):
                leading = [(base.lines[0],) for base in dictionary.fetch(curved)]
                tried = [m for m in members if len(m) <= most] + leading * (part.index == MEAN)
                found += self._partnered(part, dictionary, probe, tried) if tried else []
        found += self._extensions(dictionary, probe, parents, bases) if bases else []
        found += list(map(dictionary.as_contrast, found))
        terms = sorted({term for pieces in found if (term := dictionary.canonical(pieces))})
        terms = [term for term in terms if not dictionary.is_in(term, part.pool.slots)]
        return bool(terms) and self._admit_best(node, part, dictionary, terms)

    def propose(self, node: Node) -> bool:
        """Admit the derived terms that look best at `node`. Says whether there were any."""
        grew = False
        for dictionary in dict.fromkeys(filter(None, (part.dictionary for part in self.parts))):
            probes = {
                part: part.matrix.on_stored_rows(Quadratic.at(self.space, node, part).probe(0))
                for part in self.parts
                if part.dictionary is dictionary
            }
            curved = self._curved(dictionary, probes)
            for part, probe in probes.items():
                grew |= self._propose_for(node, part, dictionary, probe, curved)
        return grew

    def propose_again(self, node: Node) -> bool:
        """`propose`, if the search has made progress since it last asked."""
        before, self._last = self._last, node
        return self.space.is_progress(before, node) and self.propose(node)
