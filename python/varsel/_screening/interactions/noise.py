"""The plain tests of interactions where the exposure changes the noise.

The effects of a column's L products then do not have the variance of the scores s. For any column
that is independent of the exposure they have the covariance Σᵢ sᵢ²·ẽᵢ·ẽᵢ', for orthonormal
contrasts ẽ. So one small matrix for each response corrects all its tests, and the degrees of
freedom are those of the rows that make up that sum, as in Welch's test.

Censored rows say little of their mean. Where the exposure decides which rows those are, a main
effect shows in the products' scores too, and is taken out by the rows' information.
"""

from typing import NamedTuple

import numpy as np

from varcore._fits import derivatives
from varsel._screening.adjustment import Adjustment, Directions, inner, reciprocal
from varsel._screening.fits import Fits, choose_laws
from varsel._screening.independent import IndependentNull
from varsel._screening.interactions.exposure import Exposure
from varsel._screening.models import covariate_levels, with_levels
from varsel._screening.refit import centred, effective_rows
from varsel._types import MEAN, Flags, Floats

# The variance of an interaction is taken from the scores if it is higher than equal variances give
# by this deviate, of its cube root. Its relative variance counts as at least the second.
_LARGER_DEVIATE, _LEAST_SCATTER = 2.0, 1e-4


def _even_scores(null: IndependentNull, responses: np.ndarray, levels: Floats) -> Floats:
    """The mean's scores of some responses, with each row on the scale that its `levels` give it.

    Under one scale for all, noisy rows pass for outliers and their scores hardly rise with the
    mean. A main effect would then seem to differ between them and the others.
    """
    given, is_piled = null.given, null.models.is_piled[responses]
    normal = with_levels(null.least_squares.take(responses), levels).ascended(given.mean.basis).fits
    fits = choose_laws(normal, given.noise, is_piled, given.mean.basis)[0]
    return given.mean.residuals(fits.mean_scores() / np.sqrt(fits.precision))


def _sums_of_pairs(weights: Floats, directions: Floats) -> Floats:
    """Σᵢ wᵢ·dᵢ·dᵢ' for weights (..., n) and directions (Q, n), of shape (..., Q, Q)."""
    pairs = (directions[:, None] * directions).reshape(len(directions) ** 2, -1)
    return (weights @ pairs.T).reshape(*weights.shape[:-1], len(directions), -1)


def _estimators(fits: Fits, directions: Floats) -> Floats:
    """The matrices (m, L, Q) that turn the effects of a column and its products into estimates of
    the products' coefficients."""
    result = np.tile(np.eye(len(directions)), (len(fits), 1, 1))
    if fits.sides is not None:
        information = derivatives(fits.under(np.inf))[0]
        information *= fits.counts.sum() * reciprocal(information.sum(axis=1))[:, None]
        inverse = np.linalg.inv(_sums_of_pairs(information, directions) + 1e-6 * result)
        result[fits.is_censored] = inverse[fits.is_censored]
    return result[:, 1:]


def _hotellings_dof(contrasts: Floats, counts: Floats) -> float:
    """Those of the Wishart law that scatters as much as Σᵢ sᵢ²·ẽᵢ·ẽᵢ' does for normal scores:
    L·(L + 1) / (2·Σᵢ |ẽᵢ|⁴)."""
    size, leverage = len(contrasts), inner(contrasts.T, contrasts.T)
    return float(size * (size + 1) / 2 * reciprocal(leverage**2 @ counts))


class ExposedNoise(NamedTuple):
    """How the exposure changes the noise of each of m responses, where it evidently does."""

    is_uneven: Flags
    levels: Floats
    """What it adds to each row's log variance, of shape (m, n)."""
    scores: Floats
    """The mean's scores (m, n) that allow for that."""
    share: Floats
    """The share of the rows that make up the variance of an interaction."""
    whitening: Floats
    """Of shape (m, 2, L, Q): matrices that turn the effects of a column and its products into
    those of the products, with the variance that equal variances would give. The first is for the
    `scores`, and the second for those of least squares."""
    error: Floats
    """The standard error of the last product's coefficient, over that under equal variances."""
    n_rows: float
    """About how many rows the rarest of the exposure's contrasts rests on."""

    @classmethod
    def of(cls, null: IndependentNull, exposure: Exposure, terms: Adjustment) -> "ExposedNoise":
        """The `null` is that of the responses, or of their errors of prediction. `terms` are those
        of the exposure in the log variance."""
        given, counts, size = null.given.mean, null.counts, len(exposure.terms)
        scores, levels = null.scores[MEAN].copy(), np.zeros(null.scores[MEAN].shape)
        evident, levels[evident] = covariate_levels(null.models.mean, terms)
        if len(evident):
            scores[evident] = _even_scores(null, evident, levels[evident])

        directions = Directions.of((exposure.factors * given.root)[None], counts).vectors[0]
        squares = np.stack([scores, null.unbounded * reciprocal(counts)], axis=1) ** 2
        squares *= reciprocal(squares @ counts)[..., None] * given.dof
        squares /= (1 - given.leverage).clip(1e-6)
        covariance = _sums_of_pairs(squares * counts, directions)
        covariance += np.eye(1 + size) * ((covariance == 0) + 1e-9)

        # Few rows can have twice the variance of the rest and hardly show it in bounded scores.
        contrasts, variances = directions[1:], covariance[:, 0].diagonal(0, 1, 2)[:, 1:]
        kurtosis = (squares[:, 0] ** 2 @ counts / counts.sum())[:, None]
        scatter = (kurtosis - 1) * (contrasts**4 @ counts - 1 / counts.sum())
        scatter = scatter.clip(_LEAST_SCATTER) / 9
        deviates = (np.cbrt(variances) - 1 + scatter) / np.sqrt(scatter)
        is_uneven = levels.any(axis=1) | (deviates > _LARGER_DEVIATE).any(axis=1)
        is_uneven |= null.models.mean.is_censored

        covariance[~is_uneven] = np.eye(1 + size)
        estimators = _estimators(null.models.mean, directions)[:, None]
        covariance = estimators @ covariance @ estimators.swapaxes(2, 3)
        roots = np.linalg.cholesky(np.linalg.inv(covariance)).swapaxes(2, 3)
        contrasts = contrasts[contrasts.any(axis=1)]
        dof = max(_hotellings_dof(contrasts, counts), (size + 2) * counts.sum() / max(given.dof, 1))
        share = np.where(is_uneven, min(dof / counts.sum(), 1), 1.0)
        n_rows = float(effective_rows(contrasts, counts).min(initial=np.inf))
        error = 1 / roots[:, 0, -1, -1]
        return cls(is_uneven, levels, scores, share, roots @ estimators, error, n_rows)

    def weighted_scores(self, given: Adjustment, exposure: Exposure) -> Floats:
        """With the precisions w that the exposure e gives the rows, w·(e - ē)·s for the weighted
        mean ē, at unit length. They are 0 for a factor, where weights would gain nothing."""
        counts, result = given.counts, np.zeros(self.levels.shape)
        if len(exposure.curve) and (uneven := np.flatnonzero(self.levels.any(axis=1))).size:
            weights = np.exp(-self.levels[uneven])
            contrasts = centred(exposure.terms, weights * counts * given.root**2)
            scores = given.residuals(weights * contrasts * self.scores[uneven])
            result[uneven] = scores * np.sqrt(reciprocal(inner(scores * counts, scores)))[:, None]
        return result
