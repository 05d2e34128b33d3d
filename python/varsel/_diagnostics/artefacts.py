"""Findings that the scale of y, the tails of the labels or an earlier adjustment can make."""

from collections.abc import Callable, Sequence

import numpy as np

from varsel._covariance.effects import EXACT_ROWS, BackgroundEffect, LabelEffect, RandomEffect
from varsel._inputs.ties import Tally
from varsel._messages import abridge
from varsel._notes import caution, remark
from varsel._posterior.fitted import Fitted
from varsel._posterior.observation import Observation
from varsel._posterior.part import Part
from varsel._search.tuning import LEAST_CORRELATION
from varsel._terms.transform import NormalScores
from varsel._types import MEAN, VARIANCE, Floats

# A model of fewer terms than this share of the rows cannot owe much to lost degrees of freedom.
_LARGE_MODEL = 0.1
# A vector has nothing in some directions if they hold less than this share of their due.
_EMPTY_SHARE = 0.01
# A residual of more than the first of these scales is far out, and none counts as more than the
# second. The third is the largest share of the rows that any law of the noise puts far out.
_FAR, FARTHEST, MOST_FAR_SHARE = 12.0, 30.0, 0.02
# Noise is very skewed if its mean lies more than so many scales from its centre.
LARGEST_OFFSET = 0.5
# A column is rare if its sum of squares comes from about this share of the clusters, or fewer.
_FEW_SHARE = 0.1
# A variance that rests on fewer rows than this can be the work of one or two outliers.
_FEW_CARRIERS = 10
# Normal effects give a statistic above this about once in a hundred.
_NOT_NORMAL = 12.0


def warn_of_scale(cause: str, say: Callable[..., None] = caution) -> None:
    say(
        "scale",
        "A column is significant in both parts, but {cause}, an effect on one part brings one on "
        "the other with it.",
        "Take it as one effect, unless it shows in both on a scale of {arg:y} that you can defend.",
        cause=cause,
    )


def warn_of_mixture(say: Callable[..., None] = caution) -> None:
    say(
        "mixture",
        "Most values of {argument} lie very close to the model, and the rest far from it, as when "
        "most are zeros. The mean and the variance cannot then be kept apart, and the standard "
        "errors may be too small.",
        "Consider whether a value is far out as a response of its own.",
        argument="y",
    )


def far_share(errors: Floats, counts: Floats) -> Floats:
    """The share of the rows whose `errors`, in scales of the noise and along the last axis, are far
    out, less two of its standard errors."""
    count = (abs(errors) > _FAR) @ counts
    return (count - 2 * np.sqrt(count)) / counts.sum()


def _are_linked(fitted: Fitted, leads: Sequence[Sequence[int]]) -> bool:
    """Whether one of the mean's leading columns is one of the variance's, or a proxy of it."""
    mean, variance = (
        part.columns.gather(part.schema.terms_of(columns))
        for part, columns in zip(fitted.problem.parts, leads, strict=True)
    )
    sizes = np.outer(np.linalg.norm(mean, axis=1), np.linalg.norm(variance, axis=1))
    return bool((abs(mean @ variance.T) > LEAST_CORRELATION * sizes).any())


def check_parts(
    fitted: Fitted, observation: Observation, leads: Sequence[Sequence[int]], is_chosen: bool
) -> None:
    """Note where an effect on one part may have made the findings in the other. `leads` has each
    part's leading columns, and the transform `is_chosen` if it was left to the data."""
    likelihood, is_normal = observation.likelihood, fitted.posterior.law.is_normal
    is_chosen &= observation.transform is not None
    is_ranked = isinstance(observation.transform, NormalScores)
    if not any(leads) or (is_normal and not (is_ranked or is_chosen)):
        return
    errors = (fitted.noise.residuals * np.exp(-fitted.noise.log_variance / 2)).clip(
        -FARTHEST, FARTHEST
    )
    counts = likelihood.counts * (1 if likelihood.sides is None else likelihood.sides == 0)
    if far_share(errors, counts) > MOST_FAR_SHARE:
        warn_of_mixture(remark)
    elif all(leads) and _are_linked(fitted, leads):
        if is_ranked:
            warn_of_scale("on the scale of ranks", remark)
        elif is_chosen:
            warn_of_scale("unless the chosen transform is right", remark)
        elif likelihood.is_censored:
            warn_of_scale("if the noise beyond the limit is not as its law has it", remark)
        elif abs(errors @ counts) > LARGEST_OFFSET * counts.sum():
            warn_of_scale("under noise that is so skewed", remark)


def check_carriers(fitted: Fitted, leads: Sequence[int]) -> None:
    """Note the leading columns of the variance that have their commonest value in all but a few
    rows. Half of a small experiment does not count as a few."""
    part, likelihood = fitted.problem.parts[VARIANCE], fitted.problem.likelihood
    counts, most = likelihood.counts, min(_FEW_CARRIERS, likelihood.total_count / 4)

    def n_carriers(column: int) -> float:
        terms = part.columns.gather(part.schema.terms_of([column]))
        return sum(counts.sum() - Tally.of(values, counts).masses.max() for values in terms)

    if rare := [column for column in leads if n_carriers(column) < most]:
        remark(
            "carriers",
            "The variance is changed on so few rows by {names} that one or two outliers there, or "
            "an effect on their mean, could explain it as well.",
            "Look at the residuals of those rows.",
            names=abridge(list(map(part.schema.column_name, rare))),
        )


def _in_few_clusters(effect: LabelEffect, part: Part, columns: Sequence[int]) -> list[str]:
    """The names of those of a part's columns that rest on a few clusters."""
    if not (terms := part.schema.terms_of(columns)):
        return []
    squares = effect.component.sums(part.columns.gather(terms)) ** 2
    is_rare = squares.sum(axis=1) ** 2 < _FEW_SHARE * squares.shape[1] * (squares**2).sum(axis=1)
    return list(map(part.schema.column_name, part.schema.columns_of(np.compress(is_rare, terms))))


def check_cluster_tails(
    fitted: Fitted, effects: Sequence[RandomEffect], leads: Sequence[Sequence[int]]
) -> None:
    """Warn if one of each part's leading columns rests on a few clusters, where the clusters'
    effects are not normal, by the test of Jarque and Bera."""
    for index, effect in enumerate(effects):
        if not (any(leads) and isinstance(effect, LabelEffect)):
            continue
        covariance, precision = fitted.covariance, fitted.sites.precision
        variance, clusters = covariance.variances[index], effect.component
        residuals = fitted.sites.values - fitted.posterior.factors[MEAN].mean @ fitted.design
        scores = clusters.sums(covariance.solve(residuals[None])[0])
        scores = (scores - scores.mean()) * np.sqrt(variance + 1 / clusters.sums(precision))
        scores /= np.sqrt(np.mean(scores**2)) + 1e-300
        statistic = (
            len(scores) * (np.mean(scores**3) ** 2 + max(np.mean(scores**4) - 3, 0) ** 2 / 4) / 6
        )
        by_part = zip(fitted.problem.parts, leads, strict=True)
        names = [name for part, some in by_part for name in _in_few_clusters(effect, part, some)]
        if statistic > _NOT_NORMAL and names:
            caution(
                "tails",
                "The effects of the labels have heavier tails than the normal law that the model "
                "gives them, so {names} may only mark the few that lie far out.",
                "Check those with screen, which allows for the tails, or try a {try:transform=}.",
                names=abridge(list(dict.fromkeys(names))),
            )
            return


def check_lost_rows(fitted: Fitted, effects: Sequence[RandomEffect]) -> None:
    """Warn if y lies within the span of the columns, although that is smaller than the rows allow.
    Residuals from the same covariates do, and enough of them then fit one another exactly,
    as does a background of them all."""
    part, likelihood = fitted.problem.parts[MEAN], fitted.problem.likelihood
    n_rows = likelihood.counts.size
    has_background = any(isinstance(effect, BackgroundEffect) for effect in effects)
    is_suspect = len(fitted.model[MEAN]) >= _LARGE_MODEL * n_rows or (
        has_background and fitted.noise_variance < _EMPTY_SHARE * likelihood.response.var()
    )
    if not is_suspect:
        return
    usable = np.flatnonzero(part.columns.usable)
    if n_rows > min(len(usable), EXACT_ROWS):  # it needs an n × n matrix
        return
    columns = part.columns.gather(usable[:: max(len(usable) // (3 * n_rows), 1)].tolist())
    sizes, axes = np.linalg.eigh(columns.T @ columns)
    is_lost = sizes < _EMPTY_SHARE**2 * sizes.mean()
    squares = ((likelihood.response - likelihood.response.mean()) @ axes) ** 2
    # Centring loses one direction, and each repeated row another.
    if (n_lost := np.count_nonzero(is_lost) - 1) > 0:
        n_lost -= n_rows - len(np.unique(columns.T, axis=0))
    if n_lost > 0 and squares[is_lost].mean() < _EMPTY_SHARE**2 * squares.mean():
        caution(
            "residuals",
            "{arg:y} and the columns have nothing in the same {count} directions, as when "
            "covariates have been regressed out of both. Too many rows are then counted, so false "
            "columns come in and the noise looks too small.",
            "Give the data as they were, with the covariates in {arg:keep}.",
            count=int(n_lost),
        )


def check_aliases(fitted: Fitted) -> None:
    """Note the kept columns that are combinations of one another."""
    for part in fitted.problem.parts:
        if part.basis is not None and part.basis.is_aliased.any():
            columns = part.columns_of(
                np.compress(part.basis.is_aliased, part.candidates.kept).tolist()
            )
            remark(
                "aliased",
                "The kept columns {names} are combinations of one another. The selection is "
                "adjusted for them, but their own coefficients and intervals are arbitrary.",
                "To read those, keep fewer of them.",
                names=abridge(list(map(part.schema.column_name, columns))),
            )
