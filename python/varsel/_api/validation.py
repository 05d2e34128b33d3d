"""Cross-validation of the whole search."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from varsel._api.select import select
from varsel._design.factory import as_design
from varsel._errors import OptionError, hold_warnings
from varsel._results.assessment import HeldOut, Observations, held_out, measure_fold
from varsel._results.predictor import Predictor
from varsel._types import Floats, Indices, MatrixLike


def cross_validate(
    X: MatrixLike,
    y: Floats,
    weights: Floats,
    folds: int,
    options: Mapping[str, Any],
    search: Callable[..., Predictor] = select,
) -> HeldOut:
    """How well a `search`, with these `options`, predicts rows that it has not seen.

    A fold is left out by weights of 0, so the predictors are never copied.
    """
    used = np.random.default_rng(0).permutation(np.flatnonzero(weights))
    if not 2 <= folds <= len(used):
        problem = "{argument} takes from 2 to {most} folds here."
        raise OptionError(problem, argument="folds", most=len(used))
    design = as_design(X, "X", missing_values=options.get("missing_values", ()))
    counts = np.sign(weights) if options.get("weight_type") == "precision" else weights

    def without(rows: Indices) -> Floats:
        kept = weights.copy()
        kept[rows] = 0
        model = search(X, y, **{**options, "sample_weight": kept, "progress": False})
        unseen = Observations.among(design, y, weights, options, rows)
        return measure_fold(model, unseen, counts[rows])

    with hold_warnings():  # the fit to all the rows gives them
        return held_out([without(np.sort(rows)) for rows in np.array_split(used, folds)])
