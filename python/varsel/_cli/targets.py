"""Which columns are the targets, which of them a part of a study has, and their windows."""

from argparse import Namespace
from collections.abc import Sequence
from typing import Any, TypeVar, cast

from varsel import InputError, cis_windows
from varsel._cli.files import open_dataset, with_regions
from varsel._cli.wording import UsageError
from varsel._formats.dataset import Dataset
from varsel._formats.filters import Regions
from varsel._formats.phenotype_bed import Genes
from varsel._formats.plink.phenotypes import default_target
from varsel._formats.vcf.reader import is_vcf
from varsel._inputs.windows import CisWindows
from varsel._messages import counted, listing
from varsel._types import MatrixLike

T = TypeVar("T")


def _covariates_and_ignored(arguments: Namespace) -> list[str]:
    exposure = [arguments.interaction] if arguments.interaction else []
    return [*arguments.ignore, *arguments.keep, *arguments.keep_variance, *exposure]


def target_columns(dataset: Dataset, arguments: Namespace) -> list[int]:
    values = arguments.target
    if arguments.window is not None:
        if dataset.genes is None:
            raise UsageError(
                "--window needs genotypes, and as --pheno a BED file whose header starts with "
                "#chr, start, end and the phenotype's ID."
            )
        if not values:
            named = _covariates_and_ignored(arguments)
            table, matrix = dataset.table, dataset.matrix
            in_table = (
                v for v in named if table.candidates(v) or not (matrix and matrix.candidates(v))
            )
            others = table.select(in_table, "--ignore")
            return sorted(set(range(1, 1 + len(dataset.genes.names))).difference(others))
    if dataset.plink and not values:
        values = [default_target(dataset.table, dataset.covariates)]
    if columns := dataset.table.select(values, "--target"):
        return columns
    raise UsageError("--target is required, with the name of a column.")


def in_chunk(targets: Sequence[T], chunk: tuple[int, int] | None) -> Sequence[T]:
    """Part K of N, in the order of the targets. The parts differ in size by at most one."""
    part, count = chunk or (1, 1)
    if count > len(targets):
        raise UsageError(f"--chunk asks for {count} parts of {counted(len(targets), 'target')}.")
    return targets[(part - 1) * len(targets) // count : part * len(targets) // count]


def _places(genes: Genes, targets: Sequence[str]) -> Genes:
    rows = {name: row for row, name in enumerate(genes.names)}
    if absent := [name for name in targets if name not in rows]:
        raise UsageError(
            f"With --window a target needs a position, and {listing(absent)} has none."
        )
    chosen = [rows[name] for name in targets]
    chromosomes = [genes.chromosomes[row] for row in chosen]
    return Genes(list(targets), chromosomes, genes.starts[chosen], genes.ends[chosen])


def _reads_regions(arguments: Namespace) -> bool:
    """A screen's background is made of all the variants. That of a selection is not."""
    needs_all = arguments.command == "screen" and arguments.background
    has_windows = arguments.chunk and arguments.window is not None
    return bool(has_windows and not needs_all and all(map(is_vcf, arguments.data)))


def _regions(dataset: Dataset, arguments: Namespace) -> Regions | None:
    """Those of the chunk's windows, or None if flags may name variants that lie elsewhere."""
    try:
        dataset.table.select(_covariates_and_ignored(arguments), "")
    except InputError:
        return None
    names = [dataset.table.names[column] for column in target_columns(dataset, arguments)]
    assert dataset.genes is not None
    _, *places = _places(dataset.genes, in_chunk(names, arguments.chunk))
    return Regions(
        (label, start - arguments.window, end + arguments.window)
        for label, start, end in zip(*places, strict=True)
        if label is not None
    )


def open_study(arguments: Namespace) -> Dataset:
    """The dataset of `select` or `screen`. Of VCF files, a chunk reads only what it needs."""
    may_repeat = bool(arguments.random)
    if not _reads_regions(arguments):
        return open_dataset(arguments, True, may_repeat)
    dataset = open_dataset(arguments, True, may_repeat, Regions())
    return with_regions(dataset, arguments, _regions(dataset, arguments))


def target_windows(
    dataset: Dataset, X: MatrixLike, targets: Sequence[str], arguments: Namespace
) -> CisWindows | None:
    """The windows of the chunk, given all the `targets`."""
    if arguments.window is None or dataset.genes is None:
        return None
    _, *places = _places(dataset.genes, targets)
    windows: Any = CisWindows([slice(0, 0)] * len(targets))
    try:
        windows = cis_windows(X, *places, distance=arguments.window)  # type: ignore[misc]
    except InputError:  # no variant was read on a target's chromosome
        if not _reads_regions(arguments):
            raise
    return cast("CisWindows", in_chunk(windows, arguments.chunk))
