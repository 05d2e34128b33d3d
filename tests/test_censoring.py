"""Detection limits and ties."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.integrate import quad

import varsel
from tests.data import PUBLISHED, supports
from varcore._priors import ScalePrior
from varcore._rows import ModelRows, Observed, padded_empty
from varcore._tails import log_upper_tail
from varsel._inputs.ties import Tally


def law(dof):
    return stats.norm if dof == np.inf else stats.t(dof)


def latent(rng, n=400, p=60):
    X = rng.standard_normal((n, p))
    return X, X[:, 0] - X[:, 1] + rng.standard_normal(n)


@pytest.mark.parametrize("dof", [np.inf, 0.7, 2.1, 8.0, 100.0])
def test_tails_agree_with_scipy(dof):
    t = np.array([-50, -3, -0.1, 0, 1e-9, 0.5, 1.7, 2, 6, 29, 31, 300])
    assert_allclose(log_upper_tail(t, dof), law(dof).logsf(t), rtol=1e-10, atol=1e-14)


@pytest.mark.parametrize("dof", [np.inf, 3.0])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_censored_row_is_an_exact_row_integrated_beyond_the_limit(dof, side):
    ones = padded_empty(1, 1)
    ones[0, 0] = 1

    def term(y, mean, level, sides=()):
        rows = ModelRows(
            Observed(np.ones(1), np.array([y]), sides=sides),
            (ones, ones),
            ([0], [0]),
            [ScalePrior(1.0, 1.0, 0.0, 0)] * 2,
        )
        rows.set_dof(dof)
        rows.place(0, np.array([mean]), np.array([[0.4]]))
        rows.place(1, np.array([level]), np.array([[0.3]]))
        return rows

    def integrated(mean, level):
        def density(y):
            return np.exp(term(0.8 + side * y, mean, level).expected_log_likelihood)

        return np.log(quad(density, 0, np.inf, epsrel=1e-11)[0])

    at = np.array([0.1, -0.5])
    rows, h = term(0.8, 0.1, -0.5, np.array([side], float)), 1e-4
    assert_allclose(rows.expected_log_likelihood, integrated(0.1, -0.5), rtol=1e-8)
    for part, step in enumerate(h * np.eye(2)):
        slope = (integrated(*(at + step)) - integrated(*(at - step))) / (2 * h)
        assert_allclose(rows.derivatives(part)[1], slope, rtol=1e-5)


@pytest.mark.parametrize("dof", [np.inf, 4.0])
def test_a_fixed_model_agrees_with_maximum_likelihood(dof, rng):
    X = rng.standard_normal((3000, 2))
    noise = law(dof).rvs(size=3000, random_state=rng)
    y = (1 + X[:, 0] + np.exp(X[:, 1] / 4) * noise).clip(0.5, 2.5)
    A = np.c_[np.ones(3000), X]

    def loss(theta):
        sd = np.exp(A @ theta[3:] / 2)
        z, noise = (y - A @ theta[:3]) / sd, law(dof)
        exact = noise.logpdf(z) - np.log(sd)
        return -np.select([y <= 0.5, y >= 2.5], [noise.logcdf(z), noise.logsf(z)], exact).sum()

    best = optimize.minimize(lambda theta: loss(theta) / 3000, [1, 0, 0, 0, 0, 0], tol=1e-7).x
    steps = 1e-3 * np.eye(6)
    hessian = [
        [loss(best + a + b) - loss(best + a) - loss(best + b) + loss(best) for a in steps]
        for b in steps
    ]
    errors = np.sqrt(np.linalg.inv(np.array(hessian) / 1e-6).diagonal())
    fit = varsel.fit(X, y, censored=(0.5, 2.5), noise=dof)
    found = fit.to_frame()
    assert (abs(found["estimate"] - best) < 0.3 * errors).all()
    assert_allclose(found["sd"], errors, rtol=0.03 if dof == np.inf else 0.2)
    assert (np.diff(fit.bound_trace) > -1e-8).all()


@pytest.mark.parametrize("noise", ["normal", "t"])
def test_half_censored_data_give_the_true_model(noise, rng):
    X = rng.standard_normal((1000, 60))
    y = (
        X[:, 0]
        - X[:, 1]
        + (rng.normal(size=1000) if noise == "normal" else rng.standard_t(3, 1000))
    )
    result = varsel.select(X, np.maximum(y, 0), censored=(0, None))
    assert supports(result) == ([0, 1], [])
    assert_allclose(result.best.coef[:2], [1, -1], atol=0.15)
    assert (result.dof < 8) == (noise == "t")


def test_each_row_may_have_its_own_limit(rng):
    X, y = latent(rng)
    limits = np.where(np.arange(400) % 3, rng.normal(size=400), np.nan)
    result = varsel.select(X, np.fmin(y, limits), censored=(None, limits))
    beyond = varsel.select(X, np.where(y > limits, 50, y), censored=(None, limits))
    assert supports(result) == ([0, 1], [])
    assert beyond.score == result.score


@pytest.mark.parametrize(
    ("censored", "message"),
    [
        (0, "a pair"),
        ((1, 0), "not below the upper"),
        (([0, 1], None), "shape"),
        ((100, None), "Fewer than 3"),
        (("low", None), "censored must hold numbers"),
    ],
)
def test_bad_limits(censored, message, rng):
    with pytest.raises(varsel.InputError, match=message) as caught:
        varsel.select(*latent(rng, 30, 4), censored=censored)
    assert caught.value.argument == "censored"


@pytest.mark.parametrize("share", [0.1, 0.5, 0.85])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_pile_at_an_extreme_warns_and_keeps_its_mean(share, sign, rng):
    X, y = latent(rng)
    y = sign * np.maximum(y, np.quantile(y, share))
    with pytest.warns(varsel.VarselWarning, match=r"piled at.*censored=\(") as caught:
        result = varsel.select(X, y)
    assert len(caught) == 1
    assert {0, 1} <= set(result.mean_support)
    assert 0.2 < result.predict_std(X).min() / y.std() < result.predict_std(X).max() / y.std() < 10


@pytest.mark.parametrize(
    "record",
    [
        lambda y: np.round(y / 1.5).clip(-2, 2),
        lambda y: np.round(y + 2).clip(-2, 2),
        lambda y: np.round(y / 4),
        lambda y: y * (abs(y) > 1.5),
        lambda y: y * (np.arange(len(y)) % 5 < 2),
    ],
)
def test_ties_neither_warn_nor_empty_the_mean(record, rng):
    X, y = latent(rng)
    result = varsel.select(X, record(y))
    assert {0, 1} <= set(result.mean_support)
    assert result.predict_std(X).min() > 0.3 * record(y).std()


@pytest.mark.parametrize("search", ["beam", "forward"])
@pytest.mark.parametrize("step", [0.1, 0.5, 2])
def test_every_search_and_fit_give_rounded_values_one_bound(step, search, rng):
    X = rng.standard_normal((200, 8))
    y = step * np.round((2 * X[:, 0] + np.exp(X[:, 1]) * rng.standard_normal(200)) / step)
    found = varsel.select(X, y, search=search)
    prior = None if search == "beam" else PUBLISHED
    again = varsel.fit(X[:, found.mean_support], y, X[:, found.variance_support], prior=prior)
    assert_allclose(again.lower_bound, found.best.lower_bound, atol=1e-4)


def test_the_width_of_a_tie_is_the_step_of_its_grid(rng):
    y = 0.25 * np.round(4 * rng.standard_normal(5000)).clip(-9, 9)
    assert_allclose(Tally.of(y, np.ones(5000)).widths()[1:-1], 0.25)
