"""What a report says: its findings, its notes, and what is needed to repeat it."""

import hashlib
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed
from matplotlib.text import Annotation

import varsel
from tests.pages import blank_figures, sections, write_genome  # noqa: F401
from tests.test_cli_qtl import STUDY, genes  # noqa: F401
from tests.test_cli_support import refusal, run, sample_table

pytestmark = pytest.mark.usefixtures("blank_figures")
CLOSING = "How to repeat this analysis"


def findings(result, *rows):
    result.report("r.html", *rows)
    return sections("r.html")["Findings"]


def numbers(pattern, text):
    found = re.search(pattern.replace("#", r"(−?[\d.]*\d)"), text)
    assert found, text
    return [float(own.replace("−", "-")) for own in found.groups()]


@pytest.fixture
def genome(rng):
    calls = write_genome(rng)
    y = calls[:, 250] - 1.5 * calls[:, 120] + rng.normal(size=300)
    return varsel.open_plink("g.bed"), pd.Series(y, name="height")


def test_findings_give_the_direction_and_the_size():
    X = sample_table()
    y = -X.pop("y")
    selection = varsel.select(X, y)
    text, rows = findings(selection), selection.to_frame().set_index("name")
    assert "2 clear effects on the mean of y, and 1 clear effect on its variance" in text
    sizes = numbers(r"each unit of a, the mean falls by # \(95% interval # to #\)", text)
    assert sizes == pytest.approx(-rows.loc["a", ["estimate", "upper", "lower"]], abs=0.001)
    assert numbers("and # lower for Lyon", text) == pytest.approx([3], abs=0.2)
    ratio = np.exp(rows.loc["b", "estimate"] * np.ptp(X["b"].to_numpy()) / 2)
    assert numbers("range of b, .* grows to # times", text) == pytest.approx([ratio], rel=0.02)
    assert list(sections("r.html"))[:2] == ["Findings", "Where the effects lie"]
    assert 'alt="path-mean"' in Path("r.html").read_text("utf-8").split("<details>")[1]


def test_a_curve_is_described_by_its_extremes(rng):
    X = rng.uniform(-2, 2, (300, 2))
    selection = varsel.select(X, X[:, 0] ** 2 + rng.normal(size=300) / 4, terms="curves")
    assert "no one number gives its size" in findings(selection)
    low, rise, high = numbers("where x0 is #, and # higher where it is #", findings(selection, X))
    assert (low, rise, abs(high)) == pytest.approx((0, 3.3, 1.8), abs=0.3)


def test_a_group_and_a_transform_are_named_as_such(rng):
    X = rng.normal(size=(200, 5))
    y = np.exp(X[:, 0] + X[:, 1] + rng.normal(size=200))
    text = findings(varsel.select(X, y, groups=[[0, 1]], transform="log"))
    assert "1 clear effect on the mean" in text
    assert "A group of columns (x0, x1) moves the mean" in text
    assert "on the scale of log(y)" in text


def test_nothing_is_claimed_of_noise(rng):
    X, y = rng.normal(size=(100, 8)), rng.normal(size=100)
    assert "no effect on the mean of the response, and no effect" in findings(varsel.select(X, y))
    assert "was not searched" in findings(varsel.select(X, y, variance="constant"))
    assert findings(varsel.screen(X, y)).count("no column is significant") == 2
    assert "Notes" not in sections("r.html")


def test_a_background_is_not_called_no_effect(rng):
    X = rng.normal(size=(150, 100))
    selection = varsel.select(X, X.sum(axis=1) + rng.normal(size=150), background=True)
    text = findings(selection)
    assert "no effect of any single column on the mean" in text
    assert f"A background explains {selection.background_share:.0%}" in text


def test_a_doubtful_effect_is_not_called_clear(real_data):
    X = pd.read_csv(real_data.data_folder() / "welding.csv")
    text = findings(varsel.select(X, X.pop("Strength")))
    assert "1 less certain effect on its variance" in text
    assert "Material probably moves the variance" in text


def test_loci_are_named_by_their_place(genome):
    text = findings(varsel.select(*genome))
    assert re.search(r"A locus on chromosome 2 at 2\.\d0–[23]\.\d0 Mb moves the mean", text)
    assert re.search(r"3 at 5.10 Mb moves .* allele T of v250, the mean rises", text)
    text = findings(varsel.screen(*genome))
    assert re.search(r"11 variants are significant [^A]*, in 2 peaks", text)
    assert re.findall(r"A locus on chromosome (\d)", text) == ["2", "3"]


def test_a_manhattan_plot_names_the_trait_and_each_locus_once(genome):
    (X, y), j = genome, np.arange(300)
    ax = varsel.plot.manhattan(varsel.screen(X, y))
    first, second = (text.get_text() for text in ax.texts if isinstance(text, Annotation))
    assert (ax.get_title(), first[:3], second) == ("P-values for height", "v12", "v250\n3:5.10 Mb")
    with open_bed("g.bed") as file:
        scores = varsel.screen(file.read(), y.to_numpy())
    ax = varsel.plot.manhattan(scores, j % 100, j // 100)
    assert ax.get_title() == "P-values for each column"
    assert sum(isinstance(text, Annotation) for text in ax.texts) == 2


def test_a_page_from_python_gives_the_call_the_rows_and_the_version(rng):
    X, y, weights = rng.normal(size=(60, 3)), rng.normal(size=60), 1.0 * (np.arange(60) >= 4)
    selection = varsel.select(X, y, keep=[1], noise="auto", max_size=2, sample_weight=weights)
    selection.report("r.html")
    text = sections("r.html")[CLOSING]
    assert "varsel.select(X, y, keep=[1], sample_weight=<ndarray>, max_size=2)" in text
    assert "56 rows used, and 4 left out" in text
    assert f"varsel {varsel.__version__}" in text
    selection.save("m")
    varsel.load("m").report("r.html")
    assert "varsel.select" not in sections("r.html")[CLOSING]


@pytest.mark.parametrize("command", ["select", "screen"])
def test_the_command_can_be_repeated_from_its_page(command, monkeypatch):
    table = sample_table()
    table.loc[:2, "y"], table.loc[3:4, "c"] = np.nan, np.nan
    table.to_csv(name := "Ann's trial.csv", index_label="id")
    words = [command, name, "--target", "y", "--missing", "drop", "--report", "r.html"]
    notes = run(words).err.replace("varsel: note: ", "").splitlines()
    *_, (title, text) = sections("r.html").items()
    assert shlex.split(re.search("Command (.*) Input", text)[1]) == ["varsel", *words]
    content = Path(name).read_bytes()
    assert f"{name} {len(content):,} {hashlib.sha256(content).hexdigest()[:16]} " in text
    assert "145 of 150 used. Left out: 3 with no value for y and 2 with" in text
    assert (title, [note in text for note in notes]) == (CLOSING, [True] * 3)
    monkeypatch.setattr("varsel._cli.files._LARGEST_HASHED", 1000)
    monkeypatch.setattr("varsel._cli.files._START", 100)
    run(words)
    start = hashlib.sha256(content[:100]).hexdigest()[:16]
    assert f"{start} (first MiB)" in sections("r.html")[CLOSING]


@pytest.mark.parametrize("command", ["select --threads 1", "screen", "screen --max-pvalue 0.001"])
def test_each_target_has_its_own_warnings(command):
    table = sample_table()
    table.assign(piled=table["y"].clip(0)).to_csv("t.csv", index=False)
    for targets in ("piled", "piled,y"):
        said = run(f"{command} t.csv --ignore y --target {targets} --report {{target}}.html").err
        warning = re.search(r"\d+% of the target is piled.*", said)[0]
        assert sections("piled.html")["Notes"].count(warning) == 1
    assert "piled" not in sections("y.html").get("Notes", "")


def test_inflation_reaches_the_notes(rng):
    group = rng.normal(size=(200, 1))
    table = pd.DataFrame(group / 2 + rng.normal(size=(200, 200))).add_prefix("x")
    table.assign(y=group[:, 0] / 2 + rng.normal(size=200)).to_csv("t.csv", index=False)
    warning = run("screen t.csv --target y --report r.html").err.split("warning: ")[1].strip()
    assert "higher than chance" in warning
    assert sections("r.html")["Notes"] == warning
    text = sections("r.html")["Findings"]
    assert ("face value" in text, "is associated with" in text) == (True, False)


def test_the_path_of_a_screens_page_is_checked_first():
    sample_table().to_csv("t.csv", index=False)
    assert "overwrite the input" in refusal("screen t.csv --target y --report t.csv")
    assert "needs {target}" in refusal("screen t.csv --target y,a --report r.html")


@pytest.mark.usefixtures("genes")
@pytest.mark.parametrize(
    "command", [pytest.param("select --threads 1", marks=pytest.mark.slow), "screen"]
)
def test_a_study_has_one_page_or_one_for_each_gene(command):
    assert "no folder" in refusal(f"{command} {STUDY} --report none/all.html")
    run(f"{command} {STUDY} --report all.html")
    page = sections("all.html")
    assert "Of 4 targets, 3 were analysed" in page["Findings"]
    assert "MAX" in page["The leading targets for the mean"]
    assert "'far' failed" in page["Notes"]
    run(f"{command} {STUDY} --report {{target}}.html")
    assert "A locus on chromosome 1" in sections("MAX.html")["Findings"]
    assert "120 of 121 used" in sections("MAX.html")[CLOSING]


def test_a_strict_max_pvalue_claims_nothing_of_the_other_columns(rng, tmp_path):
    X = rng.normal(size=(200, 20))
    y = 0.4 * X[:, 3] + rng.normal(size=200)
    assert 1e-20 < varsel.screen(X, y).mean_pvalue.min() < 1e-3
    varsel.screen_many(X, y[:, None], max_pvalue=1e-20)[0].report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "For the mean, no column is at or below p = 1e-20." in page
    assert "together gives" not in page
