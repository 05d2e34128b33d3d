"""Warnings that a fit or a search has broken down."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from varsel._errors import ConvergenceWarning, issue, warn
from varsel._lockstep import Steps
from varsel._messages import Message
from varsel._notes import caution, remark
from varsel._posterior.fitted import Fitted
from varsel._posterior.observation import Observation
from varsel._search.space import ModelSpace, Node
from varsel._types import MEAN, VARIANCE, Floats, Indices

# In log variance: noise of 1e-4 of the typical noise.
_COLLAPSED_LEVEL = 2 * np.log(1e-4)
# The squared residual of an exact fit, as a share of a tied value's rounding variance, and that
# of a fit that rounding could not have left.
_EXACT_MISFIT, _FINE_MISFIT = 0.01, 0.25


@dataclass(slots=True)
class _NoiseSummary:
    misfit: float
    """The mean squared residual."""
    n_distinct: int
    """The number of distinct residuals."""
    lowest: float
    typical: float
    highest: float
    """The least, the median and the greatest log variance."""


class _NoiseSummaries(NamedTuple):
    """The batch function that summarises fits to so many rows. A job is the residuals and the log
    variances."""

    n_rows: int

    def __call__(self, jobs: list[tuple[Floats, Floats]]) -> list[_NoiseSummary]:
        vectors = np.array(jobs)
        vectors.sort()
        residuals, levels = vectors.swapaxes(0, 1)  # each (m, n_rows)
        fields = (
            (residuals**2).mean(axis=1),
            1 + (residuals[:, 1:] != residuals[:, :-1]).sum(axis=1),
            levels[:, 0],
            (levels[:, self.n_rows // 2] + levels[:, (self.n_rows - 1) // 2]) / 2,
            levels[:, -1],
        )
        return list(map(_NoiseSummary, *(values.tolist() for values in fields)))


def _isolated_rows(fitted: Fitted) -> Indices | None:
    """Rows that a variance column sets apart from all the others, and that share one response."""
    part = fitted.problem.parts[VARIANCE]
    if fitted.posterior.factors[VARIANCE].mean.size == part.has_intercept:
        return None
    for column in part.design(fitted.model[VARIANCE]):
        low, high = column.min(), column.max()
        for extreme, other in ((low, high), (high, low)):
            apart = np.flatnonzero(column == extreme)
            is_indicator = np.count_nonzero(column == other) + len(apart) == len(column)
            if is_indicator and not np.ptp(fitted.problem.likelihood.response[apart]):
                return apart
    return None


def _warn_if_degenerate(fitted: Fitted, observation: Observation) -> Steps[None]:
    likelihood, noise, parts = observation.likelihood, fitted.noise, fitted.problem.parts
    level = noise.log_variance - likelihood.offset + observation.scaling.offset
    summary: _NoiseSummary = yield _NoiseSummaries(level.size), (noise.residuals, level)
    n_rows, misfit = min(likelihood.total_count, summary.n_distinct), summary.misfit
    factors = zip(fitted.posterior.factors, parts, strict=True)
    n_terms = sum(factor.mean.size - part.has_intercept for factor, part in factors)
    rounding = (
        np.mean(likelihood.rounding + likelihood.added_variance) if observation.has_ties else 0
    )
    if summary.highest < likelihood.exact_level or misfit < _EXACT_MISFIT * rounding:
        caution(
            "exact",
            "The fit is saturated: the predictors reproduce {arg:y} exactly, so the variance "
            "collapses to rounding error.",
            "Check that no column is computed from {arg:y}.",
        )
    elif n_terms > max(n_rows / 2, 2):
        warn(
            "The fit is close to saturated: {n_terms} predictors for {n_rows:g} distinct rows. "
            "Its variances and intervals are unreliable.",
            "Use fewer predictors, or select them under a stricter {arg:model_prior}.",
            n_terms=n_terms,
            n_rows=n_rows,
        )
    elif summary.lowest < summary.typical + _COLLAPSED_LEVEL:
        warn(
            "The variance collapses towards zero at {row}: the mean fits some rows exactly.",
            "Look for a block of identical values of {arg:y}, or a column that marks those rows.",
            row=observation.rows.user_row(int(level.argmin())),
        )
    elif (apart := _isolated_rows(fitted)) is not None:
        warn(
            "A variance predictor isolates {row}{others}, so nothing shows what the variance is "
            "there, and it collapses or explodes.",
            "Drop that column, or check the data.",
            row=observation.rows.user_row(apart[0]),
            others=f" and {len(apart) - 1} more with the same response" * (len(apart) > 1),
        )
    elif misfit < _FINE_MISFIT * rounding:
        remark(
            "ties",
            "The residuals are smaller than the steps between the tied values of {arg:y}, which "
            "the model takes for rounding. So intervals are too wide, and small effects are "
            "missed.",
            "Check whether {arg:y} is computed from the columns.",
        )


def check_fit(fitted: Fitted, observation: Observation) -> Steps[None]:
    if not fitted.posterior.converged:
        stalled = Message.of(
            "The fit did not converge in {count} iterations.",
            "Use fewer variance predictors. In varsel.fit, max_iter allows more iterations.",
            count=len(fitted.posterior.trace) - 1,
        )
        issue(stalled, ConvergenceWarning)
    yield from _warn_if_degenerate(fitted, observation)


def warn_if_stopped(space: ModelSpace, node: Node) -> None:
    if any(len(node.units(p)) == space.max_size < p.candidates.count for p in space.parts):
        warn(
            "The search is saturated: it stopped at {arg:max_size={size}} predictors.",
            "Raise {arg:max_size}, or use a stricter {arg:model_prior}.",
            size=space.max_size,
        )
    elif node.size >= space.max_total:
        warn(
            "The search is saturated: rows repeat or have weights, and their few distinct values "
            "allow only {size} predictors.",
            "Weights must count separate observations.",
            size=node.size,
        )


def warn_if_uniform(fitted: Fitted) -> None:
    """Warn if a search under the uniform model prior selected from more columns than rows."""
    problem = fitted.problem
    if any(fitted.model) and problem.parts[MEAN].candidates.count > problem.likelihood.total_count:
        warn(
            'With more columns than rows, {arg:model_prior="uniform"} admits columns until the '
            "fit is nearly saturated, and most of them are false.",
            'Use "ebic" or a Bernoulli prior.',
        )
