"""Tables as people save them: the clean table's result, or a message that names the cause."""

import bz2
import gzip
import io
import lzma
import re
import tracemalloc
import zipfile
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


def gzipped(text):
    return gzip.compress(text.encode(), 1)


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def workbook(table, **options):
    table.to_excel(buffer := io.BytesIO(), engine="openpyxl", **options)
    return buffer.getvalue()


def summarised(**statistics):
    table = TABLE.set_axis([f"s{i}" for i in range(40)])
    rows = table.drop(columns="site").agg(list(statistics.values())).round(3)
    return pd.concat([table, rows.set_axis(list(statistics))])


SAME = {
    "zip": zipped({"t/data.csv": CSV, "README.txt": "Hello", "__MACOSX/t/._data.csv": "?"}),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode()),
    "workbook": workbook(summarised(Total="sum"), startrow=2, startcol=1),
    "code page": CSV.encode("cp1252"),
    "unmarked utf-16": CSV.encode("utf-16-le"),
    "units row": "\n".join([LINES[0], "m,m,kg,s,,kg", *LINES[1:]]),
    "R row names between commas": TABLE.set_axis(np.arange(40) ** 2).to_csv(
        index_label=False, quoting=1
    ),
    "tabs and spaces": CSV.replace(",", " ", 30).replace(",", "\t"),
    "footnotes": CSV + "\nSource: our own\n* estimated\n",
    "mean and deviation": summarised(Mean="mean", SD="std").to_csv(),
    "extremes": summarised(n="count", min="min", max="max").to_csv(),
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
    "binary": (bytes(500), "is not text"),
    "no header": ("\n".join(LINES[1:]), "no header.*--no-header"),
    "two tables": (zipped({"a.csv": CSV, "b.csv": CSV}), "holds 'a.csv', 'b.csv'"),
    "cut zip": (zipped({"a.csv": CSV})[:-30], "damaged zip"),
    "document": (b"%PDF-1.7", "Save the table as CSV"),
    "two stray quotes": (
        sample_table(120).to_csv(index=False) + '1,2,3,4,"Lyon,5\n' * 2,
        "line 122, .*quotation mark",
    ),
    "word below empty lines": (with_cell("x").replace("\n", "\n\n,,,,,\n", 2), "line 11, "),
    "remark among the rows": (CSV + "Source: us\n" + LINES[1], "line 42, has 1 cell"),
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


def test_levels_that_differ_only_in_case_get_a_warning():
    save(with_cell("LYON", "site"))
    assert "has both 'LYON' (line 7) and 'Lyon'" in run(SCREEN).err


@pytest.mark.parametrize("pack", [str.encode, gzipped, lambda text: zipped({"t.csv": text})])
def test_text_above_the_limit_is_refused_without_being_held(pack, monkeypatch):
    monkeypatch.setattr("varsel._formats.unpacking.MAX_TEXT_BYTES", 2**24)
    monkeypatch.setattr("varsel._formats.unpacking._HELD_BYTES", 2**20)
    save(pack("1,2\n" * (2**22 + 1)))
    tracemalloc.start()
    message, (_, peak) = refusal(SCREEN), tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert "limit of 0.015625 GiB" in message
    assert peak < 2**23


def test_a_packed_file_too_long_to_hold_at_once_is_read_whole(monkeypatch):
    monkeypatch.setattr("varsel._formats.unpacking._BLOCK_BYTES", 100)
    monkeypatch.setattr("varsel._formats.unpacking._HELD_BYTES", 300)
    save(gzipped(CSV))
    assert_same_as_library(run(SCREEN))


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzipped(CSV))))
    assert_same_as_library(run("screen - --target y --json"))


def test_sheets_by_name_and_by_number():
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"About": ["this"]}).to_excel(book, sheet_name="Cover", index=False)
        TABLE.to_excel(book, sheet_name="All", index=False)
        TABLE[:30].to_excel(book, sheet_name="Some", index=False)
        TABLE.assign(c=[1] * 39 + ["x"]).to_excel(book, sheet_name="Bad", startrow=3)
    command = "screen book.xlsx --target y --json "
    assert_same_as_library(outcome := run(command))
    assert "Read the sheet 'All'" in outcome.err
    assert_same_as_library(run(command + "--sheet some"), TABLE[:30])
    assert "line 44, column 'c'" in refusal(command + "--sheet 4")
    assert "It has 'Cover', 'All'" in refusal(command + "--sheet 5")


def test_a_file_without_a_header_and_one_with_numbers_for_names():
    save("\n".join(LINES[1:]))
    table = TABLE.set_axis(["x0", "x1", "x2", "x3", "x4", "y"], axis=1)
    assert_same_as_library(run("screen data --no-header --target x5 --json"), table)
    table = TABLE.set_axis(["7", "3", "9", "1", "site", "y"], axis=1)
    save(table.rename(columns={"y": "0"}).to_csv(index=False))
    assert_same_as_library(run("screen data --header --target 0 --json"), table)
    save(TABLE.drop(columns="site").set_axis(range(5), axis=1).to_csv(index=False))
    assert run("screen data --target 4 --json").json["results"][0]["rows_used"] == 40


def test_genes_in_rows_with_targets_in_a_second_table():
    table = TABLE.set_axis([f"GSM{i}" for i in range(40)])
    save(table[["a", "b", "c", "d"]].T.to_csv(index_label="gene"))
    table[["site", "y"]].assign(other=1)[:2:-1].to_csv("p.csv", index_label="title")
    outcome = run(SCREEN + "--transpose --pheno p.csv")
    assert_same_as_library(outcome, TABLE[3:].drop(columns="site"))
    assert "3 samples of data not in p.csv" in outcome.err
    run("select data --transpose --pheno p.csv --target y --keep site --model m")
    predicted = run("predict m data --transpose --pheno p.csv").frame
    assert list(predicted["id"]) == list(table.index)
    expected = varsel.load("m").predict(TABLE[3:].drop(columns="y"))
    np.testing.assert_allclose(predicted["mean"], [np.nan] * 3 + list(expected))
    table.assign(y="x").to_csv("p.csv", columns=["y"])
    assert "p.csv, line 2, column 'y'" in refusal(SCREEN + "--transpose --pheno p.csv")


def test_declared_codes_are_missing_and_their_rows_can_be_dropped():
    table = TABLE.astype(object)
    table.loc[0, "a"], table.loc[1, "y"], table.loc[2, "c"] = "-999.0", -999, "ND"
    table.loc[3, "site"], table.loc[0, "site"] = "ND", "Oslo"
    save(table.to_csv(index=False))
    outcome = run(SCREEN + "--missing-values -999,ND --missing drop")
    assert_same_as_library(outcome, TABLE[4:])
    assert "Dropped 3 rows with a missing predictor" in outcome.err
    assert outcome.json["results"][0]["rows_dropped"] == 4
    run("select data --target y --missing-values -999,ND --missing drop --keep c --model m")
    save(with_cell("ND"))
    blank = run("predict m data --missing-values ND --missing drop").frame["mean"].isna()
    assert np.flatnonzero(blank).tolist() == [5]


@pytest.mark.parametrize(
    ("word", "encoding"),
    [
        ("Besançon", "cp1252"),
        ("Среднее количество осадков в течение сезона", "cp1251"),
        ("東京都のデータ", "cp932"),
    ],
)
def test_code_pages_are_detected_and_named(word, encoding):
    table = TABLE.rename(columns={"a": word}).replace("Köln", "Bonn")
    save(table.to_csv(index=False).encode(encoding))
    assert_same_as_library(outcome := run(SCREEN), table)
    assert f"as {encoding}" in outcome.err


@pytest.mark.parametrize("label", ["Max", "SD", "Average"])
def test_a_last_sample_that_is_only_called_like_a_statistic_stays(label):
    table = TABLE.assign(site=[*TABLE["site"][:-1], label])
    save(table.to_csv(index=False))
    assert_same_as_library(run(SCREEN), table)


def test_a_wide_table_is_read_across_chunks(rng):
    table = pd.DataFrame(rng.integers(3, size=(120, 10_000))).add_prefix("m")
    save(table.assign(y=3 * table["m9876"] + rng.normal(size=120)).to_csv(index=False))
    (result,) = run(SCREEN + "--top 1").json["results"]
    assert (names(result["mean"]), result["rows_used"]) == (["m9876"], 120)


def test_a_tall_table_is_read_on_several_threads(monkeypatch):
    monkeypatch.setattr("varsel._formats.tables.text._BLOCK_BYTES", 1000)
    monkeypatch.setattr("varsel._formats.tables.text._BLOCK_ROWS", 10)
    monkeypatch.setattr("varsel._formats.tables.parsing._PARALLEL_CELLS", 1000)
    table = sample_table(20_000)
    save(table.to_csv(index=False))
    assert_same_as_library(run(SCREEN), table)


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
