"""Whether a background is worth a search: a cheap test, and then what it promises."""

from typing import NamedTuple

import numpy as np

from varsel._covariance.covariance import Covariance, CovarianceFamily
from varsel._covariance.effects import EXACT_ROWS
from varsel._covariance.kinship import Kinship
from varsel._design.columns import Columns
from varsel._diagnostics.inflation import is_inflated, null_error
from varsel._posterior.fitted import Fitted
from varsel._posterior.mixed import fit_mixed
from varsel._posterior.model_prior import EXTENSION_COST
from varsel._posterior.working import noise_precision
from varsel._search.beam import BeamSearch
from varsel._search.search import Search
from varsel._search.subsets import Subset, Subsets
from varsel._search.survey import drop_changes, neighbours, survey
from varsel._search.tuning import CLOSE, MARGIN, MAX_ITER, PAST_THE_PEAK
from varsel._types import MEAN, VARIANCE, Floats

# With fewer columns, or more rows for each, selection can afford every effect that matters.
_FEWEST_COLUMNS, _MOST_ROWS_PER_COLUMN = 20, 25
# Where K takes fewer products than this, the evidence is computed without a test first.
_CHEAP_WORK = 4e7
# The test is also skipped where so many evenly spaced columns have squared correlations of this
# many times those of chance. A few directions then dominate it, and leave it little power.
_SPACED_COLUMNS, _STRUCTURE = 64, 3.0
# In a cross, at least this share of their pairs has a squared correlation of so many times that of
# chance.
_LINKED_SHARE, _LINKED_SQUARE = 0.005, 20.0
# Members may be false if this share of them would each lose less than that on leaving.
_MODEST_SHARE, _MODEST_LOSS = 0.2, 25.0
# The evidence is computed at these ratios of the background's variance to the noise's, until it is
# well past its peak. Smooth spectra need the large ones.
_TRIAL_RATIOS = (0.2, 1.0, 5.0, 40.0, 1e3, 3e4)
# Under heavy tails, a residual of more than so many scales is wild.
_WILD_SCALES = 5.0
_VARIANCE_STARTS = 4


def _squared_correlations(columns: Columns) -> Floats:
    """Return the squared correlation of each pair among some evenly spaced columns, of shape
    (n_pairs,), as a multiple of the 1/n_rows that chance gives."""
    if "correlations" not in columns.known:
        terms = columns.varying
        sample = columns.gather(terms[:: -(-len(terms) // _SPACED_COLUMNS)].tolist())
        sample /= np.linalg.norm(sample, axis=1, keepdims=True)
        correlations = (sample @ sample.T)[np.triu_indices(len(sample), 1)]
        columns.known["correlations"] = columns.n_rows * correlations**2
    return columns.known["correlations"]


def is_cross(columns: Columns) -> bool:
    """Whether the columns are like the markers of a cross: a few pairs of distant ones are linked,
    and the rest are as independent as chance has them. Ancestry, families and batches would make
    most pairs correlated."""
    squares = _squared_correlations(columns)
    if not len(squares):
        return False
    typical, linked = np.quantile(squares, [0.5, 1 - _LINKED_SHARE])
    return bool(typical < 0.8 and linked > _LINKED_SQUARE)


def is_suggested(fitted: Fitted, search: Search) -> bool:
    """Whether the search of the mean gives reason to weigh a background.

    False members soak up the evidence for one. So where many members are modest, the columns'
    scores at the empty model count too.
    """
    space, method, columns = search.space, search.method, search.space.mean.columns
    n_rows, n_terms = space.n_rows, columns.varying.size
    if not isinstance(method, BeamSearch) or space.mean not in space.open_parts:
        return False
    if n_terms < max(_FEWEST_COLUMNS, n_rows / _MOST_ROWS_PER_COLUMN):
        return False
    if space.is_exact(search.best) or space.repeats_rows(4 * n_terms):  # it would fit the copies
        return False
    if n_rows * n_terms * (n_rows if 2 * n_terms > n_rows else n_terms) < _CHEAP_WORK:
        return True
    is_testable = not space.mean.matrix.is_whitened and n_rows <= EXACT_ROWS
    if is_testable and _squared_correlations(columns).mean() > _STRUCTURE:
        return True
    losses = -drop_changes(space, search.best)[MEAN]
    n_modest = np.count_nonzero(losses < _MODEST_LOSS)
    is_doubtful = n_modest >= max(2, _MODEST_SHARE * losses.size)
    nodes = [space.root, search.best] if is_doubtful else [search.best]
    tables = survey([(space, neighbours(space, node, space.mean)) for node in nodes])
    scores = map(method.working_set.squared_scores, tables)
    return is_inflated(scores, lambda: null_error(Kinship(columns).project, fitted.covariance))


def lanczos_starts(fitted: Fitted) -> Floats:
    """Return the vectors from which a background is approximated, of shape (n_vectors, n_rows).
    They are the working response, the residuals times each of the variance's first terms, and the
    mean's terms from the largest coefficient down."""
    values, leading = fitted.sites.values, np.argsort(-abs(fitted.posterior.factors[MEAN].mean))
    variance = fitted.problem.parts[VARIANCE]
    terms = variance.design(fitted.model[VARIANCE])[variance.has_intercept :][:_VARIANCE_STARTS]
    return np.vstack([values, terms * fitted.noise.residuals, fitted.design[leading]])


class _Rows(NamedTuple):
    """A response, its V and its hidden squares, on which a normal model can weigh a background."""

    values: Floats
    covariance: Covariance
    hidden: float


def _trial_rows(fitted: Fitted) -> list[_Rows]:
    """Rows that a background would explain can pass for outliers, or for noisy ones. So the weights
    of Student-t noise are dropped, and only wild residuals are drawn in. If the variance has terms,
    the rows are tried without their weights too."""
    V, likelihood, noise = fitted.covariance, fitted.problem.likelihood, fitted.noise
    rows = _Rows(fitted.sites.values, V, fitted.hidden_squares)
    if not (fitted.posterior.law.is_normal or likelihood.is_censored):
        limit = _WILD_SCALES * np.exp(noise.log_variance / 2)
        values = likelihood.response - noise.residuals + noise.residuals.clip(-limit, limit)
        rows = _Rows(values, V.family.at(V.variances, noise_precision(fitted)), 0.0)
    if not fitted.model[VARIANCE]:
        return [rows]
    scales = np.exp(noise.log_variance - likelihood.offset)
    level = rows.covariance.precision * scales / scales.mean()
    return [rows, rows._replace(covariance=V.family.at(V.variances, level))]


def _subsets(fitted: Fitted, rows: _Rows) -> Subsets:
    part, total = fitted.problem.parts[MEAN], fitted.problem.likelihood.total_count
    factor = fitted.posterior.factors[MEAN]
    return Subsets(part, fitted.model[MEAN], factor, rows.values, total, rows.hidden)


def _best_with_background(
    subsets: Subsets, without: Covariance, family: CovarianceFamily
) -> Subset:
    noise = subsets.dof / without.precision.sum()
    trials: list[Subset] = []
    for ratio in _TRIAL_RATIOS:
        variances = np.append(without.variances, ratio * noise)
        trials.append(subsets.best(family.at(variances, without.precision)))
        if trials[-1].score < max(trials).score - PAST_THE_PEAK:
            break
    return max(trials)


def promise_of_background(fitted: Fitted, family: CovarianceFamily) -> Subset:
    """Return about what a background, the last of the family's components, would add to the best
    score, and which of the mean's units would stay with it. It stops trying once the gain exceeds
    the background's prior cost."""
    trials, floor = [], -np.inf
    for rows in _trial_rows(fitted):
        subsets = _subsets(fitted, rows)
        base = subsets.best(rows.covariance).score
        score, units = _best_with_background(subsets, rows.covariance, family)
        # Without the weights it must also make up for the variance's terms. But those may only have
        # marked the rows that it would explain, so a clear gain earns a search in any case.
        trials.append(Subset(score - np.clip(floor, base, base + MARGIN), units))
        if trials[-1].score > EXTENSION_COST:
            break
        floor = base - fitted.posterior.factors[VARIANCE].divergence
        floor += fitted.problem.parts[VARIANCE].candidates.log_prior(fitted.model[VARIANCE])
    return max(trials)


def comparable_score(without: Fitted, shared: Fitted) -> float:
    """The score of a model without a background, to set against that of one with it.

    Under heavy tails or censoring the bound is tighter with random effects, even ones of variance
    0. So the model is then fitted in that way too.
    """
    family, is_censored = without.covariance.family, without.problem.likelihood.is_censored
    if family.components or (shared.posterior.law.is_normal and not is_censored):
        return without.score
    return max(
        without.score, fit_mixed(without, family, CLOSE, MAX_ITER).score - EXTENSION_COST / 2
    )
