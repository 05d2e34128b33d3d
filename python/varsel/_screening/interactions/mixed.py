"""Interactions among related rows: generalised least squares under the null's covariance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from varsel._covariance.components import Matrix
from varsel._screening.adjustment import by_rows, inner, reciprocal
from varsel._screening.fits import Fits
from varsel._screening.gls import GlsFit, Projected, repeated
from varsel._screening.independent import IndependentNull
from varsel._screening.interactions.null import InteractionNull, Products
from varsel._screening.interactions.plain import Cholesky, Profiles, Scores
from varsel._screening.interactions.reader import InteractionReader, Stack
from varsel._screening.mean_tests import KnownVariances, beyond_resampling
from varsel._screening.mixed import MixedNull
from varsel._screening.mixed_reader import SharedColumns
from varsel._screening.null import Pairs
from varsel._screening.part_test import PassVectors, pass_sums
from varsel._screening.piece import ColumnPiece
from varsel._screening.pvalues import Tests
from varsel._screening.refit import sandwich
from varsel._types import MEAN, VARIANCE, Floats, Indices

# The variances of the random effects are fitted again where a column and its products explain this
# share of y'Py. The one may lie between clusters and the others within them.
_DOMINANT_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class MixedInteractions(InteractionNull):
    null: MixedNull

    @property
    def errors(self) -> IndependentNull:
        return self.null.working.errors

    @cached_property
    def scored(self) -> tuple[Scores, Profiles]:
        vectors, working = self.null.parts[MEAN].vectors, self.null.working
        solved, length = vectors.solved, np.array([vectors.length])
        if self.noise.levels.any() and not working.is_normal and working.observed.sides is None:
            # Noisy rows have passed for outliers, which least squares does not take them for.
            solved = vectors.regression.project(y := working.on_own_rows(working.observed.values))
            length = np.sqrt(inner(solved, y))[None]
        rows = [solved * reciprocal(length), self.null.unbounded, 0 * solved]
        scores = Scores(*working.on_all_rows(np.array(rows))[:, None])
        dof = vectors.regression.dof
        return scores, Profiles.of(self.noise, scores, length, dof)

    def _grams(self, columns: Floats) -> tuple[Floats, Floats]:
        vectors, columns = self.null.parts[MEAN].vectors, self.null.working.on_own_rows(columns)
        images, wholes = repeated(vectors.regression, columns)
        return images @ columns.swapaxes(1, 2) * vectors.factor, wholes * vectors.factor

    def _anew(self, projected: Projected, columns: Floats, errors: Fits) -> GlsFit:
        """The regression of working responses that have been renewed with some `columns` in the
        model, under the laws of `errors`."""
        null, responses = self.null, self.null.renewed(columns, errors)
        left = null.regress(MEAN, projected).regressed.left / null.parts[MEAN].vectors.squares
        is_dominant = null.is_dominant(MEAN, projected.directions.vectors, responses)
        is_dominant |= left < 1 - _DOMINANT_SHARE
        return null.units.with_dof_within(
            null.regress_anew(MEAN, projected, responses, is_dominant)
        )

    def _with_sandwich(self, fit: GlsFit, errors: Fits, levels: Floats, sets: Indices) -> GlsFit:
        """The fit where some sets have the sandwich variance of their errors of prediction, or that
        of their log variances `levels` if it is larger."""
        counts, scores = self.counts, errors.take(sets).under(np.inf).mean_scores()
        column = self.null.working.on_all_rows(fit.weights[sets])
        column *= reciprocal(counts * self.errors.given.mean.root)
        ratio, n_rows = sandwich(column, scores, counts)
        modelled = sandwich(column, np.exp(levels[sets] / 2), counts)[0]
        dof = np.maximum(n_rows - 1, 1)
        return fit.widened(sets, np.maximum(ratio * n_rows / dof, modelled).clip(1), dof)

    def _retested(
        self, projected: Projected, columns: Floats, errors: Fits, known: KnownVariances
    ) -> Tests:
        """Generalised least squares. Under heavy tails its test only takes over from the score test
        where that saturates, since a robust fit can give a product all of one outlier. The estimate
        is always its own, since bounded scores would shrink a large one."""
        units, has_tails = (
            self.null.units,
            np.isfinite(errors.dof) & (not self.null.working.is_normal),
        )
        is_widened = known.is_unequal | has_tails
        fit = self._anew(projected, columns, errors.under(np.inf))
        fit = self._with_sandwich(fit, errors, known.levels, np.flatnonzero(is_widened))
        tests = fit.regressed.widened_tests(units.tail_heights(fit), is_widened)
        if (robust := np.flatnonzero(has_tails & ~known.is_unequal)).size:
            held = columns[robust, : projected.n_held]
            fit = self._anew(projected.take(robust), held, errors.take(robust))
            scored = units.tail_heights(fit)
            tests.height[robust] = beyond_resampling(scored, tests.height[robust])
        return tests

    def _refitted_tests(self, products: Products) -> Tests:
        (_, tested, held, is_strong), null, working = products, self.null, self.null.working
        refit, known = self._refit(products, working.shape(np.hstack([tested, held])))
        columns = working.on_own_rows(np.hstack([held, tested]))
        projected = null.project(MEAN, columns)[0]._replace(n_held=held.shape[1])
        plain = null.regress(MEAN, projected)
        tests = plain.regressed.tests(null.units.tail_heights(plain))
        is_unequal = null.is_unequal(refit, plain, tests) | known.levels.any(axis=1)
        known = known._replace(is_unequal=known.is_unequal | is_unequal)
        if (at := np.flatnonzero(is_strong | known.is_unequal)).size:
            errors = refit.models.mean.take(at)
            tests.put(at, self._retested(projected.take(at), columns[at], errors, known.take(at)))
        return tests._replace(height=np.minimum(tests.height, null.units.most_for_few(plain)))

    def _variance_tests(self, pairs: Pairs, curved: Floats, products: Floats) -> Tests:
        errors, working = self.errors, self.null.working
        shape = working.shape(np.hstack([curved, products]))
        in_variance = errors.given.variance.enter(pairs.columns)
        is_given = np.zeros(len(curved), np.bool_)
        refit = errors.refit(pairs.responses, curved, shape, in_variance, is_given, afresh=True)
        projected = self.null.project(VARIANCE, working.on_own_rows(pairs.columns))[0]
        return self.null.variance_tests(refit, projected, ~is_given)


def _grams(
    parts: Sequence[PassVectors],
    columns: Sequence[Floats],
    rotations: Sequence[Callable[[Matrix], Floats]],
) -> tuple[Floats, Floats]:
    """x'Pw for all pairs of Q kinds of columns, of shape (Q, Q, r, w), and each x'V⁻¹x. Off the
    diagonal it follows from (x + w)'P(x + w), whose rotation is the sum of two that are at hand."""
    sums = np.array([pass_sums(parts, *kind) for kind in zip(columns, rotations, strict=True)])
    wholes, squares = sums[:, :, 1], sums[:, :, 2]
    grams = np.eye(len(columns))[..., None, None] * squares
    for j, k in combinations(range(len(columns)), 2):

        def rotate(matrix: Matrix, j: int = j, k: int = k) -> Floats:
            return rotations[j](matrix) + rotations[k](matrix)

        together = pass_sums(parts, columns[j] + columns[k], rotate)[:, 2]
        grams[j, k] = grams[k, j] = (together - squares[j] - squares[k]) / 2
    return grams, wholes


class MixedProducts(InteractionReader):
    def _sums(self, piece: ColumnPiece, stack: Stack) -> tuple[Cholesky, NDArray[Any]]:
        nulls: list[Any] = [self._nulls.members[response] for response in stack.responses.tolist()]
        factors = self.exposure.terms[:, : len(piece.counts)]
        kinds = [SharedColumns.of_piece(piece), *(SharedColumns(piece, f) for f in factors)]
        shape = len(kinds), len(nulls), len(piece.terms.mean)
        grams, wholes = np.empty((len(kinds), *shape)), np.empty(shape)
        products = np.empty((len(stack.owners), shape[2]))
        for alike in by_rows(null.counts for null in nulls):
            rows = nulls[alike[0]].working.rows
            columns, spreads, rotations = zip(
                *(kind.of(rows.given_counts) for kind in kinds), strict=True
            )
            parts = [nulls[at].parts[MEAN].vectors for at in alike]
            of_rows, wholes[:, alike] = _grams(parts, columns, rotations)
            grams[:, :, alike] = of_rows * (spreads[0] > 0)
            is_alike = np.isin(stack.owners, alike)
            products[is_alike] = stack.vectors[is_alike][:, rows.given_counts > 0] @ columns[0].T
        return Cholesky.of(grams, wholes), products
