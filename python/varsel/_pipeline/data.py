"""The data that a specification is fitted to."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

from varsel._covariance.study import StudyEffects
from varsel._design.columns import Columns
from varsel._design.predictors import NO_COUNTS, Memory, Predictors
from varsel._design.threads import resolve_threads
from varsel._errors import InputError
from varsel._inputs.labels import row_labels, warn_if_reordered
from varsel._inputs.options import Options
from varsel._inputs.random import Random
from varsel._inputs.response import Response, read_response
from varsel._inputs.rows import UsedRows
from varsel._posterior.specification import Specification
from varsel._terms.basis import KeptBasis
from varsel._types import Floats, VectorLike


@dataclass(frozen=True, eq=False)
class Data:
    predictors: Predictors
    response: Response
    random: Random
    n_threads: int
    panel: Columns | None = None
    """The columns of a background, where these are more than the predictors."""
    study: StudyEffects | None = None
    """The random effects, where they are formed once for many responses."""
    _of_response: Memory = field(default_factory=Memory, init=False)
    """What a response whose rows are its own cannot leave with the predictors."""

    @classmethod
    def of(
        cls,
        predictors: Predictors,
        y: VectorLike,
        sample_weight: VectorLike | None,
        options: Options,
        panel: Columns | None = None,
        study: StudyEffects | None = None,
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
        if predictors.row_labels is not None:
            warn_if_reordered(predictors.row_labels, y=y, sample_weight=sample_weight)
        random = Random()
        if options.random is not None:
            labels = (
                row_labels(y) if predictors.response_labels is None else predictors.response_labels
            )
            read = partial(Random.of, options.random, n_rows, predictors.row_labels, labels)
            random = predictors.of_rows.get("random", NO_COUNTS, read)
        threads = partial(resolve_threads, options.n_threads)
        n_threads = predictors.of_batch.get(("threads", options.n_threads), NO_COUNTS, threads)
        return cls(predictors, response, random, n_threads, panel, study)

    def columns(self, part: int, specification: Specification) -> Columns:
        """A part's standardised columns, on the rows that the response uses."""
        counts, design = self.response.counts, self.predictors.designs[part]
        centre, standardize = specification.intercepts[part], specification.standardize

        def first() -> Columns:
            moments = self.predictors.moments(part, counts, specification.missing, self.n_threads)
            return Columns(design, moments, UsedRows(counts).index, centre, standardize, 1)

        key = "columns", part, specification.missing, centre, standardize
        shared = partial(self.predictors.of_batch.get, key, counts, first)
        return self._of_response.get(key, NO_COUNTS, shared).afresh(self.n_threads)

    def kept_basis(
        self, part: int, specification: Specification, terms: Sequence[int]
    ) -> KeptBasis:
        """The basis of a part's kept terms, which every window shares."""
        columns, counts = self.columns(part, specification), self.response.counts
        key = (
            "basis",
            part,
            specification.missing,
            specification.standardize,
            *map(columns.schema.origin, terms),
        )
        return self.predictors.of_rows.get(
            key, counts, lambda: KeptBasis.of(columns.gather(terms), UsedRows(counts).take(counts))
        )

    def kept_shares(self, part: int, specification: Specification, basis: KeptBasis) -> Floats:
        """The share of each of a part's terms that its kept terms explain. One pass finds it for a
        whole batch."""
        counts = self.response.counts
        if (shared := self.predictors.among_neighbours(part, counts)) is not None:
            with suppress(InputError):
                whole = replace(self, predictors=shared[0])
                return whole.kept_shares(part, specification, basis)[shared[1]]

        def project() -> Floats:
            columns = self.columns(part, specification)
            return columns.explained_shares(basis.vectors, UsedRows(counts).take(counts))

        return self.predictors.of_batch.get(("shares", part), counts, project)

    def background_columns(self, mean_columns: Columns) -> Columns:
        """Return the columns of a background: those of the panel, on the rows that `mean_columns`
        has, or `mean_columns` itself if there is no panel."""
        if (panel := self.panel) is None:
            return mean_columns
        return Columns(panel.design, panel.moments, mean_columns.rows, True, True, panel.n_threads)
