"""Predictions for the input files, whose columns are matched by name to a saved model's.

The model's `inputs` say which columns it reads, and which of them may have gaps.
"""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from varsel import InputColumns, Inputs, hstack
from varsel._cli.files import declared_codes, drops_rows
from varsel._cli.kinships import new_kinship
from varsel._cli.wording import UsageError, in_user_terms, say
from varsel._errors import hold_warnings
from varsel._formats.dataset import Dataset, MatrixFile
from varsel._formats.plink.file import source_ids
from varsel._formats.plink.phenotypes import without_plink_codes
from varsel._formats.tables.arrow import DURATIONS_NOTE
from varsel._formats.tables.columns import Gaps, build_frame, find_gaps, report_readings
from varsel._formats.tables.parsing import numeric_codes
from varsel._inputs.codes import Codes, as_stored
from varsel._messages import counted, listing
from varsel._results.predictor import Predictor
from varsel._saving.archive import Archive
from varsel._types import Flags, Indices, MatrixLike


class _FoundColumns(NamedTuple):
    """Some of the fitted columns for every sample, with the gaps that the model would refuse and
    those that it would fill in."""

    values: MatrixLike
    refused: Gaps
    imputed: Gaps


def _from_table(dataset: Dataset, fitted: InputColumns, columns: Sequence[int]) -> _FoundColumns:
    """Some of the fitted columns, found by name. Only those that the model uses need be sound."""
    table, is_matched = dataset.table, dataset.is_matched
    if columns and dataset.matrix and not table.names:
        raise ValueError(
            f"The model also needs {listing([fitted.names[j] for j in columns])}, which "
            f"{dataset.matrix.path} does not have. Give covariates with --pheno or --covar."
        )
    found = {j: table.find(fitted.names[j], "The model") for j in columns}
    levels = {found[j]: labels for j, labels in fitted.levels.items() if j in found}
    used = {j: found[j] for j in fitted.used.tolist() if j in found}
    if dataset.has_plink_codes:
        table = without_plink_codes(table, sorted(used.values()), "covariate")
    report_readings(table, set(used.values()) - set(levels))
    rows = np.where(is_matched, dataset.rows, dataset.rows[is_matched][0])
    checked = {used[j] for j in used.keys() - fitted.open_ended.tolist()}
    frame = build_frame(table, {fitted.names[j]: found[j] for j in columns}, levels, rows, checked)

    def gaps_in(some: Indices) -> Gaps:
        return find_gaps(table, frame.loc[:, np.isin(columns, some)], rows, is_matched)

    optional = np.setdiff1d(fitted.used, fitted.required)
    return _FoundColumns(frame, gaps_in(fitted.required), gaps_in(optional))


def _from_matrix(
    matrix: MatrixFile, fitted: InputColumns, span: range, codes: Codes
) -> _FoundColumns:
    """The matrix, which holds the fitted columns of `span`."""

    def gaps_in(some: Indices) -> Gaps:
        return matrix.find_gaps(some[(span.start <= some) & (some < span.stop)] - span.start, codes)

    values = matrix.values
    if not matrix.plink and not set(codes) <= set(fitted.missing_values):
        array = np.asarray(values)  # the model takes out only the codes that it was fitted with
        values = values.mask(np.isin(array, as_stored(codes, array.dtype)))
    return _FoundColumns(
        values, gaps_in(fitted.required), gaps_in(np.setdiff1d(fitted.used, fitted.required))
    )


def _matrix_span(names: tuple[str, ...], matrix: MatrixFile) -> range:
    """Where the matrix's columns stand among the fitted ones."""
    start = names.index(matrix.names[0]) if matrix.names[0] in names else 0
    stop = start + len(matrix.names)
    if names[start:stop] != tuple(matrix.names):
        raise ValueError(
            f"The {len(matrix.names)} columns of {matrix.path} ({listing(matrix.names)}) are not "
            "those that the model was fitted on. It needs the same ones in the same order."
        )
    return range(start, stop)


def _pieces(dataset: Dataset, fitted: InputColumns, codes: Codes) -> list[_FoundColumns]:
    """The fitted columns of X or of Z, from wherever the dataset has them."""
    columns, matrix = range(len(fitted.names)), dataset.matrix
    if matrix and matrix.plink and fitted.is_variant.any():  # the library finds variants by ID
        covariates = np.flatnonzero(~fitted.is_variant).tolist()
        return [_from_table(dataset, fitted, covariates), _from_matrix(matrix, fitted, columns, ())]
    if matrix is None or (
        matrix.names[0] not in fitted.names and all(map(dataset.table.candidates, fitted.names))
    ):
        return [_from_table(dataset, fitted, columns)]
    span = _matrix_span(fitted.names, matrix)
    return [
        _from_table(dataset, fitted, columns[: span.start]),
        _from_matrix(matrix, fitted, span, codes),
        _from_table(dataset, fitted, columns[span.stop :]),
    ]


def _complete_samples(
    dataset: Dataset, pieces: Sequence[_FoundColumns], missing: str | None
) -> Flags:
    """The samples that can be predicted, once --missing has been applied."""
    is_matched = dataset.is_matched
    is_complete = is_matched & ~np.any([piece.refused.samples for piece in pieces], axis=0)
    if first_gap := next((piece.refused.first for piece in pieces if piece.refused.first), ""):
        if not (drops_rows(dataset, missing) and is_complete.any()):
            blank = " To leave such rows blank, give --missing drop." * (missing != "drop")
            raise ValueError(
                f"{first_gap} Correct it, or fit the model with --missing mean.{blank}"
            )
        say(
            "note", f"{first_gap} Left {counted(int(sum(is_matched & ~is_complete)), 'row')} blank."
        )
    return is_complete


def _joined(pieces: Sequence[_FoundColumns], samples: Indices) -> MatrixLike:
    return hstack([piece.values for piece in pieces])[samples]


def _row_labels(dataset: Dataset, inputs: Inputs) -> dict[str, Sequence[object]]:
    if plink := dataset.plink:
        labels = {"family": plink.family_ids, "id": plink.sample_ids, "sid": source_ids(plink)}
        is_unique = len(set(plink.sample_ids)) == len(plink.sample_ids)
        return {key: ids for key, ids in labels.items() if key == "id" or (ids and not is_unique)}
    named = (columns for columns in (inputs.X, inputs.Z) if columns and columns.has_names)
    fitted = {name for columns in named for name in columns.names}
    names = dataset.table.names
    for column in sorted(dataset.identifiers, key=lambda column: not names[column]):
        if column == dataset.id_column or names[column] not in fitted:
            return {"id": dataset.ids(column)}
    return {"row": range(1, len(dataset.rows) + 1)}


def _labels(dataset: Dataset, name: str, samples: Indices) -> list[str | None]:
    """One set of a model's labels. If the table lacks it, they all count as unseen."""
    if dataset.plink and name.lstrip("#") in ("FID", "IID"):
        ids = dataset.plink.sample_ids if name.endswith("IID") else dataset.plink.family_ids
        return [ids[sample] for sample in samples]
    if not dataset.table.candidates(name):
        say("note", f"There is no column {name!r}, so its random effects are left out.")
        return [None] * len(samples)
    labels = dataset.labels(dataset.table.find(name, "The model"))
    return [labels[sample] for sample in samples]


def _covariances(
    dataset: Dataset, inputs: Inputs, path: Path | None, samples: Indices
) -> dict[str, Any]:
    """The entry of `random` that --kinship gives, if any."""
    if path is None:
        if inputs.covariance is not None:
            say(
                "note",
                "The model was fitted with a kinship, so these predictions go without what the "
                "relatives say." + " Give --kinship to use it." * inputs.has_sample_ids,
            )
        return {}
    if inputs.covariance is None:
        raise UsageError("The model was fitted without a kinship. Leave out --kinship.")
    if not inputs.has_sample_ids:
        raise UsageError(
            "The model does not know the IDs of its training samples, so it cannot find them in "
            f"{path}. Fit it again on samples that have IDs."
        )
    return {inputs.covariance: new_kinship(path, dataset, samples)}


def _row_keywords(
    dataset: Dataset, inputs: Inputs, arguments: Namespace, samples: Indices
) -> dict[str, Any]:
    """The `random` and `sample_weight` of some samples."""
    labels = {name: _labels(dataset, name, samples) for name in inputs.labels}
    random = labels | _covariances(dataset, inputs, arguments.kinship, samples)
    keywords: dict[str, Any] = {"random": random or None}
    if arguments.weights is not None:
        column = dataset.table.find(arguments.weights, "--weights")
        keywords["sample_weight"] = dataset.numbers([column])[samples, 0]
    return keywords


def _check_durations(dataset: Dataset, inputs: Inputs, path: Path) -> None:
    """Before version 3 of the format, a duration was fitted in whichever unit its file had."""
    table = dataset.table
    durations = {
        table.names[j] for j, reading in table.readings.items() if reading.note == DURATIONS_NOTE
    }
    designs = filter(None, (inputs.X, inputs.Z)) if durations else ()
    used = (columns.names[j] for columns in designs for j in columns.used)
    if (found := sorted(durations.intersection(used))) and Archive(path).record["version"] < 3:
        raise ValueError(
            f"{table.path} has durations in {listing(found)}, and a model of varsel 0.1.0 does not "
            "know its unit of time. Fit it again, or give them as numbers in the fitted unit."
        )


def predict_dataset(model: Predictor, dataset: Dataset, arguments: Namespace) -> pd.DataFrame:
    """Each sample's label, predictive mean, standard deviation and interval."""
    inputs, codes = model.inputs, tuple(numeric_codes(declared_codes(arguments)).tolist())
    _check_durations(dataset, inputs, arguments.model)
    of_X = _pieces(dataset, inputs.X, codes)
    of_Z = _pieces(dataset, inputs.Z, codes) if inputs.Z else []
    if inputs.Z and not (inputs.X.has_names or inputs.Z.has_names):
        say(
            "warning",
            "The model has a separate Z, and neither matrix had names, so both are read from the "
            "columns x0, x1, ... If Z held other columns, fit the model on data frames with names.",
        )
    samples = np.flatnonzero(_complete_samples(dataset, of_X + of_Z, arguments.missing))
    X, Z = _joined(of_X, samples), _joined(of_Z, samples) if of_Z else None
    keywords = _row_keywords(dataset, inputs, arguments, samples)
    values = np.full((len(dataset.rows), 4), np.nan)
    with in_user_terms(lambda row: dataset.place(int(samples[row]))):
        values[samples, 1] = model.predict_std(X, Z, **keywords)
        with hold_warnings():  # they would be those of the line above, or a part of them
            values[samples, 0] = model.predict(X, Z, **keywords)
            values[samples, 2:] = model.predict_interval(X, Z, arguments.level, **keywords)
    for first_gap in dict.fromkeys(piece.imputed.first for piece in of_X + of_Z):
        if first_gap:
            say("warning", f"{first_gap} Missing values take their mean in the fitted data.")
    numbers = dict(zip(("mean", "sd", "lower", "upper"), values.T, strict=True))
    return pd.DataFrame(_row_labels(dataset, inputs) | numbers)
