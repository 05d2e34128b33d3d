"""The model that a screen adds its columns to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from varsel._design.base import Design
from varsel._design.dense import dense_design
from varsel._errors import warn
from varsel._inputs.options import Options
from varsel._inputs.prior import InverseGamma, Prior, per_term
from varsel._inputs.response import NO_LIMITS
from varsel._inputs.schema import Schema
from varsel._posterior.priors import DEFAULT_SCALES, Marginals
from varsel._posterior.specification import PartModel, Specification
from varsel._screening.adjustment import (
    Adjustment,
    Directions,
    Standardised,
    inner,
    padded,
    reciprocal,
)
from varsel._terms.derived import evaluate, source_terms
from varsel._types import MEAN, VARIANCE, Flags, Floats

_SYMBOLS = ("beta", "alpha")


class GivenTerms(NamedTuple):
    """The given terms on the rows of some responses."""

    mean: Adjustment
    variance: Adjustment
    """The adjustment for the terms of both parts."""
    of_mean: Floats
    of_variance: Floats
    """The standardised columns that each spans, apart from the intercept."""


@dataclass(frozen=True, eq=False)
class VarianceCovariates:
    """The given columns of both parts, for which the tests of the variance are adjusted."""

    adjustment: Adjustment
    columns: Floats
    """Standardised, of shape (K, n)."""
    is_in_variance: Flags
    """Which of them were given for the variance. The others may be tested there."""

    @cached_property
    def _coordinates(self) -> tuple[Floats, Floats]:
        """The coordinates in the basis of the columns at unit length, and of their duals, both of
        shape (rank, K). A column's dual is along what the others leave of it. A column that they
        explain has a dual of zeros."""
        coordinates: Floats = self.adjustment.duals @ self.columns.T
        coordinates[0] = 0  # they may have been standardised on more rows
        coordinates *= np.sqrt(reciprocal(inner(coordinates.T, coordinates.T)))
        duals: Floats = np.linalg.pinv(coordinates, 1e-11).T.astype(np.float64)
        return coordinates, duals * (abs(inner(duals.T, coordinates.T) - 1) < 1e-6)

    def released(self, columns: Floats, directions: Directions) -> tuple[Directions, Flags]:
        """From the `directions` that sets of columns add to the adjustment. A set of given columns
        of the mean, or of their copies, adds none, and is adjusted for the other given columns
        instead. The flags say which sets these are."""
        given, is_given = self.adjustment, np.zeros(len(columns), np.bool_)
        if not (inside := np.flatnonzero(directions.rank == 0)).size or self.is_in_variance.all():
            return directions, is_given
        (coordinates, duals), in_basis = self._coordinates, columns[inside] @ given.duals.T
        squares = inner(in_basis, in_basis)
        is_copy = (in_basis @ coordinates) ** 2 > (1 - 1e-10) * given.counts.sum()
        matched = (is_copy & ~self.is_in_variance) @ duals.T
        span = Directions.of(matched, np.ones(len(duals))).vectors
        within_span = in_basis @ span.swapaxes(1, 2) @ span @ given.basis
        left = Directions.of(within_span, given.counts, squares)
        vectors, transform = (values.copy() for values in directions)
        vectors[inside], transform[inside], is_given[inside] = *left, left.rank > 0
        return Directions(vectors, transform), is_given


def inherit(options: Options, given: Specification, codes: tuple[float, ...]) -> Options:
    """The options of a screen, with those that it left at their defaults taken from a fitted model,
    whose columns had these missing-value `codes`."""
    response, covariance = given.response, given.covariance
    for argument, is_lacking in (
        ("random", covariance.has_random and options.random is None),
        ("censored", response.limits is None and options.censored is None),
    ):
        if is_lacking:
            warn(
                "The model in {arg:given} was fitted with {argument}, which it does not keep, so "
                "the tests go without it.",
                "Give {argument} here too.",
                argument=argument,
            )
    limits = response.limits or NO_LIMITS
    is_censored = options.censored is None and np.isfinite(limits).any()
    return replace(
        options,
        noise=response.noise if options.noise == "auto" else options.noise,
        prior=options.prior or given.prior,
        standardize=options.standardize and given.standardize,
        weight_type="precision" if response.has_precisions else options.weight_type,
        censored=limits if is_censored else options.censored,
        missing=options.missing or given.missing,
        missing_values=options.codes or codes,
        background=covariance.has_background or options.background,
    )


def model_columns(model: PartModel, schema: Schema) -> list[int]:
    """The columns that a part's terms come from."""
    sources = (term for derived in model.derived for term in source_terms(derived))
    return schema.columns_of([*model.terms, *sources]).tolist()


def gather_columns(design: Design, columns: Sequence[int]) -> list[Floats]:
    """The terms of each of some columns of the user's matrix."""
    terms = [design.schema.terms_of([column]) for column in design.schema.places(columns).tolist()]
    return np.split(design.gather(np.concatenate(terms)), np.cumsum(list(map(len, terms)))[:-1])


def term_values(model: PartModel, design: Design) -> Floats:
    """The values of a part's terms, of shape (n_terms, n_rows), with NaN where one is missing."""
    sources = {term for derived in model.derived for term in source_terms(derived)}
    terms = sorted({*model.terms, *sources})
    read = dict(zip(terms, design.gather(np.array(terms, np.intp)) if terms else (), strict=True))
    made = [
        evaluate(derived, lambda source: source.read(read[source.term]))
        for derived in model.derived
    ]
    return np.reshape([*map(read.get, model.terms), *made], (-1, design.n_rows))


class Covariates:
    """The given terms of both parts. They get no prior, so only their span matters."""

    def __init__(self, mean: Floats, variance: Floats, counts: Floats, root: Floats) -> None:
        """From each part's `term_values`. `counts` weighs the rows that any response has, and
        `root` is that of their precisions."""
        self.mean, self._others = mean, (variance, counts, root)
        in_variance = {term.tobytes() for term in variance}
        is_shared = np.array([term.tobytes() in in_variance for term in mean], np.bool_)
        self._both = np.vstack([mean[~is_shared], variance])
        self.is_in_variance = np.arange(len(self._both)) >= len(self._both) - len(variance)
        """Which of the variance's `columns` were given for it."""
        self._root, self._has_gaps = padded(root), np.isnan(self._both[:, counts > 0]).any()
        self._shared = self._afresh(padded(counts))

    def with_mean_terms(self, terms: Floats) -> "Covariates":
        return Covariates(np.vstack([self.mean, terms]), *self._others)

    def _afresh(self, counts: Floats) -> GivenTerms:
        mean = Standardised.of(self.mean, counts).columns
        of_mean = Adjustment.of(mean, counts, self._root)
        if not self.is_in_variance.any() and np.ptp(self._root[counts > 0]) == 0:
            return GivenTerms(of_mean, of_mean, mean, mean)
        both = Standardised.of(self._both, counts).columns
        return GivenTerms(of_mean, Adjustment.of(both, counts, np.ones(len(counts))), mean, both)

    def on_rows(self, counts: Floats) -> GivenTerms:
        """The given terms for a response that has these padded counts."""
        shared = self._shared
        if np.array_equal(counts, shared.mean.counts):
            return shared
        if self._has_gaps:  # each response imputes them from its own rows
            return self._afresh(counts)
        mean = shared.mean.on_fewer_rows(counts)
        variance = mean if shared.variance is shared.mean else shared.variance.on_fewer_rows(counts)
        if mean is None or variance is None:
            return self._afresh(counts)
        return shared._replace(mean=mean, variance=variance)

    def as_designs(self, counts: Floats) -> tuple[Design, Design]:
        """Each part's terms as columns that are uncorrelated and of unit variance under some
        counts, after one of zeros."""
        counts, n_rows, designs = padded(counts), len(counts), []
        is_shared = np.array_equal(counts, self._shared.mean.counts)
        shared = self._shared if is_shared else self._afresh(counts)
        for columns in (shared.of_mean, shared.of_variance[self.is_in_variance]):
            basis = Adjustment.of(columns, counts, np.ones(len(counts))).basis[:, :n_rows]
            basis *= np.sqrt(counts.sum()) * (np.arange(len(basis)) > 0)[:, None]
            designs.append(dense_design(basis.T, Schema(len(basis))))
        return designs[MEAN], designs[VARIANCE]


def candidate_prior(prior: Prior, part: int, schema: Schema) -> Marginals:
    """The prior of every term's coefficient. It has the precision 1 if its variance is learned."""
    mean_name, cov_name = (f"{_SYMBOLS[part]}_{name}" for name in ("mean", "cov"))
    mean, cov = per_term(getattr(prior, mean_name), schema, mean_name), getattr(prior, cov_name)
    if cov is None or isinstance(cov, InverseGamma):
        return Marginals(np.ones(1), mean)
    cov = per_term(cov, schema, cov_name)
    return Marginals(1 / (cov if cov.ndim == 1 else cov.diagonal()), mean)


def prior_factors(
    prior: Prior, part: int, units: Floats, n_given: Floats, explained: Floats
) -> Floats:
    """What multiplies the precisions of `candidate_prior` for each response, whose coefficient 1 is
    `units` on the standardised scale. A learned variance is that which follows from so many given
    terms, if they were uncorrelated and `explained` this much of the part's variance."""
    cov = getattr(prior, f"{_SYMBOLS[part]}_cov")
    cov = DEFAULT_SCALES[part] if cov is None else cov
    if not isinstance(cov, InverseGamma):
        return 1 / units**2
    return (cov.shape + n_given / 2) / (cov.scale * units**2 + explained / 2)
