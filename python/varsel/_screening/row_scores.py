"""The rows' scores, with which a column is correlated to test it."""

from math import log, pi
from typing import NamedTuple

import numpy as np

from varcore._dense import spread_scores
from varcore._rows import ModelRows, padded_zeros
from varsel._posterior.likelihood import Likelihood
from varsel._posterior.noise import NORMAL, Law
from varsel._posterior.regression import RANK_TOLERANCE
from varsel._types import MEAN, Floats

# What Student-t noise must add to the log likelihood before the mean's test leaves least squares.
# Normal noise gets there for about one response in 4,000.
_STUDENT_EVIDENCE = 6.0
# The variance's scores are those of the noise, within these degrees of freedom. So they are
# bounded, and under normal noise still more efficient than absolute residuals.
_SPREAD_DOF = 2.5, 8.0


def orthonormal(vectors: Floats, weights: Floats, known: Floats | None = None) -> Floats:
    """A basis, orthonormal under the weights, of what the vectors add to the basis `known`."""
    lengths = np.sqrt(vectors**2 @ weights)
    vectors = vectors / np.where(lengths > 0, lengths, 1)[:, None]
    if known is not None:
        vectors = vectors - (vectors * weights) @ known.T @ known
    elif len(vectors) == 1:
        return vectors
    turn, sizes, _ = np.linalg.svd(vectors * np.sqrt(weights), full_matrices=False)
    kept = sizes > RANK_TOLERANCE
    return (turn[:, kept] / sizes[kept]).T @ vectors


class RowScores(NamedTuple):
    """One part's score test. The statistic of a column x is the correlation, under `weights`, of
    `scores` with what `basis` leaves of scale·x. Without an effect the scores are exchangeable."""

    packed: Floats
    """The four, padded for the kernels."""
    n_rows: int
    dof: float
    """The sum of the weights, less the size of the basis. dof·correlation² has a mean of 1."""
    length: float
    """What the scores were divided by."""

    @classmethod
    def of(
        cls, weights: Floats, scale: Floats | float, scores: Floats, basis: Floats
    ) -> "RowScores":
        """`basis` is `orthonormal`, and a coefficient b would add b·scale·x to the scores. They
        become orthogonal to the basis, and of unit length."""
        left = scores - (basis @ (weights * scores)) @ basis
        square = float(weights @ left**2)
        length = square**0.5 if square > 1e-22 * (weights @ scores**2) else 0.0
        packed, n = padded_zeros(3 + max(len(basis), 1), len(weights)), len(weights)
        packed[0, :n], packed[1, :n], packed[3 : 3 + len(basis), :n] = weights, scale, basis
        if length:
            packed[2, :n] = left / length
        return cls(packed, n, max(float(weights.sum()) - len(basis), 0), length)

    @property
    def weights(self) -> Floats:
        return self.packed[0, : self.n_rows]

    @property
    def scale(self) -> Floats:
        return self.packed[1, : self.n_rows]

    @property
    def scores(self) -> Floats:
        return self.packed[2, : self.n_rows]

    @property
    def basis(self) -> Floats:
        return self.packed[3:, : self.n_rows]

    def products(self) -> Floats:
        """The vectors for a pass over X. The correlation of a column x is

        products[1] @ x / sqrt(products[0] @ x² - |products[2:] @ x|²)
        """
        return self.packed[1:, : self.n_rows] * (self.weights * self.scale)


def _test_law(likelihood: Likelihood, fitted: Law, residuals: Floats) -> Law:
    """The law whose scores the tests use: normal, if it may be and is not plainly wrong."""
    if fitted.is_normal or not likelihood.noise.allows_normal:
        return fitted
    counts, total = likelihood.counts, likelihood.total_count
    normal = -total * (log(2 * pi * float(counts @ residuals**2) / total + 1e-300) + 1) / 2
    return fitted if counts @ fitted.log_density(residuals) > normal + _STUDENT_EVIDENCE else NORMAL


class Residuals(NamedTuple):
    """Those of independent rows that are not censored: the test of their mean, and what the kernels
    need to refit it under Student-t noise, whose scores for the scale test the variance."""

    mean: RowScores
    start: Floats
    """The padded residuals and leverages of least squares."""
    law: Law
    """That of the mean's scores."""

    @classmethod
    def of(cls, likelihood: Likelihood, rows: ModelRows) -> "Residuals":
        counts, root = likelihood.counts, np.sqrt(rows.precision)
        residuals, scale = rows.residuals * root, root / root.max()
        law = _test_law(likelihood, Law.of(rows), residuals)
        unit = law.average_curvature(law.curvature(residuals), counts) * root.max()
        scores = residuals * law.row_weights(residuals**2) / unit
        basis = orthonormal(rows.design(MEAN) * scale, counts)
        return cls.beside(RowScores.of(counts, scale, scores, basis), residuals, law)

    @classmethod
    def beside(cls, mean: RowScores, residuals: Floats, law: Law) -> "Residuals":
        """`residuals` are standardised, and may be those of any fit within the basis of `mean`."""
        start, basis = padded_zeros(2, mean.n_rows), mean.basis
        start[0, : mean.n_rows] = residuals - (basis @ (mean.weights * residuals)) @ basis
        start[1, : mean.n_rows] = np.einsum("ki,ki->i", basis, basis)
        return cls(mean, start, law)

    @property
    def refit(self) -> tuple[Floats, Floats, float]:
        """The arguments that the kernels take for it."""
        return self.mean.packed, self.start, sorted([self.law.dof, *_SPREAD_DOF])[1]

    def spread_beside_each(self, columns: Floats) -> Floats:
        """The rows' scores for the log variance, and their weights, with each column in turn added
        to the mean."""
        result = spread_scores(columns, *self.refit)
        weights = result[1]
        weights[weights < 1e-6 * self.mean.weights] = 0  # the mean fits such a row whatever it is
        return result

    def spread(self, columns: Floats | None = None) -> Floats:
        """The same for the mean as it is, or with all the columns added."""
        own, mean = self, self.mean
        if columns is not None:
            added = orthonormal(columns * mean.scale, mean.weights, mean.basis)
            wider = RowScores.of(
                mean.weights, mean.scale, mean.scores, np.vstack([mean.basis, added])
            )
            own = self.beside(wider, self.start[0, : mean.n_rows], self.law)
        return own.spread_beside_each(np.zeros((1, mean.n_rows)))[:, 0]

    def variance_test(self, design: Floats, columns: Floats | None = None) -> RowScores:
        """The test of the log variance beyond `design`, with any `columns` added to the mean."""
        scores, weights = self.spread(columns)
        return RowScores.of(weights, 1.0, scores, orthonormal(design, weights))
