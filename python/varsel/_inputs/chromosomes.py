"""Which chromosome each column lies on."""

from typing import Any

import numpy as np

from varsel._errors import InputError
from varsel._inputs.labels import label_texts
from varsel._inputs.scalars import refuse
from varsel._inputs.schema import Schema
from varsel._inputs.variants import bare_chromosome, standard_chromosome

# What a genotype file has for a column that is no variant, or whose place is unknown.
_UNPLACED = ("", "0", ".")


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
