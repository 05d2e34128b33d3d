"""Algorithm 1: coordinate ascent on the lower bound, for a stack of models at once.

Each update is a few calls however many models it moves: `varcore` runs the loops over the rows, and
one call factorises all the precision matrices. The models may be those of different responses.
"""

from dataclasses import dataclass, field
from math import inf, log, sqrt
from typing import TypeAlias

import numpy as np

from varcore._rows import ModelRows
from varcore._stack import PADDING, fit_levels, newton_steps, precisions, take_steps
from varsel._posterior.cholesky import covariance_root, lower_factors
from varsel._posterior.noise import Law, Noise, Switch
from varsel._posterior.priors import INTERCEPT_VARIANCE, Factor
from varsel._types import MEAN, VARIANCE, Floats

Stack: TypeAlias = list[ModelRows]

_MAX_HALVINGS = 30
# The bound is a sum over rows: a change below this, per row, is rounding.
_ROUNDING = 1e-14


@dataclass(frozen=True, slots=True, eq=False)
class Posterior:
    """A fitted model, on the standardised scale."""

    factors: tuple[Factor, Factor]
    law: Law
    trace: list[float]
    converged: bool

    @property
    def bound(self) -> float:
        return self.trace[-1]


def stack_factors(stack: Stack, part: int, matrices: Floats) -> Floats:
    """Return the Cholesky factors of a stack's `precisions`. Each is computed at its own padded
    size, since the rounding of LAPACK would otherwise depend on the largest model of the stack."""
    if matrices.shape[1] == PADDING or len(stack) == 1:
        return lower_factors(matrices)
    widths = np.array([-(-rows.size(part) // PADDING) * PADDING for rows in stack])
    result = np.zeros(matrices.shape)
    for width in set(widths.tolist()):
        some = widths == width, slice(width), slice(width)
        result[some] = lower_factors(matrices[some])
    return result


def newton_step(stack: Stack, part: int) -> list[float]:
    """Give one part of each model the factor of a Newton step. Returns the changes in the bound."""
    return take_steps(stack, part, stack_factors(stack, part, precisions(stack, part)))


def _undo_losses(stack: Stack, part: int, changes: list[float]) -> None:
    for rows, change in zip(stack, changes, strict=True):
        if not change >= 0:
            rows.restore(part)


def update_mean(stack: Stack) -> None:
    """Update q(β) of each model, by steps 2 and 3 of Algorithm 1. It takes them in the Newton form,
    which also refines away rounding errors."""
    _undo_losses(stack, MEAN, newton_step(stack, MEAN))


def _shorter_step(rows: ModelRows, precision: Floats) -> float:
    """Halve the last step of q(α) until the bound does not fall. Returns the change in it."""
    rows.restore(VARIANCE)
    (mean, root, *_), slope, before = rows.factor(VARIANCE), rows.slope(VARIANCE), rows.bound
    inverse, size = np.linalg.inv(root), len(mean)
    former = inverse.T @ inverse
    for halving in range(1, _MAX_HALVINGS):
        if halving > 1:
            rows.restore(VARIANCE)
        length = 0.5**halving
        root = covariance_root(former + length * (precision[:size, :size] - former))
        rows.place(VARIANCE, mean + length * root @ (slope @ root), root)
        if rows.bound >= before - _ROUNDING * rows.total_count:
            break
    return rows.bound - before


def _mode_and_curvature(rows: ModelRows) -> None:
    """Set q(α) to the mode and the curvature there, as steps 4 and 5 of Algorithm 1 are printed.
    The mode is found by Appendix B's Newton iteration, with damping."""
    (mode, root, *_), before = (former := rows.factor(VARIANCE)), rows.bound
    point = np.zeros_like(root)
    for _ in range(200):
        rows.place(VARIANCE, mode, point, keeps_scale=True)
        lowers = lower_factors(precisions([rows], VARIANCE))
        step, *columns = newton_steps([rows], VARIANCE, lowers)[0, : len(mode) + 1, : len(mode)]
        change = abs(step @ rows.design(VARIANCE)).max()
        mode = mode + step / max(change, 1)
        if change < 1e-10:
            break
    rows.place(VARIANCE, mode, np.column_stack(columns))
    if not rows.bound >= before:
        rows.place(VARIANCE, *former[:2])


@dataclass(slots=True, eq=False)
class Ascent:
    """The block updates of one model, none of which lowers its bound.

    They end when a sweep raises the bound by less than `tolerance`, or by so little that it will
    plainly stay below the `target`.
    """

    rows: ModelRows
    noise: Noise
    has_level: bool
    """Whether the log variance has an intercept."""
    laplace: bool
    tolerance: float
    max_iter: int
    target: float = -inf
    trace: list[float] = field(init=False)
    tries_noise: bool = field(init=False)
    """Whether the next sweep looks for a better law of the noise."""
    converged: bool = field(init=False)

    def flatten_variance(self) -> None:
        """Start q(α) at a constant variance."""
        rows, size = self.rows, self.rows.size(VARIANCE)
        reach = abs(rows.design(VARIANCE)).max(axis=1) + 1e-300
        root = np.diag(np.minimum(sqrt(2 / (rows.total_count * size)) / reach, 1))
        rows.place(VARIANCE, np.zeros(size), root)
        if self.has_level:
            rows.shift_level(self.noise.best_shift(rows.dof, rows))

    def update_noise(self) -> bool:
        """Move to a better law of the noise, and say whether there was one."""
        rows = self.rows
        if (proposal := self.noise.propose(rows, self.has_level)) is None:
            return False
        before, former = rows.bound, Law(rows.dof)
        proposal.make(rows)
        if rows.bound > before:
            return True
        Switch(former, 0).make(rows)
        if proposal.shift:
            rows.restore(VARIANCE)
        return False


def _towards_optimum(ascents: list[Ascent]) -> None:
    """A natural-gradient step to the bound's stationary point, halved until the bound rises."""
    stack = [ascent.rows for ascent in ascents]
    for ascent, rows in zip(ascents, stack, strict=True):
        # Newton's method is slow to cross a wrong level, for which there is a closed form.
        if ascent.has_level and not 0.8 < (ratio := rows.mean_ratio) < 1.25:
            before = rows.bound
            rows.shift_level(log(ratio))
            _undo_losses([rows], VARIANCE, [rows.bound - before])
    matrices = precisions(stack, VARIANCE)
    changes = take_steps(stack, VARIANCE, stack_factors(stack, VARIANCE, matrices), flattens=True)
    for index, rows in enumerate(stack):
        if not changes[index] >= -_ROUNDING * rows.total_count:
            changes[index] = _shorter_step(rows, matrices[index])
    _undo_losses(stack, VARIANCE, changes)


def _update_variance(ascents: list[Ascent]) -> None:
    """Update q(α) of each model, by steps 4 to 6 of Algorithm 1."""
    levels: Stack = []
    others: list[Ascent] = []
    for ascent in ascents:
        rows = ascent.rows
        if ascent.laplace:
            _mode_and_curvature(rows)
        elif ascent.has_level and rows.dof == inf and rows.size(VARIANCE) == 1:
            levels += [rows]
        else:
            others += [ascent]
    if levels:
        _undo_losses(levels, VARIANCE, fit_levels(levels, INTERCEPT_VARIANCE))
    if others:
        _towards_optimum(others)


def _sweep(ascents: list[Ascent]) -> None:
    _update_variance(ascents)
    has_moved = [ascent.tries_noise and ascent.update_noise() for ascent in ascents]
    update_mean([ascent.rows for ascent in ascents])
    for ascent, moved in zip(ascents, has_moved, strict=True):
        rise = (bound := ascent.rows.bound) - ascent.trace[-1]
        ascent.trace += [bound]
        is_small = rise < ascent.tolerance or rise < _ROUNDING * ascent.rows.total_count
        if not moved and (is_small or rise < (ascent.target - bound) / 20):
            moved = not ascent.tries_noise and ascent.update_noise()
            ascent.converged = not moved
        ascent.tries_noise = moved


def ascend(ascents: list[Ascent]) -> list[Posterior]:
    """Iterate all the models to their ends. Both parts of each must have a factor."""
    for ascent in ascents:
        ascent.rows.student_cost = ascent.noise.student_cost
        ascent.trace, ascent.tries_noise = [ascent.rows.bound], ascent.noise.is_free
        ascent.converged = False
    active, n_sweeps = ascents, 0
    while active := [one for one in active if not one.converged and one.max_iter > n_sweeps]:
        _sweep(active)
        n_sweeps += 1
    return [
        Posterior(
            (Factor(*rows.factor(MEAN)), Factor(*rows.factor(VARIANCE))),
            Law(rows.dof),
            [*ascent.trace[:-1], rows.bound],
            ascent.converged,
        )
        for ascent in ascents
        for rows in [ascent.rows]
    ]
