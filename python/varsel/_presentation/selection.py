"""The tables and the summary of a search."""

from typing import TYPE_CHECKING

import numpy as np

from varsel._inputs.scalars import check_flag
from varsel._messages import counted
from varsel._presentation import narrative
from varsel._presentation.fit import coefficient_table, fit_sentences, sd_ratios
from varsel._presentation.sets import membership_fields, sets_report
from varsel._presentation.table import (
    Field,
    Report,
    Table,
    as_frame,
    joined,
    label_fields,
    take_rows,
)
from varsel._results.selection import BaseSelection
from varsel._types import MEAN, PART_NAMES, PARTS, VARIANCE, Floats, Indices

if TYPE_CHECKING:
    from pandas import DataFrame

_CERTAIN = 0.99
_SHOWN_WEIGHT = 0.1


def selected_table(
    selection: BaseSelection, part: int, level: float, is_shown: bool = False
) -> Table:
    """The best model's table, with each column's inclusion and its proxies.

    One that is shown also has the probability that a column or one of its proxies is in, and for
    the variance the ratios of standard deviations.
    """
    table = dict(coefficient_table(selection.best, part, level))
    inclusion, stand_ins = selection._inclusion(part), selection._record.stand_ins[part]
    columns = list(table["column"].values)
    proxies = [[c for c in stand_ins.get(column, ()) if c not in columns] for column in columns]
    alone = [inclusion[column] if column >= 0 else 1.0 for column in columns]
    table["inclusion"] = Field(alone, "inclusion", ".3f")
    if is_shown and any(proxies):
        signal = [
            min(first + inclusion[others].sum(), 1) if others else np.nan
            for first, others in zip(alone, proxies, strict=True)
        ]
        table["signal"] = Field(signal, "with proxies", ".3f", is_optional=True)
    if is_shown and part != MEAN:
        table |= sd_ratios(selection.best)
    names = [tuple(selection._context.names(part, others)) for others in proxies]
    return table | {"stand_ins": Field(names, "proxies" if any(names) else None, None)}


def _unselected_table(selection: BaseSelection, part: int, among: Indices | None = None) -> Table:
    context = selection._context
    columns = context.columns(part)
    is_out = ~np.isin(columns, context.support(selection._estimate, part))
    is_out &= among is None or np.isin(columns, among)
    labels = label_fields(context, part, columns[is_out])
    return labels | {"inclusion": Field(selection._record.inclusions[part][is_out])}


def frame_tables(selection: BaseSelection, level: float, all_columns: bool) -> list[Table]:
    """The tables that make up `Selection.to_frame`."""
    tables = [selected_table(selection, part, level) for part in PARTS]
    if not check_flag("all_columns", all_columns):
        return tables
    tables += (_unselected_table(selection, part) for part in PARTS)
    return [
        {**table, **membership_fields(selection.credible_sets, part, table["column"].values)}
        for table, part in zip(tables, PARTS * 2, strict=True)
    ]


def set_frame(selection: BaseSelection) -> "DataFrame":
    """Return a row for each column of each credible set, as in the table of all columns."""
    selected = [selected_table(selection, part, 0.95) for part in PARTS]
    tables: list[Table] = [take_rows(selected[MEAN], []) | membership_fields((), MEAN, [])]
    for number, credible in enumerate(selection.credible_sets, 1):
        part = PART_NAMES.index(credible.part)
        rows = joined([selected[part], _unselected_table(selection, part, credible.columns)])
        columns = np.asarray(rows["column"].values)
        order = [row for column in credible.columns for row in np.flatnonzero(columns == column)]
        fields = membership_fields([credible], part, columns[order], first=number)
        tables.append({**take_rows(rows, order), **fields})
    return as_frame(tables)


def bayes_factor_frame(selection: BaseSelection) -> "DataFrame":
    """Return a row for each credible set and each column that has a Bayes factor for it."""

    def table(number: int, part: int, columns: Indices, logs: Floats) -> Table:
        labels = label_fields(selection._context, part, columns)
        numbers = Field(np.full(len(columns), number))
        return labels | {"credible_set": numbers, "log_bayes_factor": Field(logs)}

    tables = [table(0, MEAN, np.empty(0, np.intp), np.empty(0))]
    for number, (part, signal) in enumerate(selection._record.signals, 1):
        tables += [table(number, part, *signal.factors)] if signal.factors else []
    return as_frame(tables)


def few_rows(selection: BaseSelection) -> list[str]:
    """A sentence if the rows could have shown only large effects."""
    inclusions = selection._record.inclusions
    n_free = selection._context.n_samples - len(selection._estimate.parts[MEAN].mean)
    return narrative.few_rows(n_free, max(map(len, inclusions)), bool(inclusions[VARIANCE].any()))


def sets_outside_the_model(selection: BaseSelection) -> list[str]:
    """A sentence if some credible sets have none of the selected columns."""
    supports = dict(
        zip(PART_NAMES, (selection.mean_support, selection.variance_support), strict=True)
    )
    count = sum(not np.isin(s.columns, supports[s.part]).any() for s in selection.credible_sets)
    sentence = (
        f"The best single model leaves out the columns of {counted(count, 'credible set')}. An "
        "effect can be probable while it is spread over columns of which none is."
    )
    return [sentence] * (count > 0)


def anchoring(selection: BaseSelection) -> list[str]:
    """A sentence if the predictions are not those that the table of the mean would give."""
    anchor = selection._anchor
    if anchor is not None and anchor.weight >= _SHOWN_WEIGHT:
        return [
            f"Predictions of the mean rest {anchor.weight:.0%} on least squares, which predicts "
            "better than this model does. That suggests a curve, an interaction or skew."
        ]
    if anchor is not None and (anchor.shift or anchor.factor != 1):
        change = f"{anchor.shift:+.3g}" if anchor.shift else f"{anchor.factor - 1:+.1%}"
        return [f"Predictions of the mean are moved by {change}, for the model's average error."]
    return []


def has_doubt(selection: BaseSelection) -> bool:
    """Whether the credible sets say more than the tables, by not each being one certain column."""
    return any(
        len(credible.columns) > 1 or credible.inclusion * credible.coverage < _CERTAIN
        for credible in selection.credible_sets
    )


def selection_report(selection: BaseSelection, level: float = 0.95) -> Report:
    (n_mean, n_variance), sets = map(len, selection._record.inclusions), selection.credible_sets
    return [
        f"Selected {len(selection.mean_support)} of {n_mean} columns for the mean and "
        f"{len(selection.variance_support)} of {n_variance} for the variance.",
        *sets_outside_the_model(selection),
        *fit_sentences(selection.best, selection._effects),
        *few_rows(selection),
        *anchoring(selection),
        *(selected_table(selection, part, level, is_shown=True) for part in PARTS),
        *(sets_report(sets, selection._context) if has_doubt(selection) else ()),
        *narrative.note_lines(selection.notes),
    ]
