"""K for many rows and many columns, from a few passes and with no n × n matrix.

Block Lanczos builds a subspace from the response, the leading columns and random probes. It holds
K's dominant directions, and solves with V are accurate for the vectors that it started from.
Outside it K is taken as flat. The probes give the log determinant, by Lanczos quadrature.
"""

import numpy as np

from varsel._covariance.components import LowRank, Quadrature
from varsel._covariance.covariance import Covariance
from varsel._covariance.kinship import Kinship, Product
from varsel._covariance.passes import Iteration
from varsel._types import Floats

# A direction this small beside the largest is the rounding of single precision.
_NOISE = 1e-5
# The first block has at most that many given vectors, and this many random ones.
_STARTS, PROBES = 16, 24
# The probes' error in the ratio goes with 1/(rows·√probes), so fewer rows than this get more.
_PROBED_ROWS = 2000
# The passes end when a solve has that relative error, or after this many.
ERROR, _MOST_PASSES = 0.015, 12
# This is enough for the ratio alone, whose error goes with the square.
ROUGH_ERROR = 0.06
_MOST_SOLVE_PASSES = 100
# That solve is at the likeliest of these ratios of K's variance to the noise's.
_RATIOS = 2 ** np.arange(-1, 20, 0.5)
# Where a solve has a larger error than this, the subspace understates y'V⁻¹y so much that a fit
# would run off to no noise at all.
_SOUND_ERROR = 0.3


def probe_generator() -> np.random.Generator:
    """Probes must be unrelated to the data, which may well be simulated from a small seed."""
    return np.random.default_rng(int.from_bytes(b"varsel probes"))


def _beyond(basis: Floats, block: Floats) -> Floats:
    """An orthonormal basis of what some vectors add to `basis`."""
    block = block / np.linalg.norm(block, axis=1)[:, None].clip(1e-30)
    for floor in (_NOISE**2, 0.5):  # the second round takes out the rounding of the first
        block = block - (block @ basis.T) @ basis
        squares, turn = np.linalg.eigh(block @ block.T)
        block = (turn[:, squares > floor] / np.sqrt(squares[squares > floor])).T @ block
    return block


class _Subspace:
    """K within a Krylov subspace, where it is `core`, given its `images` of the last block."""

    def __init__(self, images: Floats, core: Floats, given: Floats, y: Floats) -> None:
        """`given` has the coordinates of y, and then those of the probes."""
        values, self.axes = np.linalg.eigh(core)
        self.values, along = values.clip(0), given[0] @ self.axes
        self.weights = ((given[1:] @ self.axes) ** 2).mean(axis=0)
        """tr f(K) is about weights @ f(values)."""
        shrink = 1 / (1 + np.outer(_RATIOS, self.values))
        fits = np.log(shrink) @ self.weights - len(y) * np.log(shrink @ along**2 + 1e-300)
        # A residual is what K makes of the solution's last block, beyond the subspace.
        last, inside = (shrink * along) @ self.axes[-len(images) :].T, core[-len(images) :]
        squares = (last @ (images @ images.T - inside @ inside.T) * last).sum(axis=1)
        self.errors = _RATIOS * np.sqrt(squares.clip(0) / (y @ y + 1e-300))
        """For each of the ratios, the relative residual of (ratio·K + I)·x = y."""
        self.error = float(self.errors[fits.argmax()])


def approximate(
    kinship: Kinship, starts: Floats, error: float = ERROR, n_probes: int = 0
) -> Iteration[LowRank]:
    """`starts` holds the response, then the columns for which solves matter most."""
    n_rows = kinship.n_rows
    n_probes = n_probes or round(PROBES * min(max(_PROBED_ROWS / n_rows, 1), 2) ** 2)
    probes = probe_generator().choice([-1.0, 1.0], (n_probes, n_rows))
    block = np.vstack([starts[:_STARTS], probes])
    basis, core, given = np.empty((0, n_rows)), np.empty((0, 0)), None
    for _ in range(_MOST_PASSES):
        if not len(block := _beyond(basis, block)):
            break
        # The later blocks are orthogonal to the response and the probes.
        given = (
            np.vstack([starts[0], probes]) @ block.T
            if given is None
            else np.pad(given, ((0, 0), (0, len(block))))
        )
        basis, (block,) = np.vstack([basis, block]), (yield [Product(kinship, block)])
        core = np.pad(core, (0, len(block)))
        core[-len(block) :] = block @ basis.T  # the lower triangle is all that is read
        if (space := _Subspace(block, core, given, starts[0])).error < error:
            break
    values, weights, rest = space.values, space.weights, n_rows - len(basis)
    flat = max(float(weights @ values - values.sum()) / max(rest, 1), 0.0)
    largest = float(_RATIOS[space.errors < _SOUND_ERROR].max(initial=_RATIOS[0]))
    neglected = Quadrature(
        np.append(values, flat), np.append(weights - 1, -rest), largest, space.error
    )
    return LowRank(space.axes.T @ basis, values - flat, flat, neglected)


def solve(
    covariance: Covariance, kinship: Kinship, vectors: Floats, error: float
) -> Iteration[Floats]:
    """V⁻¹ times each vector, to a relative `error`, with the real K in place of the approximation
    that is the last component. It is by conjugate gradients, which that V preconditions."""
    *others, (variance, own) = zip(covariance.variances, covariance.family.components, strict=True)
    assert isinstance(own, LowRank)
    if variance * (own.values.max(initial=0) + own.flat) * covariance.precision.max() < error:
        return covariance.solve(vectors)  # the whole background is within the error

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
        (images,) = yield [Product(kinship, moves := directions[left])]
        images = variance * images + moves / covariance.precision
        images += sum(size * K.apply(moves) for size, K in others)
        lengths = (sizes[left] / (moves * images).sum(axis=1))[:, None]
        result[left] += lengths * moves
        residuals[left] -= lengths * images
        steepest = covariance.solve(residuals[left])
        following = (residuals[left] * steepest).sum(axis=1)
        directions[left] = steepest + (following / sizes[left])[:, None] * moves
        sizes[left] = following
    return result
