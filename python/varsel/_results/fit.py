"""The numbers of one fitted model, in the user's units."""

from dataclasses import dataclass

import numpy as np

from varsel._notes import Note
from varsel._posterior.effects import Effects
from varsel._results.context import Context
from varsel._results.estimate import Ensemble, Estimate
from varsel._results.model import AveragedModel
from varsel._results.records import FitRecord
from varsel._types import MEAN, VARIANCE, Floats


@dataclass(frozen=True, eq=False, repr=False)
class BaseFit(AveragedModel):
    """The numbers and the predictions of a `Fit`."""

    _context: Context
    _record: FitRecord

    @property
    def _estimate(self) -> Estimate:  # type: ignore[override]
        return self._record.estimate

    @property
    def _ensemble(self) -> Ensemble:
        return ((1.0, self._estimate),)

    @property
    def _effects(self) -> Effects | None:
        return self._record.effects

    def _std(self, part: int) -> Floats:
        return np.linalg.norm(self._context.coefficients(self._estimate, part)[1], axis=1)

    def _slope_std(self, part: int) -> Floats:
        return self._context.at_full_length(self._estimate, part, self._std(part)[1:])

    def _cov(self, part: int) -> Floats:
        root = self._context.coefficients(self._estimate, part)[1][1:]
        return root @ root.T

    def _term_names(self, part: int) -> list[str]:
        schema = self._context.schemas[part]
        return [schema.term_name(term) for term in range(schema.n_terms)]

    @property
    def bound_trace(self) -> Floats:
        """The lower bound on log p(y), at the start and after each iteration."""
        return self._record.bound_trace

    @property
    def converged(self) -> bool:
        """Whether the bound stopped rising before the iterations ran out."""
        return self._record.converged

    @property
    def row_weights(self) -> Floats:
        """The weight that the noise distribution gave each training row.

        It is 1 under normal noise, and well below 1 for an outlier under Student-t noise. A row of
        zero ``sample_weight`` has 0.
        """
        return self._record.row_weights

    @property
    def notes(self) -> tuple[Note, ...]:
        """What varsel noticed about the data, each as a `Note` with a remedy.

        The ``best`` model of a `Selection` has the notes of that selection.
        """
        return self._record.notes

    @property
    def lower_bound(self) -> float:
        """The maximised lower bound on the log marginal likelihood, log p(y)."""
        return float(self.bound_trace[-1])

    @property
    def variance_coef(self) -> Floats:
        """The posterior mean of α, with an entry for every column of Z, or else of X.

        It is on the scale of the log variance: 0.7 means that one more unit of the column doubles
        the variance.
        """
        return self._context.slopes(self._estimate, VARIANCE)

    @property
    def variance_intercept(self) -> float:
        """The posterior mean of the intercept of the log variance."""
        return float(self._context.coefficients(self._estimate, VARIANCE)[0][0])

    @property
    def coef_std(self) -> Floats:
        """The posterior standard deviation of each entry of `coef`."""
        return self._slope_std(MEAN)

    @property
    def variance_coef_std(self) -> Floats:
        """The posterior standard deviation of each entry of `variance_coef`."""
        return self._slope_std(VARIANCE)

    @property
    def intercept_std(self) -> float:
        """The posterior standard deviation of `intercept`."""
        return float(self._std(MEAN)[0])

    @property
    def variance_intercept_std(self) -> float:
        """The posterior standard deviation of `variance_intercept`."""
        return float(self._std(VARIANCE)[0])

    @property
    def coef_cov(self) -> Floats:
        """The posterior covariance matrix of the mean's coefficients, without the intercept.

        To stay small, it covers only those in the model, in the order of `mean_terms`.
        """
        return self._cov(MEAN)

    @property
    def variance_coef_cov(self) -> Floats:
        """The posterior covariance matrix of the log variance's coefficients.

        It covers only those in the model, in the order of `variance_terms`, and not the intercept.
        """
        return self._cov(VARIANCE)

    @property
    def coef_names(self) -> list[str]:
        """A label for each entry of `coef`, such as ``dose`` or ``site[b]``."""
        return self._term_names(MEAN)

    @property
    def variance_coef_names(self) -> list[str]:
        """A label for each entry of `variance_coef`."""
        return self._term_names(VARIANCE)
