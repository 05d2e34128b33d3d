"""Small experiments: the priors, the reported factors beside quadrature, and factorial terms."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import hadamard

import varsel
from benchmarks.small import DEFAULT_SCALES
from tests.data import PUBLISHED
from tests.marks import slow
from tests.reference import quadrature
from varsel._inputs.ties import Tally
from varsel._numerics import student_quantile
from varsel._posterior.model_prior import Ebic, OpenEbic

PRIORS = {"default": (None, DEFAULT_SCALES[1]), "published": (PUBLISHED, (0.5, 0.01))}


@pytest.fixture
def welds(real_data):
    return pd.read_csv(real_data.data_folder() / "welding.csv")


@pytest.mark.parametrize("name", PRIORS)
def test_the_welds_match_quadrature(name, welds):
    (prior, scale), X, y = PRIORS[name], welds[["Drying", "Material"]], welds.Strength
    arrays = X.to_numpy(), y.to_numpy(), X.Material.to_numpy()
    mean, sd, evidence = quadrature(*arrays, DEFAULT_SCALES[0], scale)
    fit = varsel.fit(X, y, X[["Material"]], noise="normal", prior=prior)
    assert mean < -1
    assert abs(fit.variance_coef[0] - mean) < 0.2 * sd
    assert_allclose(fit.variance_coef_std[0], sd, rtol=0.15)
    chain = varsel.sample(X, y, X[["Material"]], prior=prior)
    draws = chain.draws[:, -1]
    assert_allclose([draws.mean(), draws.std()], [mean, sd], atol=0.03)
    assert_allclose(chain.log_evidence, evidence, atol=0.05)
    assert chain.effective_size.min() > 2000


def test_the_welds_select_their_dispersion_effect(welds):
    found = varsel.select(welds.drop(columns="Strength"), welds.Strength)
    assert (found.mean_names, found.variance_names) == (["Drying", "Material"], ["Material"])
    assert np.sort(found.variance_inclusion)[-2] < 0.5 < found.variance_inclusion.max()
    assert_allclose(found.models[0].variance_coef, found.best.variance_coef)


@pytest.mark.parametrize(("n", "k"), [(20, 3), slow(32, 8), slow(50, 3)])
def test_variance_slopes_match_quadrature(n, k, rng):
    ratios = []
    for slope in (0, 0.7, 1.5):
        X = rng.standard_normal((n, k))
        y = X[:, 1] + np.exp(slope * X[:, 0] / 2) * rng.standard_normal(n)
        mean, sd, _ = quadrature(X, y, X[:, 0], *DEFAULT_SCALES)
        fit = varsel.fit(X, y, X[:, :1], noise="normal")
        assert abs(fit.variance_coef[0] - mean) < 0.4 * sd
        ratios.append(fit.variance_coef_std[0] / sd)
    assert 0.87 < np.mean(ratios) < 1.1


def test_a_chance_tie_is_no_pile():
    y = np.array([1, 1.1, 2, 2, 2, 2.1, 3.5, 4, 5, 6, 7, 8])
    tally = Tally.of(y, np.ones(12))
    assert not tally.is_pile(y).any()
    assert_allclose(tally.widths()[2], 0.1)


@pytest.mark.slow
def test_useless_factors_are_improbable(rng):
    X = hadamard(32)[:, 1:16]
    runs = [varsel.select(X, 2 * X[:, 0] + rng.standard_normal(32)) for _ in range(4)]
    assert np.median([run.variance_inclusion for run in runs]) < 0.1


@pytest.mark.parametrize("prior", [Ebic(1, True), Ebic(8, True), Ebic(9, True), OpenEbic(4.3)])
def test_a_larger_model_is_never_cheaper(prior):
    assert (prior.steps(np.arange(20.0)) <= 0).all()


def test_the_prior_of_a_size_is_shared_among_its_models():
    log_priors = Ebic(9, False).steps(np.arange(10.0)).cumsum()
    assert_allclose(log_priors, [-np.log(math.comb(9, size)) for size in range(10)], atol=1e-12)


@pytest.mark.parametrize(("search", "cost"), [("beam", np.log(20)), ("forward", 0)])
def test_only_the_papers_searches_get_the_full_model_for_free(search, cost, rng):
    X = rng.standard_normal((200, 6))
    found = varsel.select(X, X.sum(axis=1) + X[:, 0] ** 2, search=search, variance="constant")
    assert len(found.mean_support) == 6
    assert_allclose(found.best.lower_bound - found.score, cost, atol=1e-6)


def test_the_papers_searches_keep_their_prior_and_factors(rng):
    X = rng.standard_normal((30, 4))
    y = 3 * X[:, 0] + np.exp(X[:, 1]) * rng.standard_normal(30)
    found = varsel.select(X, y, search="forward", keep=[0], keep_variance=[1], noise="normal")
    mean, variance = X[:, found.mean_support], X[:, found.variance_support]
    fit = varsel.fit(mean, y, variance, prior=PUBLISHED, noise="normal")
    assert_allclose(found.best.lower_bound, fit.lower_bound, atol=1e-4)
    assert found.best.variance_coef_std[1] < 0.99 * fit.variance_coef_std[0]


@pytest.mark.parametrize(("n", "is_said"), [(16, True), (32, True), (200, False)])
def test_the_summary_says_when_rows_are_too_few(n, is_said, rng):
    X = rng.choice([-1, 1], (n, 15))
    summary = varsel.select(X, 3 * X[:, 0] + rng.standard_normal(n)).summary()
    assert ("too few to decide" in summary) == is_said


@pytest.mark.parametrize(
    ("levels", "term"), [((-1, 1), "A * B"), ((10, 20), "(A - 15) * (B - 15)")]
)
def test_a_product_of_two_level_factors_is_the_contrast(levels, term, rng):
    codes = rng.choice([-1, 1], (64, 5))
    X = pd.DataFrame(np.where(codes < 0, *levels), columns=list("ABCDE"))
    y = 2 * codes[:, 0] * codes[:, 1] + 0.5 * rng.standard_normal(64)
    assert varsel.select(X, y, terms="interactions").mean_terms == [term]


def test_orthogonal_columns_are_no_stand_ins(rng):
    """In this design products are aliased with each other, and with columns."""
    X = hadamard(32)[:, 1:16]
    y = 2 * X[:, 0] * X[:, 7] + 2 * X[:, 1] * X[:, 14] + 0.5 * rng.standard_normal(32)
    for design in (X, (X + 1) // 2):
        stand_ins = varsel.select(design, y, terms="interactions").mean_stand_ins
        assert stand_ins
        assert all(list(others) == [column] for column, others in stand_ins.items())


def test_censored_few_rows_keep_a_sensible_spread():
    X = np.array([[-0.85, -0.21, 2.19, -1.37, 0.05, 0.2]]).T
    y = np.array([-1.29, -0.68, 0.17, -1.56, -1.36, -0.8])
    assert varsel.fit(X, y, censored=(-1.32, None)).predict_std(X).max() < 5 * y.std()


def test_a_contrast_stays_whole_beside_a_main_effect(rng):
    codes = rng.choice([-1, 1], (64, 5))
    y = 3 * codes[:, 0] + 2 * codes[:, 0] * codes[:, 1] + 0.5 * rng.standard_normal(64)
    found = varsel.select((codes + 1) // 2, y, terms="interactions")
    assert found.mean_terms == ["x0", "(x0 - 0.5) * (x1 - 0.5)"]


def test_the_chain_mixes_where_the_mean_takes_most_of_the_rows(welds):
    with pytest.warns(varsel.VarselWarning, match="close to saturated"):
        chain = varsel.sample(welds.drop(columns="Strength"), welds.Strength, welds[["Material"]])
    assert chain.effective_size.min() > 1000


@pytest.mark.parametrize("n", [10, 20, 100])
def test_the_intervals_of_large_effects_are_students(n, rng):
    X = rng.normal(size=(n, 4))
    y = 30 * X.sum(axis=1) + rng.normal(size=n)
    table = varsel.fit(X, y, variance="constant", noise="normal").to_frame().iloc[:5]
    design = np.c_[np.ones(n), X]
    (squares,) = np.linalg.lstsq(design, y, rcond=None)[1]
    errors = np.sqrt(np.linalg.inv(design.T @ design).diagonal() * squares / (n - 5))
    half_widths = table["upper"] - table["estimate"]
    assert_allclose(half_widths, stats.t.ppf(0.975, n - 5) * errors, rtol=0.05)


@pytest.mark.parametrize("dof", [1, 2.5, 30, 1e12, np.inf])
def test_students_quantiles_are_scipys(dof):
    tails = [1e-8, 0.025, 0.4]
    found = [student_quantile(tail, dof) for tail in tails]
    assert_allclose(found, stats.t.ppf(tails, dof), rtol=1e-4)


@pytest.mark.slow
def test_the_means_intervals_allow_for_estimated_weights(rng):
    covered = []
    for X in rng.normal(size=(150, 40, 4)):
        fit = varsel.fit(X, X.sum(axis=1) + rng.normal(size=40))
        slopes = fit.to_frame().iloc[1:5]
        covered += list((slopes["lower"] < 1) & (slopes["upper"] > 1))
    assert 0.92 < np.mean(covered) < 0.98
