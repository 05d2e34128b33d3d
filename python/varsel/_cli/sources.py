"""The input files of a command, with the rows of their tables matched to the samples."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from varsel import PlinkFile
from varsel._cli.cells import as_labels, clean
from varsel._cli.columns import Gaps, describe_gaps, identifiers
from varsel._cli.dialect import Dialect
from varsel._cli.filesets import find_filesets, list_files, open_filtered
from varsel._cli.matching import NO_ROW, Match, Samples, join, match_rows, samples_of
from varsel._cli.messages import UsageError, counted, quoted
from varsel._cli.phenotypes import has_phenotypes, measured_columns, read_beside_fileset
from varsel._cli.readers import is_npy, read_table
from varsel._cli.tables import Header, Table
from varsel._cli.unpacking import STANDARD_INPUT
from varsel._inputs.codes import Codes, as_stored
from varsel._types import Indices, MatrixLike

_BLOCK_CELLS = 2**24


@dataclass(frozen=True, eq=False)
class Matrix(Header):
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
        array, step = np.asarray(self.values), _BLOCK_CELLS // len(columns) + 1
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
class Source:
    """All the tables of a command as one, and the matrix if DATA is one.

    Attributes
    ----------
    rows
        The table's row for each sample, or `NO_ROW`.
    n_offered
        How many of the table's first columns come from DATA, and so are candidates.
    covariates
        The names of the columns that --covar brings.
    has_plink_codes
        Whether PLINK's codes for a missing value hold in the table.
    sample_ids
        The IDs in DATA, if other tables were matched to them.
    """

    table: Table
    rows: Indices
    matrix: Matrix | None = None
    id_column: int | None = None
    n_offered: int = 0
    covariates: frozenset[str] = frozenset()
    has_plink_codes: bool = False
    sample_ids: Sequence[str | None] = ()

    @property
    def plink(self) -> PlinkFile | None:
        return self.matrix.plink if self.matrix else None

    @cached_property
    def identifiers(self) -> list[int]:
        """The columns of the table that label its rows, the chosen one first."""
        chosen = [] if self.id_column is None else [self.id_column]
        return list(dict.fromkeys(chosen + identifiers(self.table)))

    def ids(self, column: int) -> list[str | None]:
        """Each sample's label in a column of the table."""
        if column == self.id_column and self.sample_ids:
            return list(self.sample_ids)
        labels = self.table.labels(column)
        return [None if row == NO_ROW else labels[row] for row in self.rows]

    def drops_rows(self, missing: str | None) -> bool:
        """Whether to leave out a sample that lacks a predictor, as PLINK does unasked."""
        return missing == "drop" or (missing is None and self.plink is not None)

    def place(self, sample: int) -> str:
        if self.plink:
            return f"sample {quoted(self.plink.sample_ids[sample])}"
        return f"row {sample + 1}" if self.matrix else self.table.place(int(self.rows[sample]))


def input_files(arguments: Namespace) -> list[Path]:
    data = [path for paths in find_filesets(arguments) for path in paths] or arguments.data
    return [*data, *filter(None, [arguments.pheno, arguments.covar]), *list_files(arguments)]


def declared_codes(arguments: Namespace) -> tuple[str, ...]:
    codes = (clean(code) for value in arguments.missing_values for code in value.split(","))
    return tuple(filter(None, codes))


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


def _further_dialects(arguments: Namespace, beside_matrix: bool) -> tuple[Dialect, Dialect]:
    """Those of --pheno and --covar. Beside a matrix, --sheet and --no-header are for --pheno."""
    common = _common_dialect(arguments)
    pheno = replace(common, prefix="y", sheet=arguments.pheno_sheet, sheet_flag="--pheno-sheet")
    if beside_matrix:
        pheno = replace(pheno, header=arguments.header, sheet=pheno.sheet or arguments.sheet)
    elif arguments.header:
        pheno = replace(pheno, header=True)
    return pheno, replace(common, prefix="c", sheet_flag="it in a file of its own")


def _assemble(
    matches: list[Match], arguments: Namespace, matrix: Matrix | None = None, n_offered: int = 0
) -> Source:
    """The source of matched tables, the last of which is --covar's if that was given."""
    table, rows, keys = join(matches)
    if arguments.id is not None and not any(m.table.candidates(arguments.id) for m in matches):
        table.find(arguments.id, "--id")
    covariates: frozenset[str] = frozenset()
    if arguments.covar:
        last, _, ids = matches[-1]
        covariates = frozenset(last.names[j] for j in measured_columns(last) if j not in ids)
    return Source(table, rows, matrix, keys[0] if keys else None, n_offered, covariates)


def _in_order(table: Table, id_name: str | None) -> Match:
    keys = table.candidates(id_name)[:1] if id_name else []
    return Match(table, np.arange(len(table)), tuple(keys))


def _open_tables(arguments: Namespace) -> Source:
    own = {"header": arguments.header, "sheet": arguments.sheet, "transpose": arguments.transpose}
    table = read_table(arguments.data[0], replace(_common_dialect(arguments), **own))
    matches = [_in_order(table, arguments.id)]
    paths = arguments.pheno, arguments.covar
    for path, dialect in zip(paths, _further_dialects(arguments, False), strict=True):
        if path:
            other = read_table(path, dialect)
            samples, column = samples_of(table, arguments.id, other)
            matches[0] = matches[0]._replace(keys=(column,))
            same = table.names[column] if other.candidates(table.names[column]) else None
            name = arguments.id if arguments.id and other.candidates(arguments.id) else same
            matches.append(match_rows(other, samples, name))
    ids = table.labels(matches[0].keys[0]) if len(matches) > 1 else ()
    return replace(_assemble(matches, arguments, n_offered=len(table.names)), sample_ids=ids)


def _open_array(arguments: Namespace) -> Source:
    array = read_table(arguments.data[0], Dialect(transpose=arguments.transpose))
    values = pd.DataFrame(array.numbers, None, array.names, copy=False)
    matches, paths = [], (arguments.pheno, arguments.covar)
    for path, dialect in zip(paths, _further_dialects(arguments, True), strict=True):
        if path:
            table = read_table(path, dialect)
            if len(table) != len(array):
                raise ValueError(
                    f"{table.path} has {counted(len(table), 'row')}, but {array.path} has "
                    f"{len(array)}. They are matched by position, so write NA for a missing value."
                )
            matches.append(_in_order(table, arguments.id))
    return _assemble(matches, arguments, Matrix(array.path, array.names, values))


def _open_fileset(arguments: Namespace, needs_table: bool) -> Source:
    if arguments.transpose:
        raise UsageError("--transpose goes with a table or an array, not with a PLINK fileset.")
    plink = open_filtered(arguments)
    fam = find_filesets(arguments)[0].samples
    matrix = Matrix(str(arguments.data[0]), plink.variant_ids, plink)
    ids, families = (
        as_labels(pa.array(x)).to_pylist() for x in (plink.sample_ids, plink.family_ids)
    )
    is_whole = not (arguments.samples or arguments.remove)
    samples, known = Samples(str(fam), ids, families, is_whole), frozenset(plink.sample_ids)
    paths = arguments.pheno or (fam if needs_table else None), arguments.covar
    dialects, matches = _further_dialects(arguments, True), []
    for path, dialect, prefix in zip(paths, dialects, ("PHENO", "COVAR"), strict=True):
        if path:
            table = read_beside_fileset(path, replace(dialect, prefix=prefix, samples=known))
            if path is fam and not has_phenotypes(table):
                raise UsageError(f"{fam} holds no phenotypes. Give their table with --pheno.")
            matches.append(match_rows(table, samples, None if path is fam else arguments.id))
    if not matches:
        nothing = np.empty((plink.shape[0], 0))
        blank = Table(matrix.path, [], nothing, nothing > 0, lambda _: None, str)
        return Source(blank, np.arange(len(blank)), matrix)
    return replace(_assemble(matches, arguments, matrix), has_plink_codes=arguments.plink_codes)


def open_source(arguments: Namespace, needs_table: bool) -> Source:
    """Read DATA, --pheno and --covar. Where a table is needed, a fileset's own will do."""
    if input_files(arguments).count(STANDARD_INPUT) > 1:
        raise UsageError("Only one table can come from standard input.")
    if find_filesets(arguments):
        return _open_fileset(arguments, needs_table)
    if is_npy(arguments.data[0]) and (arguments.pheno or arguments.covar):
        return _open_array(arguments)
    return _open_tables(arguments)
