"""Where --plots writes its pictures."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from varsel._cli.outputs import file_stem
from varsel._errors import require
from varsel._files import atomic_write
from varsel._report import Pictures

SELECTION_KINDS = ("inclusion", "path-mean", "path-variance", "residuals", "intervals")
SCREEN_KINDS = ("qq", "manhattan")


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
