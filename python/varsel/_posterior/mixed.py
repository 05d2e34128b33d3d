"""The posterior of one model with random effects.

The bound is that of independent rows, with one normal factor for β and the random effects together.
Given each row's site that factor is exact, and costs one factorisation of V. The variances of the
effects are point estimates. An iteration moves them and q(α) by a Newton step with the average
information (Gilmour, Thompson and Cullis, 1995), and renews the sites.
"""

from dataclasses import dataclass
from functools import cached_property
from math import log, sqrt
from typing import NamedTuple

import numpy as np

from varsel._covariance.covariance import Covariance, CovarianceFamily
from varsel._covariance.passes import finish
from varsel._covariance.refinement import refined
from varsel._posterior.cholesky import LONGEST_STEP, MOST_HALVINGS, covariance_root, damped_step
from varsel._posterior.fitted import Fitted, NoiseRows, leave_one_out
from varsel._posterior.noise import Law
from varsel._posterior.priors import Factor
from varsel._posterior.problem import Model, Problem
from varsel._posterior.regression import LinearModel, fit_rotated
from varsel._posterior.sites import RowMeans, Sites, row_terms, standardised_moments
from varsel._posterior.updates import Posterior
from varsel._types import PARTS, VARIANCE, Floats

# Under heavy tails the sites are not quite the best, so the bound may settle from this far above.
_SLACK = 0.1
# Other laws of the noise are tried once an iteration gains less than this.
_NEARLY_SETTLED = 0.3
# A change of the bound below this, per row, may be the rounding of a factorisation.
_ROUNDING = 1e-10
# How many earlier steps the extrapolation draws on.
_MEMORY = 4
# Sweeps that need no factorisation: of a learned prior variance, or of the sites under a trial law.
_SWEEPS = 20
REML_TOLERANCE = 1e-3
# A refinement moves the coefficients, and so the residuals, which may need another.
_MOST_REFINEMENTS = 4


class _State(NamedTuple):
    """The parameters that an iteration updates. All but the last two can be extrapolated."""

    alpha: Floats
    log_variances: Floats
    """The log variance of each random effect, of shape (n_effects,)."""
    log_weights: Floats
    """The log of each site's precision over that of a normal row, of shape (n_rows,)."""
    values: Floats
    alpha_root: Floats
    law: Law

    def vector(self) -> Floats:
        """Return the fields that can be extrapolated as one vector. α and the log variances act on
        every row, so they are multiplied by √n_rows."""
        size = sqrt(len(self.values))
        return np.concatenate([self.alpha * size, self.log_variances * size, *self[2:4]])

    def moved_to(self, vector: Floats) -> "_State":
        size, edges = sqrt(len(self.values)), np.cumsum([len(field) for field in self[:3]])
        alpha, log_variances, weights, values = np.split(vector, edges)
        return _State(
            alpha / size, log_variances / size, weights, values, self.alpha_root, self.law
        )


class _MixedModel:
    """The data, designs and priors that all the iterations on one model share."""

    def __init__(self, problem: Problem, model: Model, family: CovarianceFamily) -> None:
        self.likelihood, self.family = problem.likelihood, family
        self.X, self.Z = (problem.parts[index].design(model[index]) for index in PARTS)
        self.mean_prior, self.variance_prior = problem.priors(model)
        self.has_level = problem.parts[VARIANCE].has_intercept


class _Point:
    """The bound at one state, with q(β) and the random effects at their best."""

    def __init__(self, model: _MixedModel, state: _State) -> None:
        self.model, self.state, likelihood = model, state, model.likelihood
        self.alpha = Factor.under(model.variance_prior, state.alpha, state.alpha_root)
        self.level = (state.alpha @ model.Z + likelihood.offset).clip(-300, 300)
        self.precision = np.exp(((state.alpha_root.T @ model.Z) ** 2).sum(axis=0) / 2 - self.level)
        D = likelihood.counts * self.precision * np.exp(state.log_weights)
        self.sites = Sites(state.values, D)
        self.covariance = V = model.family.at(np.exp(state.log_variances), D)

        whitened = V.whiten(np.vstack([state.values, model.X]))
        self.beta = beta = self._regress(whitened[0], whitened[1:])
        whitened = np.vstack([whitened[0] - beta.mean @ whitened[1:], beta.root.T @ whitened[1:]])
        self.solved = solved = V.whiten_transposed(whitened)
        """V⁻¹ times the residuals, and then times the columns of X·root."""
        unexplained = V.inverse_diagonal - (solved[1:] ** 2).sum(axis=0)
        self.means = RowMeans(state.values - solved[0] / D, (1 - unexplained / D).clip(0) / D)
        self.rows = row_terms(likelihood, state.law, self.means, self.level, self.precision)

        # The normal model of the sites, and then what the real likelihood adds to theirs.
        normal = -(np.vdot(whitened, whitened) + V.log_det + len(D) * log(2 * np.pi)) / 2
        excess = self.rows.log_likelihood - self.means.log_density(self.sites)
        costs = beta.divergence + self.alpha.divergence + likelihood.noise.price(state.law)
        self.bound = float(normal + excess - costs)

    def _regress(self, y: Floats, X: Floats) -> Factor:
        """q(β) for whitened rows. A learned prior variance takes a few sweeps to settle."""
        prior, gram, products = self.model.mean_prior, X @ X.T, X @ y

        def update(like: Factor | None) -> Factor:
            precision, shift = prior.natural_parameters(like, len(X))
            root = covariance_root(gram + precision)
            return Factor.under(prior, root @ ((products + shift) @ root), root)

        factor = update(None)
        for _ in range(_SWEEPS):
            before, factor = factor, update(factor)
            if abs(factor.scale / before.scale - 1) < 1e-6:
                break
        return factor

    @cached_property
    def newton_system(self) -> tuple[Floats, Floats]:
        """The bound's gradient and average information in α and the effects' log variances."""
        model, V, solved, D = self.model, self.covariance, self.solved, self.sites.precision
        likelihood, slopes = model.likelihood, V.log_det_slopes()
        images = [
            v * K.apply(solved) for v, K in zip(V.variances, V.family.components, strict=True)
        ]
        effects = np.array([np.vdot(image, solved) for image in images]) - slopes

        precision, shift = model.variance_prior.natural_parameters(self.alpha, len(model.Z))
        noise = model.Z @ (self.rows.ratios - likelihood.counts)
        gradient = np.append(noise / 2 + shift - precision @ self.alpha.mean, effects / 2)

        residuals = solved[0] / D / self.state.law.boost(VARIANCE)
        working = np.vstack([model.Z * residuals, *(image[0] for image in images)])
        whitened, fitted = V.whiten(working), working @ solved[1:].T
        information, in_alpha = (whitened @ whitened.T - fitted @ fitted.T) / 2, slice(len(model.Z))
        information[in_alpha, in_alpha] += (model.Z * self.rows.hidden) @ model.Z.T / 2 + precision
        return gradient, information

    @cached_property
    def _step(self) -> Floats:
        return damped_step(*self.newton_system)

    @property
    def promise(self) -> float:
        """The rise in the bound that a Newton step is predicted to bring."""
        return float(self._step @ self.newton_system[0]) / 2

    def is_stationary(self, tolerance: float) -> bool:
        """Whether neither a step nor new sites would move it."""
        is_exact = self.state.law.is_normal and not self.model.likelihood.is_censored
        return is_exact and len(self.model.Z) == 1 and self.promise < tolerance / 10

    def following(self) -> _State:
        """The state after one Newton step, with the sites and the covariance of q(α) renewed."""
        model, state = self.model, self.state
        alpha, log_variances = np.split(self._step, [len(model.Z)])
        length = 1 / max(*abs(np.append(alpha @ model.Z, log_variances)) / LONGEST_STEP, 1)
        prior = model.variance_prior.natural_parameters(self.alpha, len(model.Z))[0]
        return _State(
            state.alpha + length * alpha,
            state.log_variances + length * log_variances,
            np.log(self.rows.sites.precision / (model.likelihood.counts * self.precision)),
            self.rows.sites.values,
            covariance_root((model.Z * self.rows.ratios) @ model.Z.T / 2 + prior),
            state.law,
        )

    def under(self, law: Law, others: RowMeans) -> tuple[float, _State]:
        """The best state under another law, with its bound up to a constant. What the other rows
        say of each row is held, so that this needs no factorisation."""
        likelihood, sites, shift = self.model.likelihood, self.sites, 0.0
        for _ in range(_SWEEPS):
            means, precision = others.given(sites), self.precision / np.exp(shift)
            rows = row_terms(likelihood, law, means, self.level + shift, precision)
            step = log(rows.ratios.sum() / likelihood.total_count) * self.model.has_level
            before, sites = sites, Sites(rows.sites.values, rows.sites.precision / np.exp(step))
            shift += step
            if abs(np.log(sites.precision / before.precision)).mean() < 1e-3:
                break
        spread = others.variance + 1 / before.precision
        normal = -np.sum(np.log(2 * np.pi * spread) + (before.values - others.mean) ** 2 / spread)
        weights = rows.sites.precision / (likelihood.counts * precision)
        alpha = self.state.alpha + shift * np.eye(len(self.state.alpha))[0]
        state = _State(
            alpha, self.state.log_variances, np.log(weights), sites.values, self.alpha.root, law
        )
        return normal / 2 + rows.log_likelihood - means.log_density(before), state


@dataclass(frozen=True, eq=False)
class _MixedFit(Fitted):
    point: _Point

    @cached_property
    def noise(self) -> NoiseRows:
        point, likelihood = self.point, self.problem.likelihood
        residuals = likelihood.response - point.means.mean
        squares = residuals**2 + point.means.variance
        weights = point.state.law.row_weights(squares * point.precision)
        if likelihood.sides is not None:  # a censored row's residual says nothing of outliers
            weights[likelihood.sides != 0] = 1
        return NoiseRows(residuals, squares, point.level, weights)

    @property
    def sites(self) -> Sites:
        return self.point.sites

    @property
    def covariance(self) -> Covariance:
        return self.point.covariance


def _start(model: _MixedModel, independent: Fitted) -> _State:
    """Return the first state, given the fit of independent rows. The noise and the random effects
    share that fit's variance equally, or by restricted maximum likelihood where that is cheap."""
    alpha, law = independent.posterior.factors[VARIANCE], independent.posterior.law
    noise, n_effects = independent.noise, len(model.family.components)
    shift = -log(2) * (model.has_level and n_effects > 0) * np.eye(len(alpha.mean))[0]
    log_variances = np.full(n_effects, noise.log_variance.mean() - log(2 * n_effects or 1))
    likelihood, precision = model.likelihood, np.exp(-noise.log_variance)
    means = RowMeans(likelihood.response - noise.residuals, np.zeros(len(precision)))
    values, weights = row_terms(likelihood, law, means, noise.log_variance, precision).sites
    log_weights = np.log(weights / (likelihood.counts * precision))
    if model.has_level and law.is_normal and model.family.spectral_matrix(weights) is not None:
        linear = LinearModel.of(values, model.X, weights, likelihood.total_count)
        best = fit_rotated(linear, model.family, np.exp(log_variances), REML_TOLERANCE)
        if best is not None and best.dof > 1 and linear.response.any():
            shift[0] = log(best.squares / best.dof)
            log_variances = np.log(best.covariance.variances) + shift[0]
    return _State(alpha.mean + shift, log_variances, log_weights, values, alpha.root, law)


def _extrapolated(history: list[tuple[Floats, Floats]]) -> Floats:
    """Anderson's acceleration: the mix of some steps, each given as its start and its end, that
    would leave the least to move."""
    starts, ends = map(np.array, zip(*history, strict=True))
    steps = ends - starts
    mix = np.linalg.lstsq((steps[-1] - steps[:-1]).T, steps[-1], rcond=1e-8)[0]
    return ends[-1] - mix @ (ends[-1] - ends[:-1])


def _ascend(point: _Point, history: list[tuple[Floats, Floats]]) -> _Point:
    """The next point, or this one if every step lowers the bound."""
    following = point.following()
    start, end = point.state.vector(), following.vector()
    history[:] = [*history[-_MEMORY:], (start, end)]
    trials = [start + (end - start) / 2**halving for halving in range(MOST_HALVINGS)]
    if len(history) > 1 and abs((far := _extrapolated(history)) - end).max() < abs(end).max():
        trials.insert(0, far)
    for vector in trials:
        if (trial := _Point(point.model, following.moved_to(vector))).bound > point.bound - _SLACK:
            return trial
        history[:] = history[-1:]
    return point


def _switch_law(point: _Point) -> _Point:
    """A point under a better law of the noise, or this one."""
    likelihood, law = point.model.likelihood, point.state.law
    if not likelihood.noise.is_free:
        return point
    others = leave_one_out(point.covariance, point.sites, point.model.X, point.beta)
    scales = others.variance + 1 / (likelihood.counts * point.precision)
    moments = standardised_moments(
        likelihood, (likelihood.response - others.mean) / np.sqrt(scales)
    )
    if not likelihood.noise.is_in_doubt(law.dof, moments, likelihood.total_count):
        return point
    found = likelihood.noise.better_law(law, lambda dof: point.under(Law(dof), others))
    if found is None or not (trial := _Point(point.model, found[1])).bound > point.bound:
        return point
    return trial


def _accurate(point: _Point) -> _Point:
    """Return the point, evaluated again with a refined background if the approximate one is too
    rough for its residuals."""
    for _ in range(_MOST_REFINEMENTS):
        if (family := finish(refined(point.covariance, point.solved[0]))) is None:
            break
        point.model.family = family
        point = _Point(point.model, point.state)
    return point


def fit_mixed(
    independent: Fitted, family: CovarianceFamily, tolerance: float, max_iter: int
) -> Fitted:
    """Fit a model with random effects, given its fit without them. It iterates until the bound
    rises by less than `tolerance`."""
    problem, likelihood = independent.problem, independent.problem.likelihood
    model = _MixedModel(problem, independent.model, family)
    point = _accurate(_Point(model, _start(model, independent)))
    history: list[tuple[Floats, Floats]] = []
    trace, converged, is_law_settled = [point.bound], False, False
    while not converged and len(trace) <= max_iter:
        before = point
        if len(trace) > 1 or not point.is_stationary(tolerance):
            point = _accurate(_ascend(point, history))
        if point.bound - trace[-1] < max(tolerance, _NEARLY_SETTLED) and not is_law_settled:
            switched = _switch_law(point)
            if not (is_law_settled := switched is point):
                point, history = _accurate(switched), []
        # One step can gain little by chance, so the next must promise little too.
        change = max(abs(point.bound - trace[-1]), point.promise * (point is not before))
        converged = is_law_settled and change < max(tolerance, _ROUNDING * likelihood.total_count)
        trace.append(point.bound)

    # The bound's q(α) takes the random effects as known. Results report the real information, for
    # a common scale of the noise and the effects in place of the intercept.
    size, information = len(model.Z), point.newton_system[1]
    directions = np.eye(size, len(information))
    directions[0, size:] = model.has_level
    alpha = point.alpha._replace(root=covariance_root(directions @ information @ directions.T))
    posterior = Posterior((point.beta, alpha), point.state.law, trace, converged)
    return _MixedFit(problem, independent.model, posterior, point)
