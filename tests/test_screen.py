import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import varsel
from tests import reference
from tests.data import MEAN, VARIANCE, planted

UNIT = {"prior": varsel.Prior(beta_cov=1, alpha_cov=1), "noise": "normal"}


def test_a_gain_is_the_change_in_the_full_bound_at_the_factorised_posterior(rng):
    """The screen's given model is fitted by restricted maximum likelihood, which is close."""
    X, y = map(reference.standardise, planted(rng, 120, 14))
    scores = varsel.screen(X, y, given=([1, 5], [8]), **UNIT)
    m = reference.Model(X, y, [1, 5], [8], prior_variance=1e6)  # given columns have no prior

    def mean_loss(factor, x):
        beta = m.beta.extended(factor[0], np.exp(factor[1]))
        priors = m.priors[0].extended(0, 1), m.priors[1]
        return m.bound - reference.bound(np.c_[m.X, x], y, m.Z, beta, m.alpha, *priors)

    def variance_loss(factor, x):
        alpha = m.alpha.extended(factor[0], np.exp(factor[1]))
        priors = m.priors[0], m.priors[1].extended(0, 1)
        return m.bound - reference.bound(m.X, y, np.c_[m.Z, x], m.beta, alpha, *priors)

    for j in (0, 3, 11):
        for gains, loss in ((scores.mean_gain, mean_loss), (scores.variance_gain, variance_loss)):
            assert_allclose(gains[j], -minimize(loss, [0, -4], X[:, j]).fun, rtol=0.02, atol=0.05)
    assert scores.mean_gain.argmax() == 11
    assert scores.variance_gain.argmax() == 5


def test_with_constant_variance_the_ranking_is_that_of_matching_pursuit(rng):
    X, y = planted(rng, 100, 300)
    X = X * rng.lognormal(size=300)
    residual = y - np.polyval(np.polyfit(X[:, 1], y, 1), X[:, 1])
    correlation = abs(np.corrcoef(X.T, residual)[-1, :-1])
    correlation[1] = -1
    gains = varsel.screen(X, y, given=([1], []), noise="normal").mean_gain
    assert_array_equal(gains.argsort(), correlation.argsort())


def test_estimates_are_in_the_users_units(rng):
    X, y = planted(rng)
    plain, scaled = varsel.screen(X, y), varsel.screen(X * 10 + 5, y * 1000)
    assert_allclose(scaled.mean_gain, plain.mean_gain, atol=1e-8)
    assert_allclose(scaled.mean_estimate, plain.mean_estimate * 100)
    assert_allclose(scaled.variance_std, plain.variance_std / 10)


def test_a_selection_can_be_given_and_members_cannot_enter(rng):
    X, y = planted(rng)
    X[:, 20] = 4
    scores = varsel.screen(X, y, given=varsel.select(X, y))
    assert np.flatnonzero(scores.mean_gain == -np.inf).tolist() == [*MEAN, 20]
    assert np.flatnonzero(scores.variance_gain == -np.inf).tolist() == [*VARIANCE, 20]
    assert scores.mean_gain.max() < 5


def test_a_group_shares_one_gain(rng):
    X, y = map(reference.standardise, planted(rng))
    gains = varsel.screen(X, y, groups=[[1, 30]], **UNIT).mean_gain
    m, pair = reference.Model(X, y, [], []), X[:, [1, 30]]
    precision, gradient = pair.T * m.d @ pair + np.eye(2), pair.T @ (m.d * m.residual)
    expected = gradient @ np.linalg.solve(precision, gradient) - np.linalg.slogdet(precision)[1]
    assert_allclose(gains[[1, 30]], expected / 2, rtol=1e-5)


def test_an_unclear_given_is_refused(rng):
    with pytest.raises(ValueError, match="given must be"):
        varsel.screen(*planted(rng), given=[1, 5])
