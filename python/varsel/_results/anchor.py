"""What turns the mean of a selection's models into an estimate of the mean of y."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from varsel._results.estimate import Linear
from varsel._types import Floats

# A nonlinear prediction is trusted until its doubt is this multiple of the error of least squares.
_TRUSTED_ERRORS = 3.0


@dataclass(frozen=True, eq=False)
class Anchor:
    """The prediction is ``l + (1 - weight)·t·(factor·m + shift - l)``, where m is the mean of the
    models' predictive distribution, l is the prediction of least squares, and t is the `trust`."""

    line: Linear
    has_effects: bool
    """Whether l includes the random effects, which were taken off y to fit the line."""
    is_linear: bool
    """Whether m is linear in the columns. Then t is 1, so that the prediction is linear too."""
    centre: float
    unit: float
    """With these, l is ``centre + unit·line``."""
    weight: float
    factor: float
    shift: float
    error: float
    """The root mean squared error of least squares, when each row is left out in turn."""
    misfit: float
    """The share of what the model explains that least squares does not, by those errors."""

    def least_squares(self, read: Mapping[int, Floats], n_rows: int) -> Floats:
        """Return l without the random effects."""
        return self.centre + self.unit * (self.line.mean @ self.line.design(read, n_rows))

    def trust(self, models: Floats, line: Floats, doubt: Floats) -> Floats:
        """Return ``min(1, 3s/doubt)²``, where `doubt` is the posterior sd of m, and s is the error
        that least squares can be expected to make in this row.

        Curves and an inverted transform can carry a new combination of ordinary values far from any
        training row. The errors of leaving out training rows cannot foresee that. But a line that
        is known to be wrong is more wrong far from the centre, so s² is ``error² + misfit·d²`` at
        the distance d of m or of l from there.
        """
        distance = np.maximum(abs(models - self.centre), abs(line - self.centre))
        reach = _TRUSTED_ERRORS * np.hypot(self.error, self.misfit**0.5 * distance)
        return np.divide(reach, doubt, out=np.ones_like(doubt), where=doubt > reach) ** 2

    def blend(self, models: Floats, line: Floats, trust: Floats | float) -> Floats:
        share = (1 - self.weight) * trust
        return share * (self.factor * models + self.shift) + (1 - share) * line
