"""The null of one response whose rows are related: generalised least squares in each part."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from varsel._posterior.mixed import REML_TOLERANCE
from varsel._posterior.priors import Marginals
from varsel._posterior.regression import LinearModel, Regression, fit_ratios
from varsel._screening.adjustment import Directions, inner, reciprocal
from varsel._screening.fits import Fits
from varsel._screening.gls import Exchangeable, GlsFit, Projected, repeated
from varsel._screening.mean_tests import (
    beyond_resampling,
)
from varsel._screening.null import Leading, Null, Pairs
from varsel._screening.part_test import PartTest
from varsel._screening.pvalues import STRONG, Regressed, Tests, f_heights, is_below
from varsel._screening.refit import Refit, effective_rows, height_of_choice, powers
from varsel._screening.working import WorkingModels, own_precisions
from varsel._search.blocks import block_updates
from varsel._types import MEAN, PARTS, VARIANCE, Flags, Floats, Indices

# The variances of the random effects are fitted again with a column that explains this share of a
# working response.
_DOMINANT_SHARE = 0.25
# A working response is renewed so many times, and moves by this share of each step.
_RENEWALS, _DAMPING = 16, 0.6


@dataclass(frozen=True, eq=False)
class MixedNull(Null):
    """The working models under one set of random effects."""

    working: WorkingModels
    parts: Sequence[PartTest]

    @property
    def counts(self) -> Floats:  # type: ignore[override]
        return self.working.errors.counts

    @cached_property
    def unbounded(self) -> Floats:
        """Py over the root of y'Py, for y itself, or 0 if that is the working response."""
        y = self.working.on_own_rows(self.working.observed.values) * (not self.working.is_normal)
        solved = self.parts[MEAN].vectors.regression.project(y) if y.any() else y
        return solved * np.sqrt(reciprocal(solved @ y))

    def reach(self, wholes: Floats) -> Floats:
        """`Reach.at` for standardised columns with this x'V⁻¹x in the mean."""
        trace = self.parts[MEAN].vectors.regression.covariance.inverse_diagonal.sum()
        return self.working.reach.at(wholes / trace)

    def project(self, part: int, columns: Floats) -> tuple[Projected, Floats]:
        """Sets of columns made orthonormal under P, which is exact where that matters, and their
        x'V⁻¹x."""
        test = self.parts[part]
        images, wholes = (
            values * test.vectors.factor for values in repeated(test.vectors.regression, columns)
        )
        rough = Projected.of(columns, images, wholes)
        effects = rough.directions.vectors @ test.vectors.solved
        doubtful = test.is_doubtful(inner(effects, effects), wholes, abs(columns).max(axis=2))
        if not doubtful.any():
            return rough, wholes
        exact = test.project(columns[doubtful].reshape(-1, columns.shape[2]))
        images[doubtful] = exact.reshape(-1, *columns.shape[1:])
        return Projected.of(columns, images, wholes), wholes

    def _project_given(self, columns: Floats) -> Projected:
        """For orthonormal columns within the variance's basis, with P for the rest of that."""
        explained = self.parts[VARIANCE].vectors.regression.explained
        basis = self.working.models[VARIANCE].basis
        duals = (columns * self.working.counts) @ basis.T @ np.linalg.inv(explained @ basis.T)
        information = np.linalg.pinv(duals @ duals.swapaxes(1, 2), hermitian=True)
        return Projected.of(columns, information @ duals @ explained, np.zeros(columns.shape[:2]))

    def regress(self, part: int, projected: Projected, responses: Floats | None = None) -> GlsFit:
        """The regression on the columns of the null's working response, or of other `responses` of
        shape (m, n)."""
        vectors, null_response = self.parts[part].vectors, self.working.models[part].response
        effects = projected.directions.vectors @ vectors.solved
        solved = vectors.solved
        squares = np.full(len(effects), vectors.squares * null_response.any())
        if responses is not None:  # an approximate V serves for the change
            solved = solved + vectors.regression.project(responses - null_response)
            effects = effects + inner(projected.images, (responses - null_response)[:, None])
            squares = inner(solved, responses)
        whole = Regressed.of(
            projected.directions.transform, effects, squares, vectors.regression.dof
        )
        tested = whole.given_first(projected.n_held)
        return GlsFit(tested, projected.image(tested.effects), solved - projected.image(effects))

    def regress_anew(
        self, part: int, projected: Projected, responses: Floats, is_dominant: Flags
    ) -> GlsFit:
        """`regress`, with the variances of the random effects fitted again for the sets that are
        dominant."""
        fit, model = self.regress(part, projected, responses), self.working.models[part]
        V = self.parts[part].vectors.regression.covariance
        if V.approximation is not None or not is_dominant.any():
            return fit
        vectors, (transform, effects, left, dof) = projected.directions.vectors, fit.regressed
        transform, tested = transform.copy(), slice(projected.n_held, None)
        for at in np.flatnonzero(is_dominant).tolist():
            x, y = vectors[at : at + 1], responses[at]
            wider = LinearModel.of(y, np.vstack([model.basis, x[0]]), *model[2:])
            refitted = fit_ratios(wider, V.family, None, REML_TOLERANCE)
            regression = Regression(model._replace(response=y), refitted.covariance)
            reprojected = Projected.of(x, *repeated(regression, x))
            transform[at] = transform[at] @ reprojected.directions.transform[0, tested, tested]
            effects[at] = reprojected.directions.vectors[0, tested] @ regression.solved
            left[at] = refitted.squares
            fit.weights[at] = reprojected.image(effects[at : at + 1])[0]
            fit.scores[at] = refitted.solved
        return fit._replace(regressed=Regressed(transform, effects, left, dof))

    @cached_property
    def units(self) -> Exchangeable:
        return Exchangeable(self.working.counts, self.working.clusters)

    def is_dominant(self, part: int, columns: Floats, responses: Floats) -> Flags:
        """Whether least squares on the columns explains much of the responses."""
        basis = self.working.models[part].basis
        left, y = (vectors - vectors @ basis.T @ basis for vectors in (columns, responses))
        effects = inner(Directions.of(left, np.ones(left.shape[2])).vectors, y[:, None])
        return inner(effects, effects) > _DOMINANT_SHARE * inner(y, y)

    def variance_tests(self, refit: Refit, projected: Projected, is_swamped: Flags) -> Tests:
        """The tests of the variance. `is_swamped` flags the columns whose effect on the mean made
        the null's scores."""
        working = self.working

        def fitted(scores: Floats) -> GlsFit:
            scores, weights = refit.weighed(scores)
            scores = working.on_own_rows(scores * np.sqrt(weights * reciprocal(refit.counts)))
            is_dominant = is_swamped | self.is_dominant(
                VARIANCE, projected.directions.vectors, scores
            )
            fit = self.regress_anew(VARIANCE, projected, scores, is_dominant & ~refit.is_given)
            if refit.is_given.any():
                effects = inner(projected.images, scores[:, None])
                left = np.where(
                    refit.is_given, inner(fit.scores + fit.weights, scores), fit.regressed.left
                )
                effects = np.where(refit.is_given[:, None], effects, fit.regressed.effects)
                fit = fit._replace(regressed=fit.regressed._replace(effects=effects, left=left))
            dof = fit.regressed.dof - (1 - refit.room) @ refit.counts
            return fit._replace(regressed=fit.regressed._replace(dof=dof))

        fit = fitted(refit.spread_scores)
        most = self.units.most(
            fit.weights * np.sqrt(working.on_own_rows(refit.room)),
            fit.scores,
            lambda column, _, counts: height_of_choice(
                effective_rows(column, counts), counts.sum()
            ),
        )
        heights = np.minimum(self.units.tail_heights(fit), most)
        step = fitted(refit.with_variance.fits.spread_scores()).regressed.tests(heights)
        return step._replace(estimate=step.estimate + refit.variance_estimates)

    def renewed(self, columns: Floats, errors: Fits) -> Floats:
        """The mean's working responses with some columns in the model, under the laws of `errors`.

        Each row's is its prediction from the others' plus its score, which takes an outlier in and
        moves a censored row beyond its limit.
        """
        working, regression = self.working, self.parts[MEAN].vectors.regression
        projected = Projected.of(columns, *repeated(regression, columns))
        precisions = own_precisions(regression)
        y = working.on_own_rows(working.observed.values)
        responses = np.tile(y, (len(columns), 1))
        if errors.sides is None and np.isinf(errors.dof).all():
            return responses
        scales = working.on_all_rows(
            np.sqrt(precisions / working.counts / (precisions / working.counts).mean())
        )
        for _ in range(_RENEWALS):
            solved = regression.project(responses)
            solved -= projected.image(inner(projected.directions.vectors, solved[:, None]))
            left = solved / precisions
            residuals = working.on_all_rows(y - responses + left) * scales
            errors = replace(errors, residuals=residuals).ascended(np.empty((0, len(scales)))).fits
            scores = errors.mean_scores() * reciprocal(np.sqrt(errors.precision) * scales)
            responses += _DAMPING * (working.on_own_rows(scores) - left)
        return responses

    def _mean_tests(
        self, refit: Refit, projected: Projected, is_strong: Flags
    ) -> tuple[Tests, Flags]:
        """The tests of the mean, and the flags of the columns that explain much of the response."""
        working, plain = self.working, self.regress(MEAN, projected)
        tests = plain.regressed.tests(self.units.tail_heights(plain))
        columns, is_unequal = (
            working.on_own_rows(refit.columns),
            self.is_unequal(refit, plain, tests),
        )
        is_dominant = np.zeros(len(is_strong), np.bool_)
        if (again := np.flatnonzero(is_strong | is_unequal)).size:
            retested, is_unequal = refit.take(again), is_unequal[again]
            errors = retested.models.mean.under(
                np.where(is_unequal | working.is_normal, np.inf, retested.models.mean.dof)
            )
            responses = self.renewed(columns[again], errors)
            is_dominant[again] = self.is_dominant(MEAN, columns[again], responses)
            fit = self.regress_anew(MEAN, projected.take(again), responses, is_dominant[again])
            spread = np.ones(responses.shape)
            if (unequal := np.flatnonzero(is_unequal)).size:
                fit, spread[unequal] = self._under_own_variances(
                    retested.take(unequal), fit, unequal
                )
            heights = self.units.tail_heights(fit, spread)
            is_robust = np.isfinite(errors.dof)
            heights = np.where(is_robust, beyond_resampling(tests.height[again], heights), heights)
            tests.put(again, fit.regressed.widened_tests(heights, is_unequal))
        np.minimum(tests.height, self.units.most_for_few(plain), out=tests.height)
        return tests, is_dominant

    def is_unequal(self, refit: Refit, plain: GlsFit, tests: Tests) -> Flags:
        """Whether the rows that make up each test of the mean evidently have another variance."""
        unevenness = refit.unevenness(self.working.on_all_rows(plain.weights))
        return np.logical_or(*unevenness.verdicts(tests.height, self.working.counts.sum()))

    def _under_own_variances(
        self, refit: Refit, fit: GlsFit, sets: Indices
    ) -> tuple[GlsFit, Floats]:
        """The fit with the variances of some sets' statistics raised to what their rows' noise
        implies, and the scale of that noise."""
        working = self.working
        variances = working.on_own_rows(1 / refit.with_variance.fits.precision)
        variances /= (variances @ working.counts / working.counts.sum())[:, None]
        weights, spread = fit.weights[sets], np.sqrt(variances)
        factor = inner(weights**2 / working.counts, variances) * reciprocal(
            weights**2 @ (1 / working.counts)
        )
        dof = refit.variance_dof(working.on_all_rows(weights * spread / working.counts))
        return fit.widened(sets, factor.clip(1), dof), spread

    def test(self, pairs: Pairs) -> Sequence[Tests]:
        working, errors = self.working, self.working.errors
        pairs = Pairs(pairs.responses, pairs.columns[pairs.sets], np.arange(len(pairs.sets)))
        of_errors, is_given = errors.covariates.released(
            pairs.columns, errors.given.variance.enter(pairs.columns)
        )
        columns = working.on_own_rows(pairs.columns)
        (in_mean, wholes), (in_variance, _) = (self.project(part, columns) for part in PARTS)
        plain = [
            self.regress(MEAN, in_mean).regressed,
            self.regress(VARIANCE, in_variance).regressed,
        ]
        if (given := np.flatnonzero(is_given)).size:
            released = self._project_given(working.on_own_rows(of_errors.vectors[given]))
            in_variance.directions.vectors[given] = released.directions.vectors
            in_variance.images[given] = released.images
            in_variance.directions.transform[given] = (
                of_errors.transform[given] @ released.directions.transform
            )
            plain[VARIANCE].effects[given] = released.images @ working.on_own_rows(
                errors.working[VARIANCE, 0]
            )
        tests = [regressed.tests() for regressed in plain]

        effects = in_mean.directions.vectors @ self.unbounded
        leading = Leading.of(
            tests, f_heights(1 - inner(effects, effects), plain[MEAN].dof, plain[MEAN].rank)
        )
        if (chosen := np.flatnonzero(leading.by_part.any(axis=0))).size:
            curved = powers(pairs.columns[chosen], self.counts)
            directions = working.shape(curved), of_errors.take(chosen), is_given[chosen]
            refit = errors.refit(pairs.responses[chosen], curved, *directions)
            is_dominant = np.zeros(len(chosen), np.bool_)
            if (sets := np.flatnonzero(leading.by_part[MEAN, chosen])).size:
                at = chosen[sets]
                refitted, is_dominant[sets] = self._mean_tests(
                    refit.take(sets), in_mean.take(at), leading.is_strong[at]
                )
                leading.settle(tests[MEAN], at, refitted)
            if (sets := np.flatnonzero(leading.by_part[VARIANCE, chosen])).size:
                at = chosen[sets]
                refitted = self.variance_tests(
                    refit.take(sets), in_variance.take(at), is_dominant[sets]
                )
                # A cluster's outlier draws its column's own mean to it, which widens the others.
                before = self.units.tail_heights(self.regress(VARIANCE, in_variance.take(at)))
                has_mean = is_below(tests[MEAN].height[at], STRONG) | is_given[at]
                most = np.where(has_mean, np.inf, before)
                np.minimum(refitted.height, most, out=refitted.height)
                leading.settle(tests[VARIANCE], at, refitted)
        reach = self.reach(wholes.mean(axis=1))[:, None]
        estimate, std, height = tests[VARIANCE]
        return tests[MEAN], Tests(estimate / reach, std / reach, height)

    def gram(self, part: int, response: int, columns: Floats) -> Floats:
        columns = self.working.on_own_rows(columns)
        return self.parts[part].vectors.regression.project(columns) @ columns.T

    def gains(self, part: int, pairs: Pairs, prior: Marginals) -> Floats:
        columns = self.working.on_own_rows(pairs.columns[pairs.sets])
        vectors = self.parts[part].vectors
        if part == VARIANCE:
            in_mean = self.parts[MEAN].vectors
            wholes = repeated(in_mean.regression, columns)[1] * in_mean.factor
            columns = columns * self.reach(wholes.mean(axis=1))[:, None, None]
        solved = vectors.regression.covariance.solve(columns.reshape(-1, columns.shape[2]))
        system = solved.reshape(columns.shape) @ columns.swapaxes(1, 2) * vectors.factor
        return block_updates(
            columns @ vectors.solved * vectors.weight, system * vectors.weight, *prior
        ).gain
