"""Generalised least squares on single columns, under a V that is exact or approximate.

An approximate V is good enough for x'Px of most columns, but never for Py. How good it is, a sample
of the tested columns shows.
"""

from collections.abc import Callable, Sequence
from functools import partial
from math import sqrt
from typing import NamedTuple

import numpy as np

from varsel._covariance import lanczos
from varsel._covariance.components import Matrix
from varsel._covariance.covariance import whitened_squares
from varsel._covariance.passes import Iteration, finish, together
from varsel._posterior.regression import RANK_TOLERANCE, LinearModel, Regression
from varsel._types import Flags, Floats

# A column's sums are made exact if it might reach this deviate, which has a p-value of 0.0014.
_EXACT_DEVIATE = 3.2
# The relative errors of a solve for a response and for a column. That of x'Px is the square.
_RESPONSE_ERROR, _COLUMN_ERROR = 4e-3, 6e-2
# A sample's x'Px needs no correction if it is right to within the first share. Nor does that of a
# column like the sample's: one whose x'V⁻¹x is within the second share of theirs, and whose largest
# value is at most so many times theirs.
_HARMLESS_ERROR, _ALIKE_SHARE, _ALIKE_REACH = 0.02, 0.03, 2.0


class PassVectors(NamedTuple):
    """What a pass needs for one part's sums."""

    regression: Regression
    """Under a V that may be approximate."""
    solved: Floats
    """The exact Py."""
    squares: float
    factor: float = 1.0
    """The typical ratio of the exact x'Px to the approximate one."""

    @property
    def weight(self) -> float:
        """The inverse of the factor that V lacks."""
        return self.regression.dof / self.squares if self.solved.any() else 0.0

    @property
    def length(self) -> float:
        """The root of y'Py."""
        return sqrt(self.squares) if self.solved.any() else 0.0


def pass_sums(
    parts: Sequence[PassVectors], columns: Floats, rotate: Callable[[Matrix], Floats] | None = None
) -> Floats:
    """For each of some parts, three rows for standardised columns: x'Py, x'V⁻¹x and x'Px. `rotate`
    is as in `whitened_squares`."""
    wholes = whitened_squares([part.regression.covariance for part in parts], columns, rotate)
    vectors = [np.vstack([part.solved, part.regression.explained]) for part in parts]
    edges = np.cumsum(list(map(len, vectors[:-1])), dtype=np.intp)
    result = np.empty((len(parts), 3, len(columns)))
    for index, products in enumerate(np.split(np.vstack(vectors) @ columns.T, edges)):
        whole, factor = wholes[index], parts[index].factor
        left = whole - np.einsum("ij,ij->j", products[1:], products[1:])
        left *= left > 10 * RANK_TOLERANCE**2 * whole
        result[index] = products[0], whole * factor, left * factor
    return result


class _Vouched(NamedTuple):
    """The columns for which a sample shows the approximation to be good enough."""

    reach: float = 0.0
    least_whole: float = 0.0
    most_whole: float = 0.0


class PartTest(NamedTuple):
    vectors: PassVectors
    project: Callable[[Floats], Floats]
    """The exact P times each vector."""
    exact_from: float = np.inf
    """The deviate from which a pass's x'Px may not be good enough."""
    vouched: _Vouched = _Vouched()

    @classmethod
    def exact(cls, regression: Regression) -> "PartTest":
        vectors = PassVectors(regression, regression.solved, regression.squares)
        return cls(vectors, regression.project)

    def is_doubtful(self, explained: Floats, wholes: Floats, reach: Floats) -> Flags:
        """Whether sets of columns that explain this much of y'Py need their exact x'Px. `wholes`
        has each column's x'V⁻¹x, and `reach` its largest value."""
        most_reach, least, most = self.vouched
        is_vouched = ((reach <= most_reach) & (least <= wholes) & (wholes <= most)).all(axis=1)
        return (explained * self.vectors.weight > self.exact_from**2) & ~is_vouched


class Check(NamedTuple):
    """A regression whose last component approximates a background, compared with the exact one."""

    vectors: PassVectors
    project: Callable[[Floats], Floats]
    errors: Floats
    """For each column of a sample, the log of its true x'Px over that which `vectors` gives."""
    wholes: Floats
    """x'V⁻¹x of each column of the sample."""
    reach: float

    @classmethod
    def of(cls, model: LinearModel, regression: Regression, sample: Floats) -> Iteration["Check"]:
        V = regression.covariance
        solve = partial(lanczos.solve, V)

        def outside(columns: Floats) -> Floats:
            return columns - columns @ model.basis.T @ model.basis

        def project(columns: Floats) -> Floats:
            return exact.project(left := outside(columns), finish(solve(left, _COLUMN_ERROR)))

        solves = solve(model.vectors, _RESPONSE_ERROR), solve(outside(sample), _COLUMN_ERROR)
        of_model, of_sample = yield from together(solves)
        exact = Regression(model, V, of_model)
        vectors = PassVectors(regression, exact.solved, exact.squares)
        ((_, wholes, rough),) = pass_sums([vectors], sample)
        true = (exact.project(outside(sample), of_sample) * outside(sample)).sum(axis=1)
        ratios = true[rough > 0] / rough[rough > 0] if rough.any() else np.ones(1)
        factor = float(np.median(ratios))
        vectors, reach = vectors._replace(factor=factor), float(abs(sample).max())
        return cls(vectors, project, np.log(ratios / factor), wholes * factor, reach)

    def test(self, checks: list["Check"], is_left_out: bool) -> PartTest:
        """Given the `checks` of the same model on all chromosomes, whose samples count as one. It
        vouches only for columns that are left out of the background, since the others differ in how
        much of it they make up."""
        error = largest_error(checks)
        test = PartTest(self.vectors, self.project, _EXACT_DEVIATE * np.exp(-error))
        if error > _HARMLESS_ERROR or not is_left_out:
            return test
        reach, whole = max(check.reach for check in checks), float(np.median(self.wholes))
        limits = whole * (1 - _ALIKE_SHARE), whole * (1 + _ALIKE_SHARE)
        return test._replace(vouched=_Vouched(_ALIKE_REACH * reach, *limits))


def largest_error(checks: list[Check]) -> float:
    return max(float(abs(check.errors).max()) for check in checks)
