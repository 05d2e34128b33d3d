"""A covariance matrix that the user gives as `random`, and its match to the rows by ID."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from varsel._errors import InputError, warn
from varsel._inputs.arrays import as_numbers, is_sparse
from varsel._inputs.blocks import Blocks, Sparse
from varsel._inputs.labels import ABSENT, SampleIds, row_labels
from varsel._inputs.sample_ids import as_ids, find_ids, ids_from, repeated_id
from varsel._inputs.tables import Frame, frame_column, is_frame, take
from varsel._inputs.variants import pick
from varsel._types import Flags, Floats, Indices

# A covariance that went through a text file may be this far from symmetric and semi-definite, as a
# share of its average variance.
_TOLERANCE = 1e-3
# A kinship that was estimated pair by pair, around missing calls, has some negative eigenvalues.
# They are set to 0 if they add up to less than this share of its trace.
_MOST_NEGATIVE, _ROUNDING = 0.2, 1e-13


_ANY_FORM = "Give a label per row, a data frame of labels, or a covariance matrix of the rows."


def refuse_random(problem: str, remedy: str = _ANY_FORM, **values: Any) -> InputError:
    return InputError(problem, remedy, argument="random", **values)


def submatrix(values: Floats | Sparse, rows: Indices | None, columns: Indices | None) -> Any:
    """Some rows and columns, or all of them in place of None. An `ABSENT` one is all zeros."""
    for places in (rows, columns):
        if places is not None and is_sparse(values):
            found = np.flatnonzero(places != ABSENT)
            choice = np.ones(len(found)), (found, places[found])
            values = scipy.sparse.csr_array(choice, (len(places), values.shape[0])) @ values
        elif places is not None:
            values = values[places]
            values[places == ABSENT] = 0
        values = values.T
    return scipy.sparse.csr_array(values) if is_sparse(values) else values


def _first_entry(values: Floats | Sparse, is_wrong: Callable[[Floats], Flags]) -> Indices:
    """The row and the column of the first value that `is_wrong`, of shape (0 or 1, 2)."""
    if isinstance(values, np.ndarray):
        return np.argwhere(is_wrong(values))[:1]
    listed = values.tocoo()
    return np.column_stack([listed.row, listed.col])[is_wrong(listed.data)][:1]


@dataclass(frozen=True, eq=False)
class LabelledMatrix:
    """Covariances, with the IDs of their rows and of their columns where they have any."""

    values: Floats | Sparse
    rows: SampleIds | None
    columns: SampleIds | None
    wanted: SampleIds | None = None
    """The IDs of the rows to predict, from a client that knows them where X does not."""

    @classmethod
    def of(cls, given: Any) -> "LabelledMatrix":
        """The IDs of a data frame are its labels, or a first column of text."""
        if isinstance(given, cls):
            return given
        if is_sparse(given):
            stored = scipy.sparse.csr_array(given)
            values = np.array(as_numbers(stored.data, "random"), np.float64)
            structure = stored.indices.copy(), stored.indptr.copy()
            return cls(scipy.sparse.csr_array((values, *structure), stored.shape), None, None)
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
        return self.shape[0] == self.shape[1]

    @property
    def is_symmetric(self) -> bool:
        values = self.values
        limit = _TOLERANCE * abs(values.diagonal()).max(initial=0)
        return self.is_square and not (abs(values - values.T) > limit).sum()

    def quadratic_form(self, ids: SampleIds, weights: Floats) -> float:
        """w'Kw for the weights of some samples, or NaN if one that has a weight is not here."""
        if not (self.rows and self.columns):
            return np.nan
        used = np.flatnonzero(weights)
        rows, columns = (find_ids(ids, side)[used] for side in (self.rows, self.columns))
        if ABSENT in rows or ABSENT in columns:
            return np.nan
        return float(weights[used] @ (submatrix(self.values, rows, columns) @ weights[used]))

    def of_rows(self, rows: Indices) -> "LabelledMatrix":
        ids = self.rows and SampleIds(*(pick(texts, rows) for texts in self.rows))
        return LabelledMatrix(submatrix(self.values, rows, None), ids, self.columns)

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
) -> Floats | Sparse:
    """The `submatrix`, which must have a `shape` and be finite."""
    values = matrix.values
    found = tuple(
        n if places is None else len(places)
        for places, n in zip((rows, columns), values.shape, strict=True)
    )
    if found != shape:
        raise refuse_random(
            "{arg:random.matrix} has shape {shape}, but a covariance must have the shape {wanted}.",
            "If its first column holds IDs, make them the labels, as with index_col=0."
            if values.shape[1] == values.shape[0] + 1
            else "Give it the rows of {arg:X} in their order, or give both the samples' IDs.",
            shape=values.shape,
            wanted=shape,
        )
    values = submatrix(values, rows, columns)
    for row, column in _first_entry(values, lambda numbers: ~np.isfinite(numbers)):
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
    values: Floats | Sparse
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
        if rows is None and matrix.shape[0] == n_rows:
            _warn_of_positions(ids, matrix.rows)
        kept = ids if rows is not None else matrix.rows or ids or offered
        columns = _places(kept if rows is not None else offered, matrix.columns or offered)
        values = _matched(matrix, rows, columns, (n_rows, n_rows))
        is_absent = np.zeros(n_rows, np.bool_)
        for places in (rows, columns):
            is_absent |= places is not None and places == ABSENT
        return cls(name, values, kept, is_absent)

    def on_rows(self, is_used: Flags) -> tuple[Floats | Sparse, float, Floats | Sparse]:
        """A semi-definite copy with an average variance of 1; what it was divided by; and the
        directions, one per row, whose negative variance was set to 0. A sparse matrix stays sparse
        unless most of its rows are connected."""
        _refuse_absent(self.ids, self.is_absent & is_used, "samples")
        used = np.flatnonzero(is_used)
        matrix = self.values if is_used.all() else submatrix(self.values, used, used)
        size = float(abs(matrix.diagonal()).mean())
        gaps = abs(matrix - matrix.T)
        for row, column in used[_first_entry(gaps, lambda values: values > _TOLERANCE * size)]:
            raise refuse_random(
                "{arg:random.matrix} is not symmetric at {row}, {column}.",
                "Give its rows and its columns the same samples, in the same order.",
                row=row,
                column=column,
            )
        del gaps
        scaled: Any = (matrix + matrix.T) / (2 * size or 1)
        if is_sparse(scaled) and 2 * (blocks := Blocks(scaled)).largest <= len(used):
            values, vectors = blocks.eigenvectors(scaled)
        else:
            scaled = scaled.toarray() if is_sparse(scaled) else scaled
            if size and _is_positive(scaled + _TOLERANCE * np.eye(len(used))):
                return scaled, size, scaled[:0].copy()
            values, vectors = np.linalg.eigh(scaled)
        negative = np.flatnonzero(values < -_ROUNDING)
        values, vectors = values[negative], vectors[:, negative]
        if not size or -values.sum() > _MOST_NEGATIVE * len(used):
            raise refuse_random(
                "{arg:random.matrix} is far from positive semi-definite, so it is no covariance.",
                "If it holds distances, convert them.",
            )
        return scaled - (vectors * values) @ vectors.T if len(values) else scaled, size, vectors.T


def cross_covariances(
    matrix: LabelledMatrix,
    ids: SampleIds | None,
    n_rows: int,
    fitted: SampleIds | None,
    is_needed: Flags,
) -> Floats | Sparse:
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
