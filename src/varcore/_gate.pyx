"""The rows of a softmax gate, whose coefficients have a joint normal posterior.

`design` has shape (g, n), `mean` (K, g) and `cov` (K, g, K, g), for K experts, g coefficients of
each and n rows. In a row, a[k] is expert k's linear predictor, m[k] is its mean, and v[k, j] is the
variance of a[j] - a[k].
"""

import numpy as np

from libc.math cimport M_PI, exp, log, sqrt


cdef tuple moments(design, mean, cov):
    """Return m, of shape (K, n), and v, of shape (K, K, n)."""
    if cov.shape != 2 * mean.shape or design.shape[0] != mean.shape[1]:
        raise ValueError("The design, the mean and the covariance do not match.")
    cdef const double[:, ::1] x = design
    cdef const double[:, :, :, ::1] c = cov
    cdef Py_ssize_t count = c.shape[0], size = c.shape[1], n = x.shape[1], k, j, a, b, i
    cdef double entry
    variances = np.zeros((count, count, n))
    cdef double[:, :, ::1] v = variances
    with nogil:
        for k in range(count):
            for j in range(k):
                for a in range(size):
                    for b in range(size):
                        entry = c[k, a, k, b] + c[j, a, j, b] - c[k, a, j, b] - c[j, a, k, b]
                        for i in range(n):
                            v[k, j, i] += entry * x[a, i] * x[b, i]
                for i in range(n):
                    v[k, j, i] = v[j, k, i] = max(v[k, j, i], 0)
    return mean @ design, variances


cdef double normalise(double* values, Py_ssize_t count, Py_ssize_t stride) noexcept nogil:
    """Replace some values by their softmax, and return the log of the sum of their exponentials."""
    cdef Py_ssize_t j
    cdef double largest = values[0], total = 0, gap
    for j in range(1, count):
        largest = max(largest, values[j * stride])
    for j in range(count):
        gap = values[j * stride] - largest
        values[j * stride] = exp(gap) if gap else 1
        total += values[j * stride]
    for j in range(count):
        values[j * stride] /= total
    return largest + log(total)


cdef tuple compare(design, mean, cov, bint is_bound):
    means, shares = moments(design, mean, cov)
    result = np.empty_like(means)
    cdef double[:, ::1] m = means, out = result
    cdef double[:, :, ::1] v = shares
    cdef Py_ssize_t count = m.shape[0], n = m.shape[1], k, j, i
    with nogil:
        for k in range(count):
            for i in range(n):
                for j in range(count):
                    if is_bound:
                        v[k, j, i] = m[j, i] - m[k, i] + v[k, j, i] / 2
                    else:
                        v[k, j, i] = (m[j, i] - m[k, i]) / sqrt(1 + M_PI * v[k, j, i] / 8)
                out[k, i] = -normalise(&v[k, 0, i], count, n)
    return result, shares


def log_weight_bounds(design, mean, cov):
    """Return Jensen's lower bound on each expected log weight, of shape (K, n):

        E log softmax(a)[k] ≥ -log Σ_j exp(m[j] - m[k] + v[k, j]/2).

    Also return each term's share of that sum, of shape (K, K, n).
    """
    return compare(design, mean, cov, True)


def expected_weights(design, mean, cov):
    """Return about E softmax(a), of shape (K, n). Each difference m[j] - m[k] is divided by
    √(1 + π·v[k, j]/8), which is the probit approximation to the logistic-normal integral."""
    return posterior_shares(compare(design, mean, cov, False)[0])[0]


def posterior_shares(logs):
    """For log weights of shape (K, n), return their softmax over the experts, and the log of each
    row's sum of weights."""
    shares, totals = np.array(logs, np.float64, order="C"), np.empty(logs.shape[1])
    cdef double[:, ::1] values = shares
    cdef double[::1] out = totals
    cdef Py_ssize_t n = values.shape[1], i
    with nogil:
        for i in range(n):
            out[i] = normalise(&values[0, i], values.shape[0], n)
    return shares, totals


def bound_derivatives(
    const double[:, ::1] design not None,
    const double[:, ::1] counts not None,
    const double[:, :, ::1] shares not None,
):
    """Differentiate the sum of `counts`, of shape (K, n), times the `log_weight_bounds` that have
    these `shares`. Return the gradient in each m, of shape (K, n), and -2 times the gradient in the
    covariance, of shape (K, g, K, g)."""
    cdef Py_ssize_t count = counts.shape[0], size = design.shape[0], n = design.shape[1]
    cdef Py_ssize_t k, j, a, b, i
    cdef double total, lost, won
    if (counts.shape[1], shares.shape[0], shares.shape[1], shares.shape[2]) != (n, count, count, n):
        raise ValueError("The design, the counts and the shares do not match.")
    gradient, curvature = np.zeros((count, n)), np.zeros((count, size, count, size))
    cdef double[:, ::1] slope = gradient
    cdef double[:, :, :, ::1] out = curvature
    cdef double[::1] weights = np.empty(n)
    with nogil:
        for k in range(count):
            for j in range(k):
                for i in range(n):
                    lost, won = counts[k, i] * shares[k, j, i], counts[j, i] * shares[j, k, i]
                    slope[k, i] += lost - won
                    slope[j, i] -= lost - won
                    weights[i] = lost + won
                for a in range(size):
                    for b in range(size):
                        total = 0
                        for i in range(n):
                            total += weights[i] * design[a, i] * design[b, i]
                        out[k, a, k, b] += total
                        out[j, a, j, b] += total
                        out[k, a, j, b] = out[j, a, k, b] = -total
    return gradient, curvature
