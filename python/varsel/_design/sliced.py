"""Arrays that load what is sliced from them: HDF5 datasets and xarray's arrays."""

from importlib import import_module
from typing import Any

import numpy as np

from varsel._design.base import BLOCK_ELEMENTS, Block, LocalDesign, columns_within
from varsel._design.dense import dense_design
from varsel._inputs.arrays import check_stored_matrix
from varsel._inputs.schema import Schema
from varsel._types import Floats, Indices


class SlicedDesign(LocalDesign):
    def __init__(self, array: Any, name: str) -> None:
        check_stored_matrix(array, name)
        self.array, self.n_rows, self.schema = array, array.shape[0], Schema(array.shape[1])

    def _load(self, columns: slice | Indices) -> LocalDesign:
        values = np.asarray(self.array[:, columns])
        return dense_design(values, Schema(values.shape[1]))

    def block(self, start: int, stop: int) -> Block:
        return self._load(slice(start, stop)).block(0, stop - start)

    def block_width(self) -> int:
        return columns_within(BLOCK_ELEMENTS // 2, self.n_rows)  # each block is loaded as a copy

    def gather(self, columns: Indices) -> Floats:
        distinct, places = np.unique(columns, return_inverse=True)  # as HDF5 needs them
        return self._load(distinct if len(distinct) else slice(0, 0)).gather(places)


class Hdf5Design(SlicedDesign):
    """A dataset does not pickle, so another process opens the file itself."""

    def __getstate__(self) -> dict[str, Any]:
        file = self.array.file
        file.flush()
        return vars(self) | {"array": (file.filename, self.array.name)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        (path, name), h5py = state["array"], import_module("h5py")
        try:
            file = h5py.File(path, "r")
        except OSError:  # the sender has it open for writing
            file = h5py.File(path, "r", locking=False)
        vars(self).update(state, array=file[name])
