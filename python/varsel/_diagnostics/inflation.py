"""The one test of whether the columns' scores are too large on the whole."""

from collections.abc import Callable, Iterable, Sequence
from math import erf, exp, pi, sqrt

import numpy as np

from varsel._covariance.covariance import Covariance
from varsel._covariance.lanczos import probe_generator
from varsel._design.base import Design
from varsel._inputs.rows import UsedRows
from varsel._posterior.fitted import Fitted
from varsel._types import MEAN, Floats, Indices

# A squared score above this is taken for a real effect, and left out.
_CUTOFF = 9.0
# The first two moments of χ²(1) below the cutoff. Its variance there, over that of 2 without one,
# is also the share of an inflation that shows in its mean.
_EDGE = sqrt(2 * _CUTOFF / pi) * exp(-_CUTOFF / 2) / erf(sqrt(_CUTOFF / 2))
_MEAN, _SECOND = 1 - _EDGE, 3 - (3 + _CUTOFF) * _EDGE
_SENSITIVITY = (_SECOND - _MEAN**2) / 2
_STANDARD_ERRORS = 3.5
_PROBES = 16
# Without a search's pass, so many evenly spaced columns stand for all. Of fewer candidates than the
# least, most may well have an effect.
_SAMPLE, _LEAST = 256, 50


def _null_error(project: Callable[[Floats], Floats], covariance: Covariance) -> float:
    """The relative standard error of the sum of the squared scores, which grows with the columns'
    correlations. For orthogonal probes u and v, (u'Kv)² has half the variance of u'Ku as its mean.
    """
    n_rows = len(covariance.precision)
    draws = probe_generator().standard_normal((min(_PROBES, n_rows - 1), n_rows))
    probes = np.linalg.qr(np.vstack([covariance.whiten(np.ones((1, n_rows))), draws]).T)[0].T[1:]
    projected = project(covariance.whiten_transposed(probes))
    forms = projected @ projected.T
    return sqrt(2 * np.mean(forms[np.triu_indices(len(forms), 1)] ** 2)) / forms.diagonal().mean()


def is_inflated(
    scores: Iterable[tuple[Floats, Floats]],
    project: Callable[[Floats], Floats],
    covariance: Covariance,
) -> bool:
    """Whether any set of scores has too high a mean, once its few real effects are trimmed.

    A set holds each column's squared gradient and what chance would make it. `project` multiplies
    vectors with those columns. It costs a pass, and is needed only for a mean that would be too
    high among independent columns, which have the least error.
    """
    excess = 0.0
    for squares, expected in scores:
        kept = squares < _CUTOFF * expected
        if kept.any():
            own = (np.mean(squares[kept] / expected[kept]) - _MEAN) / sqrt(_SENSITIVITY)
            excess = max(excess, own * (own > _STANDARD_ERRORS * sqrt(2 / kept.sum())))
    return bool(excess and excess > _STANDARD_ERRORS * _null_error(project, covariance))


class ColumnSample:
    """Some candidates, on which to test the fits of many responses without a pass."""

    def __init__(self, design: Design, given: Sequence[int] | Indices, counts: Floats) -> None:
        """`counts` weighs the rows that any response uses."""
        terms = np.delete(np.arange(design.schema.n_columns), np.asarray(given, np.intp))
        places = np.linspace(0, len(terms) - 1, min(len(terms), _SAMPLE)).astype(np.intp)
        self._rows = UsedRows(counts).index
        values = (
            design.gather(terms[places]) if len(terms) >= _LEAST else np.empty((0, len(counts)))
        )
        values = values if self._rows is None else values[:, self._rows]
        is_known = np.isfinite(values)
        with np.errstate(all="ignore"):
            values -= (values.sum(axis=1, where=is_known) / is_known.sum(axis=1))[:, None]
            values[~is_known] = 0
            values /= np.sqrt(np.einsum("ij,ij->i", values, values) / values.shape[1])[:, None]
        values = values[np.isfinite(values).all(axis=1) & (np.ptp(values, axis=1) > 0)]
        self._values = np.array([values, values**2], dtype=np.float32)
        """The standardised columns and their squares, in single precision to stay in cache."""

    def is_inflated(self, fitted: Fitted) -> bool:
        values, squares = self._values
        if len(values) < _LEAST:
            return False
        rows, own_rows = self._rows, fitted.problem.parts[MEAN].columns.rows
        if own_rows is not None and len(own_rows) < values.shape[1]:
            values, squares = self._values[
                ..., own_rows if rows is None else rows.searchsorted(own_rows)
            ]
        V, factor = fitted.covariance, fitted.posterior.factors[MEAN]
        residuals = fitted.sites.values - factor.mean @ fitted.design
        whitened = V.whiten(np.vstack([residuals, factor.root.T @ fitted.design]))
        size = float(V.precision.mean())  # which keeps the products within single precision
        vectors = (V.whiten_transposed(whitened) / sqrt(size)).astype(np.float32)
        products = np.array([*map(values.dot, vectors)]) if len(vectors) < 4 else vectors @ values.T
        if V.family.components:
            own = (V.whiten(values) ** 2).sum(axis=1) / size
        elif values.shape == self._values.shape[1:] and not np.ptp(V.precision):
            own = values.shape[1]  # since the columns are standardised
        else:
            own = squares @ (V.precision / size).astype(np.float32)
        dof = max(fitted.problem.likelihood.total_count - len(factor.mean), 1)
        expected = (own - (products[1:] ** 2).sum(axis=0)) * (whitened[0] @ whitened[0]) / dof
        return is_inflated([(products[0] ** 2, expected)], lambda probes: probes @ values.T, V)
