"""The random effects of a model: labels, a given matrix and a background."""

from typing import NamedTuple, TypeAlias

import numpy as np

from varsel._covariance.components import (
    Clusters,
    Component,
    LowRank,
    Matrix,
    SparseMatrix,
    Submatrix,
)
from varsel._covariance.kinship import Kinship
from varsel._design.base import GATHER_ELEMENTS
from varsel._errors import InputError
from varsel._inputs.blocks import Sparse
from varsel._inputs.covariance import GivenCovariance
from varsel._inputs.random import Labels, Random
from varsel._inputs.rows import UsedRows
from varsel._types import Flags, Floats, Indices

# All sets of labels but the finest are held as dense indicators, of at most this many values.
_MOST_INDICATORS = 10**8
# A background's K is formed for up to that many rows, or held as its factor for half as many
# columns. Beyond both, approximating it is quicker.
DENSE_ROWS = 1000
# Where more is asked for, or the approximation fails, these are the limits.
EXACT_ROWS, FACTOR_COLUMNS = 5000, 1500


class LabelEffect(NamedTuple):
    """An effect of each level. Those that the used rows have come first among the clusters."""

    component: Clusters
    name: str
    levels: tuple[str, ...]


class MatrixEffect(NamedTuple):
    """An effect whose covariance the user gave. It was divided by `size`."""

    component: Component
    size: float
    dropped: Floats | Sparse
    """The directions, one per row, in which its variance was negative and now is 0."""
    given: GivenCovariance


class BackgroundEffect(NamedTuple):
    """A small effect of every column."""

    component: Component
    kinship: Kinship

    @property
    def is_exact(self) -> bool:
        return not isinstance(self.component, LowRank) or self.component.remainder is None


class GenomeEffect(NamedTuple):
    """A background that was formed beforehand, for all the responses of a study."""

    component: Component


RandomEffect: TypeAlias = LabelEffect | MatrixEffect | BackgroundEffect | GenomeEffect


def _label_effect(labels: Labels, rows: UsedRows) -> LabelEffect:
    codes = labels.codes[rows.given_counts > 0]
    is_known = codes >= 0
    seen, known = np.unique(codes[is_known], return_inverse=True)
    clusters = len(seen) + np.cumsum(~is_known) - 1
    clusters[is_known] = known
    return LabelEffect(Clusters(clusters), labels.name, tuple(labels.levels[c] for c in seen))


def matrix_effect(given: GivenCovariance, is_used: Flags) -> MatrixEffect:
    matrix, size, dropped = given.on_rows(is_used)
    component = Matrix(matrix) if isinstance(matrix, np.ndarray) else SparseMatrix(matrix.tocsr())
    return MatrixEffect(component, size, dropped, given)


def given_effects(random: Random, rows: UsedRows) -> list[RandomEffect]:
    """The effects that the argument `random` stands for, on the used rows."""
    effects: list[RandomEffect] = [_label_effect(labels, rows) for labels in random.labels]
    if random.covariance is not None:
        return [*effects, matrix_effect(random.covariance, rows.given_counts > 0)]
    ranks = sorted(effect.component.rank for effect in effects)
    if sum(ranks[:-1]) * len(rows.given_counts) > _MOST_INDICATORS:
        raise InputError(
            "{argument} has too many levels in more than one of its columns.",
            "Keep the column with the most levels, and merge the levels of the others.",
            argument="random",
        )
    return effects


def _has_factor(kinship: Kinship, most_terms: float) -> bool:
    """A factor is a copy of the columns, which must be small if they are on a cluster."""
    is_allowed = not kinship.is_remote or kinship.n_rows * kinship.n_terms <= GATHER_ELEMENTS
    return is_allowed and kinship.n_terms < min(most_terms, FACTOR_COLUMNS)


def can_be_formed(kinship: Kinship) -> bool:
    return kinship.n_rows <= EXACT_ROWS or _has_factor(kinship, FACTOR_COLUMNS)


def is_exact(kinship: Kinship, others: list[RandomEffect], insists: bool) -> bool:
    """Whether a background is held exactly from the start. With a dense matrix, V is formed anyway.
    With other effects, the log determinant of an approximation is rough."""
    if any(isinstance(effect.component, Matrix | Submatrix) for effect in others):
        return True
    if insists or others:
        return can_be_formed(kinship)
    return kinship.n_rows <= DENSE_ROWS or _has_factor(kinship, DENSE_ROWS / 2)


def exact_background(kinship: Kinship) -> Component:
    if _has_factor(kinship, kinship.n_rows / 2):
        return LowRank(kinship.factor(), np.ones(kinship.n_terms))
    return Matrix(kinship.matrix())


def background_without(background: BackgroundEffect, terms: Indices) -> Component:
    """An exact background, less some of its terms."""
    whole, kinship = background
    if not isinstance(whole, Matrix):
        return exact_background(kinship.without(terms))
    share, values = len(terms) / kinship.n_terms, Kinship(kinship.columns, terms).matrix()
    values *= -share
    values += whole.values
    return Matrix(np.divide(values, 1 - share, out=values))
