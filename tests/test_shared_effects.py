"""Sparse kinships, and the effects that responses with different missing rows share."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import varsel
from benchmarks.tools import peak_memory
from tests.marks import slow
from varsel._covariance import kinship
from varsel._covariance.components import Clusters, LowRank, Matrix, SparseMatrix, Submatrix
from varsel._covariance.covariance import CovarianceFamily, whitened_squares
from varsel._design.threads import scipy_linalg

VALUES = ["gain", "estimate", "sd", "neg_log10_pvalue"]


def families(rng, n_rows):
    """A sparse kinship of families of 1 to 5, whose members are scattered."""
    owners = rng.permutation(np.repeat(np.arange(n_rows), rng.integers(1, 6, n_rows))[:n_rows])
    members = scipy.sparse.csr_array((np.ones(n_rows), (np.arange(n_rows), owners)))
    effects = (rng.normal(size=n_rows)[owners] + rng.normal(size=n_rows)) / np.sqrt(2)
    return scipy.sparse.csr_array(members @ members.T + scipy.sparse.identity(n_rows)) / 2, effects


def assert_is_the_dense_covariance(components, precision, rng):
    variances, vectors = rng.uniform(0.5, 2, len(components)), rng.normal(size=(3, len(precision)))
    V = CovarianceFamily(components, is_reused=True).at(variances, precision)
    dense = np.diag(1 / precision) + np.tensordot(variances, [K.dense() for K in components], 1)
    inverse = np.linalg.inv(dense)
    assert V.log_det == pytest.approx(np.linalg.slogdet(dense)[1])
    assert_allclose(V.solve(vectors), vectors @ inverse, atol=1e-9)
    assert_allclose(V.solve(vectors[0]), vectors[0] @ inverse, atol=1e-9)
    assert_allclose(V.inverse_diagonal, inverse.diagonal())
    assert_allclose(whitened_squares([V], vectors)[0], (vectors @ inverse * vectors).sum(axis=1))


@pytest.mark.parametrize("others", ["none", "labels", "wide labels", "low rank"])
def test_a_sparse_covariance_is_the_dense_one(others, rng, monkeypatch):
    monkeypatch.setattr("varsel._covariance.whitening._MOST_JOINED", 3000)
    further = {
        "none": [],
        "labels": [Clusters(np.arange(90).clip(4) - 4)],
        "wide labels": [Clusters(np.arange(90) % 3)],
        "low rank": [LowRank(rng.normal(size=(4, 90)), np.ones(4))],
    }
    components = [SparseMatrix(families(rng, 90)[0]), *further[others]]
    assert_is_the_dense_covariance(components, rng.uniform(0.5, 2, 90), rng)


@pytest.mark.parametrize("n_lacking", [1, 7])
def test_a_matrix_on_most_of_its_rows_is_the_dense_one(n_lacking, rng):
    rows = np.sort(rng.permutation(40)[n_lacking:])
    whole = Matrix(np.cov(rng.normal(size=(40, 25))))
    assert_is_the_dense_covariance([Submatrix(whole, rows)], np.full(len(rows), 0.7), rng)


@pytest.mark.parametrize("case", ["plain", "indefinite", slow("labels"), slow("tails")])
def test_a_sparse_kinship_gives_the_tests_of_the_dense_one(case, rng):
    K, effects = families(rng, 300)
    X, noise = rng.binomial(2, 0.3, (300, 40)), rng.standard_t(3 if case == "tails" else 99, 300)
    y, weights = X[:, 3] + effects + noise, np.arange(300) % 17 > 0
    if case == "indefinite":
        K = K - scipy.sparse.diags(0.6 * (np.arange(300) % 3 == 0))
    labels = {"batch": np.arange(300) % 5} if case == "labels" else {}
    found, expected = (
        varsel.screen(X, y, random={"K": matrix, **labels}, sample_weight=weights).to_frame()
        for matrix in (K, K.toarray())
    )
    assert_allclose(found[VALUES], expected[VALUES], rtol=0.01, atol=0.01)


def test_a_selection_fits_and_predicts_with_a_sparse_kinship(rng):
    K, effects = families(rng, 300)
    X = rng.normal(size=(300, 10))
    y, fitted, new = X[:, 3] + 2 * effects + rng.normal(size=300), slice(250), slice(250, None)
    found, expected = (
        varsel.select(X[fitted], y[fitted], random=matrix[fitted, fitted]).predict(
            X[new], random=matrix[new, fitted]
        )
        for matrix in (K, K.toarray())
    )
    assert_allclose(found, expected, atol=0.02)


@pytest.mark.parametrize(("value", "words"), [(np.nan, "not finite"), (0.9, "not symmetric")])
def test_a_faulty_sparse_kinship_is_refused(value, words, rng):
    K = scipy.sparse.identity(30, format="lil")
    K[4, 7] = value
    with pytest.raises(varsel.InputError, match=f"{words} at row 4, column 7"):
        varsel.screen(rng.normal(size=(30, 2)), rng.normal(size=30), random=K)


@pytest.mark.slow
def test_a_sparse_kinship_is_never_made_dense(rng):
    (K, effects), X = families(rng, 20_000), rng.normal(size=(20_000, 3))
    y = effects + rng.normal(size=20_000)
    assert peak_memory(lambda: varsel.screen(X, y, random=K)) < 20_000**2 / 2


@pytest.fixture
def genes(rng):
    """Each gene lacks other rows: none, one, a tenth and a half of them."""
    X = rng.binomial(2, 0.3, (80, 400)).astype(float)[np.arange(120) % 80]
    X = np.where(rng.random(X.shape) < 0.3, rng.binomial(2, 0.3, X.shape), X)
    Y = X @ rng.normal(size=(400, 4)) / 15 + X[:, [5]] + rng.normal(size=(120, 4))
    Y[3, 1] = Y[10:22, 2] = Y[::2, 3] = np.nan
    X[rng.random(X.shape) < 0.01] = np.nan
    return X, Y


OPTIONS = {"background": True, "chromosomes": np.arange(400) // 100, "missing": "mean"}


def test_genes_with_missing_values_have_the_background_of_all_rows(genes):
    X, Y = genes
    found = varsel.screen_many(X, Y, windows=[slice(0, 30)] * 4, **OPTIONS)
    for j, (scores, y) in enumerate(zip(found, Y.T, strict=True)):
        (alone,) = varsel.screen_many(X, Y[:, [j]], windows=[slice(0, 30)], **OPTIONS)
        assert_allclose(scores.to_frame()[VALUES], alone.to_frame()[VALUES], rtol=1e-4, atol=1e-6)
        # On its own rows, only the weights of the background's columns differ.
        subset = varsel.screen(X[~np.isnan(y)], y[~np.isnan(y)], **OPTIONS)
        heights = subset.mean_neg_log10_pvalue[:30]
        assert_allclose(scores.mean_neg_log10_pvalue[:30], heights, rtol=0.03, atol=0.03)


def test_genes_with_missing_values_have_their_own_result_with_a_kinship(genes):
    X, Y = genes
    K = np.cov(np.nan_to_num(X))
    found = varsel.screen_many(X[:, :30], Y, random=K, missing="mean")
    for scores, y in zip(found, Y.T, strict=True):
        rows = np.flatnonzero(~np.isnan(y))
        subset = varsel.screen(X[rows, :30], y[rows], random=K[np.ix_(rows, rows)], missing="mean")
        assert_allclose(scores.to_frame()[VALUES], subset.to_frame()[VALUES], rtol=1e-3, atol=1e-4)


def test_missing_values_cost_no_further_kinship_and_no_decomposition(genes, monkeypatch):
    X, Y = genes[0], genes[1][:, [0] * 6]
    np.fill_diagonal(Y, np.nan)
    formed, form = [], kinship.Kinship.matrix
    decomposed, decompose = [], scipy_linalg().eigh
    monkeypatch.setattr(kinship.Kinship, "matrix", lambda self: formed.append(1) or form(self))
    monkeypatch.setattr(
        scipy_linalg(), "eigh", lambda *a, **k: decomposed.append(1) or decompose(*a, **k)
    )
    varsel.screen_many(X, Y, windows=[slice(0, 30)] * 6, n_threads=1, **OPTIONS)
    assert len(formed) == len(decomposed) == 2  # the whole, and the one chromosome
