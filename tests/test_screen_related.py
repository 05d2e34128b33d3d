"""Screens of related or censored rows: exact in the mean, and calibrated in the variance."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import trapezoid

import varsel
from benchmarks.screening import inflation
from tests import mixed_reference as reference
from tests.data import write_plink
from tests.marks import slow
from tests.test_cli_support import run
from varsel._covariance import effects
from varsel._covariance.kinship import multiply
from varsel._screening import chromosomes as chromosome_sets

SUBJECT = np.arange(240) // 6
CHROMOSOMES = np.arange(300) // 100
# In a `panel` every column has a small effect, which only a background allows for.
may_be_inflated = pytest.mark.filterwarnings("ignore:Most columns score higher")


def mean_tests(scores):
    return np.array([scores.mean_estimate, scores.mean_std, scores.mean_neg_log10_pvalue])


def assert_generalised_least_squares(scores, expected, columns=slice(None)):
    """A column that leads in either part is refitted, which moves it by a share of its error."""
    found, expected = mean_tests(scores)[:, columns], np.asarray(expected)
    is_plain = (expected[2] < 2.2) & (scores.variance_pvalue[columns] > 0.05)
    assert_allclose(found[:, is_plain], expected[:, is_plain], rtol=2e-3, atol=1e-3)
    assert (abs(found[0] - expected[0]) < expected[1] / 2).all()
    assert_allclose(found[1:], expected[1:], rtol=0.3, atol=1e-3)


def panel(rng, n_columns=300):
    """Sibships with linked markers, and some columns that differ from row to row."""
    X = rng.normal(size=(40, n_columns))[SUBJECT] + 0.5 * rng.normal(size=(240, n_columns))
    X[:, 1:] += 0.7 * X[:, :-1]
    X[:, 20:25] = rng.normal(size=(240, 5))
    y = X @ rng.normal(size=n_columns) / np.sqrt(n_columns) + rng.normal(size=40)[SUBJECT]
    return X, y + 0.5 * X[:, 10] + 0.5 * X[:, 22] + rng.normal(size=240)


def lines(rng, n_columns=1000):
    """100 lines with 8 replicates each."""
    line = np.arange(800) // 8
    return line, rng.binomial(2, 0.3, (100, n_columns))[line].astype(float)


@may_be_inflated
@pytest.mark.parametrize("kinds", ["l", "m", "b", "f", "ll", "lb", "mb"])
def test_the_mean_has_the_tests_of_generalised_least_squares(kinds, rng):
    """Labels, a given matrix, and a background that is formed or held as its factor."""
    X, y = panel(rng, 60 if kinds == "f" else 300)
    batch, K = np.arange(240) % 7, reference.kinship(rng.normal(size=(40, 30))[SUBJECT])
    y += rng.normal(size=7)[batch]
    labels = dict(list({"subject": SUBJECT, "batch": batch}.items())[: kinds.count("l")])
    random = labels | ({"kinship": K} if "m" in kinds else {})
    matrices = [own if own.ndim == 2 else reference.same_label(own) for own in random.values()]
    has_background = kinds[-1] in "bf"
    matrices += [reference.kinship(X)] * has_background
    options = {
        "random": K if kinds in ("m", "mb") else random or None,
        "background": has_background,
    }
    scores = varsel.screen(X, y, given=([0, 1], []), noise="normal", **options)
    expected = reference.gls_tests(X[:, 2:], y, matrices, X.T[:2])
    assert_generalised_least_squares(scores, expected, slice(2, None))


@may_be_inflated
def test_precision_weights_divide_the_noise_alone(rng):
    (X, y), weights = panel(rng), rng.uniform(0.2, 5, 240)
    options = {"sample_weight": weights, "weight_type": "precision", "noise": "normal"}
    expected = reference.gls_tests(X, y, [reference.same_label(SUBJECT)], noise=1 / weights)
    found = varsel.screen(X, y, random=SUBJECT, **options)
    assert_generalised_least_squares(found, expected)


@may_be_inflated
def test_a_weight_of_two_counts_a_related_row_twice(rng):
    (X, y), weights = panel(rng), rng.integers(3, size=240)
    weighed = varsel.screen(X, y, sample_weight=weights, random=SUBJECT, noise="normal")
    X, y, subject = (own.repeat(weights, 0) for own in (X, y, SUBJECT))
    repeated = varsel.screen(X, y, random=subject, noise="normal")
    assert_allclose(mean_tests(weighed), mean_tests(repeated), rtol=2e-3, atol=1e-3)


def test_copies_of_rows_beside_a_background_leave_finite_tests(rng):
    scores = varsel.screen(*(own[:60].repeat(2, 0) for own in panel(rng)), background=True)
    assert np.isfinite(scores.to_frame()[["estimate", "sd", "neg_log10_pvalue"]]).all(axis=None)


@pytest.mark.parametrize("n_columns", [90, 300])
def test_a_column_is_tested_without_its_own_chromosome(n_columns, rng):
    X, y = panel(rng, n_columns)
    labels = rng.choice(["1", "2", "X"], n_columns)
    options = {"background": True, "noise": "normal", "random": SUBJECT}
    found = varsel.screen(X, y, chromosomes=labels, **options)
    expected = reference.loco_tests(X, y, labels, [reference.same_label(SUBJECT)])
    assert_generalised_least_squares(found, expected)


def test_without_a_second_chromosome_nothing_is_left_out(rng):
    X, y = panel(rng)
    plain = mean_tests(varsel.screen(X, y, background=True))
    for labels in ([7] * 300, [None] * 300, [None] * 10 + ["chr1"] * 190 + ["1"] * 100):
        assert_array_equal(
            mean_tests(varsel.screen(X, y, background=True, chromosomes=labels)), plain
        )
    partly = varsel.screen(X, y, background=True, chromosomes=[None] * 10 + [1, 2] * 145)
    assert_allclose(mean_tests(partly)[:, :10], plain[:, :10])
    assert not np.allclose(mean_tests(partly)[:, 10:], plain[:, 10:], rtol=0.01)


def test_small_scaffolds_are_left_out_in_sets(rng, monkeypatch):
    monkeypatch.setattr(chromosome_sets, "_MOST_ALONE", 2)
    X, y = panel(rng)
    labels = np.repeat(list("abcdef"), [90, 80, 40, 35, 30, 25])
    found = varsel.screen(X, y, background=True, noise="normal", chromosomes=labels)
    sets = np.repeat(list("abcdcd"), [90, 80, 40, 35, 30, 25])
    assert_generalised_least_squares(found, reference.loco_tests(X, y, sets))


@pytest.mark.parametrize("labels", [[1, 2], "1", np.ones((300, 2))])
def test_bad_chromosomes_are_refused(labels, rng):
    with pytest.raises(ValueError, match="chromosomes"):
        varsel.screen(*panel(rng), chromosomes=labels)


def test_a_fileset_brings_its_map_and_the_command_can_ignore_it(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = panel(rng)
    X, ids = 1.0 * np.digitize(X, [-0.5, 0.8]), [f"s{row}" for row in range(240)]
    path = write_plink(tmp_path, X, iid=ids, chromosome=(CHROMOSOMES + 1).astype(str))
    pd.DataFrame({"IID": ids, "y": y}).to_csv("y.csv", index=False)
    for flags, labels in (([], CHROMOSOMES), (["--no-loco"], None)):
        run(["screen", path, "--pheno=y.csv", "--background", "--table=out.csv", *flags])
        found = pd.read_csv("out.csv").query("part == 'mean'")["neg_log10_pvalue"]
        expected = varsel.screen(X, y, background=True, chromosomes=labels)
        assert_allclose(found, expected.mean_neg_log10_pvalue, rtol=1e-4)


@pytest.mark.parametrize("max_pvalue", [None, 0.05, 1e-3])
def test_many_responses_with_gaps_have_the_tests_of_each_alone(max_pvalue, rng):
    X, y = panel(rng)
    Y = y[:, None] + rng.standard_t(3, (240, 3))
    Y[:30, 1] = np.nan
    options = {"background": True, "chromosomes": CHROMOSOMES, "groups": [[3, 4], [99, 100]]}
    many = varsel.screen_many(X, Y, max_pvalue=max_pvalue, **options)
    for found, y in zip(many, Y.T, strict=True):
        expected = varsel.screen(X[y == y], y[y == y], **options).to_frame()
        expected = expected[expected["pvalue"] <= (max_pvalue or 1)].reset_index(drop=True)
        assert len(expected)
        frames = (own.drop(columns="qvalue") for own in (found.to_frame(), expected))
        pd.testing.assert_frame_equal(*frames, rtol=1e-4)


def test_a_group_has_the_joint_test_of_generalised_least_squares(rng):
    X, y = panel(rng)
    V = reference.reml_covariance(y, np.ones((240, 1)), [reference.same_label(SUBJECT)])
    rows = np.linalg.solve(np.linalg.cholesky(V), np.c_[np.ones(240), X[:, [10, 22]], y])
    (_, before), (coef, after) = (
        np.linalg.lstsq(rows[:, :k], rows[:, -1], rcond=None)[:2] for k in (1, 3)
    )
    scores = varsel.screen(X, y, random=SUBJECT, groups=[[10, 22]], noise="normal")
    expected = stats.f.logsf((before / after - 1) * 237 / 2, 2, 237)[0] / -np.log(10)
    assert_allclose(scores.mean_neg_log10_pvalue[[10, 22]], expected, rtol=2e-3)
    assert_allclose(scores.mean_estimate[[10, 22]], coef[1:], rtol=2e-3)


@pytest.mark.parametrize("labels", [None, np.arange(1200) // 400])
@pytest.mark.slow
def test_beyond_the_exact_size_the_leading_columns_are_still_right(labels, rng, monkeypatch):
    """Pairs of sibs give K too many large eigenvalues for the approximation to hold them."""
    monkeypatch.setattr(effects, "EXACT_ROWS", 1)
    monkeypatch.setattr(effects, "FACTOR_COLUMNS", 0)
    X = rng.normal(size=(500, 1200)).repeat(2, axis=0) + 0.7 * rng.normal(size=(1000, 1200))
    X[:, ::100] = rng.normal(size=(1000, 12))
    y = X @ rng.normal(size=1200) / 35 + X[:, ::50].sum(axis=1) / 5 + rng.normal(size=1000)
    found = varsel.screen(X, y, background=True, noise="normal", chromosomes=labels)
    if labels is None:
        expected = reference.gls_tests(X, y, [reference.kinship(X)])
    else:
        expected = reference.loco_tests(X, y, labels)
    leading = expected[2] > 3
    assert leading.sum() > 5
    errors = abs(mean_tests(found)[:, leading] / expected[:, leading] - 1).max(axis=0)
    assert (errors < 0.04).mean() > 0.9  # the others allow for unequal variances
    assert errors.max() < 0.2


@pytest.mark.slow
def test_an_approximate_background_beside_labels_leaves_the_tests_calibrated(rng, monkeypatch):
    monkeypatch.setattr(effects, "EXACT_ROWS", 1)
    monkeypatch.setattr(effects, "FACTOR_COLUMNS", 0)
    X, pairs = rng.normal(size=(1000, 600)), np.arange(1000) // 2
    y = rng.normal(size=500)[pairs] + rng.normal(size=1000) / 3
    found = varsel.screen(X, y, random=pairs, background=True, chromosomes=np.arange(600) // 200)
    assert np.mean([found.mean_pvalue < 0.05, found.variance_pvalue < 0.05]) < 0.075


@pytest.mark.slow
@pytest.mark.parametrize("n_populations", [1, 40])
def test_chromosomes_that_are_left_out_share_their_passes(n_populations, rng, monkeypatch):
    X = rng.normal(size=(n_populations, 3000))[np.arange(1000) % n_populations] / 3
    X, labels, passes = X + rng.normal(size=X.shape), np.arange(3000) // 300, []
    y = X @ rng.normal(size=3000) / 70 + X[:, ::150].sum(axis=1) / 6 + rng.normal(size=1000)
    monkeypatch.setattr(
        "varsel._covariance.passes.multiply", lambda p: passes.append(0) or multiply(p)
    )
    exact = varsel.screen(X, y, background=True, noise="normal", chromosomes=labels)
    monkeypatch.setattr(effects, "EXACT_ROWS", 1)
    found = varsel.screen(X, y, background=True, noise="normal", chromosomes=labels)
    leading = exact.mean_pvalue < 1e-3
    assert leading.sum() > 5
    assert_allclose(mean_tests(found)[2, leading], mean_tests(exact)[2, leading], rtol=0.04)
    assert (
        np.corrcoef(found.variance_neg_log10_pvalue, exact.variance_neg_log10_pvalue)[0, 1] > 0.99
    )

    assert len(passes) < 45  # one by one, they take over 80


@pytest.mark.parametrize("kind", ["heavy tails", "censored"])
def test_other_noise_beside_labels_leaves_the_tests_calibrated(kind, rng):
    line, X = lines(rng)
    X[:, 500:] = rng.normal(size=(800, 500))
    Y = rng.normal(size=(100, 8))[line]
    Y += rng.standard_t(3, Y.shape) if kind == "heavy tails" else rng.normal(size=Y.shape)
    options = {"censored": (0.5, None)} if kind == "censored" else {}
    results = varsel.screen_many(X, np.maximum(Y, 0.5) if options else Y, random=line, **options)
    for part in ("mean", "variance"):
        found = np.array([getattr(scores, f"{part}_pvalue") for scores in results])
        assert 0.85 < inflation(found[:, :500]) < 1.15
        assert 0.85 < inflation(found[:, 500:]) < 1.15
        assert (found < 1e-3).mean() < 2e-3


@pytest.mark.parametrize("effect", ["random", "background"])
def test_lines_that_differ_in_noise_leave_the_variance_calibrated(effect, rng):
    line, X = lines(rng)
    Y = np.exp(0.4 * rng.normal(size=(100, 6)) + 0.5 * X[::8, :1])[line] * rng.normal(size=(800, 6))
    options = {"random": line} if effect == "random" else {"background": True}
    results = varsel.screen_many(X, Y + rng.normal(size=(100, 6))[line], **options)
    found = np.array([scores.variance_pvalue for scores in results])
    assert 0.9 < inflation(found[:, 1:]) < 1.1
    assert (found.argmin(axis=1) == 0).all()
    assert np.mean([s.variance_estimate[0] for s in results]) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("random", [None, slow(np.arange(600) // 6)])
@pytest.mark.parametrize("given", [None, slow(([0], []))])
def test_a_mean_effect_under_censoring_is_no_variance_hit(given, random, rng):
    X = rng.normal(size=(600, 3))
    shared = rng.normal(size=(100, 20))[np.arange(600) // 6] * (random is not None)
    Y = X[:, :1] + 0.5 * X[:, 1:2] + shared + rng.normal(size=(600, 20))
    results = varsel.screen_many(
        X, np.maximum(Y, 0), censored=(0, None), given=given, random=random
    )
    deviates = stats.norm.isf(np.array([own.variance_pvalue[:2] for own in results]) / 2)
    assert (np.mean(deviates**2, axis=0) < 2).all()
    assert np.mean([own.mean_estimate[1] for own in results]) == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize("random", [None, np.arange(3000) // 3])
def test_estimates_are_adjusted_for_the_given_columns(random, rng):
    X = rng.normal(size=(3000, 2))
    X[:, 1] = 0.8 * X[:, 0] + 0.6 * X[:, 1]
    shared = rng.normal(size=(1000, 10)).repeat(3, axis=0) * (random is not None)
    Y = (X @ [[1], [0.5]]) + shared + np.exp(X @ [[0.3], [0.5]] / 2) * rng.normal(size=(3000, 10))
    frame = varsel.screen_many(X, Y, given=([0], [0]), random=random).to_frame()
    for _, own in frame.query("column == 1").groupby("part"):
        assert own["estimate"].mean() == pytest.approx(0.5, abs=0.06)
        assert 0.5 < own["estimate"].std() / own["sd"].mean() < 1.6


def test_a_pvalue_beyond_floating_point_is_never_zero(rng):
    x = rng.normal(size=(5000, 1))
    y = x[:, 0] + rng.normal(size=5000)
    scores, left = varsel.screen(x, y, noise="normal"), 1 - np.corrcoef(x[:, 0], y)[0, 1] ** 2
    density = stats.beta.logpdf(steps := left * np.linspace(0.98, 1, 20001), 2499, 0.5)
    expected = -(density[-1] + np.log(trapezoid(np.exp(density - density[-1]), steps)))
    assert_allclose(scores.mean_neg_log10_pvalue, expected / np.log(10), rtol=0.01)
    assert scores.mean_neg_log10_pvalue[0] > 700
    assert scores.mean_pvalue[0] == 1e-300
    assert "<1e-300" in scores.summary()


@pytest.mark.parametrize(
    ("trait", "chromosome", "position"),
    [("seed_width", "5", 5.4e6), ("amylose_content", "6", 1.8e6), ("seed_length", "3", 16.7e6)],
)
@pytest.mark.slow
def test_the_known_loci_of_rice(trait, chromosome, position, real_data):
    genotypes, traits = real_data.rice()
    y = traits[trait].dropna()
    genotypes = genotypes.filter(samples=y.index)
    scores = varsel.screen(genotypes, y, background=True)
    peak = scores.mean_neg_log10_pvalue.argmax()
    assert genotypes.chromosomes[peak] == chromosome
    assert abs(genotypes.positions[peak] - position) < 1e6
    assert scores.mean_pvalue[peak] < 1e-10
    assert 0.9 < inflation(scores.mean_pvalue) < 1.15

    X, labels = genotypes.read(range(genotypes.shape[1])), np.array(genotypes.chromosomes)
    exact = varsel.screen(genotypes, y, background=True, noise="normal")
    own = (labels == chromosome) & (exact.mean_gain > -np.inf)
    kinship = reference.kinship(X[:, labels != chromosome].astype(float))
    expected = reference.gls_tests(X[:, own].astype(float), y.to_numpy(), [kinship])
    is_plain = (expected[2] < 2.2) & (exact.variance_pvalue[own] > 0.05)
    assert is_plain.mean() > 0.8
    found = mean_tests(exact)[:, own]
    assert_allclose(found[:, is_plain], expected[:, is_plain], rtol=0.01, atol=1e-3)


def test_a_contrast_within_clusters_is_not_judged_by_their_sums(rng):
    pair, treated = np.arange(200) // 2, np.arange(200) % 2
    y = rng.normal(size=100)[pair] + 1.5 * treated + rng.normal(size=200)
    height = varsel.screen(treated[:, None], y, random=pair).mean_neg_log10_pvalue[0]
    assert height == pytest.approx(-np.log10(stats.ttest_rel(y[::2], y[1::2]).pvalue), rel=0.3)
