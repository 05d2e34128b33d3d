"""Rows and names that must be neither dropped nor mistaken."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

import varsel
from tests.data import mutations
from tests.test_cli_support import attempt, refusal, run
from tests.test_long_runs import STUDY, write_study


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_row_without_a_label_stays_and_one_of_totals_gets_a_warning(rng):
    table = pd.DataFrame([*product([100, 300], [20, 60], [1000, 2000])] * 2, columns=[*"abc"])
    table["y"] = (table["a"] / 50 + rng.normal(size=16)).round(2)
    for last, is_doubtful in ([200, 40, 1500, 9.87], False), (table.sum(), True):
        pd.concat([table, pd.DataFrame([[*last]], columns=[*table])]).to_csv("t.csv", index=False)
        outcome = run("screen t.csv --target y --json")
        assert outcome.json["results"][0]["rows_used"] == 17
        assert ("line 18, holds the totals" in outcome.err) == is_doubtful


def test_a_stored_index_is_no_sample_and_no_predictor(rng):
    write_study(rng)
    expected = run(f"screen {STUDY}").out
    genes = pd.read_csv(
        "genes.bed", sep="\t", keep_default_na=False, na_values="", dtype={"id": str}
    )
    genes.set_axis(rng.permutation(len(genes))).to_parquet("genes.parquet")
    outcome = run(f"screen {STUDY.replace('.bed', '.parquet')}")
    assert outcome.out == expected
    assert "index" not in outcome.err


def test_a_bed_file_without_names_is_refused(rng):
    write_study(rng)
    pd.read_csv("genes.bed", sep="\t").drop(columns="id").to_csv("genes.bed", sep="\t", index=False)
    assert "is the sample 's0'" in refusal(f"screen {STUDY}")


@pytest.mark.slow
def test_a_bed_file_with_any_byte_changed_is_read_or_refused(rng):
    write_study(rng, 4)
    for data in mutations(Path("genes.bed").read_bytes(), rng, 150):
        Path("genes.bed").write_bytes(data)
        assert "Unexpected" not in attempt(f"screen {STUDY}").err


def test_plinks_missing_level_is_no_label_that_rows_share(rng):
    ids, sites = [f"s{k}" for k in range(80)], rng.choice([*"abcd", "NONE"], 80)
    to_bed("g.bed", rng.binomial(2, 0.3, (80, 3)), {"iid": ids})
    y, outputs = 3 * (sites == "a") - 3 * (sites == "NONE") + rng.normal(size=80), set()
    for code in ("NONE", "NA"):
        pd.DataFrame({"IID": ids, "y": y, "site": sites}).replace("NONE", code).to_csv(
            "y.txt", index=False
        )
        outputs.add(run("screen g.bed --pheno y.txt --target y --random site").out)
    assert len(outputs) == 1


def test_a_psam_may_have_fields_beyond_its_header():
    to_bed("g.bed", np.ones((2, 1)))
    Path("g.pgen").write_bytes(Path("g.bed").read_bytes())
    Path("g.psam").write_text("#IID SEX\na 1 retyped\nb 2\n")
    pytest.importorskip("pgenlib")
    assert varsel.open_plink("g.pgen").sample_ids == ("a", "b")


@pytest.mark.parametrize("name", ["NA", "Total", "IID", "FID", "12.0"])
def test_any_name_is_that_of_a_gene_or_of_a_sample(name, rng):
    ids = [name, *(f"s{k}" for k in range(39))]
    to_bed(
        "g.bed", rng.binomial(2, 0.3, (40, 2)), {"fid": ids, "iid": ids, "chromosome": ["1"] * 2}
    )
    names = [*"abcdefghijklm", name]
    genes = pd.DataFrame({"#chr": 1, "start": 0, "end": 1, "id": names})
    genes.join(pd.DataFrame(rng.normal(size=(14, 40)), None, ids)).to_csv(
        "p.txt", sep="\t", index=False
    )
    results = run("screen g.bed --pheno p.txt --window 9 --json").json["results"]
    assert [(r["target"], r["rows_used"]) for r in results] == [(gene, 40) for gene in names]


def test_many_targets_with_missing_values_share_one_note(rng):
    table = pd.DataFrame(rng.normal(size=(40, 14))).mask(np.eye(40, 14) > 0).add_prefix("y")
    table.assign(x=rng.normal(size=40)).to_csv("t.csv", index=False)
    assert "up to 1 row with no value for each of 14" in run("screen t.csv --target y*").err


def test_a_chunk_does_not_take_the_name_of_another_chunks_file(rng):
    pd.DataFrame(rng.normal(size=(40, 3)), columns=["a/b", "a_b", "x"]).to_csv("t.csv", index=False)
    assert "two outputs" in refusal("select t.csv --target a* --chunk 1/2 --model {target}.varsel")
