"""K for many rows and many columns, from a few passes and with no n × n matrix.

Block Lanczos builds a subspace from the response, the leading columns and random probes. It holds
K's dominant directions, and outside it K is taken as flat. The probes give the log determinant, by
Lanczos quadrature. Solves with V are accurate only for the vectors that it started from, and only
where the noise is level. For others, `refinement` extends it.
"""

from collections.abc import Callable

import numpy as np

from varsel._covariance.components import LowRank, Remainder
from varsel._covariance.covariance import Covariance
from varsel._covariance.kinship import Kinship, Product
from varsel._covariance.passes import Iteration
from varsel._types import Floats

# A direction this small relative to the largest is the rounding of single precision.
_NOISE = 1e-5
# The first block has at most that many given vectors, and this many random ones.
_STARTS, PROBES = 16, 24
# The probes' error in the ratio goes with 1/(rows·√probes), so fewer rows than this get more.
_PROBED_ROWS = 2000
# The passes end when a solve has the first relative error. The second is enough for the ratio
# alone, whose error goes with the square.
ERROR, ROUGH_ERROR = 0.02, 0.08
_FEWEST_PASSES, _MOST_PASSES, _MOST_SOLVE_PASSES = 2, 12, 100
# That solve is at the likeliest of these ratios of K's variance to the noise's.
_RATIOS = 2 ** np.arange(-1, 20, 0.5)
# An eigenvalue is found if its residual is below that share of it, and single if the probes' weight
# on it is within this many standard errors of 1.
_FOUND, _WEIGHT_ERRORS = 0.03, 6.0


def probe_generator() -> np.random.Generator:
    """Probes must be unrelated to the data, which may well be simulated from a small seed."""
    return np.random.default_rng(int.from_bytes(b"varsel probes"))


def beyond(basis: Floats, block: Floats) -> Floats:
    """An orthonormal basis of what some vectors add to `basis`."""
    block = block / np.linalg.norm(block, axis=1)[:, None].clip(1e-30)
    for floor in (_NOISE**2, 0.5):  # the second round takes out the rounding of the first
        block = block - (block @ basis.T) @ basis
        squares, turn = np.linalg.eigh(block @ block.T)
        block = (turn[:, squares > floor] / np.sqrt(squares[squares > floor])).T @ block
    return block


class _Subspace:
    """K within a Krylov subspace, where it is `core`, given its `images` of the last block. `given`
    has the coordinates of the response y, and then those of the probes."""

    def __init__(self, images: Floats, core: Floats, given: Floats) -> None:
        values, self.axes = np.linalg.eigh(core)
        coordinates, inside = given @ self.axes[: given.shape[1]], core[-len(images) :]
        self.values, along = values.clip(0), coordinates[0]
        # A residual is what K makes of a vector's last block, beyond the subspace.
        outside, ends = images @ images.T - inside @ inside.T, self.axes[-len(images) :]
        weights = (coordinates[1:] ** 2).mean(axis=0)
        # An eigenvalue that has been found counts once. The probes' error on a large one would
        # outweigh all the small ones.
        is_found = (outside @ ends * ends).sum(axis=0) < (_FOUND * self.values) ** 2
        is_found &= weights < 1 + _WEIGHT_ERRORS * np.sqrt(2 / (len(given) - 1))
        others = (images.shape[1] - is_found.sum()) / (weights @ ~is_found + 1e-300)
        self.weights = np.where(is_found, 1, weights * others)
        """tr f(K) is about weights @ f(values)."""
        shrink = 1 / (1 + np.outer(_RATIOS, self.values))
        squares = shrink @ along**2 + 1e-300
        best = np.argmax(np.log(shrink) @ self.weights - images.shape[1] * np.log(squares))
        last = ends @ (shrink[best] * along)
        self.error = float(_RATIOS[best] * np.sqrt(max(last @ outside @ last, 0) / squares[best]))
        """The residual of (ratio·K + I)·x = y at the likeliest ratio, over √(y'x)."""
        self.spread = max(float(outside.diagonal().mean()), 0.0)
        """The mean square of what K makes of a vector of the last block, beyond the subspace."""


def approximate(
    kinship: Kinship, starts: Floats, error: float = ERROR, n_probes: int = 0
) -> Iteration[LowRank]:
    """`starts` holds the response, then the columns for which solves matter most."""
    n_rows = kinship.n_rows
    n_probes = n_probes or round(PROBES * min(max(_PROBED_ROWS / n_rows, 1), 2) ** 2)
    probes = probe_generator().choice([-1.0, 1.0], (n_probes, n_rows))
    # Each row gets its values by its rank in the response, so that the order of rows does not
    # count.
    probes[:, np.argsort(abs(starts[0]).astype(np.float32), kind="stable")] = probes.copy()
    basis, core = np.empty((0, n_rows)), np.empty((0, 0))
    block = beyond(basis, np.vstack([starts[:_STARTS], probes]))
    given = np.vstack([starts[0], probes]) @ block.T  # later blocks are orthogonal to these
    for count in range(1, _MOST_PASSES + 1):
        basis, (images,) = np.vstack([basis, block]), (yield [Product(kinship, block)])
        core = np.pad(core, (0, len(block)))
        core[-len(block) :] = images @ basis.T  # the lower triangle is all that is read
        space = _Subspace(images, core, given)
        if space.error < error and count >= _FEWEST_PASSES:
            break
        if not len(block := beyond(basis, images)):
            break
    values, weights, closed = space.values, space.weights, space.axes[: -len(images)]
    remainder = Remainder(kinship, values, weights, space.spread, closed, error, space.error)
    return remainder.approximation(space.axes.T @ basis, values)


def solve(
    covariance: Covariance,
    vectors: Floats,
    error: float,
    record: Callable[[Floats, Floats], None] | None = None,
) -> Iteration[Floats]:
    """V⁻¹ times each vector, to a relative `error`, with the real K in place of the approximation
    that is the last component. It is by conjugate gradients, which that V preconditions. `record`
    is told the directions of each pass, and K times them."""
    effects = zip(covariance.variances, covariance.family.components, strict=True)
    *others, (variance, background) = effects
    result, residuals = np.zeros_like(vectors), vectors.copy()
    directions = covariance.solve(vectors)
    if not isinstance(background, LowRank) or background.remainder is None:
        return directions
    largest_eigenvalue = background.values.max(initial=0) + background.flat
    if variance * largest_eigenvalue * covariance.precision.max() < error:
        return directions  # the whole background is within the error
    sizes = (residuals * directions).sum(axis=1)
    goals = error**2 * sizes
    for _ in range(_MOST_SOLVE_PASSES):
        if not (left := np.flatnonzero(sizes > goals)).size:
            break
        (images,) = yield [Product(background.remainder.kinship, moves := directions[left])]
        if record is not None:
            record(moves, images)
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
