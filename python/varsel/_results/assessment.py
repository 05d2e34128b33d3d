"""How well a model predicts some rows: coverage, and measures on held-out rows."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from varsel._design.factory import as_design
from varsel._design.hstack import RowSubset
from varsel._inputs.arrays import as_vector
from varsel._inputs.covariance import LabelledMatrix
from varsel._inputs.response import NO_LIMITS, Limits
from varsel._inputs.tables import collected
from varsel._results.predictor import Predictor
from varsel._types import (
    Flags,
    Floats,
    Indices,
    LimitsLike,
    MatrixLike,
    VectorLike,
)

HELD_OUT_LEVEL = 0.9


def _of_rows(values: Any, rows: Indices) -> Any:
    """An option's values for some rows: labels by name, a matrix's rows, or a pair of limits."""
    if isinstance(values, dict):
        return {name: _of_rows(entry, rows) for name, entry in values.items()}
    if isinstance(values, list):
        return [values[row] for row in rows]
    if isinstance(values, LabelledMatrix):
        return values.of_rows(rows)
    if hasattr(values, "iloc"):
        return values.iloc[rows]
    if isinstance(values, tuple):
        return tuple(_of_rows(limit, rows) for limit in values)
    return values[rows] if np.ndim(values) else values


class Observations(NamedTuple):
    """Rows with all that a model may need to know of them, as `log_density` takes it."""

    X: MatrixLike
    y: VectorLike | None = None
    Z: MatrixLike | None = None
    random: Any = None
    sample_weight: VectorLike | None = None
    censored: LimitsLike | None = None

    @classmethod
    def of(cls, *given: Any) -> "Observations":
        """The user's arguments. A lazy frame or a stream is read here, once for all its uses."""
        return cls(*map(collected, given))

    @classmethod
    def among(
        cls, X: MatrixLike, y: Floats, weights: Floats, options: Mapping[str, Any], rows: Indices
    ) -> "Observations":
        """Some of the rows that `select` was given, with those weights and `options`."""
        design = as_design(X, "X", missing_values=options.get("missing_values", ()))
        return cls(
            RowSubset(design, rows),
            y[rows],
            random=_of_rows(options.get("random"), rows),
            sample_weight=weights[rows] if options.get("weight_type") == "precision" else None,
            censored=_of_rows(options.get("censored"), rows),
        )

    @property
    def predictors(self) -> dict[str, Any]:
        """The keywords that every predictive method takes."""
        return {
            "X": self.X,
            "Z": self.Z,
            "random": self.random,
            "sample_weight": self.sample_weight,
        }


def observed(model: Predictor, rows: Observations, n_rows: int) -> tuple[Floats, Limits]:
    """The rows' y, which cannot lie beyond a limit of detection, and those limits."""
    limits = model._context.limits if rows.censored is None else Limits.of(rows.censored, n_rows)
    limits = limits or NO_LIMITS
    return as_vector(rows.y, "y", n_rows).clip(*limits), limits


def covered(y: Floats, limits: Limits, lower: Floats, upper: Floats) -> Flags:
    """Whether each y lies in its interval. At a limit of detection, it does if the interval reaches
    beyond that limit."""
    sides = limits.sides(y)
    return ((lower <= y) | (sides > 0)) & ((y <= upper) | (sides < 0))


class HeldOut(NamedTuple):
    folds: int
    r2: float
    pps: float
    coverage: float
    """The share of the rows within their intervals of probability `HELD_OUT_LEVEL`."""
    rmse: float


def measure_fold(model: Predictor, rows: Observations, counts: Floats) -> Floats:
    """For rows that the model has not seen, each of which counts so many times: the counts, y, the
    squared error, minus the log density, and whether y is covered."""
    mean = model.predict(**rows.predictors)
    lower, upper = model.predict_interval(level=HELD_OUT_LEVEL, **rows.predictors).T
    y, limits = observed(model, rows, len(counts))
    density = model.log_density(y=y, censored=rows.censored, **rows.predictors)
    # A prediction beyond a limit says that the limit will be observed.
    errors = y - mean.clip(*limits)
    return np.array([counts, y, errors**2, -density, covered(y, limits, lower, upper)])


def held_out(by_fold: Sequence[Floats]) -> HeldOut:
    """The results of `measure_fold`, pooled over the rows of all the folds."""
    counts, y, *measures = np.hstack(by_fold)
    squares, pps, coverage = np.average(measures, axis=1, weights=counts).tolist()
    spread = np.average((y - np.average(y, weights=counts)) ** 2, weights=counts)
    return HeldOut(len(by_fold), float(1 - squares / spread), pps, coverage, squares**0.5)
