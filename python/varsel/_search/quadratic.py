"""The bound near a fitted model, as a quadratic in one part's coefficients.

Unlike a one-step update, it lets the model's own coefficients respond to a candidate. That is
what matters among correlated columns. For the mean, with q(α) fixed, it is exact.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from varcore._rows import ModelRows
from varcore._stack import newton_steps, pool_products, precisions
from varsel._design.base import PIECE_ELEMENTS
from varsel._design.columns import Probe
from varsel._posterior.cholesky import covariance_root
from varsel._posterior.updates import Stack, stack_factors
from varsel._terms.pool import Pool
from varsel._types import Floats


class SlotProducts(NamedTuple):
    """The sums over the rows for each column x of a pool: curvature @ x² and gradient @ x, of shape
    (n_slots,), and basis @ x, of shape (n_basis_vectors, n_slots). See `Quadratic`."""

    curvature: Floats
    gradient: Floats
    overlap: Floats


@dataclass(frozen=True, eq=False)
class Quadratic:
    """One part at its optimum given the row weights. It holds while `rows` stays as it is.

    With basis = root' @ design * curvature, a candidate x has the gradient ``gradient @ x`` and the
    curvature ``curvature @ x**2 - |basis @ x|²``, which the members leave unexplained.

    For the variance, the curvature is averaged over the way to a candidate's optimum. It starts at
    v/2 and ends near counts/2, which has `optimum_weight`. With v/2 alone, a rare column whose few
    rows happen to fit well would seem to gain without limit.
    """

    rows: ModelRows
    index: int
    optimum_weight: float
    precision: Floats
    fitted: Floats
    """The coefficients of the model."""
    mixes: Floats
    """The step from the fitted coefficients to the optimum, and below it root'."""

    @property
    def mean(self) -> Floats:
        return self.fitted + self.mixes[0]

    @property
    def root(self) -> Floats:
        return np.ascontiguousarray(self.mixes[1:].T)

    @cached_property
    def curvature(self) -> Floats:
        """The curvature of the log likelihood in each row's linear predictor, of shape
        (n_rows,)."""
        # A copy lets go of the gradient, with which the curvature shares its memory.
        return self.rows.derivatives(self.index, self.optimum_weight)[0].copy()

    def without(self, held: list[int]) -> "Quadratic":
        """The optimum with the coefficients at some positions set to zero."""
        mean = self.fitted
        rest = np.delete(np.arange(len(mean)), held)
        root = covariance_root(self.precision[np.ix_(rest, rest)])
        slope = self.precision @ self.mixes[0] + self.precision[:, held] @ mean[held]
        mixes = np.zeros((1 + len(rest), len(mean)))
        mixes[0, rest], mixes[0, held], mixes[1:, rest] = (
            root @ (slope[rest] @ root),
            -mean[held],
            root.T,
        )
        return replace(self, mixes=mixes)

    def products(self, pool: Pool) -> SlotProducts:
        return slot_products([self], [pool])[0]

    def probe(self, n_vectors: int, n_skipped: int = 0) -> Probe:
        """The probe for a pass over all columns, with a basis of at most `n_vectors`. That leaves
        out the span of the first `n_skipped` coefficients.

        A longer basis is sketched: its vectors are dealt into that many sums. A column that lies
        close to a member keeps its large product with the sum that holds that member, and the other
        columns' squared products are right on average.
        """
        mixes = self.mixes[[0, *range(1 + n_skipped, 1 + self.fitted.size)]]
        if (size := len(mixes) - 1) > n_vectors:
            deal = np.arange(size) % max(n_vectors, 1) == np.arange(n_vectors)[:, None]
            mixes = np.vstack([mixes[0], deal @ mixes[1:]])
        curvature, gradient = self.rows.derivatives(self.index, self.optimum_weight)
        vectors = np.empty((len(mixes), len(curvature)))
        # Some rows at a time, so that nothing of the size of the model's columns is formed.
        step = max(PIECE_ELEMENTS // sum(mixes.shape), 1)
        for start in range(0, len(curvature), step):
            some = slice(start, start + step)
            design = self.rows.design(self.index, some.start, some.stop)
            np.multiply(mixes @ design, curvature[some], out=vectors[:, some])
        np.subtract(gradient, vectors[0], out=vectors[0])
        return Probe(curvature.copy(), vectors[0], vectors[1:])


def quadratics(stack: Stack, index: int, optimum_weight: float) -> list[Quadratic]:
    """Return the quadratic in the coefficients of part `index` for each model of a stack."""
    matrices = precisions(stack, index, optimum_weight)
    mixes = newton_steps(stack, index, stack_factors(stack, index, matrices))
    return [
        Quadratic(rows, index, optimum_weight, matrices[at, :k, :k], fitted, mixes[at, : k + 1, :k])
        for at, rows in enumerate(stack)
        for k, fitted in [(rows.size(index), rows.factor(index)[0])]
    ]


def slot_products(stack: list[Quadratic], pools: list[Pool]) -> list[SlotProducts]:
    """Return each quadratic's products with the columns of its pool. All the quadratics must be in
    the same part."""
    first, result = stack[0], []
    rows, values = [quadratic.rows for quadratic in stack], [pool.padded for pool in pools]
    sums = pool_products(rows, first.index, values, first.optimum_weight)
    for quadratic, products in zip(stack, sums, strict=True):
        mixed = quadratic.mixes @ products[2:]
        result.append(SlotProducts(products[0], products[1] - mixed[0], mixed[1:]))
    return result


class Quadratics(NamedTuple):
    """The server of quadratics in one part. A job is a model's rows."""

    part: int
    optimum_weight: float

    def __call__(self, stack: Stack) -> list[Quadratic]:
        return quadratics(stack, self.part, self.optimum_weight)


class Scoring(NamedTuple):
    """The server of quadratics in one part. A job is a stack and a pool, and its answer has each
    model's quadratic with its products."""

    part: int
    optimum_weight: float

    def __call__(
        self, jobs: list[tuple[Stack, Pool]]
    ) -> list[list[tuple[Quadratic, SlotProducts]]]:
        found = quadratics([rows for stack, _ in jobs for rows in stack], *self)
        products = slot_products(found, [pool for stack, pool in jobs for _ in stack])
        answers = zip(found, products, strict=True)
        return [list(islice(answers, len(stack))) for stack, _ in jobs]
