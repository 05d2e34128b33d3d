"""Passes over the stored entries of a compressed sparse matrix.

The caller vouches that the structure is valid, with sorted and distinct indices in each line.
"""

import numpy as np

from libc.math cimport fabs, isnan
from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t

cdef enum:
    WINDOW = 16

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
    """low + np.searchsorted(indices[low:high], target)

    It first tries a narrow window about where even spacing would put the target, which spares
    most of the cache misses of a plain bisection.
    """
    cdef Py_ssize_t middle
    if target == 0 or low == high:
        return low
    middle = low + <Py_ssize_t> ((high - low) * min(target / (indices[high - 1] + 1.0), 1))
    if middle - WINDOW > low and indices[middle - WINDOW] < target:
        low = middle - WINDOW
    if middle + WINDOW < high and indices[middle + WINDOW] >= target:
        high = middle + WINDOW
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


# A column's record holds its centre, the deviation that a zero has, and then its sums.
cdef enum:
    CENTRE
    IMPLICIT
    SUMS


cdef inline void add_products(
    double* record, double x, const double* row, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double deviation = 0 if isnan(x) else x - record[CENTRE]
    cdef double linear = deviation - record[IMPLICIT]
    cdef double square = linear * (deviation + record[IMPLICIT])
    cdef double terms[4]
    for k in range(4):
        terms[k] = (square if k < 2 else linear) * row[k]
    for k in range(4):
        record[SUMS + k] += terms[k]
    for k in range(4, count):
        record[SUMS + k] += linear * row[k]


cdef inline void open_record(
    double* record, double centre, bint full, const double* totals, Py_ssize_t count
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double implicit = 0 if full else -centre
    record[CENTRE], record[IMPLICIT] = centre, implicit
    for k in range(count):
        record[SUMS + k] = totals[k] * implicit * (implicit if k < 2 else 1)


cdef inline void close_record(
    const double* record, double scale, Py_ssize_t count, double* out, Py_ssize_t stride
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(count):
        out[k * stride] = record[SUMS + k] * scale * (scale if k < 2 else 1)


cdef inline void add_column(
    double* record,
    const value* data,
    const index* indices,
    const index* pointers,
    const double* rows,
    Py_ssize_t count,
) noexcept nogil:
    cdef Py_ssize_t entry
    for entry in range(pointers[0], pointers[1]):
        add_products(record, data[entry], rows + indices[entry] * count, count)


cdef inline void add_row(
    double* records,
    const value* data,
    const index* indices,
    const index* pointers,
    Py_ssize_t start,
    Py_ssize_t stop,
    const double* row,
    Py_ssize_t count,
) noexcept nogil:
    cdef Py_ssize_t entry = seek(indices, pointers[0], pointers[1], start)
    while entry < pointers[1] and indices[entry] < stop:
        add_products(records + (indices[entry] - start) * (SUMS + count), data[entry], row, count)
        entry += 1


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
    const double[::1] scale not None,
    const uint8_t[::1] full not None,
    const double[:, ::1] vectors not None,
):
    """`DenseMatrix.products` of len(centre) columns from `start` on, for four or more vectors.

    Every row first counts as a zero, and the stored entries then correct the sums. A column that
    is `full` has no zeros and skips that, which would cancel badly about a huge mean.
    """
    cdef Py_ssize_t count = vectors.shape[0], p = centre.shape[0], stop = start + p
    cdef Py_ssize_t i, j
    cdef double usual[SUMS + 4]
    if count < 4 or full.shape[0] != p or scale.shape[0] != p:
        raise ValueError("The pass needs four or more vectors, and a scale and flag per column.")
    cdef const double[:, ::1] rows = np.ascontiguousarray(np.transpose(vectors))
    cdef const double[::1] totals = np.sum(vectors, axis=1)
    cdef double[:, ::1] records = np.empty((p if by_rows else 1, SUMS + count))
    cdef const value* x = &data[0]
    cdef const index* where = &indices[0]
    cdef double* record = &records[0, 0]
    result = np.empty((count, p))
    cdef double[:, ::1] out = result
    # The usual four vectors are spelled out, so that the compiler unrolls their loops.
    with nogil:
        if by_rows:
            for j in range(p):
                open_record(&records[j, 0], centre[j], full[j], &totals[0], count)
            for i in range(rows.shape[0]):
                if count == 4:
                    add_row(record, x, where, &pointers[i], start, stop, &rows[i, 0], 4)
                else:
                    add_row(record, x, where, &pointers[i], start, stop, &rows[i, 0], count)
            for j in range(p):
                close_record(&records[j, 0], scale[j], count, &out[0, j], p)
        elif count == 4:
            for j in range(p):
                open_record(usual, centre[j], full[j], &totals[0], 4)
                add_column(usual, x, where, &pointers[start + j], &rows[0, 0], 4)
                close_record(usual, scale[j], 4, &out[0, j], p)
        else:
            for j in range(p):
                open_record(record, centre[j], full[j], &totals[0], count)
                add_column(record, x, where, &pointers[start + j], &rows[0, 0], count)
                close_record(record, scale[j], count, &out[0, j], p)
    return result
