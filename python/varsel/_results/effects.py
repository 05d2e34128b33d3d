"""What the fitted effects that rows share say of new rows."""

from typing import Any

import numpy as np

from varsel._covariance.kinship import combinations
from varsel._design.base import Design
from varsel._design.moments import refuse_value
from varsel._design.subset import GatheredDesign
from varsel._errors import InputError, warn
from varsel._inputs.covariance import LabelledMatrix, cross_covariances
from varsel._inputs.labels import warn_if_reordered
from varsel._inputs.random import Labels, RandomEntries, split_entries
from varsel._inputs.sample_ids import as_ids, warn_if_renumbered
from varsel._inputs.schema import Schema
from varsel._posterior.effects import Background, Effects, LabelEffects, Relatives
from varsel._types import Floats, Indices

# A kinship that is estimated again with the new samples differs from the fitted one by less.
_MOST_RESCALED = 1.25


def _from_background(background: Background, design: Design) -> Floats:
    """Return its mean in each row, and then its loadings."""
    terms, slopes = background.all_terms, np.vstack([background.slopes, background.loadings])
    is_whole = background.terms is None
    read = design if is_whole else GatheredDesign(design, terms, Schema(len(terms)))
    result = combinations(read, background.centres, slopes)
    if not np.isfinite(result).all():
        for term in terms[slopes.any(axis=0)][:, None]:
            if np.isinf(design.gather(term)).any():
                refuse_value(design, "X", term.item())
    return result


def _level_positions(fitted: LabelEffects, labels: Labels) -> Indices:
    """Return each row's position among the fitted levels, or -1 for one that was not seen."""
    known = {level: position for position, level in enumerate(fitted.levels)}
    return np.array([*(known.get(level, -1) for level in labels.levels), -1])[labels.codes]


def _check_scale(relatives: Relatives, matrix: LabelledMatrix) -> None:
    """Warn if a matrix has the training samples, and among them is not the fitted one."""
    if relatives.ids and relatives.spread:
        ratio = matrix.quadratic_form(relatives.ids, relatives.weights) / relatives.spread
        if ratio < 1 / _MOST_RESCALED or ratio > _MOST_RESCALED:
            warn(
                "Among the training samples, {arg:random.matrix} is about {ratio:.2g} times "
                "the matrix that was fitted, which distorts the predictions.",
                "Give the same kind of kinship, on the same scale.",
                argument="random",
                ratio=ratio,
            )


def _from_relatives(relatives: Relatives, given: Any, row_labels: Any, n_rows: int) -> Floats:
    """Return the effect's mean in each row, and then its loadings."""
    warn_if_renumbered(row_labels, given)
    _check_scale(relatives, labelled := LabelledMatrix.of(given).labelled_twice())
    ids, is_needed = labelled.wanted or as_ids(row_labels), relatives.weights != 0
    matrix = cross_covariances(labelled, ids, n_rows, relatives.ids, is_needed)
    return np.vstack([relatives.weights, relatives.loadings]) @ matrix.T


def _entries(effects: Effects, given: Any) -> RandomEntries:
    """The `random` of new rows, with the labels under their fitted names. If the model has both
    labels and a matrix, either may be left out."""
    wanted = tuple(fitted.name for fitted in effects.labels)
    has_matrix = effects.relatives is not None
    labels, matrices = split_entries({} if given is None else given, wanted, has_matrix)
    if (matrices and not has_matrix) or (labels and not wanted):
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
    return RandomEntries(labels, matrices)


def predict_effects(
    effects: Effects, design: Design, given: Any, row_labels: Any
) -> tuple[Floats, Floats]:
    """For new rows, with `given` as their `random`: the effects' mean and then their loadings, and
    their variance."""
    n_rows, n_axes = design.n_rows, 0 if effects.axes is None else effects.axes.shape[1]
    means, variance = np.zeros((1 + n_axes, n_rows)), np.full(n_rows, effects.variance)
    labels, matrices = _entries(effects, given)
    if effects.relatives is not None and matrices:
        matrix = next(iter(matrices.values()))
        means += _from_relatives(effects.relatives, matrix, row_labels, n_rows)
    elif effects.relatives is not None:
        variance += effects.relatives.unknown
    for fitted in effects.labels:
        positions = np.full(n_rows, -1)
        if labels:
            values = labels[fitted.name]
            warn_if_reordered(row_labels, random=values)
            positions = _level_positions(fitted, Labels.of(fitted.name, values, n_rows))
        means += np.vstack([fitted.means, fitted.loadings])[:, positions]
        variance += fitted.variances[positions]
    if effects.background is not None:
        means += _from_background(effects.background, design)
    return means, variance
