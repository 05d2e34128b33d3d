"""Where the genotypes of VCF files are kept once they have been read."""

import mmap
import tempfile
import weakref
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from varsel._design.genotypes import Calls
from varsel._formats.plink.calls import DosageCalls, PackedCalls, pack_calls

# A table of more bytes than this stays in a temporary file.
_HELD_BYTES = 2**25


class _Table:
    """Rows in a temporary file, which has no name and so cannot be left behind. A slice of them is
    mapped only for as long as it is in use."""

    def __init__(self, width: int, kind: type[np.generic]) -> None:
        self._file = tempfile.SpooledTemporaryFile(_HELD_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._kind, self._row_bytes = kind, width * np.dtype(kind).itemsize
        self.shape = 0, width

    def __len__(self) -> int:
        return self.shape[0]

    def append(self, rows: NDArray[Any]) -> None:
        try:
            self._file.write(rows.tobytes())
            self._file.flush()
        except OSError as error:
            raise OSError(
                f"The genotypes cannot be kept in {tempfile.gettempdir()}: {error.strerror}. Set "
                "TMPDIR to a folder with more room, or read fewer of them."
            ) from error
        self.shape = len(self) + len(rows), self.shape[1]

    def _as_rows(self, data: Any, offset: int = 0) -> NDArray[Any]:
        return np.frombuffer(data, self._kind, offset=offset).reshape(-1, self.shape[1])

    def __getitem__(self, rows: slice) -> NDArray[Any]:
        start, stop = (row * self._row_bytes for row in rows.indices(len(self))[:2])
        if start >= stop:
            return self._as_rows(b"")
        first = start - start % mmap.ALLOCATIONGRANULARITY
        data = mmap.mmap(self._file.fileno(), stop - first, access=mmap.ACCESS_READ, offset=first)
        return self._as_rows(data, start - first)

    def finished(self) -> "_Table | NDArray[Any]":
        if len(self) * self._row_bytes > _HELD_BYTES:
            return self
        self._file.seek(0)
        return self._as_rows(self._file.read())

    @cached_property
    def _whole(self) -> NDArray[Any]:
        return self[:]

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets the values. joblib shares one array among all its tasks."""
        return np.asarray, (self._whole,)


class Store:
    """Holds values in two bits, and from the first column that has a dosage on, in four bytes."""

    def __init__(self, n_samples: int) -> None:
        self._n_samples = n_samples
        self._packed = _Table((n_samples + 3) // 4, np.uint8)
        self._dosages = _Table(n_samples, np.float32)

    def add(self, values: NDArray[np.float32]) -> None:
        """Add columns, of shape (n_columns, n_samples)."""
        if len(self._dosages) or (values > np.minimum(np.floor(values), 2)).any():
            self._dosages.append(values)
        else:
            self._packed.append(pack_calls(values))

    def calls(self, path: Path) -> list[Calls]:
        """The columns so far, in pieces that stand side by side."""
        packed = PackedCalls(path, self._n_samples, self._packed.finished())
        dosages = DosageCalls(path, self._dosages.finished())
        return [calls for calls in (packed, dosages) if calls.n_variants] or [packed]
