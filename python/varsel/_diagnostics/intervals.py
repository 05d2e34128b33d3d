"""Whether prediction intervals miss on both sides alike.

Both laws of the noise are symmetric. Under skew an interval can hold its 95% and still leave nearly
all the other rows on one side.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from varsel._lockstep import Steps
from varsel._notes import remark
from varsel._numerics import student_quantile
from varsel._posterior.fitted import Fitted, IndependentFit
from varsel._posterior.observation import Observation, has_two_values
from varsel._terms.transform import NormalScores
from varsel._types import Floats

_TAIL = 0.025
# One tail misses far more than the other at this ratio, if they differ by so many standard errors.
_RATIO, _ERRORS = 2.0, 3.3


@lru_cache(maxsize=32)
def _reach(dof: float) -> float:
    return -student_quantile(_TAIL, dof)


class _Misses(NamedTuple):
    """The batch function for how many rows lie below their intervals, and how many above. A job is
    the residuals, the log variances and the counts, and then the half-width in units of scale."""

    n_rows: int

    def __call__(self, jobs: list[tuple[tuple[Floats, ...], float]]) -> list[list[float]]:
        vectors, reaches = zip(*jobs, strict=True)
        residuals, levels, counts = np.array(vectors).swapaxes(0, 1)  # each (m, n_rows)
        limits = np.array(reaches)[:, None] * np.exp(levels.clip(max=500) / 2)
        misses = np.array([residuals < -limits, residuals > limits]) * counts
        result: list[list[float]] = misses.sum(axis=2).T.tolist()
        return result


def _errors(fitted: Fitted) -> tuple[Floats, Floats]:
    """Return each row's error of prediction, and the log of its squared scale. Random effects take
    up part of a row's own noise, so with them the row is left out."""
    noise = fitted.noise
    if isinstance(fitted, IndependentFit):
        return noise.residuals, noise.log_variance
    others = fitted.leave_one_out()
    level = np.logaddexp(noise.log_variance, np.log(others.variance + 1e-300))
    return fitted.problem.likelihood.response - others.mean, level


def check_intervals(fitted: Fitted, observation: Observation) -> Steps[None]:
    """Note it if one tail of the 95% intervals misses far more of the rows than the other does."""
    likelihood, law = observation.likelihood, fitted.posterior.law
    if likelihood.is_censored or has_two_values(observation.tally, None):
        return
    (errors, levels), counts = _errors(fitted), likelihood.counts
    below, above = yield _Misses(counts.size), ((errors, levels, counts), _reach(law.dof))
    fewer, more = sorted([below, above])
    if more <= _RATIO * fewer or (more - fewer) ** 2 < _ERRORS**2 * (more + fewer):
        return
    z = errors * np.exp(-levels / 2)
    order, wanted = z.argsort(), np.array([_TAIL, 1 - _TAIL]) * likelihood.total_count
    low, high = law.cdf(z[order[counts[order].cumsum().searchsorted(wanted)]]).clip(1e-4, 1 - 1e-4)
    kind = "rank" if observation.transform or observation.tally.values[0] < 0 else "auto"
    is_ranked = isinstance(observation.transform, NormalScores)
    first = "For" if is_ranked else f'Try {{try:transform="{kind}"}}. Or, for'
    remark(
        "intervals",
        "The noise is skewed, but the model's is symmetric. So the 95% prediction intervals have "
        "{below:.1%} of the rows below them and {above:.1%} above.",
        first + " 2.5% on each side, ask predict_quantile for {low:g} and {high:g}.",
        below=below / likelihood.total_count,
        above=above / likelihood.total_count,
        low=round(float(low), 4),
        high=round(float(high), 4),
    )
