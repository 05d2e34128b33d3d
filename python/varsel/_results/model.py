"""What a `Fit` and a `Selection` both tell about their model."""

from abc import abstractmethod

import numpy as np

from varsel._results.anchor import Anchor
from varsel._results.context import Context
from varsel._results.estimate import Ensemble, Estimate
from varsel._results.newdata import RowReader
from varsel._results.predictor import Predictor
from varsel._terms.transform import BoxCox
from varsel._types import MEAN, VARIANCE, Floats, Indices


class OneModel:
    """What every result that stands for one model tells about it. A `Selection` stands for its
    best model."""

    _context: Context
    _estimate: Estimate

    def _kept(self, part: int) -> list[int]:
        """The columns that a search was told to keep."""
        return []

    @property
    def mean_support(self) -> Indices:
        """The sorted indices of the columns of X that are in the mean."""
        return self._context.support(self._estimate, MEAN)

    @property
    def variance_support(self) -> Indices:
        """The sorted indices of the columns of Z, or else of X, that are in the log variance."""
        return self._context.support(self._estimate, VARIANCE)

    @property
    def mean_names(self) -> list[str]:
        """The names of the columns in `mean_support`: x0, x1, ... where the input had none."""
        return self._context.names(MEAN, self.mean_support)

    @property
    def variance_names(self) -> list[str]:
        """The names of the columns in `variance_support`: x0, x1, ... where the input had none."""
        return self._context.names(VARIANCE, self.variance_support)

    @property
    def mean_terms(self) -> list[str]:
        """The terms of the mean, as text: columns, levels of categories, curves and products."""
        return self._estimate.parts[MEAN].names(self._context.schemas[MEAN])

    @property
    def variance_terms(self) -> list[str]:
        """The terms of the log variance, as text: columns, levels, curves and products."""
        return self._estimate.parts[VARIANCE].names(self._context.schemas[VARIANCE])


class AveragedModel(OneModel, Predictor):
    """A weighted set of models, with any random effects. A `Fit` has just one."""

    @property
    @abstractmethod
    def _ensemble(self) -> Ensemble: ...

    @property
    def _effects_model(self) -> Estimate:
        return self._estimate

    @property
    def _anchor(self) -> Anchor | None:
        return None

    @property
    def _reader(self) -> RowReader:
        background = self._effects.background if self._effects else None
        return RowReader(
            self._context,
            self._estimate,
            self._ensemble,
            background,
            self._effects_model,
            self._anchor,
        )

    @property
    def dof(self) -> float:
        """The degrees of freedom of Student-t noise, or infinity for normal noise.

        Under Student-t noise, ``exp(z'α)`` is the squared scale of the noise, not its variance.
        """
        return self._estimate.law.dof

    @property
    def n_imputed(self) -> int:
        """The number of missing predictor values that were replaced by their column's mean."""
        return self._context.n_imputed

    def _background_line(self) -> Floats:
        """The intercept and the slope of every stored term that the background amounts to."""
        result = np.zeros(1 + self._context.schemas[MEAN].n_terms)
        if self._effects and (background := self._effects.background):
            result[0] = -background.slopes @ background.centres
            result[1 + background.all_terms] = background.slopes
        return self._context.scaling.scale * result

    def _line(self) -> Floats:
        """The intercept of the predictions, and then their slope in every stored term."""
        context, anchor, background = self._context, self._anchor, self._background_line()
        result = background * sum(w for w, estimate in self._ensemble if not estimate.stands_alone)
        for weight, estimate in self._ensemble:
            terms = estimate.parts[MEAN].terms
            values = context.coefficients(estimate, MEAN)[0]
            result[np.append(0, 1 + terms)] += weight * values[: 1 + len(terms)]
        if anchor is None or context.transform is not None:
            return result
        line = background * anchor.has_effects
        values = anchor.line.in_user_units(anchor.centre, anchor.unit)[0]
        line[np.append(0, 1 + anchor.line.terms)] += values
        result[0] += anchor.shift
        return (1 - anchor.weight) * result + anchor.weight * line

    @property
    def coef(self) -> Floats:
        """The posterior mean of β, the coefficients of the mean.

        It has an entry for every column of X, which is zero outside the model, and
        ``X @ coef + intercept`` is ``predict(X)``. A categorical column has the coefficient of its
        second level in its own place, and those of further levels follow the last column;
        `Fit.coef_names` labels them.

        In a `Selection` it is averaged over models, includes any background, and is drawn towards
        least squares where that predicts clearly better. Its ``best.coef`` has none of these.

        With curves or products in the mean, or with a transform, no such array would give the
        prediction, and reading it raises ``AttributeError``. Use `predict`, and `to_frame` for the
        coefficients of the terms.
        """
        for _, estimate in self._ensemble:
            self._context.require_linear(estimate, MEAN)
        return self._line()[1:]

    @property
    def intercept(self) -> float:
        """The posterior mean of the intercept that goes with `coef`.

        Under a transform it is on the transformed scale.
        """
        return float(self._line()[0])

    @property
    def background_share(self) -> float:
        """The share of the variance of y that is due to the background, or 0 without one."""
        return self._effects.background_share if self._effects else 0.0

    @property
    def random_share(self) -> float:
        """The share of the variance of y that is due to the effects of ``random``, or 0."""
        return self._effects.random_share if self._effects else 0.0

    @property
    def power(self) -> float | None:
        """The Box–Cox power of the scale on which y was modelled.

        It is None if y was modelled as it is, or by its ranks.
        """
        transform = self._context.transform
        return transform.power if isinstance(transform, BoxCox) else None
