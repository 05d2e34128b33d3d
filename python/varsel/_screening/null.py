"""All that screening knows of a response: the model that columns are added to."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from varsel._posterior.fitted import Fitted
from varsel._posterior.observation import Observation
from varsel._screening.given import PLACEHOLDER
from varsel._screening.pvalues import JointTest
from varsel._types import Floats, Indices


class Setting(NamedTuple):
    """A response's rows, prior and units. Pairs are by part."""

    rows: Indices | None
    """Which of the user's rows count, or None for all. Per-row values are for these alone."""
    given_counts: Floats
    """The weight of each of the user's rows."""
    prior_precision: Sequence[float]
    """What multiplies a candidate's prior precision, as the user gave it or else 1."""
    units: Sequence[float]
    """A standardised coefficient of 1, in the user's units of the response."""

    @classmethod
    def of(cls, fitted: Fitted, observation: Observation) -> "Setting":
        """From the fit of an `Extract`."""
        priors = (
            part.prior.marginals(factor, [PLACEHOLDER])
            for part, factor in zip(fitted.problem.parts, fitted.posterior.factors, strict=True)
        )
        precisions = [float(prior.precision[0]) for prior in priors]
        rows = observation.rows
        return cls(rows.index, rows.given_counts, precisions, [observation.scaling.scale, 1.0])

    @property
    def counts(self) -> Floats:
        return self.given_counts if self.rows is None else self.given_counts[self.rows]

    @property
    def total_count(self) -> float:
        return float(self.given_counts.sum())

    def on_all_rows(self, vectors: Floats) -> Floats:
        """Per-row vectors, with zeros in the rows that are left out."""
        if self.rows is None:
            return vectors
        result = np.zeros((len(vectors), len(self.given_counts)))
        result[:, self.rows] = vectors
        return result


class GroupTest(NamedTuple):
    """What a null model says of several columns together."""

    gradient: Floats
    curvature: Floats
    """Of the bound in their coefficients, with the rest of the model held."""
    joint: JointTest
    size: float
    """That of `joint`, corrected for the tails of the columns' best combination."""


@dataclass(frozen=True, eq=False)
class Null(ABC):
    """One response under the given model."""

    setting: Setting

    @abstractmethod
    def test_group(self, part: int, columns: Floats) -> GroupTest:
        """For standardised columns."""
