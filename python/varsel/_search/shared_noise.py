"""The search of the variance where related rows share their noise level.

Relatives and replicates differ in it for reasons that no one column accounts for. A search that
took their rows for independent would name the columns that happen to follow those differences. So
its choice is checked in a linear mixed model for the rows' scale scores, with the same random
effects as the mean. If that finds the level shared, the variance is chosen in that model. An empty
choice is checked too, since weighing the alternatives to it could still name such columns.
"""

import numpy as np

from varcore._rows import ModelRows
from varsel._covariance.covariance import CovarianceFamily
from varsel._lockstep import alone
from varsel._posterior.likelihood import Likelihood
from varsel._posterior.problem import Problem
from varsel._posterior.regression import LinearModel, fit_ratios
from varsel._posterior.working import scale_scores
from varsel._search.conditional import whitened_problem
from varsel._search.fitting import fit_one
from varsel._search.space import ModelSpace, Node
from varsel._search.subsets import Subsets
from varsel._search.tuning import CLOSE
from varsel._types import VARIANCE, Floats

# The scores are those of Student-t noise with these degrees of freedom. They are so nearly
# symmetric that a rare allele's sum has about normal tails.
_SCORE_DOF = 2.5
# What a shared noise level must add to the restricted likelihood.
_LEAST_GAIN = 1.0
_RATIO_TOLERANCE = 0.05


def _working_response(likelihood: Likelihood, rows: ModelRows) -> Floats:
    level = rows.log_variance - likelihood.offset
    if likelihood.is_censored:
        return level + scale_scores(likelihood, rows)
    squares, shares = rows.squares * rows.precision, likelihood.counts / likelihood.total_count
    scores = squares / (_SCORE_DOF + squares)
    return level + (scores - scores @ shares) / (scores * (1 - scores) @ shares + 1e-300)


def shared_noise_problem(
    space: ModelSpace, found: Node, before: tuple[int, ...], family: CovarianceFamily
) -> Problem | None:
    """The linear problem whose mean is the log variance, or None if the rows do not share it.

    `found` is the best node of a `variance_problem`. The scores are taken at the units that the
    variance had `before`.
    """
    part, likelihood, units = space.variance, space.likelihood, found.model[VARIANCE]
    before = tuple(part.candidates.units_within(part.terms(before)))
    node = alone(fit_one(space, ((), before), space.root, CLOSE))
    response = _working_response(likelihood, space.rows(node))
    counts, total = likelihood.counts, likelihood.total_count
    subsets = Subsets(part, units, found.factor(part), response, total)
    independent = subsets.best(CovarianceFamily().at(np.empty(0), counts))

    # Units take up what the rows share, and the reverse. So each is given the first turn once.
    trials, start = {}, None
    for held_units in ((), independent.units):
        while held_units not in trials:
            model = LinearModel.of(response, part.design(held_units), counts, total)
            covariance = fit_ratios(model, family, start, _RATIO_TOLERANCE).covariance
            trials[held_units] = (best := subsets.best(covariance)).score, covariance
            held_units, start, family = best.units, covariance.variances, covariance.family
    score, covariance = max(trials.values(), key=lambda trial: trial[0])
    if score < independent.score + _LEAST_GAIN:
        return None
    return whitened_problem(part, response, covariance, total)
