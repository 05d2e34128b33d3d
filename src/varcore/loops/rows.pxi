# Loops over some rows of one model. Every vector is padded. `columns` points to k whole ones, of
# which n rows from `start` on are used, and the other vectors begin at that row.

from varcore._table cimport PAD, RowSums, rounding_onset


cdef inline void add_crosses(
    const double** lefts,
    Py_ssize_t k,
    const double** rights,
    Py_ssize_t m,
    Py_ssize_t start,
    Py_ssize_t n,
    const double* weights,
    bint is_lower,
    double* out,
) noexcept nogil:
    """out += (lefts * weights) @ rights.T, or only its lower triangle."""
    cdef Py_ssize_t a, b, i, r, c
    cdef const double* left[TILE]
    cdef const double* right[4]
    cdef vec sums[4 * TILE]
    cdef vec weighted[TILE]
    cdef vec x
    for b in range(0, m, 4):
        for c in range(4):
            right[c] = rights[min(b + c, m - 1)] + start
        a = b if is_lower else 0
        while a < k:
            for r in range(TILE):
                left[r] = lefts[min(a + r, k - 1)] + start
            for c in range(4 * TILE):
                sums[c] = simd.splat(0)
            for i in range(n // LANES):
                for r in range(TILE):
                    weighted[r] = read(left[r], i * LANES) * read(weights, i * LANES)
                for c in range(4):
                    x = simd.held(read(right[c], i * LANES))
                    for r in range(TILE):
                        sums[4 * r + c] += weighted[r] * x
            for r in range(TILE):
                for c in range(4):
                    if a + r < k and b + c < m and not (is_lower and b + c > a + r):
                        out[(a + r) * m + b + c] += simd.total(sums[4 * r + c])
            a += TILE


cdef void cross(
    const double** lefts,
    Py_ssize_t k,
    const double** rights,
    Py_ssize_t m,
    Py_ssize_t start,
    Py_ssize_t n,
    const double* weights,
    double* out,
) noexcept nogil:
    """out += (lefts * weights) @ rights.T"""
    add_crosses(lefts, k, rights, m, start, n, weights, False, out)


cdef void gram(
    const double** columns,
    Py_ssize_t k,
    Py_ssize_t start,
    Py_ssize_t n,
    const double* weights,
    const double* score,
    double* out,
) noexcept nogil:
    """out[:k] += tril((columns * weights) @ columns.T); out[k] += columns @ score, if given."""
    cdef Py_ssize_t a
    add_crosses(columns, k, columns, k, start, n, weights, True, out)
    for a in range(k if score else 0):
        out[k * k + a] += dot(columns[a] + start, score, n)


cdef void invert(const double* lower, Py_ssize_t stride, Py_ssize_t k, double* out) noexcept nogil:
    """out[:] = inv(lower).T, by substitution from the last row up."""
    cdef Py_ssize_t i, j, c
    cdef double factor
    cdef double* row
    for i in range(k - 1, -1, -1):
        row = out + i * k
        for c in range(k):
            row[c] = c == i
        for j in range(i + 1, k):
            factor = lower[j * stride + i]
            for c in range(j, k):
                row[c] -= factor * out[j * k + c]
        factor = 1 / lower[i * stride + i]
        for c in range(i, k):
            row[c] *= factor


cdef inline void add_four_squares(
    const double** columns,
    Py_ssize_t count,
    Py_ssize_t row,
    const double* root,
    Py_ssize_t stride,
    double* spread,
) noexcept nogil:
    """For a block of rows: spread += ((root[:count, :4].T @ columns[:count])**2).sum(0)"""
    cdef Py_ssize_t j, s, v, width = min(PAD // LANES, 2)
    cdef vec entry
    cdef vec x[2]
    cdef vec sums[8]
    for s in range(8):
        sums[s] = simd.splat(0)
    for j in range(count):
        for v in range(width):
            x[v] = simd.held(read(columns[j], row + v * LANES))
        for s in range(4):
            entry = simd.splat(root[j * stride + s])
            for v in range(width):
                sums[4 * v + s] += x[v] * entry
    for v in range(width):
        entry = read(spread, v * LANES)
        for s in range(4):
            entry += sums[4 * v + s] * sums[4 * v + s]
        simd.store(spread + v * LANES, entry)


cdef void project(
    const double** columns,
    Py_ssize_t k,
    Py_ssize_t start,
    Py_ssize_t n,
    const double* mean,
    double* value,
    double* spread,
) noexcept nogil:
    """value[:] = mean @ columns; spread[:] = ((root.T @ columns)**2).sum(0), for the upper
    triangular root that follows the mean in memory."""
    cdef Py_ssize_t block, i, j, c, v, lead = k % 4, width = min(PAD // LANES, 2)
    cdef const double* root = mean + k
    cdef vec entry
    cdef vec linear[2]
    cdef vec square[2]
    for block in range(n // (width * LANES)):
        i = block * width * LANES
        for v in range(width):
            linear[v] = square[v] = simd.splat(0)
        for j in range(k):
            for v in range(width):
                linear[v] += read(columns[j], start + i + v * LANES) * simd.splat(mean[j])
        for c in range(lead):
            for v in range(width):
                entry = simd.splat(0)
                for j in range(c + 1):
                    entry += read(columns[j], start + i + v * LANES) * simd.splat(root[j * k + c])
                square[v] += entry * entry
        for v in range(width):
            simd.store(value + i + v * LANES, linear[v])
            simd.store(spread + i + v * LANES, square[v])
        for c in range(lead, k, 4):
            add_four_squares(columns, c + 4, start + i, root + c, k, spread + i)


cdef void expected_squares(
    const double* response, const double* added, Py_ssize_t n, double* value, double* spread
) noexcept nogil:
    """value[:] = response - value; spread += value**2 + added"""
    cdef Py_ssize_t block, i
    cdef vec residual
    for block in range(n // LANES):
        i = block * LANES
        residual = read(response, i) - read(value, i)
        simd.store(value + i, residual)
        simd.store(spread + i, read(spread, i) + (residual * residual + read(added, i)))


cdef void expected_precision(
    const double* offset, Py_ssize_t n, double* value, double* spread
) noexcept nogil:
    """value += offset; spread[:] = exp(spread / 2 - value)"""
    cdef Py_ssize_t block, i
    cdef vec level
    for block in range(n // LANES):
        i = block * LANES
        level = read(value, i) + read(offset, i)
        simd.store(value + i, level)
        simd.store(spread + i, simd.vexp(read(spread, i) * simd.splat(0.5) - level))


cdef void weigh(
    const double* squares,
    const double* precision,
    const double* rounding,
    const double* counts,
    Py_ssize_t n,
    double factor,
    double dof,
    double* weights,
    double* ratios,
    RowSums* sums,
) noexcept nogil:
    """With d = factor·precision, a row has the squared standardised residual e = d·squares, whose
    derivative by log d is e too. Where `rounding` is not NULL, x = max(d·rounding, κ) adds
    (x - κ)²/x to e and x - κ²/x to that derivative, for κ = rounding_onset().

    With u = (dof + 1)/(dof + e), or 1 for normal noise:

    weights[:] = counts * u * precision; ratios[:] = counts * u * derivative

    The rows' share is added to `sums`.
    """
    cdef Py_ssize_t block, i
    cdef bint student = dof < INFINITY
    cdef vec one = simd.splat(1), scale = simd.splat(factor)
    cdef vec onset = simd.splat(rounding_onset())
    cdef vec inverse = simd.splat(1 / dof), peak = simd.splat(1 + 1 / dof)
    cdef vec loss = simd.splat(0), first = simd.splat(0), second = simd.splat(0)
    cdef vec count, d, e, ratio, x, excess, kernel, u = one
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
    sums.first += simd.total(first)
    sums.second += simd.total(second)
    sums.loss += simd.total(loss) * (dof + 1 if student else 1)
