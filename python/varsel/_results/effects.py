"""Fitted effects that rows share, on the standardised scale, and what they say of new rows.

An error in the mean's coefficients leaves a trace in the residuals, which the effects then make up
for in part. So beside its mean, each effect has `loadings`: the same estimate for each of the
directions `Effects.axes` of that error.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from varsel._covariance.kinship import combinations
from varsel._design.base import Design
from varsel._design.moments import refuse_value
from varsel._design.subset import GatheredDesign
from varsel._errors import InputError, warn
from varsel._inputs.covariance import LabelledMatrix, cross_covariances
from varsel._inputs.labels import SampleIds, warn_if_reordered
from varsel._inputs.random import UNNAMED, Labels, split_entries
from varsel._inputs.random import RandomEntries as Entries
from varsel._inputs.sample_ids import as_ids, warn_if_renumbered
from varsel._inputs.schema import Schema
from varsel._types import Floats, Indices

# A kinship that is estimated again with the new samples differs from the fitted one by less.
_MOST_RESCALED = 1.25


class Background(NamedTuple):
    """It adds (x - centres) @ slopes to the mean, where a missing x counts as its centre."""

    slopes: Floats
    centres: Floats
    unknown: float
    """The variance that it adds where it is left out."""
    loadings: Floats
    terms: Indices | None = None
    """Those that it has a slope for, if they are a window of the matrix."""

    @property
    def all_terms(self) -> Indices:
        return np.arange(len(self.slopes)) if self.terms is None else self.terms

    def of_rows(self, design: Design) -> Floats:
        """Its mean in each row, and then its loadings."""
        terms, slopes = self.all_terms, np.vstack([self.slopes, self.loadings])
        own = design if self.terms is None else GatheredDesign(design, terms, Schema(len(terms)))
        result = combinations(own, self.centres, slopes)
        if not np.isfinite(result).all():
            for term in terms[slopes.any(axis=0)][:, None]:
                if np.isinf(design.gather(term)).any():
                    refuse_value(design, "X", term.item())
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
    name: str = UNNAMED
    ids: SampleIds | None = None
    """Those of the training rows, if they had any."""
    spread: float = 0.0
    """w'Kw for these weights and the fitted matrix, by which to know it again, or 0 if unknown."""

    def _check(self, matrix: LabelledMatrix) -> None:
        """Warn if a matrix has the training samples, and among them is not the fitted one."""
        if self.ids and self.spread:
            ratio = matrix.quadratic_form(self.ids, self.weights) / self.spread
            if ratio < 1 / _MOST_RESCALED or ratio > _MOST_RESCALED:
                warn(
                    "Among the training samples, {arg:random.matrix} is about {ratio:.2g} times "
                    "the matrix that was fitted, which distorts the predictions.",
                    "Give the same kind of kinship, on the same scale.",
                    argument="random",
                    ratio=ratio,
                )

    def of_rows(self, given: Any, row_labels: Any, n_rows: int) -> Floats:
        """Its mean in each row, and then its loadings."""
        warn_if_renumbered(row_labels, given)
        self._check(labelled := LabelledMatrix.of(given).labelled_twice())
        ids, is_needed = labelled.wanted or as_ids(row_labels), self.weights != 0
        matrix = cross_covariances(labelled, ids, n_rows, self.ids, is_needed)
        return np.vstack([self.weights, self.loadings]) @ matrix.T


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
    reference: Any = None

    def _entries(self, given: Any) -> Entries:
        """The `random` of new rows, with the labels under their fitted names. Beside a matrix,
        either may be left out."""
        wanted = tuple(own.name for own in self.labels)
        labels, matrices = split_entries(
            {} if given is None else given, wanted, bool(self.relatives)
        )
        if (matrices and not self.relatives) or (labels and not wanted):
            raise InputError(
                "The model was fitted with {fitted} as {argument}, not with {given}.",
                "Give the new rows' {needed}, or nothing.",
                argument="random",
                fitted="labels" if wanted else "a covariance matrix",
                given="a covariance matrix" if wanted else "labels",
                needed="labels" if wanted else "covariances with the training rows",
            )
        if len(labels) == len(wanted) == 1:
            labels = dict(zip(wanted, labels.values(), strict=True))
        if labels and not set(wanted) <= set(labels):
            raise InputError(
                "{argument} has the labels {names}, but the model was fitted with {wanted}.",
                "Give a data frame with those columns, and None where a label is unknown.",
                argument="random",
                names=list(labels),
                wanted=list(wanted),
            )
        return Entries(labels, matrices)

    def of_rows(self, design: Design, given: Any, row_labels: Any) -> tuple[Floats, Floats]:
        """For new rows, with `given` as their `random`: the effects' mean and then their loadings,
        and their variance."""
        n_rows, n_axes = design.n_rows, 0 if self.axes is None else self.axes.shape[1]
        means, variance = np.zeros((1 + n_axes, n_rows)), np.full(n_rows, self.variance)
        labels, matrices = self._entries(given)
        if self.relatives is not None and matrices:
            means += self.relatives.of_rows(next(iter(matrices.values())), row_labels, n_rows)
        elif self.relatives is not None:
            variance += self.relatives.unknown
        for own in self.labels:
            positions = np.full(n_rows, -1)
            if labels:
                warn_if_reordered(row_labels, random=labels[own.name])
                positions = own.positions(Labels.of(own.name, labels[own.name], n_rows))
            means += np.vstack([own.means, own.loadings])[:, positions]
            variance += own.variances[positions]
        if self.background is not None:
            means += self.background.of_rows(design)
        return means, variance

    @property
    def has_random(self) -> bool:
        return bool(self.labels) or self.relatives is not None
