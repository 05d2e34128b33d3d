"""Preparing an array for joblib, which sends a view of a memory map as a reference to its file.

Its workers read a contiguous view in the order of the map, transposed or not. They also cannot
follow negative strides, or see changes that never reached the file.
"""

import mmap
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray


def _backing_map(array: Any) -> np.memmap | None:
    while (base := getattr(array, "base", None)) is not None:
        if isinstance(base, mmap.mmap):
            return array if isinstance(array, np.memmap) else None
        array = base
    return None


def for_sending(array: NDArray[Any]) -> tuple[NDArray[Any], bool]:
    """A view that arrives intact, and whether the receiver must transpose it."""
    backing = _backing_map(array)
    if backing is None:
        return array, False
    in_file = backing.mode != "c" and os.path.exists(backing.filename or "")
    if not in_file or any(step < 0 or step % array.itemsize for step in array.strides):
        return np.asarray(array.data), False  # no longer known as a map, so joblib makes a copy
    by_columns = backing.ndim > 1 and backing.flags.f_contiguous
    if array.flags.c_contiguous if by_columns else array.flags.f_contiguous:
        return array.T, True
    return array, False
