"""Credible sets as a `Selection` reports them."""

from dataclasses import dataclass

import numpy as np

from varsel._messages import abridge
from varsel._results.context import Context
from varsel._types import PART_NAMES, Floats, Indices
from varsel._uncertainty.signals import BayesFactors, Signal


@dataclass(frozen=True, eq=False, repr=False)
class CredibleSet:
    """One effect, and the columns among which it probably lies.

    The set is the fewest columns that hold 95% of the probability of being the one with the effect.
    An effect gets a set if its posterior probability is at least 2/3 in the mean or 0.95 in the
    variance, and if no two columns of the set correlate below 0.5. Its columns need not be in the
    best model: an effect can be certain while it is spread over so many linked columns that none of
    them pays its prior cost.

    Attributes
    ----------
    part : {"mean", "variance"}
        What the effect moves.
    columns : ndarray of int
        The columns' indices, most probable first.
    names : list of str
        Their names.
    probabilities : ndarray of float
        Each column's probability of being the one, given that the effect is real. The columns of a
        group each have the group's.
    coverage : float
        The probability that the set holds that column, given that the effect is real. It is the
        sum of `probabilities`, in which a group counts once.
    purity : float
        The least absolute correlation between two of the columns, given any kept columns. It is 1
        for a single one.
    inclusion : float
        The posterior probability that the effect is real.

    References
    ----------
    Wang, G., Sarkar, A., Carbonetto, P. and Stephens, M. (2020). A simple new approach to variable
    selection in regression, with application to genetic fine mapping. *Journal of the Royal
    Statistical Society B* 82, 1273-1300.

    Examples
    --------
    No data can tell a column from its copy, so the two share a set.

    >>> import numpy as np
    >>> import varsel
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 20))
    >>> X[:, 1] = X[:, 0]
    >>> found = varsel.select(X, X[:, 0] + rng.normal(size=200)).credible_sets[0]
    >>> found.part, found.names, found.probabilities.round(1).tolist()
    ('mean', ['x0', 'x1'], [0.5, 0.5])
    """

    part: str
    columns: Indices
    names: list[str]
    probabilities: Floats
    coverage: float
    purity: float
    inclusion: float
    _factors: BayesFactors | None = None
    _n_columns: int = 0

    @property
    def log_bayes_factors(self) -> Floats:
        """The natural log of the Bayes factor for each column's being the one with the effect.

        There is one for each column of X, or of a separate Z, as ``coloc.bf_bf`` takes them. Each
        compares the best model without this effect to that model with the column in its place.

        They are NaN for kept columns, and outside the window. Among over 4,000 columns, or in a
        window of over 100,000, they are NaN outside the set's region. That reaches 1 Mb beyond the
        set on a genotype file's map, but holds only the 10,000 nearest variants. Without a map it
        reaches 50 columns beyond each of the set's. A model that release 0.2.0 saved has only NaN.
        """
        result = np.full(self._n_columns, np.nan)
        if self._factors is not None:
            result[self._factors.columns] = self._factors.logs
        return result

    @classmethod
    def _of(cls, context: Context, part: int, signal: Signal) -> "CredibleSet":
        columns, shares = np.array(list(signal.shares), np.intp), list(signal.shares.values())
        numbers = signal.coverage, signal.purity, signal.probability
        names = context.names(part, columns)
        coverage, purity, inclusion = map(float, numbers)
        factors = signal.factors, context.schemas[part].n_columns
        return cls(
            PART_NAMES[part],
            columns,
            names,
            np.array(shares),
            coverage,
            purity,
            inclusion,
            *factors,
        )

    def __repr__(self) -> str:
        return f"<CredibleSet ({self.part}): {abridge(self.names)}, coverage {self.coverage:.3f}>"
