"""From an analysis to its result, which is free of the data."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from varsel._notes import Note
from varsel._numerics import softmax
from varsel._pipeline.analysis import Analysis
from varsel._pipeline.conclusion import Conclusion, RunnersUp
from varsel._pipeline.random_effects import estimate_effects, explained_share
from varsel._posterior.few_rows import final_factors
from varsel._posterior.observation import Observation
from varsel._posterior.part import Part
from varsel._posterior.priors import Factor
from varsel._posterior.problem import Model
from varsel._results.credible import CredibleSet
from varsel._results.estimate import Context, Estimate, Linear, describe_columns
from varsel._results.fit import Fit
from varsel._results.listed import RankedModel, moves_between
from varsel._results.selection import Selection
from varsel._search.space import ModelSpace, Node
from varsel._types import MEAN, VARIANCE, Floats
from varsel._uncertainty.outcome import Outcome


class _Scored(NamedTuple):
    estimate: Estimate
    score: float


class _Listing(NamedTuple):
    """The models that a selection lists, and those that its predictions average over."""

    models: list[_Scored]
    path: list[_Scored]
    ensemble: list[tuple[float, Estimate]]


def _linears(
    parts: Sequence[Part],
    model: Sequence[tuple[int, ...]],
    factors: Sequence[Factor],
    observation: Observation,
) -> tuple[Linear, Linear]:
    """A model's two parts. The variance is that of a row of weight 1."""
    mean, variance = factors
    if observation.unit_level:
        shift = observation.unit_level * np.eye(len(variance.mean))[0]
        variance = variance._replace(mean=variance.mean + shift)
    mean_part, variance_part = map(Linear.of, parts, model, (mean, variance))
    return mean_part, variance_part


def _best_values(analysis: Analysis) -> Floats:
    return analysis.fitted.posterior.factors[MEAN].mean @ analysis.fitted.design


def build_fit(analysis: Analysis, keeps_background: bool = True) -> Fit:
    fitted, observation = analysis.fitted, analysis.observation
    posterior, (mean, variance) = fitted.posterior, fitted.problem.parts
    factors = posterior.factors
    if not analysis.effects:
        factors = final_factors(fitted.problem, fitted.model, posterior)
    linears = _linears(fitted.problem.parts, fitted.model, factors, observation)
    specification = replace(
        analysis.specification, parts=(linears[MEAN].model, linears[VARIANCE].model)
    )
    schemas, n_imputed = describe_columns(mean.columns, variance.columns)
    total = observation.likelihood.total_count
    context = Context(
        specification, schemas, observation.scaling, total, n_imputed, observation.transform
    )
    weights = (
        np.ones_like(fitted.noise.weights) if posterior.law.is_normal else fitted.noise.weights
    )
    return Fit(
        context,
        Estimate(linears, posterior.law),
        np.array(posterior.trace) + observation.bound_shift,
        posterior.converged,
        observation.rows.expand(weights),
        estimate_effects(analysis, [(1.0, _best_values(analysis))], keeps_background),
        explained_share(analysis),
    )


def _estimate(
    space: ModelSpace, observation: Observation, model: Model, is_swapped: bool = False
) -> Estimate:
    """A space `is_swapped` if the log variance stands in its mean."""
    problem, posterior = space.problem, space.nodes[model].posterior
    factors, step = problem.reported(model, posterior), -1 if is_swapped else 1
    linears = _linears(problem.parts[::step], model[::step], factors[::step], observation)
    return Estimate(linears, posterior.law)


def _listing(
    space: ModelSpace,
    outcome: Outcome,
    observation: Observation,
    is_swapped: bool = False,
    best: Estimate | None = None,
) -> _Listing:
    """`best` is the final estimate of the outcome's first model, if there is one."""

    @cache
    def estimate(model: Model) -> Estimate:
        if best is not None and model == outcome.models[0].model:
            return best
        return _estimate(space, observation, model, is_swapped)

    def scored(node: Node) -> _Scored:
        return _Scored(estimate(node.model), node.score + observation.bound_shift)

    return _Listing(
        list(map(scored, outcome.models)),
        list(map(scored, outcome.path)),
        [(weight, estimate(model)) for model, weight in outcome.ensemble.items()],
    )


def _joined(mean: _Listing, variance: _Listing, best: _Scored) -> _Listing:
    """The listing of two separate searches, whose best models were fitted together as `best`.

    Each search knows only the differences among its own scores. The path takes the mean's steps
    under a constant variance, and then the variance's.
    """
    own, steps, law = mean.models[0], variance.path, best.estimate.law
    final_mean, final_variance = best.estimate.parts

    def paired(first: Estimate, second: Estimate) -> Estimate:
        return Estimate(
            (
                final_mean if first is own.estimate else first.parts[MEAN],
                final_variance if second is steps[-1].estimate else second.parts[VARIANCE],
            ),
            law,
        )

    flat, last = steps[0], steps[-1]
    offset, gain = best.score - own.score, last.score - flat.score
    path = [_Scored(paired(e, flat.estimate), score + offset - gain) for e, score in mean.path]
    path += [_Scored(paired(own.estimate, e), best.score + s - last.score) for e, s in steps[1:]]
    return _Listing(
        [_Scored(paired(e, last.estimate), score + offset) for e, score in mean.models],
        path,
        [(weight, paired(estimate, last.estimate)) for weight, estimate in mean.ensemble],
    )


def _averaged(
    ensemble: list[tuple[float, Estimate]], runners_up: RunnersUp, observation: Observation
) -> list[tuple[float, Estimate]]:
    space, weights = runners_up
    rest = 1 - sum(weights.values())
    return [(rest * weight, estimate) for weight, estimate in ensemble] + [
        (weight, replace(_estimate(space, observation, model), stands_alone=True))
        for model, weight in weights.items()
    ]


def build_selection(conclusion: Conclusion, notes: Sequence[Note]) -> Selection:
    analysis, searches, *outcomes, runners_up, (mean, variance) = conclusion
    problem, space = analysis.fitted.problem, searches.mean.space
    best = build_fit(analysis, keeps_background=False)
    final = None if analysis.effects else best._estimate
    listing, effects = _listing(space, outcomes[MEAN], analysis.observation, best=final), None
    if analysis.effects:
        variances = _listing(
            searches.variance.space,
            outcomes[VARIANCE],
            analysis.observation,
            searches.is_variance_linear,
        )
        listing = _joined(listing, variances, _Scored(best._estimate, analysis.score))
        models = [
            (weight, space.nodes[m].factor(space.mean).mean @ problem.parts[MEAN].design(m[MEAN]))
            if m != outcomes[MEAN].models[0].model
            else (weight, _best_values(analysis))
            for m, weight in outcomes[MEAN].ensemble.items()
        ]
        effects = estimate_effects(analysis, models, keeps_background=True)
    ensemble = listing.ensemble
    if runners_up is not None:
        ensemble = _averaged(ensemble, runners_up, analysis.observation)

    chances = softmax([model.score for model in listing.models]).tolist()
    ranked = zip(listing.models, chances, strict=True)
    return Selection(
        best,
        tuple(RankedModel(best._context, *model, chance) for model, chance in ranked),
        moves_between(best._context, listing.path),
        (mean.inclusion, variance.inclusion),
        mean.stand_ins,
        variance.stand_ins,
        max(part.columns.n_passes for part in problem.parts),
        tuple(ensemble),
        tuple(notes),
        effects,
        tuple(
            CredibleSet._of(best._context, part, signal)
            for part, own in enumerate((mean, variance))
            for signal in own.signals
        ),
    )
