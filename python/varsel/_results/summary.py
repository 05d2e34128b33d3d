"""Reports for people to read, as text and as HTML."""

from collections.abc import Sequence
from html import escape
from itertools import islice
from typing import Any, TypeAlias

from varsel._messages import abridge, printable
from varsel._results.table import Field, Table

Report: TypeAlias = Sequence[str | Table]
"""Sentences and tables, in order."""

_MAX_HTML_ROWS = 250


class Summary(str):
    """Text that shows as a table at the prompt too, not only when printed."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def _cell(value: Any, field: Field) -> str:
    if value is None or (field.is_optional and value != value):
        return ""
    if field.style is not None:
        return format(value, field.style)
    return printable(abridge(value) if isinstance(value, tuple) else value)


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


def as_text(report: Report) -> Summary:
    """Aligned lines, with text to the left and numbers to the right."""
    lines: list[str] = []
    for block in report:
        if isinstance(block, str):
            lines.append(printable(block))
        else:
            lines += [""] * bool(lines) + _text_table(block)
    return Summary("\n".join(lines))


def _html_table(table: Table) -> str:
    shown, columns = _shown(table, _MAX_HTML_ROWS), []
    for field, (heading, *cells) in shown:
        style = f'style="text-align: {"left" if field.style is None else "right"}"'
        body = (f"<td {style}>{escape(cell)}</td>" for cell in cells)
        columns.append([f"<th {style}>{escape(heading)}</th>", *body])
    head, *rows = (f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True))
    rest = len(shown[0][0].values) - len(rows)
    note = f"<p>{rest} more rows are in summary().</p>" * (rest > 0)
    return f"<table><thead>{head}</thead><tbody>{''.join(rows)}</tbody></table>{note}"


def as_html(report: Report) -> str:
    """Markup in which every name is text. The classes keep MathJax 2 and 3 off dollar signs."""
    blocks = (
        f"<p>{escape(printable(block))}</p>" if isinstance(block, str) else _html_table(block)
        for block in report
    )
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'
