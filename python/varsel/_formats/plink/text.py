"""The text files of a fileset: .fam or .psam for the samples, .bim or .pvar for the variants."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from varsel._errors import InputError, bad_file
from varsel._inputs.labels import NO_FAMILY, SampleIds
from varsel._inputs.variants import Variants

FAM_FIELDS = ("FID", "IID", "PAT", "MAT", "SEX")
_BIM_FIELDS = ("CHROM", "ID", "CM", "POS", "ALT", "REF")
_MISSING_PHENOTYPES = ("-9", "NA", "NAN", "NONE")
_LARGEST_POSITION = 2**53


class Line(NamedTuple):
    number: int
    fields: list[str]


def malformed(path: Path, fault: str) -> InputError:
    return bad_file(
        f"{path}{fault}.", "Copy the fileset again, or write it again with PLINK.", argument="path"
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


def read_samples(path: Path) -> tuple[SampleIds, dict[str, tuple[str, ...]]]:
    """The IDs, and the cells of each phenotype by its name."""
    names, first, lines = _split_header(path, ("FID", "IID"))
    if not names:
        count = max(len(first.fields) - len(FAM_FIELDS), 1)
        names = [*FAM_FIELDS, *(f"PHENO{k + 1}" for k in range(count))]
    _check_header(path, names, ["IID"])
    rows = []
    for line in lines:
        if len(line.fields) != len(names):
            raise _wrong_width(path, line, len(names))
        rows.append(line.fields)
    columns = dict(zip(names, zip(*rows, strict=True), strict=True))
    ids = SampleIds(columns.get("FID", (NO_FAMILY,) * len(rows)), columns["IID"])
    return ids, {k: v for k, v in columns.items() if k not in (*FAM_FIELDS, "SID")}


def phenotype_values(cells: Sequence[str]) -> NDArray[Any]:
    """Numbers with NaN for PLINK's missing codes, or else texts with None for them."""
    texts = [None if cell.upper() in _MISSING_PHENOTYPES else cell for cell in cells]
    try:
        values = np.array([np.nan if text is None else float(text) for text in texts])
    except ValueError:
        return np.array(texts, dtype=object)
    values[values == -9] = np.nan
    if set(values[~np.isnan(values)].tolist()) == {0, 1, 2}:  # unknown, control and case
        values[values == 0] = np.nan
    return values


def _position(path: Path, line: Line, text: str) -> int:
    try:
        if abs(position := float(text)) < _LARGEST_POSITION:
            return int(position)
    except ValueError:
        pass
    raise malformed(path, f", line {line.number}, has {text[:40]!r} where a position belongs")


def read_variants(path: Path) -> tuple[list[str], Variants]:
    """The counted allele is the first ALT, which is allele 1 of a .bim. The other allele of a
    variant with several ALTs lists all the rest, joined by commas."""
    names, first, lines = _split_header(path, ("CHROM",))
    has_header, is_pvar = bool(names), path.suffix == ".pvar"
    if not has_header:
        lacks_cm = is_pvar and len(first.fields) == 5
        names = [name for name in _BIM_FIELDS if not (lacks_cm and name == "CM")]
    wanted = ("CHROM", "ID", "POS", "ALT", "REF")
    _check_header(path, names, wanted)
    at_chromosome, at_id, at_position, at_alt, at_ref = places = [*map(names.index, wanted)]
    width = max(places) + 1
    chromosomes, ids, positions, alleles, others = [], [], [], [], []
    shared: dict[str, str] = {}  # one string per chromosome, not per variant
    for line in lines:
        fields = line.fields
        if len(fields) != width and not (has_header and len(fields) > width):
            raise _wrong_width(path, line, width)
        allele, other = fields[at_alt], fields[at_ref]
        if is_pvar and "," in allele:
            allele, rest = allele.split(",", 1)
            other = f"{other},{rest}"
            if not allele:
                raise malformed(path, f", line {line.number}, has an empty allele")
        chromosomes.append(shared.setdefault(fields[at_chromosome], fields[at_chromosome]))
        ids.append(fields[at_id])
        positions.append(_position(path, line, fields[at_position]))
        alleles.append(allele)
        others.append(other)
    places_on_map = np.array(positions, dtype=np.float64)
    return ids, Variants(tuple(alleles), tuple(others), tuple(chromosomes), places_on_map)
