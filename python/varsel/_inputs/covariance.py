"""A covariance matrix that the user gives as `random`, and its match to the rows by ID."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from varsel._errors import InputError, warn
from varsel._inputs.arrays import as_numbers
from varsel._inputs.labels import ABSENT, SampleIds, row_labels
from varsel._inputs.sample_ids import as_ids, find_ids, ids_from, repeated_id
from varsel._inputs.tables import Frame, frame_column, is_frame, take
from varsel._types import Flags, Floats, Indices

# A covariance that went through a text file may be this far from symmetric and semi-definite, as a
# share of its average variance.
_TOLERANCE = 1e-3
# A kinship that was estimated pair by pair, around missing calls, has some negative eigenvalues.
# They are set to 0 if they add up to less than this share of its trace.
_MOST_NEGATIVE = 0.2


_ANY_FORM = "Give a label per row, a data frame of labels, or a covariance matrix of the rows."


def refuse_random(problem: str, remedy: str = _ANY_FORM, **values: Any) -> InputError:
    return InputError(problem, remedy, argument="random", **values)


@dataclass(frozen=True, eq=False)
class LabelledMatrix:
    """Covariances, with the IDs of their rows and of their columns where they have any."""

    values: Floats
    rows: SampleIds | None
    columns: SampleIds | None
    wanted: SampleIds | None = None
    """The IDs of the rows to predict, from a client that knows them where X does not."""

    @classmethod
    def of(cls, given: Any) -> "LabelledMatrix":
        """The IDs of a data frame are its labels, or a first column of text."""
        if isinstance(given, cls):
            return given
        rows = columns = None
        if is_frame(given):
            rows = as_ids(row_labels(given))
            if (numeric := Frame(given).numeric_columns()) == list(range(1, given.shape[1])):
                rows, given = ids_from(frame_column(given, 0)), take(given, None, np.array(numeric))
            names = (frame := Frame(given)).names
            columns = as_ids(given.columns) if hasattr(given, "iloc") else names and ids_from(names)
            given = frame.numbers(frame.numeric_columns())
        values = np.asarray(as_numbers(given, "random"), dtype=np.float64)
        if values.ndim != 2:
            raise refuse_random("{argument} has shape {shape}.", shape=values.shape)
        if rows and len(values) == values.shape[1] and not (columns and _share_any(rows, columns)):
            return cls(values, rows, None)
        return cls(values, rows, columns or None)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def is_square(self) -> bool:
        return len(self.values) == self.values.shape[1]

    @property
    def is_symmetric(self) -> bool:
        values = self.values
        limit = _TOLERANCE * abs(values.diagonal()).max(initial=0)
        return self.is_square and not (abs(values - values.T) > limit).any()

    def quadratic_form(self, ids: SampleIds, weights: Floats) -> float:
        """w'Kw for the weights of some samples, or NaN if one that has a weight is not here."""
        if not (self.rows and self.columns):
            return np.nan
        used = np.flatnonzero(weights)
        rows, columns = (find_ids(ids, side)[used] for side in (self.rows, self.columns))
        if ABSENT in rows or ABSENT in columns:
            return np.nan
        return float(weights[used] @ self.values[np.ix_(rows, columns)] @ weights[used])

    def labelled_twice(self) -> "LabelledMatrix":
        """In a symmetric matrix, the IDs of one side serve both."""
        if (self.rows and self.columns) or not self.is_symmetric:
            return self
        return LabelledMatrix(self.values, self.rows or self.columns, self.rows or self.columns)


def _share_any(ids: SampleIds, others: SampleIds) -> bool:
    return not set(ids.individuals).isdisjoint(others.individuals)


def _places(wanted: SampleIds | None, offered: SampleIds | None) -> Indices | None:
    """Where a matrix has each wanted sample, or None if they cannot be matched by ID."""
    if wanted is None or offered is None or not _share_any(wanted, offered):
        return None
    if wanted != offered and (name := repeated_id(offered)) is not None:
        problem = "{arg:random.matrix} has the ID {name!r} more than once."
        raise refuse_random(problem, "Give each sample one row and column.", name=name)
    return find_ids(wanted, offered)


def _matched(
    matrix: LabelledMatrix, rows: Indices | None, columns: Indices | None, shape: tuple[int, int]
) -> Floats:
    """Some rows and columns, or all of them in place of None. An absent one is all zeros."""
    values = matrix.values
    found = tuple(
        n if places is None else len(places)
        for places, n in zip((rows, columns), values.shape, strict=True)
    )
    if found != shape:
        raise refuse_random(
            "{arg:random.matrix} has shape {shape}, but a covariance must have the shape {wanted}.",
            "If its first column holds IDs, make them the labels, as with index_col=0."
            if values.shape[1] == len(values) + 1
            else "Give it the rows of {arg:X} in their order, or give both the samples' IDs.",
            shape=values.shape,
            wanted=shape,
        )
    for axis, places in enumerate((rows, columns)):
        if places is not None:
            values = values.take(places, axis=axis)
            values.swapaxes(0, axis)[places == ABSENT] = 0
    for row, column in np.argwhere(~np.isfinite(values))[:1]:
        raise refuse_random(
            "{arg:random.matrix} is not finite at {row}, {column}.",
            "Leave that sample out, or estimate the matrix in another way.",
            row=row,
            column=column,
        )
    return values


def _refuse_absent(ids: SampleIds | None, is_absent: Flags, kind: str) -> None:
    for row in np.flatnonzero(is_absent)[:1]:
        assert ids is not None
        raise refuse_random(
            "{arg:random.matrix} lacks {count} of the {kind}, such as {name!r}.",
            "Give a matrix that has them all" + ", or leave those rows out." * (kind == "samples"),
            count=int(is_absent.sum()),
            kind=kind,
            name=ids.individuals[row],
        )


def _warn_of_positions(ids: SampleIds | None, offered: SampleIds | None) -> None:
    if ids and offered:
        warn(
            "{argument} has other IDs than {arg:X}, such as {name!r} for {other!r}, so it is "
            "matched by position.",
            "Give both the same IDs, or pass .to_numpy() if the order is meant.",
            argument="random",
            name=offered.individuals[0],
            other=ids.individuals[0],
        )


class GivenCovariance(NamedTuple):
    """The user's covariance matrix of the training rows, in their order."""

    name: str
    values: Floats
    ids: SampleIds | None
    is_absent: Flags
    """Which rows the user's matrix did not have."""

    @classmethod
    def of(cls, name: str, given: Any, ids: SampleIds | None, n_rows: int) -> "GivenCovariance":
        """Match the `given` matrix to the rows, by their `ids` or else by position."""
        matrix = LabelledMatrix.of(given)
        offered = matrix.rows or matrix.columns
        can_match = matrix.is_square or (matrix.rows and matrix.columns)
        rows = _places(ids, offered) if can_match else None
        if rows is None and len(matrix.values) == n_rows:
            _warn_of_positions(ids, matrix.rows)
        kept = ids if rows is not None else matrix.rows or ids or offered
        columns = _places(kept if rows is not None else offered, matrix.columns or offered)
        values = _matched(matrix, rows, columns, (n_rows, n_rows))
        is_absent = np.zeros(n_rows, np.bool_)
        for places in (rows, columns):
            is_absent |= places is not None and places == ABSENT
        return cls(name, values, kept, is_absent)

    def on_rows(self, is_used: Flags) -> tuple[Floats, float, Floats]:
        """A semi-definite copy with an average variance of 1; what it was divided by; and the
        directions, one per row, whose negative variance was set to 0."""
        _refuse_absent(self.ids, self.is_absent & is_used, "samples")
        used = np.flatnonzero(is_used)
        matrix = self.values if is_used.all() else self.values[np.ix_(used, used)]
        size = float(abs(matrix.diagonal()).mean())
        for row, column in used[np.argwhere(abs(matrix - matrix.T) > _TOLERANCE * size)[:1]]:
            raise refuse_random(
                "{arg:random.matrix} is not symmetric at {row}, {column}.",
                "Give its rows and its columns the same samples, in the same order.",
                row=row,
                column=column,
            )
        scaled = (matrix + matrix.T) / (2 * size or 1)
        if size and _is_positive(scaled + _TOLERANCE * np.eye(len(matrix))):
            return scaled, size, scaled[:0].copy()
        values, vectors = np.linalg.eigh(scaled)
        values, vectors = values[values < 0], vectors[:, values < 0]
        if not size or -values.sum() > _MOST_NEGATIVE * len(matrix):
            raise refuse_random(
                "{arg:random.matrix} is far from positive semi-definite, so it is no covariance.",
                "If it holds distances, convert them.",
            )
        return scaled - (vectors * values) @ vectors.T, size, vectors.T


def cross_covariances(
    matrix: LabelledMatrix,
    ids: SampleIds | None,
    n_rows: int,
    fitted: SampleIds | None,
    is_needed: Flags,
) -> Floats:
    """The covariances of new rows with the `fitted` ones, of shape (n_rows, n_fitted). Of the
    fitted rows, only some are needed. By ID, they may come from a square over both."""
    rows, columns = _places(ids, matrix.rows), _places(fitted, matrix.columns)
    if rows is not None:
        _refuse_absent(ids, rows == ABSENT, "samples")
    if columns is not None:
        _refuse_absent(fitted, (columns == ABSENT) & is_needed, "training samples")
    return _matched(matrix, rows, columns, (n_rows, len(is_needed)))


def _is_positive(matrix: Floats) -> bool:
    try:
        return np.linalg.cholesky(matrix) is not None
    except np.linalg.LinAlgError:
        return False
