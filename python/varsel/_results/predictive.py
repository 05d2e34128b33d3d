"""The predictive distribution of some rows, in the units of y."""

from dataclasses import dataclass, replace
from math import log

import numpy as np
from scipy.special import ndtr

from varsel._inputs.response import Limits
from varsel._posterior.noise import gauss_hermite
from varsel._results import mixture
from varsel._results.estimate import Context
from varsel._results.mixture import Component
from varsel._terms.transform import BoxCox
from varsel._types import Floats

_NOISE_RULE, _LEVEL_RULE = gauss_hermite(24), gauss_hermite(5)
# Undone, a transform can leave y without a mean. So moments count no value above this many times
# the largest in training, or the row's own median if that is larger.
_CEILING = 10.0


@dataclass(frozen=True)
class Predictive:
    context: Context
    components: list[Component]

    def _in_units(self, standardised: Floats) -> Floats:
        scaling, transform = self.context.scaling, self.context.transform
        values = scaling.centre + scaling.scale * standardised
        return values if transform is None else transform.inverse(values)

    def _standardised(self, y: Floats) -> Floats:
        scaling, transform = self.context.scaling, self.context.transform
        return ((y if transform is None else transform.forward(y)) - scaling.centre) / scaling.scale

    def _moments(self, transform: BoxCox) -> tuple[Floats, Floats]:
        """The mean and variance by quadrature, over the noise and over the log variance."""
        (noise_nodes, noise_weights), (level_nodes, level_weights) = _NOISE_RULE, _LEVEL_RULE
        typical = np.minimum(self._in_units(mixture.mixture_mean(self.components)), 1e150)
        typical = np.where(typical < 1e150, typical, transform.largest)
        ceiling = _CEILING * np.maximum(typical + transform.shift, transform.largest)
        first = second = np.zeros(len(typical))
        for c in self.components:
            noise = -np.sign(noise_nodes) * c.law.quantile(ndtr(-abs(noise_nodes)))
            for scale, weight in zip(c.scales(level_nodes), level_weights, strict=True):
                offsets = np.minimum(self._in_units(c.mean + scale * noise), ceiling) - typical
                first = first + c.weight * weight * (noise_weights * offsets).sum(axis=0)
                second = second + c.weight * weight * (noise_weights * offsets**2).sum(axis=0)
        return typical + first, (second - first**2).clip(0)

    def mean(self) -> Floats:
        if (transform := self.context.transform) is not None:
            return self._moments(transform)[0]
        return self._in_units(mixture.mixture_mean(self.components))

    def std(self) -> Floats:
        if (transform := self.context.transform) is not None:
            return np.sqrt(self._moments(transform)[1])
        return self.context.scaling.scale * mixture.mixture_std(self.components)

    def quantile(self, tail: float, side: int) -> Floats:
        """The value that leaves probability `tail` below it (side 1) or above it (side -1)."""
        return self._in_units(mixture.mixture_quantile(self.components, tail, side))

    def plugged_in(self) -> "Predictive":
        """With the coefficients fixed at their posterior means."""
        zero = np.zeros_like(self.components[0].mean)
        fixed = [
            replace(c, mean_variance=zero, log_variance_variance=zero) for c in self.components
        ]
        return replace(self, components=fixed)

    def log_density(self, y: Floats, limits: Limits) -> Floats:
        """For a censored row, the log probability of lying beyond its limit."""
        transform, sides, y = self.context.transform, limits.sides(y), y.clip(*limits)
        values = self._standardised(y)
        result = mixture.mixture_log_density(self.components, values, sides)
        slope = 0 if transform is None else transform.log_slope(y)
        result += (sides == 0) * (slope - log(self.context.scaling.scale))
        return np.where((values == -np.inf) & (sides <= 0), -np.inf, result)
