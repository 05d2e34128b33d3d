"""The result of fitting one model."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from varsel._inputs.scalars import check_positive
from varsel._results import narrative
from varsel._results.effects import Effects
from varsel._results.estimate import Context, Ensemble, Estimate
from varsel._results.predictor import Predictor
from varsel._results.saving import context_record, effects_record, estimate_record
from varsel._results.table import Field, Report, Reported, Summary, Table, as_frame, label_fields
from varsel._types import MEAN, PARTS, VARIANCE, Floats, Indices

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Predictor, Reported):
    """The variational posterior of one model, in the units of your data.

    Arrays of coefficients have an entry for every column, which is zero outside the model. A
    categorical column has the coefficient of its second level in its own place, and those of
    further levels after the last column: `coef_names` labels them.

    Attributes
    ----------
    bound_trace : ndarray
        The lower bound at the start and after each iteration.
    converged : bool
    row_weights : ndarray
        What the noise model made of each training row: 1 under normal noise, and well below 1 for
        an outlier under Student-t noise. A row of zero `sample_weight` has 0.
    """

    _context: Context
    _estimate: Estimate
    bound_trace: Floats
    converged: bool
    row_weights: Floats
    _effects: Effects | None = None
    _explained: float | None = None
    """The share of the variance of y that the mean's terms explain."""

    @property
    def _ensemble(self) -> Ensemble:  # type: ignore[override]
        return ((1.0, self._estimate),)

    def _record(self) -> dict[str, Any]:
        return context_record(self._context) | {
            "estimate": estimate_record(self._estimate),
            "bound_trace": self.bound_trace,
            "converged": bool(self.converged),
            "row_weights": self.row_weights,
            "effects": effects_record(self._effects),
            "explained": self._explained,
            "selection": None,
        }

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
    def lower_bound(self) -> float:
        """The maximised lower bound on log p(y)."""
        return float(self.bound_trace[-1])

    @property
    def variance_coef(self) -> Floats:
        """The posterior mean of α, on the scale of the log variance."""
        return self._context.slopes(self._estimate, VARIANCE)

    @property
    def variance_intercept(self) -> float:
        return float(self._context.coefficients(self._estimate, VARIANCE)[0][0])

    @property
    def coef_std(self) -> Floats:
        """The posterior standard deviation of each entry of `coef`."""
        return self._slope_std(MEAN)

    @property
    def variance_coef_std(self) -> Floats:
        return self._slope_std(VARIANCE)

    @property
    def intercept_std(self) -> float:
        return float(self._std(MEAN)[0])

    @property
    def variance_intercept_std(self) -> float:
        return float(self._std(VARIANCE)[0])

    @property
    def coef_cov(self) -> Floats:
        """The posterior covariance of the entries of `coef` that are in the model, in order."""
        return self._cov(MEAN)

    @property
    def variance_coef_cov(self) -> Floats:
        return self._cov(VARIANCE)

    @property
    def coef_names(self) -> list[str]:
        """A label for each entry of `coef`."""
        return self._term_names(MEAN)

    @property
    def variance_coef_names(self) -> list[str]:
        return self._term_names(VARIANCE)

    def _row_order(self, part: int) -> Indices:
        """The order of a table's rows, as positions among the intercept and the terms."""
        linear = self._estimate.parts[part]
        columns = [-1, *(own[0] for own in linear.term_columns(self._context.schemas[part]))]
        return np.argsort(columns, kind="stable")[1 - linear.has_intercept :]

    def _sd_ratios(self) -> Table:
        """By what factor a variance term multiplies the standard deviation of y: for one more unit,
        and from its lowest training value to its highest."""
        linear, rows = self._estimate.parts[VARIANCE], self._row_order(VARIANCE)
        slopes = self._context.coefficients(self._estimate, VARIANCE)[0][1:]
        widths = np.nan if linear.ranges is None else np.ptp(linear.ranges, axis=0)
        with np.errstate(over="ignore"):
            unit, whole = (np.append(np.nan, np.exp(slopes * w / 2))[rows] for w in (1, widths))
        fields = {"unit": (unit, "sd ratio per unit"), "whole": (whole, "over its range")}
        return {key: Field(*own, is_optional=True) for key, own in fields.items() if len(slopes)}

    def _table(self, part: int, level: float) -> Table:
        """A part's coefficients with their credible intervals, in the order of the columns."""
        linear, schema = self._estimate.parts[part], self._context.schemas[part]
        names = ["(intercept)", *linear.names(schema)]
        columns = np.array([-1, *(own[0] for own in linear.term_columns(schema))])
        rows = self._row_order(part)
        mean, std = self._context.coefficients(self._estimate, part)[0][rows], self._std(part)[rows]
        tail = (1 - check_positive("level", level, below=1)) / 2
        means = np.concatenate(
            [[np.nan], linear.scaling.fill[: len(linear.terms)], [np.nan] * len(linear.derived)]
        )
        return {
            **label_fields(schema, part, columns[rows], [names[row] for row in rows], means[rows]),
            "estimate": Field(mean, "estimate"),
            "sd": Field(std, "sd"),
            "lower": Field(mean + NormalDist().inv_cdf(tail) * std, f"{100 * tail:g}%"),
            "upper": Field(mean - NormalDist().inv_cdf(tail) * std, f"{100 * (1 - tail):g}%"),
        }

    def _facts(self) -> str:
        noise = (
            "normal"
            if self._estimate.law.is_normal
            else f"Student-t, {self.dof:g} degrees of freedom"
        )
        facts = [
            f"Rows: {self._context.n_samples:.12g}",
            f"Noise: {noise}",
            f"Lower bound: {self.lower_bound:.2f}",
            *[f"Imputed values: {self.n_imputed}"] * (self.n_imputed > 0),
            *["Not converged"] * (not self.converged),
        ]
        return ".  ".join(facts) + "."

    def _sentences(self, effects: Effects | None) -> list[str]:
        return [
            narrative.columns_read(self._context),
            self._facts(),
            *narrative.response_read(self._context),
            *narrative.shares(self._explained, effects),
        ]

    def _report(self, level: float = 0.95) -> Report:
        variance = {**self._table(VARIANCE, level), **self._sd_ratios()}
        return [*self._sentences(self._effects), self._table(MEAN, level), variance]

    def summary(self, level: float = 0.95) -> Summary:
        """A table, as text, of the coefficients with their credible intervals."""
        return Summary.of(self._report(level))

    def to_frame(self, level: float = 0.95) -> "DataFrame":
        """The coefficients in the model, one a row (extra ``pandas``).

        Parameters
        ----------
        level : float
            The probability of the credible intervals.

        Returns
        -------
        pandas.DataFrame
            With ``part`` ("mean" or "variance"), ``name``, ``column`` (missing for an intercept),
            ``estimate``, ``sd``, ``lower`` and ``upper``. Genotypes add ``chromosome``,
            ``position``, ``allele``, ``other_allele`` and ``frequency`` after ``column``.
        """
        return as_frame([self._table(part, level) for part in PARTS])

    def __repr__(self) -> str:
        return (
            f"<Fit: {len(self.mean_support)} mean and {len(self.variance_support)} variance "
            f"predictors, lower bound {self.lower_bound:.2f}>"
        )
