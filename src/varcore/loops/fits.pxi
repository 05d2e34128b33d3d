# The fit of one small model by maximum likelihood, as `_fits.ascend` describes it. Every vector is
# padded, with counts of 0 at the end.

from libc.math cimport exp
from libc.stdlib cimport malloc
from libc.string cimport memset

from varcore._table cimport Ascent, Rows
from varcore._tails cimport Tail, student_constant, upper_tail

# A direction that has less than this share of the squared gradient is its rounding error.
cdef double ROUNDING = 1e-16

cdef struct Censored:
    # A row's terms in units of the noise's scale, if its true value lies beyond a limit.
    double limit        # from the mean, counted towards the side of the value
    double log_mass
    double hazard
    double slope        # of the hazard

cdef struct Scratch:
    double* weights     # each row's curvature and gradient in its mean
    double* gradient
    double* bending     # twice those in its log variance
    double* excess
    double* direction
    double* ones
    double* last        # the last step within the basis
    double* system      # a Gram matrix, followed by its right-hand side
    const double** columns


cdef inline Censored censored_row(const Rows* rows, Py_ssize_t i) noexcept nogil:
    cdef double t = rows.sides[i] * rows.residuals[i] * sqrt(rows.precision[i])
    cdef Tail tail = upper_tail(t, rows.dof)
    cdef double score = t * (1 + 1 / rows.dof) / (1 + t * t / rows.dof)
    return Censored(t, tail.log_mass, tail.hazard, tail.hazard * (tail.hazard - score))


cdef inline vec squared_residual(const Rows* rows, Py_ssize_t i) noexcept nogil:
    """The expected square of the standardised residual, for the rows from i on."""
    cdef vec r = read(rows.residuals, i)
    return (r * r + simd.splat(rows.added)) * read(rows.precision, i) + read(rows.leverage, i)


cdef void derivatives(const Rows* rows, double* out) noexcept nogil:
    """Fill the first four vectors of a `Scratch`. The curvature in the mean is the weight of
    iterated least squares. That in the log variance lies halfway between the observed and the
    expected one, so that no step runs away."""
    cdef Py_ssize_t block, i
    cdef double inverse_dof = 1 / rows.dof, expected = 1 / (1 + 3 * inverse_dof), root, weight
    cdef vec one = simd.splat(1), count, square, share, mass, ratio
    cdef Censored row
    cdef double* weights = out
    cdef double* gradient = weights + rows.length
    cdef double* bending = gradient + rows.length
    cdef double* excess = bending + rows.length
    for block in range(rows.length // LANES):
        i = block * LANES
        count, square = read(rows.counts, i), squared_residual(rows, i)
        share = one / (one + square * simd.splat(inverse_dof))
        mass = count * share * simd.splat(1 + inverse_dof)
        ratio = mass * square
        mass *= read(rows.precision, i)
        simd.store(weights + i, mass)
        simd.store(gradient + i, mass * read(rows.residuals, i))
        simd.store(bending + i, (ratio * share + count * simd.splat(expected)) / simd.splat(2))
        simd.store(excess + i, ratio - count)
    for i in range(rows.length if rows.sides else 0):
        if rows.sides[i]:
            row, root = censored_row(rows, i), sqrt(rows.precision[i])
            weight = max(row.slope, row.hazard / (1 + fabs(row.limit)))
            weights[i] = rows.counts[i] * weight * root * root
            gradient[i] = rows.counts[i] * rows.sides[i] * row.hazard * root
            excess[i] = rows.counts[i] * row.limit * row.hazard
            bending[i] = (rows.counts[i] * row.limit**2 * weight + fabs(excess[i])) / 2


cdef double deviance(const Rows* rows) noexcept nogil:
    """Minus twice the log likelihood, without the terms in the log precision of exact rows."""
    cdef Py_ssize_t block, i
    cdef double dof = rows.dof, constant = -2 * student_constant(dof), result, exact
    cdef vec loss, total = simd.splat(0)
    for block in range(rows.length // LANES):
        loss = squared_residual(rows, block * LANES)
        if dof < INFINITY:
            loss = simd.splat(dof + 1) * simd.vlog(simd.splat(1) + loss * simd.splat(1 / dof))
        total += read(rows.counts, block * LANES) * (loss + simd.splat(constant))
    result = simd.total(total)
    for i in range(rows.length if rows.sides else 0):
        if rows.sides[i]:
            exact = (rows.residuals[i] ** 2 + rows.added) * rows.precision[i] + rows.leverage[i]
            exact = exact if dof == INFINITY else (dof + 1) * log(1 + exact / dof)
            result -= rows.counts[i] * (exact + constant + 2 * censored_row(rows, i).log_mass)
    return result


cdef double solve(double* system, Py_ssize_t k) noexcept nogil:
    """Replace the right-hand side b of a system that `gram` wrote by the solution x, and return
    b @ x. A direction that the earlier ones explain gets 0."""
    cdef double* b = system + k * k
    cdef double result = 0, whole
    cdef Py_ssize_t i, j, c
    for i in range(k):
        whole = system[i * k + i]
        for j in range(i + 1):
            for c in range(j):
                system[i * k + j] -= system[i * k + c] * system[j * k + c]
            if j < i:
                system[i * k + j] *= system[j * k + j]
                b[i] -= system[i * k + j] * b[j]
        # The diagonal holds the inverses of the factor's.
        system[i * k + i] = 1 / sqrt(system[i * k + i]) if system[i * k + i] > 1e-12 * whole else 0
        b[i] *= system[i * k + i]
        result += b[i] * b[i]
    for i in range(k - 1, -1, -1):
        for j in range(i + 1, k):
            b[i] -= system[j * k + i] * b[j]
        b[i] *= system[i * k + i]
    return result


cdef void add_multiples(
    double* out, const double** columns, const double* sizes, Py_ssize_t k, Py_ssize_t length,
    double sign,
) noexcept nogil:
    """out += sign * sizes @ columns"""
    cdef Py_ssize_t block, j
    cdef vec size
    for j in range(k):
        size = simd.splat(sign * sizes[j])
        for block in range(length // LANES):
            simd.store(
                out + block * LANES,
                read(out, block * LANES) + size * read(columns[j], block * LANES),
            )


cdef void along_basis(
    const double* basis, Py_ssize_t rank, Py_ssize_t length, const double* x, double* out
) noexcept nogil:
    """out[:] = basis.T @ (basis @ x). Four vectors at a time are used twice while in cache."""
    cdef Py_ssize_t first, block, i, c
    cdef const double* vectors[4]
    cdef vec sums[4]
    cdef vec value
    memset(out, 0, length * sizeof(double))
    for first in range(0, rank, 4):
        for c in range(4):
            vectors[c], sums[c] = basis + min(first + c, rank - 1) * length, simd.splat(0)
        for block in range(length // LANES):
            for c in range(4):
                sums[c] += read(vectors[c], block * LANES) * read(x, block * LANES)
        for c in range(4):
            sums[c] = simd.splat(simd.total(sums[c]) if first + c < rank else 0)
        for block in range(length // LANES):
            i = block * LANES
            value = read(out, i)
            for c in range(4):
                value += sums[c] * read(vectors[c], i)
            simd.store(out + i, value)


cdef double move_mean(Rows* rows, const Ascent* ascent, Scratch* work) noexcept nogil:
    """One step of weighted least squares on the model's own directions, and on two within the
    basis, as in conjugate gradients. Return the fall in the deviance that it promises."""
    cdef Py_ssize_t length = rows.length, j, k = ascent.n_mean + min(ascent.rank, 2)
    for j in range(ascent.n_mean):
        work.columns[j] = ascent.mean + j * length
    if ascent.rank == 1:
        work.columns[k - 1] = ascent.basis
    elif ascent.rank:
        along_basis(ascent.basis, ascent.rank, length, work.gradient, work.direction)
        if dot(work.direction, work.gradient, length) < ROUNDING * dot(
            work.gradient, work.gradient, length
        ):
            memset(work.direction, 0, length * sizeof(double))
        work.columns[k - 2], work.columns[k - 1] = work.last, work.direction
    memset(work.system, 0, k * (k + 1) * sizeof(double))
    gram(work.columns, k, 0, length, work.weights, work.gradient, work.system)
    cdef double fall = solve(work.system, k)
    cdef const double* step = work.system + k * k
    add_multiples(rows.residuals, work.columns, step, k, length, -1)
    for j in range(length if ascent.rank > 1 else 0):
        work.last[j] = step[k - 2] * work.last[j] + step[k - 1] * work.direction[j]
    return fall


cdef double move_variance(Rows* rows, const Ascent* ascent, Scratch* work) noexcept nogil:
    """One Newton step of the log variance. Return the fall in the deviance that it promises."""
    cdef Py_ssize_t length = rows.length, block, j, k = ascent.n_slopes
    cdef double* step = work.system + k * k
    cdef vec ends[2]
    cdef vec factor
    work.columns[0] = work.ones
    for j in range(1, k):
        work.columns[j] = ascent.variance + (j - 1) * length
    memset(work.system, 0, k * (k + 1) * sizeof(double))
    if k == 1:
        work.system[0] = dot(work.bending, work.ones, length)
        step[0] = dot(work.excess, work.ones, length)
    else:
        gram(work.columns, k, 0, length, work.bending, work.excess, work.system)
    for j in range(1, k):
        work.system[j * k + j] += 2 * ascent.ridge[j - 1]
        step[j] -= 2 * ascent.ridge[j - 1] * ascent.slopes[j]
    cdef double fall = solve(work.system, k), farthest = fabs(step[0])
    if k > 1:
        memset(work.direction, 0, length * sizeof(double))
        add_multiples(work.direction, work.columns, step, k, length, 1)
        ends[0] = ends[1] = simd.splat(0)
        for block in range(length // LANES):
            simd.widen(ends, read(work.direction, block * LANES), read(rows.counts, block * LANES))
        farthest = max(highest(-ends[0]), highest(ends[1]))
    cdef double share = min(ascent.longest_step / farthest, 1)
    factor = simd.splat(exp(-share * step[0]))
    for block in range(length // LANES):
        if k > 1:
            factor = simd.vexp(simd.splat(-share) * read(work.direction, block * LANES))
        simd.store(rows.precision + block * LANES, read(rows.precision, block * LANES) * factor)
    for j in range(k):
        ascent.slopes[j] += share * step[j]
    return fall


cdef int ascend(Rows* rows, const Ascent* ascent) noexcept nogil:
    """-1 means that memory ran out."""
    cdef Py_ssize_t length = rows.length, size = max(ascent.n_mean + 2, ascent.n_slopes), _, i
    cdef double* memory = <double*> malloc((7 * length + size * (size + 2)) * sizeof(double))
    cdef double fall
    if memory == NULL:
        return -1
    cdef Scratch work = Scratch(
        memory, memory + length, memory + 2 * length, memory + 3 * length, memory + 4 * length,
        memory + 5 * length, memory + 6 * length, memory + 7 * length + size,
        <const double**> (memory + 7 * length),
    )
    for i in range(length):
        work.ones[i], work.last[i] = 1, 0
    for _ in range(ascent.most_steps):
        derivatives(rows, memory)
        fall = move_mean(rows, ascent, &work) if ascent.n_mean or ascent.rank else 0
        if ascent.n_slopes:
            fall += move_variance(rows, ascent, &work)
        if not fall > ascent.tolerance or ascent.slopes[0] < ascent.lowest_level:
            break
    free(memory)
    return 0
