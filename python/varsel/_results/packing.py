"""The models of a result in a compact form, from which each is unpacked when it is first used.

A search lists dozens of models that share most of their terms, and few of them are ever looked at.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle
from operator import add
from typing import Any

import numpy as np

from varsel._design.columns import Standardisation
from varsel._numerics import softmax
from varsel._posterior.noise import Law
from varsel._posterior.part import Part
from varsel._posterior.priors import Factor
from varsel._posterior.problem import Model
from varsel._posterior.specification import PartModel
from varsel._results.estimate import Ensemble, Estimate, Linear
from varsel._results.records import MoveRecord, RankedRecord
from varsel._terms.derived import Derived, curved_terms
from varsel._types import MEAN, PARTS, VARIANCE, Flags, Floats, Indices


@dataclass(slots=True, eq=False)
class TermTable:
    """What the models of one part need to know of their terms. The stored terms come first."""

    numbers: Indices
    """Those that the analysis gave the terms, in rising order."""
    origins: Indices
    """The numbers of the stored terms in the user's matrix."""
    imputes: Flags
    derived: tuple[Derived, ...]
    scaling: Floats
    ranges: Floats
    """Of shapes (3, n_terms) and (2, n_terms). See `Linear`."""
    has_intercept: bool
    transform: Floats | None
    """It turns the coefficients of a basis of the kept terms into theirs."""
    shift: float
    """What is added to the intercept."""
    gaps: dict[int, Floats]
    """The gaps of each stored term in which a derived one is curved."""

    @classmethod
    def of(cls, part: Part, terms: Iterable[int], shift: float = 0.0) -> "TermTable":
        """The `part` may hold only a window of the user's matrix, and number its terms anew."""
        numbers, moments, schema = np.array(sorted(terms), np.intp), part.moments, part.schema
        stored = numbers[numbers < schema.n_terms]
        derived: tuple[Derived, ...] = ()
        gaps = {}
        ranges = np.array([moments.low[stored], moments.high[stored]])
        if (dictionary := part.dictionary) is not None:
            recipes = tuple(map(dictionary.recipe, numbers[stored.size :].tolist()))
            derived = PartModel((), recipes).renumbered(schema.origin).derived
            gaps = {schema.origin(term): dictionary.gaps(term) for term in curved_terms(recipes)}
            ranges = np.hstack([ranges, dictionary.derived_ranges(numbers)])
        return cls(
            numbers,
            stored if schema.origins is None else schema.origins[stored],
            moments.imputes[stored],
            derived,
            (dictionary or part.columns).scaling_of(numbers),
            ranges,
            part.has_intercept,
            None if part.basis is None else part.basis.transform,
            shift,
            gaps,
        )

    def _split(self, places: Indices) -> tuple[Indices, tuple[Derived, ...]]:
        """Of some rising places in the table, those of the stored terms, and the derived terms."""
        stored = places[places < self.origins.size]
        others = places[stored.size :] - self.origins.size
        return stored, tuple(map(self.derived.__getitem__, others))

    def model(self, terms: Sequence[int]) -> PartModel:
        stored, derived = self._split(self.numbers.searchsorted(sorted(terms)))
        return PartModel(tuple(self.origins[stored].tolist()), derived, self.has_intercept)

    def linear(self, terms: Sequence[int], mean: Floats, root: Floats) -> Linear:
        """The part of a model whose coefficients are the intercept and then those of these terms,
        the kept ones first."""
        lead, order = self.has_intercept, np.argsort(terms)
        values = np.column_stack([mean, root])
        if self.transform is not None:
            kept = slice(lead, lead + len(self.transform))
            values[kept] = self.transform @ values[kept]
        values[lead:] = values[lead + order]
        values[0, 0] += self.shift
        places = self.numbers.searchsorted(sorted(terms))
        stored, derived = self._split(places)
        return Linear(
            self.origins[stored],
            self.imputes[stored],
            Standardisation(*self.scaling.take(places, axis=1)),
            values[:, 0].copy(),
            values[:, 1:].copy(),
            derived,
            self.ranges.take(places, axis=1),
        )


@dataclass(slots=True, eq=False)
class Scored:
    """A fitted model before it is packed."""

    model: Model
    factors: Sequence[Factor]
    law: Law
    score: float
    stands_alone: bool = False


@dataclass(slots=True, eq=False)
class ModelTable:
    """Some models of one problem, in a few objects that are quick to send between processes."""

    tables: tuple[TermTable, TermTable]
    terms: list[tuple[int, ...]]
    """Those of the first model's mean, of its variance, of the second model's mean, and so on."""
    means: Floats
    roots: Floats
    """The factors in that order, one after the other."""
    dofs: list[float]
    stand_alone: list[bool]

    @classmethod
    def of(cls, parts: Sequence[Part], unit_level: float, models: list[Scored]) -> "ModelTable":
        """The variance becomes that of a row of weight 1, by adding `unit_level`."""
        terms = [part.candidates.terms(one.model[part.index]) for one in models for part in parts]
        factors = [factor for one in models for factor in one.factors]
        tables = (
            TermTable.of(parts[MEAN], set().union(*terms[MEAN::2])),
            TermTable.of(parts[VARIANCE], set().union(*terms[VARIANCE::2]), unit_level),
        )
        return cls(
            tables,
            terms,
            np.concatenate([factor.mean for factor in factors]),
            np.concatenate([factor.root for factor in factors], axis=None),
            [one.law.dof for one in models],
            [one.stands_alone for one in models],
        )

    def part_models(self, index: int) -> tuple[PartModel, PartModel]:
        mean, variance = map(TermTable.model, self.tables, self.terms[2 * index :])
        return mean, variance

    def linear(self, index: int, part: int) -> Linear:
        at, intercepts = 2 * index + part, cycle(table.has_intercept for table in self.tables)
        *before, size = map(add, map(len, self.terms[: at + 1]), intercepts)
        mean = self.means[sum(before) :][:size]
        root = self.roots[sum(count**2 for count in before) :][: size**2].reshape(size, size)
        return self.tables[part].linear(self.terms[at], mean, root)

    def estimate(self, index: int) -> Estimate:
        return Estimate(_PackedParts(self, index), Law(self.dofs[index]), self.stand_alone[index])


@dataclass(eq=False)
class _PackedParts(Sequence[Linear]):
    """The two parts of one model of a table."""

    table: ModelTable
    number: int

    @cached_property
    def _unpacked(self) -> list[Linear]:
        return [self.table.linear(self.number, part) for part in PARTS]

    def __getitem__(self, index: Any) -> Any:
        return self._unpacked[index]

    def __len__(self) -> int:
        return len(PARTS)


@dataclass(eq=False)
class PackedListing:
    """A `Listing` whose models are given by their numbers in a table. The best is the first."""

    table: ModelTable
    best: Estimate
    scores: list[float]
    ranked: list[int]
    moves: list[tuple[int, str, tuple[int, ...], tuple[int, ...]]]
    """Each has the number of its model, and then the last fields of a `MoveRecord`."""
    weights: list[tuple[float, int]]

    @cached_property
    def _estimates(self) -> list[Estimate]:
        return [self.best, *map(self.table.estimate, range(1, len(self.scores)))]

    @cached_property
    def models(self) -> tuple[RankedRecord, ...]:
        scores = [self.scores[at] for at in self.ranked]
        estimates = [self._estimates[at] for at in self.ranked]
        return tuple(map(RankedRecord, estimates, scores, softmax(scores).tolist()))

    @cached_property
    def path(self) -> tuple[MoveRecord, ...]:
        estimates, scores = self._estimates, self.scores
        return tuple(
            MoveRecord(estimates[at], scores[at], part, added, dropped)
            for at, part, added, dropped in self.moves
        )

    @cached_property
    def ensemble(self) -> Ensemble:
        return tuple((weight, self._estimates[at]) for weight, at in self.weights)
