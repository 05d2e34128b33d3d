"""The kernels of screening, on every instruction set, against NumPy, SciPy and simulation."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from tests.test_kernels import ONE, SHAPES, ZERO, close
from varcore import _fits as kernels
from varcore._dense import DenseMatrix, series_updates
from varcore._steps import variance_updates
from varsel._screening.adjustment import padded
from varsel._screening.fits import Fits

pytestmark = pytest.mark.usefixtures("instruction_set")

N_ROWS = 203  # which leaves the last vector partly empty
TO_THE_END = 1e-12, 2000, 3.0, -250.0


def stack(y, dof, sides=None, counts=None):
    """One model whose mean is 0 and whose scale is 1."""
    counts = padded(np.ones(len(y)) if counts is None else counts)
    ones, sides = np.ones((1, len(counts))), None if sides is None else padded(sides[None])
    return Fits(counts, padded(y[None]), ones, 0 * ones, sides, np.array([dof]), np.zeros(1))


def check_power_sums(matrix, values, rng):
    (n, p), start = values.shape, values.shape[1] // 3
    centre, scale = rng.random((2, p - start))
    for rows, of_gaps in [(None, False), (np.arange(0, n, 3), False), (None, True)]:
        x = values[slice(None) if rows is None else rows, start:]
        d = np.isnan(x) * 1.0 if of_gaps else np.nan_to_num(x - centre) * scale
        vectors = [rng.random((count, len(x))) for count in (*rng.integers(1, 12, size=2), 2)]
        squares, linear, moments = matrix.power_sums(start, centre, scale, vectors, rows, of_gaps)
        close(squares, vectors[0] @ d**2)
        close(linear, vectors[1] @ d)
        close(moments, np.array([vectors[2] @ d**k for k in range(1, 7)]))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("kind", ["float64", "float64 gaps", "float32 gaps", "int8", "uint8"])
def test_dense_power_sums(kind, order, rng):
    for shape in [*SHAPES, (700, 19)]:
        values = rng.uniform(0, 4, shape)
        values[rng.random(shape) < 0.2 * ("gaps" in kind)] = np.nan
        array = np.asarray(values.astype(kind.split()[0]), order=order)
        check_power_sums(DenseMatrix(array), array.astype(float), rng)


def test_packed_power_sums(rng):
    for n, p in [*SHAPES, (33, 3), (700, 19)]:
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


@pytest.mark.parametrize("is_censored", [False, True])
@pytest.mark.parametrize("dof", [np.inf, 4.0])
def test_an_ascent_ends_at_the_maximum_of_the_likelihood(dof, is_censored, rng):
    law = stats.norm() if dof == np.inf else stats.t(dof)
    design = np.linalg.qr(np.c_[np.ones(N_ROWS), rng.normal(size=(N_ROWS, 4))])[0].T
    z, counts = stats.zscore(design[4]), rng.integers(3, size=N_ROWS).astype(float)
    y = z + np.exp(z / 3) * law.rvs(N_ROWS, random_state=rng)
    sides = is_censored * ((y > 2) * 1.0 - (y < -1))
    y = y.clip(-1, 2) if is_censored else y

    def loss(point):
        scale = np.exp((point[5] + point[6] * z) / 2)
        e = (y - point[:5] @ design) / scale
        return -counts @ np.where(sides, law.logsf(sides * e), law.logpdf(e) - np.log(scale))

    best = optimize.minimize(loss, np.zeros(7), tol=1e-10).x
    fits = stack(y, dof, sides if is_censored else None, counts)
    directions = padded(design[:4]), padded(design[None, 4:]), padded(z[None, None])
    (slopes,) = kernels.ascend(fits, *directions, np.zeros((1, 1)), TO_THE_END)
    assert_allclose(slopes, best[5:], atol=1e-4)
    assert_allclose(fits.residuals[0, :N_ROWS], y - best[:5] @ design, atol=1e-4)
    log_precisions = (counts * (sides == 0)) @ np.log(fits.precision[0, :N_ROWS])
    assert_allclose(kernels.deviances(fits) - log_precisions, 2 * loss(best), rtol=1e-7)


def test_the_means_scores_follow_a_shift_but_not_a_change_of_scale(rng):
    y = rng.lognormal(size=20_000)
    fits = stack(y, 4.0).ascended(np.full((1, len(y)), len(y) ** -0.5)).fits
    e = fits.residuals[0] * np.sqrt(fits.precision[0])
    psi = 5 * e / (4 + e**2)
    coef = np.linalg.lstsq(np.c_[psi, e * psi - 1], fits.mean_scores()[0], rcond=None)[0]

    def average(e):
        psi = 5 * e / (4 + e**2)
        return np.mean(np.c_[psi, e * psi - 1] @ coef)

    centre = e.clip(-30, 30).mean()
    assert_allclose(average(e), fits.mean_scores().mean(), atol=1e-9)
    assert_allclose(average(e + 1e-4) - average(e), 1e-4, rtol=1e-3)
    assert_allclose(average(e + 1e-4 * (e - centre)), average(e), atol=1e-7)


def test_the_spread_scores_follow_a_change_of_scale_but_not_a_shift(rng):
    y = rng.lognormal(size=20_000) - 1
    scores, (skew,), (unit,) = stack(y, 4.0).spread()

    def plain(y):
        return unit * (y**2 / 4 - skew * y / 2) / (1 + y**2 / 4)

    assert_allclose(scores[0], plain(y) - plain(y).mean(), atol=1e-10)
    assert_allclose(np.mean(plain(y + 1e-4) - plain(y)), 0, atol=1e-7)
    # The even piece alone sets the unit.
    rise = unit * np.mean(np.diff(stats.f.cdf(y**2 / 4 * np.exp([[0], [1e-4]]), 2, 2), axis=0))
    assert_allclose(rise, 1e-4, rtol=1e-3)


def test_one_step(rng):
    y, scores, levels, z = rng.normal(size=(4, N_ROWS))
    a, b = np.linalg.qr(rng.lognormal(size=(N_ROWS, 2)))[0].T
    fits = replace(stack(y, 5.0), leverage=padded(np.full((1, N_ROWS), 0.1)))
    arrays = padded(np.array([[a, b, z]])), padded(scores[None]), padded(levels[None])
    constants = np.c_[[scores @ scores, 0.2, 3.0]]
    vectors, sums = kernels.one_steps(fits, *arrays, constants, np.zeros((2, 1), np.intp))

    shift, w = a * (a @ scores) + b * (b @ scores), 1 - a**2 - b**2
    psi, left = scores - shift, 1 - shift @ shift / (scores @ scores)
    t = (y - shift) / np.sqrt(5 * left * 0.9 * w)
    s = 3 * (t**2 - 0.2 * t) / (1 + t**2)
    assert_allclose(vectors[:, 0, :N_ROWS], [psi, y - shift, s, w])
    expected = [
        abs(a * (a @ y) + b * (b @ y)).max(),
        *np.array([z**0, z, z**2, s, s**2, z * s]) @ w,
        *np.array([a**2, levels, psi**2, w, w * s]) @ a**2,
        left,
    ]
    assert_allclose(sums[:, 0], expected)


def test_the_saddlepoint_tail_is_that_of_resampled_scores(rng):
    scores, x = stats.zscore(np.sort(rng.chisquare(3, 400))[::-1]), np.zeros(400)
    x[20:60:5] = 1
    plain = np.corrcoef(x, scores)[0, 1]
    (shrunk,) = kernels.tail_sizes(x[None], scores[None], np.ones((1, 400)), np.array([plain]))
    drawn = rng.choice(scores, (400_000, 8)).sum(axis=1) / np.sqrt(8 * 400)
    assert_allclose(2 * stats.norm.sf(20 * shrunk), (abs(drawn) >= plain).mean(), rtol=0.2)
    assert stats.norm.sf(20 * shrunk) > 3 * stats.norm.sf(20 * plain)


def test_the_kernels_refuse_arrays_that_do_not_fit(rng):
    fits, nothing = stack(rng.normal(size=N_ROWS), 4.0), np.empty((1, 0, 8))
    with pytest.raises(ValueError, match="rows and models"):
        kernels.ascend(fits, np.empty((0, 8)), nothing, None, None, TO_THE_END)
    with pytest.raises(ValueError, match="shape"):
        kernels.deviances(replace(fits, precision=np.ones((1, 8))))
    with pytest.raises(IndexError, match="Pair 0"):
        kernels.paired_products(np.ones((1, 1, 8)), np.ones((1, 8)), np.array([[0], [1]]))
