from typing import Any

import numpy as np
from numpy.typing import NDArray

class DenseMatrix:
    def __init__(
        self, array: NDArray[Any], centred: bool = False, n_samples: int | None = None
    ) -> None: ...
    @staticmethod
    def accepts(array: NDArray[Any]) -> bool: ...
    def moments(self, counts: NDArray[np.float64]) -> NDArray[np.float64]: ...
    def products(
        self,
        centre: NDArray[np.float64] | None,
        scale: NDArray[np.float64] | None,
        vectors: NDArray[np.float64],
        complete: bool = False,
    ) -> NDArray[np.float64]: ...
    def gather(self, columns: NDArray[np.intp]) -> NDArray[np.float64]: ...
