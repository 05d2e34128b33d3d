"""The significant columns of a screen, clumped by their correlation into peaks."""

from collections.abc import Iterator, Sequence
from math import log10
from typing import NamedTuple

import numpy as np

from varsel._inputs.schema import Schema
from varsel._screening.adjustment import Adjustment, Standardised
from varsel._screening.found import HEIGHT, Found
from varsel._screening.hit_columns import HitColumns
from varsel._screening.pvalues import SIGNIFICANT, critical_correlations, deviates_of
from varsel._types import Floats, Indices

# A column joins a higher one from this squared correlation on, or if their correlation accounts for
# that share of its squared deviate. In both cases it must be beyond chance, at the third.
_LINKED, _EXPLAINED, _CHANCE = 0.1, 0.25, 1e-3
# Only so many peaks of a chromosome take in further columns.
_MOST_LEADS = 256


class Peaks(NamedTuple):
    """The columns that are significant after Bonferroni's correction, the highest first."""

    columns: Indices
    leads: Indices
    """For each, the position of the highest column of its peak."""

    def split(self, count: int | None = None) -> list[Indices]:
        """The positions of the first `count` columns, peak by peak."""
        leads = self.leads[:count]
        order = np.argsort(leads, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(leads[order])) + 1) if len(leads) else []

    @property
    def lead_columns(self) -> Indices:
        return self.columns[self.leads == np.arange(self.leads.size)]


_NO_PEAKS = Peaks(np.empty(0, np.intp), np.empty(0, np.intp))


class _Clumping:
    """Takes the significant columns of one response and one chromosome in order."""

    def __init__(self, peaks: Peaks, squares: Floats, given: Adjustment) -> None:
        """`squares` are the squared deviates of all its `peaks.columns`."""
        self._peaks, self._squares, self._given = peaks, squares, given
        self._chance = float(critical_correlations(_CHANCE, np.array([given.dof]))[0]) ** 2
        self._leads: list[tuple[int, Floats]] = []

    def _joining(self, lead: int, vector: Floats, positions: Indices, columns: Floats) -> Indices:
        """Let the columns that are linked to a lead join it, and return the places of the rest."""
        shares = (columns @ vector) ** 2
        explains = shares * self._squares[lead] > _EXPLAINED * self._squares[positions]
        is_linked = ((shares > _LINKED) | explains) & (shares > self._chance)
        self._peaks.leads[positions[is_linked]] = lead
        return np.flatnonzero(~is_linked & (positions != lead))

    def add(self, positions: Indices, values: Floats) -> None:
        """The next columns, with their gathered values."""
        given, known = self._given, iter(list(self._leads))
        columns = given.enter(Standardised.of(values, given.counts).columns[:, None]).vectors[:, 0]
        while len(positions):
            if (lead := next(known, None)) is None:
                if len(self._leads) == _MOST_LEADS:
                    return
                self._leads.append(lead := (int(positions[0]), columns[0] * given.counts))
            rest = self._joining(*lead, positions, columns)
            positions, columns = positions[rest], columns[rest]


def _runs(
    schema: Schema, peaks: Peaks, heights: Floats, given: Adjustment, most: int
) -> Iterator[tuple[_Clumping, Indices, Indices]]:
    """At most so many columns at a time: their clumping, their positions and their terms."""
    terms, variants = schema.places(peaks.columns), schema.variants
    labels = [""] * len(terms) if variants is None else variants.take(terms).chromosomes
    codes, squares = np.unique(labels, return_inverse=True)[1], deviates_of(heights) ** 2
    for code in np.flatnonzero(np.bincount(codes) > 1):
        clumping, positions = _Clumping(peaks, squares, given), np.flatnonzero(codes == code)
        for some in np.split(positions, range(most, len(positions), most)):
            yield clumping, some, terms[some]


def find_peaks(columns: HitColumns, tests: Sequence[tuple[Found, Adjustment]]) -> list[Peaks]:
    """The peaks of several sets of tests. Their correlations are adjusted for the given columns."""
    most, result = columns.room, []
    waiting: list[tuple[_Clumping, Indices, Indices]] = []

    def gather() -> None:
        """A gather may read the whole matrix, so the responses share one."""
        terms = np.unique(np.concatenate([terms for *_, terms in waiting]))
        values = columns.gather(terms)
        for clumping, positions, wanted in waiting:
            clumping.add(positions, values[terms.searchsorted(wanted)])
        waiting.clear()

    n_waiting = 0
    for found, given in tests:
        heights = found.table[HEIGHT]
        (order,) = (heights > log10((found.n_entering or 1) / SIGNIFICANT)).nonzero()
        if not order.size:
            result.append(_NO_PEAKS)
            continue
        order = order[np.argsort(-heights[order], kind="stable")]
        result.append(peaks := Peaks(found.held[order], np.arange(len(order))))
        if len(order) == 1:
            continue
        for run in _runs(columns.schema, peaks, heights[order], given, most):
            if (n_waiting := n_waiting + len(run[1])) > most:
                gather()
                n_waiting = len(run[1])
            waiting.append(run)
    if waiting:
        gather()
    return result
