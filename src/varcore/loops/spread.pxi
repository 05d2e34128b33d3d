# The rows' scores for a change of scale, about a robust fit of the mean. Vectors are padded.

from varcore._table cimport Refit

cdef enum:
    MAX_SWEEPS = 60


cdef double weighted_dot(
    const double* w, const double* a, const double* b, Py_ssize_t length
) noexcept nogil:
    """w @ (a * b)"""
    cdef vec result = simd.splat(0)
    cdef Py_ssize_t i
    for i in range(length // LANES):
        result += read(w, i * LANES) * read(a, i * LANES) * read(b, i * LANES)
    return simd.total(result)


cdef double remove_direction(
    double* x, const double* direction, const double* w, Py_ssize_t length
) noexcept nogil:
    """Replace x by its residual on `direction` under the weights w. Return the fall in w @ x**2."""
    cdef vec weighted
    cdef vec sums[4]  # two of each, so that an addition need not wait for the one before
    cdef Py_ssize_t i, v, width = min(PAD // LANES, 2)
    sums[0] = sums[1] = sums[2] = sums[3] = simd.splat(0)
    for i in range(length // (width * LANES)):
        for v in range(width):
            weighted = read(w, (i * width + v) * LANES) * read(direction, (i * width + v) * LANES)
            sums[v] += weighted * read(x, (i * width + v) * LANES)
            sums[2 + v] += weighted * read(direction, (i * width + v) * LANES)
    cdef double product = simd.total(sums[0] + sums[1]), norm = simd.total(sums[2] + sums[3])
    if not norm > 0:
        return 0
    cdef vec slope = simd.splat(product / norm)
    for i in range(length // LANES):
        simd.store(x + i * LANES, read(x, i * LANES) - slope * read(direction, i * LANES))
    return product * product / norm


cdef double student_fit(
    const Refit* refit, const double* direction, double* r, double* w
) noexcept nogil:
    """Turn least-squares residuals r into those of a Student-t fit, by sweeps of reweighted
    coordinate descent. Return its squared scale. w is scratch."""
    cdef Py_ssize_t length = refit.length, _, i, k
    cdef double total = 0, last, fall
    cdef double level = weighted_dot(refit.counts, r, r, length) / refit.total_count
    cdef double floor = 1e-24 * level  # where most rows tie, the scale would fall for ever
    cdef vec x, knee, weight, mass
    level *= 1 - 1.5 / refit.dof  # about right for normal residuals
    for _ in range(MAX_SWEEPS):
        knee, mass = simd.splat(refit.dof * level), simd.splat(0)
        for i in range(length // LANES):
            x = read(r, i * LANES)
            weight = read(refit.counts, i * LANES) * knee / (knee + x * x)
            simd.store(w + i * LANES, weight)
            mass += weight
        total, fall = simd.total(mass), remove_direction(r, direction, w, length)
        for k in range(refit.rank):
            fall += remove_direction(r, refit.basis + k * length, w, length)
        last, level = level, max(weighted_dot(w, r, r, length) / total, floor)
        # The scores below are blind to the first order of what is left.
        if fall < 0.05 * level and fabs(level - last) < 0.05 * level:
            break
    return level


cdef void spread_scores(
    const Refit* refit, const double* direction, double* scores, double* weights
) noexcept nogil:
    """`_dense.spread_scores`, with one more unit vector (or zeros) in the basis."""
    cdef Py_ssize_t length = refit.length, i
    cdef double before = weighted_dot(refit.counts, refit.residuals, refit.residuals, length)
    cdef vec one = simd.splat(1), own, room, t, share, weight, unit, rise
    cdef vec of_scale = simd.splat(0), of_location = simd.splat(0)
    cdef vec rises[2]
    cdef vec masses[2]
    rises[0] = rises[1] = masses[0] = masses[1] = simd.splat(0)
    memcpy(scores, refit.residuals, length * sizeof(double))
    remove_direction(scores, direction, refit.counts, length)
    if not weighted_dot(refit.counts, scores, scores, length) > 1e-22 * before:  # an exact fit
        for i in range(length):
            scores[i], weights[i] = 0, refit.counts[i]
        return
    unit = simd.splat(1 / (refit.dof * student_fit(refit, direction, scores, weights)))
    for i in range(length // LANES):
        own = read(direction, i * LANES) * read(direction, i * LANES)
        room = simd.larger(one - read(refit.leverage, i * LANES) - own, simd.splat(1e-9))
        weight = read(refit.counts, i * LANES) * room
        t = read(scores, i * LANES) * simd.vsqrt(unit / room)
        share = one / (one + t * t)
        of_scale += weight * (t + t) * share * share
        of_location += weight * (share + share - one) * share
        rise = weight * t * t * share * share
        rises[0] += rise
        rises[1] += rise * own
        masses[0] += weight
        masses[1] += weight * own
        simd.store(scores + i * LANES, t)
        simd.store(weights + i * LANES, weight)
    cdef double slope = simd.total(of_location)
    cdef vec skew = simd.splat(simd.total(of_scale) / slope if slope > 0 else 0)
    # A score's slope in the log variance is t²/(1 + t²)². That of the secant is taken halfway
    # between its average over all rows, and over those in which the direction lies.
    slope = simd.total(rises[0]) / simd.total(masses[0])
    if simd.total(masses[1]) > 1e-6:
        slope = (slope + simd.total(rises[1]) / simd.total(masses[1])) / 2
    unit = simd.splat(1 / max(slope, 1e-6))
    for i in range(length // LANES):
        t = read(scores, i * LANES)
        simd.store(scores + i * LANES, unit * t * (t - skew) / (one + t * t))
