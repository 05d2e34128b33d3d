"""The null model of independent rows that are not censored. Its tests are weighted correlations."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np

from varcore._dense import refit_correlations, tail_correlations
from varcore._steps import quadratic_updates, variance_updates
from varsel._design.columns import Probe
from varsel._posterior.fitted import Fitted
from varsel._posterior.priors import Marginals
from varsel._screening.null import GroupTest, Null, Setting
from varsel._screening.pvalues import (
    CORRELATION,
    LEADING,
    SIZE,
    SLOPE,
    JointTest,
    needs_refit,
    variance_ceiling,
)
from varsel._screening.row_scores import Residuals, RowScores
from varsel._types import MEAN, PARTS, VARIANCE, Floats

# Beyond this, the given columns leave too little of the rows to count on their independence.
_MOST_LEVERAGE = 0.5


@dataclass(frozen=True, eq=False)
class IndependentNull(Null):
    probes: Sequence[Probe]
    """For each part, the bound's derivatives, from which come the gains."""
    tests: Sequence[RowScores]
    """For each part, that from which come the estimates and the p-values."""
    residuals: Residuals

    @classmethod
    def of(cls, fitted: Fitted, setting: Setting) -> "IndependentNull":
        problem = fitted.problem
        rows = problem.resume(fitted.model, fitted.posterior)
        residuals = Residuals.of(problem.likelihood, rows)
        tests = [residuals.mean, residuals.variance_test(rows.design(VARIANCE))]
        return cls(setting, [Probe(*rows.derivatives(part)) for part in PARTS], tests, residuals)

    @cached_property
    def leverage(self) -> float:
        """That of a typical row in the given mean, beyond the intercept's."""
        counts, weights = self.tests[MEAN].weights, self.tests[VARIANCE].weights
        room = float(weights**2 @ (1 / counts) / (weights.sum() + 1e-300))
        return min(max(1 - room - 1 / counts.sum(), 0.0), _MOST_LEVERAGE)

    def rows_regained(self, sizes: Floats, explained: Floats) -> Floats:
        """The sizes of the variance's correlations, for columns of which the given mean explains
        these shares.

        The test charges a row for each given column. That is right for a column that the given ones
        explain, as in pairs of rows with one residual between them. For an unrelated column, the
        squared residuals are as good as independent. With H the hat matrix and h its diagonal, the
        variance of the statistic goes with 1 - 2h + x'(H∘H)x / x'x. The last term is h times the
        explained share for clusters and for unrelated columns, and otherwise less.
        """
        h = self.leverage
        factor = (1 - h) / (1 - 2 * h + h * np.clip(explained, h, 1))
        with np.errstate(divide="ignore"):
            return np.sqrt(-np.expm1(factor * np.log1p(-np.minimum(sizes**2, 1))))

    def _explained(self, columns: Floats) -> Floats:
        mean = self.tests[MEAN]
        scaled = columns * mean.scale
        inside = (((scaled * mean.weights) @ mean.basis.T) ** 2).sum(axis=1)
        return inside / (scaled**2 @ mean.weights + 1e-300)

    def test_columns(self, columns: Floats, reach: Floats) -> Floats:
        """Each part's tests of some standardised columns: with a saddlepoint tail where they lead,
        and for the variance from a fit that has the column's own mean effect, if need be."""
        firsts: dict[bytes, int] = {}  # linked variants are often copies, which share their tests
        owners = [firsts.setdefault(column.tobytes(), at) for at, column in enumerate(columns)]
        if len(firsts) < len(columns):
            distinct = np.array([*firsts.values()])
            tests = self.test_columns(columns[distinct], reach[distinct])
            return tests[..., distinct.searchsorted(owners)]
        mean, variance = self.tests
        roots = [sqrt(max(test.dof, 1)) for test in self.tests]
        of_mean = tail_correlations(columns, mean.packed, LEADING / roots[MEAN])
        plain = tail_correlations(columns, variance.packed, np.inf)
        of_mean[SLOPE] *= mean.length
        plain[SLOPE] *= variance.length
        deviates = abs(of_mean[CORRELATION]) * roots[MEAN], plain[SIZE] * roots[VARIANCE]
        refitted = refit_correlations(
            columns, variance.packed, *self.residuals.refit, LEADING / roots[VARIANCE]
        )
        sizes = refitted[SIZE] * sqrt(max(variance.dof - 1, 0))  # the refit costs a degree
        refitted[SIZE] = np.minimum(sizes, variance_ceiling(*deviates)) / roots[VARIANCE]
        is_refitted = needs_refit(*deviates, reach, self.setting.total_count)
        of_variance = np.where(is_refitted, refitted, plain)
        of_variance[SIZE] = self.rows_regained(of_variance[SIZE], self._explained(columns))
        return np.array([of_mean, of_variance])

    def gains(self, part: int, columns: Floats, prior: Marginals) -> Floats:
        """Those of standardised columns."""
        curvature, gradient, _ = self.probes[part]
        if part == MEAN:
            return quadratic_updates(columns @ gradient, columns**2 @ curvature, *prior)[0]
        return variance_updates(columns, 2 * curvature, self.setting.counts, *prior)[0]

    def test_group(self, part: int, columns: Floats) -> GroupTest:
        test = self.tests[part]
        if part == VARIANCE:
            test = self.residuals.variance_test(test.basis, columns)
        scaled = columns * test.scale
        left = scaled - (scaled * test.weights) @ test.basis.T @ test.basis
        weighed, lengths = left * test.weights, np.sqrt(scaled**2 @ test.weights)
        products = weighed @ test.scores * test.length
        joint = JointTest.of(products, weighed @ left.T, lengths, test.length**2, test.dof)
        size = joint.size
        if joint.leads:
            size = tail_correlations(joint.estimates[None] @ columns, test.packed, 0)[SIZE, 0]
        if part == VARIANCE:
            size = float(self.rows_regained(np.array(size), self._explained(columns).max()))
        curvature, gradient, _ = self.probes[part]
        return GroupTest(columns @ gradient, (columns * curvature) @ columns.T, joint, size)
