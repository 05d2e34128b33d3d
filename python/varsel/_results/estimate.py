"""A fitted model and its two parts, free of the data: enough to report coefficients and to
predict."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from varsel._design.columns import Standardisation
from varsel._inputs.schema import Schema
from varsel._posterior.noise import Law
from varsel._posterior.specification import PartModel
from varsel._terms.derived import Derived, derived_name, evaluate, source_terms
from varsel._types import Flags, Floats, Indices

# Standardised values are held below this, so that their squares stay finite.
_FARTHEST = 1e140


@dataclass(frozen=True, eq=False)
class Linear:
    """A linear predictor, on the standardised scale, where it is well conditioned.

    The coefficients are N(mean, root @ root.T): the intercept, if there is one, then the stored
    terms, then the derived ones.
    """

    terms: Indices
    """The stored terms, by their numbers in the user's matrix."""
    imputes: Flags
    """Whether each stored term may have missing values."""
    scaling: Standardisation
    mean: Floats
    root: Floats
    derived: tuple[Derived, ...] = ()
    ranges: Floats | None = None
    """Rows of each term's lowest and highest training value. Format 1 did not save them."""

    @property
    def has_intercept(self) -> bool:
        return len(self.mean) > len(self.terms) + len(self.derived)

    @property
    def model(self) -> PartModel:
        return PartModel(tuple(self.terms.tolist()), self.derived, self.has_intercept)

    @cached_property
    def sources(self) -> dict[int, bool]:
        """Every stored term that it reads, and whether that may have missing values."""
        pieces = {p.source.term: p.source.imputes for derived in self.derived for p in derived}
        return pieces | dict(zip(self.terms.tolist(), self.imputes.tolist(), strict=True))

    def names(self, schema: Schema) -> list[str]:
        stored = map(schema.term_name, self.terms.tolist())
        return [*stored, *(derived_name(derived, schema) for derived in self.derived)]

    def term_columns(self, schema: Schema) -> list[list[int]]:
        """The user's columns in each term."""
        sources = [[term] for term in self.terms.tolist()] + list(map(source_terms, self.derived))
        return [schema.columns_of(terms).tolist() for terms in sources]

    def design(
        self, read: Mapping[int, Floats], n_rows: int, margin: float | None = None
    ) -> Floats:
        """A row of standardised values for each coefficient, given those of the `sources`.

        A curve stays level beyond its training range. With `margin`, so does a line, from that
        share of the range further out.
        """
        fill, centre, inverse = (values[:, None] for values in self.scaling)
        stored = [read[term] for term in self.terms.tolist()]
        made = [evaluate(d, lambda source: source.read(read[source.term])) for d in self.derived]
        values = np.reshape(stored + made, (len(fill), n_rows))
        values = np.where(np.isnan(values), fill, values)
        if self.ranges is not None and (self.derived or margin is not None):
            low, high = self.ranges
            bent = [term for derived in self.derived for term in source_terms(derived)]
            is_curve = np.append(np.isin(self.terms, bent), np.ones(len(made), np.bool_))
            reach = np.where(is_curve, 0, np.inf if margin is None else margin * (high - low))
            values = values.clip((low - reach)[:, None], (high + reach)[:, None])
        design = np.ones((len(self.mean), n_rows))
        with np.errstate(over="ignore"):
            design[self.has_intercept :] = ((values - centre) * inverse).clip(-_FARTHEST, _FARTHEST)
        return design

    def moments(self, design: Floats) -> tuple[Floats, Floats]:
        """The posterior mean and variance of the predictor at each column of a `design`."""
        return self.mean @ design, ((self.root.T @ design) ** 2).sum(axis=0)

    def in_user_units(self, shift: float, scale: float) -> tuple[Floats, Floats]:
        """The mean and covariance root of the intercept (0 if absent) and slopes of
        ``shift + scale * predictor``."""
        _, centre, inverse = self.scaling
        transform = np.diag(np.concatenate([[1.0], inverse]))
        transform[0, 1:] = -centre * inverse
        transform = scale * transform[:, 1 - self.has_intercept :]
        mean = transform @ self.mean
        mean[0] += shift * self.has_intercept
        return mean, transform @ self.root


@dataclass(frozen=True, eq=False)
class Estimate:
    """The posterior of one model."""

    parts: Sequence[Linear]
    law: Law
    stands_alone: bool = False
    """Whether it was fitted, and predicts, without the background that its result has."""


Ensemble: TypeAlias = tuple[tuple[float, Estimate], ...]
"""The models that predictions average over, each with its weight."""
