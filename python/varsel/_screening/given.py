"""The model that a screen adds its columns to."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from varsel._design.base import Design
from varsel._design.dense import dense_design
from varsel._errors import warn
from varsel._inputs.options import Options
from varsel._inputs.prior import InverseGamma, Prior, per_term
from varsel._inputs.response import NO_LIMITS
from varsel._inputs.schema import Schema
from varsel._posterior.priors import Marginals
from varsel._posterior.specification import PartModel, Specification
from varsel._terms.derived import source_terms

# The first column of an `Extract` is constant. It has the prior of any candidate.
PLACEHOLDER = 0
_SYMBOLS = ("beta", "alpha")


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


class Extract:
    """A copy of some columns. Fitting a response to it costs nothing for each candidate."""

    def __init__(self, design: Design, columns: Sequence[int]) -> None:
        self._schema, self._columns = design.schema, list(columns)
        terms, values = self._schema.terms_of(columns), np.zeros((1, design.n_rows))
        if terms:
            values = np.vstack([values, design.gather(np.array(terms, np.intp))])
        self._places = {term: place for place, term in enumerate(terms, 1)}
        levels = {self._places[c]: own for c, own in self._schema.levels.items() if c in columns}
        names = ("", *map(self._schema.column_name, columns))
        self.design = dense_design(values.T, Schema(len(names), names, levels))

    def model(self, whole: PartModel) -> PartModel:
        """A part's terms, by their places here."""
        return whole.renumbered(self._places.__getitem__)

    def split_prior(self, prior: Prior, part: int) -> tuple[Marginals, dict[str, Any]]:
        """The prior of every term of the whole design, and the arguments of that of the extract."""
        mean_name, cov_name = (f"{_SYMBOLS[part]}_{name}" for name in ("mean", "cov"))
        schema, columns, cov = self._schema, self._columns, getattr(prior, cov_name)
        mean = per_term(getattr(prior, mean_name), schema, mean_name)
        if cov is None or isinstance(cov, InverseGamma):
            return Marginals(np.ones(1), mean), {cov_name: cov}
        cov = per_term(cov, schema, cov_name)
        variances = cov if cov.ndim == 1 else cov.diagonal()
        own = np.append(1.0, variances[columns])
        if cov.ndim > 1:
            own = np.diag(own)
            own[1:, 1:] = cov[np.ix_(columns, columns)]
        arguments = {mean_name: np.append(0.0, mean[columns]), cov_name: own}
        return Marginals(1 / variances, mean), arguments
