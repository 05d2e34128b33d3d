"""Type aliases, and the numbers of the model's two parts."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]

# An array, nested lists, a data frame, a sparse matrix, a Dask array or a PLINK file.
MatrixLike: TypeAlias = Any
VectorLike: TypeAlias = Any
ColumnsLike: TypeAlias = int | str | Iterable[int | str]
GroupsLike: TypeAlias = Iterable[Any] | Mapping[Any, Iterable[int | str]]
WindowsLike: TypeAlias = Iterable[Any] | Mapping[str, Any]
CodesLike: TypeAlias = float | Iterable[float]
LimitsLike: TypeAlias = tuple[VectorLike | float | None, VectorLike | float | None]

MEAN, VARIANCE = PARTS = (0, 1)
PART_NAMES = ("mean", "variance")
# A screen's kinds of test: one in each part, that of a column's product with an exposure, and that
# of the variance once this product is in the mean.
INTERACTION, VARIANCE_LEFT = 2, 3
TEST_NAMES = (*PART_NAMES, "interaction")
PART_OF_TEST = (MEAN, VARIANCE, MEAN, VARIANCE)
