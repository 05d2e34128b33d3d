from typing import Any

import numpy as np
from numpy.typing import NDArray

def row_offsets(indices: NDArray[Any], pointers: NDArray[Any], column: int) -> NDArray[Any]: ...
def sparse_moments(
    data: NDArray[Any],
    indices: NDArray[Any],
    firsts: NDArray[Any],
    lasts: NDArray[Any],
    by_rows: bool,
    start: int,
    stop: int,
    counts: NDArray[np.float64],
) -> NDArray[np.float64]: ...
def sparse_products(
    data: NDArray[Any],
    indices: NDArray[Any],
    firsts: NDArray[Any],
    lasts: NDArray[Any],
    by_rows: bool,
    start: int,
    centre: NDArray[np.float64],
    scale: NDArray[np.float64],
    full: NDArray[np.uint8],
    vectors: NDArray[np.float64],
) -> NDArray[np.float64]: ...
