"""The results for many responses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from varsel._errors import InputError
from varsel._messages import abridge
from varsel._presentation.overview import Overview
from varsel._presentation.scores import frame_tables as score_tables
from varsel._presentation.selection import frame_tables
from varsel._presentation.study_qvalues import StudyQvalues
from varsel._presentation.table import Field, Report, Reported, Summary, Table, as_frame
from varsel._public.scores import Scores
from varsel._public.selection import Selection
from varsel._screening.pvalues import SIGNIFICANT
from varsel._types import TEST_NAMES

if TYPE_CHECKING:
    from pandas import DataFrame

T = TypeVar("T", Scores, Selection)


def _of_response(name: str, table: Table) -> Table:
    return {"response": Field([name] * len(table["name"].values), style=None), **table}


@dataclass(frozen=True, eq=False, repr=False)
class ByResponse(Sequence[T | None], Reported):
    """What the results for many responses share."""

    _results: tuple[T | None, ...]
    names: tuple[str, ...]
    errors: dict[str, str]
    _n_candidates: tuple[int, ...]

    @cached_property
    def _named(self) -> dict[str, T | None]:
        return dict(zip(self.names, self._results, strict=True))

    def __len__(self) -> int:
        return len(self._results)

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return self._results[key]
        if key not in self._named:
            problem, remedy = "There is no response {name!r}.", "They are {names}."
            raise InputError(problem, remedy, name=key, names=abridge(self.names))
        return self._named[key]

    @property
    def _succeeded(self) -> dict[str, T]:
        return {name: result for name, result in self._named.items() if result is not None}

    def _overview(self, fields: Table) -> Report:
        """A table of some fields, for the responses that succeeded, and why the others failed."""
        table = {"response": Field(list(self._succeeded), "Response", None), **fields}
        return [table, *(f"{name!r} failed: {error}" for name, error in self.errors.items())]

    def _overview_frame(self) -> "DataFrame":
        first = next(iter(self._succeeded.values()))
        n_kinds = len(first._found) if isinstance(first, Scores) else None
        overview = Overview(self.names, self._n_candidates, self.errors, n_kinds)
        for name, result in self._succeeded.items():
            overview.add(name, result)
        return overview.to_frame()

    def summary(self) -> Summary:
        """Describe the results with a line for each response, and say why any failed.

        For a screen it counts the columns with a q-value of at most 0.05. For a selection it counts
        the selected columns, and gives the best model's score.

        Returns
        -------
        str
            Text that shows as a table, both when it is printed and at the prompt.

        See Also
        --------
        overview : A data frame with a row for each response.
        """
        return Summary.of(self._report())

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self)} responses, {len(self.errors)} failed>"


class ManyScores(ByResponse[Scores]):
    """The `Scores` of many responses, as `screen_many` returns them.

    It is a sequence in the order of the columns of Y, and can also be indexed by a response's name.
    A response that failed has None.

    Attributes
    ----------
    names : tuple of str
        The names of the responses, which are y0, y1, ... where Y had none.
    errors : dict of str to str
        Why each response that failed did so, by its name.

    See Also
    --------
    Selections : The same for `select_many`.

    Examples
    --------
    >>> import numpy as np
    >>> import varsel
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 200))
    >>> Y = 2 * X[:, [3, 150]] + rng.normal(size=(500, 2))
    >>> results = varsel.screen_many(X, Y)
    >>> len(results), results.names, results.errors
    (2, ('y0', 'y1'), {})
    >>> int(results["y1"].mean_pvalue.argmin())
    150
    """

    def _report(self) -> Report:
        counts = {}
        by_kind = zip(*(scores._found for scores in self._succeeded.values()), strict=True)
        for name, of_kind in zip(TEST_NAMES, by_kind, strict=False):
            rates = (found.qvalue for found in of_kind)
            counts[name] = Field([np.count_nonzero(q <= SIGNIFICANT) for q in rates], name, "d")
        return [f"Columns with a q-value of at most {SIGNIFICANT}", *self._overview(counts)]

    def overview(self) -> "DataFrame":
        """List each response's overall tests and leading columns, one response to a row.

        The tests cover the columns of its window, or else all, and never the given ones. It needs
        the extra ``pandas``.

        Returns
        -------
        pandas.DataFrame
            A frame with these columns:

            - ``response``, ``n_candidates``: its name, and the number of columns that were tested.
            - ``mean_lead``: the name of the column with the smallest p-value in the mean.
            - ``mean_lead_estimate``, ``mean_lead_pvalue``: that column's coefficient and p-value.
            - ``mean_pvalue``: the overall p-value, of no effect of any column on the mean. It is
              the Cauchy combination of the columns' p-values [1]_, or Simes's test of the hits
              where ``max_pvalue`` was used without ``windows``.
            - ``mean_qvalue``: its Benjamini–Hochberg adjustment [2]_ over the responses that were
              tested.
            - The same five for the variance, from ``variance_lead`` to ``variance_qvalue``.
            - ``variance_pvalue_beside_mean``: the variance's overall p-value again, without the
              effect of the mean's lead. It is computed with ``windows``, where both overall
              p-values are below 0.05. If it is large, the variance hit only reflects that effect.
            - With an interaction, the same five again, from ``interaction_lead`` to
              ``interaction_qvalue``.
            - ``error``: why the response failed, if it did.

        See Also
        --------
        to_frame : A row for each response and column.

        Notes
        -----
        The overall p-value is accurate in the tail however the columns are correlated. Above about
        0.1 it is not uniform, so do not estimate the share of null responses from it.

        References
        ----------
        .. [1] Liu, Y. and Xie, J. (2020). Cauchy combination test: a powerful test with analytic
           p-value calculation under arbitrary dependency structures. *Journal of the American
           Statistical Association*, 115, 393–402.
        .. [2] Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: a
           practical and powerful approach to multiple testing. *Journal of the Royal Statistical
           Society, Series B*, 57, 289–300.

        Examples
        --------
        >>> import numpy as np
        >>> import varsel
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(500, 200))
        >>> Y = 2 * X[:, [3, 150]] + rng.normal(size=(500, 2))
        >>> table = varsel.screen_many(X, Y, windows=[slice(0, 50), slice(50, 200)]).overview()
        >>> table.loc[table["mean_qvalue"] < 0.05, ["response", "n_candidates", "mean_lead"]]
          response  n_candidates mean_lead
        0       y0            50        x3
        1       y1           150      x150
        """
        return self._overview_frame()

    def to_frame(self) -> "DataFrame":
        """List the scores of all the responses in one data frame.

        It needs the extra ``pandas``.

        Returns
        -------
        pandas.DataFrame
            The column ``response``, then those of `Scores.to_frame`. Each response has a row for
            each column and part, or with ``max_pvalue`` for each hit. A response that failed has no
            rows.

            ``qvalue`` is over the columns of one response. The last column, ``study_qvalue``, is
            over all the pairs of a response and a column in that part. Use it where columns are few
            and responses many. With ``max_pvalue`` it counts the other p-values as 1.

        See Also
        --------
        overview : One row for each response.
        """
        results, rates = self._succeeded.items(), StudyQvalues()
        for _, scores in results:
            rates.add(scores)
        tables = [_of_response(name, table) for name, s in results for table in score_tables(s)]
        return rates.assign(as_frame(tables))


class Selections(ByResponse[Selection]):
    """The `Selection` of each of many responses, as `select_many` returns them.

    It is a sequence in the order of the columns of Y, and can also be indexed by a response's name.
    A response that failed has None.

    Attributes
    ----------
    names : tuple of str
        The names of the responses, which are y0, y1, ... where Y had none.
    errors : dict of str to str
        Why each response that failed did so, by its name.

    See Also
    --------
    ManyScores : The same for `screen_many`.

    Examples
    --------
    >>> import numpy as np
    >>> import varsel
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 200))
    >>> Y = 2 * X[:, [3, 150]] + rng.normal(size=(500, 2))
    >>> results = varsel.select_many(X, Y, n_jobs=1)
    >>> len(results), results.names, results.errors
    (2, ('y0', 'y1'), {})
    >>> results[0].mean_names, results["y1"].mean_names
    (['x3'], ['x150'])
    """

    def _report(self) -> Report:
        results = self._succeeded.values()
        fields = {
            "mean": Field([len(result.mean_support) for result in results], "mean", "d"),
            "variance": Field(
                [len(result.variance_support) for result in results], "variance", "d"
            ),
            "score": Field([result.score for result in results], "score", ".2f"),
        }
        return self._overview(fields)

    def overview(self) -> "DataFrame":
        """List what was found for each response, one response to a row.

        It covers the columns of the response's window, or else all, and never the kept ones. It
        needs the extra ``pandas``.

        Returns
        -------
        pandas.DataFrame
            A frame with these columns:

            - ``response``, ``n_candidates``: its name, and the number of columns that were
              searched.
            - ``mean_lead``: the name of the column that is most probably in the mean.
            - ``mean_lead_inclusion``: that column's inclusion probability.
            - ``mean_sets``: the number of credible sets in the mean.
            - ``variance_lead``, ``variance_lead_inclusion``, ``variance_sets``: the same for the
              variance.
            - ``error``: why the response failed, if it did.

        See Also
        --------
        to_frame : A row for each response and coefficient.

        Examples
        --------
        >>> import numpy as np
        >>> import varsel
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(500, 200))
        >>> Y = 2 * X[:, [3, 150]] + rng.normal(size=(500, 2))
        >>> table = varsel.select_many(X, Y, n_jobs=1).overview()
        >>> table[["response", "mean_lead", "mean_sets", "variance_sets"]]
          response mean_lead  mean_sets  variance_sets
        0       y0        x3          1              0
        1       y1      x150          1              0
        """
        return self._overview_frame()

    def to_frame(self, level: float = 0.95, *, all_columns: bool = False) -> "DataFrame":
        """List the coefficients of every response's best model in one data frame.

        It needs the extra ``pandas``.

        Parameters
        ----------
        level : float, default=0.95
            The probability of the credible intervals.
        all_columns : bool, default=False
            Whether to add the columns outside the best model too, with their inclusion
            probabilities and credible sets, as in `Selection.to_frame`.

        Returns
        -------
        pandas.DataFrame
            The column ``response``, then those of `Selection.to_frame`, then ``error``. A response
            that failed has a single row, which holds only its name and the cause. In all other rows
            ``error`` is missing.

        See Also
        --------
        overview : One row for each response.
        """
        tables: list[Table] = []
        for name, result in self._named.items():
            if result is None:
                tables.append({"response": Field([name], style=None)})
            else:
                tables += (_of_response(name, t) for t in frame_tables(result, level, all_columns))
        frame = as_frame(tables)
        return frame.assign(error=frame["response"].map(self.errors))
