"""VCF and BCF files, read once into calls that are held in memory."""

import os
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from varsel._design.genotypes import Calls
from varsel._errors import bad_file
from varsel._formats.foreign import refuse_text_genotypes
from varsel._formats.plink.calls import DosageCalls, PackedCalls, pack_calls, unpack_calls
from varsel._formats.unpacking import peek
from varsel._formats.vcf_records import MISSING, NO_ALLELE, VcfRecord, malformed, open_records
from varsel._inputs.labels import NO_FAMILY, SampleIds
from varsel._inputs.variants import UNKNOWN_ALLELE, Variants, alternatives

SUFFIXES = (".vcf", ".vcf.gz", ".vcf.bgz", ".bcf")
# Records are converted about so many values at a time.
_CHUNK_VALUES = 2**19
_ROUNDING = 2e-3
_CORRECT = "Correct or remove that record."

Singles = NDArray[np.float32]


class VcfContents(NamedTuple):
    samples: SampleIds
    calls: Calls
    ids: list[str]
    variants: Variants


class _Column(NamedTuple):
    """One ALT allele of a record."""

    chromosome: str
    position: int
    name: str
    allele: str
    others: str
    number: int
    """Of the allele, where REF is 0."""
    calls: NDArray[np.int16] | None
    """Samples by alleles."""
    dosages: NDArray[np.floating] | None


def is_vcf(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path).lower().endswith(SUFFIXES)


def _columns(record: VcfRecord, path: Path) -> Iterator[_Column]:
    chromosome, position, name, reference, alleles, calls, dosages = record
    alleles, at = alleles or [UNKNOWN_ALLELE], f"{chromosome}:{position}"
    if calls is None and dosages is None:
        raise malformed(path, f"has neither calls (GT) nor dosages (DS) at {at}", _CORRECT)
    if calls is not None and calls.max() > len(record.alleles):
        fault = f"has a call at {at} of an allele that the record does not list"
        raise malformed(path, fault, _CORRECT)
    if dosages is not None and dosages.shape[1] < len(alleles) and np.isnan(dosages).all():
        dosages = None
    # One more is that of REF, which comes first.
    if dosages is not None and dosages.shape[1] - len(alleles) not in (0, 1):
        raise malformed(path, f"does not have one dosage for each ALT allele at {at}", _CORRECT)
    for index, (column_name, allele, others) in enumerate(alternatives(name, reference, alleles)):
        values = None if dosages is None else dosages[:, index - len(alleles)]
        yield _Column(chromosome, position, column_name, allele, others, index + 1, calls, values)


def _chunks(records: Iterator[VcfRecord], n_samples: int, path: Path) -> Iterator[list[_Column]]:
    columns = (column for record in records for column in _columns(record, path))
    while chunk := list(islice(columns, max(_CHUNK_VALUES // n_samples, 1))):
        yield chunk


def _values(chunk: list[_Column], n_samples: int, path: Path) -> Singles:
    """Columns by samples, from 0 to 2 whatever the ploidy. A dosage takes the place of a call."""
    width = max((column.calls.shape[1] for column in chunk if column.calls is not None), default=1)
    calls = np.full((width, len(chunk), n_samples), NO_ALLELE, np.int16)
    for row, column in enumerate(chunk):
        if column.calls is not None:
            calls[: column.calls.shape[1], row] = column.calls.T
    numbers = np.array([column.number for column in chunk], np.int16)[:, None]
    ploidy = (calls != NO_ALLELE).sum(axis=0, dtype=np.int8)
    is_called = (ploidy > 0) & ~(calls == MISSING).any(axis=0)
    # A lone "." says nothing of the ploidy.
    scale = np.float32(2) / np.where(is_called | (ploidy > 1), ploidy, np.int8(2))
    values = (calls == numbers).sum(axis=0, dtype=np.int8) * scale
    values[~is_called] = np.nan
    for row, column in enumerate(chunk):
        if column.dosages is not None:
            dosages = column.dosages * scale[row]
            if (is_wild := abs(dosages - 1) > 1 + _ROUNDING).any():
                value, at = column.dosages[is_wild][0], f"{column.chromosome}:{column.position}"
                raise bad_file(
                    f"{path} has the dosage {value:g} at {at}, beyond what the ploidy allows.",
                    "Correct it. Where haploid dosages run up to 2, make the calls diploid.",
                    argument="path",
                )
            np.copyto(values[row], dosages.clip(0, 2), where=~np.isnan(dosages))
    return values


class _Store:
    """Holds values packed, until the first comes that is no whole call."""

    def __init__(self, n_samples: int) -> None:
        self._bytes, self._is_packed, self._n_samples = bytearray(), True, n_samples

    def _packed(self) -> NDArray[np.uint8]:
        return np.frombuffer(self._bytes, np.uint8).reshape(-1, (self._n_samples + 3) // 4)

    def add(self, values: Singles) -> None:
        if self._is_packed and (values > np.floor(values)).any():
            self._bytes = bytearray(
                unpack_calls(self._packed(), np.arange(self._n_samples)).tobytes()
            )
            self._is_packed = False
        self._bytes += (pack_calls(values) if self._is_packed else values).tobytes()

    def calls(self, path: Path) -> Calls:
        if self._is_packed:
            return PackedCalls(path, self._n_samples, self._packed())
        return DosageCalls(
            path, np.frombuffer(self._bytes, np.float32).reshape(-1, self._n_samples)
        )


def read_vcf(path: Path) -> VcfContents:
    """One column for each ALT allele of each record."""
    refuse_text_genotypes(peek(str(path)), str(path))
    with open_records(path) as (people, records):
        if not people:
            raise malformed(path, "has no samples", "Give a file with genotypes.")
        samples, rows = tuple(people), []
        store, shared = _Store(len(samples)), dict[str, str]()  # one string for all that are equal
        for chunk in _chunks(records, len(samples), path):
            store.add(_values(chunk, len(samples), path))
            for chromosome, position, name, *alleles in (column[:5] for column in chunk):
                texts = (shared.setdefault(text, text) for text in (chromosome, *alleles))
                rows.append((name, position, *texts))
    if not rows:
        raise malformed(path, "has no variants")
    names, positions, chromosomes, counted, others = zip(*rows, strict=True)
    variants = Variants(counted, others, chromosomes, np.array(positions, np.float64))
    ids = SampleIds((NO_FAMILY,) * len(samples), samples)
    return VcfContents(ids, store.calls(path), list(names), variants)
