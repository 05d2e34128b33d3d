"""The observation model: the response, its weights, limits and noise, on the standardised scale."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from math import log, sqrt

import numpy as np

from varcore._rows import ModelRows, Observed
from varsel._design.moments import LARGEST_SPREAD, ROUNDING, SMALLEST_SPREAD
from varsel._errors import InputError
from varsel._inputs.response import Response
from varsel._posterior import censoring
from varsel._posterior.noise import NORMAL, Law, Noise
from varsel._posterior.priors import Factor
from varsel._posterior.ties import Tally
from varsel._terms.transform import BoxCox
from varsel._types import MEAN, VARIANCE, Floats, Indices

# This, times the number of rows, is added to every squared residual. The precision matrix of an
# exact fit then stays near 1e15, where double precision still tells a column from its copy.
_FLOOR_PER_ROW = 1e-15
# Under heavy tails the response is scaled as if no value lay further from the median than this many
# times the range of the middle 80%. Else one huge outlier would make all the rest look constant.
_FARTHEST = 30.0
# A standardised value is held within this, which keeps its square within the kernels' range.
_LARGEST_VALUE = 1e50
# The blur of a tied value is at most this share of the variance of y.
_LARGEST_BLUR = 0.5
# The variance of censored noise counts as at most this many times its squared scale.
_HEAVIEST = 3.0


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


def _robust_scaling(y: Floats, counts: Floats, tally: Tally, plain: Scaling) -> Scaling:
    low, middle, high = tally.quantiles([0.1, 0.5, 0.9])
    reach = max(_FARTHEST * (high - low), SMALLEST_SPREAD**0.5)
    if low == high or abs(tally.values[[0, -1]] - middle).max() <= reach:
        return plain
    return Scaling.of(y.clip(middle - reach, middle + reach), counts, (True, True))


class Observation:
    """How the response arose from its mean and variance. Only rows of positive count are held.

    Parameters
    ----------
    intercepts : whether each part has one.
    transform : the scale on which the response is modelled.
    """

    def __init__(
        self,
        given: Response,
        noise: Noise,
        intercepts: tuple[bool, bool],
        transform: BoxCox | None = None,
    ) -> None:
        self._settings, self.transform = (noise, intercepts), transform
        self.given, self.n_given, self.noise = given, len(given.counts), noise
        self.rows: Indices | None = None if given.counts.all() else np.flatnonzero(given.counts)
        """Which of the user's rows are held, or None for all."""
        y, self.counts = self.held(given.values), self.held(given.counts)
        self.total_count = float(self.counts.sum())
        self.sides = None if given.sides is None else self.held(given.sides)
        exact = slice(None) if self.sides is None else self.sides == 0
        log_slope = 0.0
        if transform is not None:
            log_slope = float(self.counts[exact] @ transform.log_slope(y[exact]))
            y = transform.forward(y)
        self.scaling = Scaling.of(y, self.counts, intercepts)
        self.tally = tally = Tally.of(y[exact], self.counts[exact])
        """Of the rows that are not censored."""
        self.n_distinct = len(tally.values)
        self.is_one_sided = 2 * tally.masses[[0, -1]].max() > self.total_count
        """Whether most rows share the lowest value, or the highest."""
        if self.is_one_sided and noise.allows_normal:  # all the others would pass for outliers
            self.noise = Noise(NORMAL)
        if self.noise.may_be_heavy and all(intercepts):
            self.scaling = _robust_scaling(y, self.counts, tally, self.scaling)
        centre, scale = self.scaling.centre, self.scaling.scale
        self.bound_shift = log_slope - float(self.counts[exact].sum()) * log(scale)
        """What turns a standardised bound into one on log p(y) in the user's units. A censored row
        has a probability, which no change of units alters."""
        self.response = ((y - centre) / scale).clip(-_LARGEST_VALUE, _LARGEST_VALUE)
        self.blur = np.minimum(tally.blur(y) / scale**2, _LARGEST_BLUR)
        """The variance of the true response about each tied value."""
        if self.sides is not None:
            self.blur = self.blur * (self.sides == 0)
        self._piled = self.blur * tally.is_pile(y)
        self.known_level: Floats | float = 0.0
        """What precision weights add to each row's log variance, less their average."""
        self.unit_level = 0.0
        """And what they would add to that of a row of weight 1."""
        if given.precisions is not None:
            logs = np.log(self.held(given.precisions))
            self.unit_level = float(logs.mean()) * intercepts[VARIANCE]
            self.known_level = self.unit_level - logs
        self._floor = _FLOOR_PER_ROW * len(self.counts)
        self.exact_level = log(10 * self._floor)
        """A log variance below this is that of an exact fit."""
        self.observed = self._observed(self._piled, self.known_level)

    def _observed(self, blur: Floats | float, level: Floats | float) -> Observed:
        sides = () if self.sides is None else self.sides
        offset = self.scaling.offset + level
        return Observed(
            self.counts, self.response, blur + self._floor, offset, sides, self.blur - self._piled
        )

    def transformed(self, transform: BoxCox) -> "Observation":
        return Observation(self.given, *self._settings, transform)

    def about(
        self,
        means: Floats,
        blur: Floats | float = 0.0,
        level: Floats | float = 0.0,
        noise: Noise | None = None,
    ) -> "Observation":
        """The same rows less known `means`, with more `blur` and a further term of the log
        variance."""
        result = copy(self)
        result.response, result.noise = self.response - means, noise or self.noise
        result.observed = result._observed(self._piled + blur, self.known_level + level)
        return result

    def whitened(self, response: Floats, count: float, blur: float) -> "Observation":
        """As many rows of plain normal noise, which stand in for these."""
        result = copy(self)
        result.response, result.counts = response, np.full(len(response), count)
        result.noise, result.sides, result.unit_level = Noise(NORMAL), None, 0.0
        result.n_distinct = int(np.ceil(self.total_count))
        result.observed = Observed(result.counts, response, blur + self._floor)
        return result

    def held(self, values: Floats) -> Floats:
        """Of one value for each of the user's rows, those of the rows that are held."""
        return values if self.rows is None else values[self.rows]

    def spread_out(self, values: Floats) -> Floats:
        """The reverse of `held` along the last axis, with 0 for the rows that are left out."""
        if self.rows is None:
            return values
        result = np.zeros((*values.shape[:-1], self.n_given))
        result[..., self.rows] = values
        return result

    def noise_variance(self, rows: ModelRows) -> float:
        """The average over rows. Heavy tails may have none, so exact rows give their own."""
        squares = rows.squares - self._piled
        if self.sides is not None:
            squares = np.exp(rows.log_variance.clip(max=500)) * min(
                Law.of(rows).variance, _HEAVIEST
            )
        return float(squares @ self.counts / self.total_count)

    def explained_share(self, rows: ModelRows) -> float:
        """Of the variance of the true response, what the fitted mean accounts for."""
        fitted = self.response - rows.residuals
        spread = (
            (fitted - np.average(fitted, weights=self.counts)) ** 2 @ self.counts / self.total_count
        )
        return float(spread / (spread + self.noise_variance(rows) + 1e-300))

    def user_row(self, row: int) -> int:
        return row if self.rows is None else int(self.rows[row])

    @property
    def extent(self) -> float:
        """The number of rows for the purpose of budgets: the same for a weight of 2 as for a row
        given twice."""
        return max(self.total_count, len(self.counts))

    def row_weights(self, rows: ModelRows) -> Floats:
        """What the noise made of each of the user's rows: below 1 for an outlier, 0 if left out."""
        weights = self.spread_out(rows.weights / (rows.precision * self.counts))
        return weights if not Law.of(rows).is_normal else np.sign(weights)

    def boost(self, law: Law, index: int, rows: Callable[[], ModelRows]) -> float:
        """`Law.boost`, and the same allowance for the response of the censored values."""
        if self.sides is None:
            return law.boost(index)
        share = censoring.information_share(rows(), self.sides, self.counts, index)
        return law.boost(index) / sqrt(share)

    def reported(
        self, factors: tuple[Factor, Factor], rows: Callable[[], ModelRows]
    ) -> tuple[Factor, Factor]:
        """The factors as results give them: for an uncensored row of weight 1."""
        if self.sides is not None and self.sides.any():
            factors = censoring.widened(rows(), self.sides, self.counts, factors)
        return factors[MEAN], self.at_unit_weight(factors[VARIANCE])

    def at_unit_weight(self, variance: Factor) -> Factor:
        if not self.unit_level:
            return variance
        return variance._replace(
            mean=variance.mean + np.eye(len(variance.mean))[0] * self.unit_level
        )

    def mean_derivatives(self, rows: ModelRows) -> tuple[Floats, Floats]:
        """The curvature and gradient of each row's log likelihood in its mean."""
        if self.sides is None:
            return rows.derivatives(MEAN)
        return censoring.mean_derivatives(rows, self.sides, self.counts)

    def log_density(self, law: Law, means: Floats, squared_scales: Floats) -> float:
        """Of all the rows, each with its own mean and scale."""
        z = (self.response - means) / np.sqrt(squared_scales)
        values = law.log_density(z) - np.log(squared_scales) / 2
        if self.sides is not None:
            values = np.where(self.sides == 0, values, law.log_tail(z * self.sides))
        return float(values @ self.counts)

    def log_likelihood(self, means: Floats, levels: Floats) -> Floats:
        """log p(y) under normal noise, for each row of means and of log variances."""
        levels = (levels + self.scaling.offset).clip(-500, None)
        losses = log(2 * np.pi) + levels + (self.response - means) ** 2 * np.exp(-levels)
        return -losses @ self.counts / 2
