"""The lists of variants and of samples that PLINK's --extract and --keep take."""

from pathlib import Path

from varsel._formats.decoding import as_utf8
from varsel._formats.unpacking import open_seekable, unpack


def _lines(path: Path) -> list[list[str]]:
    with open_seekable(path, str(path)) as file:
        text = as_utf8(unpack(file, str(path)), str(path), None).decode()
    return [fields for line in text.splitlines() if (fields := line.split())]


def read_variant_list(path: Path) -> list[str]:
    return [name for line in _lines(path) for name in line]


def read_sample_list(path: Path) -> list[str | tuple[str, str]]:
    """A line starts with FID and IID, unless it has one field or the header starts with IID."""
    lines = _lines(path)
    has_families = not lines or lines[0][0] not in ("IID", "#IID")
    return [(line[0], line[1]) if has_families and len(line) > 1 else line[0] for line in lines]
