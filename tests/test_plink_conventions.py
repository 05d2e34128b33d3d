"""PLINK's optional fields, missing codes and further alleles, alike in Python and in a command."""

import gzip
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from numpy.testing import assert_allclose, assert_array_equal

import varsel
from tests.programs import program
from tests.test_cli_support import names, refusal, run

N = 60
IDS = [f"s{i}" for i in range(N)]


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def calls(rng):
    return rng.binomial(2, 0.4, (N, 4)).astype(float)


def write_bed(calls, stem="g", **fields):
    n, m = calls.shape
    known = {"iid": IDS[:n], "sid": [f"v{j}" for j in range(m)], "bp_position": 100 + np.arange(m)}
    to_bed(f"{stem}.bed", calls, known | {"allele_1": ["A"] * m, "allele_2": ["G"] * m} | fields)
    return varsel.open_plink(stem)


def write_psam(calls, above="", **columns):
    """PLINK 2 takes a .bed for a .pgen, so the fileset needs no writer of those."""
    pytest.importorskip("pgenlib")
    write_bed(calls)
    Path("g.bed").rename("g.pgen")
    table = pd.DataFrame({"#IID": IDS} | columns)
    Path("g.psam").write_text(above + table.to_csv(sep="\t", index=False))


def plink2(line):
    command = [program("plink2"), *shlex.split(line), "--memory", "640", "--threads", "1"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def result(command):
    return run(f"{command} --json").json["results"][0]


@pytest.mark.parametrize("packed", ["g.pvar.zst", "g.psam.zst"])
def test_a_packed_text_file_does_not_give_way_to_an_older_one(calls, packed):
    write_bed(calls)
    Path("g.bed").rename("g.pgen"), Path(packed).touch()
    with pytest.raises(varsel.InputError, match=rf"--zst-decompress .*{packed}"):
        varsel.open_plink("g.pgen")
    assert "--zst-decompress" in refusal(f"screen {packed}")


@pytest.mark.parametrize("line", ["1 v{j} 10{j} A G", "1 v{j} 0.5 10{j} A G extra"])
def test_a_bim_may_have_five_fields_or_more_than_six(calls, line):
    write_bed(calls)
    Path("g.bim").write_text("".join(line.format(j=j) + "\n" for j in range(4)))
    genotypes = varsel.open_plink("g")
    assert (genotypes.positions.tolist(), genotypes.alleles) == ([100, 101, 102, 103], ("A",) * 4)


def test_a_negative_position_excludes_a_variant(calls, rng):
    genotypes = write_bed(calls, bp_position=[5, -6, 0, 8], pheno=rng.normal(size=N).astype(str))
    assert genotypes.variant_ids == ("v0", "v2", "v3")
    assert_array_equal(genotypes.read([0, 1, 2]), calls[:, [0, 2, 3]])
    assert "Left out 1 variant with a negative position" in run("screen g").err
    with pytest.raises(varsel.InputError, match="excludes every variant"):
        write_bed(calls, "h", bp_position=[-1] * 4)


@pytest.mark.parametrize("padding", [0b11110000, 0b01010000])
def test_any_constant_padding_is_ignored(rng, padding):
    write_bed(calls := rng.binomial(2, 0.3, (6, 50)).astype(float))
    data = np.fromfile("g.bed", np.uint8)
    data[4::2] |= padding
    data.tofile("h.bed"), Path("g.bim").rename("h.bim"), Path("g.fam").rename("h.fam")
    assert_array_equal(varsel.open_plink("h").read(range(50)), calls)


@pytest.mark.parametrize(
    ("codes", "wanted", "kept"),
    [
        ("01 22 0X 0M", "1-22,X", "01 22 0X"),
        ("chr01 chr02 chrX chrM", "2,23,MT", "chr02 chrX chrM"),
        ("1 23 24 26", "chrX,0M", "23 26"),
        ("1 23 X 2", "X", "X"),
        ("1 23 29 X", "1-29", "1 23 29"),
        ("1 2 3 X", "1-29", "1 2 3"),
        ("1 23 29 X", "X,Y", "X"),
        ("1 HLA-A 2L 2R", "HLA-A,2l,3L", "HLA-A 2L"),
        ("1 23 29 30", "1,X", "run past the human"),
        ("1 22 X MT", "1,22-X", "rising range"),
        ("1 22 X MT", "1,22-3", "rising range"),
    ],
)
def test_lists_of_chromosomes(calls, codes, wanted, kept):
    genotypes = write_bed(calls, chromosome=codes.split())
    if set(kept.split()) <= set(codes.split()):
        assert genotypes.filter(chromosomes=wanted).chromosomes == tuple(kept.split())
        return
    with pytest.raises(varsel.InputError, match=kept):
        genotypes.filter(chromosomes=wanted)


def test_a_chromosome_that_is_absent_is_named(calls, rng):
    write_bed(calls, chromosome=list("1122"), pheno=rng.normal(size=N).astype(str))
    assert "no chromosome 'X'" in run("screen g --chr 1-22,X").err


def test_a_gene_on_x_has_no_window_on_an_autosome(calls):
    human, cattle = (write_bed(calls, n, chromosome=["1", "23", "23", n]) for n in ("24", "29"))
    assert varsel.cis_windows(human, ["1", "X"], [100, 100])[1] == slice(1, 3)
    assert varsel.cis_windows(cattle, ["1", "X"], [100, 100])[1] == slice(0, 0)
    assert varsel.cis_windows(human[:, :3], ["23", "X"], [100, 100]) == [slice(1, 3), slice(0, 0)]


@pytest.mark.parametrize(("fitted", "new"), [("23", "X"), ("chrM", "26"), ("01", "chr1")])
def test_a_variant_without_an_id_is_found_under_any_code(calls, rng, fitted, new):
    first = write_bed(calls, sid=["."] * 4, chromosome=[fitted] * 4)
    model = varsel.select(first, 2 * calls[:, 1] + rng.normal(size=N))
    second = write_bed(calls, "h", sid=["."] * 4, chromosome=[new] * 4)
    assert_allclose(model.predict(second), model.predict(calls))


def test_both_routes_read_a_psam_alike(calls, rng):
    drug = ["None", "statin", "none", "NONE", "mg"] * (N // 5)
    y = ["NA", "-9", "nan", "None", *rng.normal(size=N - 4).round(3).astype(str)]
    write_psam(calls, "## The second wave, after checks\n#Total\n", drug=drug, y=y)
    phenotypes = varsel.open_plink("g").phenotypes
    assert phenotypes["drug"][:5].tolist() == ["None", "statin", "none", None, "mg"]
    is_known = ~np.isnan(phenotypes["y"]) & (phenotypes["drug"] != None)  # noqa: E711
    found = result("select g --target y --keep drug")
    assert found["rows_used"] == is_known.sum() == 45
    assert names(found["mean"])[:3] == ["drug[mg]", "drug[none]", "drug[statin]"]


@pytest.mark.parametrize(
    ("codes", "name"),
    [("1 2 3", "SEX"), ("1 2 -9", "SEX"), ("M F U", "SEX[M]"), ("f m male", "SEX[m]")],
)
def test_any_other_code_of_sex_is_missing(calls, rng, codes, name):
    write_psam(calls, SEX=codes.split() * (N // 3), y=rng.normal(size=N))
    found = result("select g --keep SEX")
    assert (found["rows_used"], names(found["mean"])[0]) == (40, name)


def test_each_sex_is_one_level_however_it_is_spelled(calls, rng):
    write_psam(calls, SEX=["M", "F", "1", "2", "m", "f"] * (N // 6), y=rng.normal(size=N))
    assert "SEX: 2 levels" in run("select g --keep SEX").out


def test_the_sid_tells_samples_apart(calls, rng):
    ids, y = {"#IID": np.repeat(IDS[::2], 2), "SID": ["a", "b"] * (N // 2)}, rng.normal(size=N)
    write_psam(calls, **ids, y=y)
    gain = pytest.approx(varsel.screen(calls, y).mean_gain.max())
    assert result("screen g")["mean"][0]["gain"] == gain
    table = pd.DataFrame(ids | {"y": y})[::-1]
    table.to_csv("p.txt", sep="\t", index=False)
    assert result("screen g --pheno p.txt")["mean"][0]["gain"] == gain
    table[:7].to_csv("out.txt", sep="\t", index=False)
    assert result("screen g --remove out.txt")["rows_used"] == N - 7
    table[::2].drop(columns="SID").to_csv("p.txt", sep="\t", index=False)
    assert "Give p.txt the column SID" in refusal("screen g --pheno p.txt")
    assert varsel.open_plink("g").filter(samples=["s0", ("0", "s2", "b")]).shape[0] == 3
    run("select g --model m")
    assert run("predict m g").frame["sid"].tolist() == ids["SID"]


def test_a_kinship_of_samples_with_sids_goes_by_position(calls, rng):
    ids, y = {"#IID": np.repeat(IDS[::2], 2), "SID": ["a", "b"] * (N // 2)}, rng.normal(size=N)
    write_psam(calls, **ids, y=y)
    np.savetxt("k.rel", K := np.cov(rng.normal(size=(N, 200))))
    expected = varsel.screen(calls, y, random=K).mean_gain.max()
    assert result("screen g --kinship k.rel")["mean"][0]["gain"] == pytest.approx(expected, 1e-4)
    pd.DataFrame(ids).to_csv("k.rel.id", sep="\t", index=False)
    assert "differ only in their SID" in refusal("screen g --kinship k.rel")


def test_an_sid_of_zero_is_none(calls, rng):
    write_psam(calls, SID=0)
    pd.DataFrame({"IID": IDS, "sid": "clinic", "y": rng.normal(size=N)}).to_csv("p.csv")
    assert result("screen g --pheno p.csv --target y")["rows_used"] == N


def test_no_covariate_is_dropped_in_silence(calls, rng):
    write_bed(calls, pheno=rng.normal(size=N).astype(str))
    columns = {"IID": IDS, "MAT": rng.normal(size=N), "batch_id": ["a", "b"] * (N // 2)}
    columns |= {"plate_id": [1, 2, 3] * (N // 3), "tube": [f"t{i}" for i in range(N)]}
    pd.DataFrame(columns).to_csv("c.txt", sep="\t", index=False)
    outcome = run("select g --covar c.txt --json")
    assert names(outcome.json["results"][0]["mean"])[:2] == ["MAT", "batch_id[b]"]
    assert "Left out 2 ID columns of --covar: 'plate_id', 'tube'" in outcome.err
    assert "plate_id[3]" in names(result("select g --covar c.txt --categorical plate_id")["mean"])


def write_alleles(stem, alternatives, pairs):
    """A VCF file and a .pgen of a variant with those ALT alleles, between two ordinary ones."""
    pytest.importorskip("pgenlib")
    own = ["./." if a < 0 else f"{a}/{b}" for a, b in pairs]
    plain = [f"0/{i % 2}" for i in range(len(own))]
    lines = [["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]]
    lines[0] += IDS[: len(own)]
    for k, (alt, cells) in enumerate([("C", plain), (alternatives, own), ("T", plain[::-1])]):
        lines.append(["1", str(100 + k), f"rs{k}", "A", alt, ".", ".", ".", "GT", *cells])
    text = "".join("\t".join(line) + "\n" for line in lines)
    Path(f"{stem}.vcf").write_text("##fileformat=VCFv4.2\n" + text)
    plink2(f"--vcf {stem}.vcf --make-pgen --out {stem}")
    return varsel.open_plink(stem)


def test_a_pgen_has_the_columns_of_its_vcf(rng):
    pytest.importorskip("cyvcf2")
    pairs = np.vstack([[-1, -1], rng.integers(4, size=(N - 1, 2))])
    packed, text = write_alleles("g", "G,T,AC", pairs), varsel.open_vcf("g.vcf")
    assert packed.variant_ids == text.variant_ids == ("rs0", "rs1", "rs1:T", "rs1:AC", "rs2")
    assert (packed.alleles, packed.other_alleles) == (text.alleles, text.other_alleles)
    assert_array_equal(packed.read([4, 3, 0, 2, 1]), text.read([4, 3, 0, 2, 1]))
    assert_array_equal(packed.read("rs1:T")[1:, 0], (pairs[1:] == 2).sum(axis=1))


@pytest.mark.parametrize("scored", [["rs1"], ["rs1:T"], ["rs0", "rs1", "rs1:T"]])
def test_plink_fills_a_missing_call_of_several_alleles_as_predict_does(rng, scored):
    genotypes = write_alleles("g", "G,T", rng.choice(3, (N, 2), p=[0.5, 0.3, 0.2]))
    columns = [genotypes.variant_ids.index(name) for name in scored]
    y = genotypes.read(columns) @ np.arange(1, len(columns) + 1) + rng.normal(size=N)
    model = varsel.fit(genotypes[:, columns], y, variance="constant")
    model.write_scores("w.txt")
    cohort = write_alleles("h", "G,T", [(-1, -1), (0, 1), (1, 2), (2, 2)])
    plink2("--pfile h --score w.txt header cols=+scoresums --read-freq w.txt --out h")
    sums = pd.read_csv("h.sscore", sep="\t")["SCORE1_SUM"]
    assert_allclose(sums + model.intercept, model.predict(cohort), atol=1e-3)


def test_an_allele_is_found_whatever_its_rank_in_another_cohort(rng):
    pairs = rng.integers(3, size=(N, 2))
    genotypes = write_alleles("g", "G,T", pairs)
    y = 2 * (pairs == 2).sum(axis=1) + rng.normal(size=N)
    both, one = (varsel.fit(genotypes[:, own], y, variance="constant") for own in ([1, 2], [2]))
    turned = write_alleles("h", "T,G", np.array([0, 2, 1])[pairs])
    assert_allclose(both.predict(turned), both.predict(genotypes))
    assert_allclose(one.predict(write_alleles("i", "T", pairs // 2)), one.predict(genotypes))


def test_several_alleles_without_an_id_get_no_score_file(rng):
    write_alleles("g", "G,T", rng.integers(3, size=(N, 2)))
    Path("g.pvar").write_text(Path("g.pvar").read_text().replace("rs1", "."))
    model = varsel.fit(varsel.open_plink("g")[:, [2]], rng.normal(size=N), variance="constant")
    with pytest.raises(varsel.InputError, match=r"several ALT alleles .* and no ID"):
        model.write_scores("w.txt")


def test_only_bimbam_is_taken_for_it(rng):
    table = pd.DataFrame(rng.integers(3, size=(N, 30)), IDS)
    table.insert(0, "first", rng.choice(["A", "B"], N))
    table.insert(1, "second", rng.choice(["A", "B"], N))
    table.assign(y=rng.random(N)).to_csv("t.csv", header=False)
    assert result("screen t.csv --no-header --target x33")["rows_used"] == N
    Path("t.csv").write_text("2\n1\nIND,s0,s1\nv0,AA,AG\n")
    assert "BIMBAM" in refusal("screen t.csv --target y")


HAPMAP = "rs#\talleles\tchrom\tpos\tstrand\tassembly#\ts0\ts1\nv0\tA/C\t1\t5\t+\tNA\tAA\tAC\n"


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_hapmap_file_is_refused_by_name(pack):
    Path("g.txt").write_bytes(pack(HAPMAP.encode()))
    assert "HapMap's format" in refusal("screen g.txt --transpose --target y")
    for opener in (varsel.open_plink, varsel.open_vcf):
        with pytest.raises(varsel.InputError, match=r"HapMap.*as VCF"):
            opener("g.txt")


@pytest.mark.parametrize("gap", [", ", "\t"])
def test_the_printed_command_converts_a_bimbam_file(calls, gap):
    pytest.importorskip("pgenlib"), program("plink2"), program("tr")
    write_bed(calls)
    dosages = calls * 0.75
    lines = (
        gap.join([f"v{j}", "A", "G", *map(str, own)]) + "\n" for j, own in enumerate(dosages.T)
    )
    Path("mean.txt").write_text("".join(lines))
    message = refusal("screen mean.txt --target y")
    assert "BIMBAM" in message
    command = message.partition("with: ")[2] + " --memory 640"
    subprocess.run(command, shell=True, check=True, capture_output=True)
    assert_allclose(varsel.open_plink("g.pgen").read(range(4)), dosages, atol=1e-3)
