"""Rows of totals, means and the like below the data."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from varsel._errors import bad_file, warn
from varsel._formats.tables.cells import clean
from varsel._formats.tables.table import Table
from varsel._messages import quoted
from varsel._types import Floats

_LAST_ROWS, _COLUMNS, _LEAST_ROWS = 12, 8, 3
_TOTAL = r"(grand |sub-?)?totals?|sum|summe|gesamt|totaal|totale|somme|suma|итого|合计|合計"
_CENTRE = r"means?|averages?|avg|median|mittelwert|moyenne|promedio|standard (deviation|error)"
_OTHER = (
    r"s\.?[de]\.?m?|st(an)?d?\.? ?(dev|err(or)?)?|var(iance)?|cv|min(imum)?|max(imum)?|range|n"
    r"|count|all|overall|mode|iqr|q[13]|\d\d%"
)
_LABEL = re.compile(
    rf"(?i)((overall|column) )?((?P<total>{_TOTAL})|(?P<centre>{_CENTRE})|{_OTHER})\.?( ?\(.*\))?:?"
)
_STATISTICS: list[Callable[[Floats], Any]] = [
    *(np.sum, np.mean, np.median, np.min, np.max, len, np.std),
    partial(np.std, ddof=1),
    partial(np.var, ddof=1),
    lambda values: np.std(values, ddof=1) / np.sqrt(len(values)),
]


def _rounding(values: Floats) -> Floats:
    """Half a unit in the last decimal place of each value, as far as it shows."""
    places = [len(np.format_float_positional(v, trim="-").partition(".")[2]) for v in values.flat]
    return 0.5 * 0.1 ** np.reshape(places, values.shape) + 1e-9 * abs(values)


def _label(table: Table, row: int) -> tuple[int, re.Match[str]] | None:
    """The column and the name of a statistic, if that is the row's first word and no level."""
    for column in np.flatnonzero(table.is_word[row])[:1].tolist():
        if found := _LABEL.fullmatch(clean(table.texts(column)[row].as_py())):
            above = table.labels(column)[: max(len(table) - _LAST_ROWS, min(row, _LEAST_ROWS))]
            return None if found[0] in above else (column, found)
    return None


def _is_statistic(above: Floats, row: Floats) -> bool:
    """Whether most of a row's numbers are one statistic of the columns above them."""
    pairs = [(x[np.isfinite(x)], v) for x, v in zip(above.T, row, strict=True) if np.isfinite(v)]
    pairs = [(column, value) for column, value in pairs if len(column) >= _LEAST_ROWS]
    values = np.array([value for _, value in pairs])
    return any(
        2 * np.sum(abs([statistic(x) for x, _ in pairs] - values) <= _rounding(values)) > len(pairs)
        for statistic in _STATISTICS
    )


def _unlabelled(numbers: Floats, start: int) -> list[int]:
    """The rows from `start` on that hold nothing but the sums or the means of all above, beyond
    chance."""
    known = np.isfinite(numbers)
    head, tail = numbers[:start], np.where(known[start:], numbers[start:], 0)
    sums = head.sum(axis=0, where=known[:start]) + tail.cumsum(axis=0) - tail
    counts = known[:start].sum(axis=0) + known[start:].cumsum(axis=0) - known[start:]
    rounding, rows = _rounding(tail), []
    for statistic in (sums, sums / np.maximum(counts, 1)):
        agrees = known[start:] & (abs(statistic - tail) <= rounding)
        for at in np.flatnonzero((agrees == known[start:]).all(axis=1)).tolist():
            above, row = numbers[: start + at, agrees[at]], tail[at, agrees[at]]
            spread = np.nanmax(above, 0, initial=-np.inf) - np.nanmin(above, 0, initial=np.inf)
            is_sharp = (
                rounding[at, agrees[at]] < np.maximum(spread, abs(row) * (statistic is sums)) / 200
            )
            if np.sum(is_sharp & (above != row).all(axis=0)) >= 2:
                rows.append(start + at)
    return rows


def summary_rows(table: Table) -> list[int]:
    """The last rows that summarise those above, by both their labels and their numbers. A row
    without such a label may be the centre of a design, so it gets a warning at most."""
    last = range(max(len(table) - _LAST_ROWS, 1), len(table))
    labels = {row: label for row in last if (label := _label(table, row))}
    has_numbers = np.isfinite(table.numbers[-_LAST_ROWS:]).any(axis=0)
    numbers = table.numbers[:, np.flatnonzero(has_numbers)[-_COLUMNS:]]
    with np.errstate(all="ignore"):
        doubtful = _unlabelled(numbers, max(last.start, min(2 * _LEAST_ROWS, len(table))))
        found = [row for row in labels if _is_statistic(numbers[:row], numbers[row])]
    for row in sorted(set(doubtful) - set(labels))[:1]:
        warn(
            "{path}, {place}, holds the totals or the means of the rows above it, but is not "
            "labelled so. It is taken as data.",
            "If it is a summary, remove it.",
            path=table.path,
            place=table.place(row),
        )
    first = min(found, default=len(table))
    while found and first - 1 in labels:
        first -= 1
    if found and labels.keys() >= set(rows := range(first, len(table))):
        return list(rows)
    # Max and SD are also a name and a state, and Average is also a rating.
    for row, (column, name) in labels.items():
        is_among_ids = row >= _LAST_ROWS and len(set(table.labels(column)[:row])) > 0.9 * row
        if row not in found and (name["total"] or (name["centre"] and is_among_ids)):
            raise bad_file(
                f"{table.cell(row, column)}, has {quoted(name[0])}, so it looks like a row of "
                "totals or means.",
                "Remove that line, or rename the label.",
            )
    return [
        r for r, (_, name) in labels.items() if r in found and any(name.group("total", "centre"))
    ]
