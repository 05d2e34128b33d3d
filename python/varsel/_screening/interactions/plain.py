"""The plain test of an interaction, from the sums that a pass takes.

It is least squares of the mean's scores s on a column x and its L products with the exposure, given
the covariates. With C the Cholesky factor of their Gram matrix, the effects along orthonormal
directions are z = C⁻¹·(x·s, x·e₁·s, ...), of which the first is the main effect.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from varsel._posterior.regression import RANK_TOLERANCE
from varsel._screening.adjustment import reciprocal
from varsel._screening.interactions.noise import ExposedNoise
from varsel._screening.pvalues import STRONG, STRONG_BY_SQUARES, critical_correlations
from varsel._types import Flags, Floats, Indices


class Cholesky(NamedTuple):
    """The factors of Gram matrices of Q columns. A column that adds nothing to the earlier ones is
    left out. The last two axes are those of the responses and of the candidates."""

    lower: NDArray[Any]
    """Of shape (Q, Q, r, w). Only the entries below the diagonal have a meaning."""
    inverse: NDArray[Any]
    """The reciprocals of the diagonal, of shape (Q, r, w), or 0 for a column that is left out."""

    @classmethod
    def of(cls, gram: Floats, wholes: Floats) -> "Cholesky":
        """In place. `wholes` (Q, r, w) are the columns' sums of squares before any adjustment."""
        inverse = np.empty(wholes.shape)
        for j in range(len(gram)):
            is_dependent = gram[j, j] <= 10 * RANK_TOLERANCE**2 * wholes[j]
            inverse[j] = 1 / np.sqrt(np.where(is_dependent, np.inf, gram[j, j]))
            below = gram[j + 1 :, j]
            below *= inverse[j]
            gram[j + 1 :, j + 1 :] -= below[:, None] * below
        return cls(gram, inverse)

    def take(self, responses: Indices) -> "Cholesky":
        """One that all the responses share stays as it is."""
        if self.inverse.shape[1] == 1:
            return self
        return Cholesky(self.lower[:, :, responses], self.inverse[:, responses])

    def effects(self, products: NDArray[Any]) -> NDArray[Any]:
        """z, in the place of the `products` (Q, r, w)."""
        lower, inverse = (values.astype(products.dtype, copy=False) for values in self)
        for j in range(len(products)):
            products[j] *= inverse[j]
            products[j + 1 :] -= lower[j + 1 :, j] * products[j]
        return products


class Scores(NamedTuple):
    """Vectors of shape (m, n), whose products with columns are their plain scores."""

    bounded: Floats
    """The mean's scores, at unit length."""
    unbounded: Floats
    """Those of least squares, or 0 for a response that has them already."""
    weighted: Floats
    """The scores of a column's product by weighted least squares, or 0 where weights gain nothing.
    They only tell which columns deserve that fit."""


class Profiles(NamedTuple):
    """What the plain tests need to know of each of m responses."""

    length: Floats
    dof: Floats
    """The length of its scores times `ExposedNoise.error`, and their degrees of freedom."""
    share: Floats
    whitening: Floats
    """See `ExposedNoise`."""
    limits: Floats
    """Of shape (m, 3). A pair is strong from these correlations on: that of its main effect, that
    of its products by least squares, and that of the weighted scores."""
    is_bounded: Flags
    is_weighted: Flags

    @classmethod
    def of(cls, noise: ExposedNoise, scores: Scores, length: Floats, dof: float) -> "Profiles":
        share, whitening = noise.share, noise.whitening
        size = whitening.shape[-1]
        dofs = np.full(len(length), dof)
        limits = [
            critical_correlations(STRONG_BY_SQUARES, dofs),
            critical_correlations(STRONG_BY_SQUARES, (dofs - 1) * share, size),
            critical_correlations(STRONG, dofs),
        ]
        has_scores = (np.asarray(vectors.any(axis=1)) for vectors in scores[1:])
        return cls(length * noise.error, dofs, share, whitening, np.transpose(limits), *has_scores)

    def take(self, responses: Indices) -> "Profiles":
        fields: list[Any] = [values[responses] for values in self]
        return Profiles(*fields)

    @property
    def products_dof(self) -> Floats:
        """The degrees of freedom before the products enter."""
        return (self.dof - 1) * self.share


def _correlations(
    cholesky: Cholesky, products: NDArray[Any], whitening: Floats, share: Floats
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The correlations (r, w) with the column, and the partial ones (L, r, w) with the directions
    of its products. Last comes the length of what the column leaves of the scores."""
    main, *_ = effects = cholesky.effects(products)
    left = np.sqrt(np.maximum(1 - main * main, 1e-30) * share.astype(main.dtype)[:, None])
    if (is_uneven := (whitening != np.eye(len(effects))[1:]).any(axis=(1, 2))).any():
        whitened = np.einsum("rjk,krw->jrw", whitening[is_uneven], effects[:, is_uneven])
        is_kept = cholesky.take(np.flatnonzero(is_uneven)).inverse[1:] != 0
        effects[1:, is_uneven] = whitened * is_kept
    effects = effects[1:]
    effects /= left
    return main, effects, left


def _lengths(vectors: Sequence[NDArray[Any]] | NDArray[Any]) -> NDArray[Any]:
    return abs(vectors[0]) if len(vectors) == 1 else np.linalg.norm(vectors, axis=0)


class PlainTests(NamedTuple):
    """Those of w columns for r responses. Arrays have the shape (r, w)."""

    cholesky: Cholesky
    profiles: Profiles
    correlations: NDArray[Any]
    """Of shape (L, r, w)."""
    left: NDArray[Any]
    is_strong: Flags
    """Whether the pair needs a refit whatever its test says. Bounded scores miss a large
    interaction, and are bent by a large main effect."""

    @classmethod
    def of(
        cls, cholesky: Cholesky, profiles: Profiles, sums: Scores, margin: float = 1.0
    ) -> "PlainTests":
        """`sums` has the products of the `Scores` with the columns and their products, of shape
        (Q, r, w). Of the last two it has only those that are not 0, and of the last only (r, w)."""
        whitening, share = profiles.whitening, profiles.share
        limits = margin * profiles.limits.T[..., None].astype(sums.bounded.dtype)
        main, correlations, left = _correlations(cholesky, sums.bounded, whitening[:, 0], share)
        is_plain = abs(main) < limits[0]
        if (rows := np.flatnonzero(profiles.is_bounded)).size:
            main, by_squares, _ = _correlations(
                cholesky.take(rows), sums.unbounded, whitening[rows, 1], share[rows]
            )
            is_plain[rows] &= (abs(main) < limits[0, rows]) & (
                _lengths(by_squares) < limits[1, rows]
            )
        if (rows := np.flatnonzero(profiles.is_weighted)).size:
            inverse = cholesky.take(rows).inverse
            is_plain[rows] &= abs(sums.weighted) * inverse[0] * (inverse[1] > 0) < limits[2, rows]
        return cls(cholesky, profiles, correlations, left, ~is_plain)

    @property
    def multiple(self) -> NDArray[Any]:
        """The correlations with all the products."""
        return _lengths(self.correlations)

    @property
    def ranks(self) -> Indices:
        return np.broadcast_to((self.cholesky.inverse[1:] != 0).sum(axis=0), self.left.shape)

    def slopes(self) -> Floats:
        """The coefficient of the last product that a correlation of 1 would mean."""
        return self.left * self.cholesky.inverse[-1] * self.profiles.length[:, None]

    def errors(self) -> Floats:
        """The standard error of that correlation. It comes from the squares of all the rows, even
        where the test rests on a share of them."""
        share = self.profiles.share[:, None]
        dof = self.profiles.products_dof[:, None] - share * self.ranks
        return np.sqrt((1 - share * self.multiple**2).clip(0) * reciprocal(dof.clip(0)))
