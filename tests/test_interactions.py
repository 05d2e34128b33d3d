"""The tests of a column's product with an exposure, and what a screen says of its hits."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose
from scipy import stats

import varsel
from benchmarks import grid, interactions, validity
from benchmarks.grid import Cell
from tests import mixed_reference
from tests.data import write_plink
from tests.marks import slow
from varsel import screen, screen_many
from varsel._screening.interactions.independent import IndependentInteractions
from varsel._screening.interactions.null import InteractionNull

FIELDS = ["estimate", "sd", "neg_log10_pvalue"]


def plain_tests(X, y, terms, given=(), whitener=None):
    """By least squares, for each column: the coefficient of its product with the first of the
    exposure's `terms`, the standard error, and -log10 p of all its products."""
    whitener, result = np.eye(len(y)) if whitener is None else whitener, []
    for x in X.T:
        without = whitener @ np.column_stack([np.ones(len(y)), *given, terms, x])
        design, z = np.c_[whitener @ (x[:, None] * terms), without], whitener @ y
        (_, before), (coef, after) = (
            np.linalg.lstsq(A, z, rcond=None)[:2] for A in (without, design)
        )
        rank, dof = terms.shape[1], len(y) - design.shape[1]
        error = np.sqrt(np.linalg.inv(design.T @ design)[0, 0] * after[0] / dof)
        ratio = (before[0] - after[0]) / rank / (after[0] / dof)
        result.append([coef[0], error, -stats.f.logsf(ratio, rank, dof) / np.log(10)])
    return np.array(result)


def interaction_tests(scores):
    frame = scores.to_frame()
    return frame[(frame["part"] == "interaction") & (frame["gain"] != -np.inf)][FIELDS].to_numpy()


def even_noise(n):
    """Normal values that no column or exposure is related to by chance."""
    return stats.norm.ppf((np.arange(n) * 0.618034 + 0.3) % 1)


def kinds_of(scores):
    return [note.kind for note in scores.notes[1:]]


def exposed(rng, kind, n=600, p=40):
    """A frame with the exposure `e` and a covariate, the genotypes, and the exposure's terms."""
    G, codes = (
        rng.binomial(2, 0.3, (n, p)) * 1.0,
        np.arange(n) // 7 % (2 if kind == "binary" else 3),
    )
    values = 20 + 3 * np.sin(np.arange(n) / 40) if kind == "numeric" else codes * 1.0
    X = pd.DataFrame(G).add_prefix("v").assign(e=values, c=rng.normal(size=n))
    if kind == "factor":
        return X.astype({"e": "category"}), G, np.eye(3)[codes, 1:]
    return X, G, values[:, None]


@pytest.mark.parametrize("kind", ["binary", "numeric", "factor"])
@pytest.mark.parametrize("has_precisions", [False, True])
def test_under_normal_noise_the_tests_are_those_of_least_squares(kind, has_precisions, rng):
    X, G, terms = exposed(rng, kind)
    weights = rng.uniform(0.5, 2, 600) ** has_precisions
    y = terms.sum(axis=1) + X["c"] + G[:, 0] / 3 + even_noise(600) / np.sqrt(weights)
    options = {"sample_weight": weights, "weight_type": "precision"} if has_precisions else {}
    found = interaction_tests(screen(X, y, given=(["c"], []), interaction="e", **options))
    expected = plain_tests(G, y.to_numpy(), terms, [X["c"]], np.diag(np.sqrt(weights)))
    assert_allclose(found[:, 0], expected[:, 0], atol=1e-9)
    assert_allclose(found, expected, rtol=0.05, atol=1e-9)


@pytest.mark.parametrize("kind", ["binary", "numeric", "factor"])
@pytest.mark.parametrize("size", [0.5, 5, 500])
def test_an_interaction_of_any_size_is_that_of_least_squares(kind, size, rng):
    X, G, terms = exposed(rng, kind, p=3)
    y = G[:, 0] * (3 + size * stats.zscore(terms[:, 0])) + even_noise(600)
    (estimate, error, height), *_ = interaction_tests(
        screen(X[["v0", "v1", "v2", "e"]], y, interaction="e")
    )
    expected = plain_tests(G, y, terms)[0]
    assert_allclose([estimate, error], expected[:2])
    assert (
        height == pytest.approx(expected[2], rel=0.05) if np.isfinite(expected[2]) else height > 300
    )


@pytest.mark.filterwarnings("ignore:Most columns score higher")
@pytest.mark.parametrize("effects", ["labels", "kinship", "background"])
def test_with_random_effects_they_are_those_of_generalised_least_squares(effects, rng):
    X, G, terms = exposed(rng, "factor" if effects == "labels" else "binary", n=300, p=60)
    family, chromosomes = np.arange(300) % 75, [*(np.arange(60) // 20), None]
    K = mixed_reference.same_label(family)
    y = rng.normal(size=75)[family] + G @ rng.normal(size=60) / 8 + even_noise(300)
    options = {"random": family if effects == "labels" else K}
    if effects == "background":
        options = {"background": True, "chromosomes": chromosomes}
        K = mixed_reference.kinship(np.c_[G[:, 20:], terms])
    found = interaction_tests(
        screen(X.drop(columns="c"), y, interaction="e", noise="normal", **options)
    )
    V = mixed_reference.reml_covariance(y, np.c_[np.ones(300), terms], [K])
    expected = plain_tests(G[:, :20], y, terms, whitener=np.linalg.inv(np.linalg.cholesky(V)))
    assert_allclose(found[:20], expected, rtol=0.05, atol=2e-3)


def test_a_paired_design_has_the_test_of_the_paired_differences(rng):
    x, pair = rng.binomial(1, 0.5, 100), np.arange(200) % 100
    X = np.c_[np.arange(200) < 100, x[pair]]
    y = 2 * rng.normal(size=100)[pair] + 2 * X.prod(axis=1) + rng.normal(size=200)
    height = screen(X, y, interaction=0, random=pair).interaction_neg_log10_pvalue[1]
    assert height == pytest.approx(
        -np.log10(stats.linregress(x, y[:100] - y[100:]).pvalue), rel=0.02
    )


@pytest.fixture
def study(rng):
    """Columns with gaps, of which the first is the exposure, and responses of many kinds."""
    X = rng.binomial(2, rng.uniform(0.02, 0.5, 120), (300, 120)) * 1.0
    X[:, 0] = rng.normal(size=300)
    Y = rng.normal(size=(300, 30)) + X[:, 5:35] * X[:, :1] * (np.arange(30) % 3)
    Y[:, ::4] += rng.standard_t(2, (300, 8))
    Y[:, 1::5] += np.exp(X[:, :1] / 2) * rng.normal(size=(300, 6))
    Y[:, 7] += X[:, 0] ** 2
    Y[:9, 2] = Y[::2, 3] = Y[5:8, 4] = np.nan
    X[:, 3:][rng.random((300, 117)) < 0.02] = np.nan
    return X, Y


OPTIONS = {"given": ([1, 2], []), "interaction": 0, "missing": "mean"}


@pytest.mark.filterwarnings("ignore::varsel.VarselWarning")
@pytest.mark.parametrize("random", [None, slow("labels"), slow("kinship")])
def test_a_response_has_the_same_tests_alone_in_windows_and_among_hits(random, study):
    (X, Y), family = study, np.arange(300) // 3
    Y = Y[:, :8] if random else Y
    effects = {"labels": family, "kinship": np.eye(300) + mixed_reference.same_label(family)}
    options = OPTIONS | {"random": effects.get(random)}
    results = screen_many(X, Y, **options)
    hits = screen_many(X, Y, max_pvalue=1e-3, **options)
    windowed = screen_many(X, Y, windows=[slice(k, k + 60) for k in range(Y.shape[1])], **options)
    for k, y in enumerate(Y.T[:8]):
        alone = screen(X, np.nan_to_num(y), sample_weight=~np.isnan(y), **options)
        assert_allclose(
            interaction_tests(results[k]), interaction_tests(alone), rtol=1e-3, atol=1e-5
        )
        heights = alone.interaction_neg_log10_pvalue
        assert_allclose(
            hits[k].interaction_neg_log10_pvalue, np.where(heights > 3, heights, np.nan), 1e-3
        )
        inside = slice(max(k, 3), k + 60)
        assert_allclose(
            windowed[k].interaction_neg_log10_pvalue[inside], heights[inside], 1e-3, 1e-5
        )
        is_held = np.isfinite(hits[k].joint_pvalue)
        assert_allclose(
            np.log(hits[k].joint_pvalue[is_held]), np.log(alone.joint_pvalue[is_held]), 1e-3
        )
    overview = windowed.overview()
    assert overview.loc[5, "interaction_lead"] == "x10"
    assert overview.loc[5, "interaction_pvalue"] == windowed[5].interaction_overall_pvalue < 1e-6
    assert_allclose(
        overview["interaction_qvalue"],
        stats.false_discovery_control(overview["interaction_pvalue"]),
    )


@pytest.mark.parametrize("storage", ["int8", "csr", "dask", "bed"])
def test_every_storage_has_the_same_tests(storage, rng, tmp_path):
    X = rng.binomial(2, 0.3, (200, 50))
    y = X[:, 0] * X[:, 7] + rng.normal(size=200)
    stored = {
        "int8": lambda: X.astype(np.int8),
        "csr": lambda: scipy.sparse.csr_array(X),
        "dask": lambda: da.from_array(X, chunks=(200, 20)),
        "bed": lambda: varsel.open_plink(write_plink(tmp_path, X)),
    }[storage]()
    found, expected = (screen(matrix, y, interaction=0) for matrix in (stored, X * 1.0))
    assert_allclose(interaction_tests(found), interaction_tests(expected), rtol=1e-6)
    assert list(map(str, found.notes[:1])) == list(map(str, expected.notes[:1]))
    assert found.interaction_pvalue.argmin() == 7


def test_a_categorical_column_and_a_group_have_one_test(rng):
    X, G, terms = exposed(rng, "binary", p=3)
    X["v0"], levels = X["v0"].astype("category"), np.eye(3)[G[:, 0].astype(int), 1:]
    y = levels[:, 0] * terms[:, 0] + even_noise(600)
    scores = screen(X, y, interaction="e", groups=[["v1", "v2"]])
    for column, columns in ((0, levels), (1, G[:, 1:])):
        expected = plain_tests(terms, y, columns)[0]
        assert scores.interaction_neg_log10_pvalue[column] == pytest.approx(expected[2], rel=0.05)
        assert scores.interaction_estimate[column] == pytest.approx(expected[0])


def test_the_other_tests_are_those_without_an_interaction(rng):
    X, G, _ = exposed(rng, "binary")
    y = G[:, 0] * X["e"] + even_noise(600)
    found, plain = screen(X, y, interaction="e"), screen(X, y, given=(["e"], []))
    pd.testing.assert_frame_equal(found.to_frame()[FIELDS][: 2 * 42], plain.to_frame()[FIELDS])
    assert "Times e" in found.summary()
    with pytest.raises(AttributeError, match="interaction="):
        _ = plain.interaction_pvalue


@pytest.mark.parametrize(
    "cell",
    [
        Cell(exposure="rare", role="noise", n=600),
        Cell(exposure="factor", role="correlated and noise", noise="t(3)", n=400),
        Cell(exposure="numeric", role="correlated and curved", n=400),
        Cell(6, form="recessive", frequency=0.3, exposure="binary", role="correlated", n=400),
        Cell(0.5, "mean", frequency=0.3, exposure="binary", role="noise", n=1000),
        Cell(1, "variance", frequency=0.03, exposure="numeric", n=600),
    ],
    ids=str,
)
def test_what_misleads_least_squares_gives_no_interaction(cell):
    tally = validity.run_exposed(cell, 400, 0, 40)
    assert not validity.faults(tally)


@pytest.mark.parametrize(
    "cell",
    [slow(c) for c in grid.cells(factors={**grid.FACTORS, **grid.EXPOSURES}) if c.n < 1000],
    ids=str,
)
def test_a_cell_of_the_grid_is_right_or_warns(cell):
    is_related = cell.rows in ("replicates", "kinship")
    tally = validity.run_exposed(cell, 5 if is_related else 100, 0, 200 if is_related else 50)
    assert not validity.faults(tally) or tally.warned[1:].any()


@pytest.mark.parametrize("term", ["curve", "products"])
def test_the_exposures_other_effects_are_adjusted_for_and_noted(term, rng):
    e, c = rng.normal(size=(2, 800))
    X = np.c_[e, c, (e if term == "curve" else c)[:, None] + rng.normal(size=(800, 200))]
    scores = screen(
        X, e * (e if term == "curve" else c) + rng.normal(size=800), given=([1], []), interaction=0
    )
    assert stats.kstest(scores.interaction_pvalue[2:], "uniform").pvalue > 1e-3
    assert kinds_of(scores) == ["exposure"]


def test_weights_find_what_a_noisy_exposure_hides(rng):
    X, e = rng.binomial(2, 0.3, (2000, 30)), rng.normal(size=2000)
    Y = 0.2 * X * e[:, None] + 3 ** (e[:, None] / 2) * rng.normal(size=X.shape)
    heights = [
        s.interaction_neg_log10_pvalue[j]
        for j, s in enumerate(screen_many(np.c_[e, X], Y, interaction=0), 1)
    ]
    assert np.median(heights) > 8  # without weights, a valid test has about 2


@pytest.mark.filterwarnings("ignore::varsel.VarselWarning")
def test_one_outlier_among_the_exposed_is_no_interaction(rng):
    X = np.c_[np.arange(300) < 30, np.arange(300) % 30 == 0]
    Y = rng.normal(size=(300, 20)) + np.eye(300, 1) * np.geomspace(3, 1e6, 20)
    assert min(s.interaction_pvalue[1] for s in screen_many(X, Y, interaction=0)) > 5e-4


def test_one_step_is_close_to_the_refit(rng, monkeypatch):
    X, Y = rng.binomial(2, 0.3, (500, 2000)), rng.normal(size=(500, 5))
    stepped = screen_many(X, Y, interaction=0).to_frame()["neg_log10_pvalue"]
    monkeypatch.setattr(IndependentInteractions, "_one_step", InteractionNull._one_step)
    ratios = (stepped / screen_many(X, Y, interaction=0).to_frame()["neg_log10_pvalue"])[
        stepped > 2.3
    ]
    assert np.mean(abs(ratios - 1) < 0.02) > 0.95


def test_lines_that_differ_in_their_response_to_the_exposure_are_warned_of(rng):
    line, e = np.arange(800) // 8, np.arange(800) % 2
    X = np.c_[e, rng.binomial(2, 0.3, (100, 500))[line]]
    y = rng.normal(size=100)[line] + rng.normal(size=(100, 2))[line, e] + rng.normal(size=800)
    with pytest.warns(varsel.VarselWarning, match="Most interactions score higher"):
        screen(X, y, interaction=0, random=line)
    scores = screen(X, y, interaction=0, random={"line": line, "cell": 2 * line + e})
    assert scores.interaction_overall_pvalue > 1e-3


def test_on_the_scale_of_ranks_two_main_effects_are_warned_of(rng):
    X = rng.binomial(1, 0.3, (8000, 6))
    with pytest.warns(varsel.VarselWarning) as caught:
        screen(X, X[:, :2] @ [9, 3] + rng.normal(size=8000), interaction=0, transform="rank")
    assert any("enough to make one" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("random", [None, np.arange(2000) // 4])
def test_a_hit_in_the_variance_is_said_to_remain_or_to_go_away(random, rng):
    X = np.c_[rng.normal(size=2000), rng.binomial(2, 0.2, (2000, 30))]
    y = X[:, 0] * X[:, 3] + np.exp(X[:, 9] / 3) * rng.normal(size=2000)
    scores = screen(X, y, interaction=0, random=random)
    said = {note.column: str(note) for note in scores.notes if note.kind == "interaction"}
    assert ("goes away" in said[3], "remains" in said[9], len(said)) == (True, True, 2)
    left = scores.to_frame().query("part == 'variance'")["pvalue_given_interaction"].to_numpy()
    given = screen(np.c_[X, X[:, 0] * X[:, 3]], y, given=([0, 31], []), random=random)
    assert left[9] < 1e-10 < 0.006 < left[3]
    assert given.variance_pvalue[3] > 0.006


@pytest.mark.parametrize("rows", ["independent", "replicates", "censored"])
@pytest.mark.parametrize(
    ("means", "words"),
    [((0, 1, 2), None), ((0, 2, 2), "dominant"), ((0, 0, 2), "recessive"), ((0, 3, 1), "beyond")],
)
def test_a_hit_that_is_far_from_additive_has_a_note(means, words, rows, rng):
    line = np.arange(900) // (3 if rows == "replicates" else 1)
    X = rng.binomial(2, 0.4, (900, 20))[line]
    y = np.take(means, X[:, 4]) + rng.normal(size=900)[line] / 2 + rng.normal(size=900)
    options = {"replicates": {"random": line}, "censored": {"censored": (0.5, None)}}.get(rows, {})
    scores = screen(X, y.clip(0.5) if rows == "censored" else y, **options)
    notes = [note for note in scores.notes if note.kind == "additivity"]
    assert [(note.column, words in str(note)) for note in notes] == [(4, True)] * bool(words)


@pytest.mark.parametrize(
    ("interaction", "words"),
    [
        ("z", "no column has that name"),
        (9, "columns run from"),
        ([0, 1], "one column of X"),
        ("k", "one value"),
    ],
)
def test_a_faulty_exposure_is_refused(interaction, words, rng):
    X = pd.DataFrame({"a": rng.normal(size=30), "b": rng.normal(size=30), "k": 1.0})
    with pytest.raises(varsel.InputError, match=f"interaction .*{words}"):
        screen(X, rng.normal(size=30), interaction=interaction)


@pytest.mark.slow
def test_the_yeasts_interactions_are_those_of_the_paired_differences(real_data):
    ours, theirs = interactions.two_media(200)
    assert (ours & theirs).sum() >= 0.9 * theirs.sum() > 30
    assert ours.sum() < 1.1 * theirs.sum()


def test_the_joint_test_is_that_of_two_degrees_of_freedom_under_symmetric_noise(rng):
    X = np.c_[rng.binomial(2, 0.3, (600, 200)), np.ones(600)]
    scores = screen(X, even_noise(600), given=([0], []))
    squares = stats.chi2.isf([scores.mean_pvalue, scores.variance_pvalue], 1).sum(axis=0)
    assert_allclose(scores.joint_pvalue[1:], stats.chi2.sf(squares, 2)[1:], rtol=0.01)
    assert scores.joint_pvalue[0] == pytest.approx(scores.variance_pvalue[0])
    with pytest.raises(AttributeError, match="Leave out Z"):
        _ = screen(X, even_noise(600), X[:, :3]).joint_pvalue


@pytest.mark.filterwarnings("ignore::varsel.VarselWarning")
def test_the_joint_test_allows_for_skewed_noise(rng):
    X, Y = rng.normal(size=(1000, 4000)), grid.NOISES["zeros"](rng, (1000, 10))
    results = screen_many(X, Y)
    joint = np.concatenate([scores.joint_pvalue for scores in results])
    squares = stats.chi2.isf([[s.mean_pvalue, s.variance_pvalue] for s in results], 1).sum(axis=1)
    assert np.mean(joint < 0.01) < 0.013 < np.mean(stats.chi2.sf(squares, 2) < 0.01)


@pytest.mark.parametrize("n_levels", [20, 40])
def test_an_exposure_with_many_levels_has_the_test_of_least_squares(n_levels, rng):
    G, codes = rng.binomial(2, 0.3, (600, 4)) * 1.0, np.arange(600) % n_levels
    y = G[:, 0] * rng.normal(size=n_levels)[codes] + even_noise(600)
    X = pd.DataFrame(G).add_prefix("v").assign(e=pd.Categorical(codes))
    found = interaction_tests(screen(X, y, interaction="e"))
    assert_allclose(found[0], plain_tests(G, y, np.eye(n_levels)[codes, 1:])[0], rtol=0.05)
    assert np.isfinite(found).all()


def test_two_noisy_rows_of_a_third_level_leave_the_standard_errors_alone(rng):
    G, codes = rng.binomial(2, 0.3, (600, 200)) * 1.0, np.r_[2, 2, np.arange(598) % 2]
    y = np.r_[-2.5, 2.5, even_noise(598)]
    X = pd.DataFrame(G).add_prefix("v").assign(e=pd.Categorical(codes))
    exact = plain_tests(G[2:], y[2:], codes[2:, None] * 1.0)
    ratios = screen(X, y, interaction="e").interaction_std[:200] / exact[:, 1]
    assert_allclose(np.quantile(ratios, [0, 0.5]), 1, atol=0.1)


def test_where_the_exposure_decides_the_censoring_the_test_is_tobits(rng):
    G, e = rng.binomial(2, 0.3, (800, 8)) * 1.0, rng.normal(size=800)
    y = np.maximum(2 * e + 0.3 * G[:, 0] + 0.5 * G[:, 1] * (e - 1) + even_noise(800), 1)

    def log_likelihood(*columns):
        design = np.column_stack([np.ones(800), e, *columns])

        def loss(theta):
            z = (y - design @ theta[1:]) * np.exp(-theta[0])
            return -np.where(y > 1, stats.norm.logpdf(z) - theta[0], stats.norm.logcdf(z)).sum()

        return -scipy.optimize.minimize(loss, np.zeros(1 + design.shape[1])).fun

    ratios = np.array([log_likelihood(x, x * e) - log_likelihood(x) for x in G.T])
    scores = screen(np.c_[G, e], y, censored=(1, None), interaction=8)
    deviates = stats.norm.isf(scores.interaction_pvalue[:8] / 2)
    assert_allclose(deviates, np.sqrt(2 * ratios.clip(0)), rtol=0.15, atol=0.5)


def test_among_replicates_with_skewed_noise_a_large_interaction_is_not_shrunk(rng):
    lines, e = np.arange(300) // 3, rng.normal(size=300)
    G = rng.binomial(2, 0.3, (100, 12))[lines]
    noise = rng.normal(size=(100, 12))[lines] / 2 + rng.lognormal(0, 1.3, (300, 12))
    Y = G * e[:, None] + noise
    results = screen_many(np.c_[G, e], Y, interaction=12, random=lines)
    estimates = [scores.interaction_estimate[k] for k, scores in enumerate(results)]
    assert_allclose(np.mean(estimates), 1, atol=0.2)


@pytest.mark.filterwarnings("ignore::varsel.VarselWarning")
@pytest.mark.parametrize(
    ("n", "n_exposed", "ratio", "limit"),
    [(50, 5, 3, -0.5), (50, 5, 1e3, -0.5), (400, 200, 1e6, None)],
)
def test_mostly_zeros_with_a_noisy_exposure_have_valid_tests(n, n_exposed, ratio, limit, rng):
    exposure = 1.0 * (np.arange(n) < n_exposed)
    Y = rng.standard_normal((n, 150)) * (rng.random((n, 150)) < 0.1) * ratio ** exposure[:, None]
    Y, X = Y[:, Y.any(axis=0)], np.c_[exposure, rng.standard_normal((n, 20))]
    censored = limit and (limit, None)
    results = screen_many(
        X, Y.clip(limit or -np.inf), given=([0], []), interaction=0, censored=censored
    )
    pvalues = np.array([scores.interaction_pvalue[1:] for scores in results])
    assert np.isfinite(pvalues).all()
    assert (pvalues < 0.01).mean() < 0.02
