import numpy as np
from numpy.typing import NDArray

def standardise(
    columns: NDArray[np.float64],
    centre: NDArray[np.float64],
    scale: NDArray[np.float64],
    out: NDArray[np.floating],
) -> None: ...
