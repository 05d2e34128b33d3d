"""The models that a `Selection` lists: its runners-up, and the steps of its path."""

from dataclasses import dataclass

from varsel._messages import abridge
from varsel._results.context import Context
from varsel._results.estimate import Estimate
from varsel._results.model import OneModel
from varsel._types import MEAN, VARIANCE, Floats


@dataclass(frozen=True, eq=False, repr=False)
class _ScoredModel(OneModel):
    _context: Context
    _estimate: Estimate
    score: float

    @property
    def coef(self) -> Floats:
        """The posterior mean of β in this model, laid out like `Fit.coef`."""
        return self._context.slopes(self._estimate, MEAN)

    @property
    def variance_coef(self) -> Floats:
        """The posterior mean of α in this model, laid out like `Fit.variance_coef`."""
        return self._context.slopes(self._estimate, VARIANCE)

    def _describe(self) -> str:
        return f"mean [{abridge(self.mean_names)}], variance [{abridge(self.variance_names)}]"


@dataclass(frozen=True, eq=False, repr=False)
class RankedModel(_ScoredModel):
    """One of the most probable models, as a `Selection` lists them in ``models``.

    Attributes
    ----------
    score : float
        Its lower bound on the log marginal likelihood, plus its log prior probability.
    probability : float
        Its posterior probability among the listed models.

    See Also
    --------
    Move : A model on the way to the best one.
    """

    probability: float

    def __repr__(self) -> str:
        return f"<RankedModel: {self._describe()}, probability {self.probability:.3f}>"


@dataclass(frozen=True, eq=False, repr=False)
class Move(_ScoredModel):
    """One step on the way to the selected model, as a `Selection` lists them in ``path``.

    Its supports, names, terms and coefficients are those of the model after the step.

    Attributes
    ----------
    score : float
        That model's lower bound on the log marginal likelihood, plus its log prior probability.
    part : {"mean", "variance", "both"}
        Where the model changed.
    added, dropped : tuple of int
        The indices of the columns that entered, and of those that left.

    See Also
    --------
    varsel.plot.path : Draw the coefficients after each step.
    """

    part: str
    added: tuple[int, ...]
    dropped: tuple[int, ...]

    @property
    def action(self) -> str:
        """The kind of step: "add", "drop", "swap" or "reshape".

        The last changes curves or products, but not which columns they use.
        """
        if not (self.added or self.dropped):
            return "reshape"
        return "add" if not self.dropped else "drop" if not self.added else "swap"

    def __repr__(self) -> str:
        part = int(self.part == "variance")
        names = (abridge(self._context.names(part, c)) for c in (self.dropped, self.added) if c)
        return f"<Move: {self.action} {' for '.join(names)} ({self.part}), score {self.score:.2f}>"
