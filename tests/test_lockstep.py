"""Responses that are searched in lock step share their work, and nothing else."""

import gc
import weakref

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import varsel
from benchmarks.recovery import model_space
from benchmarks.tools import peak_memory
from tests.data import assert_identical
from tests.marks import slow
from varcore._blocks import crosses, grams
from varcore._dense import DenseMatrix
from varcore._rows import padded_empty
from varsel._api import many
from varsel._design import predictors, probes
from varsel._lockstep import together
from varsel._notes import remark, taking_notes
from varsel._posterior import updates
from varsel._search.scans import Scan, take_scans
from varsel._uncertainty.sample import DrawnSample

N_KEPT = 6


@pytest.fixture
def study(rng):
    """Responses with nothing, clear effects, proxies, a variance, heavy tails and ties."""
    X = rng.binomial(2, 0.3, (320, 1500)).astype(np.float64)
    X[:, :N_KEPT] = rng.standard_normal((320, N_KEPT))
    X[:, 501] = np.where(rng.random(320) < 0.97, X[:, 500], X[:, 501])
    Y = rng.standard_normal((320, 8))
    Y[:, 3] *= np.exp(X[:, 700] / 2)
    Y[:, 4] = rng.standard_t(3, 320)
    Y[:, 1:5] += X[:, [600, 500, 650, 800]]
    Y[:, 5] = (Y[:, 5] + X[:, 550]).round()
    return X, Y + X[:, :2].sum(axis=1, keepdims=True)


def test_jobs_go_together_to_equal_functions_and_notes_stay_apart():
    calls = []

    def double(jobs):
        calls.append(jobs)
        return [2 * job for job in jobs]

    def analysis(value, n_steps):
        with taking_notes() as notes:
            for _ in range(n_steps):
                remark("ties", str(value))
                value = yield double, value
        return value, [note.message for note in notes]

    results = together([analysis(1, 2), analysis(5, 0), analysis(3, 1)])
    assert results == [(4, ["1", "2"]), (5, []), (6, ["3"])]
    assert calls == [[1, 3], [2]]


OPTIONS = {
    "plain": {},
    "kept": {"keep": range(N_KEPT)},
    "windows": {"keep": range(N_KEPT), "windows": [slice(40 * j, 40 * j + 900) for j in range(8)]},
    "weights": {"sample_weight": 1 + np.arange(320) % 3, "weight_type": "precision"},
    "groups": {"groups": [[600, 601, 602]]},
    "greedy": {"search": "forward"},
    "curves": {"terms": "curves"},
    "labels": {"random": np.arange(320) // 4},
}


@pytest.mark.parametrize("name", ["plain", "windows", *map(slow, [*OPTIONS][3:]), slow("kept")])
@pytest.mark.parametrize("has_gaps", [False, slow(True)])
def test_a_result_is_the_same_to_the_last_bit_in_any_batch(study, name, has_gaps, monkeypatch):
    X, Y = study
    if has_gaps:
        Y[:9, 1] = Y[:9, 2] = Y[100:120, 3] = np.nan
    whole = varsel.select_many(X, Y, n_jobs=1, **OPTIONS[name])
    monkeypatch.setattr(many, "_largest_batch", lambda *_: 1)
    apart = varsel.select_many(X, Y, n_jobs=1, **OPTIONS[name])
    for result, expected in zip(whole, apart, strict=True):
        assert result.score == expected.score
        assert_array_equal(result.mean_inclusion, expected.mean_inclusion)
        assert_array_equal(result.variance_inclusion, expected.variance_inclusion)
        assert_array_equal(result.predict(X), expected.predict(X))
        assert list(map(str, result.notes)) == list(map(str, expected.notes))
        assert result.n_passes == expected.n_passes


@pytest.mark.parametrize(
    "store", [np.asarray, slow(np.asfortranarray), slow(scipy.sparse.csc_array)]
)
@pytest.mark.parametrize("n_jobs", [1, slow(2)])
def test_each_is_the_result_of_select(study, store, n_jobs):
    X, Y = store(study[0]), study[1]
    for result, y in zip(varsel.select_many(X, Y, n_jobs=n_jobs, keep=[0, 1]), Y.T, strict=True):
        assert_identical(result, varsel.select(X, y, keep=[0, 1]), study[0])


def test_with_a_kinship_each_is_the_result_of_select(study):
    X, Y = study[0][:100, :200], study[1][:100, :3]
    kinship = np.cov(study[0][:100, 200:240])
    for result, y in zip(varsel.select_many(X, Y, n_jobs=1, random=kinship), Y.T, strict=True):
        assert result.score == varsel.select(X, y, random=kinship).score


def test_groups_may_come_from_an_iterator(study):
    X, Y = study[0][:, 590:610], study[1][:, [1, 1]]
    results = varsel.select_many(X, Y, n_jobs=1, groups=iter([[10, 11]]))
    assert [result.mean_support.tolist() for result in results] == [[10, 11]] * 2


def counted(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a, **k: calls.append(a) or function(*a, **k))
    return calls


def test_more_responses_take_no_more_passes_and_factorisations(study, monkeypatch):
    X, y = study[0], study[1][:, 1]
    reads = counted(monkeypatch, probes, "_read")
    factorisations, counts = counted(monkeypatch, updates, "lower_factors"), []
    for n_responses in (3, 15):
        del reads[:], factorisations[:]
        varsel.select_many(X, np.outer(y, np.ones(n_responses)), n_jobs=1, background=False)
        counts.append((len(reads), len(factorisations)))
    assert counts[0] == counts[1]
    assert min(counts[0]) > 0


def test_the_windows_of_a_batch_share_their_moments_and_the_kept_columns_pass(study, monkeypatch):
    moments = counted(monkeypatch, predictors, "column_moments")
    shares = counted(monkeypatch, varsel._design.columns.Columns, "explained_shares")
    varsel.select_many(*study, n_jobs=1, **OPTIONS["windows"])
    assert len(moments) == len(shares) == 2  # the first response runs ahead of the others


def test_a_bad_column_fails_only_the_windows_that_have_it(study):
    X, Y = study
    X[7, 1150] = np.inf
    with pytest.warns(varsel.VarselWarning, match="infinite value"):
        results = varsel.select_many(X, Y, n_jobs=1, **OPTIONS["windows"])
    assert list(results.errors) == ["y7"]


def test_a_failure_in_shared_work_is_only_that_of_its_response(study, monkeypatch):
    X, Y = study
    Y[:50, 3] = np.nan
    update_mean = updates.update_mean

    def failing(stack):
        if any(rows.total_count == 270 for rows in stack):
            raise FloatingPointError("overflow")
        update_mean(stack)

    monkeypatch.setattr(updates, "update_mean", failing)
    with pytest.warns(varsel.VarselWarning, match="'y3' failed"):
        results = varsel.select_many(X, Y, n_jobs=1)
    assert results.errors == {"y3": "overflow"}


@pytest.mark.slow
def test_memory_beyond_the_results_does_not_grow_with_the_responses(rng):
    X, Y = rng.standard_normal((400, 1000)), rng.standard_normal((400, 330))
    varsel.select_many(X, Y[:, :3], n_jobs=1)
    few, more = (
        peak_memory(lambda k=k: varsel.select_many(X, Y[:, :k], n_jobs=1)) for k in (66, 330)
    )
    assert more - few < 264 * 3 * 16 * X.shape[1] < few


def test_nothing_holds_the_data_once_a_batch_is_done(study):
    """A worker that kept its map of X until the next collection would make joblib wait a second."""
    X, Y = study[0].copy(), study[1]
    reference = weakref.ref(X)
    gc.disable()
    try:
        results = varsel.select_many(X, Y, n_jobs=1)
        del X
        assert reference() is None
    finally:
        gc.enable()
    assert not results.errors


def test_few_responses_of_a_plain_study_need_the_sampler(rng, monkeypatch):
    X, Y = rng.standard_normal((400, 1000)), rng.standard_normal((400, 30))
    Y[:, ::2] += X[:, :15]
    drawn = counted(monkeypatch, DrawnSample, "__init__")
    results = varsel.select_many(X, Y, n_jobs=1)
    assert len(drawn) < 8
    assert all(len(result.models) > 1 for result in results)


def test_the_shared_pass_for_kept_columns_gives_the_gains_of_the_full_one(study):
    X, y = study[0], study[1][:, 0]
    X[:, 100:200] += 3 * X[:, :1]  # columns that the kept ones mostly explain
    gains = []
    for is_shared in (True, False):
        space = model_space(X, y, keep=range(N_KEPT), noise="normal")[0]
        space.is_plain = is_shared
        take_scans([([scan := Scan(space, space.root, space.mean)], space.mean, None)])
        gains.append(scan.additions[N_KEPT:])
    assert_allclose(*gains, atol=2e-3)


@pytest.mark.parametrize("seed", [0, *map(slow, range(1, 6))])
def test_kept_columns_may_explain_a_column_in_the_quiet_rows_alone(seed):
    rng = np.random.default_rng(seed)
    X, is_noisy = rng.standard_normal((300, 3000)), rng.random(300) < 0.5
    X[:, 0], X[:, 1000] = is_noisy, X[:, 1:10].sum(axis=1) * ~is_noisy + 0.3 * X[:, 1000]
    y = 2 * X[:, 1000] + rng.standard_normal(300) * np.where(is_noisy, 10, 1)
    assert varsel.select(X, y, keep=range(10), keep_variance=[0]).mean_inclusion[1000] > 0.99


@pytest.mark.parametrize("seed", [1, *map(slow, [0, 2, 3])])
@pytest.mark.parametrize("left", [0.02, slow(0.05), slow(0.015)])
def test_a_column_that_kept_ones_all_but_explain_is_found(seed, left):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((300, 3000))
    y = X[:, 0] + 0.6 * X[:, 1000] + rng.standard_normal(300)
    X[:, 1000] = X[:, :10].sum(axis=1) + left * X[:, 1000]
    assert varsel.select(X, y, keep=range(10)).mean_inclusion[1000] > 0.99


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int8])
@pytest.mark.parametrize("shape", [(3, 2), (130, 67), (300, 9), (8200, 13)])
def test_many_vectors_get_the_sums_that_each_has_alone(rng, dtype, shape):
    values = rng.integers(0, 5, shape).astype(dtype)
    if dtype != np.int8:
        values[1, 1] = np.nan
    matrix, (centre, scale) = DenseMatrix(values), rng.random((2, shape[1]))
    vectors = rng.standard_normal((23, shape[0]))
    each = [matrix.products(centre, scale, v[None], False, j < 7) for j, v in enumerate(vectors)]
    assert_array_equal(matrix.products(centre, scale, vectors, False, 7), np.vstack(each))
    centred = np.nan_to_num((values - centre) * scale)
    assert_allclose(np.vstack(each), [*vectors[:7] @ centred**2, *vectors[7:] @ centred], atol=1e-9)


@pytest.mark.parametrize("n_rows", [3, 512, 1030])
def test_products_of_a_pool_with_itself(rng, n_rows):
    pool, weights = padded_empty(12, n_rows), rng.random(n_rows)
    pool[:, :n_rows] = values = rng.standard_normal((12, n_rows))
    expected, slots = values * weights @ values.T, rng.permutation(12)[:10]
    assert_allclose(crosses(pool, slots[:3], slots, weights), expected[np.ix_(slots[:3], slots)])
    for gram, run in zip(grams(pool, slots, 5, weights), slots.reshape(2, 5), strict=True):
        assert_allclose(gram, expected[np.ix_(run, run)])
    with pytest.raises(IndexError):
        grams(pool, slots + 12, 5, weights)
