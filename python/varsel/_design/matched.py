"""New genotypes in the columns of a fitted model: found by ID, and counting the fitted allele."""

import re
from collections.abc import Iterable
from functools import cached_property
from itertools import chain, count, takewhile
from typing import Any, NamedTuple

import numpy as np

from varcore._dense import DenseMatrix
from varsel._design.base import Block, Design, LocalDesign
from varsel._errors import InputError, warn
from varsel._inputs.schema import Schema
from varsel._inputs.variants import (
    NO_ID,
    bare_chromosome,
    is_swapped,
    match_chromosomes,
    place_name,
)
from varsel._types import Floats, Indices

_SHOWN = 5


class _VariantMatch(NamedTuple):
    """Where a fitted variant is among the new ones, or else why it is not."""

    column: int | None
    is_swapped: bool = False
    fault: str = ""


class MatchedDesign(LocalDesign):
    """New data in the order of the `fitted` columns.

    `covariates` has the fitted columns that are not variants, in order. A variant that has no
    match among the `genotypes` reads as missing.
    """

    def __init__(self, fitted: Schema, genotypes: Design, covariates: Design | None) -> None:
        assert fitted.variants
        assert genotypes.schema.variants
        self.schema, self.n_rows = fitted, genotypes.n_rows
        self._genotypes, self._covariates = genotypes, covariates
        self._fitted, self._given = fitted.variants, genotypes.schema.variants
        self._given_names = genotypes.schema.names or ()
        self._is_variant = fitted.is_variant
        ranks = np.cumsum([self._is_variant, ~self._is_variant], axis=1) - 1
        self._ranks = np.where(self._is_variant, ranks[0], ranks[1])
        """Each term's place among the variants, or among the terms of the covariates."""

    @cached_property
    def _is_in_order(self) -> bool:
        """Whether the variants are the fitted ones, which settles repeated and absent IDs."""
        names = [self.schema.column_name(j) for j in np.flatnonzero(self._is_variant).tolist()]
        return len(names) == len(self._given_names) and all(
            name in (given, NO_ID) for name, given in zip(names, self._given_names, strict=True)
        )

    @cached_property
    def _spellings(self) -> dict[str, list[str]]:
        """The new genotypes' codes for each fitted chromosome."""
        return match_chromosomes(set(self._given.chromosomes), set(self._fitted.chromosomes))

    def _named(self, column: int) -> list[int]:
        """The new variants with a fitted one's ID. That of an ALT allele depends on its rank in
        the record, and one that was made from a place on how the file spells the chromosome."""
        name, code = self.schema.column_name(column), self._fitted.chromosomes[column]
        allele, find = self._fitted.alleles[column], self._genotypes.schema.columns_named
        record = self._fitted.record_id(column, name)
        spellings = {name, record, f"{record}:{allele}"}
        if found := [other for spelling in spellings for other in find(spelling)]:
            return sorted(found)
        start, _, rest = name.partition(":")
        codes = self._spellings[code] if start == bare_chromosome(code) else []
        chromosomes = set(map(bare_chromosome, codes))
        return [other for chromosome in chromosomes for other in find(f"{chromosome}:{rest}")]

    def _at_its_place(self, column: int) -> list[int]:
        """The new variants without an ID that have a fitted one's place and alleles."""
        find, position = self._genotypes.schema.columns_named, self._fitted.positions[column]
        found: list[int] = []
        for code in self._spellings[self._fitted.chromosomes[column]]:
            name = place_name(code, position, *self._fitted.pair(column))
            numbered = chain([name], (f"{name}#{number}" for number in count(2)))
            found += chain.from_iterable(takewhile(bool, map(find, numbered)))
        return sorted(set(found))

    def _is_swapped(self, column: int, other: int) -> bool | None:
        """`is_swapped`. But an insertion and a deletion at one place have each other's alleles, so
        those count as swapped only if a .bim leaves REF open and an ID vouches for the variant."""
        fitted, given = self._fitted, self._given
        verdict = is_swapped(fitted.pair(column), given.pair(other))
        if not verdict or len(set(map(len, (*fitted.pair(column), *given.pair(other))))) == 1:
            return verdict
        has_references = fitted.numbers[column] and given.numbers[other]
        is_placed = f"{fitted.positions[column]:.0f}" in re.split(
            "[:_]", self.schema.column_name(column)
        )
        return None if has_references or is_placed else True

    def _match(self, column: int) -> _VariantMatch:
        name, alleles = self.schema.column_name(column), self._fitted.pair(column)
        candidates = [int(self._ranks[column])] if self._is_in_order else self._named(column)
        verdicts = {other: self._is_swapped(column, other) for other in candidates}
        if {*verdicts.values()} <= {None} and self._fitted.is_named_by_place(column, name):
            verdicts |= {
                other: self._is_swapped(column, other) for other in self._at_its_place(column)
            }
        if not verdicts:
            return _VariantMatch(None, fault=f"{name} is absent")
        agreeing = [
            _VariantMatch(other, swap) for other, swap in verdicts.items() if swap is not None
        ]
        if len(agreeing) == 1:
            return agreeing[0]
        if agreeing:
            return _VariantMatch(None, fault=f"{name} occurs {len(agreeing)} times")
        found = "the counted allele {!r} beside {!r}".format(*self._given.pair(min(verdicts)))
        return _VariantMatch(
            None, fault=f"{name} has {found}, not {alleles[0]!r} beside {alleles[1]!r}"
        )

    def report(self, argument: str, used: Iterable[int], selected: Iterable[int]) -> None:
        """Warn of the `used` terms that have no match. It is an error if no `selected` one has."""
        chosen = {term for term in selected if self._is_variant[term]}
        variants = sorted((t for t in used if self._is_variant[t]), key=lambda t: t not in chosen)
        faults = {term: fault for term in variants if (fault := self._match(term).fault)}
        if not faults:
            return
        listed = [*faults.values()][:_SHOWN] + ["and more"] * (len(faults) > _SHOWN)
        problem = (
            "{argument} has no match for {count} of the {total} variants that the prediction "
            "uses, {n_selected} of them selected: {faults}."
        )
        subjects: dict[str, Any] = {
            "argument": argument,
            "column": next(iter(faults)),
            "count": len(faults),
            "total": len(variants),
            "n_selected": len(chosen & faults.keys()),
            "faults": "; ".join(listed),
        }
        remedy = "Give genotypes with the fitted IDs, and with alleles on the fitted strand."
        if chosen and chosen <= faults.keys():
            raise InputError(problem, remedy, **subjects)
        warn(problem + " They count as missing calls.", remedy, **subjects)

    def block(self, start: int, stop: int) -> Block:
        return DenseMatrix(self.gather(np.arange(start, stop)).T)

    def gather(self, columns: Indices) -> Floats:
        result = np.full((len(columns), self.n_rows), np.nan)
        is_variant = self._is_variant[columns]
        if self._covariates is not None:
            result[~is_variant] = self._covariates.gather(self._ranks[columns[~is_variant]])
        matches = {at: self._match(int(columns[at])) for at in np.flatnonzero(is_variant).tolist()}
        found = {at: match.column for at, match in matches.items() if match.column is not None}
        sources, ploidies = np.array([*found.values()], np.intp), np.zeros(len(columns))
        ploidies[list(found)] = self._fitted.ploidies[columns[list(found)]]
        scales = ploidies[list(found)] / self._given.ploidies[sources]
        result[list(found)] = self._genotypes.gather(sources) * scales[:, None]
        swapped = [at for at, match in matches.items() if match.is_swapped]
        result[swapped] = ploidies[swapped, None] - result[swapped]
        return result
