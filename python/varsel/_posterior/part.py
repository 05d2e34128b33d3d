"""One of the model's two linear predictors."""

from collections.abc import Collection, Sequence
from functools import cached_property
from math import inf

import numpy as np

from varsel._design.columns import Columns
from varsel._design.dense import dense_design
from varsel._design.moments import column_moments
from varsel._inputs.prior import Prior
from varsel._inputs.schema import Schema
from varsel._posterior.candidates import Candidates, UnitSlots
from varsel._posterior.cholesky import covariance_root
from varsel._posterior.priors import DEFAULT_SCALES, LearnedScale, PartPrior, part_prior
from varsel._terms.derived import Derived, source_terms
from varsel._terms.matrix import TermMatrix
from varsel._terms.pool import Pool
from varsel._types import Flags, Floats, Indices

_DEFAULT_PRIOR = Prior()
# The most factors in a derived term of the mean, and of the variance. Longer products would give
# some rows wild variances.
_MOST_FACTORS = 3, 2


class Part:
    """The mean or the log variance: its columns and their names, the pool of those at hand, the
    prior of its coefficients, and the candidates that may enter it.

    Parts with the same columns share one pool. A further derived term becomes a candidate if it has
    at most `most_factors`.
    """

    def __init__(
        self,
        index: int,
        pool: Pool,
        prior: PartPrior,
        candidates: Candidates,
        most_factors: int | None = None,
    ) -> None:
        self.index, self.pool, self.prior, self.candidates = index, pool, prior, candidates
        self.matrix, self.dictionary = pool.matrix, pool.matrix.dictionary
        self.columns = columns = pool.matrix.stored
        self.schema, self.moments = columns.schema, columns.moments
        self.has_intercept = prior.intercept
        self.most_factors = _MOST_FACTORS[index] if most_factors is None else most_factors
        self.basis = pool.matrix.bases.get(index)
        """The basis that replaces the kept terms in the design, or None if they are used as they
        are."""
        self._fixed_slots = [0] * self.has_intercept + (
            pool.basis_slots(index) if self.basis else []
        )
        self.n_fixed = len(self._fixed_slots)
        """How many coefficients the intercept and that basis have."""
        self._layout: UnitSlots | None = None
        self._fixed_root: Floats | None = None
        self.catch_up()

    @classmethod
    def constant(cls, index: int, columns: Columns) -> "Part":
        """Return a part that has an intercept and no candidates."""
        candidates = Candidates.fixed(columns.schema.n_terms)
        prior = LearnedScale(True, DEFAULT_SCALES[index].shape, DEFAULT_SCALES[index].scale)
        return cls(index, Pool(TermMatrix(columns)), prior, candidates)

    @classmethod
    def fixed(cls, index: int, values: Floats, counts: Floats) -> "Part":
        """Return a part that always has an intercept and the columns in `values`, of shape
        (n_columns, n_rows), under the default prior."""
        design = dense_design(values.T, Schema(len(values)))
        columns = Columns(design, column_moments(design, "X", counts, None, 1), None, True, True, 1)
        candidates = Candidates.fixed(len(values), np.flatnonzero(columns.usable).tolist())
        prior = part_prior(_DEFAULT_PRIOR, index, design.schema, True, 1.0)
        return cls(index, Pool(TermMatrix(columns)), prior, candidates)

    @cached_property
    def may_enter(self) -> Flags:
        """Whether each stored term belongs to a free unit, of shape (n_terms,)."""
        result = self.candidates.is_free[: self.schema.n_terms].copy()
        result[list(self.candidates.unit_of)] = True
        return result

    @cached_property
    def may_derive(self) -> Flags:
        """Whether derived terms may be made from each stored term, of shape (n_terms,)."""
        result = self.may_enter.copy()
        result[list(self.candidates.kept)] = True
        return result

    def derived_odds(self, derived: Derived) -> float:
        """The prior log odds of a derived term, which follow those of its least likely source."""
        terms, candidates = source_terms(derived), self.candidates
        if (
            self.dictionary is None
            or len(derived) > self.most_factors
            or not self.may_derive[terms].all()
        ):
            return -inf
        source_odds = candidates.log_odds[[candidates.unit_of.get(term, term) for term in terms]]
        return self.dictionary.log_odds(derived) + min(source_odds[source_odds > -inf], default=0.0)

    def required_groups(self, derived: Derived) -> tuple[int, ...]:
        """The free groups of several columns that hold a source of a derived term. The indicators
        of one categorical column are not such a group: a term may use one level alone."""
        unit_of = self.candidates.unit_of
        units = {unit_of[term] for term in source_terms(derived) if term in unit_of}
        return tuple(unit for unit in sorted(units) if len(self.unit_columns(unit)) > 1)

    def catch_up(self) -> None:
        """Make candidates of the terms that the dictionary has gained."""
        known = self.candidates.log_odds.size - self.schema.n_terms
        if self.dictionary is not None and (new := self.dictionary.derived[known:]):
            self.candidates.extend(
                list(map(self.derived_odds, new)), list(map(self.required_groups, new))
            )

    def columns_of(self, terms: Sequence[int]) -> list[int]:
        """The user's columns that some terms come from."""
        if self.dictionary is not None:
            stored, recipe = self.schema.n_terms, self.dictionary.recipe
            terms = [s for t in terms for s in ([t] if t < stored else source_terms(recipe(t)))]
        return self.schema.columns_of(terms).tolist()

    def terms(self, units: tuple[int, ...]) -> tuple[int, ...]:
        """The terms of a model with these units: the kept ones, and then the others in order."""
        return self.candidates.terms(units)

    def slots(self, terms: Sequence[int]) -> list[int]:
        """Where the pool has the column of each coefficient of a model with these terms."""
        return self._fixed_slots + self.pool.find(terms[self.n_fixed - self.has_intercept :])

    def design(self, units: tuple[int, ...]) -> Floats:
        """Return the transposed design matrix of a model with these units, of shape
        (n_coefficients, n_rows)."""
        slots = self.slots(self.terms(units))
        return self.pool.values[slots]

    def fixed_overlaps(self, slots: Indices, counts: Floats) -> Floats:
        """The products of some slots with an orthonormal basis of the intercept and the kept terms'
        basis, of shape (n_fixed, len(slots)). Without kept terms it has no rows."""
        if self.basis is None:
            return np.empty((0, slots.size))
        fixed = np.array(self._fixed_slots)
        if self._fixed_root is None:
            gram = self.pool.gram(fixed, counts)
            self._fixed_root = covariance_root(gram + np.diag(~gram.any(axis=0)))
        return self._fixed_root.T @ self.pool.cross(fixed, slots, counts)

    def unit_values(self, unit: int) -> Floats:
        """Return the standardised columns of a unit, of shape (n_unit_terms, n_rows)."""
        slots = self.pool.find(self.candidates.terms_of(unit))
        return self.pool.values[slots]

    def unit_columns(self, unit: int) -> list[int]:
        """The user's columns that make up a unit."""
        return self.columns_of(self.candidates.terms_of(unit))

    def admit(self, units: Collection[int]) -> None:
        """Gather units into the pool, with the groups that they require and the kept terms."""
        if units or self.candidates.kept:
            self.pool.add(self.terms(self.candidates.with_required(units)))

    def admit_all(self) -> None:
        self.admit(np.flatnonzero(self.candidates.is_free[: self.schema.n_terms]).tolist())

    @property
    def layout(self) -> UnitSlots:
        """Where the units stand in the pool, as it is now."""
        if self._layout is None or self._layout.n_slots != self.pool.n_slots:
            self.catch_up()
            self._layout = self.candidates.layout(self.pool, self.prior.fixed(self.pool.terms))
        return self._layout

    def positions(self, units: tuple[int, ...]) -> list[list[int]]:
        """Where each of a model's units has its coefficients in the part's factor."""
        place = {term: index for index, term in enumerate(self.terms(units), self.has_intercept)}
        return [[place[term] for term in self.candidates.terms_of(unit)] for unit in units]

    def first_positions(self, units: tuple[int, ...]) -> Sequence[int]:
        """The first of each unit's `positions`."""
        if self.candidates.members or self.candidates.kept:
            return [where[0] for where in self.positions(units)]
        return range(self.has_intercept, len(units) + self.has_intercept)
