"""Files of genotypes that varsel does not read, and how to convert each."""

import os
import re
import shlex

from varsel._errors import bad_file
from varsel._formats.unpacking import peek

# How plink2 imports those that are known by their name.
_IMPORTS = {
    ".vcf": "--vcf {}",
    ".vcf.gz": "--vcf {}",
    ".vcf.bgz": "--vcf {}",
    ".vcf.zst": "--vcf {}",
    ".bcf": "--bcf {}",
    ".bgen": "--bgen {} ref-first",
}
_HAPMAP = re.compile(rb"(?im)^\W*rs\W*alleles\W+chrom\W+pos\W+strand\W")
# BIMBAM's calls start with the numbers of samples and of variants. Each line of its mean genotypes
# has a variant's ID, two different alleles, and then dosages alone.
_BIMBAM_CALLS = re.compile(rb"\d+\s+\d+\s+IND\b")
_ALLELES = re.compile(rb"([ACGT]+|-) (?!\1$)([ACGT]+|-)|A B|B A|X Y|Y X|I D|D I")
_DOSAGE = re.compile(rb"[01](\.\d*)?|2(\.0*)?|\d(\.\d+)?e-\d+|NA|\?+")
_FEWEST_SAMPLES = 20


def _has_mean_genotypes(start: bytes) -> bool:
    lines = start.splitlines()
    rows = [re.split(rb"[\s,;]+", line)[:-1] for line in lines[:-1] or lines]  # it is cut short
    if not all(len(row) > _FEWEST_SAMPLES and all(map(_DOSAGE.fullmatch, row[3:])) for row in rows):
        return False
    return sum(bool(_ALLELES.fullmatch(b" ".join(row[1:3]))) for row in rows) > 0.9 * len(rows)


def refuse_text_genotypes(start: bytes, name: str) -> None:
    """Refuse HapMap and BIMBAM files, which would pass for tables, by their `start`."""
    if _HAPMAP.search(start):
        raise bad_file(
            f"{name} holds genotypes in HapMap's format, which varsel does not read.",
            "Export it from TASSEL as VCF, and give that file.",
            argument="path",
        )
    if _BIMBAM_CALLS.match(start):
        raise bad_file(
            f"{name} holds calls in BIMBAM's format, which varsel does not read.",
            "Give the PLINK fileset that it was written from, or export the calls as VCF.",
            argument="path",
        )
    if _has_mean_genotypes(start):
        raise bad_file(
            f"{name} holds mean genotypes in BIMBAM's format, which varsel does not read.",
            "Unpack it if need be, list its samples in order in g.fam, and convert it with: "
            f"tr ',;' '  ' < {shlex.quote(name)} > g.dosage && plink2 --import-dosage g.dosage "
            "noheader format=1 --fam g.fam --make-pgen --out g",
            argument="path",
        )


def refuse_other_genotypes(path: str | os.PathLike[str]) -> None:
    """For a file of genotypes that is no PLINK fileset, raise the error that says what to do."""
    name = os.fspath(path)
    for suffix, flags in _IMPORTS.items():
        if not name.lower().endswith(suffix):
            continue
        stem = name[: -len(suffix)]
        source = flags.format(shlex.quote(name))
        if suffix == ".bgen" and os.path.exists(f"{stem}.sample"):
            source += f" --sample {shlex.quote(f'{stem}.sample')}"
        hint = "add dosage=DS after its name to keep imputed dosages"
        if suffix == ".bgen":
            hint = "use ref-last if each variant's last allele is its reference"
        command = f"plink2 {source} --make-pgen --out {shlex.quote(stem)}"
        remedy = f"Convert it ({hint}) with: {command}"
        if suffix not in (".bgen", ".vcf.zst"):
            remedy = f"Use open_vcf, or {remedy[0].lower()}{remedy[1:]}"
        raise bad_file(f"{name} is not a PLINK fileset.", remedy, argument="path")
    refuse_text_genotypes(peek(name), name)
