"""The given column whose products are tested, and the terms that its own effects may need."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from varsel._design.base import Design
from varsel._errors import InputError
from varsel._messages import Message
from varsel._notes import Note
from varsel._screening.adjustment import Adjustment, Standardised, inner, padded, reciprocal
from varsel._screening.independent import IndependentNull
from varsel._screening.pvalues import EVIDENT, f_heights, is_below
from varsel._screening.refit import MOST_LEVELS, ROWS_PER_MEAN
from varsel._types import MEAN, Flags, Floats


class Needs(NamedTuple):
    """Which further terms the given model of a response needs. Without them, the product of a
    column that is correlated with the exposure, or with a covariate, would stand in for them."""

    curve: bool = False
    products: bool = False


def _is_evident(null: IndependentNull, terms: Floats) -> Flags:
    """Which responses' means depend on some further terms (k, n), both by the F test and by Wald's
    with the sandwich variance. An exposure that changes the noise would mislead the first alone."""
    given, counts, scores = null.given.mean, null.counts, null.scores[MEAN]
    result = np.zeros(len(scores), np.bool_)
    if not 0 < ROWS_PER_MEAN * len(terms) < given.dof:
        return result
    (vectors,) = given.enter(terms[None]).vectors
    vectors = vectors[vectors.any(axis=1)]
    effects, rank = (scores * counts) @ vectors.T, len(vectors)
    dof, room = given.dof - rank, 1 - given.leverage - inner(vectors.T, vectors.T)
    unexplained = 1 - inner(effects, effects) * reciprocal(null.squares[MEAN])
    for at in np.flatnonzero(is_below(f_heights(unexplained, dof, rank), EVIDENT)).tolist():
        left = (scores[at] - effects[at] @ vectors) / room.clip(1e-6)
        covariance = (vectors * left**2 * counts) @ vectors.T
        wald = effects[at] @ np.linalg.pinv(covariance, hermitian=True) @ effects[at]
        result[at] = is_below(f_heights(np.array([dof / (dof + wald)]), dof, rank), EVIDENT)[0]
    return result


@dataclass(frozen=True, eq=False)
class Exposure:
    """All arrays have padded rows."""

    name: str
    terms: Floats
    """Its L standardised terms, of shape (L, n). The last is the one whose estimate is reported."""
    spread: float
    """The standard deviation of that term."""
    curve: Floats
    """What its powers add to it, of shape (k, n). A factor has none, and nor has a column with two
    values."""

    @classmethod
    def of(cls, design: Design, column: int, counts: Floats) -> "Exposure":
        schema, counts = design.schema, padded(counts)
        values = design.gather(np.array(schema.terms_of([column])[::-1], np.intp))
        terms, _, spread = Standardised.of(values, counts)
        if not spread.any():
            raise InputError(
                "{argument} is {column}, which has one value in all the rows that are used.",
                "Name a column that varies.",
                argument="interaction",
                **schema.subjects(column),
            )
        n_values = len(np.unique(terms[-1, counts > 0])) if len(terms) == 1 else 2
        higher = terms[-1] ** np.arange(2, min(n_values, MOST_LEVELS))[:, None]
        linear = Adjustment.of(terms, counts, np.ones(len(counts)))
        (curve,) = linear.enter(higher[None]).vectors * np.sqrt(counts.sum())
        return cls(schema.column_name(column), terms, float(spread[-1]), curve)

    @property
    def factors(self) -> Floats:
        """What a column is multiplied by: ones for its main effect, and then the `terms`."""
        return np.vstack([np.ones_like(self.terms[:1]), self.terms])

    def in_variance(self, counts: Floats) -> Adjustment:
        """The terms by which it may move the log variance: its levels, or a parabola in its normal
        scores. One in its own values would run wild where those are far out."""
        terms = self.terms
        if len(self.curve):
            owners = np.unique(terms[0], return_inverse=True)[1]
            shares = np.bincount(owners, counts) / counts.sum()
            scores = scipy.special.ndtri((shares.cumsum() - shares / 2).clip(1e-9, 1 - 1e-9))[
                owners
            ]
            terms = np.array([scores, scores**2])
        return Adjustment.of(terms, counts, np.ones(len(counts)))

    def times(self, columns: Floats) -> Floats:
        """The products of m sets of q columns, of shape (m, L·q, n). The last q are reported."""
        products = columns[:, None] * self.terms[:, None]
        return products.reshape(len(columns), -1, columns.shape[2])

    def _with_covariates(self, covariates: Floats, counts: Floats) -> Floats:
        """Its products (k, n) with those given terms that are not its own."""
        columns = Standardised.of(covariates, counts).columns
        itself = Adjustment.of(np.vstack([self.terms, self.curve]), counts, np.ones(len(counts)))
        return self.times(columns[None, itself.enter(columns[:, None]).rank > 0])[0]

    def needs(self, null: IndependentNull, covariates: Floats, counts: Floats) -> list[Needs]:
        """For each response of a null, whose mean has these `covariates` (K, n_rows). `counts`
        weighs the rows that any response has."""
        blocks = self.curve, self._with_covariates(covariates, padded(counts))
        return list(map(Needs, *(_is_evident(null, terms).tolist() for terms in blocks)))

    def further_terms(self, needs: Needs, covariates: Floats, counts: Floats) -> Floats:
        """The terms that meet some `needs`, of shape (k, n_rows)."""
        blocks = self.curve, self._with_covariates(covariates, padded(counts))
        needed = [terms for terms, is_needed in zip(blocks, needs, strict=True) if is_needed]
        return np.vstack(needed)[:, : len(counts)]

    def notes(self, needs: Needs) -> list[Note]:
        problems = (
            "The effect of {name!r} on the mean is curved, so all the tests are adjusted for its "
            "powers too.",
            "The effect of {name!r} on the mean depends on the other given columns, so all the "
            "tests are adjusted for its products with them too.",
        )
        return [
            Note("exposure", Message.of(problem, name=self.name))
            for problem, is_needed in zip(problems, needs, strict=True)
            if is_needed
        ]
