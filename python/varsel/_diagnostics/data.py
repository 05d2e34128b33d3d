"""Signs that the data are not what the model takes them for. None of them costs a pass."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from varcore._rows import ModelRows
from varsel._design.columns import Columns
from varsel._diagnostics.codes import check_response_codes
from varsel._inputs.options import Options
from varsel._inputs.ties import PILE_ROWS, Tally
from varsel._lockstep import Steps
from varsel._notes import caution, remark
from varsel._posterior.observation import Observation, has_two_values
from varsel._search.tuning import DISTINCT_SHARE
from varsel._types import MEAN

# A pile holds this share of the rows, and so many times as many as any value inside. Counts and
# short scales also end in a large value, but fall off gently or have few values.
_PILE_SHARE, _PILE_RATIO, _PILE_VALUES = 0.03, 5.0, 10
# Residuals are dependent if their lag-one correlation exceeds this, and so many standard errors.
_DEPENDENCE, _DEPENDENCE_ERRORS = 0.1, 3.3
# Weights matter once they would inflate the variance of a score by this much, were they no counts.
_INFLATION = 1.2
# Rows that were really counted have few distinct responses, and coincide in this many columns.
_DISTINCT_RESPONSES, _COMPARED_COLUMNS = 0.5, 32


def _check_piles(tally: Tally) -> None:
    values, masses = tally
    if len(values) < _PILE_VALUES:
        return
    least = max(_PILE_SHARE * masses.sum(), PILE_ROWS, _PILE_RATIO * masses[1:-1].max())
    lower, upper = (repr(float(values[end])) if masses[end] >= least else None for end in (0, -1))
    if lower or upper:
        caution(
            "ties",
            "{share:.0%} of {argument} is piled at {ends}, which the model takes as exact. That "
            "shrinks the mean's effects and makes its predictors seem to move the variance.",
            "If it is a limit of detection or scale, give {arg:censored=({lower}, {upper})}.",
            argument="y",
            share=(masses[0] * bool(lower) + masses[-1] * bool(upper)) / masses.sum(),
            ends=" and ".join(filter(None, (lower, upper))),
            lower=lower,
            upper=upper,
        )


def confine_variance(observation: Observation, options: Options) -> Options:
    """Return the options, with the variance confined to the mean's predictors if most of y sits at
    one extreme.

    Such a y can spread only by moving away, so what moves its variance moves its mean too. A search
    that was free to deny that would leave the mean empty.
    """
    is_one_sided = observation.tally.is_one_sided(observation.likelihood.total_count)
    if options.variance != "any" or not is_one_sided:
        return options
    remark(
        "ties",
        "Most of {argument} has one extreme value, so its spread cannot change without its mean. "
        "Only the mean's predictors were allowed in the variance.",
        argument="y",
    )
    return replace(options, variance="within-mean")


def check_response(observation: Observation) -> None:
    if has_two_values(observation.tally, observation.likelihood.sides):
        caution(
            "ties",
            "{argument} takes only two values, but the model is for a continuous response. "
            "Variance predictors will only mirror the mean, and intervals will mislead.",
            "Consider logistic regression.",
            argument="y",
        )
    if observation.has_ties:
        _check_piles(observation.tally)
    check_response_codes(observation.tally)


class _NeighbourCorrelations(NamedTuple):
    """The batch function for the lag-one correlations of residuals. A job is a model's rows."""

    n_rows: int

    def __call__(self, stack: list[ModelRows]) -> list[float]:
        vectors = np.array([(*rows.derivatives(MEAN), rows.counts) for rows in stack])
        curvature, gradient, counts = vectors.swapaxes(0, 1)  # each (m, n_rows)
        residuals = gradient / np.sqrt(curvature) / np.sqrt(counts)
        residuals -= residuals.mean(axis=1, keepdims=True)  # which weights and skew can move
        products = (residuals[:, 1:] * residuals[:, :-1]).sum(axis=1)
        result: list[float] = (products / ((residuals**2).sum(axis=1) + 1e-300)).tolist()
        return result


def check_dependence(rows: ModelRows, n_rows: int, has_labels: bool) -> Steps[None]:
    """Note it if neighbouring rows have similar residuals."""
    correlation = yield _NeighbourCorrelations(n_rows), rows
    if correlation > max(_DEPENDENCE, _DEPENDENCE_ERRORS / n_rows**0.5):
        remark(
            "dependence",
            "The residuals of neighbouring rows are alike (correlation {correlation:.2f}), but the "
            "model takes them as independent.",
            "The labels do not account for that. Look for a trend or a cycle along the rows, "
            "such as a slope of each subject's own, and give it as a column."
            if has_labels
            else "If the rows are a time series, give the time, the season or the previous value "
            "of the response as columns. If they come in families, batches or periods, give their "
            "labels as {try:random=}.",
            correlation=correlation,
        )


def _rows_differ(columns: Columns) -> bool:
    some = columns.gather(np.flatnonzero(columns.usable)[:_COMPARED_COLUMNS].tolist())
    return len({row.tobytes() for row in some.T}) > DISTINCT_SHARE * columns.n_rows


def check_weights(observation: Observation, columns: Callable[[], Columns]) -> None:
    """Warn if frequency weights do not look like counts. A weight of w claims that w observations
    coincided in y and in every column."""
    counts, total = observation.likelihood.counts, observation.likelihood.total_count
    if counts @ counts < _INFLATION * total:
        return
    is_fine = len(observation.tally.values) > _DISTINCT_RESPONSES * len(counts)
    if is_fine or (counts % 1).any() or _rows_differ(columns()):
        caution(
            "weights",
            "{argument} counts {n_rows} rows as {total:.0f} observations, but each row looks like "
            "a single one. Copies pass for independent evidence and bring in false predictors.",
            'If the weights say how precise each row is, use {try:weight_type="precision"}.',
            argument="sample_weight",
            n_rows=len(counts),
            total=total,
        )
