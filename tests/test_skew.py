"""Skewed responses: normal scores, the range of predictions, centiles, and the notes."""

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import varsel
from tests.data import planted, supports
from tests.marks import slow
from varsel._pipeline import analysis

mpl.use("agg")


def skewed(rng, n=400, p=20):
    X = rng.standard_normal((n, p))
    return X, np.exp(0.6 * X[:, 0] + 0.5 * X[:, 1] + 0.5 * rng.standard_normal(n)) - 3


def normal_scores(y):
    return stats.norm.ppf((stats.rankdata(y) - 0.5) / len(y))


def notes_of(result, kind):
    return [note.message for note in result.notes if note.kind == kind]


@pytest.mark.parametrize("decimals", [1, 12])
def test_ranks_are_the_model_of_the_normal_scores(decimals, rng):
    X, y = skewed(rng)
    y = y.round(decimals)
    found, direct = varsel.select(X, y, transform="rank"), varsel.select(X, normal_scores(y))
    assert supports(found) == supports(direct) == ([0, 1], [])
    assert_allclose(found.to_frame()["estimate"], direct.to_frame()["estimate"], atol=1e-8)
    assert "normal scores" in found.summary()
    assert found.power is None


def test_ranks_predict_in_the_users_units_from_a_coarse_grid(rng, tmp_path):
    (X, y), (new, truth) = skewed(rng, 900), skewed(rng, 3000)
    found = varsel.select(X, y, transform="rank")
    exact = varsel.select(X, y + 3, transform="log")
    assert_allclose(found.mse(new, truth), exact.mse(new, truth + 3), rtol=0.05)
    assert_allclose(found.pps(new, truth), exact.pps(new, truth + 3), atol=0.03)
    lower, upper = found.predict_interval(new, level=0.9).T
    assert_allclose(np.mean((lower < truth) & (truth < upper)), 0.9, atol=0.025)
    assert y.min() <= lower.min() < upper.max() <= y.max()
    found.save(tmp_path / "model")
    loaded = varsel.load(tmp_path / "model")
    assert_array_equal(loaded.predict(new), found.predict(new))
    assert len(loaded._context.transform.quantiles) == 30
    assert_array_equal(
        varsel.screen(X, y, given=loaded).mean_pvalue, varsel.screen(X, y, given=found).mean_pvalue
    )


def test_ranks_count_frequency_weights_and_refuse_limits(rng):
    X, y = skewed(rng, 100, 3)
    counts = rng.integers(0, 3, 100)
    with pytest.warns(varsel.VarselWarning, match="counts"):
        weighted = varsel.fit(X, y, transform="rank", sample_weight=counts)
    repeated = varsel.fit(X.repeat(counts, axis=0), y.repeat(counts), transform="rank")
    assert_allclose(weighted.predict(X), repeated.predict(X), rtol=1e-5)
    with pytest.raises(varsel.InputError, match="no known rank"):
        varsel.select(X, y, transform="rank", censored=(-2.5, None))


@pytest.mark.parametrize(
    ("name", "function"), [("rank", normal_scores), ("log", np.log), ("auto", None)]
)
def test_a_screen_takes_a_transform(name, function, rng):
    X, y = skewed(rng)
    y, given, function = y + 3, ([0, 1], []), function or np.log
    found = varsel.screen(X, y, given=given, transform=name)
    assert_allclose(found.mean_pvalue, varsel.screen(X, function(y), given=given).mean_pvalue, 1e-5)
    Y = np.column_stack([y, np.append(np.nan, y[1:])])
    whole, short = varsel.screen_many(X, Y, given=given, transform=name)
    assert_allclose(whole.variance_pvalue, found.variance_pvalue, rtol=1e-5)
    direct = varsel.screen(X[1:], function(y[1:]), given=given)
    assert_allclose(short.mean_pvalue, direct.mean_pvalue, rtol=1e-4)


@pytest.mark.parametrize("transform", [-2, slow(-0.5), 0, slow(3), "auto", "rank"])
@pytest.mark.parametrize("unit", [1e-12, slow(3e9)])
def test_transforms_do_not_depend_on_units(transform, unit, rng):
    X = rng.standard_normal((200, 6))
    y = (10 + X[:, 0] + rng.standard_normal(200)) ** -0.5
    plain, scaled = (varsel.select(X, own, transform=transform) for own in (y, unit * y))
    assert supports(scaled) == supports(plain)
    assert_allclose(scaled.predict_interval(X), unit * plain.predict_interval(X), rtol=1e-6)
    assert_allclose(scaled.log_density(X, unit * y), plain.log_density(X, y) - np.log(unit), 1e-5)


def test_coefficients_are_those_of_the_stated_formula(rng):
    X, y = skewed(rng, 200, 3)
    found, direct = varsel.fit(X, y + 3, transform=0.5), varsel.fit(X, ((y + 3) ** 0.5 - 1) / 0.5)
    assert_allclose(found.to_frame()["estimate"], direct.to_frame()["estimate"], atol=1e-6)


@pytest.mark.parametrize("transform", ["auto", "sqrt", "rank"])
def test_counts_are_not_predicted_below_zero(transform, rng):
    X = rng.standard_normal((400, 10))
    found = varsel.select(X, rng.poisson(np.exp(1.2 * X[:, 0])), transform=transform)
    assert min(found.predict(X).min(), found.predict_interval(X).min()) == 0


def test_a_tail_beyond_all_the_data_does_not_decide_the_mean(rng):
    X = rng.standard_normal((300, 2))
    y = np.exp(rng.uniform(0, 6, 300))
    assert varsel.fit(X, y, transform=-0.5).predict(X).mean() < 2 * y.mean()


@pytest.mark.parametrize(
    "options", [{}, {"noise": 4}, {"transform": "auto"}, {"transform": "rank"}]
)
def test_the_cdf_inverts_the_quantiles(options, rng):
    X, y = skewed(rng)
    model = varsel.HeteroscedasticRegressor(**options).fit(X, y + 3)
    central = X[abs(X[:, :2]).max(axis=1) < 1]
    for q in (0.03, 0.5, 0.9):
        assert_allclose(model.predict_cdf(central, model.predict_quantile(central, q)), q, 1e-3)


def test_centiles_of_new_rows_are_uniform(rng):
    X, y = planted(rng, 3000, 12)
    centiles = varsel.select(X[:2000], y[:2000]).predict_cdf(X[2000:], y[2000:])
    assert stats.kstest(centiles, "uniform").statistic < 0.06


def test_a_growth_chart_draws_the_quantiles(rng):
    X = pd.DataFrame({"age": rng.uniform(0, 18, 501), "boy": rng.random(501) < 0.3})
    y = np.exp(np.sqrt(X.age) / 2 + 0.2 * X.boy + 0.1 * rng.standard_normal(501))
    found = varsel.select(X, y, terms="curves", transform="log")
    ax = varsel.plot.centiles(found, X, y, column="age", percents=[3, 50])
    for line, q in zip(ax.lines, (0.03, 0.5), strict=True):
        girls = pd.DataFrame({"age": line.get_xdata(), "boy": False})
        assert_allclose(line.get_ydata(), found.predict_quantile(girls, q))
    assert_array_equal(ax.collections[0].get_offsets(), np.c_[X.age, y])
    with pytest.raises(varsel.InputError, match="Name one of 'age', 'boy'"):
        varsel.plot.centiles(found, X)
    assert all("log(y)" in own.get_ylabel() for own in varsel.plot.effects(found, X)[:, 0])


def test_a_curve_warns_where_it_is_held_level(rng):
    X = rng.uniform(0, 10, (400, 3))
    found = varsel.select(X, 0.3 * X[:, 0] ** 2 + X[:, 1] + rng.normal(size=400), terms="curves")
    found.predict([[10.5, 15, 5]])
    with pytest.warns(varsel.VarselWarning, match="column 0.*held level"):
        found.predict([[15, 5, 5]])


@pytest.mark.parametrize("form", [np.asarray, list, pd.Series, lambda flags: flags * 1.0])
def test_flags_are_not_limits(form, rng):
    X, y = planted(rng)
    with pytest.raises(varsel.InputError, match="has flags") as caught:
        varsel.select(X, y, censored=(None, form(rng.random(200) < 0.3)))
    assert caught.value.argument == "censored"


def test_limits_of_0_and_1_are_still_limits(rng):
    X, y = planted(rng)
    limits = rng.integers(2, size=200)
    assert varsel.fit(X[:, :6], np.maximum(y, limits), censored=(limits, None)).converged


@pytest.mark.parametrize(("shift", "remedy"), [(0, "rank"), (3, "auto")])
def test_one_note_on_skew_advises_what_works(shift, remedy, rng):
    X, y = skewed(rng, 1000)
    (message,) = notes_of(varsel.select(X, y + shift), "skew")
    assert message.startswith("x0, x1 move the variance")
    assert f'transform="{remedy}"' in message
    assert supports(varsel.select(X, y + shift, transform=remedy)) == ([0, 1], [])


@pytest.mark.parametrize("is_skewed", [False, True])
def test_only_skewed_noise_raises_the_price_of_a_variance_predictor(is_skewed, rng, monkeypatch):
    X = rng.standard_normal((3000, 3))
    noise = rng.lognormal(0, 1.5, 3000) if is_skewed else rng.standard_normal(3000)
    factors, measure = [], analysis.overdispersion
    monkeypatch.setattr(
        analysis, "overdispersion", lambda fitted: factors.append(measure(fitted)) or factors[-1]
    )
    found = varsel.select(X, X[:, 0] + np.exp(X[:, 1] / 2) * noise)
    assert min(factors) > 1.2 if is_skewed else max(factors) == 1
    assert 1 in found.variance_support


@pytest.mark.slow
def test_skewed_noise_makes_variance_predictors_dearer(rng, monkeypatch):
    X = rng.binomial(2, 0.1, (150, 2000)).astype(np.int8)
    responses = np.exp(1.5 * rng.standard_normal((40, 150)))

    def count():
        return sum(len(varsel.select(X, y).variance_support) > 0 for y in responses)

    allowed = count()
    monkeypatch.setattr(analysis, "overdispersion", lambda *_: 1)
    assert allowed < count() / 2


@pytest.mark.slow
def test_data_that_follow_the_model_get_no_note(rng):
    assert not any(varsel.select(*planted(rng, 100, 20)).notes for _ in range(20))


def test_ranks_keep_the_mean_of_a_tied_response(rng):
    X = rng.standard_normal((2000, 2))
    y = rng.poisson(np.exp(X[:, 0] / 2 - 1))
    assert_allclose(varsel.fit(X, y, transform="rank").predict(X).mean(), y.mean(), rtol=0.12)


def test_skew_is_not_taken_for_dependence(rng):
    for _ in range(8):
        X = rng.standard_normal((300, 8))
        y = np.exp(0.6 * X[:, :4].sum(axis=1) + 0.4 * rng.standard_normal(300))
        assert not notes_of(varsel.select(X, y), "dependence")


def test_residuals_finer_than_the_ties_get_a_note(rng):
    X = rng.integers(0, 9, (200, 3))
    y = X[:, 0] + X[:, 1] + (np.arange(200) < 2)
    assert notes_of(varsel.select(X, y, noise="normal"), "ties")
    assert not varsel.select(X, np.round(X[:, 0] / 3 + 0.1 * rng.standard_normal(200))).notes
