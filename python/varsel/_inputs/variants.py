"""What is known of the columns that are genetic variants."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from varsel._types import Flags, Floats, Indices

NO_ID = "."
UNKNOWN_ALLELE = "."
_UNKNOWN_ALLELES = (UNKNOWN_ALLELE, "0")
_HUMAN_CODES = {"23": "X", "24": "Y", "25": "XY", "26": "MT"}


def pick(values: Sequence[str], positions: Indices) -> tuple[str, ...]:
    """The values at some positions. Those of a window are a few long runs, which slices take."""
    starts = np.flatnonzero(np.diff(positions, prepend=-np.inf) != 1)
    if 10 * len(starts) > len(positions) or (positions < 0).any():
        return tuple(map(values.__getitem__, positions.tolist()))
    runs = (values[run[0] : run[-1] + 1] for run in np.split(positions, starts[1:]) if len(run))
    return tuple(chain.from_iterable(runs))


@dataclass(frozen=True, eq=False, repr=False)
class Variants:
    """One entry per column. A column that is no variant has empty texts and NaN for numbers."""

    alleles: tuple[str, ...]
    """The allele whose copies the column counts."""
    other_alleles: tuple[str, ...]
    chromosomes: tuple[str, ...]
    positions: Floats
    frequencies: Floats | None = None
    """Of the counted allele, in the rows that were fitted."""

    @classmethod
    def unplaced(cls, alleles: tuple[str, ...]) -> "Variants":
        """Columns of which only the counted allele is known, if they have one."""
        others = tuple(allele and UNKNOWN_ALLELE for allele in alleles)
        return cls(alleles, others, ("",) * len(alleles), np.full(len(alleles), np.nan))

    @classmethod
    def join(cls, pieces: Sequence["Variants"]) -> "Variants":
        return cls(
            tuple(chain.from_iterable(piece.alleles for piece in pieces)),
            tuple(chain.from_iterable(piece.other_alleles for piece in pieces)),
            tuple(chain.from_iterable(piece.chromosomes for piece in pieces)),
            np.concatenate([piece.positions for piece in pieces]),
        )

    def take(self, columns: Indices) -> "Variants":
        return Variants(
            pick(self.alleles, columns),
            pick(self.other_alleles, columns),
            pick(self.chromosomes, columns),
            self.positions[columns],
            None if self.frequencies is None else self.frequencies[columns],
        )

    @cached_property
    def is_variant(self) -> Flags:
        return np.fromiter(map(bool, self.alleles), np.bool_, len(self.alleles))

    def pair(self, column: int) -> tuple[str, str]:
        return self.alleles[column], self.other_alleles[column]

    def names(self, ids: Sequence[str]) -> tuple[str, ...]:
        """The IDs, with chromosome:position:allele:allele for a variant that has none. The alleles
        are sorted, so that the name does not depend on which of them is counted."""
        if NO_ID not in ids:
            return tuple(ids)
        names, taken = list(ids), Counter(ids)
        for column, name in enumerate(ids):
            if name == NO_ID:
                place = bare_chromosome(self.chromosomes[column]), f"{self.positions[column]:.0f}"
                name = ":".join([*place, *sorted(self.pair(column))])
                taken[name] += 1
                names[column] = name if taken[name] == 1 else f"{name}#{taken[name]}"
        return tuple(names)


def alternatives(name: str, reference: str, alleles: Sequence[str]) -> list[tuple[str, str, str]]:
    """The columns of a record with these ALT alleles: for each its ID, the allele that it counts,
    and all the others, REF first. The first has the record's ID, and a further one has its allele
    added to that."""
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
