"""Credible sets as a `Selection` reports them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from varsel._messages import abridge
from varsel._results.context import Context
from varsel._results.table import Field, Table
from varsel._types import PART_NAMES, Floats, Indices
from varsel._uncertainty.signals import Signal

_SHOWN = 3


@dataclass(frozen=True, eq=False, repr=False)
class CredibleSet:
    """One effect, and the columns among which it probably lies.

    The set is the fewest columns that hold 95% of the probability of being the one with the effect.
    An effect gets a set if its posterior probability is at least 2/3 in the mean or 0.95 in the
    variance, and if no two columns of the set correlate below 0.5. Its columns need not be in the
    best model: an effect can be certain while it is spread over so many linked columns that none of
    them pays its prior cost.

    Attributes
    ----------
    part : {"mean", "variance"}
        What the effect moves.
    columns : ndarray of int
        The columns' indices, most probable first.
    names : list of str
        Their names.
    probabilities : ndarray of float
        Each column's probability of being the one, given that the effect is real. The columns of a
        group each have the group's.
    coverage : float
        The probability that the set holds that column, given that the effect is real. It is the
        sum of `probabilities`, in which a group counts once.
    purity : float
        The least absolute correlation between two of the columns, and 1 for a single one.
    inclusion : float
        The posterior probability that the effect is real.

    References
    ----------
    Wang, G., Sarkar, A., Carbonetto, P. and Stephens, M. (2020). A simple new approach to variable
    selection in regression, with application to genetic fine mapping. *Journal of the Royal
    Statistical Society B* 82, 1273-1300.

    Examples
    --------
    No data can tell a column from its copy, so the two share a set.

    >>> import numpy as np
    >>> import varsel
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 20))
    >>> X[:, 1] = X[:, 0]
    >>> found = varsel.select(X, X[:, 0] + rng.normal(size=200)).credible_sets[0]
    >>> found.part, found.names, found.probabilities.round(1).tolist()
    ('mean', ['x0', 'x1'], [0.5, 0.5])
    """

    part: str
    columns: Indices
    names: list[str]
    probabilities: Floats
    coverage: float
    purity: float
    inclusion: float

    @classmethod
    def _of(cls, context: Context, part: int, signal: Signal) -> "CredibleSet":
        columns, shares = np.array(list(signal.shares), np.intp), list(signal.shares.values())
        numbers = signal.coverage, signal.purity, signal.probability
        names = context.names(part, columns)
        return cls(PART_NAMES[part], columns, names, np.array(shares), *map(float, numbers))

    def __repr__(self) -> str:
        return f"<CredibleSet ({self.part}): {abridge(self.names)}, coverage {self.coverage:.3f}>"


def membership_fields(
    sets: Sequence[CredibleSet], part: int, columns: Any, first: int = 1
) -> dict[str, Field]:
    """For some columns of a part, the fields of the first set that each is in. The sets are counted
    from `first`."""
    values, columns = np.full((5, len(columns)), np.nan), np.asarray(columns)
    for number, own in reversed(list(enumerate(sets, first))):
        if own.part == PART_NAMES[part]:
            shares = dict(zip(own.columns.tolist(), own.probabilities, strict=True))
            for row in np.flatnonzero(np.isin(columns, own.columns)):
                share = shares[columns[row]]
                values[:, row] = number, share, own.coverage, own.purity, own.inclusion
    names = "credible_set", "set_probability", "set_coverage", "set_purity", "set_inclusion"
    return dict(zip(names, map(Field, values), strict=True))


def _region(own: CredibleSet, context: Context) -> str | None:
    """Where a set of variants lies."""
    variants = context.schemas[PART_NAMES.index(own.part)].variants
    if variants is None:
        return None
    chromosome, *others = {variants.chromosomes[column] for column in own.columns}
    if others or not chromosome:
        return None
    ends = np.quantile(variants.positions[own.columns], [0, 1])
    return f"{chromosome}:" + "-".join(dict.fromkeys(f"{end:.0f}" for end in ends))


def sets_report(sets: Sequence[CredibleSet], context: Context) -> list[Table]:
    """A table with a row for each set, if there are any."""
    regions = [_region(own, context) for own in sets]
    table = {
        "number": Field(list(map(str, range(1, len(sets) + 1))), "Credible set", None),
        "part": Field([own.part for own in sets], "part", None),
        "inclusion": Field([own.inclusion for own in sets], "inclusion", ".3f"),
        "size": Field([len(own.columns) for own in sets], "size", "d"),
        "coverage": Field([own.coverage for own in sets], "coverage", ".3f"),
        "purity": Field([own.purity for own in sets], "purity", ".2f"),
        "region": Field(regions, "region" if any(regions) else None, None),
        "names": Field([_leading(own) for own in sets], "most probable columns", None),
    }
    return [table] if sets else []


def _leading(own: CredibleSet) -> str:
    if len(own.names) == 1:
        return own.names[0]
    shown = zip(own.names[:_SHOWN], own.probabilities, strict=False)
    rest = len(own.names) - _SHOWN
    return ", ".join(f"{name} {share:.2f}" for name, share in shown) + ", ..." * (rest > 0)
