"""Data frames, text and HTML of the results."""

import sys
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import varsel

MARKUP = "<b>$a$ & b</b>"
COEFFICIENT_FIELDS = ["part", "name", "column", "estimate", "sd", "lower", "upper"]


class Page(HTMLParser):
    """The tags of a result's HTML, and the text of its table rows."""

    def __init__(self, result):
        super().__init__()
        self.tags, self.rows, self.text = [], [], ""
        self.feed(result._repr_html_())

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        if tag == "tr":
            self.rows.append([])

    def handle_data(self, data):
        self.text += data
        if self.tags[-1] in ("td", "th"):
            self.rows[-1].append(data)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    X = pd.DataFrame(rng.standard_normal((400, 4)), columns=["idle", MARKUP, "spread", "twin"])
    X["copy"] = X["twin"] + 1e-3 * rng.standard_normal(400)
    X.insert(1, "site", rng.choice(list("uvw"), 400))
    noise = np.exp(0.75 * X["spread"]) * rng.standard_normal(400)
    return X, 3 * X[MARKUP] - 2 * X["twin"] + 4 * (X["site"] == "w") + noise


@pytest.fixture(scope="module")
def results(data):
    X, y = data
    with pytest.warns(varsel.VarselWarning, match="failed"):
        many = varsel.select_many(X, pd.DataFrame({"<i>": np.nan, MARKUP: y}), n_jobs=1)
    return {
        "selections": many,
        "selection": many[1],
        "fit": many[1].best,
        "scores": varsel.screen(X, y),
        "chain": varsel.sample(X[[MARKUP]], y, n_draws=2000),
    }


def test_fit_frame_holds_the_coefficients_in_column_order(data):
    X, y = data
    fit = varsel.fit(X[["site", MARKUP]], y, X[["spread"]])
    frame = fit.to_frame(level=0.9)
    assert list(frame) == COEFFICIENT_FIELDS
    assert frame["part"].tolist() == ["mean"] * 4 + ["variance"] * 2
    names = ["(intercept)", "site[v]", "site[w]", MARKUP, "(intercept)", "spread"]
    assert frame["name"].tolist() == names
    assert frame["column"].tolist() == [pd.NA, 0, 0, 1, pd.NA, 0]
    expected = [fit.intercept, *fit.coef[[0, 2, 1]], fit.variance_intercept, *fit.variance_coef]
    np.testing.assert_allclose(frame["estimate"], expected)
    np.testing.assert_allclose(frame["sd"][1:4], fit.coef_std[[0, 2, 1]])
    quantiles = [stats.t.ppf(0.95, len(y) - 4)] * 4 + [stats.norm.ppf(0.95)] * 2
    for reach in (frame["upper"] - expected, expected - frame["lower"]):
        np.testing.assert_allclose(reach, quantiles * frame["sd"], rtol=2e-4)


def test_selection_frame_has_inclusion_and_stand_ins(results):
    selection = results["selection"]
    frame = selection.to_frame()
    assert list(frame) == [*COEFFICIENT_FIELDS, "inclusion", "stand_ins"]
    pd.testing.assert_frame_equal(frame[COEFFICIENT_FIELDS], selection.best.to_frame())
    (twin,) = frame[frame["name"].isin(["twin", "copy"])].itertuples()
    assert {twin.name, twin.stand_ins} == {"twin", "copy"}
    assert twin.inclusion == selection.mean_inclusion[twin.column]
    assert twin.estimate == pytest.approx(-2, abs=0.1)


def test_all_columns_gives_every_inclusion(results):
    selection = results["selection"]
    frame = selection.to_frame(all_columns=True).dropna(subset="column")
    for part, rows in frame.drop_duplicates(["part", "column"]).groupby("part"):
        rows = rows.sort_values("column")
        np.testing.assert_array_equal(rows["inclusion"], getattr(selection, f"{part}_inclusion"))
        estimated = rows.dropna(subset="estimate")["column"].tolist()
        assert estimated == getattr(selection, f"{part}_support").tolist()


def test_selections_frame_shows_failed_responses(results):
    many = results["selections"]
    frame = many.to_frame(0.5)
    assert frame.iloc[0].dropna().to_dict() == {"response": "<i>", "error": many.errors["<i>"]}
    rest = frame.iloc[1:].reset_index(drop=True)
    assert set(rest.pop("response")) == {MARKUP}
    assert rest.pop("error").isna().all()
    pd.testing.assert_frame_equal(rest, many[1].to_frame(0.5))
    assert "'<i>' failed" in Page(many).text


def test_scores_frame_has_every_column_of_a_separate_z(data):
    X, y = data
    scores = varsel.screen(X, y, X[["spread", "idle"]])
    frame = scores.to_frame()
    assert frame["name"].tolist() == [*X, "spread", "idle"]
    assert frame["column"].tolist() == [*range(6), 0, 1]
    for field, suffix in (("gain", "gain"), ("estimate", "estimate"), ("sd", "std")):
        values = [getattr(scores, f"{part}_{suffix}") for part in ("mean", "variance")]
        np.testing.assert_array_equal(frame[field], np.concatenate(values))


def test_chain_frame(results):
    chain = results["chain"]
    frame = chain.to_frame()
    assert frame["parameter"].tolist() == chain.names
    np.testing.assert_allclose(frame["mean"], chain.draws.mean(axis=0))
    np.testing.assert_allclose(frame["sd"], frame["variational_sd"], rtol=0.2)
    np.testing.assert_array_equal(frame["variational_mean"], chain.variational_mean)


@pytest.mark.parametrize("kind", ["fit", "selection", "selections", "scores", "chain"])
def test_html_is_the_summary_as_text_and_needs_no_pandas(results, kind, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    result = results[kind]
    page = Page(result)
    assert set(page.tags) <= {"div", "p", "table", "thead", "tbody", "tr", "th", "td"}
    assert any(row[0].endswith(MARKUP) for row in page.rows)
    assert "".join(page.text.split()) == "".join(result.summary().split())
    assert result._repr_html_().startswith('<div class="tex2jax_ignore mathjax_ignore">')
    with pytest.raises(ImportError, match=r"varsel\[pandas\]"):
        result.to_frame()


def test_summary_aligns_its_columns_and_escapes_control_characters(data):
    X, y = data
    fit = varsel.fit(X[[MARKUP]].set_axis(["a\x1b\nb"], axis=1), y, variance="constant")
    header, intercept, slope = fit.summary(0.9).split("\n\n")[1].splitlines()
    assert header.split() == ["Mean", "estimate", "sd", "5%", "95%"]
    assert slope.split()[:2] == ["a\\x1b\\nb", f"{fit.coef[0]:.4g}"]
    assert len(header) == len(intercept) == len(slope)


def test_html_of_a_long_table_is_cut(results):
    names = tuple(f"y{j}" for j in range(300))
    page = Page(varsel.Selections((results["selection"],) * 300, names, {}, (1,) * 300))
    assert len(page.rows) == 251
    assert "50 more rows" in page.text


def test_empty_model(rng):
    selection = varsel.select(np.ones((50, 2)), rng.standard_normal(50))
    assert selection.to_frame()["name"].tolist() == ["(intercept)"] * 2
    assert selection.to_frame(all_columns=True)["inclusion"].tolist() == [1, 1, 0, 0, 0, 0]


@pytest.mark.parametrize(("option", "value"), [("level", 95), ("all_columns", "yes")])
def test_bad_options(results, option, value):
    with pytest.raises(ValueError, match=option):
        results["selection"].to_frame(**{option: value})
