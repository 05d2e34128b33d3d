"""What each response finds in a scan: its columns' scores, and what they say together."""

from dataclasses import dataclass
from functools import cached_property
from math import atan2, log10, pi
from typing import NamedTuple

import numpy as np
import scipy

from varcore._steps import largest
from varsel._screening.pvalues import SMALLEST_PVALUE, as_pvalues, qvalues
from varsel._types import Floats, Indices

# The fields of a column's scores, and their values where it cannot enter.
GAIN, ESTIMATE, STD, HEIGHT = range(4)
# Where only hits are held, a further field has the height of the column's test in the other part.
OTHER_HEIGHT = 4
CANNOT_ENTER = np.array([-np.inf, np.nan, np.nan, 0])


def cauchy_combination(pvalues: Floats) -> float:
    """The test of Liu and Xie (2020), whose tail holds however the p-values are correlated.

    A p-value near 1 would outweigh any small one, so none of m counts as more than 1 - 1/m.
    """
    if (count := len(pvalues)) == 1:
        return float(pvalues[0])
    total = (1 / np.tan(pi * np.minimum(pvalues, 1 - 1 / count))).sum()
    return max(atan2(count, total) / pi, SMALLEST_PVALUE)


def inflation_at(median_pvalue: Floats) -> Floats:
    """The genomic inflation: the median χ² over that of no effect."""
    return (scipy.special.ndtri(median_pvalue / 2) / scipy.special.ndtri(0.25)) ** 2


def tested_heights(estimates: Floats, heights: Floats) -> Floats:
    """The heights, with NaN where there is no test. A group has one without all its estimates."""
    return np.where((heights > 0) | np.isfinite(estimates), heights, np.nan)


class Overall(NamedTuple):
    """The test of all a part's candidates together, and the column with the smallest p-value."""

    pvalue: float = 1.0
    lead: int | None = None
    lead_pvalue: float = np.nan
    lead_estimate: float = np.nan


@dataclass(frozen=True, eq=False)
class Found:
    """One part's scores for one response. Columns have their numbers in the user's matrix."""

    columns: Indices | None
    """The columns whose scores are held, in rising order, or None if all are."""
    table: Floats
    """The gain, estimate, standard error and height of each, of shape (4, n_held)."""
    n_tests: int
    """The number of tests, in which a group counts once."""
    n_entering: int
    """How many columns can enter, whether they are held or not."""
    given: Indices
    """The columns of the given model, which count in no overall figure."""
    firsts: Indices | None = None
    """If there are groups: for each column, the position of the first that shares its test."""

    gain = property(lambda self: self.table[GAIN])
    estimate = property(lambda self: self.table[ESTIMATE])
    std = property(lambda self: self.table[STD])
    neg_log10_pvalue = property(lambda self: self.table[HEIGHT])

    @property
    def pvalue(self) -> Floats:
        return as_pvalues(self.table[HEIGHT])

    @property
    def distinct_pvalues(self) -> Floats:
        """One p-value for each test, so that a group has only one."""
        if self.firsts is None:
            return self.pvalue
        result = np.ones(len(self.firsts))
        np.minimum.at(result, self.firsts, self.pvalue)
        return result[np.unique(self.firsts)]

    @cached_property
    def qvalue(self) -> Floats:
        return qvalues(
            self.distinct_pvalues, self.n_tests, None if self.firsts is None else self.pvalue
        )

    @property
    def held(self) -> Indices:
        return np.arange(self.table.shape[1]) if self.columns is None else self.columns

    def height_of(self, column: int) -> float:
        """That of a column which is held."""
        return float(self.table[HEIGHT, self.held.searchsorted(column)])

    @property
    def tested_heights(self) -> Floats:
        """The heights, with NaN where there is no test."""
        return tested_heights(self.table[ESTIMATE], self.table[HEIGHT])

    @cached_property
    def _candidates(self) -> Indices:
        """The positions of the columns that have a test and are not given."""
        is_tested, held = ~np.isnan(self.tested_heights), self.held
        places = held.searchsorted(self.given)
        is_given = held.searchsorted(self.given, "right") > places
        is_tested[places[is_given]] = False
        return is_tested.nonzero()[0]

    def leading(self, count: int) -> list[int]:
        """The positions of so many columns that can enter, in the order of their p-values."""
        return largest(np.where(self.gain > -np.inf, self.table[HEIGHT], -np.inf), count)

    def _together(self, pvalues: Floats) -> float:
        return cauchy_combination(pvalues)

    @cached_property
    def overall(self) -> Overall:
        if not len(tested := self._candidates):
            return Overall()
        heights = self.table[HEIGHT][tested]
        pvalues, (best,) = as_pvalues(heights), largest(heights, 1)
        lead, estimate = int(self.held[tested[best]]), float(self.table[ESTIMATE, tested[best]])
        return Overall(self._together(pvalues), lead, float(pvalues[best]), estimate)

    @cached_property
    def inflation(self) -> float:
        if not len(heights := self.table[HEIGHT][self._candidates]):
            return np.nan
        middle = [(len(heights) - 1) // 2, len(heights) // 2]
        heights.sort()
        return float(inflation_at(as_pvalues(heights[middle]).sum() / 2))

    def hits(self, max_pvalue: float, other: "Found | None" = None) -> "Found":
        """The columns that reach a p-value, with the q-values and the overall figures of all. The
        `other` part has the same columns."""
        kept = np.flatnonzero(self.table[HEIGHT] >= -log10(max_pvalue) - 1e-9)
        kept = kept[
            (as_pvalues(self.table[HEIGHT][kept]) <= max_pvalue) & (self.gain[kept] > -np.inf)
        ]
        table = self.table[:, kept]
        if other is not None:
            table = np.vstack(
                [table, tested_heights(other.estimate[kept], other.neg_log10_pvalue[kept])]
            )
        firsts = None if self.firsts is None else kept.searchsorted(self.firsts[kept])
        result = Found(self.held[kept], table, self.n_tests, self.n_entering, self.given, firsts)
        rates = (
            qvalues(self.distinct_pvalues, self.n_tests, result.pvalue)
            if len(kept)
            else np.empty(0)
        )
        vars(result).update(qvalue=rates, overall=self.overall, inflation=self.inflation)
        return result


@dataclass(frozen=True, eq=False)
class Hits(Found):
    """The scores where only the hits are known. The other p-values count as 1."""

    sampled_inflation: float = np.nan

    def hits(self, max_pvalue: float, other: Found | None = None) -> Found:
        return self

    def _together(self, pvalues: Floats) -> float:
        """Simes's test."""
        ranks = np.arange(1, len(pvalues) + 1)
        return float(np.min(np.sort(pvalues) * self.n_entering / ranks, initial=1))

    @cached_property
    def inflation(self) -> float:
        return self.sampled_inflation
