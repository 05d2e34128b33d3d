"""The text files of a fileset: .fam or .psam for the samples, .bim or .pvar for the variants."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from varsel._errors import InputError, bad_file
from varsel._formats.missing import MISSING, is_missing
from varsel._inputs.labels import NO_FAMILY, SampleIds
from varsel._inputs.variants import Variants, alternatives
from varsel._types import Indices

FAM_FIELDS = ("FID", "IID", "PAT", "MAT", "SEX")
MISSING_NUMBER, MISSING_LEVEL = -9, "NONE"
_BIM_FIELDS = ("CHROM", "ID", "CM", "POS", "ALT", "REF")
_SEXES = {"1": "1", "M": "1", "m": "1", "2": "2", "F": "2", "f": "2"}


class Line(NamedTuple):
    number: int
    fields: list[str]


def malformed(path: Path, fault: str) -> InputError:
    return bad_file(
        f"{path}{fault}.", "Correct it, or write the fileset again with PLINK.", argument="path"
    )


def _lines(path: Path) -> Iterator[Line]:
    with path.open(encoding="utf-8-sig", errors="backslashreplace") as lines:
        for number, line in enumerate(lines, 1):
            if fields := line.split():
                yield Line(number, fields)


def _split_header(path: Path, starts: tuple[str, ...]) -> tuple[list[str], Line, Iterator[Line]]:
    """The names in the header line (none if it is absent), the first line of data, and all the
    lines of data. Only PLINK 2's files have a header, which follows any comments."""
    lines = _lines(path)
    names: list[str] = []
    for line in lines:
        if names or path.suffix in (".fam", ".bim") or not line.fields[0].startswith("#"):
            return names, line, chain([line], lines)
        if line.fields[0][1:] in starts:
            names = [line.fields[0][1:], *line.fields[1:]]
    raise malformed(path, " is empty")


def _wrong_width(path: Path, line: Line, expected: int) -> InputError:
    count = len(line.fields)
    return malformed(path, f", line {line.number}, has {count} fields where it needs {expected}")


def _check_header(path: Path, names: Sequence[str], required: Sequence[str]) -> None:
    if absent := [name for name in required if name not in names]:
        raise malformed(path, f" has no column {absent[0]} in its header")
    if len(set(names)) < len(names):
        raise malformed(path, " has a name twice in its header")


def _known_sexes(cells: Sequence[str]) -> tuple[str, ...]:
    """Each sex as the file first spells it. Any other code is missing."""
    spellings: dict[str | None, str] = {None: "NA"}
    return tuple(spellings.setdefault(_SEXES.get(c.removesuffix(".0")), c) for c in cells)


def _phenotype(cells: Sequence[str]) -> NDArray[Any]:
    try:
        values = np.array([np.nan if is_missing(cell) else float(cell) for cell in cells])
    except ValueError:
        gaps = {*MISSING, MISSING_LEVEL, str(MISSING_NUMBER)}
        return np.array([None if cell in gaps else cell for cell in cells], dtype=object)
    values[values == MISSING_NUMBER] = np.nan
    if set(values[~np.isnan(values)].tolist()) == {0, 1, 2}:  # unknown, control and case
        values[values == 0] = np.nan
    return values


class SampleFile(NamedTuple):
    """The cells of a .fam or a .psam by the name of their column, and each row's line."""

    columns: dict[str, tuple[str, ...]]
    lines: list[int]

    @property
    def ids(self) -> SampleIds:
        families = self.columns.get("FID", (NO_FAMILY,) * len(self.lines))
        return SampleIds(families, self.columns["IID"])

    @property
    def sources(self) -> tuple[str, ...]:
        """The SIDs, which tell apart the samples of one individual. Most files have none."""
        sources = self.columns.get("SID", ())
        return () if set(sources) == {"0"} else sources

    def phenotypes(self) -> dict[str, NDArray[Any]]:
        """Numbers with NaN for PLINK's missing codes, or else texts with None for them."""
        others = (*FAM_FIELDS, "SID")
        return {
            name: _phenotype(cells) for name, cells in self.columns.items() if name not in others
        }


def read_samples(path: Path) -> SampleFile:
    names, first, lines = _split_header(path, ("FID", "IID"))
    if not (has_header := bool(names)):
        count = max(len(first.fields) - len(FAM_FIELDS), 1)
        names = [*FAM_FIELDS, *(f"PHENO{k + 1}" for k in range(count))]
    _check_header(path, names, ["IID"])
    rows, numbers = [], []
    for line in lines:
        fields = line.fields[: len(names)] if has_header else line.fields
        if len(fields) != len(names):
            raise _wrong_width(path, line, len(names))
        rows.append(fields)
        numbers.append(line.number)
    columns = dict(zip(names, zip(*rows, strict=True), strict=True))
    if "SEX" in columns:
        columns["SEX"] = _known_sexes(columns["SEX"])
    return SampleFile(columns, numbers)


def _position(path: Path, line: Line, text: str) -> int:
    try:
        if math.ulp(position := float(text)) <= 1:  # it is finite, and no digit has been lost
            return int(position)
    except ValueError:
        pass
    raise malformed(path, f", line {line.number}, has {text[:40]!r} where a position belongs")


class VariantFile(NamedTuple):
    """A column for each ALT allele, which in a .bim is allele 1."""

    ids: list[str]
    variants: Variants
    n_alternatives: Indices
    """For each line of the file, its number of ALT alleles."""


def read_variants(path: Path) -> VariantFile:
    names, first, lines = _split_header(path, ("CHROM",))
    has_header, is_pvar = bool(names), path.suffix == ".pvar"
    if not has_header:
        names = [name for name in _BIM_FIELDS if name != "CM" or len(first.fields) != 5]
    wanted = ("CHROM", "ID", "POS", "ALT", "REF")
    _check_header(path, names, wanted)
    at_chromosome, at_id, at_position, at_alt, at_ref = places = [*map(names.index, wanted)]
    width = max(max(places) + 1, 0 if has_header else len(first.fields))
    chromosomes, ids, positions, alleles, others, counts = [], [], [], [], [], []
    shared: dict[str, str] = {}  # one string per chromosome, not per variant
    for line in lines:
        fields = line.fields
        if len(fields) != width and not (has_header and len(fields) > width):
            raise _wrong_width(path, line, width)
        columns = [(fields[at_id], fields[at_alt], fields[at_ref])]
        if is_pvar and "," in fields[at_alt]:
            if "" in (alt_alleles := fields[at_alt].split(",")):
                raise malformed(path, f", line {line.number}, has an empty allele")
            columns = alternatives(fields[at_id], fields[at_ref], alt_alleles)
        counts.append(len(columns))
        for name, allele, other in columns:
            chromosomes.append(shared.setdefault(fields[at_chromosome], fields[at_chromosome]))
            ids.append(name)
            positions.append(_position(path, line, fields[at_position]))
            alleles.append(allele)
            others.append(other)
    numbers = [number for count in counts for number in range(1, count + 1)] if is_pvar else 0
    variants = Variants.diploid(
        tuple(alleles), tuple(others), tuple(chromosomes), np.array(positions, float), numbers
    )
    return VariantFile(ids, variants, np.array(counts, np.intp))
