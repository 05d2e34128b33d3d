"""Credible sets in tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from varsel._presentation.table import Field, Table
from varsel._results.context import Context
from varsel._results.credible import CredibleSet
from varsel._types import PART_NAMES

_SHOWN_COLUMNS = 3


def membership_fields(
    sets: Sequence[CredibleSet], part: int, columns: Any, first: int = 1
) -> dict[str, Field]:
    """For some columns of a part, the fields of the first set that each is in. The sets are counted
    from `first`."""
    values, columns = np.full((5, len(columns)), np.nan), np.asarray(columns)
    for number, credible in reversed(list(enumerate(sets, first))):
        if credible.part == PART_NAMES[part]:
            shares = dict(zip(credible.columns.tolist(), credible.probabilities, strict=True))
            for row in np.flatnonzero(np.isin(columns, credible.columns)):
                share = shares[columns[row]]
                values[:, row] = (
                    number,
                    share,
                    credible.coverage,
                    credible.purity,
                    credible.inclusion,
                )
    names = "credible_set", "set_probability", "set_coverage", "set_purity", "set_inclusion"
    return dict(zip(names, map(Field, values), strict=True))


def _region(credible: CredibleSet, context: Context) -> str | None:
    """Where a set of variants lies."""
    variants = context.schemas[PART_NAMES.index(credible.part)].variants
    if variants is None:
        return None
    chromosome, *others = {variants.chromosomes[column] for column in credible.columns}
    if others or not chromosome:
        return None
    ends = np.quantile(variants.positions[credible.columns], [0, 1])
    return f"{chromosome}:" + "-".join(dict.fromkeys(f"{end:.0f}" for end in ends))


def sets_report(sets: Sequence[CredibleSet], context: Context) -> list[Table]:
    """A table with a row for each set, if there are any."""
    regions = [_region(credible, context) for credible in sets]
    table = {
        "number": Field(list(map(str, range(1, len(sets) + 1))), "Credible set", None),
        "part": Field([credible.part for credible in sets], "part", None),
        "inclusion": Field([credible.inclusion for credible in sets], "inclusion", ".3f"),
        "size": Field([len(credible.columns) for credible in sets], "size", "d"),
        "coverage": Field([credible.coverage for credible in sets], "coverage", ".3f"),
        "purity": Field([credible.purity for credible in sets], "purity", ".2f"),
        "region": Field(regions, "region" if any(regions) else None, None),
        "names": Field([_leading(credible) for credible in sets], "most probable columns", None),
    }
    return [table] if sets else []


def _leading(credible: CredibleSet) -> str:
    if len(credible.names) == 1:
        return credible.names[0]
    shown = zip(credible.names[:_SHOWN_COLUMNS], credible.probabilities, strict=False)
    rest = len(credible.names) - _SHOWN_COLUMNS
    return ", ".join(f"{name} {share:.2f}" for name, share in shown) + ", ..." * (rest > 0)
