"""PLINK's conventions for phenotypes and covariates."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from varsel._errors import OptionError, warn
from varsel._formats.plink.text import MISSING_LEVEL, MISSING_NUMBER, read_samples
from varsel._formats.tables.cells import Decimal
from varsel._formats.tables.columns import identifiers
from varsel._formats.tables.dialect import Dialect
from varsel._formats.tables.grid import Grid
from varsel._formats.tables.parsing import parse_grid
from varsel._formats.tables.readers import read_table
from varsel._formats.tables.table import Table
from varsel._messages import Message, counted, quoted
from varsel._notes import note_reading

_PARENTS = {"PAT", "MAT"}


def read_side_table(path: Path, dialect: Dialect) -> Table:
    """A table of phenotypes or covariates, which may be a .fam or a .psam."""
    if path.suffix not in (".fam", ".psam"):
        return read_table(path, dialect)
    columns, lines = read_samples(path)
    cells = [pa.chunked_array([column], pa.string()) for column in columns.values()]
    grid = Grid(list(columns), cells, lambda row: f"line {lines[row]}")
    return parse_grid(grid, str(path), Decimal(is_evident=True, is_stated=True), dialect)


def measured_columns(table: Table) -> list[int]:
    """The columns that have a name, and are neither PLINK's IDs nor the parents."""
    names = [name.lstrip("#") for name in table.names]
    others = {"", "FID", "IID", "SID", *(_PARENTS if {*names} >= _PARENTS else ())}
    return [column for column, name in enumerate(names) if name not in others]


def default_target(table: Table, covariates: frozenset[str]) -> str:
    """The phenotype that is meant where none is named: the first of PLINK's, or the only one."""
    labelling = identifiers(table)
    names = [table.names[j] for j in measured_columns(table) if j not in labelling]
    names = [name for name in names if name != "SEX" and name not in covariates]
    if "PHENO1" not in names and len(names) != 1:
        raise OptionError(
            "Name the column of {path} to explain, with {arg:target}.", path=table.path
        )
    return "PHENO1" if "PHENO1" in names else names[0]


def has_phenotypes(table: Table) -> bool:
    columns = [j for j in measured_columns(table) if table.names[j] != "SEX"]
    values = np.nan_to_num(table.numbers[:, columns])
    return not np.isin(values, (0, MISSING_NUMBER)).all() or bool(table.is_word[:, columns].any())


def without_plink_codes(table: Table, columns: list[int], role: str) -> Table:
    """The table with -9, and the level NONE, as missing values in those columns."""
    is_code = np.zeros(table.numbers.shape, dtype=np.bool_)
    is_code[:, columns] = table.numbers[:, columns] == MISSING_NUMBER
    if count := int(is_code.sum()):
        values = counted(count, f"{role} value")
        note_reading(
            f"Took {values} of -9 as missing, as PLINK does.",
            Message.of("See {arg:plink_codes=False}."),
        )
    for column in columns:
        is_code[:, column] |= np.array(table.labels(column)) == MISSING_LEVEL
    return table.hiding(is_code)


def recode_cases(targets: pd.DataFrame) -> pd.DataFrame:
    """Targets in which a 0 among PLINK's 1 for a control and 2 for a case is missing."""
    targets = targets.copy()
    for name, values in targets.items():
        seen = set(values.dropna())
        if len(seen) < 2 or not seen <= {0, 1, 2} or seen == {0, 2}:
            continue
        zeros = ""
        if len(seen) == 3:
            targets[name] = values.mask(values == 0)
            zeros = " Took {count} of 0 as missing, as PLINK does; see {arg:plink_codes=False}."
        warn(
            "{name} is a case/control column." + zeros,
            "It is fitted as a number, whose variance follows from its mean, so effects on the "
            "variance say nothing new.",
            name=quoted(name),
            count=counted(int((values == 0).sum()), "value"),
        )
    return targets
