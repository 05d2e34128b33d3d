"""What some fitted models need of new rows: its public description, and the reading of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from varsel._design.base import Design
from varsel._design.factory import as_designs
from varsel._design.matched import MatchedDesign
from varsel._design.moments import refuse_value
from varsel._errors import InputError, warn
from varsel._inputs.schema import Schema
from varsel._posterior.effects import Background
from varsel._results.anchor import Anchor
from varsel._results.context import Context
from varsel._results.estimate import Ensemble, Estimate
from varsel._types import MEAN, PARTS, VARIANCE, Flags, Floats, Indices, MatrixLike

# A value is far outside the training range when it is beyond it by this many times its width.
_FAR = 2.0
# Up to this share of its width beyond the range, a value is like those in training. From there a
# variance predictor is held level, since its effect grows exponentially, and a curve warns.
MARGIN = 0.25


@dataclass(frozen=True, eq=False, repr=False)
class InputColumns:
    """The columns of one matrix, X or Z, as a fitted model knows them.

    Attributes
    ----------
    names : tuple of str
        The name of every column, which is x0, x1, ... where the matrix had none.
    has_names : bool
        Whether the matrix had names of its own.
    levels : dict of int to tuple of str
        The levels of each categorical column, by the column's index.
    missing_values : tuple of float
        The numbers that mean missing, in new rows too.
    is_variant : ndarray of bool
        Whether each column is a genetic variant, which is found in new genotypes by its ID.
    used : ndarray of int
        The sorted columns that predictions read: those of any model in the average and, with a
        background, all the columns of X or of its window.
    required : ndarray of int
        The used columns in which a missing value is an error. In the other used columns it takes
        the training mean.
    open_ended : ndarray of int
        The categorical columns in which a new level counts as missing. In the other categorical
        columns it is an error.

    See Also
    --------
    Inputs : Holds one for X, and one for a separate Z.
    """

    names: tuple[str, ...]
    has_names: bool
    levels: dict[int, tuple[str, ...]]
    missing_values: tuple[float, ...]
    is_variant: Flags
    used: Indices
    required: Indices
    open_ended: Indices

    def __repr__(self) -> str:
        return f"<InputColumns: {len(self.names)} columns, {len(self.used)} used>"


@dataclass(frozen=True, eq=False)
class Inputs:
    """What a model was fitted on, and so what new rows must bring.

    It is the ``inputs`` of a `Fit` or a `Selection`, and serves a program that loads a model
    without knowing its data.

    Attributes
    ----------
    X : InputColumns
        The columns of X.
    Z : InputColumns or None
        The columns of a separate Z, or None where the variance has those of X.
    labels : tuple of str
        The name of each set of labels that predictions take as ``random``.
    covariance : str or None
        The name of the covariance matrix that they take there, if there is one.
    has_sample_ids : bool
        Whether the model knows the IDs of its training rows, and so can find them in a larger
        matrix.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import varsel
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame({"dose": rng.normal(size=100), "site": rng.choice(["a", "b"], 100)})
    >>> inputs = varsel.fit(X, X["dose"] + rng.normal(size=100)).inputs
    >>> inputs.X.names, inputs.X.levels
    (('dose', 'site'), {1: ('a', 'b')})
    """

    X: InputColumns
    Z: InputColumns | None
    labels: tuple[str, ...] = ()
    covariance: str | None = None
    has_sample_ids: bool = False


class NewRows(NamedTuple):
    design: Design
    """The design of X."""
    values: dict[int, dict[int, Floats]]
    """For each part that was read, the values of each stored term."""


@dataclass(frozen=True)
class RowReader:
    """Reads what some models need of new rows, and refuses the values that they cannot use.

    The columns of `best` must be sound, while the others in `ensemble` make do with less. A
    background reads every column of X, and with one a missing value outside `best` takes the
    column's mean.
    """

    context: Context
    best: Estimate
    ensemble: Ensemble
    background: Background | None
    effects_model: Estimate
    """The best of the models that have any random effects."""
    anchor: Anchor | None

    def sources(self, part: int) -> dict[int, bool]:
        """The terms that any model uses in a part, and whether each may have missing values."""
        models = self.best, self.effects_model, *(estimate for _, estimate in self.ensemble)
        found = {t: imputes for e in models for t, imputes in e.parts[part].sources.items()}
        if self.anchor and part == MEAN:
            found = dict.fromkeys(self.anchor.line.sources, True) | found
        return dict(sorted(found.items()))

    def _selected(self, parts: Sequence[int]) -> list[int]:
        return [term for part in parts for term in self.best.parts[part].sources]

    def expected(self, part: int, parts: Sequence[int]) -> Schema:
        """A part's schema, taking any level in the columns that the best model does not use in
        `parts`. The other models give such a level the training mean."""
        schema = self.context.schemas[part]
        selected = schema.columns_of(self._selected(parts)).tolist()
        return replace(schema, open_ended=frozenset(schema.levels).difference(selected))

    def used_terms(self, parts: Sequence[int]) -> list[int]:
        """The sorted terms that predictions read from the matrix that serves `parts`."""
        if self.background and MEAN in parts:
            return self.background.all_terms.tolist()
        return sorted({term for part in parts for term in self.sources(part)})

    def required_terms(self, part: int, expected: Schema) -> list[int]:
        """The terms of a part in which a missing value is an error."""
        open_ended = set(expected.terms_of(expected.open_ended))
        sources = self.best.parts[part].sources if self.background else self.sources(part)
        return [t for t, imputes in sources.items() if not imputes and t not in open_ended]

    def describe(self, parts: Sequence[int]) -> InputColumns:
        """The columns of the matrix that serves `parts`."""
        schema = self.expected(parts[0], parts)
        required = (term for part in parts for term in self.required_terms(part, schema))
        return InputColumns(
            tuple(schema.names or map(schema.column_name, range(schema.n_columns))),
            has_names=schema.names is not None,
            levels=dict(schema.levels),
            missing_values=schema.missing_values,
            is_variant=schema.is_variant[: schema.n_columns],
            used=schema.columns_of(self.used_terms(parts)),
            required=schema.columns_of(required),
            open_ended=np.array(sorted(schema.open_ended), np.intp),
        )

    def _gather(self, design: Design, part: int, name: str, expected: Schema) -> dict[int, Floats]:
        sources = self.sources(part)
        terms = np.fromiter(sources, np.intp, len(sources))
        values = design.gather(terms)
        is_required = np.isin(terms, self.required_terms(part, expected))
        bad = np.isinf(values).any(axis=1) | (np.isnan(values).any(axis=1) & is_required)
        if bad.any():
            refuse_value(design, name, int(terms[bad.argmax()]))
        return dict(zip(sources, values, strict=True))

    def _ranges(self, part: int) -> dict[int, tuple[float, float, float]]:
        """Each term's range, and the multiple of its width beyond which a value is far."""
        linear = self.best.parts[part]
        sources = (piece.source for derived in linear.derived for piece in derived)
        stored = [] if linear.ranges is None else linear.ranges.T.tolist()
        ends = zip(linear.terms.tolist(), stored, strict=False)
        plain = {term: (low, high, _FAR) for term, (low, high) in ends}
        return plain | {source.term: (source.low, source.high, MARGIN) for source in sources}

    def _warn_if_far(self, rows: NewRows, names: str) -> None:
        for part, values in rows.values.items():
            for term, (low, high, widths) in self._ranges(part).items():
                reach = widths * (high - low)
                given = values.get(term, np.empty(0))
                if reach and len(
                    far := np.flatnonzero((given < low - reach) | (given > high + reach))
                ):
                    warn(
                        "{argument} has {value:.4g} at {row}, {column}, far outside the training "
                        "range of {low:.4g} to {high:.4g}{others}. Lines in the mean are extended "
                        "there, and curves, products and the variance are held level.",
                        "Check the value and its units, and do not rely on that prediction.",
                        argument=names[part],
                        row=far[0],
                        value=given[far[0]],
                        low=low,
                        high=high,
                        others=f", as do {len(far) - 1} more rows" * (len(far) > 1),
                        **self.context.schemas[part].subjects(term),
                    )
                    return

    def read(self, X: MatrixLike, Z: MatrixLike | None, parts: Sequence[int]) -> NewRows:
        if Z is None and not self.context.is_shared and VARIANCE in parts:
            raise InputError(
                "The model was fitted with a separate {argument}.",
                "Pass {argument} here too.",
                argument="Z",
            )
        is_one = self.context.is_shared and (Z is None or Z is X)
        readers = [parts] * 2 if is_one else [[part] * (part in parts) for part in PARTS]
        mean = self.expected(MEAN, readers[MEAN])
        expected = mean, mean if is_one else self.expected(VARIANCE, readers[VARIANCE])
        designs, names = as_designs(X, Z, expected), "XX" if Z is None else "XZ"
        for part in [MEAN] if is_one else parts:
            if isinstance(design := designs[part], MatchedDesign):
                used, selected = self.used_terms(readers[part]), self._selected(readers[part])
                design.report(names[part], used, selected)
        values = {p: self._gather(designs[p], p, names[p], expected[p]) for p in parts}
        self._warn_if_far(rows := NewRows(designs[MEAN], values), names)
        return rows
