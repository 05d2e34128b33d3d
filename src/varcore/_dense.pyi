from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]

def series_updates(
    moments: _Floats, reach: _Floats, precision: _Floats, prior_mean: _Floats
) -> _Floats: ...

class DenseMatrix:
    def __init__(
        self, array: NDArray[Any], centred: bool = False, n_samples: int | None = None
    ) -> None: ...
    @staticmethod
    def accepts(array: NDArray[Any]) -> bool: ...
    @property
    def is_by_rows(self) -> bool: ...
    def moments(self, counts: _Floats) -> _Floats: ...
    def products(
        self,
        centre: _Floats | None,
        scale: _Floats | None,
        vectors: _Floats,
        complete: bool = False,
        n_squares: int = 2,
    ) -> _Floats: ...
    def power_sums(
        self,
        start: int,
        centre: _Floats,
        scale: _Floats,
        vectors: tuple[_Floats, _Floats, _Floats],
        rows: NDArray[np.intp] | None = None,
        of_gaps: bool = False,
    ) -> tuple[_Floats, _Floats, _Floats]: ...
    def gather(self, columns: NDArray[np.intp]) -> _Floats: ...
