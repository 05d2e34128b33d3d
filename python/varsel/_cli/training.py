"""From the input files and the flags about columns to the data that `select` and `screen` fit."""

from argparse import Namespace
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from varsel import hstack
from varsel._cli.columns import build_frame, find_gaps, find_levels, holds_text, numbers_of
from varsel._cli.messages import UsageError, counted, listing, quoted, say
from varsel._cli.sources import NO_ROW, Source
from varsel._cli.tables import Header
from varsel._inputs.arrays import MIN_ROWS
from varsel._types import Flags, Floats, MatrixLike

_PLINK_MISSING = -9
_TEXT_REMEDY = ", or name the column in --ignore or --categorical"


@dataclass(frozen=True, eq=False)
class Training:
    """One row per sample of the source. A sample that no target can use has the weight 0."""

    source: Source
    X: MatrixLike
    targets: pd.DataFrame
    weights: Floats
    keep: list[str]
    keep_variance: list[str]

    def response(self, target: str) -> tuple[Floats, Floats]:
        """A target's values and weights, both 0 where it is missing."""
        values = self.targets[target].to_numpy()
        return np.nan_to_num(values), self.weights * ~np.isnan(values)


def _per_sample(source: Source, columns: list[int]) -> Floats:
    """Numeric columns in the order of the samples, with NaN for those without a row."""
    matched = source.rows != NO_ROW
    values = np.full((len(matched), len(columns)), np.nan)
    values[matched] = numbers_of(source.table, columns, source.rows[matched])
    return values


def _read_targets(source: Source, columns: list[int]) -> pd.DataFrame:
    names = [source.table.names[column] for column in columns]
    targets = pd.DataFrame(_per_sample(source, columns), columns=names)
    if source.plink and (count := int((targets == _PLINK_MISSING).sum().sum())):
        say("note", f"Took {counted(count, 'target value')} of -9 as missing, as PLINK does.")
        targets = targets.mask(targets == _PLINK_MISSING)
    for name, present in targets.count().items():
        if present < MIN_ROWS and len(names) == 1:
            raise ValueError(
                f"The target {quoted(name)} has {counted(present, 'value')}. It needs at least "
                f"{MIN_ROWS}."
            )
        if absent := int(np.count_nonzero(source.rows != NO_ROW) - present):
            say("note", f"Dropped {counted(absent, 'row')} with no value for {quoted(name)}.")
    return targets


def _read_weights(source: Source, column: int, has_target: Flags) -> Floats:
    weights = np.where(has_target, _per_sample(source, [column])[:, 0], 0.0)
    for sample in np.flatnonzero(~(weights >= 0))[:1]:
        raise ValueError(
            f"{source.table.cell(source.rows[sample], column)}, has a missing or negative weight. "
            "Use 0 to leave a row out."
        )
    return weights


def _kept_names(source: Source, values: list[str], flag: str) -> list[str]:
    """The names of covariates, which beside a matrix may be in either file."""
    header: Header = source.table
    if source.matrix:
        header = Header(header.path, [*header.names, *source.matrix.names])
    return [header.names[column] for column in header.select(values, flag)]


def _candidates(source: Source, taken: set[int], forced: set[int]) -> list[int]:
    """The predictors of a lone table: all but the `taken`, the IDs and the empty columns."""
    table = source.table
    is_empty = np.isnan(table.numbers).all(axis=0) & ~table.is_word.any(axis=0)
    for kind, columns in (
        ("ID", source.identifiers),
        ("empty", [j for j in np.flatnonzero(is_empty).tolist() if table.names[j]]),
    ):
        if left := [column for column in columns if column not in taken | forced]:
            names = listing([table.names[column] or "(unnamed)" for column in left])
            say("note", f"Left out {counted(len(left), f'{kind} column')}: {names}.")
            taken = taken | set(left)
    return [j for j, name in enumerate(table.names) if name and (j in forced or j not in taken)]


def _predictors(
    source: Source, columns: list[int], categorical: set[int], is_used: Flags, imputes: bool
) -> MatrixLike:
    table, used = source.table, source.rows[is_used]
    names = [table.names[column] for column in columns]
    beside = set(source.matrix.names if source.matrix else ())
    for name, count in Counter(names).items():
        if count > 1 or name in beside:
            raise ValueError(f"Several columns are named {quoted(name)}. Rename them.")
    levels = {
        column: found
        for column in columns
        if column in categorical or column in table.categorical or holds_text(table, column, used)
        if (found := find_levels(table, column, used))
    }
    # A sample of weight 0 borrows another's row, so that its own cells cannot matter.
    rows = np.where(is_used, source.rows, used[0])
    named = dict(zip(names, columns, strict=True))
    frame = build_frame(table, named, levels, rows, set(columns), _TEXT_REMEDY)
    count, first_gap = find_gaps(table, frame[is_used], used) if not imputes else (0, "")
    if count:
        raise ValueError(f"{first_gap} Use --missing mean to impute, or leave the column out.")
    if source.matrix:
        return hstack([frame, source.matrix.values])
    if not columns:
        raise ValueError(f"{table.path} has no columns left to be predictors.")
    return frame


def prepare_training(source: Source, arguments: Namespace) -> Training:
    table = source.table
    target_columns = table.select(arguments.target, "--target")
    if not target_columns:
        raise UsageError("--target needs the name of a column.")
    weight_columns = [table.find(arguments.weights, "--weights")] if arguments.weights else []
    outcomes = {table.find(table.names[j], "--target") for j in target_columns} | {*weight_columns}
    keep = _kept_names(source, arguments.keep, "--keep")
    keep_variance = _kept_names(source, arguments.keep_variance, "--keep-variance")
    covariates = set(keep + keep_variance)
    kept = {column for column, name in enumerate(table.names) if name in covariates}
    if both := sorted(kept & outcomes):
        raise UsageError(f"{quoted(table.names[both[0]])} is a target or a weight, so not kept.")
    ignored = set(table.select(arguments.ignore, "--ignore"))
    categorical = set(table.select(arguments.categorical, "--categorical"))

    targets = _read_targets(source, target_columns)
    has_target = targets.notna().any(axis=1).to_numpy()
    weights = has_target.astype(np.float64)
    for column in weight_columns:
        weights = _read_weights(source, column, has_target)
    if not weights.any():
        raise ValueError(f"No row of {table.path} has both a target and a weight above 0.")

    taken = outcomes | ignored
    forced = kept | (categorical - taken - {source.id_column})
    columns = sorted(kept) if source.matrix else _candidates(source, taken, forced)
    X = _predictors(source, columns, categorical, weights > 0, arguments.missing == "mean")
    return Training(source, X, targets, weights, keep, keep_variance)
