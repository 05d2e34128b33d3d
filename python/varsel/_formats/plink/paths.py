"""From the name that the user gives to the three files of a fileset."""

import os
import shlex
from pathlib import Path
from typing import NamedTuple

from varsel._errors import bad_file

_PLINK_1 = (".bed", ".bim", ".fam")
_PLINK_2 = (".pgen", ".pvar", ".psam")
# Other formats, and how plink2 imports each.
_IMPORTS = {
    ".vcf": "--vcf {}",
    ".vcf.gz": "--vcf {}",
    ".vcf.bgz": "--vcf {}",
    ".vcf.zst": "--vcf {}",
    ".bcf": "--bcf {}",
    ".bgen": "--bgen {} ref-first",
}


class Paths(NamedTuple):
    genotypes: Path
    variants: Path
    samples: Path


def _refuse_other_formats(path: str) -> None:
    """For a VCF or BGEN file, raise the error that tells how to convert it."""
    for suffix, flags in _IMPORTS.items():
        if not path.lower().endswith(suffix):
            continue
        stem = path[: -len(suffix)]
        source = flags.format(shlex.quote(path))
        if suffix == ".bgen" and os.path.exists(f"{stem}.sample"):
            source += f" --sample {shlex.quote(f'{stem}.sample')}"
        hint = "add dosage=DS after its name to keep imputed dosages"
        if suffix == ".bgen":
            hint = "use ref-last if each variant's last allele is its reference"
        command = f"plink2 {source} --make-pgen --out {shlex.quote(stem)}"
        remedy = f"Convert it ({hint}) with: {command}"
        if suffix not in (".bgen", ".vcf.zst"):
            remedy = f"Use open_vcf, or {remedy[0].lower()}{remedy[1:]}"
        raise bad_file(f"{path} is not a PLINK fileset.", remedy, argument="path")


def is_fileset(path: Path) -> bool:
    """Whether a name is that of a fileset, and not of a table. Other genotypes are an error."""
    if path.suffix in _PLINK_1 + _PLINK_2:
        return True
    if not path.is_file() and any(Path(f"{path}{end}").exists() for end in (".bed", ".pgen")):
        return True
    _refuse_other_formats(str(path))
    return False


def find_fileset(path: str | os.PathLike[str]) -> Paths:
    """The files of the fileset that `path` names, by one of them or by their stem."""
    name = os.path.abspath(path)
    stem, suffix = os.path.splitext(name.removesuffix(".zst"))
    if suffix not in _PLINK_1 + _PLINK_2:
        stem, suffix = name, ""
    has_bed, has_pgen = (os.path.isfile(stem + kind[0]) for kind in (_PLINK_1, _PLINK_2))
    if not (suffix or has_bed or has_pgen):
        _refuse_other_formats(os.fspath(path))
    is_pgen = suffix in _PLINK_2 or (suffix != ".bed" and has_pgen and not has_bed)
    files = [Path(stem + own) for own in (_PLINK_2 if is_pgen else _PLINK_1)]
    for index in (1, 2):  # a .pgen may come with PLINK 1's text files
        if not files[index].is_file() and os.path.isfile(stem + _PLINK_1[index]):
            files[index] = Path(stem + _PLINK_1[index])
    for file in files:
        if file.is_file():
            continue
        if os.path.isfile(packed := f"{file}.zst"):
            raise bad_file(
                f"{packed} is compressed.",
                f"Unpack it with: plink2 --zst-decompress {shlex.quote(packed)} "
                f"{shlex.quote(str(file))}",
                argument="path",
            )
        raise FileNotFoundError(
            f"{file} does not exist. A PLINK fileset needs a .bed, a .bim and a .fam of the same "
            "name, or a .pgen, a .pvar and a .psam."
        )
    return Paths(*files)
