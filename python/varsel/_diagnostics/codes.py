"""Spotting numbers that stand for missing values.

A code is a column's lowest or highest value, which the moments pass has found. Only a few columns
whose extreme is a usual code are fetched, to see whether it repeats far from the rest.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from varsel._design.base import Design
from varsel._design.moments import Moments
from varsel._inputs.codes import is_coded
from varsel._inputs.ties import Tally
from varsel._notes import caution
from varsel._types import Flags, Floats


def _usual_codes() -> tuple[float, ...]:
    """Runs of 7s, 8s or 9s, their like in surveys (97, 998) and with decimals, powers of ten, and
    the limits of integer types."""
    nines = [10**digits - 1 for digits in range(2, 11)]
    runs = [run // 9 * digit for run in nines for digit in (7, 8, 9)]
    surveys = [run - less for run in nines[:4] for less in (1, 2)]
    decimals = [run + fraction for run in nines[:4] for fraction in (0.9, 0.99)] + [9.99, 999.25]
    powers = [10.0**power for power in (3, 4, 5, 6, 9, 10, 20, 30, 36, 38, 99)]
    limits = [2**bits - less for bits in (7, 8, 15, 16, 31, 32, 63) for less in (0, 1)]
    sizes = [9, *runs, *surveys, *decimals, *powers, *limits]
    return (-1.0, -7.0, -8.0, *(sign * float(size) for size in sizes for sign in (1, -1)))


_USUAL = _usual_codes()
# A value is far if its gap to the rest is this share of their range, and this many times the step
# between the nearest two of them. It must occur three times, or twice if it is very far.
_FAR, _VERY_FAR, _STEPS = 0.5, 3.0, 2.5
_COLUMNS_PER_CODE, _MOST_COLUMNS = 6, 48


class _Sighting(NamedTuple):
    code: float
    rows: float
    is_very_far: bool

    @property
    def convinces(self) -> bool:
        return self.rows >= 3 - self.is_very_far


def _sightings(tally: Tally) -> Iterator[_Sighting]:
    """The usual codes that lie apart at either end, alone or in a cluster such as 997, 998, 999."""
    for values, masses in (tally, (tally.values[::-1], tally.masses[::-1])):
        for size in range(1, min(len(values) - 2, 3) + 1):
            if not is_coded(values[size - 1], _USUAL):
                break
            code, nearest, following = values[size - 1 : size + 2]
            gap, width = abs(nearest - code), abs(values[-1] - nearest)
            is_only_negative = code < -1 and nearest >= 0
            is_far = gap > _FAR * width and gap > _STEPS * abs(following - nearest)
            # Among counts, a 9 is often the largest value by some way.
            if is_only_negative or (is_far and (code != 9 or nearest <= 5)):
                yield _Sighting(float(values[0]), masses[:size].sum(), gap > _VERY_FAR * width)


def may_be_code(extremes: Floats) -> Flags:
    return is_coded(extremes, _USUAL)


def _caution(code: float, advice: str, **where: Any) -> None:
    place = ", {column}," * ("column" in where)
    caution(
        "code",
        "In {argument}" + (place or ",") + " the value {code} repeats far from the rest, like a "
        "code for a missing value. It was used as a number.",
        "If it is one, give {try:missing_values=[{code}]" + advice + "}.",
        code=np.format_float_positional(np.float32(code) if code % 1 else code, trim="-"),
        **where,
    )


def check_response_codes(tally: Tally) -> None:
    for sighting in _sightings(tally):
        if sighting.convinces:
            _caution(sighting.code, "", argument="y")


def _suspects(moments: Moments) -> list[int]:
    """For each usual code that is some column's extreme, the columns in which it lies furthest."""
    ranked: list[tuple[float, int]] = []
    for extremes in (moments.low, moments.high):
        columns = np.flatnonzero(((abs(extremes) >= 7) | (extremes == -1)) & (moments.spread > 0))
        columns = columns[may_be_code(extremes[columns])]
        for code in np.unique(extremes[columns]):
            coded = columns[extremes[columns] == code]
            # The column's other extreme is next to nothing compared with a far code.
            other = moments.low[coded] + moments.high[coded] - code
            distance: Floats = abs(code - other) / (abs(other) + abs(moments.mean[coded]) + 1)
            # The columns of largest spread have it most often.
            for order in (np.argsort(-distance), np.argsort(-moments.spread[coded])):
                ranked += enumerate(coded[order[: _COLUMNS_PER_CODE // 2]].tolist())
    return sorted({column for _, column in sorted(ranked)[:_MOST_COLUMNS]})


def check_column_codes(design: Design, name: str, moments: Moments, used: Flags) -> None:
    """Warn once of each code in a design, looking at the rows that are `used`."""
    if not (columns := _suspects(moments)):
        return
    counts: dict[float, float] = {}
    reported: set[float] = set()
    for column, values in zip(columns, design.gather(np.array(columns)), strict=True):
        values = values[used & ~np.isnan(values)]
        for sighting in _sightings(Tally.of(values, np.ones(len(values)))):
            code = sighting.code
            if sighting.is_very_far:  # then it may repeat across columns instead
                counts[code] = counts.get(code, 0) + sighting.rows
                sighting = sighting._replace(rows=counts[code])
            if sighting.convinces and code not in reported:
                reported.add(code)
                where = design.schema.subjects(column)
                _caution(code, '&missing="mean"', argument=name, **where)
