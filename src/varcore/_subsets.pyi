from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]

def with_unit(model: tuple[int, ...], unit: int) -> tuple[int, ...]: ...

class SubsetScores:
    n_units: int
    n_singles: int
    n_columns: int
    work: float
    def __init__(self, quadratic: Any, fetch: Callable[[list[int]], _Floats]) -> None: ...
    def score(self, units: tuple[int, ...]) -> float: ...
    def forget(self) -> None: ...
    def log_odds(self, rest: tuple[int, ...]) -> _Floats: ...
