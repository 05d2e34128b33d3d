"""The ways to cut an expert's rows in two, from which a larger mixture starts.

A regime can show as residuals of one sign or of one size, as one tail, as a pile of equal values,
as lines that cross, or as a region of one column. The columns of the last two may have no effect in
the expert as it is, so a pass looks for them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from varcore._steps import largest
from varsel._experts.mixture import LEAST_ROWS, Expert, MixtureProblem
from varsel._types import MEAN, Flags, Floats

_COLUMNS = 2
# Residuals are held within so many standard deviations, so that no few rows choose a column.
_LARGEST_RESIDUAL = 3.0


class Cut(NamedTuple):
    side: Flags
    in_mean: tuple[int, ...] = ()
    in_gate: tuple[int, ...] = ()
    """The units that the two new experts need in their means, and that the gate needs."""
    is_apart: bool = False
    """Whether the rows of the `side` owe nothing to the expert that had them."""


def _column_scores(
    problem: MixtureProblem, expert: Expert, z: Floats, counts: Floats
) -> tuple[Floats, Floats]:
    """Return two squared z-scores for each unit, each of shape (n_terms,).

    The first is for z² against x², which shows lines that cross. The second also has z against x²
    and against the products of x with the expert's own columns, which show a region.
    """
    part, total = problem.gate, counts.sum()
    members = expert.rows.design(MEAN)[1:]
    members -= (members @ counts / total)[:, None]
    scores = np.vstack([z**2, z, z * members])
    scores -= (scores @ counts / total)[:, None]
    scores /= np.sqrt(scores**2 @ counts + 1e-300)[:, None]
    vectors = np.vstack([np.full(len(z), 1 / total), scores]) * counts
    products = part.columns.products(np.vstack([vectors[:3], vectors]), 3)
    with_squares, (means, *with_values) = products[:3], products[3:]
    variances = np.maximum(with_squares[0] - means**2, 0.01)
    crossing, bend = (with_squares[1:] - 2 * means * with_values[:2]) ** 2 / (2 * variances**2)
    region = crossing + bend + np.square(with_values).sum(axis=0) / variances
    for values in (crossing, region):
        part.candidates.sum_groups(values)
        values[~part.candidates.is_free] = -np.inf
    return crossing, region


def cuts(problem: MixtureProblem, expert: Expert, responsibilities: Floats) -> Iterator[Cut]:
    counts, rows, part = problem.counts * responsibilities, expert.rows, problem.gate
    z = (rows.residuals * np.sqrt(rows.precision)).clip(-_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)

    def is_high(values: Floats) -> Flags:
        return values > np.average(values, weights=counts)

    def sides(unit: int) -> Flags:
        """Whether each row is high in a column. A factor is cut at the level that matters most."""
        values = part.unit_values(unit)
        return is_high(values[np.argmax(abs(values @ (counts * (z + z**2 - 1))))])

    yield from (Cut(is_high(z)), Cut(is_high(abs(z))))
    piles = np.broadcast_to(problem.whole.likelihood.added_variance, z.shape) > 0
    for side in (z == _LARGEST_RESIDUAL, z == -_LARGEST_RESIDUAL, piles):
        if counts[side].sum() >= LEAST_ROWS:
            yield Cut(side, is_apart=True)
    crossing, region = _column_scores(problem, expert, z, counts)
    is_free = problem.whole.parts[MEAN].candidates.is_free
    for unit in largest(crossing, _COLUMNS):
        yield Cut(is_high(z) == sides(unit), in_mean=(unit,) if is_free[unit] else ())
    for unit in largest(region, _COLUMNS):
        yield Cut(sides(unit), (unit,) if is_free[unit] else (), (unit,))
    if expert.model[MEAN]:  # a step in a column passes for a slope
        yield Cut(is_high(problem.whole.likelihood.response))
