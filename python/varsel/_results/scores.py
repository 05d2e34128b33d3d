"""The result of screening."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from varsel._design.columns import Columns
from varsel._inputs.scalars import check_count
from varsel._notes import Note
from varsel._posterior.specification import Specification
from varsel._results.context import Context, Setting, count_imputed
from varsel._results.figures import screen_pictures
from varsel._results.pages.screen import screen_page
from varsel._results.table import Field, Report, Reported, Summary, Table, as_frame, label_fields
from varsel._screening.findings import Findings, Verdicts, inflation_message, noise_note
from varsel._screening.found import Found
from varsel._screening.pvalues import SMALLEST_PVALUE, as_pvalues
from varsel._types import MEAN, PART_NAMES, PARTS, VARIANCE, Floats

if TYPE_CHECKING:
    from pandas import DataFrame

# A q-value below this may rest on a p-value that is only a bound.
_LEAST_QVALUE = 1e-290
_MEANINGS = {
    "gain": "rise in the lower bound",
    "estimate": "coefficient",
    "std": "standard error",
    "pvalue": "p-value",
    "neg_log10_pvalue": "-log10 p-value",
    "qvalue": "q-value",
}


@dataclass(frozen=True, eq=False)
class ScoresRecord:
    """What the screen of one response leaves, as `records` has it for a fit and a search."""

    setting: Setting
    found: tuple[Found, Found]
    max_pvalue: float | None
    dof: float
    """The degrees of freedom of the noise under the given model."""
    pvalue_given_lead: float
    """The variance's overall p-value without the effect of the mean's lead, or NaN."""
    verdicts: Verdicts
    notes: tuple[Note, ...]
    means: tuple[Floats | None, Floats | None]
    """The training means of the held columns, where the schema lacks their frequencies."""


def _per_column(part: int, name: str) -> Any:
    def values(self: "Scores") -> Floats:
        found = self._found[part]
        if found.columns is None:
            return getattr(found, name)
        result = np.full(self._n_columns(part), np.nan)
        result[found.columns] = getattr(found, name)
        return result

    return property(values, doc=f"Each column's {_MEANINGS[name]} for the {PART_NAMES[part]}.")


@dataclass(frozen=True, eq=False, repr=False)
class Scores(Reported):
    """Every column's test for an effect on the mean, and for one on the variance.

    `screen` returns it, and `screen_many` one for each response. Each array has one value for each
    column. A column cannot enter a part if it is constant, or already in that part of the given
    model. With ``max_pvalue`` or ``windows``, an array is built when it is read, and has NaN for
    the columns that are not held.

    Attributes
    ----------
    mean_gain, variance_gain : ndarray
        The rise in the lower bound if the column entered that part while the rest of the
        posterior stayed, before any model prior. It is -inf for a column that cannot enter. The
        columns of a group share its gain.
    mean_estimate, mean_std, variance_estimate, variance_std : ndarray
        Its coefficient and standard error, in your units. They are NaN where it cannot enter, or
        follows from the given columns. Those of the variance are on the log scale. They are
        adjusted for the given columns and the random effects, as in least squares, and no prior
        enters. For a categorical column they are those of its second level.
    mean_pvalue, variance_pvalue : ndarray
        The two-sided p-value of no effect on that part, and 1 where there is no estimate. Each
        part's test allows for the column's effect on the other. A group, or a categorical column,
        has one joint test. A p-value below 1e-300 is given as that.
    mean_neg_log10_pvalue, variance_neg_log10_pvalue : ndarray
        -log10 of the p-value, however small that is.
    mean_qvalue, variance_qvalue : ndarray
        The Benjamini-Hochberg adjustment of the p-values, over the columns of that part.

    References
    ----------
    Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a practical and
    powerful approach to multiple testing. *Journal of the Royal Statistical Society B* 57, 289-300.

    Liu, Y. and Xie, J. (2020). Cauchy combination test: a powerful test with analytic p-value
    calculation under arbitrary dependency structures. *Journal of the American Statistical
    Association* 115, 393-402.

    Examples
    --------
    >>> import numpy as np
    >>> import varsel
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 5))
    >>> y = 2 * X[:, 0] + np.exp(X[:, 1] / 2) * rng.normal(size=200)
    >>> scores = varsel.screen(X, y)
    >>> np.flatnonzero(scores.mean_qvalue < 0.001).tolist()
    [0]

    An effect on the variance shows best once the mean is accounted for.

    >>> int(varsel.screen(X, y, given=([0], [])).variance_pvalue.argmin())
    1
    """

    _context: Context
    _record: ScoresRecord

    mean_gain = _per_column(MEAN, "gain")
    mean_estimate = _per_column(MEAN, "estimate")
    mean_std = _per_column(MEAN, "std")
    mean_pvalue = _per_column(MEAN, "pvalue")
    mean_neg_log10_pvalue = _per_column(MEAN, "neg_log10_pvalue")
    mean_qvalue = _per_column(MEAN, "qvalue")
    variance_gain = _per_column(VARIANCE, "gain")
    variance_estimate = _per_column(VARIANCE, "estimate")
    variance_std = _per_column(VARIANCE, "std")
    variance_pvalue = _per_column(VARIANCE, "pvalue")
    variance_neg_log10_pvalue = _per_column(VARIANCE, "neg_log10_pvalue")
    variance_qvalue = _per_column(VARIANCE, "qvalue")

    @property
    def _found(self) -> tuple[Found, Found]:
        return self._record.found

    @property
    def max_pvalue(self) -> float | None:
        """The ``max_pvalue`` of `screen_many`, or None.

        Only the columns that reach it are held. Without ``windows``, the q-values then count the
        other p-values as 1.
        """
        return self._record.max_pvalue

    @property
    def notes(self) -> tuple[Note, ...]:
        """What bears on the tests. The first note says which law of the noise they took."""
        notes = [noise_note(self._record.dof), *self._record.notes]
        if any(is_inflated := self._record.verdicts.is_inflated or ()):
            has_random = self._context.specification.covariance.has_random
            notes.append(Note("dependence", inflation_message(is_inflated, has_random)))
        return tuple(notes)

    @property
    def mean_inflation(self) -> float:
        """The genomic inflation λ of the mean's tests: their median χ² over that of no effect.

        It is near 1 if few columns have an effect, or are linked to one that has. It covers the
        columns that are not given, in the window if there is one. Where ``max_pvalue`` was used
        without ``windows``, it is that of about 2,000 evenly spaced columns.
        """
        return self._found[MEAN].inflation

    @property
    def variance_inflation(self) -> float:
        """The genomic inflation λ of the variance's tests, found as `mean_inflation` is."""
        return self._found[VARIANCE].inflation

    @property
    def mean_overall_pvalue(self) -> float:
        """The p-value of no effect on the mean of any column that is not given.

        It is the Cauchy combination of their p-values, which allows for their correlation. Where
        ``max_pvalue`` was used without ``windows``, it is Simes's test of the columns that are
        held, which is somewhat conservative.
        """
        return self._found[MEAN].overall.pvalue

    @property
    def variance_overall_pvalue(self) -> float:
        """The p-value of no effect on the variance, found as `mean_overall_pvalue` is."""
        return self._found[VARIANCE].overall.pvalue

    def _n_columns(self, part: int) -> int:
        return self._context.schemas[part].n_columns

    @property
    def mean_candidates(self) -> list[str]:
        """The name of every column of X: x0, x1, ... where the input had none."""
        return self._context.names(MEAN, range(self._n_columns(MEAN)))

    @property
    def variance_candidates(self) -> list[str]:
        """The name of every column of Z, or of X if there was no Z."""
        return self._context.names(VARIANCE, range(self._n_columns(VARIANCE)))

    @property
    def n_imputed(self) -> int:
        """How many missing predictor values were replaced by their column's mean."""
        return self._context.n_imputed

    def _table(self, part: int, chosen: list[int] | slice = slice(None)) -> Table:
        found, columns = self._found[part], self._found[part].held[chosen]
        neg_log10, means = found.neg_log10_pvalue[chosen], self._record.means[part]
        means = None if means is None else means[chosen]
        return {
            **label_fields(self._context.schemas[part], part, columns, means=means),
            "gain": Field(found.gain[chosen], "gain"),
            "estimate": Field(found.estimate[chosen], "estimate"),
            "sd": Field(found.std[chosen], "sd"),
            "pvalue": Field(as_pvalues(neg_log10), "p-value", ".2g", least=SMALLEST_PVALUE),
            "qvalue": Field(found.qvalue[chosen], "q-value", ".2g", least=_LEAST_QVALUE),
            "neg_log10_pvalue": Field(neg_log10),
        }

    def _report(self, top: int = 10) -> Report:
        top = check_count("top", top)
        tables = [self._table(part, found.leading(top)) for part, found in enumerate(self._found)]
        return [*tables, "", *(f"Note: {note}" for note in self.notes)]

    def summary(self, top: int = 10) -> Summary:
        """List the leading columns of each part as text.

        Parameters
        ----------
        top : int, default 10
            How many columns to list for each part, in order of their p-values.

        Returns
        -------
        str
            Two tables, with each column's gain, estimate, standard error, p-value and q-value, and
            then the `notes`.

        Examples
        --------
        >>> import numpy as np
        >>> import varsel
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 5))
        >>> y = 2 * X[:, 0] + np.exp(X[:, 1] / 2) * rng.normal(size=200)
        >>> lines = varsel.screen(X, y).summary(top=1).splitlines()
        >>> [line.split()[0] for line in lines[:2]]
        ['Mean', 'x0']
        """
        return Summary.of(self._report(top))

    def to_frame(self) -> "DataFrame":
        """Give the scores of the columns that are held as a data frame (extra ``pandas``).

        Returns
        -------
        pandas.DataFrame
            One row for each part and column, in column order. It has ``part`` ("mean" or
            "variance"), ``name``, ``column`` (the index in X, or in a separate Z), ``gain``,
            ``estimate``, ``sd``, ``pvalue``, ``qvalue`` and ``neg_log10_pvalue``. Genotypes add
            ``chromosome``, ``position``, ``allele``, ``other_allele`` and ``frequency``.

        Examples
        --------
        >>> import numpy as np
        >>> import varsel
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 5))
        >>> y = 2 * X[:, 0] + np.exp(X[:, 1] / 2) * rng.normal(size=200)
        >>> frame = varsel.screen(X, y).to_frame()
        >>> frame.nsmallest(1, "pvalue")[["part", "name"]].to_numpy().tolist()
        [['mean', 'x0']]
        """
        return as_frame([self._table(part) for part in PARTS])

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the findings as one HTML page that needs no other file.

        The page has the findings in words, the peaks, the Manhattan and Q-Q plots (extra ``plot``)
        and the smallest p-values, and ends with the call, the rows and the version of varsel. It
        names the response if y was a named Series, or a column of Y in `screen_many`.

        Parameters
        ----------
        path : str or path-like
            The file to write.

        Examples
        --------
        >>> import numpy as np
        >>> import varsel
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(200, 5))
        >>> y = 2 * X[:, 0] + np.exp(X[:, 1] / 2) * rng.normal(size=200)
        >>> varsel.screen(X, y).report("screen.html")
        """
        screen_page(self, screen_pictures(self)).write(path)

    def __repr__(self) -> str:
        mean, variance = (len(found.gain) for found in self._found)
        kind = "columns" if self.max_pvalue is None else "hits"
        return f"<Scores: {mean} {kind} for the mean and {variance} for the variance>"


def build_scores(
    columns: tuple[Columns, Columns],
    results: Sequence[Findings | Exception],
    max_pvalue: float | None,
) -> list[ScoresRecord | Exception]:
    """The records of what some responses found in these columns, which may be a window."""
    schemas, n_imputed = [part.schema for part in columns], count_imputed(*columns)

    @cache  # most responses share one
    def in_user_numbers(specification: Specification) -> Specification:
        mean, variance = (specification.parts[p].renumbered(schemas[p].origin) for p in PARTS)
        return replace(specification, parts=(mean, variance))

    def means(part: int, found: Found) -> Floats | None:
        schema = schemas[part]
        if schema.variants is None or schema.origins is None:
            return None
        return columns[part].moments.mean[schema.places(found.columns)]

    def record(findings: Findings) -> ScoresRecord:
        observed, (mean, variance) = findings.observed, findings.found
        setting = Setting(
            in_user_numbers(observed.specification),
            observed.scaling,
            float(observed.counts.sum()),
            n_imputed,
            observed.transform,
            frequencies=None,
        )
        return ScoresRecord(
            setting,
            findings.found,
            max_pvalue,
            findings.dof,
            findings.beside_mean,
            findings.verdicts,
            tuple(findings.notes),
            (means(MEAN, mean), means(VARIANCE, variance)),
        )

    return [result if isinstance(result, Exception) else record(result) for result in results]
