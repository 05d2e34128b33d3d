"""What the analysis of one response leaves: numbers, in the indices of the user's matrix.

A record holds neither data nor names, so a worker can return it and a file can hold it. A result
is made once, from a record and its `Context`.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

from varsel._notes import Note
from varsel._posterior.effects import Effects
from varsel._results.anchor import Anchor
from varsel._results.context import Setting
from varsel._results.estimate import Ensemble, Estimate, Linear
from varsel._types import Floats
from varsel._uncertainty.signals import Signal

StandIns: TypeAlias = dict[int, dict[int, float]]
"""For each selected column of a part, the share of each column that could fill its place."""


@dataclass(frozen=True, eq=False)
class FitRecord:
    setting: Setting
    estimate: Estimate
    bound_trace: Floats
    converged: bool
    row_weights: Floats
    effects: Effects | None
    explained: float | None
    """The share of the variance of y that the mean's terms explain."""
    notes: tuple[Note, ...]
    """For the best model of a search, all the notes of that search."""


class RankedRecord(NamedTuple):
    estimate: Estimate
    score: float
    probability: float


class MoveRecord(NamedTuple):
    estimate: Estimate
    score: float
    part: str
    added: tuple[int, ...]
    dropped: tuple[int, ...]


class Listing(Protocol):
    """The models that a selection lists, and those that its predictions average over."""

    @property
    def models(self) -> tuple[RankedRecord, ...]: ...
    @property
    def path(self) -> tuple[MoveRecord, ...]: ...
    @property
    def ensemble(self) -> Ensemble: ...


class PlainListing(NamedTuple):
    models: tuple[RankedRecord, ...]
    path: tuple[MoveRecord, ...]
    ensemble: Ensemble


@dataclass(frozen=True, eq=False)
class SelectionRecord:
    best: FitRecord
    listing: Listing
    effects: Effects | None
    """The effects that go with the listing's `ensemble`."""
    effects_model: Estimate | None
    """The best of the models that have those effects, unless that is the `best` of all."""
    inclusions: tuple[Floats, Floats]
    """For each part, the probabilities of the columns that were analysed."""
    stand_ins: tuple[StandIns, StandIns]
    signals: tuple[tuple[int, Signal], ...]
    """The part and the signal of each credible set."""
    n_passes: int
    anchor: Anchor | None

    @property
    def setting(self) -> Setting:
        return self.best.setting


@dataclass(frozen=True, eq=False)
class ExpertsRecord:
    whole: FitRecord
    """The facts of the whole mixture. Its estimate has every term that any expert or the gate has,
    and serves only to read new rows."""
    experts: Ensemble
    """Each expert's share of the training rows and its estimate, with the largest share first."""
    gate: tuple[Linear, ...]
    """Each expert's log odds against the first. Their roots are the rows of one joint root."""
    scores: tuple[float, ...]
    """The best score that was found with one expert, with two, and so on."""

    @property
    def setting(self) -> Setting:
        return self.whole.setting


ModelRecord: TypeAlias = FitRecord | SelectionRecord | ExpertsRecord
