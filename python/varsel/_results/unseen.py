"""Curves and products at values that the training rows do not have: in the gaps between their
values, and beyond their range. The coefficients' posterior knows of no doubt there, since it takes
the chosen terms as right."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from varsel._results.estimate import Linear
from varsel._terms.derived import Source, curved_terms
from varsel._terms.gaps import monotone_cubic
from varsel._types import Floats, Indices

# A curve's slope at an end of its range is measured over this share of the range.
_END_SHARE = 1 / 16
_LARGEST_DOUBT = 1e140


class CautiousDesign(NamedTuple):
    design: Floats
    """Of shape (n_coefficients, n_rows)."""
    doubt: Floats
    """The variance that the unseen values add to the linear predictor, of shape (n_rows,)."""


class _NewRows(NamedTuple):
    linear: Linear
    read: Mapping[int, Floats]
    margin: float | None

    def design_at(self, rows: Indices, term: int, nodes: Floats) -> Floats:
        """Return the design of some rows with one term set to each row of `nodes` in turn, of shape
        (n_nodes, n_coefficients, len(rows))."""
        moved = {t: np.tile(self.read[t][rows], len(nodes)) for t in self.linear.sources}
        design = self.linear.design(moved | {term: nodes.ravel()}, nodes.size, self.margin)
        return design.reshape(-1, *nodes.shape).swapaxes(0, 1)

    def beyond(self, source: Source) -> tuple[Indices, Floats]:
        """The rows beyond a source's range, where its curve is held level, and their doubt. That is
        the square of how far the curve would move if it went on, at its last slope and at its
        average one."""
        x, low, high = self.read[source.term], source.low, source.high
        rows = np.flatnonzero((x < low) | (x > high))
        if not rows.size:
            return rows, np.empty(0)
        end = x[rows].clip(low, high)
        other = np.where(end == low, high, low)
        nodes = np.array([end, end + _END_SHARE * (other - end), other])
        last, inner, first = self.linear.mean @ self.design_at(rows, source.term, nodes)
        rise = np.hypot((last - inner) / _END_SHARE, last - first)
        with np.errstate(over="ignore"):
            distance = np.minimum(abs(x[rows] - end) / (high - low), _LARGEST_DOUBT)
        return rows, np.minimum(rise * distance, _LARGEST_DOUBT) ** 2

    def between(
        self, source: Source, gaps: Floats, design: Floats
    ) -> tuple[Indices, Floats, Floats]:
        """The rows in the gaps of a source, what the monotone cubic adds to their `design`, and
        their doubt. That is the cubic's own, plus its squared distance from the fitted curve, which
        counts up to a quarter of the curve's height."""
        x = self.read[source.term]
        rows, gap = np.nonzero((gaps[1] < x[:, None]) & (x[:, None] < gaps[2]))
        if not rows.size:
            return rows, design[:, rows], np.empty(0)
        ends = np.broadcast_to([[source.low], [source.high]], (2, len(rows)))
        at_nodes = self.design_at(rows, source.term, np.vstack([gaps[:, gap], ends]))
        heights = self.linear.mean @ at_nodes
        share, spread = monotone_cubic(x[rows], gaps[:, gap], heights[:4])
        change = (1 - share) * at_nodes[1] + share * at_nodes[2] - design[:, rows]
        bulge = np.minimum(abs(self.linear.mean @ change), np.ptp(heights, axis=0) / 4)
        return rows, change, (spread * (heights[2] - heights[1])) ** 2 + bulge**2


def cautious_design(
    linear: Linear,
    read: Mapping[int, Floats],
    n_rows: int,
    gaps: Mapping[int, Floats] | None,
    margin: float | None = None,
) -> CautiousDesign:
    """Return `Linear.design`, with each curve smooth across the `gaps` of its column.

    The changes and the doubts of different columns add up. A model of an earlier format has no
    `gaps`, and gets neither.
    """
    fitted, doubt = linear.design(read, n_rows, margin), np.zeros(n_rows)
    if gaps is None or not linear.derived:
        return CautiousDesign(fitted, doubt)
    new, design = _NewRows(linear, read, margin), fitted.copy()
    curved = curved_terms(linear.derived)
    for source in sorted({piece.source for derived in linear.derived for piece in derived}):
        rows, variance = new.beyond(source)
        doubt[rows] += variance
        if source.term in curved and source.term in gaps:
            rows, change, variance = new.between(source, gaps[source.term], fitted)
            design[:, rows] += change
            doubt[rows] += variance
    return CautiousDesign(design, doubt)
