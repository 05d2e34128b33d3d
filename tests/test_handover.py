"""Results for other tools: summary statistics, counts, Bayes factors, q-values and peaks."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import varsel
from tests.data import write_plink
from tests.test_cli_support import refusal, run
from varsel._presentation import study_qvalues
from varsel._screening import hit_columns

N, P = 300, 60
STUDY = "genotypes.bed --pheno genes.bed --covar covariates.csv"


@pytest.fixture
def calls(rng, tmp_path, monkeypatch):
    """The genotypes of a study whose files are in the working folder. Gene a has an effect of rs10
    on its mean and an interaction of rs20. Gene b has an effect of rs40 on its variance, and lacks
    half its values."""
    monkeypatch.chdir(tmp_path)
    G = rng.binomial(2, np.where(np.arange(P) % 5 == 4, 0.02, 0.7), (N, P)) * 1.0
    ids, treated = [f"s{k}" for k in range(N)], np.arange(N) % 2
    Y = rng.normal(size=(3, N))
    Y[0] += G[:, 10] + 2 * (G[:, 20] - 1.4) * (treated - 0.5)
    Y[1] *= np.exp(G[:, 40])
    Y[1, :150], G[:7, 11], G[140:160, 40] = np.nan, np.nan, np.nan
    names = [*(f"rs{k}" for k in range(P - 1)), "other"]
    places = {"chromosome": ["chr2"] * 30 + ["X"] * 30, "bp_position": 1000 * np.arange(1, P + 1)}
    write_plink(tmp_path, G, iid=ids, sid=names, allele_1=["A"] * P, allele_2=["G"] * P, **places)
    genes = {
        "#chr": ["2", "X", "X"],
        "start": [14_999, 39_999, 49_999],
        "end": [16_000, 40_000, 50_000],
    }
    table = pd.DataFrame(genes | {"gene": list("abc")}).join(pd.DataFrame(Y, columns=ids))
    table.to_csv("genes.bed", sep="\t", index=False, na_rep="NA")
    pd.DataFrame({"IID": ids, "treated": treated}).to_csv("covariates.csv", index=False)
    return G


def minor_counts(G):
    copies, called = np.nansum(G, axis=0), np.isfinite(G).sum(axis=0)
    return called, np.minimum(copies, 2 * called - copies)


def test_summary_statistics_have_the_format_and_agree_with_their_pvalues(calls, rng):
    X = varsel.hstack([pd.DataFrame({"c": rng.normal(size=N)}), varsel.open_plink("genotypes.bed")])
    y = 40 * calls[:, 10] + rng.standard_t(3, N)
    scores = varsel.screen(X, y, given=(["c", "rs3"], []))
    for part, name in (("mean", "mean.tsv"), ("variance", "variance.tsv.gz")):
        scores.write_sumstats(name, part)
        table = pd.read_csv(name, sep="\t", na_values="#NA", dtype={"p_value": str})
        columns = np.delete(np.arange(P), 3)
        assert list(table)[:8] == [
            *("chromosome", "base_pair_location", "effect_allele", "other_allele", "beta"),
            *("standard_error", "effect_allele_frequency", "p_value"),
        ]
        assert_array_equal(table["chromosome"], np.where(columns < 30, 2, 23))
        assert_array_equal(table["n"], minor_counts(calls)[0][columns])
        assert (table["variant_id"][0], table["rsid"][0]) == ("2_1000_G_A", "rs0")
        assert table["rsid"].isna().sum() == 1
        assert_allclose(table["beta"], getattr(scores, f"{part}_estimate")[1 + columns], 1e-6)
        heights = getattr(scores, f"{part}_neg_log10_pvalue")[1 + columns]
        digits, _, exponents = table["p_value"].str.partition("e").T.to_numpy()
        written = -np.log10(digits.astype(float)) - [int(text or 0) for text in exponents]
        implied = -(special.log_ndtr(-abs(table["beta"] / table["standard_error"])) + np.log(2))
        assert_allclose([written, implied / np.log(10)], [heights] * 2, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(
    ("codes", "positions", "expected"),
    [
        (["26", "25", "1"], [900, 60_000, 5], [1, 23, 25]),
        (["26", "25", "1"], [9e6, 9e6, 5], [1, 25, 26]),
        (["X", "29", "23"], [5, 5, 5], [23, 29, "X"]),
    ],
)
def test_chromosomes_have_the_formats_numbers_unless_they_are_autosomes(
    codes, positions, expected, rng, tmp_path
):
    path = write_plink(
        tmp_path, rng.binomial(2, 0.4, (50, 3)), chromosome=codes, bp_position=np.int32(positions)
    )
    varsel.screen(varsel.open_plink(path), rng.normal(size=50)).write_sumstats(tmp_path / "s.tsv")
    assert pd.read_csv(tmp_path / "s.tsv", sep="\t", dtype=str)["chromosome"].tolist() == [
        *map(str, expected)
    ]


def test_summary_statistics_that_do_not_exist_are_refused(rng, tmp_path):
    scores = varsel.screen(rng.normal(size=(30, 3)), rng.normal(size=30))
    for part, words in (
        ("mean", "no variants"),
        ("interaction", "none was tested"),
        ("both", "part"),
    ):
        with pytest.raises(varsel.InputError, match=words):
            scores.write_sumstats(tmp_path / "s.tsv", part)
    assert not [*tmp_path.iterdir()]


@pytest.mark.parametrize("command", ["screen", "select"])
def test_tables_count_in_each_targets_own_rows(command, calls):
    run(f"{command} {STUDY} --window 12000 --table t.csv")
    table = pd.read_csv("t.csv").dropna(subset="position")
    assert {"a", "b"} <= set(table["target"])
    for target, rows, start, end in (
        ("a", calls, 15_000, 16_000),
        ("b", calls[150:], 40_000, 40_000),
    ):
        own = table[table["target"] == target]
        columns = own["position"].to_numpy(int) // 1000 - 1
        assert_array_equal(own[["n", "mac"]].T, np.array(minor_counts(rows))[:, columns])
        assert_array_equal(own["distance"], own["position"] - own["position"].clip(start, end))


@pytest.mark.parametrize("window", ["", "--window 12000"])
def test_the_least_count_of_an_allele_holds_for_each_target(window, calls):
    run(f"screen {STUDY} --target a,b {window} --table all.csv")
    run(f"screen {STUDY} --target a,b {window} --mac 10 --table some.csv --overview o.csv")
    whole, some = (pd.read_csv(name).dropna(subset="mac") for name in ("all.csv", "some.csv"))
    expected = whole[whole["mac"] >= 10]
    assert len(expected) < len(whole)
    assert_allclose(some[["position", "pvalue"]], expected[["position", "pvalue"]], rtol=1e-6)
    assert_array_equal(pd.read_csv("o.csv")["n_candidates"], some.groupby("target").size() // 2)
    assert "rs10" in run(f"select {STUDY} --target a {window} --mac 10 --cv 2").out
    assert (
        "rs10"
        not in run(
            f"select {STUDY} --target a {window} --mac {minor_counts(calls)[1][10] + 1:.0f}"
        ).out
    )


def test_the_command_line_tests_interactions_and_writes_each_part(calls):
    flags = "--interaction treated --window 12000 --sumstats {target}.{part}.tsv"
    outcome = run(f"screen {STUDY} {flags} --overview o.csv --report {{target}}.html")
    assert "In the interaction: 1 target" in outcome.out
    assert pd.read_csv("o.csv")["interaction_lead"][0] == "rs20"
    assert (
        pd.read_csv("a.interaction.tsv", sep="\t").nsmallest(1, "p_value")["rsid"].item() == "rs20"
    )
    assert len([*Path().glob("*.tsv")]) == 9
    assert "has an interaction with treated" in Path("a.html").read_text("utf-8")
    only_kept = "genotypes.bed --pheno genes.bed --target a --interaction rs10 --json"
    (result,) = run(f"screen {only_kept}").json["results"]
    assert len(result["interaction"]) == 10
    assert 0 < result["interaction_overall_pvalue"] <= 1
    assert "--mac is 9999" in refusal(f"screen {STUDY} --target a --mac 9999")
    assert "one column" in refusal(f"screen {STUDY} --target a --interaction rs1,rs2")
    assert "needs {target}" in refusal(f"screen {STUDY} --target a,b --sumstats s.tsv")


def test_flags_for_genotypes_are_refused_for_a_table(rng, tmp_path):
    pd.DataFrame(rng.normal(size=(30, 3)), columns=list("aby")).to_csv(
        path := tmp_path / "t.csv", index=False
    )
    for flag in ("--mac 3", f"--sumstats {tmp_path}/s.tsv"):
        assert "needs genotypes" in refusal(f"screen {path} --target y {flag}")


@pytest.mark.parametrize(
    "flags",
    [
        "screen --interaction treated --table",
        "screen --interaction treated --overview",
        "select --bayes-factors",
    ],
)
def test_merged_chunks_are_the_whole_study(flags, calls):
    command, _, flags = flags.partition(" ")
    for name, chunk in (("whole", ""), ("1", "--chunk 1/2"), ("2", "--chunk 2/2")):
        run(f"{command} {STUDY} --window 12000 --mac 3 {chunk} {flags} {name}.csv")
    run("merge 1.csv 2.csv --output merged.csv")
    pd.testing.assert_frame_equal(pd.read_csv("merged.csv"), pd.read_csv("whole.csv"))


@pytest.mark.parametrize("max_pvalue", [None, 0.01])
def test_a_studys_qvalues_are_over_all_its_pairs(max_pvalue, rng, monkeypatch):
    monkeypatch.setattr(study_qvalues, "_CHUNK", 37)
    X = rng.normal(size=(100, 2))
    Y = X[:, :1] * rng.normal(size=200) * (np.arange(200) < 40) + rng.normal(size=(100, 200))
    whole = varsel.screen_many(X, Y).to_frame()
    whole["pvalue"] = whole["pvalue"].where(whole["pvalue"] <= (max_pvalue or 1), 1)
    expected = whole.groupby("part")["pvalue"].transform(stats.false_discovery_control)
    found = varsel.screen_many(X, Y, max_pvalue=max_pvalue).to_frame()["study_qvalue"]
    assert_allclose(found, expected[whole["pvalue"] <= (max_pvalue or 1)], rtol=1e-6)


def linked(rng, n, p, correlation=0.9):
    X = rng.normal(size=(n, p))
    for j in range(1, p):
        X[:, j] = correlation * X[:, j - 1] + np.sqrt(1 - correlation**2) * X[:, j]
    return X


@pytest.mark.parametrize("options", [{}, {"keep": [29]}, {"noise": 4}], ids=str)
def test_bayes_factors_are_those_of_fits_with_each_column_in_the_signals_place(options, rng):
    X = linked(rng, 1000, 30)
    y = (
        0.25 * X[:, 5]
        + 0.3 * X[:, 12]
        + np.exp(0.18 * X[:, 22]) * rng.standard_t(options.get("noise", 99), 1000)
    )
    prior = varsel.Prior(beta_cov=0.1, alpha_cov=0.1)
    selection = varsel.select(X, y, prior=prior, background=False, **options)
    best = {"mean": list(selection.mean_support), "variance": list(selection.variance_support)}

    def bound(model):
        noise = selection.dof if selection.dof < np.inf else "normal"
        Z = {"Z": X[:, model["variance"]]} if model["variance"] else {"variance": "constant"}
        return varsel.fit(X[:, model["mean"]], y, prior=prior, noise=noise, **Z).lower_bound

    assert [found.part for found in selection.credible_sets] == ["mean", "mean", "variance"]
    for found in selection.credible_sets:
        rest = [column for column in best[found.part] if column not in found.columns]
        others = [column for column in range(29) if column not in rest]
        exact = [bound(best | {found.part: [*rest, column]}) for column in others]
        exact = np.array(exact) - bound(best | {found.part: rest})
        assert_allclose(found.log_bayes_factors[others], exact, rtol=0.15, atol=1)
        assert np.isnan(found.log_bayes_factors[29]) == ("keep" in options and found.part == "mean")


@pytest.mark.parametrize("levels", ["abcde", "bacde"])
def test_a_factors_bayes_factor_is_that_of_all_its_levels_together(levels, rng):
    labels = rng.choice(list("abcde"), 1000)
    X = pd.DataFrame({"c": pd.Categorical(labels, list(levels)), "x": rng.normal(size=1000)})
    y, prior = (labels == "a") + rng.normal(size=1000), varsel.Prior(beta_cov=0.1)
    options = {"variance": "constant", "noise": "normal", "prior": prior}
    (found,) = varsel.select(X, y, **options).credible_sets
    with_it, without = (
        varsel.fit(X[names], y, **options).lower_bound for names in (["c", "x"], ["x"])
    )
    assert_allclose(found.log_bayes_factors[0], with_it - without, rtol=0.15)


def test_with_random_effects_bayes_factors_follow_the_mixed_models_tests(rng):
    family, X = np.arange(600) // 4, linked(rng, 600, 300)
    y = 0.4 * X[:, 100] + rng.normal(size=150)[family] + rng.normal(size=600)
    (found,) = varsel.select(X, y, random=family).credible_sets
    scores = varsel.screen(X, y, random=family)
    halves = (scores.mean_estimate / scores.mean_std) ** 2 / 2
    assert_allclose(found.log_bayes_factors - halves, -3, atol=0.1 * halves.max())
    assert found.log_bayes_factors.argmax() == found.columns[0]


def test_on_a_dense_map_bayes_factors_cover_only_the_nearest_variants(rng, tmp_path):
    G = rng.binomial(2, 0.3, (100, 30_000))
    places = {
        "chromosome": np.repeat(["1", "2"], 15_000),
        "bp_position": np.tile(np.arange(1, 15_001), 2),
    }
    genotypes = varsel.open_plink(write_plink(tmp_path, G, **places))
    (found,) = varsel.select(genotypes, 2 * G[:, 2000] + rng.normal(size=100)).credible_sets
    assert_array_equal(np.flatnonzero(np.isfinite(found.log_bayes_factors)), np.arange(10_000))


def test_bayes_factors_cover_a_window_or_a_region_and_are_saved(rng, tmp_path):
    G = rng.binomial(2, 0.3, (200, 5000))
    y = G[:, 2400] + rng.normal(size=200)
    places = {
        "chromosome": np.repeat(["1", "2"], 2500),
        "bp_position": np.tile(5000 * np.arange(1, 2501), 2),
    }
    genotypes = varsel.open_plink(write_plink(tmp_path, G, **places))
    windows = varsel.cis_windows(genotypes, ["1"], [12e6], distance=1e5)
    for selection, start, stop in (
        (varsel.select(G, y), 2350, 2451),
        (varsel.select(genotypes, y), 2200, 2500),
        (varsel.select_many(genotypes, y[:, None], windows=windows, n_jobs=1)[0], 2379, 2420),
    ):
        logs = selection.credible_sets[0].log_bayes_factors
        assert_array_equal(np.flatnonzero(np.isfinite(logs)), np.arange(start, stop))
        assert (len(logs), np.nanargmax(logs)) == (5000, 2400)
        selection.save(tmp_path / "m.varsel")
        loaded = varsel.load(tmp_path / "m.varsel")
        assert_array_equal(loaded.credible_sets[0].log_bayes_factors, logs)
        pd.testing.assert_frame_equal(
            loaded.to_frame(all_columns=True), selection.to_frame(all_columns=True)
        )


@pytest.mark.parametrize("room", [2**22, 1])
def test_peaks_are_clumps_by_correlation(room, rng, monkeypatch):
    monkeypatch.setattr(hit_columns, "PASS_ELEMENTS", room)
    X = np.hstack([linked(rng, 2000, 60, 0.97) for _ in range(3)])
    scores = varsel.screen(X, X[:, [30, 90]] @ [3, 1] + rng.normal(size=2000))
    peaks = scores._record.peaks[0]
    assert len(peaks.columns) > 80
    assert_array_equal(peaks.columns[peaks.leads] // 60, peaks.columns // 60)
    assert len(peaks.lead_columns) == 2


def test_the_five_loci_of_a_cross_are_five_peaks(real_data, tmp_path):
    folder = real_data.data_folder() / "gough"
    page = tmp_path / "cross.html"
    flags = "--target", "wk10", "--keep", "sex", "--report", page
    run(["screen", folder / "gough.bed", "--pheno", folder / "gough.phe", *flags])
    assert "in 5 peaks" in page.read_text("utf-8")
