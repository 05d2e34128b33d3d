"""The null of independent rows, censored or not. Its plain tests are correlations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from varcore._fits import derivatives, paired_products, variance_gains
from varsel._diagnostics.artefacts import FARTHEST
from varsel._posterior.priors import Marginals
from varsel._screening.adjustment import Adjustment, Directions, inner, reciprocal
from varsel._screening.fits import NEGLIGIBLE, Fits, Spread, choose_laws
from varsel._screening.given import VarianceCovariates
from varsel._screening.mean_tests import mean_tests
from varsel._screening.models import Given, Models, fit_models, leverage_of
from varsel._screening.null import Leading, Null, Pairs
from varsel._screening.one_step import OneStepTests, Start, is_long_step
from varsel._screening.pvalues import Regressed, Tests, f_heights
from varsel._screening.refit import Refit, powers, without_few_rows
from varsel._search.blocks import block_updates
from varsel._types import MEAN, VARIANCE, Flags, Floats, Indices


@dataclass(frozen=True, eq=False)
class IndependentNull(Null):
    given: Given
    least_squares: Fits
    models: Models
    covariates: VarianceCovariates

    @classmethod
    def of(
        cls, given: Given, start: Fits, is_piled: Flags, covariates: VarianceCovariates
    ) -> "IndependentNull":
        return cls(given, start, fit_models(start, given, is_piled), covariates)

    def without_effects(self, responses: Indices, shape: Directions) -> "IndependentNull":
        """The null of some responses, less what directions of their own explain of their means."""
        start, is_piled = self.least_squares.take(responses), self.models.is_piled[responses]
        explained = (
            start.residuals - fit_models(start, self.given, is_piled, shape.vectors).mean.residuals
        )
        effects = inner(shape.vectors, (explained * self.counts)[:, None])
        start = replace(start, residuals=start.residuals - shape.combination(effects))
        return self.of(self.given, start.rescaled(self.given.mean.basis), is_piled, self.covariates)

    @property
    def counts(self) -> Floats:  # type: ignore[override]
        return self.given.mean.counts

    @property
    def adjustments(self) -> tuple[Adjustment, Adjustment]:
        return self.given.mean, self.given.variance

    @cached_property
    def working(self) -> Floats:
        """Each part's working responses, of shape (2, m, n). Regressed on a column and the given
        ones, they give the column's coefficient to first order."""
        mean, _, levels, _ = self.models
        scale = (mean.mean_square > NEGLIGIBLE)[:, None] / np.sqrt(mean.precision[:, :1])
        return np.array([mean.mean_scores() * scale, self.spread.scores + levels])

    @cached_property
    def scores(self) -> Floats:
        """What the given columns leave of the working responses, of shape (2, m, n)."""
        return np.array(list(map(Adjustment.residuals, self.adjustments, self.working)))

    @cached_property
    def squares(self) -> Floats:
        """The sums of squares of the `scores`, of shape (2, m), which are 0 where only rounding is
        left."""
        squares = inner(self.scores * self.counts, self.scores)
        return squares * (squares > NEGLIGIBLE * inner(self.working * self.counts, self.working))

    @cached_property
    def unbounded(self) -> Floats:
        """The scores of least squares at unit length, times the counts, of shape (m, n). They are 0
        for a response that has them already. Gross errors are drawn in."""
        fits = self.models.mean
        reach = FARTHEST / np.sqrt(fits.precision) * np.isfinite(fits.dof)[:, None]
        left = self.given.mean.residuals(fits.residuals.clip(-reach, reach))
        return left * self.counts * np.sqrt(reciprocal(inner(left * self.counts, left)))[:, None]

    @cached_property
    def slopes(self) -> tuple[Floats, Floats, Floats]:
        """What the gains are computed from: the bound's curvature and gradient in each row's mean,
        and the paper's ratios v. Each has the shape (m, n)."""
        curvature, gradient, _, excess = derivatives(self.models.mean)
        root = self.given.mean.root
        return curvature * root**2, gradient * root, excess + self.counts

    @cached_property
    def spread(self) -> Spread:
        return self.models.spread.spread()

    @cached_property
    def _weighted(self) -> Floats:
        return self.working * self.counts * (self.squares[..., None] > 0)

    def _plain(self, part: int, directions: Directions, pairs: Pairs) -> Regressed:
        effects = paired_products(directions.vectors, self._weighted[part], pairs.positions)
        squares, dof = self.squares[part, pairs.responses], self.adjustments[part].dof
        return Regressed.of(directions.transform[pairs.sets], effects, squares, dof)

    def plain_variance(self, pairs: Pairs, directions: Directions, is_given: Flags) -> Regressed:
        """The plain tests of the variance, given what `VarianceCovariates.released` says of the
        pairs' columns."""
        result, is_given = self._plain(VARIANCE, directions, pairs), is_given[pairs.sets]
        result.left[is_given] = self.squares[VARIANCE, pairs.responses[is_given]]
        result.dof[is_given] = self.given.variance.dof
        return result

    def refit(
        self,
        responses: Indices,
        columns: Floats,
        shape: Directions,
        in_variance: Directions,
        is_given: Flags,
        n_held: int = 0,
        afresh: Flags | bool = False,
    ) -> Refit:
        """The fits of some responses, each with the directions of its `shape` in the mean.
        Where those have a large effect, the fits start `afresh` and the law is chosen again."""
        given, size = self.given, in_variance.vectors.shape[1]
        vectors = without_few_rows(shape.vectors, size + n_held)
        models = self.models.take(responses).with_leverage(leverage_of(vectors))
        effects = inner(vectors, (models.mean.residuals * self.counts)[:, None])
        shifts = shape.combination(effects) ** 2 * models.spread.precision
        is_large = is_long_step(shifts, self.counts) | afresh
        if (small := np.flatnonzero(~is_large)).size:
            models = models.with_models(
                small, models.take(small).ascended(given.mean.basis, vectors[small])
            )
        if (large := np.flatnonzero(is_large)).size:
            start = self.least_squares.take(responses[large])
            models = models.with_models(
                large, fit_models(start, given, models.is_piled[large], vectors[large])
            )
        # For the variance, even a few rows get their own mean.
        extra = leverage_of(shape.vectors - vectors)
        if (few := np.flatnonzero(extra.any(axis=1))).size:
            spread = models.spread.with_leverage(extra)
            refitted = spread.take(few).ascended(given.mean.basis, shape.vectors[few]).fits
            models = models._replace(spread=spread.with_models(few, refitted))
        return Refit(given, models, columns, shape, in_variance, is_given, n_held).released()

    def noise_given(self, response: int, columns: Floats) -> Fits:
        """One response's fit with a set of columns in both parts, and its law chosen again."""
        given, curved = self.given, powers(columns[None], self.counts)
        parts = given.mean.enter(curved), given.variance.enter(columns[None]), np.zeros(1, np.bool_)
        refit = self.refit(np.array([response]), curved, *parts)
        normal = (
            refit.with_variance.fits.under(np.inf)
            .ascended(given.mean.basis, refit.shape.vectors)
            .fits
        )
        return choose_laws(
            normal, given.noise, refit.models.is_piled, given.mean.basis, refit.shape.vectors
        )[0]

    def test(self, pairs: Pairs) -> Sequence[Tests]:
        given, in_mean = self.given, self.given.mean.enter(pairs.columns)
        is_same = given.variance is given.mean
        in_variance = in_mean if is_same else given.variance.enter(pairs.columns)
        in_variance, is_given = self.covariates.released(pairs.columns, in_variance)
        plain = self._plain(MEAN, in_mean, pairs), self.plain_variance(pairs, in_variance, is_given)
        tests = [regressed.tests() for regressed in plain]

        effects = paired_products(in_mean.vectors, self.unbounded, pairs.positions)
        leading = Leading.of(
            tests, f_heights(1 - inner(effects, effects), plain[MEAN].dof, plain[MEAN].rank)
        )
        waiting = leading.by_part[MEAN] | leading.by_part[VARIANCE]
        chosen = np.flatnonzero(waiting & ~is_given[pairs.sets])
        if len(chosen) and pairs.columns.shape[1] == 1 and self.least_squares.sides is None:
            start = Start(given, self.models, self.scores[MEAN], self.squares, self.spread)
            step = OneStepTests.of(start, pairs, chosen, in_mean, in_variance)
            waiting[chosen] = ~step.settle(plain, leading, tests)
        if not (chosen := np.flatnonzero(waiting)).size:
            return tests

        some, sets = pairs.take(chosen), pairs.sets[chosen]
        columns = powers(some.columns, self.counts)
        shape = given.mean.enter(columns).take(some.sets)
        refit = self.refit(
            some.responses, columns[some.sets], shape, in_variance.take(sets), is_given[sets]
        )
        if (for_mean := np.flatnonzero(leading.by_part[MEAN, chosen])).size:
            residuals = self.models.mean.residuals[some.responses[for_mean]]
            refitted_tests = mean_tests(refit.take(for_mean), residuals)
            leading.settle(tests[MEAN], chosen[for_mean], refitted_tests)
        if (for_variance := np.flatnonzero(leading.by_part[VARIANCE, chosen])).size:
            refitted_tests = refit.take(for_variance).variance_tests()
            leading.settle(tests[VARIANCE], chosen[for_variance], refitted_tests)
        return tests

    def gram(self, part: int, response: int, columns: Floats) -> Floats:
        adjustment = self.adjustments[part]
        left = adjustment.residuals(columns * adjustment.root)
        return (left * self.counts) @ left.T

    def gains(self, part: int, pairs: Pairs, prior: Marginals) -> Floats:
        curvature, gradient, ratios = self.slopes
        if part == VARIANCE and pairs.columns.shape[1] == 1:
            places, (precision, mean) = pairs.positions, prior
            columns = pairs.columns[:, 0]
            return variance_gains(columns, ratios, places, self.counts, precision[:, 0], mean[:, 0])
        columns, responses = pairs.columns[pairs.sets], pairs.responses
        if part == VARIANCE:
            curvature, gradient = ratios / 2, (ratios - self.counts) / 2
        system = (columns * curvature[responses, None]) @ columns.swapaxes(1, 2)
        return block_updates(inner(columns, gradient[responses, None]), system, *prior).gain
