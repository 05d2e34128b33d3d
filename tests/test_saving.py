import json
import os
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import varsel
from tests.data import assert_identical, planted, write_plink
from tests.format_fixtures import facts
from tests.released_models import predictions
from varsel._errors import hold_warnings
from varsel._saving import archive

FIXTURES = Path(__file__).parent / "fixtures"


def frame_and_response():
    X, y = planted(np.random.default_rng(1), 120, 12)
    frame = pd.DataFrame(X).add_prefix("é").assign(copy=X[:, 1], site=list("abc") * 40)
    frame.iloc[3, 5], y[7] = np.nan, 60
    return frame, y + 3 * (frame["site"] == "c").to_numpy()


@pytest.fixture(scope="module")
def selection():
    return varsel.select(*frame_and_response(), missing="mean")


@pytest.fixture
def saved(selection, tmp_path):
    selection.save(tmp_path / "model")
    return tmp_path / "model"


def test_a_selection_comes_back_whole(selection, saved):
    loaded, (frame, y) = varsel.load(saved), frame_and_response()
    assert_identical(loaded, selection, frame)
    assert_array_equal(loaded.log_density(frame, y), selection.log_density(frame, y))
    assert_array_equal(loaded.best.predict_interval(frame), selection.best.predict_interval(frame))
    assert_array_equal(loaded.row_weights, selection.row_weights)
    assert loaded.summary() == selection.summary()
    for name in ("path", "models", "mean_stand_ins", "variance_stand_ins", "n_passes", "dof"):
        assert repr(getattr(loaded, name)) == repr(getattr(selection, name))


def test_a_fit_with_its_own_z_comes_back(rng, tmp_path):
    X, y = planted(rng, 80, 12)
    Z = np.c_[np.ones(80), X[:, 5]]
    fit = varsel.fit(X, y, Z, intercept=False)
    fit.save(str(tmp_path / "fit"))
    loaded = varsel.load(tmp_path / "fit")
    assert_array_equal(loaded.predict_interval(X, Z), fit.predict_interval(X, Z))
    assert_array_equal(loaded.coef_cov, fit.coef_cov)


def test_a_version_1_file_still_opens():
    model = varsel.load(FIXTURES / "version-1.varsel")
    expected = json.loads((FIXTURES / "version-1.json").read_text(encoding="utf-8"))
    frame = pd.DataFrame(expected["X"])
    assert_allclose(model.predict(frame), expected["predict"], rtol=1e-12)
    assert_allclose(model.predict_std(frame), expected["predict_std"], rtol=1e-12)
    assert_allclose(model.mean_inclusion, expected["mean_inclusion"], rtol=1e-12)
    assert model.mean_names == expected["mean_names"]
    assert (len(model.path), len(model.models)) == (expected["moves"], expected["models"])


def test_a_version_2_file_still_opens():
    """It has a background, labels, derived terms, a transform, limits, precisions and codes."""
    model = varsel.load(FIXTURES / "version-2.varsel")
    expected = json.loads((FIXTURES / "version-2.json").read_text(encoding="utf-8"))
    frame, random = pd.DataFrame(expected["X"]), expected["random"]
    for method in ("predict", "predict_interval"):
        assert_allclose(getattr(model, method)(frame, random=random), expected[method], rtol=1e-6)
    assert_allclose(model.log_density(frame, expected["y"], random=random), expected["log_density"])
    assert model.mean_terms == expected["mean_terms"]
    assert model.variance_terms == expected["variance_terms"]
    assert [model.background_share, model.random_share] == expected["shares"]


def test_a_version_3_file_still_opens():
    """It has a background, models that predict without it, a prior and fixed tails."""
    model = varsel.load(FIXTURES / "version-3.varsel")
    expected = json.loads((FIXTURES / "version-3.json").read_text(encoding="utf-8"))
    X, y = np.array(expected["X"]), expected["y"]
    assert_allclose(model.predict(X), expected["predict"], rtol=1e-9)
    assert_allclose(model.predict_std(X), expected["predict_std"], rtol=1e-9)
    assert_allclose(model.log_density(X, y), expected["log_density"], rtol=1e-9)
    assert model.mean_terms == expected["mean_terms"]
    assert (model.background_share, model.dof) == (expected["background_share"], 7)


def test_a_version_3_file_with_a_kinship_still_finds_its_samples():
    model = varsel.load(FIXTURES / "version-3-kinship.varsel")
    expected = json.loads((FIXTURES / "version-3-kinship.json").read_text(encoding="utf-8"))
    markers, ids = np.array(expected["markers"]), expected["ids"]
    random = {"grm": pd.DataFrame(markers @ markers.T, ids, ids), "plate": expected["plate"]}
    found = model.predict_interval(pd.DataFrame(expected["X"]), random=random)
    assert_allclose(found, expected["predict_interval"], rtol=1e-9)


@pytest.mark.parametrize("name", ["selection", "fit", "curves", "experts"])
def test_a_version_4_file_still_opens(name):
    model = varsel.load(FIXTURES / f"version-4-{name}.varsel")
    expected = json.loads((FIXTURES / f"version-4-{name}.json").read_text(encoding="utf-8"))
    assert model.notes or name == "experts"
    assert facts(model) == expected["facts"]
    for case, quantities in predictions(model, **expected["rows"]).items():
        for quantity, values in quantities.items():
            assert_allclose(values, expected["predictions"][case][quantity], rtol=1e-9)


def test_a_selection_of_version_3_keeps_its_notes(tmp_path):
    def downgrade(record):
        record["version"], record["selection"]["notes"] = 3, record.pop("notes")

    model = varsel.load(FIXTURES / "version-4-selection.varsel")
    model.save(tmp_path / "model")
    rewrite(tmp_path / "model", downgrade)
    old = varsel.load(tmp_path / "model")
    assert facts(old) == facts(model)
    assert old.best.notes == old.notes


def rewrite(path, change):
    with zipfile.ZipFile(path) as file:
        record, numbers = json.loads(file.read("model.json")), file.read("numbers.f64")
    change(record)
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("model.json", json.dumps(record))
        file.writestr("numbers.f64", numbers)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: r.update(version=5), "version 5, newer.*Upgrade"),
        (lambda r: r.update(format="other"), "not a saved varsel model"),
        (lambda r: r.pop("estimate"), "lacks 'estimate'"),
        (lambda r: r["estimate"]["parts"][0]["terms"].append(99), "column indices"),
        (lambda r: r["estimate"]["parts"][0]["root"].update(start=10**9), "damaged"),
        (lambda r: r["selection"]["ensemble"].pop(0), "model weights"),
    ],
)
def test_a_wrong_record_is_refused(saved, change, message):
    rewrite(saved, change)
    with pytest.raises(ValueError, match=message):
        varsel.load(saved)


def test_damage_is_refused_or_harmless(selection, saved, rng):
    content, refused = saved.read_bytes(), 0
    for place in [
        *rng.integers(len(content), size=30),
        *range(len(content) - 140, len(content), 5),
    ]:
        flipped = content[:place] + bytes([content[place] ^ 0x55]) + content[place + 1 :]
        for damaged in (content[:place], flipped):
            saved.write_bytes(damaged)
            try:
                assert varsel.load(saved).summary() == selection.summary()
            except ValueError as error:
                refused += str(saved) in str(error)
    assert refused > 85


def places(node):
    """Every container in a record, with each of its first few keys."""
    keys = node if isinstance(node, dict) else range(min(len(node), 3))
    for key in keys:
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def test_a_fuzzed_record_gives_a_usable_model_or_names_the_file(tmp_path, rng):
    G, y = planted(rng, X=rng.integers(3, size=(80, 12)))
    X = varsel.hstack(
        [pd.DataFrame({"site": list("abcd") * 20}), varsel.open_plink(write_plink(tmp_path, G))]
    )
    path, refused = tmp_path / "model", 0
    varsel.select(X, y, keep="site", search="forward").save(path)
    content = path.read_bytes()
    junk = [None, -1, 0, 1, 10**30, 0.5, "", "x", True, [], {}, [[]], ["x"], [0], float("nan")]

    def spoil(record):
        spots = list(places(record["columns"] if rng.random() < 0.3 else record))
        node, key = spots[rng.integers(len(spots))]
        node[key] = junk[rng.integers(len(junk))]

    for _ in range(300):
        path.write_bytes(content)
        rewrite(path, spoil)
        try:
            model = varsel.load(path)
        except varsel.InputError as error:
            refused += str(path) in str(error)
            continue
        assert model.summary()
        with suppress(varsel.InputError), hold_warnings():
            assert len(model.predict_std(X)) == 80
    assert 150 < refused < 300


def test_a_version_1_model_of_genotypes_finds_its_variants(tmp_path, rng):
    G, y = planted(rng, X=rng.integers(3, size=(150, 12)))
    ids, a, c = [f"rs{j}" for j in range(12)], ["A"] * 12, ["C"] * 12
    file = varsel.open_plink(write_plink(tmp_path, G, sid=ids, allele_1=a, allele_2=c))
    fit = varsel.fit(file, y)
    fit.save(tmp_path / "model")
    pd.testing.assert_frame_equal(varsel.load(tmp_path / "model").to_frame(), fit.to_frame())

    def downgrade(record):
        record["version"] = 1
        del record["columns"][0]["variants"], record["columns"][0]["missing_values"]

    rewrite(tmp_path / "model", downgrade)
    old = varsel.load(tmp_path / "model")
    (tmp_path / "new").mkdir()
    new = write_plink(tmp_path / "new", 2 - G[:, ::-1], sid=ids[::-1], allele_1=c, allele_2=a)
    assert_allclose(old.predict(varsel.open_plink(new)), fit.predict(G))
    assert old.to_frame()["position"].isna().all()


def test_an_oversized_file_is_refused(saved, monkeypatch):
    monkeypatch.setattr(archive, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(ValueError, match="above the limit"):
        varsel.load(saved)


def test_a_failed_save_leaves_the_old_file(selection, saved, monkeypatch):
    def fail(descriptor):
        raise OSError("disk full")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="disk full"):
        selection.best.save(saved)
    assert saved.read_bytes() == before
    assert os.listdir(saved.parent) == ["model"]
