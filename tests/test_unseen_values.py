"""Curves between their training values, and beyond their range."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import PchipInterpolator

import varsel
from varsel._terms.gaps import find_gaps, monotone_cubic

SERIES = {"twofold": 12.5 / 2.0 ** np.arange(8), "tenfold": 12.5 / 10.0 ** np.arange(5)}


def dilution(rng, levels, half):
    dose = np.repeat(levels, 20)
    X = np.c_[dose, rng.normal(size=len(dose))]
    return X, 2.4 * dose / (half + dose) + X[:, 1] / 10 + 0.03 * rng.normal(size=len(dose))


def as_in_earlier_formats(found):
    return replace(found, _context=replace(found._context, gaps=None))


def test_the_cubic_is_scipys_between_inner_values(rng):
    levels, heights = np.sort(rng.lognormal(0, 2, 12)), rng.normal(1, 1, 12).cumsum()
    nodes = find_gaps(levels, np.full(12, 2.0))[:, 1:-1]
    x, at_nodes = nodes[1] + 0.3 * (nodes[2] - nodes[1]), heights[levels.searchsorted(nodes)]
    share, _ = monotone_cubic(x, nodes, at_nodes)
    found = at_nodes[1] + share * (at_nodes[2] - at_nodes[1])
    assert_allclose(found, PchipInterpolator(levels, heights)(x))


def test_a_line_and_a_parabola_on_three_levels_are_kept():
    nodes, x = find_gaps(np.array([-1.0, 0, 1]), np.full(3, 5.0)), np.array([-0.4, 0.7])
    assert_allclose(monotone_cubic(x, nodes, 3 * nodes), [[0.6, 0.7], [0, 0]], atol=1e-12)
    assert_allclose(monotone_cubic(x, nodes, nodes**2)[0], [1 - 0.4**2, 0.7**2])


def test_a_continuous_column_has_few_gaps(rng):
    values = np.append(rng.uniform(0, 1, 500), rng.uniform(2, 3, 500))
    assert_allclose(find_gaps(values, np.ones(1000)).T, [[1, 1, 2, 2]], atol=0.03)


@pytest.mark.parametrize("half", [0.1, 4.5])
@pytest.mark.parametrize("series", SERIES)
def test_a_curve_stays_between_neighbouring_doses(series, half, rng):
    levels = SERIES[series][::-1]
    found = varsel.select(*dilution(rng, levels, half), terms="curves")
    doses = np.linspace(levels[:-1], levels[1:], 11).ravel()
    new = np.c_[doses, np.zeros(len(doses))]
    curve = found.predict(new).reshape(11, -1)
    assert (curve >= curve[[0, -1]].min(axis=0) - 1e-3).all()
    assert (curve <= curve[[0, -1]].max(axis=0) + 1e-3).all()
    lower, upper = found.predict_interval(new).T
    truth = 2.4 * doses / (half + doses)
    assert ((lower < truth) & (truth < upper)).mean() > 0.95
    widths = (upper - lower).reshape(11, -1)
    assert (widths[5] > 1.2 * widths[[0, -1]].max(axis=0)).any()


def test_the_training_values_are_predicted_by_the_terms_alone(rng, tmp_path):
    X, y = dilution(rng, SERIES["twofold"], 4.5)
    found = varsel.select(X, y, terms="curves")
    plain, between = as_in_earlier_formats(found), [[9.4, 0.0]]
    assert_array_equal(found.predict_interval(X), plain.predict_interval(X))
    assert abs(found.predict(between) - plain.predict(between)) > 1e-3
    found.save(tmp_path / "model")
    loaded = varsel.load(tmp_path / "model")
    assert_array_equal(loaded.predict_interval(between), found.predict_interval(between))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("before", "after"), [(0.1, 0.3), (0.3, 0.0), (-0.2, 0.2)])
def test_intervals_widen_with_the_distance_beyond_the_range(before, after, sign, rng):
    time = np.arange(240.0)
    y = before * np.minimum(time - 100, 0) + after * np.maximum(time - 100, 0)
    X, y = sign * time[:, None], y + rng.normal(size=240)
    lower, upper = varsel.select(X[:200], y[:200], terms="curves").predict_interval(X[200:]).T
    assert (np.diff(upper - lower) > 0).all()
    assert ((lower < y[200:]) & (y[200:] < upper)).mean() > 0.85


def test_the_doubt_in_a_gap_does_not_raise_a_mean_on_the_log_scale(rng):
    dose = np.repeat([0, 1, 3, 10, 30, 100.0], 15)
    y = 300 / (dose + 3) * rng.lognormal(0, 0.1, 90)
    found = varsel.select(dose[:, None], y, terms="curves", transform="log")
    new = np.array([30, 50, 65, 100, 120.0])
    assert_allclose(found.predict(new[:, None]), 300 / (new.clip(max=100) + 3), rtol=0.2)
