"""Several files as one dataset, with the rows of their tables matched to the samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from varsel._design.base import PASS_ELEMENTS
from varsel._errors import OptionError, bad_file
from varsel._formats.missing import MISSING
from varsel._formats.phenotype_bed import Genes, read_bed
from varsel._formats.plink.file import PlinkFile, source_ids
from varsel._formats.plink.phenotypes import has_phenotypes, measured_columns, read_side_table
from varsel._formats.plink.text import FAM_FIELDS
from varsel._formats.tables.cells import as_labels
from varsel._formats.tables.columns import Gaps, describe_gaps, identifiers, numbers_of
from varsel._formats.tables.dialect import Dialect
from varsel._formats.tables.matching import (
    MatchedTable,
    Samples,
    count_visits,
    join,
    match_rows,
    samples_of,
)
from varsel._formats.tables.readers import read_table
from varsel._formats.tables.start import is_bed_header
from varsel._formats.tables.table import Header, Table
from varsel._inputs.codes import Codes, as_stored
from varsel._inputs.labels import ABSENT, SampleIds
from varsel._inputs.sample_ids import ids_from
from varsel._messages import Message, counted, quoted
from varsel._types import Flags, Floats, Indices, MatrixLike

_REPEATS_REMEDY = Message.of(
    "Give each sample one row. For repeated measures, name the column of IDs in {try:random}."
)


@dataclass(frozen=True, eq=False)
class MatrixFile(Header):
    """Predictors that are read in place: PLINK genotypes or a mapped array."""

    values: MatrixLike

    @property
    def plink(self) -> PlinkFile | None:
        return self.values if isinstance(self.values, PlinkFile) else None

    def find_gaps(self, columns: Indices, codes: Codes) -> Gaps:
        """The missing values in some columns of an array. Missing genotypes do not count, since
        nearly every sample has some."""
        has_gap, count, cell = np.zeros(self.values.shape[0], np.bool_), 0, ""
        if self.plink or not len(columns):
            return Gaps(has_gap)
        array, step = np.asarray(self.values), PASS_ELEMENTS // len(columns) + 1
        for start in range(0, len(array), step):
            block = array[start : start + step, columns]
            gaps = np.isnan(block) | np.isin(block, as_stored(codes, array.dtype))
            if not count and gaps.any():
                row, position = divmod(int(gaps.argmax()), len(columns))
                name = quoted(self.names[columns[position]])
                cell = f"{self.path}, row {start + row + 1}, column {name}"
            has_gap[start : start + step], count = gaps.any(axis=1), count + int(gaps.sum())
        return Gaps(has_gap, describe_gaps(cell, count) if count else "")


@dataclass(frozen=True, eq=False)
class Dataset:
    """All the tables as one, and the matrix if the main file holds one.

    Attributes
    ----------
    rows
        The table's row for each sample, or `ABSENT`.
    n_offered
        How many of the table's first columns come from the main file, and so are candidates.
    covariates
        The names of the columns that the table of covariates brings, apart from those by which
        it is matched.
    has_plink_codes
        Whether PLINK's codes for a missing value hold in the table.
    sample_ids
        The IDs in the main file, if other tables were matched to them.
    repeats
        Where phenotypes repeat, the position in the genotypes' file of each row's sample.
    genes
        Where the phenotypes of a BED file lie. They follow the table's first column.
    """

    table: Table
    rows: Indices
    id_column: int | None = None
    covariates: frozenset[str] = frozenset()
    matrix: MatrixFile | None = None
    n_offered: int = 0
    has_plink_codes: bool = False
    sample_ids: Sequence[str | None] = ()
    repeats: Indices | None = None
    genes: Genes | None = None

    @property
    def plink(self) -> PlinkFile | None:
        return self.matrix.plink if self.matrix else None

    @cached_property
    def identifiers(self) -> list[int]:
        """The columns of the table that label its rows, the chosen one first."""
        chosen = [] if self.id_column is None else [self.id_column]
        return list(dict.fromkeys(chosen + identifiers(self.table)))

    @property
    def is_matched(self) -> Flags:
        """Which samples have a row in the table."""
        return self.rows != ABSENT

    def numbers(self, columns: Sequence[int]) -> Floats:
        """Numeric columns in the order of the samples, with NaN for those without a row."""
        values = np.full((len(self.rows), len(columns)), np.nan)
        values[self.is_matched] = numbers_of(self.table, columns, self.rows[self.is_matched])
        return values

    def labels(self, column: int) -> list[str | None]:
        """Each sample's label in a column of the table, or None for one without a row."""
        labels = self.table.labels(column)
        return [None if row == ABSENT else labels[row] for row in self.rows]

    def ids(self, column: int) -> list[str | None]:
        """As `labels`, but a sample keeps its ID even if another table lacks it."""
        is_key = column == self.id_column and self.sample_ids
        return list(self.sample_ids) if is_key else self.labels(column)

    def possible_ids(self) -> list[SampleIds]:
        """Each way in which the samples may be named, the likeliest first."""
        if self.plink:
            return [SampleIds(self.plink.family_ids, self.plink.sample_ids)]
        named = self.table.candidates("IID")
        families = next(iter(self.table.candidates("FID")), None)
        family_ids = None if families is None else self.labels(families)
        columns = dict.fromkeys([*self.identifiers[:1], *named, *self.identifiers])
        return [ids_from(self.ids(column), family_ids) for column in columns if column != families]

    @property
    def positions(self) -> Indices:
        """The position of each row's sample in the main file."""
        return np.arange(len(self.rows)) if self.repeats is None else self.repeats

    @property
    def n_distinct(self) -> int:
        """The number of samples in the main file."""
        return int(self.positions.max(initial=-1)) + 1

    def place(self, sample: int) -> str:
        """How a message refers to a sample."""
        if self.plink:
            return f"sample {quoted(self.plink.sample_ids[sample])}"
        return f"row {sample + 1}" if self.matrix else self.table.place(int(self.rows[sample]))


class TableFile(NamedTuple):
    path: Path
    dialect: Dialect


class SideTables(NamedTuple):
    """The tables that come with the main file, and the name of the column of IDs if the user gave
    it."""

    phenotypes: TableFile | None
    covariates: TableFile | None
    id_name: str | None

    @property
    def files(self) -> list[TableFile]:
        return [file for file in (self.phenotypes, self.covariates) if file]


def _joined(matches: list[MatchedTable], sides: SideTables, **fields: Any) -> Dataset:
    """The dataset of some matched tables, with these further `fields`. The last of the `matches`
    is the table of covariates, if there is one."""
    table, rows, keys = join(matches)
    if sides.id_name is not None and not any(m.table.candidates(sides.id_name) for m in matches):
        table.find(sides.id_name, Message.of("{arg:id}"))
    covariates: frozenset[str] = frozenset()
    if sides.covariates:
        last, _, ids = matches[-1]
        covariates = frozenset(last.names[j] for j in measured_columns(last) if j not in ids)
    return Dataset(table, rows, keys[0] if keys else None, covariates, **fields)


def _in_order(table: Table, id_name: str | None) -> MatchedTable:
    keys = table.candidates(id_name)[:1] if id_name else []
    return MatchedTable(table, np.arange(len(table)), tuple(keys))


def open_tables(main: TableFile, sides: SideTables) -> Dataset:
    """A table of predictors, to which the others are matched by ID."""
    table, id_name = read_table(*main), sides.id_name
    first, others = _in_order(table, id_name), []
    for file in sides.files:
        other = read_table(*file)
        samples, column = samples_of(table, id_name, other)
        first = MatchedTable(table, first.rows, (column,))
        same = table.names[column] if other.candidates(table.names[column]) else None
        name = id_name if id_name and other.candidates(id_name) else same
        others.append(match_rows(other, samples, name))
    ids = table.labels(first.keys[0]) if others else ()
    return _joined([first, *others], sides, n_offered=len(table.names), sample_ids=ids)


def open_array(path: Path, transpose: bool, sides: SideTables) -> Dataset:
    """A .npy file of predictors, to which at least one table is matched by position."""
    array, matches = read_table(path, Dialect(transpose=transpose)), []
    for file in sides.files:
        table = read_table(*file)
        if len(table) != len(array):
            raise bad_file(
                f"{table.path} has {counted(len(table), 'row')}, but {array.path} has "
                f"{len(array)}.",
                "They are matched by position, so write NA for a missing value.",
            )
        matches.append(_in_order(table, sides.id_name))
    values = pd.DataFrame(array.numbers, None, array.names, copy=False)
    return _joined(matches, sides, matrix=MatrixFile(array.path, array.names, values))


def open_genotypes(
    matrix: MatrixFile,
    fam: Path,
    sides: SideTables,
    *,
    is_whole: bool,
    has_plink_codes: bool,
    may_repeat: bool,
) -> Dataset:
    """Genotypes, to which the tables are matched by FID, IID and any SID.

    `fam` is their file of samples, which may also be the table of phenotypes. `is_whole` says that
    no filter has left out any of those samples. If phenotypes `may_repeat`, a sample's genotypes
    stand once for each of its rows there.
    """
    plink = matrix.values
    ids, families, sources = (
        as_labels(pa.array(texts, pa.string()), gaps).to_pylist()
        for texts, gaps in (
            (plink.sample_ids, [""]),
            (plink.family_ids, MISSING),
            (source_ids(plink), MISSING),
        )
    )
    samples = Samples(str(fam), ids, families, is_whole, sources=sources)
    known = frozenset(plink.sample_ids)
    matches: list[MatchedTable] = []
    repeats = genes = None
    for file, prefix in ((sides.phenotypes, "PHENO"), (sides.covariates, "COVAR")):
        if file is None:
            continue
        table = read_side_table(file.path, replace(file.dialect, prefix=prefix, samples=known))
        if file is sides.phenotypes and is_bed_header(table.names):
            table, genes = read_bed(table, known)
            # A gene may have any name, also that of one of PLINK's columns of IDs.
            keys = replace(table, names=["IID"] + [""] * len(genes.names))
            matches.append(match_rows(keys, samples, None)._replace(table=table))
            continue
        if file.path is fam and not has_phenotypes(table):
            remedy = "Give their table with {arg:pheno}."
            raise OptionError("{path} holds no phenotypes.", remedy, path=str(fam))
        id_name = None if file.path is fam else sides.id_name
        if may_repeat and not matches and max(counts := count_visits(table, samples, id_name)) > 1:
            repeats = np.repeat(np.arange(len(counts)), np.maximum(counts, 1))
            visits = [visit for count in counts for visit in range(count or 1)]
            ids, families, sources = (
                texts and np.take(texts, repeats).tolist() for texts in (ids, families, sources)
            )
            samples = Samples(str(fam), ids, families, is_whole, visits, sources)
            matrix = MatrixFile(matrix.path, matrix.names, plink[repeats])
        matches.append(match_rows(table, samples, id_name, _REPEATS_REMEDY))
    if len(matches) > 1 and sides.files[0].path is fam:
        fam_table, given = matches[0].table, matches[1].table.names
        # Its sex and parents give way to covariates of those names.
        names = [
            "" if name in FAM_FIELDS[2:] and name in given else name for name in fam_table.names
        ]
        matches[0] = matches[0]._replace(table=replace(fam_table, names=names))
    if not matches:
        nothing = np.empty((plink.shape[0], 0))
        blank = Table(matrix.path, [], nothing, nothing > 0, lambda _: None, str)
        return Dataset(blank, np.arange(len(blank)), matrix=matrix)
    has_codes = has_plink_codes and genes is None  # counts of reads can be 0, 1 and 2
    return _joined(
        matches, sides, matrix=matrix, has_plink_codes=has_codes, repeats=repeats, genes=genes
    )
