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
from varsel._design.moments import column_moments
from varsel._design.threads import resolve_threads
from varsel._errors import bad_file
from varsel._formats.filters import Filters
from varsel._formats.plink.calls import BedCalls, PgenCalls
from varsel._formats.plink.paths import Paths, find_fileset
from varsel._formats.plink.text import VariantFile, malformed, read_samples, read_variants
from varsel._formats.vcf.reader import read_vcf
from varsel._inputs.codes import Codes
from varsel._inputs.labels import SampleIds
from varsel._inputs.scalars import refuse
from varsel._inputs.schema import Schema
from varsel._inputs.variants import Variants, pick
from varsel._messages import counted
from varsel._notes import note_reading
from varsel._types import ColumnsLike, Floats, Indices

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


def _open_calls(path: Path, n_samples: int, listed: VariantFile) -> Calls:
    if path.suffix == ".bed":
        return BedCalls(path, n_samples, len(listed.ids))
    return PgenCalls(path, n_samples, listed.n_alternatives)


class _Contents(NamedTuple):
    """Some samples and variants of open filesets. `rows` is None for all the samples."""

    paths: tuple[Path, ...]
    files: Sequence[Calls]
    rows: Indices | None
    samples: SampleIds
    phenotypes: dict[str, NDArray[Any]]
    columns: Indices
    names: tuple[str, ...]
    variants: Variants
    sources: tuple[str, ...] = ()
    """The SIDs of a .psam that has them."""

    def take(self, rows: Indices | None, columns: Indices | None) -> "_Contents":
        if rows is not None:
            self = self._replace(
                rows=rows if self.rows is None else self.rows[rows],
                samples=SampleIds(*(pick(ids, rows) for ids in self.samples)),
                phenotypes={name: values[rows] for name, values in self.phenotypes.items()},
                sources=self.sources and pick(self.sources, rows),
            )
        if columns is None:
            return self
        names, variants = pick(self.names, columns), self.variants.take(columns)
        return self._replace(columns=self.columns[columns], names=names, variants=variants)


def _open_filesets(path: PathLike | Iterable[PathLike]) -> _Contents:
    filesets = _each_once(path, find_fileset)
    first = read_samples(filesets[0].samples)
    for paths in filesets[1:]:
        both, other = (str(filesets[0].samples), str(paths.samples)), read_samples(paths.samples)
        first.ids.check_same(other.ids, both, "path")
        if first.sources and other.sources:
            expected, others = (SampleIds(f.ids.individuals, f.sources) for f in (first, other))
            expected.check_same(others, both, "path")
    listed = [read_variants(paths.variants) for paths in filesets]
    files = [
        _open_calls(paths.genotypes, len(first.lines), variant_file)
        for paths, variant_file in zip(filesets, listed, strict=True)
    ]
    ids, pieces, _ = zip(*listed, strict=True)
    variants = Variants.join(pieces)
    names = variants.names([name for file_ids in ids for name in file_ids])
    contents = _Contents(
        paths=tuple(calls.path for calls in files),
        files=files,
        rows=None,
        samples=first.ids,
        phenotypes=first.phenotypes(),
        columns=np.arange(len(names)),
        names=names,
        variants=variants,
        sources=first.sources,
    )
    if not (is_out := contents.variants.positions < 0).any():
        return contents
    if is_out.all():
        raise malformed(filesets[0].variants, " excludes every variant, by a negative position")
    count = counted(int(is_out.sum()), "variant")
    note_reading(f"Left out {count} with a negative position, as PLINK does.")
    return contents.take(None, np.flatnonzero(~is_out))


class PlinkFile(Genotypes):
    """Genotypes as a matrix of samples by variants, to be passed as X or Z.

    `open_plink` and `open_vcf` return one. A value is the number of copies of one allele, or its
    dosage. Indexing with ``[rows]`` or ``[rows, columns]`` gives a view, as `filter` does, and
    copies no genotype.

    Parameters
    ----------
    path : path or list of paths
        The PLINK filesets, as for `open_plink`.

    Attributes
    ----------
    path : pathlib.Path
        The first file of genotypes.
    paths : tuple of pathlib.Path
        All the files of genotypes.
    family_ids, sample_ids : tuple of str
        The FID and the IID of each row. The FID is "0" where the file has none.
    variant_ids : tuple of str
        The name of each column. A variant whose ID is "." is named after its place and its sorted
        alleles, as in "1:6000:A:G".
    chromosomes : tuple of str
        The chromosome of each column, as the file spells it.
    positions : ndarray of int
        The position of each column, in base pairs.
    alleles, other_alleles : tuple of str
        The allele that each column counts, and the variant's other alleles, joined by commas.
    phenotypes : dict of ndarray
        The phenotypes in the first .fam or .psam, by name, or as PHENO1, PHENO2, ... where they
        have none. A missing number is NaN, and a missing level None. As in PLINK, -9, NA and the
        level NONE are missing, and so is 0 in a column whose values are 0, 1 and 2.
    """

    def __init__(self, path: PathLike | Iterable[PathLike] | _Contents) -> None:
        contents = path if isinstance(path, _Contents) else _open_filesets(path)
        self._contents, names, variants = contents, contents.names, contents.variants
        self._schema = Schema(len(names), names, variants=variants)
        self.paths = contents.paths
        self.path = self.paths[0]
        self.family_ids, self.sample_ids = contents.samples
        self.phenotypes = contents.phenotypes
        self.variant_ids, self.chromosomes = names, variants.chromosomes
        self.alleles, self.other_alleles = variants.alleles, variants.other_alleles
        self.positions = variants.positions.astype(np.int64)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of samples and of variants."""
        return len(self.sample_ids), len(self.variant_ids)

    def _row_labels(self) -> SampleIds:
        return SampleIds(self.family_ids, self.sample_ids)

    def _design(self, codes: Codes = ()) -> Design:
        contents = self._contents
        return genotype_design(contents.files, contents.rows, contents.columns, self._schema, codes)

    def __getitem__(self, key: Any) -> Self:
        return type(self)(self._contents.take(*split_key(key, self.shape)))

    def filter(
        self,
        *,
        extract: Iterable[str] | None = None,
        exclude: Iterable[str] | None = None,
        samples: Iterable[str | tuple[str | None, ...]] | None = None,
        remove: Iterable[str | tuple[str | None, ...]] | None = None,
        maf: float | None = None,
        chromosomes: str | int | Iterable[str | int] | None = None,
    ) -> Self:
        """Keep some samples and variants, in the order of the files.

        As in PLINK, an ID or a chromosome that the files lack is ignored. It is an error if nothing
        is left.

        Parameters
        ----------
        extract, exclude : list of str, optional
            The variants to keep, and those to leave out, by ID. The ID of a variant with several
            ALT alleles stands for all its columns.
        samples, remove : list, optional
            The samples to keep, and those to leave out. Each is an IID, a pair (FID, IID), or a
            triple (FID, IID, SID).
        maf : float, optional
            The least frequency of the minor allele. It is computed on all the samples that are
            kept, where PLINK uses only the founders.
        chromosomes : str, int or list, optional
            The chromosomes to keep, as codes or as text such as "1-22,X". The prefix "chr" and
            leading zeros do not matter. X, Y, XY and MT match 23 to 26, unless some chromosome has
            a higher number.

        Returns
        -------
        PlinkFile
            A view, for which no genotype is copied.
        """
        return filtered(self, Filters.among(locals()))  # type: ignore[return-value]

    def read(self, variants: ColumnsLike) -> Floats:
        """Read some variants into an array.

        Parameters
        ----------
        variants : str, int or list
            Their names, or their positions among the columns.

        Returns
        -------
        ndarray of shape (n_samples, n_variants)
            The values, with NaN for a missing call.
        """
        columns = self._schema.locate(variants, "variants")
        return self._design().gather(np.array(columns, dtype=np.intp)).T

    def __repr__(self) -> str:
        files = repr(str(self.path)) + f" and {len(self.paths) - 1} more" * (len(self.paths) > 1)
        return f"PlinkFile({files}: {self.shape[0]} samples, {self.shape[1]} variants)"


def filtered(genotypes: PlinkFile, filters: Filters) -> PlinkFile:
    contents = genotypes._contents
    rows = filters.kept_samples(contents.samples, contents.sources)
    columns = filters.kept_variants(contents.names, contents.variants, set(genotypes.chromosomes))
    view = genotypes[rows, columns]
    if filters.maf is None:
        return view
    counts = np.ones(view.shape[0])
    means = column_moments(view._design(), "X", counts, None, resolve_threads(None)).mean
    return view[:, filters.left(filters.is_common(means / view._contents.variants.ploidies), "maf")]


def source_ids(genotypes: PlinkFile) -> tuple[str, ...]:
    """Each row's SID, which tells apart the samples of one individual. Most files have none."""
    return genotypes._contents.sources


def open_plink(path: PathLike | Iterable[PathLike]) -> PlinkFile:
    """Open PLINK filesets for use as X or Z, without reading their genotypes into memory.

    A column counts allele 1 of a .bim, or one ALT allele of a .pvar. Of a variant with several ALT
    alleles, the first has the variant's ID, and a further one has its allele added, as in "rs1:T".
    As in PLINK, a variant with a negative position is left out.

    Parameters
    ----------
    path : path or list of paths
        A .bed file, a .pgen file (extra ``pgen``), or the name that it shares with its text files.
        Several filesets, such as one per chromosome, must have the same samples in the same order.

    Returns
    -------
    PlinkFile
        Samples by variants, in the order of the files. Missing calls take the variant's mean
        unless ``missing="error"``.

    See Also
    --------
    open_vcf : Read VCF or BCF files.
    hstack : Join covariates with the genotypes.

    References
    ----------
    Chang, C. C., Chow, C. C., Tellier, L. C. A. M., Vattikuti, S., Purcell, S. M. and Lee, J. J.
    (2015). Second-generation PLINK: rising to the challenge of larger and richer datasets.
    *GigaScience* 4, 7.

    Examples
    --------
    The package bed-reader serves only to write this example's fileset.

    >>> import numpy as np
    >>> import varsel
    >>> from bed_reader import to_bed
    >>> rng = np.random.default_rng(0)
    >>> calls = rng.binomial(2, 0.3, (200, 50))
    >>> to_bed("study.bed", calls, {"sid": [f"rs{j}" for j in range(50)]})
    >>> genotypes = varsel.open_plink("study.bed")
    >>> genotypes.shape
    (200, 50)
    >>> varsel.select(genotypes, 2 * calls[:, 7] + rng.normal(size=200)).mean_names
    ['rs7']
    """
    return PlinkFile(path)


def read_vcf_files(given: PathLike | Iterable[PathLike], filters: Filters) -> PlinkFile:
    filesets = _each_once(given, lambda name: Paths(*[Path(os.path.abspath(name))] * 3))
    paths = tuple(fileset.genotypes for fileset in filesets)
    samples, files, columns, names, variants = read_vcf(paths, filters)
    return PlinkFile(_Contents(paths, files, None, samples, {}, columns, names, variants))


def open_vcf(
    path_or_paths: PathLike | Iterable[PathLike],
    *,
    extract: Iterable[str] | None = None,
    exclude: Iterable[str] | None = None,
    samples: Iterable[str | tuple[str | None, ...]] | None = None,
    remove: Iterable[str | tuple[str | None, ...]] | None = None,
    maf: float | None = None,
    chromosomes: str | int | Iterable[str | int] | None = None,
) -> PlinkFile:
    """Read VCF files, or BCF files (extra ``vcf``), for use as X or Z.

    Each ALT allele is a column. The first has the record's ID, and any further one has its allele
    added, as in "rs1:T". A value counts the allele's copies: by the sample's dosage where it has
    one (DS, HDS or GP), and otherwise by its call (GT). A haploid call is 0 or 2, as in PLINK. A
    call that is partly missing is missing. The FILTER field is not looked at.

    Calls take two bits each, and dosages four bytes. More than 32 MiB of them are kept in a
    temporary file, in the folder that ``TMPDIR`` names. The filters are those of
    `PlinkFile.filter`, but what they leave out is never stored.

    Parameters
    ----------
    path_or_paths : path or list of paths
        Packed or not. Several files, such as one per chromosome, must have the same samples in the
        same order.
    extract, exclude : list of str, optional
        The variants to keep, and those to leave out, by ID.
    samples, remove : list, optional
        The samples to keep, and those to leave out.
    maf : float, optional
        The least frequency of the minor allele, in the samples that are kept.
    chromosomes : str, int or list, optional
        The chromosomes to keep. If the file has a .tbi or .csi index, the others are not read.

    Returns
    -------
    PlinkFile
        Samples by alleles, in the order of the files. Missing calls take the column's mean unless
        ``missing="error"``.

    See Also
    --------
    open_plink : Open PLINK filesets.
    cis_windows : Find the variants near each gene.
    """
    return read_vcf_files(path_or_paths, Filters.among(locals()))
