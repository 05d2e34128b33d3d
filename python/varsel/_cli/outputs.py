"""Where results and pictures may be written, and the results' form as CSV and JSON."""

import json
import math
import os
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from varsel._cli.wording import UsageError
from varsel._errors import require
from varsel._files import atomic_write
from varsel._report import Pictures

PLACEHOLDER = "{target}"
FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
SELECTION_KINDS = ("inclusion", "region", "path-mean", "path-variance", "residuals", "intervals")
SCREEN_KINDS = ("qq", "manhattan")


def file_stem(target: str) -> str:
    """A target's name, made safe to be part of a file's name."""
    return re.sub(r"[^\w.-]|^\.", "_", target)[:60]


def target_paths(pattern: Path | None, targets: Sequence[str], flag: str) -> dict[str, Path]:
    if pattern is None:
        return {}
    if len(targets) > 1 and PLACEHOLDER not in str(pattern):
        raise UsageError(
            f"Each target has its own file, so {flag} needs {PLACEHOLDER} in its name, as in "
            f"{flag} '{PLACEHOLDER}{pattern.suffix}'."
        )
    return {name: Path(str(pattern).replace(PLACEHOLDER, file_stem(name))) for name in targets}


def _obstacle(path: Path, inputs: Sequence[Path], new_folder: Path | None) -> str | None:
    """Why a file cannot be written at `path`, whose links are resolved."""
    if path.exists():
        for source in inputs:
            if source.exists() and path.samefile(source):
                return f"that would overwrite the input {source}"
        if not path.is_file():
            return "it is not a regular file"
    folder = path.parent
    if folder == new_folder and not folder.exists():
        folder = folder.parent
    if not folder.is_dir():
        return f"there is no folder {folder}"
    if not all(os.access(place, os.W_OK) for place in (folder, path) if place.exists()):
        return "permission is denied"
    return None


def check_outputs(
    outputs: Iterable[Path | None], inputs: Sequence[Path], new_folder: Path | None = None
) -> None:
    """Refuse outputs that cannot be written, or that would replace an input or each other.

    `new_folder` will be created if need be.
    """
    folder = new_folder and Path(os.path.realpath(new_folder))
    # Some file systems ignore letter case.
    seen = {str(folder).casefold()}
    for output in filter(None, outputs):
        path = Path(os.path.realpath(output))
        is_repeated = str(path).casefold() in seen
        cause = "two outputs have that name" if is_repeated else _obstacle(path, inputs, folder)
        if cause:
            raise ValueError(f"Cannot write {output}: {cause}. Choose another name.")
        seen.add(str(path).casefold())


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell


def delimiter_of(path: Path | None) -> str:
    """A tab if the name of an output says so, and else a comma."""
    name = path.name.lower().removesuffix(".gz") if path else ""
    return "\t" if name.endswith((".tsv", ".tab")) else ","


def as_csv(frame: pd.DataFrame, delimiter: str = ",") -> str:
    """A table in which no text can run as a spreadsheet's formula."""
    texts = frame.select_dtypes(exclude="number")
    safe = frame.assign(**{name: texts[name].map(_as_text) for name in texts})
    return str(safe.to_csv(index=False, sep=delimiter, lineterminator="\n"))


def _finite(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(document: dict[str, Any]) -> str:
    """Strict JSON: a table is a list of its rows, and NaN and infinity are null."""
    return json.dumps(_finite(document), indent=2, allow_nan=False) + "\n"


def write_text(text: str, path: Path | None = None) -> None:
    """Write UTF-8, whatever the locale, to a file or to standard output."""
    data = memoryview(text.encode(errors="backslashreplace"))
    if path is not None:
        with atomic_write(path) as file:
            file.write(data)
        return
    while data:  # a pipe that closes midway shows first as a short write
        data = data[sys.stdout.buffer.write(data) :]
    sys.stdout.buffer.flush()


def plot_paths(
    folder: Path | None, targets: Sequence[str], kinds: Sequence[str]
) -> dict[str, dict[str, Path]]:
    if folder is None:
        return {}
    require("matplotlib.figure", "cli")  # to fail before the search, not after it
    return {name: {k: folder / f"{file_stem(name)}-{k}.png" for k in kinds} for name in targets}


def write_pictures(pictures: Pictures, paths: Mapping[str, Path]) -> None:
    for kind in paths.keys() & pictures.keys():
        paths[kind].parent.mkdir(exist_ok=True)
        with atomic_write(paths[kind]) as file:
            file.write(pictures[kind]())
