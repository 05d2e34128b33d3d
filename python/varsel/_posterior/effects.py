"""The posterior of the effects that rows share, on the standardised scale and free of the data.

An error in the mean's coefficients leaves a trace in the residuals, which the effects then make up
for in part. So each effect has a mean and also `loadings`: the same estimate for each of the
directions `Effects.axes` of that error.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from varsel._inputs.labels import SampleIds
from varsel._inputs.random import UNNAMED
from varsel._types import Floats, Indices


class Background(NamedTuple):
    """A background adds (x - centres) @ slopes to the mean. A missing x counts as its centre."""

    slopes: Floats
    centres: Floats
    unknown: float
    """The variance that it adds where it is left out."""
    loadings: Floats
    terms: Indices | None = None
    """The terms that it has a slope for, if they are a window of the matrix."""

    @property
    def all_terms(self) -> Indices:
        return np.arange(len(self.slopes)) if self.terms is None else self.terms


class LabelEffects(NamedTuple):
    """The posterior of each level's effect. The last entry is for a level that was not seen."""

    name: str
    levels: tuple[str, ...]
    means: Floats
    variances: Floats
    loadings: Floats


class Relatives(NamedTuple):
    """The posterior of a random effect whose covariance matrix is given. A row's effect is the
    product of `weights` with its covariances with the training rows."""

    weights: Floats
    unknown: float
    """The variance that it adds for a row whose covariances are not given."""
    loadings: Floats
    name: str = UNNAMED
    ids: SampleIds | None = None
    """The IDs of the training rows, if they had any."""
    spread: float = 0.0
    """w'Kw for these weights and the fitted matrix, by which to know it again, or 0 if unknown."""


@dataclass(frozen=True, eq=False)
class Effects:
    variance: float
    """What the effects add to the variance of a new row's mean, apart from its labels. It is one
    value for all rows, since a value for each would need the training rows."""
    background: Background | None
    labels: tuple[LabelEffects, ...]
    relatives: Relatives | None
    background_share: float
    random_share: float
    axes: Floats | None
    """One column for each loading, over the whitened coefficients of the best model with them. None
    where `variance` allows for the coefficients' uncertainty on average, as in format 2."""

    @property
    def has_random(self) -> bool:
        return bool(self.labels) or self.relatives is not None
