"""VCF and BCF files."""

import gzip
import pickle
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import varsel
from benchmarks.tools import peak_memory
from tests.data import assert_same_selection, mutations
from tests.programs import program

cyvcf2 = pytest.importorskip("cyvcf2")

NAN = np.nan
FIELDS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
DEFINITIONS = (
    "##contig=<ID=chr1>\n"
    '##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n'
    '##FORMAT=<ID=DS,Number=A,Type=Float,Description="">\n'
    '##FORMAT=<ID=HDS,Number=.,Type=Float,Description="">\n'
    '##FORMAT=<ID=GP,Number=G,Type=Float,Description="">\n'
)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_vcf(records, name="g.vcf", header=""):
    """A record is its ID, REF, ALT, FORMAT and samples, between spaces."""
    rows = [record.split() for record in records]
    lines = [[*FIELDS, *(f"s{k}" for k in range(len(rows[0]) - 4))]]
    lines += [
        ["chr1", str(100 * k), *r[:3], ".", "q10", "AC=1", *r[3:]] for k, r in enumerate(rows, 1)
    ]
    Path(name).write_text(
        f"##fileformat=VCFv4.2\n{header}" + "".join("\t".join(line) + "\n" for line in lines)
    )
    return name


def write_calls(calls, name="g.vcf", alleles="A G", header=""):
    texts = np.array(["0/0", "0|1", "1/1", "./."])[np.nan_to_num(calls, nan=3).astype(int)]
    return write_vcf(
        [f"rs{j} {alleles} GT {' '.join(own)}" for j, own in enumerate(texts.T)], name, header
    )


def converted(name, target, mode):
    reader = cyvcf2.VCF(name)
    writer = cyvcf2.Writer(target, reader, mode)
    for record in reader:
        writer.write_record(record)
    writer.close()
    return target


def values(genotypes):
    return genotypes.read(range(genotypes.shape[1])).T


CALLS = {
    "a A G GT 0/0 0|1 1/1 ./. ./1": [[0, 1, 2, NAN, NAN]],
    "b A G GT 0 1 0/1 . 1|0": [[0, 2, 1, NAN, 1]],
    "c A G,T GT 0/1 1/2 2/2 0/0 ./2": [[1, 1, 0, 0, NAN], [0, 1, 2, 0, NAN]],
    ". AT A GT:GQ 0/1:9 0/0 1/1:. 0/0:3 .": [[1, 0, 2, 0, NAN]],
    "e A . GT 0/0 0/0 ./. 0/0 0/0": [[0, 0, NAN, 0, 0]],
}
DOSAGES = {
    "f A G GT:DS 0/0:0.1 0/1:. 1/1 ./.:1.5 1:0.9": [[0.1, 1, 2, 1.5, 1.8]],
    "g A G DS 0 2 . 0.25 1": [[0, 2, NAN, 0.25, 1]],
    "h A G,T DS 0,1 0.5,0.25 . 2,0 .,1": [[0, 0.5, NAN, 2, NAN], [1, 0.25, NAN, 0, 1]],
    "r A G DS 2,0 1,1 0,2 . 1.5,0.5": [[0, 1, 2, NAN, 0.5]],
    "i A G GT 0/0/0/1 0/1/1/1 0/0/0/0 1/1/1/1 0/1": [[1, 3, 0, 4, 2]],
    "j A G GT:HDS 0|1:0.1,0.8 0:0.25 1|1:. .:0.5,. .|.:1e-1,1": [[0.9, 0.5, 2, 1, 1.1]],
    "k A G GT:GP 0/1:0.2,0.5,0.3 1:0.25,0.75 0/1:0,0,0 ./.:. 1/1:20,10,0": [
        [1.1, 1.5, 1, NAN, 2.1 / 1.11]
    ],
    "l A G,T GP 0,1,0,0,0,0 0,0,0,0.5,0.5,0 0,0,0.25,0,0,0.75 0,0.5,0.5 .": [
        [1, 0.5, 0.5, 1, NAN],
        [0, 1, 1.5, 1, NAN],
    ],
    "m A G DS:HDS 0.3:0.3 0.3:0.1,0.2 .:0.5,0.5 1:. .": [[0.6, 0.3, 1, 1, NAN]],
    "n A G GT:DS .:0.3 0/0:0 0/1:1 0/0:0 0/0:0": [[0.3, 0, 1, 0, 0]],
}


@pytest.mark.parametrize("header", ["", DEFINITIONS, DEFINITIONS.replace("Float", "String")])
@pytest.mark.parametrize("records", [CALLS, CALLS | DOSAGES])
def test_calls_and_dosages_are_read_whatever_the_header_defines(
    records, header, capfd, monkeypatch
):
    monkeypatch.setattr("varsel._formats.vcf.reader.columns_within", lambda *_: 1)
    genotypes = varsel.open_vcf(write_vcf(records, header=header))
    assert_allclose(values(genotypes), np.vstack(list(records.values())), rtol=1e-6)
    assert genotypes.variant_ids[:6] == ("a", "b", "c", "c:T", "1:400:A:AT", "e")
    assert genotypes.alleles[:6] == ("G", "G", "G", "T", "A", ".")
    assert genotypes.other_alleles[:5] == ("A", "A", "A,T", "A,G", "AT")
    assert genotypes.positions[:5].tolist() == [100, 200, 300, 300, 400]
    assert genotypes.filter(extract=["c"], remove=["s1"]).shape == (4, 2)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("kind", ["Float", "String"])
@pytest.mark.parametrize(("name", "mode"), [("g.bcf", "wb"), ("g.vcf.gz", "wz")])
def test_packed_files_read_alike_and_a_cut_one_is_refused(name, mode, kind):
    header = (
        DEFINITIONS.replace("Float", kind)
        + '##FILTER=<ID=q10,Description="">\n##INFO=<ID=AC,Number=1,Type=Integer,Description="">\n'
    )
    header += '##FORMAT=<ID=GQ,Number=1,Type=Integer,Description="">\n'
    plain = write_vcf(CALLS | DOSAGES, header=header)
    assert_array_equal(
        values(varsel.open_vcf(converted(plain, name, mode))), values(varsel.open_vcf(plain))
    )
    Path(name).write_bytes(Path(name).read_bytes()[:-28])
    with pytest.raises(varsel.InputError, match="is truncated"):
        varsel.open_vcf(name)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[:-9], "truncated within its last line"),
        (lambda text: text[:-2], "truncated within its last line"),
        (lambda text: text + text, "header among its records, at line 5.*bcftools concat"),
        (lambda text: text + "chr2\n", "line 5: the header has 12 columns .* it has 1"),
        (lambda text: text.replace("\t1/1", ""), "line 3: .* it has 11"),
        (lambda text: text.replace("1/1", "1/1\t0/0"), "line 3: .* it has 13"),
        (lambda text: text.replace("\t100", "\t1e2"), "line 3: '1e2' is no valid POS"),
        (lambda text: text.replace("\tA\t", "\t\t"), "line 3: '' is no valid REF"),
        (lambda text: text.replace("GT", "GT:GT"), "no valid FORMAT"),
        (lambda text: text.replace("GT", "GT:GQ").replace("1/1", "1/1:9:9"), "more fields"),
        (lambda text: text.replace("0/1", ""), "'' is no valid call"),
        (lambda text: text.replace("0/1", "/1"), "'/1' is no valid call"),
        (lambda text: text.replace("0/1", "0/" + "9" * 30), "an allele that ALT does not list"),
        (lambda text: text.replace("0.5", ""), "line 4: .* in DS is no number"),
        (lambda text: text.replace("0.5", "0_1"), "line 4: .* in DS is no number"),
        (lambda text: text.replace("0.5", "0,5"), "line 4: .* numbers of dosages"),
        (lambda text: text.replace("G\t.", "G,T\t."), "line 4: .* one dosage for each ALT allele"),
        (lambda text: text.replace("\tQUAL", ""), "no header line"),
        (lambda text: text.replace("1/1", "x/1"), "line 3: 'x/1' is no valid call"),
        (lambda text: text.replace("1/1", "2/1"), "line 3: the call '2/1' has an allele"),
        (lambda text: text.replace("0.5", "2.5"), "line 4: sample 1 has the dosage 2.5"),
        (lambda text: text.replace("DS", "GQ"), "neither calls"),
        (lambda text: text.replace("DS", "GP"), "one probability for each genotype"),
        (lambda text: text.replace("DS", "HDS"), "'1.125' in HDS is not a dosage from 0 to 1"),
        (lambda text: text.replace("s1", "s0"), "distinct sample IDs"),
        (lambda text: text.partition("\n")[2], "##fileformat"),
        (lambda text: text.partition("chr1")[0], "has no variants"),
        (lambda text: text.partition("\tFORMAT")[0] + "\n", "has no samples"),
        (lambda text: "", "##fileformat"),
    ],
)
def test_a_faulty_file_is_refused(change, words):
    path = Path(write_vcf(["a A G GT 0/0 0/1 1/1", "b A G DS 0.5 1.0 1.125"]))
    path.write_text(change(path.read_text()))
    with pytest.raises(varsel.InputError, match=words):
        varsel.open_vcf(path)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("end", [b"\n\n", b"\r\n", b"\t\n", b"\n \t\r\n"])
def test_blank_lines_and_the_ends_of_lines_change_nothing(end, pack):
    path = Path(write_vcf(CALLS | DOSAGES))
    clean = varsel.open_vcf(path)
    path.write_bytes(pack(path.read_bytes().replace(b"\n", end)))
    genotypes = varsel.open_vcf(path)
    assert_array_equal(values(genotypes), values(clean))
    assert (genotypes.sample_ids, genotypes.variant_ids) == (clean.sample_ids, clean.variant_ids)


def test_the_last_line_needs_no_line_break():
    path = Path(write_vcf(CALLS))
    expected = values(varsel.open_vcf(path))
    path.write_text(path.read_text().rstrip())
    assert_array_equal(values(varsel.open_vcf(path)), expected)


def test_a_cut_gzip_file_is_refused():
    path = Path(write_vcf(CALLS))
    path.write_bytes(gzip.compress(path.read_bytes())[:-12])
    with pytest.raises(varsel.InputError, match="truncated or damaged"):
        varsel.open_vcf(path)


def test_a_call_may_start_with_its_phase_from_version_4_4_on():
    path = Path(write_vcf(["a A G GT |0|1 /1/1 /0"]))
    path.write_text(path.read_text().replace("v4.2", "v4.4"))
    assert_array_equal(values(varsel.open_vcf(path)), [[1, 2, 0]])


def test_a_file_with_any_byte_changed_is_read_or_refused(rng):
    path = Path(write_vcf(CALLS | DOSAGES))
    for data in mutations(path.read_bytes(), rng, 600):
        path.write_bytes(data)
        with suppress(varsel.InputError):
            assert not (abs(values(varsel.open_vcf(path)) - 2) > 2).any()


def test_several_files_must_have_the_same_samples():
    first, second = write_vcf(["a A G GT 0/0 1/1"], "1.vcf"), write_vcf(["b A G DS 0.5 1"], "2.vcf")
    assert_array_equal(values(varsel.open_vcf([first, second])), [[0, 2], [0.5, 1]])
    with pytest.raises(varsel.InputError, match="differ in their samples"):
        varsel.open_vcf([first, write_vcf(["c A G GT 0/0"], "3.vcf")])
    with pytest.raises(FileNotFoundError):
        varsel.open_vcf("absent.vcf")


@pytest.mark.slow
def test_calls_are_held_in_two_bits(rng):
    name = write_calls(rng.integers(0, 3, (4000, 500)))
    assert len(pickle.dumps(varsel.open_vcf(name))) < 0.3 * 4000 * 500
    assert peak_memory(lambda: varsel.open_vcf(name)) < 8 * 4000 * 500


@pytest.fixture
def calls(rng):
    calls = rng.binomial(2, 0.3, (121, 40)).astype(float)
    calls[rng.random(calls.shape) < 0.02] = np.nan
    return calls


def test_a_model_of_a_vcf_predicts_with_either_allele_counted(calls, rng):
    y = 2 * np.nan_to_num(calls[:, 7]) + rng.standard_normal(121)
    model = varsel.select(varsel.open_vcf(write_calls(calls)), y)
    assert_same_selection(model, varsel.select(calls, y, missing="mean"))
    swapped = varsel.open_vcf(write_calls(2 - calls, "new.vcf", "G A"))
    assert_allclose(model.predict(swapped), model.predict(calls))


def test_plink_scores_a_further_allele_as_predict_does(rng):
    pairs = rng.choice(3, (150, 2))
    name = write_vcf(["rs1 A G,T GT " + " ".join(f"{a}/{b}" for a, b in pairs)])
    genotypes = varsel.open_vcf(name)
    model = varsel.select(
        genotypes, ((pairs == 2) - 1.0 * (pairs == 1)).sum(axis=1) + rng.standard_normal(150) / 4
    )
    assert model.mean_names == ["rs1", "rs1:T"]
    model.write_scores("w.txt")
    command = [program("plink2"), "--vcf", name, "--score", "w.txt", "header", "cols=+scoresums"]
    subprocess.run(command, check=True, capture_output=True)
    scores = pd.read_csv("plink2.sscore", sep="\t")["SCORE1_SUM"]
    assert_allclose(scores + model.intercept, model.predict(genotypes), atol=1e-3)


@pytest.mark.slow
def test_geuvadis_has_the_calls_of_its_text(real_data):
    genotypes = varsel.open_vcf(real_data.data_folder() / "geuvadis" / "genotypes.vcf.gz")
    assert_array_equal(values(genotypes), real_data.geuvadis()[0].to_numpy().T)
