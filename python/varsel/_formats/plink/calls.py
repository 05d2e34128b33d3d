"""The genotypes of one file: two-bit calls as in a .bed, dosages, or a .pgen."""

import os
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from varcore._dense import DenseMatrix
from varsel._design.base import Block
from varsel._design.genotypes import Calls
from varsel._errors import require
from varsel._formats.plink.text import MISSING_NUMBER, malformed
from varsel._types import Floats, Indices

_MAGIC = b"\x6c\x1b"
_BED_HEADER = _MAGIC + b"\x01"  # the mode of calls that are stored by variant
_VARIABLE_WIDTH = b"\x10"  # the first mode of a .pgen that can hold several ALT alleles
_DOSAGE_OF_CALL = np.array([2, np.nan, 1, 0], dtype=np.float32)
# With fewer than one sample in this many, decoding those beats a pass over all the calls.
_FEW_SAMPLES = 32


@dataclass(frozen=True)
class _SomeRows:
    """Some rows of a block. A pass reads all of it in place, and gives the others no weight."""

    block: Block
    rows: Indices
    n_samples: int

    def _spread(self, values: Floats) -> Floats:
        return np.bincount(self.rows, values, self.n_samples).astype(np.float64, copy=False)

    def moments(self, counts: Floats) -> Floats:
        return self.block.moments(self._spread(counts))

    def products(
        self, centre: Floats, scale: Floats, vectors: Floats, complete: bool, n_squares: int
    ) -> Floats:
        spread = np.array([*map(self._spread, vectors)])
        return self.block.products(centre, scale, spread, False, n_squares)

    def gather(self, columns: Indices) -> Floats:
        return self.block.gather(columns).take(self.rows, axis=1)


class VariantRows(Protocol):
    """A row for each variant, of which a slice is an array."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    def __getitem__(self, rows: slice, /) -> NDArray[Any]: ...


def _span(values: VariantRows, columns: Indices) -> tuple[NDArray[Any], Indices]:
    """The rows from the first of some variants to the last, and their positions there."""
    first, last = (columns.min(), columns.max()) if len(columns) else (0, -1)
    return values[first : last + 1], columns - first


def _variants(values: VariantRows, columns: Indices) -> NDArray[Any]:
    """The rows of some variants, without a copy if they are adjacent."""
    span, places = _span(values, columns)
    return span if (np.diff(columns) == 1).all() else span[places]


def _held(values: VariantRows, columns: Indices) -> NDArray[Any]:
    """`_variants`, but in memory even if the rows are mapped."""
    rows = _variants(values, columns)
    return rows if isinstance(values, np.ndarray) else np.require(rows, requirements="O")


def pack_calls(values: NDArray[np.float32]) -> NDArray[np.uint8]:
    """Variants by samples, of 0, 1, 2 and NaN, as the rows of a .bed."""
    codes = np.zeros((len(values), -(-values.shape[1] // 4) * 4), np.uint8)
    for code, has_code in enumerate((np.isnan(values), values == 1, values == 0), 1):
        codes[:, : values.shape[1]] |= has_code.view(np.uint8) * np.uint8(code)
    return codes[:, ::4] | codes[:, 1::4] << 2 | codes[:, 2::4] << 4 | codes[:, 3::4] << 6


def _unpack_calls(
    packed: NDArray[np.uint8], columns: Indices, rows: Indices
) -> NDArray[np.float32]:
    """Two-bit calls as 0, 1, 2 and NaN, of shape (len(columns), len(rows))."""
    quartets = packed[np.ix_(columns, rows // 4)]
    return _DOSAGE_OF_CALL[quartets >> (2 * (rows % 4)).astype(np.uint8) & 3]


class PackedCalls(Calls):
    """Two-bit calls, which are scored as they are."""

    def __init__(self, path: Path, n_samples: int, packed: VariantRows) -> None:
        self.path, self._bytes = path, packed
        self.n_samples, self.n_variants = n_samples, packed.shape[0]

    def _decodes(self, n_rows: int) -> bool:
        return n_rows * _FEW_SAMPLES < self.n_samples

    def block(self, rows: Indices | None, columns: Indices) -> Block:
        if not len(columns):
            return DenseMatrix(np.empty((self.n_samples if rows is None else len(rows), 0)))
        if rows is not None and self._decodes(len(rows)):
            return DenseMatrix(_unpack_calls(*_span(self._bytes, columns), rows).T)
        block = DenseMatrix(_variants(self._bytes, columns).T, n_samples=self.n_samples)
        return block if rows is None else _SomeRows(block, rows, self.n_samples)

    def block_width(self, n_rows: int) -> int:
        if self._decodes(n_rows):
            return super().block_width(n_rows)
        return max(4 * super().block_width(self.n_samples), 512)

    def take(self, columns: Indices) -> tuple[Calls, Indices]:
        subset = PackedCalls(self.path, self.n_samples, _held(self._bytes, columns))
        return subset, np.arange(len(columns))


class DosageCalls(Calls):
    """Dosages, variants by samples."""

    def __init__(self, path: Path, dosages: VariantRows) -> None:
        self.path, (self.n_variants, self.n_samples), self._dosages = path, dosages.shape, dosages

    def block(self, rows: Indices | None, columns: Indices) -> Block:
        values = _variants(self._dosages, columns)
        return DenseMatrix(
            np.require(values if rows is None else values.take(rows, axis=1), None, ["A", "C"]).T
        )

    def take(self, columns: Indices) -> tuple[Calls, Indices]:
        return DosageCalls(self.path, _held(self._dosages, columns)), np.arange(len(columns))


class BedCalls(PackedCalls):
    """A mapped .bed file."""

    def __init__(self, path: Path, n_samples: int, n_variants: int) -> None:
        with path.open("rb") as file:
            header = file.read(len(_BED_HEADER))
        if header != _BED_HEADER:
            is_old = header == _MAGIC + b"\0"
            cause = "in the old sample-major order" if is_old else "not a PLINK file"
            raise malformed(
                path, f" is {cause}: its magic bytes are [{header.hex(' ')}], not [6c 1b 01]"
            )
        stride, size = (n_samples + 3) // 4, path.stat().st_size
        if size != (expected := len(header) + stride * n_variants):
            raise malformed(
                path,
                f" has {size} bytes, but the {n_samples} samples in the .fam and the {n_variants} "
                f"variants in the .bim need {expected}. The .bed is truncated, or the three files "
                "do not belong together",
            )
        shape = n_variants, stride
        packed = np.asarray(np.memmap(path, np.uint8, "r", len(header), shape))
        super().__init__(path, n_samples, packed)
        # A .fam that lost a line or two can still fit the size. Calls past its end give it away,
        # since padding, whether of zeros or of ones, is the same for every variant.
        spare = packed[:: max(n_variants // 1000, 1), -1] >> 2 * (n_samples % 4)
        if n_samples % 4 and np.ptp(spare):
            raise malformed(path, f" holds calls for more than the {n_samples} samples in the .fam")

    def take(self, columns: Indices) -> tuple[Calls, Indices]:
        return self, columns

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process maps the file itself."""
        return BedCalls, (self.path, self.n_samples, self.n_variants)


class PgenCalls(Calls):
    """A .pgen file, decoded to dosages a block at a time. Each of its records has so many
    `n_alternatives`, and a column for each of them."""

    def __init__(self, path: Path, n_samples: int, n_alternatives: Indices) -> None:
        self.path, self.n_samples, self._n_alternatives = path, n_samples, n_alternatives
        self._starts = np.append(0, n_alternatives.cumsum())
        self.n_variants = int(self._starts[-1])
        self._is_multiallelic = self.n_variants > len(n_alternatives)
        self._local = threading.local()
        with path.open("rb") as file:
            mode = file.read(len(_MAGIC) + len(_VARIABLE_WIDTH))[len(_MAGIC) :]
        if mode < _VARIABLE_WIDTH and self._is_multiallelic:  # on which pgenlib would crash
            raise malformed(path, " has two alleles a variant, but its list of variants has more")
        self.block(None, np.array([self.n_variants - 1]))  # a truncated file fails here

    def _reader(self) -> Any:
        """A reader keeps its place in the file, so each thread of each process has its own."""
        if getattr(self._local, "process", None) != os.getpid():
            n_records, offsets = len(self._n_alternatives), None
            if self._is_multiallelic:  # these count REF too
                offsets = (self._starts + np.arange(n_records + 1)).astype(np.uintp)
            self._local.reader = require("pgenlib", "pgen").PgenReader(
                os.fsencode(self.path), self.n_samples, n_records, None, offsets
            )
            self._local.process = os.getpid()
        return self._local.reader

    def block(self, rows: Indices | None, columns: Indices) -> Block:
        dosages = np.empty((len(columns), self.n_samples), np.float32)
        records = self._starts.searchsorted(columns, "right") - 1
        further = columns - self._starts[records]
        try:
            if len(columns):
                self._reader().read_dosages_list(records.astype(np.uint32), dosages)
            for at in np.flatnonzero(further).tolist():
                self._reader().read_dosages(records[at], dosages[at], further[at] + 1)
        except RuntimeError as error:
            cause = " ".join(str(error).split()).rstrip(".")
            raise malformed(
                self.path,
                f" cannot be read as {self.n_samples} samples by {len(self._n_alternatives)} "
                f"variants (pgenlib says: {cause})",
            ) from error
        if rows is not None:
            dosages = dosages.take(rows, axis=1)
        dosages[dosages == MISSING_NUMBER] = np.nan
        return DenseMatrix(dosages.T)

    def block_width(self, n_rows: int) -> int:
        return super().block_width(self.n_samples)

    def __reduce__(self) -> tuple[Any, ...]:
        return PgenCalls, (self.path, self.n_samples, self._n_alternatives)
