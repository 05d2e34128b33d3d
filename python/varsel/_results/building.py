"""From an analysis to its result, which is free of the data."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from varsel._notes import Note
from varsel._numerics import softmax
from varsel._pipeline.analysis import Analysis
from varsel._pipeline.conclusion import Conclusion
from varsel._pipeline.weighing import Side
from varsel._posterior.few_rows import final_factors
from varsel._posterior.observation import Observation
from varsel._posterior.part import Part
from varsel._posterior.priors import Factor
from varsel._results.credible import CredibleSet
from varsel._results.effects import Effects
from varsel._results.estimate import Context, Estimate, Linear, describe_columns
from varsel._results.fit import Fit
from varsel._results.listed import RankedModel, moves_between
from varsel._results.random_effects import estimate_effects, variance_components
from varsel._results.selection import Selection
from varsel._search.space import ModelSpace, Node
from varsel._types import MEAN, VARIANCE, Floats


class _Scored(NamedTuple):
    estimate: Estimate
    score: float


class _Listing(NamedTuple):
    """The models that a selection lists, and those that its predictions average over."""

    models: list[_Scored]
    path: list[_Scored]
    ensemble: list[tuple[float, Estimate]]


def _of_unit_weight(variance: Factor, observation: Observation) -> Factor:
    """The factor of the log variance, for a row of weight 1."""
    shift = observation.unit_level * np.eye(1, len(variance.mean))[0]
    return variance._replace(mean=variance.mean + shift)


def _linears(
    parts: Sequence[Part],
    model: Sequence[tuple[int, ...]],
    factors: Sequence[Factor],
    observation: Observation,
) -> tuple[Linear, Linear]:
    """A model's two parts. The variance is that of a row of weight 1."""
    mean, variance = factors[MEAN], _of_unit_weight(factors[VARIANCE], observation)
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
    components = variance_components(analysis)
    return Fit(
        context,
        Estimate(linears, posterior.law),
        np.array(posterior.trace) + observation.bound_shift,
        posterior.converged,
        observation.rows.expand(weights),
        estimate_effects(analysis, [(1.0, _best_values(analysis))], keeps_background),
        float(components[0] / (components.sum() + 1e-300)),
    )


def _estimate(space: ModelSpace, observation: Observation, node: Node) -> Estimate:
    problem = space.problem
    factors = problem.reported(node.model, node.posterior)
    return Estimate(_linears(problem.parts, node.model, factors, observation), node.posterior.law)


def _listing(side: Side, best: Estimate | None) -> _Listing:
    """For independent rows. `best` is the final estimate of the side's best model."""
    outcome, observation = side.mean, side.analysis.observation

    @cache
    def estimate(node: Node) -> Estimate:
        if best is not None and node is outcome.models[0]:
            return best
        return _estimate(outcome.sample.space, observation, node)

    def scored(node: Node) -> _Scored:
        return _Scored(estimate(node), node.score + observation.bound_shift)

    return _Listing(
        list(map(scored, outcome.models * (best is not None))),
        list(map(scored, outcome.path * (best is not None))),
        [(model.weight, estimate(model.node)) for model in outcome.sample.models],
    )


def _joined_listing(side: Side, best: Estimate) -> _Listing:
    """For two separate searches, whose best models were fitted together as `best`.

    Each search knows only the differences among its own scores. The path takes the mean's steps
    under a constant variance, and then the variance's.
    """
    analysis, first, steps = side.analysis, side.mean.models[0], side.variance.path
    mean_part, variance_part = side.searches.mean.space.mean, side.searches.variance_part

    @cache
    def mean(node: Node) -> Linear:
        if node is first:
            return best.parts[MEAN]
        return Linear.of(mean_part, node.units(mean_part), node.factor(mean_part))

    def variance(node: Node) -> Linear:
        if node is steps[-1]:
            return best.parts[VARIANCE]
        factors = side.searches.variance.space.problem.reported(node.model, node.posterior)
        factor = _of_unit_weight(factors[variance_part.index], analysis.observation)
        return Linear.of(variance_part, node.units(variance_part), factor)

    def scored(in_mean: Node, in_variance: Node) -> _Scored:
        loss = first.score - in_mean.score + steps[-1].score - in_variance.score
        return _Scored(
            Estimate((mean(in_mean), variance(in_variance)), best.law), analysis.score - loss
        )

    return _Listing(
        [scored(node, steps[-1]) for node in side.mean.models],
        [scored(node, steps[0]) for node in side.mean.path] + [scored(first, n) for n in steps[1:]],
        [(m.weight, scored(m.node, steps[-1]).estimate) for m in side.mean.sample.models],
    )


def _effects(side: Side) -> Effects | None:
    """The random effects, given the average of a side's models."""
    analysis, part = side.analysis, side.analysis.fitted.problem.parts[MEAN]
    models = [
        (weight, _best_values(analysis))
        if node is side.mean.models[0]
        else (weight, node.factor(part).mean @ part.design(node.units(part)))
        for _, node, weight in side.mean.sample.models
    ]
    return estimate_effects(analysis, models, keeps_background=True)


def build_selection(conclusion: Conclusion, notes: Sequence[Note]) -> Selection:
    sides, (mean, variance) = conclusion
    first = next(iter(sides))
    best, problem = build_fit(first.analysis, keeps_background=False), first.analysis.fitted.problem
    ensemble, listings, effects = [], [], None
    for side, weight in sides.items():
        if side.analysis.effects:
            fit = best if side is first else build_fit(side.analysis, keeps_background=False)
            listings.append(_joined_listing(side, fit._estimate))
            effects = replace(_effects(side), reference=fit._estimate.parts[MEAN])
        else:
            listings.append(_listing(side, best._estimate if side is first else None))
        is_alone = len(sides) > 1 and not side.analysis.effects
        ensemble += [
            (weight * share, replace(estimate, stands_alone=True) if is_alone else estimate)
            for share, estimate in listings[-1].ensemble
        ]
    listing = listings[0]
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
            for part, found in enumerate((mean, variance))
            for signal in found.signals
        ),
    )
