"""From the name that the user gives to the three files of a fileset."""

import os
import shlex
from pathlib import Path
from typing import NamedTuple

from varsel._errors import bad_file
from varsel._formats.foreign import refuse_other_genotypes

_PLINK_1 = (".bed", ".bim", ".fam")
_PLINK_2 = (".pgen", ".pvar", ".psam")


class Paths(NamedTuple):
    genotypes: Path
    variants: Path
    samples: Path


def is_fileset(path: Path) -> bool:
    """Whether a name is that of a fileset, and not of a table. Other genotypes are an error."""
    if os.path.splitext(str(path).removesuffix(".zst"))[1] in _PLINK_1 + _PLINK_2:
        return True
    if not path.is_file() and any(Path(f"{path}{end}").exists() for end in (".bed", ".pgen")):
        return True
    refuse_other_genotypes(path)
    return False


def _first_file(stem: str, *suffixes: str) -> Path:
    for name in (stem + suffix for suffix in suffixes):
        if os.path.isfile(name):
            return Path(name)
        if os.path.isfile(packed := f"{name}.zst"):
            raise bad_file(
                f"{packed} is compressed.",
                f"Unpack it with: plink2 --zst-decompress {shlex.join([packed, name])}",
                argument="path",
            )
    raise FileNotFoundError(
        f"{stem}{suffixes[0]} does not exist. A PLINK fileset needs a .bed, a .bim and a .fam of "
        "the same name, or a .pgen, a .pvar and a .psam."
    )


def find_fileset(path: str | os.PathLike[str]) -> Paths:
    """The files of the fileset that `path` names, by one of them or by their stem."""
    name = os.path.abspath(path)
    stem, suffix = os.path.splitext(name.removesuffix(".zst"))
    if suffix not in _PLINK_1 + _PLINK_2:
        stem, suffix = name, ""
    has_bed, has_pgen = (os.path.isfile(stem + kind[0]) for kind in (_PLINK_1, _PLINK_2))
    if not (suffix or has_bed or has_pgen):
        refuse_other_genotypes(path)
    is_pgen = suffix in _PLINK_2 or (suffix != ".bed" and has_pgen and not has_bed)
    if not is_pgen:
        return Paths(*(_first_file(stem, ending) for ending in _PLINK_1))
    # A .pgen may come with PLINK 1's text files.
    texts = _first_file(stem, ".pvar", ".bim"), _first_file(stem, ".psam", ".fam")
    return Paths(_first_file(stem, ".pgen"), *texts)
