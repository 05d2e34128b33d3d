# The one-step update of a candidate for the variance, by a scalar Newton iteration.

from libc.math cimport INFINITY, log, sqrt

from varcore._table cimport Update

cdef enum:
    MAX_LEVELS = 4      # three dosages and an imputed mean
    MAX_NEWTON_STEPS = 200


cdef inline void add_tilted(
    vec* sums, vec z, vec v, vec slope, vec half_variance
) noexcept nogil:
    cdef vec term = v * simd.vexp(z * (half_variance * z - slope))
    sums[0] += term - v
    sums[1] += term * z
    sums[2] += term * z * z


cdef void tilted_sums(
    const double* z, const double* v, Py_ssize_t n, double slope, double variance, double* out
) noexcept nogil:
    """With t = v * exp(-z * slope + z**2 * variance / 2): out = sum(t - v), t @ z, t @ z**2."""
    cdef Py_ssize_t body = readable(z, n), i
    cdef vec zero = simd.splat(0), tilt = simd.splat(slope), half = simd.splat(variance / 2)
    cdef vec sums[3]
    for i in range(3):
        sums[i] = zero
    for i in range(body // LANES):
        add_tilted(sums, read(z, i * LANES), read(v, i * LANES), tilt, half)
    if body < n:
        add_tilted(sums, read_end(z, body, n, zero), read_end(v, body, n, zero), tilt, half)
    for i in range(3):
        out[i] = simd.total(sums[i])


cdef double sum_at_level(
    const double* z, const double* v, Py_ssize_t n, double level
) noexcept nogil:
    """v[z == level].sum()"""
    cdef Py_ssize_t body = readable(z, n), i
    cdef vec target = simd.splat(level), result = simd.splat(0)
    for i in range(body // LANES):
        result += simd.if_equal(read(z, i * LANES), target, read(v, i * LANES))
    result += simd.if_equal(
        read_end(z, body, n, target), target, read_end(v, body, n, simd.splat(0))
    )
    return simd.total(result)


cdef Py_ssize_t find_levels(const double* z, Py_ssize_t n, double* levels) noexcept nogil:
    """Store the distinct values of z and return their number, or 0 if there are too many."""
    cdef Py_ssize_t count = 1, i, k
    cdef bint known
    for k in range(MAX_LEVELS):
        levels[k] = z[0]
    for i in range(n):
        known = False
        for k in range(MAX_LEVELS):
            known |= z[i] == levels[k]
        if not known:
            if count == MAX_LEVELS:
                return 0
            levels[count] = z[i]
            count += 1
    return count


cdef double dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t body = readable(a, n), i
    cdef vec zero = simd.splat(0)
    cdef vec result = read_end(a, body, n, zero) * read_end(b, body, n, zero)
    for i in range(body // LANES):
        result += read(a, i * LANES) * read(b, i * LANES)
    return simd.total(result)


cdef Update variance_update(
    const double* z,
    const double* v,
    const double* counts,
    Py_ssize_t n,
    double precision,
    double prior_mean,
) noexcept nogil:
    """The mode and curvature of q(α_j), and the change in the bound at them.

    The mode maximises -precision·(α - prior_mean)²/2 - α·(counts @ z)/2 - v @ exp(-z·α)/2. The
    iteration starts at 0, where its first step is the paper's closed form, and stops at a step
    under 1e-11 standard deviations. It bisects when a step leaves the bracket or stops shrinking.
    """
    cdef double levels[MAX_LEVELS]
    cdef double pooled[MAX_LEVELS]
    cdef double sums[3]
    cdef double drift = dot(z, counts, n) / 2, low = -INFINITY, high = INFINITY
    cdef double mode = 0, last = INFINITY, slope, curvature = precision, step
    cdef Py_ssize_t _, k, n_levels = find_levels(z, n, levels)
    cdef Update result

    if n_levels:  # one exp per distinct value, not per row
        for k in range(n_levels):
            pooled[k] = sum_at_level(z, v, n, levels[k])
        z, v, n = levels, pooled, n_levels

    for _ in range(MAX_NEWTON_STEPS):
        tilted_sums(z, v, n, mode, 0, sums)
        slope = sums[1] / 2 - drift - precision * (mode - prior_mean)
        curvature = sums[2] / 2 + precision
        step = slope / curvature
        if not fabs(step) * sqrt(curvature) > 1e-11:
            break
        if slope > 0:
            low = mode
        else:
            high = mode
        if high - low < INFINITY and not (low < mode + step < high and fabs(step) < 0.7 * last):
            step = (low + high) / 2 - mode
        if mode + step == mode:
            break
        mode += step
        last = fabs(step)

    result.estimate = mode
    result.variance = 1 / curvature
    tilted_sums(z, v, n, mode, result.variance, sums)
    result.gain = (
        1 + log(result.variance * precision)
        - precision * (result.variance + (mode - prior_mean) ** 2)
        - sums[0]
    ) / 2 - mode * drift
    return result
