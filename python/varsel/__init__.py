"""Variable selection in the mean and the variance of a linear regression, by variational Bayes."""

from varsel._api.fit import fit
from varsel._api.many import select_many
from varsel._api.sample import sample
from varsel._api.screen import screen
from varsel._api.select import select
from varsel._design.plink import PlinkFile, open_plink
from varsel._errors import ConvergenceWarning, VarselWarning
from varsel._inputs.prior import Bernoulli, InverseGamma, Prior
from varsel._results.chain import Chain
from varsel._results.fit import Fit
from varsel._results.loading import load
from varsel._results.scores import Scores
from varsel._results.selection import Move, RankedModel, Selection
from varsel._results.selections import Selections
from varsel._search.beam import Beam

__version__ = "0.1.0"

__all__ = [
    "Beam",
    "Bernoulli",
    "Chain",
    "ConvergenceWarning",
    "Fit",
    "InverseGamma",
    "Move",
    "PlinkFile",
    "Prior",
    "RankedModel",
    "Scores",
    "Selection",
    "Selections",
    "VarselWarning",
    "fit",
    "load",
    "open_plink",
    "sample",
    "screen",
    "select",
    "select_many",
]
