"""Small saved models in the present format, and what they predict.

`python -m tests.format_fixtures` writes them to tests/fixtures, under the format's version. Run it
whenever that version changes, until it is released. Never replace the files of a released one.
"""

import json
import warnings
from pathlib import Path

import numpy as np

import varsel
from tests.released_models import predictions
from varsel._saving.archive import VERSION


def facts(model):
    """What must come back exactly."""
    if isinstance(model, varsel.Experts):
        return {"shares": model.shares.tolist(), "names": model.to_frame()["name"].tolist()}
    sets = getattr(model, "credible_sets", ())
    return {
        "mean_terms": model.mean_terms,
        "variance_terms": model.variance_terms,
        "notes": [[note.kind, note.column, note.message] for note in model.notes],
        "credible_sets": [[credible.part, credible.columns.tolist()] for credible in sets],
    }


def write(folder):
    """A selection from a window, and a fit. Both have a note, since y is piled at its lowest. Then
    a mixture, and a curve with gaps whose mean is corrected."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 10)).round(2)
    y = np.maximum(2 * X[:, 6] + np.exp(X[:, 8] / 2) * rng.normal(size=150), -2).round(2)
    with warnings.catch_warnings(action="ignore", category=varsel.VarselWarning):
        (selection,) = varsel.select_many(X, y[:, None], windows=[slice(4, 10)], n_jobs=1)
        models = {"selection": selection, "fit": varsel.fit(X, y, variance="constant")}
    regimes = np.where(X[:, 0] > 0, 8 - X[:, 1], X[:, 2]) + rng.normal(size=150) / 2
    models["experts"] = varsel.select_experts(X, regimes)
    curved = np.exp(np.sqrt(abs(X[:, 0].round())) + rng.gamma(2, size=150) / 3)
    models["curves"] = varsel.select(X.round(), curved, terms="curves")
    rows = {"X": X[:3].tolist(), "y": y[:3].tolist(), "random": None}
    for name, model in models.items():
        file = folder / f"version-{VERSION}-{name}.varsel"
        model.save(file)
        expected = {"rows": rows, "facts": facts(model), "predictions": predictions(model, **rows)}
        file.with_suffix(".json").write_text(json.dumps(expected) + "\n", "utf-8")


if __name__ == "__main__":
    write(Path(__file__).parent / "fixtures")
