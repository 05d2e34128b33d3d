"""The pass for responses of independent rows: one matrix product for all their plain tests.

With the scores s at unit length, the correlation of a column x is

    s @ x / sqrt(weights @ x² - |basis @ x|²)

Responses with the same rows share the denominator. One that lacks a few rows takes their terms out
of the sums of all rows.
"""

from collections.abc import Sequence
from functools import cached_property
from math import comb
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from varcore._dense import series_updates
from varcore._steps import quadratic_updates
from varsel._posterior.priors import Marginals
from varsel._screening.adjustment import Adjustment, reciprocal
from varsel._screening.independent import IndependentNull
from varsel._screening.null import PassReader, PassReading, PriorOf
from varsel._screening.piece import ColumnPiece, RoughPiece, Sums
from varsel._types import MEAN, PARTS, Floats, Indices

# A gain in the variance comes from the moments of the column where they give it to within this.
_SERIES_ERROR = 1e-4
# A column is in doubt if less of its squares is left than so many units of rounding.
_ROUNDINGS = 2e4
_LEAST_LEFT = 1e-6
# To fetch a row's values costs about as much as so many products with them.
_FETCH_COST = 30
# From so many vectors on, a copy in single precision pays for itself.
_MANY_VECTORS = 48


class Downdate(NamedTuple):
    """How an adjustment follows from one on more rows."""

    parent: Adjustment
    rows: Indices
    """The rows of the parent that the adjustment lacks."""
    lost: Sums
    """The parent's vectors on those rows."""
    transform: Floats

    @classmethod
    def of(cls, adjustment: Adjustment) -> "Downdate | None":
        """The downdate of an adjustment, or None where its own vectors are quicker."""
        if adjustment.parent is None:
            return None
        (parent, transform), rank = adjustment.parent, len(adjustment.basis)
        rows = np.flatnonzero(adjustment.counts != parent.counts)
        if len(rows) * (rank + _FETCH_COST) > rank * len(adjustment.counts):
            return None
        weights, basis = (np.ascontiguousarray(vectors[:, rows]) for vectors in parent.vectors)
        return cls(parent, rows, Sums(weights, basis, np.empty((0, len(rows)))), transform)


class _Stack:
    """The vectors of r responses for one pass, in named runs of rows."""

    def __init__(
        self, reader: "IndependentReader", responses: Indices, has_gains: bool, dtype: type
    ) -> None:
        used, owners = np.unique(reader.adjustment_of[:, responses], return_inverse=True)
        self.owners, self.dtype = owners.reshape(2, -1), dtype
        """Each part's and response's adjustment."""
        self.downdates = [reader.downdates[index] for index in used]
        sources = [
            reader.adjustments[index] if downdate is None else downdate.parent
            for index, downdate in zip(used, self.downdates, strict=True)
        ]
        places = {source: place for place, source in enumerate(dict.fromkeys(sources))}
        self.sources = np.array([places[source] for source in sources])
        """Each adjustment's place among those whose vectors the pass has."""
        weights, bases = zip(*(source.vectors for source in places), strict=True)
        self.totals = np.vstack(weights).sum(axis=1)[self.sources, None]
        # A centred column has no product with the counts, which is all that a plain intercept is.
        is_unweighted = (np.ptp(source.root[source.counts > 0]) == 0 for source in places)
        if not reader.has_own_rows and all(is_unweighted):
            bases = tuple(basis[1:] for basis in bases)
        self.edges = np.cumsum(list(map(len, bases)))[:-1]
        self.bounded = np.flatnonzero(reader.is_bounded[responses])
        """The positions of the responses that need the scores of least squares too."""

        squares = {"weights": np.vstack(weights)}
        linear = {
            "scores": reader.scores[:, responses].reshape(-1, reader.n_rows),
            "unbounded": reader.unbounded[responses[self.bounded]],
            "bases": np.vstack(bases),
        }
        ratios = linear["scores"][:0]
        if has_gains:
            squares["curvature"], linear["gradient"], ratios = reader.slopes[:, responses]
        if reader.has_own_rows and (has_gains or reader.has_gaps):
            linear["shares"] = reader.shares[responses]
        if reader.has_own_rows and has_gains:
            squares["shares"], linear["curvature"] = linear["shares"], squares["curvature"]
        self._runs = [np.cumsum(list(map(len, named.values())))[:-1] for named in (squares, linear)]
        self._names = list(squares), list(linear)
        stacked = ([*named.values()] for named in (squares, linear, {"": ratios}))
        n_rows = reader.n_rows
        self.vectors = Sums(
            *(np.concatenate([v[:, :n_rows] for v in runs], dtype=dtype) for runs in stacked)
        )

    def sums(self, piece: ColumnPiece, of_gaps: bool = False) -> "_Named":
        sums = piece.sums(self.vectors, None, of_gaps)
        runs = zip(self._names, sums, self._runs, strict=False)
        squares, linear = (
            dict(zip(names, np.split(products, edges), strict=True))
            for names, products, edges in runs
        )
        whole, direct = squares["weights"][self.sources], np.split(linear["bases"], self.edges)
        coordinates = [direct[source] for source in self.sources]
        for index, downdate in enumerate(self.downdates):
            if downdate is not None:
                vectors = Sums(*(v.astype(self.dtype, copy=False) for v in downdate.lost))
                lost = piece.sums(vectors, downdate.rows, of_gaps)
                whole[index] -= lost.squares[0]
                coordinates[index] = downdate.transform @ (coordinates[index] - lost.linear)
        return _Named(squares, linear, sums.ratios, whole, coordinates)

    def left(self, sums: "_Named") -> NDArray[Any]:
        """For each adjustment, the sum of squares that it leaves, or NaN where that is in doubt."""
        explained = np.array([np.einsum("ij,ij->j", along, along) for along in sums.coordinates])
        left = sums.whole - explained
        share = max(_ROUNDINGS * np.finfo(self.dtype).eps, _LEAST_LEFT)
        left[~(left > share * np.maximum(sums.whole, self.totals))] = np.nan
        return left.astype(self.dtype, copy=False)

    def fill(self, sums: "_Named", of_gaps: "_Named", means: NDArray[Any]) -> None:
        """Add the terms of the gaps to the tests' sums, where each response has its own `means`."""
        by_adjustment = np.empty_like(sums.whole)
        by_adjustment[self.owners] = means
        sums.linear["scores"] += np.vstack([means, means]) * of_gaps.linear["scores"]
        sums.linear["unbounded"] += means[self.bounded] * of_gaps.linear["unbounded"]
        sums.whole[:] += by_adjustment**2 * of_gaps.whole
        for index, mean in enumerate(by_adjustment):
            sums.coordinates[index] = sums.coordinates[index] + mean * of_gaps.coordinates[index]


class _Named(NamedTuple):
    """A `_Stack`'s sums of some columns."""

    squares: dict[str, NDArray[Any]]
    linear: dict[str, NDArray[Any]]
    moments: NDArray[Any]
    whole: NDArray[Any]
    coordinates: list[NDArray[Any]]
    """For each adjustment: the weighted sums of squares, and the coordinates in its basis."""


def _recentred(moments: Sequence[Any], centre: Floats, inverse: Floats) -> list[Floats]:
    """From the sums of the powers 0, 1, ... of x, those of (x - centre)·inverse."""
    shifts = [(-centre) ** power for power in range(len(moments))]
    return [
        inverse**power
        * sum(comb(power, j) * moments[j] * shifts[power - j] for j in range(power + 1))
        for power in range(len(moments))
    ]


def _gains(sums: Sequence[Floats], reach: Floats, priors: Sequence[Marginals]) -> Floats:
    """Both parts' gains, of shape (2, r, w), from the curvature, the gradient and the moments of
    standardised columns."""
    curvature, gradient, moments = sums
    of_mean, of_variance = ([values.ravel() for values in prior] for prior in priors)
    in_mean = quadratic_updates(gradient.ravel(), curvature.ravel(), *of_mean)[0]
    reach = np.broadcast_to(reach, gradient.shape).ravel()
    series = series_updates(moments.reshape(len(moments), -1), reach, *of_variance)
    in_variance = np.where(series[3] < _SERIES_ERROR, series[0], np.nan)
    return np.reshape([in_mean, in_variance], (2, *gradient.shape))


class IndependentReader(PassReader):
    def __init__(
        self,
        nulls: Sequence[IndependentNull],
        responses: Sequence[Indices],
        counts: Floats,
        has_gaps: bool,
    ) -> None:
        """`responses` are those of each null, and `counts` weighs the rows that any of them has.
        `has_gaps` says whether a column may lack a value there."""
        self.n_rows, self.has_gaps, self._nulls = len(counts), has_gaps, nulls
        self._order = order = np.argsort(np.concatenate(responses))
        self._sizes = sizes = list(map(len, responses))
        places: dict[Adjustment, int] = {}
        by_null = [
            [places.setdefault(adjustment, len(places)) for adjustment in null.adjustments]
            for null in nulls
        ]
        self.adjustments, self.downdates = list(places), list(map(Downdate.of, places))
        self.adjustment_of = np.repeat(by_null, sizes, axis=0)[order].T
        self.dof = np.array([adjustment.dof for adjustment in places])[self.adjustment_of]
        self.n_vectors = sum(len(adjustment.basis) for adjustment in places) + 2 * len(order)

        self.lengths = np.sqrt(np.hstack([null.squares for null in nulls]))[:, order]
        factors = (
            [[adjustment.counts * adjustment.root] for adjustment in null.adjustments]
            for null in nulls
        )
        scores = np.hstack(
            [null.scores * factor for null, factor in zip(nulls, factors, strict=True)]
        )
        self.scores = scores[:, order, : self.n_rows] * reciprocal(self.lengths)[..., None]
        noise_dof = np.concatenate([null.models.mean.dof for null in nulls])
        self.is_bounded = np.isfinite(noise_dof[order])
        unbounded = np.vstack([null.unbounded * null.given.mean.root for null in nulls])
        self.unbounded = unbounded[order, : self.n_rows]
        self.has_own_rows = any(
            not np.array_equal(null.counts[: self.n_rows], counts) for null in nulls
        )
        self.rough_piece = RoughPiece if self.n_vectors > _MANY_VECTORS else ColumnPiece
        self._whole: dict[tuple[bool, type], _Stack] = {}

    @cached_property
    def slopes(self) -> Floats:
        """Every response's `IndependentNull.slopes`, of shape (3, n_responses, n_rows)."""
        return np.hstack([null.slopes for null in self._nulls])[:, self._order, : self.n_rows]

    @cached_property
    def shares(self) -> Floats:
        """Each response's counts, over their sum."""
        counts = np.array([null.counts[: self.n_rows] / null.counts.sum() for null in self._nulls])
        return counts.repeat(self._sizes, axis=0)[self._order]

    def _stack(self, responses: Indices, has_gains: bool, dtype: type) -> _Stack:
        if len(responses) < len(self._order):
            return _Stack(self, responses, has_gains, dtype)
        if (key := (has_gains, dtype)) not in self._whole:
            self._whole[key] = _Stack(self, responses, *key)
        return self._whole[key]

    def _own_rows(
        self, responses: Indices, sums: _Named, of_gaps: _Named | None, means: Floats
    ) -> tuple[Floats, ...]:
        """The sums of `_gains` for columns that are standardised on each response's own rows, and
        the spreads that they had there."""
        known = 1 if of_gaps is None else 1 - of_gaps.linear["shares"]
        spread = np.sqrt((sums.squares["shares"] - known * means**2).clip(0))
        inverse, totals = reciprocal(spread), self._totals[:, responses, None]
        if of_gaps is not None:
            totals = totals - [
                of_gaps.linear["curvature"],
                of_gaps.linear["gradient"],
                of_gaps.moments[0],
            ]
        curvatures = totals[0], sums.linear["curvature"], sums.squares["curvature"]
        return (
            _recentred(curvatures, means, inverse)[2],
            _recentred([totals[1], sums.linear["gradient"]], means, inverse)[1],
            np.array(_recentred([totals[2], *sums.moments], means, inverse)[1:]),
            spread,
        )

    @cached_property
    def _totals(self) -> Floats:
        return self.slopes.sum(axis=2)

    def read(self, piece: ColumnPiece, responses: Indices, prior: PriorOf | None) -> PassReading:
        stack, terms = self._stack(responses, prior is not None, piece.dtype), piece.terms
        sums, of_gaps, means, gains = stack.sums(piece), None, np.zeros(1), None
        if "shares" in sums.linear:
            means = sums.linear["shares"]
            if self.has_gaps:  # each response has its own mean in them
                of_gaps = stack.sums(piece, of_gaps=True)
                means = means / np.maximum(1 - of_gaps.linear["shares"], 1e-6)
                stack.fill(sums, of_gaps, means)
        if prior is not None:
            gain_sums: Sequence[Any] = (
                sums.squares["curvature"],
                sums.linear["gradient"],
                sums.moments,
                1.0,
            )
            *gain_sums, spread = (
                self._own_rows(responses, sums, of_gaps, means) if self.has_own_rows else gain_sums
            )
            priors = [prior(part, responses, terms.spread * spread) for part in PARTS]
            gains = _gains(gain_sums, (terms.reach + abs(means)) / spread, priors)
        inverse = (1 / np.sqrt(stack.left(sums)))[stack.owners]
        correlations = sums.linear["scores"].reshape(inverse.shape) * inverse
        by_squares = sums.linear["unbounded"] * inverse[MEAN, stack.bounded]
        is_strong = stack.bounded, self.is_strong_by_squares(responses[stack.bounded], by_squares)
        return PassReading(
            correlations, lambda: inverse * self.lengths[:, responses, None], gains, is_strong
        )
