from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]

class CoefficientPrior:
    def divergence(self, mean: _Floats, root: _Floats) -> tuple[float, float, float]: ...

class ScalePrior(CoefficientPrior):
    def __init__(self, shape: float, scale: float, vague_variance: float, n_vague: int) -> None: ...

class NormalPrior(CoefficientPrior):
    def __init__(self, centre: _Floats, whitener: _Floats) -> None: ...
