"""The bound near a fitted model, as a quadratic in one part's coefficients.

Unlike a one-step update, it lets the model's own coefficients respond to a candidate. That is
what matters among correlated columns. For the mean, with q(α) fixed, it is exact.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from varcore._rows import ModelRows
from varsel._design.columns import Probe
from varsel._posterior.cholesky import covariance_root
from varsel._posterior.part import Part
from varsel._posterior.updates import Ascent
from varsel._terms.pool import Pool
from varsel._types import VARIANCE, Floats

# Rows are taken so many at a time, so that nothing of the size of the model's columns is formed.
_CHUNK_ROWS = 2**13


class Expansion(NamedTuple):
    """The bound to second order about some coefficients."""

    curvature: Floats
    gradient: Floats
    """The log likelihood's derivatives in each row."""
    precision: Floats
    slope: Floats
    """The bound's curvature and gradient in the coefficients."""
    mean: Floats


class SlotProducts(NamedTuple):
    """For each slot x of a pool: curvature @ x², gradient @ x and basis @ x."""

    curvature: Floats
    gradient: Floats
    overlap: Floats


def _chunks(rows: ModelRows, index: int, n_rows: int) -> Iterator[tuple[slice, Floats]]:
    for start in range(0, n_rows, _CHUNK_ROWS):
        yield slice(start, start + _CHUNK_ROWS), rows.design(index, start, start + _CHUNK_ROWS)


class Quadratic:
    """One part at its optimum given the row weights, with the coefficients at `held` set to zero.

    With basis = root' @ design * curvature, a candidate x has the gradient ``gradient @ x`` and the
    curvature ``curvature @ x**2 - |basis @ x|²``, which the members leave unexplained.
    """

    def __init__(
        self, rows: ModelRows, index: int, start: Expansion, held: list[int] | None = None
    ) -> None:
        self._rows, self._index, self._start = rows, index, start
        self.curvature = start.curvature
        if held is None:
            self.root = covariance_root(start.precision)
            self._step = self.root.dot(start.slope.dot(self.root))
        else:
            rest = np.delete(np.arange(len(start.mean)), held)
            self.root = np.zeros((len(start.mean), len(rest)))
            self.root[rest] = covariance_root(start.precision[np.ix_(rest, rest)])
            slope = start.slope + start.precision[:, held] @ start.mean[held]
            self._step = self.root @ (slope @ self.root)
            self._step[held] = -start.mean[held]
        self.mean = start.mean + self._step

    @classmethod
    def of(cls, ascent: Ascent, part: Part, counts: Floats, optimum_weight: float) -> "Quadratic":
        """For the variance, the curvature is averaged over the way to a candidate's optimum.

        It starts at v/2 and ends near counts/2, to which a third-order expansion gives the weight
        of a third. With v/2 alone, a rare column whose few rows happen to fit well would seem to
        gain without limit.
        """
        rows, index = ascent.rows, part.index
        (curvature, gradient), (precision, slope) = rows.derivatives(index), ascent.system(index)
        if index == VARIANCE:
            change = (counts / 2 - curvature) * optimum_weight
            curvature += change
            for some, design in _chunks(rows, index, len(counts)):
                precision += (design * change[some]).dot(design.T)
        start = Expansion(curvature, gradient, precision, slope, ascent.factor(index).mean)
        return cls(rows, index, start)

    def without(self, positions: list[int]) -> "Quadratic":
        return Quadratic(self._rows, self._index, self._start, positions)

    def products(self, pool: Pool) -> SlotProducts:
        total: Floats | int = 0
        for some, design in _chunks(self._rows, self._index, len(self.curvature)):
            # In the order that the fused pass takes: two vectors for the squares, then the rest.
            vectors = np.empty((3 + len(design), design.shape[1]))
            vectors[:2], vectors[2] = self.curvature[some], self._start.gradient[some]
            np.multiply(design, self.curvature[some], out=vectors[3:])
            products = pool.products(vectors, some)
            total = products = products + total if some.start else products
        cross = products[3:]
        return SlotProducts(
            products[0], products[2] - self._step.dot(cross), self.root.T.dot(cross)
        )

    def probe(self, n_vectors: int) -> Probe:
        """The probe for a pass over all columns, with a basis of at most `n_vectors`.

        A longer basis is sketched: its vectors are dealt into that many sums. A column that lies
        close to a member keeps its large product with the sum that holds that member, and the other
        columns' squared products are right on average.
        """
        mixes = self.root.T
        if len(mixes) > n_vectors:
            mixes = (
                np.arange(len(mixes)) % max(n_vectors, 1) == np.arange(n_vectors)[:, None]
            ) @ mixes
        mixes = np.vstack([self._step, mixes])
        vectors = np.empty((len(mixes), len(self.curvature)))
        for some, design in _chunks(self._rows, self._index, len(self.curvature)):
            np.multiply(mixes @ design, self.curvature[some], out=vectors[:, some])
        np.subtract(self._start.gradient, vectors[0], out=vectors[0])
        # A copy lets go of the gradient, with which the curvature shares its memory.
        return Probe(self.curvature.copy(), vectors[0], vectors[1:])
