"""Tables of results, written as they come: CSV, or tabs or Parquet if the file's name says so."""

import gzip
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from varsel._cli.outputs import FORMULA, delimiter_of
from varsel._errors import require
from varsel._files import atomic_write

# Rows are written about so many at a time, which makes a row group in Parquet.
_BATCH_ROWS = 2**18


def is_parquet(path: Path) -> bool:
    return path.suffix.lower() in (".parquet", ".pq")


def _as_arrow(frame: pd.DataFrame) -> pa.Table:
    """Whatever is not a number is text, even where a frame has only missing values in it."""
    numeric = frame.select_dtypes("number")
    columns = {
        name: pa.array(values, None if name in numeric else pa.string(), from_pandas=True)
        for name, values in frame.items()
    }
    return pa.table(columns)


def _write_csv(table: pa.Table, file: BinaryIO, delimiter: str) -> None:
    """No text can run as a spreadsheet's formula, and quotes are used only if some text needs
    them."""
    if not file.tell():
        file.write(delimiter.join(table.column_names).encode() + b"\n")
    if not len(table):
        return
    needs_quotes = False
    for index, (name, values) in enumerate(zip(table.column_names, table.columns, strict=True)):
        if pa.types.is_string(values.type):
            safe = pc.replace_substring_regex(values, f"^({FORMULA.pattern})", "'\\1")
            table = table.set_column(index, name, safe)
            needs_quotes |= bool(
                pc.any(pc.match_substring_regex(values, f'["{delimiter}\r\n]')).as_py()
            )
    style = "needed" if needs_quotes else "none"
    pyarrow.csv.write_csv(
        table,
        file,
        pyarrow.csv.WriteOptions(include_header=False, delimiter=delimiter, quoting_style=style),
    )


@contextmanager
def table_writer(path: Path | None) -> Iterator[Callable[[pd.DataFrame], None]]:
    """A function that appends a frame's rows. The file gets its name only when it is complete."""
    if path is None:
        yield lambda _: None
        return
    with atomic_write(path) as file, ExitStack() as stack:
        text: Any = file
        if path.suffix.lower() == ".gz":
            text = stack.enter_context(gzip.GzipFile("", "wb", 1, file, mtime=0))
        waiting: list[pa.Table] = []
        parquet, n_rows = None, 0

        def flush() -> None:
            nonlocal parquet, n_rows
            # Arrow's CSV writer turns an empty chunk into stray bytes.
            table, n_rows = pa.concat_tables(waiting).combine_chunks(), 0
            waiting.clear()
            if not is_parquet(path):
                return _write_csv(table, text, delimiter_of(path))
            parquet = parquet or stack.enter_context(
                require("pyarrow.parquet", "cli").ParquetWriter(file, table.schema)
            )
            return parquet.write_table(table)

        def append(frame: pd.DataFrame) -> None:
            nonlocal n_rows
            waiting.append(_as_arrow(frame))
            n_rows += len(frame)
            if n_rows > _BATCH_ROWS:
                flush()

        yield append
        if waiting:
            flush()
