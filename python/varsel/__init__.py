"""Variable selection in the mean and the variance of a linear regression, by variational Bayes."""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from varsel import plot as plot
    from varsel._api.fit import fit
    from varsel._api.many import select_many
    from varsel._api.sample import sample
    from varsel._api.screen import screen, screen_many
    from varsel._api.select import select
    from varsel._design.hstack import hstack
    from varsel._errors import ConvergenceWarning, InputError, VarselWarning
    from varsel._estimator import HeteroscedasticRegressor as HeteroscedasticRegressor
    from varsel._estimator import log_density_scorer as log_density_scorer
    from varsel._formats.plink import PlinkFile, open_plink
    from varsel._inputs.options import Beam
    from varsel._inputs.prior import Bernoulli, InverseGamma, Prior
    from varsel._notes import Note
    from varsel._results.by_response import ManyScores, Selections
    from varsel._results.chain import Chain
    from varsel._results.fit import Fit
    from varsel._results.listed import Move, RankedModel
    from varsel._results.loading import load
    from varsel._results.newdata import InputColumns, Inputs
    from varsel._results.scores import Scores
    from varsel._results.selection import Selection

__version__ = "0.1.0"

# The names that need an extra are left out, so that a star import works without it.
__all__ = [
    "Beam",
    "Bernoulli",
    "Chain",
    "ConvergenceWarning",
    "Fit",
    "InputColumns",
    "InputError",
    "Inputs",
    "InverseGamma",
    "ManyScores",
    "Move",
    "Note",
    "PlinkFile",
    "Prior",
    "RankedModel",
    "Scores",
    "Selection",
    "Selections",
    "VarselWarning",
    "fit",
    "hstack",
    "load",
    "open_plink",
    "sample",
    "screen",
    "screen_many",
    "select",
    "select_many",
]

# A name is imported when it is first used, so that the command line is in charge of Ctrl-C before
# NumPy loads.
_MODULES = {
    "_api.fit": ("fit",),
    "_api.many": ("select_many",),
    "_api.sample": ("sample",),
    "_api.screen": ("screen", "screen_many"),
    "_api.select": ("select",),
    "_design.hstack": ("hstack",),
    "_formats.plink": ("PlinkFile", "open_plink"),
    "_errors": ("ConvergenceWarning", "InputError", "VarselWarning"),
    "_inputs.options": ("Beam",),
    "_inputs.prior": ("Bernoulli", "InverseGamma", "Prior"),
    "_notes": ("Note",),
    "_results.chain": ("Chain",),
    "_results.fit": ("Fit",),
    "_results.newdata": ("InputColumns", "Inputs"),
    "_results.listed": ("Move", "RankedModel"),
    "_results.loading": ("load",),
    "_results.by_response": ("ManyScores", "Selections"),
    "_results.scores": ("Scores",),
    "_results.selection": ("Selection",),
    "_estimator": ("HeteroscedasticRegressor", "log_density_scorer"),
}


def __getattr__(name: str) -> _typing.Any:
    if name == "plot":
        return _importlib.import_module("varsel.plot")
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(_importlib.import_module(f"varsel.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'varsel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
