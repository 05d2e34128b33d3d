"""The container of a saved model: a zip file of one JSON record and one block of numbers.

docs/saved-models.md describes the format.
"""

import json
import os
import zipfile
import zlib
from math import prod
from typing import Any

import numpy as np

from varsel._errors import InputError, bad_file
from varsel._files import atomic_write
from varsel._types import Floats

FORMAT, VERSION = "varsel", 4
MAX_UNPACKED_BYTES = 2**30
_RECORD, _NUMBERS = "model.json", "numbers.f64"
_NUMBER_TYPE = np.dtype("<f8")

# What reading a file that is not a model, or checking its record, can raise.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def damaged(path: str | os.PathLike[str], error: Exception) -> InputError:
    cause = f"it lacks {error}" if type(error) is KeyError else str(error)
    return bad_file(
        f"{path} is damaged or is not a saved varsel model ({cause}).",
        "Copy or save it again.",
        argument="path",
    )


def _check_size(path: str | os.PathLike[str], size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise bad_file(
            f"{path} unpacks to {size} bytes, above the limit of {MAX_UNPACKED_BYTES} for a saved "
            "model.",
            "Fit the model on fewer columns.",
            argument="path",
        )


def write_archive(path: str | os.PathLike[str], record: dict[str, Any]) -> None:
    """Write a record whose arrays go to the block of numbers."""
    numbers = bytearray()

    def reference(array: Floats) -> dict[str, Any]:
        start = len(numbers) // _NUMBER_TYPE.itemsize
        numbers.extend(np.ascontiguousarray(array, _NUMBER_TYPE).tobytes())
        return {"start": start, "shape": array.shape}

    record = {"format": FORMAT, "version": VERSION, **record}
    text = json.dumps(record, default=reference, allow_nan=False).encode()
    _check_size(path, len(text) + len(numbers))
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, content in ((_RECORD, text), (_NUMBERS, numbers)):
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)


def _unpack(archive: zipfile.ZipFile, name: str) -> bytes:
    member = archive.getinfo(name)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} has an unknown compression")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)  # bounded, and to the end, where the CRC is checked


def _estimates(record: dict[str, Any]) -> list[dict[str, Any]]:
    holders = [record]
    if (selection := record["selection"]) is not None:
        holders += [*selection["models"], *selection["path"], *selection["ensemble"]]
    return [holder["estimate"] for holder in holders]


def _from_version_1(record: dict[str, Any]) -> None:
    record |= {"transform": None, "limits": ["-inf", "inf"], "has_precisions": False}
    record |= {"effects": None, "explained": None}
    for columns in record["columns"]:
        columns |= {"variants": None, "missing_values": []}
    if (selection := record["selection"]) is not None:
        selection |= {"notes": [], "effects": None}
    for estimate in _estimates(record):
        for part in estimate["parts"]:
            part |= {"derived": [], "ranges": None}


def _from_version_2(record: dict[str, Any]) -> None:
    """The options that it did not record get their defaults."""
    effects = [holder["effects"] for holder in (record, record["selection"]) if holder]
    effects = list(filter(None, effects))
    imputes = any(any(part["imputes"]) for part in record["estimate"]["parts"])
    record["specification"] = {
        "noise": "auto",
        "background": any(entry["shares"][0] > 0 for entry in effects),
        "prior": None,
        "standardize": True,
        "missing": "mean" if imputes else None,
        "variance_update": "optimal",
    }
    if record["transform"] is not None:  # its moments reach further, as they always did
        power, shift, least, largest = record["transform"]
        record["transform"] = [power, shift, least, 10 * largest, 1.0, 10.0]
    for entry in effects:
        entry["axes"] = None
    for estimate in _estimates(record):
        estimate["stands_alone"] = False


def _from_version_3(record: dict[str, Any]) -> None:
    """Only a selection had notes, which are now those of its best model. What it lacks of gaps and
    of least squares is left out of its predictions, as it always was."""
    selection, record["gaps"] = record["selection"], None
    record["notes"] = [] if selection is None else selection.pop("notes")
    if selection is not None:
        selection |= {"effects_model": None, "anchor": None}


_MIGRATIONS = _from_version_1, _from_version_2, _from_version_3


class Archive:
    """The contents of a saved model, checked as far as its container goes. Its record is brought
    up to the present format."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        with open(path, "rb") as file:
            try:
                archive = zipfile.ZipFile(file)
            except DAMAGE as error:
                raise damaged(path, error) from error
            _check_size(path, sum(member.file_size for member in archive.infolist()))
            try:
                self.record: dict[str, Any] = json.loads(_unpack(archive, _RECORD))
                version = self.record["version"]
                if self.record["format"] != FORMAT or type(version) is not int or version < 1:
                    raise ValueError("its format or version is unknown")
                if version <= VERSION:
                    self._numbers = np.frombuffer(_unpack(archive, _NUMBERS), _NUMBER_TYPE)
                for migrate in _MIGRATIONS[version - 1 :]:
                    migrate(self.record)
            except DAMAGE as error:
                raise damaged(path, error) from error
        if version > VERSION:
            raise bad_file(
                f"{path} has format version {version}, newer than the version {VERSION} that this "
                "release reads.",
                "Upgrade varsel.",
                argument="path",
            )

    def array(self, reference: dict[str, Any], *shape: int | None) -> Floats:
        """The finite array behind a reference, which must have `shape` (None for any length)."""
        start, found = reference["start"], reference["shape"]
        if any(a is not None and a != b for a, b in zip(shape, found, strict=True)):
            raise ValueError(f"an array has the shape {found}")
        if min(start, *found) < 0:
            raise ValueError("an array has a negative extent")
        array = self._numbers[start : start + prod(found)].reshape(found).astype(np.float64)
        if not np.isfinite(array).all():
            raise ValueError("an array is not finite")
        return array
