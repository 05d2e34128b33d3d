import numpy as np
from numpy.typing import NDArray

def standardise(
    columns: NDArray[np.float64],
    centre: NDArray[np.float64],
    scale: NDArray[np.float64],
    out: NDArray[np.floating],
) -> None: ...
def crosses(
    pool: NDArray[np.float64],
    rows: NDArray[np.intp],
    columns: NDArray[np.intp],
    weights: NDArray[np.float64],
) -> NDArray[np.float64]: ...
def grams(
    pool: NDArray[np.float64], slots: NDArray[np.intp], k: int, weights: NDArray[np.float64]
) -> NDArray[np.float64]: ...
