# Weighted column sums about an origin inside the data, so that a huge mean costs no precision.

from libc.math cimport isnan

from varcore cimport _table as kinds
from varcore._table cimport padded

cdef enum:
    MOMENT_ROWS = 4


cdef inline void add_moments(vec* sums, vec x, vec origin, vec count) noexcept nogil:
    cdef vec deviation = simd.nan_to_zero(x - origin)
    cdef vec weighted = count * deviation
    sums[0] += weighted
    sums[1] += weighted * deviation
    sums[2] += simd.magnitude(weighted)
    sums[3] += simd.if_nan(x, count)


cdef inline double first_value(
    const element* data, const Matrix* X, const double* counts, Py_ssize_t column
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double x
    for i in range(X.n_rows):
        if counts[i] > 0:
            if X.by_rows:
                x = read_one(line_at(data, X, i), column)
            else:
                x = read_one(line_at(data, X, column), i)
            if not isnan(x):
                return x
    return 0


cdef void moments_by_columns(
    const element* data, const Matrix* X, const double* counts, double* out
) noexcept nogil:
    cdef Py_ssize_t n = X.n_rows, width = padded(X.n_columns), body = readable(data, n)
    cdef Py_ssize_t _, i, j, s
    cdef const element* column
    cdef vec origin
    cdef vec sums[4]
    for j in range(X.n_columns):
        column = line_at(data, X, j)
        out[j] = first_value(data, X, counts, j)
        origin = simd.splat(out[j])
        for s in range(4):
            sums[s] = simd.splat(0)
        i = 0
        for _ in range(body // LANES):
            add_moments(sums, read(column, i), origin, simd.load(counts + i))
            i += LANES
        while i < n:
            add_moments(sums, read_end(column, i, n, origin), origin, simd.load(counts + i))
            i += LANES
        for s in range(4):
            out[(s + 1) * width + j] = simd.total(sums[s])


cdef void moments_by_rows(
    const element* data, const Matrix* X, const double* counts, double* out
) noexcept nogil:
    cdef Py_ssize_t p = X.n_columns, width = padded(p), body = readable(data, p)
    cdef Py_ssize_t i = 0, j, r, s
    cdef const element* rows[MOMENT_ROWS]
    cdef vec origin, x
    cdef vec sums[4]
    for j in range(p):
        out[j] = first_value(data, X, counts, j)
    while i < X.n_rows:
        for r in range(MOMENT_ROWS):
            rows[r] = line_at(data, X, min(i + r, X.n_rows - 1))
        j = 0
        while j < p:
            origin = simd.load(out + j)
            for s in range(4):
                sums[s] = simd.load(out + (s + 1) * width + j)
            for r in range(MOMENT_ROWS):
                x = read(rows[r], j) if j < body else read_end(rows[r], j, p, origin)
                add_moments(sums, x, origin, simd.splat(counts[i + r]))
            for s in range(4):
                simd.store(out + (s + 1) * width + j, sums[s])
            j += LANES
        i += MOMENT_ROWS


cdef void typed_moments(
    const element* data, const Matrix* X, const double* counts, double* out
) noexcept nogil:
    if X.by_rows:
        moments_by_rows(data, X, counts, out)
    else:
        moments_by_columns(data, X, counts, out)


cdef void moments(const Matrix* X, const double* counts, double* out) noexcept nogil:
    """Fill the five zeroed, padded rows of `out`. With d = X - origin, and 0 where X is missing:

    origin, counts @ d, counts @ d**2, counts @ abs(d), counts @ isnan(X)
    """
    if X.element == kinds.FLOAT32:
        typed_moments(<const float*> X.data, X, counts, out)
    elif X.element == kinds.INT8:
        typed_moments(<const int8_t*> X.data, X, counts, out)
    elif X.element == kinds.UINT8:
        typed_moments(<const uint8_t*> X.data, X, counts, out)
    elif X.element == kinds.CALLS:
        moments_by_columns(<const calls*> X.data, X, counts, out)
    else:
        typed_moments(<const double*> X.data, X, counts, out)
