"""Algorithm 1 and its bound, against NumPy, Monte Carlo and quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import varsel
from tests import reference
from tests.data import planted

RAW = {"intercept": False, "standardize": False, "noise": "normal"}


@pytest.fixture
def problem(rng):
    X, Z = rng.standard_normal((40, 3)), np.c_[np.ones(40), rng.standard_normal(40)]
    y = X @ [1, -2, 0.5] + np.exp(Z @ [0.5, 0.8] / 2) * rng.standard_normal(40)
    roots = rng.standard_normal((3, 3)), rng.standard_normal((2, 2))
    beta, alpha = (
        reference.Normal(rng.normal(size=len(r)), r @ r.T + np.eye(len(r))) for r in roots
    )
    prior = varsel.Prior(
        beta_mean=beta.mean, beta_cov=beta.cov, alpha_mean=alpha.mean, alpha_cov=alpha.cov
    )
    return X, y, Z, beta, alpha, prior


def factors(fit):
    beta = reference.Normal(fit.coef, fit.coef_cov)
    return beta, reference.Normal(fit.variance_coef, fit.variance_coef_cov)


def test_it_reaches_the_maximum_under_a_general_prior(problem):
    X, y, Z, *priors, prior = problem
    fit = varsel.fit(X, y, Z, prior=prior, **RAW)
    for found, expected in zip(factors(fit), reference.maximise(X, y, Z, *priors), strict=True):
        assert_allclose(found.mean, expected.mean, atol=1e-4)
        assert_allclose(found.cov, expected.cov, atol=1e-5)
    assert fit.converged
    assert_allclose(fit.lower_bound, reference.bound(X, y, Z, *factors(fit), *priors), rtol=1e-12)


def test_the_closed_form_matches_monte_carlo(problem, rng):
    X, y, Z, *priors, prior = problem
    fit, terms, draws = varsel.fit(X, y, Z, prior=prior, **RAW), 0, []
    for q, p in zip(factors(fit), priors, strict=True):
        q, p = (stats.multivariate_normal(d.mean, d.cov) for d in (q, p))
        draws.append(q.rvs(50_000, random_state=rng))
        terms += p.logpdf(draws[-1]) - q.logpdf(draws[-1])
    terms += stats.norm.logpdf(y, draws[0] @ X.T, np.exp(draws[1] @ Z.T / 2)).sum(axis=1)
    assert stats.sem(terms) < 0.01
    assert abs(terms.mean() - fit.lower_bound) < 4 * stats.sem(terms)


def test_the_printed_steps_give_the_mode_and_curvature(problem):
    X, y, Z, _, alpha_prior, prior = problem
    printed = varsel.fit(X, y, Z, prior=prior, variance_update="laplace", **RAW)
    beta, alpha = factors(printed)
    weights = reference.squares(X, y, beta) * np.exp(-Z @ alpha.mean) / 2
    precision = np.linalg.inv(alpha_prior.cov)
    assert_allclose(np.linalg.inv(Z.T * weights @ Z + precision), alpha.cov, atol=2e-3)
    assert_allclose(Z.T @ (weights - 0.5), precision @ (alpha.mean - alpha_prior.mean), atol=0.3)
    assert 0 < varsel.fit(X, y, Z, prior=prior, **RAW).lower_bound - printed.lower_bound < 0.1


def test_a_learned_scale_is_paid_for_and_bounds_the_evidence(rng):
    X = reference.standardise(rng.standard_normal((60, 4)))
    y = reference.standardise(X @ [1, -1, 0.5, 0] + rng.standard_normal(60))
    prior = varsel.Prior(beta_cov=varsel.InverseGamma(2, 0.3))
    fit = varsel.fit(X, y, variance="constant", prior=prior, noise="normal")

    # Quadrature over the log of the prior scale and the log variance.
    log_scale, level = np.meshgrid(np.linspace(-7, 4, 70), np.linspace(-3, 1, 70))
    values, vectors = np.linalg.eigh(X @ X.T)
    total = np.exp(log_scale)[..., None] * values + np.exp(level)[..., None]
    likelihood = stats.norm.logpdf(y @ vectors, 0, np.sqrt(total)).sum(axis=-1)
    likelihood -= np.log1p(100 * 60 / np.exp(level)) / 2  # the intercept, orthogonal to the rest
    density = stats.invgamma(2, scale=0.3).logpdf(np.exp(log_scale)) + log_scale
    evidence = logsumexp(likelihood + density + stats.norm(0, 10).logpdf(level))
    assert 0 < evidence + np.log(11 / 69 * 4 / 69) - fit.lower_bound < 0.15

    # The coefficients are those of the fixed prior that the update gives.
    scale = (0.3 + (fit.coef @ fit.coef + np.trace(fit.coef_cov)) / 2) / (2 + 4 / 2)
    fixed = varsel.fit(
        X, y, variance="constant", prior=varsel.Prior(beta_cov=scale), noise="normal"
    )
    assert_allclose(fit.coef, fixed.coef, atol=1e-6)


def test_the_homoscedastic_short_cut_matches_the_general_update(rng):
    X, y = planted(rng, 50, 12)
    X, y = reference.standardise(X), reference.standardise(y)
    fit = varsel.fit(X, y, variance="constant", prior=varsel.Prior(beta_cov=1), noise="normal")
    expected = reference.Model(X, y, range(12), [])
    assert_allclose(fit.lower_bound, expected.bound, rtol=1e-9)
    assert_allclose(fit.variance_intercept, expected.alpha.mean[0], atol=1e-4)
    assert not fit.variance_coef.any()


@pytest.mark.filterwarnings("ignore:The fit is close to saturated")
@pytest.mark.parametrize("noise", ["normal", "auto", "student", 3])
@pytest.mark.parametrize(("n", "p"), [(200, 12), (30, 12), (14, 40)])
def test_the_bound_never_falls(n, p, noise, rng):
    X, y = planted(rng, n, p)
    y[0] += 30
    fit = varsel.fit(X, y, noise=noise, max_iter=10_000)  # more columns than rows converge slowly
    assert fit.converged
    assert len(fit.bound_trace) > 2
    assert (np.diff(fit.bound_trace) >= -1e-10).all()


def test_results_are_in_the_users_units(rng):
    X = rng.standard_normal((5000, 2)) * [100, 0.01] + [50, 3]
    level = -10 + 0.01 * X[:, 0] + 4 * X[:, 1]
    fit = varsel.fit(X, 7 + X @ [0.3, 900] + np.exp(level / 2) * rng.standard_normal(5000))
    found = [fit.intercept, *fit.coef, fit.variance_intercept, *fit.variance_coef]
    std = [fit.intercept_std, *fit.coef_std, fit.variance_intercept_std, *fit.variance_coef_std]
    assert (abs(np.subtract(found, [7, 0.3, 900, -10, 0.01, 4])) < 4 * np.array(std)).all()
    assert fit.coef_std[0] < 1e-3
    assert_allclose(fit.predict(X), fit.intercept + X @ fit.coef)


def test_a_tight_prior_holds_in_the_users_units(rng):
    X, y = planted(rng, 80, 12)
    prior = varsel.Prior(beta_mean=np.arange(12) / 50, beta_cov=np.full(12, 1e-12))
    fit = varsel.fit(X * 7, y, variance="constant", prior=prior, standardize=False)
    assert_allclose(fit.coef, np.arange(12) / 50, atol=1e-6)


def test_a_zero_residual_and_collinear_columns_do_no_harm(rng):
    X, y = planted(rng, 60, 12)
    fit = varsel.fit(np.c_[X, X[:, 1], np.arange(60) == 0, np.ones(60)], y, X[:, [5, 8]])
    assert fit.converged
    assert_allclose(fit.coef[1], fit.coef[12])
    assert fit.coef[14] == 0


def test_running_out_of_iterations_warns(rng):
    with pytest.warns(varsel.ConvergenceWarning, match="max_iter"):
        assert not varsel.fit(*planted(rng, 80, 12), max_iter=1).converged


@pytest.mark.parametrize("function", [varsel.fit, varsel.select])
def test_the_notes_of_a_fit_are_kept_and_shown_once(function, rng, tmp_path):
    X = rng.normal(size=(200, 2))
    y = X[:, 0] + rng.normal(size=200)
    assert function(X, y).notes == ()
    y[:3] = -999
    result = function(X, y, missing_values=-999)
    result.save(tmp_path / "model")
    for model in (result, getattr(result, "best", result), varsel.load(tmp_path / "model")):
        (note,) = model.notes
        assert note.kind == "code"
        assert model.summary().endswith(f"Note: {note}")
        assert model.summary().count("Left out 3 rows") == 1
