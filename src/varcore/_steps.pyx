"""Per-candidate updates of the bound."""

import numpy as np

from libc.math cimport INFINITY, isnan, log, log1p, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from varcore._dispatch cimport loops
from varcore._table cimport GainTerms, Update, padded


cdef Py_ssize_t step_through(const double[::1] values, Py_ssize_t count) except -1:
    """1 to walk through per-candidate values, 0 to repeat a single one."""
    if values.shape[0] != 1 and values.shape[0] != count:
        raise ValueError("Give one prior value, or one per candidate.")
    return values.shape[0] != 1


cdef inline void put(double* out, Py_ssize_t stride, Update update) noexcept nogil:
    out[0] = update.gain
    out[stride] = update.estimate
    out[2 * stride] = update.variance


def quadratic_updates(
    const double[::1] gradient not None,
    const double[::1] curvature not None,
    const double[::1] precision not None,
    const double[::1] prior_mean not None,
):
    """Rows of gain, estimate and variance for candidates with a quadratic log likelihood.

    With gradient x'Dr and curvature x²'D this is the paper's one-step update of the mean.
    """
    cdef Py_ssize_t j, count = gradient.shape[0]
    cdef Py_ssize_t a = step_through(precision, count), b = step_through(prior_mean, count)
    if curvature.shape[0] != count:
        raise ValueError("gradient and curvature must have the same length.")
    result = np.empty((3, count))
    cdef double[:, ::1] out = result
    cdef Update update
    for j in range(count):
        update = normal_update(gradient[j], curvature[j], precision[a * j], prior_mean[b * j])
        put(&out[0, j], count, update)
    return result


def variance_updates(
    const double[:, ::1] columns not None,
    const double[::1] ratios not None,
    const double[::1] counts not None,
    const double[::1] precision not None,
    const double[::1] prior_mean not None,
):
    """Rows of gain, estimate and variance: the paper's one-step update of the variance.

    `columns` holds one candidate per row; `ratios` is the paper's v, times the counts.
    """
    cdef Py_ssize_t j, count = columns.shape[0], n = columns.shape[1]
    cdef Py_ssize_t a = step_through(precision, count), b = step_through(prior_mean, count)
    if n == 0 or ratios.shape[0] != n or counts.shape[0] != n:
        raise ValueError("ratios and counts must have one value per row.")
    result = np.empty((3, count))
    cdef double[:, ::1] out = result
    cdef Update update
    with nogil:
        for j in range(count):
            update = loops().variance_update(
                &columns[j, 0], &ratios[0], &counts[0], n, precision[a * j], prior_mean[b * j]
            )
            put(&out[0, j], count, update)
    return result


def candidate_gains(
    const double[::1] gradient not None,
    const double[::1] curvature not None,
    const double[:, ::1] overlap,
    const double[::1] precision not None,
    const double[::1] prior_mean not None,
    double shape=INFINITY,
    double boost=1,
    double rows=0,
):
    """The gains of `quadratic_updates` for gradient·boost and curvature - (overlap**2).sum(0).

    A finite `shape` means that the prior variance is shared, is IG(shape, shape / precision) so
    far, and is learned afresh with each candidate. Non-zero `rows` lets the noise level of that
    many rows be refitted: after the candidate enters if positive, after it leaves if negative.
    """
    cdef Py_ssize_t count = gradient.shape[0]
    cdef GainTerms terms = GainTerms(
        &gradient[0], &curvature[0], NULL, &precision[0], &prior_mean[0], 0, precision.shape[0],
        prior_mean.shape[0], shape, boost, rows,
    )
    step_through(precision, count)
    step_through(prior_mean, count)
    if curvature.shape[0] != count or (overlap is not None and overlap.shape[1] != count):
        raise ValueError("gradient, curvature and overlap must have one value per candidate.")
    if overlap is not None:
        terms.overlap, terms.n_overlaps = &overlap[0, 0], overlap.shape[0]
    result = np.empty(padded(count))
    cdef double[::1] out = result
    if count:
        loops().candidate_gains(&terms, count, &out[0])
    return result[:count]


def forward_path(
    const double[:, ::1] gram not None,
    const double[::1] gradient not None,
    const double[::1] precision not None,
    const double[::1] log_odds not None,
    Py_ssize_t steps,
    double rows,
):
    """Orthogonal least squares on the log likelihood gradient·b - b'·gram·b/2, under independent
    zero-mean priors: the order in which the candidates enter, and the total gain after each.

    A step takes the largest g²/(2·(h + λ)) - log(1 + h/λ)/2 + log_odds, and a rank-one update
    removes that candidate's share from every other g and h. With `rows`, the noise level of so many
    rows is refitted too: the sum F of the first terms then counts as -(rows/2)·log(1 - 2·F/rows).
    """
    cdef Py_ssize_t i, j, step, best, count = gradient.shape[0]
    cdef Py_ssize_t a = step_through(precision, count)
    if not (gram.shape[0] == gram.shape[1] == log_odds.shape[0] == count):
        raise ValueError("gram and log_odds must have one entry per candidate.")
    steps = max(min(steps, count), 0)
    cdef double[:, ::1] basis = np.empty((steps + 1, count))
    cdef double[::1] g = np.array(gradient), odds = np.array(log_odds)
    cdef double[::1] h = basis[steps]
    cdef double fit, gain, pivot, estimate, least_cost, share
    cdef double sharpness = 1, total_fit = 0, total_cost = 0
    cdef double* row
    cdef float top
    order, totals = [], []
    for j in range(count):
        h[j] = gram[j, j]
    for step in range(steps):
        best, top, least_cost = -1, -INFINITY, INFINITY
        for j in range(count):
            if odds[j] > -INFINITY:
                least_cost = min(least_cost, max(h[j], 0) / precision[a * j])
        least_cost = log1p(sharpness * least_cost) / 2
        for j in range(count):
            h[j] = max(h[j], 0)
            fit = g[j] * g[j] / (2 * (h[j] + precision[a * j]))
            gain = sharpness * fit + odds[j]
            if not gain - least_cost > top:  # which spares most candidates the logarithm
                continue
            gain -= log1p(sharpness * h[j] / precision[a * j]) / 2
            if <float> gain > top:  # as in `largest`, so that rounding breaks no tie
                best, top = j, gain
        if best < 0:
            break
        pivot = sqrt(h[best] + precision[a * best])
        estimate = g[best] / pivot
        total_fit += estimate * estimate / 2
        total_cost += log1p(sharpness * h[best] / precision[a * best]) / 2 - odds[best]
        odds[best] = -INFINITY
        row = <double*> memcpy(&basis[step, 0], &gram[best, 0], count * sizeof(double))
        for i in range(step):
            share = basis[i, best]
            for j in range(count):
                row[j] -= share * basis[i, j]
        for j in range(count):
            basis[step, j] /= pivot
            g[j] -= basis[step, j] * estimate
            h[j] -= basis[step, j] * basis[step, j]
        if rows > 0:
            sharpness = 1 / max(1 - 2 * total_fit / rows, 1e-12)
        order.append(best)
        totals.append((rows / 2 * log(sharpness) if rows > 0 else total_fit) - total_cost)
    return order, totals


def capped_odds(const double[::1] log_odds not None, double limit):
    """``np.exp(np.minimum(log_odds, limit))``, and 0 where that is below 1e-100."""
    cdef Py_ssize_t j, count = log_odds.shape[0]
    result = np.zeros(padded(count))
    cdef double[::1] out = result
    for j in range(count):
        out[j] = limit if log_odds[j] > limit else log_odds[j]
    loops().exponentiate(&out[0], padded(count))
    for j in range(count):
        out[j] = log_odds[j] if isnan(log_odds[j]) else out[j] * (out[j] > 1e-100)
    return result[:count]


def largest(const double[::1] values not None, Py_ssize_t count, float floor=-INFINITY):
    """The positions of the `count` largest values above `floor`, largest first.

    Values that agree in single precision tie, and the earlier wins: rounding, which differs
    between storages and instruction sets, then cannot choose between copies of a column.
    """
    cdef Py_ssize_t j, place, size = 0
    cdef float key
    count = min(count, values.shape[0])
    if count <= 0:
        return []
    cdef Py_ssize_t* positions = <Py_ssize_t*> malloc(count * (sizeof(Py_ssize_t) + sizeof(float)))
    if positions == NULL:
        raise MemoryError
    cdef float* keys = <float*> (positions + count)
    for j in range(values.shape[0]):
        key = <float> values[j]
        if key <= floor or isnan(key):
            continue
        size = min(size + 1, count)
        place = size - 1
        while place > 0 and keys[place - 1] < key:
            keys[place] = keys[place - 1]
            positions[place] = positions[place - 1]
            place -= 1
        keys[place] = key
        positions[place] = j
        if size == count:
            floor = keys[size - 1]
    try:
        return [positions[j] for j in range(size)]
    finally:
        free(positions)
