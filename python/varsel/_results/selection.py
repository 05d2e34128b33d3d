"""The numbers of a search: its models, and how sure it is of each column."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from varsel._notes import Note
from varsel._posterior.effects import Effects
from varsel._results.anchor import Anchor
from varsel._results.context import Context
from varsel._results.credible import CredibleSet
from varsel._results.estimate import Ensemble, Estimate
from varsel._results.fit import BaseFit
from varsel._results.listed import Move, RankedModel
from varsel._results.model import AveragedModel
from varsel._results.records import SelectionRecord, StandIns
from varsel._types import (
    MEAN,
    PARTS,
    VARIANCE,
    Floats,
)


@dataclass(frozen=True, eq=False, repr=False)
class BaseSelection(AveragedModel):
    """The numbers and the predictions of a `Selection`."""

    _context: Context
    _record: SelectionRecord

    @property
    def _estimate(self) -> Estimate:  # type: ignore[override]
        return self._record.best.estimate

    @property
    def _ensemble(self) -> Ensemble:
        return self._record.listing.ensemble

    @property
    def _effects_model(self) -> Estimate:
        return self._record.effects_model or self._estimate

    @property
    def _effects(self) -> Effects | None:
        return self._record.effects

    @property
    def _anchor(self) -> Anchor | None:
        return self._record.anchor

    @property
    @abstractmethod
    def best(self) -> BaseFit: ...

    @cached_property
    def models(self) -> tuple[RankedModel, ...]:
        """The most probable models, each a `RankedModel`, with the best first.

        It has those that were fitted and are at least a thousandth as probable as the best. Where
        little is in doubt, they are few. The greedy searches list only the model that they
        selected.
        """
        return tuple(RankedModel(self._context, *model) for model in self._record.listing.models)

    @cached_property
    def path(self) -> tuple[Move, ...]:
        """Each `Move` from the empty model to the selected one.

        The score rises along the path of a greedy search, but the default search may pass through
        worse models on purpose.
        """
        return tuple(Move(self._context, *move) for move in self._record.listing.path)

    @cached_property
    def credible_sets(self) -> tuple[CredibleSet, ...]:
        """For each probable effect, the `CredibleSet` of the columns among which it lies.

        The sets of the mean come first. A model that release 0.1.0 saved has none.
        """
        signals = self._record.signals
        return tuple(CredibleSet._of(self._context, part, signal) for part, signal in signals)

    @property
    def mean_stand_ins(self) -> StandIns:
        """The proxies of each column that was selected for the mean, and not kept.

        They are given as ``{column: {proxy: share}}``: the fewest correlated columns, itself among
        them, that hold 95% of the probability of filling its place.
        """
        return self._record.stand_ins[MEAN]

    @property
    def variance_stand_ins(self) -> StandIns:
        """The proxies of each column that was selected for the variance, as in `mean_stand_ins`."""
        return self._record.stand_ins[VARIANCE]

    @property
    def n_passes(self) -> int:
        """How many times the search read the predictors."""
        return self._record.n_passes

    @property
    def notes(self) -> tuple[Note, ...]:
        """What varsel noticed about the data, each as a `Note` with a remedy."""
        return self._record.best.notes

    @property
    def score(self) -> float:
        """The best model's lower bound plus its log prior probability."""
        return self._record.listing.models[0].score

    @property
    def row_weights(self) -> Floats:
        """The weight that the best model's noise gave each training row: see `Fit.row_weights`."""
        return self._record.best.row_weights

    def _inclusion(self, part: int) -> Floats:
        if not self._context.has_window(part):
            return self._record.inclusions[part]
        result = np.zeros(self._context.schemas[part].n_columns)
        result[self._context.columns(part)] = self._record.inclusions[part]
        return result

    @property
    def mean_inclusion(self) -> Floats:
        """The posterior probability that each column is in the mean, and 0 outside a window."""
        return self._inclusion(MEAN)

    @property
    def variance_inclusion(self) -> Floats:
        """The posterior probability that each column of Z, or of X, is in the log variance."""
        return self._inclusion(VARIANCE)

    def _kept(self, part: int) -> list[int]:
        """The columns of a part's matrix that were kept in either part."""
        context, free = self._context, self._record.stand_ins
        return [
            column
            for kept_in in (PARTS if context.is_shared else [part])
            for column in context.support(self._estimate, kept_in).tolist()
            if column not in free[kept_in]
        ]
