"""Passes over the stored entries of a compressed sparse matrix.

The caller vouches that the structure is valid, with sorted and distinct indices in each line.
"""

import numpy as np

from libc.math cimport fabs, isnan
from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t

ctypedef fused value:
    double
    float
    int8_t
    uint8_t

ctypedef fused index:
    int32_t
    int64_t


cdef inline Py_ssize_t seek(
    const index* indices, Py_ssize_t low, Py_ssize_t high, Py_ssize_t target
) noexcept nogil:
    """low + np.searchsorted(indices[low:high], target)"""
    cdef Py_ssize_t middle
    while low < high:
        middle = (low + high) // 2
        if indices[middle] < target:
            low = middle + 1
        else:
            high = middle
    return low


cdef inline void add_moments(double* sums, double x, double count) noexcept nogil:
    if count == 0:
        return
    if isnan(x):
        sums[4] += count
        return
    if sums[5] == 0:
        sums[0] = x
    x -= sums[0]
    sums[1] += count * x
    sums[2] += count * x * x
    sums[3] += count * fabs(x)
    sums[5] += count


cdef inline void add_products(
    double* sums, double x, double centre, double implicit, const double* row, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double deviation = 0 if isnan(x) else x - centre
    cdef double linear = deviation - implicit
    cdef double square = linear * (deviation + implicit)
    sums[0] += square * row[0]
    sums[1] += square * row[1]
    sums[2] += linear * row[2]
    sums[3] += linear * row[3]
    for k in range(4, count):
        sums[k] += linear * row[k]


def sparse_moments(
    const value[::1] data,
    const index[::1] indices,
    const index[::1] pointers,
    bint by_rows,
    Py_ssize_t start,
    Py_ssize_t stop,
    const double[::1] counts not None,
):
    """`DenseMatrix.moments` of the stored entries of columns start:stop, with a sixth row: the
    count of those that are not missing."""
    result = np.zeros((stop - start, 6))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, j, entry
    with nogil:
        if by_rows:
            for i in range(counts.shape[0]):
                entry = seek(&indices[0], pointers[i], pointers[i + 1], start)
                while entry < pointers[i + 1] and indices[entry] < stop:
                    add_moments(&out[indices[entry] - start, 0], data[entry], counts[i])
                    entry += 1
        else:
            for j in range(start, stop):
                for entry in range(pointers[j], pointers[j + 1]):
                    add_moments(&out[j - start, 0], data[entry], counts[indices[entry]])
    return result.T


def sparse_products(
    const value[::1] data,
    const index[::1] indices,
    const index[::1] pointers,
    bint by_rows,
    Py_ssize_t start,
    const double[::1] centre not None,
    const uint8_t[::1] full not None,
    const double[:, ::1] vectors not None,
):
    """`DenseMatrix.products` of len(centre) columns from `start` on, for four or more vectors.

    Every row first counts as a zero, and the stored entries then correct the sums. A column that
    is `full` has no zeros and skips that, which would cancel badly about a huge mean.
    """
    cdef Py_ssize_t count = vectors.shape[0], p = centre.shape[0], stop = start + p
    cdef Py_ssize_t i, j, k, entry, end
    cdef double implicit
    cdef double sums[4]
    if count < 4 or full.shape[0] != p:
        raise ValueError("The pass needs four or more vectors, and one flag per column.")
    cdef const double[:, ::1] rows = np.ascontiguousarray(np.transpose(vectors))
    cdef const double[::1] totals = np.sum(vectors, axis=1)
    result = np.empty((p, count))
    cdef double[:, ::1] out = result
    with nogil:
        for j in range(p):
            implicit = 0 if full[j] else -centre[j]
            out[j, 0] = totals[0] * implicit * implicit
            out[j, 1] = totals[1] * implicit * implicit
            for k in range(2, count):
                out[j, k] = totals[k] * implicit
            if by_rows:
                continue
            if count > 4:
                for entry in range(pointers[start + j], pointers[start + j + 1]):
                    add_products(
                        &out[j, 0], data[entry], centre[j], implicit, &rows[indices[entry], 0],
                        count,
                    )
                continue
            for k in range(4):  # the usual pass keeps its four sums in registers
                sums[k] = out[j, k]
            for entry in range(pointers[start + j], pointers[start + j + 1]):
                add_products(sums, data[entry], centre[j], implicit, &rows[indices[entry], 0], 4)
            for k in range(4):
                out[j, k] = sums[k]
        if by_rows:
            for i in range(rows.shape[0]):
                end = seek(&indices[0], pointers[i], pointers[i + 1], stop)
                for entry in range(seek(&indices[0], pointers[i], end, start), end):
                    j = indices[entry] - start
                    implicit = 0 if full[j] else -centre[j]
                    add_products(&out[j, 0], data[entry], centre[j], implicit, &rows[i, 0], count)
    return result.T
