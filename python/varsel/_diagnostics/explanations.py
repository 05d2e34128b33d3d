"""Why a column moves the variance: it may stand for a curve, an interaction or a skewed y.

Each alternative explanation gets a cheap score, and only one that promises something is fitted. It
wins if its model without the variance column scores higher than the selected one, and gains little
from having that column back.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from math import log
from typing import NamedTuple

import numpy as np

from varcore._rows import ModelRows
from varcore._steps import largest
from varsel._diagnostics.skew import is_skewed
from varsel._inputs.response import Response
from varsel._lockstep import together
from varsel._messages import abridge
from varsel._notes import remark
from varsel._posterior.fitted import Fitted
from varsel._posterior.likelihood import Likelihood
from varsel._posterior.model_prior import EXTENSION_COST
from varsel._posterior.observation import Observation, observe
from varsel._posterior.part import Part
from varsel._posterior.problem import EMPTY, small_problem
from varsel._posterior.specification import ResponseModel
from varsel._search.tuning import MARGIN, MOST_SWEEPS, ROUGH
from varsel._terms.transform import NormalScores, Ranks, TransformChoice, trial_powers
from varsel._types import MEAN, VARIANCE, Floats

_PARTNERS = 4  # by the pass's rough score, of which the exact score picks one
# A variance predictor is skewed beyond that, and the variance convex in it beyond this z-score.
_SKEWED, _CONVEX = 0.3, 2.0


class _Alternative(NamedTuple):
    """A curve in a variance predictor, or its product with a `partner` column."""

    terms: Floats
    """The columns that it adds to the mean, of shape (n_terms, n_rows)."""
    cost: float
    """The amount by which it lowers the log prior of the model."""
    partner: int | None = None


def _score(fitted: Fitted, likelihood: Likelihood, units: tuple[int, ...], *extra: Floats) -> float:
    """Return the score of a model that has the selected mean and the `extra` terms, with these
    units in the variance. It leaves out the mean's model prior."""
    variance, mean = fitted.problem.parts[VARIANCE], np.vstack([fitted.design[1:], *extra])
    problem = small_problem(likelihood, mean, variance.design(units)[1:])
    bound = problem.fit(EMPTY, ROUGH, MOST_SWEEPS).bound
    return bound + variance.candidates.log_prior(units)


def _score_without(fitted: Fitted, likelihood: Likelihood, unit: int, *extra: Floats) -> float:
    """The score without a variance unit, or -inf if that unit is still needed."""
    units = fitted.model[VARIANCE]
    without = _score(fitted, likelihood, tuple(other for other in units if other != unit), *extra)
    is_needed = _score(fitted, likelihood, units, *extra) > without + MARGIN
    return -np.inf if is_needed else without


def _trials(
    fitted: Fitted, observation: Observation, given: Response, model: ResponseModel
) -> tuple[list[Observation], float]:
    """The response under the transforms that might remove its skew, and their cost in the score."""
    likelihood = observation.likelihood
    skewness = likelihood.counts @ likelihood.response**3
    if model.transform is not None or abs(skewness) < np.sqrt(6 * likelihood.total_count):
        return [], 0.0
    powers = trial_powers(given, observation.tally)[:2] if skewness > 0 else []
    choices: Sequence[TransformChoice] = powers or [Ranks()] * (
        given.sides is None and is_skewed(fitted)
    )
    trials = together(
        [observe(given, replace(model, transform=choice), (True, True)) for choice in choices]
    )
    # Each quantile that is fitted adds a half to the log likelihood by chance.
    n_fitted = sum(len(t.transform.scores) for t in trials if isinstance(t.transform, NormalScores))
    return trials, EXTENSION_COST + n_fitted / 2


def _due_to_skew(
    fitted: Fitted, observation: Observation, trials: list[Observation], cost: float
) -> list[int]:
    """The variance units that one of some transforms of y would make needless."""
    units = fitted.model[VARIANCE]
    base = _score(fitted, observation.likelihood, units) + observation.bound_shift + cost
    scores, flat = (
        [_score(fitted, trial.likelihood, variance_units) + trial.bound_shift for trial in trials]
        for variance_units in (units, ())
    )
    if max(flat) > max(base, max(scores) - MARGIN):
        return list(units)
    best = trials[int(np.argmax(scores))]
    return [
        unit
        for unit in units
        if _score_without(fitted, best.likelihood, unit) + best.bound_shift > base
    ]


def _partner_scores(products: Floats) -> Floats:
    return products[1:] ** 2 / (products[0] + 1e-300)


def _could_hide_a_partner(values: Floats, errors: ModelRows) -> bool:
    """Whether a column with no effect of its own could interact with one of these variance
    predictors. That adds a multiple of z² to the variance, which looks linear if z is skewed."""
    scores = errors.derivatives(VARIANCE)[1]
    for z in values:  # one at a time, since the rows may be very many
        square = z**2 - 1
        skewness = square @ z / len(z)
        square *= scores
        if abs(skewness) > _SKEWED or square.sum() > _CONVEX * np.linalg.norm(square):
            return True
    return False


def _product_scores(mean: Part, values: Floats, errors: ModelRows) -> Floats:
    """For each row of `values`, the rough score of its product with every stored term. Those with
    effects of their own are in the pool."""
    needs_pass = mean.pool.n_slots <= mean.may_enter.sum() and _could_hide_a_partner(values, errors)
    curvature, gradient = errors.derivatives(MEAN)
    vectors = np.vstack([curvature, values])
    vectors[1:] *= gradient
    if needs_pass:
        return np.ascontiguousarray(mean.columns.products(vectors, 1, _partner_scores))
    scores, pool = np.zeros((len(values), mean.schema.n_terms)), mean.pool
    products = pool.products(vectors)[:, pool.n_fixed :]
    scores[:, pool.terms[pool.n_fixed :]] = _partner_scores(products)
    return scores


def _alternatives(
    mean: Part, z: Floats, scores: Floats, curvature: Floats
) -> Iterator[list[_Alternative]]:
    """The curve in a standardised variance predictor, and then its most promising products."""
    level = z.clip(-3, 3)  # in the tails, so that no single row decides
    yield [_Alternative(np.array([square := level**2, square * level, abs(level)]), 0)]
    entry = log(max(mean.candidates.count, 1))
    if scores.max() * len(z) / (z**2 @ curvature / curvature.mean()) >= entry + MARGIN:
        terms = largest(scores, _PARTNERS)
        yield [
            _Alternative(np.multiply(x, z, out=x)[None], entry, mean.schema.column_of(term))
            for term, x in zip(terms, mean.columns.gather(terms), strict=True)
            if abs(x @ z) < 0.95 * np.linalg.norm(x) * np.linalg.norm(z)
        ]


def _promising(
    fitted: Fitted, errors: ModelRows, units: list[int]
) -> dict[int, list[_Alternative]]:
    """For each unit, the best curve and the best product if they promise enough, best first."""
    mean, variance = fitted.problem.parts
    slots = np.array(mean.slots(mean.terms(fitted.model[MEAN])))
    curvature, gradient = errors.derivatives(MEAN)
    inverse = np.linalg.pinv(mean.pool.gram(slots, curvature), 1e-10, hermitian=True)

    def promise(alternative: _Alternative) -> float:
        """g'H⁻¹g/2 with the row weights held, less the cost."""
        terms = alternative.terms
        weighted = terms * curvature
        gram = np.array([*map(weighted.dot, terms)])
        cross = np.transpose([weighted @ mean.pool.values[slot] for slot in slots])
        left = gram - cross @ inverse @ cross.T + np.diag(1e-6 * gram.diagonal() + 1e-300)
        slope = terms @ gradient
        return float(slope @ np.linalg.solve(left, slope)) / 2 - alternative.cost - len(terms)

    def leading(z: Floats, scores: Floats) -> list[_Alternative]:
        kinds = filter(None, _alternatives(mean, z, scores, curvature))
        best = [max(((promise(a), a) for a in kind), key=lambda pair: pair[0]) for kind in kinds]
        best.sort(key=lambda pair: -pair[0])
        return [alternative for gain, alternative in best if gain > MARGIN]

    values = np.vstack(list(map(variance.unit_values, units)))
    values /= np.sqrt(np.mean(values**2, axis=1, keepdims=True))
    scores = _product_scores(mean, values, errors)
    return dict(zip(units, map(leading, values, scores), strict=True))


def _distinct(terms: Floats) -> Floats:
    """The terms less any repeats: two variance predictors can share one product."""
    unit = terms / np.linalg.norm(terms, axis=1, keepdims=True)
    return terms[~np.tril(abs(unit @ unit.T) > 1 - 1e-9, -1).any(axis=1)]


def _due_to_the_mean(
    fitted: Fitted, likelihood: Likelihood, errors: ModelRows, units: list[int]
) -> Iterator[tuple[int, _Alternative]]:
    """Each variance unit that a curve or a product in the mean would make needless."""
    promising = _promising(fitted, errors, units)
    base = cache(lambda: _score(fitted, likelihood, fitted.model[VARIANCE]))
    for unit, alternatives in promising.items():
        # The alternatives of the other units stay in, or a second artefact would hide the first.
        others = [
            theirs[0].terms for other, theirs in promising.items() if theirs and other != unit
        ]
        scores = [
            _score_without(fitted, likelihood, unit, _distinct(np.vstack([a.terms, *others])))
            - a.cost
            for a in alternatives
        ]
        if scores and max(scores) > base():
            yield unit, alternatives[int(np.argmax(scores))]


def explain_variance(
    fitted: Fitted,
    observation: Observation,
    given: Response,
    model: ResponseModel,
    likelihood: Likelihood,
    errors: ModelRows,
) -> None:
    """Note the selected variance columns that something else explains better, in one note for each
    kind. `likelihood` and `errors` are those of the rows on which the variance was chosen."""
    (mean, variance), units = fitted.problem.parts, fitted.model[VARIANCE]

    def note(kind: str, explained: list[int], problem: str, remedy: str, **subjects: str) -> None:
        names = [variance.schema.column_name(variance.unit_columns(unit)[0]) for unit in explained]
        subjects |= {"s": "s", "it": "it"} if len(explained) == 1 else {"s": "", "it": "them"}
        remark(
            kind,
            problem,
            remedy,
            name=abridge(names),
            **variance.schema.subjects(explained[0]),
            **subjects,
        )

    trials, cost = _trials(fitted, observation, given, model)
    skewed = _due_to_skew(fitted, observation, trials, cost) if trials else []
    # Ranks straighten a curved mean too, so they are the last resort, while a power is the first.
    is_ranked = any(isinstance(trial.transform, NormalScores) for trial in trials)
    singles = [
        u for u in units if (is_ranked or u not in skewed) and variance.candidates.is_single(u)
    ]
    found = dict(_due_to_the_mean(fitted, likelihood, errors, singles) if singles else ())
    if skewed := [unit for unit in skewed if unit not in found]:
        note(
            "skew",
            skewed,
            "{name} move{s} the variance only because {arg:y} is skewed: its spread changes with "
            "its mean.",
            'Use {try:transform="rank"}.' if is_ranked else 'Use {try:transform="auto"}.',
        )
    partners = {unit: cause.partner for unit, cause in found.items() if cause.partner is not None}
    if curved := [unit for unit in found if unit not in partners]:
        problem = "{name} seem{s} to move the variance only because the mean is curved in {it}."
        note("curve", curved, problem, 'Use {try:terms="curves"}.')
    if partners:
        others = abridge(list(map(mean.schema.column_name, dict.fromkeys(partners.values()))))
        who = "it interacts" if len(partners) == 1 else "they interact"
        problem = "{name} seem{s} to move the variance only because {who} with {others}."
        remedy = 'Use {try:terms="interactions"}.'
        note("interaction", list(partners), problem, remedy, who=who, others=others)
