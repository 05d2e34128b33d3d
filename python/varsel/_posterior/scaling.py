"""The centre and scale that standardise the response."""

from dataclasses import dataclass
from math import log, sqrt

from varsel._design.moments import LARGEST_SPREAD, ROUNDING, SMALLEST_SPREAD
from varsel._errors import InputError
from varsel._inputs.ties import Tally
from varsel._types import MEAN, VARIANCE, Floats

# Under heavy tails the response is scaled as if no value lay further from the median than this many
# times the range of the middle 80%. Else one huge outlier would make all the rest look constant.
FARTHEST_VALUE = 30.0


@dataclass(frozen=True)
class Scaling:
    """y = centre + scale · (the standardised response)"""

    centre: float
    scale: float
    offset: float
    """Added to the standardised log variance where no intercept can absorb the scale."""

    @classmethod
    def of(cls, y: Floats, counts: Floats, intercepts: tuple[bool, bool]) -> "Scaling":
        peak = float(abs(y).max())
        deviations = y / (peak or 1) - y[0] / (peak or 1)
        shift = counts @ deviations / counts.sum()
        spread = sqrt(counts @ (deviations - shift) ** 2 / counts.sum())
        if spread <= ROUNDING:
            raise InputError(
                "{argument} is constant (every value is {value:g}), with nothing to explain.",
                "Check that it is the right column.",
                argument="y",
                value=y[0],
            )
        scale = spread * peak
        if not SMALLEST_SPREAD < scale < LARGEST_SPREAD:
            raise InputError(
                "{argument} has a spread outside {low:g} to {high:g}.",
                "Change its units.",
                argument="y",
                low=SMALLEST_SPREAD,
                high=LARGEST_SPREAD,
            )
        centre = float(y[0] + shift * peak) if intercepts[MEAN] else 0.0
        return cls(centre, scale, 0.0 if intercepts[VARIANCE] else -2 * log(scale))


def robust_scaling(y: Floats, counts: Floats, tally: Tally, plain: Scaling) -> Scaling:
    """The `plain` scaling, unless a far outlier has inflated it."""
    low, middle, high = tally.quantiles([0.1, 0.5, 0.9])
    reach = max(FARTHEST_VALUE * (high - low), SMALLEST_SPREAD**0.5)
    if low == high or abs(tally.values[[0, -1]] - middle).max() <= reach:
        return plain
    return Scaling.of(y.clip(middle - reach, middle + reach), counts, (True, True))
