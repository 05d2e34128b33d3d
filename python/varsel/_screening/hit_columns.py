"""The values of a screen's hits, which its peaks and its notes both need."""

import numpy as np

from varsel._design.base import PASS_ELEMENTS, Design, columns_within
from varsel._types import Floats, Indices


class HitColumns:
    """Gathers terms of a design and keeps the first `room` of them, since a gather may have to read
    the whole matrix."""

    def __init__(self, design: Design, known: dict[int, Floats]) -> None:
        self._design, self.schema = design, design.schema
        self.room = columns_within(PASS_ELEMENTS, design.n_rows)
        self._kept = known

    def gather(self, terms: Indices) -> Floats:
        lacking, fetched = [term for term in terms.tolist() if term not in self._kept], {}
        if lacking:
            fetched = dict(zip(lacking, self._design.gather(np.array(lacking)), strict=True))
        known = self._kept | fetched
        self._kept = known if len(known) <= self.room else self._kept
        return np.array([known[term] for term in terms.tolist()])
