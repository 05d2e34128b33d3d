"""The .tbi or .csi index of a BGZF file: where to start reading for a position."""

import gzip
import io
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from varsel._formats.unpacking import DAMAGE

_TBI, _CSI = b"TBI\x01", b"CSI\x01"
# A .tbi has bins of 2¹⁴ base pairs, under five levels of larger ones.
_TBI_SHIFT, _TBI_DEPTH = 14, 5


class _Chunk(NamedTuple):
    """Adjacent records, between two virtual offsets. They lie at or before `last_position`."""

    start: int
    stop: int
    last_position: int


@contextmanager
def unpacked_from(path: Path, offset: int) -> Iterator[gzip.GzipFile]:
    """The data from a virtual offset on: that of a block, and in 16 bits one within the block."""
    with path.open("rb") as file, gzip.GzipFile(fileobj=file) as unpacked:
        file.seek(offset >> 16)
        unpacked.read(offset & 0xFFFF)
        yield unpacked


def _take(data: IO[bytes], layout: str) -> tuple[Any, ...]:
    return struct.unpack(layout, data.read(struct.calcsize(layout)))


def _names(data: IO[bytes]) -> list[str]:
    *_, length = _take(data, "<7i")
    return data.read(length).decode().split("\0")[:-1]


def _chunks(data: IO[bytes], is_tbi: bool, shift: int, depth: int) -> Iterator[_Chunk]:
    """The chunks of one chromosome. Level l has 8ˡ bins, and a bin beyond those holds counts."""
    for _ in range(*_take(data, "<i")):
        number, *_, count = _take(data, "<Ii" if is_tbi else "<IQi")
        level = 0
        while number >= 8**level:
            number, level = number - 8**level, level + 1
        for start, stop in struct.iter_unpack("<QQ", data.read(16 * count)):
            if level <= depth:
                yield _Chunk(start, stop, (number + 1) << (shift + 3 * (depth - level)))
    if is_tbi:  # its linear index
        data.read(8 * _take(data, "<i")[0])


def _read(path: Path, names: Sequence[str]) -> dict[str, list[_Chunk]]:
    data = io.BytesIO(gzip.decompress(path.read_bytes()))
    if is_tbi := (magic := data.read(4)) == _TBI:
        shift, depth, (count,), names = _TBI_SHIFT, _TBI_DEPTH, _take(data, "<i"), _names(data)
    elif magic == _CSI:
        shift, depth, length = _take(data, "<BxxxBxxxi")
        names = _names(io.BytesIO(data.read(length))) if length else names
        (count,) = _take(data, "<i")
    else:
        raise ValueError(magic)
    return {names[k]: sorted(_chunks(data, is_tbi, shift, depth)) for k in range(count)}


class Index:
    """Where the records of each chromosome lie in a file.

    Attributes
    ----------
    chromosomes : the codes of those that have records, in the order of the file.
    """

    def __init__(self, chunks: dict[str, list[_Chunk]]) -> None:
        self._chunks = chunks
        self.chromosomes = sorted(filter(chunks.get, chunks), key=lambda code: chunks[code][0])

    @classmethod
    def beside(cls, path: Path, names: Sequence[str] = ()) -> "Index | None":
        """The index of a file, unless it has none whose records end where the file's do. A BCF
        file has the `names` of the chromosomes in its own header."""
        for ending in (".csi", ".tbi"):
            with suppress(*DAMAGE, ValueError, IndexError, OverflowError, struct.error):
                chunks = _read(path.with_name(path.name + ending), names)
                end = max(chunk.stop for of_code in chunks.values() for chunk in of_code)
                with unpacked_from(path, end) as rest:
                    if end >> 16 <= path.stat().st_size and not rest.read(80).strip():
                        return cls(chunks)
        return None

    def offset(self, code: str, position: float) -> int:
        """The virtual offset of a record from which on a chromosome has all those at or after a
        position."""
        chunks = self._chunks[code]
        before = (chunk.start for chunk in chunks if chunk.last_position < position)
        return max(before, default=chunks[0].start)
