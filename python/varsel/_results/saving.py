"""From a result to the record of a saved model. `loading` is its inverse."""

from math import inf
from typing import TYPE_CHECKING, Any

from varsel._inputs.schema import Schema
from varsel._results.estimate import Estimate

if TYPE_CHECKING:
    from varsel._results.fit import Fit
    from varsel._results.selection import Selection


def _schema(schema: Schema) -> dict[str, Any]:
    return {
        "n_columns": schema.n_columns,
        "names": schema.names,
        "levels": sorted(schema.levels.items()),
        "alleles": schema.alleles,
    }


def _estimate(estimate: Estimate) -> dict[str, Any]:
    parts = [
        {
            "terms": part.terms.tolist(),
            "imputes": part.imputes.tolist(),
            "scaling": part.scaling,
            "mean": part.mean,
            "root": part.root,
        }
        for part in estimate.parts
    ]
    return {"parts": parts, "dof": None if estimate.dof == inf else estimate.dof}


def fit_record(fit: "Fit") -> dict[str, Any]:
    context = fit._context
    return {
        "columns": [_schema(schema) for schema in context.schemas[: 2 - context.is_shared]],
        "response": [context.scaling.centre, context.scaling.scale, context.scaling.offset],
        "n_samples": context.n_samples,
        "n_imputed": context.n_imputed,
        "estimate": _estimate(fit._estimate),
        "bound_trace": fit.bound_trace,
        "converged": bool(fit.converged),
        "row_weights": fit.row_weights,
        "selection": None,
    }


def selection_record(selection: "Selection") -> dict[str, Any]:
    search = {
        "models": [
            {"estimate": _estimate(m._estimate), "score": m.score, "probability": m.probability}
            for m in selection.models
        ],
        "path": [
            {
                "estimate": _estimate(move._estimate),
                "score": move.score,
                "part": move.part,
                "added": move.added,
                "dropped": move.dropped,
            }
            for move in selection.path
        ],
        "inclusion": [selection.mean_inclusion, selection.variance_inclusion],
        "stand_ins": [
            [(column, list(shares.items())) for column, shares in sets.items()]
            for sets in (selection.mean_stand_ins, selection.variance_stand_ins)
        ],
        "ensemble": [{"estimate": _estimate(e), "weight": w} for w, e in selection._ensemble],
        "n_passes": selection.n_passes,
    }
    return fit_record(selection.best) | {"selection": search}
