"""From an analysis to its record, which is free of the data.

An analysis of a window numbers its own columns. The record has the numbers of the user's matrix:
`Linear.of`, `_moves`, `_stand_ins` and `_signal` take them from the `origin` of the schemas.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from varsel._design.columns import Columns
from varsel._inputs.schema import Schema
from varsel._notes import Note
from varsel._numerics import softmax
from varsel._pipeline.analysis import Analysis
from varsel._pipeline.conclusion import Conclusion
from varsel._pipeline.random_effects import estimate_effects, explained_share
from varsel._pipeline.weighing import Side
from varsel._posterior.effects import Effects
from varsel._posterior.few_rows import final_factors
from varsel._posterior.observation import Observation
from varsel._posterior.part import Part
from varsel._posterior.priors import Factor
from varsel._results.context import Schemas, Setting, count_imputed, fitted_schemas
from varsel._results.estimate import Estimate, Linear
from varsel._results.records import FitRecord, MoveRecord, RankedRecord, SelectionRecord, StandIns
from varsel._search.space import ModelSpace, Node
from varsel._types import MEAN, PART_NAMES, PARTS, VARIANCE, Floats
from varsel._uncertainty.signals import Signal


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


def analysed_schemas(analysis: Analysis) -> Schemas:
    """The schemas of the columns that were analysed, for the `Context` of a result."""
    mean, variance = analysis.fitted.problem.parts
    return fitted_schemas(mean.columns, variance.columns)


def _window_frequencies(columns: Columns) -> Floats | None:
    if columns.schema.origins is None:
        return None
    variants = columns.schema.with_means(columns.moments.mean).variants
    return None if variants is None else variants.frequencies


def _setting(analysis: Analysis, linears: tuple[Linear, Linear]) -> Setting:
    observation, (mean, variance) = analysis.observation, analysis.fitted.problem.parts
    return Setting(
        replace(analysis.specification, parts=(linears[MEAN].model, linears[VARIANCE].model)),
        observation.scaling,
        observation.likelihood.total_count,
        count_imputed(mean.columns, variance.columns),
        observation.transform,
        _window_frequencies(mean.columns),
    )


def build_fit(
    analysis: Analysis, notes: Sequence[Note], keeps_background: bool = True
) -> FitRecord:
    fitted, observation = analysis.fitted, analysis.observation
    posterior = fitted.posterior
    factors = posterior.factors
    if not analysis.effects:
        factors = final_factors(fitted.problem, fitted.model, posterior)
    linears = _linears(fitted.problem.parts, fitted.model, factors, observation)
    weights = (
        np.ones_like(fitted.noise.weights) if posterior.law.is_normal else fitted.noise.weights
    )
    return FitRecord(
        _setting(analysis, linears),
        Estimate(linears, posterior.law),
        np.array(posterior.trace) + observation.bound_shift,
        posterior.converged,
        observation.rows.expand(weights),
        estimate_effects(analysis, [(1.0, _best_values(analysis))], keeps_background),
        explained_share(analysis),
        tuple(notes),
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


def _effects(side: Side, weight: float) -> Effects:
    """The random effects, given the average of the models of a side that has this weight."""
    analysis, part = side.analysis, side.analysis.fitted.problem.parts[MEAN]
    models = [
        (share, _best_values(analysis))
        if node is side.mean.models[0]
        else (share, node.factor(part).mean @ part.design(node.units(part)))
        for _, node, share in side.mean.sample.models
    ]
    effects = estimate_effects(analysis, models, keeps_background=True)
    assert effects is not None
    return replace(effects, background_share=weight * effects.background_share)


def _support(linear: Linear, schema: Schema) -> set[int]:
    """The user's columns that a part reads. The `schema` may be that of a window."""
    columns = schema.columns_of(map(schema.place, linear.sources))
    return set(map(schema.origin, columns.tolist()))


def _moves(path: Sequence[_Scored], schemas: Sequence[Schema]) -> tuple[MoveRecord, ...]:
    """The moves from each model of a path to the next."""
    moves = []
    for (before, _), (after, score) in pairwise(path):
        # A term may come or go while its columns stay.
        changed = [part for part in PARTS if before.parts[part].model != after.parts[part].model]
        part = changed[0] if changed else MEAN
        old, new = (_support(estimate.parts[part], schemas[part]) for estimate in (before, after))
        added, dropped = tuple(sorted(new - old)), tuple(sorted(old - new))
        name = "both" if len(changed) > 1 else PART_NAMES[part]
        moves.append(MoveRecord(after, score, name, added, dropped))
    return tuple(moves)


def _shares(shares: dict[int, float], schema: Schema) -> dict[int, float]:
    return {schema.origin(column): share for column, share in shares.items()}


def _stand_ins(stand_ins: StandIns, schema: Schema) -> StandIns:
    return {schema.origin(column): _shares(shares, schema) for column, shares in stand_ins.items()}


def _signal(signal: Signal, schema: Schema) -> Signal:
    """Rounding can leave a coverage above 1."""
    return signal._replace(shares=_shares(signal.shares, schema), coverage=min(signal.coverage, 1))


def build_selection(conclusion: Conclusion, notes: Sequence[Note]) -> SelectionRecord:
    sides, (mean, variance) = conclusion
    first = next(iter(sides))
    best = build_fit(first.analysis, notes, keeps_background=False)
    ensemble: list[tuple[float, Estimate]] = []
    listings, effects, reference = [], None, None
    for side, weight in sides.items():
        if side.analysis.effects:
            fit = best if side is first else build_fit(side.analysis, (), keeps_background=False)
            listings.append(_joined_listing(side, fit.estimate))
            effects, reference = _effects(side, weight), None if side is first else fit.estimate
        else:
            listings.append(_listing(side, best.estimate if side is first else None))
        is_alone = len(sides) > 1 and not side.analysis.effects
        ensemble += [
            (weight * share, replace(estimate, stands_alone=True) if is_alone else estimate)
            for share, estimate in listings[-1].ensemble
        ]

    listing, problem = listings[0], first.analysis.fitted.problem
    chances = softmax([model.score for model in listing.models]).tolist()
    ranked = zip(listing.models, chances, strict=True)
    schemas = [part.schema for part in problem.parts]
    return SelectionRecord(
        best=best,
        models=tuple(RankedRecord(*model, chance) for model, chance in ranked),
        path=_moves(listing.path, schemas),
        ensemble=tuple(ensemble),
        effects=effects,
        effects_model=reference,
        inclusions=(mean.inclusion, variance.inclusion),
        stand_ins=(
            _stand_ins(mean.stand_ins, schemas[MEAN]),
            _stand_ins(variance.stand_ins, schemas[VARIANCE]),
        ),
        signals=tuple(
            (part, _signal(signal, schemas[part]))
            for part, findings in enumerate((mean, variance))
            for signal in findings.signals
        ),
        n_passes=max(part.columns.n_passes for part in problem.parts),
    )
