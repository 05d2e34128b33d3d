"""A fitted model, free of the data: enough to report coefficients and to predict."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log
from typing import TypeAlias

import numpy as np

from varsel._design.columns import Columns
from varsel._inputs.response import Limits
from varsel._inputs.schema import Schema
from varsel._posterior.noise import Law
from varsel._posterior.scaling import Scaling
from varsel._posterior.specification import Specification
from varsel._results.linear import Linear
from varsel._terms.transform import BoxCox
from varsel._types import MEAN, VARIANCE, Floats, Indices


@dataclass(frozen=True, eq=False)
class Estimate:
    """The posterior of one model."""

    parts: tuple[Linear, Linear]
    law: Law
    stands_alone: bool = False
    """Whether it was fitted, and predicts, without the background that its result has."""


Ensemble: TypeAlias = tuple[tuple[float, Estimate], ...]
"""The models that predictions average over, each with its weight."""


def describe_columns(mean: Columns, variance: Columns) -> tuple[tuple[Schema, Schema], int]:
    """The `schemas` and `n_imputed` of a `Context`."""
    own = mean.schema.with_means(mean.moments.mean)
    if variance is mean:
        return (own, own), mean.moments.n_imputed
    other = variance.schema.with_means(variance.moments.mean)
    return (own, other), mean.moments.n_imputed + variance.moments.n_imputed


@dataclass(eq=False)
class Context:
    """What all the models of one result share: the columns, and how the response was read."""

    specification: Specification
    """That of the fit, of the best model of a search, or of the given model of a screen."""
    schemas: tuple[Schema, Schema]
    """One object twice where the variance has the columns of X."""
    scaling: Scaling
    n_samples: float
    n_imputed: int
    transform: BoxCox | None

    @property
    def limits(self) -> Limits | None:
        """None if each training row had its own."""
        return self.specification.response.limits

    @property
    def has_precisions(self) -> bool:
        return self.specification.response.has_precisions

    @property
    def is_shared(self) -> bool:
        """Whether the variance has the columns of X."""
        return self.schemas[MEAN] is self.schemas[VARIANCE]

    def coefficients(self, estimate: Estimate, part: int) -> tuple[Floats, Floats]:
        """`Linear.in_user_units` for a part of one model."""
        centre, scale = self.scaling.centre, self.scaling.scale
        units = (centre, scale) if part == MEAN else (2 * log(scale), 1.0)
        return estimate.parts[part].in_user_units(*units)

    def require_linear(self, estimate: Estimate, part: int) -> None:
        """Refuse an array of one coefficient per column where that would mislead."""
        if estimate.parts[part].derived or (part == MEAN and self.transform is not None):
            cause = "curves or products" if estimate.parts[part].derived else "a transform of y"
            raise AttributeError(
                f"This model has {cause}, so it has no one coefficient for each column. Use "
                "to_frame() for the coefficients of its terms, and predict() for predictions."
            )

    def at_full_length(self, estimate: Estimate, part: int, values: Floats) -> Floats:
        """One value for each of a model's terms, as one for every stored term."""
        self.require_linear(estimate, part)
        result = np.zeros(self.schemas[part].n_terms)
        result[estimate.parts[part].terms] = values
        return result

    def slopes(self, estimate: Estimate, part: int) -> Floats:
        """A part's coefficient for every term."""
        return self.at_full_length(estimate, part, self.coefficients(estimate, part)[0][1:])

    def support(self, estimate: Estimate, part: int) -> Indices:
        return self.schemas[part].columns_of(estimate.parts[part].sources)

    def names(self, part: int, columns: Sequence[int] | Indices) -> list[str]:
        return [self.schemas[part].column_name(int(column)) for column in columns]


class OneModel:
    """What every result that stands for one model tells about it. A `Selection` stands for its
    best model."""

    _context: Context
    _estimate: Estimate

    @property
    def mean_support(self) -> Indices:
        """The sorted columns of X that are in the mean."""
        return self._context.support(self._estimate, MEAN)

    @property
    def variance_support(self) -> Indices:
        """The sorted columns of Z, or of X, that are in the log variance."""
        return self._context.support(self._estimate, VARIANCE)

    @property
    def mean_names(self) -> list[str]:
        """The names of `mean_support`: x0, x1, ... where the input had none."""
        return self._context.names(MEAN, self.mean_support)

    @property
    def variance_names(self) -> list[str]:
        return self._context.names(VARIANCE, self.variance_support)

    @property
    def mean_terms(self) -> list[str]:
        """The terms of the mean, in your names and units: columns, levels, curves and products."""
        return self._estimate.parts[MEAN].names(self._context.schemas[MEAN])

    @property
    def variance_terms(self) -> list[str]:
        return self._estimate.parts[VARIANCE].names(self._context.schemas[VARIANCE])
