"""The samples and the records of VCF and BCF files.

Text is parsed here, and only BCF by cyvcf2. Its htslib ignores surplus columns, takes an empty
dosage for 0 and a blank line for a record, and cyvcf2 hands on a record that failed to parse if the
header lacks its contig. Reading the alleles or the calls of such a record kills the process.
"""

import gzip
import os
import re
from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from varsel._errors import InputError, bad_file, require
from varsel._formats.unpacking import DAMAGE, peek, start_of
from varsel._inputs.variants import NO_ID

# In an array of calls, as cyvcf2 has them. The second fills up a sample of lower ploidy.
MISSING, NO_ALLELE = -1, -2
# The start of a BGZF block, around its time stamp, and the empty block that ends such a file.
_BGZF_START = b"\x1f\x8b\x08\x04", b"BC"
_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")
_COLUMNS = b"#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT".split()
# The columns that are used, by their places. No form allows a control character.
_FORMS = {
    0: re.compile(rb"[^\0- ]+"),
    1: re.compile(rb"\d{1,15}"),
    2: re.compile(rb"[^\0-\x1f]+"),
    3: re.compile(rb"[^\0- ,]+"),
    4: re.compile(rb"[^\0- ,]+(,[^\0- ,]+)*"),
    8: re.compile(rb"[!-9;-~]+(:[!-9;-~]+)*"),
}
# The limits keep an allele's number within 16 bits, and the ploidy within 8.
_CALL = re.compile(rb"(\d{1,4}|\.)([/|](\d{1,4}|\.)){0,126}")
_SHAPES = bytes.maketrans(b"123456789.|", b"0000000000/")
_NUMBERS = bytes.maketrans(b".0123456789", np.arange(MISSING, 10, dtype=np.int8).tobytes())
_ALL_BUT_SEPARATORS = bytes(set(range(256)) - set(b":\t"))
_COPY = "Copy it again, or see what bcftools view says of it."
_NO_HEADER = (
    "has no header of a VCF or BCF file, which starts with ##fileformat and ends with a line of "
    "distinct sample IDs"
)


class VcfRecord(NamedTuple):
    chromosome: str
    position: int
    name: str
    reference: str
    alleles: list[str]
    """The ALT alleles."""
    calls: NDArray[np.int16] | None
    """Samples by the alleles of a call."""
    dosages: NDArray[np.floating] | None
    """Samples by the values of DS."""


Contents = tuple[list[str], Iterator[VcfRecord]]


def malformed(path: Path, fault: str, remedy: str = _COPY) -> InputError:
    return bad_file(f"{path} {fault}.", remedy, argument="path")


def _invalid(what: str, text: bytes) -> ValueError:
    return ValueError(f"{text[:40].decode(errors='replace')!r} is no valid {what}")


@lru_cache(2**12)
def _alleles(call: bytes) -> bytes:
    if not _CALL.fullmatch(call):
        raise _invalid("call (GT)", call)
    numbers = [MISSING if allele == b"." else int(allele) for allele in re.split(rb"[/|]", call)]
    return np.array(numbers, np.int16).tobytes()


def _calls(column: bytes, n_samples: int, may_start_with_phase: bool) -> NDArray[np.int16]:
    if column.translate(_SHAPES) == (b"0/0\t" * n_samples)[:-1]:  # as in nearly every record
        numbers = np.frombuffer(column[::2].translate(_NUMBERS), np.int8)
        return numbers.astype(np.int16).reshape(n_samples, 2)
    texts = column.split(b"\t")
    known = {
        text: _alleles(text[1:] if may_start_with_phase and text.startswith((b"/", b"|")) else text)
        for text in dict.fromkeys(texts)
    }
    width, filler = max(map(len, known.values())), np.int16(NO_ALLELE).tobytes()
    known = {text: (alleles + filler * width)[:width] for text, alleles in known.items()}
    return np.frombuffer(b"".join(map(known.__getitem__, texts)), np.int16).reshape(n_samples, -1)


def _dosages(column: bytes, n_samples: int) -> NDArray[np.float64]:
    if b"_" in column:  # which Python allows within a number
        raise ValueError("a dosage (DS) is no number")
    texts = column.split(b"\t")
    if b"," in column:
        rows = [text.split(b",") for text in texts]
        width = max(map(len, rows))
        texts = [text for row in rows for text in (row * width if row == [b"."] else row)]
        if len(texts) != n_samples * width:
            raise ValueError("its samples differ in their numbers of dosages (DS)")
    try:
        values = [np.nan if text == b"." else float(text) for text in texts]
    except ValueError as error:
        raise ValueError("a dosage (DS) is no number") from error
    return np.fromiter(values, np.float64).reshape(n_samples, -1)


def _by_key(cells: bytes, n_samples: int, keys: list[bytes]) -> dict[bytes, bytes]:
    """For GT and DS, the samples' fields between tabs. A sample may leave out its last fields."""
    if len(keys) == 1:
        return {keys[0]: cells}
    separators = (b":" * (len(keys) - 1) + b"\t") * n_samples
    if cells.translate(None, _ALL_BUT_SEPARATORS) != separators[:-1]:
        full = [cell + b":." * (len(keys) - 1 - cell.count(b":")) for cell in cells.split(b"\t")]
        cells = b"\t".join(full)
    fields = cells.replace(b":", b"\t").split(b"\t")
    if len(fields) != n_samples * len(keys):
        raise ValueError("a sample has more fields than FORMAT names")
    used = {b"GT", b"DS"}.intersection(keys)
    return {key: b"\t".join(fields[keys.index(key) :: len(keys)]) for key in used}


def _text_record(line: bytes, n_samples: int, may_start_with_phase: bool) -> VcfRecord:
    count, expected = line.count(b"\t") + 1, len(_COLUMNS) + n_samples
    if count != expected:
        raise ValueError(f"the header has {expected} columns between tabs, and it has {count}")
    *columns, cells = line.split(b"\t", len(_COLUMNS))
    for place, form in _FORMS.items():
        if not form.fullmatch(columns[place]):
            raise _invalid(_COLUMNS[place].decode().lstrip("#"), columns[place])
    keys = columns[-1].split(b":")
    if len(set(keys)) < len(keys):
        raise _invalid("FORMAT", columns[-1])
    texts = _by_key(cells, n_samples, keys)
    chromosome, position, name, reference, alleles = map(bytes.decode, columns[:5])
    return VcfRecord(
        chromosome,
        int(position),
        name,
        reference,
        [] if alleles == "." else alleles.split(","),
        _calls(texts[b"GT"], n_samples, may_start_with_phase) if b"GT" in texts else None,
        _dosages(texts[b"DS"], n_samples) if b"DS" in texts else None,
    )


def _may_be_cut(line: bytes) -> bool:
    """Whether its samples differ in length. What is left of a call may be another call."""
    return len(set(map(len, line.split(b"\t")[len(_COLUMNS) :]))) > 1


def _lines(path: Path) -> Generator[tuple[int, bytes], None, None]:
    """The lines that are not blank, each after its number."""
    number = 0
    with path.open("rb") as file, gzip.open(file) as unpacked:
        is_packed = start_of(file).startswith(b"\x1f\x8b")
        try:
            for number, line in enumerate(unpacked if is_packed else file, 1):
                if text := line.rstrip():
                    if not line.endswith(b"\n") and _may_be_cut(text):
                        remedy = "Copy it again or, if it is whole, end it with a line break."
                        raise malformed(path, f"is truncated within line {number}", remedy)
                    yield number, text
        except DAMAGE as error:
            raise malformed(path, f"is truncated or damaged after line {number}") from error


@contextmanager
def _open_text(path: Path) -> Iterator[Contents]:
    def records() -> Iterator[VcfRecord]:
        for number, line in lines:
            if line.startswith(b"#"):
                raise malformed(
                    path,
                    f"has a line of a header among its records, at line {number}",
                    "Remove it. If files were joined, join them with bcftools concat instead.",
                )
            try:
                yield _text_record(line, len(samples), version >= b"##fileformat=VCFv4.4")
            except ValueError as error:
                fault = f"is malformed at line {number}: {error}"
                raise malformed(path, fault, "Correct or remove that line.") from error

    with closing(_lines(path)) as lines:
        number, version = next(lines, (1, b""))
        if not version.startswith(b"##fileformat=VCF"):
            raise malformed(path, _NO_HEADER)
        below_meta = ((at, line) for at, line in lines if not line.startswith(b"##"))
        number, last = next(below_meta, (number, b""))
        names = last.split(b"\t")
        samples = [name.decode(errors="replace") for name in names[len(_COLUMNS) :]]
        if (
            names[: len(_COLUMNS)] not in (_COLUMNS, _COLUMNS[:-1])
            or len(set(samples) - {""}) < len(samples)
            or "\ufffd" in "".join(samples)
        ):
            raise malformed(path, f"{_NO_HEADER} in UTF-8: see line {number}")
        yield samples, records()


def _binary_record(record: Any) -> VcfRecord:
    fields = record.FORMAT
    calls = record.genotype.array()[:, :-1] if "GT" in fields else None
    dosages = record.format("DS") if "DS" in fields else None
    if dosages is not None and dosages.dtype.kind in "SU":  # as a header may declare them
        texts = [text or b"." for text in dosages.astype(bytes).ravel().tolist()]
        dosages = _dosages(b"\t".join(texts), len(texts))
    elif dosages is not None and dosages.dtype.kind == "i":
        dosages = np.where(dosages < np.iinfo(np.int16).min, np.nan, dosages)
    name = record.ID or NO_ID
    return VcfRecord(record.CHROM, record.POS, name, record.REF, record.ALT, calls, dosages)


@contextmanager
def _open_binary(path: Path) -> Iterator[Contents]:
    def records() -> Iterator[VcfRecord]:
        place = "its first record"
        try:
            for record in map(_binary_record, reader):
                yield record
                place = f"the record after {record.chromosome}:{record.position}"
        except Exception as error:  # cyvcf2 raises nothing narrower
            raise malformed(path, f"is truncated or malformed at {place}") from error

    cyvcf2 = require("cyvcf2", "vcf")
    # It would print its own account of a fault. Its releases for NumPy 1 cannot be told otherwise.
    if hasattr(cyvcf2.cyvcf2, "set_htslib_log_level"):
        cyvcf2.cyvcf2.set_htslib_log_level(0)
    try:
        reader = cyvcf2.VCF(os.path.abspath(path))
        samples = reader.samples
    except Exception as error:  # cyvcf2 raises nothing narrower
        raise malformed(path, _NO_HEADER) from error
    with closing(reader):
        yield samples, records()


def _check_end(path: Path) -> None:
    """A file that was cut between two blocks would read as a shorter one."""
    with path.open("rb") as file:
        start = file.read(14)
        file.seek(max(path.stat().st_size - len(_BGZF_END), 0))
        if (start[:4], start[12:]) == _BGZF_START and file.read() != _BGZF_END:
            raise malformed(path, "is truncated: it lacks the block that ends a BGZF file")


def open_records(path: Path) -> AbstractContextManager[Contents]:
    """The samples' IDs and the records, of whichever format the file's start shows."""
    _check_end(path)
    return _open_binary(path) if peek(str(path)).startswith(b"BCF") else _open_text(path)
