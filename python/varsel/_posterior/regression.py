"""Generalised least squares, and the ratios of the variances by restricted maximum likelihood.

With the fixed columns C, P = V⁻¹ - V⁻¹C(C'V⁻¹C)⁻¹C'V⁻¹. No prior enters, and V need be known only
up to a factor.
"""

from math import log
from typing import NamedTuple

import numpy as np

from varsel._covariance.components import Submatrix, times
from varsel._covariance.covariance import Covariance, CovarianceFamily, RotatedFamily
from varsel._covariance.passes import Iteration, finish
from varsel._covariance.refinement import refined
from varsel._posterior.cholesky import MOST_HALVINGS, covariance_root, damped_step
from varsel._types import Floats

# A direction with less than this share of its length left is one that the others explain.
RANK_TOLERANCE = 1e-5
# The likelihood is flat in the log of a ratio near 0, so none starts below that. Where the noise
# vanishes, as among copies of a row, a ratio ends at this.
_LEAST_START, _LARGEST_RATIO = 0.05, 1e7
_MOST_STEPS = 50


class LinearModel(NamedTuple):
    """A response whose mean lies in the span of `basis`, and whose noise has a `precision` that is
    known up to a factor. `total_count` is the number of observations that the rows stand for."""

    response: Floats
    basis: Floats
    precision: Floats
    total_count: float

    @classmethod
    def of(cls, response: Floats, design: Floats, precision: Floats, count: float) -> "LinearModel":
        """Return the model for a `design` of shape (n_columns, n_rows). Its basis is orthonormal,
        and its response is the residual from the projection on that basis."""
        lengths = np.linalg.norm(design, axis=1, keepdims=True)
        _, sizes, axes = np.linalg.svd(design / np.where(lengths > 0, lengths, 1), False)
        basis = axes[sizes > RANK_TOLERANCE * sizes.max(initial=0)]
        left = response - basis @ response @ basis
        is_left = left @ left > 1e-22 * (response @ response)
        return cls(left * is_left, basis, precision, count)

    @property
    def vectors(self) -> Floats:
        return np.vstack([self.response, self.basis])

    @property
    def dof(self) -> float:
        return max(self.total_count - len(self.basis), 0.0)


class Regression:
    """A linear model under one V. V⁻¹ times the model's `vectors` may be given as `solved`, to
    stand in for those of an approximate V."""

    def __init__(
        self, model: LinearModel, covariance: Covariance, solved: Floats | None = None
    ) -> None:
        self.covariance, self.dof = covariance, model.dof
        solved = covariance.solve(model.vectors) if solved is None else solved
        root = covariance_root(model.basis @ solved[1:].T)
        self.explained = root.T @ solved[1:]
        """E, for which P = V⁻¹ - E'E."""
        self.solved = self.project(model.response, solved[0])
        """Py, which is V⁻¹ times the residuals, of shape (n_rows,)."""
        self.squares = max(float(model.response @ self.solved), 1e-300)
        """y'Py, the generalised residual sum of squares."""
        spread = covariance.log_det + self.dof * log(self.squares)
        self.log_likelihood = float(np.log(root.diagonal()).sum()) - spread / 2
        """The restricted log likelihood, up to a constant."""

    def project(self, vectors: Floats, solved: Floats | None = None) -> Floats:
        """P times each vector, given V⁻¹ times it if that is at hand."""
        solved = self.covariance.solve(vectors) if solved is None else solved
        return solved - vectors @ self.explained.T @ self.explained

    def newton_system(self) -> tuple[Floats, Floats]:
        """The gradient and the average information in the log ratios, with the overall scale at its
        best (Gilmour, Thompson and Cullis, 1995)."""
        V, weight = self.covariance, self.dof / self.squares
        vectors = np.vstack([self.solved, self.explained])
        images = np.array(
            [v * K.apply(vectors) for v, K in zip(V.variances, V.family.components, strict=True)]
        )
        forms = np.einsum("kin,in->ki", images, vectors)
        along, working = weight * forms[:, 0], images[:, 0]
        gradient = along + forms[:, 1:].sum(axis=1) - V.log_det_slopes()
        information = weight * working @ self.project(working).T
        # The slight excess keeps it positive where a component is like the noise.
        information -= np.outer(along, along) / self.dof - 1e-6 * np.diag(information.diagonal())
        return gradient / 2, information / 2


def fit_ratios(
    model: LinearModel, family: CovarianceFamily, start: Floats | None, tolerance: float
) -> Regression:
    """The regression at the best variance of each component, until a step promises less than
    `tolerance`. The variances, like those of `start`, go with the model's precision."""
    if (rotated := fit_rotated(model, family, start, tolerance)) is None:
        return finish(ascend_ratios(model, family, start, tolerance))
    return Regression(model, family.at(rotated.covariance.variances, model.precision))


def fit_rotated(
    model: LinearModel, family: CovarianceFamily, start: Floats | None, tolerance: float
) -> Regression | None:
    """Return the regression at the best variances, with the rows rotated to the eigenvectors of the
    family's matrix, where a step costs next to nothing. Return None if the family has no
    `spectral_matrix` for the model's precision."""
    if (matrix := family.spectral_matrix(model.precision)) is None:
        return None
    vectors, factor, lacking = model.vectors, 1.0, np.empty((0, len(model.response)))
    if isinstance(matrix, Submatrix):  # each lacking row gets a coefficient of its own
        vectors, factor, lacking = matrix.embedded(vectors), matrix.factor, matrix.lacking
        matrix = matrix.whole
    response, *basis = times(vectors, matrix.spectrum[1])
    model = LinearModel(
        response,
        np.vstack([*basis, lacking]),
        np.full(len(response), model.precision[0]),
        model.total_count + len(lacking),
    )
    return finish(
        ascend_ratios(model, RotatedFamily(factor * matrix.spectrum[0]), start, tolerance)
    )


def _accurate(model: LinearModel, regression: Regression) -> Iteration[Regression]:
    """Return the regression, computed again with a refined background if the approximate one is too
    rough for its residuals."""
    V = regression.covariance
    family = yield from refined(V, regression.solved)
    return regression if family is None else Regression(model, family.at(V.variances, V.precision))


def ascend_ratios(
    model: LinearModel, family: CovarianceFamily, start: Floats | None, tolerance: float
) -> Iteration[Regression]:
    """Maximise the restricted likelihood as `fit_ratios` does, but as a generator that leaves each
    pass over the columns to the caller."""
    noise = model.total_count / model.precision.sum()
    least, most = _LEAST_START * noise, _LARGEST_RATIO * noise
    variances = np.full(len(family.components), least) if start is None else start.clip(least, most)
    best = Regression(model, family.at(variances, model.precision))
    if not (family.components and model.dof > 1 and model.response.any()):
        return best
    for _ in range(_MOST_STEPS):
        best = yield from _accurate(model, best)
        family, (gradient, information) = best.covariance.family, best.newton_system()
        is_free = (gradient < 0) | (best.covariance.variances < most)
        step = damped_step(gradient * is_free, information * np.outer(is_free, is_free))
        if step @ gradient < 2 * tolerance:
            break
        for halving in range(MOST_HALVINGS):
            variances = np.minimum(best.covariance.variances * np.exp(step / 2**halving), most)
            trial = Regression(model, family.at(variances, model.precision))
            if trial.log_likelihood > best.log_likelihood:
                break
        else:
            break
        best = trial
    return best
