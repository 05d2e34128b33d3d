"""The screen far from the model without the column: large effects, rare alleles, both parts."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import varsel
from benchmarks import grid, validity
from benchmarks.datasets import data_folder
from benchmarks.screening import inflation
from tests.marks import slow
from varsel import screen, screen_many
from varsel._screening import models, one_step

pytestmark = pytest.mark.filterwarnings("ignore:.*on so few rows")


def least_squares(x, y, covariates=()):
    """The slope of x, its standard error, and -log10 p."""
    design = np.column_stack([x, np.ones(len(y)), *covariates])
    coef, (squares,), *_ = np.linalg.lstsq(design, y, rcond=None)
    dof = len(y) - design.shape[1]
    error = np.sqrt(squares / dof * np.linalg.inv(design.T @ design)[0, 0])
    return coef[0], error, -(stats.t.logsf(abs(coef[0] / error), dof) + np.log(2)) / np.log(10)


def said(function, *args, **options):
    """The result, and the text of the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*args, **options), " ".join(str(own.message) for own in caught)


def mosaics(rng, n, p, n_founders, switch):
    """Unrelated samples, whose haplotypes are pieced together from some ancestral ones."""
    founders = rng.random((n_founders, p)) < rng.uniform(0.1, 0.5, p)
    pieces = np.cumsum(rng.random((2 * n, p)) < switch, axis=1)
    sources = np.take_along_axis(rng.integers(n_founders, size=(2 * n, p + 1)), pieces, axis=1)
    return founders[sources, np.arange(p)].reshape(2, n, p).sum(axis=0)


@pytest.mark.parametrize("carriers", [12, 40, 250])
def test_under_normal_noise_an_effect_of_any_size_is_that_of_least_squares(carriers, rng):
    x, sizes = (np.arange(500) < carriers) * 1.0, np.array([1.5, 3, 6])
    Y = x[:, None] * sizes + stats.norm.ppf((np.arange(500) * 0.618034 + 0.3) % 1)[:, None]
    found = screen_many(np.c_[x, rng.normal(size=500)], Y).to_frame()
    own = found.query("part == 'mean' and column == 0")[["estimate", "sd", "neg_log10_pvalue"]]
    expected = np.array([least_squares(x, y) for y in Y.T])
    assert_allclose(own.iloc[:, :2], expected[:, :2])
    assert_allclose(own.iloc[:, 2], expected[:, 2], rtol=0.15)
    assert (found.query("part == 'variance'")["pvalue"] > 0.01).all()


@pytest.mark.parametrize("noise", grid.NOISES)
@pytest.mark.parametrize("rows", ["independent", "replicates", "censored"])
@pytest.mark.filterwarnings("ignore::varsel.VarselWarning")
def test_significance_grows_with_the_effect(rows, noise, rng):
    line = np.arange(600) // (3 if rows == "replicates" else 1)
    X, sizes = rng.binomial(2, 0.04, (600, 3))[line], np.geomspace(3, 3000, 7)
    Y = X[:, :1] * sizes + grid.NOISES[noise](rng, (600, 1))
    options = {"replicates": {"random": line}, "censored": {"censored": (-0.3, None)}}.get(rows, {})
    results = screen_many(X, Y.clip(-0.3) if rows == "censored" else Y, **options)
    heights = np.array([own.mean_neg_log10_pvalue[0] for own in results])
    assert heights[0] > 5
    assert heights[1] > validity.GENOME_WIDE
    assert (heights[1:] > 0.9 * heights[:-1]).all()
    assert_allclose([own.mean_estimate[0] for own in results], sizes, atol=0.8)


def test_a_column_that_moves_both_parts_has_the_estimates_of_the_papers_model(rng):
    X = rng.binomial(2, 0.3, (2000, 3))
    y = 4 * X[:, 0] + np.exp(1.5 * X[:, 0]) * rng.normal(size=2000)
    scores, fit = screen(X, y), varsel.fit(X[:, :1], y, noise="normal").to_frame()
    expected = fit.query("name == 'x0'").set_index("part")
    for part, (estimate, sd) in expected[["estimate", "sd"]].iterrows():
        assert abs(getattr(scores, f"{part}_estimate")[0] - estimate) < sd
        assert_allclose(getattr(scores, f"{part}_std")[0], sd, rtol=0.2)


@pytest.mark.parametrize("noise", ["normal", "t(3)", "skewed"])
def test_one_step_gives_the_tests_of_the_full_refit(noise, rng, monkeypatch):
    C, G = rng.normal(size=(400, 5)), rng.binomial(2, rng.uniform(0.03, 0.5, 300), (400, 300))
    Y = 0.3 * G[:, :30] + np.exp(0.15 * G[:, 30:60]) * grid.NOISES[noise](rng, (400, 30))
    check_one_step(monkeypatch, np.c_[C, G], Y + C[:, :1], (range(5), []))


@pytest.mark.filterwarnings("ignore::varsel.VarselWarning")
@pytest.mark.slow
def test_one_step_gives_the_tests_of_the_full_refit_on_expression(real_data, monkeypatch):
    genotypes, expression, _, covariates = real_data.qtl_study()
    X = np.c_[covariates, genotypes.read(range(0, 8000, 8))]
    check_one_step(monkeypatch, X, expression.to_numpy()[:, :40], (range(covariates.shape[1]), []))


def check_one_step(monkeypatch, X, Y, given):
    quick = screen_many(X, Y, given=given).to_frame()
    monkeypatch.setattr(one_step, "_FEWEST_ROWS", np.inf)
    full = screen_many(X, Y, given=given).to_frame()
    leads = (np.minimum(quick["pvalue"], full["pvalue"]) < 0.003).to_numpy()
    ratios = (quick["neg_log10_pvalue"] / full["neg_log10_pvalue"])[leads]
    gaps = ((quick["estimate"] - full["estimate"]) / full["sd"]).abs()[leads]
    assert (ratios != 1).any()
    assert abs(ratios.median() - 1) < 0.02
    assert (ratios - 1).abs().quantile(0.75) < 0.1
    assert gaps.quantile(0.9) < 0.5


def test_the_known_variant_of_a_yeast_panel_leads(real_data):
    X = pd.read_csv(data_folder() / "yeast" / "pmr1.csv.gz")
    y = X.pop("manganese")
    scores = said(screen, X, y, missing="mean")[0]
    x = X.iloc[:, lead := scores.mean_neg_log10_pvalue.argmax()]
    assert x.name == scores.summary(1).splitlines()[1].split()[0] == "chrVII:188827_A/G"
    assert_allclose(scores.mean_estimate[lead], least_squares(x.fillna(x.mean()), y)[0], atol=0.3)


@pytest.mark.parametrize("noise", grid.NOISES)
def test_one_outlier_who_carries_a_singleton_is_no_hit(noise):
    assert validity.lone_outliers(noise, 200, 0) > 1e-3


@pytest.mark.slow
def test_a_lone_homozygote_costs_no_power_beside_covariates():
    ours, theirs = validity.power(
        grid.Cell(frequency=0.03, covariates="mean", n=1000), 1500, 0, 1e-5
    )
    assert ours > 0.96 * theirs


def test_covariates_of_the_mean_are_allowed_for_in_the_variance(rng):
    ancestry = np.arange(1000) % 2
    G = rng.binomial(
        2, (rng.uniform(0.25, 0.75, 2000) + rng.uniform(-0.2, 0.2, (2, 2000)))[ancestry]
    )
    y = rng.normal(size=1000) * (1 + ancestry / 2)
    scores = screen(np.c_[ancestry, G], y, given=([0], []))
    assert_allclose(scores.variance_inflation, inflation(scores.variance_pvalue[1:]))
    assert 0.85 < scores.variance_inflation < 1.15
    assert scores.variance_pvalue[0] < 1e-8

    with pytest.warns(varsel.VarselWarning, match="higher in the variance"):
        plain = screen(G, y)
    assert plain.variance_inflation > 2 * plain.mean_inflation
    assert [note.kind for note in plain.notes] == ["noise", "dependence"]


@pytest.mark.filterwarnings("ignore::varsel.VarselWarning")
@pytest.mark.parametrize("ratio", [30, 1e3, 1e6])
@pytest.mark.parametrize("n_noisy", [40, 200])
def test_among_many_zeros_a_covariate_gets_about_its_true_effect_on_the_variance(
    n_noisy, ratio, rng, monkeypatch
):
    is_noisy, errors, fit_levels = np.arange(400) < n_noisy, [], models.covariate_levels

    def recorded(fits, given):
        evident, levels = fit_levels(fits, given)
        errors.extend(np.ptp(levels, axis=1) - 2 * np.log(ratio))
        return evident, levels

    monkeypatch.setattr(models, "covariate_levels", recorded)
    Y = rng.standard_normal((400, 50)) * (rng.random((400, 50)) < 0.1) * ratio ** is_noisy[:, None]
    screen_many(np.c_[is_noisy, rng.standard_normal(400)], Y, given=([0], []))
    assert len(errors) > 25
    assert np.median(errors) > -4
    assert max(errors) < 2


@pytest.mark.parametrize(("n_founders", "switch", "n_loci"), [(30, 0.002, 1), (2, 0.02, 4)])
def test_the_signals_of_one_region_or_of_a_cross_are_no_inflation(n_founders, switch, n_loci, rng):
    X = mosaics(rng, 800, 400, n_founders, switch)
    X = X[:, X.std(axis=0) > 0.3]
    loci = np.linspace(0, X.shape[1] - 1, n_loci + 2).astype(int)[1:-1]
    scores = screen(X, X[:, loci].sum(axis=1) + rng.normal(size=800))
    assert scores.mean_inflation > 2
    assert [note.kind for note in scores.notes] == ["noise"]


def test_ranks_that_turn_a_mean_effect_into_a_variance_effect_warn(rng):
    X = rng.binomial(2, 0.1, (800, 5))
    y = 5 * X[:, 0] + rng.normal(size=800)
    assert screen(X, y).variance_pvalue[0] > 1e-3
    with pytest.warns(varsel.VarselWarning, match="scale of ranks"):
        screen(X, y, transform="rank")


def test_skewed_noise_does_not_turn_a_variance_effect_into_a_mean_effect(rng):
    X = rng.binomial(2, 0.5, (1000, 1))
    Y = (1 + 2 * (X > 0)) * grid.NOISES["skewed"](rng, (1000, 200))
    hits = said(screen_many, X, Y, max_pvalue=1e-4)[0].to_frame()["part"].value_counts()
    assert hits["variance"] > 190
    assert hits.get("mean", 0) <= 2
    with pytest.warns(varsel.VarselWarning, match="so skewed"):
        screen(X, Y[:, 0] + 3 * X[:, 0])


@pytest.mark.parametrize("few_rows", [6, np.inf])
def test_many_covariates_do_not_bias_an_effect_on_the_variance(few_rows, rng, monkeypatch):
    monkeypatch.setattr(one_step, "_FEWEST_ROWS", few_rows)
    X = np.c_[rng.binomial(2, 0.3, 300), rng.normal(size=(300, 50))]
    Y = np.exp(0.4 * X[:, :1]) * rng.normal(size=(300, 200))
    results = said(screen_many, X, Y, given=(range(1, 51), []))[0]
    estimate, std = np.transpose([(s.variance_estimate[0], s.variance_std[0]) for s in results])
    assert abs(estimate.mean() - 0.8) < 0.05
    assert (abs(estimate - 0.8) < 1.96 * std).mean() > 0.9


@pytest.mark.parametrize("slope", [5, 50, 5000])
def test_one_far_value_of_a_column_does_not_hide_the_other_rows(slope, rng):
    x = np.r_[40, rng.uniform(1, 3, 29), np.zeros(470)]
    assert screen(x[:, None], slope * x + rng.normal(size=500)).mean_pvalue[0] < 1e-30


@pytest.mark.filterwarnings("ignore::varsel.VarselWarning")
@pytest.mark.parametrize("slope", [2, 8, 200])
def test_imputed_values_do_not_hide_a_large_effect(slope, rng):
    x = rng.normal(size=500)
    y, x[:100] = slope * x + rng.normal(size=500), np.nan
    assert screen(x[:, None], y, missing="mean").mean_pvalue[0] < 1e-30


def test_a_few_batches_do_not_cap_a_column_that_varies_within_them(rng):
    x, batch = rng.normal(size=600), np.arange(600) % 5
    y = x + rng.normal(size=5)[batch] + np.exp(x / 2) * rng.normal(size=600)
    scores = screen(x[:, None], y, random=batch)
    assert max(scores.mean_pvalue[0], scores.variance_pvalue[0]) < 5e-8


def test_a_dominant_effect_within_a_group_is_no_variance_hit(rng):
    X = rng.binomial(2, 0.3, (1000, 2))
    Y = 5 * (X[:, :1] > 0) + rng.normal(size=(1000, 50))
    found = [own.variance_pvalue[0] for own in screen_many(X, Y, groups=[0, 0])]
    assert stats.kstest(found, "uniform").pvalue > 0.01


@pytest.mark.filterwarnings("ignore::varsel.VarselWarning")
@pytest.mark.parametrize("n", [4, 5, 6, 8])
def test_a_handful_of_rows_gives_no_variance_hit(n, rng):
    x = np.arange(n)[:, None] % 2
    found = screen_many(x, 20 * x + rng.normal(size=(n, 300))).to_frame()
    assert (found.query("part == 'variance'")["pvalue"] < 1e-3).sum() <= 2
    assert not (found["sd"] == 0).any()


def test_a_column_that_moves_both_parts_is_no_shadow(rng):
    X = rng.binomial(2, 0.3, (400, 20))
    Y = X[:, :10] + np.exp(X[:, :10] / 2) * rng.normal(size=(400, 10))
    table = screen_many(X, Y, windows=[slice(0, 20)] * 10).overview()
    assert (table["variance_pvalue_beside_mean"] < 1e-4).all()


def test_a_year_and_its_powers_give_what_centred_ones_give(rng):
    year, G = rng.integers(1940, 1971, 400) * 1.0, rng.binomial(2, 0.3, (400, 50))
    y = stats.zscore(year) ** 3 + 0.4 * G[:, 0] + rng.normal(size=400)
    raw, centred = (
        screen(np.c_[t, t**2, t**3, G], y, given=([0, 1, 2], [])).to_frame().query("column > 2")
        for t in (year, stats.zscore(year))
    )
    assert_allclose(*(own[["estimate", "sd", "pvalue"]] for own in (raw, centred)), rtol=1e-4)


def test_a_column_that_cannot_be_tested_has_no_estimate(rng):
    X, Y = rng.binomial(2, 0.3, (100, 4)), rng.normal(size=(100, 2))
    X[:, 0], X[:, 1], Y[:5, 0] = np.arange(100) < 5, 2 * X[:, 2], np.nan
    for scores, absent in zip(screen_many(X, Y, given=([2], [])), ([0, 1, 2], [1, 2]), strict=True):
        for values in (scores.mean_estimate, scores.mean_std):
            assert np.flatnonzero(np.isnan(values)).tolist() == absent
        assert (scores.mean_pvalue[absent] == 1).all()


def test_the_notes_name_the_law_and_an_exact_fit(rng):
    X = rng.normal(size=(500, 4))
    assert "as normal" in screen(X, rng.normal(size=500)).notes[0].message
    assert "Student-t" in screen(X, rng.standard_t(2, 500)).summary()
    with pytest.warns(varsel.VarselWarning, match="exactly"):
        assert screen(X, X[:, 0] - X[:, 1], given=([0, 1], [])).notes[1].kind == "exact"


def test_one_censored_row_changes_little(rng):
    X, y = rng.binomial(2, 0.2, (400, 300)), rng.normal(size=400)
    plain, censored = (screen(X, y, censored=own).to_frame() for own in (None, (y.min(), None)))
    assert_allclose(censored["neg_log10_pvalue"], plain["neg_log10_pvalue"], atol=0.15)


Cell = grid.Cell


@pytest.mark.parametrize(
    "cell",
    [
        Cell(3, "mean", "recessive", 0.3, n=300),
        Cell(0.5, "variance", "additive", 0.05, n=800),
        Cell(50, "mean", "dominant", 0.5, "t(3)", "variance"),
        slow(Cell(2, "variance", "additive", 0.5, "skewed", "collinear", transform="log", n=1000)),
        slow(Cell(2, "mean", "additive", 0.5, rows="censored")),
        slow(Cell(0, frequency=0.01, noise="zeros", n=400)),
    ],
    ids=str,
)
def test_a_column_shows_only_in_the_part_that_it_moves(cell):
    assert not validity.faults(validity.run(cell, 1500, 0, 10))


@pytest.mark.slow
def test_rare_variants_among_replicates_of_skewed_lines(rng):
    line = np.arange(600) // 3
    X = rng.binomial(2, 0.01, (200, 4000)).astype(np.int8)[line]
    Y = rng.lognormal(size=(200, 10))[line] + rng.normal(size=(600, 10)) / 2
    assert len(screen_many(X, Y, random=line, max_pvalue=1e-5).to_frame()) <= 4  # 0.8 expected


@pytest.mark.parametrize("cell", [slow(cell) for cell in grid.cells() if cell.n < 5000], ids=str)
def test_a_cell_of_the_grid_is_right_or_warns(cell):
    is_related = cell.rows in ("replicates", "kinship")
    tally = validity.run(cell, 10 if is_related else 200, 0, 200 if is_related else 50)
    is_silently_wrong = validity.faults(tally) and not tally.warned[1:].any()
    if is_silently_wrong and (cell.rows, cell.noise, cell.n) == ("censored", "skewed", 50):
        pytest.xfail("So few rows seldom give the hit in the variance that the warning needs.")
    assert not is_silently_wrong
