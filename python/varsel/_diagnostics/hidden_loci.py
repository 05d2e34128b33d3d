"""The loci that a background holds, although a screen would call them."""

from collections.abc import Collection, Sequence

import numpy as np

from varsel._covariance.kinship import Kinship
from varsel._inputs.schema import Schema
from varsel._notes import remark
from varsel._numerics import bonferroni_deviate
from varsel._posterior.fitted import Fitted
from varsel._search.tuning import LEAST_CORRELATION
from varsel._types import MEAN, Flags, Floats


def _chromosome(schema: Schema, term: int) -> str:
    variants = schema.variants
    return variants.chromosomes[schema.column_of(term)] if variants else ""


def _region(schema: Schema, term: int, correlations: Floats) -> Flags:
    """Return whether each term is on the same chromosome as `term`, of shape (n_terms,). Where that
    chromosome is not known, the terms that are correlated with it are marked instead."""
    if schema.variants is None or not (chromosome := _chromosome(schema, term)):
        return abs(correlations) >= LEAST_CORRELATION**2
    is_on = np.equal(schema.variants.chromosomes, chromosome)
    return np.pad(is_on, (0, schema.n_terms - schema.n_columns))


def _place(schema: Schema, term: int) -> str:
    name = schema.column_name(column := schema.column_of(term))
    if schema.variants is None or not (chromosome := _chromosome(schema, term)):
        return name
    return f"{name} ({chromosome}:{schema.variants.positions[column]:.0f})"


def note_hidden_loci(
    fitted: Fitted, kinship: Kinship, terms: Sequence[int], found: Collection[int]
) -> None:
    """Test some `terms`, each with its region left out of the background, and note those that are
    significant and not linked to a column that has been `found`.

    The last of the `fitted` random effects is the background. As in regenie (Mbatchou et al.,
    2021), the rest of it is held at its posterior mean.
    """
    part, covariance = fitted.problem.parts[MEAN], fitted.covariance
    weights, design, schema = fitted.sites.precision, fitted.design, part.schema
    residuals = fitted.sites.values - fitted.posterior.factors[MEAN].mean @ design
    (solved,), columns = covariance.solve(residuals[None]), part.columns.gather(list(terms))
    roots = np.sqrt(weights)
    adjusted = (
        columns - np.linalg.lstsq((design * roots).T, (columns * roots).T, rcond=None)[0].T @ design
    )
    slopes, *products = kinship.project(np.vstack([solved, adjusted * weights, columns]))
    hidden, is_named = [], np.isin(np.arange(schema.n_terms), list(found))
    for index, (term, x) in enumerate(zip(terms, adjusted, strict=True)):
        correlations = products[len(terms) + index] / products[len(terms) + index][term]
        region = _region(schema, term, correlations)
        score = x @ solved + covariance.variances[-1] * products[index][region] @ slopes[region]
        is_new = not (is_named & (abs(correlations) >= LEAST_CORRELATION)).any()
        if is_new and abs(score) > bonferroni_deviate(kinship.n_terms) * np.sqrt(x**2 @ weights):
            hidden.append(term)
            is_named[term] = True
    if hidden:
        remark(
            "background",
            "The background holds what a screen would call a locus, near {places}. With small "
            "effects of all the linked columns in the model, no one of them stands out there.",
            "Use screen with a background to test each region, or {try:background=False} if the "
            "rows are equally related, as in a cross.",
            places=", ".join(_place(schema, term) for term in hidden),
            **schema.subjects(hidden[0]),
        )
