"""From the record of a result to the entries of its file. `reading` is the inverse."""

import os
from dataclasses import asdict, astuple
from typing import Any

import numpy as np

from varsel._inputs.prior import InverseGamma
from varsel._inputs.schema import Schema
from varsel._inputs.variants import Calls, Variants
from varsel._notes import Note
from varsel._posterior.effects import Background, Effects
from varsel._results.anchor import Anchor
from varsel._results.context import Context
from varsel._results.estimate import Estimate, Linear
from varsel._results.records import (
    ExpertsRecord,
    FitRecord,
    ModelRecord,
    MoveRecord,
    RankedRecord,
    SelectionRecord,
)
from varsel._saving.archive import write_archive
from varsel._terms.transform import BoxCox, Transform
from varsel._types import MEAN, PART_NAMES
from varsel._uncertainty.signals import Signal


def _calls(calls: Calls | None) -> dict[str, Any]:
    """Arrays must be finite, so -1 stands for what is unknown."""
    if calls is None:
        return {"frequencies": None, "gaps": None}
    return {name: np.nan_to_num(values, nan=-1) for name, values in calls._asdict().items()}


def _variants(variants: Variants) -> dict[str, Any]:
    """An unknown position goes with an empty chromosome."""
    return {
        "other_alleles": variants.other_alleles,
        "chromosomes": variants.chromosomes,
        "positions": np.nan_to_num(variants.positions),
        "numbers": variants.numbers.astype(np.float64),
        "ploidies": variants.ploidies.astype(np.float64),
        **_calls(variants.calls),
    }


def _schema(schema: Schema) -> dict[str, Any]:
    return {
        "n_columns": schema.n_columns,
        "names": schema.names,
        "levels": sorted(schema.levels.items()),
        "alleles": schema.alleles,
        "variants": schema.variants and _variants(schema.variants),
        "missing_values": list(map(repr, schema.missing_values)),  # JSON has no infinity
    }


def _linear(linear: Linear) -> dict[str, Any]:
    return {
        "terms": linear.terms.tolist(),
        "imputes": linear.imputes.tolist(),
        "scaling": np.array(linear.scaling),
        "mean": linear.mean,
        "root": linear.root,
        "derived": linear.derived,
        "ranges": linear.ranges,
    }


def _anchor(anchor: Anchor) -> dict[str, Any]:
    return vars(anchor) | {"line": _linear(anchor.line)}


def _estimate(estimate: Estimate) -> dict[str, Any]:
    parts = list(map(_linear, estimate.parts))
    dof = None if estimate.law.is_normal else estimate.law.dof
    return {"parts": parts, "dof": dof, "stands_alone": estimate.stands_alone}


def _prior_value(value: Any, schema: Schema) -> Any:
    if value is None or isinstance(value, InverseGamma):
        return value and [float(value.shape), float(value.scale)]
    values = np.asarray(schema.align(value, "prior"), dtype=np.float64)
    return values if values.ndim else float(values)


def _specification(context: Context) -> dict[str, Any]:
    """What the rest of the record does not tell of it."""
    specification, prior = context.specification, context.specification.prior
    noise, (mean, variance) = specification.response.noise, context.schemas
    schemas = {"beta_mean": mean, "beta_cov": mean, "alpha_mean": variance, "alpha_cov": variance}
    return {
        "noise": noise if isinstance(noise, str) else repr(float(noise)),  # JSON has no infinity
        "background": specification.covariance.has_background,
        "prior": prior and {k: _prior_value(getattr(prior, k), s) for k, s in schemas.items()},
        "standardize": specification.standardize,
        "missing": specification.missing,
        "variance_update": specification.variance_update,
    }


def _transform(transform: Transform) -> Any:
    return astuple(transform) if isinstance(transform, BoxCox) else asdict(transform)


def _window(context: Context) -> dict[str, Any]:
    gene = context.window and context.window.gene
    return {"columns": context.columns(MEAN).tolist(), **_calls(context.calls), "gene": gene}


def _background(background: Background) -> dict[str, Any]:
    terms = background.terms
    return background._asdict() | {"terms": None if terms is None else terms.tolist()}


def _context(context: Context) -> dict[str, Any]:
    scaling = context.scaling
    return {
        "columns": [_schema(schema) for schema in context.schemas[: 2 - context.is_shared]],
        "response": [scaling.centre, scaling.scale, scaling.offset],
        "n_samples": context.n_samples,
        "n_imputed": context.n_imputed,
        "transform": context.transform and _transform(context.transform),
        "limits": context.limits and [repr(float(limit)) for limit in context.limits],
        "has_precisions": context.has_precisions,
        "specification": _specification(context),
        "window": context.window and _window(context),
        "gaps": context.gaps and [list(gaps.items()) for gaps in context.gaps],
    }


def _effects(effects: Effects | None) -> dict[str, Any] | None:
    if effects is None:
        return None
    return {
        "variance": effects.variance,
        "background": effects.background and _background(effects.background),
        "labels": [labels._asdict() for labels in effects.labels],
        "relatives": effects.relatives and effects.relatives._asdict(),
        "axes": effects.axes,
        "shares": [effects.background_share, effects.random_share],
    }


def _note(note: Note) -> dict[str, Any]:
    return {"kind": note.kind, "column": note.column, "message": note.message}


def _fit(fit: FitRecord) -> dict[str, Any]:
    return {
        "estimate": _estimate(fit.estimate),
        "bound_trace": fit.bound_trace,
        "converged": bool(fit.converged),
        "row_weights": fit.row_weights,
        "effects": _effects(fit.effects),
        "explained": fit.explained,
        "notes": list(map(_note, fit.notes)),
    }


def _listed(model: RankedRecord | MoveRecord) -> dict[str, Any]:
    return model._asdict() | {"estimate": _estimate(model.estimate)}


def _credible_set(part: int, signal: Signal) -> dict[str, Any]:
    return {
        "part": PART_NAMES[part],
        "columns": list(map(int, signal.shares)),
        "shares": np.array(list(signal.shares.values())),
        "numbers": list(map(float, (signal.coverage, signal.purity, signal.probability))),
        "log_bayes_factors": signal.factors and np.array(signal.factors, np.float64),
    }


def _selection(selection: SelectionRecord) -> dict[str, Any]:
    return {
        "models": list(map(_listed, selection.listing.models)),
        "path": list(map(_listed, selection.listing.path)),
        "inclusion": selection.inclusions,
        "credible_sets": [_credible_set(part, signal) for part, signal in selection.signals],
        "stand_ins": [
            [(column, list(shares.items())) for column, shares in stand_ins.items()]
            for stand_ins in selection.stand_ins
        ],
        "ensemble": [
            {"estimate": _estimate(estimate), "weight": weight}
            for weight, estimate in selection.listing.ensemble
        ],
        "n_passes": selection.n_passes,
        "anchor": selection.anchor and _anchor(selection.anchor),
        "effects": _effects(selection.effects),
        "effects_model": selection.effects_model
        and {"estimate": _estimate(selection.effects_model)},
    }


def _experts(experts: ExpertsRecord) -> dict[str, Any]:
    return {
        "experts": [{"estimate": _estimate(one), "share": share} for share, one in experts.experts],
        "gate": list(map(_linear, experts.gate)),
        "scores": experts.scores,
    }


def _model(model: ModelRecord) -> dict[str, Any]:
    if isinstance(model, SelectionRecord):
        return _fit(model.best) | {"selection": _selection(model)}
    if isinstance(model, ExpertsRecord):
        return _fit(model.whole) | {"selection": None, "mixture": _experts(model)}
    return _fit(model) | {"selection": None}


def write_model(path: str | os.PathLike[str], context: Context, model: ModelRecord) -> None:
    write_archive(path, _context(context) | _model(model))
