"""One response and its candidate columns, on the standardised scale."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import inf
from typing import TypeAlias

from varcore._rows import ModelRows
from varsel._design.threads import run_jobs
from varsel._posterior import censoring
from varsel._posterior.likelihood import Likelihood
from varsel._posterior.noise import Noise, Switch
from varsel._posterior.part import Part
from varsel._posterior.priors import Factor, ModelPrior
from varsel._posterior.start import start_from_least_squares
from varsel._posterior.updates import Ascent, Posterior, ascend
from varsel._types import MEAN, VARIANCE, Floats

# The sorted free units in the mean and in the variance.
Model: TypeAlias = tuple[tuple[int, ...], tuple[int, ...]]
EMPTY: Model = ((), ())


@dataclass(frozen=True)
class Problem:
    """A likelihood and the candidates of both parts, to which any model can be fitted."""

    likelihood: Likelihood
    parts: tuple[Part, Part]
    within_mean: bool = False
    """Whether the variance may hold only what the mean holds."""
    laplace: bool = False
    """Update q(α) by mode and curvature, as the paper prints it."""
    as_published: bool = False
    """Whether it is for one of the paper's procedures, whose results stay as the paper has them."""

    def log_prior(self, model: Model) -> float:
        mean, variance = self.parts
        return mean.candidates.log_prior(model[MEAN]) + variance.candidates.log_prior(
            model[VARIANCE]
        )

    def ascent(
        self, rows: ModelRows, tolerance: float, max_iter: int, target: float = -inf
    ) -> Ascent:
        noise, has_level = self.likelihood.noise, self.parts[VARIANCE].has_intercept
        return Ascent(rows, noise, has_level, self.laplace, tolerance, max_iter, target)

    def priors(self, model: Model) -> list[ModelPrior]:
        return [part.prior.restrict(part.terms(model[part.index])) for part in self.parts]

    def _rows(
        self, model: Model, parent: ModelRows | None = None, priors: Sequence[ModelPrior] = ()
    ) -> ModelRows:
        mean, variance = self.parts
        terms = mean.candidates.terms(model[MEAN]), variance.candidates.terms(model[VARIANCE])
        slots = mean.slots(terms[MEAN]), variance.slots(terms[VARIANCE])
        priors = priors or (
            mean.prior.restrict(terms[MEAN]),
            variance.prior.restrict(terms[VARIANCE]),
        )
        pools = mean.pool.storage, variance.pool.storage
        return ModelRows(self.likelihood.observed, pools, slots, priors, parent, self._run_jobs)

    @cached_property
    def _run_jobs(self) -> Callable[[Callable[[int], None], int], None]:
        return partial(run_jobs, n_threads=self.parts[MEAN].columns.n_threads)

    def blank(self, model: Model) -> ModelRows:
        """Return a model's state before `start_from_least_squares`."""
        rows = self._rows(model)
        rows.set_dof(self.likelihood.noise.start.dof)
        return rows

    def inherited(self, model: Model, similar: Model, parent: ModelRows) -> ModelRows:
        """Return a model's state before `start_near`, given a similar model and its state."""
        rows = self._rows(model, parent)
        if model[VARIANCE] == similar[VARIANCE]:
            rows.place(VARIANCE, *parent.factor(VARIANCE)[:2])
        return rows

    def resume(
        self, model: Model, posterior: Posterior, priors: Sequence[ModelPrior] = ()
    ) -> ModelRows:
        """Rebuild a model's state from its posterior, under other `priors` if they are given."""
        rows = self._rows(model, priors=priors)
        rows.set_dof(posterior.law.dof)
        for index, factor in enumerate(posterior.factors):
            rows.place(index, factor.mean, factor.root)
        return rows

    def fit(self, model: Model, tolerance: float, max_iter: int) -> Posterior:
        """Fit a model from its data alone, so that the result does not depend on the way to it."""
        ascents = [self.ascent(self.blank(model), tolerance, max_iter)]
        start_from_least_squares(ascents)
        (found,) = ascend(ascents)
        return settled([found], [self.rival(model, found, tolerance, max_iter)])[0]

    def reported(self, model: Model, posterior: Posterior) -> tuple[Factor, Factor]:
        """The factors as results give them, with the information that censored rows lack taken
        out."""
        if not self.likelihood.is_censored:
            return posterior.factors
        rows = self.resume(model, posterior)
        return censoring.widened(self.likelihood, rows, posterior.factors)

    def rival(
        self, model: Model, found: Posterior, tolerance: float, max_iter: int
    ) -> Ascent | None:
        """The ascent of a fitted model under the other kind of noise, if the choice is open.

        Outliers can hide from a normal fit by bending it, so the updates alone may miss a switch.
        """
        noise, (mean, variance) = self.likelihood.noise, found.factors
        cannot_bend = mean.mean.size == variance.mean.size == 1 and not self.likelihood.is_censored
        if not noise.allows_normal or (cannot_bend and found.law.is_normal):
            return None
        rows, other = self.resume(model, found), noise.other_kind(found.law)
        result = self.ascent(rows, tolerance, max_iter, found.bound + noise.price(other.start))
        result.noise = other
        shift = noise.best_shift(other.start.dof, rows) if result.has_level else 0.0
        Switch(other.start, shift).make(rows)
        return result


def settled(posteriors: list[Posterior], rivals: list[Ascent | None]) -> list[Posterior]:
    """For each posterior, the better of itself and the fit of its `Problem.rival`."""
    trials = [rival for rival in rivals if rival is not None]
    ascend(trials)
    winners = [trial for trial in trials if trial.rows.bound > trial.target]
    for winner in winners:
        winner.noise, winner.target = Noise.from_option("auto"), -inf
    better = dict[Ascent | None, Posterior](zip(winners, ascend(winners), strict=True))
    return [
        replace(better[rival], trace=[*found.trace, better[rival].bound])
        if rival in better
        else found
        for found, rival in zip(posteriors, rivals, strict=True)
    ]


def small_problem(likelihood: Likelihood, mean: Floats, variance: Floats) -> Problem:
    """Return a problem whose only model has the intercepts and the given columns, under the default
    prior. `mean` and `variance` each have shape (n_columns, n_rows)."""
    counts = likelihood.counts
    return Problem(
        likelihood, (Part.fixed(MEAN, mean, counts), Part.fixed(VARIANCE, variance, counts))
    )
