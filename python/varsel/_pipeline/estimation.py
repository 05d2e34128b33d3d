"""Fitting a model, and searching for the best one, under any covariance of the rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from varsel._covariance.covariance import CovarianceFamily
from varsel._lockstep import Steps
from varsel._posterior.fitted import Fitted, IndependentFit, leave_one_out
from varsel._posterior.mixed import fit_mixed
from varsel._posterior.part import Part
from varsel._posterior.problem import Model, Problem
from varsel._search.conditional import mean_problem, variance_problem
from varsel._search.search import Search
from varsel._search.shared_noise import shared_noise_problem
from varsel._search.space import Node
from varsel._search.tuning import MAX_ITER
from varsel._types import MEAN, VARIANCE

# With random effects an iteration costs a factorisation of V, so a search stops its fits sooner.
_MIXED_TOLERANCE = 5e-3
_MOST_ROUNDS = 5


class Searches(NamedTuple):
    """The search that chose each part. For independent rows, one search chooses both."""

    mean: Search
    variance: Search
    variance_part: Part
    """The part of that search whose units are those of the variance. Where rows share their noise
    level, it is the linear predictor of a working response."""
    errors: Search
    """The search of the variance that takes the rows' noise levels as independent. It is `variance`
    too, unless related rows were found to share their level."""


def fit_model(
    problem: Problem, model: Model, family: CovarianceFamily, tolerance: float, max_iter: int
) -> Fitted:
    """Fit a model from its data alone, so that the result does not depend on the way to it."""
    is_mixed = bool(family.components)
    accuracy = (_MIXED_TOLERANCE, MAX_ITER) if is_mixed else (tolerance, max_iter)
    posterior = problem.fit(model, *accuracy)
    rows = problem.resume(model, posterior)
    fitted = IndependentFit.of(problem, model, posterior, lambda: rows)
    return fit_mixed(fitted, family, tolerance, max_iter) if is_mixed else fitted


def _node_fit(search: Search, node: Node) -> Fitted:
    space = search.space
    problem, posterior = space.problem, node.posterior
    return IndependentFit.of(problem, node.model, posterior, lambda: space.rows(node))


def _with_transfers(fitted: Fitted) -> Fitted:
    """The fit with some of the variance's columns in the mean instead, where that scores higher.

    A large effect on a few clusters passes for their noise, and then hides from the search of the
    mean. It shows there only as residuals that mostly have one sign.
    """
    mean, variance = fitted.problem.parts
    mean.catch_up()  # with the derived terms that the search of the variance has made
    for unit in fitted.model[VARIANCE] if mean.pool is variance.pool else ():
        if unit in fitted.model[MEAN] or not mean.candidates.is_single(unit):
            continue
        residuals = fitted.sites.values - fitted.posterior.factors[MEAN].mean @ fitted.design
        errors, *others, x = fitted.covariance.whiten(
            np.vstack([residuals, fitted.design, mean.unit_values(unit)])
        )
        x -= np.linalg.lstsq(np.transpose(others), x, rcond=None)[0] @ others
        if (x @ errors) ** 2 / 2 > x @ x:
            units = mean.candidates.with_required([*fitted.model[MEAN], unit])
            model = units, variance.candidates.without(fitted.model[VARIANCE], [unit])
            trial = fit_model(
                fitted.problem, model, fitted.covariance.family, _MIXED_TOLERANCE, MAX_ITER
            )
            fitted = max(fitted, trial, key=lambda fit: fit.score)
    return fitted


def search_model(
    problem: Problem,
    start: Model,
    family: CovarianceFamily,
    search: Callable[[Problem], Steps[Search]],
) -> Steps[tuple[Fitted, Searches]]:
    """Return the fit of the best model, and the searches that chose it. With random effects, a fit
    and a search of each part take turns from the model `start`, until they come back to a model
    that was fitted before."""
    if not family.components:
        both = yield from search(problem)
        return _node_fit(both, both.best), Searches(both, both, both.space.variance, both)
    model, seen = start, set[Model]()
    fitted = fit_model(problem, model, family, _MIXED_TOLERANCE, MAX_ITER)
    while model not in seen and len(seen) < _MOST_ROUNDS:
        seen.add(model)
        family = fitted.covariance.family  # which the fit may have refined
        mean = yield from search(mean_problem(fitted))
        units, factor = mean.best.model[MEAN], mean.best.posterior.factors[MEAN]
        design = problem.parts[MEAN].design(units)
        others = leave_one_out(fitted.covariance, fitted.sites, design, factor)
        errors = yield from search(variance_problem(fitted, others, units))
        shared = shared_noise_problem(
            errors.space, errors.best, fitted.model[VARIANCE], family.reused()
        )
        searches = Searches(mean, errors, errors.space.variance, errors)
        if shared is not None:
            searches = Searches(mean, (yield from search(shared)), shared.parts[MEAN], errors)
        if (model := (units, searches.variance.best.units(searches.variance_part))) != fitted.model:
            fitted = _with_transfers(fit_model(problem, model, family, _MIXED_TOLERANCE, MAX_ITER))
            model = fitted.model
    return fitted, searches


def final_fit(fitted: Fitted, searches: Searches, mean: Node, variance: Node) -> Fitted:
    """The fit of the models that the searches finally return, which weighing the alternatives may
    have changed."""
    if searches.mean is searches.variance:
        return _node_fit(searches.mean, mean)
    problem, units = fitted.problem, variance.units(searches.variance_part)
    if problem.within_mean:
        candidates = problem.parts[VARIANCE].candidates
        terms = problem.parts[MEAN].terms(mean.model[MEAN])
        units = tuple(unit for unit in units if set(candidates.terms_of(unit)) <= set(terms))
    if (model := (mean.model[MEAN], units)) == fitted.model:
        return fitted
    return fit_model(problem, model, fitted.covariance.family, _MIXED_TOLERANCE, MAX_ITER)
