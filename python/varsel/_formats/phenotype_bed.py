"""Phenotypes in a BED file, as QTLtools, FastQTL and tensorQTL take them.

Each row is a gene: its chromosome, start, end and name, and then a value for each sample. QTLtools
puts a group and a strand before the samples.
"""

from collections import Counter
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from varsel._errors import bad_file
from varsel._formats.tables.cells import clean
from varsel._formats.tables.columns import numbers_of
from varsel._formats.tables.table import Table
from varsel._messages import quoted
from varsel._types import Floats

_STRANDS = {"+", "-", ".", "1", "-1", None}


class _BedField(IntEnum):
    """The columns that come before the samples. Either of the last two may be absent."""

    CHROMOSOME, START, END, NAME, GROUP, STRAND = range(6)


class Genes(NamedTuple):
    """Where the phenotypes lie. Positions count from 1, and both ends are included."""

    names: list[str]
    chromosomes: list[str | None]
    starts: Floats
    ends: Floats


def _first_sample(table: Table, samples: frozenset[str]) -> int:
    """After the ID come a group and a strand, one of them, or neither."""
    extra = range(_BedField.GROUP, min(len(_BedField), len(table.names) - 1))
    described = [
        column
        for column in extra
        if samples.isdisjoint(table.names[_BedField.GROUP : column + 1])
        if table.names[column].lower() == "strand"
        or table.is_word[:, column].any()
        or {*table.labels(column)} <= _STRANDS
    ]
    return max(described, default=_BedField.NAME) + 1


def _names(table: Table) -> list[str | None]:
    """Any text is a name, even one such as "nan" that stands for a missing value elsewhere."""
    return [clean(text or "") or None for text in table.texts(_BedField.NAME).to_pylist()]


def _genes(table: Table) -> Genes:
    names, rows = _names(table), np.arange(len(table))
    starts, ends = numbers_of(table, [_BedField.START, _BedField.END], rows).T
    for row in np.flatnonzero(~(starts <= ends))[:1].tolist():
        raise bad_file(
            f"{table.path}, {table.place(row)}, lacks a position or ends before it starts.",
            "Give the lower position first, whatever the strand.",
        )
    ((name, count),) = Counter(names).most_common(1)
    if None in names or count > 1:
        fault = (
            f"the name {quoted(name)} {count} times"
            if name and count > 1
            else "a row without a name"
        )
        raise bad_file(f"{table.path} has {fault} in its fourth column.", "Give each its own.")
    chromosomes = table.labels(_BedField.CHROMOSOME)
    return Genes(list(map(str, names)), chromosomes, np.minimum(starts + 1, ends), ends)


def read_bed(table: Table, samples: frozenset[str]) -> tuple[Table, Genes]:
    """A BED file's table with a row for each sample, and where its phenotypes lie."""
    if table.names[_BedField.NAME] in samples:
        raise bad_file(
            f"The fourth column of {table.path} is the sample {quoted(table.names[_BedField.NAME])}"
            ", where the names of the phenotypes belong.",
            "Put a column of names after the start and the end.",
        )
    first, genes = _first_sample(table, samples), _genes(table)
    ids, columns = list(table.names[first:]), range(first, len(table.names))
    if samples.isdisjoint(ids):
        raise bad_file(
            f"No sample of {table.path}, such as {quoted(ids[0])}, is among those of the "
            f"genotypes, such as {quoted(min(samples))}.",
            "Spell their IDs alike.",
        )
    for name, count in Counter(ids).most_common(1):
        if count > 1:
            raise bad_file(
                f"{table.path} has {count} columns for the sample {quoted(name)}.", "Keep one."
            )
    numbers = np.full((len(ids), 1 + len(table)), np.nan)
    numbers[:, 1:] = numbers_of(table, columns, np.arange(len(table))).T
    is_word = np.zeros(numbers.shape, np.bool_)
    is_word[:, 0] = True

    def texts(column: int) -> pa.ChunkedArray:
        return pa.chunked_array(
            [list(map(str, numbers[:, column])) if column else ids], pa.string()
        )

    def place(row: int) -> str:
        return f"sample {quoted(ids[row])}"

    key = "" if "IID" in genes.names else "IID"
    return Table(table.path, [key, *genes.names], numbers, is_word, texts, place), genes
