"""The kernels of screening, on every instruction set, against NumPy, SciPy and simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.test_kernels import ONE, SHAPES, ZERO, close
from varcore._dense import DenseMatrix, series_updates, tail_correlations
from varcore._steps import variance_updates
from varsel._posterior.noise import Law
from varsel._screening.row_scores import Residuals, RowScores, orthonormal

pytestmark = pytest.mark.usefixtures("instruction_set")


def plain_test(scores):
    ones = np.ones(len(scores))
    return RowScores.of(ones, 1.0, scores, orthonormal(ones[None], ones))


def check_power_sums(matrix, values, rng):
    (centre, scale), vectors = rng.random((2, values.shape[1])), rng.random((7, len(values)))
    d = np.nan_to_num(values - centre) * scale
    powers = (vectors[6] @ d**k for k in range(1, 7))
    expected = np.vstack([vectors[:3] @ d**2, vectors[3:6] @ d, *powers])
    close(matrix.power_sums(centre, scale, vectors, not np.isnan(values).any()), expected)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("kind", ["float64", "float64 gaps", "float32 gaps", "int8", "uint8"])
def test_dense_power_sums(kind, order, rng):
    for shape in SHAPES:
        values = rng.uniform(0, 4, shape)
        values[rng.random(shape) < 0.2 * ("gaps" in kind)] = np.nan
        array = np.asarray(values.astype(kind.split()[0]), order=order)
        check_power_sums(DenseMatrix(array), array.astype(float), rng)


def test_packed_power_sums(rng):
    for n, p in [*SHAPES, (33, 3)]:
        packed = rng.integers(256, size=(p, (n + 3) // 4), dtype=np.uint8)
        codes = (packed[:, :, None] >> np.array([0, 2, 4, 6]) & 3).reshape(p, -1)[:, :n]
        values = np.array([2, np.nan, 1, 0])[codes.T]
        check_power_sums(DenseMatrix(packed.T, n_samples=n), values, rng)


def test_the_series_bounds_its_own_error(rng):
    Z = stats.zscore(np.vstack([rng.normal(size=(100, 500)), rng.lognormal(size=(100, 500))]), 1)
    v = rng.chisquare(1, 500) * np.exp(0.5 * Z[0] - 0.125)
    moments = np.array([Z**k @ v for k in range(1, 7)])
    *series, error = series_updates(moments, abs(Z).max(axis=1), np.full(200, 50.0), np.zeros(200))
    exact = variance_updates(Z, v, np.ones(500), 50 * ONE, ZERO)
    sure = error < 1e-4
    assert not sure[0]
    assert sure[1:100].mean() > 0.9
    assert (abs(series[0] - exact[0]) <= error + 1e-10)[sure].all()
    assert_allclose(np.array(series)[1:, sure], exact[1:, sure], atol=1e-5)


def test_the_saddlepoint_tail_is_that_of_resampled_scores(rng):
    scores = np.sort(rng.chisquare(3, 400))[::-1]
    test, x = plain_test(scores), np.zeros(400)
    x[20:60:5] = 1
    plain, shrunk, _ = tail_correlations(x[None], test.packed, 0)[:, 0]
    assert_allclose(plain, np.corrcoef(x, scores)[0, 1])
    drawn = rng.choice(test.scores, (400_000, 8)).sum(axis=1) / np.sqrt(8)
    assert_allclose(2 * stats.norm.sf(20 * shrunk), (abs(drawn) >= plain).mean(), rtol=0.2)
    assert stats.norm.sf(20 * shrunk) > 3 * stats.norm.sf(20 * plain)


def test_spread_scores_are_those_of_a_student_fit(rng):
    y = rng.standard_t(4, 2000)
    y[0] = 1e6
    test = plain_test(y)
    scores, weights = Residuals.beside(test, y, Law(4.0)).spread()
    _, centre, scale = stats.t.fit(y[1:], fdf=4)
    squares = ((y - centre) / scale) ** 2
    shares = squares / (4 + squares)
    assert_allclose(scores * np.mean(shares * (1 - shares)), shares, atol=0.05)
    assert_allclose(weights, 1 - 1 / 2000)
