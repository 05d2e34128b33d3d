"""A model's predictions beside the observed values: residuals, coverage and held-out measures."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from varsel._design.factory import as_design
from varsel._design.subset import RowSubset
from varsel._drawing.predictions import Intervals
from varsel._inputs.arrays import as_vector
from varsel._inputs.response import NO_LIMITS, Limits
from varsel._results.predictor import Predictor
from varsel._types import Floats, Indices, LimitsLike, MatrixLike, VectorLike

HELD_OUT_LEVEL = 0.9


def _of_rows(values: Any, rows: Indices) -> Any:
    """An option's values for some rows: labels by name, a matrix's rows, or a pair of limits."""
    if isinstance(values, dict):
        return {name: [labels[row] for row in rows] for name, labels in values.items()}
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


def prediction_intervals(model: Predictor, rows: Observations, level: float = 0.95) -> Intervals:
    mean = model.predict(**rows.predictors)
    lower, upper = model.predict_interval(level=level, **rows.predictors).T
    if rows.y is None:
        return Intervals(level, mean, lower, upper)
    y, limits = observed(model, rows, len(mean))
    # A row at a limit of detection is covered if its interval reaches beyond that limit.
    sides = limits.sides(y)
    is_covered = ((lower <= y) | (sides > 0)) & ((y <= upper) | (sides < 0))
    return Intervals(level, mean, lower, upper, y, is_covered)


class HeldOut(NamedTuple):
    folds: int
    r2: float
    pps: float
    coverage: float
    """Of the intervals with the probability `HELD_OUT_LEVEL`."""


def measure_fold(model: Predictor, rows: Observations, counts: Floats) -> Floats:
    """For rows that the model has not seen, each of which counts so many times: the counts, y, the
    squared error, minus the log density, and whether y is covered."""
    intervals = prediction_intervals(model, rows, HELD_OUT_LEVEL)
    y, limits = observed(model, rows, len(counts))
    density = model.log_density(y=y, censored=rows.censored, **rows.predictors)
    # A prediction beyond a limit says that the limit will be observed.
    errors = y - intervals.mean.clip(*limits)
    return np.array([counts, y, errors**2, -density, intervals.is_covered])


def held_out(by_fold: Sequence[Floats]) -> HeldOut:
    """The results of `measure_fold`, pooled over the rows of all the folds."""
    counts, y, *measures = np.hstack(by_fold)
    squares, pps, coverage = np.average(measures, axis=1, weights=counts).tolist()
    spread = np.average((y - np.average(y, weights=counts)) ** 2, weights=counts)
    return HeldOut(len(by_fold), float(1 - squares / spread), pps, coverage)
