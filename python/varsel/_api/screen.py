"""`screen`: every candidate's one-step gain and p-values."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from varsel._api.terms import named_terms
from varsel._design.predictors import Predictors
from varsel._design.threads import serial_blas
from varsel._inputs.arrays import as_vector
from varsel._inputs.options import Options
from varsel._inputs.prior import Prior
from varsel._inputs.response import split_weights
from varsel._inputs.scalars import refuse
from varsel._inputs.schema import Schema
from varsel._posterior.specification import PartModel
from varsel._results.fit import Fit
from varsel._results.scores import Scores, build_scores
from varsel._results.selection import Selection
from varsel._screening.given import inherit, model_columns
from varsel._screening.panel import Panel
from varsel._screening.screener import Screener, warn_if_inflated
from varsel._terms.transform import TransformChoice
from varsel._types import (
    MEAN,
    CodesLike,
    ColumnsLike,
    GroupsLike,
    LimitsLike,
    MatrixLike,
    VectorLike,
)

Given = Selection | Fit | tuple[ColumnsLike, ColumnsLike] | None


def with_given(options: Options, given: Given) -> Options:
    if not isinstance(given, Selection | Fit):
        return options
    context = given._context
    return inherit(options, context.specification, context.schemas[MEAN].missing_values)


class GivenModel(NamedTuple):
    """The argument `given`, in terms of the columns."""

    parts: Sequence[PartModel]
    transform: TransformChoice | None

    @classmethod
    def of(cls, given: Given, schemas: Sequence[Schema]) -> "GivenModel":
        if isinstance(given, Selection | Fit):
            for name, fitted, schema in zip("XZ", given._context.schemas, schemas, strict=True):
                fitted.check_matches(schema, name)
            model = given._context.specification
            return cls(model.parts, model.response.transform)
        pair = ((), ()) if given is None else given
        if not isinstance(pair, tuple | list) or len(pair) != 2 or any(map(np.isscalar, pair)):
            wanted = "a Selection, a Fit, or a pair of lists (mean columns, variance columns)"
            raise refuse("given", given, wanted)
        return cls(list(map(named_terms, schemas, pair, ("given[0]", "given[1]"))), None)

    def columns(self, schemas: Sequence[Schema]) -> list[list[int]]:
        """Those of each part."""
        return list(map(model_columns, self.parts, schemas))


def screen(
    X: MatrixLike,
    y: VectorLike,
    Z: MatrixLike | None = None,
    *,
    given: Given = None,
    noise: str | float = "auto",
    prior: Prior | None = None,
    groups: GroupsLike | None = None,
    variance_groups: GroupsLike | None = None,
    standardize: bool = True,
    sample_weight: VectorLike | None = None,
    weight_type: str = "frequency",
    censored: LimitsLike | None = None,
    missing: str | None = None,
    missing_values: CodesLike = (),
    background: str | bool = False,
    random: Any = None,
    chromosomes: VectorLike | None = None,
    transform: str | float | None = None,
    n_threads: int | None = None,
) -> Scores:
    """Score every column as an addition to the mean, and to the variance, of one model.

    The model is fitted once. Each candidate then gets a normal factor of its own while the rest
    of the posterior stays, which gives its gain, and a score test, which gives its p-value.

    Parameters
    ----------
    given : Selection, Fit or (mean columns, variance columns), optional
        The model to add to, which is fitted to these data. By default it has intercepts only. A
        Selection or a Fit brings its terms, transform and background, and the options that it was
        fitted with stand in for those left at their defaults here. What has a value for each row,
        such as `random`, must be given again.
    X, y, Z, noise, prior, groups, variance_groups, standardize, sample_weight, missing, n_threads
        As in `select`.
    weight_type, censored, missing_values, random, transform
        As in `select`. A transform of "auto" is chosen under the given model.
    background : bool or "auto"
        Whether to test beside a small effect of every column, as a linear mixed model does. By
        default there is none, and a warning says if the scores call for one.
    chromosomes : one label per column of X, optional
        A column is tested with its own chromosome left out of the background. A genotype file
        brings its own labels. With one label for all columns nothing is left out, and a column
        with the label None is tested beside the whole background.

    Returns
    -------
    Scores
    """
    options = with_given(Options.among(locals()), given)
    predictors = Predictors.of(X, Z, options.codes)
    counts = split_weights(sample_weight, options.weight_type, predictors.n_rows)[0]
    as_vector(y, "y", len(counts))  # a fault in y need not wait for a read of X
    with serial_blas():
        model = GivenModel.of(given, predictors.schemas)
        panel = Panel(
            predictors, counts, model.columns(predictors.schemas)[MEAN], options, chromosomes
        )
        screener = Screener(predictors, *model, counts, options, panel)
        fit = screener.fit(y, sample_weight)
        warn_if_inflated([fit.is_inflated], options)
        return build_scores(screener, [fit], None)[0]
