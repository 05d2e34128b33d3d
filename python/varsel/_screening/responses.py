"""A batch of responses on the standardised scale, and what is to be said of each."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from varsel._design.moments import LARGEST_SPREAD, SMALLEST_SPREAD
from varsel._diagnostics.codes import may_be_code
from varsel._errors import VarselWarning, hold_warnings
from varsel._inputs.windows import Window
from varsel._notes import Note, taking_notes
from varsel._posterior.observation import Observation
from varsel._posterior.scaling import FARTHEST_VALUE, Scaling
from varsel._posterior.specification import Specification
from varsel._terms.transform import Transform
from varsel._types import Floats

# A standardised value is held within this. Least squares then leaves digits of the other values.
_LARGEST_VALUE = 1e8


class Observed(NamedTuple):
    """One response. Vectors have a value for each of the user's rows, and 0 where it has none."""

    values: Floats
    counts: Floats
    specification: Specification
    scaling: Scaling
    transform: Transform | None = None
    sides: Floats | None = None
    """1 or -1 where the true value lies above or below."""
    added: float = 0.0
    """The average variance of the true values about the tied ones."""
    is_piled: bool = False
    """Whether most rows have its lowest value, or its highest."""

    @classmethod
    def of(cls, observation: Observation, specification: Specification) -> "Observed":
        likelihood, rows = observation.likelihood, observation.rows
        sides = likelihood.sides
        rounding = np.broadcast_to(
            likelihood.rounding + likelihood.added_variance, len(likelihood.counts)
        )
        return cls(
            rows.expand(likelihood.response.clip(-_LARGEST_VALUE, _LARGEST_VALUE)),
            rows.given_counts,
            specification,
            observation.scaling,
            observation.transform,
            rows.expand(sides) if sides is not None and sides.any() else None,
            float(rounding @ likelihood.counts / likelihood.total_count),
            observation.tally.is_one_sided(likelihood.total_count),
        )


def observe_plain(Y: Floats, counts: Floats, specification: Specification) -> list[Observed | None]:
    """What `observe` would give for responses (m, n_rows) with NaN where they lack a value, but all
    at once. It is None for one with ties, far outliers or a possible code, which need more care.
    """
    is_used = ~np.isnan(Y) & (counts > 0)
    ordered, sizes = np.sort(np.where(is_used, Y, np.inf), axis=1), is_used.sum(axis=1)
    places = (np.array([0, 0.1, 0.9, 1]) * (sizes[:, None] - 1)).round().astype(np.intp)
    lowest, low, high, highest = np.take_along_axis(ordered, places, axis=1).T
    with np.errstate(all="ignore"):
        is_plain = ~((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] < np.inf)).any(axis=1)
        is_plain &= (highest - lowest < FARTHEST_VALUE * (high - low) / 2) & ~may_be_code(lowest)
        values = np.where(is_used, Y - lowest[:, None], 0)
        shifts = values.sum(axis=1) / sizes
        values -= shifts[:, None] * is_used
        scales = np.sqrt(np.einsum("ij,ij->i", values, values) / sizes)
        values /= scales[:, None]
        least = np.maximum(SMALLEST_SPREAD, 1e-12 * abs(lowest))
        is_plain &= (least < scales) & (scales < LARGEST_SPREAD) & ~may_be_code(highest)
    rows = zip(
        values,
        is_used * 1.0,
        (lowest + shifts).tolist(),
        scales.tolist(),
        is_plain.tolist(),
        strict=True,
    )
    return [
        Observed(y, used, specification, Scaling(centre, scale, 0.0)) if is_sound else None
        for y, used, centre, scale, is_sound in rows
    ]


@dataclass(eq=False)
class Remarks:
    """What has been said of one response."""

    notes: list[Note] = field(default_factory=list)
    warnings: list[VarselWarning] = field(default_factory=list)

    @contextmanager
    def listening(self) -> Iterator[None]:
        with hold_warnings() as warnings, taking_notes() as notes:
            try:
                yield
            finally:
                self.notes += notes
                self.warnings += warnings


class ResponseToScreen(NamedTuple):
    values: Floats
    """With NaN in the rows that it lacks."""
    window: Window | None
    remarks: Remarks
