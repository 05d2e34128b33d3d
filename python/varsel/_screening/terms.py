"""What screening knows of each term, and the form of its scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from varcore._dense import DenseMatrix
from varsel._design.base import Block
from varsel._design.moments import summarise
from varsel._posterior.priors import Marginals
from varsel._screening.null import Setting
from varsel._screening.pvalues import least_squares
from varsel._types import Flags, Floats, Indices

# The rows of a part's scores, and their values for a column that cannot enter.
GAIN, ESTIMATE, STD, NEG_LOG10 = range(4)
CANNOT_ENTER = np.array([[-np.inf], [0], [0], [0]])


class Terms(NamedTuple):
    """Some terms of a design. Its tasks receive these as the rows of one array."""

    term: Floats
    mean: Floats
    spread: Floats
    low: Floats
    high: Floats
    by_part: Floats
    """For each part, three rows: 1 where the term is a column that may enter on its own, and its
    prior precision and mean before the response scales them."""

    @classmethod
    def of(cls, rows: Floats) -> "Terms":
        return cls(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5:])

    @property
    def inverse(self) -> Floats:
        """What scales each term to unit variance, or 0 if it is constant."""
        return np.divide(1, self.spread, np.zeros(len(self.spread)), where=self.spread > 0)

    @property
    def reach(self) -> Floats:
        """The largest size of each term's standardised values."""
        return np.maximum(self.high - self.mean, self.mean - self.low) * self.inverse

    def is_single(self, part: int) -> Flags:
        return (self.by_part[3 * part] > 0) & (self.spread > 0)

    def take(self, positions: Indices) -> "Terms":
        return Terms(*(values[..., positions] for values in self))

    def standardise(self, values: Floats, setting: Setting) -> Floats:
        """The gathered terms, on the rows of a response. It may write to `values`."""
        if setting.rows is not None:
            values = values.take(setting.rows, axis=1)
        values -= self.mean[:, None]
        np.copyto(values, 0, where=np.isnan(values))
        values *= self.inverse[:, None]
        return values


@dataclass(frozen=True)
class Scorer:
    """How the terms of one design are read for any response. It is part of a task."""

    parts: Sequence[int]
    """Those that have this design."""
    counts: Floats
    """The weights under which the design's moments were taken."""
    is_complete: bool
    standardize: bool

    def terms_for(self, setting: Setting, terms: Terms, source: Block | Floats) -> Terms:
        """The terms with their moments on one response's rows, from a block or gathered values."""
        if np.array_equal(setting.given_counts, self.counts):
            return terms
        block = DenseMatrix(source.T) if isinstance(source, np.ndarray) else source
        mean, spread, _, low, high = summarise(block, terms.by_part, setting.given_counts)
        return terms._replace(mean=mean, spread=spread, low=low, high=high)

    def prior(self, setting: Setting, part: int, terms: Terms) -> Marginals:
        """The prior of the coefficients of the standardised terms."""
        _, precision, mean = terms.by_part[3 * part : 3 * part + 3]
        factor = setting.prior_precision[part]
        if not self.standardize:
            size = np.where(terms.spread > 0, terms.spread, 1)
            precision, mean = precision / size**2, mean * size
        return Marginals(precision * factor, mean / np.sqrt(factor))


def as_scores(
    setting: Setting, part: int, terms: Terms, gains: Floats, tests: Floats, dof: float
) -> Floats:
    """The rows of a part's scores, in the user's units."""
    scores = np.vstack([gains, least_squares(tests, dof)])
    scores[ESTIMATE:NEG_LOG10] *= terms.inverse * setting.units[part]
    return scores
