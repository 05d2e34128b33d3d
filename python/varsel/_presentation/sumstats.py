"""A screen's tests as summary statistics, in the GWAS Catalog's format GWAS-SSF."""

import gzip
import os
import re
from collections.abc import Iterator
from contextlib import nullcontext
from math import floor
from pathlib import Path

import numpy as np

from varsel._errors import InputError, bad_file
from varsel._files import atomic_write
from varsel._inputs.chromosomes import columns_by_code, is_25_part_of_x
from varsel._inputs.scalars import refuse
from varsel._inputs.variants import Variants, loose_chromosome, may_be_human, standard_chromosome
from varsel._presentation.scores import score_table
from varsel._results.scores import BaseScores
from varsel._screening.pvalues import deviates_of
from varsel._types import INTERACTION, PART_OF_TEST, TEST_NAMES, Indices

_HEADER = (
    *("chromosome", "base_pair_location", "effect_allele", "other_allele", "beta"),
    *("standard_error", "effect_allele_frequency", "p_value", "rsid", "variant_id", "n"),
)
_MISSING = "#NA"
_NUMBERS = {"X": "23", "Y": "24", "MT": "25"}
# The human mitochondrion is shorter than this, and any autosome longer.
_MITOCHONDRION_BP = 20_000
_LINES = 2**16


def _is_standard(spelling: str) -> bool:
    return spelling.isdecimal() or loose_chromosome(spelling) in _NUMBERS


def _chromosome_numbers(variants: Variants) -> dict[str, str]:
    """The format's code for each of the file's. PLINK's 25 and 26 are the tips of X and the
    mitochondrion only where their positions bear that out, and are else autosomes."""
    by_code, positions = columns_by_code(variants), variants.positions
    numbers = {code: standard_chromosome(code) for code in by_code}
    numbers |= {code: code for code, text in numbers.items() if not _is_standard(text)}
    if not may_be_human(by_code) or {"X", "23"} <= {*numbers.values()}:
        return numbers
    for code, spelling in numbers.items():
        is_autosome = {
            "25": not is_25_part_of_x(by_code, positions),
            "26": positions[by_code[code]].max() > _MITOCHONDRION_BP,
        }
        if not is_autosome.get(spelling):
            numbers[code] = _NUMBERS.get(loose_chromosome(code), spelling)
    return numbers


def _pvalue(height: float) -> str:
    """However small it is."""
    exponent = floor(-height)
    return f"{10 ** (-height - exponent):.8g}e{exponent}" if height > 4 else f"{10**-height:.8g}"


def _lines(scores: BaseScores, kind: int, rows: Indices, numbers: dict[str, str]) -> Iterator[str]:
    table = {key: field.values for key, field in score_table(scores, kind, rows.tolist()).items()}
    betas, heights, errors = (
        np.asarray(table[key]) for key in ("estimate", "neg_log10_pvalue", "sd")
    )
    deviates = deviates_of(heights)
    np.divide(abs(betas), deviates, out=errors, where=(deviates > 1e-6) & (betas != 0))
    keys = "name", "chromosome", "position", "allele", "other_allele", "frequency", "n"
    for *fields, beta, error, height in zip(
        *map(table.__getitem__, keys), betas, errors, heights, strict=True
    ):
        name, code, position, allele, others, frequency, count = fields
        place = numbers.get(code, code), f"{position:.0f}"
        allele, other = allele.upper(), others.partition(",")[0].upper()
        rsid = name.partition(":")[0] if re.fullmatch(r"rs\d+(:.*)?", name) else _MISSING
        statistics = f"{beta:.8g}", f"{error:.8g}", f"{frequency:.6g}", _pvalue(height)
        names = rsid, "_".join([*place, other, allele])
        yield "\t".join([*place, allele, other, *statistics, *names, f"{count:.0f}"]) + "\n"


def write_sumstats(scores: BaseScores, path: str | os.PathLike[str], part: str) -> None:
    if part not in TEST_NAMES:
        raise refuse("part", part, '"mean", "variance" or "interaction"')
    if (kind := TEST_NAMES.index(part)) == INTERACTION and scores._record.exposure is None:
        raise InputError(
            "{argument} asks for interactions, but none was tested.",
            "Screen again with {arg:interaction}.",
            argument="part",
        )
    found, variants = scores._found[kind], scores._context.schemas[PART_OF_TEST[kind]].variants
    if variants is None:
        raise bad_file(
            f"The screen has no variants to write to {path}.",
            "Screen what open_plink or open_vcf returns, or use to_frame() for the tests.",
            argument="path",
        )
    is_written = variants.is_variant[found.held] & np.isfinite(found.estimate)
    rows = np.flatnonzero(is_written & ~np.isin(found.held, found.given))
    numbers, written = _chromosome_numbers(variants), variants.take(found.held[rows])
    codes, owners = np.unique(written.chromosomes, return_inverse=True)
    labels = (numbers.get(code, code) for code in codes.tolist())
    keys = [label.zfill(20) if label.isdecimal() else label for label in labels]
    rows = rows[np.lexsort([written.positions, np.unique(keys, return_inverse=True)[1][owners]])]
    with atomic_write(path) as file:
        is_packed = Path(path).suffix.lower() == ".gz"
        with gzip.GzipFile("", "wb", 6, file, mtime=0) if is_packed else nullcontext(file) as text:
            text.write("\t".join(_HEADER).encode() + b"\n")
            for some in np.split(rows, range(_LINES, len(rows), _LINES)):
                text.write("".join(_lines(scores, kind, some, numbers)).encode())
