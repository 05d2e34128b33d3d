"""The paper's results, and others, on real data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import varsel
from tests.data import assert_same_selection, write_plink
from tests.marks import slow

SNIFFER = {
    "prior": varsel.Prior(beta_cov=1e4, alpha_cov=1e4),
    "intercept": False,
    "standardize": False,
}
SNIFFER_EVIDENCE = -326.456  # by quadrature over α


def test_sniffer_bound(real_data):
    fit = varsel.fit(*real_data.sniffer(), **SNIFFER)
    assert round(fit.lower_bound, 2) == -326.68
    assert (np.diff(fit.bound_trace) >= 0).all()
    assert fit.lower_bound < SNIFFER_EVIDENCE


def test_sniffer_sampler(real_data):
    chain = varsel.sample(*real_data.sniffer(), **SNIFFER)
    assert abs(chain.log_evidence - SNIFFER_EVIDENCE) < 0.1
    std = chain.draws.std(axis=0)
    assert (abs(chain.draws.mean(axis=0) - chain.variational_mean) < 0.1 * std).all()
    # As the paper found, the approximation is a little narrow.
    assert_allclose(chain.variational_std / std, 0.92, atol=0.09)


def test_diabetes_in_the_papers_set_up(real_data):
    options = {"search": "forward", "variance": "within-mean", "model_prior": "uniform"}
    result = varsel.select(*real_data.diabetes(), **options)
    assert (len(result.mean_support), len(result.variance_support)) == (8, 7)
    assert (result.path[1].mean_names, result.path[1].variance_names) == (["bmi"], ["bmi"])


@pytest.mark.slow
def test_biscuit_sucrose(real_data):
    (X, Y), (X_test, Y_test) = real_data.biscuit("train"), real_data.biscuit("test")
    stalled = varsel.select(X, Y["sucrose"], search="forward-backward")
    assert len(stalled.mean_support) == 0
    assert round(stalled.mse(X_test, Y_test["sucrose"]), 2) == 14.87
    assert round(stalled.pps(X_test, Y_test["sucrose"], plug_in=True), 2) == 2.77
    default = varsel.select(X, Y["sucrose"])
    assert default.score > stalled.score + 20
    sparse = varsel.select(X, Y["sucrose"], background=False)
    assert max(m.mse(X_test, Y_test["sucrose"]) for m in (default, sparse)) < 2


@pytest.mark.parametrize("search", ["forward-backward", slow("beam")])
def test_mice_cholesterol(real_data, search):
    X, traits, markers = real_data.mice()
    known = traits["Biochem.HDL"].notna()
    result = varsel.select(X[known], traits["Biochem.HDL"][known], search=search)
    table = result.to_frame().query("part == 'mean'").set_index("name")
    first, second = (table["estimate"] / table["sd"]).abs().drop("(intercept)").nlargest(2).index
    assert first == "sex"
    assert markers.loc[second, "chromosome"] == "1"
    assert abs(markers.loc[second, "mbp"] - 92) < 4


@pytest.mark.slow
def test_mice_from_int8_and_from_plink(real_data, tmp_path):
    X, traits, _ = real_data.mice()
    X, y = X.to_numpy(), traits["Biochem.HDL"]
    assert X.dtype == np.int8
    options = {"keep": [0], "sample_weight": y.notna()}
    packed = varsel.select(varsel.open_plink(write_plink(tmp_path, X)), y.fillna(0), **options)
    assert 0.1 < packed.background_share < 0.5
    assert 1 < len(packed.mean_support) < 6
    assert_same_selection(packed, varsel.select(X, y.fillna(0), **options))
