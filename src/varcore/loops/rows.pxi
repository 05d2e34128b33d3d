# Loops over the rows of one model. Every vector is padded, and `columns` points to k of them.

from varcore._table cimport RowSums, rounding_onset


cdef enum:
    GRAM_ROWS = 2048    # rows of all the columns that stay in cache while their products are summed


cdef inline void add_gram(
    const double** columns,
    Py_ssize_t k,
    Py_ssize_t start,
    Py_ssize_t stop,
    const double* weights,
    double* out,
) noexcept nogil:
    """Add rows start:stop to the lower triangle of the Gram matrix."""
    cdef Py_ssize_t a = 0, b, i, r, c
    cdef const double* left[TILE]
    cdef const double* right[4]
    cdef vec sums[4 * TILE]
    cdef vec weighted
    while a < k:
        for r in range(TILE):
            left[r] = columns[min(a + r, k - 1)]
        for b in range(0, min(a + TILE, k), 4):
            for c in range(4):
                right[c] = columns[min(b + c, k - 1)]
            for c in range(4 * TILE):
                sums[c] = simd.splat(0)
            for i in range(start // LANES, stop // LANES):
                for r in range(TILE):
                    weighted = read(left[r], i * LANES) * read(weights, i * LANES)
                    for c in range(4):
                        sums[4 * r + c] += weighted * read(right[c], i * LANES)
            for r in range(TILE):
                for c in range(4):
                    if b + c <= a + r < k:
                        out[(a + r) * k + b + c] += simd.total(sums[4 * r + c])
        a += TILE


cdef void gram(
    const double** columns,
    Py_ssize_t k,
    Py_ssize_t n,
    const double* weights,
    const double* score,
    double* out,
) noexcept nogil:
    """out[:k] = (columns * weights) @ columns.T; out[k] = columns @ score"""
    cdef Py_ssize_t a, b, stop, start = 0
    for a in range(k * (k + 1)):
        out[a] = 0
    while start < n:
        stop = min(start + GRAM_ROWS, n)
        add_gram(columns, k, start, stop, weights, out)
        for a in range(k):
            out[k * k + a] += dot(columns[a] + start, score + start, stop - start)
        start = stop
    for a in range(k):
        for b in range(a):
            out[b * k + a] = out[a * k + b]


cdef void project(
    const double** columns,
    Py_ssize_t k,
    Py_ssize_t n,
    const double* mean,
    const double* root,
    double* value,
    double* spread,
) noexcept nogil:
    """value[:] = mean @ columns; spread[:] = ((root.T @ columns)**2).sum(0), for a triu root."""
    cdef Py_ssize_t block, i, j, c, s, lead = k % 4
    cdef vec x, linear, square, single
    cdef vec sums[4]
    for block in range(n // LANES):
        i = block * LANES
        linear = simd.splat(0)
        square = simd.splat(0)
        for j in range(k):
            linear += read(columns[j], i) * simd.splat(mean[j])
        for c in range(lead):
            single = simd.splat(0)
            for j in range(c + 1):
                single += read(columns[j], i) * simd.splat(root[j * k + c])
            square += single * single
        for c in range(lead, k, 4):
            for s in range(4):
                sums[s] = simd.splat(0)
            for j in range(c + 4):
                x = read(columns[j], i)
                for s in range(4):
                    sums[s] += x * simd.splat(root[j * k + c + s])
            for s in range(4):
                square += sums[s] * sums[s]
        simd.store(value + i, linear)
        simd.store(spread + i, square)


cdef void expected_precision(
    const double* log_variance, const double* spread, Py_ssize_t n, double* out
) noexcept nogil:
    """out[:] = exp(spread / 2 - log_variance)"""
    cdef Py_ssize_t block, i
    for block in range(n // LANES):
        i = block * LANES
        simd.store(out + i, simd.vexp(read(spread, i) * simd.splat(0.5) - read(log_variance, i)))


cdef RowSums weigh(
    const double* squares,
    const double* precision,
    const double* rounding,
    const double* counts,
    Py_ssize_t n,
    double factor,
    double dof,
    double* weights,
    double* ratios,
) noexcept nogil:
    """With d = factor·precision, a row has the squared standardised residual e = d·squares, whose
    derivative by log d is e too. Where `rounding` is not NULL, x = max(d·rounding, κ) adds
    (x - κ)²/x to e and x - κ²/x to that derivative, for κ = rounding_onset().

    With u = (dof + 1)/(dof + e), or 1 for normal noise:

    weights[:] = counts * u * precision; ratios[:] = counts * u * derivative
    """
    cdef Py_ssize_t block, i
    cdef bint student = dof < INFINITY
    cdef vec one = simd.splat(1), scale = simd.splat(factor)
    cdef vec onset = simd.splat(rounding_onset())
    cdef vec inverse = simd.splat(1 / dof), peak = simd.splat(1 + 1 / dof)
    cdef vec loss = simd.splat(0), first = simd.splat(0), second = simd.splat(0)
    cdef vec count, d, e, ratio, x, excess, kernel, u = one
    cdef RowSums result
    for block in range(n // LANES):
        i = block * LANES
        count, d = read(counts, i), scale * read(precision, i)
        e = d * read(squares, i)
        ratio = e
        if rounding != NULL:
            x = simd.larger(d * read(rounding, i), onset)
            excess = (x - onset) / x
            e += excess * (x - onset)
            ratio += excess * (x + onset)
        if student:
            kernel = one + e * inverse
            e = simd.vlog(kernel)
            u = peak / kernel
        ratio = u * ratio
        loss += count * e
        first += count * ratio
        second += count * ratio * ratio
        simd.store(weights + i, count * u * read(precision, i))
        simd.store(ratios + i, count * ratio)
    result.first = simd.total(first)
    result.second = simd.total(second)
    result.loss = simd.total(loss) * (dof + 1 if student else 1)
    return result
