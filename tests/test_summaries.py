"""What a summary tells a reader who is no geneticist."""

import numpy as np
import pandas as pd

import varsel


def test_the_table_of_credible_sets_is_shown_only_where_a_set_is_in_doubt(rng):
    X = rng.normal(size=(300, 3))
    y = X[:, 0] + rng.normal(size=300)
    assert "Credible set" not in varsel.select(X, y).summary()
    assert "Credible set" in varsel.select(np.c_[X, X[:, 0] + X[:, 1] / 500], y).summary()


def test_a_column_in_dollars_has_the_ratio_of_a_round_step(rng):
    X = pd.DataFrame({"dollars": rng.uniform(0, 80_000, 5000)})
    y = 1.2 ** (X["dollars"] / 10_000) * rng.normal(size=5000)
    *_, ratio, step, _ = varsel.fit(X, y).summary().splitlines()[-1].split()
    assert (round(float(ratio), 1), step) == (1.2, "10,000")


def test_weighted_rows_count_as_rows():
    X, weights = np.arange(6.0)[:, None] % 2, [3, 4, 5, 6, 7, 0]
    y = [1.0, 2.0, 2.0, 4.0, 3.0, 3.0]
    summary = varsel.fit(X, y, variance="constant", sample_weight=weights).summary()
    assert "Rows: 5, whose weights add up to 25." in summary


def test_the_levels_of_a_factor_stay_together(rng):
    X = pd.DataFrame({"site": rng.choice(list("abcd"), 600), "dose": rng.normal(size=600)})
    y = (X["site"] == "d") + X["dose"] + (1 + (X["site"] == "c")) * rng.normal(size=600)
    names = ["(intercept)", "site[b]", "site[c]", "site[d]", "dose"]
    assert varsel.fit(X, y).to_frame()["name"].tolist() == names * 2
