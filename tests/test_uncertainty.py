"""Inclusion probabilities, proxies and model averaging."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import varsel
from benchmarks import trust
from tests.data import MEAN, VARIANCE, planted, supports


@pytest.mark.parametrize(("p", "variance"), [(60, "any"), (3000, "any"), (60, "within-mean")])
def test_identical_columns_share_the_probability_and_keep_the_signal(p, variance, rng):
    X, y = planted(rng, 200, p)
    X[:, 40], X[:, 50] = X[:, 5], -2 * X[:, 1]
    result = varsel.select(X, y, variance=variance)
    assert set(MEAN) <= set(result.mean_support)
    assert not {40, 50} & set(result.mean_support)
    assert_allclose(result.mean_inclusion[[1, 50, 5, 40]], 0.5, atol=0.1)
    assert_allclose(result.variance_inclusion[[5, 40]], 0.5, atol=0.1)
    assert list(result.mean_stand_ins[5]) == [5, 40]
    assert result.mean_stand_ins[11] == {11: 1.0}
    assert_allclose(result.coef[5] + result.coef[40], -1.5, atol=0.2)
    assert "x40" in result.summary()


def test_many_members_with_copies_each_get_their_share(rng):
    X = rng.standard_normal((300, 400))
    y = X[:, :10].sum(axis=1) + rng.standard_normal(300)
    X[:, 10:20] = X[:, :10]
    assert_allclose(varsel.select(X, y).mean_inclusion[:20], 0.5, atol=0.2)


def test_copies_have_equal_shares_within_the_mean_too(rng):
    X = rng.standard_normal((200, 500))
    X[:, :40] = X[:, :1]
    result = varsel.select(X, X[:, 0] + rng.standard_normal(200), variance="within-mean")
    assert_allclose(result.mean_inclusion[:40], 1 / 40, rtol=0.25)


def test_proxies_are_the_correlated_columns(rng):
    X, y = planted(rng, 150, 500)
    X[:, 100:103] = X[:, [11]] + 0.03 * rng.standard_normal((150, 3))
    (shares,) = (s for c, s in varsel.select(X, y).mean_stand_ins.items() if c not in (1, 5))
    assert len(shares) > 1
    assert set(shares) <= {11, 100, 101, 102}
    assert 0.95 <= sum(shares.values()) <= 1 + 1e-12


def test_models_are_ranked_by_their_scores(rng):
    result = varsel.select(*planted(rng))
    scores, chances = np.transpose([(m.score, m.probability) for m in result.models])
    assert supports(result.models[0]) == (MEAN, VARIANCE)
    assert len(scores) > 3
    assert (np.diff(scores) <= 0).all()
    assert_allclose(chances, np.exp(scores - scores[0]) / np.exp(scores - scores[0]).sum())


def test_averaging_adds_the_uncertainty_about_the_model(rng):
    X, y = planted(rng)
    X[:, 40] = X[:, 1]
    result, new = varsel.select(X, y), np.zeros((1, 60))
    new[0, [1, 40]] = 5, -5  # the copies part ways
    assert abs(result.predict(new) - 3) < 2 < 8 < abs(result.best.predict(new) - 3)
    assert result.predict_std(new) > 5 * result.best.predict_std(new)
    assert_allclose(result.predict(X), result.intercept + X @ result.coef)


@pytest.mark.slow
def test_high_probabilities_are_mostly_right(rng):
    inclusion, is_true = np.concatenate([trust.inclusion_and_truth(rng) for _ in range(6)], axis=2)
    assert (inclusion >= 0.9).sum() > 20
    assert is_true[inclusion >= 0.9].mean() >= 0.9
