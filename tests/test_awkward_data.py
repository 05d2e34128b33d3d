"""Rare columns, codes, weights and outliers: the right answer, or a warning with the remedy."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import varsel
from tests.data import supports


def plain(rng, n=300, p=50):
    X = rng.standard_normal((n, p))
    return X, X[:, 0] + rng.standard_normal(n)


def rare_variants(rng):
    return rng.binomial(2, rng.uniform(0.001, 0.01, 4000), (400, 4000)).astype(np.int8)


def test_a_rare_column_with_a_large_effect_is_found(rng):
    G, noise = rare_variants(rng), rng.standard_normal(400)
    G[:, 7], G[:, 9] = np.arange(400) < 4, np.arange(400) >= 388
    assert supports(varsel.select(G, 6 * G[:, 7] + noise)) == ([7], [])
    assert supports(varsel.select(G, noise * (1 + 19 * G[:, 9]))) == ([], [9])


@pytest.mark.parametrize("outlier", [1e9, -1e100])
def test_one_huge_outlier_is_only_an_outlier(outlier, rng):
    X, y = plain(rng)
    y[17] = outlier
    result = varsel.select(X, y)
    assert supports(result) == ([0], [])
    assert result.row_weights.argmin() == 17
    assert_allclose(result.best.coef[0], 1, atol=0.2)


def test_a_tied_response_can_still_be_an_exact_fit(rng):
    X = rng.binomial(2, 0.3, (300, 20))
    with pytest.warns(varsel.VarselWarning, match="reproduce y exactly"):
        assert varsel.select(X, X[:, 3] + 2 * X[:, 5]).mean_support.tolist() == [3, 5]


def test_precision_weights_give_weighted_least_squares(rng):
    X, weights = rng.standard_normal((2000, 3)), rng.lognormal(2, 1, 2000)
    y = 1 + X[:, 0] + 3 * rng.standard_normal(2000) / np.sqrt(weights)
    fit = varsel.fit(X, y, variance="constant", sample_weight=weights, weight_type="precision")
    A, root = np.c_[np.ones(2000), X], np.sqrt(weights)
    coef, (squares,), *_ = np.linalg.lstsq(A * root[:, None], y * root, rcond=None)
    errors = np.sqrt(np.linalg.inv(A.T * weights @ A).diagonal() * squares / 1996)
    assert_allclose([fit.intercept, *fit.coef], coef, atol=1e-3)
    assert_allclose(fit.coef_std, errors[1:], rtol=1e-2)
    assert_allclose(fit.variance_intercept, np.log(squares / 1996), atol=1e-2)


def test_the_scale_of_precision_weights_changes_nothing(rng):
    X, weights = rng.standard_normal((300, 100)), rng.integers(0, 21, 300)
    y = X[:, 0] + rng.standard_normal(300) / np.sqrt(np.maximum(weights, 1))
    one, other = (
        varsel.select(X, y, sample_weight=scale * weights, weight_type="precision")
        for scale in (1, 1e-9)
    )
    assert supports(one) == supports(other) == ([0], [])
    assert_allclose(other.mean_inclusion, one.mean_inclusion, atol=1e-8)
    assert_allclose(other.score, one.score)


@pytest.mark.parametrize("kind", ["whole", "survey", "whole, on a scale"])
def test_frequency_weights_on_single_observations_warn(kind, rng):
    X, y = plain(rng)
    weights = rng.lognormal(-0.3, 0.8, 300) if kind == "survey" else rng.integers(1, 4, 300)
    with pytest.warns(varsel.VarselWarning, match='weight_type="precision"'):
        varsel.select(X, y.round() if "scale" in kind else y, sample_weight=weights)


def test_a_table_of_counts_does_not_warn(rng):
    X = rng.integers(0, 3, (3000, 3))
    rows, counts = np.unique(
        np.c_[X, np.round(X[:, 0] + 2 * rng.standard_normal(3000))], return_counts=True, axis=0
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert 0 in varsel.select(rows[:, :3], rows[:, 3], sample_weight=counts).mean_support


@pytest.mark.parametrize("code", [-9, -99, 999, -9999.9, 1e6])
def test_a_code_in_the_response(code, rng):
    X, y = plain(rng)
    y[::40] = code
    with pytest.warns(varsel.VarselWarning, match=rf"missing_values=\[{code:.7g}\]"):
        varsel.select(X, y)
    kept = y != code
    assert_allclose(
        varsel.select(X, y, missing_values=code).score, varsel.select(X[kept], y[kept]).score
    )


@pytest.mark.parametrize(("code", "dtype"), [(-127, np.int8), (-9, np.int16), (9999, np.float32)])
def test_a_code_in_a_column(code, dtype, rng):
    X = rng.binomial(2, 0.3, (300, 50)).astype(dtype)
    y, gaps = X[:, 7] + rng.standard_normal(300), rng.random(X.shape) < 0.02
    X[gaps] = code
    with pytest.warns(varsel.VarselWarning, match=rf"missing_values=\[{code}\]"):
        assert varsel.select(X, y).notes[0].kind == "code"
    result = varsel.select(X, y, missing_values=[code], missing="mean")
    expected = varsel.select(np.where(gaps, np.nan, X), y, missing="mean")
    assert_allclose(result.predict(X), expected.predict(np.where(gaps, np.nan, X)))


@pytest.mark.parametrize("kind", ["genotypes", "counts", "skewed counts", "rounded"])
def test_clean_data_get_no_note(kind, rng):
    X = {
        "genotypes": rng.binomial(2, rng.uniform(0.01, 0.5, 500), (300, 500)),
        "counts": rng.poisson(rng.uniform(0.1, 80, 500), (300, 500)),
        "skewed counts": np.floor(rng.lognormal(1, 1.2, (300, 500))),
        "rounded": np.round(rng.normal(0, 3, (300, 500))),
    }[kind]
    assert varsel.select(X, rng.poisson(2, 300)).notes == ()


def test_the_variance_stays_sane_far_from_the_data(rng):
    X = rng.lognormal(size=(400, 5))
    y = np.sqrt(1 + 3 * X[:, 1]) * rng.standard_normal(400)
    result, far = varsel.select(X, y), X[:2] * [[1] * 5, [1, 1e3, 1, 1, 1]]
    assert result.variance_support.tolist() == [1]
    with pytest.warns(varsel.VarselWarning, match="row 1, column 1, far outside"):
        assert result.predict_std(far).max() < 10 * result.predict_std(X).max()


def test_quantiles_and_censored_densities(rng):
    X, y = plain(rng)
    result = varsel.select(X, np.maximum(y, 0), censored=(0, None))
    assert_allclose(result.predict_quantile(X, [0.05, 0.95]), result.predict_interval(X, level=0.9))
    limits = result.predict_quantile(X, 0.3)
    below = result.log_density(X, limits, censored=(limits, None))
    assert_allclose(np.exp(below), 0.3, rtol=1e-4)
    at_zero = result.log_density(X, 0 * y)
    assert_allclose(at_zero, result.log_density(X, 0 * y - 5, censored=(0, None)))


def test_a_new_rows_precision_weight_divides_its_variance(rng):
    X, y = plain(rng, 2000, 3)
    result = varsel.select(X, y, sample_weight=rng.uniform(1, 2, 2000), weight_type="precision")
    lighter = result.predict_std(X[:3], sample_weight=[0.25] * 3)
    assert_allclose(lighter, 2 * result.predict_std(X[:3]), rtol=1e-2)


def test_tiny_weights_are_no_fault(rng):
    X, weights = rng.normal(size=(200, 3)), np.append(np.logspace(-300, 0, 50), np.ones(150))
    with np.errstate(divide="raise", invalid="raise"):
        found = varsel.select(X, X[:, 0] + rng.normal(size=200), sample_weight=weights)
    assert list(found.mean_support) == [0]
