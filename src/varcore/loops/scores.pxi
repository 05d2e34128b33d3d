# The rows' scores, with which a column is correlated to test it. Every vector is padded.

from varcore._table cimport N_STEP_SUMS, Step


cdef void mean_scores(const Rows* rows, double farthest, double* out) noexcept nogil:
    """Fill `out`, as `_fits.mean_scores` describes."""
    cdef Py_ssize_t block, i, s
    cdef double dof = rows.dof, count, e, psi_slope, chi_slope
    cdef vec one = simd.splat(1), inverse = simd.splat(1 / dof), limit = simd.splat(farthest)
    cdef vec mass, z, share, weight, of_psi, of_chi
    cdef vec lanes[6]
    cdef double sums[6]  # of 1, e, ψ', ψ'·e, χ' and χ'·e
    cdef Censored row
    for s in range(6):
        lanes[s] = simd.splat(0)
    for block in range(rows.length // LANES):
        i = block * LANES
        mass = read(rows.counts, i)
        if rows.sides:
            mass = simd.if_equal(read(rows.sides, i), simd.splat(0), mass)
        z = read(rows.residuals, i) * simd.vsqrt(read(rows.precision, i))
        share = one / (one + squared_residual(rows, i) * inverse)
        weight = share * (one + inverse)
        of_chi = one - z * z * share * inverse
        of_psi = mass * weight * (of_chi + of_chi - one)
        of_chi *= mass * weight * (z + z)
        lanes[0] += mass
        lanes[1] -= mass * simd.larger(-simd.larger(z, -limit), -limit)
        lanes[2] += of_psi
        lanes[3] += of_psi * z
        lanes[4] += of_chi
        lanes[5] += of_chi * z
        simd.store(out + i, weight * z)
    for s in range(6):
        sums[s] = simd.total(lanes[s])
    for i in range(rows.length if rows.sides else 0):
        if rows.sides[i]:
            row, count = censored_row(rows, i), rows.counts[i]
            e, psi_slope = rows.sides[i] * row.limit, row.slope
            chi_slope = rows.sides[i] * (row.hazard + row.limit * row.slope)
            out[i] = rows.sides[i] * row.hazard
            sums[0] += count
            sums[1] += count * rows.sides[i] * min(
                row.hazard * (1 + e * e / dof) / max(1 - 1 / dof, 0.5), farthest
            )
            sums[2] += count * psi_slope
            sums[3] += count * psi_slope * e
            sums[4] += count * chi_slope
            sums[5] += count * chi_slope * e

    cdef double centre = sums[1] / sums[0], tilt = 0
    if dof < INFINITY and sums[5] > centre * sums[4]:
        tilt = min(max((centre * sums[2] - sums[3]) / (sums[5] - centre * sums[4]), -1), 1)
    cdef vec unit = simd.splat(sums[0] / max(sums[2] + tilt * sums[4], sums[2] / 2, 1e-3 * sums[0]))
    for block in range(rows.length // LANES):
        i = block * LANES
        z = read(rows.residuals, i) * simd.vsqrt(read(rows.precision, i)) if tilt else one
        of_chi = read(out, i) * z - one
        if rows.sides:  # there χ - 1 is ψ·e itself
            of_chi += read(rows.sides, i) * read(rows.sides, i)
        simd.store(out + i, unit * (read(out, i) + simd.splat(tilt) * of_chi))


cdef void spread_terms(const Rows* rows, double* even, double* odd, double* sums) noexcept nogil:
    """Fill the two vectors and the three sums of `_fits.spread_terms`."""
    cdef Py_ssize_t block, i, s
    cdef vec one = simd.splat(1), inverse = simd.splat(1 / rows.dof), room, mass, t, share, rise
    cdef vec lanes[3]
    for s in range(3):
        lanes[s] = simd.splat(0)
    for block in range(rows.length // LANES):
        i = block * LANES
        room = simd.larger(one - read(rows.leverage, i), simd.splat(1e-9))
        mass = read(rows.counts, i) * room
        if rows.sides:
            mass = simd.if_equal(read(rows.sides, i), simd.splat(0), mass)
        t = read(rows.residuals, i) * simd.vsqrt(read(rows.precision, i) * inverse / room)
        share = one / (one + t * t)
        rise = mass * t * share * share
        lanes[0] += rise + rise
        lanes[1] += mass * (share + share - one) * share
        lanes[2] += rise * t
        simd.store(even + i, t * t * share)
        simd.store(odd + i, t * share)
    for s in range(3):
        sums[s] = simd.total(lanes[s])


cdef void one_step(const Rows* rows, const Step* step, double* out, double* sums) noexcept nogil:
    """Fill the four vectors and the sums of `_fits.one_steps`."""
    cdef Py_ssize_t length = rows.length, block, i, s
    cdef const double* line = step.directions
    cdef const double* bend = line + length
    cdef const double* tested = bend + length
    cdef vec one = simd.splat(1), count, score, a, b, z, shift, room, root, t, weight, weighted
    cdef vec lanes[N_STEP_SUMS]
    for s in range(N_STEP_SUMS):
        lanes[s] = simd.splat(0)
    for block in range(length // LANES):
        i = block * LANES
        weighted = read(rows.counts, i) * read(step.scores, i)
        lanes[0] += weighted * read(line, i)
        lanes[1] += weighted * read(bend, i)
        weighted = read(rows.counts, i) * read(rows.residuals, i)
        lanes[2] += weighted * read(line, i)
        lanes[3] += weighted * read(bend, i)
    cdef vec along = simd.splat(simd.total(lanes[2])), across = simd.splat(simd.total(lanes[3]))
    cdef double slope = simd.total(lanes[0]), curvature = simd.total(lanes[1])
    cdef double left = max(1 - (slope * slope + curvature * curvature) / step.squares, 1e-9)
    cdef vec unit = simd.splat(1 / (left * rows.dof))
    lanes[0] = lanes[1] = lanes[2] = lanes[3] = simd.splat(0)
    for block in range(length // LANES):
        i = block * LANES
        count, a, b, z = read(rows.counts, i), read(line, i), read(bend, i), read(tested, i)
        shift, room = simd.splat(slope) * a + simd.splat(curvature) * b, a * a + b * b
        score = read(step.scores, i) - shift
        root, t = read(rows.precision, i), along * a + across * b
        lanes[0] = simd.larger(lanes[0], t * t * root)
        room = simd.larger(one - room, simd.splat(0))
        root *= unit / simd.larger((one - read(rows.leverage, i)) * room, simd.splat(1e-9))
        shift = read(rows.residuals, i) - shift
        t = shift * simd.vsqrt(root)
        t = simd.splat(step.unit) * t * (t - simd.splat(step.skew)) / (one + t * t)
        weight = count * room
        simd.store(out + i, score)
        simd.store(out + length + i, shift)
        simd.store(out + 2 * length + i, t)
        simd.store(out + 3 * length + i, weight)
        weighted = weight * z
        lanes[1] += weight
        lanes[2] += weighted
        lanes[3] += weighted * z
        lanes[4] += weight * t
        lanes[5] += weight * t * t
        lanes[6] += weighted * t
        weighted = count * a * a
        lanes[7] += weighted * a * a
        lanes[8] += weighted * read(step.levels, i)
        lanes[9] += weighted * score * score
        lanes[10] += weighted * room
        lanes[11] += weighted * room * t
    sums[0] = sqrt(highest(lanes[0]))
    for s in range(1, N_STEP_SUMS):
        sums[s] = simd.total(lanes[s])
    sums[N_STEP_SUMS] = left


cdef void t_heights(
    const double* left, Py_ssize_t count, double dof, const double* series, Py_ssize_t order,
    double* out,
) noexcept nogil:
    """Fill the padded `out`, as `_fits.t_heights` describes."""
    cdef Py_ssize_t j = 0, k
    cdef double size = dof - 0.5
    cdef vec one = simd.splat(1), square, z, u, rest
    while j < count:
        square = simd.vlog(read_some(left, j, count)) * simd.splat(-size)
        square = simd.larger(square, simd.splat(0))
        z = simd.vsqrt(square) * (one + (square + simd.splat(3)) * simd.splat(1 / (48 * size**2)))
        u, rest = one / (one + z / simd.splat(4)), simd.splat(0)
        for k in range(order):
            rest = rest * u + simd.splat(series[k])
        simd.store(out + j, z * (z / simd.splat(2) + rest * u) * simd.splat(1 / log(10)))
        j += LANES
