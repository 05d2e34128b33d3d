"""A study of QTLs on the command line: BED phenotypes, covariates in rows, and windows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import varsel
from tests.test_cli_support import refusal, run
from tests.test_vcf import write_calls  # skips this file too where cyvcf2 is missing


@pytest.fixture
def genes(rng, tmp_path, monkeypatch):
    """Files of a study. The first gene has no effect, and the last has no window."""
    monkeypatch.chdir(tmp_path)
    write_calls(calls := rng.binomial(2, 0.3, (121, 40)))
    samples = [f"s{k}" for k in range(121)]
    covariates = pd.DataFrame(
        {"age": rng.normal(size=121), "batch": rng.choice(["u", "v", "w"], 121)}, samples
    )
    Y = np.nan_to_num(calls[:, [0, 10, 30, 0]]) * [0, 2, 2, 0] + rng.standard_normal((121, 4))
    Y = pd.DataFrame(
        Y + covariates[["age"]].to_numpy(), samples, ["idle", "MAX", "g,3", "far"]
    ).round(4)
    Y.iloc[3, 1] = np.nan
    places = pd.DataFrame(
        {
            "#chr": [1, 1, 1, 2],
            "start": [499, 1099, 3000, 9],
            "end": [500, 1300, 3001, 10],
            "id": Y.columns,
        }
    )
    bed = places.join(Y.T.iloc[:, ::-1].reset_index(drop=True))
    bed.to_csv("genes.bed.gz", sep="\t", index=False, na_rep="NA")
    covariates.T.to_csv("covariates.txt", sep=" ", index_label="id")
    return bed, Y, covariates


STUDY = "g.vcf --pheno genes.bed.gz --covar covariates.txt --window 300"


@pytest.mark.parametrize(
    "form", ["four columns", "six columns", "parquet", "down", "no corner", "title"]
)
def test_the_command_screens_each_gene_in_its_window(form, genes):
    (bed, Y, covariates), command = genes, f"screen {STUDY} --overview genes.csv --table t.parquet"
    if form == "six columns":
        bed.insert(4, "gid", ".")
        bed.insert(5, "strand", ["+", "-", "+", "-"])
        bed.rename(columns={"#chr": "#Chr"}).to_csv("genes.bed.gz", sep="\t", index=False)
    elif form == "parquet":
        bed.to_parquet("genes.bed.gz")
    elif form == "down":
        covariates.to_csv("covariates.txt", sep="\t", index_label="IID")
    elif form == "no corner":
        covariates.T.to_csv("covariates.txt", sep="\t", index_label=False)
    elif form == "title":
        Path("covariates.txt").write_text("# Covariates\n" + Path("covariates.txt").read_text())
    outcome, X = run(command), varsel.hstack([covariates, varsel.open_vcf("g.vcf")])
    assert "Analysed 3 of 4 targets, in windows of 6 to 9 variants." in outcome.out
    assert "In the mean: 2 targets" in outcome.out
    assert "Target 'far' failed and has no result: Its window" in outcome.err
    windows = [slice(3, 10), slice(9, 18), slice(29, 35)]
    expected = varsel.screen_many(X, Y.iloc[:, :3], windows=windows, given=([0, 1], []))
    overview = pd.read_csv("genes.csv", keep_default_na=False, na_values=[""])
    pd.testing.assert_frame_equal(
        overview.iloc[:3, :-1], expected.overview().iloc[:, :-1], check_dtype=False
    )
    table, pairs = pd.read_parquet("t.parquet"), expected.to_frame()
    assert_array_equal(table[["target", "part", "name"]], pairs[["response", "part", "name"]])
    assert_allclose(
        table[["estimate", "pvalue", "frequency"]],
        pairs[["estimate", "pvalue", "frequency"]],
        rtol=1e-6,
    )


def test_the_command_writes_each_genes_sets(genes):
    outcome = run(f"select {STUDY} --table sets.csv --threads 1")
    assert "In the mean: 2 credible sets in 2 targets." in outcome.out
    sets = pd.read_csv("sets.csv")
    assert sets[["target", "name", "credible_set"]].to_numpy().tolist() == [
        ["MAX", "rs10", 1],
        ["g,3", "rs30", 1],
    ]


@pytest.mark.slow
def test_the_command_writes_each_genes_files(genes):
    files = "--model {target}.varsel --plots . --overview genes.parquet"
    (result,) = run(f"select {STUDY} --target MAX --json --cv 3 {files}").json["results"]
    assert [own["names"] for own in result["credible_sets"]] == [["rs10"]]
    assert result["cv"]["r2"] > 0.5
    assert Path("MAX-region.png").exists()
    assert pd.read_parquet("genes.parquet")[["mean_lead", "mean_sets"]].to_numpy().tolist() == [
        ["rs10", 1]
    ]
    assert len(run("predict MAX.varsel g.vcf --covar covariates.txt").frame) == 121
    run(f"screen {STUDY} --ignore far,idle --maf 0.05 --plots screens")
    assert len([*Path("screens").iterdir()]) == 4
    alone = run(f"screen {STUDY} --target MAX --background")
    assert ("Overall p-values" in alone.out, "lie on one chromosome" in alone.err) == (True, True)


def test_a_table_without_rows_has_its_header(genes):
    run(f"select {STUDY} --target idle --table sets.csv")
    assert len(pd.read_csv("sets.csv")["set_probability"]) == 0


@pytest.mark.parametrize("name", ["t.csv", "t.csv.gz", "t.parquet"])
def test_a_table_streams_and_an_interruption_leaves_none(name, genes, monkeypatch):
    monkeypatch.setattr("varsel._cli.tables._BATCH_ROWS", 1)
    to_frame, sizes = varsel.Scores.to_frame, []

    def watched(scores):
        sizes.append(len([*Path().glob(".varsel-*")]))
        if len(sizes) == 6:
            raise KeyboardInterrupt
        return to_frame(scores)

    monkeypatch.setattr(varsel.Scores, "to_frame", watched)
    run(f"screen {STUDY} --table whole-{name}")
    read = pd.read_csv if "csv" in name else pd.read_parquet
    assert len(read(f"whole-{name}")) == 2 * (7 + 9 + 6 + 3 * 2)
    before = set(Path().iterdir())
    with pytest.raises(AssertionError, match="Interrupted"):
        run(f"screen {STUDY} --table {name}")
    assert (sizes, set(Path().iterdir())) == ([1] * 6, {*before, Path(f"{name}.journal")})


def test_faults_in_a_study_are_named(genes):
    bed, Y, covariates = genes
    covariates.T.to_csv("bare.txt", sep="\t", index=False)
    assert "in a first column" in refusal(f"screen {STUDY} --covar bare.txt")
    Y.to_csv("plain.csv", index_label="IID")
    assert "a BED file whose header" in refusal("screen g.vcf --pheno plain.csv --window 5")
    assert "holds no phenotypes" in refusal("screen g.vcf")
    assert "'age' has none" in refusal(f"screen {STUDY} --target age")
    for changed, words in (
        (bed.assign(**{"#chr": "LG1"}), "'LG1', but the variants on 'chr1'"),
        (bed.assign(id="same"), "'same' 4 times"),
        (bed.assign(end=0), "line 2, lacks a position or ends before"),
        (bed.assign(s5=["1", "2", "oops", "4"]), "line 4, column 's5', has 'oops'"),
        (bed.rename(columns=str.upper), "such as 'S120'"),
    ):
        changed.to_csv("genes.bed.gz", sep="\t", index=False)
        assert words in refusal(f"screen {STUDY}")
