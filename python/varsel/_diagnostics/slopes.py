"""Whether the rows of each label follow a slope of their own, which a random effect of the label
does not allow for."""

from collections.abc import Sequence

import numpy as np
import scipy

from varsel._covariance.components import Clusters
from varsel._covariance.effects import LabelEffect, RandomEffect
from varsel._notes import caution
from varsel._posterior.fitted import Fitted
from varsel._terms.derived import source_terms
from varsel._types import Floats

# The slopes differ if the plain and the robust test reach these levels, and the slopes explain this
# many times as much as chance.
_LEVELS, _LEAST_RATIO = (1e-4, 0.03), 1.2


def _slopes_differ(clusters: Clusters, x: Floats, fitted: Fitted) -> bool:
    """Test whether the slope of the residuals on x differs between the clusters.

    In a cluster of m rows, the r² of the residuals with x follows Beta(1/2, m/2 - 1) whatever the
    cluster's noise level. Noise that grows away from the middle of x would raise it, so a robust
    test also compares the sum of their products with the sum of those products' squares. A censored
    row's residual follows x of itself, so clusters that have any are left out.
    """
    residuals, precision = fitted.noise.residuals, fitted.sites.precision

    def centred(values: Floats) -> Floats:
        return (
            values - (clusters.sums(precision * values) / clusters.sums(precision))[clusters.codes]
        )

    whole, sizes = clusters.sums(precision * x**2), clusters.sums(np.ones(len(x)))
    x, residuals = centred(x), centred(residuals)
    terms = precision * x * residuals
    spread, noise, product, squares = map(
        clusters.sums, (precision * x**2, precision * residuals**2, terms, terms**2)
    )
    kept = (sizes > 2) & (spread > 1e-9 * whole) & (noise > 0)
    if (sides := fitted.problem.likelihood.sides) is not None:
        kept &= clusters.sums(abs(sides)) == 0
    if not kept.any():
        return False
    sizes = sizes[kept]
    ratios = product[kept] ** 2 * (sizes - 1) / (spread * noise)[kept]
    robust = product[kept] ** 2 * (sizes - 1) / (sizes * squares[kept] + 1e-300)
    rate = 1 / np.mean(2 * (sizes - 2) / (sizes + 1))  # of the gamma law with their sum's moments
    pvalues = scipy.special.gammaincc(rate * len(sizes), [rate * ratios.sum(), rate * robust.sum()])
    return bool((pvalues < _LEVELS).all() and ratios.mean() > _LEAST_RATIO)


def check_slopes(fitted: Fitted, effects: Sequence[RandomEffect]) -> bool:
    """Warn of the first column of the model whose slope differs between labels, and return whether
    there is one."""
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
                if _slopes_differ(effect.component, x, fitted):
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
