"""One model gives one answer, by whichever function, file or command it is reached."""

import pickle
from functools import cached_property
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import varsel
from tests.data import write_plink
from tests.marks import slow_except
from tests.test_cli_support import run
from varsel._design.predictors import Predictors
from varsel._inputs.options import Options
from varsel._lockstep import alone
from varsel._pipeline.analysis import Choices, analyse
from varsel._pipeline.data import Data

pytestmark = pytest.mark.filterwarnings("ignore::varsel.VarselWarning")

N_ROWS, N_PLATES = 150, 15
STORAGES = ["frame", "array", "fortran", "sparse", "dask", "plink"]
CHOICES = {
    "background": ["auto", True, False],
    "random": [None, "labels", "kinship"],
    "terms": ["linear", "linear", "curves", "interactions", "flexible"],
    "transform": [None, None, "auto", "log"],
    "weights": [None, "precision", "frequency"],
    "variance": ["any", "any", "within-mean", "constant"],
    "noise": ["auto", "auto", "normal", 5],
    "is_censored": [False, True],
    "has_groups": [False, False, True],
    "has_gaps": [False, True],
    "has_categories": [False, True],
    "n_markers": [6, 40],
}


class Study:
    """Markers on plates, with a draw of the options. The seeds take the storages in turn."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.drawn = drawn = {key: own[rng.integers(len(own))] for key, own in CHOICES.items()}
        self.storage = STORAGES[seed % len(STORAGES)]
        G = rng.binomial(2, 0.4, (N_ROWS, drawn["n_markers"])).astype(float)
        age, site = rng.normal(size=N_ROWS), rng.choice(list("abc"), N_ROWS)
        self.plate = rng.integers(N_PLATES, size=N_ROWS)
        mean = 1.5 * G[:, 0] + G[:, 2:].sum(axis=1) / 8 + age + 0.4 * age**2
        mean += (site == "b") * drawn["has_categories"] + rng.normal(size=N_PLATES)[self.plate] / 2
        self.y = np.exp((mean + np.exp(G[:, 0] - 1.5) * rng.normal(size=N_ROWS)) / 6)
        G[(rng.random(G.shape) < 0.02) & drawn["has_gaps"]] = np.nan
        self.markers = pd.DataFrame(G).add_prefix("m")
        self.covariates = pd.DataFrame(
            {"age": age} | ({"site": site} if drawn["has_categories"] else {})
        )
        self.table = self.covariates.join(self.markers)
        self.limit = float(np.quantile(self.y, 0.2)) if drawn["is_censored"] else None
        self.y = np.maximum(self.y, self.limit or 0)
        self.weights = {
            "precision": rng.uniform(0.5, 2, N_ROWS),
            "frequency": 1.0 * (np.arange(N_ROWS) % 9 > 0),
        }.get(drawn["weights"])
        self.kinship = 0.9 * (self.plate[:, None] == self.plate) + 0.1 * np.eye(N_ROWS)
        labels = {"plate": [f"p{plate}" for plate in self.plate]}
        self.random = {"labels": labels, "kinship": self.kinship}.get(drawn["random"])

    @property
    def model_options(self):
        """Those that `fit` takes too."""
        return {
            "noise": self.drawn["noise"],
            "weight_type": self.drawn["weights"] or "frequency",
            "censored": self.limit and (self.limit, None),
            "missing": "mean" if self.drawn["has_gaps"] else None,
        }

    @property
    def options(self):
        named = {key: self.drawn[key] for key in ("background", "terms", "transform", "variance")}
        first = self.covariates.shape[1]
        groups = [[first, first + 1]] if self.drawn["has_groups"] else None
        return self.model_options | named | {"groups": groups}

    @property
    def rows(self):
        return {"sample_weight": self.weights, "random": self.random}

    @cached_property
    def X(self):
        values = self.markers.to_numpy()
        if self.storage == "plink":
            names = {"iid": self.ids, "sid": self.markers.columns}
            return varsel.hstack(
                [self.covariates, varsel.open_plink(write_plink(Path(), values, **names))]
            )
        stored = {
            "frame": self.markers,
            "array": np.ascontiguousarray(values),
            "fortran": np.asfortranarray(values, np.float32),
            "sparse": sparse.csc_array(values),
            "dask": da.from_array(values, chunks=(N_ROWS, 25)),
        }
        return varsel.hstack([self.covariates, stored[self.storage]])

    @property
    def ids(self):
        return [f"s{row}" for row in range(N_ROWS)]

    def write_files(self):
        """Returns the words that name the files, and the flags of `select`."""
        drawn, table = self.drawn, self.table.assign(y=self.y)
        flags = [f"--{key}={drawn[key]}" for key in ("background", "terms", "variance", "noise")]
        flags += [f"--transform={drawn['transform']}"] * bool(drawn["transform"])
        flags += [f"--censored={self.limit!r},"] * drawn["is_censored"]
        flags += ["--missing=mean"] * drawn["has_gaps"]
        if drawn["weights"]:
            table["w"] = self.weights
            flags += ["--weights=w", f"--weight-type={drawn['weights']}"]
        if drawn["random"] == "labels":
            table["plate"] = self.random["plate"]
            flags += ["--random=plate"]
        if drawn["random"] == "kinship":
            np.savetxt("k.txt", self.kinship)
            flags += ["--kinship=k.txt"]
        table.to_csv("t.csv", index=False)
        return ["t.csv"], ["--target=y", *flags]

    def predictions(self, model, X, has_kinship=True):
        random = self.random if has_kinship or self.drawn["random"] == "labels" else None
        mean, std = model.predict(X, random=random), model.predict_std(X, random=random)
        return np.column_stack([mean, std, model.predict_interval(X, random=random)])

    def refit(self, found):
        """The bound of a selection's model, fitted again."""
        if self.drawn["terms"] == "linear" and not found.background_share:
            X, Z = (self.table.iloc[:, c] for c in (found.mean_support, found.variance_support))
            options = self.model_options | self.rows | {"transform": found.power}
            return varsel.fit(X, self.y, Z, **options).lower_bound
        options = Options(**self.model_options, random=self.random)
        data = Data.of(Predictors.of(self.X, None), self.y, self.weights, options)
        analysis = alone(analyse(found._context.specification, data, Choices()))
        return analysis.fitted.posterior.bound + analysis.observation.bound_shift


def assert_same_model(study, other, found, X):
    assert_array_equal(other.mean_support, found.mean_support)
    assert_array_equal(other.variance_support, found.variance_support)
    assert_allclose(other.score, found.score, atol=1e-4)
    expected = study.predictions(found, study.X)
    assert_allclose(study.predictions(other, X), expected, rtol=1e-4)


@pytest.mark.parametrize("seed", slow_except(range(36), 2, 3, 5))
def test_every_route_gives_the_same_model(seed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = Study(seed)
    X, y, options, rows = study.X, study.y, study.options, study.rows
    found = varsel.select(X, y, **options, **rows)
    assert found.mean_inclusion[[0, study.covariates.shape[1]]].min() > 0.5

    estimator = varsel.HeteroscedasticRegressor(**options).fit(study.table, y, **rows)
    assert_same_model(study, estimator.selection_, found, study.table)
    assert_same_model(study, varsel.select_many(X, y[:, None], **options, **rows)[0], found, X)
    found.save("python.varsel")
    loaded = varsel.load("python.varsel")
    for copy in (pickle.loads(pickle.dumps(found)), loaded):
        assert_array_equal(study.predictions(copy, X), study.predictions(found, X))
        assert copy.summary() == found.summary()

    files, flags = study.write_files()
    if study.drawn["has_groups"]:  # which no flag gives
        estimator.selection_.save("command.varsel")
    else:
        run(["select", *files, *flags, "--model=command.varsel"])
    assert_same_model(study, varsel.load("command.varsel"), found, study.table)
    printed = run(["predict", "command.varsel", *files]).frame[["mean", "sd", "lower", "upper"]]
    assert_allclose(printed, study.predictions(found, X, has_kinship=False), rtol=1e-4)

    assert_allclose(study.refit(loaded), found.best.lower_bound, atol=0.05)
    scores = varsel.screen(X, y, given=loaded, **rows)
    many = varsel.screen_many(X, y[:, None], given=found, **rows)[0]
    pd.testing.assert_frame_equal(many.to_frame(), scores.to_frame(), rtol=1e-3, atol=1e-5)
    # No column pays its prior cost, which is at most the log of their number. The p-values could
    # not show that: they test against no effect at all, even one that a background has taken up.
    cost = np.log(study.table.shape[1]) + 1
    assert scores.mean_gain.max() < cost
    assert study.drawn["variance"] != "any" or scores.variance_gain.max() < cost


@pytest.mark.parametrize("seed", slow_except(range(36), 2, 3, 5))
def test_a_window_of_a_wider_matrix_gives_the_same_model(seed, tmp_path, monkeypatch):
    """Columns of noise come first, so that every column of the window has another index."""
    monkeypatch.chdir(tmp_path)
    study, n_before = Study(seed), 7
    X, y, options, rows = study.X, study.y, study.options, study.rows
    noise = np.random.default_rng(seed).normal(size=(N_ROWS, n_before))
    wide = varsel.hstack([pd.DataFrame(noise).add_prefix("noise"), *X.pieces])
    windows = [slice(n_before, None)]
    expected = varsel.select(X, y, **options, **rows)
    if options["groups"]:
        options["groups"] = (np.array(options["groups"]) + n_before).tolist()
    (found,) = varsel.select_many(wide, y[:, None], windows=windows, **options, **rows)
    found.save("window.varsel")
    # A column without a name is called by its index, and so differently in the wider matrix.
    scores = varsel.screen(X, y, given=expected, **rows).to_frame().drop(columns="name")
    scores["column"] += n_before

    for copy in (found, pickle.loads(pickle.dumps(found)), varsel.load("window.varsel")):
        assert_array_equal(copy.mean_support, expected.mean_support + n_before)
        assert_array_equal(copy.variance_support, expected.variance_support + n_before)
        assert_allclose(copy.mean_inclusion[n_before:], expected.mean_inclusion, atol=1e-4)
        assert_allclose(study.predictions(copy, wide), study.predictions(expected, X), rtol=1e-4)
        sets = [(credible.columns - n_before).tolist() for credible in copy.credible_sets]
        assert sets == [credible.columns.tolist() for credible in expected.credible_sets]
        if not expected.background_share:  # a screen's background has all the columns
            (again,) = varsel.screen_many(wide, y[:, None], windows=windows, given=copy, **rows)
            table = again.to_frame()[scores.columns]
            pd.testing.assert_frame_equal(table, scores, rtol=1e-3, atol=1e-5)


def test_a_screen_keeps_the_transform_of_a_given_model(rng):
    X = rng.normal(size=(200, 8))
    y = np.exp(X[:, 0] + 0.3 * rng.normal(size=200))
    scores = varsel.screen(X, y, given=varsel.select(X, y, transform="log"))
    expected = varsel.screen(X, np.log(y), given=([0], []))
    assert_allclose(scores.variance_pvalue, expected.variance_pvalue, rtol=1e-6)
    assert_allclose(scores.mean_estimate, expected.mean_estimate, rtol=1e-6)


def test_a_screen_keeps_the_curves_of_a_given_model(rng):
    X = rng.normal(size=(200, 8))
    X[:, 7] = X[:, 3] ** 2 + rng.normal(size=200)
    y = X[:, 3] ** 2 + 0.3 * rng.normal(size=200)
    scores = varsel.screen(X, y, given=varsel.select(X, y, terms="curves"))
    assert scores.mean_pvalue[3] == 1
    assert scores.mean_pvalue[7] > 1e-3 > varsel.screen(X, y, given=([3], [])).mean_pvalue[7]


def test_a_screen_keeps_the_options_of_a_given_model(rng):
    X, weights = rng.normal(size=(200, 30)), rng.uniform(0.2, 5, 200)
    y = np.maximum(X[:, 0] + X.sum(axis=1) / 5 + rng.normal(size=200) / np.sqrt(weights), -1)
    X[5, 3] = -999
    options = {"censored": (-1, None), "noise": 5, "background": True, "weight_type": "precision"}
    options |= {"missing": "mean", "missing_values": -999, "prior": varsel.Prior(beta_cov=0.3)}
    given = varsel.select(X, y, sample_weight=weights, **options)
    columns = given.mean_support, given.variance_support
    expected = varsel.screen(X, y, given=columns, sample_weight=weights, **options).to_frame()
    many = varsel.screen_many(X, y[:, None], given=given, sample_weight=weights)
    for scores in (varsel.screen(X, y, given=given, sample_weight=weights), many[0]):
        pd.testing.assert_frame_equal(scores.to_frame(), expected, rtol=1e-4)


@pytest.mark.parametrize("argument", ["random", "censored"])
def test_a_screen_asks_for_what_a_given_model_cannot_keep(argument, rng):
    X, y = rng.normal(size=(60, 3)), rng.normal(size=60)
    values = {"random": np.arange(60) // 6, "censored": (np.linspace(-3, -1, 60), None)}
    given = varsel.fit(X, y, **{argument: values[argument]})
    with pytest.warns(varsel.VarselWarning, match=f"Give {argument} here too"):
        varsel.screen(X, y, given=given)
