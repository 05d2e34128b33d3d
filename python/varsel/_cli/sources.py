"""The input files of a command, with the rows of a phenotype table matched to a matrix's."""

from argparse import Namespace
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from varsel import PlinkFile, open_plink
from varsel._cli.columns import is_identifier
from varsel._cli.messages import UsageError, counted, listing, quoted, say
from varsel._cli.readers import is_npy, read_table
from varsel._cli.tables import Header, Table
from varsel._cli.text import Dialect
from varsel._types import Indices, MatrixLike

_PLINK_SUFFIXES = (".bed", ".bim", ".fam")
NO_ROW = -1


@dataclass(frozen=True, eq=False)
class Matrix(Header):
    """Predictors that are read in place: PLINK genotypes or a mapped array."""

    values: MatrixLike

    @property
    def plink(self) -> PlinkFile | None:
        return self.values if isinstance(self.values, PlinkFile) else None


@dataclass(frozen=True, eq=False)
class Source:
    """A table, a matrix, or a matrix with its phenotype table.

    `rows` has the table's row for each sample, or `NO_ROW`.
    """

    table: Table
    rows: Indices
    matrix: Matrix | None = None
    id_column: int | None = None

    @property
    def plink(self) -> PlinkFile | None:
        return self.matrix.plink if self.matrix else None

    @cached_property
    def identifiers(self) -> list[int]:
        """The columns of the table that label its rows, the chosen one first."""
        chosen = [] if self.id_column is None else [self.id_column]
        return list(dict.fromkeys(chosen + _identifiers(self.table)))

    def place(self, sample: int) -> str:
        if self.plink:
            return f"sample {quoted(self.plink.sample_ids[sample])}"
        return f"row {sample + 1}" if self.matrix else self.table.place(sample)


def _identifiers(table: Table) -> list[int]:
    return [column for column in range(len(table.names)) if is_identifier(table, column)]


def _plink_files(path: Path) -> list[Path]:
    """The three files of the fileset that `path` names, by one of them or by their stem."""
    if path.suffix in _PLINK_SUFFIXES:
        return [path.with_suffix(suffix) for suffix in _PLINK_SUFFIXES]
    files = [Path(f"{path}{suffix}") for suffix in _PLINK_SUFFIXES]
    return files if files[0].exists() and not path.is_file() else []


def input_files(arguments: Namespace) -> list[Path]:
    return [*(_plink_files(arguments.data) or [arguments.data]), *filter(None, [arguments.pheno])]


def _find_sample_ids(table: Table, plink: PlinkFile) -> int:
    named = table.candidates("IID") or table.candidates("#IID")
    known = set(plink.sample_ids)
    # Unnamed row numbers could match numeric IDs by accident.
    labelling = (j for j in _identifiers(table) if table.names[j] or table.is_word[:, j].any())
    found = named or [j for j in labelling if not known.isdisjoint(table.labels(j))]
    if len(found) != 1:
        raise ValueError(
            f"Cannot tell which column of {table.path} holds the sample IDs of {plink.path.name} "
            f"({listing(plink.sample_ids[:2])}, ...). Name it with --id."
        )
    return found[0]


def _match_samples(table: Table, column: int, plink: PlinkFile) -> Indices:
    fam = plink.path.with_suffix(".fam")
    ((commonest, count),) = Counter(plink.sample_ids).most_common(1)
    if count > 1:
        raise ValueError(f"{fam} has the sample ID {commonest!r} {count} times. Make IDs unique.")
    row_of: dict[str, int] = {}
    for row, label in enumerate(table.labels(column)):
        if label is not None and row_of.setdefault(label, row) != row:
            raise ValueError(
                f"{table.cell(row, column)}, repeats the sample ID {quoted(label)} of "
                f"{table.place(row_of[label])}. Give each sample one row."
            )
    rows = np.array([row_of.get(sample, NO_ROW) for sample in plink.sample_ids], dtype=np.intp)
    matched = int(np.count_nonzero(rows != NO_ROW))
    if not matched:
        raise ValueError(
            f"No ID in column {table.names[column]!r} of {table.path} is in {fam}, which has "
            f"{listing(plink.sample_ids[:2])}, ... Name the right column with --id."
        )
    if spare := len(rows) - matched:
        say("note", f"Left out {counted(spare, 'sample')} of {fam.name} not in {table.path}.")
    if spare := len(table) - matched:
        say("note", f"Left out {counted(spare, 'row')} of {table.path} not in {fam.name}.")
    return rows


def _open_matrix(path: Path, dialect: Dialect) -> Matrix:
    if is_npy(path):
        array = read_table(path, dialect)
        return Matrix(path, array.names, pd.DataFrame(array.numbers, None, array.names, copy=False))
    plink = open_plink(path)
    return Matrix(path, plink.variant_ids, plink)


def open_source(arguments: Namespace, needs_table: bool) -> Source:
    """Read DATA and --pheno. Unless a table is needed, a .bed may come alone."""
    data, pheno = arguments.data, arguments.pheno
    dialect = Dialect(arguments.encoding, arguments.delimiter, arguments.decimal)
    has_matrix = bool(_plink_files(data)) or (is_npy(data) and pheno is not None)
    if pheno and not has_matrix:
        raise UsageError(f"--pheno goes with a .bed or a .npy file, and {data} is neither.")
    matrix = _open_matrix(data, dialect) if has_matrix else None
    if matrix and not pheno:
        if needs_table:
            raise UsageError(f"{data} holds no targets. Give their table with --pheno.")
        nothing = np.empty((matrix.values.shape[0], 0), dtype=np.bool_)
        blank = Table(data, [], nothing, nothing, lambda _: [])
        return Source(blank, np.arange(len(blank)), matrix)

    table = read_table(pheno or data, dialect, "y" if pheno else "x")
    id_column = None if arguments.id is None else table.find(arguments.id, "--id")
    if matrix and matrix.plink:
        id_column = _find_sample_ids(table, matrix.plink) if id_column is None else id_column
        return Source(table, _match_samples(table, id_column, matrix.plink), matrix, id_column)
    if matrix and len(table) != matrix.values.shape[0]:
        raise ValueError(
            f"{pheno} has {counted(len(table), 'row')}, but {data} has {matrix.values.shape[0]}. "
            "They are matched by position, so write NA for a missing value."
        )
    return Source(table, np.arange(len(table)), matrix, id_column)
