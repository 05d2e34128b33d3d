"""Files of kinships, and repeated phenotypes, on the command line."""

import gzip
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import varsel
from tests.data import mutations, write_plink
from tests.programs import program
from tests.test_cli_support import refusal, run
from tests.test_kinships import BATCH, sibships
from varsel._formats.kinships import kinship_files, read_kinship

SELECT = "select genotypes.bed --pheno y.txt --json "


@pytest.fixture
def study(tmp_path, monkeypatch, rng):
    monkeypatch.chdir(tmp_path)
    X, y, K = sibships(rng)
    write_plink(tmp_path, X, fid=X.index, iid=X.index, sid=X.columns)
    write_traits("y.txt", y)
    return X, y, K


def write_traits(path, y, **others):
    table = pd.DataFrame({"FID": y.index, "IID": y.index, "y": y.to_numpy(), **others})
    table.to_csv(path, sep="\t", index=False, na_rep="NA")


def _text(rows, delimiter="\t"):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows).encode()


def _triangle(K):
    return [row[: number + 1] for number, row in enumerate(K)]


def _pairs(K, first):
    return [(i + first, j + first, K[i, j]) for i, j in np.argwhere(np.tril(K + first))]


# Each form's file, its file of IDs, and its content.
BESIDE_IDS = {
    "square": ("k.rel", "k.rel.id", _text),
    "square0": ("k.rel", "k.rel.id", lambda K: _text(np.tril(K))),
    "triangle": ("k.rel", "k.rel.id", lambda K: _text(_triangle(K))),
    "gzipped": ("k.rel.gz", "k.rel.id", lambda K: gzip.compress(_text(_triangle(K)))),
    "bin": ("k.rel.bin", "k.rel.id", lambda K: K.astype("<f8").tobytes()),
    "bin4": ("k.rel.bin", "k.rel.id", lambda K: K.astype("<f4").tobytes()),
    "GCTA": ("k.grm.bin", "k.grm.id", lambda K: np.hstack(_triangle(K)).astype("<f4").tobytes()),
    "list": ("k.grm", "k.grm.id", lambda K: _text((i, j, 50, k) for i, j, k in _pairs(K, 1))),
    "sparse": ("k.grm.sp", "k.grm.id", lambda K: _text(_pairs(K, 0))),
}
WITH_IDS = {
    "pandas": lambda K: K.to_csv(),
    "named index": lambda K: K.to_csv(index_label="id", sep="\t"),
    "R": lambda K: K.to_csv(index_label=False, sep=" ", quoting=2),
    "header": lambda K: K.to_csv(index=False),
    "first column": lambda K: K.to_csv(header=False, sep="\t"),
    "decimal commas": lambda K: K.to_csv(sep=";", decimal=",", lineterminator="\r\n"),
    "columns in another order": lambda K: K.iloc[:, ::-1].to_csv(),
}


def write_kinship(K, form="square", header="#FID\tIID\n"):
    name, ids, content = BESIDE_IDS[form]
    Path(name).write_bytes(content(K.to_numpy()))
    Path(ids).write_text(header + "".join(f"{own}\t{own}\n" for own in K.index))
    return name


def result_of(command):
    (result,) = run(command).json["results"]
    return result


@pytest.mark.parametrize("form", BESIDE_IDS)
@pytest.mark.parametrize("header", ["#FID\tIID\n", ""])
def test_the_forms_of_plink_and_gcta(form, header, study):
    K = study[2]
    found = read_kinship(Path(write_kinship(K, form, header)))
    assert_allclose(found.values.toarray() if form == "sparse" else found.values, K)
    assert found.ids.individuals == tuple(K.index)


@pytest.mark.parametrize("form", WITH_IDS)
@pytest.mark.parametrize("has_numbers", [False, True])
def test_ids_in_a_header_or_a_first_column(form, has_numbers, study):
    K = study[2]
    if has_numbers:
        K = K.rename(index=lambda own: "10" + own[1:], columns=lambda own: "10" + own[1:])
    Path("k.txt").write_text(WITH_IDS[form](K), newline="")
    found = read_kinship(Path("k.txt"))
    assert_allclose(found.values, K)
    assert found.ids.individuals == tuple(K.index)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda: Path("k.grm.id").unlink(), "no .id file"),
        (lambda: Path("k.grm.id").write_text("a a\nb b\n"), "fits no matrix of the 2 samples"),
        (lambda: Path("k.grm.id").write_text("a a\n" * 160), "'a' twice"),
        (lambda: Path("k.grm.id").write_text("\n".join(map(str, range(160)))), "No ID of"),
    ],
)
def test_files_that_do_not_go_together_are_refused(spoil, message, study):
    name = write_kinship(study[2], "GCTA")
    spoil()
    assert message in refusal(SELECT + "--kinship " + name)


def test_the_command_matches_by_id_and_leaves_out_what_the_file_lacks(study):
    X, y, K = study
    write_kinship(K.iloc[:2:-1, :2:-1], "GCTA")
    outcome = run(SELECT + "--kinship k")
    assert "Left out 3 samples not in k.grm.bin" in outcome.err
    expected = varsel.select(X[3:], y[3:], random=K)
    assert outcome.json["results"][0]["score"] == pytest.approx(expected.score)


@pytest.mark.slow
def test_a_kinship_beside_labels_is_cross_validated(study, rng):
    X, y, K = study
    y = y + rng.normal(size=7)[BATCH]
    write_traits("y.txt", y, batch=BATCH)
    flags = f"--target y --random batch --cv 3 --kinship {write_kinship(K.iloc[::-1, ::-1])}"
    found, plain = result_of(SELECT + flags), result_of(SELECT + "--target y --cv 3")
    expected = varsel.select(X, y, random={"batch": BATCH, "kinship": K})
    assert found["score"] == pytest.approx(expected.score)
    assert found["cv"]["pps"] < plain["cv"]["pps"]


def test_predict_finds_new_and_training_samples_in_one_square(study):
    X, y, K = study
    is_new = np.arange(160) % 4 == 0
    write_traits("y.txt", y.mask(is_new))
    flag = "--kinship " + write_kinship(K.iloc[::-1, ::-1])
    run(SELECT + flag + " --model m")
    expected = varsel.select(X[~is_new], y[~is_new], random=K)
    outcome = run("predict m genotypes.bed " + flag)
    assert not outcome.err
    assert_allclose(outcome.frame["mean"], expected.predict(X, random=K), atol=1e-5)
    outcome = run("predict m genotypes.bed")
    assert "Give --kinship" in outcome.err
    assert_allclose(outcome.frame["mean"], expected.predict(X), atol=1e-5)
    write_kinship(K / 2)
    assert "--kinship is about 0.5 times" in run("predict m genotypes.bed " + flag).err
    write_kinship(K.iloc[1:, 1:])
    assert "lacks 1 new sample" in refusal("predict m genotypes.bed " + flag)
    run(SELECT + "--model plain")
    assert "without a kinship" in refusal("predict plain genotypes.bed " + flag)


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        ("--make-rel square", "k.rel"),
        ("--make-rel", "k.rel"),
        ("--make-rel bin", "k.rel.bin"),
        ("--make-grm-bin", "k.grm.bin"),
        ("--make-grm-list", "k.grm"),
    ],
)
def test_what_plink2_writes_around_missing_calls(flags, name, study, rng):
    X, y, _ = study
    calls = rng.binomial(1, 0.4, (40, 120)).repeat(4, axis=0) + rng.binomial(1, 0.4, (160, 120))
    calls = np.where(rng.random(calls.shape) < 0.05, np.nan, calls)
    Path("panel").mkdir()
    write_plink(
        Path("panel"), calls[::-1], fid=X.index[::-1], iid=X.index[::-1], chromosome=[1] * 120
    )
    line = [program("plink2"), "--bfile", "panel/genotypes", *flags.split(), "--out", "k"]
    subprocess.run(line, check=True, capture_output=True)

    means, is_called = np.nanmean(calls, axis=0), 1.0 * (calls == calls)
    S = np.nan_to_num(calls - means) / np.sqrt(means * (1 - means / 2))
    K = S @ S.T / (is_called @ is_called.T)
    assert np.linalg.eigvalsh(K).min() < -0.01
    expected = varsel.select(X, y, random=K)
    assert result_of(SELECT + "--kinship " + name)["score"] == pytest.approx(expected.score, 1e-5)


def test_repeated_phenotypes_beside_a_fileset(study, rng):
    X, y, K = study
    rows = rng.permutation(np.r_[5:160, :100, :20])
    X, y = X.iloc[rows], y.iloc[rows] + rng.normal(size=len(rows))
    write_traits("y.txt", y)
    assert "--random" in refusal(SELECT)
    expected = varsel.select(X, y, random=X.index)
    assert result_of(SELECT + "--random IID --model m")["score"] == pytest.approx(expected.score)
    found = run("predict m genotypes.bed").frame["mean"]
    assert_allclose(found, expected.predict(study[0], random=study[0].index), atol=1e-5)
    expected = varsel.select(X, y, random={"IID": X.index, "kinship": K})
    found = result_of(SELECT + "--random IID --kinship " + write_kinship(K))
    assert found["score"] == pytest.approx(expected.score)


def test_numbers_from_0_are_ids_where_the_samples_have_them(study):
    X, y, K = study
    expected, numbers = varsel.select(X, y, random=K).score, X.index.str[1:].astype(int)
    X.assign(y=y).set_axis(numbers).to_csv("data.csv", index_label="id")
    K.set_axis(numbers).set_axis(numbers, axis=1).sort_index().sort_index(axis=1).to_csv("k.csv")
    found = result_of("select data.csv --id id --target y --kinship k.csv --json")
    assert found["score"] == pytest.approx(expected)
    pd.DataFrame(K.to_numpy()).to_csv("k.csv")
    assert result_of(SELECT + "--kinship k.csv")["score"] == pytest.approx(expected)


def test_errors_name_the_flag_that_takes_a_matrix(study):
    name = write_kinship(1 - study[2])
    assert "--kinship is far from positive" in refusal(SELECT + "--kinship " + name)
    assert "use --kinship" in refusal(SELECT + "--random " + name)


@pytest.mark.parametrize("form", ["list", "sparse"])
def test_a_list_that_stops_early_is_refused(form, study):
    path = Path(write_kinship(study[2], form))
    assert read_kinship(Path("k")).path == path
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(varsel.InputError, match="stops early"):
        read_kinship(path)


def test_ids_beside_a_file_name_its_numbered_rows(study):
    K = study[2]
    K.set_axis(range(1, len(K) + 1)).set_axis(range(1, len(K) + 1), axis=1).to_csv("k.csv")
    Path("k.csv.id").write_text("\n".join(K.index))
    assert read_kinship(Path("k.csv")).ids.individuals == tuple(K.index)
    K.iloc[::-1, ::-1].to_csv("k.csv")
    assert_allclose(read_kinship(Path("k.csv")).values, K)


@pytest.mark.parametrize("form", BESIDE_IDS)
def test_a_file_with_any_byte_changed_is_read_or_refused(form, study, rng):
    path = Path(write_kinship(study[2].iloc[:6, :6], form))
    for file in kinship_files(path):
        for data in mutations(whole := file.read_bytes(), rng, 40):
            file.write_bytes(data)
            with suppress(varsel.InputError):
                assert len(set(read_kinship(path).values.shape)) == 1
        file.write_bytes(whole)
