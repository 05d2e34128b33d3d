"""Sets of columns under generalised least squares, and the units of their resampling."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from varsel._covariance.components import Clusters
from varsel._posterior.regression import Regression
from varsel._screening.adjustment import Directions, combined, inner, padded
from varsel._screening.mean_tests import most_for_few_rows
from varsel._screening.pvalues import Regressed
from varsel._screening.refit import effective_rows
from varsel._types import Flags, Floats, Indices

# A contrast lies within clusters if their means have less than this share of its squares.
_LEAST_BETWEEN = 0.01


class Projected(NamedTuple):
    """m sets of q columns, orthonormal under P."""

    directions: Directions
    images: Floats
    """P times their vectors."""
    n_held: int = 0
    """So many of the first columns are only adjusted for."""

    @classmethod
    def of(cls, columns: Floats, images: Floats, squares: Floats) -> "Projected":
        """From the columns (m, q, n), P times them, and their x'V⁻¹x."""
        gram = images @ columns.swapaxes(1, 2)
        sizes, axes = np.linalg.eigh((gram + gram.swapaxes(1, 2)) / 2)
        roots = axes * np.sqrt(sizes.clip(0))[:, None]
        transform = Directions.of(roots, np.ones(gram.shape[1]), 10 * squares).transform
        turn = transform.swapaxes(1, 2)
        return cls(Directions(turn @ columns, transform), turn @ images)

    def take(self, sets: np.ndarray) -> "Projected":
        return Projected(self.directions.take(sets), self.images[sets], self.n_held)

    def image(self, effects: Floats) -> Floats:
        """P times a combination of as many of the last vectors as there are `effects`."""
        return combined(effects, self.images[:, -effects.shape[1] :])


class GlsFit(NamedTuple):
    """Generalised least squares of m working responses y, each on its own columns."""

    regressed: Regressed
    weights: Floats
    """P times the columns' best combination: what each row's y counts for in the statistic."""
    scores: Floats
    """P times what the columns leave of y."""

    def widened(self, sets: Indices, factor: Floats, dof: Floats) -> "GlsFit":
        """The fit where some statistics have a larger variance, with its own degrees of freedom."""
        left, most = self.regressed.left.copy(), self.regressed.dof.astype(np.float64)
        left[sets], most[sets] = left[sets] * factor, dof
        return self._replace(regressed=self.regressed._replace(left=left).with_dof(most))


def repeated(regression: Regression, columns: Floats) -> tuple[Floats, Floats]:
    """P times sets of columns, and their x'V⁻¹x."""
    rows = columns.reshape(-1, columns.shape[-1])
    solved = regression.covariance.solve(rows)
    return regression.project(rows, solved).reshape(columns.shape), inner(solved, rows).reshape(
        columns.shape[:-1]
    )


class Exchangeable(NamedTuple):
    """The units that may be exchangeable: the rows, which have these `counts`, and the `clusters`
    that share a random effect."""

    counts: Floats
    clusters: Sequence[Clusters]

    def _is_within(self, clusters: Clusters, column: Floats) -> Flags:
        """Whether each of some contrasts of the rows lies within the clusters."""
        counts = self.counts
        between = clusters.sums(column) ** 2 @ (1 / clusters.sums(counts))
        return between < _LEAST_BETWEEN * (column**2 @ (1 / counts))

    def with_dof_within(self, fit: GlsFit) -> GlsFit:
        """As in a paired test, a contrast within clusters has only the degrees of freedom there."""
        for clusters in self.clusters:
            sets = np.flatnonzero(self._is_within(clusters, fit.weights))
            room = self.counts.sum() - clusters.rank - 1 - fit.regressed.rank[sets]
            fit = fit.widened(sets, np.ones(len(sets)), room.clip(1))
        return fit

    def most(
        self, column: Floats, scores: Floats, limit: Callable[[Floats, Floats, Floats], Floats]
    ) -> Floats:
        """The least `limit` of some heights over the kinds of unit. It gets the units' column,
        scores and weights. Clusters have no bearing on a contrast that lies within them."""
        counts = self.counts
        result = limit(padded(column / counts), padded(scores / counts), padded(counts))
        for clusters in self.clusters:
            means = clusters.sums(column) / clusters.sums(counts)
            most = limit(
                padded(means), padded(clusters.sums(scores)), padded(np.ones(clusters.rank))
            )
            result = np.where(self._is_within(clusters, column), result, np.minimum(result, most))
        return result

    def tail_heights(self, fit: GlsFit, spread: Floats | float = 1.0) -> Floats:
        """`spread` is the scale of each row's noise, where that differs."""
        return self.most(fit.weights * spread, fit.scores / spread, fit.regressed.tail_heights)

    def most_for_few(self, fit: GlsFit) -> Floats:
        """`most_for_few_rows`, over the kinds of unit."""

        def limit(column: Floats, _: Floats, counts: Floats) -> Floats:
            return most_for_few_rows(fit.regressed, effective_rows(column, counts), counts.sum())

        return self.most(fit.weights, fit.scores, limit)
