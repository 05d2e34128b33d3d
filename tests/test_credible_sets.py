"""Credible sets, and the inclusion probabilities of linked columns."""

from itertools import combinations

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammaln, softmax

import varsel
from benchmarks import qtl
from tests.data import MEAN, VARIANCE, planted, write_plink
from tests.marks import slow_except
from varsel._cli.tables import table_writer
from varsel._pipeline import weighing
from varsel._presentation.selection import set_frame
from varsel._search.working_set import WorkingSet

mpl.use("agg")


def linked(rng, n_rows=300, n_blocks=4, size=15, kept=0.93):
    """Blocks of genotypes, each of which mostly copies its block's first."""
    fresh = rng.binomial(2, 0.4, (n_rows, n_blocks * size)).astype(float)
    return np.where(rng.random(fresh.shape) < kept, fresh[:, ::size].repeat(size, axis=1), fresh)


def exact_posterior(X, y, variance, most=4):
    """Every model of up to `most` columns, with the noise level integrated on a grid."""
    X, y = (X - X.mean(axis=0)) / X.std(axis=0), (y - y.mean()) / y.std()
    (n, p), noises, models, scores = X.shape, np.geomspace(0.4, 1.3, 20)[:, None], [], []
    for size in range(most + 1):
        own = np.array(list(combinations(range(p), size)), int)
        values, axes = np.linalg.eigh((X.T @ X)[own[:, :, None], own[:, None, :]])
        squares = np.einsum("mij,mi->mj", axes, (X.T @ y)[own]) ** 2
        ridge = values + noises[..., None] / variance
        logs = -((n - 1) * np.log(noises) + (n - (squares / ridge).sum(axis=2)) / noises) / 2
        logs -= np.log(ridge * variance / noises[..., None]).sum(axis=2) / 2
        scores += [*np.logaddexp.reduce(logs, axis=0) + gammaln(size + 1) + gammaln(p - size + 1)]
        models += [*own]
    holds = np.zeros((len(models), p), bool)
    for row, own in enumerate(models):
        holds[row, own] = True
    return softmax(scores), holds


def sets_of(selection, part="mean"):
    return [own for own in selection.credible_sets if own.part == part]


@pytest.mark.parametrize("seed", slow_except(range(4), 1))
def test_linked_columns_have_the_probabilities_of_a_full_enumeration(seed):
    rng = np.random.default_rng(seed)
    X = linked(rng, n_blocks=3)
    y = 0.45 * X[:, 3] + 0.35 * X[:, 20] + rng.standard_normal(300)
    options = {"variance": "constant", "noise": "normal", "background": False, "max_size": 4}
    found = varsel.select(X, y, prior=varsel.Prior(beta_cov=1.0), **options)
    chances, holds = exact_posterior(X, y, 1.0)
    assert_allclose(found.mean_inclusion, chances @ holds, atol=0.05)
    assert found.credible_sets
    for own in found.credible_sets:
        block = holds[:, own.columns[0] // 15 * 15 :][:, :15].any(axis=1)
        assert own.inclusion == pytest.approx(chances @ block, abs=0.03)
        given = chances @ holds[:, own.columns].any(axis=1) / (chances @ block)
        assert own.coverage == pytest.approx(given, abs=0.03)
        assert own.coverage - own.probabilities[-1] < 0.95 <= own.coverage
        assert own.coverage == pytest.approx(own.probabilities.sum())
        assert own.purity == pytest.approx(abs(np.corrcoef(X[:, own.columns].T)).min())


def test_an_effect_that_no_single_model_can_pay_for_has_a_set(rng, tmp_path):
    X, noise = rng.standard_normal((400, 3000)), rng.standard_normal(400)
    X[:, 1:200] = X[:, [0]] + 0.02 * X[:, 1:200]
    x = X[:, 0] - X[:, 0].mean()
    y = noise + x * (4.4 / np.sqrt(x @ x) - noise @ x / (x @ x))
    found = varsel.select(X, y, background=False)
    (own,) = found.credible_sets
    assert not len(found.mean_support)
    assert "leaves out the columns of 1 credible set" in found.summary()
    assert 180 < len(own.columns) == np.count_nonzero(own.columns < 200)
    assert found.mean_inclusion[:200].sum() == pytest.approx(own.inclusion, abs=0.1)
    # Its rows go into one file with those of a response whose set is in the best model.
    with table_writer(tmp_path / "sets.parquet") as append:
        for selection in (found, varsel.select(X[:, 200:], noise + X[:, 200])):
            append(set_frame(selection))
    assert len(pd.read_parquet(tmp_path / "sets.parquet")) == len(own.columns) + 1


def test_every_proxy_is_weighed_however_many_there_are(rng, monkeypatch):
    X = rng.standard_normal((400, 4000))
    X[:, 1:700] = X[:, [0]]
    y = X[:, 0] + rng.standard_normal(400)
    assert len(varsel.select(X, y, background=False).credible_sets[0].columns) == 700
    monkeypatch.setattr(WorkingSet, "_proxies", lambda *_: [])
    assert sum(len(s.columns) for s in varsel.select(X, y, background=False).credible_sets) < 700


CASES = {
    "default": {},
    "paper": {"search": "forward-backward"},
    "within": {"variance": "within-mean"},
    "curves": {"terms": "flexible"},
    "labels": {"random": np.arange(200) // 2},
    "background": {"background": True},
    "student": {"noise": 4},
}


@pytest.mark.parametrize("case", CASES)
def test_every_search_gives_copies_one_set(case, rng):
    X, y = planted(rng)
    X[:, 40] = -X[:, 5]
    found = varsel.select(X, y, **CASES[case])
    mean = {frozenset(own.columns.tolist()): own for own in sets_of(found)}
    assert {frozenset({1}), frozenset({5, 40}), frozenset({11})} <= mean.keys()
    assert_allclose(mean[frozenset({5, 40})].probabilities, 0.5, atol=0.05)
    assert [5, 40] in [sorted(own.columns) for own in sets_of(found, "variance")]
    assert all(own.coverage >= 0.95 and own.purity > 0.999 for own in found.credible_sets)


def test_kept_columns_have_no_set_and_a_group_has_one(rng):
    X, y = planted(rng)
    X = pd.DataFrame(X).add_prefix("v").assign(site=np.array(list("abc"))[np.arange(200) % 3])
    y = y + 3 * (X["site"] == "c")
    found = varsel.select(X, y, keep=["v1"], groups=[["v11", "v12"]])
    assert sorted(own.names for own in sets_of(found)) == [["site"], ["v11", "v12"], ["v5"]]
    assert [own.columns.tolist() for own in sets_of(found, "variance")] == [[c] for c in VARIANCE]


def test_noise_seldom_has_a_set(rng):
    X = linked(rng, n_blocks=20)
    assert sum(len(varsel.select(X, rng.standard_normal(300)).credible_sets) for _ in range(25)) < 3


def test_the_sets_are_shown_tabled_and_saved(rng, tmp_path):
    X = linked(rng, kept=0.99)
    places = {"chromosome": ["7"] * 60, "bp_position": 1000 * np.arange(1, 61)}
    genotypes = varsel.open_plink(write_plink(tmp_path, X, **places))
    y = 0.6 * X[:, 3] + np.exp(0.6 * X[:, 50]) * rng.standard_normal(300) / 2
    varsel.select(genotypes, y).save(tmp_path / "model")
    found, original = varsel.load(tmp_path / "model"), varsel.select(genotypes, y)
    mean, variance = found.credible_sets
    assert (3 in mean.columns, 50 in variance.columns) == (True, True)
    for own, saved in zip(original.credible_sets, found.credible_sets, strict=True):
        np.testing.assert_equal(vars(own), vars(saved))
    ends = 1000 * (1 + mean.columns.min()), 1000 * (1 + mean.columns.max())
    assert f"7:{ends[0]}-{ends[1]}" in found.summary()
    table = found.to_frame(all_columns=True).query("credible_set == 2").set_index("name")
    assert set(table["part"]) == {"variance"}
    assert_allclose(table["set_probability"][variance.names], variance.probabilities)
    ax = varsel.plot.region(found)
    assert ax.get_xlabel() == "Position on chromosome 7 (Mb)"
    expected = np.c_[(1 + variance.columns) / 1000, -found.variance_inclusion[variance.columns]]
    assert_allclose(ax.collections[-1].get_offsets(), expected[variance.columns.argsort()])
    found.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert ("Credible set" in page, 'alt="region"' in page) == (True, True)
    with pytest.raises(varsel.InputError, match="one of the 2 credible sets"):
        varsel.plot.region(found, 2)


def test_a_region_can_be_drawn_without_sets_or_a_map(rng):
    X, y = planted(rng)
    assert len(varsel.plot.region(varsel.select(X, y), 3).get_legend().get_texts()) == len(
        MEAN + VARIANCE
    )
    assert (
        varsel.plot.region(varsel.select(X, rng.standard_normal(200))).get_title()
        == "No credible set"
    )


@pytest.mark.slow
def test_a_background_does_not_hide_the_effects_in_a_region(real_data, monkeypatch):
    traits = [qtl.linked_trait(np.random.default_rng(seed)) for seed in range(60)]

    def measures():
        found = [(causal[0], varsel.select(X, y)) for X, y, causal in traits]
        runs = [(c, own.mean_inclusion, [s.columns for s in sets_of(own)]) for c, own in found]
        return qtl.set_measures(runs)[1:3]

    held, coverage = measures()
    assert (held > 65, coverage > 90) == (True, True)
    monkeypatch.setattr(weighing.Side, "log_multiplicity", 0.0)
    assert measures()[0] < held - 3
