"""The given model, fitted to a batch of responses at once."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from varsel._posterior.noise import Noise
from varsel._screening.adjustment import (
    Standardised,
    inner,
    reciprocal,
)
from varsel._screening.collector import Collector
from varsel._screening.fitting import independent_nulls
from varsel._screening.given import Covariates
from varsel._screening.independent import IndependentNull
from varsel._screening.null import Nulls
from varsel._screening.reader import IndependentReader
from varsel._screening.refine import Units
from varsel._screening.refit import powers
from varsel._screening.responses import Observed
from varsel._screening.scan import Scan
from varsel._types import MEAN, VARIANCE, Flags, Floats, Indices


class Described(NamedTuple):
    """What the given model says of each of m responses."""

    dof: Floats
    """The degrees of freedom of each response's noise."""
    left: Floats
    """The share of its variance that least squares on the given columns leaves."""
    is_piled: Flags
    far_share: Floats
    """See `Fits.far_share`."""
    correlation: Floats
    """That between the rows' scores for the mean and for the variance."""
    n_given: Floats
    explained: Floats
    """`n_given` and `explained` have the shape (2, m). They are the rank of each part's given
    terms, and the variance of their sum."""


class Batch(ABC):
    @property
    @abstractmethod
    def described(self) -> Described: ...

    @property
    @abstractmethod
    def nulls(self) -> Nulls | None:
        """The nulls under which every column is tested, unless they differ by chromosome."""

    @abstractmethod
    def scan(self, runs: Sequence[tuple[Scan, Collector, Flags]], units: Units) -> None:
        """For each design, collect the tests of the terms that are flagged in each part."""

    @abstractmethod
    def independent_null(self, response: int) -> tuple[IndependentNull, int]:
        """The null of a response, or of its errors of prediction, and the response's position in
        it."""

    @abstractmethod
    def without_effects(self, responses: Indices, values: Sequence[Floats]) -> "Batch":
        """Some of the responses, each less the effect on its mean of some gathered terms."""


def describe(null: IndependentNull) -> Described:
    mean, counts, size = null.given.mean, null.counts, len(null.least_squares)
    shares, root = counts / counts.sum(), np.where(counts > 0, mean.root, 1)
    left, logs = (null.least_squares.residuals / root) ** 2 @ shares, 2 * np.log(root)
    n_given = np.array([[len(mean.basis) - 1], [null.covariates.is_in_variance.sum()]]).repeat(
        size, axis=1
    )
    spread = (
        inner(logs**2, shares) - inner(logs, shares) ** 2
        if null.covariates.is_in_variance.any()
        else 0
    )
    explained = np.array([(1 - left).clip(0), np.full(size, spread)]) * (n_given > 0)
    products = inner(null.scores[MEAN] * counts, null.scores[VARIANCE])
    return Described(
        null.models.mean.dof,
        left,
        null.models.is_piled,
        null.models.mean.far_share,
        products * np.sqrt(reciprocal(null.squares.prod(axis=0))),
        n_given,
        explained,
    )


def joined(descriptions: Sequence[Described], order: Indices | slice = slice(None)) -> Described:
    fields = zip(*descriptions, strict=True)
    return Described(*(np.concatenate(values, axis=-1)[..., order] for values in fields))


@dataclass(frozen=True, eq=False)
class IndependentBatch(Batch):
    responses: Sequence[Indices]
    members: Sequence[IndependentNull]
    """The nulls, with the positions of each one's `responses`."""
    counts: Floats
    has_gaps: bool
    """Whether the columns lack any value in the rows that count."""

    @classmethod
    def of(
        cls,
        observed: Sequence[Observed],
        covariates: Covariates,
        noise: Noise,
        counts: Floats,
        has_gaps: bool,
    ) -> "IndependentBatch":
        responses, members = zip(*independent_nulls(observed, covariates, noise), strict=True)
        return cls(responses, members, counts, has_gaps)

    @cached_property
    def described(self) -> Described:
        return joined(list(map(describe, self.members)), np.argsort(np.concatenate(self.responses)))

    @cached_property
    def nulls(self) -> Nulls:
        reader = IndependentReader(self.members, self.responses, self.counts, self.has_gaps)
        return Nulls.of(self.members, self.responses, reader)

    def scan(self, runs: Sequence[tuple[Scan, Collector, Flags]], units: Units) -> None:
        for scan, collector, is_tested in runs:
            scan.run(self.nulls, units, collector, is_tested)

    def independent_null(self, response: int) -> tuple[IndependentNull, int]:
        return self.members[self.nulls.owners[response]], int(self.nulls.places[response])

    def without_effects(self, responses: Indices, values: Sequence[Floats]) -> Batch:
        alike, nulls = defaultdict(list), self.nulls
        for position, (response, terms) in enumerate(zip(responses, values, strict=True)):
            alike[nulls.owners[response], len(terms)].append(position)
        members = []
        for (owner, size), positions in alike.items():
            null = self.members[owner]
            columns = Standardised.of(
                np.vstack([values[at] for at in positions]), null.counts
            ).columns
            shape = null.given.mean.enter(
                powers(columns.reshape(len(positions), size, -1), null.counts)
            )
            members.append(null.without_effects(nulls.places[responses[positions]], shape))
        return replace(self, responses=list(map(np.array, alike.values())), members=members)
