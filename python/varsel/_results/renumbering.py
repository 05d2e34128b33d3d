"""The selection within a window, with the indices of the whole matrix."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from varsel._results.estimate import Estimate, Linear
from varsel._results.listed import Move
from varsel._results.selection import Selection
from varsel._types import MEAN, PART_NAMES, VARIANCE


def _renumbered(linear: Linear, number: Callable[[int], int]) -> Linear:
    model = linear.model.renumbered(number)
    return replace(linear, terms=np.array(model.terms, np.intp), derived=model.derived)


def in_whole_matrix(selection: Selection) -> Selection:
    """Its context is changed in place, and is complete once it has the whole matrix's schemas."""
    context = selection._context
    numbers = [schema.origin for schema in context.schemas]

    @cache
    def estimate(own: Estimate) -> Estimate:
        mean, variance = map(_renumbered, own.parts, numbers)
        return replace(own, parts=(mean, variance))

    def model(own: Any) -> Any:
        return replace(own, _estimate=estimate(own._estimate))

    def move(own: Move) -> Move:
        number = numbers[own.part == "variance"]
        added, dropped = (tuple(map(number, columns)) for columns in (own.added, own.dropped))
        return replace(model(own), added=added, dropped=dropped)

    def stand_ins(sets: dict[int, dict[int, float]], part: int) -> dict[int, dict[int, float]]:
        number = numbers[part]
        return {number(c): {number(j): p for j, p in own.items()} for c, own in sets.items()}

    effects, origins = selection._effects, context.schemas[MEAN].origins
    if effects is not None and effects.background is not None:
        effects = replace(effects, background=effects.background._replace(terms=origins))
    if (variants := context.schemas[MEAN].variants) is not None:
        context.frequencies = variants.frequencies
    return replace(
        selection,
        best=model(selection.best),
        models=tuple(map(model, selection.models)),
        path=tuple(map(move, selection.path)),
        mean_stand_ins=stand_ins(selection.mean_stand_ins, MEAN),
        variance_stand_ins=stand_ins(selection.variance_stand_ins, VARIANCE),
        _ensemble=tuple((weight, estimate(own)) for weight, own in selection._ensemble),
        _effects=effects,
        credible_sets=tuple(
            replace(own, columns=np.array([*map(numbers[PART_NAMES.index(own.part)], own.columns)]))
            for own in selection.credible_sets
        ),
    )
