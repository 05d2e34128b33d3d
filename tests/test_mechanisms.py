"""Each mechanism of the default search, on data that it alone gets right."""

import numpy as np
import pytest
from scipy.special import expit

import varsel
from benchmarks.ablation import CASES, WITHOUT
from benchmarks.recovery import enumerate_models, enumerated_inclusion, model_score, model_space
from benchmarks.simulate import large_p
from tests.data import supports
from varsel._search.climb import climb
from varsel._search.moves import polish
from varsel._search.tuning import tuned
from varsel._search.working_set import WorkingSet


def with_and_without(mechanism, X, y, **options):
    options |= {"background": False}
    result = varsel.select(X, y, **options)
    with tuned(**WITHOUT[mechanism]):
        return result, varsel.select(X, y, **options)


def drawn(case, seed):
    return CASES[case](np.random.default_rng(seed))[:2]


def test_averaged_curvature_keeps_rare_columns_from_explaining_noise(rng):
    G = rng.binomial(2, rng.uniform(0.001, 0.01, 4000), (400, 4000)).astype(np.int8)
    on, off = with_and_without("averaged curvature", G, rng.standard_normal(400))
    assert supports(on) == ([], [])
    assert on.variance_inclusion.max() < 0.3 < off.variance_inclusion.max()


@pytest.mark.parametrize(("mechanism", "seed"), [("soft start", 2), ("beam", 6)])
def test_a_model_that_no_single_step_leads_to_is_found(mechanism, seed):
    data = large_p(1.0).draw(100, np.random.default_rng(seed))
    on, off = with_and_without(mechanism, *data, variance="within-mean")
    assert on.score > off.score + 10


def test_pairs_find_correlated_columns_whose_effects_cancel():
    on, off = with_and_without("pairs", *drawn("opposed", 1))
    assert {10, 12, 500, 503} <= set(on.mean_support)
    assert on.score > off.score + 10


def space_of(X, y):
    return model_space(X, y)[0]


def test_a_climb_adds_many_columns_in_a_step(rng):
    X = rng.standard_normal((1000, 200))
    space = space_of(X, X[:, :40].sum(axis=1) + rng.standard_normal(1000))
    WorkingSet(space)
    assert set(climb(space, space.root).model[0]) >= set(range(40))
    assert len(space.nodes) < 20


@pytest.mark.parametrize(("changes", "found"), [({}, (0,)), (WITHOUT["polish"], (1,))])
def test_polish_swaps_a_proxy_for_the_real_column(changes, found, rng):
    X = rng.standard_normal((200, 20))
    X[:, 1] = X[:, 0] + 0.3 * X[:, 1]
    with tuned(**changes):
        space = space_of(X, 2 * X[:, 0] + rng.standard_normal(200))
    WorkingSet(space)
    space.fit(((1,), ()), space.root, space.tuning.close)
    polish(space)
    assert space.best.model == (found, ())


def test_the_tail_boost_gives_the_odds_of_a_full_fit():
    X, y = drawn("t(3)", 1)
    on, off = with_and_without("tail boost", X, y)
    mean, variance = supports(on)
    chance = expit(model_score(X, y, mean, sorted([7, *variance])) - on.score)
    assert abs(on.variance_inclusion[7] - chance) < 0.03 < abs(off.variance_inclusion[7] - chance)


@pytest.mark.filterwarnings("ignore::varsel.VarselWarning")
def test_repeated_rows_hold_a_model_to_a_third_of_the_distinct_ones():
    on, off = with_and_without("limit for repeats", *drawn("repeats", 0), max_size=40)
    assert len(on.mean_support) <= 30 / 3 < len(off.mean_support)


def test_the_walk_finds_the_many_larger_models_of_spectra(real_data):
    case = CASES["biscuit"](np.random.default_rng(0))
    on, off = with_and_without("walk", case.X, case.y)
    assert on.mean_inclusion.sum() > off.mean_inclusion.sum() + 1
    assert on.pps(case.X_new, case.y_new) < off.pps(case.X_new, case.y_new)


def test_priority_sampling_comes_closer_to_an_enumeration():
    X, y = drawn("50 × 8", 1)
    X = X[:, [0, 1, 2, 4, 6]]
    exact = enumerated_inclusion(enumerate_models(X, y, "auto"), 5)
    on, off = (
        abs(np.array([found.mean_inclusion, found.variance_inclusion]) - exact).max()
        for found in with_and_without("priority sampling", X, y, variance="within-mean")
    )
    assert on < min(0.02, off / 2)


@pytest.mark.parametrize("changes", [{}, WITHOUT["stand-ins from passes"]])
def test_a_pass_fetches_the_likes_of_a_member_although_they_add_nothing(changes, rng):
    X = rng.standard_normal((400, 3000))
    X[:, 1000:1020] += X[:, [0]]
    with tuned(**changes):
        space = space_of(X, 2 * X[:, 0] + rng.standard_normal(400))
    WorkingSet(space).refresh(space.fit(((0,), ()), space.root, space.tuning.close))
    assert (space.mean.pool.slots.keys() >= set(range(1000, 1020))) == (not changes)


def test_a_rich_surface_is_refined_only_while_that_pays(rng):
    X = rng.uniform(-2, 2, (1200, 2))
    y = np.sin(2 * X[:, 0] * X[:, 1]) + 0.2 * rng.standard_normal(1200)
    endless = varsel.select(X[:600], y[:600], terms="flexible")
    with tuned(many_terms=5, many_rows=0, least_row_gain=0.05):
        early = varsel.select(X[:600], y[:600], terms="flexible")
    assert len(early.path) < len(endless.path)
    assert early.mse(X[600:], y[600:]) < y.var() / 2
