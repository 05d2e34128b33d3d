"""Algorithm 1: coordinate ascent on the lower bound, for a stack of models at once.

Each update is a few calls however many models it moves: `varcore` runs the loops over the rows, and
one call factorises all the precision matrices. The models may be those of different responses.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from math import inf, log, sqrt
from typing import NamedTuple, TypeAlias

import numpy as np

from varcore._rows import ModelRows
from varcore._stack import PADDING, fit_levels, newton_steps, precisions, take_steps
from varsel._posterior.cholesky import covariance_root, lower_factors
from varsel._posterior.noise import Law, Noise, Switch, flattening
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


@dataclass(slots=True)
class _Progress:
    """How far the updates of one model in a stack have come."""

    rows: ModelRows
    tolerance: float
    target: float
    trace: list[float]
    tries_noise: bool
    """Whether the next sweep looks for a better law of the noise."""
    converged: bool = False


class Ascent(NamedTuple):
    """The block updates. None of them lowers the bound."""

    noise: Noise
    has_level: bool
    """Whether the log variance has an intercept."""
    laplace: bool

    def flatten_variance(self, rows: ModelRows) -> None:
        """Start q(α) at a constant variance."""
        size = rows.size(VARIANCE)
        reach = abs(rows.design(VARIANCE)).max(axis=1) + 1e-300
        root = np.diag(np.minimum(sqrt(2 / (rows.total_count * size)) / reach, 1))
        rows.place(VARIANCE, np.zeros(size), root)
        if self.has_level:
            rows.shift_level(self.noise.best_shift(Law.of(rows), rows))

    def _update_variance(self, stack: Stack) -> None:
        """Update q(α) of each model, by steps 4 to 6 of Algorithm 1."""
        if self.laplace:
            for rows in stack:
                _mode_and_curvature(rows)
            return
        levels: Stack = []
        others: Stack = []
        for rows in stack:
            has_closed_form = self.has_level and rows.dof == inf and rows.size(VARIANCE) == 1
            (levels if has_closed_form else others).append(rows)
        if levels:
            _undo_losses(levels, VARIANCE, fit_levels(levels, INTERCEPT_VARIANCE))
        if others:
            self._towards_optimum(others)

    def _towards_optimum(self, stack: Stack) -> None:
        """A natural-gradient step to the bound's stationary point, halved until the bound rises."""
        for rows in stack if self.has_level else ():
            # Newton's method is slow to cross a wrong level, for which there is a closed form.
            if not 0.8 < (ratio := rows.mean_ratio) < 1.25:
                before = rows.bound
                rows.shift_level(log(ratio))
                _undo_losses([rows], VARIANCE, [rows.bound - before])
        matrices = precisions(stack, VARIANCE)
        lengths = [1 / flattening(rows.dof, *rows.ratio_moments) for rows in stack]
        changes = take_steps(stack, VARIANCE, stack_factors(stack, VARIANCE, matrices), lengths)
        for index, rows in enumerate(stack):
            if not changes[index] >= -_ROUNDING * rows.total_count:
                changes[index] = _shorter_step(rows, matrices[index])
        _undo_losses(stack, VARIANCE, changes)

    def _update_noise(self, rows: ModelRows) -> bool:
        """Move to a better law of the noise, and say whether there was one."""
        if not self.noise.is_in_doubt(rows.dof, rows.ratio_moments, rows.total_count):
            return False
        if (proposal := self.noise.propose(rows, self.has_level)) is None:
            return False
        before, former = rows.bound, Law.of(rows)
        proposal.make(rows)
        if rows.bound > before:
            return True
        Switch(former, 0).make(rows)
        if proposal.shift:
            rows.restore(VARIANCE)
        return False

    def _sweep(self, active: list[_Progress]) -> None:
        stack = [progress.rows for progress in active]
        self._update_variance(stack)
        has_moved = [
            progress.tries_noise and self._update_noise(progress.rows) for progress in active
        ]
        update_mean(stack)
        for progress, moved in zip(active, has_moved, strict=True):
            rise = (bound := progress.rows.bound) - progress.trace[-1]
            progress.trace.append(bound)
            if not moved and (rise < progress.tolerance or rise < (progress.target - bound) / 20):
                moved = not progress.tries_noise and self._update_noise(progress.rows)
                progress.converged = not moved
            progress.tries_noise = moved

    def run(
        self, stack: Stack, tolerance: float, max_iter: int, targets: Sequence[float] = ()
    ) -> list[Posterior]:
        """Iterate each model until a sweep raises its bound by less than `tolerance`, or by so
        little that it will plainly stay below its target. Both its parts must have a factor."""
        every: list[_Progress] = []
        student_cost = self.noise.student_cost
        for rows, target in zip(stack, targets or [-inf] * len(stack), strict=True):
            rows.student_cost, least = student_cost, max(tolerance, _ROUNDING * rows.total_count)
            every.append(_Progress(rows, least, target, [rows.bound], self.noise.is_free))
        active = every
        for _ in range(max_iter):
            self._sweep(active)
            if not (active := [progress for progress in active if not progress.converged]):
                break
        return [
            Posterior(
                (Factor(*progress.rows.factor(MEAN)), Factor(*progress.rows.factor(VARIANCE))),
                Law.of(progress.rows),
                [*progress.trace[:-1], progress.rows.bound],
                progress.converged,
            )
            for progress in every
        ]


class Updates(NamedTuple):
    """The server of fits. A job is a stack and the targets of `Ascent.run`, and its answer the
    posteriors. `start` first gives new models their factors."""

    ascent: Ascent
    tolerance: float
    max_iter: int
    start: Callable[[Ascent, Stack], None] | None = None

    def __call__(self, jobs: list[tuple[Stack, list[float]]]) -> list[list[Posterior]]:
        stack = [rows for some, _ in jobs for rows in some]
        targets = [target for _, some in jobs for target in some]
        if self.start is not None:
            self.start(self.ascent, stack)
        posteriors = iter(self.ascent.run(stack, self.tolerance, self.max_iter, targets))
        return [list(islice(posteriors, len(some))) for some, _ in jobs]
