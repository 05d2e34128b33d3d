"""From one part's effects to the proxies of its selected columns, and to its credible sets.

A credible set is the fewest columns that hold 95% of an effect's probability. As in susieR, that
share is conditional on the effect, and a set is dropped if two of its columns correlate below 0.5.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from varsel._posterior.part import Part
from varsel._search.tuning import LEAST_CORRELATION
from varsel._types import Floats, Indices
from varsel._uncertainty.effects import LEAST_PROBABILITY, FoundEffect, Stratum, effects

COVERAGE = 0.95
# Nothing tells copies of a column apart, so a set takes all or none if they hold this much of it.
_LEAST_OF_COPIES = 0.1
_PURITY_BLOCK = 512


class BayesFactors(NamedTuple):
    columns: Indices
    """In rising order."""
    logs: Floats
    """For each, the log Bayes factor of its having a signal's effect, against no such effect."""


class Signal(NamedTuple):
    shares: dict[int, float]
    """The columns of its credible set, most probable first, each with its share of the effect."""
    coverage: float
    probability: float
    """That there is such an effect."""
    purity: float = 1.0
    factors: BayesFactors | None = None


class PartFindings(NamedTuple):
    """How sure one part is, in terms of the user's columns."""

    inclusion: Floats
    stand_ins: dict[int, dict[int, float]]
    """For each selected column, the share of each column that could take its place."""
    signals: list[Signal]

    @property
    def leads(self) -> list[int]:
        """The selected columns, and the most probable column of each credible set."""
        return sorted({*self.stand_ins, *(next(iter(signal.shares)) for signal in self.signals)})


def covering(chances: dict[int, float], selected: int | None = None) -> dict[int, float]:
    """The fewest units that hold 95% of some chances, each with its share, most probable first. One
    that is `selected` is always listed."""
    if selected is not None:
        chances = {selected: 1e-300} | chances
    if len(chances) == 1:
        return dict.fromkeys(chances, 1.0)
    units, shares = np.array(list(chances)), np.array(list(chances.values()))
    shares /= shares.sum()
    order = np.lexsort([units, -shares.astype(np.float32)])
    units, shares = units[order], shares[order]
    is_chosen = shares.cumsum() - shares < COVERAGE
    is_copy = shares == shares[is_chosen][-1]
    if shares @ is_copy >= _LEAST_OF_COPIES:
        is_chosen |= is_copy
    is_chosen |= units == selected
    return dict(zip(units[is_chosen].tolist(), shares[is_chosen].tolist(), strict=True))


class _PartColumns:
    """The user's columns of a part, on the rows that have `counts`."""

    def __init__(self, part: Part, counts: Floats) -> None:
        self._part, self._counts = part, counts

    def group(self, column: int) -> list[int]:
        """The columns that enter with one."""
        return self._part.unit_columns(self._part.candidates.unit_of.get(column, column))

    def _directions(self, columns: list[int]) -> Floats:
        """A row for each of the columns' terms. The rows' products are the terms' correlations,
        given the kept terms."""
        part, counts = self._part, self._counts
        terms = [term for term in part.schema.terms_of(columns) if part.columns.usable[term]]
        slots = part.pool.find(terms)
        values = part.pool.values[slots]
        if part.basis is not None:
            values -= values * counts @ part.basis.vectors.T / counts.sum() @ part.basis.vectors
        values = (values - (values @ counts / counts.sum())[:, None]) * np.sqrt(counts)
        return values / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-300)

    def purity(self, columns: list[int]) -> float:
        """The least correlation between two units. That of groups is their terms' largest."""
        if len(columns) == 1:
            return 1.0
        if self._part.candidates.unit_of.keys().isdisjoint(columns):
            every = self._directions(columns)
            starts = range(0, len(every), _PURITY_BLOCK)
            return min(1, *(abs(every[at : at + _PURITY_BLOCK] @ every.T).min() for at in starts))
        groups = {tuple(self.group(column)) for column in columns}
        pairs = combinations([self._directions(list(group)) for group in groups], 2)
        return min([1, *(abs(first @ second.T).max() for first, second in pairs)])

    def _stand_ins(self, column: int, lead: int, unit: int) -> list[int]:
        """The columns of a unit that take the place of one column of the `lead`. Two products can
        be alike through a factor that they share, so of a derived term only those columns count
        that are themselves correlated with that one."""
        columns = self._part.unit_columns(unit)
        if max(lead, unit) < self._part.schema.n_terms:
            return columns
        if column in columns:
            return [column]
        others = [other for other in columns if other not in self._part.unit_columns(lead)]
        return [other for other in others if self.purity([column, other]) >= LEAST_CORRELATION]

    def shares(
        self, lead: int, by_unit: dict[int, float]
    ) -> Iterator[tuple[int, dict[int, float]]]:
        """Each column of a leading unit, with the shares of the columns that may take its place."""
        part = self._part
        if max(lead, *by_unit) < part.schema.n_columns and not part.candidates.members:
            yield lead, by_unit
            return
        for column in part.unit_columns(lead):
            shares = defaultdict[int, float](float)
            for unit, share in by_unit.items():
                for other in self._stand_ins(column, lead, unit):
                    shares[other] += share
            yield column, dict(shares)

    def signals(self, effect: FoundEffect, inclusion: Floats) -> Iterator[Signal]:
        """One for each column of the effect's lead. A column that several derived terms use can be
        more probable than the effect of any, and then needs no proxies."""
        probability = min(sum(effect.chances.values()), 1)
        for lead, shares in self.shares(effect.lead, covering(effect.chances)):
            units = {self._part.candidates.unit_of.get(column, column): column for column in shares}
            total = sum(shares[column] for column in units.values())
            if self._part.dictionary is not None and inclusion[lead] >= COVERAGE * probability:
                yield self.alone(lead, inclusion)
            elif total:
                shares = {column: share / max(total, 1) for column, share in shares.items()}
                yield Signal(shares, min(total, 1), probability)

    def alone(self, column: int, inclusion: Floats) -> Signal:
        return Signal(dict.fromkeys(self.group(column), 1.0), 1.0, float(inclusion[column]))


def _credible(signals: list[Signal], columns: _PartColumns, least: float) -> list[Signal]:
    """The signals that are probable and whose sets are pure, most probable first. Of two that
    mostly share their columns, the first stays."""
    result: list[Signal] = []
    for signal in sorted(signals, key=lambda s: (-round(s.probability, 3), min(s.shares))):
        shares = signal.shares
        is_new = all(sum(shares.get(c, 0) for c in other.shares) <= 0.5 for other in result)
        purity = columns.purity(list(shares)) if is_new and signal.probability >= least else 0
        if purity >= LEAST_CORRELATION:
            result.append(signal._replace(purity=float(purity)))
    return result


def part_findings(
    part: Part, counts: Floats, strata: Sequence[Stratum], selected: tuple[int, ...]
) -> PartFindings:
    """Read one part's findings from the sample. The best model has the `selected` units."""
    inclusion = sum(stratum.weight * stratum.column_inclusion() for stratum in strata)
    inclusion, columns = np.minimum(inclusion, 1), _PartColumns(part, counts)
    kept = set(part.columns_of(part.candidates.kept))
    stand_ins: dict[int, dict[int, float]] = {}
    signals: list[Signal] = []
    for effect in effects(strata, selected):
        if effect.lead in selected:
            proxies = covering(effect.chances, effect.lead)
            stand_ins = dict(columns.shares(effect.lead, proxies)) | stand_ins
        if effect.chances:
            signals += columns.signals(effect, inclusion)
    # A column can be probable through many derived terms, none of which is.
    probable = set(np.flatnonzero(inclusion >= LEAST_PROBABILITY).tolist())
    for column in sorted(probable.difference(kept, *(signal.shares for signal in signals))):
        signals.append(columns.alone(column, inclusion))
    signals = [signal for signal in signals if not kept.issuperset(signal.shares)]
    # The odds of the variance are rougher, so its effects need more.
    least = (LEAST_PROBABILITY, COVERAGE)[part.index]
    return PartFindings(
        inclusion, dict(sorted(stand_ins.items())), _credible(signals, columns, least)
    )
