"""Leaving each column's own chromosome out of the background, which would absorb its effect."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from varsel._inputs.chromosomes import read_chromosomes
from varsel._inputs.labels import ABSENT
from varsel._inputs.schema import Schema
from varsel._types import MEAN, Flags, Indices

# So many chromosomes are left out one by one. Smaller ones, such as the scaffolds of an unfinished
# assembly, are left out in as many sets, since each costs a decomposition.
_MOST_ALONE = 40


class ChromosomeSection(NamedTuple):
    """Some terms of each part's design, which are tested with the same background."""

    is_tested: Sequence[Flags]
    origins: Indices | None
    """Where the terms of X are in the background, if they are a window of it."""
    code: int = ABSENT
    """The number of its set of chromosomes, or `ABSENT` for the terms that lie on none."""

    def tested_origins(self) -> Indices:
        tested = np.flatnonzero(self.is_tested[MEAN])
        return tested if self.origins is None else self.origins[tested]

    @classmethod
    def whole(cls, schemas: Sequence[Schema]) -> "ChromosomeSection":
        """All terms, with nothing left out."""
        return cls(
            [np.ones(schema.n_terms, np.bool_) for schema in schemas],
            schemas[MEAN].origins,
        )


class ChromosomeMap(NamedTuple):
    codes: Sequence[NDArray[np.int8]]
    """For each part, the number of the set that each term's chromosome belongs to."""

    @classmethod
    def of(cls, schemas: Sequence[Schema], labels: list[str | None] | None) -> "ChromosomeMap":
        """Unless there are `labels` for the columns of X, they are those of its file."""
        X, Z = schemas
        mean_labels = labels or read_chromosomes(None, X) or [None] * X.n_columns
        variance_labels = mean_labels
        if Z is not X:
            variance_labels = read_chromosomes(None, Z) or [None] * Z.n_columns
        sizes = Counter(mean_labels)
        ranked = sorted(filter(None, sizes), key=lambda label: (-sizes[label], label))
        sets = {
            label: min(rank, _MOST_ALONE + rank % _MOST_ALONE)
            for rank, label in enumerate(ranked if len(ranked) > 1 else ())
        }
        return cls(
            [
                np.array([sets.get(label or "", ABSENT) for label in names], np.int8)[
                    schema.term_columns()
                ]
                for names, schema in ((mean_labels, X), (variance_labels, Z))
            ]
        )

    def sections(
        self,
        schemas: Sequence[Schema],
        groups: Sequence[Sequence[Sequence[int]]],
    ) -> Iterator[ChromosomeSection]:
        """For the tested terms: one for each chromosome, and one for the rest. That has those of
        each part's `groups` that span several."""
        codes = [
            part_codes.copy() if schema.origins is None else part_codes[schema.origins]
            for part_codes, schema in zip(self.codes, schemas, strict=True)
        ]
        for part_codes, part_groups in zip(codes, groups, strict=True):
            for group in map(list, part_groups):
                if np.ptp(part_codes[group]):
                    part_codes[group] = ABSENT
        for code in np.unique(np.concatenate(codes)).tolist():
            is_tested = [part_codes == code for part_codes in codes]
            yield ChromosomeSection(is_tested, schemas[MEAN].origins, code)

    def left_out(self, code: int, background: Indices) -> Indices:
        """Those of the terms of a `background` that a section is tested without. Where nothing
        varies on the other chromosomes, its own stays."""
        placed = self.codes[MEAN][background]
        can_leave = code != ABSENT and not np.isin(placed, (code, ABSENT)).all()
        return background[(placed == code) & can_leave]
