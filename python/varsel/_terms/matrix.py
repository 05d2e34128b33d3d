"""The columns that a part of the model can draw on."""

from collections.abc import Mapping, Sequence

import numpy as np

from varsel._design.columns import Columns, Probe, Scanned
from varsel._terms.basis import KeptBasis
from varsel._terms.dictionary import Dictionary
from varsel._types import Floats


class TermMatrix:
    """The standardised stored terms, followed by those that a dictionary derives from them.

    A search takes its rows to be independent. Where the user's rows are not, a subclass whitens
    them.
    """

    def __init__(
        self,
        stored: Columns,
        dictionary: Dictionary | None = None,
        bases: Mapping[int, KeptBasis] | None = None,
    ) -> None:
        self.stored, self.dictionary, self.bases = stored, dictionary, dict(bases or {})
        """The `bases` stand for the kept terms of some parts, by the parts' indices."""

    @property
    def n_terms(self) -> int:
        """The stored ones, and those that have been derived so far."""
        return self.stored.schema.n_terms + len(self.dictionary.derived if self.dictionary else ())

    def whiten(self, values: Floats) -> Floats:
        """Vectors over the user's rows, as vectors over the rows that the search sees."""
        return values

    def on_stored_rows(self, probe: Probe) -> Probe:
        """The probe of the stored terms that gives the answers of one over the search's rows."""
        return probe

    def fixed_vectors(self) -> Floats:
        """The column of an intercept, and then the vectors of the bases, one per row."""
        vectors = (basis.vectors for basis in self.bases.values())
        return self.whiten(np.vstack([np.ones(self.stored.n_rows), *vectors]))

    def gather(self, terms: Sequence[int]) -> Floats:
        """The terms, one per row."""
        return self.whiten((self.dictionary or self.stored).gather(terms))

    def score(self, probes: Sequence[Probe]) -> list[Scanned]:
        """`Columns.score`: one pass over the stored terms."""
        return self.stored.score(list(map(self.on_stored_rows, probes)))
