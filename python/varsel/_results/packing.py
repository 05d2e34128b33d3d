"""The models of a result in a compact form, from which each is unpacked when it is first used.

A search lists dozens of models that share most of their terms, and few of them are ever looked at.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from varsel._design.columns import Standardisation
from varsel._posterior.part import Part
from varsel._posterior.priors import Factor
from varsel._posterior.specification import PartModel
from varsel._results.estimate import Linear
from varsel._terms.derived import Derived
from varsel._types import Flags, Floats, Indices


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

    @classmethod
    def of(cls, part: Part, terms: Iterable[int], shift: float = 0.0) -> "TermTable":
        """The `part` may hold only a window of the user's matrix, and number its terms anew."""
        numbers, moments, schema = np.array(sorted(terms), np.intp), part.moments, part.schema
        stored = numbers[numbers < schema.n_terms]
        derived: tuple[Derived, ...] = ()
        ranges = np.array([moments.low[stored], moments.high[stored]])
        if (dictionary := part.dictionary) is not None:
            recipes = tuple(map(dictionary.recipe, numbers[stored.size :].tolist()))
            derived = PartModel((), recipes).renumbered(schema.origin).derived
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
        )

    def _split(self, places: Indices) -> tuple[Indices, tuple[Derived, ...]]:
        """Of some rising places in the table, those of the stored terms, and the derived terms."""
        stored = places[places < self.origins.size]
        others = places[stored.size :] - self.origins.size
        return stored, tuple(map(self.derived.__getitem__, others))

    def model(self, terms: Sequence[int]) -> PartModel:
        stored, derived = self._split(self.numbers.searchsorted(sorted(terms)))
        return PartModel(tuple(self.origins[stored].tolist()), derived, self.has_intercept)

    def linear(self, terms: Sequence[int], factor: Factor) -> Linear:
        """The part of a model whose `factor` has the intercept and then these terms, the kept ones
        first."""
        lead, order = self.has_intercept, np.argsort(terms)
        values = np.column_stack([factor.mean, factor.root])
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


@dataclass(eq=False)
class PackedParts(Sequence[Linear]):
    """The two parts of one model, by their tables, their terms and their factors."""

    tables: Sequence[TermTable]
    terms: Sequence[tuple[int, ...]]
    factors: Sequence[Factor]

    @cached_property
    def _unpacked(self) -> tuple[Linear, ...]:
        return tuple(map(TermTable.linear, self.tables, self.terms, self.factors))

    def __getitem__(self, index: Any) -> Any:
        return self._unpacked[index]

    def __len__(self) -> int:
        return len(self.tables)
