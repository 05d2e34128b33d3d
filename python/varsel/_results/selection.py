"""The result of a search."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from varsel._inputs.scalars import check_flag
from varsel._notes import Note
from varsel._report import write_report
from varsel._results import narrative
from varsel._results.assessment import Observations
from varsel._results.credible import CredibleSet, membership_fields, sets_report
from varsel._results.effects import Effects
from varsel._results.estimate import Context, Ensemble, Estimate
from varsel._results.figures import selection_pictures
from varsel._results.fit import Fit
from varsel._results.listed import Move, RankedModel
from varsel._results.predictor import Predictor
from varsel._results.saving import effects_record, estimate_record, note_record
from varsel._results.table import (
    Field,
    Report,
    Reported,
    Summary,
    Table,
    as_frame,
    joined,
    label_fields,
    take_rows,
)
from varsel._types import (
    MEAN,
    PART_NAMES,
    PARTS,
    VARIANCE,
    Floats,
    Indices,
    LimitsLike,
    MatrixLike,
    VectorLike,
)

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Predictor, Reported):
    """The best model that a search found, and how sure that choice is.

    Its predictions average over the plausible models; those of `best` come from that one alone.

    Attributes
    ----------
    best : Fit
        The selected model.
    models : tuple of RankedModel
        The most probable models, best first. The paper's greedy searches list only theirs.
    path : tuple of Move
        The moves from the empty model to the selected one. The score rises along the path of a
        greedy search; the default search may pass through worse models on purpose.
    mean_inclusion, variance_inclusion : ndarray
        The posterior probability that each column is in each part. It is 0 outside a window.
    credible_sets : tuple of CredibleSet
        One for each probable effect, those of the mean first: the columns among which it lies. A
        model that release 0.1.0 saved has none.
    mean_stand_ins, variance_stand_ins : dict
        For each selected column that was not kept: the fewest correlated columns, itself among
        them, that hold 95% of the probability of filling its place, as ``{column: share}``.
    n_passes : int
        How many times the search read the predictors.
    notes : tuple of Note
        What varsel noticed about the data, each with a remedy.
    coef, intercept
        The mean's coefficients, averaged over models and with any background. `best` has neither
        the average nor the background.
    """

    best: Fit
    models: tuple[RankedModel, ...]
    path: tuple[Move, ...]
    _inclusions: tuple[Floats, Floats]
    """For each part, those of the columns that were analysed."""
    mean_stand_ins: dict[int, dict[int, float]]
    variance_stand_ins: dict[int, dict[int, float]]
    n_passes: int
    _ensemble: Ensemble
    notes: tuple[Note, ...] = ()
    _effects: Effects | None = None
    credible_sets: tuple[CredibleSet, ...] = ()

    @property
    def _context(self) -> Context:  # type: ignore[override]
        return self.best._context

    @property
    def _estimate(self) -> Estimate:  # type: ignore[override]
        return self.best._estimate

    def _record(self) -> dict[str, Any]:
        search = {
            "models": [model._record() for model in self.models],
            "path": [move._record() for move in self.path],
            "inclusion": self._inclusions,
            "credible_sets": [own._record() for own in self.credible_sets],
            "stand_ins": [
                [(column, list(shares.items())) for column, shares in sets.items()]
                for sets in (self.mean_stand_ins, self.variance_stand_ins)
            ],
            "ensemble": [{"estimate": estimate_record(e), "weight": w} for w, e in self._ensemble],
            "n_passes": self.n_passes,
            "notes": list(map(note_record, self.notes)),
            "effects": effects_record(self._effects),
        }
        return self.best._record() | {"selection": search}

    @property
    def score(self) -> float:
        """The best model's lower bound plus its log prior probability."""
        return self.models[0].score

    @property
    def row_weights(self) -> Floats:
        """The best model's `Fit.row_weights`."""
        return self.best.row_weights

    def _inclusion(self, part: int) -> Floats:
        if not self._context.has_window(part):
            return self._inclusions[part]
        result = np.zeros(self._context.schemas[part].n_columns)
        result[self._context.columns(part)] = self._inclusions[part]
        return result

    @property
    def mean_inclusion(self) -> Floats:
        return self._inclusion(MEAN)

    @property
    def variance_inclusion(self) -> Floats:
        return self._inclusion(VARIANCE)

    def _kept(self, part: int) -> list[int]:
        """The columns of a part's matrix that were kept in either part."""
        context, free = self._context, (self.mean_stand_ins, self.variance_stand_ins)
        return [
            column
            for own in (PARTS if context.is_shared else [part])
            for column in context.support(self._estimate, own).tolist()
            if column not in free[own]
        ]

    def _labels(self, part: int, columns: Indices) -> dict[str, Field]:
        context, means = self._context, None
        if context.frequencies is not None and context.has_window(part):
            means = 2 * context.frequencies[context.columns(part).searchsorted(columns)]
        return label_fields(context.schemas[part], part, columns, means=means)

    def _table(self, part: int, level: float, is_shown: bool = False) -> Table:
        """The best model's table, with each column's inclusion and its other stand-ins.

        One that is shown also has the probability that a column or one of its stand-ins is in, and
        for the variance the ratios of standard deviations.
        """
        table, inclusion = dict(self.best._table(part, level)), self._inclusion(part)
        sets = (self.mean_stand_ins, self.variance_stand_ins)[part]
        columns = list(table["column"].values)
        proxies = [[c for c in sets.get(column, ()) if c not in columns] for column in columns]
        own = [inclusion[c] if c >= 0 else 1.0 for c in columns]
        table["inclusion"] = Field(own, "inclusion", ".3f")
        if is_shown and any(proxies):
            signal = [
                min(first + inclusion[others].sum(), 1) if others else np.nan
                for first, others in zip(own, proxies, strict=True)
            ]
            table["signal"] = Field(signal, "with stand-ins", ".3f", is_optional=True)
        if is_shown and part != MEAN:
            table |= self.best._sd_ratios()
        names = [tuple(self._context.names(part, others)) for others in proxies]
        return table | {"stand_ins": Field(names, "stand-ins", None)}

    def _unselected_table(self, part: int, among: Indices | None = None) -> Table:
        columns = self._context.columns(part)
        is_out = ~np.isin(columns, self._context.support(self._estimate, part))
        is_out &= among is None or np.isin(columns, among)
        inclusion = Field(self._inclusions[part][is_out])
        return self._labels(part, columns[is_out]) | {"inclusion": inclusion}

    def _frame_tables(self, level: float, all_columns: bool) -> list[Table]:
        tables = [self._table(part, level) for part in PARTS]
        if not check_flag("all_columns", all_columns):
            return tables
        tables += map(self._unselected_table, PARTS)
        return [
            {**table, **membership_fields(self.credible_sets, part, table["column"].values)}
            for table, part in zip(tables, PARTS * 2, strict=True)
        ]

    def _facts(self) -> str:
        p, q = map(len, self._inclusions)
        return (
            f"Selected {len(self.mean_support)} of {p} columns for the mean and "
            f"{len(self.variance_support)} of {q} for the variance."
        )

    def _report(self, level: float = 0.95) -> Report:
        n_free = self._context.n_samples - len(self._estimate.parts[MEAN].mean)
        n_candidates = max(map(len, self._inclusions))
        return [
            self._facts(),
            *self.best._sentences(self._effects),
            *narrative.few_rows(n_free, n_candidates, bool(self._inclusions[VARIANCE].any())),
            *(self._table(part, level, is_shown=True) for part in PARTS),
            *sets_report(self.credible_sets, self._context),
            *(f"Note: {note}" for note in self.notes),
        ]

    def summary(self, level: float = 0.95) -> Summary:
        """A table, as text, of the best model's coefficients with their credible intervals,
        inclusion probabilities and stand-ins, and one of the credible sets."""
        return Summary.of(self._report(level))

    def to_frame(self, level: float = 0.95, *, all_columns: bool = False) -> "DataFrame":
        """The best model's coefficients, one a row (extra ``pandas``).

        Parameters
        ----------
        level : float
            The probability of the credible intervals.
        all_columns : bool
            Append a row for every column outside each part of the best model, with its inclusion
            probability and no estimate. The credible sets are then added too: ``credible_set``
            counts them from 1, and ``set_probability``, ``set_coverage``, ``set_purity`` and
            ``set_inclusion`` are their attributes. A column in two sets is listed with the first.

        Returns
        -------
        pandas.DataFrame
            The columns of `Fit.to_frame`, then ``inclusion`` and ``stand_ins``: the names, joined
            by ", ", of the unselected columns that could take this one's place.
        """
        return as_frame(self._frame_tables(level, all_columns))

    def report(
        self,
        path: str | os.PathLike[str],
        X: MatrixLike | None = None,
        y: VectorLike | None = None,
        Z: MatrixLike | None = None,
        *,
        random: Any = None,
        sample_weight: VectorLike | None = None,
        censored: LimitsLike | None = None,
    ) -> None:
        """Write one self-contained HTML page with the summary, the notes and the plots.

        Given data, it also shows the residuals, the intervals and the columns' effects. The
        keywords describe those rows, as in `log_density`.
        """
        rows = Observations(X, y, Z, random, sample_weight, censored)
        write_report(path, self._repr_html_(), selection_pictures(self, rows))

    def __repr__(self) -> str:
        return f"<Selection: {self.models[0]._describe()}, score {self.score:.2f}>"


def set_frame(selection: Selection) -> "DataFrame":
    """Of the table of all columns, a row for each column of each credible set."""
    selected = [selection._table(part, 0.95) for part in PARTS]
    tables: list[Table] = [take_rows(selected[MEAN], []) | membership_fields((), MEAN, [])]
    for number, own in enumerate(selection.credible_sets, 1):
        part = PART_NAMES.index(own.part)
        rows = joined([selected[part], selection._unselected_table(part, own.columns)])
        columns = np.asarray(rows["column"].values)
        order = [row for column in own.columns for row in np.flatnonzero(columns == column)]
        fields = membership_fields([own], part, columns[order], first=number)
        tables.append({**take_rows(rows, order), **fields})
    return as_frame(tables)
