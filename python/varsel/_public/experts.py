"""The result of a search for a mixture of experts."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from varcore._gate import posterior_shares
from varsel._experts.result import BaseExperts
from varsel._inputs.response import NO_LIMITS
from varsel._messages import counted
from varsel._notes import Note
from varsel._presentation.table import Reported, Summary, as_frame
from varsel._public.files import Savable
from varsel._results.predictive import Predictive
from varsel._types import Floats, MatrixLike, VectorLike

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Experts(BaseExperts, Savable, Reported):
    """A mixture of experts, with the predictors that were selected for each and for the gate.

    `select_experts` returns one. The density of y is ``Σₖ softmax(x'γ)ₖ · pₖ(y | x)``, where each
    pₖ is the model of a `Fit`. The experts are numbered from 0, in order of falling share. The
    methods of prediction are those of a `Selection`, and describe the whole mixture. Where that has
    several modes, its mean and its central interval can lie between them.

    See Also
    --------
    select_experts : Search for a mixture.
    varsel.plot.density : Draw its density along a column.

    Examples
    --------
    Two lines cross, and nothing tells which of them a row follows.

    >>> import numpy as np
    >>> import varsel
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(600, 20))
    >>> y = np.where(rng.random(600) < 0.7, 2, -2) * X[:, 5] + rng.normal(size=600) / 3
    >>> found = varsel.select_experts(X, y)
    >>> found.n_experts, found.shares.round(1).tolist()
    (2, [0.7, 0.3])
    >>> found.to_frame().query("name == 'x5'")[["expert", "part", "estimate"]].round(1)
       expert  part  estimate
    1       0  mean       2.0
    4       1  mean      -2.0
    """

    @property
    def n_experts(self) -> int:
        """The number of experts."""
        return len(self._record.experts)

    @property
    def shares(self) -> Floats:
        """Each expert's share of the training rows, which is its average responsibility."""
        return np.array([share for share, _ in self._record.experts])

    @property
    def lower_bound(self) -> float:
        """The maximised lower bound on log p(y), given the number of experts and the predictors."""
        return float(self._record.whole.bound_trace[-1])

    @property
    def score(self) -> float:
        """The lower bound plus the log prior probability of all the predictors."""
        return self._record.scores[self.n_experts - 1]

    @property
    def n_imputed(self) -> int:
        """The number of missing predictor values that were replaced by their column's mean."""
        return self._context.n_imputed

    @property
    def notes(self) -> tuple[Note, ...]:
        """What varsel noticed about the data, each as a `Note` with a remedy."""
        return self._record.whole.notes

    def responsibilities(
        self,
        X: MatrixLike,
        y: VectorLike,
        Z: MatrixLike | None = None,
        *,
        sample_weight: VectorLike | None = None,
    ) -> Floats:
        """Compute the posterior probability that each row came from each expert, given its y.

        Parameters
        ----------
        X : matrix of shape (n_samples, n_features)
            Training rows or new ones, with the fitted columns in the fitted order.
        y : array-like of shape (n_samples,)
            Their observed responses.
        Z : matrix of shape (n_samples, n_variance_features), optional
            Their predictors of the variance, if the model was fitted with a separate Z.
        sample_weight : array-like of shape (n_samples,), optional
            Their precision weights, as in `predict`.

        Returns
        -------
        ndarray of shape (n_samples, n_experts)
            Each expert's weight times its predictive density, scaled so that each row sums to 1.

        See Also
        --------
        log_density : The log of the sum of those products.
        """
        rows = self._rows(X, Z, None, sample_weight)
        values = self._observed(X, y, len(rows.log_weights))

        def shares(mixture: Predictive, some: slice) -> Floats:
            experts = (Predictive(mixture.context, [one]) for one in mixture.components)
            logs = np.array([one.log_density(values[some], NO_LIMITS) for one in experts])
            return posterior_shares(np.nan_to_num(logs))[0].T

        return rows.evaluate(shares)

    def summary(self, level: float = 0.95) -> Summary:
        """Describe the mixture, and list each expert's share and coefficients.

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
        return Summary.of(self._report(level))

    def to_frame(self, level: float = 0.95) -> "DataFrame":
        """List the coefficients of the experts and of the gate as a data frame, one to a row.

        It needs the extra ``pandas``. The intervals take the responsibilities as known, so they are
        too short where experts overlap.

        Parameters
        ----------
        level : float, default=0.95
            The probability of the credible intervals.

        Returns
        -------
        pandas.DataFrame
            The ``expert`` and its ``share``, and then the columns of `Fit.to_frame`. The ``part``
            is "mean", "variance" or "gate". The gate's rows are the coefficients of the expert's
            log odds against expert 0, which has none.

        See Also
        --------
        summary : The coefficients as text.
        """
        return as_frame(self._frame_tables(level))

    def __repr__(self) -> str:
        return f"<Experts: {counted(self.n_experts, 'expert')}, score {self.score:.2f}>"
