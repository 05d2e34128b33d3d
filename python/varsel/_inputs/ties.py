"""The distinct values of the response, and how coarsely tied ones were recorded.

A density can grow without limit on tied values, so a model would gain most by explaining the ties
and nothing else. A tied value is therefore taken to stand for an interval of width δ, which has the
rounding variance δ²/12. While the noise is much wider than δ, its density at the value times δ is
close to the interval's probability, and the value counts as exact. Once the noise is narrower, the
row kernels add the rounding variance to the squared residual, which keeps the density near 1/δ.

On a pile, a value that a large share of the rows has, a narrow peak would still outscore everything
else. So there the rounding variance is always added.
"""

from typing import NamedTuple

import numpy as np

from varsel._types import Flags, Floats

_PILE_SHARE = 0.15
# Fewer rows than this share a value by chance, however large a part of a small sample they are.
PILE_ROWS = 5


class Tally(NamedTuple):
    """The sorted distinct values, and the count of each."""

    values: Floats
    masses: Floats

    @classmethod
    def of(cls, y: Floats, counts: Floats) -> "Tally":
        if (counts == 1).all():
            values, masses = np.unique(y, return_counts=True)
            return cls(values, masses.astype(np.float64))
        values, which = np.unique(y, return_inverse=True)
        return cls(values, np.bincount(which, counts).astype(np.float64))

    def widths(self) -> Floats:
        """How far from each value the rows on its nearer side add up to half its own count.

        On a grid that is the step. For a pile among distinct values it grows with the pile. An
        extreme value has only one side, which must match its whole count. Where that would take
        more than half of a side's rows, the distance to their middle is scaled up. A chance tie
        reaches only to the nearest row.
        """
        values, masses = self
        through = masses.cumsum()
        need = masses / 2
        need[[0, -1]] *= 2
        need = np.where(masses < PILE_ROWS, need.clip(max=1), need)
        widths = np.full(len(values), np.inf)
        for side, flanked in ((1, slice(None, -1)), (-1, slice(1, None))):
            start = through[flanked] - masses[flanked] * (side < 0)
            taken = np.minimum(need[flanked], (through[-1] - start if side > 0 else start) / 2)
            # The slight shortfall keeps rounding from deciding an exact match.
            reached = through.searchsorted(start + side * taken * (1 - 1e-9)).clip(
                max=len(values) - 1
            )
            distance = np.maximum(abs(values[reached] - values[flanked]), np.diff(values))
            matched = np.maximum(taken, masses[reached])
            stretch = np.maximum(need[flanked] / matched, 1)
            widths[flanked] = np.minimum(widths[flanked], distance * stretch)
        return widths

    def steps(self, y: Floats) -> Floats:
        """How finely each y was recorded. On a grid that is the gap to the nearest other value. A
        value whose nearest neighbour is rare lies on no grid, and gets the median gap."""
        gaps = np.diff(self.values, prepend=-np.inf, append=np.inf)
        at = self.values.searchsorted(y)
        is_above = gaps[at + 1] < gaps[at]
        is_on_grid = self.masses[np.where(is_above, at + 1, at - 1)] >= PILE_ROWS
        return np.where(is_on_grid, gaps[at + is_above], np.median(gaps[1:-1]))

    def is_pile(self, y: Floats) -> Flags:
        least = max(_PILE_SHARE * self.masses.sum(), PILE_ROWS)
        return np.isin(y, self.values[self.masses >= least])

    def is_one_sided(self, total_count: float) -> bool:
        """Whether most of all the observations share the lowest value, or the highest."""
        return bool(2 * self.masses[[0, -1]].max() > total_count)

    def rounding_variance(self, y: Floats) -> Floats | float:
        """The variance of the true value about each y: 0 unless it is tied."""
        is_tied = self.masses >= 2
        if len(self.values) < 2 or not is_tied.any():
            return 0.0
        variances = np.where(is_tied, self.widths() ** 2 / 12, 0)
        return variances[self.values.searchsorted(y).clip(max=len(variances) - 1)]
