"""The Box-Cox transform of the response."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import boxcox, inv_boxcox

from varsel._errors import InputError
from varsel._inputs.response import Response
from varsel._inputs.ties import Tally
from varsel._types import Floats

NAMED_POWERS = {"log": 0.0, "sqrt": 0.5}
# What a transform must add to the score before "auto" prefers it: prior odds of 1 to 7.
TRANSFORM_COST = 2.0
_TRIAL_POWERS = (0.5, 0.0, -0.5)


class Power(NamedTuple):
    """The choice of a `BoxCox` transform, before it has met any data."""

    power: float
    shift: float = 0.0


@dataclass(frozen=True)
class BoxCox:
    """t = ((y + shift)^power - 1) / power, or log(y + shift) for the power 0."""

    power: float
    shift: float
    least: float
    """Half the smallest positive y + shift. Under a power below 1 the slope is infinite at 0, so
    it is taken from here."""
    largest: float
    """The largest y + shift."""

    @classmethod
    def of(cls, choice: Power, response: Response) -> "BoxCox":
        (power, shift), y, used = map(float, choice), response.values, response.counts > 0
        shifted = y + shift
        for row in np.flatnonzero(used & ((shifted < 0) | ((shifted == 0) & (power <= 0))))[:1]:
            raise InputError(
                "{argument} has the value {value:g} at {row}, which {arg:transform} cannot take to "
                "the power {power:g}.",
                'Use {arg:transform="auto"}, which allows for zeros, or shift {argument} above 0.',
                argument="y",
                row=row,
                value=y[row],
                power=power,
            )
        positive = shifted[used & (shifted > 0)]
        return cls(
            power, shift, float(positive.min(initial=np.inf)) / 2, float(positive.max(initial=0))
        )

    def forward(self, y: Floats) -> Floats:
        """It is -inf below the range."""
        shifted = y + self.shift
        with np.errstate(all="ignore"):
            return np.where(shifted < 0, -np.inf, boxcox(shifted, self.power))

    def inverse(self, t: Floats) -> Floats:
        """Values beyond the range of `forward` give its ends."""
        with np.errstate(all="ignore"):
            y = inv_boxcox(t, self.power)
            return np.where(1 + self.power * t > 0, y, 0 if self.power > 0 else np.inf) - self.shift

    def log_slope(self, y: Floats) -> Floats:
        """log dt/dy"""
        shifted = y + self.shift
        return (self.power - 1) * np.log(np.where(shifted > 0, shifted, self.least))


def trial_powers(response: Response, tally: Tally) -> Iterator[Power]:
    """Ever stronger transforms, or none if y has negative values. `tally` is of its exact values.

    Zeros are shifted by the width of their tie, which for counts is 1. A smaller shift would let a
    transform score by stretching the gap above them.
    """
    lowest = response.values[response.counts > 0].min()
    if lowest < 0 or len(tally.values) < 3:
        return
    shift = 0.0 if lowest else float(tally.values[0] or tally.widths()[0])
    for power in _TRIAL_POWERS:
        values = BoxCox.of(choice := Power(power, shift), response).forward(tally.values)
        if np.ptp(values) > 1e-8 * abs(values).max():
            yield choice
