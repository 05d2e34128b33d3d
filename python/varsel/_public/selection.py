"""The result of a search."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from varsel._presentation.figures import selection_pictures
from varsel._presentation.pages.selection import selection_page
from varsel._presentation.selection import frame_tables, selection_report
from varsel._presentation.table import Report, Reported, Summary, as_frame
from varsel._public.files import SavableModel
from varsel._public.fit import Fit
from varsel._results.assessment import Observations
from varsel._results.selection import BaseSelection
from varsel._types import LimitsLike, MatrixLike, VectorLike

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Selection(BaseSelection, SavableModel, Reported):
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

    @cached_property
    def best(self) -> Fit:
        """The selected model as a `Fit`, with its coefficients and their standard deviations."""
        return Fit(self._context, self._record.best)

    def _report(self) -> Report:
        return selection_report(self)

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
        return Summary.of(selection_report(self, level))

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
            unselected columns that could take its place, joined by ", ". Genotypes end with ``n``,
            ``mac`` and any ``distance``, as in `Scores.to_frame`.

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
        return as_frame(frame_tables(self, level, all_columns))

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
