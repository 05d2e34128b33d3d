"""The replies of a long run in a file, from which it can go on after it was stopped.

Each entry is a frame: a length, a checksum, a number and a pickle. A frame that was cut short ends
the file.
"""

import io
import pickle
import struct
import zlib
from collections.abc import Iterator
from typing import IO, Any

_FRAME = struct.Struct("<QI")
# What pickles of NumPy's arrays and of Python's own values call.
_BUILDERS = {
    *(("numpy", name) for name in ("dtype", "ndarray", "_reconstruct", "_frombuffer", "scalar")),
    *(("builtins", name) for name in ("range", "slice", "set", "frozenset")),
}


class _Unpickler(pickle.Unpickler):
    """Builds only varsel's own classes, arrays and errors, so that a file cannot run a program."""

    def find_class(self, module: str, name: str) -> Any:
        package = module.partition(".")[0]
        if package in ("varsel", "numpy", "builtins") and "." not in name:
            found = super().find_class(module, name)
            is_class = isinstance(found, type)
            is_ours = is_class and found.__module__.startswith("varsel")
            if (
                (package, name) in _BUILDERS
                or is_ours
                or (is_class and issubclass(found, Exception))
            ):
                return found
        raise pickle.UnpicklingError(f"{module}.{name} has no place in a journal")


class Journal:
    """Entries by number, in a `file` that is open to read and write, from its position on."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._end = file, file.tell()
        self._offsets: dict[int, int] = {}
        size = file.seek(0, io.SEEK_END)
        while (frame := self._frame(self._end, size)) is not None:
            self._offsets[int.from_bytes(frame[:8])], self._end = self._end, file.tell()
        file.truncate(self._end)

    def _frame(self, offset: int, size: int) -> bytes | None:
        self._file.seek(offset)
        if len(start := self._file.read(_FRAME.size)) < _FRAME.size:
            return None
        length, checksum = _FRAME.unpack(start)
        frame = self._file.read(min(length, size - offset))
        return frame if length and zlib.crc32(frame) == checksum else None

    def __contains__(self, number: object) -> bool:
        return number in self._offsets

    def __iter__(self) -> Iterator[int]:
        return iter(self._offsets)

    def __len__(self) -> int:
        return len(self._offsets)

    def __getitem__(self, number: int) -> Any:
        if (frame := self._frame(self._offsets[number], self._end)) is None:
            raise OSError(f"{self._file.name} was changed meanwhile. Let one run at a time use it.")
        return _Unpickler(io.BytesIO(frame[8:])).load()

    def __setitem__(self, number: int, entry: Any) -> None:
        pickler = pickle.Pickler(pickled := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        pickler.dispatch_table = {}  # where other libraries put functions of their own
        pickler.dump(entry)
        frame = number.to_bytes(8) + pickled.getvalue()
        self._file.seek(self._end)
        self._file.write(_FRAME.pack(len(frame), zlib.crc32(frame)) + frame)
        self._file.flush()
        self._offsets[number], self._end = self._end, self._file.tell()
