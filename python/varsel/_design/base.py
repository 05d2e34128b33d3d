"""The interface that every storage of predictors offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import pairwise
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from varsel._design.threads import map_jobs, run_jobs
from varsel._inputs.schema import Schema
from varsel._types import Floats, Indices

T = TypeVar("T")

# A block is about a millisecond of work, and its sums fit in cache.
BLOCK_ELEMENTS = 2**21
# Columns that are copied out are worked on in pieces of this many values, which stay in cache.
PIECE_ELEMENTS = 2**17
# Values are copied out of a matrix, or converted from a file, about so many at a time. A gather may
# have to read the whole matrix, so this is more than stays in cache.
GATHER_ELEMENTS = 2**20
# The columns of a window are copied out if they hold at most this many values.
COPIED_ELEMENTS = 2**23
# The arrays that a whole pass works on, such as its vectors or its sums, hold about so many values.
PASS_ELEMENTS = 2**22
_MAX_BLOCK_WIDTH = 2**15


def columns_within(n_elements: int, n_rows: int, least: int = 8) -> int:
    """How many columns hold about that many values."""
    return max(n_elements // max(n_rows, 1), least)


class Block(Protocol):
    """Adjacent columns in local memory. `varcore._dense.DenseMatrix` defines the three results."""

    def moments(self, counts: Floats) -> Floats: ...
    def products(
        self, centre: Floats, scale: Floats, vectors: Floats, complete: bool, n_squares: int
    ) -> Floats: ...
    def gather(self, columns: Indices) -> Floats: ...


# Maps a block, and its slice of some per-column values, to rows of one value per column. A task
# may be sent to another process, so it must pickle.
Task: TypeAlias = Callable[[Block, Floats], Floats]


class Summand(Protocol):
    """A sum over blocks, which must pickle too."""

    def zeros(self) -> NDArray[Any]: ...
    def __call__(self, block: Block, per_column: Floats, out: NDArray[Any], /) -> None:
        """Add a block's share to `out`."""


class Design(ABC):
    """A matrix of predictors that is read in place, with one column per term of its schema."""

    n_rows: int
    schema: Schema
    is_remote = False
    """Whether a scheduler of its own runs the passes."""

    @abstractmethod
    def visit(
        self, task: Callable[[Block, Floats], T], per_column: Floats, n_threads: int
    ) -> list[T]:
        """Read the matrix once: the result of `task` on each block. As a `Task`, it must pickle."""

    def scan(self, task: Task, per_column: Floats, n_threads: int) -> Floats:
        """Read the matrix once: the results of `task` on every block, side by side."""
        results = self.visit(task, per_column, n_threads)
        return np.concatenate(results, axis=1) if len(results) > 1 else results[0]

    @abstractmethod
    def total(self, task: Summand, per_column: Floats, n_threads: int) -> NDArray[Any]:
        """Read the matrix once: the sum of `task` over the blocks."""

    @abstractmethod
    def gather(self, columns: Indices) -> Floats:
        """X[:, columns].T as a new float64 array, with NaN where a value is missing."""

    def take(self, terms: Indices, schema: Schema) -> "Design | None":
        """Some terms, in rising order, if the storage has a better way than to gather them."""
        return None


class LocalDesign(Design):
    """A design in this process's memory, scanned by threads."""

    @abstractmethod
    def block(self, start: int, stop: int) -> Block:
        """Columns start:stop."""

    def block_width(self) -> int:
        """About how many columns a block should have."""
        return columns_within(BLOCK_ELEMENTS, self.n_rows, least=512)

    def _spans(self) -> list[tuple[int, int]]:
        """The blocks depend on the shape alone, so the number of threads cannot change a result."""
        n_terms = self.schema.n_terms
        count = -(-n_terms // min(self.block_width(), _MAX_BLOCK_WIDTH))
        count = min(count + count % 2, n_terms) if count > 1 else 1
        return list(pairwise(n_terms * k // count for k in range(count + 1)))

    def visit(
        self, task: Callable[[Block, Floats], T], per_column: Floats, n_threads: int
    ) -> list[T]:
        def job(span: tuple[int, int]) -> T:
            return task(self.block(*span), per_column[:, slice(*span)])

        return map_jobs(job, self._spans(), n_threads)

    def total(self, task: Summand, per_column: Floats, n_threads: int) -> NDArray[Any]:
        """The sum is kept in 2 to 8 parts. Their number does not depend on that of the threads,
        which so cannot change a result."""
        spans, parts = self._spans(), [result := task.zeros()]
        count = min(2 * min(max(PASS_ELEMENTS // (2 * result.size + 1), 1), 4), len(spans))
        parts += [task.zeros() for _ in range(count - 1)]

        def job(index: int) -> None:
            for start, stop in spans[index::count]:
                task(self.block(start, stop), per_column[:, start:stop], parts[index])

        run_jobs(job, count, n_threads)
        for part in parts[1:]:
            result += part
        return result

    def gather(self, columns: Indices) -> Floats:
        return self.block(0, self.schema.n_terms).gather(columns)
