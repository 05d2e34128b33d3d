"""Every kernel, on every instruction set, against NumPy."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.integrate import quad

import varcore
from tests import reference
from varcore._dense import DenseMatrix
from varcore._priors import ScalePrior
from varcore._rows import ModelRows, Observed, padded_empty
from varcore._sparse import row_offsets, sparse_products
from varcore._stack import pool_products, precisions
from varcore._steps import (
    candidate_gains,
    largest,
    quadratic_updates,
    variance_updates,
)

pytestmark = pytest.mark.usefixtures("instruction_set")

# Around the vector widths, the tiles, the chunks and the bands.
SHAPES = [(1, 1), (3, 2), (8, 8), (13, 37), (24, 5), (2053, 19), (16389, 3), (10, 4133)]
ONE, ZERO = np.ones(1), np.zeros(1)


def close(actual, expected):
    assert_allclose(actual, expected, rtol=1e-10, atol=1e-10 * np.abs(expected).max())


def check_matrix(matrix, values, rng, counts):
    n, p = values.shape
    centre, scale = rng.random((2, p))
    deviations = np.nan_to_num(values - centre) * scale
    for n_vectors in (4, 11):
        vectors = rng.standard_normal((n_vectors, n))
        expected = np.vstack([vectors[:2] @ deviations**2, vectors[2:] @ deviations])
        close(matrix.products(centre, scale, vectors, not np.isnan(values).any()), expected)

    origin, *sums, low, high = matrix.moments(counts)
    first = [next((x for x in column[counts > 0] if x == x), 0) for column in values.T]
    assert_array_equal(origin, first)
    counted = np.vstack([origin, values[counts > 0]])
    assert_array_equal([low, high], [np.nanmin(counted, axis=0), np.nanmax(counted, axis=0)])
    d = np.nan_to_num(values - origin)
    close(sums, [counts @ d, counts @ d**2, counts @ np.isnan(values)])

    columns = rng.integers(p, size=5)
    assert_array_equal(matrix.gather(columns), values[:, columns].T)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    "kind", ["float64", "float64 with gaps", "float32 with gaps", "int8", "uint8"]
)
def test_dense_passes(kind, order, rng):
    for shape in SHAPES:
        values = rng.uniform(0 if kind == "uint8" else -120, 120 + 130 * (kind == "uint8"), shape)
        if "gaps" in kind:
            values[rng.random(shape) < 0.2] = np.nan
        array = np.asarray(values.astype(kind.split()[0]), order=order)
        check_matrix(
            DenseMatrix(array), array.astype(float), rng, rng.integers(3, size=shape[0]) / 2
        )


@pytest.mark.parametrize("top_count", [1, 3])
def test_packed_passes(top_count, rng):
    for n, p in [*SHAPES, (32, 3), (33, 3), (66, 4)]:
        packed = rng.integers(256, size=(p, (n + 3) // 4), dtype=np.uint8)
        codes = (packed[:, :, None] >> np.array([0, 2, 4, 6]) & 3).reshape(p, -1)[:, :n]
        values, counts = np.array([2, np.nan, 1, 0])[codes.T], rng.integers(top_count + 1, size=n)
        check_matrix(DenseMatrix(packed.T, n_samples=n), values, rng, counts.astype(float))


def test_centred_pass(rng):
    values, vectors = np.asfortranarray(rng.standard_normal((45, 23))), rng.random((7, 45))
    expected = np.vstack([vectors[:2] @ values**2, vectors[2:] @ values])
    close(DenseMatrix(values, centred=True).products(None, None, vectors), expected)


@pytest.mark.parametrize("layout", ["csr", "csc"])
@pytest.mark.parametrize("n_vectors", [4, 7])
def test_sparse_pass(layout, n_vectors, rng):
    values = rng.standard_normal((30, 12)) * (rng.random((30, 12)) < 0.3)
    values[:, 4], values[3, 6] = 1e8 + rng.standard_normal(30), np.nan
    matrix, vectors = sparse.coo_array(values).asformat(layout), rng.random((n_vectors, 30))
    centre, full = np.nanmean(values, axis=0), (values != 0).all(axis=0).view(np.uint8)
    d = np.nan_to_num(values - centre)[:, 2:9] / 2
    spans = matrix.indptr[2:9], matrix.indptr[3:10]
    if layout == "csr":
        spans = [row_offsets(matrix.indices, matrix.indptr, column) for column in (2, 9)]
    arrays = matrix.data, matrix.indices, *spans, layout == "csr"
    actual = sparse_products(*arrays, 2, centre[2:9], np.full(7, 0.5), full[2:9], vectors)
    close(actual, np.vstack([vectors[:2] @ d**2, vectors[2:] @ d]))


def test_mean_updates(rng):
    X, residual, d = rng.standard_normal((21, 50)), rng.standard_normal(50), rng.random(50)
    expected = np.transpose([reference.mean_step(x, residual, d, 0.7) for x in X])
    derivatives = X @ (d * residual), X**2 @ d
    close(quadratic_updates(*derivatives, ONE / 0.7, ZERO), expected)
    close(candidate_gains(*derivatives, None, ONE / 0.7, ZERO), expected[0])


@pytest.mark.parametrize("n", [5, 64, 203])
def test_variance_updates(n, rng):
    Z = np.vstack([
        rng.standard_normal((6, n)),
        rng.integers(3, size=(3, n)) - 0.9,  # few levels take another route
        np.arange(n) == 2,
        rng.lognormal(sigma=1.5, size=n),
    ])  # fmt: skip
    for v in (rng.chisquare(1, n), rng.chisquare(1, n) * np.exp(3 * Z[0]), np.full(n, 1e-4)):
        expected = [reference.variance_step(z, v, 0.7) for z in Z[:-1]]
        actual = variance_updates(Z, v, np.ones(n), ONE / 0.7, ZERO).T
        assert_allclose(actual[:-1], expected, rtol=1e-10, atol=1e-11)
        assert np.isfinite(actual).all()


def test_gains_are_the_evidence_of_a_quadratic_likelihood(rng):
    g, h, overlap = rng.normal(0, 10, 11), rng.uniform(30, 60, 11), rng.random((3, 11))
    precision, mean = rng.uniform(0.5, 2, 11), rng.normal(0, 0.3, 11)
    left = h - (overlap**2).sum(axis=0)

    def log_evidence(j, density):
        def integrand(b):
            return np.exp(g[j] * b - left[j] * b * b / 2) * density(b)

        return np.log(quad(integrand, -4, 4, points=[g[j] / left[j]], epsrel=1e-12)[0])

    fixed = [log_evidence(j, stats.norm(mean[j], precision[j] ** -0.5).pdf) for j in range(11)]
    close(candidate_gains(g, h, overlap, precision, mean), fixed)
    # A shared IG(3, 1.5) variance makes the prior a t, and the gain a tight lower bound.
    exact = np.array([log_evidence(j, stats.t(6, scale=0.5**0.5).pdf) for j in range(11)])
    gap = exact - candidate_gains(g, h, overlap, 2 * ONE, ZERO, 3.0)
    assert (gap > 0).all()
    assert gap.max() < 0.02


@pytest.mark.parametrize("rows", [100, -100])
def test_gains_allow_for_the_noise_level(rows):
    g, h = np.array([5.0, 20.0, 40.0]), np.full(3, 99.0)
    fit = g**2 / 200
    extra = candidate_gains(g, h, None, ONE, ZERO, rows=rows) - candidate_gains(
        g, h, None, ONE, ZERO
    )
    assert_allclose(extra, -rows / 2 * np.log1p(-2 * fit / rows) - fit, rtol=2e-3)


PRIORS = [ScalePrior(1.0, 2.0, 10.0, 1)] * 2


@pytest.mark.parametrize("dof", [np.inf, 4.0])
def test_rounding_counts_only_where_the_noise_is_narrow(dof, rng):
    ones, y, rounding = padded_empty(1, 21), rng.standard_normal(21), np.linspace(0, 3, 21)
    ones[:, :21] = 1
    rows = ModelRows(Observed(np.ones(21), y, rounding=rounding), (ones, ones), ([0], [0]), PRIORS)
    rows.set_dof(dof)

    def expected(level):
        x = np.maximum(rounding / np.exp(level), np.pi / 6)
        squares = y**2 / np.exp(level) + (x - np.pi / 6) ** 2 / x
        return stats.t(dof).logpdf(np.sqrt(squares)) - level / 2

    rows.place(1, np.array([0.3]), np.array([[1e-30]]))
    close(rows.expected_log_likelihood, expected(0.3).sum())
    assert_allclose(rows.derivatives(1)[1], (expected(0.3001) - expected(0.2999)) / 2e-4, atol=1e-6)


@pytest.mark.parametrize("dof", [np.inf, 4.0])
@pytest.mark.parametrize(("n", "k", "m"), [(5, 1, 1), (37, 4, 3), (130, 11, 6)])
def test_row_statistics(n, k, m, dof, rng):
    X, Z, y = rng.standard_normal((n, k)), rng.standard_normal((n, m)), rng.standard_normal(n)
    counts = rng.integers(1, 4, n).astype(float)
    pools = padded_empty(k, n), padded_empty(m, n)
    pools[0][:, :n], pools[1][:, :n] = X.T, Z.T
    rows = ModelRows(Observed(counts, y), pools, (range(k), range(m)), PRIORS)
    rows.set_dof(dof)
    factors = []
    for part, size in enumerate((k, m)):
        mean, root = rng.standard_normal(size), np.triu(rng.uniform(0.05, 0.3, (size, size)))
        factors.append(reference.Normal(mean, root @ root.T))
        rows.place(part, mean, root)

    beta, alpha = factors
    w, d, r = reference.squares(X, y, beta), reference.precisions(Z, alpha), y - X @ beta.mean
    u = 1 if dof == np.inf else (dof + 1) / (dof + w * d)
    density = stats.norm.logpdf if dof == np.inf else stats.t(dof).logpdf
    close(rows.expected_log_likelihood, counts @ (density(np.sqrt(w * d)) - Z @ alpha.mean / 2))
    D, v = counts * u * d, counts * u * w * d
    for part, (A, weights, score) in enumerate([(X, D, D * r), (Z, v / 2, (v - counts) / 2)]):
        assert_allclose(rows.derivatives(part), [weights, score], rtol=1e-10, atol=1e-13)
        mean, root, _, shape, scale = rows.factor(part)
        moments = mean**2 + (root**2).sum(axis=1)
        close([shape, scale], [1 + (len(mean) - 1) / 2, 2 + moments[1:].sum() / 2])
        ridge = np.array([0.1] + [shape / scale] * (A.shape[1] - 1))
        close(
            precisions([rows], part)[0, : len(mean), : len(mean)],
            A.T * weights @ A + np.diag(ridge),
        )
        close(rows.slope(part), A.T @ score - ridge * mean)
        expected = [weights @ X**2, score @ X, *(A.T * weights @ X)]
        close(pool_products([rows], part, [pools[0]])[0], np.array(expected))

    def shifted(shift):
        return counts @ (
            stats.t(3).logpdf(np.sqrt(w * d / np.exp(shift))) - (Z @ alpha.mean + shift) / 2
        )

    value, shift = rows.try_dof(3.0, True)
    close(value, shifted(shift))
    assert value > max(shifted(shift - 0.02), shifted(shift + 0.02))


def test_largest_breaks_ties_by_position():
    values = np.array([1.0, np.nan, 3.0, -np.inf, 3.0 + 1e-13, -2.0])
    assert largest(values, 2) == [2, 4]
    assert largest(values, 10) == [2, 4, 0, 5]


def test_mismatched_arguments_are_refused():
    matrix = DenseMatrix(np.ones((4, 3)))
    with pytest.raises(ValueError, match="one value per row"):
        matrix.products(None, None, np.ones((4, 5)))
    with pytest.raises(IndexError):
        matrix.gather(np.array([3]))
    with pytest.raises(ValueError, match="not available"):
        varcore.set_instruction_set("abacus")


def test_the_environment_forces_an_instruction_set(instruction_set):
    code = "import varcore; print(varcore.get_instruction_set(), 5e-324 * 1.0 > 0)"
    environment = os.environ | {"VARCORE_ISA": instruction_set}
    output = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert output.split() == [instruction_set, "True"]  # and subnormals are not flushed
