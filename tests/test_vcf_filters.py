"""Filters while a VCF file is read, its index, and the file that holds large genotypes."""

import gzip
import pickle
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import varsel
from benchmarks.tools import peak_memory
from tests.programs import program
from tests.test_vcf import DEFINITIONS, FIELDS, values
from varsel._formats.filters import Filters, Regions
from varsel._formats.plink.file import read_vcf_files
from varsel._formats.vcf import records, store
from varsel._formats.vcf.index import Index

CODES = ["1", "2", "X", "PAR1"]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_rows(rows, name="g.vcf"):
    """A row has CHROM, POS, ID, REF, ALT, FORMAT and the samples."""
    contigs = "".join(f"##contig=<ID={code}>\n" for code in dict.fromkeys(row[0] for row in rows))
    lines = [[*FIELDS, *(f"s{k}" for k in range(len(rows[0]) - 6))]]
    lines += [[*map(str, row[:5]), *"...", *row[5:]] for row in rows]
    body = "".join("\t".join(line) + "\n" for line in lines)
    Path(name).write_text(f"##fileformat=VCFv4.2\n{contigs}{DEFINITIONS}{body}")
    return name


def write_genome(rng, per_chromosome=50, n_samples=30):
    """Every fifth place has two records without an ID. Dosages start on chromosome 2."""
    rows = []
    for code in CODES:
        for k in range(per_chromosome):
            copies = rng.binomial(2, rng.uniform(0, 0.5), n_samples)
            cells = np.array(["0/0", "0/1", "1/1"])[copies].tolist()
            if code != "1":
                cells = [f"{cell}:{n * 0.9:.1f}" for cell, n in zip(cells, copies, strict=True)]
            name, place = (".", k - k % 5) if k % 5 < 2 else (f"rs{code}_{k}", k)
            keys = "GT" if code == "1" else "GT:DS"
            rows.append([code, 1 + 5000 * place, name, "A", "G", keys, *cells])
    return write_rows(rows)


def indexed(name, kind):
    target = "g.bcf" if kind == "bcf" else "g.vcf.gz"
    bcftools = program("bcftools")
    subprocess.run(
        [bcftools, "view", name, "-Ob" if kind == "bcf" else "-Oz", "-o", target], check=True
    )
    subprocess.run([bcftools, "index", "-f", "-t" if kind == "tbi" else "-c", target], check=True)
    return target


def assert_same_genotypes(found, expected):
    for name in ("sample_ids", "variant_ids", "chromosomes", "alleles"):
        assert getattr(found, name) == getattr(expected, name)
    assert_array_equal(values(found), values(expected))


@pytest.mark.parametrize(
    "filters",
    [
        {"chromosomes": "2,23"},
        {"maf": 0.2, "remove": ["s0", "s7"]},
        {"extract": ["rs2_3", "1:25001:A:G#2", "absent"], "samples": ["s3", "s1"]},
        {"exclude": ["rs2_3", "X:1:A:G"], "chromosomes": ["chr1-2", "X"], "maf": 0.1},
    ],
)
def test_filters_while_reading_keep_what_they_would_afterwards(filters, rng):
    name = write_genome(rng)
    assert_same_genotypes(varsel.open_vcf(name, **filters), varsel.open_vcf(name).filter(**filters))


@pytest.mark.parametrize("argument", ["extract", "samples", "chromosomes"])
def test_a_filter_that_leaves_nothing_is_named(argument, rng):
    with pytest.raises(varsel.InputError, match=f"^{argument} leaves no"):
        varsel.open_vcf(write_genome(rng), **{argument: ["absent"]})


@pytest.mark.parametrize("kind", ["tbi", "csi", "bcf"])
def test_an_index_spares_the_records_outside_the_regions(kind, rng, monkeypatch):
    name = write_genome(rng, per_chromosome=1500, n_samples=100)
    places = [("2", 3e6, 3.1e6), ("chr2", 3.05e6, 3.2e6), ("23", -5, 6e4), ("2", 7.4e6, 9e9)]
    filters = Filters(regions=Regions(places))
    expected = read_vcf_files(name, filters)
    assert expected.shape[1] == 40 + 20 + 2 * 12
    packed, seen, record = indexed(name, kind), [], records.Record
    monkeypatch.setattr(records, "Record", lambda *fields: seen.append(1) or record(*fields))
    assert_same_genotypes(read_vcf_files(packed, filters), expected)
    assert len(seen) < 2000


def test_an_index_of_another_file_or_a_damaged_one_is_passed_over(rng):
    index = Path(indexed(write_genome(rng), "tbi") + ".tbi")
    older = index.read_bytes()
    packed = indexed(name := write_genome(rng, per_chromosome=60), "tbi")
    assert Index.beside(Path(packed)) is not None
    for content in (older, b"", gzip.compress(gzip.decompress(older)[:90])):
        index.write_bytes(content)
        assert Index.beside(Path(packed)) is None
        assert_same_genotypes(*(varsel.open_vcf(file, chromosomes="X") for file in (packed, name)))


def test_a_bcf_file_with_any_byte_changed_is_read_or_refused(rng):
    data = gzip.decompress(Path(indexed(write_genome(rng, 3, 4), "bcf")).read_bytes())
    n_read = 0
    for place in rng.integers(3, len(data), size=200):
        Path("h.bcf").write_bytes(data[:place] + bytes([rng.integers(256)]) + data[place + 1 :])
        with suppress(varsel.InputError, varsel.VarselWarning):
            n_read += varsel.open_vcf("h.bcf").shape[0] > 0
    assert 0 < n_read < 200


def test_large_genotypes_stay_in_a_file_and_give_the_same_results(rng, monkeypatch):
    held = varsel.open_vcf(name := write_genome(rng, 400, 60))
    monkeypatch.setattr(store, "_HELD_BYTES", 1000)
    stored = varsel.open_vcf(name)
    assert_same_genotypes(stored, held)
    assert_same_genotypes(pickle.loads(pickle.dumps(stored[::2, 390:])), held[::2, 390:])
    Y, windows = held.read([3, 900]) + rng.normal(size=(60, 2)), [slice(0, 500), [5, 900, 1500]]
    found, expected = (varsel.screen_many(X, Y, windows=windows) for X in (stored, held))
    assert_allclose(found.to_frame()["pvalue"], expected.to_frame()["pvalue"])


@pytest.mark.slow
def test_dosages_are_not_held_in_memory(monkeypatch):
    name = write_rows([["1", k, ".", "A", "G", "DS", *["0.5"] * 2000] for k in range(3000)])
    monkeypatch.setattr(store, "_HELD_BYTES", 2**20)
    assert peak_memory(lambda: varsel.open_vcf(name)) < 2000 * 3000


def test_on_x_a_lone_dot_is_haploid_and_dosages_without_calls_get_a_warning():
    name = write_rows([["X", 3 * 10**9, "a", "A", "G", "GT:DS", ".:0.3", "0/1:1", "./.:0.3"]])
    assert_allclose(values(genotypes := varsel.open_vcf(name)), [[0.6, 1, 0.3]], rtol=1e-6)
    assert genotypes.positions.tolist() == [3 * 10**9]
    with pytest.warns(varsel.VarselWarning, match="chromosome chrX come without calls"):
        varsel.open_vcf(write_rows([["chrX", 5, "a", "A", "G", "DS", "0.3", "1"]]))
    rows = [[code, 5, code, "A", "G", "GT:DS", ".:0.3", "0/1:1"] for code in ("23", "29")]
    assert varsel.open_vcf(write_rows(rows)).shape == (2, 2)
    with pytest.warns(varsel.VarselWarning, match="chromosome 23 come without calls"):
        varsel.open_vcf(write_rows(rows[:1]))


@pytest.mark.parametrize(
    ("x", "tips", "gene"),
    [("X", "PAR1", "chrX"), ("X", "XY", "23"), ("23", "25", "X"), ("chrX", "PAR2", "XY")],
)
def test_the_pseudoautosomal_regions_are_in_the_windows_of_x(x, tips, gene):
    places = [("1", 2_500_000), (tips, 2_600_000), (x, 3_000_000), (x, 9_000_000)]
    name = write_rows([[*place, ".", "A", "G", "GT", "0/1", "0/0"] for place in places])
    assert varsel.cis_windows(varsel.open_vcf(name), [gene], [2.7e6]) == [slice(1, 3)]


def test_an_autosome_25_is_no_part_of_chromosome_23():
    places = [("23", 2_000_000), ("25", 2_000_000), ("25", 10_000_000), ("25", 30_000_000)]
    name = write_rows([[*place, ".", "A", "G", "GT", "0/1", "0/0"] for place in places])
    assert varsel.cis_windows(varsel.open_vcf(name), [23, 25], [2e6] * 2) == [
        slice(0, 1),
        slice(1, 2),
    ]


def calls_of(copies, ploidy=2):
    return ["GT", *("/".join("1" * n + "0" * (ploidy - n)) for n in copies)]


@pytest.mark.parametrize("name", [".", "rs1"])
def test_an_insertion_is_told_from_the_deletion_at_its_place(name, rng):
    copies = rng.binomial(2, 0.4, 80)
    insertion = ["1", 100, name, "A", "AT", *calls_of(copies)]
    deletion = ["1", 100, name, "AT", "A", *calls_of(rng.binomial(2, 0.4, 80))]
    fitted = varsel.open_vcf(write_rows([insertion]))
    varsel.select(fitted, 2 * copies + rng.normal(size=80)).save("m.varsel")
    model = varsel.load("m.varsel")
    both = varsel.open_vcf(write_rows([deletion, insertion]))
    assert_allclose(model.predict(both), model.predict(fitted))
    with pytest.raises(varsel.InputError, match="no match"):
        model.predict(varsel.open_vcf(write_rows([deletion])))


def test_a_tetraploid_effect_is_that_of_one_copy(rng):
    copies = rng.binomial(4, 0.3, 200)
    fitted = varsel.open_vcf(write_rows([["1", 9, "a", "A", "G", *calls_of(copies, 4)]]))
    varsel.select(fitted, copies + rng.normal(size=200) / 10).save("m.varsel")
    model = varsel.load("m.varsel")
    assert model.coef == pytest.approx([1], abs=0.05)
    assert model.to_frame().set_index("name")["frequency"]["a"] == pytest.approx(copies.mean() / 4)
    swapped = varsel.open_vcf(write_rows([["1", 9, "a", "G", "A", *calls_of(4 - copies, 4)]]))
    assert_allclose(model.predict(swapped), model.predict(fitted))
    assert fitted.filter(maf=0.25).shape == varsel.open_vcf("g.vcf", maf=0.25).shape == (200, 1)


@pytest.mark.parametrize(
    ("code", "name", "alleles"),
    [("1", "1:100:A:G", "G,T"), ("chr01", ".", "G"), ("25", ".", "G"), ("chrUn_1", ".", "G")],
)
def test_plink_scores_any_spelling_as_predict_does(code, name, alleles, rng):
    pairs = rng.integers(2 + alleles.count(","), size=(100, 2))
    write_rows([[code, 100, name, "A", alleles, "GT", *(f"{a}/{b}" for a, b in pairs)]])
    y = (pairs == 1).sum(axis=1) - (pairs == 2).sum(axis=1) + rng.normal(size=100) / 4
    model = varsel.select(genotypes := varsel.open_vcf("g.vcf"), y)
    model.write_scores("w.txt")
    flags = "--vcf g.vcf --allow-extra-chr --set-missing-var-ids @:#:$1:$2 --score w.txt header"
    subprocess.run(
        [program("plink2"), *flags.split(), "cols=scoresums"], check=True, capture_output=True
    )
    scores = np.loadtxt("plink2.sscore", usecols=1)
    assert_allclose(scores + model.intercept, model.predict(genotypes), atol=1e-3)
