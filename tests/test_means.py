"""`predict` estimates the mean of y, also where the model is wrong or the noise is skewed."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import varsel
from tests.data import planted
from varsel._pipeline.least_squares import _lines
from varsel._results import anchoring


def saturating(rng, n=1000):
    """A line is far off, and the variance takes the blame."""
    age = rng.choice([3, 7, 14, 28, 56, 90, 365], n, p=[0.14, 0.12, 0.06, 0.45, 0.1, 0.1, 0.03])
    X = np.c_[age, rng.normal(size=(n, 2))]
    return X, 8 * np.log(age) + 3 * X[:, 1] + 5 * rng.normal(size=n)


def claims(rng, n=2000):
    X = rng.normal(size=(n, 3))
    return X, 3 + X[:, 0] / 2 + rng.lognormal(0, 1.2, n)


def without_anchor(found):
    return replace(found, _record=replace(found._record, anchor=None))


def least_squares(X, y):
    """The coefficients, and the errors of leaving out each row by fitting the others."""
    design = np.c_[np.ones(len(y)), X]
    fits = [np.linalg.lstsq(design[keep], y[keep], rcond=None)[0] for keep in np.eye(len(y)) == 0]
    return np.linalg.lstsq(design, y, rcond=None)[0], y - (design * fits).sum(axis=1)


def test_a_wrong_line_predicts_as_well_as_least_squares(rng):
    (X, y), (new, truth) = saturating(rng), saturating(rng)
    found = varsel.select(X, y)
    line = np.c_[np.ones(1000), new] @ np.linalg.lstsq(np.c_[np.ones(1000), X], y, rcond=None)[0]
    error = np.mean((truth - line) ** 2)
    assert found.mse(new, truth) < 1.02 * error
    assert "on least squares" in found.summary()
    assert without_anchor(found).mse(new, truth) > 1.2 * error
    assert_allclose(new @ found.coef + found.intercept, found.predict(new))
    assert_allclose(new @ found.best.coef + found.best.intercept, found.best.predict(new))


def test_all_but_the_mean_stays_the_models(rng):
    X, y = saturating(rng)
    found = varsel.select(X, y)
    plain = without_anchor(found)
    assert_array_equal(found.predict_interval(X), plain.predict_interval(X))
    assert_array_equal(found.log_density(X, y), plain.log_density(X, y))
    assert_array_equal(found.predict_std(X), plain.predict_std(X))
    assert abs(found.coef[0] / found.best.coef[0] - 1) > 0.2


def test_least_squares_gets_the_columns_that_the_variance_took(rng):
    X = rng.standard_normal((400, 3))
    y = X[:, 0] + 30 * np.maximum(X[:, 1] - 0.8, 0) + rng.standard_normal(400)
    found = varsel.select(X, y, model_prior=varsel.Bernoulli(0.001, 0.5))
    anchor, (coefficients, errors) = found._record.anchor, least_squares(X[:, :2], y)
    assert found.mean_support.tolist() == [0]
    assert_allclose(anchor.line.in_user_units(anchor.centre, anchor.unit)[0], coefficients, 1e-3)
    assert_allclose(anchor.error, np.sqrt(np.mean(errors**2)), rtol=1e-4)
    assert_allclose(found.coef[1], coefficients[2], rtol=0.05)
    assert 1 in found.inputs.X.used


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"transform": "log"},
        {"transform": "rank"},
        {"terms": "curves"},
        {"keep": [1, 2]},
        {"random": np.arange(2000) // 20},
    ],
    ids=lambda options: " ".join(options) or "default",
)
def test_predictions_average_to_the_mean_of_a_skewed_response(options, rng):
    X, y = claims(rng)
    predicted = varsel.select(X, y, **options).predict(X, random=options.get("random"))
    assert abs(predicted.mean() - y.mean()) < 2.2 * y.std() / np.sqrt(len(y))


def test_the_coefficients_give_the_predictions_with_a_background(rng):
    X = rng.binomial(2, 0.3, (400, 600)).astype(float)
    y = X @ rng.normal(size=600) / 10 + rng.lognormal(0, 1, 400) + 30 * (X[:, 0] == 2)
    found = varsel.select(X, y, background=True)
    assert found._record.anchor.shift > 0
    assert_allclose(X @ found.coef + found.intercept, found.predict(X))


@pytest.mark.filterwarnings("ignore:.*each row looks like a single one")
@pytest.mark.parametrize("draw", [saturating, claims])
def test_the_mean_is_the_same_for_the_same_data(draw, rng, tmp_path):
    X, y = draw(rng, 400)
    counts, order = rng.integers(0, 4, 400), rng.permutation(400)
    found = varsel.select(X, y, sample_weight=counts)
    expected, weighted = found.predict(X), {"sample_weight": counts}
    assert not np.allclose(expected, without_anchor(found).predict(X), rtol=0.01)
    found.save(tmp_path / "model")
    others = [
        varsel.load(tmp_path / "model"),
        varsel.select(X.repeat(counts, axis=0), y.repeat(counts)),
        varsel.select(X[order], y[order], sample_weight=counts[order]),
        varsel.select(sparse.csc_array(X), y, **weighted),
        varsel.select_many(X, np.c_[-y, y], n_jobs=1, **weighted)[1],
    ]
    for other in others:
        assert_allclose(other.predict(X), expected, atol=2e-3 * y.std())
    in_other_units = varsel.select(1e6 * X + 5, 1e-30 * (y - 7), **weighted)
    assert_allclose(1e30 * in_other_units.predict(1e6 * X + 5) + 7, expected, atol=2e-3 * y.std())


def test_a_model_that_is_right_is_mostly_left_alone(rng):
    fits = [varsel.select(*planted(rng, 100, 20)) for _ in range(12)]
    assert sum(len(fit.variance_support) > 0 for fit in fits) > 6
    assert sum(fit._record.anchor is not None for fit in fits) <= 2


def test_a_wild_prediction_for_a_new_combination_falls_back_on_least_squares(rng):
    """Two columns move together in training, so the log scale hardly knows their difference."""
    x = rng.normal(size=200)
    X = np.c_[x, x + rng.normal(size=200) / 300]
    found = varsel.select(X, np.exp(x / 2 + rng.normal(size=200) / 5), transform="log", keep=[0, 1])
    new = np.array([[2.0, -2.0], [-2.0, 2.0]])
    anchor = found._record.anchor
    line = anchor.line.in_user_units(anchor.centre, anchor.unit)[0] @ np.c_[np.ones(2), new].T
    assert_allclose(found.predict(new), line.clip(0), rtol=0.01, atol=0.01)
    assert_allclose(found.predict(X), without_anchor(found).predict(X), rtol=0.05)


def test_a_line_that_is_known_to_be_wrong_does_not_take_over_far_out(rng):
    x = rng.normal(size=(200, 1))
    found = varsel.select(x, np.exp(1.5 * x[:, 0] + rng.normal(size=200) / 5), transform="log")
    assert_allclose(found.predict([[4.5]]), np.exp(1.5 * 4.5), rtol=0.2)
    dose = rng.lognormal(0, 1.5, (200, 1))
    y = 10 * dose[:, 0] / (1 + dose[:, 0]) + 0.3 * rng.normal(size=200)
    assert_allclose(
        varsel.select(dose, y, terms="curves").predict([[1.2 * dose.max()]]), 10, atol=1
    )


def test_the_papers_searches_predict_by_their_model(rng):
    X, y = claims(rng, 500)
    found = varsel.select(X, y, search="forward")
    assert_allclose(found.predict(X), found.best.predict(X))


@pytest.mark.slow
def test_spectra_predict_as_well_as_under_a_constant_variance(real_data):
    table = pd.read_csv(real_data.data_folder() / "tecator.csv")
    X, y = table.drop(columns="fat"), table.fat
    errors = [
        varsel.select(X[:172], y[:172], **options).mse(X[172:], y[172:])
        for options in ({}, {"variance": "constant", "noise": "normal"})
    ]
    assert errors[0] < 1.5 * errors[1]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("random", [None, np.arange(2000) % 20], ids=["independent", "clusters"])
@pytest.mark.parametrize("function", [varsel.fit, varsel.select])
def test_a_note_gives_the_quantiles_that_even_out_the_tails(function, random, sign, rng):
    (X, y), (new, truth) = claims(rng), claims(rng, 20_000)
    found = function(X, sign * y, random=random)
    (message,) = (note.message for note in found.notes if note.kind == "intervals")
    below, above = map(float, re.findall(r"(\d+\.\d)% (?:of the rows below|above)", message))
    lower, upper = found.predict_interval(X).T
    misses = [100 * np.mean(sign * y < lower), 100 * np.mean(sign * y > upper)]
    assert_allclose([below, above], misses, atol=0.3)
    advised = list(map(float, re.search(r"for (\S+) and (\S+)\.$", message).groups()))
    shares = (sign * truth[:, None] < found.predict_quantile(new, advised)).mean(axis=0)
    assert_allclose(shares, [0.025, 0.975], atol=0.012)


@pytest.mark.parametrize("n", [30, 90])
def test_the_ridge_lines_match_their_formula_on_wide_and_tall_data(n, rng, monkeypatch):
    parts, line = [], anchoring.sparse_line
    monkeypatch.setattr(anchoring, "sparse_line", lambda p, *a: parts.append(p) or line(p, *a))
    X, y, weights = rng.normal(size=(n, 50)), rng.normal(size=n), rng.uniform(0.5, 2, n)
    varsel.select(X, y, noise=4, background=False)
    y -= np.average(y, weights=weights)
    found = _lines(parts[0], list(range(50)), y, weights, np.array([3.0]))[0]
    design = parts[0].design(tuple(range(50)))
    inverse = np.linalg.inv((design * weights) @ design.T + np.diag([0] + [3.0] * 50))
    hat = design.T @ inverse @ design * weights
    assert_allclose(found.coefficients, inverse @ design @ (weights * y), atol=1e-6)
    assert_allclose([found.residuals, found.leverages], [y - hat @ y, hat.diagonal()], atol=1e-6)
