"""Which samples and variants the arguments of `PlinkFile.filter` name, and the files that list
them for PLINK's --extract and --keep."""

import os
import re
from collections.abc import Iterable, Sequence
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
from varsel._inputs.variants import bare_chromosome, matching_chromosomes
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
        [not wanted.isdisjoint(own) for own in zip(names, stems, strict=True)], dtype=np.bool_
    )


def named_samples(ids: SampleIds, given: Any, argument: str) -> Flags:
    wanted: set[str | tuple[str, ...]] = set()
    for item in _items(given, argument):
        is_pair = isinstance(item, tuple | list | np.ndarray) and len(item) == 2
        wanted.add(tuple(_id(part, argument) for part in item) if is_pair else _id(item, argument))
    return np.array([pair in wanted or pair[1] in wanted for pair in ids.pairs()], dtype=np.bool_)


def on_chromosomes(chromosomes: Sequence[str], given: Any) -> Flags:
    codes = set(chromosomes)
    items = [given] if isinstance(given, str) else _items(given, "chromosomes")
    text = " ".join(_id(item, "chromosomes") for item in items)
    kept: set[str] = set()
    for word in text.replace(",", " ").split():
        word = bare_chromosome(word).upper()
        span = re.fullmatch(r"(\d{1,3})-(?:CHR)?(\d{1,3})", word)
        for wanted in map(str, range(int(span[1]), int(span[2]) + 1)) if span else [word]:
            kept.update(matching_chromosomes(codes, wanted))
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


def read_sample_list(path: Path) -> list[str | tuple[str, str]]:
    """A line starts with FID and IID, unless it has one field or the header starts with IID."""
    lines = _lines(path)
    has_families = not lines or lines[0][0] not in ("IID", "#IID")
    return [(line[0], line[1]) if has_families and len(line) > 1 else line[0] for line in lines]
