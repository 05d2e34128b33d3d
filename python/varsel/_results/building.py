"""From an analysis to its record, which is free of the data.

An analysis of a window numbers its own columns. The record has the numbers of the user's matrix:
`TermTable`, `_moves`, `_stand_ins` and `_signal` take them from the `origin` of the schemas.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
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
from varsel._posterior.noise import Law
from varsel._posterior.part import Part
from varsel._posterior.priors import Factor
from varsel._posterior.problem import Model
from varsel._posterior.specification import PartModel
from varsel._results.context import Schemas, Setting, count_imputed, fitted_schemas
from varsel._results.estimate import Estimate, Linear
from varsel._results.packing import PackedParts, TermTable
from varsel._results.records import FitRecord, MoveRecord, RankedRecord, SelectionRecord, StandIns
from varsel._search.space import Node
from varsel._types import MEAN, PART_NAMES, PARTS, VARIANCE, Floats
from varsel._uncertainty.signals import Signal


@dataclass(slots=True)
class _Scored:
    estimate: Estimate
    score: float
    model: Model


class _Listing(NamedTuple):
    """The models that a selection lists, and those that its predictions average over."""

    models: list[_Scored]
    path: list[_Scored]
    ensemble: list[tuple[float, Estimate]]


class _Packer:
    """Packs the estimates of some models. The variance is that of a row of weight 1."""

    def __init__(self, analysis: Analysis, models: Collection[Model]) -> None:
        mean, variance = analysis.fitted.problem.parts
        self._terms = {
            model: (mean.terms(model[MEAN]), variance.terms(model[VARIANCE])) for model in models
        }
        in_mean, in_variance = zip(*self._terms.values(), strict=True)
        self._tables = (
            TermTable.of(mean, set().union(*in_mean)),
            TermTable.of(variance, set().union(*in_variance), analysis.observation.unit_level),
        )

    def estimate(self, model: Model, factors: Sequence[Factor], law: Law) -> Estimate:
        return Estimate(PackedParts(self._tables, self._terms[model], factors), law)

    def part_models(self, model: Model) -> tuple[PartModel, PartModel]:
        mean, variance = map(TermTable.model, self._tables, self._terms[model])
        return mean, variance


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


def _setting(analysis: Analysis, parts: tuple[PartModel, PartModel]) -> Setting:
    observation, (mean, variance) = analysis.observation, analysis.fitted.problem.parts
    return Setting(
        replace(analysis.specification, parts=parts),
        observation.scaling,
        observation.likelihood.total_count,
        count_imputed(mean.columns, variance.columns),
        observation.transform,
        _window_frequencies(mean.columns),
    )


def build_fit(analysis: Analysis, notes: Sequence[Note]) -> FitRecord:
    return _fit_record(analysis, notes, _Packer(analysis, [analysis.fitted.model]), True)


def _fit_record(
    analysis: Analysis, notes: Sequence[Note], packer: _Packer, keeps_background: bool = False
) -> FitRecord:
    fitted, observation = analysis.fitted, analysis.observation
    posterior, effects = fitted.posterior, None
    if analysis.effects:
        factors = posterior.factors
        effects = estimate_effects(analysis, [(1.0, _best_values(analysis))], keeps_background)
    else:
        factors = final_factors(fitted.problem, fitted.model, posterior)
    n_rows = observation.likelihood.counts.size
    weights = np.ones(n_rows) if posterior.law.is_normal else fitted.noise.weights
    return FitRecord(
        _setting(analysis, packer.part_models(fitted.model)),
        packer.estimate(fitted.model, factors, posterior.law),
        np.array(posterior.trace) + observation.bound_shift,
        posterior.converged,
        observation.rows.expand(weights),
        effects,
        explained_share(analysis),
        tuple(notes),
    )


def _listing(side: Side, notes: Sequence[Note] | None) -> tuple[FitRecord | None, _Listing]:
    """For independent rows. Only the side of the selected model has `notes`, and only that side
    needs a best fit, ranked models and a path."""
    outcome, shift = side.mean, side.analysis.observation.bound_shift
    ranked, path = (outcome.models, outcome.path) if notes is not None else ([], [])
    nodes = dict.fromkeys([*ranked, *path, *(model.node for model in outcome.sample.models)])
    packer, problem = _Packer(side.analysis, [node.model for node in nodes]), outcome.space.problem
    estimates = {
        node: packer.estimate(
            node.model, problem.reported(node.model, node.posterior), node.posterior.law
        )
        for node in nodes
    }
    best = None
    if notes is not None:
        best = _fit_record(side.analysis, notes, packer)
        estimates[ranked[0]] = best.estimate
    return best, _Listing(
        [_Scored(estimates[node], node.score + shift, node.model) for node in ranked],
        [_Scored(estimates[node], node.score + shift, node.model) for node in path],
        [(model.weight, estimates[model.node]) for model in outcome.sample.models],
    )


def _joined_listing(side: Side, notes: Sequence[Note] | None) -> tuple[FitRecord, _Listing]:
    """For two separate searches, whose best models were fitted together.

    Each search knows only the differences among its own scores. The path takes the mean's steps
    under a constant variance, and then the variance's.
    """
    analysis, first, steps = side.analysis, side.mean.models[0], side.variance.path
    mean_part, variance_part = side.searches.mean.space.mean, side.searches.variance_part
    best = _fit_record(analysis, notes or (), _Packer(analysis, [analysis.fitted.model]))

    def linear(part: Part, node: Node, factor: Factor, shift: float = 0.0) -> Linear:
        terms = part.terms(node.units(part))
        return TermTable.of(part, terms, shift).linear(terms, factor)

    @cache
    def mean(node: Node) -> tuple[Linear, tuple[int, ...]]:
        if node is first:
            return best.estimate.parts[MEAN], analysis.fitted.model[MEAN]
        return linear(mean_part, node, node.factor(mean_part)), node.units(mean_part)

    def variance(node: Node) -> tuple[Linear, tuple[int, ...]]:
        if node is steps[-1]:
            return best.estimate.parts[VARIANCE], analysis.fitted.model[VARIANCE]
        factors = side.searches.variance.space.problem.reported(node.model, node.posterior)
        factor, shift = factors[variance_part.index], analysis.observation.unit_level
        return linear(variance_part, node, factor, shift), node.units(variance_part)

    def scored(in_mean: Node, in_variance: Node) -> _Scored:
        loss = first.score - in_mean.score + steps[-1].score - in_variance.score
        (of_mean, mean_units), (of_variance, variance_units) = mean(in_mean), variance(in_variance)
        estimate = Estimate((of_mean, of_variance), best.estimate.law)
        return _Scored(estimate, analysis.score - loss, (mean_units, variance_units))

    return best, _Listing(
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
        for node, share in side.mean.sample.models
    ]
    effects = estimate_effects(analysis, models, keeps_background=True)
    assert effects is not None
    return replace(effects, background_share=weight * effects.background_share)


def _support(part: Part, units: tuple[int, ...]) -> set[int]:
    """The user's columns that a part reads, if it has these units."""
    return set(map(part.schema.origin, part.columns_of(part.terms(units))))


def _moves(path: Sequence[_Scored], parts: Sequence[Part]) -> tuple[MoveRecord, ...]:
    """The moves from each model of a path to the next."""
    moves = []
    for before, after in pairwise(path):
        # A term may come or go while its columns stay.
        changed = [part for part in PARTS if before.model[part] != after.model[part]]
        part = changed[0] if changed else MEAN
        old, new = (
            _support(parts[part], before.model[part]),
            _support(parts[part], after.model[part]),
        )
        added, dropped = tuple(sorted(new - old)), tuple(sorted(old - new))
        name = "both" if len(changed) > 1 else PART_NAMES[part]
        moves.append(MoveRecord(after.estimate, after.score, name, added, dropped))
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
    first, *_ = sides
    ensemble: list[tuple[float, Estimate]] = []
    found, effects, reference = [], None, None
    for side, weight in sides.items():
        lister = _joined_listing if side.analysis.effects else _listing
        fit, listing = lister(side, notes if side is first else None)
        found.append((fit, listing))
        if fit is not None and side.analysis.effects:
            effects, reference = _effects(side, weight), None if side is first else fit.estimate
        is_alone = len(sides) > 1 and not side.analysis.effects
        ensemble += [
            (weight * share, replace(estimate, stands_alone=True) if is_alone else estimate)
            for share, estimate in listing.ensemble
        ]

    (best, listing), problem = found[0], first.analysis.fitted.problem
    assert best is not None
    chances = softmax([model.score for model in listing.models]).tolist()
    ranked = zip(listing.models, chances, strict=True)
    schemas = [part.schema for part in problem.parts]
    return SelectionRecord(
        best=best,
        models=tuple(
            [RankedRecord(model.estimate, model.score, chance) for model, chance in ranked]
        ),
        path=_moves(listing.path, problem.parts),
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
