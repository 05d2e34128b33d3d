"""The data that a specification is fitted to."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from varsel._design.columns import Columns
from varsel._design.predictors import Predictors
from varsel._design.threads import resolve_threads
from varsel._errors import InputError
from varsel._inputs.labels import row_labels, warn_if_reordered
from varsel._inputs.options import Options
from varsel._inputs.random import Random
from varsel._inputs.response import Response, read_response
from varsel._inputs.rows import UsedRows
from varsel._posterior.specification import Specification
from varsel._types import VectorLike


@dataclass(frozen=True, eq=False)
class Data:
    predictors: Predictors
    response: Response
    random: Random
    n_threads: int
    panel: Columns | None = None
    """The columns of a background, where these are more than the predictors."""

    @classmethod
    def of(
        cls,
        predictors: Predictors,
        y: VectorLike,
        sample_weight: VectorLike | None,
        options: Options,
        panel: Columns | None = None,
    ) -> "Data":
        if options.variance != "any" and not predictors.is_shared:
            raise InputError(
                "{argument}={value!r} takes no separate Z.",
                'Leave Z out, or use {arg:variance="any"}.',
                argument="variance",
                value=options.variance,
            )
        n_rows, codes = predictors.n_rows, options.codes
        response = read_response(
            y, sample_weight, n_rows, options.weight_type, options.censored, codes
        )
        warn_if_reordered(predictors.row_labels, y=y, sample_weight=sample_weight)
        random = Random()
        if options.random is not None:
            labels = (
                row_labels(y) if predictors.response_labels is None else predictors.response_labels
            )
            read = partial(Random.of, options.random, n_rows, predictors.row_labels, labels)
            random = predictors.of_rows.get("random", np.empty(0), read)
        return cls(predictors, response, random, resolve_threads(options.n_threads), panel)

    def columns(self, part: int, specification: Specification) -> Columns:
        """A part's standardised columns, on the rows that the response uses."""
        counts, design = self.response.counts, self.predictors.designs[part]
        moments = self.predictors.moments(part, counts, specification.missing, self.n_threads)
        centre, standardize = specification.intercepts[part], specification.standardize
        return Columns(design, moments, UsedRows(counts).index, centre, standardize, self.n_threads)

    def background_columns(self, mean_columns: Columns) -> Columns:
        """Return the columns of a background: those of the panel, on the rows that `mean_columns`
        has, or `mean_columns` itself if there is no panel."""
        if (panel := self.panel) is None:
            return mean_columns
        return Columns(panel.design, panel.moments, mean_columns.rows, True, True, panel.n_threads)
