"""The bound near a fitted model, as a quadratic in one part's coefficients.

Unlike a one-step update, it lets the model's own coefficients respond to a candidate. That is
what matters among correlated columns. For the mean, with q(α) fixed, it is exact.
"""

from math import inf, sqrt

import numpy as np

from varsel._posterior.cholesky import covariance_root
from varsel._posterior.updates import Ascent
from varsel._types import MEAN, Floats


class Quadratic:
    """One part at its optimum given the row weights.

    For a candidate x, the gradient is ``gradient @ x`` and the curvature that the members leave
    unexplained is ``curvature @ x**2 - |basis @ x|²``.
    """

    def __init__(
        self,
        design: Floats,
        curvature: Floats,
        gradient: Floats,
        system: tuple[Floats, Floats],
        mean: Floats,
    ) -> None:
        self._state = design, gradient, system, mean
        self.root = covariance_root(system[0])
        self.vectors = vectors = np.empty((3 + len(mean), len(curvature)))
        """For a scoring pass: the curvature twice, the gradient, then the basis."""
        self.curvature, self.gradient, self.basis = curvature, vectors[2], vectors[3:]
        vectors[:2] = curvature
        self.root.T.dot(design * curvature, out=self.basis)
        step = system[1].dot(self.root)
        np.subtract(gradient, step.dot(self.basis), out=self.gradient)
        self.mean = mean + self.root.dot(step)

    @classmethod
    def of(cls, ascent: Ascent, part: int) -> "Quadratic":
        rows = ascent.rows
        factor = ascent.variance if part else ascent.mean
        prior = ascent.variance_prior if part else ascent.mean_prior
        probe, system = rows.probe(), prior.system(rows, factor, factor.mean)
        return cls(rows.design(part), probe[part], probe[2 + part], system, factor.mean)

    def without(self, positions: list[int]) -> "Quadratic":
        """The same with some coefficients held at zero."""
        design, gradient, (precision, slope), mean = self._state
        rest = np.delete(np.arange(len(mean)), positions)
        gradient = gradient + self.curvature * (mean[positions] @ design[positions])
        slope = slope + precision[:, positions] @ mean[positions]
        system = precision[np.ix_(rest, rest)], slope[rest]
        return Quadratic(design[rest], self.curvature, gradient, system, mean[rest])


def tail_boost(dof: float, part: int) -> float:
    """What to multiply a gradient by, for a gain to allow for the response of the row weights.

    Under Student-t noise the true information is below the curvature at fixed weights.
    """
    return 1.0 if dof == inf else sqrt((dof + 3) / (dof + (part == MEAN)))
