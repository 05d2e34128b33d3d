"""K for many rows and many columns, from a few passes and with no n × n matrix.

Block Lanczos builds a subspace from the response, the leading columns and random probes. It holds
K's dominant directions, and solves with V are accurate for the vectors that it started from.
Outside it K is taken as flat. The probes give the log determinant, by Lanczos quadrature.
"""

import numpy as np
from scipy.linalg import orth

from varsel._covariance.components import LowRank, Quadrature
from varsel._covariance.covariance import Covariance
from varsel._covariance.kinship import Kinship
from varsel._types import Floats

# A direction this small beside the largest is the rounding of single precision.
_NOISE = 1e-5
# The first block has at most that many given vectors, and this many random ones.
_STARTS, _PROBES = 16, 24
# The passes end when a solve has that relative error, or after this many.
_ERROR, _MOST_PASSES = 0.02, 10
_MOST_SOLVE_PASSES = 100


def _beyond(basis: Floats, block: Floats) -> Floats:
    """An orthonormal basis of what a block adds to `basis`."""
    size = np.linalg.norm(block, axis=1).max()
    for _ in range(2):  # twice is enough
        block = block - (block @ basis.T) @ basis
    largest = np.linalg.norm(block, 2)
    return orth(block.T, _NOISE * size / largest).T if largest > _NOISE * size else block[:0]


def _solve_error(basis: Floats, images: Floats, target: Floats, ratio: float) -> float:
    """The relative residual of (ratio·K + I)·x = target within the subspace."""
    images = ratio * images
    system = basis @ images.T + np.eye(len(basis))
    solution = np.linalg.solve(system, basis @ target)
    return float(np.linalg.norm(solution @ (images + basis) - target) / np.linalg.norm(target))


def approximate(kinship: Kinship, starts: Floats, ratio: float = 1.0) -> LowRank:
    """`starts` holds the response, then the columns for which solves matter most. `ratio` is about
    that of K's variance to the noise's."""
    n_rows = kinship.n_rows
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, n_rows))
    block = np.vstack([starts[:_STARTS], probes])
    basis = images = np.empty((0, n_rows))
    for _ in range(_MOST_PASSES):
        block = _beyond(basis, block / np.linalg.norm(block, axis=1)[:, None].clip(1e-30))
        if not len(block):
            break
        basis, block = np.vstack([basis, block]), kinship.apply(block)
        images = np.vstack([images, block])
        if _solve_error(basis, images, starts[0], max(ratio, 1)) < _ERROR:
            break
    core = basis @ images.T
    values, axes = np.linalg.eigh((core + core.T) / 2)
    values, vectors = values.clip(0), axes.T @ basis
    weights = ((vectors @ probes.T) ** 2).mean(axis=1)
    rest = n_rows - len(values)
    flat = max(float(weights @ values - values.sum()) / max(rest, 1), 0.0)
    neglected = Quadrature(np.append(values, flat), np.append(weights - 1, -rest))
    return LowRank(vectors, values - flat, flat, neglected)


def solve(covariance: Covariance, kinship: Kinship, vectors: Floats, error: float) -> Floats:
    """V⁻¹ times each vector, to a relative `error`, with the real K in place of the approximation
    that is the last component. It is by conjugate gradients, which that V preconditions."""
    *others, (variance, _) = zip(covariance.variances, covariance.family.components, strict=True)

    def times(some: Floats) -> Floats:
        result = some / covariance.precision + variance * kinship.apply(some)
        return result + sum(own * K.apply(some) for own, K in others)

    result, residuals, directions = (
        np.zeros_like(vectors),
        vectors.copy(),
        covariance.solve(vectors),
    )
    sizes = (residuals * directions).sum(axis=1)
    goals = error**2 * sizes
    for _ in range(_MOST_SOLVE_PASSES):
        if not (left := np.flatnonzero(sizes > goals)).size:
            break
        images = times(moves := directions[left])
        lengths = (sizes[left] / (moves * images).sum(axis=1))[:, None]
        result[left] += lengths * moves
        residuals[left] -= lengths * images
        steepest = covariance.solve(residuals[left])
        following = (residuals[left] * steepest).sum(axis=1)
        directions[left] = steepest + (following / sizes[left])[:, None] * moves
        sizes[left] = following
    return result
