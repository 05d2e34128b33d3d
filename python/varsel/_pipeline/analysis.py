"""The one way from a specification to its posterior, through whatever is left to the data."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from varsel._covariance import lanczos
from varsel._covariance.covariance import INDEPENDENT, CovarianceFamily
from varsel._covariance.effects import (
    BackgroundEffect,
    RandomEffect,
    can_be_formed,
    exact_background,
    given_effects,
    is_exact,
)
from varsel._covariance.kinship import Kinship
from varsel._covariance.passes import finish
from varsel._diagnostics.codes import check_column_codes
from varsel._diagnostics.data import check_response, check_weights, confine_variance
from varsel._diagnostics.skew import overdispersion
from varsel._inputs.options import Options
from varsel._inputs.rows import spread_rows
from varsel._lockstep import Steps
from varsel._pipeline.assembly import assemble
from varsel._pipeline.background import (
    comparable_score,
    is_suggested,
    lanczos_starts,
    promise_of_background,
)
from varsel._pipeline.data import Data
from varsel._pipeline.estimation import Searches, fit_model, search_model
from varsel._posterior.fitted import Fitted
from varsel._posterior.model_prior import EXTENSION_COST
from varsel._posterior.observation import Observation, observe
from varsel._posterior.part import Part
from varsel._posterior.problem import EMPTY, Model, Problem
from varsel._posterior.specification import Specification
from varsel._search.search import Search
from varsel._search.space import ModelSpace, Node
from varsel._search.tuning import CLOSE, FINAL, MAX_ITER, MOST_SWEEPS, PAST_THE_PEAK
from varsel._terms.transform import trial_powers
from varsel._types import MEAN, VARIANCE

# On fewer rows, a real variance effect often looks like skew.
_ROWS_FOR_SKEW = 100


@dataclass(frozen=True)
class Choices:
    """What is left to the data, and how to go about it. By default nothing is."""

    search: Options | None = None
    """The options of a search for further terms."""
    transform: bool = False
    background: bool = False
    """Whether to take a transform, and a background, if it raises the score enough."""
    is_plausible: Callable[[Fitted], bool] = lambda _: True
    """Where there is no search to tell: whether a background is worth a fit."""
    accuracy: tuple[float, int] = FINAL, MAX_ITER
    """Where there is no search: the tolerance and the most iterations."""
    is_screen: bool = False
    """Whether tests will follow. They need an exact background, or only a start for their own."""
    on_fit: Callable[[Node, float], None] | None = None
    """A function that is called with each model that a search fits, and with the shift that takes
    its score to the user's units."""


@dataclass(frozen=True, eq=False)
class Analysis:
    """The best model under one transform and one set of random effects."""

    specification: Specification
    """The specification, with the terms that the analysis started from. Those that a search added
    are in `fitted`."""
    data: Data
    observation: Observation
    effects: list[RandomEffect]
    fitted: Fitted
    searches: Searches | None
    without_background: "Analysis | None" = None
    """If this is a search with a background, the earlier analysis without one."""

    @property
    def score(self) -> float:
        return self.fitted.score + self.observation.bound_shift


def _family(effects: list[RandomEffect], choices: Choices) -> CovarianceFamily:
    """A search and a screen both go on to fit many models with the same effects."""
    components = [effect.component for effect in effects]
    if not components:
        return INDEPENDENT
    return CovarianceFamily(components, is_reused=choices.is_screen or choices.search is not None)


def _estimate(
    problem: Problem, start: Model, family: CovarianceFamily, choices: Choices, shift: float
) -> Steps[tuple[Fitted, Searches | None]]:
    if (options := choices.search) is None:
        return fit_model(problem, EMPTY, family, *choices.accuracy), None
    show = choices.on_fit

    def search(subproblem: Problem) -> "Steps[Search]":
        space = ModelSpace(subproblem, options.max_size, show and (lambda node: show(node, shift)))
        return Search.run(space, options.search)

    return (yield from search_model(problem, start, family, search))


def _without_background(
    specification: Specification, data: Data, observation: Observation, choices: Choices
) -> Steps[Analysis]:
    problem = assemble(specification, data, observation, choices.search)
    read = partial(data.study.given if data.study else given_effects, data.random, observation.rows)
    effects = data.predictors.of_rows.get("effects", data.response.counts, read)
    found = yield from _estimate(
        problem, EMPTY, _family(effects, choices), choices, observation.bound_shift
    )
    return Analysis(specification, data, observation, effects, *found)


def _with_best_transform(plain: Analysis, choices: Choices) -> Steps[Analysis]:
    best, best_score, data = plain, plain.score, plain.data
    for power in trial_powers(data.response, plain.observation.tally):
        specification = plain.specification.with_transform(power)
        observation = yield from observe(
            data.response, specification.response, specification.intercepts
        )
        trial = yield from _without_background(specification, data, observation, choices)
        if trial.score - EXTENSION_COST > best_score:
            best, best_score = trial, trial.score - EXTENSION_COST
        elif trial.score < best_score - PAST_THE_PEAK:
            break
    return best


def _allowing_for_skew(found: Analysis, choices: Choices) -> Steps[Analysis]:
    """Search again, with a dearer variance, if skewed noise may have let a column into it."""
    fitted, options = found.fitted, choices.search
    problem, likelihood = fitted.problem, fitted.problem.likelihood
    if options is None or options.follows_paper or options.model_prior != "ebic":
        return found
    if found.effects or likelihood.is_censored or not likelihood.noise.is_free:
        return found
    if not fitted.model[VARIANCE] or likelihood.total_count < _ROWS_FOR_SKEW:
        return found
    fits = [fitted]
    if spread_rows(len(likelihood.counts)).step == 1:
        # Unless rows are very many, false columns can take up the tail that let them in.
        flat = fitted.model[MEAN], ()
        fits.append(fit_model(problem, flat, INDEPENDENT, CLOSE, MOST_SWEEPS))
    if (factor := max(map(overdispersion, fits))) == 1:
        return found
    mean, variance = problem.parts
    dearer = Part(VARIANCE, variance.pool, variance.prior, variance.candidates.sharpened(factor))
    problem, shift = replace(problem, parts=(mean, dearer)), found.observation.bound_shift
    again, searches = yield from _estimate(problem, EMPTY, INDEPENDENT, choices, shift)
    if set(fitted.model[VARIANCE]) <= set(again.model[VARIANCE]):
        return found
    return replace(found, fitted=again, searches=searches)


def _background(without: Analysis, is_screen: bool) -> RandomEffect | None:
    """None if no column varies."""
    fitted, data = without.fitted, without.data
    if data.study and data.study.genome:
        return data.study.background(without.observation.rows)
    kinship = Kinship(data.background_columns(fitted.problem.parts[MEAN].columns))
    if not kinship.n_terms:
        return None
    if not is_exact(kinship, without.effects, is_screen):
        starts, error = lanczos_starts(fitted), lanczos.ROUGH_ERROR if is_screen else lanczos.ERROR
        component = finish(lanczos.approximate(kinship, starts, error))
        assert component.remainder is not None
        if component.remainder.error < lanczos.ROUGH_ERROR or not can_be_formed(kinship):
            return BackgroundEffect(component, kinship)
    form = partial(exact_background, kinship)
    memory = data.predictors.of_columns if data.panel is None else data.predictors.of_rows
    return BackgroundEffect(memory.get("background", data.response.counts, form), kinship)


def _with_background(without: Analysis, choices: Choices) -> Steps[Analysis]:
    """The analysis with a background, unless that is left to the data and they give no reason for
    one. After a search it has yet to be weighed against the models without."""
    fitted, data, searches = without.fitted, without.data, without.searches
    if choices.background and not (
        choices.is_plausible(fitted) if searches is None else is_suggested(fitted, searches.mean)
    ):
        return without
    if (background := _background(without, choices.is_screen)) is None:
        return without
    effects = [*without.effects, background]
    family, specification = _family(effects, choices), without.specification.with_background(True)
    if data.predictors.schemas[MEAN].origins is not None:  # a window's serves no other response
        family = CovarianceFamily(family.components)

    def starting_from(start: Model) -> "Steps[Analysis]":
        found = yield from _estimate(
            fitted.problem, start, family, choices, without.observation.bound_shift
        )
        return Analysis(specification, data, without.observation, effects, *found)

    if searches is None:
        result = yield from starting_from(EMPTY)
        if choices.background:
            lead = result.fitted.score - comparable_score(fitted, result.fitted)
            return result if lead > EXTENSION_COST else without
        return result
    gain, units = promise_of_background(fitted, family)
    if choices.background and gain <= EXTENSION_COST / 2:
        return without
    family = family.reused()
    result = yield from starting_from((units, ()))
    family = result.fitted.covariance.family  # which may have been refined
    # Terms that were found without a background can keep it from its place. To stand for them it
    # needs a fitted variance, for which the score does not charge.
    if units and (
        result.score < without.score + gain - EXTENSION_COST
        or result.fitted.score + EXTENSION_COST
        < fit_model(fitted.problem, EMPTY, family, CLOSE, MAX_ITER).score
    ):
        result = max(result, (yield from starting_from(EMPTY)), key=lambda analysis: analysis.score)
    # The models with a background contain those without, in which its variance is 0.
    if result.score < without.score - EXTENSION_COST / 2:
        return without
    return replace(result, without_background=without)


def _check_data(specification: Specification, data: Data, raw: Observation) -> None:
    """Warn of whatever in the data does not suit the model. `raw` is not transformed."""
    check_response(raw)
    check_weights(raw, partial(data.columns, MEAN, specification))
    if data.predictors.needs_check():
        for part, name in enumerate("X" if data.predictors.is_shared else "XZ"):
            columns = data.columns(part, specification)
            check_column_codes(columns.design, name, columns.moments, data.response.counts > 0)


def analyse(specification: Specification, data: Data, choices: Choices) -> Steps[Analysis]:
    """Fit a specification, and make the `choices` by the score."""
    intercepts = specification.intercepts
    observation = yield from observe(
        data.response, specification.with_transform(None).response, intercepts
    )
    _check_data(specification, data, observation)
    search = choices.search
    if observation.has_ties and search and data.predictors.is_shared and not search.follows_paper:
        choices = replace(choices, search=confine_variance(observation, search))
    if specification.response.transform is not None:
        observation = yield from observe(data.response, specification.response, intercepts)

    best = yield from _without_background(
        specification.with_background(False), data, observation, choices
    )
    if choices.transform:
        best = yield from _with_best_transform(best, choices)
    best = yield from _allowing_for_skew(best, choices)
    if choices.background or specification.covariance.has_background:
        best = yield from _with_background(best, choices)
    return best
