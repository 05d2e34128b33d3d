from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from varcore._rows import ModelRows

_Floats: TypeAlias = NDArray[np.float64]

PADDING: int

def precisions(stack: list[ModelRows], part: int, optimum_weight: float = 0) -> _Floats: ...
def inverse_root(lower: _Floats) -> _Floats: ...
def newton_steps(stack: list[ModelRows], part: int, lowers: _Floats) -> _Floats: ...
def take_steps(
    stack: list[ModelRows], part: int, lowers: _Floats, flattens: bool = False
) -> list[float]: ...
def fit_levels(stack: list[ModelRows], prior_variance: float) -> list[float]: ...
def probe_vectors(
    rows: ModelRows, part: int, optimum_weight: float, mixes: _Floats, n_skipped: int, count: int
) -> _Floats: ...
def pool_products(
    stack: list[ModelRows], part: int, pools: list[_Floats], optimum_weight: float = 0
) -> list[_Floats]: ...
