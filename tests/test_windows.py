"""With `windows`, each response has the result of a call on its own columns."""

import pickle
from dataclasses import FrozenInstanceError
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import varsel
from benchmarks.tools import peak_memory
from tests.data import write_plink
from tests.marks import slow, slow_except
from tests.test_storages import DISTINCT, STORAGES
from varsel._api import batches
from varsel._covariance import study as shared_effects
from varsel._design import subset
from varsel._presentation.peaks import count_tests

WINDOWS = [slice(2, 60), [*range(40, 90, 2), 299], np.arange(200, 300), slice(150, 100, -1)]
CAUSAL = [10, 44, 250, 120]
VALUES = ["gain", "estimate", "sd", "pvalue", "qvalue"]


@pytest.fixture(scope="module")
def study():
    """Genotypes with gaps. Column 0 is a covariate, and one response lacks some rows."""
    rng = np.random.default_rng(3)
    X = rng.binomial(2, rng.uniform(0.2, 0.5, 300), (160, 300)).astype(float)
    X[:, 11] = np.where(rng.random(160) < 0.97, X[:, 10], X[:, 11])
    Y = 5 + X[:, [0]] + 1.2 * X[:, CAUSAL] + rng.standard_normal((160, 4))
    Y[:, 2] += np.exp(X[:, 260]) * rng.standard_normal(160) / 2
    Y[:30, 1] = np.nan
    X[:, 1:][rng.random((160, 299)) < 0.02] = np.nan
    return X, Y


def own_columns(window, always=(0,), count=300):
    return np.union1d(np.arange(count)[window], always)


def alone(function, X, y, columns, **options):
    own = X.iloc[:, columns] if hasattr(X, "iloc") else X[:, columns]
    weights = options.pop("sample_weight", 1) * ~np.isnan(y)
    return function(own, np.nan_to_num(y), sample_weight=weights, **options)


def assert_same_scores(found, expected, columns):
    table = expected.to_frame()
    table = table[(table["pvalue"] <= found.max_pvalue)] if found.max_pvalue else table
    assert_array_equal(found.to_frame()["column"], columns[table["column"]])
    assert_allclose(found.to_frame()[VALUES], table[VALUES], rtol=1e-5, atol=1e-8)
    for name in ("mean_overall_pvalue", "variance_overall_pvalue"):
        assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-5)


def assert_same_selection(found, expected, columns):
    assert found.score == pytest.approx(expected.score, abs=1e-5)
    for part in ("mean", "variance"):
        support, inclusion = (
            getattr(expected, f"{part}_{key}") for key in ("support", "inclusion")
        )
        assert_array_equal(getattr(found, f"{part}_support"), columns[support])
        assert_allclose(getattr(found, f"{part}_inclusion")[columns], inclusion, atol=1e-4)
        assert not np.delete(getattr(found, f"{part}_inclusion"), columns).any()
    sets = [columns[own.columns].tolist() for own in expected.credible_sets]
    assert [own.columns.tolist() for own in found.credible_sets] == sets
    assert [m.added for m in found.path] == [tuple(columns[[*m.added]]) for m in expected.path]
    assert [*found.mean_stand_ins] == columns[[*expected.mean_stand_ins]].tolist()


@pytest.mark.parametrize("name", slow_except(STORAGES, *DISTINCT))
def test_every_storage_gives_each_window_its_own_result(name, study, tmp_path):
    X, Y = study
    stored, options = STORAGES[name](X, tmp_path), {"missing": "mean"}
    screens = varsel.screen_many(stored, Y, windows=WINDOWS, given=([0], []), **options)
    found = varsel.select_many(stored, Y[:, :2], windows=WINDOWS[:2], keep=[0], n_jobs=1, **options)
    for index, columns in enumerate(map(own_columns, WINDOWS)):
        expected = alone(varsel.screen, X, Y[:, index], columns, given=([0], []), **options)
        assert_same_scores(screens[index], expected, columns)
        assert np.isnan(np.delete(screens[index].mean_pvalue, columns)).all()
    columns = own_columns(WINDOWS[1])
    expected = alone(varsel.select, X, Y[:, 1], columns, keep=[0], **options)
    assert_same_selection(found[1], expected, columns)
    assert found[1].mean_support.tolist() == [0, 44]


def test_a_window_too_large_to_copy_is_read_in_place(study, tmp_path, monkeypatch):
    X, Y = study
    monkeypatch.setattr(subset, "COPIED_ELEMENTS", 0)
    found = varsel.screen_many(STORAGES["hdf5"](X, tmp_path), Y, windows=WINDOWS, missing="mean")
    columns = own_columns(WINDOWS[2], np.empty(0, int))
    assert_same_scores(found[2], alone(varsel.screen, X, Y[:, 2], columns, missing="mean"), columns)


def with_options(case, columns, rng):
    """Some options, for the columns of the whole matrix or of a window."""
    variances, chances = rng.uniform(0.5, 2, 301), rng.uniform(0.001, 0.05, 301)
    factor = rng.standard_normal((160, 20))
    return {
        "labels": {"random": np.arange(160) // 4},
        "kinship": {"random": factor @ factor.T / 20},
        "rank": {"transform": "rank"},
        "precisions": {"sample_weight": rng.uniform(0.5, 2, 160), "weight_type": "precision"},
        "censored": {"censored": (5.5, None)},
        "groups": {"groups": np.where(columns % 50 < 40, -1, columns // 5).tolist()},
        "prior": {"prior": varsel.Prior(beta_mean=0.1, beta_cov=variances[columns])},
        "chances": {"model_prior": varsel.Bernoulli(chances[columns], 0.01)},
        "curves": {"terms": "flexible"},
        "background": {"background": True},
        "paper": {"search": "forward", "variance": "within-mean"},
    }[case] | {"missing": "mean"}


@pytest.fixture(scope="module")
def frame(study):
    """Its last column is a factor, whose further levels follow all the columns."""
    X = pd.DataFrame(study[0]).add_prefix("v")
    return X.assign(site=np.array(list("abcd"))[np.arange(160) % 4])


SHARED = ["labels", "kinship", "rank", "precisions", "censored", "groups", "prior"]


@pytest.mark.parametrize("max_pvalue", [None, 0.01])
@pytest.mark.parametrize("case", SHARED)
def test_a_screen_takes_its_other_options(case, max_pvalue, study, frame):
    Y, given = study[1], (["v0", "site"], ["v1"])
    options = with_options(case, np.arange(301), np.random.default_rng(0))
    found = varsel.screen_many(
        frame, Y, windows=WINDOWS, given=given, max_pvalue=max_pvalue, **options
    )
    for index in (1, 2):
        columns = own_columns(WINDOWS[index], [0, 1, 300])
        options = with_options(case, columns, np.random.default_rng(0))
        expected = alone(varsel.screen, frame, Y[:, index], columns, given=given, **options)
        assert_same_scores(found[index], expected, columns)


@pytest.mark.filterwarnings("ignore::varsel.VarselWarning")
@pytest.mark.parametrize(
    "case",
    slow_except(
        [*SHARED, "chances", "curves", "background", "paper"], "rank", "groups", "chances", "paper"
    ),
)
def test_a_selection_takes_its_other_options_and_is_saved(case, study, frame, tmp_path):
    Y, keep = study[1][:, 1:3] + (frame[["site"]] == "d").to_numpy(), ["v0", "site"]
    Y[:, 1] += (case == "curves") * 3 * np.nan_to_num(frame["v210"] * frame["v220"])
    options = with_options(case, np.arange(301), np.random.default_rng(0))
    found = varsel.select_many(frame, Y, windows=WINDOWS[1:3], keep=keep, n_jobs=1, **options)[1]
    columns = own_columns(WINDOWS[2], [0, 300])
    options = with_options(case, columns, np.random.default_rng(0))
    expected = alone(varsel.select, frame, Y[:, 1], columns, keep=keep, **options)
    found.save(tmp_path / "model")
    for own in (found, varsel.load(tmp_path / "model"), pickle.loads(pickle.dumps(found))):
        assert_same_selection(own, expected, columns)
        assert own.mean_terms == expected.mean_terms
        assert_allclose(own.predict(frame), expected.predict(frame.iloc[:, columns]), rtol=1e-5)
        assert set(own.inputs.X.used) <= set(columns)
    if case == "background":
        assert_allclose(found.coef[columns], expected.coef[: len(columns)], atol=1e-6)
        assert np.count_nonzero(found.coef) == len(expected.coef)


def test_a_given_selection_and_a_separate_z_go_with_windows(study, frame):
    Y, Z = study[1], frame[["v260", "site"]]
    given = varsel.select(frame, Y[:, 0], Z, missing="mean")
    found = varsel.screen_many(frame, Y[:, [2]], Z, windows=WINDOWS[2:3], given=given)[0]
    whole = varsel.screen(frame, Y[:, 2], Z, given=given)
    assert_allclose(found.mean_pvalue[200:300], whole.mean_pvalue[200:300])
    assert_allclose(found.variance_pvalue, whole.variance_pvalue)
    chosen = varsel.select_many(frame, Y[:, [2]], Z, windows=WINDOWS[2:3], missing="mean")[0]
    assert (chosen.variance_names, len(chosen.variance_inclusion)) == (["v260"], 2)


@pytest.mark.parametrize("has_prior", [False, True])
def test_a_selection_from_a_window_is_given_to_a_screen_in_the_indices_of_x(
    has_prior, rng, tmp_path
):
    X = pd.DataFrame(rng.normal(size=(300, 200))).add_prefix("v")
    X["site"] = np.array(list("abc"))[np.arange(300) % 3]
    y = (2 * X["v150"] + 2 * (X["site"] == "c") + rng.normal(size=300)).to_numpy()
    prior = varsel.Prior(beta_cov=rng.uniform(0.5, 2, 201)) if has_prior else None
    (given,) = varsel.select_many(X, y[:, None], windows=[slice(100, 201)], prior=prior, n_jobs=1)
    assert given.mean_names == ["v150", "site"]
    given.save(tmp_path / "model")
    expected = varsel.screen(X, y, given=([150, 200], given.variance_support), prior=prior)
    for model in (given, given.best, varsel.load(tmp_path / "model")):
        scores = varsel.screen(X, y, given=model)
        assert scores.mean_pvalue[150] == 1 > scores.mean_pvalue[50]
        pd.testing.assert_frame_equal(scores.to_frame(), expected.to_frame())


def test_the_hits_of_a_window_count_a_given_factor_once(study, frame):
    """Among a window's own numbers, the factor's further levels would pass for columns of X."""
    options = {"windows": WINDOWS[:1], "given": (["site"], []), "missing": "mean"}
    (hits,) = varsel.screen_many(frame, study[1][:, :1], max_pvalue=0.01, **options)
    assert count_tests(hits, 0) == 58


@pytest.mark.parametrize("windows", [None, WINDOWS])
def test_workers_return_no_names_and_the_results_share_them(windows, study, frame, monkeypatch):
    sent, run = [], batches._run_batch

    def through_pickle(*arguments):
        sent.append(pickle.dumps(run(*arguments)))
        return pickle.loads(sent[-1])

    monkeypatch.setattr(batches, "_run_batch", through_pickle)
    options = {"windows": windows, "missing": "mean", "n_threads": 1}
    selections = varsel.select_many(frame, study[1], search="forward", n_jobs=1, **options)
    for results in (selections, varsel.screen_many(frame, study[1], **options)):
        assert len({id(result._context.schemas[0]) for result in results}) == 1
        with pytest.raises(FrozenInstanceError):
            results[0]._context.window = None
    assert sent
    assert not any(b"v299" in message for message in sent)


@pytest.mark.parametrize("n_threads", [1, slow(2)])
def test_a_screens_background_has_all_columns_but_the_tested_chromosome(
    n_threads, study, monkeypatch
):
    (X, Y), formed, form = study, [], shared_effects.background_without
    Y = np.nan_to_num(Y, nan=6)
    monkeypatch.setattr("varsel._api.screen_many._LEAST_SHARED_VALUES", 0)
    options = {"background": True, "chromosomes": np.arange(300) // 100, "missing": "mean"}
    whole = varsel.screen_many(X, Y, given=([0], []), **options)
    monkeypatch.setattr(
        shared_effects, "background_without", lambda *a: formed.append(a) or form(*a)
    )
    found = varsel.screen_many(
        X, Y, windows=WINDOWS, given=([0], []), n_threads=n_threads, **options
    )
    for own, every, columns in zip(found, whole, map(own_columns, WINDOWS), strict=True):
        assert_allclose(own.mean_pvalue[columns], every.mean_pvalue[columns], rtol=1e-5)
        assert_allclose(own.variance_pvalue[columns], every.variance_pvalue[columns], rtol=1e-5)
    if n_threads == 1:
        formed.clear()
        varsel.screen_many(
            X, Y[:, [0, 2, 3]], windows=[slice(k, 50) for k in range(3)], n_threads=1, **options
        )
        assert len(formed) == 1


def test_workers_give_the_same_results_whatever_the_order_of_the_windows(study, rng):
    X, picks = study[0], rng.integers(4, size=9)
    Y, windows = study[1][:, picks], [WINDOWS[k] for k in picks]
    first, second = (
        varsel.select_many(X, Y, windows=windows, keep=[0], missing="mean", n_jobs=n)
        for n in (1, 2)
    )
    pd.testing.assert_frame_equal(first.overview(), second.overview())
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame())
    assert all(
        f"x{CAUSAL[k]}" in own.credible_sets[0].names for k, own in zip(picks, second, strict=True)
    )


@pytest.mark.parametrize("function", [varsel.screen_many, varsel.select_many])
def test_an_empty_window_or_a_failed_fit_is_listed_and_the_rest_go_on(function, rng):
    X, Y = (
        rng.standard_normal((60, 40)),
        pd.DataFrame(rng.standard_normal((60, 5)), columns=[*"abcde"]),
    )
    X[7, 35], Y["e"] = np.inf, 1.0
    windows = {"e": [4], "a": slice(5, 20), "b": [], "c": slice(30, 40), "d": [0], "spare": [1]}
    kept = {"given": ([0], [])} if function is varsel.screen_many else {"keep": [0], "n_jobs": 1}
    with pytest.warns(varsel.VarselWarning) as caught:
        found = function(X, Y, windows=windows, **kept)
    assert len(caught) == 3
    assert "Responses 'b', 'd' failed and have no result: Its window has no" in str(
        caught[0].message
    )
    assert [own is None for own in found] == [False, True, True, True, True]
    assert "row 7, column 35." in found.errors["c"]
    table = found.overview()
    assert table["n_candidates"].tolist() == [15, 0, 10, 0, 1]
    assert (
        table["error"].notna().tolist()
        == table["mean_lead"].isna().tolist()
        == [*map(found.errors.__contains__, Y)]
    )


@pytest.mark.parametrize(
    ("windows", "words"),
    [
        ([[1]], "has 1 entries, but Y has 2"),
        ({"y0": [1]}, "no entry for 'y1'"),
        ([[1], np.array([3, 40])], r"windows\['y1'\] has the index 40"),
        ([[1], [-1]], "has the index -1"),
        ([[1], ["rs1"]], "names 'rs1'"),
        ([[1], (3, 9)], r"Write \[3, 9\] or slice\(3, 9\)"),
        ([[1], 7], "a slice or a list"),
        ([[1], slice(0.5, 3)], "whole numbers"),
        (slice(0, 5), "for each response"),
        ([[], []], "leaves no response a column"),
    ],
)
def test_bad_windows_are_refused(windows, words, rng):
    with pytest.raises(varsel.InputError, match=words):
        varsel.screen_many(
            rng.standard_normal((30, 10)), rng.standard_normal((30, 2)), windows=windows
        )


@pytest.mark.slow
def test_memory_grows_with_the_window_and_not_with_the_matrix(rng):
    X, Y = rng.integers(0, 3, (60, 400_000), np.int8), rng.standard_normal((60, 20))
    windows = [slice(k * 9000, k * 9000 + 100) for k in range(20)]
    for function in varsel.screen_many, partial(varsel.select_many, n_jobs=1, background=False):
        assert len(pickle.dumps(function(X, Y, windows=windows))) < 8 * X.shape[1]
        calls = (partial(function, X[:, :p], Y, windows=windows) for p in (200_000, 400_000))
        half, whole = map(peak_memory, calls)
        assert whole - half < 20 * 200_000  # a third of what the further columns hold


def test_overall_pvalues_are_the_cauchy_combination_of_the_window_alone(study):
    X, Y = study
    Y = np.c_[Y, np.exp(X[:, 0]) * np.random.default_rng(0).standard_normal(160)]
    options = {"windows": [*WINDOWS, slice(0, 9)], "given": ([0], []), "missing": "mean"}
    every = varsel.screen_many(X, Y, **options)
    table = every.overview()
    pd.testing.assert_frame_equal(
        varsel.screen_many(X, Y, max_pvalue=1e-30, **options).overview(), table
    )
    assert every[4].variance_pvalue[0] < 1e-4 < table["variance_pvalue"][4]
    assert table["mean_lead"][1:4].tolist() == ["x44", "x250", "x120"]
    for part in ("mean", "variance"):
        for scores, row in zip(every, table.to_dict("records"), strict=True):
            pvalues = getattr(scores, f"{part}_pvalue")[1:]
            assert row[f"{part}_lead"] == f"x{1 + np.nanargmin(pvalues)}"
            pvalues = pvalues[~np.isnan(pvalues)]
            statistic = np.mean(1 / np.tan(np.pi * pvalues.clip(max=1 - 1 / len(pvalues))))
            assert row[f"{part}_pvalue"] == pytest.approx(
                np.arctan2(1, statistic) / np.pi, rel=1e-6, abs=0
            )
        assert_allclose(
            table[f"{part}_qvalue"], stats.false_discovery_control(table[f"{part}_pvalue"])
        )


def test_without_windows_the_hits_give_simess_test(study):
    X, Y = study
    every, hits = (varsel.screen_many(X, Y, missing="mean", max_pvalue=p) for p in (None, 1e-3))
    for whole, own in zip(every, hits, strict=True):
        assert own.mean_overall_pvalue == pytest.approx(whole.mean_qvalue.min(), rel=1e-6, abs=0)
    assert hits.overview()["n_candidates"].tolist() == [300] * 4


@pytest.fixture
def mapped(tmp_path, rng):
    places = {
        "chromosome": ["chr1"] * 4 + ["chr2", "chr1", "chrX", "0"],
        "bp_position": [100, 200, 300, 400, 200, 250, 5, 200],
    }
    genotypes = varsel.open_plink(write_plink(tmp_path, rng.integers(0, 3, (20, 8)), **places))
    return varsel.hstack([rng.standard_normal((20, 2)), genotypes])


def test_cis_windows_include_both_limits_and_match_any_spelling(mapped):
    def columns(*places, distance):
        found = varsel.cis_windows(mapped, *places, distance=distance)
        return [(np.arange(10)[own] - 2).tolist() for own in found]

    assert columns(["1", "CHR1", 1.0], [150, 151, 350], distance=50) == [[0, 1], [1], [2, 3]]
    assert columns(["chr1"], [200], [300], distance=0) == [[1, 2, 5]]
    assert columns([2, 23, 7, None, 0, 1], [1, 1, 1, 1, 1, np.nan], distance=1e6) == [
        [4],
        [6],
        [],
        [],
        [],
        [],
    ]


def test_cis_windows_explain_what_does_not_fit(mapped):
    with pytest.raises(varsel.InputError, match=r"'LG1', but the variants on 'chr1', 'chr2'"):
        varsel.cis_windows(mapped, ["LG1"], [5])
    with pytest.raises(varsel.InputError, match="before starts at row 1"):
        varsel.cis_windows(mapped, [1, 1], [5, 9], [5, 8])
    with pytest.raises(varsel.InputError, match="has no variants"):
        varsel.cis_windows(np.eye(3), [1], [5])
    with pytest.raises(varsel.InputError, match="one position for each"):
        varsel.cis_windows(mapped, [1, 1], [5])


def test_a_variance_effect_that_only_follows_a_mean_effect_is_told_from_a_real_one(rng):
    X = rng.binomial(2, 0.4, (1000, 10)).astype(float)
    X[:, 1] = np.where(rng.random(1000) < 0.5, 0, X[:, 0])  # its carriers all have the same x0
    Y = np.c_[3 * X[:, 0], X[:, 0]] + rng.standard_normal((1000, 2)) * np.exp(X[:, [5]] * [0, 0.3])
    with pytest.warns(
        varsel.VarselWarning, match="'y0': The effect on the variance goes"
    ) as caught:
        table = varsel.screen_many(X, Y, windows=[slice(None)] * 2).overview()
    assert len(caught) == 1
    assert (table["variance_pvalue"] < 1e-6).all()
    expected = [varsel.screen(X, y, given=([0], [])).variance_overall_pvalue for y in Y.T]
    assert_allclose(np.log(table["variance_pvalue_beside_mean"]), np.log(expected), rtol=0.01)
    assert expected[1] < 1e-6
