"""What all the models of one result share: the columns, and how the response was read."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import log
from typing import TypeAlias

import numpy as np

from varsel._design.columns import Columns
from varsel._inputs.response import Limits
from varsel._inputs.schema import Schema
from varsel._inputs.variants import Calls
from varsel._inputs.windows import Window
from varsel._posterior.scaling import Scaling
from varsel._posterior.specification import Specification
from varsel._results.call import Call
from varsel._results.estimate import Estimate
from varsel._terms.transform import Transform
from varsel._types import MEAN, VARIANCE, Floats, Indices

Schemas: TypeAlias = tuple[Schema, Schema]
"""The schema of each part: one object twice where the variance has the columns of X."""
Gaps: TypeAlias = tuple[dict[int, Floats], dict[int, Floats]]
"""For each part, the gaps in the training values of each stored term in which a model is curved."""


def fitted_schemas(mean: Columns, variance: Columns) -> Schemas:
    """The columns' schemas, with the calls of their variants in the training rows."""
    distinct = dict.fromkeys([mean, variance])
    schemas = [part.schema.with_calls(part.moments.mean, part.moments.gaps) for part in distinct]
    return schemas[0], schemas[-1]


def count_imputed(mean: Columns, variance: Columns) -> int:
    return mean.moments.n_imputed + (0 if variance is mean else variance.moments.n_imputed)


@dataclass(frozen=True, eq=False)
class Setting:
    """The part of a `Context` that the analysis of one response settles. It has no schema, so that
    a worker can return it without the names of all the columns."""

    specification: Specification
    """The fitted model, the best model of a search, or the given model of a screen."""
    scaling: Scaling
    n_samples: float
    n_imputed: int
    transform: Transform | None
    calls: Calls | None
    """Those of the variants in a search's window, which the schema of X does not have."""
    gaps: Gaps | None = field(default=None, kw_only=True)
    """Formats before 4 did not save them."""


@dataclass(frozen=True, eq=False)
class Context(Setting):
    """A `Setting` together with what the caller knows: all the columns, and the call."""

    schemas: Schemas
    call: Call | None
    window: Window | None
    """The columns of X that were analysed, if not all."""

    @classmethod
    def of(
        cls,
        setting: Setting,
        schemas: Schemas,
        call: Call | None = None,
        window: Window | None = None,
    ) -> "Context":
        return cls(**setting.__dict__, schemas=schemas, call=call, window=window)

    @property
    def response_name(self) -> str | None:
        return self.call.response if self.call else None

    def gaps_of(self, part: int) -> dict[int, Floats] | None:
        return self.gaps and self.gaps[part]

    def has_window(self, part: int) -> bool:
        return self.window is not None and (part == MEAN or self.is_shared)

    def columns(self, part: int) -> Indices:
        """The columns that were analysed for a part."""
        if self.window is not None and self.has_window(part):
            return self.window.columns
        return np.arange(self.schemas[part].n_columns)

    def calls_of(self, part: int, columns: Indices) -> Calls | None:
        """Those of some columns that were analysed, if they are known."""
        if self.calls is not None and self.has_window(part):
            return self.calls.take(self.columns(part).searchsorted(columns))
        variants = self.schemas[part].variants
        return variants.calls.take(columns) if variants and variants.calls else None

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

    @property
    def centre(self) -> float:
        """Where a standardised response of 0 lies on the scale of the coefficients."""
        return self.scaling.centre + (self.transform.origin if self.transform else 0.0)

    def coefficients(self, estimate: Estimate, part: int) -> tuple[Floats, Floats]:
        """`Linear.in_user_units` for a part of one model."""
        scale = self.scaling.scale
        units = (self.centre, scale) if part == MEAN else (2 * log(scale), 1.0)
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
