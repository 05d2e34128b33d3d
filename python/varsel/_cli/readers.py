"""From a delimited, Parquet or .npy file to a `Table`."""

import io
import re
from collections.abc import Iterable
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from varsel._cli.cells import clean, detect_decimal, parse_numbers
from varsel._cli.tables import Table
from varsel._cli.text import Dialect, split_text

_CHUNK_CELLS = 2**20
_NPY, _PARQUET = b"\x93NUMPY", b"PAR1"
# What pandas calls an index that had no name, once it has been through a file.
_UNNAMED = re.compile(r"Unnamed: \d+|__index_level_\d+__")
_TOTAL = re.compile(r"(grand )?(totals?|sum|average):?", re.IGNORECASE)


def _names(header: Iterable[str]) -> list[str]:
    return ["" if _UNNAMED.fullmatch(name) else name for name in map(clean, header)]


def _refuse_totals(table: Table) -> None:
    last = len(table) - 1
    for column in np.flatnonzero(table.is_word[last])[:1].tolist():
        *others, label = table.labels(column)
        if label and _TOTAL.fullmatch(label) and label not in others and others:
            raise ValueError(
                f"{table.cell(last, column)}, has {label!r}, so it looks like a row of totals. "
                "Remove that line, or rename the label."
            )


def _read_text(file: io.BufferedReader, path: Path, dialect: Dialect) -> Table:
    header, records, delimiter = split_text(file, path, dialect)
    width, chunks, lines = len(header), [], []
    while batch := list(islice(records, _CHUNK_CELLS // width + 1)):
        lines += [record.line for record in batch]
        chunks.append(pa.array(list(chain.from_iterable(r.cells for r in batch)), pa.string()))
    decimal = dialect.decimal or detect_decimal(chunks[0], delimiter, path)
    parsed = (parse_numbers(chunk, decimal, dialect.decimal is not None) for chunk in chunks)
    numbers, is_word = (np.concatenate(x).reshape(-1, width) for x in zip(*parsed, strict=True))

    def texts(column: int) -> list[str]:
        cells = (chunk.take(np.arange(column, len(chunk), width)) for chunk in chunks)
        return pa.chunked_array(cells).to_pylist()

    table = Table(path, _names(header), numbers, is_word, texts, lines)
    _refuse_totals(table)
    return table


def _read_parquet(file: io.BufferedReader, path: Path) -> Table:
    try:
        source = pq.ParquetFile(file).read(use_threads=False)
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"{path} is a damaged Parquet file ({error}). Copy it again.") from error

    def texts(column: int) -> list[str | None]:
        return [None if cell is None else str(cell) for cell in source[column].to_pylist()]

    numbers = np.empty(source.shape, order="F")
    is_word, categorical = np.zeros(source.shape, dtype=np.bool_, order="F"), set()
    numeric = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean)
    for column, values in enumerate(source.columns):
        if any(is_kind(values.type) for is_kind in numeric):
            numbers[:, column] = values.to_numpy()
            continue
        cells = pa.array(texts(column), pa.string())
        numbers[:, column], is_word[:, column] = parse_numbers(cells, "point", grouped=False)
        if pa.types.is_dictionary(values.type):
            categorical.add(column)
    names = _names(source.column_names)
    return Table(path, names, numbers, is_word, texts, categorical=frozenset(categorical))


def _read_npy(path: Path, prefix: str) -> Table:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise ValueError(f"{path} is damaged or is not an array of numbers ({error}).") from error
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2):
        raise ValueError(
            f"{path} holds {array.dtype} values in the shape {array.shape}. Save real numbers, "
            "rows by columns."
        )
    numbers = array[:, None] if array.ndim == 1 else array
    names = [f"{prefix}{column}" for column in range(numbers.shape[1])]
    is_word = np.broadcast_to(False, numbers.shape)
    return Table(path, names, numbers, is_word, lambda j: list(map(str, numbers[:, j].tolist())))


def is_npy(path: Path) -> bool:
    return path.suffix.lower() == ".npy"


def read_table(path: Path, dialect: Dialect, prefix: str = "x") -> Table:
    """Read a file of any format. The columns of an array are named `prefix` and a number."""
    with path.open("rb") as file:
        if is_npy(path) or file.peek().startswith(_NPY):
            table = _read_npy(path, prefix)
        elif file.peek().startswith(_PARQUET):
            table = _read_parquet(file, path)
        else:
            table = _read_text(file, path, dialect)
    if not table.numbers.size:
        raise ValueError(f"{path} is empty.")
    return table
