"""Tables as people save them: the clean table's result, or a message that names the cause."""

import gzip
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import varsel
from tests.test_cli_support import names, refusal, run, sample_table

TABLE = sample_table(40)
CSV = TABLE.to_csv(index=False)
LINES = CSV.splitlines()
EUROPEAN = TABLE.to_csv(index=False, sep=";", decimal=",")
SCREEN = "screen data --target y --json "


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(content):
    Path("data").write_bytes(content if isinstance(content, bytes) else content.encode())


def with_cell(text, column="c"):
    """The table with one cell of line 7 replaced."""
    table = TABLE.astype(object)
    table.loc[5, column] = text
    return table.to_csv(index=False)


def assert_same_as_library(outcome, table=TABLE, **options):
    scores = varsel.screen(table.drop(columns="y"), table["y"], **options)
    gains = {row["name"]: row["gain"] for row in outcome.json["results"][0]["mean"]}
    assert gains == pytest.approx(dict(zip(scores.mean_candidates, scores.mean_gain, strict=True)))


SAME = {
    "clean": CSV,
    "gzip": gzip.compress(CSV.encode()),
    "parquet": TABLE.to_parquet(),
    "parquet with an index": TABLE.set_axis(np.arange(40) ** 2).to_parquet(),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16 with tabs": CSV.replace(",", "\t").encode("utf-16"),
    "utf-32": CSV.encode("utf-32"),
    "separate accent": CSV.replace("ö", "o\u0308", 1),
    "windows line ends": CSV.replace("\n", "\r\n"),
    "mac line ends": CSV.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": TABLE.to_csv(index=False, decimal=","),
    "stated delimiter": "sep=;\n" + EUROPEAN,
    "aligned with spaces": TABLE.to_string(index=False),
    "title": "Results, 2024\n\n" + CSV,
    "padded title": "Results,,,,,\nBy,me,,,,\n,,,,,\n" + CSV,
    "empty rows": "\n".join([*LINES[:3], "", "  ", *LINES[3:], ",,,,,"]),
    "stray spaces": CSV.replace(",", " , "),
    "trailing delimiter": CSV.replace("\n", ",\n"),
    "typographic minus": CSV.replace("-", "−"),
    "capital target": CSV.replace("site,y", "site,Y"),
    "pandas index": TABLE.to_csv(),
    "pandas index twice": TABLE.rename_axis("Unnamed: 0").to_csv(),
    "R row names": TABLE.to_csv(sep="\t", index_label=False),
    "text ID": TABLE.assign(mouse=[f"M{i}" for i in range(40)]).to_csv(index=False),
    "numeric ID": TABLE.assign(SampleID=np.arange(40) * 7 + 100).to_csv(index=False),
    "row counter": TABLE.to_csv(index_label="k"),
    "empty column": TABLE.assign(notes="").to_csv(index=False),
    "row without a target": CSV + "oops,,1,2,Paris,NA\n",
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_result(form):
    save(SAME[form])
    assert_same_as_library(run(SCREEN))


REFUSED = {
    "code page": (CSV.encode("cp1252"), r"not UTF-8 text: line \d+ .*0xf6.*--encoding"),
    "unmarked utf-16": (CSV.replace("ö", "o").encode("utf-16-le"), "--encoding utf-16-le"),
    "stray word": (with_cell("high"), "line 7, column 'c', has 'high'"),
    "stray word below a title": ("Title\n\n" + with_cell("#DIV/0!"), "line 9, column 'c'"),
    "word in the target": (with_cell("<5", "y"), "line 7, column 'y', has '<5'"),
    "mostly censored": (
        TABLE.assign(c=["ND"] * 30 + list(range(10))).to_csv(),
        "line 2, column 'c', has 'ND'",
    ),
    "infinity": (with_cell("inf"), "line 7, column 'c', has 'inf'"),
    "missing": (with_cell(""), "line 7, column 'c', has a missing value.*--missing mean"),
    "missing level": (with_cell("NA", "site"), "line 7, column 'site', has a missing value"),
    "thousands": (with_cell("1,234"), "line 7, column 'c', has '1,234'.*--decimal"),
    "point or thousands": ("a;y\n1.234;1\n2.500;2\n7;4\n", "'1.234' may mark decimals"),
    "percentages": (TABLE.assign(c=TABLE["c"].map("{}%".format)).to_csv(), "line 2, column 'c'"),
    "units row": ("\n".join([LINES[0], "m,m,kg,s,,kg", *LINES[1:]]), "line 2, .* has 'kg'"),
    "totals row": (CSV + "1,2,3,4,Total,5\n", "line 42, .* totals"),
    "short row": (CSV + "1,2\n", "line 42, has 2 cells, but the header on line 1 has 6"),
    "long row": (CSV + "1,2,3,4,Lyon,5,6\n", "line 42, has 7 cells"),
    "open quote": (CSV + '1,2,3,4,Lyon,"5\n1,2,3,4,Lyon,5\n', "line 42, .*quotation mark"),
    "repeated name": (CSV.replace("a,b", "a,a", 1), "Several columns are named 'a'"),
    "no target": (CSV.replace("site,y", "site,yy"), "--target needs the column 'y'.*'yy'"),
    "empty": ("", "is empty"),
    "header only": (LINES[0], "no rows below its header"),
    "cut gzip": (gzip.compress(CSV.encode())[:-20], "damaged gzip"),
    "cut parquet": (TABLE.to_parquet()[:-20], "damaged Parquet"),
    "workbook": (b"PK\x03\x04....", "Save the table as CSV"),
    "levels": ("g,y\n" + "".join(f"g{i // 2},{i}\n" for i in range(2002)), "limit of 1000"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_the_refusal_names_the_cause(form):
    content, cause = REFUSED[form]
    save(content)
    assert re.search(cause, refusal(SCREEN))


def test_flags_settle_ambiguous_files():
    save(CSV.replace(",", ":").encode("cp1252"))
    assert_same_as_library(run(SCREEN + "--encoding cp1252 --delimiter :"))
    table = TABLE.assign(c=1234.0 + np.arange(40) ** 2)
    save(table.assign(c=table["c"].map("{:,.0f}".format)).to_csv(index=False))
    assert_same_as_library(run(SCREEN + "--decimal point"), table)


@pytest.mark.parametrize("spelling", ["", "NA", "n/a", "NaN", "NULL", "None", "#N/A", ".", "-"])
def test_spellings_of_a_missing_value(spelling):
    save(with_cell(spelling))
    table = TABLE.assign(c=TABLE["c"].mask(TABLE.index == 5))
    assert_same_as_library(run(SCREEN + "--missing mean"), table, missing="mean")


def test_what_is_left_out_is_said():
    save(TABLE.assign(y=TABLE["y"].mask(TABLE.index < 3), id=range(40), lipid=1.0).to_csv())
    outcome = run(SCREEN)
    assert "Dropped 3 rows with no value for 'y'" in outcome.err
    assert "Left out 2 ID columns: '(unnamed)', 'id'." in outcome.err
    assert outcome.json["results"][0]["rows_dropped"] == 3
    assert_same_as_library(outcome, TABLE[3:])


def test_codes_are_levels_on_request():
    table = TABLE.assign(batch_id=np.arange(40) % 3)
    save(table.to_csv(index=False))
    assert_same_as_library(
        run(SCREEN + "--categorical batch_id"), table.astype({"batch_id": "category"})
    )


def test_dates_with_points_are_levels_like_other_dates():
    table = TABLE.assign(day=["01.03.2024", "02.03.2024"] * 20)
    save(table.to_csv(index=False))
    assert_same_as_library(run(SCREEN), table)


def test_levels_that_differ_only_in_case_get_a_warning():
    save(with_cell("LYON", "site"))
    assert "has both 'LYON' (line 7) and 'Lyon'" in run(SCREEN).err


def test_text_above_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("varsel._cli.text.MAX_TEXT_BYTES", 1000)
    save(gzip.compress(CSV.encode()))
    assert "limit of 1000 bytes" in refusal(SCREEN)


def test_a_wide_table_is_read_across_chunks(rng):
    table = pd.DataFrame(rng.integers(3, size=(120, 10_000))).add_prefix("m")
    save(table.assign(y=3 * table["m9876"] + rng.normal(size=120)).to_csv(index=False))
    (result,) = run(SCREEN + "--top 1").json["results"]
    assert (names(result["mean"]), result["rows_used"]) == (["m9876"], 120)


def test_an_array_alone_or_with_its_targets():
    numbers = TABLE.drop(columns="site").to_numpy()
    table = pd.DataFrame(numbers, columns=["x0", "x1", "x2", "x3", "y"])
    for name, array in {"all": numbers, "X": numbers[:, :4], "y": numbers[:, 4]}.items():
        np.save(name, array)
    assert_same_as_library(run("screen all.npy --target x4 --json"), table)
    assert_same_as_library(run("screen X.npy --pheno y.npy --target y0 --json"), table)

    np.save("y", numbers[1:, 4])
    assert "39 rows, but X.npy has 40" in refusal("screen X.npy --pheno y.npy --target y0")
    np.save("all", np.array([{}]))
    assert "not an array of numbers" in refusal("screen all.npy --target x0")
