"""The result of a search."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from varsel._inputs.scalars import check_flag
from varsel._notes import Note
from varsel._posterior.effects import Effects
from varsel._results import narrative
from varsel._results.assessment import Observations
from varsel._results.context import Context
from varsel._results.credible import CredibleSet, membership_fields, sets_report
from varsel._results.estimate import Ensemble, Estimate
from varsel._results.figures import selection_pictures
from varsel._results.fit import Fit
from varsel._results.listed import Move, RankedModel
from varsel._results.pages.selection import selection_page
from varsel._results.predictor import Predictor
from varsel._results.records import SelectionRecord, StandIns
from varsel._results.saving import model_entries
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

    `select` returns it. Its predictions average over the plausible models, while those of `best`
    come from that one alone. It can be pickled or saved, and holds no training data. Columns are
    indexed from 0, without the intercept, and coefficients are in the units of your data.

    Notes
    -----
    `coef` and `intercept` are averaged over models and include any background, and
    ``best.coef`` is neither. With curves, products or a transform there is no `coef`: use
    `predict`, and `to_frame` for the terms.

    References
    ----------
    Nott, D. J., Tran, M.-N. and Leng, C. (2012). Variational approximation for heteroscedastic
    linear models and matching pursuit algorithms. *Statistics and Computing* 22, 497-512.

    Examples
    --------
    >>> import numpy as np
    >>> import varsel
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 5))
    >>> y = 2 * X[:, 0] + np.exp(X[:, 1] / 2) * rng.normal(size=200)
    >>> selection = varsel.select(X, y)
    >>> selection.mean_names, selection.variance_names
    (['x0'], ['x1'])
    >>> (selection.mean_inclusion > 0.9).tolist()
    [True, False, False, False, False]
    """

    _context: Context
    _record: SelectionRecord

    @property
    def _estimate(self) -> Estimate:  # type: ignore[override]
        return self._record.best.estimate

    @property
    def _ensemble(self) -> Ensemble:
        return self._record.ensemble

    @property
    def _effects(self) -> Effects | None:
        return self._record.effects

    def _saved(self) -> dict[str, Any]:
        return model_entries(self._context, self._record)

    @cached_property
    def best(self) -> Fit:
        """The selected model as a `Fit`, with its coefficients and their standard deviations."""
        return Fit(self._context, self._record.best)

    @cached_property
    def models(self) -> tuple[RankedModel, ...]:
        """The most probable models, each a `RankedModel`, with the best first.

        The greedy searches list only the model that they selected.
        """
        return tuple(RankedModel(self._context, *model) for model in self._record.models)

    @cached_property
    def path(self) -> tuple[Move, ...]:
        """Each `Move` from the empty model to the selected one.

        The score rises along the path of a greedy search, but the default search may pass through
        worse models on purpose.
        """
        return tuple(Move(self._context, *move) for move in self._record.path)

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
        return self._record.notes

    @property
    def score(self) -> float:
        """The best model's lower bound plus its log prior probability."""
        return self._record.models[0].score

    @property
    def row_weights(self) -> Floats:
        """The weight that the best model's noise gave each training row: see `Fit.row_weights`."""
        return self.best.row_weights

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
        """The best model's table, with each column's inclusion and its proxies.

        One that is shown also has the probability that a column or one of its proxies is in, and
        for the variance the ratios of standard deviations.
        """
        table, inclusion = dict(self.best._table(part, level)), self._inclusion(part)
        sets = self._record.stand_ins[part]
        columns = list(table["column"].values)
        proxies = [[c for c in sets.get(column, ()) if c not in columns] for column in columns]
        own = [inclusion[c] if c >= 0 else 1.0 for c in columns]
        table["inclusion"] = Field(own, "inclusion", ".3f")
        if is_shown and any(proxies):
            signal = [
                min(first + inclusion[others].sum(), 1) if others else np.nan
                for first, others in zip(own, proxies, strict=True)
            ]
            table["signal"] = Field(signal, "with proxies", ".3f", is_optional=True)
        if is_shown and part != MEAN:
            table |= self.best._sd_ratios()
        names = [tuple(self._context.names(part, others)) for others in proxies]
        return table | {"stand_ins": Field(names, "proxies", None)}

    def _unselected_table(self, part: int, among: Indices | None = None) -> Table:
        columns = self._context.columns(part)
        is_out = ~np.isin(columns, self._context.support(self._estimate, part))
        is_out &= among is None or np.isin(columns, among)
        inclusion = Field(self._record.inclusions[part][is_out])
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
        p, q = map(len, self._record.inclusions)
        return (
            f"Selected {len(self.mean_support)} of {p} columns for the mean and "
            f"{len(self.variance_support)} of {q} for the variance."
        )

    def _few_rows(self) -> list[str]:
        n_free = self._context.n_samples - len(self._estimate.parts[MEAN].mean)
        n_candidates = max(map(len, self._record.inclusions))
        return narrative.few_rows(
            n_free, n_candidates, bool(self._record.inclusions[VARIANCE].any())
        )

    def _report(self, level: float = 0.95) -> Report:
        return [
            self._facts(),
            *self.best._sentences(self._effects),
            *self._few_rows(),
            *(self._table(part, level, is_shown=True) for part in PARTS),
            *sets_report(self.credible_sets, self._context),
            *(f"Note: {note}" for note in self.notes),
        ]

    def summary(self, level: float = 0.95) -> Summary:
        """Describe the best model and the credible sets as text.

        Parameters
        ----------
        level : float, default 0.95
            The probability of the credible intervals.

        Returns
        -------
        str
            The coefficients with their credible intervals, inclusion probabilities and proxies, a
            table of the credible sets, and the notes. A notebook shows the same for the result.

        Examples
        --------
        >>> import numpy as np
        >>> import varsel
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 5))
        >>> y = 2 * X[:, 0] + np.exp(X[:, 1] / 2) * rng.normal(size=200)
        >>> print(varsel.select(X, y).summary().splitlines()[0])
        Selected 1 of 5 columns for the mean and 1 of 5 for the variance.
        """
        return Summary.of(self._report(level))

    def to_frame(self, level: float = 0.95, *, all_columns: bool = False) -> "DataFrame":
        """Give the best model's coefficients as a data frame (extra ``pandas``).

        Parameters
        ----------
        level : float, default 0.95
            The probability of the credible intervals.
        all_columns : bool, default False
            Append a row for every column outside each part of the best model, with its inclusion
            probability and no estimate. The credible sets are then added too: ``credible_set``
            counts them from 1, and ``set_probability``, ``set_coverage``, ``set_purity`` and
            ``set_inclusion`` are their attributes. A column in two sets is listed with the first.

        Returns
        -------
        pandas.DataFrame
            One row for each coefficient. ``part`` is "mean" or "variance", whose estimates are on
            the log scale. ``name`` and ``column``, the index in X or in a separate Z, say which
            term it is, and genotypes add their place, alleles and frequency. ``estimate``, ``sd``,
            ``lower``, ``upper`` and ``inclusion`` follow. ``stand_ins`` names its proxies, the
            unselected columns that could take its place, joined by ", ".

        Examples
        --------
        >>> import numpy as np
        >>> import varsel
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 5))
        >>> y = 2 * X[:, 0] + np.exp(X[:, 1] / 2) * rng.normal(size=200)
        >>> frame = varsel.select(X, y).to_frame().set_index("name")
        >>> frame.loc["x0", "part"], round(float(frame.loc["x0", "estimate"]))
        ('mean', 2)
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
        """Write the findings as one HTML page that needs no other file.

        The page has the findings in words, the credible sets, the notes, the coefficients and the
        plots (extra ``plot``), and ends with the call, the rows and the version of varsel. It
        names the response if y was a named Series. A saved model keeps neither name nor call.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        X : array-like of shape (n_rows, n_columns), optional
            Rows of the predictors, which add the plots of the effects and of the intervals.
        y : array-like of shape (n_rows,), optional
            Their responses, which add the residuals.
        Z : array-like, optional
            Their predictors of the variance, if the model was fitted with a separate Z.
        random, sample_weight, censored : optional
            Their labels or covariances, precisions and limits of detection, as in `log_density`.

        Examples
        --------
        >>> import numpy as np
        >>> import varsel
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 5))
        >>> y = 2 * X[:, 0] + np.exp(X[:, 1] / 2) * rng.normal(size=200)
        >>> varsel.select(X, y).report("selection.html")
        """
        rows = Observations.of(X, y, Z, random, sample_weight, censored)
        selection_page(self, rows, selection_pictures(self, rows)).write(path)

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
