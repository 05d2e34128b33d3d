"""One response and its candidate columns, on the standardised scale."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf, log, sqrt
from typing import TypeAlias

from varcore._rows import ModelRows
from varsel._design.moments import LARGEST_SPREAD, ROUNDING, SMALLEST_SPREAD
from varsel._design.pool import Pool
from varsel._posterior.noise import DOF_GRID, Noise
from varsel._posterior.priors import PartPrior
from varsel._posterior.updates import Ascent, Posterior, Settings, start_from_least_squares
from varsel._types import MEAN, VARIANCE, Floats

# The sorted terms in the mean and in the variance.
Terms: TypeAlias = tuple[Sequence[int], Sequence[int]]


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
            raise ValueError(
                f"y is constant (every value is {y[0]:g}), so there is nothing to explain. Check "
                "that it is the right column."
            )
        scale = spread * peak
        if not SMALLEST_SPREAD < scale < LARGEST_SPREAD:
            limits = f"{SMALLEST_SPREAD:g} to {LARGEST_SPREAD:g}"
            raise ValueError(f"y has a spread outside {limits}. Change its units.")
        centre = float(y[0] + shift * peak) if intercepts[MEAN] else 0.0
        return cls(centre, scale, 0.0 if intercepts[VARIANCE] else -2 * log(scale))


@dataclass(frozen=True)
class Problem:
    """Fits any model to the data. Only rows of positive weight are held."""

    data: Floats
    """Two rows: the counts (frequency weights) and the standardised response."""
    scaling: Scaling
    pools: tuple[Pool, Pool]
    """One object twice where the parts share their columns."""
    priors: tuple[PartPrior, PartPrior]
    settings: Settings

    @property
    def counts(self) -> Floats:
        return self.data[0]

    @property
    def total_count(self) -> float:
        return float(self.counts.sum())

    @property
    def bound_shift(self) -> float:
        """What turns a standardised bound into one on log p(y) in the user's units."""
        return -self.total_count * log(self.scaling.scale)

    def _ascent(self, terms: Terms, parent: ModelRows | None) -> tuple[Ascent, tuple[int, int]]:
        (mean_pool, variance_pool), (mean_prior, variance_prior) = self.pools, self.priors
        slots = (
            [0] * mean_prior.intercept + mean_pool.find(terms[MEAN]),
            [0] * variance_prior.intercept + variance_pool.find(terms[VARIANCE]),
        )
        values = (mean_pool.values, variance_pool.values)
        rows = ModelRows(self.data, values, slots, self.scaling.offset, parent)
        priors = mean_prior.restrict(terms[MEAN]), variance_prior.restrict(terms[VARIANCE])
        return Ascent(rows, priors, self.settings), (len(slots[MEAN]), len(slots[VARIANCE]))

    def start(self, terms: Terms) -> Ascent:
        """The updates of a model, from least squares."""
        ascent, sizes = self._ascent(terms, None)
        ascent.rows.set_dof(self.settings.noise.dof)
        start_from_least_squares(ascent, sizes, self.counts)
        return ascent

    def start_near(self, terms: Terms, parent: Ascent, same_variance: bool) -> Ascent:
        """The updates of a model, from the row weights of a similar one."""
        ascent, sizes = self._ascent(terms, parent.rows)
        if same_variance:
            ascent.rows.update(VARIANCE, parent.variance.mean, parent.variance.root)
            ascent.variance = parent.variance
        else:
            ascent.start_variance(sizes[VARIANCE], parent.variance)
        ascent.start_mean(sizes[MEAN], parent.mean)
        return ascent

    def resume(self, terms: Terms, posterior: Posterior) -> Ascent:
        """The updates of a model, from where they stopped."""
        ascent, _ = self._ascent(terms, None)
        ascent.rows.set_dof(posterior.dof)
        ascent.mean, ascent.variance = posterior.factors
        for part, factor in enumerate(posterior.factors):
            ascent.rows.update(part, factor.mean, factor.root)
        return ascent

    def settle(self, terms: Terms, found: Posterior, tolerance: float, max_iter: int) -> Posterior:
        """The better of `found` and a fit under the other kind of noise, if the choice is open.

        Outliers can hide from a normal fit by bending it, so the updates alone may miss a switch.
        """
        if not self.settings.noise.allows_normal:
            return found
        ascent = self.resume(terms, found)
        dof = inf if found.dof < inf else DOF_GRID[3]
        ascent.switch_noise(dof, ascent.rows.try_dof(dof, self.settings.variance_intercept)[1])
        ascent.settings = replace(self.settings, noise=Noise(dof, is_free=dof < inf))
        target = found.bound + self.settings.noise.cost(dof)
        if ascent.run(tolerance, max_iter, target).bound <= target:
            return found
        ascent.settings = self.settings
        other = ascent.run(tolerance, max_iter)
        return replace(other, trace=[*found.trace, other.bound])
