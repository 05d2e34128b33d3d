from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]

class Candidates:
    fit: float
    def __init__(
        self,
        gradient: _Floats,
        curvature: _Floats,
        log_odds: _Floats,
        precision: _Floats,
        prior_mean: _Floats,
        shape: float,
        scale: float,
        n_rows: float,
    ) -> None: ...
    def has_row(self, column: int) -> bool: ...
    def set_rows(self, columns: Sequence[int], values: _Floats) -> None: ...
    def precision(self, members: tuple[int, ...]) -> _Floats: ...
    def log_odds(
        self, members: tuple[int, ...], lower: _Floats, cost: float
    ) -> tuple[float, _Floats]: ...

def shares(log_odds: _Floats, cost: float = 0) -> tuple[_Floats, _Floats]: ...
