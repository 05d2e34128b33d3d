"""The specification of a model: what every function fits, and what every result keeps.

It holds no data. Together with the data it settles the posterior and the bound.
"""

from dataclasses import dataclass, replace

from varsel._inputs.options import Options
from varsel._inputs.prior import Prior
from varsel._inputs.random import Random
from varsel._inputs.response import NO_LIMITS, Limits, Response
from varsel._terms.derived import Derived
from varsel._terms.transform import NAMED_POWERS, Power
from varsel._types import MEAN, VARIANCE


@dataclass(frozen=True, eq=False)
class ResponseModel:
    """How y arises from its mean and its variance."""

    noise: str | float = "auto"
    """A value of the option `noise`."""
    power: Power | None = None
    """The transform under which the model holds."""
    limits: Limits | None = NO_LIMITS
    """Those of detection, or None if each row has its own."""
    has_precisions: bool = False
    """Whether each row's variance is divided by a weight."""


@dataclass(frozen=True)
class PartModel:
    """The terms of the mean, or of the log variance."""

    terms: tuple[int, ...] = ()
    derived: tuple[Derived, ...] = ()
    has_intercept: bool = True


@dataclass(frozen=True)
class CovarianceModel:
    """The random effects that rows share. Without any, rows are independent."""

    has_background: bool = False
    labels: tuple[str, ...] = ()
    """The name of each set of labels."""
    has_matrix: bool = False
    """Whether a covariance matrix is given."""

    @property
    def has_random(self) -> bool:
        return self.has_matrix or bool(self.labels)


@dataclass(frozen=True, eq=False)
class Specification:
    """The last four fields have the meaning of the options of those names."""

    response: ResponseModel
    parts: tuple[PartModel, PartModel]
    covariance: CovarianceModel
    prior: Prior | None = None
    standardize: bool = True
    missing: str | None = None
    variance_update: str = "optimal"

    @classmethod
    def of(
        cls,
        options: Options,
        parts: tuple[PartModel, PartModel],
        response: Response,
        random: Random,
    ) -> "Specification":
        """The model with these `parts`. What is "auto" in the options starts as its
        simplest case: no transform, and no background."""
        power = None
        if (transform := options.transform) is not None and not options.chooses_transform:
            power = Power(NAMED_POWERS[transform] if isinstance(transform, str) else transform)
        limits = response.limits if response.limits.are_shared else None
        labels = tuple(own.name for own in random.labels)
        has_background = not options.chooses_background and bool(options.background)
        return cls(
            ResponseModel(options.noise, power, limits, response.precisions is not None),
            parts,
            CovarianceModel(has_background, labels, random.covariance is not None),
            options.prior,
            bool(options.standardize),
            options.missing,
            options.variance_update,
        )

    @property
    def intercepts(self) -> tuple[bool, bool]:
        return self.parts[MEAN].has_intercept, self.parts[VARIANCE].has_intercept

    def with_power(self, power: Power | None) -> "Specification":
        return replace(self, response=replace(self.response, power=power))

    def with_background(self, has_background: bool) -> "Specification":
        return replace(self, covariance=replace(self.covariance, has_background=has_background))
