"""Fitted effects that rows share, on the standardised scale, and what they say of new rows.

An error in the mean's coefficients leaves a trace in the residuals, which the effects then make up
for in part. So beside its mean, each effect has `loadings`: the same estimate for each of the
directions `Effects.axes` of that error.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from varsel._covariance.kinship import term_blocks
from varsel._design.base import Design
from varsel._design.moments import refuse_value
from varsel._errors import InputError
from varsel._inputs.random import Labels, read_random
from varsel._types import Floats


class Background(NamedTuple):
    """It adds (x - centres) @ slopes to the mean, where a missing x counts as its centre."""

    slopes: Floats
    centres: Floats
    unknown: float
    """The variance that it adds where it is left out."""
    loadings: Floats

    def of_rows(self, design: Design) -> Floats:
        """Its mean in each row, and then its loadings."""
        slopes = np.vstack([self.slopes, self.loadings])
        result = np.zeros((len(slopes), design.n_rows))
        for terms in term_blocks(np.flatnonzero(self.slopes), design.n_rows):
            values = design.gather(terms) - self.centres[terms, None]
            for term in terms[np.isinf(values).any(axis=1)][:1]:
                refuse_value(design, "X", int(term))
            result += slopes[:, terms] @ np.where(np.isnan(values), 0, values)
        return result


class LabelEffects(NamedTuple):
    """The posterior of each level's effect. The last entry is for a level that was not seen."""

    name: str
    levels: tuple[str, ...]
    means: Floats
    variances: Floats
    loadings: Floats

    def positions(self, labels: Labels) -> np.ndarray:
        known = {level: position for position, level in enumerate(self.levels)}
        return np.array([*(known.get(level, -1) for level in labels.levels), -1])[labels.codes]


class Relatives(NamedTuple):
    """From a covariance matrix: a row's covariances with the training rows, times these weights,
    give its effect."""

    weights: Floats
    unknown: float
    """The variance that it adds for a row whose covariances are not given."""
    loadings: Floats


@dataclass(frozen=True, eq=False)
class Effects:
    variance: float
    """Of a new row's mean, apart from its labels' share. It is one value for all, since a row's own
    would need the training rows."""
    background: Background | None
    labels: tuple[LabelEffects, ...]
    relatives: Relatives | None
    background_share: float
    random_share: float
    axes: Floats | None
    """One column for each loading, over the best model's whitened coefficients. None where
    `variance` allows for the coefficients' uncertainty on average, as in format 2."""

    def _matched(self, given: Any, n_rows: int) -> list[Labels]:
        found = read_random(given, n_rows, n_fitted=-1)
        assert isinstance(found, list)
        names, wanted = [labels.name for labels in found], [own.name for own in self.labels]
        if len(names) == len(wanted) == 1:
            return found
        if not set(wanted) <= set(names):
            raise InputError(
                "{argument} has the labels {names}, but the model was fitted with {wanted}.",
                "Give a data frame with those columns, and None where a label is unknown.",
                argument="random",
                names=names,
                wanted=wanted,
            )
        return [found[names.index(name)] for name in wanted]

    def of_rows(self, design: Design, given: Any) -> tuple[Floats, Floats]:
        """For new rows, with `given` as their `random`: the effects' mean and then their loadings,
        and their variance."""
        n_rows, n_axes = design.n_rows, 0 if self.axes is None else self.axes.shape[1]
        means, variance = np.zeros((1 + n_axes, n_rows)), np.full(n_rows, self.variance)
        if self.relatives is not None and given is None:
            variance += self.relatives.unknown
        elif self.relatives is not None:
            weights = np.vstack([self.relatives.weights, self.relatives.loadings])
            if isinstance(matrix := read_random(given, n_rows, weights.shape[1]), list):
                raise InputError(
                    "The model was fitted with a covariance matrix as {argument}, not with labels.",
                    "Give the new rows' covariances with the {count} training rows, or nothing.",
                    argument="random",
                    count=weights.shape[1],
                )
            means += weights @ matrix.T
        elif given is None:
            variance += sum(own.variances[-1] for own in self.labels)
        else:
            for own, labels in zip(self.labels, self._matched(given, n_rows), strict=True):
                positions = own.positions(labels)
                means += np.vstack([own.means, own.loadings])[:, positions]
                variance += own.variances[positions]
        if self.background is not None:
            means += self.background.of_rows(design)
        return means, variance

    @property
    def has_random(self) -> bool:
        return bool(self.labels) or self.relatives is not None
