"""What the functions for many responses share: reading Y, with X and the weights."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from varsel._design.predictors import Predictors
from varsel._errors import InputError, bad_argument
from varsel._inputs.arrays import MIN_ROWS, as_numbers
from varsel._inputs.codes import is_coded
from varsel._inputs.labels import row_labels, warn_if_reordered
from varsel._inputs.options import Options
from varsel._inputs.response import split_weights
from varsel._inputs.tables import Frame, collected, frame_column, is_frame
from varsel._types import Floats, MatrixLike, VectorLike


def _read_responses(
    Y: MatrixLike, n_rows: int, codes: tuple[float, ...]
) -> tuple[tuple[str, ...], list[Floats | Exception]]:
    """The names and the values, with NaN where one is missing. A response that is not numeric is
    its error."""
    Y = collected(Y)
    has_columns = is_frame(Y)
    table = Y if has_columns else as_numbers(Y, "Y")
    if len(table.shape) != 2 or table.shape[0] != n_rows or table.shape[1] == 0:
        raise bad_argument(
            "Y",
            f"has shape {table.shape}.",
            f"Give it {n_rows} rows and a column per response. For just one, use select or screen.",
        )
    positions = range(table.shape[1])
    names = (Frame(Y).names if has_columns else None) or tuple(f"y{j}" for j in positions)
    ((commonest, count),) = Counter(names).most_common(1)
    if count > 1:
        problem = "{argument} has several columns named {name!r}."
        raise InputError(problem, "Give each its own name.", argument="Y", name=commonest)
    responses: list[Floats | Exception] = []
    for j in positions:
        try:
            given = as_numbers(frame_column(Y, j), "y") if has_columns else table[:, j]
            values = np.asarray(given, dtype=np.float64)
            responses.append(np.where(is_coded(values, codes), np.nan, values) if codes else values)
        except ValueError as error:
            responses.append(error)
    return names, responses


class Study(NamedTuple):
    """The data of a call for many responses."""

    predictors: Predictors
    names: tuple[str, ...]
    responses: list[Floats | Exception]
    counts: Floats
    weights: Floats
    """The weights that the user gave, whether they are counts or precisions."""

    @classmethod
    def of(
        cls,
        X: MatrixLike,
        Y: MatrixLike,
        Z: MatrixLike | None,
        sample_weight: VectorLike | None,
        options: Options,
    ) -> "Study":
        given = Predictors.of(X, Z, options.codes)
        names, responses = _read_responses(Y, given.n_rows, options.codes)
        warn_if_reordered(given.row_labels, Y=Y, sample_weight=sample_weight)
        counts, precisions = split_weights(sample_weight, options.weight_type, given.n_rows)
        predictors = Predictors(given.designs, given.row_labels, response_labels=row_labels(Y))
        weights = counts if precisions is None else precisions
        return cls(predictors, names, responses, counts, weights)


def check_rows(y: Floats, weights: Floats) -> None:
    if np.ceil(weights) @ ~np.isnan(y) < MIN_ROWS:
        raise bad_argument(
            "y", f"has fewer than {MIN_ROWS} values that are not missing.", "Leave it out."
        )


def without_gaps(y: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """A response and its weights, both 0 in the rows that it lacks."""
    check_rows(y, weights)
    gaps = np.isnan(y)
    return np.where(gaps, 0, y), weights * ~gaps
