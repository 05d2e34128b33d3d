"""The one pass that finds each column's mean, spread and range, and checks its values."""

from dataclasses import dataclass
from functools import partial
from typing import NoReturn

import numpy as np

from varsel._design.base import Block, Design
from varsel._errors import InputError
from varsel._types import Flags, Floats, Indices

# Squares of deviations, times weights, must stay far inside the range of float64.
SMALLEST_SPREAD, LARGEST_SPREAD = 1e-120, 1e120
# A spread this small relative to the mean is the rounding of a constant.
ROUNDING = 4 * float(np.finfo(np.float64).eps)


@dataclass(frozen=True)
class Moments:
    """Weighted column statistics, with each missing value taken as its column's mean."""

    mean: Floats
    spread: Floats
    """The standard deviation, and exactly 0 for a constant column."""
    low: Floats
    high: Floats
    """The least and the greatest value in the rows of positive weight, and 0 if all are missing."""
    gaps: Floats
    """How many values are missing."""
    imputes: Flags
    n_imputed: int
    is_complete: bool
    """No row has a missing value."""

    def take(self, terms: Indices, n_columns: int) -> "Moments":
        """Return the moments of some terms, which come from so many columns."""
        mean, spread = self.mean[terms], self.spread[terms]
        low, high, gaps = self.low[terms], self.high[terms], self.gaps[terms]
        n_imputed = round(gaps[:n_columns].sum())
        return Moments(
            mean, spread, low, high, gaps, self.imputes[terms], n_imputed, self.is_complete
        )


def refuse_value(design: Design, name: str, term: int, rows: Flags | None = None) -> NoReturn:
    """Raise the error for a column that holds something unusable, in `rows` if they are given."""
    values = design.gather(np.array([term], dtype=np.intp))[0]
    where = {"argument": name, **design.schema.subjects(term)}
    if np.isinf(values).any():
        raise InputError(
            "{argument} has an infinite value at {row}, {column}.",
            "Correct it, or drop that row or column.",
            row=np.isinf(values).argmax(),
            **where,
        )
    gaps = np.isnan(values) if rows is None else np.isnan(values) & rows
    if gaps.any():
        raise InputError(
            "{argument} has a missing value (NaN) at {row}, {column}.",
            'Drop that row or column. To impute it, fit with {try:missing="mean"}.',
            row=gaps.argmax(),
            **where,
        )
    raise InputError(
        "In {argument}, {column} has a spread outside {low:g} to {high:g}.",
        "Change its units.",
        low=SMALLEST_SPREAD,
        high=LARGEST_SPREAD,
        **where,
    )


def summarise(block: Block, _: Floats, counts: Floats) -> Floats:
    """A `Task` for the rows of mean, spread, count of missing values, low and high."""
    origin, first, second, missing, low, high = block.moments(counts)
    total = counts.sum()
    with np.errstate(all="ignore"):
        shift = first / np.maximum(total - missing, np.finfo(np.float64).tiny)
        mean = origin + shift
        spread = np.sqrt(np.maximum(second - first * shift, 0) / total)
    spread[(spread < SMALLEST_SPREAD) & (low < high)] = np.nan
    spread[spread <= ROUNDING * abs(mean)] = 0
    return np.array([mean, spread, missing, low, high])


def column_moments(
    design: Design, name: str, counts: Floats, missing: str | None, n_threads: int
) -> Moments:
    # Missing genotypes are normal, and no error unless the user says so.
    imputes = design.schema.is_variant
    if missing is not None:
        imputes[:] = missing == "mean"
    nothing = np.empty((0, design.schema.n_terms))
    task = partial(summarise, counts=np.ascontiguousarray(counts))
    mean, spread, gaps, low, high = design.scan(task, nothing, n_threads)
    usable = np.isfinite(mean) & (spread < LARGEST_SPREAD) & (imputes | (gaps == 0))
    if not usable.all():
        term = int(usable.argmin())
        refuse_value(design, name, term, (counts > 0) & ~imputes[term])
    is_complete = bool(counts.all() and not gaps.any())
    n_imputed = round(gaps[: design.schema.n_columns].sum())
    return Moments(mean, spread, low, high, gaps, imputes, n_imputed, is_complete)
