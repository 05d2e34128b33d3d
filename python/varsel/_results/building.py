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
from varsel._pipeline.conclusion import Conclusion, RunnersUp
from varsel._pipeline.random_effects import estimate_effects, explained_share
from varsel._posterior.few_rows import final_factors
from varsel._posterior.observation import Observation
from varsel._posterior.part import Part
from varsel._posterior.priors import Factor
from varsel._posterior.problem import Model
from varsel._results.context import Schemas, Setting, count_imputed, fitted_schemas
from varsel._results.estimate import Estimate, Linear
from varsel._results.records import FitRecord, MoveRecord, RankedRecord, SelectionRecord, StandIns
from varsel._search.space import ModelSpace, Node
from varsel._types import MEAN, PART_NAMES, PARTS, VARIANCE, Floats
from varsel._uncertainty.outcome import Outcome
from varsel._uncertainty.signals import Signal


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
    analysis, searches, *outcomes, runners_up, (mean, variance) = conclusion
    problem, space = analysis.fitted.problem, searches.mean.space
    best = build_fit(analysis, notes, keeps_background=False)
    final = None if analysis.effects else best.estimate
    listing, effects = _listing(space, outcomes[MEAN], analysis.observation, best=final), None
    if analysis.effects:
        variances = _listing(
            searches.variance.space,
            outcomes[VARIANCE],
            analysis.observation,
            searches.is_variance_linear,
        )
        listing = _joined(listing, variances, _Scored(best.estimate, analysis.score))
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
    schemas = [part.schema for part in problem.parts]
    return SelectionRecord(
        best=best,
        models=tuple(RankedRecord(*model, chance) for model, chance in ranked),
        path=_moves(listing.path, schemas),
        ensemble=tuple(ensemble),
        effects=effects,
        inclusions=(mean.inclusion, variance.inclusion),
        stand_ins=(
            _stand_ins(mean.stand_ins, schemas[MEAN]),
            _stand_ins(variance.stand_ins, schemas[VARIANCE]),
        ),
        signals=tuple(
            (part, _signal(signal, schemas[part]))
            for part, outcome in enumerate((mean, variance))
            for signal in outcome.signals
        ),
        n_passes=max(part.columns.n_passes for part in problem.parts),
    )
