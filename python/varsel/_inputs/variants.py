"""What is known of the columns that are genetic variants."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from varsel._types import Flags, Floats, Indices

# Variants within so many base pairs of each other belong to one locus.
LOCUS_BP = 1e6
NO_ID = "."
UNKNOWN_ALLELE = "."
_UNKNOWN_ALLELES = (UNKNOWN_ALLELE, "0")
_HUMAN_CODES = {"23": "X", "24": "Y", "25": "XY", "26": "MT"}
_PSEUDOAUTOSOMAL = ("PAR1", "PAR2", "XY")


def pick(values: Sequence[str], positions: Indices) -> tuple[str, ...]:
    """The values at some positions. Those of a window are a few long runs, which slices take."""
    starts = np.flatnonzero(np.diff(positions, prepend=-np.inf) != 1)
    if 10 * len(starts) > len(positions) or (positions < 0).any():
        return tuple(map(values.__getitem__, positions.tolist()))
    runs = (values[run[0] : run[-1] + 1] for run in np.split(positions, starts[1:]) if len(run))
    return tuple(chain.from_iterable(runs))


def minor_counts(
    frequencies: Floats, ploidies: NDArray[np.uint8], n_called: Floats | float
) -> Floats:
    """The copies of each minor allele. They are rounded, so that whole numbers stay whole."""
    return np.round(
        np.minimum(frequencies, 1 - frequencies) * ploidies.astype(np.float64) * n_called, 4
    )


class Calls(NamedTuple):
    """What some rows hold of each of some variants. Both fields are NaN where that is not known."""

    frequencies: Floats
    """Of the counted allele."""
    gaps: Floats
    """How many of the rows have no call."""

    def take(self, columns: Any) -> "Calls":
        return Calls(self.frequencies[columns], self.gaps[columns])


@dataclass(frozen=True, eq=False, repr=False)
class Variants:
    """One entry per column. A column that is no variant has empty texts and NaN for numbers."""

    alleles: tuple[str, ...]
    """The allele whose copies the column counts."""
    other_alleles: tuple[str, ...]
    chromosomes: tuple[str, ...]
    positions: Floats
    numbers: NDArray[np.uint32]
    """The counted allele's number among the ALT alleles of its record, from 1. It is 0 where it is
    not known which allele is the reference, as in a .bim."""
    ploidies: NDArray[np.uint8]
    """The most copies that a sample can have. Samples of lower ploidy are scaled up to it."""
    calls: Calls | None = None
    """In the rows that were fitted."""

    @classmethod
    def diploid(
        cls,
        alleles: tuple[str, ...],
        others: tuple[str, ...],
        chromosomes: tuple[str, ...],
        positions: Floats,
        numbers: Any = 0,
    ) -> "Variants":
        numbers, ploidies = (
            np.full(len(alleles), numbers, np.uint32),
            np.full(len(alleles), 2, np.uint8),
        )
        return cls(alleles, others, chromosomes, positions, numbers, ploidies)

    @classmethod
    def unplaced(cls, alleles: tuple[str, ...]) -> "Variants":
        """Columns of which only the counted allele is known, if they have one."""
        others = tuple(allele and UNKNOWN_ALLELE for allele in alleles)
        return cls.diploid(alleles, others, ("",) * len(alleles), np.full(len(alleles), np.nan))

    @classmethod
    def join(cls, pieces: Sequence["Variants"]) -> "Variants":
        if len(pieces) == 1:
            return pieces[0]
        return cls(
            tuple(chain.from_iterable(piece.alleles for piece in pieces)),
            tuple(chain.from_iterable(piece.other_alleles for piece in pieces)),
            tuple(chain.from_iterable(piece.chromosomes for piece in pieces)),
            np.concatenate([piece.positions for piece in pieces]),
            np.concatenate([piece.numbers for piece in pieces]),
            np.concatenate([piece.ploidies for piece in pieces]),
        )

    def take(self, columns: Indices) -> "Variants":
        return Variants(
            pick(self.alleles, columns),
            pick(self.other_alleles, columns),
            pick(self.chromosomes, columns),
            self.positions[columns],
            self.numbers[columns],
            self.ploidies[columns],
            self.calls and self.calls.take(columns),
        )

    @cached_property
    def is_variant(self) -> Flags:
        return np.fromiter(map(bool, self.alleles), np.bool_, len(self.alleles))

    def calls_of(self, means: Floats, gaps: Floats) -> Calls:
        """From the mean and the number of missing values of each column, or of each term."""
        count = len(self.alleles)
        return Calls(
            *np.where(self.is_variant, [means[:count] / self.ploidies, gaps[:count]], np.nan)
        )

    def pair(self, column: int) -> tuple[str, str]:
        return self.alleles[column], self.other_alleles[column]

    def record_id(self, column: int, name: str) -> str:
        """The ID of the record that a column of this name comes from."""
        number = self.numbers[column]
        is_further = number > 1 if number else "," in self.other_alleles[column]
        return name.removesuffix(f":{self.alleles[column]}") if is_further else name

    def place_name(self, column: int) -> str:
        return place_name(self.chromosomes[column], self.positions[column], *self.pair(column))

    def is_named_by_place(self, column: int, name: str) -> bool:
        return name.partition("#")[0] == self.place_name(column)

    def names(self, ids: Sequence[str]) -> tuple[str, ...]:
        """The IDs, with a `place_name` where there is none. Its repeats get numbers."""
        if NO_ID not in ids:
            return tuple(ids)
        names, taken = list(ids), Counter(ids)
        for column, name in enumerate(ids):
            if name == NO_ID:
                taken[name := self.place_name(column)] += 1
                names[column] = name if taken[name] == 1 else f"{name}#{taken[name]}"
        return tuple(names)


def place_name(chromosome: str, position: float, allele: str, others: str) -> str:
    """chromosome:position:allele:allele. The alleles are sorted, so that the name does not depend
    on which of them is counted."""
    return ":".join([bare_chromosome(chromosome), f"{position:.0f}", *sorted([allele, others])])


def alternatives(name: str, reference: str, alleles: Sequence[str]) -> list[tuple[str, str, str]]:
    """The columns of a record with these ALT alleles: for each its ID, the allele that it counts,
    and all the others, REF first. The first has the record's ID, and a further one has its allele
    added to that."""
    if len(alleles) == 1:
        return [(name, alleles[0], reference)]
    return [
        (
            name if index == 0 or name == NO_ID else f"{name}:{allele}",
            allele,
            ",".join([reference, *alleles[:index], *alleles[index + 1 :]]),
        )
        for index, allele in enumerate(alleles)
    ]


def bare_chromosome(code: Any) -> str:
    """A chromosome's code without the optional prefix "chr"."""
    text = str(code)
    return text[3:] if text[:3].lower() == "chr" else text


def standard_chromosome(code: Any) -> str:
    """One spelling for chr01 and 1, and for PLINK's 0M, chrM and MT."""
    text = re.sub(r"^0+(?=\d+$|[XYM]$)", "", bare_chromosome(code).upper())
    return "MT" if text == "M" else text


def plink_chromosome(code: str) -> str:
    """How plink2 spells a chromosome by default, which is that of humans."""
    text = standard_chromosome(code)
    text = _HUMAN_CODES.get(text, text)
    return text if text.isdecimal() or text in (*_HUMAN_CODES.values(), *_PSEUDOAUTOSOMAL) else code


def loose_chromosome(code: str) -> str:
    """One spelling for all the codes that may mean one chromosome, or a part of it."""
    text = standard_chromosome(plink_chromosome(code))
    return "X" if text in _PSEUDOAUTOSOMAL else text


def may_be_human(codes: Iterable[str]) -> bool:
    """Whether 23 to 26 can stand for X, Y, XY and MT, as they do not where numbers run higher."""
    return not any(code.isdecimal() and int(code) > 26 for code in map(standard_chromosome, codes))


def match_chromosomes(codes: Iterable[str], wanted: Iterable[str]) -> dict[str, list[str]]:
    """For each `wanted` chromosome, the `codes` that mean it. A human chromosome's number matches
    its letters where neither has a match of its own spelling."""
    offered = {code: standard_chromosome(code) for code in codes}
    asked = {code: standard_chromosome(code) for code in wanted}
    exact = {*offered.values()} & {*asked.values()}
    aliases = _HUMAN_CODES if may_be_human([*offered, *asked]) else {}

    def key(spelling: str) -> tuple[str, bool]:
        return (spelling, True) if spelling in exact else (aliases.get(spelling, spelling), False)

    by_key: dict[tuple[str, bool], list[str]] = {}
    for code, spelling in offered.items():
        by_key.setdefault(key(spelling), []).append(code)
    return {label: by_key.get(key(spelling), []) for label, spelling in asked.items()}


def match_with_tips(
    codes: Collection[str], wanted: Iterable[str], is_25_part_of_x: bool
) -> dict[str, list[str]]:
    """`match_chromosomes`, where X and its pseudoautosomal tips are one chromosome. In the
    genotypes, PLINK's number 25 may be the tips or an autosome."""
    wanted = list(wanted)
    is_human = may_be_human([*codes, *wanted])
    tips = (*_PSEUDOAUTOSOMAL, *["25"] * (is_human and is_25_part_of_x))

    def whole(code: str) -> str:
        return "X" if standard_chromosome(code) in tips else code

    on_tips = [code for code in codes if standard_chromosome(code) in tips]
    found = match_chromosomes({*codes} - {*on_tips}, map(whole, wanted))
    of_x = ("X", "23") if is_human else ("X",)
    return {
        label: found[whole(label)] + on_tips * (standard_chromosome(whole(label)) in of_x)
        for label in wanted
    }


def is_swapped(fitted: tuple[str, str], given: tuple[str, str]) -> bool | None:
    """Whether `given` counts the other one of the `fitted` alleles; None if the two pairs disagree.

    An allele that is unknown, as PLINK writes for one that no sample carries, agrees with any.
    One of several ALT alleles is the same if its REF is, whatever other ALT alleles were seen.
    """
    if "," in fitted[1] + given[1]:
        of_fitted, of_given = (
            (a.upper(), rest.partition(",")[0].upper()) for a, rest in (fitted, given)
        )
        return False if of_fitted == of_given else None

    def agreement(pair: tuple[str, ...]) -> int:
        known = [
            a.upper() == b.upper()
            for a, b in zip(fitted, pair, strict=True)
            if a not in _UNKNOWN_ALLELES and b not in _UNKNOWN_ALLELES
        ]
        return len(known) if all(known) else -1

    same, swapped = agreement(given), agreement(given[::-1])
    return None if max(same, swapped) < 0 else swapped > same
