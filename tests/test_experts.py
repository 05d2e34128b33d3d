"""Mixtures of experts: the bound, what the search finds, and the result."""

import pickle
from functools import cache

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special, stats

import varsel
from tests.marks import slow_except
from tests.mixtures import DESIGNS, structure
from varcore._gate import bound_derivatives, expected_weights, log_weight_bounds
from varsel._experts import analysis
from varsel._experts.gate import PRIOR_VARIANCE
from varsel._experts.mixture import MixtureProblem
from varsel._posterior.priors import DEFAULT_SCALES, INTERCEPT_VARIANCE

mpl.use("agg")


@cache
def two_levels():
    X, y, experts = DESIGNS["two levels"].draw(np.random.default_rng(0), 400, 8)
    return X, y, experts, varsel.select_experts(X, y)


def gate_factor(rng):
    root = rng.normal(size=(6, 6)) / 8
    return rng.normal(size=(2, 5)), rng.normal(size=(3, 2)), (root @ root.T).reshape(3, 2, 3, 2)


def test_the_gates_rows_match_a_sample_of_its_coefficients(rng):
    design, mean, cov = gate_factor(rng)
    draws = rng.multivariate_normal(mean.ravel(), cov.reshape(6, 6), 200_000).reshape(-1, 3, 2)
    logs = special.log_softmax(draws @ design, axis=1)
    bounds = log_weight_bounds(design, mean, cov)[0]
    assert_allclose(bounds, -np.log(np.exp(-logs).mean(axis=0)), atol=0.02)
    assert (bounds < logs.mean(axis=0)).all()
    assert_allclose(expected_weights(design, mean, cov), np.exp(logs).mean(axis=0), atol=0.015)


def test_the_gates_derivatives_match_differences(rng):
    (design, mean, cov), counts = gate_factor(rng), rng.random((3, 5))
    bounds, shares = log_weight_bounds(design, mean, cov)
    slopes, curvature = bound_derivatives(design, counts, shares)
    _, mean_step, cov_step = (1e-7 * values for values in gate_factor(rng))
    moved = log_weight_bounds(design, mean + mean_step, cov + cov_step)[0]
    expected = np.vdot(slopes @ design.T, mean_step) - np.vdot(curvature, cov_step) / 2
    assert_allclose(np.vdot(counts, moved - bounds), expected, rtol=1e-4)


@pytest.mark.parametrize("name", ["three slopes", "two with t(4) noise", "one with coarse ties"])
def test_without_a_search_the_bound_never_falls(name, rng, monkeypatch):
    problems = []
    monkeypatch.setattr(
        analysis, "MixtureProblem", lambda *a: problems.append(a) or MixtureProblem(*a)
    )
    varsel.select_experts(*DESIGNS[name].draw(rng, 300, 6)[:2], n_experts=1)
    problem, models = MixtureProblem(*problems[0]), [((1, 2), (4,)), ((2, 3), ()), ((), (0,))]
    shares = rng.dirichlet(np.ones(3), 300).T.copy()
    start = problem.start(problem.new_experts(models, shares), (0, 5), shares)
    fitted = problem.fit(start, 0, 100)
    assert len(fitted.trace) > 10
    assert np.diff(fitted.trace).min() > -1e-8
    for expert in fitted.experts:
        total = expert.rows.counts @ problem.log_likelihood(expert.rows)
        assert_allclose(total, expert.rows.expected_log_likelihood)


def log_joint(draws, x, y):
    """Of two experts with a slope each and a gate, all in one standardised column."""
    levels, slopes, log_variances, gate = draws.T.reshape(4, 2, -1, 1)
    odds = gate[0] + gate[1] * x
    rows = stats.norm.logpdf(y, levels + slopes * x, np.exp(log_variances / 2))
    rows += special.log_expit([-odds, odds])
    shape, scale = DEFAULT_SCALES[0].shape, DEFAULT_SCALES[0].scale
    priors = (
        stats.norm.logpdf([levels, log_variances], scale=INTERCEPT_VARIANCE**0.5).sum(axis=0)
        + stats.t.logpdf(slopes, 2 * shape, scale=(scale / shape) ** 0.5)
        + stats.norm.logpdf(gate, scale=(2 * PRIOR_VARIANCE) ** 0.5)
    )
    return np.logaddexp(*rows).sum(axis=1) + priors.sum(axis=0)[:, 0]


def test_the_bound_is_just_below_the_evidence_of_one_labelling(rng):
    x = stats.zscore(rng.normal(size=80))
    is_second = rng.random(80) < special.expit(2 * x)
    y = stats.zscore(np.where(is_second, 4 + x, -x) + rng.normal(size=80) / 3)
    options = {"n_experts": 2, "variance": "constant", "noise": "normal"}
    found = varsel.select_experts(x[:, None], y, **options)
    assert structure(found) == ([([0], []), ([0], [])], [0])
    frame = found.to_frame().iloc[[0, 3, 1, 4, 2, 5, 6, 7]]
    proposal = stats.multivariate_t(frame["estimate"], np.diag(2 * frame["sd"] ** 2), 6, seed=rng)
    draws = proposal.rvs(40_000)
    evidence = special.logsumexp(log_joint(draws, x, y) - proposal.logpdf(draws), b=1 / len(draws))
    assert evidence - 4 < found.lower_bound < evidence


@pytest.mark.parametrize("name", slow_except(list(DESIGNS), "crossing lines", "one with ties"))
def test_the_search_finds_the_experts_and_their_predictors(name, rng):
    design = DESIGNS[name]
    found = [structure(varsel.select_experts(*design.draw(rng, 800, 100)[:2])) for _ in range(3)]
    assert [len(experts) for experts, _ in found] == [len(design.means)] * 3
    assert found.count(design.structure) >= 2


@pytest.mark.parametrize("n_experts", [1, "auto"])
@pytest.mark.parametrize("name", ["one", "one with t(3) noise"])
def test_one_expert_is_the_model_of_select(name, n_experts, rng):
    X, y, _ = DESIGNS[name].draw(rng, 200, 30)
    found, best = (
        varsel.select_experts(X, y, n_experts=n_experts),
        varsel.select(X, y, background=False).best,
    )
    pd.testing.assert_frame_equal(found.to_frame().iloc[:, 2:], best.to_frame())
    assert_allclose(found.log_density(X, y), best.log_density(X, y))
    assert found.lower_bound == best.lower_bound


@pytest.mark.slow
def test_a_column_of_one_expert_is_cheap_for_another(rng):
    """The second slope is too weak to pay for a choice among all the columns."""
    X = rng.normal(size=(300, 3000))
    is_first, noise = np.arange(300) < 170, rng.normal(size=300)
    noise[~is_first] -= np.polyval(
        np.polyfit(X[~is_first, 7], noise[~is_first], 1), X[~is_first, 7]
    )
    y = np.where(is_first, 2 * X[:, 7], 15 + 0.37 * X[:, 7]) + noise
    assert structure(varsel.select_experts(X, y))[0] == [([7], []), ([7], [])]


@pytest.mark.parametrize("pile", [0, 5])
def test_a_pile_of_equal_values_gets_a_narrow_expert_and_no_warning(pile, rng):
    X = rng.normal(size=(2000, 4))
    y = np.where(rng.random(2000) < 0.4, pile, 5 + X[:, 0] + rng.normal(size=2000))
    found = varsel.select_experts(X, y)
    assert structure(found) == ([([], []), ([0], [])], [])
    near = found.predict_cdf(X, np.full(2000, pile + 0.01)) - found.predict_cdf(
        X, np.full(2000, pile - 0.01)
    )
    assert_allclose(near.mean(), np.mean(y == pile), atol=0.01)
    assert not any("as exact" in note.message for note in found.notes)


@pytest.mark.parametrize("shift", [10, -10])
def test_heavy_tails_do_not_hide_a_small_regime(shift, rng):
    for _ in range(3):
        X = rng.normal(size=(1000, 4))
        y = np.where(np.arange(1000) < 30, shift - X[:, 2], 2 * X[:, 1]) + rng.normal(size=1000)
        assert_allclose(varsel.select_experts(X, y).shares, [0.97, 0.03], atol=0.005)


def test_a_gross_outlier_does_not_merge_the_regimes():
    X, y, _, found = two_levels()
    assert structure(varsel.select_experts(X, np.r_[1e9, y[1:]]))[1] == structure(found)[1]


def test_the_gates_errors_are_those_of_logistic_regression(rng):
    x = rng.normal(size=(1000, 1))
    p = special.expit(1.5 * x - 1)
    y = 100 * (rng.random(1000) < p[:, 0]) + rng.normal(size=1000)
    gate = varsel.select_experts(x, y, n_experts=2).to_frame().query("part == 'gate'")
    design = np.c_[np.ones(1000), x]
    p = special.expit(design @ gate["estimate"].to_numpy())
    information = (design.T * p * (1 - p)) @ design
    assert_allclose(gate["sd"], np.sqrt(np.linalg.inv(information).diagonal()), rtol=0.05)


def test_an_expert_without_noise_is_warned_of(rng):
    X = rng.normal(size=(200, 3))
    with pytest.warns(varsel.VarselWarning, match="reproduces its rows"):
        found = varsel.select_experts(X, abs(X[:, 0]))
    assert [note.kind for note in found.notes] == ["exact"] * 2


def test_the_predictions_describe_one_distribution():
    X, y, experts, found = two_levels()
    grid, row = np.linspace(-25, 25, 5001), X[[np.argmin(abs(X[:, 0]))]]
    weights = np.exp(found.log_density(row.repeat(5001, axis=0), grid)) / 100
    mean = weights @ grid
    assert_allclose([weights.sum(), mean], [1, *found.predict(row)], atol=1e-4)
    assert_allclose(found.predict_std(row) ** 2, weights @ (grid - mean) ** 2, rtol=1e-3)
    for q in (0.01, 0.3, 0.5, 0.9):
        assert_allclose(found.predict_cdf(X, found.predict_quantile(X, q)), q, atol=1e-4)
    responsibilities = found.responsibilities(X, y)
    assert_allclose(responsibilities.sum(axis=1), 1)
    assert_allclose(responsibilities.mean(axis=0), found.shares, atol=0.01)
    assert abs(np.corrcoef(responsibilities[:, 0], experts)[0, 1]) > 0.9
    assert found.shares[0] > found.shares[1]


def test_units_the_order_of_rows_and_the_storage_change_nothing(rng, tmp_path):
    X, y, _, found = two_levels()
    expected, order = found.log_density(X, y), rng.permutation(400)
    scaled = varsel.select_experts(5 - 1e8 * X, 1e-20 * (3 - y))
    assert_allclose(
        scaled.log_density(5 - 1e8 * X, 1e-20 * (3 - y)) - np.log(1e20), expected, atol=0.01
    )
    np.save(tmp_path / "X.npy", X)
    stored = sparse.csr_array(X), np.load(tmp_path / "X.npy", mmap_mode="r"), pd.DataFrame(X)
    others = [
        varsel.select_experts(X[order], y[order]),
        *(varsel.select_experts(A, y) for A in stored),
    ]
    for other in others:
        assert_allclose(other.shares, found.shares, atol=1e-3)
        assert_allclose(other.log_density(X, y), expected, atol=0.01)


@pytest.mark.filterwarnings("ignore:.*each row looks like a single one")
def test_a_weight_counts_a_row_so_many_times(rng):
    (X, y, *_), counts = two_levels(), rng.integers(0, 3, 400)
    weighted = varsel.select_experts(X, y, sample_weight=counts, n_experts=2)
    repeated = varsel.select_experts(X.repeat(counts, axis=0), y.repeat(counts), n_experts=2)
    assert_allclose(weighted.log_density(X, y), repeated.log_density(X, y), atol=0.02)


def test_a_factor_can_be_the_gate_and_a_covariate_can_be_kept(rng):
    X = pd.DataFrame(rng.normal(size=(500, 3)), columns=["dose", "age", "other"])
    X["site"] = rng.choice(["a", "b", "c"], 500)
    is_high = rng.random(500) < X["site"].map({"a": 0.05, "b": 0.1, "c": 0.8})
    y = np.where(is_high, 6 - X["dose"], 2 * X["dose"]) + rng.normal(size=500) / 2
    found = varsel.select_experts(X, y, keep=["age"])
    assert structure(found) == ([([0, 1], []), ([0, 1], [])], [3])
    assert found.to_frame()["name"].tolist()[-2:] == ["site[b]", "site[c]"]
    assert "weights depend on site" in found.summary()
    assert found.inputs.X.used.tolist() == [0, 1, 3]
    with pytest.raises(varsel.InputError, match="site"):
        found.predict(X.assign(site="d"))


def test_the_variance_can_have_other_columns_and_y_a_transform():
    X, y, _, found = two_levels()
    other = varsel.select_experts(X[:, :4], np.exp(y), X[:, 4:], transform="log")
    logs = other.log_density(X[:, :4], np.exp(y), X[:, 4:]) + y
    assert_allclose(logs, found.log_density(X, y), atol=0.02)


def test_it_saves_and_pickles(tmp_path):
    X, y, _, found = two_levels()
    found.save(tmp_path / "model")
    for other in (varsel.load(tmp_path / "model"), pickle.loads(pickle.dumps(found))):
        assert (other.summary(), repr(other)) == (found.summary(), repr(found))
        assert_array_equal(other.responsibilities(X, y), found.responsibilities(X, y))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("random", np.arange(400) // 4),
        ("background", True),
        ("censored", (0, None)),
        ("terms", "curves"),
        ("search", "forward"),
        ("transform", "auto"),
        ("n_experts", 0),
        ("n_experts", 2.5),
        ("n_experts", "two"),
    ],
)
def test_what_it_lacks_is_refused_by_name(name, value):
    with pytest.raises(varsel.InputError) as caught:
        varsel.select_experts(*two_levels()[:2], **{name: value})
    assert caught.value.argument == name


def test_a_given_number_of_experts_is_kept_or_refused(rng):
    X, y, _ = DESIGNS["one"].draw(rng, 120, 5)
    assert varsel.select_experts(X, y, n_experts=2).n_experts == 2
    with pytest.raises(varsel.InputError, match="Ask for at most"):
        varsel.select_experts(X[:10], y[:10], n_experts=4)


def test_the_plot_shades_a_density_along_a_column():
    X, y, _, found = two_levels()
    ax = varsel.plot.density(found, X, y, column=0)
    mesh = ax.collections[-1]
    heights = mesh.get_coordinates()[:, 0, 1]
    assert_allclose(mesh.get_array().sum(axis=0) * (heights[1] - heights[0]), 1, atol=0.01)
    modes = heights[mesh.get_array().argmax(axis=0)]
    assert_allclose(modes[[0, -1]], [-3, 3], atol=0.6)


@pytest.mark.parametrize(("name", "count"), [("ethanol", 2), ("tone", 3), ("faithful", 2)])
def test_the_known_regimes_are_found(name, count, real_data):
    assert varsel.select_experts(*real_data.regimes(name)).n_experts == count
