"""The filters of genotypes, and the files that list IDs for PLINK's --extract and --keep."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from math import inf
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from varsel._errors import bad_argument
from varsel._formats.decoding import as_utf8
from varsel._formats.unpacking import open_seekable, unpack
from varsel._inputs.labels import SampleIds
from varsel._inputs.scalars import is_number, refuse
from varsel._inputs.variants import (
    NO_ID,
    Variants,
    loose_chromosome,
    match_chromosomes,
    match_with_tips,
    may_be_human,
    place_name,
    standard_chromosome,
)
from varsel._messages import listing, quoted
from varsel._notes import note_reading
from varsel._types import Flags, Floats

_Sample: TypeAlias = tuple[str | None, ...]
"""A FID, which is None for any, an IID, and perhaps a SID."""


class Intervals(NamedTuple):
    """Sorted intervals of positions that do not overlap. Both ends are included."""

    starts: list[float]
    ends: list[float]


_WHOLE, _NOTHING = Intervals([-inf], [inf]), Intervals([], [])


class Regions:
    """Parts of chromosomes, which may be spelled in any of the ways that match a gene's."""

    def __init__(self, regions: Iterable[tuple[str, float, float]] = ()) -> None:
        self.labels: set[str] = set()
        self._intervals: dict[str, Intervals] = defaultdict(lambda: Intervals([], []))
        for label, start, end in sorted(regions, key=lambda region: region[1]):
            self.labels.add(label)
            starts, ends = self._intervals[loose_chromosome(label)]
            if ends and start <= ends[-1]:
                ends[-1] = max(ends[-1], end)
            else:
                starts.append(start)
                ends.append(end)

    def intervals_of(self, code: str) -> Intervals:
        """Only all the positions on a chromosome 25 tell whether it is a part of X."""
        intervals = self._intervals.get(loose_chromosome(code), _NOTHING)
        return _WHOLE if intervals.starts and standard_chromosome(code) == "25" else intervals

    def codes_among(self, codes: Collection[str]) -> set[str]:
        return {
            code
            for is_25_part_of_x in (False, True)
            for found in match_with_tips(codes, self.labels, is_25_part_of_x).values()
            for code in found
        }


def _items(given: Any, argument: str) -> list[Any]:
    if isinstance(given, os.PathLike) or (isinstance(given, str) and os.path.isfile(given)):
        raise bad_argument(
            argument,
            "takes IDs, not the name of a file.",
            "Read the file, and pass its IDs as a list.",
        )
    if hasattr(given, "columns") and hasattr(given, "to_numpy"):
        given = given.to_numpy().squeeze(axis=1) if given.shape[1] == 1 else given.to_numpy()
    return [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)


def _id(item: Any, argument: str) -> str:
    if isinstance(item, bool) or not isinstance(item, str | Integral):
        raise refuse(argument, item, "a list of IDs, each of them text")
    return str(item)


def _variant_ids(given: Any, argument: str) -> set[str]:
    return {_id(item, argument) for item in _items(given, argument)}


def _samples(given: Any, argument: str) -> set[_Sample]:
    wanted: set[_Sample] = set()
    for item in _items(given, argument):
        is_several = isinstance(item, tuple | list | np.ndarray) and len(item) in (2, 3)
        family, *rest = item if is_several else (None, item)
        family = None if family is None else _id(family, argument)
        wanted.add((family, *(_id(part, argument) for part in rest)))
    return wanted


def _chromosome_words(given: Any, argument: str) -> list[str]:
    items = [given] if isinstance(given, str) else _items(given, argument)
    return " ".join(_id(item, argument) for item in items).replace(",", " ").split()


def _frequency(given: Any, argument: str) -> float:
    if not is_number(given) or not 0 <= given <= 0.5:
        raise refuse(argument, given, "a frequency from 0 to 0.5")
    return float(given)


def _named_variants(names: Sequence[str], variants: Variants, wanted: set[str]) -> Flags:
    """The further ALT alleles of a record go with its ID."""
    is_named = np.fromiter(map(wanted.__contains__, names), np.bool_, len(names))
    for column in np.flatnonzero(variants.numbers > 1).tolist():
        is_named[column] |= variants.record_id(column, names[column]) in wanted
    return is_named


def _named_samples(ids: SampleIds, sources: Sequence[str], wanted: set[_Sample]) -> Flags:
    """A SID counts only if the samples have their `sources`."""
    wanted = wanted if sources else {sample[:2] for sample in wanted}
    return np.array(
        [
            any((family, iid) in wanted or (family, iid, sid) in wanted for family in (fid, None))
            for fid, iid, sid in zip(*ids, sources or repeat(""), strict=False)
        ],
        dtype=np.bool_,
    )


def _range_in(word: str) -> list[str]:
    """The numbers of a range such as 1-22, or none if the word is no rising range."""
    span = re.fullmatch(r"(?i)(?:chr)?(\d{1,3})-(?:chr)?(\d{1,3})", word)
    return list(map(str, range(int(span[1]), int(span[2]) + 1))) if span else []


def _chromosomes_in(word: str, codes: Collection[str]) -> list[str]:
    """The chromosomes that one word of a list names: the word itself, or a range of numbers."""
    if "-" not in word or standard_chromosome(word) in map(standard_chromosome, codes):
        return [word]
    if not (numbers := _range_in(word)):
        raise bad_argument(
            "chromosomes",
            f"has {quoted(word)}, which is neither a chromosome nor a rising range of numbers.",
            "Write it as in 1-22,X.",
        )
    return numbers


def _named_codes(codes: Collection[str], words: Sequence[str]) -> set[str]:
    found = match_chromosomes(codes, (label for w in words for label in _chromosomes_in(w, codes)))
    absent = [word for word in words if found.get(word) == []]
    is_numbered = all(standard_chromosome(code).isdecimal() for code in codes)
    for word in absent:
        if is_numbered and not may_be_human(codes) and not standard_chromosome(word).isdecimal():
            raise bad_argument(
                "chromosomes",
                f"has {quoted(word)}, but the chromosomes have numbers that run past the human "
                "ones, so any of them could be meant.",
                "Give its number.",
            )
    if absent:
        note_reading(f"The genotypes have no chromosome {listing(absent)}.")
    return {code for matches in found.values() for code in matches}


_READERS = {
    "extract": _variant_ids,
    "exclude": _variant_ids,
    "samples": _samples,
    "remove": _samples,
    "maf": _frequency,
    "chromosomes": _chromosome_words,
}


@dataclass(frozen=True)
class Filters:
    """The checked arguments of `PlinkFile.filter`."""

    extract: set[str] | None = None
    exclude: set[str] | None = None
    samples: set[_Sample] | None = None
    remove: set[_Sample] | None = None
    maf: float | None = None
    chromosomes: list[str] | None = None
    regions: Regions | None = None
    """What is needed of a VCF file. It is no error if nothing is left of that."""

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Filters":
        """The filters among a function's ``locals()``. Those that it lacks keep everything."""
        given = (name for name in _READERS if arguments.get(name) is not None)
        checked: dict[str, Any] = {name: _READERS[name](arguments[name], name) for name in given}
        return cls(**checked)

    def left(self, is_kept: Flags, argument: str, kind: str = "variant") -> Flags:
        if not is_kept.any() and (self.regions is None or kind != "variant"):
            raise bad_argument(
                argument, f"leaves no {kind}.", f"Check it against the fileset's {kind}s."
            )
        return is_kept

    def kept_samples(self, ids: SampleIds, sources: Sequence[str]) -> Flags:
        is_kept = np.ones(len(ids.individuals), np.bool_)
        for argument, wanted in ("samples", self.samples), ("remove", self.remove):
            if wanted is not None:
                is_kept &= _named_samples(ids, sources, wanted) == (argument == "samples")
                self.left(is_kept, argument, "sample")
        return is_kept

    def kept_variants(
        self, names: Sequence[str], variants: Variants, codes: Collection[str]
    ) -> Flags:
        """By all but their frequencies. `codes` are those of all the chromosomes of the files."""

        def lie_on(kept: set[str]) -> Flags:
            return np.fromiter(map(kept.__contains__, variants.chromosomes), np.bool_, len(names))

        is_kept = np.ones(len(names), np.bool_)
        if self.chromosomes is not None and codes:
            kept = _named_codes(codes, self.chromosomes)
            self.left(np.array([bool(kept)]), "chromosomes")
            is_kept &= lie_on(kept)
        for argument, wanted in ("extract", self.extract), ("exclude", self.exclude):
            if wanted is not None:
                is_kept &= _named_variants(names, variants, wanted) == (argument == "extract")
                self.left(is_kept, argument)
        if self.regions is not None:
            is_kept &= lie_on(self.regions.codes_among(codes))
        return is_kept

    def is_common(self, frequencies: Floats) -> Flags:
        least = (self.maf or 0) - 1e-12  # a tie survives rounding
        return np.minimum(frequencies, 1 - frequencies) >= least

    # What follows lets a reader pass over records. It never rules out one that is kept.

    @property
    def reads_variants(self) -> bool:
        return self.regions is None or bool(self.regions.labels)

    @property
    def is_narrow(self) -> bool:
        """Whether `intervals_of` may leave something out."""
        return self.chromosomes is not None or self.regions is not None

    @cached_property
    def _loose_chromosomes(self) -> set[str]:
        words = self.chromosomes or ()
        return {loose_chromosome(label) for word in words for label in (word, *_range_in(word))}

    def intervals_of(self, code: str) -> Intervals:
        if self.chromosomes is not None and loose_chromosome(code) not in self._loose_chromosomes:
            return _NOTHING
        return _WHOLE if self.regions is None else self.regions.intervals_of(code)

    @cached_property
    def _extracted_places(self) -> set[str]:
        return {name.partition("#")[0] for name in self.extract or ()}

    def may_keep(
        self, code: str, position: int, record_id: str, columns: list[tuple[str, str, str]]
    ) -> bool:
        """By the IDs of a record and of its `alternatives`."""
        if self.exclude is not None and record_id != NO_ID and record_id in self.exclude:
            return False
        if self.extract is None:
            return True
        if record_id != NO_ID:
            return any(name in self.extract for name, _, _ in columns)
        names = (place_name(code, position, allele, others) for _, allele, others in columns)
        return not self._extracted_places.isdisjoint(names)


def _lines(path: Path) -> list[list[str]]:
    with open_seekable(path, str(path)) as file:
        text = as_utf8(unpack(file, str(path)), str(path), None).decode()
    return [fields for line in text.splitlines() if (fields := line.split())]


def read_variant_list(path: Path) -> list[str]:
    return [name for line in _lines(path) for name in line]


def read_sample_list(path: Path) -> list[tuple[str | None, ...]]:
    """A line starts with FID and IID, unless it has one field or the header starts with IID. A SID
    follows them if the header says so."""
    lines = _lines(path)
    header = [name.lstrip("#") for name in lines[0][:3]] if lines else []
    width = 2 + ("SID" in header)
    has_families = header[:1] != ["IID"]
    return [
        tuple(fields if has_families and fields[1:] else [None, *fields])[:width]
        for fields in lines
    ]
