"""`varsel select --experts`, and predictions from its models."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import varsel
from tests.mixtures import DESIGNS
from tests.test_cli_support import refusal, run

COMMAND = "select t.csv --target y --experts"


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y, _ = DESIGNS["crossing lines"].draw(np.random.default_rng(0), 150, 3)
    frame = pd.DataFrame(X, columns=list("abc")).assign(y=y)
    frame.to_csv("t.csv", index=False)
    return frame


def test_it_gives_the_librarys_mixture_and_predicts_from_it(table):
    X, found = table[list("abc")], varsel.select_experts(table[list("abc")], table["y"])
    assert found.summary() in run(f"{COMMAND} auto --model m --table out.csv --plots .").out
    assert_allclose(pd.read_csv("out.csv")["estimate"], found.to_frame()["estimate"], atol=1e-8)
    predicted = pd.read_csv(io.StringIO(run("predict m t.csv").out))
    assert_allclose(predicted[["lower", "upper"]], found.predict_interval(X), atol=1e-6)
    assert Path("y-density.png").stat().st_size > 10_000


def test_json_has_the_shares_and_what_is_held_out():
    (two,), (one,) = (run(f"{COMMAND} {count} --json --cv 2").json["results"] for count in (2, 1))
    assert (two["n_experts"], len(two["shares"]), one["n_experts"]) == (2, 2, 1)
    assert two["cv"]["pps"] < one["cv"]["pps"] - 0.3


@pytest.mark.parametrize("flag", ["--terms curves", "--report r.html", "--censored=0,", "--resume"])
def test_what_a_mixture_lacks_is_refused_by_its_flag(flag):
    assert f"takes no {flag.split()[0].split('=')[0]}" in refusal(f"{COMMAND} auto {flag}")
