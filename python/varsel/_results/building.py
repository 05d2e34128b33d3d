"""From an analysis to its record, which is free of the data.

An analysis of a window numbers its own columns. The record has the numbers of the user's matrix:
`TermTable`, `_move`, `_stand_ins` and `_signal` take them from the `origin` of the schemas.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from varsel._design.columns import Columns
from varsel._inputs.options import Options
from varsel._inputs.schema import Schema
from varsel._inputs.variants import Calls
from varsel._notes import Note
from varsel._pipeline.analysis import Analysis
from varsel._pipeline.conclusion import Conclusion
from varsel._pipeline.random_effects import estimate_effects, explained_share
from varsel._pipeline.weighing import Side
from varsel._posterior.effects import Effects
from varsel._posterior.few_rows import final_factors
from varsel._posterior.part import Part
from varsel._posterior.problem import Model
from varsel._results.anchoring import find_anchor
from varsel._results.context import Schemas, Setting, count_imputed, fitted_schemas
from varsel._results.packing import ModelTable, PackedListing, Scored
from varsel._results.records import FitRecord, SelectionRecord, StandIns
from varsel._search.space import Node
from varsel._types import MEAN, PART_NAMES, PARTS, VARIANCE, Floats
from varsel._uncertainty.signals import BayesFactors, Signal


class _SideModels(NamedTuple):
    """Those of one side: its most probable, of which the best is the first, the path to that, and
    its weighted sample."""

    ranked: list[Scored]
    path: list[Scored]
    sample: list[tuple[float, Scored]]


def _best_values(analysis: Analysis) -> Floats:
    return analysis.fitted.posterior.factors[MEAN].mean @ analysis.fitted.design


def analysed_schemas(analysis: Analysis) -> Schemas:
    """The schemas of the columns that were analysed, for the `Context` of a result."""
    mean, variance = analysis.fitted.problem.parts
    return fitted_schemas(mean.columns, variance.columns)


def _window_calls(columns: Columns) -> Calls | None:
    variants, moments = columns.schema.variants, columns.moments
    is_window = columns.schema.origins is not None
    return variants.calls_of(moments.mean, moments.gaps) if variants and is_window else None


def setting_of(analysis: Analysis, table: ModelTable) -> Setting:
    observation, (mean, variance) = analysis.observation, analysis.fitted.problem.parts
    return Setting(
        replace(analysis.specification, parts=table.part_models(0)),
        observation.scaling,
        observation.likelihood.total_count,
        count_imputed(mean.columns, variance.columns),
        observation.transform,
        _window_calls(mean.columns),
        gaps=(table.tables[MEAN].gaps, table.tables[VARIANCE].gaps),
    )


def _best_model(analysis: Analysis) -> Scored:
    """With the factors that a `Fit` reports."""
    fitted = analysis.fitted
    factors = fitted.posterior.factors
    if not analysis.effects:
        factors = final_factors(fitted.problem, fitted.model, fitted.posterior)
    return Scored(fitted.model, factors, fitted.posterior.law, analysis.score)


def _packed(analysis: Analysis, models: list[Scored]) -> ModelTable:
    return ModelTable.of(analysis.fitted.problem.parts, analysis.observation.unit_level, models)


def build_fit(analysis: Analysis, notes: Sequence[Note]) -> FitRecord:
    return _fit_record(analysis, notes, _packed(analysis, [_best_model(analysis)]), True)


def _fit_record(
    analysis: Analysis, notes: Sequence[Note], table: ModelTable, keeps_background: bool = False
) -> FitRecord:
    """The fitted model is the first of the table."""
    fitted, observation = analysis.fitted, analysis.observation
    posterior, effects = fitted.posterior, None
    if analysis.effects:
        effects = estimate_effects(analysis, [(1.0, _best_values(analysis))], keeps_background)
    n_rows = observation.likelihood.counts.size
    weights = np.ones(n_rows) if posterior.law.is_normal else fitted.noise.weights
    return FitRecord(
        setting_of(analysis, table),
        table.estimate(0),
        np.array(posterior.trace) + observation.bound_shift,
        posterior.converged,
        observation.rows.expand(weights),
        effects,
        explained_share(analysis),
        tuple(notes),
    )


def _independent_models(side: Side, is_first: bool) -> _SideModels:
    """Only the side of the selected model needs a best fit, ranked models and a path."""
    outcome, shift = side.mean, side.analysis.observation.bound_shift
    ranked, path = (outcome.models, outcome.path) if is_first else ([], [])
    reported = outcome.space.problem.reported
    scored = {
        node: Scored(node.model, reported(node.model, fit), fit.law, node.score + shift)
        for node in {*ranked, *path, *(model.node for model in outcome.sample.models)}
        for fit in [node.posterior]
    }
    if is_first:
        scored[ranked[0]] = _best_model(side.analysis)
    return _SideModels(
        list(map(scored.__getitem__, ranked)),
        list(map(scored.__getitem__, path)),
        [(weight, scored[node]) for node, weight in outcome.sample.models],
    )


def _joined_models(side: Side, is_first: bool) -> _SideModels:
    """For two separate searches, whose best models were fitted together.

    Each search knows only the differences among its own scores. The path takes the mean's steps
    under a constant variance, and then the variance's.
    """
    best, first, steps = _best_model(side.analysis), side.mean.models[0], side.variance.path
    reported, index = (
        side.searches.variance.space.problem.reported,
        side.searches.variance_part.index,
    )

    @cache
    def scored(in_mean: Node, in_variance: Node) -> Scored:
        (mean, variance), (beta, alpha) = best.model, best.factors
        if in_mean is not first:
            mean, beta = in_mean.model[MEAN], in_mean.posterior.factors[MEAN]
        if in_variance is not steps[-1]:
            variance = in_variance.model[index]
            alpha = reported(in_variance.model, in_variance.posterior)[index]
        loss = first.score - in_mean.score + steps[-1].score - in_variance.score
        return Scored((mean, variance), (beta, alpha), best.law, best.score - loss)

    path = [scored(node, steps[0]) for node in side.mean.path]
    return _SideModels(
        [scored(node, steps[-1]) for node in side.mean.models[: None if is_first else 1]],
        path + [scored(first, node) for node in steps[1:]],
        [(weight, scored(node, steps[-1])) for node, weight in side.mean.sample.models],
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


def _move(
    before: Model, after: Model, parts: Sequence[Part]
) -> tuple[str, tuple[int, ...], tuple[int, ...]]:
    """The part in which two models differ, and the columns that were added and dropped there."""
    # A term may come or go while its columns stay.
    changed = [part for part in PARTS if before[part] != after[part]]
    part = changed[0] if changed else MEAN
    old, new = _support(parts[part], before[part]), _support(parts[part], after[part])
    name = "both" if len(changed) > 1 else PART_NAMES[part]
    return name, tuple(sorted(new - old)), tuple(sorted(old - new))


def _shares(shares: dict[int, float], schema: Schema) -> dict[int, float]:
    return {schema.origin(column): share for column, share in shares.items()}


def _stand_ins(stand_ins: StandIns, schema: Schema) -> StandIns:
    return {schema.origin(column): _shares(shares, schema) for column, shares in stand_ins.items()}


def _signal(signal: Signal, schema: Schema) -> Signal:
    """Rounding can leave a coverage above 1."""
    signal = signal._replace(
        shares=_shares(signal.shares, schema), coverage=min(signal.coverage, 1)
    )
    if signal.factors is None:
        return signal
    columns, logs = signal.factors
    columns = columns if schema.origins is None else schema.origins[columns]
    return signal._replace(factors=BayesFactors(columns, logs))


def build_selection(
    conclusion: Conclusion, options: Options, notes: Sequence[Note]
) -> SelectionRecord:
    sides, (mean, variance) = conclusion
    first, *_ = sides
    problem = first.analysis.fitted.problem
    sample: list[tuple[float, Scored]] = []
    found, effects, references = [], None, []
    for side, weight in sides.items():
        lister = _joined_models if side.analysis.effects else _independent_models
        found.append(models := lister(side, side is first))
        if side.analysis.effects:
            effects, references = _effects(side, weight), [] if side is first else models.ranked
        is_alone = len(sides) > 1 and not side.analysis.effects
        sample += [
            (weight * share, replace(one, stands_alone=True) if is_alone else one)
            for share, one in models.sample
        ]

    ranked, path, _ = found[0]
    every = list(dict.fromkeys([*ranked, *path, *references, *(one for _, one in sample)]))
    table, number = _packed(first.analysis, every), dict(zip(every, count()))
    best = _fit_record(first.analysis, notes, table)
    listing = PackedListing(
        table,
        best.estimate,
        [one.score for one in every],
        [number[one] for one in ranked],
        [(number[b], *_move(a.model, b.model, problem.parts)) for a, b in pairwise(path)],
        [(weight, number[one]) for weight, one in sample],
    )
    schemas = [part.schema for part in problem.parts]
    return SelectionRecord(
        best=best,
        listing=listing,
        effects=effects,
        effects_model=table.estimate(number[references[0]]) if references else None,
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
        anchor=find_anchor(first.analysis, best.setting, options),
    )
