"""Least squares on a model's columns, and on any others that it needs.

Its errors need no law, so it estimates the best linear approximation to the mean of y even where
the model is wrong.
"""

from math import log, sqrt
from typing import NamedTuple

import numpy as np

from varsel._inputs.rows import row_chunks
from varsel._posterior.cholesky import covariance_root
from varsel._posterior.part import Part
from varsel._terms.derived import source_terms
from varsel._types import Floats, Indices

_MOST_ADDED = 20
# This share of a standardised column's sum of squares is rounding.
_ROUNDING = 1e-9
# The prior variance of a standardised coefficient, which matters only among near copies.
_VAGUE = 100.0
_MOST_DENSE_TERMS, _MOST_DENSE_VALUES = 1000, 2**24
_PENALTIES = np.logspace(-8, 1, 19)


class Line(NamedTuple):
    terms: list[int]
    """The stored terms, with the kept ones first."""
    coefficients: Floats
    """In the order of `Part.slots`."""
    residuals: Floats
    leverages: Floats


def _stored_terms(part: Part, units: tuple[int, ...]) -> list[int]:
    """The stored terms of a model, and those that its curves and products are made from."""
    terms, count = part.terms(units), part.schema.n_terms
    if (dictionary := part.dictionary) is None:
        return list(terms)
    sources = (s for term in terms if term >= count for s in source_terms(dictionary.recipe(term)))
    return list(dict.fromkeys([*(term for term in terms if term < count), *sources]))


def _forward_steps(
    part: Part, slots: Indices, y: Floats, weights: Floats, room: int
) -> tuple[list[int], float]:
    """Return the terms in the pool that a forward search by least squares adds to some slots, and
    the residual variance with them. Each must raise the log likelihood by log(p√n)."""
    pool, total = part.pool, weights.sum()
    cost, floor = log(max(part.candidates.count, 1) * sqrt(total)), _ROUNDING * total
    is_free = np.isin(pool.numbers, np.flatnonzero(part.may_enter))
    root = covariance_root(pool.gram(slots, weights) + floor * np.eye(len(slots)))
    # The products of each column with an orthonormal basis, with the residuals, and with itself.
    basis = root.T @ pool.cross(slots, np.arange(pool.n_slots), weights)
    sizes, with_y = pool.products(np.array([weights, weights * y]))
    along = with_y[slots] @ root
    products, left = with_y - along @ basis, sizes - (basis**2).sum(axis=0)
    squares, added = weights @ y**2 - along @ along, list[int]()
    while len(added) < min(room, _MOST_ADDED, total / 2 - len(slots)):
        gains = products**2 / (abs(left) + floor) * is_free
        best = int(gains.argmax())
        if not gains[best] > max(squares, floor) * -np.expm1(-2 * cost / total):
            break
        size = sqrt(abs(left[best]) + floor)
        new = (pool.values @ (weights * pool.values[best]) - basis[:, best] @ basis) / size
        basis, squares = np.vstack([basis, new]), squares - gains[best]
        products, left = products - new * products[best] / size, left - new**2
        added.append(pool.terms[best])
        is_free[best] = False
    return added, max(squares, 0) / total


def _principal_axes(part: Part, slots: Indices, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the means of the slots after the intercept's, and the eigenvalues and eigenvectors of
    their centred cross-products. With fewer rows than slots, there is only one for each row."""
    total = weights.sum()
    if len(slots) <= len(weights):
        gram = part.pool.gram(slots, weights)
        means = gram[0, 1:] / total
        return means, *np.linalg.eigh(gram[1:, 1:] - total * np.outer(means, means))
    values = part.pool.values[slots[1:]]
    means = values @ weights / total
    values -= means[:, None]
    values *= np.sqrt(weights)
    axes, roots, _ = np.linalg.svd(values, full_matrices=False)
    return means, roots**2, axes


def _lines(
    part: Part, terms: list[int], y: Floats, weights: Floats, penalties: Floats
) -> list[Line]:
    """The weighted ridge regression of a centred y for each penalty on the slopes."""
    slots, pool, total = np.array(part.slots(terms)), part.pool, weights.sum()
    means, sizes, axes = _principal_axes(part, slots, weights)
    slots, with_y = slots[1:], pool.products(np.array([weights, weights * y]))[1]
    inverses = 1 / (sizes.clip(0) + penalties[:, None] + _ROUNDING * total)  # (n_penalties, k)
    rotated = inverses * (with_y[slots] @ axes)
    residuals, leverages = np.empty((2, len(penalties), len(y)))
    for some in row_chunks(len(y)):
        design = axes.T @ (pool.values[slots, some] - means[:, None])
        residuals[:, some] = y[some] - rotated @ design
        leverages[:, some] = weights[some] * (1 / total + inverses @ design**2)
    slopes = rotated @ axes.T
    coefficients = np.column_stack([-slopes @ means, slopes])
    return [Line(terms, *one) for one in zip(coefficients, residuals, leverages, strict=True)]


def sparse_line(
    part: Part, units: tuple[int, ...], y: Floats, weights: Floats, max_size: int
) -> Line:
    """Fit a standardised y by weighted least squares, starting from the columns of a model that has
    these units. Nothing is added beyond `max_size` of them."""
    terms = _stored_terms(part, units)
    slots = np.array(part.slots(terms))
    added, noise = _forward_steps(part, slots, y, weights, max_size - len(units))
    terms = list(dict.fromkeys(terms + added))
    return _lines(part, terms, y, weights, np.array([noise / _VAGUE]))[0]


def dense_lines(part: Part, y: Floats, weights: Floats) -> list[Line]:
    """Ridge regressions on all the candidates, unless those are too many to hold. They stand for a
    background, which suits spectra better than any few columns do."""
    terms, total = [*part.candidates.kept, *np.flatnonzero(part.may_enter).tolist()], weights.sum()
    n_values = (len(terms) + 2 * len(_PENALTIES)) * total
    if len(terms) > _MOST_DENSE_TERMS or n_values > _MOST_DENSE_VALUES:
        return []
    return _lines(part, terms, y, weights, total * _PENALTIES)
