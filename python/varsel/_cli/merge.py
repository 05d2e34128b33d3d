"""`varsel merge`: the overviews or the tables of the parts of a study as one."""

import csv
import io
from argparse import Namespace
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from varsel._cli.outputs import FORMULA, check_outputs, delimiter_of
from varsel._cli.tables import is_parquet, table_writer
from varsel._cli.wording import say
from varsel._errors import require
from varsel._messages import counted, quoted
from varsel._presentation.overview import fill_qvalues
from varsel._presentation.study_qvalues import StudyQvalues

_TEXTS = {"response", "error", "mean_lead", "variance_lead", "target", "part", "name"}
_TEXTS |= {"chromosome", "allele", "other_allele", "proxies", "interaction_lead"}
_COUNTS = {"n_candidates", "mean_sets", "variance_sets", "position", "distance", "credible_set"}
_OVERVIEW_START, _TABLE_START = ["response", "n_candidates"], ["target", "part", "name"]


def _without_guards(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Text as it was before it was kept from running as a spreadsheet's formula."""
    columns = [
        pc.replace_substring_regex(values, f"^'({FORMULA.pattern})", "\\1")
        if name in _TEXTS
        else values
        for name, values in zip(batch.schema.names, batch.columns, strict=True)
    ]
    return pa.record_batch(columns, batch.schema)


def _read(path: Path) -> tuple[pa.Schema, Iterator[pa.RecordBatch]]:
    if is_parquet(path):
        file = require("pyarrow.parquet", "cli").ParquetFile(path)
        return file.schema_arrow, file.iter_batches()
    delimiter = delimiter_of(path)
    with io.TextIOWrapper(pa.input_stream(path), "utf-8-sig") as text:
        names = next(csv.reader(text, delimiter=delimiter))
    kinds = {
        name: pa.string() if name in _TEXTS else pa.int64() if name in _COUNTS else pa.float64()
        for name in names
    }
    reader = pyarrow.csv.open_csv(
        path,
        parse_options=pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
        convert_options=pyarrow.csv.ConvertOptions(
            column_types=kinds, null_values=[""], strings_can_be_null=True
        ),
    )
    return reader.schema, map(_without_guards, reader)


def _pieces(path: Path) -> Iterator[pd.DataFrame]:
    """The rows of a part, some at a time, after a frame that has only its columns."""
    try:
        with pa.input_stream(path) as file:
            if not file.read(1):  # as a table is if no target had a result
                return
        schema, batches = _read(path)
        if schema.names[:2] != _OVERVIEW_START and schema.names[:3] != _TABLE_START:
            raise ValueError(f"its columns start with {quoted(schema.names[0])}")
        yield schema.empty_table().to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)
        for batch in batches:
            yield batch.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)
    except (ValueError, OSError, csv.Error, StopIteration) as error:
        raise ValueError(
            f"{path} is not as --overview or --table wrote it ({error}). Give the parts unchanged."
        ) from error


def _checked(paths: list[Path], owners: dict[str, Path]) -> Iterator[pd.DataFrame]:
    """The rows of all the parts. `owners` gets the part of each target."""
    first: tuple[Path, list[str]] | None = None
    for number, path in enumerate(paths):
        if any(map(path.resolve(strict=True).samefile, paths[:number])):
            raise ValueError(f"{path} is given twice. Give each part once.")
        for frame in _pieces(path):
            first = first or (path, list(frame))
            if list(frame) != first[1]:
                raise ValueError(
                    f"{path} has other columns than {first[0]}. Give the parts of one study."
                )
            for target in frame.iloc[:, 0].unique():
                if owners.setdefault(target, path) != path:
                    raise ValueError(
                        f"The target {quoted(str(target))} is in both {owners[target]} and {path}. "
                        "Give each part once."
                    )
            yield frame


def merge(arguments: Namespace) -> None:
    """An overview's q-values are over all the targets, and so is a table's `study_qvalue`."""
    check_outputs([arguments.output], arguments.files)
    owners: dict[str, Path] = {}
    overviews, rates = [], StudyQvalues()
    for frame in takewhile(lambda frame: "study_qvalue" in frame, _checked(arguments.files, {})):
        rates.add_rows(frame)
    with table_writer(arguments.output) as append:
        for frame in _checked(arguments.files, owners):
            if "mean_qvalue" in frame:
                overviews.append(frame)
            else:
                append(rates.assign(frame) if "study_qvalue" in frame else frame)
        if overviews:
            fill_qvalues(whole := pd.concat(overviews, ignore_index=True))
            append(whole)
    say(
        "note",
        f"Merged {counted(len(owners), 'target')} from {counted(len(arguments.files), 'file')}.",
    )
