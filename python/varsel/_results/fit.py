"""The result of fitting one model."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from varsel._inputs.scalars import check_positive
from varsel._posterior.effects import Effects
from varsel._results import narrative
from varsel._results.context import Context
from varsel._results.estimate import Ensemble, Estimate
from varsel._results.predictor import Predictor
from varsel._results.records import FitRecord
from varsel._results.saving import model_entries
from varsel._results.table import Field, Report, Reported, Summary, Table, as_frame, label_fields
from varsel._types import MEAN, PARTS, VARIANCE, Floats, Indices

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Predictor, Reported):
    """The approximate posterior of one model, in the units of your data.

    `fit` returns one, and the ``best`` model of a `Selection` is one. The model is
    ``y = x'β + exp(z'α / 2)·ε``. `coef` and `intercept` describe β, and the attributes that start
    with ``variance_`` describe α, on the scale of the log variance.

    An array of coefficients has an entry for every column, which is zero outside the model. A
    categorical column has the coefficient of its second level in its own place, and those of
    further levels follow the last column: `coef_names` labels them. A part with curves or products
    has no such arrays, nor has the mean under a transform. `to_frame` lists the coefficients of
    every model.

    See Also
    --------
    fit : Fit a model whose columns are given.
    Selection : The result of a search.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import varsel
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame({"site": rng.choice(["a", "b", "c"], 2000), "dose": rng.normal(size=2000)})
    >>> y = 2 * X["dose"] + X["site"].map({"a": 0, "b": 1, "c": 3}) + rng.normal(size=2000)
    >>> model = varsel.fit(X, y, variance="constant")
    >>> dict(zip(model.coef_names, model.coef.round().tolist()))
    {'site[b]': 1.0, 'dose': 2.0, 'site[c]': 3.0}
    >>> model.to_frame()[["part", "name"]]
           part         name
    0      mean  (intercept)
    1      mean      site[b]
    2      mean      site[c]
    3      mean         dose
    4  variance  (intercept)
    """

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

    def _saved(self) -> dict[str, Any]:
        return model_entries(self._context, self._record)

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
            *narrative.shares(self._record.explained, effects),
        ]

    def _report(self, level: float = 0.95) -> Report:
        variance = {**self._table(VARIANCE, level), **self._sd_ratios()}
        return [*self._sentences(self._effects), self._table(MEAN, level), variance]

    def summary(self, level: float = 0.95) -> Summary:
        """Describe the fit, and list the coefficients with their credible intervals.

        Parameters
        ----------
        level : float, default=0.95
            The probability of the credible intervals.

        Returns
        -------
        str
            Text that shows as a table, both when it is printed and at the prompt.

        See Also
        --------
        to_frame : The coefficients as a data frame.
        """
        return Summary.of(self._report(level))

    def to_frame(self, level: float = 0.95) -> "DataFrame":
        """List the coefficients in the model as a data frame, one to a row.

        It needs the extra ``pandas``.

        Parameters
        ----------
        level : float, default=0.95
            The probability of the credible intervals.

        Returns
        -------
        pandas.DataFrame
            A frame with these columns:

            - ``part``: "mean" or "variance". The variance's estimates are on the log scale.
            - ``name``: the name of the term.
            - ``column``: its index in X, or in a separate Z. An intercept has none.
            - ``estimate``, ``sd``: its posterior mean and standard deviation.
            - ``lower``, ``upper``: the limits of its credible interval.

            Genotypes add ``chromosome``, ``position``, the counted ``allele``, ``other_allele`` and
            the counted allele's ``frequency``, after ``column``.

        See Also
        --------
        summary : The coefficients as text.
        """
        return as_frame([self._table(part, level) for part in PARTS])

    def __repr__(self) -> str:
        return (
            f"<Fit: {len(self.mean_support)} mean and {len(self.variance_support)} variance "
            f"predictors, lower bound {self.lower_bound:.2f}>"
        )
