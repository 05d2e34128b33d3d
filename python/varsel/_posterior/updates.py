"""Algorithm 1: coordinate ascent on the lower bound of one model."""

from dataclasses import dataclass
from math import exp, inf, log, sqrt

import numpy as np

from varcore._rows import ModelRows
from varsel._posterior.cholesky import covariance_root
from varsel._posterior.noise import Law, Noise, Switch
from varsel._posterior.priors import INTERCEPT_VARIANCE, Factor, ModelPrior
from varsel._types import MEAN, VARIANCE, Floats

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


class Ascent:
    """The block updates of one model. No update lowers the bound.

    A `start_` method or `adopt` must give each part a factor before `run`.
    """

    mean: Factor
    variance: Factor

    def __init__(
        self,
        rows: ModelRows,
        priors: tuple[ModelPrior, ModelPrior],
        sizes: tuple[int, int],
        noise: Noise,
        has_level: bool,
        laplace: bool,
    ) -> None:
        self.rows, self.sizes, self.noise, self.laplace = rows, sizes, noise, laplace
        self.mean_prior, self.variance_prior = priors
        self.has_level = has_level
        """Whether the log variance has an intercept."""

    def factor(self, index: int) -> Factor:
        return self.mean if index == MEAN else self.variance

    def system(self, index: int) -> tuple[Floats, Floats]:
        """The precision and gradient of a Newton step from a part's present factor."""
        factor, prior = self.factor(index), (self.mean_prior, self.variance_prior)[index]
        return prior.system(self.rows, factor, factor.mean)

    def adopt(self, index: int, factor: Factor) -> None:
        """Take over a factor that was fitted to the same terms."""
        self.rows.update(index, factor.mean, factor.root)
        if index == MEAN:
            self.mean = factor
        else:
            self.variance = factor

    def _newton(self, prior: ModelPrior, like: Factor | None, mean: Floats) -> Factor:
        precision, gradient = prior.system(self.rows, like, mean)
        root = covariance_root(precision)
        return prior.place(self.rows, mean + root.dot(gradient.dot(root)), root)

    def start_mean(self, like: Factor | None) -> None:
        """Fit q(β) to the row weights. `like` lends its learned prior variance."""
        self.mean = self._newton(self.mean_prior, like, np.zeros(self.sizes[MEAN]))

    def start_variance(self, like: Factor | None) -> None:
        """Fit q(α) by one Newton step from the log variance that the rows inherited."""
        self.variance = self._newton(self.variance_prior, like, np.zeros(self.sizes[VARIANCE]))
        if not 0.2 < self.rows.ratio_moments[0] < 5:  # too far from where the step is valid
            self.flatten_variance()

    def flatten_variance(self) -> None:
        """Start q(α) at a constant variance."""
        rows, size = self.rows, self.sizes[VARIANCE]
        reach = abs(rows.design(VARIANCE)).max(axis=1) + 1e-300
        root = np.diag(np.minimum(sqrt(2 / (rows.total_count * size)) / reach, 1))
        self.variance = self.variance_prior.place(rows, np.zeros(size), root)
        if self.has_level:
            self._shift_variance(self.noise.best_shift(Law.of(rows), rows))

    def _shift_variance(self, shift: float) -> None:
        mean = self.variance.mean.copy()
        mean[0] += shift
        self.variance = self.variance_prior.place(self.rows, mean, self.variance.root)

    @property
    def bound(self) -> float:
        """The paper's closed form: the expected log likelihood less the divergences."""
        rows = self.rows
        divergence = self.mean.divergence + self.variance.divergence
        return rows.expected_log_likelihood - divergence - self.noise.cost(rows)

    def update_mean(self) -> None:
        """Steps 2 and 3, in the Newton form, which also refines away rounding errors."""
        before, old = self.bound, self.mean
        self.mean = self._newton(self.mean_prior, old, old.mean)
        if not self.bound >= before:
            self.mean = self.mean_prior.place(self.rows, old.mean, old.root)

    def update_variance(self) -> None:
        """Steps 4 to 6."""
        before, old = self.bound, self.variance
        if self.laplace:
            self._mode_and_curvature()
        elif len(old.mean) == 1 and self.has_level and Law.of(self.rows).is_normal:
            self._constant_variance()
        else:
            self._towards_optimum(before)
        if not self.bound >= before:
            self.variance = self.variance_prior.place(self.rows, old.mean, old.root)

    def _constant_variance(self) -> None:
        """The homoscedastic short cut: the stationary point of q(α), by scalar iteration."""
        half = self.rows.total_count / 2
        level, spread = float(self.variance.mean[0]), float(self.variance.root[0, 0]) ** 2
        log_half_squares = log(half * self.rows.ratio_moments[0]) + level - spread / 2
        level = log_half_squares - log(half)
        for _ in range(50):
            target = half + level / INTERCEPT_VARIANCE
            spread = 1 / (target + 1 / INTERCEPT_VARIANCE)
            step = (exp(log_half_squares - level + spread / 2) - target) * spread
            level += step
            if abs(step) < 1e-12:
                break
        root = np.array([[sqrt(spread)]])
        self.variance = self.variance_prior.place(self.rows, np.array([level]), root)

    def _towards_optimum(self, before: float) -> None:
        """A natural-gradient step to the bound's stationary point, halved until the bound rises."""
        rows, prior = self.rows, self.variance_prior
        first, second = rows.ratio_moments
        if self.has_level and not 0.8 < first < 1.25:
            # Newton's method is slow to cross a wrong level, for which there is a closed form.
            self._shift_variance(log(first))
            first, second = rows.ratio_moments
            before = max(before, self.bound)
        old = self.variance
        precision, gradient = prior.system(rows, old, old.mean)
        root = covariance_root(precision)
        step = root.dot(gradient.dot(root))
        step /= Law.of(rows).flattening(first, second)
        self.variance = prior.place(rows, old.mean + step, root)
        floor = before - _ROUNDING * rows.total_count
        if self.bound >= floor:
            return
        inverse = np.linalg.inv(old.root)
        old_precision = inverse.T @ inverse
        for halving in range(1, _MAX_HALVINGS):
            length = 0.5**halving
            root = covariance_root(old_precision + length * (precision - old_precision))
            self.variance = prior.place(rows, old.mean + length * root @ (gradient @ root), root)
            if self.bound >= floor:
                return

    def _mode_and_curvature(self) -> None:
        """Steps 4 and 5 as printed, by Appendix B's Newton iteration with damping."""
        rows, prior, old = self.rows, self.variance_prior, self.variance
        mode, point = old.mean, np.zeros_like(old.root)
        for _ in range(200):
            rows.update(VARIANCE, mode, point)
            precision, gradient = prior.system(rows, old, mode)
            root = covariance_root(precision)
            step = root @ (gradient @ root)
            change = abs(step @ rows.design(VARIANCE)).max()
            mode = mode + step / max(change, 1)
            if change < 1e-10:
                break
        self.variance = prior.place(rows, mode, root)

    def switch_noise(self, switch: Switch) -> None:
        self.noise.impose(switch.law, self.rows)
        if switch.shift:
            self._shift_variance(switch.shift)

    def update_noise(self) -> bool:
        """Move to a better law of the noise, and say whether there was one."""
        proposal = self.noise.propose(self.rows, self.has_level)
        if proposal is None:
            return False
        before, old, old_law = self.bound, self.variance, Law.of(self.rows)
        self.switch_noise(proposal)
        if self.bound > before:
            return True
        self.noise.impose(old_law, self.rows)
        self.variance = self.variance_prior.place(self.rows, old.mean, old.root)
        return False

    def run(self, tolerance: float, max_iter: int, target: float = -inf) -> Posterior:
        """Iterate until a sweep raises the bound by less than `tolerance`, or by so little that it
        will plainly stay below `target`."""
        trace = [self.bound]
        tolerance = max(tolerance, _ROUNDING * self.rows.total_count)
        noise_moved, converged = self.noise.is_free, False
        while not converged and len(trace) <= max_iter:
            self.update_variance()
            checked = noise_moved
            noise_moved = noise_moved and self.update_noise()
            self.update_mean()
            trace.append(bound := self.bound)
            if bound - trace[-2] < max(tolerance, (target - bound) / 20) and not noise_moved:
                noise_moved = not checked and self.update_noise()
                converged = not noise_moved
        trace[-1] = self.bound
        return Posterior((self.mean, self.variance), Law.of(self.rows), trace, converged)
