"""What a screen needs of all the columns of X, whichever of them it tests."""

from collections.abc import Sequence
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from varsel._covariance.components import Component
from varsel._covariance.effects import EXACT_ROWS, BackgroundEffect, background_without
from varsel._covariance.kinship import Kinship
from varsel._covariance.study import GenomeBackground, StudyEffects
from varsel._design.columns import Columns
from varsel._design.predictors import Predictors
from varsel._design.threads import resolve_threads
from varsel._diagnostics.inflation import ColumnSample
from varsel._inputs.chromosomes import read_chromosomes
from varsel._inputs.labels import ABSENT
from varsel._inputs.options import Options
from varsel._inputs.rows import UsedRows
from varsel._screening.chromosomes import ChromosomeMap
from varsel._types import MEAN, Flags, Floats, Indices


def standardised(predictors: Predictors, part: int, counts: Floats, options: Options) -> Columns:
    threads, rows = resolve_threads(options.n_threads), UsedRows(counts).index
    moments = predictors.moments(part, counts, options.missing, threads)
    return Columns(predictors.designs[part], moments, rows, True, True, threads)


def _kinship(predictors: Predictors, counts: Floats, options: Options) -> Kinship:
    return Kinship(standardised(predictors, MEAN, counts, options))


class Panel:
    """A sample of the columns, on which to check whether a background is needed. If there may be
    one, it also has its `predictors` and their chromosomes.

    `counts` weighs the rows, and the `given` columns are no candidates.

    Attributes
    ----------
    study : the random effects, if responses that lack different rows can share them.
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
        self.study: StudyEffects | None = None
        self._counts, self._options = counts, options
        self._last: tuple[Component, int, Component] | None = None

    def share_effects(self, is_used: Flags, has_windows: bool) -> None:
        """Let the responses share their random effects, given the rows that any of them has.

        Without windows each response has the result of `screen`, and so a background that is
        standardised on its own rows. One that is too large to be formed is not shared either.
        """
        counts, background = self._counts, None
        if self.predictors is not None and self.map is not None:
            if not has_windows or np.count_nonzero(counts) > EXACT_ROWS:
                return
            kinship = partial(_kinship, self.predictors, counts, self._options)
            background = GenomeBackground(kinship, self.map.left_out, is_used[counts > 0])
        self.predictors, self.study = None, StudyEffects(is_used, background)

    def for_columns(self, predictors: Predictors) -> "Panel":
        """The panel for another process, which tests some columns. It has what those need of a
        shared background, in place of the whole of X."""
        if self.study is None or self.map is None:
            return self
        sections = self.map.sections(predictors.schemas, [(), ()])
        result = copy(self)
        result.study = self.study.detached({ABSENT, *(section.code for section in sections)})
        return result

    def background_without(self, background: BackgroundEffect, code: int) -> Component:
        """The last one is remembered: it costs a decomposition, and the next window mostly lies on
        the same chromosome."""
        last = self._last
        if last is None or last[0] is not background.component or last[1] != code:
            assert self.map is not None
            if not len(terms := self.map.left_out(code, background.kinship.terms)):
                return background.component
            last = self._last = None  # which frees it first
            last = self._last = background.component, code, background_without(background, terms)
        return last[2]
