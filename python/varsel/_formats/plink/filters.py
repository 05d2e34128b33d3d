"""Which samples and variants the arguments of `PlinkFile.filter` name, and the files that list
them for PLINK's --extract and --keep."""

import os
import re
from collections.abc import Iterable, Sequence
from itertools import repeat
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from varsel._design.base import Design
from varsel._design.moments import column_moments
from varsel._design.threads import resolve_threads
from varsel._errors import bad_argument
from varsel._formats.decoding import as_utf8
from varsel._formats.unpacking import open_seekable, unpack
from varsel._inputs.labels import SampleIds
from varsel._inputs.scalars import is_number, refuse
from varsel._inputs.variants import match_chromosomes, may_be_human, standard_chromosome
from varsel._messages import listing, quoted
from varsel._notes import note_reading
from varsel._types import Flags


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


def named_variants(
    names: Sequence[str], alleles: Sequence[str], given: Any, argument: str
) -> Flags:
    wanted = {_id(item, argument) for item in _items(given, argument)}
    # The further ALT alleles of a record go with its ID.
    stems = (name.removesuffix(f":{allele}") for name, allele in zip(names, alleles, strict=True))
    return np.array(
        [not wanted.isdisjoint(spellings) for spellings in zip(names, stems, strict=True)],
        dtype=np.bool_,
    )


def named_samples(ids: SampleIds, sources: Sequence[str], given: Any, argument: str) -> Flags:
    """`given` has IIDs, pairs of FID and IID, or those with a SID after them. A FID of None stands
    for any, and a SID counts only if the samples have their `sources`."""
    wanted: set[tuple[str | None, ...]] = set()
    for item in _items(given, argument):
        is_several = isinstance(item, tuple | list | np.ndarray) and len(item) in (2, 3)
        family, *rest = item[: 2 + bool(sources)] if is_several else (None, item)
        family = None if family is None else _id(family, argument)
        wanted.add((family, *(_id(part, argument) for part in rest)))
    return np.array(
        [
            any((family, iid) in wanted or (family, iid, sid) in wanted for family in (fid, None))
            for fid, iid, sid in zip(*ids, sources or repeat(""), strict=False)
        ],
        dtype=np.bool_,
    )


def _chromosomes_in(word: str, codes: set[str]) -> list[str]:
    """The chromosomes that one word of a list names: the word itself, or a range of numbers."""
    if "-" not in word or standard_chromosome(word) in map(standard_chromosome, codes):
        return [word]
    span = re.fullmatch(r"(?i)(?:chr)?(\d{1,3})-(?:chr)?(\d{1,3})", word)
    if span is None or int(span[1]) > int(span[2]):
        raise bad_argument(
            "chromosomes",
            f"has {quoted(word)}, which is neither a chromosome nor a rising range of numbers.",
            "Write it as in 1-22,X.",
        )
    return list(map(str, range(int(span[1]), int(span[2]) + 1)))


def on_chromosomes(chromosomes: Sequence[str], given: Any) -> Flags:
    codes = set(chromosomes)
    items = [given] if isinstance(given, str) else _items(given, "chromosomes")
    words = " ".join(_id(item, "chromosomes") for item in items).replace(",", " ").split()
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
    kept = {code for matches in found.values() for code in matches}
    return np.array([code in kept for code in chromosomes], dtype=np.bool_)


def common_variants(design: Design, maf: Any) -> Flags:
    """One pass, for the variants whose minor allele has at least the frequency `maf`."""
    if not is_number(maf) or not 0 <= maf <= 0.5:
        raise refuse("maf", maf, "a frequency from 0 to 0.5")
    counts = np.ones(design.n_rows)
    frequency = column_moments(design, "X", counts, None, resolve_threads(None)).mean / 2
    return np.minimum(frequency, 1 - frequency) >= maf - 1e-12  # a tie survives rounding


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
