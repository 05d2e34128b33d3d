"""The null model of independent rows that are not censored. Its tests are weighted correlations."""

from collections.abc import Sequence
from dataclasses import dataclass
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
    leads,
    needs_refit,
)
from varsel._screening.row_scores import Residuals, RowScores
from varsel._types import MEAN, PARTS, VARIANCE, Floats

# A refit with a column's own mean effect may raise its variance deviate by this times the square of
# its mean deviate. That is seldom binding, and lets a pass rule the other columns out.
_REFIT_REACH = 1 / 16


def variance_ceiling(mean: Floats, variance: Floats) -> Floats:
    """The largest variance deviate with which a column of these plain deviates can end."""
    raised = np.maximum(variance, LEADING) + _REFIT_REACH * mean**2
    return np.where(leads(mean, variance), raised, LEADING)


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
        rows = problem.resume(fitted.model, fitted.posterior).rows
        residuals = Residuals.of(problem.likelihood, rows)
        tests = [residuals.mean, residuals.variance_test(rows.design(VARIANCE))]
        return cls(setting, [Probe(*rows.derivatives(part)) for part in PARTS], tests, residuals)

    def test_columns(self, columns: Floats, reach: Floats) -> Floats:
        """Each part's tests of some standardised columns: with a saddlepoint tail where they lead,
        and for the variance from a fit that has the column's own mean effect, if need be."""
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
        return np.array([of_mean, np.where(is_refitted, refitted, plain)])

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
        curvature, gradient, _ = self.probes[part]
        return GroupTest(columns @ gradient, (columns * curvature) @ columns.T, joint, size)
