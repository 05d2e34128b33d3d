"""Student-t noise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import varsel
from benchmarks.trust import CONSTANT, NOISES, VARYING
from tests.data import planted


def draw(rng, truth, noise):
    X = truth.predictors(300, rng)
    return X, truth.response(X, NOISES[noise](rng, 300))


@pytest.mark.parametrize("noise", ["t(3)", "log-normal", "three outliers"])
def test_heavy_tails_are_not_taken_for_variance_predictors(noise, rng):
    X, y = draw(rng, CONSTANT, noise)
    result = varsel.select(X, y)
    assert CONSTANT.found(result.mean_support, result.variance_support) == (True, True)
    assert result.dof < 8
    assert len(varsel.select(X, y, noise="normal").variance_support) > 0


@pytest.mark.parametrize("noise", ["normal", "t(3)"])
def test_real_variance_predictors_are_still_found(noise, rng):
    result = varsel.select(*draw(rng, VARYING, noise))
    assert result.variance_support.tolist() == [0, 7]
    assert (result.dof == np.inf) == (noise == "normal")


def test_outliers_get_small_weights(rng):
    weights = varsel.select(*draw(rng, CONSTANT, "three outliers")).row_weights
    assert weights[:3].max() < 0.05 < weights[3:].min()
    assert (varsel.select(*planted(rng)).row_weights == 1).all()


def test_with_many_rows_it_is_the_maximum_likelihood_fit(rng):
    X = rng.standard_normal((4000, 1))
    y = 1 + 2 * X[:, 0] + np.exp(0.3 * X[:, 0]) * rng.standard_t(4, 4000)

    def loss(theta):
        scale = np.exp((theta[2] + theta[3] * X[:, 0]) / 2)
        return -stats.t.logpdf(y, 4, theta[0] + theta[1] * X[:, 0], scale).sum()

    fit = varsel.fit(X, y, noise=4)
    found = [fit.intercept, *fit.coef, fit.variance_intercept, *fit.variance_coef]
    assert_allclose(found, optimize.minimize(loss, [1, 2, 0, 0.5]).x, atol=0.01)


def test_the_bound_chooses_the_degrees_of_freedom(rng):
    X = rng.standard_normal((1500, 2))
    y = X[:, 0] + rng.standard_t(5, 1500)
    bounds = {dof: varsel.fit(X, y, noise=dof).lower_bound for dof in (3, 4, 5, 6, 8, 10, 30)}
    chosen = varsel.fit(X, y, noise="student")
    assert chosen.dof == max(bounds, key=bounds.get) == varsel.fit(X, y).dof
    assert_allclose(chosen.lower_bound, max(bounds.values()), atol=1e-5)


def test_one_enormous_outlier_does_not_hide_the_signal(rng):
    X, y = draw(rng, CONSTANT, "normal")
    y[10] = 1e5
    assert varsel.select(X, y).mean_support.tolist() == [0, 3, 12]
