"""The columns that a part of the model can draw on."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from varsel._design.columns import Columns
from varsel._design.probes import Probe, Reading
from varsel._terms.basis import KeptBasis
from varsel._terms.dictionary import Dictionary
from varsel._types import Floats


class TermMatrix:
    """The standardised stored terms, followed by those that a dictionary derives from them.

    A search takes its rows to be independent. Where the user's rows are not, a subclass whitens
    them.
    """

    is_whitened = False

    def __init__(
        self,
        stored: Columns,
        dictionary: Dictionary | None = None,
        bases: Mapping[int, KeptBasis] | None = None,
    ) -> None:
        self.stored, self.dictionary, self.bases = stored, dictionary, dict(bases or {})
        """The `bases` stand for the kept terms of some parts, by the parts' indices."""
        self._find_shares: dict[int, Callable[[], Floats]] = {}
        self._shares: dict[int, Floats] = {}

    def adjust(self, part: int, basis: KeptBasis, shares: Callable[[], Floats]) -> None:
        """Let a basis stand for a part's kept terms. `shares` finds its `kept_shares`."""
        self.bases[part], self._find_shares[part] = basis, shares

    def kept_shares(self, part: int) -> Floats:
        """The share of each stored term that the basis of a part's kept terms explains, on rows of
        equal weight. It counts as one pass, although a whole batch shares that."""
        if part not in self._shares:
            self._shares[part] = self._find_shares[part]()
            self.stored.n_passes += 1
        return self._shares[part]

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
        vectors = [basis.vectors for basis in self.bases.values()]
        return self.whiten(np.concatenate([np.ones((1, self.stored.n_rows)), *vectors]))

    def gather(self, terms: Sequence[int]) -> Floats:
        """The terms, one per row."""
        return self.whiten((self.dictionary or self.stored).gather(terms))

    def reading(self, probes: Sequence[Probe], further: Floats | None = None) -> Reading:
        """What a pass over the stored terms must answer, for vectors over the search's rows."""
        return Reading(self.stored, list(probes), further)
