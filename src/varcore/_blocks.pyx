"""Gathered columns: preparing them for a matrix product, and their Gram matrices."""

import numpy as np

from cython cimport floating
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from varcore._dispatch cimport loops
from varcore._table cimport padded

cdef enum:
    CHUNK = 512  # rows of a few dozen columns, which stay in cache


def standardise(
    const double[:, ::1] columns not None,
    const double[::1] centre not None,
    const double[::1] scale not None,
    floating[:, ::1] out not None,
):
    """``out[:, :n] = np.nan_to_num((columns.T - centre) * scale).T``, in one sweep."""
    cdef Py_ssize_t j, i
    cdef floating value
    if not columns.shape[0] == centre.shape[0] == scale.shape[0] == out.shape[0]:
        raise ValueError("centre, scale and out must have one entry per column.")
    if out.shape[1] < columns.shape[1]:
        raise ValueError("out must have room for all the rows.")
    cdef double middle, factor
    with nogil:
        for j in range(columns.shape[0]):
            middle, factor = centre[j], scale[j]
            for i in range(columns.shape[1]):
                value = <floating> ((columns[j, i] - middle) * factor)
                out[j, i] = value if value == value else 0


cdef class Pointers:
    """To some slots of a pool that is padded for n rows."""

    cdef const double** columns

    def __cinit__(self, const double[:, ::1] pool, const Py_ssize_t[::1] slots, Py_ssize_t n):
        cdef Py_ssize_t i
        if pool.shape[1] != padded(n):
            raise ValueError("The pool must be padded for as many rows as there are weights.")
        self.columns = <const double**> malloc((slots.shape[0] + 1) * sizeof(double*))
        if self.columns == NULL:
            raise MemoryError
        for i in range(slots.shape[0]):
            if not 0 <= slots[i] < pool.shape[0]:
                raise IndexError(f"There is no slot {slots[i]}.")
            self.columns[i] = &pool[slots[i], 0]

    def __dealloc__(self):
        free(self.columns)


cdef void add_products(
    const double** lefts, Py_ssize_t k, const double** rights, Py_ssize_t m,
    const double[::1] weights, double* out,
) noexcept nogil:
    """Where the `rights` are the `lefts`, only the lower triangle is computed."""
    cdef Py_ssize_t n = weights.shape[0], chunk, start, count
    cdef double some[CHUNK]
    for chunk in range((n + CHUNK - 1) // CHUNK):
        start = chunk * CHUNK
        count = min(n - start, <Py_ssize_t> CHUNK)
        memset(some, 0, sizeof(some))
        memcpy(some, &weights[start], count * sizeof(double))
        if lefts == rights:
            loops().gram(lefts, k, start, padded(count), some, NULL, out)
        else:
            loops().cross(lefts, k, rights, m, start, padded(count), some, out)


def crosses(
    const double[:, ::1] pool not None,
    const Py_ssize_t[::1] rows not None,
    const Py_ssize_t[::1] columns not None,
    const double[::1] weights not None,
):
    """``(pool[rows] * weights) @ pool[columns].T``, for a padded pool."""
    cdef Pointers lefts = Pointers(pool, rows, weights.shape[0])
    cdef Pointers rights = Pointers(pool, columns, weights.shape[0])
    result = np.zeros((rows.shape[0], columns.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        add_products(
            lefts.columns, rows.shape[0], rights.columns, columns.shape[0], weights, &out[0, 0]
        )
    return result


def grams(
    const double[:, ::1] pool not None,
    const Py_ssize_t[::1] slots not None,
    Py_ssize_t k,
    const double[::1] weights not None,
):
    """The `crosses` of each run of k slots with itself, of shape (n_runs, k, k)."""
    cdef Pointers pointers = Pointers(pool, slots, weights.shape[0])
    cdef const double** columns
    cdef Py_ssize_t run, i, j
    result = np.zeros((slots.shape[0] // max(k, 1), k, k))
    cdef double[:, :, ::1] out = result
    with nogil:
        for run in range(out.shape[0]):
            columns = pointers.columns + run * k
            add_products(columns, k, columns, k, weights, &out[run, 0, 0])
            for i in range(k):
                for j in range(i):
                    out[run, j, i] = out[run, i, j]
    return result
