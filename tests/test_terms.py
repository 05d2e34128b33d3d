"""Curves, interactions and transforms, and the notes that point to them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.integrate import trapezoid

import varsel
from benchmarks.flexible import RIVALS, SHAPES, SKEWS
from tests.data import supports
from tests.marks import slow


def draw(rng, response, p=40):
    X = rng.standard_normal((500, p))
    return X, response(X, rng.standard_normal(500))


@pytest.mark.parametrize("name", SHAPES)
def test_flexible_terms_find_the_right_columns(name, rng):
    response, mean, variance = SHAPES[name]
    result = varsel.select(*draw(rng, response), terms="flexible")
    assert supports(result) == (mean, variance)
    assert result.mean_inclusion[mean].min() > 0.9
    is_linear = (
        result.mean_terms + result.variance_terms == result.mean_names + result.variance_names
    )
    assert is_linear == (name == "linear")


def test_terms_read_as_formulas_in_the_users_units(rng):
    X = pd.DataFrame({"age": rng.uniform(20, 80, 400), "dose": rng.uniform(0, 1e-3, 400)})
    y = np.maximum(X.age - 50, 0) * (1 + 1e3 * X.dose) + rng.standard_normal(400)
    best = varsel.select(X, y, terms="flexible", variance="constant").best
    rows = best.to_frame().query("part == 'mean'")
    names = {"max": np.maximum, "intercept": 1, **X}
    values = (eval(name.replace("^", "**"), names) for name in rows["name"])
    assert any("*" in name for name in best.mean_terms)
    assert_allclose(sum(map(np.multiply, values, rows["estimate"])), best.predict(X), atol=0.05)
    with pytest.raises(AttributeError, match="to_frame"):
        _ = best.coef


def test_each_kind_keeps_to_its_own(rng):
    X, y = draw(rng, lambda X, e: X[:, 0] * X[:, 1] + abs(X[:, 2]) + e / 2, 5)
    curves, products = (varsel.select(X, y, terms=t).mean_terms for t in ("curves", "interactions"))
    assert any("x2" in term for term in curves)
    assert not any("x0" in term and "x1" in term for term in curves)
    assert any("x0" in term and "x1" in term for term in products)
    assert not any("max" in term or "^" in term for term in products)


def test_levels_interact_and_the_model_is_saved(rng, tmp_path):
    X = pd.DataFrame({"x": rng.standard_normal(400), "site": rng.choice(list("abc"), 400)})
    y = 2 * X.x * (X.site == "c") + rng.standard_normal(400)
    result = varsel.select(X, y, terms="interactions")
    assert any("site[c]" in term and "x" in term for term in result.mean_terms)
    result.save(tmp_path / "model")
    loaded = varsel.load(tmp_path / "model")
    assert loaded.summary() == result.summary()
    assert (loaded.predict_interval(X) == result.predict_interval(X)).all()


GROUPS = [[0, 10], [2, 12, 13], [3, 14]]


def assert_whole_groups(result):
    for model in (*result.models, *result.path):
        for support in supports(model):
            assert all(len({column in support for column in group}) == 1 for group in GROUPS)
    for inclusion in (result.mean_inclusion, result.variance_inclusion):
        assert all(np.ptp(inclusion[group]) == 0 for group in GROUPS)


@pytest.mark.parametrize("variance", ["any", "within-mean"])
@pytest.mark.parametrize("terms", [slow("curves"), slow("interactions"), "flexible"])
def test_groups_enter_whole_beside_derived_terms(terms, variance):
    def response(X, e):
        derived = X[:, 2] ** 2 if terms == "curves" else X[:, 1] * X[:, 2]
        return X[:, 0] + derived + X[:, 3] + np.exp(X[:, 3] / 2) * e

    for rng in map(np.random.default_rng, range(2)):
        result = varsel.select(*draw(rng, response), terms=terms, variance=variance, groups=GROUPS)
        assert {0, 10, 2, 12, 13, 3, 14} <= set(result.mean_support)
        assert_whole_groups(result)


@pytest.mark.parametrize(("p", "background"), [(40, False), (40, True), (1500, False)])
def test_a_u_shaped_effect_brings_its_group(p, background, rng):
    X, y = draw(rng, lambda X, e: X[:, 2] ** 2 + np.exp(0.8 * abs(X[:, 0])) * e / 2, p)
    result = varsel.select(X, y, terms="curves", groups=GROUPS, background=background)
    assert supports(result) == ([2, 12, 13], [0, 10])
    assert min(result.mean_inclusion[12], result.variance_inclusion[10]) > 0.9
    assert_whole_groups(result)


@pytest.mark.filterwarnings("ignore::varsel.VarselWarning")
def test_a_group_that_a_curve_brings_counts_towards_the_largest_size(rng):
    X, y = draw(rng, lambda X, e: X[:, 2] ** 2 + e)
    for size, expected in ((1, []), (2, [2, 12, 13])):
        options = {"groups": GROUPS, "variance": "constant", "max_size": size}
        assert varsel.select(X, y, terms="curves", **options).mean_support.tolist() == expected


def test_columns_with_the_same_values_in_another_order_keep_their_notes(rng):
    values = rng.standard_normal(1000).clip(-2.5, 2.5)
    for _ in range(3):
        X = np.column_stack([rng.permutation(values) for _ in range(4)])
        y = ((X[:, :2] + 1) ** 3).sum(axis=1) / 4 + 0.3 * rng.standard_normal(1000) - 9
        result = varsel.select(X, y, noise="normal")
        (note,) = (note for note in result.notes if note.kind == "curve")
        assert note.message.startswith("x0, x1 seem to move")


def test_the_variance_stays_within_the_mean_beside_curves_and_labels(rng):
    X, y = draw(rng, lambda X, e: 2 * X[:, 0] + np.exp(X[:, 0] ** 2 / 3) * e)
    labels = np.arange(len(y)) // 10
    options = {"terms": "curves", "variance": "within-mean", "random": labels}
    result = varsel.select(X, y + rng.standard_normal(len(y))[labels], **options)
    assert all(set(move.variance_terms) <= set(move.mean_terms) for move in result.path)
    assert (result.variance_inclusion <= result.mean_inclusion).all()


def test_terms_with_other_storages_a_background_and_censoring(rng):
    X, y = draw(rng, SHAPES["U-shaped mean"][0])
    expected = varsel.select(X, y, terms="curves")
    assert varsel.select(sparse.csr_array(X), y, terms="curves").mean_terms == expected.mean_terms
    options = {"terms": "curves", "background": True, "censored": (0, None)}
    assert supports(varsel.select(X, np.maximum(y, 0), **options)) == ([0, 1], [])


def test_a_log_transform_is_the_model_of_log_y(rng):
    X, y = draw(rng, SKEWS["log-normal"], 5)
    result, direct = varsel.select(X, y, transform="log"), varsel.select(X, np.log(y))
    assert (result.power, direct.power) == (0, None)
    assert_allclose(result.score, direct.score - np.log(y).sum())
    assert_allclose(result.predict_quantile(X, 0.8), np.exp(direct.predict_quantile(X, 0.8)))
    grid = np.geomspace(1e-3, 200, 4000)
    density = np.exp(result.log_density(X[[0] * 4000], grid))
    total, mean, square = (trapezoid(grid**k * density, grid) for k in range(3))
    expected = 1, result.predict(X[:1])[0], result.predict_std(X[:1])[0]
    assert_allclose([total, mean, np.sqrt(square - mean**2)], expected, rtol=2e-3)
    assert not hasattr(result, "coef")


@pytest.mark.parametrize("name", SKEWS)
def test_the_chosen_scale_has_no_variance_predictor(name, rng):
    result = varsel.select(*draw(rng, SKEWS[name]), transform="auto")
    assert supports(result) == ([0, 1], [])
    assert (result.power is None) == (name == "normal")


def test_zeros_and_negative_values(rng):
    X, y = draw(rng, lambda X, e: rng.poisson(np.exp(1.5 + X[:, 0] + e / 2)), 5)
    with pytest.raises(varsel.InputError, match=r'value 0 at row.*"auto"'):
        varsel.select(X, y, transform="log")
    result = varsel.select(X, y, transform="auto")
    assert result.power < 1
    assert np.isfinite(result.log_density(X, y)).all()
    assert varsel.select(X, y - 1, transform="auto").power is None


@pytest.mark.parametrize("name", RIVALS)
def test_a_variance_predictor_gets_the_right_note(name):
    response, kind = RIVALS[name]
    n_right = 0
    for rng in map(np.random.default_rng, range(5)):
        X = rng.standard_normal((1000, 100))
        X[:, 2], X[:, 3] = X[:, 2] > 0.8, rng.binomial(2, 0.15, 1000)
        result = varsel.select(X, response(X, rng.standard_normal(1000)))
        kinds = {note.kind for note in result.notes} - {"intervals"}
        n_right += len(result.variance_support) > 0 and kinds == {kind} - {None}
        for note in (note for note in result.notes if note.kind == kind):
            assert note.column in result.variance_support
            assert ("transform=" if kind == "skew" else "terms=") in note.message
            assert kind != "interaction" or "with x0" in note.message
    assert n_right >= 4


def test_the_estimator_takes_both_options(rng):
    from sklearn.base import clone

    X, y = draw(rng, SKEWS["log-normal"], 5)
    model = clone(varsel.HeteroscedasticRegressor(transform="log", terms="curves")).fit(X, y)
    assert model.selection_.power == 0
    assert model.transform(X).shape == (500, 2)
    assert not hasattr(model, "coef_")
    assert model.set_params(transform=None).fit(X, np.log(y)).selection_.power is None


@pytest.mark.slow
def test_a_bump_is_not_left_to_the_variance():
    errors = []
    for rng in map(np.random.default_rng, range(3)):
        x = np.sort(rng.uniform(0, 6, 140))
        mean = -12 * np.exp(-4 * (x - 2.1) ** 2) + 4 * np.exp(-5 * (x - 3.2) ** 2)
        y = mean + np.where(x < 1.4, 0.15, 2.5) * rng.normal(size=140)
        found = varsel.select(x[:, None], y, terms="curves")
        errors.append(np.mean((found.predict(x[:, None]) - mean) ** 2) / mean.var())
    assert np.mean(errors) < 0.1


def test_a_partner_outside_the_pool_is_named(rng):
    X = rng.standard_normal((500, 5000))
    X[:, 0] = rng.binomial(2, 0.15, 500)
    result = varsel.select(X, 2 * (X[:, 0] - 0.3) * X[:, 4321] + rng.standard_normal(500))
    assert any("interacts with x4321" in note.message for note in result.notes)
