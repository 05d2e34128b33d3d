"""One or several files of genotypes as a matrix, and views of it."""

import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from varsel._design.base import Design
from varsel._design.genotypes import Calls, Genotypes, genotype_design
from varsel._design.hstack import split_key
from varsel._errors import bad_argument, bad_file
from varsel._formats.plink import filters
from varsel._formats.plink.calls import BedCalls, PgenCalls
from varsel._formats.plink.paths import Paths, find_fileset
from varsel._formats.plink.text import phenotype_values, read_samples, read_variants
from varsel._formats.vcf import read_vcf
from varsel._inputs.codes import Codes
from varsel._inputs.labels import SampleIds
from varsel._inputs.scalars import refuse
from varsel._inputs.schema import Schema
from varsel._inputs.variants import Variants, pick
from varsel._messages import counted
from varsel._notes import note_reading
from varsel._types import ColumnsLike, Flags, Floats, Indices

PathLike: TypeAlias = str | os.PathLike[str]


def _each_once(
    given: PathLike | Iterable[PathLike], find: Callable[[PathLike], Paths]
) -> list[Paths]:
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if not names or not all(isinstance(name, str | os.PathLike) for name in names):
        raise refuse("path", given, "the name of a fileset, or a list of such names")
    filesets = list(map(find, names))
    for paths in filesets:
        if filesets.count(paths) > 1:
            raise bad_file(
                f"{paths.genotypes} is given twice.",
                "Name each fileset once, by one of its files.",
                argument="path",
            )
    return filesets


def _open_calls(paths: Paths, n_samples: int, variants: Variants) -> Calls:
    if paths.genotypes.suffix == ".bed":
        return BedCalls(paths.genotypes, n_samples, len(variants.alleles))
    n_alleles = np.array([2 + other.count(",") for other in variants.other_alleles])
    if n_further := int(n_alleles.sum()) - 2 * len(n_alleles):
        note_reading(
            f"Left out {counted(n_further, 'further ALT allele')} of {paths.genotypes}, where only "
            "the first of each variant is tested.",
            "To test them all, give a VCF file, or split them with plink2 --make-pgen "
            "multiallelics=-.",
        )
    return PgenCalls(paths.genotypes, n_samples, n_alleles.astype(np.uint8))


def _left(kept: Flags, argument: str, kind: str) -> Flags:
    if not kept.any():
        raise bad_argument(
            argument, f"leaves no {kind}.", f"Check it against the fileset's {kind}s."
        )
    return kept


class _Contents(NamedTuple):
    """Some samples and variants of open filesets. `rows` is None for all the samples."""

    files: tuple[Calls, ...]
    rows: Indices | None
    samples: SampleIds
    phenotypes: dict[str, NDArray[Any]]
    columns: Indices
    names: tuple[str, ...]
    variants: Variants


def _open_filesets(path: PathLike | Iterable[PathLike]) -> _Contents:
    filesets = _each_once(path, find_fileset)
    samples, cells = read_samples(filesets[0].samples)
    for paths in filesets[1:]:
        both = str(filesets[0].samples), str(paths.samples)
        samples.check_same(read_samples(paths.samples)[0], both, "path")
    phenotypes = {name: phenotype_values(own) for name, own in cells.items()}
    ids, pieces = zip(*(read_variants(paths.variants) for paths in filesets), strict=True)
    files = tuple(
        _open_calls(paths, len(samples.individuals), piece)
        for paths, piece in zip(filesets, pieces, strict=True)
    )
    return _side_by_side(files, samples, phenotypes, ids, pieces)


def _side_by_side(
    files: Sequence[Calls],
    samples: SampleIds,
    phenotypes: dict[str, NDArray[Any]],
    ids: Sequence[Sequence[str]],
    pieces: Sequence[Variants],
) -> _Contents:
    variants = Variants.join(pieces)
    names = variants.names([name for own in ids for name in own])
    return _Contents(
        tuple(files), None, samples, phenotypes, np.arange(len(names)), names, variants
    )


class PlinkFile(Genotypes):
    """The genotypes of PLINK filesets, or of VCF files, as `open_plink` and `open_vcf` return them.
    Pass it as X or Z.

    A value is the number of copies of allele 1 of a .bim, the dosage of the first ALT allele of a
    .pvar, or that of one ALT allele of a VCF file. ``genotypes[rows]`` and
    ``genotypes[rows, columns]`` are views, as `filter` gives.

    Attributes
    ----------
    path : Path
        The first file of genotypes. `paths` has them all.
    shape : tuple of int
        Samples by variants.
    family_ids, sample_ids : tuple of str
        The FID and the IID of each row.
    variant_ids, chromosomes, alleles, other_alleles : tuple of str
        The name, the chromosome, the counted allele and the other allele of each column.
    positions : ndarray
        The base-pair position of each column.
    phenotypes : dict of ndarray
        The phenotypes in the first .fam or .psam, by name: PHENO1, PHENO2, ... where they have
        none. PLINK's missing codes become NaN, or None in a column of text.
    """

    def __init__(self, path: PathLike | Iterable[PathLike] | _Contents) -> None:
        contents = path if isinstance(path, _Contents) else _open_filesets(path)
        self._contents, names, variants = contents, contents.names, contents.variants
        self._schema = Schema(len(names), names, variants=variants)
        self.paths = tuple(calls.path for calls in contents.files)
        self.path = self.paths[0]
        self.family_ids, self.sample_ids = contents.samples
        self.phenotypes = contents.phenotypes
        self.variant_ids, self.chromosomes = names, variants.chromosomes
        self.alleles, self.other_alleles = variants.alleles, variants.other_alleles
        self.positions = variants.positions.astype(np.int64)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sample_ids), len(self.variant_ids)

    def _row_labels(self) -> SampleIds:
        return SampleIds(self.family_ids, self.sample_ids)

    def _design(self, codes: Codes = ()) -> Design:
        contents = self._contents
        return genotype_design(contents.files, contents.rows, contents.columns, self._schema, codes)

    def __getitem__(self, key: Any) -> Self:
        files, rows, samples, phenotypes, columns, names, variants = self._contents
        some_rows, some_columns = split_key(key, self.shape)
        if some_rows is not None:
            rows = some_rows if rows is None else rows[some_rows]
            samples = SampleIds(*(pick(ids, some_rows) for ids in samples))
            phenotypes = {name: values[some_rows] for name, values in phenotypes.items()}
        if some_columns is not None:
            columns, names = columns[some_columns], pick(names, some_columns)
            variants = variants.take(some_columns)
        return type(self)(_Contents(files, rows, samples, phenotypes, columns, names, variants))

    def filter(
        self,
        *,
        extract: Iterable[str] | None = None,
        exclude: Iterable[str] | None = None,
        samples: Iterable[str | tuple[str, str]] | None = None,
        remove: Iterable[str | tuple[str, str]] | None = None,
        maf: float | None = None,
        chromosomes: str | int | Iterable[str | int] | None = None,
    ) -> Self:
        """A view of some samples and variants, in the order of the files. No genotype is copied.

        As in PLINK, an ID that the fileset lacks is ignored. It is an error if nothing is left.

        Parameters
        ----------
        extract, exclude : list of str
            The variants to keep, and those to leave out, by ID.
        samples, remove : list of IIDs, or of (FID, IID) pairs
            The samples to keep, and those to leave out.
        maf : float
            The least frequency of the minor allele, among the samples that are kept.
        chromosomes : codes, or text such as "1-22,X"
            The chromosomes to keep.
        """
        rows, columns = (np.ones(count, dtype=np.bool_) for count in self.shape)
        for argument, given, keeps in (("samples", samples, True), ("remove", remove, False)):
            if given is not None:
                named = filters.named_samples(self._row_labels(), given, argument)
                rows = _left(rows & (named == keeps), argument, "sample")
        for argument, ids, keeps in (("extract", extract, True), ("exclude", exclude, False)):
            if ids is not None:
                named = filters.named_variants(self.variant_ids, self.alleles, ids, argument)
                columns = _left(columns & (named == keeps), argument, "variant")
        if chromosomes is not None:
            placed = filters.on_chromosomes(self.chromosomes, chromosomes)
            columns = _left(columns & placed, "chromosomes", "variant")
        view = self[rows, columns]
        if maf is None:
            return view
        return view[:, _left(filters.common_variants(view._design(), maf), "maf", "variant")]

    def read(self, variants: ColumnsLike) -> Floats:
        """Some variants, by name or index, as samples by variants with NaN for a missing call."""
        columns = self._schema.locate(variants, "variants")
        return self._design().gather(np.array(columns, dtype=np.intp)).T

    def __repr__(self) -> str:
        files = repr(str(self.path)) + f" and {len(self.paths) - 1} more" * (len(self.paths) > 1)
        return f"PlinkFile({files}: {self.shape[0]} samples, {self.shape[1]} variants)"


def open_plink(path: PathLike | Iterable[PathLike]) -> PlinkFile:
    """Open PLINK filesets for use as X or Z, without reading their genotypes into memory.

    Parameters
    ----------
    path : path, or list of paths
        A .bed file, a .pgen file (extra ``pgen``), or the name that it shares with its text files.
        Several filesets, such as one per chromosome, must have the same samples in the same order.

    Returns
    -------
    PlinkFile
        Samples by variants, in the order of the files. Missing calls take the variant's mean
        unless ``missing="error"``.
    """
    return PlinkFile(path)


def open_vcf(path_or_paths: PathLike | Iterable[PathLike]) -> PlinkFile:
    """Read VCF or BCF files for use as X or Z (extra ``vcf``).

    Each ALT allele is a column. The first has the record's ID, and any further one has its allele
    added, as in "rs1:T". A dosage (DS) is used where there is one, and otherwise the call (GT).
    Values run from 0 to 2 whatever the ploidy, so a haploid call is 0 or 2, as in PLINK. A call
    that is partly missing is missing. The FILTER field is not looked at.

    The genotypes are held in memory: calls in two bits each, and dosages in four bytes. For more
    than would fit, convert the file to a .pgen, which `open_plink` reads in place.

    Parameters
    ----------
    path_or_paths : path, or list of paths
        Packed or not, and with no need of an index. Several files, such as one per chromosome, must
        have the same samples in the same order.

    Returns
    -------
    PlinkFile
        Samples by alleles, in the order of the files. Missing calls take the column's mean unless
        ``missing="error"``.
    """
    filesets = _each_once(path_or_paths, lambda name: Paths(*[Path(os.path.abspath(name))] * 3))
    read = []
    for paths in filesets:
        read.append(read_vcf(paths.genotypes))
        both = str(filesets[0].samples), str(paths.samples)
        read[0].samples.check_same(read[-1].samples, both, "path")
    samples, files, ids, pieces = zip(*read, strict=True)
    return PlinkFile(_side_by_side(files, samples[0], {}, ids, pieces))
