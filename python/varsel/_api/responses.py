"""What the functions for many responses share: reading Y, and reporting on each response."""

from collections import Counter
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from varsel._errors import InputError, VarselWarning, bad_argument, issue, warn
from varsel._inputs.arrays import MIN_ROWS, as_numbers
from varsel._inputs.codes import is_coded
from varsel._inputs.tables import Frame, collected, frame_column, is_frame
from varsel._messages import Message, message_of
from varsel._types import Floats, MatrixLike

T = TypeVar("T")


def read_responses(
    Y: MatrixLike, n_rows: int, codes: tuple[float, ...]
) -> tuple[tuple[str, ...], list[Floats | Exception]]:
    """The names and the values, with NaN where one is missing. A response that is not numeric is
    its error."""
    Y = collected(Y)
    table = Y if is_frame(Y) else as_numbers(Y, "Y")
    if len(table.shape) != 2 or table.shape[0] != n_rows or table.shape[1] == 0:
        raise bad_argument(
            "Y",
            f"has shape {table.shape}.",
            f"Give it {n_rows} rows and a column per response. For just one, use select or screen.",
        )
    positions = range(table.shape[1])
    names = (Frame(Y).names if is_frame(Y) else None) or tuple(f"y{j}" for j in positions)
    ((commonest, count),) = Counter(names).most_common(1)
    if count > 1:
        problem = "{argument} has several columns named {name!r}."
        raise InputError(problem, "Give each its own name.", argument="Y", name=commonest)
    responses: list[Floats | Exception] = []
    for j in positions:
        try:
            given = as_numbers(frame_column(Y, j) if is_frame(Y) else table[:, j], "y")
            values = np.asarray(given, dtype=np.float64)
            responses.append(np.where(is_coded(values, codes), np.nan, values) if codes else values)
        except ValueError as error:
            responses.append(error)
    return names, responses


def without_gaps(y: Floats | Exception, weights: Floats) -> tuple[Floats, Floats]:
    """A response and its weights, both 0 in the rows that it lacks."""
    if isinstance(y, Exception):
        raise y
    gaps = np.isnan(y)
    if np.ceil(weights) @ ~gaps < MIN_ROWS:
        raise bad_argument(
            "y", f"has fewer than {MIN_ROWS} values that are not missing.", "Leave it out."
        )
    return np.where(gaps, 0, y), weights * ~gaps


def pass_on(name: str, held: Sequence[VarselWarning]) -> None:
    """Issue the warnings that one response caused."""
    for warning in held:
        said = message_of(warning)
        issue(Message.of("{arg:Response} {name!r}: {said}", name=name, said=said), type(warning))


def sort_out(
    names: Sequence[str], outcomes: Sequence[T | Exception]
) -> tuple[tuple[T | None, ...], dict[str, str]]:
    """The results, with None for each failure, and why each failed. If all did, that is raised."""
    failures = {n: o for n, o in zip(names, outcomes, strict=True) if isinstance(o, Exception)}
    if len(failures) == len(names):
        raise failures[names[0]]
    for name, error in failures.items():
        said = message_of(error)
        warn("{arg:Response} {name!r} failed and has no result: {said}", name=name, said=said)
    results = tuple(None if isinstance(o, Exception) else o for o in outcomes)
    return results, {name: str(error) for name, error in failures.items()}
