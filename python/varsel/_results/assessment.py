"""A model's predictions beside the observed values: residuals, coverage and held-out measures."""

from collections.abc import Iterable, Mapping
from math import erf, sqrt
from typing import Any, NamedTuple

import numpy as np

from varsel._design.base import Design
from varsel._design.factory import as_design
from varsel._design.subset import RowSubset
from varsel._drawing.predictions import Intervals, Residuals
from varsel._inputs.arrays import as_vector
from varsel._inputs.response import NO_LIMITS, Limits
from varsel._results.predictor import Predictor
from varsel._types import Flags, Floats, Indices, LimitsLike, MatrixLike, VectorLike

HELD_OUT_LEVEL = 0.9
_WITHIN_ONE_SD = erf(1 / sqrt(2))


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
        cls, design: Design, y: Floats, weights: Floats, options: Mapping[str, Any], rows: Indices
    ) -> "Observations":
        """Some of the rows that `select` was given, with those weights and `options`."""
        return cls(
            RowSubset(design, rows),
            y[rows],
            random=_of_rows(options.get("random"), rows),
            sample_weight=weights[rows] if options.get("weight_type") == "precision" else None,
            censored=_of_rows(options.get("censored"), rows),
        )

    @classmethod
    def fitted(
        cls, X: MatrixLike, y: Floats, weights: Floats, options: Mapping[str, Any]
    ) -> "Observations":
        """All the rows that `select` used."""
        design = as_design(X, "X", missing_values=options.get("missing_values", ()))
        return cls.among(design, y, weights, options, np.flatnonzero(weights))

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


def studentised_residuals(model: Predictor, rows: Observations) -> Residuals:
    """Where Student-t noise has no standard deviation, the central 68% interval gives the scale."""
    fitted, scale = model.predict(**rows.predictors), model.predict_std(**rows.predictors)
    if np.isinf(scale).any():
        scale = np.diff(model.predict_interval(level=_WITHIN_ONE_SD, **rows.predictors))[:, 0] / 2
    y, limits = observed(model, rows, len(fitted))
    return Residuals(fitted, (y - fitted) / scale, limits.sides(y) != 0)


def _is_covered(y: Floats, limits: Limits, lower: Floats, upper: Floats) -> Flags:
    """A row at a limit of detection is covered if its interval reaches beyond that limit."""
    sides = limits.sides(y)
    return ((lower <= y) | (sides > 0)) & ((y <= upper) | (sides < 0))


def prediction_intervals(model: Predictor, rows: Observations, level: float = 0.95) -> Intervals:
    mean = model.predict(**rows.predictors)
    lower, upper = model.predict_interval(level=level, **rows.predictors).T
    if rows.y is None:
        return Intervals(level, mean, lower, upper)
    y, limits = observed(model, rows, len(mean))
    return Intervals(level, mean, lower, upper, y, _is_covered(y, limits, lower, upper))


class Fold(NamedTuple):
    """A model, rows that it has not seen, and how many times each of those counts."""

    model: Predictor
    rows: Observations
    counts: Floats


class HeldOut(NamedTuple):
    folds: int
    r2: float
    pps: float
    coverage: float
    """Of the intervals with the probability `HELD_OUT_LEVEL`."""


def _measures(fold: Fold) -> Floats:
    """Rows of the counts, y, the squared error, minus the log density, and whether y is covered."""
    model, rows, counts = fold
    intervals = prediction_intervals(model, rows, HELD_OUT_LEVEL)
    y, limits = observed(model, rows, len(counts))
    density = model.log_density(y=y, censored=rows.censored, **rows.predictors)
    # A prediction beyond a limit says that the limit will be observed.
    errors = y - intervals.mean.clip(*limits)
    return np.array([counts, y, errors**2, -density, intervals.is_covered])


def held_out(folds: Iterable[Fold]) -> HeldOut:
    """The measures pooled over the rows of all the folds."""
    by_fold = list(map(_measures, folds))
    counts, y, *measures = np.hstack(by_fold)
    squares, pps, coverage = np.average(measures, axis=1, weights=counts).tolist()
    spread = np.average((y - np.average(y, weights=counts)) ** 2, weights=counts)
    return HeldOut(len(by_fold), float(1 - squares / spread), pps, coverage)
