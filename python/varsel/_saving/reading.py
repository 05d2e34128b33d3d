"""From a saved model to the record of a result, checking everything that later code relies on."""

import os
from collections.abc import Iterable, Sequence
from math import inf, isclose, isfinite
from typing import Any

import numpy as np

from varsel._design.columns import Standardisation
from varsel._inputs.labels import SampleIds
from varsel._inputs.options import RULES, Options
from varsel._inputs.prior import InverseGamma, Prior
from varsel._inputs.random import UNNAMED
from varsel._inputs.response import Limits
from varsel._inputs.schema import Schema
from varsel._inputs.variants import Calls, Variants
from varsel._inputs.windows import Window
from varsel._messages import Message
from varsel._notes import Note
from varsel._posterior.effects import Background, Effects, LabelEffects, Relatives
from varsel._posterior.noise import Law
from varsel._posterior.scaling import Scaling
from varsel._posterior.specification import CovarianceModel, PartModel, ResponseModel, Specification
from varsel._results.anchor import Anchor
from varsel._results.context import Context, Gaps, Schemas, Setting
from varsel._results.estimate import Estimate, Linear
from varsel._results.records import (
    ExpertsRecord,
    FitRecord,
    ModelRecord,
    MoveRecord,
    PlainListing,
    RankedRecord,
    SelectionRecord,
    StandIns,
)
from varsel._saving.archive import DAMAGE, Archive, damaged
from varsel._terms.derived import Derived, Piece, Source
from varsel._terms.transform import BoxCox, NormalScores, Power, Ranks, Transform, TransformChoice
from varsel._types import MEAN, PART_NAMES, PARTS, VARIANCE, Floats, Indices
from varsel._uncertainty.signals import BayesFactors, Signal


def _expect(condition: bool, what: str) -> None:
    if not condition:
        raise ValueError(f"it has invalid {what}")


def _number(value: Any, above: float = -inf) -> float:
    _expect(isinstance(value, int | float) and isfinite(value) and value > above, "numbers")
    return float(value)


def _indices(values: Iterable[Any], limit: int) -> tuple[int, ...]:
    indices = tuple(values)
    _expect(all(type(i) is int and 0 <= i < limit for i in indices), "column indices")
    return indices


def _texts(values: Any) -> tuple[str, ...]:
    _expect(isinstance(values, list) and set(map(type, values)) == {str}, "names")
    return tuple(values)


def _rising(values: Iterable[Any], limit: int) -> Indices:
    indices = np.array(_indices(values, limit), np.intp)
    _expect(len(indices) > 0 and bool((np.diff(indices) > 0).all()), "column indices")
    return indices


def _calls(archive: Archive, record: dict[str, Any], count: int) -> Calls | None:
    if record["frequencies"] is None:
        return None
    fields = (
        archive.array(record[name], count) if name in record else np.full(count, np.nan)
        for name in ("frequencies", "gaps")
    )
    return Calls(*(np.where(values < 0, np.nan, values) for values in fields))


def _variants(
    archive: Archive, record: dict[str, Any] | None, alleles: tuple[str, ...]
) -> Variants:
    if record is None:
        return Variants.unplaced(alleles)
    count = len(alleles)
    others, chromosomes = _texts(record["other_alleles"]), _texts(record["chromosomes"])
    _expect(len(others) == len(chromosomes) == count, "variants")
    positions = archive.array(record["positions"], count)
    _expect(bool(((positions % 1 == 0) & (abs(positions) <= 2**53)).all()), "positions")
    positions[[not chromosome for chromosome in chromosomes]] = np.nan
    numbers, ploidies = (
        archive.array(record[key], count) if key in record else np.full(count, default)
        for key, default in (("numbers", 0), ("ploidies", 2))
    )
    _expect(bool(((numbers >= 0) & (numbers < 2**32)).all()), "numbers")
    _expect(bool(((ploidies >= 1) & (ploidies < 2**8)).all()), "ploidies")
    numbers, ploidies = numbers.astype(np.uint32), ploidies.astype(np.uint8)
    return Variants(
        alleles, others, chromosomes, positions, numbers, ploidies, _calls(archive, record, count)
    )


def _schema(archive: Archive, record: dict[str, Any]) -> Schema:
    (count,) = _indices([record["n_columns"]], 2**40)
    names, alleles = (
        None if record[key] is None else _texts(record[key]) for key in ("names", "alleles")
    )
    _expect(all(texts is None or len(texts) == count for texts in (names, alleles)), "names")
    _expect(alleles is None or names is not None, "variants")
    levels = {column: _texts(labels) for column, labels in record["levels"]}
    _indices(levels, count)
    variants = _variants(archive, record["variants"], alleles) if alleles else None
    codes = record["missing_values"]
    return Schema(count, names, levels, variants, tuple(map(float, codes and _texts(codes))))


def _variance(value: Any) -> float:
    _expect(_number(value) >= 0, "variances")
    return float(value)


def _transform(archive: Archive, record: Any) -> Transform | None:
    if record is None:
        return None
    if isinstance(record, dict):
        quantiles = archive.array(record["quantiles"], None)
        scores = archive.array(record["scores"], len(quantiles))
        _expect(len(scores) > 1 and bool((np.diff([quantiles, scores]) > 0).all()), "quantiles")
        return NormalScores(quantiles, scores)
    power, shift, *sizes = record
    least, largest, typical, reach = (_number(size, 0) for size in sizes)
    return BoxCox(_number(power), _variance(shift), least, largest, typical, reach)


def _limits(texts: list[str] | None) -> Limits | None:
    return None if texts is None else Limits.of(list(map(float, _texts(texts))), 1)


def _prior_value(archive: Archive, value: Any) -> Any:
    if isinstance(value, dict):
        return archive.array(value, *[None] * len(value["shape"]))
    return InverseGamma(*value) if isinstance(value, list) else value


def _specification(
    archive: Archive, record: dict[str, Any], estimate: Estimate, effects: Effects | None
) -> Specification:
    keywords, transform = dict(record["specification"]), _transform(archive, record["transform"])
    if keywords["prior"] is not None:
        keywords["prior"] = Prior(
            **{k: _prior_value(archive, v) for k, v in keywords["prior"].items()}
        )
    if keywords["noise"] not in RULES["noise"].words:
        keywords["noise"] = float(keywords["noise"])
    options = Options(**keywords)  # which checks them
    choice: TransformChoice | None = None if transform is None else Ranks()
    if isinstance(transform, BoxCox):
        choice = Power(transform.power, transform.shift)
    labels = tuple(labels.name for labels in effects.labels) if effects else ()
    return Specification(
        ResponseModel(
            options.noise, choice, _limits(record["limits"]), bool(record["has_precisions"])
        ),
        (estimate.parts[MEAN].model, estimate.parts[VARIANCE].model),
        CovarianceModel(options.background is True, labels, bool(effects and effects.relatives)),
        options.prior,
        options.standardize,
        options.missing,
        options.variance_update,
    )


def _window(record: dict[str, Any] | None, schema: Schema) -> Window | None:
    if record is None:
        return None
    columns = _rising(record["columns"], schema.n_columns)
    if (gene := record.get("gene")) is None:
        return Window(columns, columns[:0])
    start, end = map(_number, gene)
    return Window(columns, columns[:0], (start, end))


def _gaps(archive: Archive, record: list[Any]) -> Gaps:
    mean, variance = (
        {term: archive.array(gaps, 4, None) for term, gaps in part} for part in record
    )
    for gaps in (*mean.values(), *variance.values()):
        _expect(bool((np.diff(gaps, axis=0) >= 0).all()), "gaps")
    return mean, variance


def _fit(archive: Archive, schemas: Schemas, record: dict[str, Any]) -> FitRecord:
    (centre, scale, offset), window = record["response"], record.get("window")
    estimate = _estimate(archive, schemas, record["estimate"])
    effects = _effects(archive, schemas[MEAN], estimate, record["effects"])
    setting = Setting(
        _specification(archive, record, estimate, effects),
        Scaling(_number(centre), _number(scale, above=0), _number(offset)),
        _number(record["n_samples"]),
        int(record["n_imputed"]),
        _transform(archive, record["transform"]),
        window and _calls(archive, window, len(window["columns"])),
        gaps=record["gaps"] and _gaps(archive, record["gaps"]),
    )
    trace, weights = (archive.array(record[key], None) for key in ("bound_trace", "row_weights"))
    _expect(len(trace) > 0, "bounds")
    explained = None if record["explained"] is None else _number(record["explained"])
    converged, notes = bool(record["converged"]), tuple(map(_note, record["notes"]))
    return FitRecord(setting, estimate, trace, converged, weights, effects, explained, notes)


def _derived(pieces: list[Any], schema: Schema) -> Derived:
    result = []
    for (term, *numbers, imputes), knot, side in pieces:
        fill, low, high = map(_number, numbers)
        _expect(side in (-1, 0, 1) and 0 < high - low < inf, "terms")
        source = Source(_indices([term], schema.n_terms)[0], fill, low, high, bool(imputes))
        result.append(Piece(source, _number(knot), side))
    _expect(len(result) > 0, "terms")
    return tuple(result)


def _loadings(archive: Archive, record: dict[str, Any], axes: Floats | None, size: int) -> Floats:
    if axes is None:
        return np.empty((0, size))
    return archive.array(record["loadings"], axes.shape[1], size)


def _background(
    archive: Archive, schema: Schema, record: dict[str, Any], axes: Floats | None
) -> Background:
    terms = None if record.get("terms") is None else _rising(record["terms"], schema.n_terms)
    size = schema.n_terms if terms is None else len(terms)
    slopes, centres = (archive.array(record[key], size) for key in ("slopes", "centres"))
    unknown = _variance(record["unknown"])
    return Background(slopes, centres, unknown, _loadings(archive, record, axes, size), terms)


def _relatives(archive: Archive, record: dict[str, Any], axes: Floats | None) -> Relatives:
    weights = archive.array(record["weights"], None)
    (name,), ids = _texts([record.get("name", UNNAMED)]), record.get("ids")
    ids = ids and SampleIds(*map(_texts, ids))
    _expect(not ids or {*map(len, ids)} == {len(weights)}, "sample IDs")
    unknown, spread = _variance(record["unknown"]), _number(record.get("spread") or 0.0)
    loadings = _loadings(archive, record, axes, len(weights))
    return Relatives(weights, unknown, loadings, name, ids or None, spread)


def _labels(archive: Archive, record: dict[str, Any], axes: Floats | None) -> LabelEffects:
    name, *levels = _texts([record["name"], *record["levels"]])
    size = len(levels) + 1
    means, variances = (archive.array(record[key], size) for key in ("means", "variances"))
    _variance(float(variances.min()))
    loadings = _loadings(archive, record, axes, size)
    return LabelEffects(name, tuple(levels), means, variances, loadings)


def _effects(
    archive: Archive, schema: Schema, best: Estimate, record: dict[str, Any] | None
) -> Effects | None:
    if record is None:
        return None
    axes = record["axes"] and archive.array(record["axes"], len(best.parts[MEAN].mean), None)
    background = relatives = None
    if record["background"] is not None:
        background = _background(archive, schema, record["background"], axes)
    if record["relatives"] is not None:
        relatives = _relatives(archive, record["relatives"], axes)
    labels = tuple(_labels(archive, entry, axes) for entry in record["labels"])
    background_share, random_share = map(_number, record["shares"])
    variance = _variance(record["variance"])
    return Effects(variance, background, labels, relatives, background_share, random_share, axes)


def _note(record: dict[str, Any]) -> Note:
    kind, text = _texts([record["kind"], record["message"]])
    return Note(kind, Message.of("{text}", text=text, column=record["column"]))


def _linear(
    archive: Archive, schema: Schema, record: dict[str, Any], width: int | None = None
) -> Linear:
    """`width` is that of the root, unless it is square."""
    terms = np.array(_indices(record["terms"], schema.n_terms), dtype=np.intp)
    mean = archive.array(record["mean"], None)
    derived = tuple(_derived(pieces, schema) for pieces in record["derived"])
    count = len(terms) + len(derived)
    _expect(len(mean) - count in (0, 1), "coefficients")
    scaling = Standardisation(*archive.array(record["scaling"], 3, count))
    ranges = None if record["ranges"] is None else archive.array(record["ranges"], 2, count)
    imputes = np.array(record["imputes"], dtype=np.bool_).reshape(len(terms))
    root = archive.array(record["root"], len(mean), len(mean) if width is None else width)
    return Linear(terms, imputes, scaling, mean, root, derived, ranges)


def _anchor(archive: Archive, schema: Schema, record: dict[str, Any]) -> Anchor:
    line = _linear(archive, schema, record.pop("line"), width=0)
    has_effects, is_linear = (record.pop(name) is True for name in ("has_effects", "is_linear"))
    _expect(
        not line.derived and all(0 <= record[k] <= 1 for k in ("weight", "misfit")), "least squares"
    )
    numbers = {name: _number(value) for name, value in record.items()}
    return Anchor(line, has_effects, is_linear, **numbers)


def _estimate(archive: Archive, schemas: Sequence[Schema], record: dict[str, Any]) -> Estimate:
    parts = [_linear(archive, *pair) for pair in zip(schemas, record["parts"], strict=True)]
    dof = inf if record["dof"] is None else _number(record["dof"], above=0)
    return Estimate((parts[MEAN], parts[VARIANCE]), Law(dof), record["stands_alone"] is True)


def _stand_ins(sets: list[Any], n_columns: int) -> StandIns:
    result = {column: {c: _number(share) for c, share in shares} for column, shares in sets}
    _indices([*result, *(c for shares in result.values() for c in shares)], n_columns)
    return result


def _signal(archive: Archive, context: Context, record: dict[str, Any]) -> tuple[int, Signal]:
    part = PART_NAMES.index(record["part"])
    columns = _indices(record["columns"], context.schemas[part].n_columns)
    _expect(len(columns) > 0 and bool(np.isin(columns, context.columns(part)).all()), "sets")
    shares = dict(zip(columns, archive.array(record["shares"], len(columns)), strict=True))
    coverage, purity, inclusion = map(_number, record["numbers"])
    factors = None
    if (reference := record.get("log_bayes_factors")) is not None:
        places, logs = archive.array(reference, 2, None)
        _expect(bool(np.isin(places, context.columns(part)).all()), "Bayes factors")
        factors = BayesFactors(places.astype(np.intp), logs)
    return part, Signal(shares, coverage, inclusion, purity, factors)


def _selection(
    archive: Archive, context: Context, best: FitRecord, record: dict[str, Any]
) -> SelectionRecord:
    counts = [schema.n_columns for schema in context.schemas]

    def estimate(entry: dict[str, Any]) -> Estimate:
        return _estimate(archive, context.schemas, entry["estimate"])

    def scored(entry: dict[str, Any]) -> tuple[Estimate, float]:
        return estimate(entry), _number(entry["score"])

    def move(entry: dict[str, Any]) -> MoveRecord:
        limit = {"mean": counts[MEAN], "both": counts[MEAN], "variance": counts[VARIANCE]}
        added, dropped = (_indices(entry[k], limit[entry["part"]]) for k in ("added", "dropped"))
        return MoveRecord(*scored(entry), entry["part"], added, dropped)

    models = tuple(RankedRecord(*scored(m), _number(m["probability"])) for m in record["models"])
    ensemble = tuple((_number(entry["weight"], 0), estimate(entry)) for entry in record["ensemble"])
    _expect(len(models) > 0 and isclose(sum(w for w, _ in ensemble), 1), "model weights")
    mean, variance = (archive.array(record["inclusion"][p], len(context.columns(p))) for p in PARTS)
    stand_ins = [_stand_ins(record["stand_ins"][part], counts[part]) for part in PARTS]
    signals = (_signal(archive, context, entry) for entry in record.get("credible_sets", ()))
    effects_model = record["effects_model"] and estimate(record["effects_model"])
    with_effects = effects_model or best.estimate
    return SelectionRecord(
        best=best,
        listing=PlainListing(models, tuple(map(move, record["path"])), ensemble),
        effects=_effects(archive, context.schemas[MEAN], with_effects, record["effects"]),
        effects_model=effects_model,
        inclusions=(mean, variance),
        stand_ins=(stand_ins[MEAN], stand_ins[VARIANCE]),
        signals=tuple(signals),
        n_passes=int(record["n_passes"]),
        anchor=record["anchor"] and _anchor(archive, context.schemas[MEAN], record["anchor"]),
    )


def _experts(
    archive: Archive, schemas: Schemas, whole: FitRecord, record: dict[str, Any]
) -> ExpertsRecord:
    experts = tuple(
        (_number(entry["share"], 0), _estimate(archive, schemas, entry["estimate"]))
        for entry in record["experts"]
    )
    width = len(experts) * (1 + len(terms := record["gate"][0]["terms"]))
    gate = tuple(_linear(archive, schemas[MEAN], part, width) for part in record["gate"])
    scores, known = tuple(map(_number, record["scores"])), whole.estimate.parts[MEAN].sources
    is_alike = all(part.model == PartModel(tuple(terms)) for part in gate)
    _expect(is_alike and known.keys() >= set(terms), "terms of the gate")
    _expect(len(gate) == len(experts) <= len(scores), "numbers of experts")
    return ExpertsRecord(whole, experts, gate, scores)


def read_model(path: str | os.PathLike[str]) -> tuple[Context, ModelRecord]:
    archive = Archive(path)
    record = archive.record
    try:
        found = [_schema(archive, columns) for columns in record["columns"]]
        schemas = found[0], found[-1]
        fit = _fit(archive, schemas, record)
        window = _window(record.get("window"), schemas[MEAN])
        context = Context.of(fit.setting, schemas, window=window)
        if "mixture" in record:
            return context, _experts(archive, schemas, fit, record["mixture"])
        if record["selection"] is None:
            return context, fit
        return context, _selection(archive, context, fit, record["selection"])
    except DAMAGE as error:
        raise damaged(path, error) from error
