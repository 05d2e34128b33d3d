"""Leaving each column's own chromosome out of the background, which would absorb its effect."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from varsel._design.columns import Columns
from varsel._inputs.chromosomes import read_chromosomes
from varsel._types import MEAN, Flags, Indices

# So many chromosomes are left out one by one. Smaller ones, such as the scaffolds of an unfinished
# assembly, are left out in as many sets, since each costs a decomposition.
_MOST_ALONE = 40
_NOWHERE = -1


class Section(NamedTuple):
    """Some terms of each part's design, and the terms of the background that they are tested
    without."""

    is_tested: Sequence[Flags]
    left_out: Indices


class ChromosomeMap:
    """Those of the columns of X, which are `given` or come from its file, and those of Z."""

    def __init__(self, columns: Sequence[Columns], given: Any) -> None:
        self._columns = columns
        self._given = None if given is None else read_chromosomes(given, columns[MEAN].schema)

    @cached_property
    def _codes(self) -> list[Indices]:
        """For each part, the number of the set that each term's chromosome belongs to."""
        X, Z = self._columns
        own = self._given or read_chromosomes(None, X.schema) or [None] * X.schema.n_columns
        other = own if Z is X else read_chromosomes(None, Z.schema) or [None] * Z.schema.n_columns
        sizes = Counter(own[column] for column in X.schema.term_columns()[X.usable].tolist())
        ranked = sorted(filter(None, sizes), key=lambda label: (-sizes[label], label))
        sets = {
            label: min(rank, _MOST_ALONE + rank % _MOST_ALONE)
            for rank, label in enumerate(ranked if len(ranked) > 1 else ())
        }
        return [
            np.array([sets.get(label or "", _NOWHERE) for label in labels], np.intp)[
                columns.schema.term_columns()
            ]
            for labels, columns in ((own, X), (other, Z))
        ]

    def whole(self) -> Section:
        """All terms, with nothing left out."""
        every = [np.ones(columns.schema.n_terms, np.bool_) for columns in self._columns]
        return Section(every, np.empty(0, np.intp))

    def sections(self, groups: Sequence[Sequence[Sequence[int]]]) -> Iterator[Section]:
        """One for each chromosome, and one for the rest. That has those of each part's `groups`
        that span several."""
        codes = [own.copy() for own in self._codes]
        for own, part_groups in zip(codes, groups, strict=True):
            for group in map(list, part_groups):
                if np.ptp(own[group]):
                    own[group] = _NOWHERE
        for code in np.unique(np.concatenate(codes)):
            is_own = (self._codes[MEAN] == code) & self._columns[MEAN].usable & (code != _NOWHERE)
            yield Section([own == code for own in codes], np.flatnonzero(is_own))
