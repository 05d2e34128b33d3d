"""Which chromosome each column lies on."""

from collections import defaultdict
from itertools import groupby
from typing import Any

import numpy as np

from varsel._errors import InputError
from varsel._inputs.labels import label_texts
from varsel._inputs.scalars import refuse
from varsel._inputs.schema import Schema
from varsel._inputs.variants import Variants, bare_chromosome, standard_chromosome
from varsel._types import Floats, Indices

# What a genotype file has for a column that is no variant, or whose place is unknown.
_UNPLACED = ("", "0", ".")
# In every build of the human genome, the pseudoautosomal regions lie outside these positions.
_BETWEEN_TIPS = 2_800_000, 154_500_000


def is_placed(code: str) -> bool:
    return standard_chromosome(code) not in _UNPLACED


def read_chromosomes(given: Any, schema: Schema) -> list[str | None] | None:
    """A label for each column, with None for one that lies nowhere. Unless they are `given`, they
    are those of a genotype file, if there is one."""
    if given is None:
        if schema.variants is None:
            return None
        codes = schema.variants.chromosomes
        placed = filter(is_placed, set(codes))
        return list(map({code: bare_chromosome(code) for code in placed}.get, codes))
    if isinstance(given, str | dict) or np.ndim(np.asarray(given, dtype=object)) != 1:
        raise refuse("chromosomes", given, "a list of labels, one for each column of X")
    labels = label_texts(schema.align(given, "chromosomes"))
    if len(labels) != schema.n_columns:
        raise InputError(
            "{argument} has {count} labels but {arg:X} has {n_columns} columns.",
            "Give one label per column, and None for a column that lies on no chromosome.",
            argument="chromosomes",
            count=len(labels),
            n_columns=schema.n_columns,
        )
    return [(label and bare_chromosome(label)) or None for label in labels]


def columns_by_code(variants: Variants) -> dict[str, Indices]:
    """The columns on each chromosome, by its code in the files."""
    runs, start = defaultdict(list), 0
    for code, run in groupby(variants.chromosomes):
        runs[code].append(np.arange(start, start := start + sum(1 for _ in run)))
    return {code: np.concatenate(found) for code, found in runs.items() if is_placed(code)}


def is_25_part_of_x(by_code: dict[str, Indices], positions: Floats) -> bool:
    """Whether a chromosome 25 is PLINK's code for the tips of the human X. An autosome of another
    species lies mostly between those tips, or stands beside an X that is spelled as a letter."""
    spelled = {standard_chromosome(code): columns for code, columns in by_code.items()}
    if "25" not in spelled or "X" in spelled:
        return False
    places = positions[spelled["25"]]
    return bool(np.mean((places > _BETWEEN_TIPS[0]) & (places < _BETWEEN_TIPS[1])) < 0.5)
