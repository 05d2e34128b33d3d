"""Random effects that are formed and decomposed once, for responses that lack different rows."""

from collections.abc import Callable, Iterable
from copy import copy
from functools import cached_property

import numpy as np

from varsel._covariance.components import Component, LowRank, Matrix, Submatrix
from varsel._covariance.effects import (
    BackgroundEffect,
    GenomeEffect,
    MatrixEffect,
    RandomEffect,
    background_without,
    exact_background,
    given_effects,
    matrix_effect,
)
from varsel._covariance.kinship import Kinship
from varsel._inputs.random import Random
from varsel._inputs.rows import UsedRows
from varsel._types import Flags, Indices

# Where a larger share of the rows is lacking, a decomposition of the rest is quicker.
_MOST_LACKING = 0.25


def _on_rows(
    component: Component, is_kept: Flags, may_share: bool = True, factor: float = 1.0
) -> Component:
    """A multiple of a dense or low-rank K, on some of its rows."""
    if is_kept.all():
        return component
    if isinstance(component, LowRank):
        return LowRank(component.factor[:, is_kept], factor * component.values)
    assert isinstance(component, Matrix)
    part = Submatrix(component, np.flatnonzero(is_kept), factor)
    return part if may_share and 1 - is_kept.mean() <= _MOST_LACKING else Matrix(part.dense())


class GenomeBackground:
    """The K of all columns, whole and without each chromosome, on the rows that `is_used` flags.

    The columns are standardised on the rows of the `kinship`, whichever of them a response has.
    `left_out` gives those among the kinship's terms that lie on a chromosome, by its number.
    """

    def __init__(
        self,
        kinship: Callable[[], Kinship],
        left_out: Callable[[int, Indices], Indices],
        is_used: Flags,
    ) -> None:
        self._source: tuple[Callable[[], Kinship], Callable[[int, Indices], Indices]] | None
        self._source, self._is_used = (kinship, left_out), is_used
        self._without: dict[int, Component] = {}

    @cached_property
    def _formed(self) -> BackgroundEffect | None:
        assert self._source is not None
        kinship = self._source[0]()
        return BackgroundEffect(exact_background(kinship), kinship) if kinship.n_terms else None

    @cached_property
    def whole(self) -> Component | None:
        """None if no column varies."""
        return self._formed and _on_rows(self._formed.component, self._is_used, may_share=False)

    def without(self, code: int) -> Component:
        """Only the last is remembered, since the next window mostly lies on the same chromosome."""
        if (result := self._without.get(code)) is None:
            assert self._source is not None
            assert self._formed is not None
            assert self.whole is not None
            if not len(terms := self._source[1](code, self._formed.kinship.terms)):
                return self.whole
            result = _on_rows(
                background_without(self._formed, terms), self._is_used, may_share=False
            )
            self._without = {code: result}
        return result

    def detached(self, codes: Iterable[int]) -> "GenomeBackground":
        """A copy for another process, with what some chromosomes need and without the columns."""
        result = GenomeBackground.__new__(GenomeBackground)
        result._source, result.whole = None, self.whole
        result._without = {code: self.without(code) for code in codes if self.whole}
        for component in (self.whole, *result._without.values()):
            if isinstance(component, Matrix):
                _ = component.squared_vectors  # or each batch would decompose it
        return result


class StudyEffects:
    """`is_used` flags the rows that any response has."""

    def __init__(self, is_used: Flags, background: GenomeBackground | None) -> None:
        self.is_used, self.genome = is_used, background
        self._matrix: MatrixEffect | None = None

    def given(self, random: Random, rows: UsedRows) -> list[RandomEffect]:
        """`given_effects`. A matrix that had to be made semi-definite is not shared, since the
        result would depend on the rows of the other responses."""
        if random.covariance is None or random.covariance.is_absent[self.is_used].any():
            return given_effects(random, rows)
        shared = self._matrix = self._matrix or matrix_effect(random.covariance, self.is_used)
        is_kept = rows.given_counts[self.is_used] > 0
        if not is_kept.all():
            if shared.dropped.shape[0] or not isinstance(shared.component, Matrix):
                return given_effects(random, rows)
            if not (size := float(shared.component.values.diagonal()[is_kept].mean())) > 0:
                return given_effects(random, rows)
            component = _on_rows(shared.component, is_kept, factor=1 / size)
            shared = shared._replace(component=component, size=shared.size * size)
        return [*given_effects(random._replace(covariance=None), rows), shared]

    def background(self, rows: UsedRows, without: int | None = None) -> GenomeEffect | None:
        """That of all columns, or of those that are not on one chromosome."""
        if self.genome is None or (whole := self.genome.whole) is None:
            return None
        component = whole if without is None else self.genome.without(without)
        return GenomeEffect(_on_rows(component, rows.given_counts[self.is_used] > 0))

    def detached(self, codes: Iterable[int]) -> "StudyEffects":
        result = copy(self)
        result.genome = self.genome and self.genome.detached(codes)
        return result
