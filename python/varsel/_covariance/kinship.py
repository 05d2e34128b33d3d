"""Products with K = SS', for some of a design's terms S, each scaled to a variance of 1/p."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from varcore._blocks import standardise
from varsel._design.base import GATHER_ELEMENTS, PIECE_ELEMENTS, Block, Design, columns_within
from varsel._design.columns import Columns
from varsel._types import Floats, Indices

# A matrix product takes at least so many terms, and adds to so many rows of its result at a time.
_BLOCK_TERMS, _BAND_ROWS = 128, 256


def _standardised(
    block: Block, per_term: Floats, rows: Indices | None, n_rows: int, kind: type[np.floating]
) -> Iterator[tuple[Indices, NDArray[Any]]]:
    """A block's terms, some at a time, given rows of their centres and their scales. Those of scale
    0 are left out. Each result takes the memory of the one before."""
    (centre, scale), used = per_term[:2], np.flatnonzero(per_term[1])
    width = columns_within(GATHER_ELEMENTS, n_rows, _BLOCK_TERMS)
    memory, step = (
        np.empty((min(width, len(used)), n_rows), kind),
        columns_within(PIECE_ELEMENTS, n_rows),
    )
    for start in range(0, len(used), width):
        terms = used[start : start + width]
        for at in range(0, len(terms), step):
            values = block.gather(some := terms[at : at + step])
            values = np.ascontiguousarray(values if rows is None else values.take(rows, axis=1))
            standardise(values, centre[some], scale[some], memory[at : at + len(some)])
        yield terms, memory[: len(terms)]


@dataclass(frozen=True)
class _LowerTriangle:
    """A `Summand` for the lower triangle of K."""

    rows: Indices | None
    n_rows: int

    def zeros(self) -> Floats:
        return np.zeros((self.n_rows, self.n_rows))

    def __call__(self, block: Block, per_term: Floats, out: Floats) -> None:
        for _, values in _standardised(block, per_term, self.rows, self.n_rows, np.float64):
            for start in range(0, self.n_rows, _BAND_ROWS):
                band = slice(start, start + _BAND_ROWS)
                out[band, band] += values[:, band].T @ values[:, band]
                out[band, :start] += values[:, band].T @ values[:, :start]


@dataclass(frozen=True)
class _Images:
    """A `Summand` for some vectors, each times its own K. After the centres and the scales, the
    terms have one row of weights for each K."""

    rows: Indices | None
    vectors: NDArray[np.float32]
    owners: Indices

    def zeros(self) -> NDArray[np.float32]:
        return np.zeros_like(self.vectors)

    def __call__(self, block: Block, per_term: Floats, out: NDArray[Any]) -> None:
        n_rows, part = self.vectors.shape[1], np.empty_like(out)
        for terms, values in _standardised(block, per_term, self.rows, n_rows, np.float32):
            sizes = (values @ self.vectors.T).T * per_term[2:, terms][self.owners].astype(
                np.float32
            )
            out += np.matmul(sizes, values, part)


@dataclass(frozen=True)
class _Combinations:
    """A `Summand` for some sums of terms. After the centres and the scales come their slopes."""

    shape: tuple[int, int]

    def zeros(self) -> Floats:
        return np.zeros(self.shape)

    def __call__(self, block: Block, per_term: Floats, out: Floats) -> None:
        for terms, values in _standardised(block, per_term, None, self.shape[1], np.float64):
            with np.errstate(invalid="ignore"):
                out += per_term[2:, terms] @ values


def combinations(design: Design, centres: Floats, slopes: Floats) -> Floats:
    """``slopes @ (X - centres).T``, where a missing value counts as its centre."""
    per_term = np.vstack([centres, slopes.any(axis=0), slopes], dtype=np.float64)
    return design.total(_Combinations((len(slopes), design.n_rows)), per_term, n_threads=1)


class Kinship:
    """How alike the rows are, over some `terms`: by default all that vary."""

    def __init__(self, columns: Columns, terms: Indices | None = None) -> None:
        self.columns = columns
        self.terms = columns.varying if terms is None else terms
        self.n_rows, self.n_terms = columns.n_rows, len(self.terms)
        self.is_remote = columns.design.is_remote
        self._inverse = columns.scaling.inverse
        self.centres = columns.scaling.centre

    def without(self, terms: Indices) -> "Kinship":
        return Kinship(self.columns, np.setdiff1d(self.terms, terms))

    @cached_property
    def scale(self) -> Floats:
        """What turns each term, as `columns` reads it, into a column of S."""
        sizes = self.columns.moments.spread * self._inverse * np.sqrt(self.n_terms)
        result = np.zeros(len(sizes))
        result[self.terms] = 1 / sizes[self.terms]
        return result

    def slopes(self, vectors: Floats) -> Floats:
        """For each vector v, the coefficients b, in the terms' own units, for which
        (X - centres) @ b is K @ v."""
        return self.project(vectors) * self.scale * self._inverse

    def factor(self) -> Floats:
        """S, with one row per term."""
        self.columns.n_passes += 1
        result = self.columns.gather(self.terms.tolist())
        result *= self.scale[self.terms, None]
        return result

    def matrix(self) -> Floats:
        """K."""
        per_term = np.array([self.centres, self._inverse * self.scale])
        result = self.columns.total(_LowerTriangle(self.columns.rows, self.n_rows), per_term)
        for start in range(_BAND_ROWS, self.n_rows, _BAND_ROWS):
            band = slice(start, start + _BAND_ROWS)
            result[:start, band] = result[band, :start].T
        return result

    def project(self, vectors: Floats) -> Floats:
        """``vectors @ S``, in one pass."""
        return self.columns.products(vectors, n_squares=0) * self.scale


class Product(NamedTuple):
    """A request for ``vectors @ K``."""

    kinship: Kinship
    vectors: Floats


def multiply(products: Sequence[Product]) -> list[Floats]:
    """In single precision, and in one pass over the columns that their kinships share."""
    kinships = list(dict.fromkeys(product.kinship for product in products))
    columns, sizes = kinships[0].columns, [len(product.vectors) for product in products]
    weights = np.zeros((len(kinships), columns.schema.n_terms))
    for row, kinship in zip(weights, kinships, strict=True):
        row[kinship.terms] = 1 / kinship.n_terms
    is_used = weights.any(axis=0)
    scales = np.divide(1, columns.moments.spread, np.zeros(weights.shape[1]), where=is_used)
    task = _Images(
        columns.rows,
        np.vstack([product.vectors for product in products], dtype=np.float32),
        np.repeat([kinships.index(product.kinship) for product in products], sizes),
    )
    images = columns.total(task, np.vstack([columns.scaling.centre, scales, weights]))
    return np.split(images.astype(np.float64), np.cumsum(sizes[:-1]))
