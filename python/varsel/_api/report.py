"""The warnings that a fitted model calls for."""

import numpy as np

from varcore._rows import ModelRows
from varsel._errors import ConvergenceWarning, issue, warn
from varsel._messages import Message
from varsel._posterior.observation import Observation
from varsel._posterior.problem import EMPTY, Model, Problem
from varsel._posterior.updates import Posterior
from varsel._results.estimate import Context, Estimate
from varsel._results.fit import Fit
from varsel._search.space import ModelSpace, Node
from varsel._types import MEAN, VARIANCE, Indices

# In log variance: noise of 1e-4 of the typical noise.
_COLLAPSED_LEVEL = 2 * np.log(1e-4)
# The squared residual of an exact fit, as a share of a tied value's blur.
_EXACT_MISFIT = 0.01


def _isolated_rows(observation: Observation, rows: ModelRows) -> Indices | None:
    """Rows that a variance column sets apart from all the others, and that share one response."""
    for column in rows.design(VARIANCE):
        low, high = column.min(), column.max()
        for extreme, other in ((low, high), (high, low)):
            apart = np.flatnonzero(column == extreme)
            is_indicator = np.count_nonzero(column == other) + len(apart) == len(column)
            if is_indicator and not np.ptp(observation.response[apart]):
                return apart
    return None


def _warn_if_degenerate(problem: Problem, model: Model, rows: ModelRows) -> None:
    observation, level = problem.observation, rows.log_variance - problem.observation.known_level
    terms = [part.terms(units) for part, units in zip(problem.parts, model, strict=True)]
    n_rows = min(observation.total_count, len(np.unique(rows.residuals)))
    n_terms = len(terms[MEAN]) + len(terms[VARIANCE])
    misfit, apart = np.mean(rows.residuals**2), _isolated_rows(observation, rows)
    if level.max() < observation.exact_level or misfit < _EXACT_MISFIT * np.mean(observation.blur):
        warn(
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
    elif level.min() < np.median(level) + _COLLAPSED_LEVEL:
        warn(
            "The variance collapses towards zero at {row}: the mean fits some rows exactly.",
            "Look for a block of identical values of {arg:y}, or a column that marks those rows.",
            row=observation.user_row(int(level.argmin())),
        )
    elif apart is not None:
        warn(
            "A variance predictor isolates {row}{others}, so nothing shows what the variance is "
            "there, and it collapses or explodes.",
            "Drop that column, or check the data.",
            row=observation.user_row(apart[0]),
            others=f" and {len(apart) - 1} more with the same response" * (len(apart) > 1),
        )


def check_fit(
    problem: Problem, model: Model, rows: ModelRows, trace: list[float], converged: bool
) -> None:
    if not converged:
        stalled = Message.of(
            "The fit did not converge in {count} iterations.",
            "Use fewer variance predictors. In varsel.fit, max_iter allows more iterations.",
            count=len(trace) - 1,
        )
        issue(stalled, ConvergenceWarning)
    _warn_if_degenerate(problem, model, rows)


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


def fixed_fit(problem: Problem, posterior: Posterior, context: Context) -> Fit:
    """The result for a problem that has no candidates."""
    observation, rows = problem.observation, problem.resume(EMPTY, posterior).rows
    check_fit(problem, EMPTY, rows, posterior.trace, posterior.converged)
    estimate, trace = (
        Estimate.of(problem, EMPTY, posterior),
        np.array(posterior.trace) + observation.bound_shift,
    )
    weights, explained = observation.row_weights(rows), observation.explained_share(rows)
    return Fit(context, estimate, trace, posterior.converged, weights, None, explained)
