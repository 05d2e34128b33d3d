"""From the input files and the flags about columns to the data that `select` and `screen` fit."""

from argparse import Namespace
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from varsel import hstack
from varsel._api.allele_counts import common_variants
from varsel._cli.files import declared_codes, drops_rows
from varsel._cli.kinships import KINSHIP, training_kinship
from varsel._cli.targets import in_chunk, target_columns, target_windows
from varsel._cli.wording import UsageError, say
from varsel._formats.dataset import Dataset
from varsel._formats.plink.phenotypes import recode_cases, without_plink_codes
from varsel._formats.plink.text import MISSING_LEVEL, MISSING_NUMBER
from varsel._formats.tables.columns import (
    build_frame,
    find_gaps,
    find_levels,
    has_repeated_words,
    holds_text,
    note_gap_levels,
    report_readings,
)
from varsel._formats.tables.parsing import numeric_codes
from varsel._formats.tables.table import Header
from varsel._inputs.arrays import MIN_ROWS
from varsel._inputs.codes import Codes
from varsel._inputs.windows import CisWindows
from varsel._messages import counted, listing, quoted
from varsel._types import Flags, Floats, MatrixLike

_TEXT_REMEDY = ", or name the column in --ignore or --categorical"
# So many targets are named one by one, in the notes and in the summary of a study.
LISTED_TARGETS = 10


@dataclass(frozen=True, eq=False)
class Training:
    """One row per sample of the dataset. A sample that no target can use has the weight 0."""

    dataset: Dataset
    X: MatrixLike
    targets: pd.DataFrame
    weights: Floats
    keep: list[str]
    keep_variance: list[str]
    codes: Codes
    per_row: dict[str, Any]
    """The library's `random` and `censored`, where flags give them."""
    exposure: str | None
    windows: CisWindows | None
    """The columns of X that are near each target, with --window."""
    candidates: CisWindows | None
    """Those that are candidates for each target, with --window or --mac."""
    study_targets: list[str]
    """All the targets, of which the `targets` may be a chunk."""

    @property
    def is_study(self) -> bool:
        """Whether several targets have windows, and so get one short summary."""
        return self.windows is not None and len(self.study_targets) > 1

    def response(self, target: str) -> tuple[Floats, Floats]:
        """A target's values and weights, both 0 where it is missing."""
        values = self.targets[target].to_numpy()
        return np.nan_to_num(values), self.weights * ~np.isnan(values)


def _read_targets(dataset: Dataset, columns: list[int]) -> pd.DataFrame:
    names = [dataset.table.names[column] for column in columns]
    targets = pd.DataFrame(dataset.numbers(columns), columns=names)
    if dataset.has_plink_codes:
        targets = recode_cases(targets)
    present = targets.count()
    if len(names) == 1 and present.iloc[0] < MIN_ROWS:
        raise ValueError(
            f"The target {quoted(names[0])} has {counted(present.iloc[0], 'value')}. It needs at "
            f"least {MIN_ROWS}."
        )
    absent = np.count_nonzero(dataset.is_matched) - present
    if len(absent := absent[absent > 0]) > LISTED_TARGETS:
        rows = counted(absent.max(), "row")
        say("note", f"Dropped up to {rows} with no value for each of {len(absent)} targets.")
        return targets
    for name, count in absent.items():
        say("note", f"Dropped {counted(count, 'row')} with no value for {quoted(name)}.")
    return targets


def _has_any_target(
    dataset: Dataset, arguments: Namespace, columns: list[int], read: pd.DataFrame
) -> Flags:
    """The samples that take part, of which the targets that were `read` may be a chunk. A screen's
    background is standardised on them, so there it does not matter which genes are asked for."""
    if dataset.genes and arguments.window is not None and arguments.background:
        columns = list(range(1, 1 + len(dataset.genes.names)))
    if len(columns) == read.shape[1]:
        return read.notna().any(axis=1).to_numpy()
    return np.asarray(~np.isnan(dataset.numbers(columns)).all(axis=1))


def _read_weights(dataset: Dataset, column: int, has_target: Flags) -> Floats:
    weights = np.where(has_target, dataset.numbers([column])[:, 0], 0.0)
    for sample in np.flatnonzero(~(weights >= 0))[:1]:
        raise ValueError(
            f"{dataset.table.cell(int(dataset.rows[sample]), column)}, has a missing or negative "
            "weight. Use 0 to leave a row out."
        )
    return weights


def _kept_names(dataset: Dataset, values: list[str], flag: str) -> list[str]:
    """The names of covariates, which may be columns of the tables or of a matrix file."""
    header: Header = dataset.table
    # To index the names of millions of variants is costly, so the tables' own names come first.
    names = (name for value in values for name in value.split(","))
    if dataset.matrix and not (dataset.plink and all(map(header.candidates, names))):
        source = header.path + " or the variants that the filters keep" * bool(dataset.plink)
        header = Header(source, [*header.names, *dataset.matrix.names])
    for value in values:
        if dataset.plink and not header.candidates(value) and Path(value).is_file():
            raise UsageError(
                f"{flag} takes the names of covariates, and {value} is a file. For a list of "
                "samples use --samples, and for a table of covariates --covar."
            )
    return [header.names[column] for column in header.select(values, flag)]


def _exposure(dataset: Dataset, value: str | None) -> str | None:
    if value is None:
        return None
    if len(names := _kept_names(dataset, [value], "--interaction")) != 1:
        raise UsageError(f"--interaction takes one column, not {len(names)}. Run once for each.")
    return names[0]


def _covariates(
    dataset: Dataset, taken: set[int], kept: list[str], categorical: set[int]
) -> list[str]:
    """The further columns of --covar. One that looks like an ID is kept only if it can be nothing
    but a factor, since numbers might as well be a second ID or a slope."""
    table = dataset.table
    offered = {
        column: name
        for column, name in enumerate(table.names)
        if name in dataset.covariates and column not in taken and name not in kept
    }
    doubtful = (offered.keys() & dataset.identifiers) - categorical
    if left := [offered.pop(j) for j in sorted(doubtful) if not has_repeated_words(table, j)]:
        say(
            "note",
            f"Left out {counted(len(left), 'ID column')} of --covar: {listing(left)}. To adjust "
            "for one, name it in --categorical if it holds codes, and in --keep if not.",
        )
    return list(offered.values())


def _candidates(dataset: Dataset, taken: set[int], forced: set[int]) -> list[int]:
    """The `forced` columns, and those of DATA but the `taken`, the IDs and the empty ones."""
    table = dataset.table
    taken = taken | set(range(dataset.n_offered, len(table.names)))
    is_empty = np.isnan(table.numbers).all(axis=0) & ~table.is_word.any(axis=0)
    for kind, columns in (
        ("ID", dataset.identifiers),
        ("empty", [j for j in np.flatnonzero(is_empty).tolist() if table.names[j]]),
    ):
        if left := [column for column in columns if column not in taken | forced]:
            names = listing([table.names[column] or "(unnamed)" for column in left])
            say("note", f"Left out {counted(len(left), f'{kind} column')}: {names}.")
            taken = taken | set(left)
    return [j for j, name in enumerate(table.names) if name and (j in forced or j not in taken)]


def _frame(
    dataset: Dataset, columns: list[int], categorical: set[int], is_used: Flags
) -> pd.DataFrame:
    table, used = dataset.table, dataset.rows[is_used]
    names = [table.names[column] for column in columns]
    in_matrix = set(names).intersection(dataset.matrix.names if dataset.matrix else ())
    for name, count in Counter(names).items():
        if count > 1 or name in in_matrix:
            raise ValueError(f"Several columns are named {quoted(name)}. Rename them.")
    levels = {
        column: found
        for column in columns
        if column in categorical or column in table.categorical or holds_text(table, column, used)
        if (found := find_levels(table, column, used))
    }
    # A sample of weight 0 borrows another's row, so that its own cells cannot matter.
    rows = np.where(is_used, dataset.rows, used[0])
    report_readings(table, set(columns) - set(levels))
    note_gap_levels(table, levels)
    named = dict(zip(names, columns, strict=True))
    return build_frame(table, named, levels, rows, set(columns), _TEXT_REMEDY)


def _settle_gaps(
    dataset: Dataset, frame: pd.DataFrame, is_used: Flags, missing: str | None, codes: Codes
) -> tuple[pd.DataFrame, Flags]:
    """The predictors and the samples in use, once --missing has been applied."""
    if missing == "mean" or (missing != "drop" and not frame.isna().any(axis=None)):
        return frame, is_used
    if not drops_rows(dataset, missing):
        if first_gap := find_gaps(dataset.table, frame, dataset.rows, is_used).first:
            raise ValueError(
                f"{first_gap} Use --missing mean to impute, --missing drop to leave such rows "
                "out, or leave the column out."
            )
        return frame, is_used
    is_left = is_used & ~np.asarray(frame.isna().any(axis=1))
    if matrix := dataset.matrix:
        is_left &= ~matrix.find_gaps(np.arange(len(matrix.names)), codes).samples
    if np.array_equal(is_left, is_used):
        return frame, is_used
    gaps = frame[is_used].isna().sum()
    worst = f" Most gaps are in {quoted(gaps.idxmax())}." if gaps.any() else ""
    dropped = counted(int(is_used.sum() - is_left.sum()), "row")
    if is_left.sum() < MIN_ROWS:
        raise ValueError(
            f"Too little is left without the {dropped} with a missing predictor.{worst} Use "
            "--missing mean, or leave columns out."
        )
    say("note", f"Dropped {dropped} with a missing predictor.{worst}")
    frame = frame.iloc[np.where(is_left, np.arange(len(frame)), is_left.argmax())]
    coded = frame.select_dtypes("category")
    frame = frame.reset_index(drop=True)
    for name in coded:
        frame[name] = frame[name].cat.remove_unused_categories()
    return frame, is_left


def _limit(dataset: Dataset, text: str) -> tuple[Any, list[int]]:
    if not text.strip():
        return None, []
    try:
        return float(text), []
    except ValueError:
        column = dataset.table.find(text, "--censored")
        return dataset.numbers([column])[:, 0], [column]


def _names_samples(dataset: Dataset, column: int) -> bool:
    """Whether a column of labels tells the samples apart, and nothing else."""
    matched = dataset.is_matched
    pairs = set(
        zip(dataset.positions[matched], np.array(dataset.labels(column))[matched], strict=True)
    )
    return len(pairs) == len({sample for sample, _ in pairs}) == len({label for _, label in pairs})


def _per_row_options(dataset: Dataset, arguments: Namespace) -> tuple[dict[str, Any], set[int]]:
    """The library's keywords for --random and --censored, and the columns that they use,
    which are no predictors."""
    for value in arguments.random:
        if not dataset.table.candidates(value) and Path(value).is_file():
            raise UsageError(
                f"--random takes names of columns. For the file {value} use --kinship."
            )
    columns, options = dataset.table.select(arguments.random, "--random"), dict[str, Any]()
    if columns:
        gaps = (MISSING_LEVEL, str(MISSING_NUMBER)) * dataset.has_plink_codes
        options["random"] = {
            dataset.table.names[j]: [
                None if label in gaps else label for label in dataset.labels(j)
            ]
            for j in columns
        }
    if dataset.repeats is not None and not any(_names_samples(dataset, j) for j in columns):
        raise UsageError(
            f"{dataset.table.path} has several rows for a sample, which are not independent. Add "
            "the column of IDs to --random."
        )
    if arguments.censored is not None:
        if arguments.censored.count(",") != 1:
            raise UsageError("--censored takes LOWER,UPPER. Leave one side empty, as in 0.5,")
        (lower, first), (upper, second) = (
            _limit(dataset, t) for t in arguments.censored.split(",")
        )
        options["censored"], columns = (lower, upper), columns + first + second
    return options, set(columns)


def _common_variants(
    dataset: Dataset,
    X: MatrixLike,
    windows: CisWindows | None,
    targets: pd.DataFrame,
    weights: Floats,
    arguments: Namespace,
) -> CisWindows | None:
    if arguments.mac is None:
        return windows
    if not dataset.plink:
        raise UsageError("--mac needs genotypes as DATA.")
    counts = 1.0 * (weights > 0) if arguments.weight_type == "precision" else weights
    by_target = list(counts * targets.notna().to_numpy().T)
    return common_variants(X, windows, by_target, arguments.mac, arguments.threads)


def prepare_training(dataset: Dataset, arguments: Namespace) -> Training:
    table = dataset.table
    chosen = target_columns(dataset, arguments)
    weight_columns = [table.find(arguments.weights, "--weights")] if arguments.weights else []
    outcomes = {table.find(table.names[j], "--target") for j in chosen} | {*weight_columns}
    ignored = set(table.select(arguments.ignore, "--ignore"))
    per_row, described = _per_row_options(dataset, arguments)
    taken = outcomes | ignored | described
    keep = _kept_names(dataset, arguments.keep, "--keep")
    categorical = set(table.select(arguments.categorical, "--categorical"))
    keep += _covariates(dataset, taken, keep, categorical)
    exposure = _exposure(dataset, arguments.interaction)
    keep += [exposure] if exposure is not None and exposure not in keep else []
    keep_variance = _kept_names(dataset, arguments.keep_variance, "--keep-variance")
    covariates = set(keep + keep_variance)
    kept = {column for column, name in enumerate(table.names) if name in covariates}
    if both := sorted(kept & outcomes):
        name = table.names[both[0]]
        role = "the column of --interaction" if name == exposure else "kept"
        raise UsageError(f"{quoted(name)} is a target or a weight, so it cannot be {role}.")
    if dataset.has_plink_codes:
        table = without_plink_codes(table, chosen, "target")
        dataset = replace(dataset, table=without_plink_codes(table, sorted(kept), "covariate"))

    report_readings(table, outcomes)
    targets = _read_targets(dataset, list(in_chunk(chosen, arguments.chunk)))
    has_target = _has_any_target(dataset, arguments, chosen, targets)
    weights = has_target.astype(np.float64)
    for column in weight_columns:
        weights = _read_weights(dataset, column, has_target)
    if arguments.kinship:
        if KINSHIP in (labels := per_row.get("random", {})):
            raise UsageError(f"Beside --kinship, no column of --random may be named {KINSHIP}.")
        matrix, is_known = training_kinship(arguments.kinship, dataset)
        per_row["random"], weights = labels | {KINSHIP: matrix}, weights * is_known
    if not weights.any():
        raise ValueError(f"No row of {table.path} has both a target and a weight above 0.")

    forced = kept | {j for j in categorical - taken - {dataset.id_column} if j < dataset.n_offered}
    columns = sorted(kept) if dataset.matrix else _candidates(dataset, taken, forced)
    if not columns and not dataset.matrix:
        raise ValueError(f"{table.path} has no columns left to be predictors.")
    frame = _frame(dataset, columns, categorical, weights > 0)
    # A code such as 0 is meant for the tables, never for genotypes.
    codes = tuple(numeric_codes(() if dataset.plink else declared_codes(arguments)).tolist())
    frame, is_used = _settle_gaps(dataset, frame, weights > 0, arguments.missing, codes)
    X = hstack([frame, dataset.matrix.values]) if dataset.matrix else frame
    names = [table.names[column] for column in chosen]
    weights = weights * is_used
    windows = target_windows(dataset, X, names, arguments)
    candidates = _common_variants(dataset, X, windows, targets, weights, arguments)
    return Training(
        dataset,
        X,
        targets,
        weights,
        keep,
        keep_variance,
        codes,
        per_row,
        exposure,
        windows,
        candidates,
        names,
    )
