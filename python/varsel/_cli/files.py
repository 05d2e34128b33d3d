"""From DATA and the flags about reading to a dataset."""

import hashlib
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from varsel import PlinkFile, open_plink
from varsel._cli.wording import UsageError, say
from varsel._formats.dataset import (
    Dataset,
    MatrixFile,
    SideTables,
    TableFile,
    open_array,
    open_genotypes,
    open_tables,
)
from varsel._formats.filters import Filters, Regions, read_sample_list, read_variant_list
from varsel._formats.kinships import kinship_files
from varsel._formats.plink.file import filtered, read_vcf_files
from varsel._formats.plink.paths import Paths, find_fileset, is_fileset
from varsel._formats.tables.cells import clean
from varsel._formats.tables.dialect import Dialect
from varsel._formats.tables.readers import is_npy
from varsel._formats.unpacking import STANDARD_INPUT
from varsel._formats.vcf.reader import is_vcf
from varsel._messages import counted

# The flags that name a list of IDs, and what reads each.
_LISTS = {
    "extract": read_variant_list,
    "exclude": read_variant_list,
    "samples": read_sample_list,
    "remove": read_sample_list,
}
# A larger file is known by the checksum of its start.
_LARGEST_HASHED, _START = 2**26, 2**20


def _shortened(path: Path) -> Path:
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _filesets(arguments: Namespace) -> list[Paths]:
    """The files of each fileset, or nothing if DATA is a table or an array. A VCF file is all three
    of its own."""
    if all(map(is_vcf, arguments.data)):
        return [Paths(path, path, path) for path in arguments.data]
    others = [path for path in arguments.data if is_vcf(path) or not is_fileset(path)]
    if not others:
        found = map(find_fileset, arguments.data)
        return [Paths(*map(_shortened, paths)) for paths in found]
    if len(arguments.data) > 1:
        raise UsageError(
            f"Only PLINK filesets can be given together, or only VCF files, and {others[0]} does "
            "not go with the rest. Put commas between column names."
            + " Give a second table with --pheno."
            * (not arguments.pheno)
        )
    for flag in (*_LISTS, "maf", "chr", "score_file"):
        if getattr(arguments, flag, None) is not None:
            name = flag.replace("_", "-")
            raise UsageError(
                f"--{name} goes with a PLINK fileset or a VCF file, and {others[0]} is neither."
            )
    return []


def input_files(arguments: Namespace) -> list[Path]:
    """Every file that the command reads."""
    data = [path for paths in _filesets(arguments) for path in paths] or arguments.data
    others = (getattr(arguments, flag, None) for flag in ("pheno", "covar", *_LISTS))
    kinship = kinship_files(arguments.kinship) if arguments.kinship else []
    return [*data, *filter(None, others), *kinship]


def identity(path: Path) -> tuple[int | None, str, bool]:
    """A file's size and SHA-256, and whether that is of all of it. A stream has no size."""
    if path == STANDARD_INPUT or not path.is_file():
        return None, "", False
    is_whole = (size := path.stat().st_size) <= _LARGEST_HASHED
    with path.open("rb") as file:
        return size, hashlib.sha256(file.read(size if is_whole else _START)).hexdigest(), is_whole


def declared_codes(arguments: Namespace) -> tuple[str, ...]:
    codes = (clean(code) for value in arguments.missing_values for code in value.split(","))
    return tuple(filter(None, codes))


def drops_rows(dataset: Dataset, missing: str | None) -> bool:
    """Whether to leave out a sample that lacks a predictor, as PLINK does unasked."""
    return missing == "drop" or (missing is None and dataset.plink is not None)


def _common_dialect(arguments: Namespace) -> Dialect:
    """What holds for every table of the command."""
    return Dialect(
        encoding=arguments.encoding,
        delimiter=arguments.delimiter,
        decimal=arguments.decimal,
        dates=arguments.dates,
        n_threads=getattr(arguments, "threads", None),
        codes=declared_codes(arguments),
    )


def _side_tables(arguments: Namespace, pheno: Path | None, has_matrix: bool) -> SideTables:
    """The tables of --pheno and --covar. If DATA is a matrix, --sheet and --no-header are for
    --pheno."""
    common, header, sheet = _common_dialect(arguments), arguments.header, arguments.pheno_sheet
    if has_matrix:
        sheet = sheet or arguments.sheet
    elif not header:
        header = None
    of_pheno = replace(common, prefix="y", header=header, sheet=sheet, sheet_option="pheno_sheet")
    of_covar = replace(common, prefix="c", sheet_option="covar_sheet")
    return SideTables(
        TableFile(pheno, of_pheno) if pheno else None,
        TableFile(arguments.covar, of_covar) if arguments.covar else None,
        arguments.id,
    )


def _open_filtered(arguments: Namespace, regions: Regions | None) -> PlinkFile:
    """The genotypes that the flags keep. Of VCF files, only the `regions` are read."""
    paths = {flag: getattr(arguments, flag) for flag in _LISTS}
    lists = {flag: _LISTS[flag](path) for flag, path in paths.items() if path}
    filters = Filters.among({"maf": arguments.maf, "chromosomes": arguments.chr, **lists})
    if is_vcf(arguments.data[0]):
        kept = read_vcf_files(arguments.data, replace(filters, regions=regions))
        samples, variants = counted(kept.shape[0], "sample"), counted(kept.shape[1], "variant")
    else:
        whole = open_plink(arguments.data)
        kept = whole if filters == Filters() else filtered(whole, filters)
        samples = f"{kept.shape[0]} of {counted(whole.shape[0], 'sample')}"
        variants = f"{kept.shape[1]} of {counted(whole.shape[1], 'variant')}"
    if filters != Filters() and regions is None:
        say("note", f"The filters keep {samples} and {variants}.")
    return kept


def _open_filesets(
    arguments: Namespace, fam: Path, needs_table: bool, may_repeat: bool, regions: Regions | None
) -> Dataset:
    if arguments.transpose:
        raise UsageError("--transpose goes with a table or an array, not with genotypes.")
    if needs_table and is_vcf(fam) and not arguments.pheno:
        raise UsageError(f"{fam} holds no phenotypes. Give their table with --pheno.")
    plink = _open_filtered(arguments, regions)
    pheno = arguments.pheno or (fam if needs_table else None)
    return open_genotypes(
        MatrixFile(str(arguments.data[0]), plink.variant_ids, plink),
        fam,
        _side_tables(arguments, pheno, has_matrix=True),
        is_whole=not (arguments.samples or arguments.remove),
        has_plink_codes=arguments.plink_codes,
        may_repeat=may_repeat,
    )


def with_regions(dataset: Dataset, arguments: Namespace, regions: Regions | None) -> Dataset:
    """The dataset with other regions of its VCF files, or with all of them for None."""
    genotypes = _open_filtered(arguments, regions)
    values = genotypes if dataset.repeats is None else genotypes[dataset.repeats]
    return replace(
        dataset, matrix=MatrixFile(str(arguments.data[0]), genotypes.variant_ids, values)
    )


def open_dataset(
    arguments: Namespace, needs_table: bool, may_repeat: bool, regions: Regions | None = None
) -> Dataset:
    """Read DATA, --pheno and --covar. Where a table is needed, a fileset's own will do. With a
    fileset, samples `may_repeat` in the table. Of VCF files, only the `regions` are read."""
    if input_files(arguments).count(STANDARD_INPUT) > 1:
        raise UsageError("Only one table can come from standard input.")
    if filesets := _filesets(arguments):
        return _open_filesets(arguments, filesets[0].samples, needs_table, may_repeat, regions)
    path = arguments.data[0]
    is_matrix = is_npy(path) and bool(arguments.pheno or arguments.covar)
    sides = _side_tables(arguments, arguments.pheno, is_matrix)
    if is_matrix:
        return open_array(path, arguments.transpose, sides)
    layout = {
        "header": arguments.header,
        "sheet": arguments.sheet,
        "transpose": arguments.transpose,
    }
    return open_tables(TableFile(path, replace(_common_dialect(arguments), **layout)), sides)
