"""Per-candidate updates of the bound."""

import numpy as np

from libc.math cimport INFINITY, isnan, lgamma, log

from varcore._dispatch cimport loops
from varcore._table cimport Update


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


def shared_scale_gains(
    const double[::1] gradient not None,
    const double[::1] curvature not None,
    double shape,
    double rate,
):
    """The gains of `quadratic_updates` when the prior variance, IG(shape, rate) so far, is learned
    afresh with each candidate. Two rounds of updates bring it close to its optimum."""
    cdef Py_ssize_t j, count = gradient.shape[0]
    cdef double constant = 0.5 + lgamma(shape + 0.5) - lgamma(shape) - log(rate) / 2
    cdef double g, h, variance, moment, precision
    if curvature.shape[0] != count:
        raise ValueError("gradient and curvature must have the same length.")
    result = np.empty(count)
    cdef double[::1] out = result
    for j in range(count):
        g = gradient[j]
        h = max(curvature[j], 0)
        variance = 1 / (h + (shape + 0.5) / (rate + 0.5))
        precision = (shape + 0.5) / (rate + variance * (g * g * variance + 1) / 2)
        variance = 1 / (h + precision)
        moment = variance * (g * g * variance + 1)
        out[j] = (
            constant + g * g * variance + (log(variance) - h * moment) / 2
            - (shape + 0.5) * log(1 + moment / (2 * rate))
        )
    return result


def largest(const double[::1] values not None, Py_ssize_t count):
    """The positions of the `count` largest values, largest first, leaving out NaN and -inf.

    Values that agree in single precision tie, and the earlier wins: rounding, which differs
    between storages and instruction sets, then cannot choose between copies of a column.
    """
    cdef Py_ssize_t j, place, size = 0
    cdef float key, floor = -INFINITY
    count = min(count, values.shape[0])
    if count <= 0:
        return []
    cdef float[::1] keys = np.empty(count, dtype=np.float32)
    cdef Py_ssize_t[::1] positions = np.empty(count, dtype=np.intp)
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
    return [positions[j] for j in range(size)]
