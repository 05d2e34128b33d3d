"""What was released keeps working, and every entry point takes its options from one place."""

import inspect
import json
import pickle
import tomllib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import varsel
from tests.released_models import predictions
from tests.surface import surface
from varsel._inputs.options import DEFAULTS

FIXTURES = Path(__file__).parent / "fixtures"


def test_the_package_and_its_citation_have_one_version():
    root = Path(__file__).parents[1]
    version = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert varsel.__version__ == version
    assert f"version: {version}" in (root / "CITATION.cff").read_text("utf-8").splitlines()


@pytest.mark.parametrize("file", sorted(FIXTURES.glob("surface-*.json")))
def test_no_released_name_parameter_or_flag_is_gone(file):
    released = json.loads(file.read_text("utf-8"))
    assert len(released) > 700
    assert set(released) - set(surface()) == set()


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0", "0.3.0"])
@pytest.mark.parametrize("name", ["background", "labels", "kinship", "terms", "fit-with-labels"])
def test_a_released_model_predicts_as_it_did(name, release, tmp_path):
    """These releases wrote formats 2 and 3. Saving one again must not change it either."""
    file = FIXTURES / f"models-{release}" / f"{name}.varsel"
    released = json.loads(file.with_suffix(".json").read_text("utf-8"))
    varsel.load(file).save(tmp_path / "again")
    for model in map(varsel.load, (file, tmp_path / "again")):
        assert {fact: getattr(model, fact) for fact in released["facts"]} == released["facts"]
        found = predictions(model, **released["rows"])
        for case, quantities in released["predictions"].items():
            for quantity, values in quantities.items():
                assert_allclose(found[case][quantity], values, 1e-8, err_msg=f"{case}: {quantity}")


@pytest.mark.parametrize("name", ["select", "screen", "fit", "sample", "HeteroscedasticRegressor"])
def test_signatures_have_the_declared_defaults(name):
    parameters = inspect.signature(getattr(varsel, name)).parameters
    shared = parameters.keys() & DEFAULTS.keys()
    if name in ("screen", "fit"):  # these have a background only on request
        assert parameters["background"].default is False
        shared.remove("background")
    assert len(shared) > 3
    assert {key: parameters[key].default for key in shared} == {
        key: DEFAULTS[key] for key in shared
    }


def test_the_estimator_has_every_option_of_select():
    options = inspect.signature(varsel.select).parameters.keys() & DEFAULTS.keys()
    options.remove("random")  # it has a value per row, so it goes to fit
    assert options <= varsel.HeteroscedasticRegressor().get_params().keys()


def test_an_input_error_has_its_fields_and_survives_pickling():
    pandas = pytest.importorskip("pandas")
    X = pandas.DataFrame(np.eye(5), columns=["a", "b", "{c}", "d", "e"])
    X.iloc[3, 2] = np.nan
    with pytest.raises(varsel.InputError) as caught:
        varsel.select(X, np.arange(5))
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert isinstance(error, ValueError)
        assert (error.argument, error.row, error.column) == ("X", 3, 2)
        assert 'missing="mean"' in error.remedy
        assert str(error).endswith(f"row 3, column 2 ('{{c}}'). {error.remedy}")
