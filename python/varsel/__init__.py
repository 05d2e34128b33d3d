"""Variable selection in the mean and the variance of a linear regression, by variational Bayes.

The model is ``y = x'β + exp(z'α / 2)·ε``, where the noise ε is standard normal or Student-t. A
column with a non-zero β moves the mean of y, and one with a non-zero α moves its variance.

- `select` finds those columns among very many, and says how sure that is.
- `screen` tests the columns one at a time, and gives p-values.
- `select_many` and `screen_many` do the same for many responses.
- `select_experts` finds hidden regimes, each with predictors of its own.
- `fit` fits a model whose columns are given, and `sample` checks it against the exact posterior.
- `open_plink`, `open_vcf`, `hstack` and `cis_windows` prepare genotypes.
- `load` reads a saved model, and `varsel.plot` draws results.
- `HeteroscedasticRegressor` is `select` as a scikit-learn estimator.

Columns are counted from 0, without the intercept, and a name works wherever an index does. Results
are in the units of your data. They can be pickled, and hold no training data.
"""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from varsel import plot as plot
    from varsel._api.experts import select_experts as select_experts
    from varsel._api.fit import fit as fit
    from varsel._api.many import select_many as select_many
    from varsel._api.sample import sample as sample
    from varsel._api.screen import screen as screen
    from varsel._api.screen_many import screen_many as screen_many
    from varsel._api.select import select as select
    from varsel._api.windows import cis_windows as cis_windows
    from varsel._design.hstack import hstack as hstack
    from varsel._errors import ConvergenceWarning as ConvergenceWarning
    from varsel._errors import InputError as InputError
    from varsel._errors import VarselWarning as VarselWarning
    from varsel._estimator import HeteroscedasticRegressor as HeteroscedasticRegressor
    from varsel._estimator import log_density_scorer as log_density_scorer
    from varsel._formats.plink.file import PlinkFile as PlinkFile
    from varsel._formats.plink.file import open_plink as open_plink
    from varsel._formats.plink.file import open_vcf as open_vcf
    from varsel._inputs.options import Beam as Beam
    from varsel._inputs.prior import Bernoulli as Bernoulli
    from varsel._inputs.prior import InverseGamma as InverseGamma
    from varsel._inputs.prior import Prior as Prior
    from varsel._notes import Note as Note
    from varsel._public.by_response import ManyScores as ManyScores
    from varsel._public.by_response import Selections as Selections
    from varsel._public.chain import Chain as Chain
    from varsel._public.experts import Experts as Experts
    from varsel._public.fit import Fit as Fit
    from varsel._public.loading import load as load
    from varsel._public.scores import Scores as Scores
    from varsel._public.selection import Selection as Selection
    from varsel._results.credible import CredibleSet as CredibleSet
    from varsel._results.listed import Move as Move
    from varsel._results.listed import RankedModel as RankedModel
    from varsel._results.newdata import InputColumns as InputColumns
    from varsel._results.newdata import Inputs as Inputs

__version__ = "0.3.0"

# A name is imported when it is first used, so that the command line is in charge of Ctrl-C before
# NumPy loads.
_MODULES = {
    "_api.experts": ("select_experts",),
    "_api.fit": ("fit",),
    "_api.many": ("select_many",),
    "_api.sample": ("sample",),
    "_api.screen": ("screen",),
    "_api.screen_many": ("screen_many",),
    "_api.select": ("select",),
    "_api.windows": ("cis_windows",),
    "_design.hstack": ("hstack",),
    "_formats.plink.file": ("PlinkFile", "open_plink", "open_vcf"),
    "_errors": ("ConvergenceWarning", "InputError", "VarselWarning"),
    "_inputs.options": ("Beam",),
    "_inputs.prior": ("Bernoulli", "InverseGamma", "Prior"),
    "_notes": ("Note",),
    "_public.by_response": ("ManyScores", "Selections"),
    "_public.chain": ("Chain",),
    "_public.experts": ("Experts",),
    "_public.fit": ("Fit",),
    "_public.loading": ("load",),
    "_public.scores": ("Scores",),
    "_public.selection": ("Selection",),
    "_results.credible": ("CredibleSet",),
    "_results.listed": ("Move", "RankedModel"),
    "_results.newdata": ("InputColumns", "Inputs"),
    "_estimator": ("HeteroscedasticRegressor", "log_density_scorer"),
}
if not _typing.TYPE_CHECKING:  # a type checker goes by the imports above
    # The names that need an extra are left out, so that a star import works without it.
    __all__ = sorted(name for key in _MODULES.keys() - {"_estimator"} for name in _MODULES[key])


def __getattr__(name: str) -> _typing.Any:
    if name == "plot":
        return _importlib.import_module("varsel.plot")
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(_importlib.import_module(f"varsel.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'varsel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})  # type: ignore[name-defined]
