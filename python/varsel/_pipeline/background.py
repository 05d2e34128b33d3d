"""Whether a search should have a background: a cheap test, and then the evidence."""

import numpy as np

from varcore._steps import forward_path
from varsel._covariance.covariance import Covariance, CovarianceFamily
from varsel._covariance.kinship import Kinship
from varsel._diagnostics.inflation import is_inflated
from varsel._pipeline.estimation import MAX_ITER
from varsel._posterior.cholesky import covariance_root
from varsel._posterior.fitted import Fitted
from varsel._posterior.mixed import fit_mixed
from varsel._search.beam import BeamSearch
from varsel._search.neighbours import drop_changes
from varsel._search.search import Search
from varsel._search.tuning import CLOSE
from varsel._types import MEAN

# What a background must add to the score before "auto" keeps it: prior odds of 1 to 7.
BACKGROUND_COST = 2.0
# With fewer columns, or more rows for each, selection can afford every effect that matters.
_FEWEST_COLUMNS, _MOST_ROWS_PER_COLUMN = 20, 25
# Where K takes fewer products than this, the evidence is computed without a test first.
_CHEAP_WORK = 4e7
# Members may be false if this share of them would each lose less than that on leaving.
_MODEST_SHARE, _MODEST_LOSS = 0.2, 25.0
# The evidence is computed at these ratios of the background's variance to the noise's, until it has
# fallen so far from its peak. Smooth spectra need the large ones.
_TRIAL_RATIOS, _PAST_THE_PEAK = (0.2, 1.0, 5.0, 40.0, 1e3, 3e4), 20.0
_RIDGE = 1e-9  # for collinear members


def is_suggested(fitted: Fitted, search: Search) -> bool:
    """Whether the search of the mean gives reason to weigh a background.

    False members soak up the evidence for one. So where many members are modest, the columns'
    scores at the empty model count too.
    """
    space, method, kinship = search.space, search.method, Kinship(search.space.mean.columns)
    n_rows, n_terms = space.n_rows, kinship.n_terms
    if not isinstance(method, BeamSearch) or space.mean not in space.open_parts:
        return False
    if n_terms < max(_FEWEST_COLUMNS, n_rows / _MOST_ROWS_PER_COLUMN):
        return False
    if space.is_exact(search.best) or space.repeats_rows(4 * n_terms):  # it would fit the copies
        return False
    if n_rows * n_terms * (n_rows if 2 * n_terms > n_rows else n_terms) < _CHEAP_WORK:
        return True
    losses = -drop_changes(space, search.best)[MEAN]
    is_doubtful = int(np.sum(losses < _MODEST_LOSS)) >= max(2, _MODEST_SHARE * len(losses))
    scores = [
        method.working_set.squared_scores(n) for n in [search.best] + [space.root] * is_doubtful
    ]
    return is_inflated(scores, kinship.project, fitted.covariance)


class _Subsets:
    """The subsets of a model's mean that forward selection passes, scored by restricted likelihood
    up to a constant."""

    def __init__(self, fitted: Fitted) -> None:
        part, units = fitted.problem.parts[MEAN], fitted.model[MEAN]
        candidates, factor = part.candidates, fitted.posterior.factors[MEAN]
        self.units = [unit for unit in units if candidates.is_single(unit)]
        self.groups = tuple(unit for unit in units if not candidates.is_single(unit))
        fixed, slots = part.design(self.groups), part.pool.find(self.units)
        self.n_fixed = len(fixed)
        self.vectors = np.vstack([fixed, fitted.sites.values, part.pool.values[slots]])
        self.odds = candidates.log_odds[self.units]
        precision = part.prior.marginals(factor, self.units).precision
        self.precision = np.broadcast_to(precision, len(self.units))
        self.size_steps = np.cumsum(
            [0, *map(candidates.sizes.step, range(len(self.groups), len(units)))]
        )
        self.dof = max(fitted.problem.likelihood.total_count - len(fixed), 1)
        self.hidden = fitted.hidden_squares

    def best(self, covariance: Covariance) -> tuple[float, tuple[int, ...]]:
        """The score and the units of the best one, with the overall scale of V at its best."""
        fixed, rest = np.split(covariance.whiten(self.vectors), [self.n_fixed])
        gram = fixed @ fixed.T
        root = covariance_root(gram + np.diag(_RIDGE * gram.diagonal()))
        rest = rest - rest @ fixed.T @ root @ root.T @ fixed
        scale, dof = (rest[0] @ rest[0] + self.hidden) / self.dof + 1e-300, self.dof
        base = np.log(root.diagonal()).sum() - (covariance.log_det + dof * np.log(scale)) / 2
        if not self.units:
            return float(base), self.groups
        gradient, inner = rest[1:] @ rest[0] / scale, rest[1:] @ rest[1:].T / scale
        ridge = _RIDGE * inner.diagonal()
        order = forward_path(inner, gradient, ridge, self.odds, len(self.units), dof)[0]
        # Least squares on each prefix, with the noise level refitted. A coefficient of curvature h
        # and prior precision λ then pays about (1 + log(1 + h/λ))/2.
        root = covariance_root((inner + np.diag(ridge))[np.ix_(order, order)])
        sharpness = 1 / np.maximum(1 - np.cumsum((gradient[order] @ root) ** 2) / dof, _RIDGE)
        relative = root.diagonal() ** -2 / self.precision[order]
        costs = np.tril(1 + np.log1p(np.outer(sharpness, relative))).sum(axis=1) / 2
        gains = dof / 2 * np.log(sharpness) - costs + np.cumsum(self.odds[order])
        scores = np.append(0, gains) + self.size_steps[: len(order) + 1]
        units = [*self.groups, *(self.units[index] for index in order[: scores.argmax()])]
        return float(base + scores.max()), tuple(sorted(units))


def weigh_background(fitted: Fitted, family: CovarianceFamily) -> tuple[float, tuple[int, ...]]:
    """About what the last of a family's components would add to the best score, and which of the
    mean's units would stay beside it."""
    subsets, without = _Subsets(fitted), fitted.covariance
    noise = fitted.problem.likelihood.total_count / without.precision.sum()
    trials: list[tuple[float, tuple[int, ...]]] = []
    for ratio in _TRIAL_RATIOS:
        variances = np.append(without.variances, ratio * noise)
        trials.append(subsets.best(family.at(variances, without.precision)))
        if trials[-1][0] < max(trials)[0] - _PAST_THE_PEAK:
            break
    score, units = max(trials)
    return score - subsets.best(without)[0], units


def is_worthwhile(beside: Fitted, without: Fitted) -> bool:
    """Whether a background pays its cost.

    Under heavy tails or censoring the bound is tighter beside random effects, even ones of variance
    0. So the background must also beat the tighter bound of the model without it.
    """
    if beside.score <= without.score + BACKGROUND_COST:
        return False
    family, is_censored = without.covariance.family, without.problem.likelihood.is_censored
    if family.components or (beside.posterior.law.is_normal and not is_censored):
        return True
    return beside.score > fit_mixed(without, family, CLOSE, MAX_ITER).score + BACKGROUND_COST / 2
