"""The task that scores every column of a block, from sums that one read gives."""

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np

from varcore._dense import DenseMatrix, series_updates
from varcore._steps import quadratic_updates
from varsel._design.base import GATHER_ELEMENTS, PIECE_ELEMENTS, Block
from varsel._screening.independent import IndependentNull
from varsel._screening.pvalues import SIZE, needs_refit
from varsel._screening.terms import CANNOT_ENTER, Scorer, Terms, as_scores
from varsel._types import MEAN, PARTS, VARIANCE, Floats, Indices

# A variance gain comes from six moments of the column where they give it to within this.
_SERIES_ERROR = 1e-4


def pieces(positions: Indices, n_rows: int, elements: int = PIECE_ELEMENTS) -> Iterator[Indices]:
    width = max(elements // n_rows, 8)
    return (positions[start : start + width] for start in range(0, len(positions), width))


class _Vectors:
    """A response's vectors for the pass, on all the user's rows."""

    def __init__(self, null: IndependentNull) -> None:
        mean, variance = (test.products() for test in null.tests)
        curvature, gradient, _ = null.probes[MEAN]
        ratios = 2 * null.probes[VARIANCE].curvature
        rows = [curvature, mean[0], variance[0], gradient, mean[1], variance[1], ratios]
        self.fused = null.setting.on_all_rows(np.array(rows))
        # A centred column has no product with the counts, which is all that a plain intercept is.
        counts, bases = null.setting.counts, []
        for basis in (mean[2:], variance[2:]):
            left = basis - np.outer(basis.sum(axis=1), counts / counts.sum())
            bases.append(basis[abs(left).max(axis=1) > 1e-9 * abs(basis).max(axis=1)])
        self.owners = np.repeat(np.eye(2), list(map(len, bases)), axis=1)
        """For each part, which of the bases' rows are its own."""
        self.bases = null.setting.on_all_rows(np.vstack(bases))
        """The rows of both parts' bases."""


class AllColumns:
    """A `Task` whose result has the rows of each response's scores, for each part in turn."""

    def __init__(self, scorer: Scorer, nulls: Sequence[IndependentNull]) -> None:
        self.scorer, self.nulls, self.vectors = scorer, nulls, list(map(_Vectors, nulls))

    def __call__(self, block: Block, per_term: Floats) -> Floats:
        scorer, width = self.scorer, per_term.shape[1]
        result = np.empty((len(self.nulls), len(scorer.parts), len(CANNOT_ENTER), width))
        if isinstance(block, DenseMatrix):
            self._score(block, Terms.of(per_term), result)
        else:
            for piece in pieces(np.arange(width), len(scorer.counts), GATHER_ELEMENTS):
                span = slice(piece[0], piece[-1] + 1)
                dense = DenseMatrix(block.gather(piece).T)
                self._score(dense, Terms.of(per_term[:, span]), result[..., span])
        return result.reshape(prod(result.shape[:-1]), width)

    def _score(self, block: DenseMatrix, shared: Terms, out: Floats) -> None:
        for null, vectors, scores in zip(self.nulls, self.vectors, out, strict=True):
            terms = self.scorer.terms_for(null.setting, shared, block)
            with np.errstate(all="ignore"):
                scores[:] = self._scores(block, terms, null, vectors)

    def _sums(self, block: DenseMatrix, terms: Terms, vectors: _Vectors) -> tuple[Floats, Floats]:
        """The power sums, and the inverse length of what each part's basis leaves of a column."""
        scaling, complete = (terms.mean, terms.inverse), self.scorer.is_complete
        sums = block.power_sums(*scaling, vectors.fused, complete)
        left = sums[1:3]
        if len(vectors.bases):
            stacked = np.vstack([vectors.fused[:2], vectors.bases])
            left = left - vectors.owners @ block.products(*scaling, stacked, complete)[2:] ** 2
        # What rounding leaves of a column in the basis is unknown, and is looked at again.
        return sums, 1 / np.sqrt(np.where(left > 1e-6 * sums[1:3], left, np.nan))

    def _scores(
        self, block: DenseMatrix, terms: Terms, null: IndependentNull, vectors: _Vectors
    ) -> Floats:
        scorer, setting, n_rows = self.scorer, null.setting, len(null.setting.given_counts)
        sums, inverse = self._sums(block, terms, vectors)
        correlations, lengths = sums[4:6] * inverse, [[test.length] for test in null.tests]
        tests = np.stack([correlations, abs(correlations), inverse * lengths], axis=1)
        single = [terms.is_single(part) for part in PARTS]

        def gathered(positions: Indices) -> Floats:
            return terms.take(positions).standardise(block.gather(positions), setting)

        deviates = tests[:, SIZE] * np.sqrt([[test.dof] for test in null.tests])
        reach = terms.reach
        again = needs_refit(deviates[MEAN], deviates[VARIANCE], reach, setting.total_count)
        again |= np.isnan(deviates).any(axis=0)
        explained = 1 - 1 / (sums[1] * inverse[MEAN] ** 2)
        tests[VARIANCE, SIZE] = null.rows_regained(tests[VARIANCE, SIZE], explained)
        for piece in pieces(np.flatnonzero(again & np.logical_or(*single)), n_rows):
            tests[..., piece] = null.test_columns(gathered(piece), reach[piece])

        results = []
        for part in scorer.parts:
            prior = scorer.prior(setting, part, terms)
            if part == MEAN:
                gains = quadratic_updates(sums[3], sums[0], *prior)[0]
                sure = np.isfinite(gains)  # a wild value in a row that is left out gives 0·inf
            else:
                gains, _, _, errors = series_updates(sums[6:], reach, *prior)
                sure = (errors < _SERIES_ERROR) & np.isfinite(gains)
            for piece in pieces(np.flatnonzero(single[part] & ~sure), n_rows):
                prior = scorer.prior(setting, part, terms.take(piece))
                gains[piece] = null.gains(part, gathered(piece), prior)
            scores = as_scores(setting, part, terms, gains, tests[part], null.tests[part].dof)
            results.append(np.where(single[part], scores, CANNOT_ENTER))
        return np.array(results)
