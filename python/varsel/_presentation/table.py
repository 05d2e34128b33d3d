"""The one description of a table or a report, from which text, HTML and data frames are made."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from html import escape
from itertools import chain, islice
from math import inf
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from varsel._errors import require
from varsel._inputs.variants import Calls, minor_counts
from varsel._messages import abridge, printable
from varsel._results.context import Context
from varsel._types import PART_NAMES, Floats, Indices

if TYPE_CHECKING:
    from pandas import DataFrame

_PART_TITLES = ("Mean", "Log variance")
_MAX_HTML_ROWS = 250
# A data frame has these at its end, so that the positions of its other columns are stable.
_LAST = "n", "mac", "distance"
_SHORT_WORD, _LONG_WORD = 12, 18  # letters


class Field(NamedTuple):
    """One column of a table."""

    values: Sequence[Any] | NDArray[Any]
    """Numbers, texts, or a tuple of names in each row."""
    heading: str | None = None
    """None for a field that only a data frame has."""
    style: str | None = ".4g"
    """The format of its numbers, which is "" if they are written out, or None if it holds text."""
    is_optional: bool = False
    """Whether NaN means that the field does not apply to a row, which then shows nothing."""
    least: float = -inf
    """A number up to this is shown only as being below it."""


Table: TypeAlias = Mapping[str, Field]
"""Fields of equal length, under their names in a data frame."""
Report: TypeAlias = Sequence[str | Table]
"""Sentences and tables, in order."""


def label_fields(
    context: Context,
    part: int,
    columns: Indices,
    names: Sequence[str] | None = None,
    calls: Calls | None = None,
) -> dict[str, Field]:
    """The fields that say what each row is about. An intercept has the column -1.

    If the schema has variants, further fields say where the columns lie and what they count, with
    None and NaN in a row that is no variant. The `calls` are for where the context lacks them.
    """
    schema = context.schemas[part]
    names = list(map(schema.column_name, columns.tolist())) if names is None else names
    fields = {
        "part": Field([PART_NAMES[part]] * len(names), style=None),
        "name": Field(names, _PART_TITLES[part], None),
        "column": Field(np.asarray(columns, dtype=np.int64)),
    }
    if schema.variants is None:
        return fields
    variants = schema.variants.take(columns)
    shown = variants.is_variant & (columns >= 0)
    frequencies, gaps = calls or context.calls_of(part, columns) or np.full((2, 1), np.nan)
    n_called = context.n_samples - (gaps if context.n_imputed else 0)

    def texts(values: Sequence[str]) -> list[str | None]:
        return [text if text and kept else None for text, kept in zip(values, shown, strict=True)]

    def numbers(values: Floats | float) -> Floats:
        return np.where(shown, values, np.nan)

    fields |= {
        "chromosome": Field(texts(variants.chromosomes), "chr", None),
        "position": Field(numbers(variants.positions), "position", ".0f", is_optional=True),
        "allele": Field(texts(variants.alleles), "allele", None),
        "other_allele": Field(texts(variants.other_alleles), "other", None),
        "frequency": Field(numbers(frequencies), "frequency", ".3g", is_optional=True),
        "n": Field(numbers(n_called)),
        "mac": Field(numbers(minor_counts(frequencies, variants.ploidies, n_called))),
    }
    if context.window is not None and context.window.gene is not None:
        distances = variants.positions - variants.positions.clip(*context.window.gene)
        is_near = np.isin(columns, context.window.candidates) & context.has_window(part)
        fields["distance"] = Field(numbers(np.where(is_near, distances, np.nan)))
    return fields


def take_rows(table: Table, rows: Sequence[Any]) -> dict[str, Field]:
    def taken(values: Any) -> Any:
        return values[rows] if isinstance(values, np.ndarray) else [values[row] for row in rows]

    return {key: field._replace(values=taken(field.values)) for key, field in table.items()}


def joined(tables: Sequence[Table]) -> Table:
    """The rows of all the tables. Those of a table that lacks a field have missing values in it."""
    result = {}
    for key, field in {k: field for table in tables for k, field in table.items()}.items():
        gap: Any = None if field.style is None else np.nan
        pieces = [
            table[key].values if key in table else [gap] * len(next(iter(table.values())).values)
            for table in tables
        ]
        values = list(chain(*pieces)) if field.style is None else np.concatenate(pieces)
        result[key] = field._replace(values=values)
    return result


def as_frame(tables: Sequence[Table]) -> "DataFrame":
    pandas = require("pandas", "pandas")
    columns = {}
    for key, (values, _, style, *_) in joined(tables).items():
        if style is None:
            cells = [", ".join(cell) if isinstance(cell, tuple) else cell for cell in values]
            columns[key] = pandas.Series(cells, dtype=object).infer_objects()
        else:
            columns[key] = pandas.Series(values)
    if "column" in columns:
        # As an index, -1 would quietly mean the last column.
        columns["column"] = columns["column"].where(columns["column"] >= 0).astype("Int64")
    for key in columns.keys() & {"position", "distance", "credible_set"}:
        columns[key] = columns[key].astype("Int64")
    return pandas.DataFrame({key: columns[key] for key in sorted(columns, key=_LAST.__contains__)})


class Summary(str):
    """Text that shows as a table at the prompt too, not only when printed."""

    __slots__ = ()

    @classmethod
    def of(cls, report: Report) -> "Summary":
        """Aligned lines, with text to the left and numbers to the right."""
        lines: list[str] = []
        for block in report:
            if isinstance(block, str):
                lines.append(printable(block))
            else:
                lines += [""] * bool(lines) + _text_table(block)
        return cls("\n".join(lines))

    def __repr__(self) -> str:
        return str(self)


def _cell(value: Any, field: Field) -> str:
    if value is None or (field.is_optional and value != value):
        return ""
    if field.least > -inf and value <= field.least:
        return f"<{field.least:{field.style}}"
    if field.style is not None:
        return format(value, field.style)
    return printable(abridge(value) if isinstance(value, tuple) else value)


def without_blank_fields(table: Table) -> Table:
    return {
        key: field for key, field in table.items() if any(_cell(v, field) for v in field.values)
    }


def _shown(table: Table, max_rows: int | None = None) -> list[tuple[Field, list[str]]]:
    """Each field that has a heading, with that heading and its cells as text."""
    return [
        (field, [field.heading, *(_cell(v, field) for v in islice(field.values, max_rows))])
        for field in table.values()
        if field.heading is not None
    ]


def _text_table(table: Table) -> list[str]:
    columns = []
    for field, cells in _shown(table):
        align, width = str.ljust if field.style is None else str.rjust, max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def _html_style(field: Field, heading: str, cells: Sequence[str]) -> str:
    """A long word may break, rather than push the table off the page. The browser would then break
    short ones too, unless their column asks for some width."""
    style = f"text-align: {'left' if field.style is None else 'right'}"
    longest = max(map(len, " ".join(cells).split()), default=0)
    if field.style is not None or longest <= _SHORT_WORD:
        return style + "; white-space: nowrap" * (" " not in "".join([heading, *cells]))
    return f"{style}; overflow-wrap: anywhere; min-width: min({min(longest, _LONG_WORD)}ch, 14cqw)"


def html_table(table: Table) -> str:
    """Markup in which every name is text."""
    shown, columns = _shown(table, _MAX_HTML_ROWS), []
    for field, (heading, *cells) in shown:
        kind = "text" if field.style is None else "number"
        how = f'class="{kind}" style="{_html_style(field, heading, cells)}"'
        rows = (f"<td {how}>{escape(cell)}</td>" for cell in cells)
        columns.append([f"<th {how}>{escape(heading)}</th>", *rows])
    head, *lines = (f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True))
    rest = len(shown[0][0].values) - len(lines)
    note = f"<p>{rest} more rows are in summary().</p>" * (rest > 0)
    return f"<table><thead>{head}</thead><tbody>{''.join(lines)}</tbody></table>{note}"


def _as_html(report: Report) -> str:
    """Markup in which every name is text. The classes keep MathJax 2 and 3 off dollar signs."""
    blocks = (
        f"<p>{escape(printable(block))}</p>" if isinstance(block, str) else html_table(block)
        for block in report
    )
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'


class Reported(ABC):
    """A result that a notebook shows as its report."""

    @abstractmethod
    def _report(self) -> Report: ...

    def _repr_html_(self) -> str:
        return _as_html(self._report())
