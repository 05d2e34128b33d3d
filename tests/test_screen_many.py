"""`screen_many` is `screen` for each response, and its hits are those of the whole."""

import pickle

import dask.array as da
import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import varsel
from benchmarks.screening import genotypes
from benchmarks.tools import peak_memory
from tests.test_storages import STORAGES
from varsel import screen_many
from varsel._api import screen_many as module
from varsel.plot import manhattan, qq

mpl.use("agg")

LABELS, VALUES = ["response", "part", "column"], ["gain", "estimate", "sd", "pvalue"]


@pytest.fixture(scope="module")
def study():
    """Genotypes with gaps, and responses that lack different rows."""
    rng = np.random.default_rng(3)
    X = genotypes(rng, rng.uniform(0.02, 0.5, 900), 150, 900).astype(float)
    X[:, :6] = rng.binomial(2, 0.4, (150, 6))
    Y = X[:, :4] * [1, 1, 1, 3] + np.exp(X[:, [5]] / 2) * rng.standard_t([3, 50, 50, 5], (150, 4))
    Y[:40, 1] = Y[X[:, 8] > 0, 2] = np.nan
    X[:, 6:][rng.random((150, 894)) < 0.1] = np.nan
    return X, Y


def one_by_one(X, Y, Z=None, **options):
    frames = []
    for k, y in enumerate(Y.T):
        scores = varsel.screen(X, np.nan_to_num(y), Z, sample_weight=~np.isnan(y), **options)
        frames.append(scores.to_frame().assign(response=f"y{k}"))
    return pd.concat(frames, ignore_index=True)


def assert_same(actual, expected, max_pvalue):
    expected = expected[expected["pvalue"] <= (max_pvalue or 1)]
    assert len(expected) > 1
    assert_array_equal(actual[LABELS].to_numpy(str), expected[LABELS].to_numpy(str))
    assert_allclose(actual[VALUES[:3]], expected[VALUES[:3]], rtol=5e-3, atol=2e-4)
    assert_allclose(actual["pvalue"], expected["pvalue"], rtol=1e-6)


@pytest.fixture(scope="module")
def expected(study):
    return one_by_one(*study, missing="mean", given=([0], []))


@pytest.mark.parametrize("name", STORAGES)
def test_every_storage_gives_the_hits_of_screen(name, study, expected, tmp_path):
    X, Y = study
    found = screen_many(
        STORAGES[name](X, tmp_path), Y, given=([0], []), max_pvalue=5e-3, missing="mean"
    )
    assert_same(found.to_frame(), expected, 5e-3)


@pytest.mark.parametrize("max_pvalue", [None, 0.05, 3e-3])
@pytest.mark.parametrize("case", ["factors", "prior", "separate"])
def test_every_option_gives_the_scores_of_screen(case, max_pvalue, study, rng):
    X, Y = pd.DataFrame(study[0][:, :80]).add_prefix("v"), study[1]
    X["batch"], X["site"] = (np.array(list("abcd"))[np.arange(150) // size % 4] for size in (40, 7))
    options = {
        "factors": {"given": (["batch"], ["v5"]), "groups": [["v1", "v8"], ["v20", "v21"]]},
        "prior": {
            "given": (["v3"], ["v5"]),
            "prior": varsel.Prior(beta_mean=0.1, beta_cov=rng.uniform(1, 2, 82), alpha_cov=0.3),
            "standardize": False,
        },
        "separate": {"Z": X[["v5", "batch", "v1"]], "noise": 4},
    }[case] | {"missing": "mean"}
    found = screen_many(X, Y, max_pvalue=max_pvalue, **options).to_frame()
    assert_same(found, one_by_one(X, Y, **options), max_pvalue)


def test_hits_have_the_qvalues_of_the_whole(study):
    whole, some = (screen_many(*study, missing="mean", max_pvalue=p)[3] for p in (None, 1e-3))
    hit = whole.mean_pvalue <= 1e-3
    assert_array_equal(np.isnan(some.mean_qvalue), ~hit)
    assert (some.mean_qvalue[hit] >= whole.mean_qvalue[hit] * (1 - 1e-6)).all()
    found = whole.mean_qvalue < 0.05
    assert found.any()
    assert_allclose(some.mean_qvalue[found], whole.mean_qvalue[found], rtol=1e-6)


def test_x_is_read_once_for_a_block(rng, monkeypatch):
    X, reads = rng.standard_normal((60, 50)), []
    lazy = da.from_array(X, chunks=-1).map_blocks(lambda x: reads.append(x.size) or x, meta=X[:0])
    monkeypatch.setattr(module, "_LARGEST_BLOCK", 10)
    found = screen_many(lazy, X[:, :20] + rng.standard_normal((60, 20)), max_pvalue=1e-3)
    assert reads == [X.size] * 4  # the moments, a sample of the columns, and two blocks
    assert [np.nanargmin(scores.mean_pvalue) for scores in found] == list(range(20))


def test_hits_take_little_memory(rng):
    X, Y = rng.integers(3, size=(40, 40_000), dtype=np.int8), rng.standard_normal((40, 100))
    one_array = 8 * X.shape[1] * Y.shape[1]
    assert peak_memory(lambda: screen_many(X, Y, max_pvalue=1e-5, n_threads=1)) < one_array


def test_responses_have_names_and_may_fail_alone(rng, capsys):
    X = rng.standard_normal((40, 5))
    Y = pd.DataFrame({"a": X[:, 2] + rng.normal(0, 0.1, 40), "flat": 1.0, "none": np.nan})
    with pytest.warns(varsel.VarselWarning, match="'(flat|none)' failed"):
        results = screen_many(X, Y, max_pvalue=1e-4, progress=True)
    assert "3/3" in capsys.readouterr().err
    results = pickle.loads(pickle.dumps(results))
    assert list(results) == [results["a"], None, None]
    assert list(results.errors) == ["flat", "none"]
    assert results.to_frame()[["response", "name"]].to_numpy().tolist() == [["a", "x2"]]
    assert results.summary().splitlines()[3].split() == ["a", "1", "0"]
    with pytest.raises(varsel.InputError, match="no response 'b'"):
        results["b"]
    with pytest.raises(varsel.InputError, match="constant"):
        screen_many(X, Y[["flat"]])


@pytest.mark.parametrize("value", [0, 2, np.nan, "0.05", True])
def test_a_bad_limit_is_refused(value, study):
    with pytest.raises(varsel.InputError, match="max_pvalue must be"):
        screen_many(*study, max_pvalue=value)


@pytest.mark.parametrize("max_pvalue", [None, 1e-3, 1e-200])
def test_the_plots_show_the_smallest_pvalues(max_pvalue, study):
    scores = screen_many(*study, missing="mean", max_pvalue=max_pvalue)[3]
    axes = qq(scores), manhattan(scores, np.arange(900) % 300, np.arange(900) // 300)
    for ax in axes:
        ax.figure.canvas.draw()
        dots = {
            c.get_label().split(",")[0]: np.array(c.get_offsets())[:, 1] for c in ax.collections
        }
        for name, found in (("Mean", scores.mean_pvalue), ("Variance", scores.variance_pvalue)):
            assert_allclose(
                abs(dots[name]).max(initial=0), -np.log10(np.nanmin(np.append(found, 1)))
            )
    assert axes[0].get_legend() is not None
    assert ("x3" in [text.get_text() for text in axes[1].texts]) == (max_pvalue != 1e-200)


@pytest.mark.parametrize("n_hits", [0, 1, 20])
def test_any_number_of_hits_has_a_summary(rng, n_hits):
    X, y = rng.normal(size=(200, 300)), rng.normal(size=(200, 1))
    X[:, :n_hits] += 2 * y
    scores = screen_many(X, y, max_pvalue=1e-8)[0]
    best = np.argsort(-scores.mean_gain)[: min(n_hits, 10)]
    for result in (scores, pickle.loads(pickle.dumps(scores))):
        mean_rows = result.summary(10).split("\n\n")[0].splitlines()[1:]
        assert [row.split()[0] for row in mean_rows] == [f"x{column}" for column in best]
        assert all(f">x{column}<" in result._repr_html_() for column in best)
