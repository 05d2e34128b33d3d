"""The result of screening."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

from varsel._presentation.pages.screen import screen_page
from varsel._presentation.scores import frame_tables, scores_report
from varsel._presentation.screen_figures import screen_pictures
from varsel._presentation.sumstats import write_sumstats
from varsel._presentation.table import Report, Reported, Summary, as_frame
from varsel._results.scores import BaseScores
from varsel._types import PARTS

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Scores(BaseScores, Reported):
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
    interaction_estimate, interaction_std : ndarray
        With ``interaction``: the coefficient of the column's product with the exposure, and its
        standard error. For a categorical exposure, it is the column's slope at the second level
        less that at the first.
    interaction_pvalue, interaction_neg_log10_pvalue, interaction_qvalue : ndarray
        The test that the column's slope is the same at all values of the exposure.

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

    def _report(self) -> Report:
        return scores_report(self)

    def summary(self, top: int = 10) -> Summary:
        """List the leading columns of each part as text.

        Parameters
        ----------
        top : int, default 10
            How many columns to list for each part, in order of their p-values.

        Returns
        -------
        str
            A table for each kind of test, with each column's gain, estimate, standard error,
            p-value and q-value, and then the `notes`.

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
        return Summary.of(scores_report(self, top))

    def to_frame(self) -> "DataFrame":
        """Give the scores of the columns that are held as a data frame (extra ``pandas``).

        Returns
        -------
        pandas.DataFrame
            One row for each kind of test and each column, in column order. It has ``part``
            ("mean", "variance" or "interaction"), ``name``, ``column`` (the index in X, or in a
            separate Z), ``gain``, ``estimate``, ``sd``, ``pvalue``, ``qvalue``,
            ``neg_log10_pvalue`` and, without a separate Z, ``joint_pvalue``.

            With an interaction, ``pvalue_given_interaction`` is the p-value of a hit in the
            variance once its interaction is in the mean.

            Genotypes add ``chromosome``, ``position``, ``allele``, ``other_allele`` and
            ``frequency``. They also add ``n`` and ``mac``: among the rows that were used, how many
            have a call, and their copies of the minor allele. In windows from `cis_windows`,
            ``distance`` is how far a variant lies after its gene, in base pairs, and is negative
            before it.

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
        return as_frame(frame_tables(self))

    def write_sumstats(self, path: str | os.PathLike[str], part: str = "mean") -> None:
        """Write one kind of test as summary statistics, in the GWAS Catalog's format GWAS-SSF.

        There is a line for each variant that has a test and is not given, in the order of the
        genome. The standard error is the one that agrees with the p-value: the size of the estimate
        over the normal deviate of that p-value. A meta-analysis that divides the two therefore gets
        the screen's own test, which for rare variants is more cautious than ``estimate / sd``.

        Parameters
        ----------
        path : str or path-like
            The file to write. It has tabs, and is compressed if its name ends in ".gz".
        part : {"mean", "variance", "interaction"}, default="mean"
            Which tests to write.

        Raises
        ------
        InputError
            If the columns were not variants from `open_plink` or `open_vcf`.

        See Also
        --------
        to_frame : The tests of any columns.
        """
        write_sumstats(self, path, part)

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
        mean, variance = (len(self._found[part].gain) for part in PARTS)
        kind = "columns" if self.max_pvalue is None else "hits"
        return f"<Scores: {mean} {kind} for the mean and {variance} for the variance>"
