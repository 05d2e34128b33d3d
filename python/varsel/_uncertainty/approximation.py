"""The scores of the models around a fitted one, from the bound's quadratic in each part.

With the other part held, the score of any subset of a part's units costs no work on the rows. For
the mean under normal noise it is that of the linear model itself, since the level of the noise and
the prior variance are fitted anew to each subset. Members that are beyond doubt are held too.
"""

from collections.abc import Collection, Sequence, Sized
from dataclasses import dataclass
from functools import cached_property
from math import ceil, inf, log
from typing import NamedTuple, TypeAlias

import numpy as np

from varcore._subsets import SubsetScores
from varsel._posterior.part import Part
from varsel._posterior.problem import Model
from varsel._search.neighbours import Neighbours
from varsel._search.quadratic import Quadratic
from varsel._search.space import ModelSpace, Node
from varsel._search.tuning import NEGLIGIBLE_ODDS, WINDOW
from varsel._terms.basis import DEPENDENT
from varsel._terms.pool import Pool
from varsel._types import MEAN, Floats, Indices

Places: TypeAlias = tuple[int, ...]
"""The sorted positions of a model's units among `MovableUnits.units`."""


class _SubsetQuadratic(NamedTuple):
    """`varcore._subsets.SubsetScores` describes the fields."""

    gradient: Floats
    curvature: Floats
    precision: Floats
    prior_mean: Floats
    groups: list[range]
    log_odds: Floats
    is_counted: Floats
    size_priors: Floats
    most_columns: int
    shape: float
    scale: float
    n_rows: float
    start: Places


@dataclass(eq=False)
class _Curvature:
    """The curvature between the columns in some slots of a pool, given the held members."""

    pool: Pool
    slots: Indices
    weights: Floats
    overlap: Floats
    flattening: float
    n_fetched: int = 0

    def __call__(self, columns: Sequence[int]) -> Floats:
        """That between some columns and all, of shape (len(columns), n_columns)."""
        self.n_fetched += len(columns)
        rows = self.pool.cross(self.slots[columns], self.slots, self.weights)
        rows -= self.overlap[:, columns].T @ self.overlap
        return rows * self.flattening


class MovableUnits:
    """The units of one part that may enter or leave the `best` model, with their subsets' scores.

    Attributes
    ----------
    units : the single terms, by their falling scores, and then the groups. In that order a draw
        picks the same unit however the user's columns are arranged.
    held : the members of the best model that are in every other too.
    """

    def __init__(self, space: ModelSpace, best: Node, part: Part, units: Collection[int]) -> None:
        self.part, self._counts = part, space.likelihood.counts
        self.held = tuple(unit for unit in best.units(part) if unit not in units)
        self._extent = space.likelihood.extent
        self._closeness: dict[int, Floats] = {}
        members = sorted(set(best.units(part)).intersection(units))
        position_of = dict(zip(best.units(part), part.positions(best.units(part)), strict=True))
        positions = [position for unit in members for position in position_of[unit]]

        quadratic = Quadratic.at(space, best, part)
        curvature, gradient, overlap = quadratic.without(positions).products(part.pool)
        curvature = (curvature - (overlap**2).sum(axis=0)).clip(0)
        terms = self._arrange(units, gradient**2 / (curvature + 1e-300))
        self._slots = slots = np.array(part.pool.find(terms), np.intp)
        gradient = gradient[slots]

        # Under heavy tails or censoring, the rows' weights overstate the curvature. A flatter one
        # lets the units explain more, so the noise's sum of squares must grow in proportion.
        flattening = space.boost(best, part) ** -2
        self._gram = _Curvature(
            part.pool, slots, quadratic.curvature, overlap[:, slots], flattening
        )
        if members and flattening != 1:
            columns = [c for unit in members for c in self._columns[self.place_of[unit]]]
            gradient += quadratic.mean[positions] @ self._gram(columns) * (1 - 1 / flattening)

        factor = best.factor(part)
        precision, prior_mean = np.broadcast_arrays(*part.prior.marginals(factor, terms), gradient)[
            :2
        ]
        self._is_counted = np.array([float(u not in part.candidates.uncounted) for u in self.units])
        self._copies = self._runs_of_copies(gradient, precision, prior_mean)
        for moment in factor.mean[positions] ** 2 + (factor.root[positions] ** 2).sum(axis=1):
            factor = part.prior.without(factor, moment)
        most = min(len(members) + space.room(best, part), len(self.units))
        n_held = part.candidates.size(self.held)
        size_priors = part.candidates.log_priors(n_held + most)[n_held : n_held + most + 1]
        rows_left = space.n_rows - (len(factor.mean) - len(positions))
        # As in the search, a group enters whole as long as there is room for its first term.
        most_columns = ceil(rows_left) - 2 + max(map(len, self._columns), default=1)
        fits_noise = part.index == MEAN and rows_left > 0
        self.scores = SubsetScores(
            _SubsetQuadratic(
                gradient,
                curvature[slots] * flattening,
                precision,
                prior_mean,
                self._columns[self._n_singles :],
                part.candidates.log_odds[self.units],
                self._is_counted,
                size_priors,
                max(most_columns, len(positions)),
                factor.shape,
                factor.scale,
                rows_left / flattening if fits_noise else inf,
                self.places(members),
            ),
            self._gram,
        )

    def _arrange(self, units: Collection[int], scores: Floats) -> list[int]:
        """Put the units in order by the `scores` of the pool's slots, and return their terms."""
        candidates = self.part.candidates
        groups = sorted(candidates.members.keys() & units)
        singles = np.array(sorted(set(units).difference(groups)), np.intp)
        scores = scores[self.part.pool.find(singles.tolist())].astype(np.float32)
        terms: list[int] = singles[np.argsort(-scores, kind="stable")].tolist()
        self.units, self._n_singles = [*terms, *groups], len(terms)
        self.place_of = dict(zip(self.units, range(len(self.units)), strict=True))
        self._columns = list(map(range, range(len(terms)), range(1, len(terms) + 1)))
        for group in map(candidates.terms_of, groups):
            self._columns.append(range(len(terms), len(terms) + len(group)))
            terms += group
        return terms

    def _runs_of_copies(self, gradient: Floats, precision: Floats, prior_mean: Floats) -> Indices:
        """A number for each unit, which is the same for copies of a column that have the same
        prior. Those are adjacent."""
        values, slots, sizes = self.part.pool.values, self._slots, abs(gradient[: self._n_singles])
        odds, is_new = self.part.candidates.log_odds[self.units], np.ones(len(self.units), np.bool_)
        ties = np.flatnonzero(abs(np.diff(sizes)) <= DEPENDENT * sizes[1:])
        first, second = values[slots[ties]], values[slots[ties + 1]]
        gaps = np.minimum(*(abs(first + sign * second).max(axis=1, initial=0) for sign in (1, -1)))
        is_new[ties + 1] = gaps > DEPENDENT
        for prior in (odds, self._is_counted, precision, prior_mean * np.sign(gradient)):
            is_new[ties + 1] |= prior[ties] != prior[ties + 1]
        return np.cumsum(is_new) - 1

    def evened(self, chances: Floats) -> Floats:
        """Some chances of the units, where the copies of a column share theirs equally."""
        return (np.bincount(self._copies, chances) / np.bincount(self._copies))[self._copies]

    def places(self, units: Collection[int]) -> Places:
        return tuple(sorted(self.place_of[unit] for unit in units if unit in self.place_of))

    def model_units(self, places: Places) -> tuple[int, ...]:
        return tuple(sorted([*self.held, *map(self.units.__getitem__, places)]))

    @property
    def work(self) -> float:
        """The multiplications so far. Those of BLAS are several times as quick as the others."""
        return self.scores.work + self._gram.n_fetched * self._extent * len(self.units) / 8

    def closeness(self, leads: Sequence[int]) -> list[Floats]:
        """`_correlations` for some units, which are computed only once for each."""
        if new := [lead for lead in dict.fromkeys(leads) if lead not in self._closeness]:
            self._closeness.update(zip(new, self._correlations(new).round(6), strict=True))
        return [self._closeness[lead] for lead in leads]

    @cached_property
    def _compared(self) -> tuple[Indices, Floats, Floats]:
        """The slots of the movable and then the held units, their `Part.fixed_overlaps`, and the
        norms of what those leave."""
        terms_of = self.part.candidates.terms_of
        held = self.part.pool.find([term for unit in self.held for term in terms_of(unit)])
        slots = np.concatenate([self._slots, np.array(held, np.intp)])
        return slots, *self._adjusted(slots)

    def _adjusted(self, slots: Indices) -> tuple[Floats, Floats]:
        overlaps = self.part.fixed_overlaps(slots, self._counts)
        squares = self.part.pool.gram(slots[:, None], self._counts).ravel()
        left = np.maximum(squares - (overlaps**2).sum(axis=0), DEPENDENT * squares)
        return overlaps, np.sqrt(left) + 1e-150

    def _correlations(self, leads: Sequence[int]) -> Floats:
        """The absolute correlations, as the search sees them, of any units with the movable and
        then the held ones. That of groups is the largest among their terms."""
        pool, terms_of = self.part.pool, self.part.candidates.terms_of
        of_leads, of_held = ([pool.find(terms_of(u)) for u in some] for some in (leads, self.held))
        rows, (columns, overlaps, lengths) = np.concatenate(of_leads), self._compared
        lead_overlaps, lead_lengths = self._adjusted(rows)
        products = pool.cross(rows, columns, self._counts) - lead_overlaps.T @ overlaps
        products = abs(products) / np.outer(lead_lengths, lengths)
        by_axis: list[Sequence[Sized]] = [of_leads, [*self._columns, *of_held]]
        for axis, groups in enumerate(by_axis):
            if products.shape[axis] > len(groups):
                starts = np.cumsum([0, *map(len, groups[:-1])])
                products = np.maximum.reduceat(products, starts, axis=axis)
        return products


def _movable(
    space: ModelSpace, best: Node, tables: list[Neighbours], rivals: Collection[Model]
) -> list[set[int]]:
    """Each part's units that a probable model may have, unless all such models have them."""
    result: list[set[int]] = [set(), set()]
    for neighbours in tables:
        part, members = neighbours.part, best.units(neighbours.part)
        terms, changes = np.array(part.pool.terms), np.fmax(neighbours.changes, -inf)
        is_promising = np.append(False, changes[:, 1:].max(axis=0) > log(NEGLIGIBLE_ODDS))
        # Columns that are hopeless one by one can be probable together. But a group's odds cost a
        # fit for every model, so it must be promising.
        is_taken = part.layout.log_odds > -inf
        for slots in part.layout.groups:
            is_taken[slots[:, 0]] = is_promising[slots[:, 0]]
        units = set(terms[is_taken].tolist())
        units.update(part.candidates.with_required(terms[is_promising].tolist()))
        units.difference_update(members)
        units.update(np.compress(changes[1:].max(axis=1) > -WINDOW, members).astype(int).tolist())
        result[part.index] = units.union(*(set(members) ^ set(m[part.index]) for m in rivals))

    # A member goes where those go that it requires, and a candidate needs them within reach.
    for part in space.parts if space.rules.has_requirements else ():
        for unit in [*best.units(part), *result[part.index]]:
            needs = space.rules.requirements(part, unit)
            if unit in best.units(part):
                if any(needed in result[index] for index, needed in needs):
                    result[part.index].add(unit)
            elif not all(u in result[index] or u in best.model[index] for index, u in needs):
                result[part.index].remove(unit)
    return result


def is_resolvable(space: ModelSpace, best: Node) -> bool:
    """Whether double precision can score subsets near a model from the curvature G alone.

    The rounding error of b'·G·b is about ε·(Σ |bⱼ|·√Gⱼⱼ)². It is large only where collinear terms
    cancel each other and fit some rows almost exactly.
    """
    quadratic = Quadratic.at(space, best, space.mean)
    size = abs(quadratic.fitted) @ np.sqrt(quadratic.precision.diagonal())
    return bool(np.finfo(float).eps * size**2 < WINDOW)


def approximate(
    space: ModelSpace, best: Node, tables: list[Neighbours], rivals: Collection[Model]
) -> list[MovableUnits]:
    """Return each part's movable units, given the `tables` of the best model's neighbours. The
    `rivals` are other models that they must reach."""
    by_part = zip(space.parts, _movable(space, best, tables, rivals), strict=True)
    return [MovableUnits(space, best, part, units) for part, units in by_part]
