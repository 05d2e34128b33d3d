"""PLINK genotypes with a phenotype table."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

import varsel
from tests import programs
from tests.test_cli_support import names, refusal, run

FILES = "g.bed --pheno pheno.csv "
SELECT = f"select {FILES}--target y --keep sex --json "


def write_bed(genotypes, **properties):
    properties = {"iid": list(genotypes.index), "sid": list(genotypes.columns)} | properties
    to_bed("g.bed", genotypes.to_numpy(copy=True), properties=properties)


@pytest.fixture
def study(tmp_path, monkeypatch, rng):
    """Genotypes and traits, the latter saved shuffled, less five samples and with a stranger."""
    monkeypatch.chdir(tmp_path)
    ids = pd.Index([f"{i:04}" for i in range(120)], name="animal")
    genotypes = pd.DataFrame(rng.integers(3, size=(120, 30)) * 1.0, ids).add_prefix("rs")
    traits = pd.DataFrame({"sex": rng.choice(["F", "M"], 120)}, ids)
    traits["y"] = 2 * genotypes["rs7"] + (traits["sex"] == "M") + rng.normal(size=120)
    traits.iloc[5:8, 1] = np.nan
    genotypes.iloc[20, 7] = np.nan
    write_bed(genotypes)
    stranger = pd.DataFrame({"sex": ["X"], "y": [0.5]}, pd.Index(["9999"], name="animal"))
    pd.concat([traits[5:], stranger]).sample(frac=1, random_state=1).to_csv("pheno.csv")
    return pd.concat([traits[["sex"]], genotypes], axis=1), traits["y"]


def test_samples_are_matched_by_id_and_counted(study):
    X, y = study
    outcome = run(SELECT + "--plots plots")
    (result,) = outcome.json["results"]
    assert names(result["mean"]) == ["sex[M]", "rs7"]
    expected = varsel.select(X[8:], y[8:], keep="sex", missing="mean")
    assert result["score"] == pytest.approx(expected.score)
    assert (result["rows_used"], result["rows_dropped"], result["values_imputed"]) == (112, 8, 1)
    for note in ("5 samples of g.fam not in", "1 row of pheno.csv not in", "Dropped 3 rows"):
        assert note in outcome.err
    assert len(list(Path("plots").iterdir())) == 6


def test_plinks_own_phenotype_format(study):
    X, y = study
    lines = [f"fam {sample}  {value}\n" for sample, value in y.fillna(-9).items()]
    Path("pheno.txt").write_text("".join(["#FID IID y\n", *lines]))
    outcome = run("screen g --pheno pheno.txt --target y --keep rs0 --json")
    known = y.notna()
    scores = varsel.screen(X[known].iloc[:, 1:], y[known], given=(["rs0"], []), missing="mean")
    assert outcome.json["results"][0]["mean"][0]["gain"] == pytest.approx(scores.mean_gain[7])
    assert "3 target values of -9" in outcome.err


def test_the_model_predicts_from_genotypes_and_covariates(study):
    X, _ = study
    run(SELECT + "--model model")
    table = run("predict model " + FILES).frame
    assert table["mean"][:5].isna().all()
    np.testing.assert_allclose(table["mean"][5:], varsel.load("model").predict(X[5:]))
    assert "needs 'sex'" in refusal("predict model g.bed")
    write_bed(X.iloc[:, 1:], allele_1=["T"] * 30)
    assert "counted allele 'T'" in refusal("predict model " + FILES)
    write_bed(2 - X.iloc[:, :0:-1], allele_1=["A2"] * 30, allele_2=["A1"] * 30)
    np.testing.assert_allclose(run("predict model " + FILES).frame["mean"], table["mean"])
    write_bed(X.iloc[:, 1:].drop(columns="rs7"))
    assert "rs7 is absent" in refusal("predict model " + FILES)


def test_a_model_without_covariates_needs_no_table(study):
    run(f"select {FILES}--target y --model model")
    expected = varsel.load("model").predict(varsel.open_plink("g.bed"))
    np.testing.assert_allclose(run("predict model g.bed").frame["mean"], expected)


def test_ids_must_be_unique_and_must_match(study):
    genotypes = study[0].iloc[:, 1:]
    write_bed(genotypes.rename({"0001": "0000"}))
    assert "g.fam has the sample ID '0000' 2 times" in refusal(SELECT)
    write_bed(genotypes.rename("m{}".format))
    assert "Name it with --id" in refusal(SELECT)
    assert "No ID in column 'animal'" in refusal(SELECT + "--id animal")
    write_bed(genotypes)
    with open("pheno.csv", "a") as file:
        file.write("0050,F,1.0\n")
    assert "line 118, column 'animal', repeats the sample ID '0050'" in refusal(SELECT)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (SELECT + "--table g.fam", "overwrite the input g.fam"),
        (SELECT + "--model pheno.csv", "overwrite the input pheno.csv"),
        (SELECT + "--missing error", "missing value (NaN) at sample '0020', column 'rs7'"),
        ("select g.bed --target y", "--pheno"),
        ("select g.bed pheno.csv", "Only PLINK filesets"),
        ("select pheno.csv --target y --maf 0.1", "--maf goes with a PLINK fileset"),
        (SELECT + "--keep rs99999", "not in pheno.csv or the variants that the filters keep"),
        (SELECT + "--chr 7", "--chr leaves no variant"),
        ("select study.bgen", "plink2 --bgen study.bgen ref-first --make-pgen"),
    ],
)
def test_refusals(study, command, cause):
    assert cause in refusal(command)


def write_lines(name, header, *columns, gap=" "):
    rows = [gap.join(map(str, row)) for row in zip(*columns, strict=True)]
    Path(name).write_text("\n".join([header, *rows]).strip() + "\n")


@pytest.fixture
def families(study):
    """A fileset whose IIDs repeat across families, with the phenotype in its .fam."""
    X, y = study
    fid, iid = [f"f{i // 3}" for i in range(120)], [str(i % 3 + 1) for i in range(120)]
    y = y.fillna(0.5).round(4).to_numpy()
    write_bed(X.iloc[:, 1:], fid=fid, iid=iid, pheno=y.astype(str))
    return fid, iid, y


def best_gain(flags):
    return run(f"screen g --json {flags}").json["results"][0]["mean"][0]["gain"]


def test_phenotypes_from_the_fam_or_from_a_file_with_or_without_a_header(families):
    fid, iid, y = families
    expected = pytest.approx(varsel.screen(varsel.open_plink("g"), y).mean_gain.max())
    assert best_gain("") == expected
    for header, gap in (("", " "), ("FID IID y", "\t"), ("#FID\tIID\ty", " \t")):
        write_lines("p.txt", header, fid[::-1], iid[::-1], y[::-1], gap=gap)
        assert best_gain("--pheno p.txt") == expected
    write_lines("p.txt", "", fid, iid, ["NA", *y[1:]], y)
    assert best_gain("--pheno p.txt --target PHENO2") == expected
    write_lines("p.txt", "IID y", iid, y)
    assert "Give p.txt the column FID" in refusal("screen g --pheno p.txt")
    write_lines("p.txt", "FID IID y", ["other", *fid[1:]], iid, y)
    assert "For 1, the IID is there with another FID" in run("screen g --pheno p.txt").err


@pytest.mark.filterwarnings("ignore:.*missing_values")
def test_covariates_are_kept_and_minus_nine_is_missing(families, rng):
    fid, iid, y = families
    age = np.where(np.arange(120) < 10, -9, rng.integers(20, 70, 120))
    write_lines("c.txt", "", fid[::-1], iid[::-1], age[::-1])
    X = varsel.hstack([pd.DataFrame({"COVAR1": age}), varsel.open_plink("g")])
    for flag, weights in (("", age > 0), ("--no-plink-codes", None)):
        scores = varsel.screen(X, y, given=([0], []), sample_weight=weights)
        assert best_gain(f"--covar c.txt {flag}") == pytest.approx(scores.mean_gain.max())
    assert "10 covariate values of -9" in run("select g --covar c.txt --model m").err
    table = run("predict m g --covar c.txt").frame
    assert list(table["mean"].isna()) == list(age < 0)
    assert list(table["family"]) == fid
    assert "--samples" in refusal("select g --keep c.txt")


def test_zero_is_missing_in_a_case_control_column(families):
    fid, iid, y = families
    write_lines("p.txt", "", fid, iid, np.where(np.arange(120) < 15, 0, 1 + (y > 2)))
    outcome = run("screen g --pheno p.txt --json")
    assert "'PHENO1' is a case/control column" in outcome.err
    assert outcome.json["results"][0]["rows_used"] == 105


def plink(name, line):
    subprocess.run(
        [programs.program(name), "--memory", "640", *line.split()], check=True, capture_output=True
    )


@pytest.mark.parametrize("program", ["plink1.9", "plink2"])
def test_covariates_as_plink_writes_them(families, program, rng):
    fid, iid, _ = families
    write_lines("c.txt", "FID IID age", fid, iid, [-9, *rng.integers(20, 70, 119)])
    plink(program, "--bfile g --covar c.txt --write-covar --allow-no-sex --out written")
    assert best_gain("--covar written.cov") == pytest.approx(best_gain("--covar c.txt"))


def test_filters_give_the_result_of_plinks_own(families):
    fid, iid, _ = families
    write_lines("keep.txt", "", fid[10:], iid[10:])
    write_lines("remove.txt", "#FID IID", fid[-5:], iid[-5:])
    write_lines("extract.txt", "", [f"rs{j}" for j in range(3, 28)])
    write_lines("exclude.txt", "", ["rs4"])
    flags = "--remove remove.txt --extract extract.txt --exclude exclude.txt --maf 0.46"
    plink("plink2", f"--bfile g --keep keep.txt {flags} --make-bed --out h")
    expected = run("screen h --json --top 30").json["results"][0]
    assert 0 < len(expected["mean"]) < 24
    (result,) = run(f"screen g --samples keep.txt {flags} --json --top 30").json["results"]
    assert (names(result["mean"]), result["rows_used"]) == (names(expected["mean"]), 105)
    assert "overwrite the input" in refusal("screen g --samples keep.txt --table keep.txt")


def test_several_pgen_filesets_and_a_score_file(study, families):
    pytest.importorskip("pgenlib")
    fid, iid, y = families
    places = {"chromosome": ["1"] * 15 + ["2"] * 15, "bp_position": np.arange(30) + 100}
    write_bed(study[0].iloc[:, 1:], fid=fid, iid=iid, pheno=y.astype(str), **places)
    for chromosome in "12":
        plink("plink2", f"--bfile g --chr {chromosome} --make-pgen --out c{chromosome}")
    command = "select c1.pgen c2 --json --model m --score-file s.txt --table t.csv"
    (result,) = run(command).json["results"]
    assert result["score"] == pytest.approx(run("select g --json").json["results"][0]["score"])
    row = next(row for row in result["mean"] if row["name"] == "rs7")
    assert (row["chromosome"], row["position"], row["allele"]) == ("1", 107, "A1")
    assert pd.read_csv("t.csv")["position"].max() == 129
    plink("plink2", "--bfile g --score s.txt header cols=+scoresums --read-freq s.txt --out g")
    sums = pd.read_csv("g.sscore", sep="\t")["SCORE1_SUM"] + varsel.load("m").intercept
    np.testing.assert_allclose(run("predict m c2 c1").frame["mean"], sums, atol=1e-4)
    assert "15 of 30 variants" in run("screen c1 c2 --chr 2").err


@pytest.mark.slow
def test_the_mice_hdl_screen_with_sex_kept(real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, traits, _ = real_data.mice()
    write_bed(X.drop(columns="sex").set_axis(traits["SUBJECT.NAME"]))
    flags = ["--target", "Biochem.HDL", "--keep", "GENDER", "--json"]
    pheno = real_data.data_folder() / "mice_phenotypes.csv"
    (result,) = run(["screen", "g.bed", "--pheno", pheno, *flags]).json["results"]
    known = traits["Biochem.HDL"].notna()
    with pytest.warns(varsel.VarselWarning, match="background"):
        scores = varsel.screen(X[known], traits["Biochem.HDL"][known], given=(["sex"], []))
    assert result["rows_used"] == known.sum()
    for part in ("mean", "variance"):
        lead = getattr(scores, f"{part}_neg_log10_pvalue").argmax()
        assert result[part][0]["gain"] == pytest.approx(getattr(scores, f"{part}_gain")[lead])
