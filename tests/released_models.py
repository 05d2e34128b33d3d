"""Small saved models of the installed varsel, and what they predict.

`python -m tests.released_models FOLDER` writes them. Run it with a release, never with the code
under test, and keep the folder in tests/fixtures.
"""

import json
import sys
from pathlib import Path

import numpy as np

import varsel

N_TRAINING, N_NEW, N_COLUMNS = 90, 5, 12


def predictions(model, X, y, random):
    """With the rows' `random` and without it, from the model and from its best one alone."""
    cases = {"model": (model, random)}
    if random is not None:
        cases["without random"] = model, None
    if isinstance(model, varsel.Selection):
        cases["best"] = model.best, random
    return {
        case: {
            "mean": own.predict(X, random=given).tolist(),
            "std": own.predict_std(X, random=given).tolist(),
            "interval": own.predict_interval(X, level=0.9, random=given).tolist(),
            "log_density": own.log_density(X, y, random=given).tolist(),
        }
        for case, (own, given) in cases.items()
    }


def _studies():
    """Each model's name, the function that fits it, X, y, `random` and further options."""
    rng, n_rows = np.random.default_rng(0), N_TRAINING + N_NEW
    X, family = rng.normal(size=(n_rows, N_COLUMNS)).round(2), rng.integers(6, size=n_rows)
    family[-1] = 6  # a level that the fit has not seen
    X[-2] *= 2  # a distant row, for which the coefficients' uncertainty matters
    noise = np.exp(X[:, 1] / 2) * rng.normal(size=n_rows)
    y = 2 * X[:, 0] + noise
    related, polygenic = y + 2 * rng.normal(size=7)[family], y + X.sum(axis=1) / 2
    kinship = (family[:, None] == family[:N_TRAINING]) / 2 + np.eye(n_rows, N_TRAINING) / 2
    curved = np.exp(X[:, 0] / 2 + X[:, 2] ** 2 / 4 + noise / 8)
    yield "background", varsel.select, X, polygenic, None, {"background": True}
    yield "labels", varsel.select, X, related, family, {}
    yield "kinship", varsel.select, X, related, kinship, {}
    yield "terms", varsel.select, X, curved, None, {"terms": "flexible", "transform": "log"}
    yield "fit-with-labels", varsel.fit, X[:, :3], related, family, {}


def write(folder):
    folder.mkdir(exist_ok=True)
    old, new = slice(N_TRAINING), slice(N_TRAINING, None)
    for name, fit, X, y, random, options in _studies():
        model = fit(X[old], y[old], random=None if random is None else random[old], **options)
        model.save(folder / f"{name}.varsel")
        rows = {"X": X[new].tolist(), "y": y[new].tolist()}
        rows["random"] = None if random is None else random[new].tolist()
        facts = {
            name: getattr(model, name)
            for name in (
                "mean_terms",
                "variance_terms",
                "background_share",
                "random_share",
                "power",
            )
        }
        record = {"rows": rows, "facts": facts, "predictions": predictions(model, **rows)}
        (folder / f"{name}.json").write_text(json.dumps(record) + "\n", "utf-8")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
