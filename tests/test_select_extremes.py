"""Selections in crosses, with awkward kept columns, and where something else makes an effect."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import varsel
from benchmarks import datasets, sampler, validity
from benchmarks.grid import Cell
from benchmarks.tools import quietly
from tests.data import write_plink
from tests.marks import slow, slow_except
from varsel._pipeline import weighing


def kinds(found):
    return {note.kind for note in found.notes}


@pytest.mark.slow
def test_a_background_does_not_hide_the_loci_of_a_cross(monkeypatch):
    def counts():
        runs = [sampler.true_sets(np.random.default_rng(s), 300, 10, 0.6, False) for s in range(5)]
        return np.sum(runs, axis=0)

    default, without = counts()
    assert default >= 0.9 * without > 25
    monkeypatch.setattr(weighing, "_LOCUS_COST", 0.0)
    assert counts()[0] < 0.9 * without


@pytest.mark.slow
@pytest.mark.usefixtures("real_data")
def test_the_known_loci_of_a_real_intercross_get_sets():
    folder = datasets.data_folder() / "gough"
    genotypes = varsel.open_plink(folder / "gough.bed")
    traits = pd.read_csv(folder / "gough.phe", sep=r"\s+")
    X = varsel.hstack([(traits[["sex"]] == "M").astype(float), genotypes])
    (found,) = varsel.select_many(X, traits[["wk10"]], keep=["sex"], n_jobs=1)
    sets = (s for s in found.credible_sets if s.part == "mean")
    assert {genotypes.chromosomes[s.columns[0] - 1] for s in sets} >= {"6", "7", "8", "10"}


@pytest.mark.parametrize("has_map", [True, slow(False)])
def test_a_locus_that_the_background_holds_is_named(has_map, rng, tmp_path):
    X, y, _ = sampler.cross(rng, 400, 1, 0.0, True)
    polygenic = X[:, 50:] @ rng.standard_normal(900)
    y += 0.5 * X[:, 25] + polygenic / polygenic.std()
    if has_map:
        places = {"chromosome": 1 + np.arange(950) // 50, "bp_position": 1 + np.arange(950) % 50}
        X = varsel.open_plink(write_plink(tmp_path, X.astype(float), **places))
    found = varsel.select(X, y, background=True)
    (note,) = (note for note in found.notes if note.kind == "background")
    assert str(note) in found.summary()
    chromosomes = np.arange(950) // 50
    scores = varsel.screen(X, y, background=True, chromosomes=chromosomes)
    assert scores.mean_pvalue[chromosomes == note.column // 50].min() < 0.05 / 950
    assert all(note.column not in s.columns for s in found.credible_sets)


def test_a_background_without_loci_gets_no_note(rng):
    X, noise, _ = sampler.cross(rng, 200, 1, 0.0, True)
    assert "background" not in kinds(varsel.select(X, noise, background=True))


def close_choice():
    """The first of some data sets on which neither side of the background wins clearly."""
    for seed in range(30):
        rng = np.random.default_rng(seed)
        X = rng.standard_normal((200, 30))
        y = X[:, 0] + X.sum(axis=1) / 12 + rng.standard_normal(200)
        found = varsel.select(X, y)
        if found.background_share and not found.best.background_share:
            return X, y, found
    raise AssertionError("No choice was close.")


def test_one_weight_of_the_background_serves_every_output(tmp_path):
    X, y, found = close_choice()
    shared, sparse = (varsel.select(X, y, background=choice) for choice in (True, False))
    weight = found.background_share / shared.background_share
    assert 0.05 <= weight < 0.5

    def density(selection):
        return np.exp(selection.log_density(X, y))

    for output in (density, lambda s: s.coef, lambda s: s.mean_inclusion):
        mixed = weight * output(shared) + (1 - weight) * output(sparse)
        assert_allclose(output(found), mixed, atol=0.02)
    assert_allclose(found.predict(X), found.intercept + X @ found.coef)
    found.save(tmp_path / "model")
    assert_allclose(density(varsel.load(tmp_path / "model")), density(found))


@pytest.mark.parametrize("options", [{}, {"random": np.arange(500) // 2}, {"noise": 4}])
@pytest.mark.parametrize("degree", slow_except([2, 3, 4], 3))
def test_kept_columns_count_through_their_span_alone(degree, options, rng):
    """The first variant only follows a curve in the year of birth."""
    year = rng.integers(1940, 1971, 500).astype(float)
    age = (year - year.mean()) / year.std()
    calls = rng.binomial(2, 0.3, (500, 30)).astype(float)
    calls[:, 0] = rng.binomial(2, 0.2 + 0.15 * age**2)
    y = age**2 + 0.3 * calls[:, 5] + rng.standard_normal(500)
    powers = np.arange(1, degree + 1)
    raw, centred = (np.c_[values[:, None] ** powers, calls] for values in (year, age))
    options = options | {"keep": range(degree), "variance": "constant"}
    first, second = (varsel.select(X, y, **options) for X in (raw, centred))
    assert first.mean_inclusion[degree] < 0.2
    assert first.score == pytest.approx(second.score, abs=1e-3)
    assert_allclose(first.mean_inclusion, second.mean_inclusion, atol=0.01)
    assert_allclose(first.predict(raw), second.predict(centred), atol=0.01)


@pytest.mark.parametrize("size", [0, 3, 1e4])
def test_what_kept_columns_explain_changes_no_probability(size, rng):
    X = rng.standard_normal((200, 60))
    X[:, 2] = X[:, 0] - X[:, 1]  # a kept column that the others give
    y = 0.25 * X[:, 7] + rng.standard_normal(200)
    plain = varsel.select(X[:, [0, 1, *range(3, 60)]], y, keep=[0, 1], variance="constant")
    found = varsel.select(X, y + size * X[:, 0], keep=[0, 1, 2], variance="constant")
    assert 0.1 < plain.mean_inclusion[6] < 0.999
    assert_allclose(found.mean_inclusion[3:], plain.mean_inclusion[2:], atol=0.02)


def test_a_kept_ancestry_takes_the_variance_before_a_variant_does(rng):
    ancestry = np.arange(600) % 2
    calls = rng.binomial(2, rng.beta(1, 1, (2, 2000))[ancestry])
    y = rng.standard_normal(600) * np.where(ancestry, 1.25, 1.0)
    assert varsel.select(np.c_[ancestry, calls], y, keep=[0]).variance_inclusion[0] > 0.6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::varsel.VarselWarning")
@pytest.mark.parametrize("background", ["auto", False])
def test_residuals_of_the_same_covariates_give_no_silent_perfect_fit(background, rng):
    def selection():
        basis = np.linalg.qr(np.c_[np.ones(50), rng.standard_normal((50, 20))])[0]
        X, y = rng.binomial(2, 0.3, (50, 2000)), rng.standard_normal(50)
        residuals = ((v - basis @ (basis.T @ v)).round(3) for v in (X, y))
        return varsel.select(*residuals, background=background)

    assert all("the same 20 directions" in selection().summary() for _ in range(4))


@pytest.mark.filterwarnings("ignore:y takes only two values")
def test_two_values_have_the_evidence_of_any_others(rng):
    X = rng.binomial(2, 0.3, (1000, 100))
    y = 1.0 * (rng.random(1000) < expit(0.35 * (X[:, 5] - 0.6)))
    plain, jittered = (
        varsel.select(X, y + size * rng.standard_normal(1000), variance="constant", noise="normal")
        for size in (0, 1e-3)
    )
    assert 0.02 < plain.mean_inclusion[5] < 0.98
    assert plain.mean_inclusion[5] == pytest.approx(jittered.mean_inclusion[5], abs=0.03)


def test_a_variance_effect_that_ranks_may_have_made_is_noted(rng):
    X = rng.binomial(2, 0.3, (800, 20))
    y = 8 * X[:, 7] + rng.standard_normal(800)
    assert not varsel.select(X, y).notes
    found = varsel.select(X, y, transform="rank")
    assert (found.variance_names, "scale" in kinds(found)) == (["x7"], True)


@pytest.mark.parametrize("size", slow_except([4, 10, 50], 10))
def test_a_large_effect_on_three_lines_is_in_the_mean(size, rng):
    line, X = np.repeat(np.arange(200), 3), rng.binomial(2, 0.2, (200, 100))
    X[:, 0] = np.arange(200) < 3
    y = (rng.standard_normal(200) + size * X[:, 0])[line] + 0.5 * rng.standard_normal(600)
    found = varsel.select(X[line], y, random=line)
    assert (found.mean_names, found.variance_names) == (["x0"], [])


@pytest.mark.parametrize("is_skewed", [True, False])
def test_a_rare_variant_among_lines_with_heavy_tails_is_doubted(is_skewed, rng):
    line, X = np.repeat(np.arange(200), 3), rng.binomial(2, 0.01, (200, 300))
    effects = rng.lognormal(size=200) if is_skewed else rng.standard_normal(200)
    y = (effects + 10 * X[:, 0])[line] + 0.5 * rng.standard_normal(600)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = varsel.select(X[line], y, random=line)
    assert 0 in found.mean_support
    assert ("tails" in kinds(found), len(caught)) == (is_skewed, is_skewed)


@pytest.mark.parametrize(
    "cell",
    [
        Cell(6, "mean", "recessive", 0.5),
        slow(Cell(6, "variance", "dominant", noise="skewed", rows="censored", n=1000)),
        slow(Cell(6, "variance", frequency=0.5, noise="zeros", n=1000)),
        slow(Cell(2, "mean", noise="t(3)", covariates="variance", rows="replicates")),
    ],
    ids=str,
)
def test_a_part_without_an_effect_seldom_has_a_set_unless_a_note_says_why(cell):
    assert validity.false_sets(cell, 10, 0)["silent"] <= 1


@pytest.mark.slow
def test_the_order_of_rows_does_not_move_an_approximated_background(rng):
    X = rng.binomial(2, 0.3, (1200, 1500)).astype(np.int8)
    y, order = X @ rng.standard_normal(1500) / 25 + rng.standard_normal(1200), rng.permutation(1200)
    first, second = (varsel.select(X[at], y[at], background=True) for at in (slice(None), order))
    assert first.background_share > 0.2
    assert first.score == pytest.approx(second.score, abs=0.02)


@pytest.mark.filterwarnings("ignore::varsel.VarselWarning")
@pytest.mark.parametrize("n_kept", [10, 11, 14])
def test_kept_columns_that_span_the_rows_give_finite_results(n_kept, rng):
    X = rng.standard_normal((12, 20))
    found = varsel.select(X, rng.standard_normal(12), keep=range(n_kept))
    assert np.isfinite([*found.mean_inclusion, *found.predict(X), *found.predict_std(X)]).all()


def test_a_column_kept_in_the_variance_alone_is_certain_there(rng):
    X = rng.standard_normal((100, 10))
    found = varsel.select(X, rng.standard_normal(100), keep_variance=[0], variance="within-mean")
    assert found.mean_inclusion[0] < 0.5 < found.variance_inclusion[0] == 1


def test_copies_with_different_priors_have_different_probabilities(rng):
    X = rng.standard_normal((100, 4))
    X[:, 1] = X[:, 0]
    prior = varsel.Prior(beta_cov=[1, 1e4, 1, 1])
    found = varsel.select(X, X[:, 0] + rng.standard_normal(100), prior=prior, variance="constant")
    assert found.mean_inclusion[1] < 0.1 < 0.9 < found.mean_inclusion[0]


def test_columns_that_differ_only_by_a_kept_one_share_a_set(rng):
    X = rng.standard_normal((200, 20))
    X[:, 2] = X[:, 1] + 3 * X[:, 0]
    (found,) = varsel.select(X, X[:, 1] + rng.standard_normal(200), keep=[0]).credible_sets
    assert (sorted(found.columns), found.purity) == ([1, 2], pytest.approx(1))


def test_kept_columns_that_repeat_each_other_are_named(rng):
    X = rng.standard_normal((100, 10))
    X[:, 2] = X[:, 0] - X[:, 1]
    found = varsel.select(X, rng.standard_normal(100), keep=range(4))
    assert [note.kind for note in found.notes] == ["aliased"]
    assert "x0, x1, x2 are" in found.summary()


@pytest.mark.parametrize(("n_carriers", "is_noted"), [(6, True), (60, False)])
def test_a_variance_that_rests_on_a_few_rows_is_noted(n_carriers, is_noted, rng):
    X, y = rng.normal(size=(300, 20)), rng.normal(size=300)
    X[:, 3] = np.arange(300) < n_carriers
    y[:n_carriers] *= 30
    result = varsel.select(X, y, noise="normal")
    assert 3 in result.variance_support
    assert any(n.kind == "carriers" and "x3" in n.message for n in result.notes) == is_noted


def test_a_derived_term_of_the_variance_is_tried_in_the_mean_of_related_rows(rng):
    X, line = rng.normal(size=(600, 4)), np.arange(600) // 6
    y = rng.normal(size=100)[line] + np.exp(abs(X[:, 1] - 0.5)) * rng.normal(size=600)
    found = varsel.select(X, y, terms="curves", random=line)
    assert (found.mean_names, found.variance_names) == ([], ["x1"])


def test_kept_columns_in_the_variance_make_no_other_column_cheaper(rng):
    X, noise = rng.normal(size=(2000, 60)), rng.normal(size=2000)
    plain, uneven = (
        varsel.select(X, noise * np.exp(X[:, :6] @ slopes), keep=range(6))
        for slopes in (np.eye(6)[0] / 4, np.full(6, 1 / 4))
    )
    assert uneven.variance_support.tolist() == list(range(6))
    ratios = uneven.variance_inclusion[6:] / plain.variance_inclusion[6:]
    assert 0.7 < np.median(ratios) < 2  # by their number, it would be 3.5 times as much


@pytest.mark.slow
def test_rare_variants_of_skewed_lines_get_no_set_in_either_part_without_a_warning():
    line, n_silent = np.repeat(np.arange(200), 3), 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = rng.binomial(2, 0.01, (200, 5000)).astype(np.int8)[line]
        y = rng.lognormal(size=200)[line] + 0.5 * rng.standard_normal(600)
        found = quietly(partial(varsel.select, X, y, random=line))
        n_silent += bool(found.credible_sets) and all(note.kind != "tails" for note in found.notes)
    assert n_silent <= 1


@pytest.mark.filterwarnings("ignore:.*close to saturated")
@pytest.mark.parametrize(("n_rows", "width"), [(4, 3), (5, 3), (12, 12), (30, 40)])
def test_groups_with_more_columns_than_there_are_rows_have_probabilities(n_rows, width, rng):
    X = rng.standard_normal((n_rows, 2 * width + 1))
    for y in 2 * X[:, 0] + X[:, 5] + rng.standard_normal((6, n_rows)):
        selection = varsel.select(X, y, groups=np.arange(X.shape[1]) // width)
        assert np.isfinite(selection.mean_inclusion).all()
        assert np.isfinite(selection.predict(X)).all()
