"""The rows' scores for the log variance where some rows are censored.

A censored row's score is an expectation beyond its limit, so it rests on the law of the noise.
These are therefore the scores of the fitted law itself, and not bounded ones.
"""

from typing import NamedTuple

import numpy as np

from varcore._rows import ModelRows
from varsel._posterior.fitted import Fitted
from varsel._posterior.likelihood import Likelihood
from varsel._posterior.problem import EMPTY, small_problem
from varsel._posterior.working import scale_scores
from varsel._search.space import MOST_SWEEPS
from varsel._types import PARTS, Floats

_TOLERANCE = 1e-4


class CensoredResiduals(NamedTuple):
    """Those of independent rows. Its methods mirror those of `Residuals`."""

    likelihood: Likelihood
    designs: tuple[Floats, ...]
    """The columns of each part, without the intercepts."""
    scores: Floats

    @classmethod
    def of(cls, fitted: Fitted, rows: ModelRows) -> "CensoredResiduals":
        likelihood = fitted.problem.likelihood
        designs = tuple(rows.design(part)[1:].copy() for part in PARTS)
        return cls(likelihood, designs, scale_scores(likelihood, rows))

    def spread(self, columns: Floats | None = None) -> Floats:
        scores, (mean, variance) = self.scores, self.designs
        if columns is not None:
            problem = small_problem(self.likelihood, np.vstack([mean, columns]), variance)
            problem.ascent.run([rows := problem.start(EMPTY)], _TOLERANCE, MOST_SWEEPS)
            scores = scale_scores(self.likelihood, rows)
        return np.array([scores, self.likelihood.counts])

    def spread_beside_each(self, columns: Floats) -> Floats:
        """Here each column that is not zero costs a fit."""
        return np.stack([self.spread(x[None] if x.any() else None) for x in columns], axis=1)
