"""VCF and BCF files, read once into a store. Filters apply meanwhile."""

import os
from array import array
from collections.abc import Sequence
from pathlib import Path
from sys import intern
from typing import NamedTuple

import numpy as np

from varcore._vcf import SampleParser
from varsel._design.base import PIECE_ELEMENTS, columns_within
from varsel._design.genotypes import Calls
from varsel._errors import warn
from varsel._formats.filters import Filters, Intervals
from varsel._formats.foreign import refuse_text_genotypes
from varsel._formats.unpacking import peek
from varsel._formats.vcf.lines import VcfLines, malformed, open_lines
from varsel._formats.vcf.records import Record, faulty, records_within, roles
from varsel._formats.vcf.store import Store
from varsel._inputs.labels import NO_FAMILY, SampleIds
from varsel._inputs.variants import (
    UNKNOWN_ALLELE,
    Variants,
    alternatives,
    match_chromosomes,
    pick,
    standard_chromosome,
)
from varsel._types import Indices

SUFFIXES = (".vcf", ".vcf.gz", ".vcf.bgz", ".bcf")
_SEX_LINKED = ("X", "Y", "MT", "Z", "W")


class VcfContents(NamedTuple):
    """What the filters leave of some files."""

    samples: SampleIds
    calls: list[Calls]
    columns: Indices
    """The positions of the variants among the `calls`."""
    names: tuple[str, ...]
    variants: Variants


def is_vcf(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path).lower().endswith(SUFFIXES)


def _ids(file: VcfLines) -> SampleIds:
    return SampleIds((NO_FAMILY,) * len(file.samples), tuple(file.samples))


class _Reader:
    """Gathers one column for each ALT allele of each record.

    Whether a filter keeps a column can depend on the others, through the codes of the chromosomes
    and the names that are made for repeats. So it reads all that may be kept, and decides last.
    """

    def __init__(self, samples: SampleIds, filters: Filters) -> None:
        self._samples, self._filters = samples, filters
        self._rows = np.flatnonzero(filters.kept_samples(samples, ()))
        n_samples = len(samples.individuals)
        self._store = Store(len(self._rows))
        self._values = np.empty((columns_within(PIECE_ELEMENTS, n_samples), n_samples), np.float32)
        self._n_waiting = 0
        self._is_sex_linked: dict[str, bool] = {}
        """For each chromosome of the files, whether it is read or not."""
        self._lacks_ploidy: dict[str, None] = {}
        self._ids: list[str] = []
        self._alleles: list[str] = []
        self._others: list[str] = []
        self._chromosomes: list[str] = []
        self._positions, self._numbers = array("d"), array("I")
        self._ploidies, self._is_stored = bytearray(), bytearray()

    def _intervals_of(self, code: str) -> Intervals:
        self._is_sex_linked[code] = standard_chromosome(code) in _SEX_LINKED
        return self._filters.intervals_of(code)

    def _flush(self) -> None:
        values = self._values[: self._n_waiting]
        if len(self._rows) < values.shape[1]:
            values = values.take(self._rows, axis=1)
        is_common = np.ones(len(values), np.bool_)
        if self._filters.maf is not None:
            counts = np.maximum(np.count_nonzero(~np.isnan(values), axis=1), 1)
            ploidies = np.array(self._ploidies[len(self._is_stored) :])
            sums = np.nansum(values, axis=1, dtype=np.float64)
            is_common = self._filters.is_common(sums / counts / ploidies)
            values = values[is_common]
        self._store.add(values)
        self._is_stored += is_common.tobytes()
        self._n_waiting = 0

    def _add(self, record: Record, parser: SampleParser) -> None:
        alleles = record.alternatives.split(",")
        columns = alternatives(record.name, record.reference, alleles)
        if not self._filters.may_keep(record.chromosome, record.position, record.name, columns):
            return
        if self._n_waiting + len(columns) > len(self._values):
            self._flush()
            if len(columns) > len(self._values):
                self._values = np.empty((len(columns), self._values.shape[1]), np.float32)
        ploidy = parser.parse(
            record.line,
            record.start,
            roles(record.keys),
            0 if record.alternatives == UNKNOWN_ALLELE else len(alleles),
            self._is_sex_linked[record.chromosome],
            self._values[self._n_waiting : self._n_waiting + len(columns)],
        )
        self._n_waiting += len(columns)
        if parser.lacks_ploidy:
            self._lacks_ploidy[record.chromosome] = None
        for number, (name, allele, others) in enumerate(columns, 1):
            self._ids.append(name)
            self._alleles.append(intern(allele))
            self._others.append(intern(others))
            self._chromosomes.append(intern(record.chromosome))
            self._positions.append(record.position)
            self._numbers.append(number)
            self._ploidies.append(ploidy)

    def read(self, file: VcfLines) -> None:
        parser = SampleParser(len(file.samples), file.version >= "v4.4", file.version < "v4.3")
        is_empty = not self._filters.is_narrow
        for record in records_within(file, self._intervals_of, self._filters.is_narrow):
            try:
                self._add(record, parser)
            except ValueError as error:
                raise faulty(file, record.number, record.line, str(error)) from error
            is_empty = False
        if is_empty:
            raise malformed(file.path, "has no variants", "Give a file with records.")

    def _warn_of_ploidy(self) -> None:
        """Of dosages that may be haploid. The number 23 may be X, if nothing else is."""
        on_x = match_chromosomes(self._is_sex_linked, ["X"])["X"]
        for code in [c for c in self._lacks_ploidy if self._is_sex_linked[c] or c in on_x][:1]:
            warn(
                "Dosages on chromosome {code} come without calls (GT) that show the ploidy. They "
                "are taken as they are, from 0 to 2.",
                "If those of haploid samples run from 0 to 1, add the calls or double them.",
                code=code,
            )

    def contents(self, path: Path) -> VcfContents:
        self._flush()
        self._warn_of_ploidy()
        variants = Variants(
            tuple(self._alleles),
            tuple(self._others),
            tuple(self._chromosomes),
            np.array(self._positions),
            numbers=np.array(self._numbers, np.uint32),
            ploidies=np.array(self._ploidies, np.uint8),
        )
        del self._alleles, self._others, self._chromosomes
        names, is_stored = variants.names(self._ids), np.array(self._is_stored, np.bool_)
        is_kept = self._filters.kept_variants(names, variants, self._is_sex_linked)
        is_kept = self._filters.left(is_kept & is_stored, "maf")
        if not is_kept.all():
            kept = np.flatnonzero(is_kept)
            names, variants = pick(names, kept), variants.take(kept)
        samples = SampleIds(*(pick(ids, self._rows) for ids in self._samples))
        columns = np.flatnonzero(is_kept[is_stored])
        return VcfContents(samples, self._store.calls(path), columns, names, variants)


def read_vcf(paths: Sequence[Path], filters: Filters) -> VcfContents:
    """Read files that have the same samples, side by side."""
    headers = []
    for path in paths:
        refuse_text_genotypes(peek(str(path)), str(path))
        with open_lines(path) as file:
            headers.append(_ids(file))
        headers[0].check_same(headers[-1], (str(paths[0]), str(path)), "path")
    reader = _Reader(headers[0], filters)
    for path in paths if filters.reads_variants else ():
        with open_lines(path) as file:
            reader.read(file)
    return reader.contents(paths[0])
