"""Dask arrays, whose blocks of columns are scored where they live."""

from collections.abc import Callable
from copy import deepcopy
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from varsel._design.base import Block, Design, Summand, T
from varsel._design.coded import with_codes
from varsel._design.dense import dense_design
from varsel._design.threads import resolve_threads
from varsel._errors import bad_argument, require
from varsel._inputs.arrays import as_matrix, check_stored_matrix
from varsel._inputs.codes import Codes, as_stored
from varsel._inputs.schema import Schema
from varsel._types import Floats, Indices

_BRANCHES = 4


def _local(chunk: Any, codes: Floats) -> Design:
    array = as_matrix(chunk, "Each chunk of a Dask array")
    return with_codes(dense_design(array, Schema(array.shape[1])), codes)


def _visit_chunk(
    chunk: Any, codes: Floats, task: Callable[[Block, Floats], T], per_column: Floats
) -> list[T]:
    # Arrays that came over the network may be misaligned, and their copies are not.
    task, per_column = deepcopy((task, per_column))
    return _local(chunk, codes).visit(task, per_column, n_threads=1)  # Dask has the threads


def _total_chunk(chunk: Any, codes: Floats, task: Summand, per_column: Floats) -> NDArray[Any]:
    return _local(chunk, codes).total(*deepcopy((task, per_column)), n_threads=1)


def _gather_chunk(chunk: Any, codes: Floats, columns: Indices) -> Floats:
    return _local(chunk, codes).gather(columns.copy())


class DaskDesign(Design):
    """Runs on the user's `Client` if there is one, and on Dask's threads otherwise.

    Every task is a pure function of a chunk, so Dask can repeat the work of a lost worker.
    """

    is_remote = True

    def __init__(self, array: Any, name: str, codes: Codes = ()) -> None:
        arrays = require("dask.array", "dask")
        if not isinstance(array, arrays.Array):
            array = arrays.from_zarr(array)
        check_stored_matrix(array, name)
        if np.isnan(array.shape).any():
            raise bad_argument(
                name, "has chunks of unknown size.", "Call .compute_chunk_sizes() on it."
            )
        if len(array.chunks[0]) > 1:
            array = array.rechunk({0: -1, 1: "auto"})
        self.n_rows, self.schema = array.shape[0], Schema(array.shape[1])
        self._chunks = array.to_delayed().ravel().tolist()
        self._edges = np.cumsum([0, *array.chunks[1]])
        self._sent: tuple[Floats, Any] | None = None
        self._codes = as_stored(codes, array.dtype)
        self._n_threads = resolve_threads(None)
        """The number of threads of the last pass, which also holds for fetching columns."""

    def _slices(self, per_column: Floats) -> Any:
        """Each chunk's share of the values. They stay on the workers from one pass to the next."""
        dask, sent = require("dask", "dask"), self._sent
        if sent is None or sent[0] is not per_column:
            shares = (per_column[:, start:stop].copy() for start, stop in pairwise(self._edges))
            kept = dask.persist(*map(dask.delayed(np.asarray), shares), num_workers=self._n_threads)
            sent = self._sent = per_column, kept
        return sent[1]

    def _reads(self, read: Any, task: Any, per_column: Floats, n_threads: int) -> list[Any]:
        """A delayed call of `read` for each chunk."""
        dask = require("dask", "dask")
        self._n_threads = n_threads
        run, shared = dask.delayed(read), dask.delayed([task], traverse=False)[0]
        jobs = zip(self._chunks, self._slices(per_column), strict=True)
        return [run(chunk, self._codes, shared, share) for chunk, share in jobs]

    def visit(
        self, task: Callable[[Block, Floats], T], per_column: Floats, n_threads: int
    ) -> list[T]:
        runs = self._reads(_visit_chunk, task, per_column, n_threads)
        return list(chain(*require("dask", "dask").compute(*runs, num_workers=n_threads)))

    def total(self, task: Summand, per_column: Floats, n_threads: int) -> NDArray[Any]:
        """The workers add up the chunks' sums in a tree, so that only one reaches the client."""
        runs = self._reads(_total_chunk, task, per_column, n_threads)
        add = require("dask", "dask").delayed(sum)
        while len(runs) > 1:
            runs = [
                add(runs[start : start + _BRANCHES]) for start in range(0, len(runs), _BRANCHES)
            ]
        return np.array(runs[0].compute(num_workers=n_threads))

    def gather(self, columns: Indices) -> Floats:
        dask = require("dask", "dask")
        homes = np.searchsorted(self._edges, columns, side="right") - 1
        run, visited = dask.delayed(_gather_chunk), np.unique(homes)
        jobs = (
            run(self._chunks[h], self._codes, columns[homes == h] - self._edges[h]) for h in visited
        )
        result = np.empty((len(columns), self.n_rows))
        fetched = dask.compute(*jobs, num_workers=self._n_threads)
        for home, values in zip(visited, fetched, strict=True):
            result[homes == home] = values
        return result
