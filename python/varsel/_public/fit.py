"""The result of fitting one model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from varsel._presentation.fit import coefficient_table, fit_report
from varsel._presentation.table import Report, Reported, Summary, as_frame
from varsel._public.files import SavableModel
from varsel._results.fit import BaseFit
from varsel._types import PARTS

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Fit(BaseFit, SavableModel, Reported):
    """The approximate posterior of one model, in the units of your data.

    `fit` returns one, and the ``best`` model of a `Selection` is one. The model is
    ``y = x'β + exp(z'α / 2)·ε``. `coef` and `intercept` describe β, and the attributes that start
    with ``variance_`` describe α, on the scale of the log variance.

    An array of coefficients has an entry for every column, which is zero outside the model. A
    categorical column has the coefficient of its second level in its own place, and those of
    further levels follow the last column: `coef_names` labels them. A part with curves or products
    has no such arrays, nor has the mean under a transform. `to_frame` lists the coefficients of
    every model.

    See Also
    --------
    fit : Fit a model whose columns are given.
    Selection : The result of a search.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import varsel
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame({"site": rng.choice(["a", "b", "c"], 2000), "dose": rng.normal(size=2000)})
    >>> y = 2 * X["dose"] + X["site"].map({"a": 0, "b": 1, "c": 3}) + rng.normal(size=2000)
    >>> model = varsel.fit(X, y, variance="constant")
    >>> dict(zip(model.coef_names, model.coef.round().tolist()))
    {'site[b]': 1.0, 'dose': 2.0, 'site[c]': 3.0}
    >>> model.to_frame()[["part", "name"]]
           part         name
    0      mean  (intercept)
    1      mean      site[b]
    2      mean      site[c]
    3      mean         dose
    4  variance  (intercept)
    """

    def _report(self) -> Report:
        return fit_report(self)

    def summary(self, level: float = 0.95) -> Summary:
        """Describe the fit, and list the coefficients with their credible intervals, and the notes.

        Parameters
        ----------
        level : float, default=0.95
            The probability of the credible intervals.

        Returns
        -------
        str
            Text that shows as a table, both when it is printed and at the prompt.

        See Also
        --------
        to_frame : The coefficients as a data frame.
        """
        return Summary.of(fit_report(self, level))

    def to_frame(self, level: float = 0.95) -> "DataFrame":
        """List the coefficients in the model as a data frame, one to a row.

        It needs the extra ``pandas``.

        Parameters
        ----------
        level : float, default=0.95
            The probability of the credible intervals.

        Returns
        -------
        pandas.DataFrame
            A frame with these columns:

            - ``part``: "mean" or "variance". The variance's estimates are on the log scale.
            - ``name``: the name of the term.
            - ``column``: its index in X, or in a separate Z. An intercept has none.
            - ``estimate``, ``sd``: its posterior mean and standard deviation.
            - ``lower``, ``upper``: the limits of its credible interval.

            Genotypes add ``chromosome``, ``position``, the counted ``allele``, ``other_allele`` and
            the counted allele's ``frequency``, after ``column``. At the end they add ``n`` and
            ``mac``, as in `Scores.to_frame`.

        See Also
        --------
        summary : The coefficients as text.
        """
        return as_frame([coefficient_table(self, part, level) for part in PARTS])

    def __repr__(self) -> str:
        return (
            f"<Fit: {len(self.mean_support)} mean and {len(self.variance_support)} variance "
            f"predictors, lower bound {self.lower_bound:.2f}>"
        )
