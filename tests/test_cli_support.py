"""What the tests of the command line share."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

import numpy as np
import pandas as pd

from varsel._cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self.out, parse_constant=refuse)

    @property
    def frame(self):
        return pd.read_csv(io.StringIO(self.out))


def attempt(command):
    """Run a command, given as a list or as words between spaces."""
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8"), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        status = main(command.split() if isinstance(command, str) else list(map(str, command)))
    return Outcome(status, out.buffer.getvalue().decode(), err.getvalue())


def run(command):
    outcome = attempt(command)
    assert outcome.status == 0, outcome.err
    return outcome


def refusal(command):
    """The one line of a command that must fail."""
    outcome = attempt(command)
    *notes, error = outcome.err.splitlines()
    assert (outcome.status > 0, outcome.out) == (True, "")
    assert all(line.startswith("varsel: note: ") for line in notes)
    assert error.startswith("varsel: error: ")
    assert "Unexpected" not in error
    return error


def names(rows):
    return [row["name"] for row in rows if row["name"] != "(intercept)"]


def sample_table(n_rows=150):
    """The mean of y depends on a and site, and its variance on b."""
    rng = np.random.default_rng(4)
    table = pd.DataFrame(rng.normal(size=(n_rows, 4)), columns=["a", "b", "c", "d"])
    table["site"] = rng.choice(["Köln", "Lyon", "none"], n_rows)
    noise = np.exp(0.7 * table["b"]) * rng.normal(size=n_rows)
    table["y"] = 2 * table["a"] + 3 * (table["site"] == "Lyon") + 0.5 * noise
    return table.round(4)
