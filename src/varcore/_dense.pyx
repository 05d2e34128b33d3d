"""Passes over a dense or packed matrix, in place, and the screening of its columns."""

import numpy as np

from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from varcore cimport _table as kinds
from varcore._dispatch cimport loops
from varcore._table cimport N_MOMENTS_OF_GAIN, PAD, Matrix, Powers, aligned, padded

include "screening.pxi"

cdef enum:
    BAND = 8192  # rows of the vectors that are copied at a time

cdef dict ELEMENTS = {
    np.dtype(np.float64): kinds.FLOAT64,
    np.dtype(np.float32): kinds.FLOAT32,
    np.dtype(np.int8): kinds.INT8,
    np.dtype(np.uint8): kinds.UINT8,
}


cdef void copy_rows(
    double* target,
    Py_ssize_t target_stride,
    const double* source,
    Py_ssize_t source_stride,
    Py_ssize_t count,
    Py_ssize_t length,
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(count):
        memcpy(target + k * target_stride, source + k * source_stride, length * sizeof(double))


cdef Matrix band_of(const Matrix* X, Py_ssize_t start) noexcept nogil:
    """X[start:start + BAND], for a `start` that is a multiple of BAND."""
    cdef Matrix band = X[0]
    band.n_rows = min(X.n_rows - start, <Py_ssize_t> BAND)
    if X.by_rows:
        band.data += start * X.stride
    elif X.element == kinds.CALLS:
        band.data += start // 4
    elif X.element == kinds.INT8 or X.element == kinds.UINT8:
        band.data += start
    else:
        band.data += start * (4 if X.element == kinds.FLOAT32 else 8)
    return band


cdef int multiply(
    const Matrix* X,
    const double* centre,
    const double* scale,
    const double* vectors,
    Py_ssize_t n_vectors,
    int n_squares,
    double* out,
) noexcept nogil:
    """`products` for unpadded arguments. `centre` and `scale` may be NULL. -1 means no memory."""
    cdef Py_ssize_t n = X.n_rows, p = X.n_columns, width = padded(p)
    cdef Py_ssize_t length = padded(min(n, <Py_ssize_t> BAND))
    cdef Py_ssize_t count = (n_vectors + 3) // 4 * 4, k, j
    cdef Matrix band
    cdef void* memory = calloc(count * (length + width) + width + PAD, sizeof(double))
    if memory == NULL:
        return -1
    cdef double* weights = aligned(memory)
    cdef double* sums = weights + count * length
    cdef double* middle = sums + count * width
    if centre != NULL:
        copy_rows(middle, width, centre, p, 1, p)
    for k in range((n + BAND - 1) // BAND):
        band = band_of(X, k * BAND)
        if k and band.n_rows < BAND:  # its padding lies where the last band had values
            memset(weights, 0, count * length * sizeof(double))
        copy_rows(weights, padded(band.n_rows), vectors + k * BAND, n, n_vectors, band.n_rows)
        loops().products(&band, middle, weights, count, n_squares, sums)
    if scale == NULL:
        copy_rows(out, p, sums, width, n_vectors, p)
    else:
        for k in range(n_vectors):
            for j in range(p):
                out[k * p + j] = sums[k * width + j] * scale[j]
            for j in range(p if k < n_squares else 0):
                out[k * p + j] *= scale[j]
    free(memory)
    return 0


cdef const double* per_column(const double[::1] values, Py_ssize_t count) except? NULL:
    if values is None:
        return NULL
    if values.shape[0] != count:
        raise ValueError("centre and scale must have one value per column.")
    return &values[0]


cdef class DenseMatrix:
    """A view of a 2-d array for which `accepts` holds.

    With `centred`, the array is float64 by columns, is free of NaN and is used as it is. With
    `n_samples`, it holds PLINK's packed calls: one column of bytes per variant.
    """

    cdef Py_buffer buffer
    cdef Matrix matrix

    @staticmethod
    def accepts(array):
        """Whether the array is float64, float32, int8 or uint8, with contiguous rows or columns."""
        return (
            array.ndim == 2
            and array.dtype in ELEMENTS
            and array.flags.aligned
            and (array.itemsize in array.strides or 1 in array.shape or array.size == 0)
        )

    def __cinit__(self, array, bint centred=False, n_samples=None):
        if not DenseMatrix.accepts(array):
            raise ValueError("The kernels cannot read this array in place.")
        PyObject_GetBuffer(array, &self.buffer, PyBUF_STRIDES)
        cdef Py_ssize_t* shape = self.buffer.shape
        cdef Py_ssize_t* strides = self.buffer.strides
        cdef bint by_rows = shape[0] > 1 and strides[0] != self.buffer.itemsize
        self.matrix = Matrix(
            <const char*> self.buffer.buf, ELEMENTS[array.dtype], by_rows, shape[0], shape[1],
            strides[0] if by_rows else strides[1],
        )
        if centred:
            if by_rows or self.matrix.element != kinds.FLOAT64:
                raise ValueError("A centred matrix must be float64 with contiguous columns.")
            self.matrix.element = kinds.CENTRED
        elif n_samples is not None:
            if by_rows or self.matrix.element != kinds.UINT8 or shape[0] != (n_samples + 3) // 4:
                raise ValueError("Packed calls need one contiguous byte per four samples.")
            self.matrix.element = kinds.CALLS
            self.matrix.n_rows = n_samples

    def __dealloc__(self):
        PyBuffer_Release(&self.buffer)

    @property
    def is_by_rows(self):
        return self.matrix.by_rows

    def moments(self, const double[::1] counts not None):
        """Six rows of column statistics. With d = X - origin, and 0 where X is missing:

        origin, counts @ d, counts @ d**2, counts @ isnan(X), low, high

        Origin, low and high are the first, the least and the greatest of a column's values that
        are not missing and have a positive count, or 0 if there are none.
        """
        cdef Py_ssize_t n = self.matrix.n_rows, p = self.matrix.n_columns
        if counts.shape[0] != n:
            raise ValueError("counts must have one value per row.")
        result = np.zeros((6, padded(p)))
        cdef double[:, ::1] out = result
        cdef double[::1] weights = np.zeros(padded(n))
        weights[:n] = counts
        with nogil:
            loops().moments(&self.matrix, &weights[0], &out[0, 0])
        return result[:, :p]

    def products(
        self,
        const double[::1] centre,
        const double[::1] scale,
        const double[:, ::1] vectors not None,
        bint complete=False,
        int n_squares=2,
    ):
        """The fused pass. With d = (X - centre)·scale (either may be None), and 0 if missing:

        np.vstack([vectors[:n_squares] @ d**2, vectors[n_squares:] @ d])

        `complete` vouches that nothing is missing, which saves a test per value. More than two
        squares need a matrix that `is_by_rows`. No result depends on the other vectors.
        """
        cdef Py_ssize_t p = self.matrix.n_columns
        cdef const double* middle = per_column(centre, p)
        cdef const double* factor = per_column(scale, p)
        cdef int status
        cdef Matrix matrix = self.matrix
        if complete and matrix.element == kinds.FLOAT64:
            matrix.element = kinds.COMPLETE
        if vectors.shape[1] != self.matrix.n_rows:
            raise ValueError("Each vector must have one value per row.")
        if not 0 <= n_squares <= (vectors.shape[0] if matrix.by_rows else 2):
            raise ValueError("So many vectors cannot go with the squares.")
        result = np.empty((vectors.shape[0], p))
        cdef double[:, ::1] out = result
        with nogil:
            status = multiply(
                &matrix, middle, factor, &vectors[0, 0], vectors.shape[0], n_squares, &out[0, 0]
            )
        if status:
            raise MemoryError
        return result

    def power_sums(
        self,
        Py_ssize_t start,
        const double[::1] centre not None,
        const double[::1] scale not None,
        vectors,
        const Py_ssize_t[::1] rows=None,
        bint of_gaps=False,
    ):
        """The screening pass over len(centre) columns from `start` on, and all or some `rows`.

        With d as in `products`, and `vectors` = (squares, linear, ratios), it returns

        squares @ d**2, linear @ d, np.array([ratios @ d**k for k in range(1, 7)])

        With `of_gaps`, d is 1 where a value is missing and 0 elsewhere.
        """
        cdef const double[:, ::1] squares = vectors[0], linear = vectors[1], ratios = vectors[2]
        cdef Py_ssize_t p = centre.shape[0], width = padded(p) + PAD, i
        cdef Py_ssize_t n = self.matrix.n_rows if rows is None else rows.shape[0]
        cdef Py_ssize_t first = squares.shape[0], second = first + linear.shape[0]
        cdef Matrix matrix = self.matrix
        if not (0 <= start <= start + p <= matrix.n_columns and scale.shape[0] == p):
            raise ValueError("centre and scale must have one value for each of some columns.")
        if not squares.shape[1] == linear.shape[1] == ratios.shape[1] == n:
            raise ValueError("Each vector must have one value per row.")
        for i in range(0 if rows is None else n):
            if not 0 <= rows[i] < matrix.n_rows:
                raise IndexError(f"There is no row {rows[i]}.")
        matrix.data += start * (self.buffer.itemsize if matrix.by_rows else matrix.stride)
        matrix.n_columns = p
        memory = np.zeros((2 + second + N_MOMENTS_OF_GAIN * ratios.shape[0], width))
        cdef double[:, ::1] values = memory
        values[0, :p], values[1, :p] = centre, scale
        cdef Powers task = Powers(
            &values[0, 0], &values[1, 0], &squares[0, 0], &linear[0, 0], &ratios[0, 0], first,
            second - first, ratios.shape[0], n, NULL, of_gaps, &values[2, 0], width,
        )
        if rows is not None:
            task.rows = &rows[0]
        with nogil:
            loops().power_sums(&matrix, &task)
        sums = memory[2:, :p]
        moments = sums[second:].reshape(N_MOMENTS_OF_GAIN, ratios.shape[0], p)
        return sums[:first], sums[first:second], moments

    def gather(self, const Py_ssize_t[::1] columns not None):
        """X[:, columns].T as float64, with NaN where a value is missing."""
        cdef Py_ssize_t c
        for c in range(columns.shape[0]):
            if not 0 <= columns[c] < self.matrix.n_columns:
                raise IndexError(f"There is no column {columns[c]}.")
        result = np.empty((columns.shape[0], self.matrix.n_rows))
        cdef double[:, ::1] out = result
        with nogil:
            loops().gather(&self.matrix, &columns[0], columns.shape[0], &out[0, 0])
        return result
