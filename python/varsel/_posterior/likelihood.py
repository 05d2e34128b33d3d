"""The likelihood of independent rows, given each one's mean and log variance."""

from dataclasses import dataclass
from functools import cached_property
from math import log

from varcore._rows import Observed
from varsel._posterior.noise import Noise
from varsel._types import Floats

# This, times the number of rows, is added to every squared residual. The precision matrix of an
# exact fit then stays near 1e15, where double precision still tells a column from its copy.
_FLOOR_PER_ROW = 1e-15


@dataclass(eq=False)
class Likelihood:
    """All that the bound needs to know of the rows. The response is standardised, and a single
    number stands for the same value in every row."""

    response: Floats
    counts: Floats
    """How many observations each row stands for."""
    noise: Noise
    offset: Floats | float = 0.0
    """A known term of the log variance."""
    sides: Floats | None = None
    """For a censored response: 1 or -1 where the true value lies above or below, and else 0."""
    rounding: Floats | float = 0.0
    """The rounding variance of tied values, which counts only where the noise is narrow."""
    added_variance: Floats | float = 0.0
    """A variance that is added to the squared residual, however wide the noise is."""

    def __post_init__(self) -> None:
        self.total_count = float(self.counts.sum())
        self.is_censored = self.sides is not None and bool(self.sides.any())
        self.extent = max(self.total_count, self.counts.size)
        """The number of rows for the purpose of budgets: the same for a weight of 2 as for a row
        given twice."""
        self.floor = _FLOOR_PER_ROW * self.counts.size
        """The least squared residual."""
        self.exact_level = log(10 * self.floor)
        """A log variance below this is that of an exact fit."""

    @cached_property
    def observed(self) -> Observed:
        """This likelihood's data, in the form that the compiled row kernels read."""
        added, sides = self.added_variance + self.floor, () if self.sides is None else self.sides
        return Observed(self.counts, self.response, added, self.offset, sides, self.rounding)
