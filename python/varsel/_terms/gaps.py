"""The stretches of a column's range that hold no training value, and a curve's shape there.

Between the doses of a dilution series, any curve that passes through the doses' means fits as well
as any other. The hinges and squares that a search happened to choose may then bulge far beyond
both neighbours. So across a gap, a curve is replaced by the monotone cubic through its values at
the nearest training values (Fritsch and Butland, 1984).
"""

import numpy as np

from varsel._inputs.ties import Tally
from varsel._types import Floats

# Between two values that each occur once, a gap is wider than this share of the column's range.
_LEAST_SHARE = 1 / 16
_MOST_GAPS = 24


def find_gaps(values: Floats, counts: Floats) -> Floats:
    """Return the widest gaps of a column, in rising order, as an array of shape (4, n_gaps).

    Its rows are the training value before each gap's start, the start, the end, and the value after
    the end. At either end of the range, the outer value repeats the inner one.
    """
    levels, masses = Tally.of(values, counts)
    widths, is_repeated = np.diff(levels), masses >= 2
    is_gap = is_repeated[:-1] | is_repeated[1:] | (widths > _LEAST_SHARE * np.ptp(levels))
    starts = np.flatnonzero(is_gap)
    # Rounding keeps the choice among equal widths the same in any units.
    shares = np.round(widths[starts] / np.ptp(levels), 9)
    starts = np.sort(starts[np.argsort(-shares, kind="stable")[:_MOST_GAPS]])
    return levels.take(starts + np.arange(-1, 3)[:, None], mode="clip")


def _relative_slopes(nodes: Floats, heights: Floats) -> Floats:
    """Return the cubic's slopes at the start and the end of each gap, as multiples of the chord's,
    of shape (2, n). Each is a weighted harmonic mean of the chords on its two sides, or 0 at a
    turning point. It lies between 0 and 3, which keeps the cubic monotone."""
    widths, rises = np.diff(nodes, axis=0), np.diff(heights, axis=0)
    outer, outer_rises = widths[::2] / widths[1], rises[::2] * np.sign(rises[1])
    weight = (2 + outer) / (3 + 3 * outer)
    slopes = np.divide(
        outer_rises,
        weight * outer * abs(rises[1]) + (1 - weight) * outer_rises,
        out=np.zeros_like(outer),
        where=outer_rises > 0,
    )
    # At an end of the range the cubic is a parabola, and with no neighbour at all it is the chord.
    at_the_end = np.where(outer[::-1] > 0, (2 - slopes[::-1]).clip(0), 1)
    return np.where(outer > 0, slopes, at_the_end)


def monotone_cubic(x: Floats, nodes: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """Return how much of its rise across a gap a curve has made at each x, from 0 to 1, and the
    standard deviation of that share.

    `nodes` are the columns of `find_gaps` that hold each x, and `heights` the curve there, both of
    shape (4, n). With t the position in the gap, and a and b the relative slopes at its ends, the
    share is t + t(1 - t)[(a - 1)(1 - t) - (b - 1)t]. Its standard deviation is taken as
    t(1 - t)√[(a - 1)² + (b - 1)²], which is 0 for a straight line, and about that of a uniform
    share in the middle of a step.
    """
    t = (x - nodes[1]) / (nodes[2] - nodes[1])
    start, end = _relative_slopes(nodes, heights) - 1
    return t + t * (1 - t) * (start * (1 - t) - end * t), t * (1 - t) * np.hypot(start, end)
