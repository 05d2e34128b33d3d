"""The transforms of the response: Box-Cox powers, and normal scores."""

from dataclasses import dataclass
from math import isqrt
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy

from varsel._errors import InputError
from varsel._inputs.response import Response
from varsel._inputs.ties import Tally
from varsel._types import Floats

_TRIAL_POWERS = (0.5, 0.0, -0.5)
# Normal scores keep √n quantiles, within these numbers.
_FEWEST_KNOTS, _MOST_KNOTS = 11, 41


@dataclass(frozen=True)
class BoxCox:
    """t = ((y + shift)^power - 1) / power, or log(y + shift) for the power 0.

    The methods measure t from `origin`. Else the 1 would swallow the digits of a small power of y.
    """

    power: float
    shift: float
    least: float
    """Half the smallest positive y + shift. Under a power below 1 the slope is infinite at 0, so
    it is taken from here."""
    largest: float
    """The largest y in training. After a power is inverted, the mean of y can be infinite, or be
    decided by a tail beyond all the data. So moments count no value above this one."""
    typical: float
    """The y + shift whose t is the origin."""
    reach: float = 3.0
    """Moments do count values up to this multiple of the row's own median."""

    @property
    def origin(self) -> float:
        return float(scipy.special.boxcox(self.typical, self.power))

    @property
    def bounds(self) -> tuple[float, float]:
        """What y can be."""
        return 0.0, np.inf

    @property
    def formula(self) -> str:
        inner = f"(y + {self.shift:g})" if self.shift else "y"
        if self.power:
            return f"({inner}^{self.power:g} - 1)/{self.power:g}"
        return f"log{inner}" if self.shift else "log(y)"

    def forward(self, y: Floats) -> Floats:
        """The transformed value t, which is -inf for a negative y."""
        with np.errstate(all="ignore"):
            t = scipy.special.boxcox((y + self.shift) / self.typical, self.power)
            return np.where(y < 0, -np.inf, t * np.power(self.typical, self.power))

    def inverse(self, t: Floats) -> Floats:
        """The y that has the transformed value t. It can leave the `bounds` by the shift."""
        with np.errstate(all="ignore"):
            t = t / np.power(self.typical, self.power)
            y = self.typical * scipy.special.inv_boxcox(t, self.power) - self.shift
            return np.where(1 + self.power * t > 0, y, -self.shift if self.power > 0 else np.inf)

    def log_slope(self, y: Floats) -> Floats:
        """log dt/dy"""
        shifted = y + self.shift
        return (self.power - 1) * np.log(np.where(shifted > 0, shifted, self.least))

    def ceiling(self, medians: Floats) -> Floats:
        """The largest y that counts in the moments of rows with these medians."""
        return np.maximum(self.reach * np.where(medians < 1e150, medians, 0), self.largest)


@dataclass(frozen=True, eq=False)
class NormalScores:
    """A line through some quantiles of y and their normal scores, which both rise."""

    quantiles: Floats
    scores: Floats
    origin = 0.0
    formula = "the normal scores of y"

    @property
    def bounds(self) -> tuple[float, float]:
        """Ranks say nothing of what lies beyond the training range."""
        return self.quantiles[0], self.quantiles[-1]

    def _slopes(self, y: Floats) -> tuple[Floats, Floats]:
        """The slope of each value's piece, and how far that would carry it beyond the end."""
        index = self.quantiles[1:-1].searchsorted(y)
        slopes = (np.diff(self.scores) / np.diff(self.quantiles))[index]
        return slopes, slopes * (y - y.clip(self.quantiles[0], self.quantiles[-1]))

    def forward(self, y: Floats) -> Floats:
        """Beyond the training range it grows like a logarithm, which gives y heavy tails."""
        beyond = self._slopes(y)[1]
        return np.interp(y, self.quantiles, self.scores) + np.sign(beyond) * np.log1p(abs(beyond))

    def inverse(self, t: Floats) -> Floats:
        """The outer pieces go on beyond the `bounds`."""
        index = self.scores[1:-1].searchsorted(t)
        slopes = np.diff(self.quantiles) / np.diff(self.scores)
        return self.quantiles[index] + slopes[index] * (t - self.scores[index])

    def log_slope(self, y: Floats) -> Floats:
        slopes, beyond = self._slopes(y)
        return np.log(slopes) - np.log1p(abs(beyond))

    def ceiling(self, medians: Floats) -> Floats:
        return np.full_like(medians, np.inf)


Transform: TypeAlias = BoxCox | NormalScores


class Power(NamedTuple):
    """The choice of a `BoxCox` transform, before it has met any data."""

    power: float
    shift: float = 0.0

    def meet(self, response: Response, has_intercept: bool) -> tuple[BoxCox, Floats]:
        """The transform, and the response under it. Only an intercept can absorb an origin."""
        (power, shift), y, used = map(float, self), response.values, response.counts > 0
        for row in np.flatnonzero(used & ((y < 0) | ((y + shift == 0) & (power <= 0))))[:1]:
            raise InputError(
                "{argument} has the value {value:g} at {row}, which {arg:transform} cannot take to "
                "the power {power:g}.",
                'Use {arg:transform="auto"}, which allows for zeros, or {arg:transform="rank"}, '
                "which takes any values.",
                argument="y",
                row=row,
                value=y[row],
                power=power,
            )
        counted = used & (y + shift > 0)
        positive, typical = y[counted] + shift, 1.0
        if has_intercept and len(positive):
            typical = float(np.exp(np.average(np.log(positive), weights=response.counts[counted])))
        least, largest = float(positive.min(initial=np.inf)) / 2, float(y[used].max())
        transform = BoxCox(power, shift, least, largest, typical)
        return transform, transform.forward(y)


@dataclass(frozen=True)
class Ranks:
    """The choice of `NormalScores`: Φ⁻¹((rank - ½)/n), with the average rank for ties."""

    def meet(self, response: Response, has_intercept: bool) -> tuple[NormalScores, Floats]:
        """The coarse transform that results keep, and the response's exact scores."""
        if response.sides is not None:
            raise InputError(
                'A censored value has no known rank, so {arg:transform="rank"} takes no '
                "{argument}.",
                'Use {arg:transform="auto"}.',
                argument="censored",
            )
        y, used = response.values, response.counts > 0
        values, masses = Tally.of(y[used], response.counts[used])
        shares = (masses.cumsum() - masses / 2) / masses.sum()
        scores = scipy.special.ndtri(shares.clip(1e-15, 1 - 1e-15))
        count = np.clip(isqrt(len(values)), _FEWEST_KNOTS, _MOST_KNOTS)
        grid = scores
        if len(values) > count:  # the gap between two extreme values would give a wild slope
            inner = np.linspace(scores[2], scores[-3], count - 2)
            grid = np.concatenate([scores[:1], inner, scores[-1:]])
        quantiles, first = np.unique(np.interp(grid, scores, values), return_index=True)
        return NormalScores(quantiles, grid[first]), np.interp(y, values, scores)


TransformChoice: TypeAlias = Power | Ranks
NAMED_TRANSFORMS: dict[str, TransformChoice] = {
    "log": Power(0.0),
    "sqrt": Power(0.5),
    "rank": Ranks(),
}


def trial_powers(response: Response, tally: Tally) -> list[Power]:
    """Ever stronger transforms, or none if y has negative values. `tally` is of its exact values.

    Zeros are shifted by the width of their tie, which for counts is 1. A smaller shift would let a
    transform score by stretching the gap above them.
    """
    lowest = response.values[response.counts > 0].min()
    if lowest < 0 or len(tally.values) < 3:
        return []
    shift = 0.0 if lowest else float(tally.values[0] or tally.widths()[0])
    return [Power(power, shift) for power in _TRIAL_POWERS]
