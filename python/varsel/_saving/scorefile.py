"""The coefficients of variants as a file for plink2."""

import os
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from varsel._errors import InputError, bad_file
from varsel._files import atomic_write
from varsel._inputs.schema import Schema
from varsel._inputs.variants import Variants, bare_chromosome, plink_chromosome
from varsel._posterior.effects import Background
from varsel._results.estimate import Ensemble
from varsel._types import MEAN, Floats

# --score reads the first three columns, and --read-freq finds its own by name.
_HEADER = "#ID\tALT\tBETA\tREF\tALT_FREQS\n"
# --score takes a line for each allele of a record, but --read-freq only one for them all.
_HEADER_FOR_SEVERAL = "#VARIANT\tA1\tBETA\tID\tREF\tALT\tALT_FREQS\n"


class _Allele(NamedTuple):
    allele: str
    beta: str
    reference: str
    frequency: str


def _lines(records: dict[str, list[_Allele]]) -> Iterator[str]:
    if all(len(variant) == 1 for variant in records.values()):
        yield _HEADER
        yield from ("\t".join([name, *allele]) + "\n" for name, (allele,) in records.items())
        return
    yield _HEADER_FOR_SEVERAL
    for name, variant in records.items():
        alleles, _, _, frequencies = (",".join(field) for field in zip(*variant, strict=True))
        rest = [name, variant[0].reference, alleles, frequencies]
        for allele, beta, _, _ in variant:
            yield "\t".join([name, allele, beta, *rest]) + "\n"
            rest = ["-"] * len(rest)


def _ids_for_plink(schema: Schema, variants: Variants, column: int) -> list[str]:
    """The IDs under which plink2 may have a column's record. One that it makes from a place starts
    with the chromosome as it spells that, or as it is told to."""
    name = schema.column_name(column)
    is_placed = variants.is_named_by_place(column, name)
    subjects = {"name": name, **schema.subjects(column)}
    if len(schema.columns_named(name)) > 1:
        raise InputError(
            "Several variants have the ID {name!r}, so plink2 could not tell them apart.",
            "Make the IDs unique with plink2 --set-all-var-ids, and fit again.",
            **subjects,
        )
    if variants.ploidies[column] > 2:
        raise InputError(
            "The variant {name!r} is polyploid, which plink2 cannot score.",
            "Use the model's own predictions.",
            **subjects,
        )
    if not is_placed:
        return [variants.record_id(column, name)]
    if "," in name or schema.columns_named(f"{variants.place_name(column)}#2"):
        raise InputError(
            "The variant {name!r} has several ALT alleles or a twin at its place, and no ID, so "
            "plink2 could not find it.",
            "Give it one with plink2 --set-missing-var-ids, and fit again.",
            **subjects,
        )
    place = name.removeprefix(bare_chromosome(code := variants.chromosomes[column]))
    return list(dict.fromkeys([name, plink_chromosome(code) + place]))


def write_score_file(
    path: str | os.PathLike[str],
    schema: Schema,
    coef: Floats,
    ensemble: Ensemble,
    background: Background | None,
) -> None:
    """A line for every variant with a coefficient. `coef` has an entry per term."""
    variants = schema.variants
    if variants is None:
        raise bad_file(
            f"The model has no variants to write to {path}.",
            "Fit it on open_plink(...), or use to_frame() for its coefficients.",
            argument="path",
        )
    means = np.full(schema.n_terms, np.nan)
    if background is not None:
        means[background.all_terms] = background.centres
    for _, estimate in ensemble:
        linear = estimate.parts[MEAN]
        means[linear.terms] = linear.scaling.fill
    records: dict[str, list[_Allele]] = {}
    for column in np.flatnonzero(variants.is_variant & (coef[: schema.n_columns] != 0)).tolist():
        allele, other = variants.pair(column)
        beta, frequency = repr(float(coef[column])), repr(float(means[column]) / 2)
        for name in _ids_for_plink(schema, variants, column):
            records.setdefault(name, []).append(
                _Allele(allele, beta, other.split(",")[0], frequency)
            )
    with atomic_write(path) as file:
        file.write("".join(_lines(records)).encode())
