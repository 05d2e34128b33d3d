"""The p-values of `screen`: agreement with least squares, calibration and power."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import varsel
from benchmarks.screening import NOISES, brown_forsythe, genotypes, inflation, own_pvalues
from tests.marks import slow
from varsel import screen_many
from varsel._screening import reader
from varsel._screening.pvalues import f_heights


def f_test(y, known, added):
    small = np.c_[np.ones(len(y)), known]
    large = np.c_[small, added]
    before, after = (np.linalg.lstsq(A, y, rcond=None)[1][0] for A in (small, large))
    rank, dof = large.shape[1] - small.shape[1], len(y) - large.shape[1]
    return stats.f.sf((before / after - 1) * dof / rank, rank, dof)


@pytest.mark.parametrize(("n", "k"), [(30, 0), (400, 0), (400, 3)])
def test_under_normal_noise_the_mean_has_the_pvalues_of_least_squares(n, k, rng):
    X = rng.standard_normal((n, 200))
    X[:, 3:] += X[:, :1] * k / 3
    y = X[:, :k].sum(axis=1) + 0.3 * X[:, 9] + rng.standard_normal(n)
    found = varsel.screen(X, y, given=(range(k), [])).mean_pvalue
    exact = np.array([f_test(y, X[:, :k], x) for x in X.T[k:]])
    assert_allclose(found[k:][exact > 0.01], exact[exact > 0.01], rtol=1e-6)
    assert_allclose(np.log(found[k:]), np.log(exact), rtol=0.03)
    assert (found[:k] == 1).all()


@pytest.mark.parametrize("dof", [200, 5000])
def test_the_quick_t_test_is_exact(dof):
    r = np.linspace(0, 0.45, 500)
    exact = 2 * stats.t.sf(r * np.sqrt((dof - 1) / (1 - r**2)), dof - 1)
    assert_allclose(10 ** -f_heights(1 - r**2, dof - 1), exact, rtol=1e-7)


@pytest.mark.parametrize("noise", NOISES)
def test_rare_variants_are_calibrated(noise, rng):
    X = genotypes(rng, np.geomspace(0.01, 0.1, 4000), 400, 4000)
    results = screen_many(X, NOISES[noise](rng, (400, 20)))
    for part in ("mean", "variance"):
        found = np.array([getattr(scores, f"{part}_pvalue") for scores in results])
        assert 0.1e-3 < (found < 1e-3).mean() < 1.4e-3
        assert (found < 1e-5).sum() <= 3
        assert 0.9 < inflation(found) < 1.1


@pytest.mark.parametrize(
    ("noise", "frequency", "slope"), [slow("log-normal", 0.2, 30.0), ("uniform", 0.02, 2.0)]
)
def test_a_mean_effect_leaves_the_variance_pvalue_uniform(noise, frequency, slope, rng):
    X = genotypes(rng, frequency, 400, 200)
    found = own_pvalues(X, slope * X + NOISES[noise](rng, X.shape))
    assert stats.kstest(found, "uniform").pvalue > 0.01


def test_the_variance_test_is_as_powerful_as_brown_and_forsythes(rng):
    X = genotypes(rng, 0.3, 400, 100)
    Y = np.exp(0.2 * X) * rng.standard_normal(X.shape)
    assert (own_pvalues(X, Y) < 1e-3).sum() > (brown_forsythe(X, Y) < 1e-3).sum() > 20


def test_a_given_variance_model_is_allowed_for(rng):
    z = rng.standard_normal(400)
    X = np.c_[z, z[:, None] + rng.standard_normal((400, 50))]
    results = screen_many(
        X, np.exp(z / 2)[:, None] * rng.standard_normal((400, 60)), given=([0], [0])
    )
    for _, found in results.to_frame().query("column > 0").groupby("part")["pvalue"]:
        assert stats.kstest(found, "uniform").pvalue > 0.01


def test_qvalues_are_benjamini_and_hochbergs(rng):
    X = rng.standard_normal((100, 300))
    X[:, 7] = 2
    scores = varsel.screen(X, X[:, 0] + X[:, 1] + np.exp(X[:, 2]) * rng.standard_normal(100))
    assert scores.mean_pvalue[7] == scores.variance_pvalue[7] == 1
    assert_allclose(scores.mean_qvalue, stats.false_discovery_control(scores.mean_pvalue))
    assert_allclose(scores.variance_qvalue, stats.false_discovery_control(scores.variance_pvalue))
    frame = scores.to_frame()
    assert_allclose(frame["pvalue"], np.r_[scores.mean_pvalue, scores.variance_pvalue])
    assert_allclose(frame["qvalue"], np.r_[scores.mean_qvalue, scores.variance_qvalue])
    assert f"{scores.variance_qvalue[2]:.2g}" in scores.summary()


@pytest.mark.filterwarnings("ignore:Most columns score higher")  # as repeated rows make them
def test_a_weight_of_two_counts_a_row_twice(rng):
    X, weights = rng.lognormal(size=(60, 400)), rng.integers(3, size=60)
    y = X[:, 0] + rng.standard_t(3, 60)
    with pytest.warns(varsel.VarselWarning, match="counts"):
        weighed = varsel.screen(X, y, sample_weight=weights, given=([1], [2]))
    repeated = varsel.screen(X.repeat(weights, 0), y.repeat(weights), given=([1], [2]))
    assert_allclose(weighed.mean_pvalue, repeated.mean_pvalue, rtol=1e-3)
    assert_allclose(weighed.variance_pvalue, repeated.variance_pvalue, rtol=1e-3)


def test_a_categorical_column_and_a_group_have_one_test(rng):
    frame = pd.DataFrame(rng.standard_normal((300, 4)), columns=list("abcd"))
    frame["kind"] = rng.choice(list("pqrs"), 300)
    y = frame["d"] + rng.standard_normal(300)
    scores = varsel.screen(frame, y, given=(["d"], []), groups=[["a", "c"]])
    indicators = pd.get_dummies(frame["kind"], drop_first=True, dtype=float)
    assert_allclose(scores.mean_pvalue[4], f_test(y, frame["d"], indicators))
    assert_allclose(scores.mean_pvalue[[0, 2]], f_test(y, frame["d"], frame[["a", "c"]]))
    assert_allclose(scores.mean_qvalue[1:], stats.false_discovery_control(scores.mean_pvalue[1:]))


def test_a_factors_variance_test_ignores_its_means(rng):
    codes = rng.choice(4, 300, p=[0.6, 0.3, 0.08, 0.02])
    Y = 20.0 * codes[:, None] ** 2 + NOISES["t(4)"](rng, (300, 150))
    Y[codes == 1, 0] = 20 + 5 * rng.standard_normal((codes == 1).sum())
    found = [
        s.variance_pvalue[0] for s in screen_many(pd.DataFrame({"f": pd.Categorical(codes)}), Y)
    ]
    assert found[0] < 1e-8
    assert stats.kstest(found[1:], "uniform").pvalue > 0.01


def test_a_copy_of_a_given_column_and_an_exact_fit_show_nothing(rng):
    X = rng.standard_normal((50, 4))
    X[:, 1] = 3 * X[:, 0] + 1
    scores = varsel.screen(X, X[:, 0] + rng.standard_normal(50), given=([0], [0]))
    assert scores.mean_pvalue[1] == scores.variance_pvalue[1] == 1
    exact = varsel.screen(X, 2 * X[:, 2])
    assert exact.mean_pvalue[2] < 1e-15
    assert exact.variance_pvalue[2] == 1


def test_the_series_gives_the_gains_of_the_full_iteration(rng, monkeypatch):
    X = np.c_[rng.standard_normal((500, 300)), genotypes(rng, 0.02, 500, 300)]
    y = np.exp(X[:, 0] / 2) * rng.standard_normal(500)
    quick = varsel.screen(X, y).variance_gain
    monkeypatch.setattr(reader, "_SERIES_ERROR", -1)
    full = varsel.screen(X, y).variance_gain
    assert (abs(quick - full) > 1e-12).sum() > 100
    assert_allclose(quick, full, atol=1e-4)


def test_a_model_that_fits_every_row_leaves_nothing_to_test(rng):
    X = rng.standard_normal((5, 12))
    with pytest.warns(varsel.VarselWarning, match="exactly"):
        scores = varsel.screen(X, rng.standard_normal(5), given=(range(6), [1]), groups=[[8, 9]])
    assert (scores.to_frame()["pvalue"] == 1).all()


def test_the_variance_test_keeps_its_level_beside_many_covariates(rng):
    X = np.c_[rng.standard_normal((160, 40)), rng.binomial(2, 0.4, (160, 300))]
    results = screen_many(X, rng.standard_normal((160, 40)), given=(range(40), []), noise="normal")
    assert 0.04 < np.mean([scores.variance_pvalue[40:] < 0.05 for scores in results]) < 0.06


def test_a_column_that_the_covariates_determine_has_no_test_of_the_variance(rng):
    """They are a level for each pair of rows, and the column is equal within pairs."""
    X = np.c_[np.eye(80)[:, 1:], rng.binomial(2, 0.4, 80)].repeat(2, axis=0)
    scores = varsel.screen(X, rng.standard_normal(160), given=(range(79), []), noise="normal")
    assert np.isnan(scores.variance_estimate[-1])
