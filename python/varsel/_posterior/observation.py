"""From the response in the user's units to its likelihood on the standardised scale."""

from dataclasses import dataclass
from math import log

import numpy as np

from varsel._inputs.response import Response
from varsel._inputs.rows import UsedRows
from varsel._inputs.ties import Tally
from varsel._lockstep import Steps
from varsel._posterior.likelihood import Likelihood
from varsel._posterior.noise import NORMAL, Noise
from varsel._posterior.scaling import Scaling, describe
from varsel._posterior.specification import ResponseModel
from varsel._terms.transform import Transform
from varsel._types import MEAN, VARIANCE, Floats

# A standardised value is held within this, which keeps its square within the kernels' range.
_LARGEST_VALUE = 1e50
# The rounding variance of a tied value is at most this share of the variance of y.
LARGEST_ROUNDING = 0.5


@dataclass(frozen=True, eq=False)
class Observation:
    """A likelihood, with what carries its results back to the user's rows and units."""

    likelihood: Likelihood
    rows: UsedRows
    transform: Transform | None
    scaling: Scaling
    tally: Tally
    """The distinct values, once transformed, of the rows that are not censored."""
    has_ties: bool
    bound_shift: float
    """Adding this to a standardised bound gives a bound on log p(y) in the user's units."""
    unit_level: float
    """What precision weights would add to the log variance of a row of weight 1."""


def has_two_values(tally: Tally, sides: Floats | None) -> bool:
    return len(tally.values) == 2 and sides is None


def _tie_variances(
    y: Floats, tally: Tally, scaling: Scaling, sides: Floats | None, noise: Noise
) -> tuple[Floats | float, Floats | float]:
    """The `rounding` and the `added_variance` of the likelihood of a response that has ties."""
    rounding = np.minimum(tally.rounding_variance(y) / scaling.scale**2, LARGEST_ROUNDING)
    if sides is not None:
        rounding = rounding * (sides == 0)
    # Under normal noise two values make no narrow peak, and more variance would only hide effects.
    has_piles = rounding.any() and (noise.may_be_heavy or not has_two_values(tally, sides))
    piled = rounding * tally.is_pile(y) if has_piles else 0.0
    return rounding - piled, piled


def observe(
    given: Response, model: ResponseModel, intercepts: tuple[bool, bool]
) -> Steps[Observation]:
    """Transform and standardise the response, and return its likelihood. `intercepts` says whether
    each part has an intercept, which can absorb the centre or the scale."""
    rows, noise = UsedRows(given.counts), Noise.from_option(model.noise)
    y, counts = rows.take(given.values), rows.take(given.counts)
    sides = None if given.sides is None else rows.take(given.sides)
    # A censored row has a probability, which no change of units alters.
    exact = slice(None) if sides is None else sides == 0
    transform: Transform | None = None
    log_slope = 0.0
    if model.transform is not None:
        transform, values = model.transform.meet(given, intercepts[MEAN])
        log_slope, y = float(counts[exact] @ transform.log_slope(y[exact])), rows.take(values)
    whole = yield from describe(y, counts)
    seen = whole if sides is None else (yield from describe(y[exact], counts[exact]))
    scaling, tally = Scaling.of(whole, intercepts), seen.tally
    is_lopsided = seen.has_ties and (
        has_two_values(tally, sides) or tally.is_one_sided(counts.sum())
    )
    if is_lopsided and noise.allows_normal:
        noise = Noise(NORMAL)  # or all the other rows would pass for outliers
    if seen.bulk is not None and noise.may_be_heavy and all(intercepts):
        scaling = Scaling.of((yield from describe(y.clip(*seen.bulk), counts)), intercepts)
    ties = _tie_variances(y, tally, scaling, sides, noise) if seen.has_ties else (0.0, 0.0)
    offset: Floats | float = scaling.offset
    unit_level = 0.0
    if given.precisions is not None:  # less their average, so that their scale changes nothing
        logs = np.log(rows.take(given.precisions))
        unit_level = float(logs.mean()) * intercepts[VARIANCE]
        offset = offset + unit_level - logs

    response = ((y - scaling.centre) / scaling.scale).clip(-_LARGEST_VALUE, _LARGEST_VALUE)
    likelihood = Likelihood(response, counts, noise, offset, sides, *ties)
    bound_shift = log_slope - float(counts[exact].sum()) * log(scaling.scale)
    return Observation(
        likelihood, rows, transform, scaling, tally, seen.has_ties, bound_shift, unit_level
    )
