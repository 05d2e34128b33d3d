"""The default search."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import varsel
from benchmarks.recovery import enumerate_models, enumerated_inclusion, model_score
from benchmarks.simulate import Truth, large_p, small_p, sparse_vector
from tests.data import MEAN, VARIANCE, planted, supports
from varsel._search.tuning import tuned


def test_it_recovers_what_algorithm_3_misses(rng):
    truth, found = large_p(0.5), np.zeros(2)
    for _ in range(6):
        X, y = truth.draw(100, rng)
        results = [varsel.select(X, y, variance="within-mean", search=s) for s in SEARCHES]
        assert results[0].score >= results[1].score - 1e-6
        found += [all(truth.found(r.mean_support, r.variance_support)) for r in results]
    assert found[0] >= 5
    assert found[1] <= 2


SEARCHES = ("beam", "forward-backward")


@pytest.mark.slow
def test_it_agrees_with_complete_enumeration(rng):
    X, y = small_p(1.0).draw(50, rng)
    scores = enumerate_models(X, y, "normal")
    result = varsel.select(X, y, variance="within-mean", noise="normal")
    assert tuple(map(tuple, supports(result))) == max(scores, key=scores.get)
    expected = model_score(X, y, *supports(result), "normal", within_mean=True)
    assert_allclose(result.score, expected, atol=1e-6)
    inclusion = enumerated_inclusion(scores, 8)
    assert ((inclusion > 0.1) & (inclusion < 0.9)).sum() >= 3
    assert_allclose([result.mean_inclusion, result.variance_inclusion], inclusion, atol=0.05)
    for model in result.models[:10]:
        assert_allclose(model.score, scores[tuple(map(tuple, supports(model)))], atol=0.01)


def test_the_working_set_misses_no_single_addition(rng):
    beta = sparse_vector(1200, {100: 1.6, 101: -1, 400: 0.3, 700: 0.25, 900: 0.2})
    X, y = Truth(beta, sparse_vector(1200, {50: 0.7, 600: 0.4}), rho=0.9).draw(300, rng)
    result = varsel.select(X, y, noise="normal")
    mean, variance = supports(result)
    assert result.n_passes > 1
    assert {100, 101} <= set(mean)
    scores = varsel.screen(X, y, given=result, noise="normal")
    promising = np.argsort(-np.maximum(scores.mean_gain, scores.variance_gain))[:100]
    for j in {*promising.tolist(), *range(90, 110), *range(0, 1200, 25)}:
        if j not in mean:
            assert model_score(X, y, [*mean, j], variance, "normal") < result.score
        if j not in variance:
            assert model_score(X, y, mean, [*variance, j], "normal") < result.score


def test_a_column_hidden_behind_a_member_is_found(rng):
    X = rng.standard_normal((600, 4000))
    X[:, 3000] = X[:, 7] + 0.05 * X[:, 3000]  # only their difference tells about y
    y = X[:, 7] + 6 * (X[:, 3000] - X[:, 7]) + rng.standard_normal(600) / 2
    assert varsel.select(X, y).mean_support.tolist() == [7, 3000]


def test_it_finds_predictors_of_the_variance_alone(rng):
    X, y = Truth(np.zeros(800), sparse_vector(800, {3: 1, 500: -1})).draw(300, rng)
    assert supports(varsel.select(X, y)) == ([], [3, 500])


def test_it_chooses_its_own_depth(rng):
    beta = sparse_vector(5000, {100 * j: 0.5 * (-1) ** j for j in range(50)})
    result = varsel.select(*Truth(beta, np.zeros(5000)).draw(1000, rng))
    assert set(np.flatnonzero(beta)) <= set(result.mean_support)
    assert len(result.mean_support) <= 51
    assert result.n_passes <= 8


def test_pure_noise_gives_the_empty_model(rng):
    results = [varsel.select(rng.normal(size=(60, 200)), rng.normal(size=60)) for _ in range(10)]
    assert sum(supports(result) == ([], []) for result in results) >= 9


@pytest.mark.slow
def test_more_effort_finds_more(rng):
    data = [large_p(1.0).draw(100, rng) for _ in range(6)]
    with tuned(soft_rows=0):
        low, high = (
            sum(varsel.select(*d, variance="within-mean", search=beam).score for d in data)
            for beam in (varsel.Beam(width=1, depth=1), varsel.Beam(width=6))
        )
    assert high > low + 5


def test_the_path_leads_to_the_selection(rng):
    X, y = large_p(0.5).draw(100, rng)
    result, model = varsel.select(X, y), {"mean": set(), "variance": set()}
    for move in result.path:
        model[move.part] = model[move.part].difference(move.dropped).union(move.added)
    assert (sorted(model["mean"]), sorted(model["variance"])) == supports(result)


def test_the_progress_bar_shows_size_and_score(rng, capsys):
    result = varsel.select(*planted(rng), progress=True)
    assert supports(result) == (MEAN, VARIANCE)
    assert f"size 3 mean + 2 variance, score {result.score:.1f}" in capsys.readouterr().err


@pytest.mark.parametrize("effort", [{"width": 0}, {"depth": 2.5}])
def test_a_senseless_effort_is_refused(effort):
    with pytest.raises(ValueError, match="must be an integer"):
        varsel.Beam(**effort)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "p"), [(20_000, 50), (5000, 200)])
def test_a_full_pool_among_correlated_columns_misses_and_invents_nothing(n, p):
    truth = large_p(0.5, p, rho=0.9)
    for seed in range(3):
        X, y = truth.draw(n, np.random.default_rng(seed))
        with tuned(pool_elements=0):
            small = varsel.select(X, y)
        assert all(truth.found(small.mean_support, small.variance_support))
        assert abs(small.mean_inclusion - varsel.select(X, y).mean_inclusion).max() < 0.06


def test_near_copies_of_the_mean_do_not_keep_the_variance_waiting():
    beta = sparse_vector(300, {109: 1.6, 118: -0.8, 122: 0.4, 158: 1.5, 162: 1.1})
    truth = Truth(beta, sparse_vector(300, {13: -1, 131: 0.9, 151: -1.1}), rho=0.98)
    for seed in range(3):
        with tuned(pool_elements=0):
            found = varsel.select(*truth.draw(4000, np.random.default_rng(seed)))
        assert all(truth.found(found.mean_support, found.variance_support))


def test_a_factor_common_to_all_columns_raises_no_inclusion_outside_the_pool(rng):
    X = rng.standard_normal((3000, 1500)) + rng.standard_normal((3000, 1))
    with tuned(pool_elements=0):
        found = varsel.select(
            X, X[:, :25].sum(axis=1) + rng.standard_normal(3000), background=False
        )
    assert found.mean_inclusion[25:].sum() < 1.5
