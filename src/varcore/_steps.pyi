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
def candidate_gains(
    gradient: _Floats,
    curvature: _Floats,
    overlap: _Floats | None,
    precision: _Floats,
    prior_mean: _Floats,
    shape: float = ...,
    boost: float = 1,
    rows: float = 0,
) -> _Floats: ...
def forward_path(
    gram: _Floats, gradient: _Floats, precision: _Floats, log_odds: _Floats, steps: int, rows: float
) -> tuple[list[int], list[float]]: ...
def capped_odds(log_odds: _Floats, limit: float) -> _Floats: ...
def largest(values: _Floats, count: int, floor: float = ...) -> list[int]: ...
