"""The predictive methods that a `Fit` and a `Selection` share."""

import os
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
from varsel._results.archive import write_archive
from varsel._results.effects import Effects
from varsel._results.estimate import Ensemble, OneModel
from varsel._results.newdata import Inputs, Reader
from varsel._results.predictive import PredictedRows, Predictive
from varsel._results.scorefile import write_score_file
from varsel._terms.transform import BoxCox
from varsel._types import MEAN, PARTS, VARIANCE, Floats, LimitsLike, MatrixLike, VectorLike


class Predictor(OneModel, ABC):
    """Posterior predictive methods over a weighted set of models.

    X, and Z if the model was fitted with one, must have all the columns that were fitted, under
    the same names. Only the columns that the models use are read. The variants of a PLINK
    file are found by ID instead, in any order and with either allele counted.

    Two keywords describe the new rows further. `random` gives their labels, as in fitting, their
    covariances with the training rows, or both in a mapping. A data frame of covariances is matched
    by ID, and may be a square over the training and the new samples. Without `random`, or with a
    label that is new, a row gets no such effect and a wider interval. `sample_weight` gives their
    precision weights, which are 1 by default.
    """

    _ensemble: Ensemble
    _effects: Effects | None

    @abstractmethod
    def _record(self) -> dict[str, Any]: ...

    @property
    def _reader(self) -> Reader:
        background = self._effects.background if self._effects else None
        return Reader(self._context, self._estimate, self._ensemble, background)

    @property
    def inputs(self) -> Inputs:
        """The columns and labels that the model was fitted on, and which of them it reads."""
        labels = tuple(own.name for own in self._effects.labels) if self._effects else ()
        relatives = self._effects.relatives if self._effects else None
        random = labels, relatives.name if relatives else None, bool(relatives and relatives.ids)
        if self._context.is_shared:
            return Inputs(self._reader.describe(PARTS), None, *random)
        return Inputs(self._reader.describe([MEAN]), self._reader.describe([VARIANCE]), *random)

    @property
    def dof(self) -> float:
        """The degrees of freedom of the noise; infinity for normal noise."""
        return self._estimate.law.dof

    @property
    def n_imputed(self) -> int:
        """How many missing predictor values were replaced by their column's mean."""
        return self._context.n_imputed

    @property
    def _weight_beside(self) -> float:
        """That of the models which were fitted beside the effects."""
        return sum(weight for weight, estimate in self._ensemble if not estimate.stands_alone)

    @property
    def coef(self) -> Floats:
        """The posterior mean of β, with any background. With `intercept` it gives `predict`.

        A model with curves, products or a transform has none: see `to_frame`.
        """
        context = self._context
        result = np.zeros(context.schemas[MEAN].n_terms)
        for weight, estimate in self._ensemble:
            context.require_linear(estimate, MEAN)
            result[estimate.parts[MEAN].terms] += (
                weight * context.coefficients(estimate, MEAN)[0][1:]
            )
        if self._effects and (background := self._effects.background):
            slopes = context.scaling.scale * self._weight_beside * background.slopes
            result[background.all_terms] += slopes
        return result

    @property
    def intercept(self) -> float:
        context = self._context
        result = sum(w * context.coefficients(e, MEAN)[0][0] for w, e in self._ensemble)
        if self._effects and (background := self._effects.background):
            shift = background.slopes @ background.centres
            result -= context.scaling.scale * self._weight_beside * shift
        return float(result)

    @property
    def background_share(self) -> float:
        """The share of the variance of y that is due to the background; 0 without one."""
        return self._effects.background_share if self._effects else 0.0

    @property
    def random_share(self) -> float:
        """The share of the variance of y that is due to the effects of `random`; 0 without any."""
        return self._effects.random_share if self._effects else 0.0

    @property
    def power(self) -> float | None:
        """The Box-Cox power of the scale on which y was modelled, or None if y was
        modelled as it is or by its ranks."""
        transform = self._context.transform
        return transform.power if isinstance(transform, BoxCox) else None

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
        shared = self._effects.of_rows(read.design, random, labels) if self._effects else None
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
        """The predictive mean of each row. Unless y was transformed, Z plays no part in it and may
        be left out."""
        parts = PARTS if self._context.transform else [MEAN]
        return self._rows(X, Z, random, sample_weight, parts).evaluate(lambda p, _: p.mean())

    def predict_std(
        self,
        X: MatrixLike,
        Z: MatrixLike | None = None,
        *,
        random: Any = None,
        sample_weight: VectorLike | None = None,
    ) -> Floats:
        """The predictive standard deviation of each row: noise and parameter uncertainty.

        It is infinite for Student-t noise with at most two degrees of freedom.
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
        """Central prediction intervals with probability `level`, as an array of shape (n, 2)."""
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
        """The value that each row's y stays below with probability `q`. Several probabilities give
        an array with a column for each."""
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
        """Each row's centile, from 0 to 1: the predictive probability of a value of at most its y.

        It is the inverse of `predict_quantile`. On new rows that follow the model it is uniform.
        The model is continuous, so a value that many rows share gets about the middle of its share.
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
        """The log predictive density of each row's y, or the log probability of a censored one.

        With `plug_in`, the coefficients are fixed at their posterior means, as in the paper.
        `censored` replaces the limits that the model was fitted with.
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
        """The mean squared error of `predict`, which takes the further keywords."""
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
        """The partial prediction score: minus the average `log_density`, which takes the further
        keywords. Lower is better."""
        return float(-np.mean(self.log_density(X, y, Z, plug_in=plug_in, **rows)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file that `varsel.load` reads. It holds no training data."""
        write_archive(path, self._record())

    def write_scores(self, path: str | os.PathLike[str]) -> None:
        """Write the variants' entries of `coef` to a file for ``plink2 --score``.

        After ``plink2 --score FILE header cols=+scoresums --read-freq FILE``, `predict` is
        SCORE1_SUM plus `intercept` and the terms of any covariates.
        """
        if not hasattr(self, "coef"):
            raise InputError(
                "A score file holds one coefficient per variant, which this model does not have.",
                "Fit it without {arg:terms} and {arg:transform}.",
            )
        background = self._effects.background if self._effects else None
        write_score_file(path, self._context.schemas[MEAN], self.coef, self._ensemble, background)
