"""The centre and scale that standardise a response, from a summary that a batch takes together."""

from dataclasses import dataclass
from math import log
from typing import NamedTuple

import numpy as np

from varsel._design.moments import LARGEST_SPREAD, ROUNDING, SMALLEST_SPREAD
from varsel._errors import InputError
from varsel._inputs.ties import Tally
from varsel._lockstep import Steps
from varsel._types import MEAN, VARIANCE, Floats

# Under heavy tails the response is scaled as if no value lay further from the median than this many
# times the range of the middle 80%. Else one huge outlier would make all the rest look constant.
FARTHEST_VALUE = 30.0


@dataclass(slots=True)
class Distribution:
    """The weighted distribution of one response's values."""

    tally: Tally
    has_ties: bool
    """Whether any value counts more than once."""
    mean: float
    spread: float
    is_constant: bool
    bulk: tuple[float, float] | None
    """The range of the values that are not far outliers, or None if there are no such outliers."""


def _bulks(ordered: Floats, masses: Floats) -> list[tuple[float, float] | None]:
    """`Distribution.bulk` for sorted responses and their counts, each of shape (m, n_rows)."""
    totals = masses.cumsum(axis=1)
    levels = np.multiply.outer([0.1, 0.5, 0.9], totals[:, -1:] * (1 - 1e-12))
    low, middle, high = ordered[np.arange(len(ordered)), (totals < levels).sum(axis=2)]
    reach = np.maximum(FARTHEST_VALUE * (high - low), SMALLEST_SPREAD**0.5)
    is_far = (low < high) & (np.maximum(ordered[:, -1] - middle, middle - ordered[:, 0]) > reach)
    ranges = zip((middle - reach).tolist(), (middle + reach).tolist(), strict=True)
    return [
        bulk if has_outliers else None for bulk, has_outliers in zip(ranges, is_far, strict=True)
    ]


class Distributions(NamedTuple):
    """The batch function for responses of one length. A job is the values and their counts."""

    n_rows: int

    @np.errstate(over="ignore", invalid="ignore")
    def __call__(self, jobs: list[tuple[Floats, Floats]]) -> list[Distribution]:
        Y, counts = np.array(jobs).swapaxes(0, 1)  # each (m, n_rows)
        if (counts == 1).all():
            ordered, masses = np.sort(Y), counts.copy()
        else:
            order = Y.argsort()
            ordered, masses = np.take_along_axis(Y, order, 1), np.take_along_axis(counts, order, 1)
        repeats = (ordered[:, 1:] == ordered[:, :-1]).any(axis=1)
        tallies = [
            Tally.of(Y[at], counts[at]) if has_repeats else Tally(ordered[at], masses[at])
            for at, has_repeats in enumerate(repeats.tolist())
        ]
        # Relative to the largest size, no square overflows.
        peaks = np.maximum(ordered[:, -1:], -ordered[:, :1])
        peaks[peaks == 0] = 1
        deviations, totals = Y / peaks - Y[:, :1] / peaks, counts.sum(axis=1)
        shifts = (counts * deviations).sum(axis=1) / totals
        deviations -= shifts[:, None]
        spreads = np.sqrt((counts * deviations**2).sum(axis=1) / totals)
        fields = (
            repeats | (masses.max(axis=1) > 1),
            Y[:, 0] + shifts * peaks[:, 0],
            spreads * peaks[:, 0],
            spreads <= ROUNDING,
        )
        return list(
            map(Distribution, tallies, *(f.tolist() for f in fields), _bulks(ordered, masses))
        )


def describe(y: Floats, counts: Floats) -> Steps[Distribution]:
    result: Distribution = yield Distributions(y.size), (y, counts)
    return result


@dataclass(frozen=True)
class Scaling:
    """y = centre + scale · (the standardised response)"""

    centre: float
    scale: float
    offset: float
    """Added to the standardised log variance where no intercept can absorb the scale."""

    @classmethod
    def of(cls, distribution: Distribution, intercepts: tuple[bool, bool]) -> "Scaling":
        if distribution.is_constant:
            raise InputError(
                "{argument} is constant (every value is {value:g}), with nothing to explain.",
                "Check that it is the right column.",
                argument="y",
                value=distribution.tally.values[0],
            )
        if not SMALLEST_SPREAD < (scale := distribution.spread) < LARGEST_SPREAD:
            raise InputError(
                "{argument} has a spread outside {low:g} to {high:g}.",
                "Change its units.",
                argument="y",
                low=SMALLEST_SPREAD,
                high=LARGEST_SPREAD,
            )
        centre = distribution.mean if intercepts[MEAN] else 0.0
        return cls(centre, scale, 0.0 if intercepts[VARIANCE] else -2 * log(scale))
