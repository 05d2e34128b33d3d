"""The public description of what a result was computed from, and of what its predictions read."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from varsel._inputs.schema import Schema
from varsel._results.estimate import Context
from varsel._results.newdata import Reader
from varsel._results.predictor import Predictor
from varsel._types import MEAN, PARTS, VARIANCE, Flags, Floats, Indices


@dataclass(frozen=True, eq=False, repr=False)
class InputColumns:
    """The columns of one matrix, X or Z, as a result knows them.

    Attributes
    ----------
    names : tuple of str
        The name of every column: x0, x1, ... unless `has_names`.
    has_names : bool
    levels : dict
        The levels of each categorical column, by the column's index.
    missing_values : tuple of float
        The numbers that mean missing, in new rows too.
    is_variant : ndarray
        Whether each column is a genetic variant, which new genotypes supply by its ID.
    chromosomes : tuple of str
    positions : ndarray
        The place of each variant, with "" and NaN for any other column.
    used : ndarray
        The sorted columns that predictions read: those of any model in the average and, with a
        background, all the columns of X. A screen predicts nothing, and so has none.
    required : ndarray
        The used columns in which a missing value is an error. In the other used columns it
        takes the training mean.
    open_ended : ndarray
        The categorical columns in which a new level counts as missing. In the other categorical
        columns it is an error.
    """

    _schema: Schema
    used: Indices
    required: Indices
    open_ended: Indices

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(map(self._schema.column_name, range(self._schema.n_columns)))

    @property
    def has_names(self) -> bool:
        return self._schema.names is not None

    @property
    def levels(self) -> dict[int, tuple[str, ...]]:
        return dict(self._schema.levels)

    @property
    def missing_values(self) -> tuple[float, ...]:
        return self._schema.missing_values

    @property
    def is_variant(self) -> Flags:
        variants = self._schema.variants
        return variants.is_variant if variants else np.zeros(self._schema.n_columns, np.bool_)

    @property
    def chromosomes(self) -> tuple[str, ...]:
        variants = self._schema.variants
        return variants.chromosomes if variants else ("",) * self._schema.n_columns

    @property
    def positions(self) -> Floats:
        variants = self._schema.variants
        return variants.positions.copy() if variants else np.full(self._schema.n_columns, np.nan)

    def __repr__(self) -> str:
        return f"<InputColumns: {self._schema.n_columns} columns, {len(self.used)} used>"


@dataclass(frozen=True, eq=False)
class Inputs:
    """What a result was computed from, and so what new rows must bring.

    Attributes
    ----------
    X : InputColumns
    Z : InputColumns or None
        None where the variance has the columns of X.
    labels : tuple of str
        The name of each set of labels that predictions take as `random`.
    """

    X: InputColumns
    Z: InputColumns | None
    labels: tuple[str, ...] = ()


def screened_inputs(context: Context) -> Inputs:
    """The inputs of a result that predicts nothing."""
    none = np.empty(0, np.intp)
    X, Z = (InputColumns(schema, none, none, none) for schema in context.schemas)
    return Inputs(X, None if context.is_shared else Z)


def _columns_read(reader: Reader, parts: Sequence[int]) -> InputColumns:
    """The columns of the matrix that serves `parts`, by the rules of the reader itself."""
    schema = reader.expected(parts[0], parts)
    required = (term for part in parts for term in reader.required_terms(part, schema))
    return InputColumns(
        schema,
        used=schema.columns_of(reader.used_terms(parts)),
        required=schema.columns_of(required),
        open_ended=np.array(sorted(schema.open_ended), np.intp),
    )


class DescribedPredictor(Predictor):
    """A predictor that can say what it reads."""

    @property
    def _reader(self) -> Reader:
        estimates = [estimate for _, estimate in self._weighted_estimates()]
        has_background = self._effects is not None and self._effects.background is not None
        return Reader(self._context, self._best_estimate(), estimates, has_background)

    @property
    def inputs(self) -> Inputs:
        """The columns and labels that the model was fitted on, and which of them it reads."""
        labels = tuple(own.name for own in self._effects.labels) if self._effects else ()
        if self._context.is_shared:
            return Inputs(_columns_read(self._reader, PARTS), None, labels)
        X, Z = (_columns_read(self._reader, [part]) for part in (MEAN, VARIANCE))
        return Inputs(X, Z, labels)
