"""The null model where rows are related or censored: a linear mixed model for each part.

The mean's is for its working response, which under normal noise is y, so that its tests are those
of generalised least squares. The variance's is for the scale scores of each row's error of
prediction from the other rows. It has the same random effects, because relatives share their noise
level too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import sqrt
from typing import NamedTuple

import numpy as np

from varcore._dense import tail_sizes
from varsel._covariance.covariance import CovarianceFamily
from varsel._pipeline.estimation import MAX_ITER, TOLERANCE, fit_model
from varsel._posterior.fitted import Fitted
from varsel._posterior.mixed import fit_mixed
from varsel._posterior.problem import EMPTY, Problem
from varsel._posterior.regression import RANK_TOLERANCE, LinearModel, Regression
from varsel._posterior.working import noise_precision, working_mean
from varsel._screening.censored import CensoredResiduals
from varsel._screening.null import GroupTest, Null, Setting
from varsel._screening.part_test import INFORMATION, PRODUCT, WHOLE, PartTest, PassVectors
from varsel._screening.pvalues import (
    LEADING,
    SIZE,
    SLOPE,
    JointTest,
    mean_shift,
    tests_of,
    variance_ceiling,
)
from varsel._screening.row_scores import Residuals
from varsel._search.conditional import error_likelihood
from varsel._types import MEAN, VARIANCE, Floats

# Under censoring a refit is costly, and is left out where it could shift the deviate by less.
_LEAST_CENSORED_SHIFT = 0.5


def _evened(spread: Floats, counts: Floats) -> Floats:
    """Scale scores with weights of their own, as ones that have the weights `counts`."""
    scores, weights = spread
    centre = (scores * weights).sum(axis=-1) / (weights.sum(axis=-1) + 1e-300)
    return (scores - centre[..., None]) * np.sqrt(weights / counts)


class Reach(NamedTuple):
    """How much of a rise in the log variance of the noise shows in that of a row's error of
    prediction: for the row alone, and for the row together with its relatives."""

    alone: float
    together: float

    @classmethod
    def of(cls, fitted: Fitted) -> "Reach":
        V, step = fitted.covariance, 0.01
        noisier = V.family.at(V.variances, V.precision * np.exp(-step))
        together = np.log(V.inverse_diagonal / noisier.inverse_diagonal).mean() / step
        return cls(float(np.mean(V.inverse_diagonal / V.precision)), float(together))

    def at(self, unshared: Floats) -> Floats:
        """For columns of which this share is not shared with relatives."""
        return np.maximum(self.together + (self.alone - self.together) * unshared.clip(0, 1), 1e-6)


@dataclass(frozen=True, eq=False)
class WorkingModels:
    """What the fit of the given model leaves for the tests, whichever chromosome is left out."""

    setting: Setting
    models: Sequence[LinearModel]
    """For each part."""
    whole: Regression
    """That of the mean under the fitted V."""
    errors: Residuals | CensoredResiduals
    is_normal: bool
    reach: Reach

    @classmethod
    def of(cls, fitted: Fitted, setting: Setting) -> "WorkingModels":
        likelihood, independent = fitted.problem.likelihood, CovarianceFamily()
        if not fitted.covariance.family.components:  # for the rows' real curvature
            fitted = fit_mixed(fitted, independent, TOLERANCE, MAX_ITER)
        problem = Problem(error_likelihood(fitted, fitted.leave_one_out()), fitted.problem.parts)
        refitted = fit_model(problem, EMPTY, independent, TOLERANCE, MAX_ITER)
        rows = problem.resume(EMPTY, refitted.posterior)
        errors: Residuals | CensoredResiduals
        if likelihood.is_censored:
            errors, is_normal = CensoredResiduals.of(refitted, rows), False
        else:
            errors = Residuals.of(problem.likelihood, rows)
            is_normal = errors.law.is_normal or fitted.posterior.law.is_normal
        response, precision = (
            (likelihood.response, noise_precision(fitted)) if is_normal else working_mean(fitted)
        )
        counts, total = likelihood.counts, likelihood.total_count
        models = (
            LinearModel.of(response, fitted.design, precision, total),
            LinearModel.of(_evened(errors.spread(), counts), rows.design(VARIANCE), counts, total),
        )
        whole = Regression(models[MEAN], fitted.covariance)
        return cls(setting, models, whole, errors, is_normal, Reach.of(fitted))

    def error_shifts(self, columns: Floats) -> Floats:
        """What a mean effect of each column adds to the rows' errors of prediction."""
        own = self.whole.covariance.inverse_diagonal
        diagonal = np.maximum(own - (self.whole.explained**2).sum(axis=0), 1e-6 * own)
        projected = self.whole.project(columns)
        is_new = (projected * columns).sum(axis=1) > RANK_TOLERANCE**2 * (columns**2 @ own)
        return np.ascontiguousarray(projected * is_new[:, None] / diagonal)


@dataclass(frozen=True, eq=False)
class MixedNull(Null):
    """The working models under one set of random effects."""

    working: WorkingModels
    parts: Sequence[PartTest]

    @property
    def vectors(self) -> list[PassVectors]:
        return [part.vectors for part in self.parts]

    @property
    def doubtful_deviate(self) -> float:
        """That of the mean from which a pass's sums are not exact enough."""
        return self.parts[MEAN].exact_from

    def _tail_sizes(self, columns: Floats, scores: Floats, sizes: Floats) -> Floats:
        columns, scores = (np.ascontiguousarray(v) for v in np.broadcast_arrays(columns, scores))
        return tail_sizes(columns, scores, self.setting.counts, sizes)

    def _reach(self, wholes: Floats) -> Floats:
        """`Reach.at` for standardised columns with this x'V⁻¹x in the mean."""
        trace = self.parts[MEAN].vectors.regression.covariance.inverse_diagonal.sum()
        return self.working.reach.at(wholes / trace)

    def in_noise_units(self, sums: Floats) -> Floats:
        """Both parts' sums, with the variance's for a coefficient in the log variance of the noise,
        and not in that of the errors of prediction."""
        reach = self._reach(sums[MEAN, WHOLE])
        return np.array([sums[MEAN], sums[VARIANCE] * [reach, reach**2, reach**2]])

    def _mean_tests(self, columns: Floats, sums: Floats, reach: Floats) -> Floats:
        part = self.parts[MEAN]
        vectors, sums = part.vectors, part.corrected(columns, sums, reach)
        tests, leading = vectors.tests(sums), vectors.deviates(sums) > LEADING
        if not self.working.is_normal:
            scores = vectors.solved / self.setting.counts
            tests[SIZE, leading] = self._tail_sizes(columns[leading], scores, tests[SIZE, leading])
        return tests

    def _variance_tests(self, columns: Floats, shifts: Floats, sums: Floats) -> Floats:
        vectors, working = self.parts[VARIANCE].vectors, self.working
        regression, response = vectors.regression, working.models[VARIANCE].response
        scores = _evened(working.errors.spread_beside_each(shifts), self.setting.counts)
        # A refit changes the scores so little that an approximate V serves for the change.
        changes = regression.project(scores - response)
        products = sums[PRODUCT] + (changes * columns).sum(axis=1)
        squares = (scores * (changes + vectors.solved)).sum(axis=1)
        tests = tests_of(products, sums[INFORMATION], squares)
        tests[SIZE] *= sqrt(max(regression.dof - 1, 0) / max(regression.dof, 1))  # for the refit
        leading = tests[SIZE] * sqrt(regression.dof) > LEADING
        tests[SIZE, leading] = self._tail_sizes(
            columns[leading], scores[leading], tests[SIZE, leading]
        )
        return tests

    def test_columns(self, columns: Floats, sums: Floats, reach: Floats) -> Floats:
        """Each part's tests of some standardised columns, given the sums of a pass. The variance's
        are from a fit that has the column's own mean effect."""
        mean = self._mean_tests(columns, sums[MEAN], reach)
        shifts = self.working.error_shifts(columns)
        deviates = list(map(PassVectors.deviates, self.vectors, sums))
        if isinstance(self.working.errors, CensoredResiduals):
            shift = mean_shift(deviates[MEAN], reach, self.setting.total_count)
            shifts[shift < _LEAST_CENSORED_SHIFT] = 0
        part = self.parts[VARIANCE]
        own = part.corrected(columns, sums[VARIANCE], reach)
        variance = self._variance_tests(columns, shifts, own)
        ceiling = variance_ceiling(*deviates) / sqrt(max(part.vectors.regression.dof, 1))
        variance[SIZE] = np.minimum(variance[SIZE], ceiling)
        variance[SLOPE] /= self._reach(sums[MEAN, WHOLE])
        return np.array([mean, variance])

    def _joint_test(
        self, part: int, columns: Floats, projected: Floats, scores: Floats, lengths: Floats
    ) -> JointTest:
        vectors = self.parts[part].vectors
        products, squares = columns @ vectors.solved, vectors.squares
        if part == VARIANCE:
            products = projected @ scores
            squares = float(vectors.regression.project(scores) @ scores)
        information, dof = projected @ columns.T, vectors.regression.dof
        return JointTest.of(products, information, lengths, squares, dof)

    def test_group(self, part: int, columns: Floats) -> GroupTest:
        (vectors, project, exact_from, _), working = self.parts[part], self.working
        regression, scores = vectors.regression, vectors.solved / self.setting.counts
        if part == VARIANCE:
            spread = working.errors.spread(working.error_shifts(columns))
            scores = _evened(spread, self.setting.counts)
            in_mean = self.parts[MEAN].vectors.regression.covariance.solve(columns)
            columns = columns * self._reach((in_mean * columns).sum(axis=1)).mean()
        solved = regression.covariance.solve(columns)
        whole = solved @ columns.T * vectors.factor
        test = partial(
            self._joint_test, part, columns, scores=scores, lengths=whole.diagonal() ** 0.5
        )
        joint = test(regression.project(columns, solved) * vectors.factor)
        if joint.leads and exact_from < np.inf:
            joint = test(project(columns))
        size = joint.size
        if joint.leads and not (part == MEAN and working.is_normal):
            best = joint.estimates[None] @ columns
            size = float(self._tail_sizes(best, scores, np.array([size]))[0])
        weight = vectors.weight
        return GroupTest(weight * columns @ vectors.solved, weight * whole, joint, size)
