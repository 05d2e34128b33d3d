"""What a screen needs of all the columns of X, whichever of them it tests."""

from collections.abc import Sequence
from typing import Any

from varsel._covariance.components import Component
from varsel._covariance.effects import BackgroundEffect, background_without
from varsel._design.columns import Columns
from varsel._design.predictors import Predictors
from varsel._design.threads import resolve_threads
from varsel._diagnostics.inflation import ColumnSample
from varsel._inputs.chromosomes import read_chromosomes
from varsel._inputs.options import Options
from varsel._inputs.rows import UsedRows
from varsel._screening.chromosomes import ChromosomeMap, ChromosomeSection
from varsel._types import MEAN, Floats, Indices


def standardised(predictors: Predictors, part: int, counts: Floats, options: Options) -> Columns:
    threads, rows = resolve_threads(options.n_threads), UsedRows(counts).index
    moments = predictors.moments(part, counts, options.missing, threads)
    return Columns(predictors.designs[part], moments, rows, True, True, threads)


class Panel:
    """A sample of the columns, on which to check whether a background is needed. If there may be
    one, it also has its `predictors` and their chromosomes.

    `counts` weighs the rows that any response uses, and the `given` columns are no candidates.
    """

    def __init__(
        self,
        predictors: Predictors,
        counts: Floats,
        given: Sequence[int] | Indices,
        options: Options,
        chromosomes: Any,
    ) -> None:
        design = predictors.designs[MEAN]
        labels = None if chromosomes is None else read_chromosomes(chromosomes, design.schema)
        self.predictors = predictors if options.background else None
        self.map = ChromosomeMap.of(predictors.schemas, labels) if options.background else None
        is_sure = options.background and not options.chooses_background
        self.sample = None if is_sure else ColumnSample(design, given, counts)
        self._last: tuple[Component, int, Component] | None = None

    def background_without(
        self, background: BackgroundEffect, section: ChromosomeSection
    ) -> Component:
        """The last one is remembered: it costs a decomposition, and the next window mostly lies on
        the same chromosome."""
        last = self._last
        if last is None or last[0] is not background.component or last[1] != section.code:
            last = self._last = None  # which frees it first
            without = background_without(background, section.left_out)
            last = self._last = background.component, section.code, without
        return last[2]
