"""The fixed columns of the records of a VCF file, and the records that lie in some regions."""

import re
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import lru_cache
from typing import NamedTuple

from varcore._vcf import ROLES
from varsel._errors import InputError
from varsel._formats.filters import Intervals
from varsel._formats.vcf.lines import COLUMNS, Lines, VcfLines, malformed

# The columns that are used, by their places. No form allows a control character.
_FORMS = {
    0: rb"[^\0- #][^\0- ]*",
    1: rb"\d{1,15}",
    2: rb"[^\0-\x1f]+",
    3: rb"[^\0- ,]+",
    4: rb"[^\0- ,]+(?:,[^\0- ,]+)*",
    8: rb"[!-9;-~]+(?::[!-9;-~]+)*",
}
_FIXED = re.compile(
    b"".join(b"(%s)\t" % _FORMS[k] if k in _FORMS else rb"[^\t]*\t" for k in range(len(COLUMNS)))
)


class Record(NamedTuple):
    chromosome: str
    position: int
    name: str
    reference: str
    alternatives: str
    keys: bytes
    """The column FORMAT."""
    line: bytes
    start: int
    """Where its samples start in the `line`."""
    number: int | None
    """The number of the line, if that is known."""


@lru_cache(2**8)
def roles(keys: bytes) -> bytes:
    """What each key of FORMAT is to the parser of the samples."""
    names = keys.split(b":")
    if len(set(names)) < len(names):
        raise ValueError(f"{keys[:40].decode()!r} is no valid FORMAT")
    if ROLES.keys().isdisjoint(names):
        raise ValueError("it has neither calls (GT) nor dosages (DS, HDS or GP)")
    return bytes(ROLES.get(name, 0) for name in names)


def faulty(file: VcfLines, number: int | None, line: bytes, cause: str) -> InputError:
    """The error for a line that is no record. A fault in its columns comes before the `cause`."""
    columns, expected = line.split(b"\t"), len(COLUMNS) + len(file.samples)
    place = (
        f"line {number}" if number else repr(b":".join(columns[:2])[:40].decode(errors="replace"))
    )
    if line.startswith(b"#"):
        return malformed(
            file.path,
            f"has a line of a header among its records, at {place}",
            "Remove it. If files were joined, join them with bcftools concat instead.",
        )
    if len(columns) != expected:
        cause = f"the header has {expected} columns between tabs, and it has {len(columns)}"
    elif wrong := [k for k, form in _FORMS.items() if not re.fullmatch(form, columns[k])]:
        text = columns[wrong[0]][:40].decode(errors="replace")
        cause = f"{text!r} is no valid {COLUMNS[wrong[0]].decode().lstrip('#')}"
    remedy = "Correct or remove that record."
    if "ploidy" in cause:
        remedy = "Give each sample a call (GT) with as many alleles as its dosage can reach."
    return malformed(file.path, f"is malformed at {place}: {cause}", remedy)


def _records(file: VcfLines, lines: Lines) -> Iterator[Record]:
    for number, line in lines:
        if (fixed := _FIXED.match(line)) is None:
            raise faulty(file, number, line, "")
        try:
            code, position, name, reference, alleles = map(bytes.decode, fixed.groups()[:-1])
        except UnicodeDecodeError as error:
            raise faulty(file, number, line, "it is not UTF-8 text") from error
        yield Record(
            code, int(position), name, reference, alleles, fixed[6], line, fixed.end(), number
        )


def records_within(
    file: VcfLines, intervals_of: Callable[[str], Intervals], is_narrow: bool
) -> Iterator[Record]:
    """The records in the intervals that `intervals_of` gives for their chromosome, in the order of
    the file. It is asked once for each chromosome. If they are `is_narrow`, an index is used."""
    if not is_narrow or (index := file.index()) is None:
        known: dict[str, Intervals] = {}
        for record in _records(file, file.records()):
            if record.chromosome not in known:
                known[record.chromosome] = intervals_of(record.chromosome)
            starts, ends = known[record.chromosome]
            at = bisect_left(ends, record.position)
            if at < len(ends) and starts[at] <= record.position:
                yield record
        return
    for code in index.chromosomes:
        for start, end in zip(*intervals_of(code), strict=True):
            with closing(file.records_from(index, code, start)) as lines:
                for record in _records(file, lines):
                    if record.chromosome != code or record.position > end:
                        break
                    if record.position >= start:
                        yield record
