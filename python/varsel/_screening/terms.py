"""What a scan knows of each term of a design."""

from typing import NamedTuple

import numpy as np

from varsel._screening.adjustment import reciprocal
from varsel._types import Floats


class Terms(NamedTuple):
    """Some terms. A design's tasks receive them as the rows of one array."""

    number: Floats
    mean: Floats
    spread: Floats
    reach: Floats
    """The largest size of the standardised values."""
    is_open: Floats
    """Of shape (2, n_terms): 1 where the pass tests the term in that part."""
    prior_precision: Floats
    prior_mean: Floats
    """The prior's precision and mean have the shape (2, n_terms), and hold before a response scales
    them."""

    @classmethod
    def of(cls, rows: Floats) -> "Terms":
        return cls(rows[0], rows[1], rows[2], rows[3], rows[4:6], rows[6:8], rows[8:])

    def as_rows(self) -> Floats:
        return np.vstack(self)

    @property
    def inverse(self) -> Floats:
        """What scales each term to unit variance, or 0 if it is constant."""
        return reciprocal(self.spread)

    def take(self, positions: slice | np.ndarray) -> "Terms":
        return Terms(*(values[..., positions] for values in self))
