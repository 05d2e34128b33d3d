"""The figures, checked through what they put on the axes."""

import io
import sys
from dataclasses import replace
from itertools import combinations

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Annotation, Text
from scipy.integrate import trapezoid
from scipy.stats import chi2, norm

import varsel
from varsel import plot

mpl.use("agg")

NAMES = ["_hidden", r"$\broken{$", "spread", "d", "e", "f"]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(2)
    X = rng.standard_normal((300, 6))
    y = 3 * X[:, 0] - 2 * X[:, 1] + np.exp(0.75 * X[:, 2]) * rng.standard_normal(300)
    return pd.DataFrame(X, columns=NAMES), y


@pytest.fixture(scope="module")
def selection(data):
    return varsel.select(*data)


@pytest.fixture(scope="module")
def chain(data):
    X, y = data
    return varsel.sample(X.iloc[:, :2], y, X[["spread"]], n_draws=5000)


def render(ax):
    ax.figure.savefig(io.BytesIO(), format="png")
    return ax


def labels(ax):
    """The point that each name on the axes stands for."""
    return {text.get_text(): text.xy for text in ax.texts if isinstance(text, Annotation)}


def stems(ax, part):
    (lines,) = (artist for artist in ax.collections if artist.get_label() == part)
    return np.array([segment[1] for segment in lines.get_segments()]).T


@pytest.mark.parametrize(("part", "columns"), [("mean", [0, 1]), ("variance", [2])])
def test_path_follows_the_moves(selection, part, columns):
    ax = render(plot.path(selection, part))
    attribute = "coef" if part == "mean" else "variance_coef"
    for column in columns:
        expected = [0, *(getattr(move, attribute)[column] for move in selection.path)]
        assert any(np.array_equal(line.get_ydata(), expected) for line in ax.lines)
        assert labels(ax)[NAMES[column]] == (len(selection.path), expected[-1])


def test_a_kept_column_does_not_start_from_zero(data):
    ax = plot.path(varsel.select(*data, keep="_hidden"))
    starts = {round(line.get_ydata()[-1]): line.get_ydata()[0] for line in ax.lines}
    assert np.isnan(starts[3])
    assert starts[-2] == 0


def test_path_without_moves_shows_the_kept_columns(data):
    X, y = data
    kept = varsel.select(X[["_hidden"]], y, keep=0, variance="constant")
    assert labels(render(plot.path(kept))) == {"_hidden": (0, kept.best.coef[0])}


@pytest.mark.parametrize("draw", [plot.path, plot.inclusion])
def test_many_names_do_not_overlap(draw, rng):
    X = rng.standard_normal((300, 2000))
    kept = varsel.select(X, X[:, :60].sum(axis=1) + rng.standard_normal(300), keep=range(60))
    names = [text for text in render(draw(kept)).texts if isinstance(text, Annotation)]
    boxes = [Text.get_window_extent(name).shrunk(0.9, 0.9) for name in names]
    assert 15 < len(boxes) < 60
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_residuals(data, selection):
    X, y = data
    for model in (selection, selection.best):
        fitted, values = render(plot.residuals(model, X, y)).collections[0].get_offsets().T
        np.testing.assert_allclose(fitted, model.predict(X))
        np.testing.assert_allclose(values, (y - fitted) / model.predict_std(X))
        assert values.std() == pytest.approx(1, abs=0.1)


def test_residuals_where_the_noise_has_no_standard_deviation(data):
    ax = plot.residuals(varsel.fit(*data, noise=2), *data)
    assert np.mean(abs(ax.collections[0].get_offsets()[:, 1]) < 1) == pytest.approx(0.68, abs=0.08)


def test_intervals(data, selection):
    X, y = data
    ax = render(plot.intervals(selection, X, y, level=0.8))
    bars, inside, outside = ax.collections
    limits = selection.predict_interval(X, level=0.8)
    order = np.argsort(selection.predict(X))
    np.testing.assert_allclose(np.array(bars.get_segments())[:, :, 1], limits[order])
    missed = ((y < limits[:, 0]) | (y > limits[:, 1]))[order]
    np.testing.assert_allclose(outside.get_offsets()[:, 1], y[order][missed])
    assert len(inside.get_offsets()) == pytest.approx(240, abs=20)
    assert f"Outside ({missed.sum()})" in [text.get_text() for text in ax.get_legend().texts]
    assert len(plot.intervals(selection, X).collections) == 1


def test_rows_are_drawn_with_their_labels_and_precisions(rng):
    X, labels, weights = rng.normal(size=(400, 3)), np.arange(400) % 20, rng.uniform(0.05, 4, 400)
    y = 2 * X[:, 0] + 3 * rng.normal(size=20)[labels] + rng.normal(size=400) / np.sqrt(weights)
    rows = {"random": labels, "sample_weight": weights}
    model = varsel.select(X, y, weight_type="precision", **rows)
    fitted, values = plot.residuals(model, X, y, **rows).collections[0].get_offsets().T
    np.testing.assert_allclose(fitted, model.predict(X, **rows))
    np.testing.assert_allclose(values, (y - fitted) / model.predict_std(X, **rows))
    (mean,), (spread,) = plot.effects(model, X, y, columns=0, **rows)
    along, partial = mean.collections[0].get_offsets().T
    curve = np.interp(along, *mean.lines[0].get_data())
    np.testing.assert_allclose(partial - curve, y - fitted, atol=0.01)
    # A row of precision 1 has noise of scale 1.
    assert np.mean(spread.collections[0].get_offsets()[:, 1] ** 2) == pytest.approx(1, abs=0.25)


def test_rows_at_a_limit_are_told_apart(data):
    X, y = data[0], data[1].clip(0)
    model = varsel.select(X, y, censored=(0, None))
    exact, censored = render(plot.residuals(model, X, y)).collections
    assert (len(exact.get_offsets()), len(censored.get_offsets())) == (sum(y > 0), sum(y == 0))
    _, inside, _ = plot.intervals(model, X, y).collections
    assert len(inside.get_offsets()) > 0.9 * len(y)


def test_pvalues_are_drawn_against_their_null_distribution(rng):
    scores = varsel.screen(rng.normal(size=(100, 400)), rng.normal(size=100))
    ax = render(plot.qq(scores))
    inflation = np.median(chi2.isf(scores.mean_pvalue, 1)) / chi2.median(1)
    assert ax.collections[0].get_label() == f"Mean, λ = {inflation:.2f}"
    expected = -np.log10([0.5 / 400, scores.mean_pvalue.min()])
    np.testing.assert_allclose(ax.collections[0].get_offsets().max(axis=0), expected)
    highest = ax.collections[2].get_paths()[0].vertices[:, 1].max()
    assert highest == pytest.approx(-np.log10(1 - 0.975 ** (1 / 400)))


def test_marginals(chain):
    axes = plot.marginals(chain)
    assert render(axes[0]).figure.axes == list(axes)
    assert [ax.get_title() for ax in axes] == chain.names
    for j, ax in enumerate(axes):
        (grid, sampled), (_, variational) = (line.get_data() for line in ax.lines)
        expected = norm.pdf(grid, chain.variational_mean[j], chain.variational_std[j])
        np.testing.assert_allclose(variational, expected)
        assert trapezoid(sampled, grid) == pytest.approx(1, abs=0.01)
        assert abs(sampled - expected).max() < 0.15 * expected.max()


def test_marginals_on_given_axes(chain):
    grid = plt.subplots(2, 3)[1]
    assert list(plot.marginals(chain, grid)) == list(grid.flat[:5])
    with pytest.raises(ValueError, match="ax holds 1 axes, but the chain has 5"):
        plot.marginals(chain, grid[0, 0])


@pytest.mark.parametrize("positions", [None, [1400, 1300, 1500, 1800, 1700, 2000]])
def test_inclusion(selection, positions):
    ax, places = render(plot.inclusion(selection, positions)), positions or range(6)
    np.testing.assert_array_equal(stems(ax, "Mean"), [places, selection.mean_inclusion])
    np.testing.assert_array_equal(stems(ax, "Variance"), [places, -selection.variance_inclusion])
    if positions is None:
        assert [label.get_text() for label in ax.get_xticklabels()] == NAMES
        return
    for column, height in enumerate([1, 1, -1]):
        assert labels(ax)[NAMES[column]] == pytest.approx((places[column], height), abs=1e-3)


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA])
def test_inclusion_along_a_genome(selection, gap):
    chromosomes = pd.Series([gap, "chr10", "chr2", "chr2", "$X^$", "chr10"], dtype=object)
    ax = render(plot.inclusion(selection, [np.nan, 10, 50, 20, 5, 40], chromosomes))
    places = stems(ax, "Mean")[0]
    assert np.argsort(places).tolist() == [3, 2, 1, 5, 4, 0]
    assert places[2] - places[3] == pytest.approx(30)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["chr2", "chr10", "$X^$"]
    assert ax.get_xticks(minor=True) == pytest.approx([places[0]])


def test_inclusion_with_a_separate_z(data):
    X, y = data
    separate, positions = varsel.select(X, y, X[["d", "spread"]]), np.arange(100, 106)
    assert labels(plot.inclusion(separate))["spread"][0] == 1
    assert labels(plot.inclusion(separate, positions))["spread"][0] > 105
    assert labels(plot.inclusion(separate, (positions, [103, 102])))["spread"][0] == 102
    with pytest.raises(ValueError, match="Z has 2 columns"):
        plot.inclusion(separate, (positions, positions))


def test_a_million_columns_keep_their_peaks_in_few_stems(selection, rng):
    count, context = 10**6, selection._context
    schema = replace(context.schemas[0], n_columns=count, names=None)
    heights = 1e-4 * rng.random(count)
    heights[[1, 654_321]] = 0.9, 0.3
    record = replace(selection._record, inclusions=(heights, heights))
    wide = varsel.Selection(replace(context, schemas=(schema, schema)), record)
    ax = render(plot.inclusion(wide, chromosomes=np.arange(count) // 50_000 + 1))
    drawn = stems(ax, "Mean")[1]
    assert len(drawn) < 4100
    assert drawn[drawn > 1e-4].tolist() == [0.9, 0.3]
    assert len(ax.get_xticks()) == 20


def test_empty_model_on_given_axes(rng):
    X, y = np.ones((40, 1)), rng.standard_normal(40)
    empty, axes = varsel.select(X, y), plt.subplots(4)[1]
    drawn = [
        plot.path(empty, ax=axes[0]),
        plot.inclusion(empty, ax=axes[1]),
        plot.residuals(empty, X, y, ax=axes[2]),
        plot.intervals(empty, X, y, ax=axes[3]),
    ]
    assert drawn == list(axes)
    assert render(axes[0]).texts[0].get_text() == "No column entered the mean"
    assert len(plt.get_fignums()) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: plot.path(s, "both"), "part='both'"),
        (lambda s: plot.path(s.best), "selection must be a varsel.Selection, not Fit"),
        (lambda s: plot.path(s, ax=[]), "ax takes Matplotlib axes"),
        (plot.marginals, "chain must be a varsel.Chain"),
        (lambda s: plot.inclusion(s, [1, 2]), "positions has shape .* X has 6 columns"),
        (lambda s: plot.inclusion(s, list("abcdef")), "positions must hold numbers"),
        (lambda s: plot.inclusion(s, chromosomes=[1]), "chromosomes has shape"),
        (lambda s: plot.inclusion(s, chromosomes=[None] * 6), "place no column"),
        (lambda s: plot.residuals(s, np.ones((4, 6)), [1]), "y has 1 values"),
        (lambda s: plot.intervals(s, np.ones((4, 6)), level=95), "level"),
    ],
)
def test_bad_arguments_leave_no_figure(selection, call, message):
    with pytest.raises(ValueError, match=message):
        call(selection)
    assert not plt.get_fignums()


def test_missing_matplotlib_names_the_extra(selection, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"varsel\[plot\]"):
        plot.path(selection)


def test_diabetes_paths_name_the_selected_columns(real_data):
    found = varsel.select(*real_data.diabetes(), search="forward", model_prior="uniform")
    assert set(labels(render(plot.path(found)))) == set(found.mean_names) >= {"bmi", "ltg"}
