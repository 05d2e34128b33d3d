"""Whether the rows of each label follow a slope of their own, which a random effect of the label
does not allow for."""

from collections.abc import Sequence
from math import sqrt

import numpy as np

from varsel._covariance.components import Clusters
from varsel._covariance.effects import LabelEffect, RandomEffect
from varsel._notes import caution
from varsel._posterior.fitted import Fitted
from varsel._terms.derived import source_terms
from varsel._types import Floats

# The slopes differ if they explain so many standard errors more than chance, and this many times as
# much.
_STANDARD_ERRORS, _LEAST_RATIO = 4.0, 1.2


def _slopes_differ(clusters: Clusters, x: Floats, residuals: Floats, precision: Floats) -> bool:
    """In a cluster of m rows, the r² of the residuals with x follows Beta(1/2, m/2 - 1) whatever
    the cluster's noise level."""

    def centred(values: Floats) -> Floats:
        return (
            values - (clusters.sums(precision * values) / clusters.sums(precision))[clusters.codes]
        )

    whole, sizes = clusters.sums(precision * x**2), clusters.sums(np.ones(len(x)))
    x, residuals = centred(x), centred(residuals)
    spread, noise, product = (
        clusters.sums(precision * own) for own in (x**2, residuals**2, x * residuals)
    )
    kept = (sizes > 2) & (spread > 1e-9 * whole) & (noise > 0)
    if not kept.any():
        return False
    sizes, ratios = sizes[kept], product[kept] ** 2 / (spread * noise)[kept] * (sizes[kept] - 1)
    error = sqrt(np.sum(2 * (sizes - 2) / (sizes + 1)))
    return bool(np.sum(ratios - 1) > _STANDARD_ERRORS * error and ratios.mean() > _LEAST_RATIO)


def check_slopes(fitted: Fitted, effects: Sequence[RandomEffect]) -> bool:
    """Note the first column of the model in which they differ, and say whether there is one."""
    labels = [effect for effect in effects if isinstance(effect, LabelEffect)]
    for part in fitted.problem.parts if labels else ():
        stored, dictionary = part.schema.n_terms, part.dictionary
        terms = part.terms(fitted.model[part.index])
        derived = (dictionary.recipe(term) for term in terms if dictionary and term >= stored)
        sources = sorted(
            {*(t for t in terms if t < stored), *(t for d in derived for t in source_terms(d))}
        )
        for term, x in zip(sources, part.columns.gather(sources), strict=True):
            for effect in labels:
                if _slopes_differ(
                    effect.component, x, fitted.noise.residuals, fitted.sites.precision
                ):
                    caution(
                        "slopes",
                        "The slope in {name} differs from one {label} to another, but the model "
                        "gives each only its own level. That brings in false interactions with "
                        "{name}, and false predictors of the variance.",
                        "To find what moves the slope, fit one to each {label} and take those as "
                        "the response.",
                        name=part.schema.column_name(part.schema.column_of(term)),
                        label="label" if effect.name == "random" else effect.name,
                        **part.schema.subjects(term),
                    )
                    return True
    return False
