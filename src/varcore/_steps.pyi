from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]

def quadratic_updates(
    gradient: _Floats, curvature: _Floats, precision: _Floats, prior_mean: _Floats
) -> _Floats: ...
def variance_updates(
    columns: _Floats, ratios: _Floats, counts: _Floats, precision: _Floats, prior_mean: _Floats
) -> _Floats: ...
def shared_scale_gains(
    gradient: _Floats, curvature: _Floats, shape: float, rate: float
) -> _Floats: ...
def largest(values: _Floats, count: int) -> list[int]: ...
