"""Each mechanism of the default search, with and without, on data where it matters.

No test rests on a chosen seed. Each pools the data sets of consecutive seeds, or asks something of
every one of them.
"""

import numpy as np
import pytest
from scipy.special import expit

from benchmarks.ablation import STUDIES, WITHOUT, Case
from benchmarks.recovery import model_score, model_space
from tests.data import supports
from tests.marks import slow
from varsel._lockstep import alone
from varsel._search.climb import Climber, climb
from varsel._search.search import Search
from varsel._search.tuning import tuned


def generators(count):
    return map(np.random.default_rng, range(count))


def cases(study, count):
    return map(STUDIES[study].draw, generators(count))


def with_and_without(mechanism, measure, data):
    """A measure of each data set, in one row with the mechanism and in one without it."""
    results = []
    for item in data:
        on = measure(item)
        with tuned(**WITHOUT[mechanism]):
            results.append((on, measure(item)))
    return np.array(results).swapaxes(0, 1)


def searched(case):
    """The models of a search that has run as far as its best one."""
    return alone(Search.run(model_space(case.X, case.y, **case.options)[0], "beam")).space


def best_score(case):
    return searched(case).best.score


@pytest.mark.parametrize(
    ("mechanism", "study", "count"),
    [
        ("pairs", "opposed", 8),
        ("single moves", "linked", 8),
        slow("beam", "50x1000", 80),
        slow("products with every column", "product", 40),
        ("whole curves", "bump", 3),
    ],
)
def test_a_mechanism_finds_better_models(mechanism, study, count):
    on, off = with_and_without(mechanism, best_score, cases(study, count))
    assert np.sum(on > off + 1) > 2 * np.sum(off > on + 1)
    assert on.sum() > off.sum() + 5


@pytest.mark.slow
def test_the_soft_start_reaches_in_a_few_fits_what_the_beam_needs_many_for():
    def score_and_fits(case):
        space = searched(case)
        return space.best.score, len(space.nodes)

    on, off = with_and_without("soft start", score_and_fits, cases("100x500", 20)).sum(axis=1)
    assert on[0] > off[0] - 1
    assert on[1] < off[1] / 1.5


@pytest.mark.slow
def test_a_pass_at_a_larger_model_brings_more_true_columns_into_the_pool():
    def n_pooled(case):
        return case.truth[0, searched(case).mean.pool.terms[1:]].sum()

    with tuned(soft_rows=0, patience=0):  # a better model from these would bring them in too
        on, off = with_and_without("look-ahead", n_pooled, cases("100x5000", 20))
    assert on.sum() > off.sum()


def test_the_averaged_curvature_keeps_rare_columns_from_explaining_noise():
    on, off = with_and_without(
        "averaged curvature", lambda case: case.select().variance_inclusion.sum(), cases("rare", 4)
    )
    assert on.max() < 0.5
    assert (off > 4 * on).all()


@pytest.mark.slow
def test_the_allowance_for_tails_gives_the_odds_of_a_full_fit():
    def error(case):
        """Of the variance column that comes closest to entering."""
        found = case.select()
        mean, variance = supports(found)
        column = max({7, 70, 500}.difference(variance), key=found.variance_inclusion.__getitem__)
        larger = model_score(case.X, case.y, mean, sorted([column, *variance]))
        return abs(found.variance_inclusion[column] - expit(larger - found.score))

    on, off = with_and_without("tail allowance", error, cases("t3", 30))
    assert np.mean(on < off) > 2 / 3


def test_a_climb_adds_many_columns_in_a_step():
    def n_fits(case):
        space = model_space(case.X, case.y)[0]
        space.mean.admit_all()
        assert set(climb([Climber(space, space.root)])[0].model[0]) >= set(
            np.flatnonzero(case.truth[0])
        )
        return len(space.nodes)

    on, off = with_and_without("many units a step", n_fits, cases("fifty", 2))
    assert on.max() < 20 < 50 < off.min()


@pytest.mark.filterwarnings("ignore::varsel.VarselWarning")
@pytest.mark.slow
def test_repeated_rows_hold_a_model_to_a_third_of_the_distinct_ones():
    on, off = with_and_without(
        "limit for repeats", lambda case: len(case.select().mean_support), cases("repeats", 2)
    )
    assert on.max() <= 30 / 3 < off.max()


@pytest.mark.slow
def test_a_rich_surface_is_refined_only_while_that_pays():
    """The limits are scaled down, so that a small surface reaches them."""

    def surface(rng):
        X = rng.uniform(-2, 2, (400, 2))
        y = np.sin(2 * X[:, 0] * X[:, 1]) + 0.2 * rng.standard_normal(400)
        return Case(X, y, X, y, {"terms": "flexible"})

    with tuned(many_terms=5, many_rows=0, least_row_gain=0.05):
        on, off = with_and_without(
            "stop on small gains", lambda c: len(searched(c).nodes), map(surface, generators(12))
        )
    assert on.sum() < off.sum() / 1.2


@pytest.mark.slow
@pytest.mark.usefixtures("real_data")
def test_the_sample_has_the_many_larger_models_of_spectra():
    def gains(case):
        found = case.select()
        pps = (model.pps(case.X_new, case.y_new) for model in (found.best, found))
        return found.mean_inclusion.sum() - len(found.mean_support), next(pps) - next(pps)

    larger, better = np.mean(list(map(gains, cases("biscuit", 6))), axis=0)
    assert (larger > 1, better > 0) == (True, True)
