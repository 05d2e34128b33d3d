"""Writing a file whole or not at all."""

import os
import secrets
import shutil
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


def _draft_prefix(target: Path) -> str:
    return f".varsel-{zlib.crc32(os.fsencode(target.name)):08x}"


def remove_drafts(paths: Iterable[Path]) -> None:
    """Remove what a killed process has left of its attempts to write some files."""
    prefixes = defaultdict(set)
    for target in (Path(os.path.realpath(path)) for path in paths):
        prefixes[target.parent].add(_draft_prefix(target))
    for folder, wanted in prefixes.items():
        for draft in folder.glob(".varsel-*.tmp"):
            if draft.name.rpartition("-")[0] in wanted:
                draft.unlink(missing_ok=True)


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete and on disk."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist. Create it first.")
    if target.exists() and not target.is_file():
        raise OSError(f"Cannot write {path}: it is not a regular file. Choose another name.")
    draft = target.with_name(f"{_draft_prefix(target)}-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
