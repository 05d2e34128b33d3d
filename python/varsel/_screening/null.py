"""What a scan needs of the given model, whatever its rows are like.

A *null* supplies the vectors for a pass, which gives every column a plain score test. It also tests
a list of columns in full, and that defines the result: the pass only spares it the columns that do
not lead.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from varsel._posterior.priors import Marginals
from varsel._screening.piece import ColumnPiece
from varsel._screening.pvalues import (
    LEADING,
    MARGIN,
    STRONG,
    STRONG_BY_SQUARES,
    Tests,
    critical_correlations,
    is_below,
)
from varsel._types import MEAN, PARTS, VARIANCE, Flags, Floats, Indices


class Pairs(NamedTuple):
    """m pairs of a response and a set of q columns."""

    responses: Indices
    """Of shape (m,), among those of one null."""
    columns: Floats
    """The distinct sets, standardised on the null's rows, of shape (n_sets, q, n)."""
    sets: Indices
    """Of shape (m,)."""

    @property
    def positions(self) -> Indices:
        """The positions of each pair's set and response, of shape (2, m), as the kernels take
        them."""
        return np.array([self.sets, self.responses])

    def take(self, pairs: np.ndarray) -> "Pairs":
        distinct, sets = np.unique(self.sets[pairs], return_inverse=True)
        return Pairs(self.responses[pairs], self.columns[distinct], sets)


class Null(ABC):
    """The given model, as it was fitted to some responses that have the same rows."""

    counts: Floats
    """The weight of each of the user's rows, padded."""

    @abstractmethod
    def test(self, pairs: Pairs) -> Sequence[Tests]:
        """The tests of each of its kinds."""

    def gram(self, part: int, response: int, columns: Floats) -> Floats:
        """The covariance of some standardised columns' plain scores, up to a factor."""
        raise NotImplementedError("This null has no pass.")

    def gains(self, part: int, pairs: Pairs, prior: Marginals) -> Floats:
        """The rise in the bound, of shape (m,), under priors of shape (m, q). It is 0 for a test of
        what no search could add."""
        return np.zeros(len(pairs.sets))


class PassReading(NamedTuple):
    """The plain tests of w columns for r responses. Arrays have the shape (k, r, w), by kind of
    test, and NaN where the pass could not be exact."""

    correlations: Floats
    slopes: Callable[[], Floats]
    """Gives the coefficient that a correlation of 1 would mean."""
    gains: Floats | None
    is_strong: tuple[Indices, Flags]
    """Some of the responses, and their pairs that need full tests whatever the plain ones say."""
    multiple: tuple[Floats, Indices] | None = None
    """If a test has several terms: the correlations with them all, and how many they are. The
    `correlations` are then those of the term whose estimate is reported."""
    errors: Callable[[], Floats] | None = None
    """Gives the correlations' standard errors, if they are not those of least squares."""


PriorOf: TypeAlias = Callable[[int, Indices, Floats], Marginals]
"""From a part, r responses and the spreads of a piece's columns to priors of shape (r, w)."""


class PassReader(ABC):
    """The pass for all the responses of a batch."""

    dof: Floats
    """Of shape (k, n_responses): the degrees of freedom before a column enters."""
    n_terms = 1
    """The most terms that a column has in a test."""
    rough_piece = ColumnPiece
    """The kind that is enough to rule columns out."""
    n_vectors = 0
    """About how many sums it takes of each column."""

    @abstractmethod
    def read(self, piece: ColumnPiece, responses: Indices, prior: PriorOf | None) -> PassReading:
        """The plain tests of a piece for some responses, with gains if there is a prior."""

    def least_pvalue(self) -> float:
        """A column whose plain p-value is above this may have an inexact one."""
        return 0.0

    @cached_property
    def _critical_by_squares(self) -> Floats:
        return MARGIN * critical_correlations(STRONG_BY_SQUARES, self.dof[MEAN])[:, None]

    def is_strong_by_squares(self, responses: Indices, correlations: Floats) -> Flags:
        """From the mean's correlations by least squares, of shape (r, w)."""
        return ~(abs(correlations) < self._critical_by_squares[responses])


class Nulls(NamedTuple):
    """The nulls of a batch of responses, and the reader of their pass."""

    members: Sequence[Null]
    owners: Indices
    places: Indices
    """Each response's null, and its position there."""
    reader: PassReader
    kinds: Sequence[int] = PARTS
    """The k kinds of test that they make."""

    @classmethod
    def of(
        cls, members: Sequence[Null], responses: Sequence[Indices], reader: PassReader
    ) -> "Nulls":
        """`responses` has the positions in the batch of each member's responses."""
        owners, places = np.empty((2, sum(map(len, responses))), np.intp)
        for owner, of_member in enumerate(responses):
            owners[of_member], places[of_member] = owner, np.arange(len(of_member))
        return cls(members, owners, places, reader)


class Leading(NamedTuple):
    """Which of m pairs are refitted, by their plain tests."""

    by_part: Flags
    """Of shape (2, m)."""
    is_strong: Flags

    @classmethod
    def of(cls, plain: Sequence[Tests], by_squares: Floats) -> "Leading":
        """The variance is refitted wherever the mean is. So it is for a group, each of whose levels
        may have few rows, whose own mean then matters. `by_squares` has the heights of least
        squares."""
        heights = np.array([tests.height for tests in plain])
        is_strong = is_below(heights, STRONG).any(axis=0) | is_below(by_squares, STRONG_BY_SQUARES)
        by_part = is_below(heights, LEADING) | is_strong
        by_part[VARIANCE] |= by_part[MEAN] | (plain[VARIANCE].estimate.shape[1] > 1)
        return cls(by_part, is_strong)

    def settle(self, plain: Tests, pairs: Indices, refitted: Tests) -> None:
        """Put the refitted tests of some pairs in the place of their plain ones."""
        most = np.where(self.is_strong[pairs], np.inf, plain.height[pairs])
        plain.put(pairs, refitted._replace(height=np.minimum(refitted.height, most)))
