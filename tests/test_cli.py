"""The commands on a table: results, outputs and failures."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import varsel
from tests.marks import posix
from tests.test_cli_support import attempt, names, refusal, run, sample_table

TABLE = sample_table()
X, Y = TABLE.drop(columns="y"), TABLE["y"]
SELECT = "select data.csv --target y "
PREDICT = "predict model new.csv "


def save(table, name="data.csv"):
    table.to_csv(name, index=False)


@pytest.fixture(autouse=True)
def _beside_the_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(TABLE)


@pytest.fixture
def model():
    run(SELECT + "--search forward --model model")
    return varsel.load("model")


def test_select_prints_the_librarys_summary():
    selection = varsel.select(X, Y)
    assert (selection.mean_names, selection.variance_names) == (["a", "site"], ["b"])
    assert run(SELECT) == (0, f"Target: y\n{selection.summary()}\n", "")


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--search forward --noise 5", {"search": "forward", "noise": 5}),
        ("--variance constant --keep c,d", {"variance": "constant", "keep": ["c", "d"]}),
        ("--keep-variance c --threads 1", {"keep_variance": "c"}),
        ("--model-prior 0.01", {"model_prior": varsel.Bernoulli(0.01, 0.01)}),
    ],
)
def test_flags_reach_the_search(flags, options):
    (result,) = run(SELECT + "--json " + flags).json["results"]
    selection = varsel.select(X, Y, **options)
    assert result["score"] == pytest.approx(selection.score)
    assert result["dof"] == (selection.dof if selection.dof < np.inf else None)
    slope = next(row for row in result["mean"] if row["name"] == "a")
    assert slope["estimate"] == pytest.approx(selection.best.coef[0])


def test_weights_and_ignored_patterns():
    weights = np.arange(len(TABLE)) % 3
    save(TABLE.assign(w=weights, leak1=Y, leak2=-Y))
    (result,) = run(SELECT + "--weights w --ignore leak*,y --json").json["results"]
    assert result["score"] == pytest.approx(varsel.select(X, Y, sample_weight=weights).score)
    save(TABLE.assign(w=weights - 1))
    assert "line 2, column 'w', has a missing or negative" in refusal(SELECT + "--weights w")


def test_several_targets_each_with_its_rows_and_model():
    other = (3 * X["d"] + np.sin(np.arange(len(X)))).mask(X.index < 10)
    save(TABLE.assign(**{"g/l": other, "flat": 1.0}))
    outcome = attempt(SELECT + "--target g/l,flat --threads 1 --json --model {target}.m --table t")
    assert outcome.status == 1
    assert "Target 'flat' failed and has no result: The target is constant" in outcome.err
    assert outcome.json["failed"] == ["flat"]
    assert [result["rows_used"] for result in outcome.json["results"]] == [150, 140]
    assert varsel.load("g_l.m").mean_names == ["d"]
    assert varsel.load("y.m").mean_names == ["a", "site"]
    assert list(pd.read_csv("t")["target"].unique()) == ["y", "g/l"]
    assert "{target}" in refusal(SELECT + "--target g/l --model m")


def test_screen_scores_given_the_kept_columns():
    outcome = run("screen data.csv --target y --keep a --top 1 --table t.csv")
    scores = varsel.screen(X, Y, given=(["a"], []))
    assert outcome.out == f"Target: y\n{scores.summary(1)}\n"
    np.testing.assert_allclose(pd.read_csv("t.csv")["gain"][:5], scores.mean_gain)


def test_predict_picks_columns_by_name_and_keeps_levels(model):
    new = TABLE[TABLE["site"] == "Lyon"]
    save(new.assign(extra="?!", id=[f"s{i}" for i in new.index]).iloc[:, ::-1], "new.csv")
    table, new_X = run(PREDICT + "--level 0.8").frame, new[X.columns]
    assert list(table["id"]) == [f"s{i}" for i in new.index]
    np.testing.assert_allclose(table["mean"], model.predict(new_X))
    np.testing.assert_allclose(table["sd"], model.predict_std(new_X))
    np.testing.assert_allclose(table[["lower", "upper"]], model.predict_interval(new_X, level=0.8))
    assert run(PREDICT + "--output out.csv").out == ""
    assert Path("out.csv").read_text() == run(PREDICT).out


def test_predict_one_row_as_json(model):
    assert "d" not in model.mean_names + model.variance_names
    save(X[:1].assign(d="unused"), "new.csv")
    (row,) = run(PREDICT + "--json").json["predictions"]
    assert (row["row"], row["mean"]) == (1, pytest.approx(model.predict(X[:1])[0]))


def test_a_new_level_is_no_obstacle_in_a_column_that_was_not_selected():
    save(TABLE.assign(shift=["day", "night"] * 75))
    run(SELECT + "--model model")
    save(TABLE.assign(shift="evening"), "new.csv")
    usual = run("predict model data.csv").frame["mean"]
    np.testing.assert_allclose(run(PREDICT).frame["mean"], usual, atol=0.05)


def test_a_model_of_an_array_keeps_its_codes_and_predicts_from_python():
    array = X.drop(columns="site").to_numpy(copy=True)
    array[:4, 0] = -999
    np.save("X", array)
    command = "select X.npy --pheno data.csv --target y --model model "
    outcome = run(command + "--missing-values -999 --missing drop --json")
    assert outcome.json["results"][0]["rows_used"] == 146
    run(command + "--missing-values -999 --missing mean")
    predicted = varsel.load("model").predict(array)
    assert abs(predicted).max() < 20
    np.testing.assert_allclose(run("predict model X.npy").frame["mean"], predicted)


def test_predict_with_a_separate_variance_matrix():
    fit = varsel.fit(X[["a"]], Y, X[["b"]])
    fit.save("model")
    spread = run("predict model data.csv").frame["sd"]
    np.testing.assert_allclose(spread, fit.predict_std(X[["a"]], X[["b"]]))


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        (X.drop(columns="a"), "needs the column 'a'"),
        (X.assign(site="Oslo"), "line 2, column 'site', has the level 'Oslo'"),
        (X.assign(b=X["b"].mask(X.index == 3)), "line 5, column 'b', has a missing value"),
        (X.assign(a="many"), "line 2, column 'a', has 'many'"),
    ],
)
def test_predict_refuses_unusable_rows(model, new, cause):
    save(new, "new.csv")
    assert cause in refusal(PREDICT)


def test_names_stay_text_in_tables_and_plots():
    save(TABLE.rename(columns={"a": "=1+1", "b": r"$\oops$"}).assign(id="@me"))
    run(SELECT + "--table t.csv --plots plots --model model")
    table = pd.read_csv("t.csv").set_index(["part", "name"])
    assert table["estimate"]["mean", "'=1+1"] == pytest.approx(2, abs=0.1)
    assert table["inclusion"]["mean", "c"] < 0.5
    assert set(run("predict model data.csv").frame["id"]) == {"'@me"}
    pictures = {path.name: path.read_bytes()[:4] for path in Path("plots").iterdir()}
    kinds = ("inclusion", "path-mean", "path-variance", "residuals", "intervals")
    assert pictures == {f"y-{kind}.png": b"\x89PNG" for kind in kinds}


@posix
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--table data.csv", "overwrite the input"),
        ("--model soft", "overwrite the input"),
        ("--model hard", "overwrite the input"),
        ("--model out --table ./out", "two outputs"),
        ("--plots out --table out", "two outputs"),
        ("--table nowhere/t.csv", "no folder"),
        ("--plots data.csv", "no folder"),
        ("--table .", "not a regular file"),
    ],
)
def test_outputs_are_checked_before_the_search(flags, cause, monkeypatch):
    monkeypatch.setattr("varsel._api.select.analyse", None)
    os.symlink("data.csv", "soft")
    os.link("data.csv", "hard")
    assert cause in refusal(SELECT + flags)
    assert sorted(os.listdir()) == ["data.csv", "hard", "soft"]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("", "required: COMMAND"),
        (SELECT + "--noise loud", "--noise: give auto, normal"),
        (SELECT + "--threads 0", "--threads: give a whole number"),
        (SELECT + "--encoding klingon", "--encoding: give a name"),
        (SELECT + "--ignore a b", "commas between"),
        (SELECT + "--ignore sites", "nearest names are 'site'"),
        (SELECT + "--ignore *", "no columns left"),
        (SELECT + "--keep y", "'y' is a target"),
        (SELECT + "--pheno data.csv", "holds the sample IDs"),
        (SELECT + "--variance constant --keep-variance a", "--keep-variance needs a variance"),
        ("select absent.csv --target y", "absent.csv: No such file"),
        ("predict data.csv data.csv", "not a saved varsel model"),
        ("predict data.csv new.csv --output data.csv", "overwrite the input"),
    ],
)
def test_mistakes_get_one_line(command, cause):
    assert cause in refusal(command)


def test_library_warnings_speak_of_flags():
    (line,) = run(SELECT + "--max-size 1").err.splitlines()
    assert line.startswith("varsel: warning: ")
    assert "--max-size" in line
    assert "max_size" not in line


def test_an_interrupt_leaves_no_file(monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    assert attempt(SELECT + "--table t.csv") == (130, "", "varsel: error: Interrupted.\n")
    assert os.listdir() == ["data.csv"]


@posix
def test_a_closed_pipe_gets_one_line(model):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "varsel", "predict", "model", "data.csv"]
    process = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert (process.returncode, len(process.stderr.splitlines())) == (141, 1)


def test_the_version_needs_no_extra():
    code = (
        "import sys; sys.modules.update(pandas=None, pyarrow=None, matplotlib=None)\n"
        f"from varsel._cli import main; main({SELECT.split()}); main(['--version'])"
    )
    process = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert process.stdout == f"varsel {varsel.__version__}\n"
    assert "varsel[cli]" in process.stderr


@pytest.mark.slow
def test_a_biscuit_model_is_saved_and_predicts(real_data):
    table = pd.read_csv(real_data.data_folder() / "biscuit.csv")
    test = table[table["split"] == "test"]
    save(table[table["split"] == "train"])
    save(test, "new.csv")
    command = "select data.csv --target fat --ignore split,sucrose,dry_flour,water --model model"
    assert names(run(command + " --json").json["results"][0]["mean"])
    errors = run(PREDICT).frame["mean"] - test["fat"].to_numpy()
    assert np.mean(errors**2) < test["fat"].var() / 4
