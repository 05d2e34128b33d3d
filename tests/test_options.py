"""Kept covariates, groups, categorical columns, weights, a separate Z and the model priors."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.special import comb

import varsel
from tests.data import MEAN, VARIANCE, assert_same_selection, planted, supports

searches = pytest.mark.parametrize("search", ["beam", "forward-backward"])


def log_prior(result):
    return result.score - result.best.lower_bound


@searches
def test_kept_columns_are_in_and_cost_nothing(search, rng):
    X, y = planted(rng)
    frame = pd.DataFrame(X).add_prefix("c")
    result = varsel.select(frame, y, keep=["c30", 1], keep_variance="c31", search=search)
    assert supports(result) == ([*MEAN, 30], [*VARIANCE, 31])
    assert result.mean_inclusion[30] == result.variance_inclusion[31] == 1
    assert_allclose(log_prior(result), -np.log(comb(58, 2) * comb(59, 2)))


@searches
@pytest.mark.parametrize("p", [60, 3000])
def test_groups_move_together_and_count_once(search, p, rng):
    X, y = planted(rng, 200, p)
    result = varsel.select(X, y, groups=[[1, 40, 20], [8, 9], [50, 51]], search=search)
    assert supports(result) == ([1, 5, 11, 20, 40], [5, 8, 9])
    assert_allclose(log_prior(result), -np.log(comb(p - 4, 3) * comb(p - 4, 2)))
    assert result.mean_inclusion[40] == result.mean_inclusion[1] > 0.99
    assert result.mean_inclusion[50] == result.mean_inclusion[51] < 0.1


def test_groups_can_be_labels_and_can_differ_by_part(rng):
    X, y = planted(rng)
    labels = [None] * 60
    labels[1] = labels[40] = labels[8] = "a"
    result = varsel.select(X, y, groups=labels, variance_groups={"b": [5, 6]})
    assert supports(result) == ([1, 5, 8, 11, 40], [5, 6, 8])
    assert varsel.select(X, y, groups=labels, keep=[40]).mean_inclusion[8] == 1


def test_a_group_finds_what_its_columns_alone_do_not(rng):
    X = rng.standard_normal((200, 2000))
    y = 0.2 * X[:, 100:110].sum(axis=1) + rng.standard_normal(200)
    assert len(varsel.select(X, y).mean_support) < 5
    grouped = varsel.select(X, y, groups=np.arange(2000) // 10)
    assert grouped.mean_support.tolist() == list(range(100, 110))


def test_copies_of_a_group_stand_in_for_each_other(rng):
    X, y = planted(rng)
    X[:, [40, 41]] = X[:, [1, 2]]
    result = varsel.select(X, y, groups=[[1, 2], [40, 41]])
    assert_allclose(result.mean_inclusion[[1, 2, 40, 41]], 0.5, atol=0.06)
    assert set(result.mean_stand_ins[1]) == {1, 2, 40, 41}


@pytest.mark.parametrize(
    "make",
    [
        pd.DataFrame,
        pl.DataFrame,
        lambda columns: pd.DataFrame(columns).astype({"site": "category"}),
        lambda columns: pl.DataFrame(columns).cast({"site": pl.Categorical}),
    ],
)
def test_text_columns_become_groups(make, rng):
    site, x = rng.integers(4, size=300), rng.standard_normal((3, 300))
    y = np.array([0, 2, -1, 0])[site] + x[1] + np.where(site == 3, 3, 0.5) * rng.normal(size=300)
    columns = {"a": x[0], "site": np.array(list("pqrs"))[site].tolist(), "b": x[1], "on": x[2] > 0}
    result = varsel.select(make(columns), y)
    assert (result.mean_names, result.variance_names) == (["site", "b"], ["site"])
    assert result.mean_inclusion.shape == (4,)
    assert result.best.coef_names == ["a", "site[q]", "b", "on", "site[r]", "site[s]"]
    assert_allclose(result.best.coef[[1, 2, 4]], [2, 1, -1], atol=0.25)

    new = {"a": [0.0], "site": ["r"], "b": [0.0], "on": [True]}
    assert_allclose(result.predict(make(new)), -1, atol=0.2)
    with pytest.raises(ValueError, match=r"'site'.*level 'z' at row 0"):
        result.predict(make(new | {"site": ["z"]}))
    with pytest.raises(ValueError, match="must be one too"):
        result.predict(np.zeros((1, 4)))


@searches
@pytest.mark.parametrize("p", [60, 2000])
def test_weights_are_repeated_and_dropped_rows(search, p, rng):
    X, y = planted(rng, 150, p)
    y[3] += 20
    weights = rng.choice(3, size=150, p=[0.1, 0.8, 0.1])
    weights[:5] = 0, 0, 0, 1, 2
    X[:, 30], y[0] = np.arange(150) < 3, 1e6  # seen only in dropped rows
    weighted = varsel.select(X, y, sample_weight=weights, search=search)
    repeated = varsel.select(X.repeat(weights, axis=0), y.repeat(weights), search=search)
    assert set(MEAN) <= set(weighted.mean_support)
    assert_same_selection(weighted, repeated)
    assert_allclose(weighted.row_weights.repeat(weights), repeated.row_weights, rtol=1e-5)


@searches
def test_a_separate_z_has_its_own_columns(search, rng):
    X, y = planted(rng)
    Z = pd.DataFrame(X[:, [8, 30, 5]], columns=["u", "v", "w"])
    result = varsel.select(X, y, Z, search=search)
    assert (result.mean_support.tolist(), result.variance_names) == (MEAN, ["u", "w"])
    assert result.best.variance_coef.shape == result.variance_inclusion.shape == (3,)
    assert result.predict_interval(X, Z).shape == (200, 2)
    with pytest.raises(ValueError, match="Pass Z"):
        result.predict_std(X)


@searches
def test_the_variance_can_be_restricted(search, rng):
    X, y = planted(rng)
    within = varsel.select(X, y, variance="within-mean", search=search)
    assert 5 in within.variance_support
    assert set(within.variance_support) <= set(within.mean_support)
    assert (within.variance_inclusion <= within.mean_inclusion).all()
    constant = varsel.select(X, y, variance="constant", search=search)
    assert supports(constant) == (MEAN, [])
    assert not constant.variance_inclusion.any()


@searches
def test_bernoulli_priors_apply_per_column(search, rng):
    X, y = planted(rng)
    chance = np.full(60, 0.01)
    chance[[11, 30, 31]] = 0, 1 - 1e-6, 1
    prior = varsel.Bernoulli(mean=chance, variance=0.02)
    result = varsel.select(X, y, model_prior=prior, search=search)
    assert supports(result) == ([1, 5, 30, 31], VARIANCE)
    expected = 2 * np.log(0.01) + 55 * np.log(0.99) + 2 * np.log(0.02) + 58 * np.log(0.98)
    assert_allclose(log_prior(result), expected, atol=1e-5)


@searches
def test_a_full_prior_gives_each_model_its_own_block(search, rng):
    X, y = planted(rng)
    cov, mean = 0.5 * np.eye(60) + 0.2, np.linspace(-0.1, 0.1, 60)
    prior = varsel.Prior(beta_mean=mean, beta_cov=cov, alpha_cov=2)
    result = varsel.select(X, y, prior=prior, search=search)
    assert supports(result) == (MEAN, VARIANCE)
    block = varsel.Prior(beta_mean=mean[MEAN], beta_cov=cov[MEAN][:, MEAN], alpha_cov=2)
    fit = varsel.fit(X[:, MEAN], y, X[:, VARIANCE], prior=block)
    assert_allclose(result.best.lower_bound, fit.lower_bound, atol=1e-6)


@searches
def test_the_options_combine(search, rng):
    X, y = planted(rng, 300, 1500)
    y[:3] += 40
    X[5, 1] = np.nan
    result = varsel.select(
        X,
        y,
        search=search,
        variance="within-mean",
        keep=[8],
        groups=[[5, 700]],
        sample_weight=rng.integers(1, 3, 300) / 1.5,
        missing="mean",
    )
    assert supports(result) == ([1, 5, 8, 11, 700], [5, 8, 700])
    assert result.dof < np.inf
    assert result.n_imputed == 1


@pytest.mark.parametrize("level", ["a", "b", "c"])
def test_a_level_in_rows_of_weight_zero_is_as_good_as_absent(level, rng):
    X, y = planted(rng, p=12)
    frame = pd.DataFrame(X).add_prefix("x").assign(g=rng.choice(["a", "b", "c"], len(y)))
    y, kept = y + frame["g"].map({"a": 0, "b": 2, "c": 4}), frame["g"] != level
    weighted = varsel.fit(frame, y, variance="constant", sample_weight=kept)
    dropped = varsel.fit(frame[kept], y[kept], variance="constant")
    assert_allclose(weighted.lower_bound, dropped.lower_bound)
    assert_allclose(weighted.predict(frame[kept]), dropped.predict(frame[kept]), atol=1e-6)
    gains = varsel.screen(frame, y, sample_weight=kept).mean_gain
    assert_allclose(gains, varsel.screen(frame[kept], y[kept]).mean_gain)


def test_the_papers_search_warns_when_it_fits_repeated_rows(rng):
    X, y = planted(rng, n=30)
    with pytest.warns(varsel.VarselWarning) as caught:
        varsel.select(X, y, search="forward", sample_weight=np.full(30, 8))
    assert any("saturated" in str(warning.message) for warning in caught)


def test_labelled_values_are_matched_to_columns_by_name(rng):
    X, y = planted(rng, p=12)
    frame = pd.DataFrame(X).add_prefix("c")
    chance = pd.Series(0.1, frame.columns).mask(frame.columns == "c1", 0)
    labels = pd.Series(-1, frame.columns).mask(frame.columns.isin(["c5", "c10"]), 0)
    result = varsel.select(
        frame, y, model_prior=varsel.Bernoulli(chance[::-1]), groups=labels[::-1]
    )
    assert "c1" not in result.mean_names
    assert {"c5", "c10"} <= set(result.mean_names)

    cov = pd.DataFrame(np.diag(np.geomspace(1e-4, 1, 12)), frame.columns, frame.columns)
    fits = [
        varsel.fit(frame, y, prior=varsel.Prior(beta_mean=mean, beta_cov=matrix))
        for mean, matrix in [(chance[::-1], cov.iloc[::-1, ::-1]), (chance.values, cov.values)]
    ]
    assert_allclose(fits[0].coef, fits[1].coef)
    with pytest.raises(ValueError, match=r"labels of Bernoulli's mean .* 'c0'"):
        varsel.select(frame, y, model_prior=varsel.Bernoulli(chance.rename({"c0": "d"})))


def test_max_size_warns_only_where_it_binds(rng):
    X, y = planted(rng)
    assert varsel.select(X[:, MEAN], y, max_size=3).best.mean_names == ["x0", "x1", "x2"]
    with pytest.warns(varsel.VarselWarning, match="max_size=2"):
        varsel.select(X[:, MEAN], y, max_size=2)


def test_an_index_in_another_order_warns(rng):
    X, y = planted(rng, p=12)
    X, y = pd.DataFrame(X), pd.Series(y)
    fit = varsel.fit(X, y.set_axis(y.index + 1000))  # other labels say nothing about the order
    for name, call in {
        "y": lambda: varsel.screen(X, y[::-1]),
        "Z": lambda: varsel.fit(X, y, X[::-1]),
        "sample_weight": lambda: varsel.fit(X, y, sample_weight=pd.Series(1, y.index[::-1])),
        "Y": lambda: varsel.select_many(X, y[::-1].to_frame(), search="forward"),
    }.items():
        with pytest.warns(varsel.VarselWarning, match=f"{name} has the index of X in another"):
            call()
    with pytest.warns(varsel.VarselWarning, match="y has the index"):
        fit.mse(X, y.sort_values())
    with pytest.raises(ValueError, match="column 0 has the name '11'"):
        fit.predict(X.iloc[:, ::-1])
