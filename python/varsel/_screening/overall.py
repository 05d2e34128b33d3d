"""One test of all a response's candidates together."""

from math import atan2, pi
from typing import NamedTuple

import numpy as np

from varcore._steps import largest
from varsel._errors import warn
from varsel._screening.pvalues import SMALLEST_PVALUE, as_pvalues
from varsel._screening.scan import Found
from varsel._types import Floats, Indices

# An overall p-value is significant below the first of these, and clearly so below the second.
SIGNIFICANT, _CLEAR = 0.05, 0.005


class Overall(NamedTuple):
    """That of one part, and the column with the smallest p-value."""

    pvalue: float = 1.0
    lead: int | None = None
    lead_pvalue: float = np.nan
    lead_estimate: float = np.nan
    pvalue_beside_mean: float = np.nan
    """Of a window's variance: `pvalue` with the mean's lead given, if both are significant."""


def warn_if_phantom(pvalue: float, beside_mean: float) -> None:
    """Given the overall p-value of the variance, without and with the mean's lead."""
    if pvalue < _CLEAR and beside_mean > SIGNIFICANT:
        warn(
            "The effect on the variance goes away once the mean's leading column is given. A "
            "column that is partly linked to a strong effect on the mean seems to move the "
            "variance.",
            "See variance_pvalue_beside_mean in the overview, or use select, which fits both.",
        )


def cauchy_combination(pvalues: Floats) -> float:
    """The test of Liu and Xie (2020), whose tail holds however the p-values are correlated.

    A p-value near 1 would outweigh any small one, so none of m counts as more than 1 - 1/m.
    """
    if len(pvalues) == 1:
        return float(pvalues[0])
    average = np.mean(1 / np.tan(pi * np.minimum(pvalues, 1 - 1 / len(pvalues))))
    return max(atan2(1, average) / pi, SMALLEST_PVALUE)


def simes_bound(smallest: Floats, n_tests: int) -> float:
    """Simes's test, from the smallest p-values of `n_tests`. The others count as 1."""
    return float(np.min(np.sort(smallest) * n_tests / np.arange(1, len(smallest) + 1), initial=1))


def overall_test(found: Found, given: Indices, n_candidates: int | None = None) -> Overall:
    """Of the columns that could enter, apart from the `given` ones. If only the hits were found,
    `n_candidates` says how many there were in all."""
    columns = np.arange(len(found.gain)) if found.columns is None else found.columns
    tested = np.flatnonzero((found.gain > -np.inf) & ~np.isin(columns, given))
    if not len(tested):
        return Overall()
    heights = found.neg_log10_pvalue[tested]
    pvalues, (best,) = as_pvalues(heights), largest(heights, 1)
    pvalue = (
        cauchy_combination(pvalues) if n_candidates is None else simes_bound(pvalues, n_candidates)
    )
    lead = tested[best]
    return Overall(pvalue, int(columns[lead]), float(pvalues[best]), float(found.estimate[lead]))
