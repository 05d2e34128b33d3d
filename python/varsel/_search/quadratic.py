"""The bound near a fitted model, as a quadratic in one part's coefficients.

Unlike a one-step update, it lets the model's own coefficients respond to a candidate. That is
what matters among correlated columns. For the mean, with q(α) fixed, it is exact.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from varcore._rows import ModelRows
from varcore._stack import newton_steps, pool_products, precisions, probe_vectors
from varsel._design.probes import Probe
from varsel._posterior.cholesky import covariance_root
from varsel._posterior.part import Part
from varsel._posterior.updates import Stack, stack_factors
from varsel._search.space import ModelSpace, Node
from varsel._terms.pool import Pool
from varsel._types import Floats


def stack_mixes(stack: Stack, index: int, optimum_weight: float) -> Floats:
    """Return `Quadratic.mixes` for each model, padded to the shape (n_models, k + 1, k)."""
    matrices = precisions(stack, index, optimum_weight)
    return newton_steps(stack, index, stack_factors(stack, index, matrices))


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

    @classmethod
    def at(cls, space: ModelSpace, node: Node, part: Part) -> "Quadratic":
        return quadratics([(space, node, part)])[0]

    @property
    def mean(self) -> Floats:
        return self.fitted + self.mixes[0]

    @property
    def curvature(self) -> Floats:
        """The curvature of the log likelihood in each row's linear predictor, of shape
        (n_rows,)."""
        # A copy lets go of the gradient, with which the curvature shares its memory.
        return self.rows.derivatives(self.index, self.optimum_weight)[0].copy()

    def without(self, held: list[int]) -> "Quadratic":
        """The optimum with the coefficients at some positions set to zero."""
        mean = self.fitted
        rest = [position for position in range(mean.size) if position not in held]
        root = covariance_root(self.precision[rest][:, rest])
        slope = self.precision @ self.mixes[0] + self.precision[:, held] @ mean[held]
        mixes = np.zeros((1 + len(rest), mean.size))
        mixes[0, rest], mixes[0, held] = root @ (slope[rest] @ root), -mean[held]
        mixes[1:, rest] = root.T
        return replace(self, mixes=mixes)

    def products(self, pool: Pool) -> SlotProducts:
        (sums,) = pool_products([self.rows], self.index, [pool.padded], self.optimum_weight)
        mixed = self.mixes @ sums[2:]
        return SlotProducts(sums[0], sums[1] - mixed[0], mixed[1:])

    def probe(self, n_vectors: int) -> Probe:
        """The probe for a pass over all columns, with a basis of `n_vectors`.

        A longer basis is sketched: its vectors are dealt into that many sums. A column that lies
        close to a member keeps its large product with the sum that holds that member, and the other
        columns' squared products are right on average.
        """
        weight = self.optimum_weight
        vectors = probe_vectors(self.rows, self.index, weight, self.mixes, 0, n_vectors)
        return Probe(vectors[0], vectors[1], vectors[2:])


def quadratics(jobs: list[tuple[ModelSpace, Node, Part]]) -> list[Quadratic]:
    """`Quadratic.at` for some models, with one stack for each part."""
    result = {}
    for index in {part.index for *_, part in jobs}:
        places = [at for at, (*_, part) in enumerate(jobs) if part.index == index]
        stack = [jobs[at][0].rows(jobs[at][1]) for at in places]
        weight = jobs[places[0]][0].tuning.optimum_weight
        matrices = precisions(stack, index, weight)
        steps = newton_steps(stack, index, stack_factors(stack, index, matrices))
        for at, rows, matrix, mixes in zip(places, stack, matrices, steps, strict=True):
            k = (fitted := rows.factor(index)[0]).size
            result[at] = Quadratic(
                rows, index, weight, matrix[:k, :k], fitted, mixes[: k + 1, :k].copy()
            )
    return [result[at] for at in range(len(jobs))]
