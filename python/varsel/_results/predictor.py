"""The predictive methods that a `Fit`, a `Selection` and an `Experts` share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from varsel._errors import InputError
from varsel._inputs.arrays import as_vector
from varsel._inputs.codes import is_coded
from varsel._inputs.labels import row_labels, warn_if_reordered
from varsel._inputs.response import Limits
from varsel._inputs.scalars import check_flag, check_positive
from varsel._posterior.effects import Effects
from varsel._results.context import Context
from varsel._results.effects import predict_effects
from varsel._results.newdata import Inputs, RowReader
from varsel._results.predictive import PredictedRows, Predictive
from varsel._types import MEAN, PARTS, VARIANCE, Floats, LimitsLike, MatrixLike, VectorLike


class Predictor(ABC):
    """The methods of the posterior predictive distribution."""

    _context: Context

    @property
    @abstractmethod
    def _reader(self) -> RowReader: ...

    @property
    @abstractmethod
    def _effects(self) -> Effects | None: ...

    @property
    def inputs(self) -> Inputs:
        """The `Inputs`: the columns and labels that were fitted, and which of them are read."""
        labels = tuple(fitted.name for fitted in self._effects.labels) if self._effects else ()
        relatives = self._effects.relatives if self._effects else None
        random = labels, relatives.name if relatives else None, bool(relatives and relatives.ids)
        if self._context.is_shared:
            return Inputs(self._reader.describe(PARTS), None, *random)
        return Inputs(self._reader.describe([MEAN]), self._reader.describe([VARIANCE]), *random)

    def _log_weights(self, sample_weight: VectorLike | None, n_rows: int) -> Floats:
        if sample_weight is None:
            return np.zeros(n_rows)
        weights = as_vector(sample_weight, "sample_weight", n_rows)
        if not self._context.has_precisions or (weights <= 0).any():
            raise InputError(
                "In prediction, {argument} takes precision weights above 0, for a model that was "
                'fitted with {arg:weight_type="precision"}.',
                "Correct it, or leave it out.",
                argument="sample_weight",
            )
        return np.log(weights)

    def _rows(
        self,
        X: MatrixLike,
        Z: MatrixLike | None,
        random: Any,
        sample_weight: VectorLike | None,
        parts: Sequence[int] = PARTS,
    ) -> PredictedRows:
        if random is not None and not (self._effects and self._effects.has_random):
            problem = "The model was fitted without {argument}."
            raise InputError(problem, "Leave it out, or fit again with it.", argument="random")
        read = self._reader.read(X, Z, parts)
        warn_if_reordered(labels := row_labels(X), sample_weight=sample_weight)
        shared = None
        if self._effects is not None:
            shared = predict_effects(self._effects, read.design, random, labels)
        log_weights = self._log_weights(sample_weight, read.design.n_rows)
        return PredictedRows(self._reader, self._effects, read, shared, log_weights)

    def predict(
        self,
        X: MatrixLike,
        Z: MatrixLike | None = None,
        *,
        random: Any = None,
        sample_weight: VectorLike | None = None,
    ) -> Floats:
        """Predict the mean of y for new rows.

        Like the other predictions, it is in the units of y, and for a `Selection` it is averaged
        over the probable models. A `Selection` also corrects it where leaving out training rows
        showed a bias, or that least squares does better. So it estimates the mean of y under skewed
        noise too, and where the model is wrong. A `Fit` gives the mean of its one model.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_features)
            The new rows, with all the fitted columns in the fitted order and under the same names.
            Only those that the model uses are read. The variants of a genotype file are found by ID
            instead, in any order and with either allele counted.
        Z : matrix of shape (n_samples, n_variance_features), optional
            Their predictors of the variance, if the model was fitted with a separate Z. The mean
            needs them only if y was transformed.
        random : array-like, data frame or dict, optional
            For a model with random effects: the new rows' labels, their covariances with the
            training rows, or both in a dictionary. A matrix with sample IDs is matched by those,
            and may be a square over the training and the new samples. Without this, or with a label
            that is new, a row gets no such effect, and a wider interval.
        sample_weight : array-like of shape (n_samples,), optional
            For a model that was fitted with ``weight_type="precision"``: the new rows' precisions,
            which are 1 by default.

        Returns
        -------
        ndarray of shape (n_samples,)
            The estimated mean of y in each row.

        Raises
        ------
        InputError
            If the columns are not the fitted ones, or if one that the model needs has a missing
            value or an unseen level. `inputs` tells which those are.

        Warns
        -----
        VarselWarning
            If a value is far outside its training range, or a variant has no match.

        See Also
        --------
        predict_std, predict_interval : The uncertainty of the prediction.

        Examples
        --------
        >>> import numpy as np
        >>> import varsel
        >>> rng = np.random.default_rng(0)
        >>> X = rng.uniform(-1, 1, size=(4000, 1))
        >>> model = varsel.fit(X, 10 + 5 * X[:, 0] + rng.normal(size=4000))
        >>> model.predict([[0.0], [1.0]]).round().tolist()
        [10.0, 15.0]
        """
        parts = PARTS if self._context.transform else [MEAN]
        return self._rows(X, Z, random, sample_weight, parts).mean()

    def predict_std(
        self,
        X: MatrixLike,
        Z: MatrixLike | None = None,
        *,
        random: Any = None,
        sample_weight: VectorLike | None = None,
    ) -> Floats:
        """Predict the standard deviation of y for new rows.

        It includes both the noise and the uncertainty of the coefficients.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_features)
            The new rows, with the fitted columns in the fitted order.
        Z : matrix of shape (n_samples, n_variance_features), optional
            Their predictors of the variance, if the model was fitted with a separate Z.
        random : array-like, data frame or dict, optional
            Their labels or covariances, as in `predict`.
        sample_weight : array-like of shape (n_samples,), optional
            Their precision weights, as in `predict`.

        Returns
        -------
        ndarray of shape (n_samples,)
            The standard deviation of each row's predictive distribution. It is infinite for
            Student-t noise with at most two degrees of freedom.

        See Also
        --------
        predict_interval : Intervals, which also suit skewed and heavy-tailed distributions.

        Examples
        --------
        The noise is three times as wide in the second of two groups.

        >>> import numpy as np
        >>> import varsel
        >>> rng = np.random.default_rng(0)
        >>> X = rng.integers(2, size=(4000, 1))
        >>> model = varsel.fit(X, (1 + 2 * X[:, 0]) * rng.normal(size=4000))
        >>> model.predict_std([[0], [1]]).round().tolist()
        [1.0, 3.0]
        """
        return self._rows(X, Z, random, sample_weight).evaluate(lambda p, _: p.std())

    def predict_interval(
        self,
        X: MatrixLike,
        Z: MatrixLike | None = None,
        level: float = 0.95,
        *,
        random: Any = None,
        sample_weight: VectorLike | None = None,
    ) -> Floats:
        """Compute central prediction intervals for new rows.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_features)
            The new rows, with the fitted columns in the fitted order.
        Z : matrix of shape (n_samples, n_variance_features), optional
            Their predictors of the variance, if the model was fitted with a separate Z.
        level : float, default=0.95
            The probability that an interval holds its row's y. The rest is split equally between
            the two tails.
        random : array-like, data frame or dict, optional
            Their labels or covariances, as in `predict`.
        sample_weight : array-like of shape (n_samples,), optional
            Their precision weights, as in `predict`.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            The lower and the upper limit of each row.

        See Also
        --------
        predict_quantile : Any quantiles.

        Examples
        --------
        >>> import numpy as np
        >>> import varsel
        >>> rng = np.random.default_rng(0)
        >>> X = rng.uniform(-1, 1, size=(4000, 1))
        >>> model = varsel.fit(X, 10 + 5 * X[:, 0] + rng.normal(size=4000))
        >>> model.predict_interval([[0.0], [1.0]], level=0.95).round().tolist()
        [[8.0, 12.0], [13.0, 17.0]]
        """
        if isinstance(Z, float):
            raise InputError(
                "The second argument is {argument}.",
                "For the probability, write level={level}.",
                argument="Z",
                level=Z,
            )
        tail = (1 - check_positive("level", level, below=1)) / 2
        return self._rows(X, Z, random, sample_weight).evaluate(
            lambda p, _: np.column_stack([p.quantile(tail, side) for side in (1, -1)])
        )

    def predict_quantile(
        self,
        X: MatrixLike,
        q: float | Sequence[float],
        Z: MatrixLike | None = None,
        *,
        random: Any = None,
        sample_weight: VectorLike | None = None,
    ) -> Floats:
        """Predict the value that each new row's y stays below with a given probability.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_features)
            The new rows, with the fitted columns in the fitted order.
        q : float or sequence of float
            The probabilities, each above 0 and below 1.
        Z : matrix of shape (n_samples, n_variance_features), optional
            Their predictors of the variance, if the model was fitted with a separate Z.
        random : array-like, data frame or dict, optional
            Their labels or covariances, as in `predict`.
        sample_weight : array-like of shape (n_samples,), optional
            Their precision weights, as in `predict`.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, len(q))
            The quantiles of each row's predictive distribution. A sequence of probabilities gives a
            column for each.

        See Also
        --------
        predict_cdf : The inverse, from a value to its probability.

        Examples
        --------
        >>> import numpy as np
        >>> import varsel
        >>> rng = np.random.default_rng(0)
        >>> X = rng.uniform(-1, 1, size=(4000, 1))
        >>> model = varsel.fit(X, 10 + 5 * X[:, 0] + rng.normal(size=4000))
        >>> model.predict_quantile([[0.0], [1.0]], [0.16, 0.5, 0.84]).round().tolist()
        [[9.0, 10.0, 11.0], [14.0, 15.0, 16.0]]
        """
        wanted = [check_positive("q", value, below=1) for value in np.ravel(q).tolist() or [None]]
        result = self._rows(X, Z, random, sample_weight).quantiles(wanted)
        return result if np.ndim(q) else result[:, 0]

    def predict_cdf(
        self,
        X: MatrixLike,
        y: VectorLike,
        Z: MatrixLike | None = None,
        *,
        random: Any = None,
        sample_weight: VectorLike | None = None,
    ) -> Floats:
        """Compute each row's centile: the predictive probability of a value of at most its y.

        On new rows that follow the model, the centiles are uniform. The model is continuous, so a
        value that many rows share gets about the middle of its share.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_features)
            The new rows, with the fitted columns in the fitted order.
        y : array-like of shape (n_samples,)
            Their observed responses.
        Z : matrix of shape (n_samples, n_variance_features), optional
            Their predictors of the variance, if the model was fitted with a separate Z.
        random : array-like, data frame or dict, optional
            Their labels or covariances, as in `predict`.
        sample_weight : array-like of shape (n_samples,), optional
            Their precision weights, as in `predict`.

        Returns
        -------
        ndarray of shape (n_samples,)
            Probabilities, from 0 to 1.

        See Also
        --------
        predict_quantile : The inverse, from a probability to its value.

        Examples
        --------
        The value 10 is typical where x is 0, and very low where x is 1.

        >>> import numpy as np
        >>> import varsel
        >>> rng = np.random.default_rng(0)
        >>> X = rng.uniform(-1, 1, size=(4000, 1))
        >>> model = varsel.fit(X, 10 + 5 * X[:, 0] + rng.normal(size=4000))
        >>> model.predict_cdf([[0.0], [1.0]], [10, 10]).round(1).tolist()
        [0.5, 0.0]
        """
        rows = self._rows(X, Z, random, sample_weight)
        values = self._observed(X, y, len(rows.log_weights))
        return rows.evaluate(lambda predictive, some: predictive.cdf(values[some]))

    def _observed(self, X: MatrixLike, y: VectorLike, n_rows: int) -> Floats:
        warn_if_reordered(row_labels(X), y=y)
        values = as_vector(y, "y", n_rows)
        for row in np.flatnonzero(is_coded(values, self._context.schemas[MEAN].missing_values))[:1]:
            problem = "{argument} has one of the {arg:missing_values} at {row}."
            raise InputError(problem, "Drop that row.", argument="y", row=row)
        return values

    def _limits(self, censored: LimitsLike | None, n_rows: int) -> Limits:
        limits = self._context.limits if censored is None else Limits.of(censored, n_rows)
        if limits is None:
            raise InputError(
                "The model was fitted with a limit for each row.",
                "Give these rows' limits as {argument}, or (None, None) if they have none.",
                argument="censored",
            )
        return Limits(*(np.broadcast_to(limit, n_rows) for limit in limits))

    def log_density(
        self,
        X: MatrixLike,
        y: VectorLike,
        Z: MatrixLike | None = None,
        *,
        plug_in: bool = False,
        random: Any = None,
        sample_weight: VectorLike | None = None,
        censored: LimitsLike | None = None,
    ) -> Floats:
        """Compute the log predictive density of each row's y.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_features)
            The new rows, with the fitted columns in the fitted order.
        y : array-like of shape (n_samples,)
            Their observed responses.
        Z : matrix of shape (n_samples, n_variance_features), optional
            Their predictors of the variance, if the model was fitted with a separate Z.
        plug_in : bool, default=False
            Whether to fix the coefficients at their posterior means, as Nott, Tran and Leng (2012)
            do. By default the density is averaged over their posterior.
        random : array-like, data frame or dict, optional
            Their labels or covariances, as in `predict`.
        sample_weight : array-like of shape (n_samples,), optional
            Their precision weights, as in `predict`.
        censored : tuple of (lower, upper), optional
            Their limits of detection, each None, a number or one value per row. By default they are
            the fitted ones. They must be given if each training row had its own.

        Returns
        -------
        ndarray of shape (n_samples,)
            The log density in the units of y or, for a censored row, the log probability of lying
            beyond its limit.

        See Also
        --------
        pps : Minus its average.

        Examples
        --------
        Where x is 0, y is about normal with mean 10 and standard deviation 1.

        >>> import numpy as np
        >>> import varsel
        >>> rng = np.random.default_rng(0)
        >>> X = rng.uniform(-1, 1, size=(4000, 1))
        >>> model = varsel.fit(X, 10 + 5 * X[:, 0] + rng.normal(size=4000))
        >>> model.log_density([[0.0], [0.0]], [10, 12]).round().tolist()
        [-1.0, -3.0]
        """
        check_flag("plug_in", plug_in)
        rows = self._rows(X, Z, random, sample_weight)
        values = self._observed(X, y, len(rows.log_weights))
        lower, upper = self._limits(censored, len(values))

        def density(predictive: Predictive, some: slice) -> Floats:
            chosen = predictive.plugged_in() if plug_in else predictive
            return chosen.log_density(values[some], Limits(lower[some], upper[some]))

        return rows.evaluate(density)

    def mse(self, X: MatrixLike, y: VectorLike, Z: MatrixLike | None = None, **rows: Any) -> float:
        """Compute the mean squared error of the predictions for some rows.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_features)
            The new rows, with the fitted columns in the fitted order.
        y : array-like of shape (n_samples,)
            Their observed responses.
        Z : matrix of shape (n_samples, n_variance_features), optional
            Their predictors of the variance, if the model was fitted with a separate Z.
        **rows : dict
            The keywords ``random`` and ``sample_weight`` of `predict`. They describe the rows, and
            do not weight the average.

        Returns
        -------
        float
            The average squared difference between y and `predict`.

        See Also
        --------
        pps : A score of the variance too.
        """
        prediction = self.predict(X, Z, **rows)
        return float(np.mean((self._observed(X, y, len(prediction)) - prediction) ** 2))

    def pps(
        self,
        X: MatrixLike,
        y: VectorLike,
        Z: MatrixLike | None = None,
        *,
        plug_in: bool = False,
        **rows: Any,
    ) -> float:
        """Compute the partial prediction score, which is minus the average log predictive density.

        Unlike the squared error, it also rewards predicting the variance well.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_features)
            The new rows, with the fitted columns in the fitted order.
        y : array-like of shape (n_samples,)
            Their observed responses.
        Z : matrix of shape (n_samples, n_variance_features), optional
            Their predictors of the variance, if the model was fitted with a separate Z.
        plug_in : bool, default=False
            Whether to fix the coefficients at their posterior means.
        **rows : dict
            The keywords ``random``, ``sample_weight`` and ``censored`` of `log_density`. They
            describe the rows, and do not weight the average.

        Returns
        -------
        float
            The score. Lower is better.

        See Also
        --------
        log_density : The log density of each row.
        mse : A score of the mean alone.
        """
        return float(-np.mean(self.log_density(X, y, Z, plug_in=plug_in, **rows)))
