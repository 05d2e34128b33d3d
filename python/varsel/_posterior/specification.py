"""The specification of a model: what every function fits, and what every result keeps.

It holds no data. Together with the data it settles the posterior and the bound.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from varsel._inputs.options import Options
from varsel._inputs.prior import Prior
from varsel._inputs.random import Random
from varsel._inputs.response import NO_LIMITS, Limits, Response
from varsel._posterior.priors import PUBLISHED_SCALE
from varsel._terms.derived import Derived, Piece
from varsel._terms.transform import NAMED_TRANSFORMS, Power, TransformChoice
from varsel._types import MEAN, VARIANCE


@dataclass(frozen=True, eq=False)
class ResponseModel:
    """How y arises from its mean and its variance."""

    noise: str | float = "auto"
    """A value of the option `noise`."""
    transform: TransformChoice | None = None
    """The transform of y under which the model holds, or None for y as it is."""
    limits: Limits | None = NO_LIMITS
    """The limits of detection that all rows share, or None if they differ between rows."""
    has_precisions: bool = False
    """Whether each row's variance is divided by a weight."""


@dataclass(frozen=True)
class PartModel:
    """The terms of the mean, or of the log variance."""

    terms: tuple[int, ...] = ()
    derived: tuple[Derived, ...] = ()
    has_intercept: bool = True

    def renumbered(self, number: Callable[[int], int]) -> "PartModel":
        """Return a copy in which each stored term t has the index `number(t)`."""

        def moved(piece: Piece) -> Piece:
            return piece._replace(source=piece.source._replace(term=number(piece.source.term)))

        derived = tuple(tuple(map(moved, pieces)) for pieces in self.derived)
        return replace(self, terms=tuple(map(number, self.terms)), derived=derived)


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


def _with_published_scale(prior: Prior | None) -> Prior:
    prior = prior or Prior()
    return replace(prior, alpha_cov=PUBLISHED_SCALE) if prior.alpha_cov is None else prior


@dataclass(frozen=True, eq=False)
class Specification:
    """A model of the response, the terms of both parts and the random effects. The last four fields
    have the meaning of the options of those names."""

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
        transform = None
        if (given := options.transform) is not None and not options.chooses_transform:
            transform = NAMED_TRANSFORMS[given] if isinstance(given, str) else Power(given)
        limits = response.limits if response.limits.are_shared else None
        labels = tuple(label_set.name for label_set in random.labels)
        has_background = not options.chooses_background and bool(options.background)
        return cls(
            ResponseModel(options.noise, transform, limits, response.precisions is not None),
            parts,
            CovarianceModel(has_background, labels, random.covariance is not None),
            _with_published_scale(options.prior) if options.follows_paper else options.prior,
            bool(options.standardize),
            options.missing,
            options.variance_update,
        )

    @property
    def intercepts(self) -> tuple[bool, bool]:
        return self.parts[MEAN].has_intercept, self.parts[VARIANCE].has_intercept

    def with_transform(self, transform: TransformChoice | None) -> "Specification":
        if transform is self.response.transform:
            return self
        return replace(self, response=replace(self.response, transform=transform))

    def with_background(self, has_background: bool) -> "Specification":
        if has_background == self.covariance.has_background:
            return self
        return replace(self, covariance=replace(self.covariance, has_background=has_background))
