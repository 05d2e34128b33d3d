"""The one test of whether the columns' scores are too large on the whole."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from math import erf, exp, pi, sqrt
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from varcore._blocks import standardise
from varcore._dense import DenseMatrix
from varsel._covariance.covariance import Covariance
from varsel._covariance.lanczos import probe_generator
from varsel._design.base import Design
from varsel._design.moments import summarise
from varsel._posterior.fitted import Fitted
from varsel._types import MEAN, Floats, Indices

# A squared score above this is taken for a real effect, and left out.
SIGNAL_SQUARE = 9.0
# The first two moments of χ²(1) below the cutoff. Its variance there, over that of 2 without one,
# is also the share of an inflation that shows in its mean.
_EDGE = sqrt(2 * SIGNAL_SQUARE / pi) * exp(-SIGNAL_SQUARE / 2) / erf(sqrt(SIGNAL_SQUARE / 2))
_MEAN, _SECOND = 1 - _EDGE, 3 - (3 + SIGNAL_SQUARE) * _EDGE
_SENSITIVITY = (_SECOND - _MEAN**2) / 2
STANDARD_ERRORS = 3.5
Size = TypeVar("Size", float, Floats)
_PROBES = 16
# Without a search's pass, so many evenly spaced columns stand for all. Of fewer candidates than the
# least, most may well have an effect.
_SAMPLE, _LEAST = 256, 50


def null_error(project: Callable[[Floats], Floats], covariance: Covariance) -> float:
    """The relative standard error of the sum of the squared scores, which grows with the columns'
    correlations. `project` multiplies vectors with those columns.

    For orthogonal probes u and v, (u'Kv)² has half the variance of u'Ku as its mean.
    """
    n_rows = len(covariance.precision)
    draws = probe_generator().standard_normal((min(_PROBES, n_rows - 1), n_rows))
    probes = np.linalg.qr(np.vstack([covariance.whiten(np.ones((1, n_rows))), draws]).T)[0].T[1:]
    projected = project(covariance.whiten_transposed(probes))
    forms = projected @ projected.T
    return sqrt(2 * np.mean(forms[np.triu_indices(len(forms), 1)] ** 2)) / forms.diagonal().mean()


def _excess(trimmed_mean: Size) -> Size:
    return (trimmed_mean - _MEAN) / sqrt(_SENSITIVITY)


def trimmed_excess(squares: Floats) -> Floats:
    """By how much squared deviates exceed χ²(1) on average, along the last axis, without those of
    real effects and without NaN. Its standard error among n independent ones is √(2/n)."""
    kept = squares < SIGNAL_SQUARE
    return _excess(np.sum(squares, axis=-1, where=kept) / np.maximum(kept.sum(axis=-1), 1))


def is_inflated(scores: Iterable[tuple[Floats, Floats]], error: Callable[[], float]) -> bool:
    """Whether any set of scores has too high a mean, once its few real effects are trimmed.

    A set holds each column's squared gradient and what chance would make it. Their `null_error`
    costs a pass, and is needed only for a mean that would be too high among independent columns,
    which have the least error.
    """
    excess = 0.0
    for squares, expected in scores:
        kept = squares < SIGNAL_SQUARE * expected
        if (ratios := squares[kept] / expected[kept]).size:
            set_excess = _excess(float(ratios.sum()) / ratios.size)
            excess = max(
                excess, set_excess * (set_excess > STANDARD_ERRORS * sqrt(2 / ratios.size))
            )
    return bool(excess and excess > STANDARD_ERRORS * error())


class ColumnSample:
    """Some candidates, on which to test the fits of many responses without a pass."""

    def __init__(self, design: Design, given: Sequence[int] | Indices, counts: Floats) -> None:
        """Sample the columns that are not `given`. `counts`, of shape (n_rows,), weighs the rows
        that any response uses."""
        terms = np.delete(np.arange(design.schema.n_columns), np.asarray(given, np.intp))
        places = np.linspace(0, len(terms) - 1, min(len(terms), _SAMPLE)).astype(np.intp)
        values = (
            design.gather(terms[places]) if len(terms) >= _LEAST else np.empty((0, len(counts)))
        )
        mean, spread, *_ = summarise(DenseMatrix(values.T), values, counts)
        kept = np.flatnonzero(np.isfinite(mean) & (spread > 0) & (spread < np.inf))
        standardised = np.empty(values.shape, np.float32)
        with np.errstate(all="ignore"):
            standardise(values, mean, 1 / spread, standardised)
        standardised[:, np.flatnonzero(counts == 0)] = 0
        if len(kept) < len(standardised):
            standardised = standardised[kept]
        self.columns: NDArray[Any] | None = None if len(kept) < _LEAST else standardised
        """The standardised columns, in single precision to stay in cache. They are None if they are
        too few to tell anything."""

    def is_inflated(self, fitted: Fitted) -> bool:
        if (values := self.columns) is None:
            return False
        if (rows := fitted.problem.parts[MEAN].columns.rows) is not None:
            values = values[:, rows]
        V, factor = fitted.covariance, fitted.posterior.factors[MEAN]
        residuals = fitted.sites.values - factor.mean @ fitted.design
        whitened = V.whiten(np.vstack([residuals, factor.root.T @ fitted.design]))
        size = float(V.precision.mean())  # which keeps the products within single precision
        vectors = (V.whiten_transposed(whitened) / sqrt(size)).astype(np.float32)
        products = np.array([*map(values.dot, vectors)]) if len(vectors) < 4 else vectors @ values.T
        if V.family.components:
            information = (V.whiten(values) ** 2).sum(axis=1) / size
        elif rows is None and not np.ptp(V.precision):
            information = values.shape[1]  # since the columns are standardised
        else:
            information = values**2 @ (V.precision / size).astype(np.float32)
        dof = max(fitted.problem.likelihood.total_count - len(factor.mean), 1)
        left = information - (products[1:] ** 2).sum(axis=0)
        expected = left * (whitened[0] @ whitened[0]) / dof
        error = partial(null_error, lambda probes: probes @ values.T, V)
        return is_inflated([(products[0] ** 2, expected)], error)
