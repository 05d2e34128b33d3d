"""Where rows are related, a linear mixed model for each part.

The mean's is for its working response, which under normal noise is y, so that its tests are those
of generalised least squares. The variance's is for the scores of each row's error of prediction
from the other rows. It has the same random effects, because relatives share their noise level too.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from varsel._covariance.components import Clusters
from varsel._covariance.lanczos import probe_generator
from varsel._inputs.rows import UsedRows
from varsel._posterior.fitted import Fitted
from varsel._posterior.noise import Noise
from varsel._posterior.regression import RANK_TOLERANCE, LinearModel, Regression
from varsel._posterior.working import noise_precision, working_mean
from varsel._screening.adjustment import Directions, inner, padded
from varsel._screening.fitting import independent_nulls
from varsel._screening.given import Covariates
from varsel._screening.independent import IndependentNull
from varsel._screening.responses import Observed
from varsel._search.conditional import error_likelihood
from varsel._types import VARIANCE, Floats


class Reach(NamedTuple):
    """How much of a rise in the log variance of the noise shows in that of a row's error of
    prediction: for the row alone, and for the row together with its relatives."""

    alone: float
    together: float

    @classmethod
    def of(cls, fitted: Fitted) -> "Reach":
        V, step = fitted.covariance, 0.01
        noisier = V.family.at(V.variances, V.precision * np.exp(-step))
        together = np.log(V.inverse_diagonal / noisier.inverse_diagonal).mean() / step
        return cls(float(np.mean(V.inverse_diagonal / V.precision)), float(together))

    def at(self, unshared: Floats) -> Floats:
        """For columns of which this share is not shared with relatives."""
        return np.maximum(self.together + (self.alone - self.together) * unshared.clip(0, 1), 1e-6)


def own_precisions(regression: Regression) -> Floats:
    """The diagonal of P: the precision of each row's error of prediction from the others."""
    diagonal = regression.covariance.inverse_diagonal
    return np.maximum(diagonal - (regression.explained**2).sum(axis=0), 1e-6 * diagonal)


@dataclass(frozen=True, eq=False)
class WorkingModels:
    """What the fit of the given model leaves for the tests, whichever chromosome is left out."""

    observed: Observed
    rows: UsedRows
    mean: LinearModel
    whole: Regression
    """The regression of `mean` under the fitted V."""
    errors: IndependentNull
    """The given model, fitted to the errors of prediction as if they were independent."""
    is_normal: bool
    """Whether the mean's working response is y itself."""
    reach: Reach

    @classmethod
    def of(
        cls, fitted: Fitted, observed: Observed, covariates: Covariates, noise: Noise
    ) -> "WorkingModels":
        likelihood, rows = fitted.problem.likelihood, UsedRows(observed.counts)
        of_errors = error_likelihood(fitted, fitted.leave_one_out())
        log_variances = np.broadcast_to(of_errors.offset, len(of_errors.counts))
        root = padded(rows.expand(np.exp(-log_variances / 2)))
        ((_, errors),) = independent_nulls(
            [observed._replace(values=rows.expand(of_errors.response))], covariates, noise, root
        )
        has_tails = np.isfinite(errors.models.mean.dof[0]) and not fitted.posterior.law.is_normal
        is_normal = not (has_tails or likelihood.is_censored)
        response, precision = (
            (likelihood.response, noise_precision(fitted)) if is_normal else working_mean(fitted)
        )
        mean = LinearModel.of(response, fitted.design, precision, likelihood.total_count)
        return cls(
            observed,
            rows,
            mean,
            Regression(mean, fitted.covariance),
            errors,
            is_normal,
            Reach.of(fitted),
        )

    def on_own_rows(self, vectors: Floats) -> Floats:
        """Padded vectors over the user's rows, cut to the rows that the response has."""
        return (
            vectors[..., : len(self.rows.given_counts)]
            if self.rows.index is None
            else vectors[..., self.rows.index]
        )

    def on_all_rows(self, vectors: Floats) -> Floats:
        return padded(self.rows.expand(vectors))

    @cached_property
    def counts(self) -> Floats:
        return self.on_own_rows(self.errors.counts)

    @cached_property
    def models(self) -> tuple[LinearModel, LinearModel]:
        """The linear model of each part."""
        response, basis = map(
            self.on_own_rows, (self.errors.working[VARIANCE, 0], self.errors.given.variance.basis)
        )
        return self.mean, LinearModel.of(response, basis, self.counts, self.mean.total_count)

    @cached_property
    def clusters(self) -> list[Clusters]:
        """For each random effect, the rows that share one value of it, unless none do. Replicates
        have equal rows in a kinship too."""
        probe, result = probe_generator().standard_normal(len(self.counts)), []
        for component in self.whole.covariance.family.components:
            image = component.apply(probe)
            order = np.argsort(image)
            codes = np.empty(len(image), np.intp)
            codes[order] = np.cumsum(
                np.diff(image[order], prepend=image.min()) > 1e-11 * image.std()
            )
            if 2 < codes.max() + 1 < len(codes):
                result.append(Clusters(codes))
        return result

    def shape(self, powers: Floats) -> Directions:
        """What an effect of sets of columns on the mean can add to the errors of prediction.

        That is P·x over the diagonal of P. Where their relatives are outliers or censored, and so
        predict nothing of it, it is x itself.
        """
        x = self.on_own_rows(powers).reshape(-1, len(self.counts))
        projected = self.whole.project(x)
        is_new = inner(projected, x) > RANK_TOLERANCE**2 * (
            x**2 @ self.whole.covariance.inverse_diagonal
        )
        shifts = self.on_all_rows(projected * is_new[:, None] / own_precisions(self.whole))
        return self.errors.given.mean.enter(np.hstack([powers, shifts.reshape(powers.shape)]))

    def without_effects(self, powers: Floats) -> "WorkingModels":
        """The models with errors from which the effect of one set of columns has been taken out."""
        return replace(
            self, errors=self.errors.without_effects(np.zeros(1, np.intp), self.shape(powers))
        )
