# The tail of a score statistic, by the saddlepoint of the scores' own distribution.
#
# The statistic is Σ x·s, with each row's s drawn from all the rows' scores. Both x and s are put in
# bins, which keeps their far values apart, and what the bins lose of the variance counts as normal:
#
#     K(t) = Σ_a size_a · log Σ_b share_b · exp(t·x_a·s_b) + rest·t²/2

from libc.math cimport log1p

cdef enum:
    BINS = 24

# A tail that is normal to within this share needs no saddlepoint.
cdef double NEGLIGIBLE_DEPARTURE = 0.1

cdef struct Paired:
    # The moments of a column x and of the rows' scores s.
    double count
    double x_mean
    double x_spread
    double s_mean
    double s_spread
    double correlation

cdef struct Binned:
    # The occupied bins, in rising order, of a variable that is scaled to mean 0 and variance 1.
    double value[BINS]
    double share[BINS]
    Py_ssize_t count
    double variance


cdef void fill_bins(
    Binned* bins, const double* x, const double* w, Py_ssize_t length, double mean, double spread
) noexcept nogil:
    cdef Py_ssize_t i, b
    cdef double sums[4 * BINS]  # two copies, so that neighbouring rows do not wait for each other
    cdef double total = 0, weight
    cdef vec ends[2]
    ends[0] = ends[1] = simd.splat(mean)
    for i in range(length // LANES):
        simd.widen(ends, read(x, i * LANES), read(w, i * LANES))
    cdef double low = -highest(-ends[0])
    cdef double density = (BINS - 1) / (highest(ends[1]) - low)
    for b in range(4 * BINS):
        sums[b] = 0
    for i in range(length):
        if w[i] > 0:
            b = <int> ((x[i] - low) * density + 0.5) + (i & 1) * BINS
            sums[2 * b] += w[i]
            sums[2 * b + 1] += w[i] * x[i]
    bins.count, bins.variance = 0, 0
    for b in range(BINS):
        bins.value[b] = bins.share[b] = 0
        weight = sums[2 * b] + sums[2 * (b + BINS)]
        if weight > 0:
            bins.value[bins.count] = (
                (sums[2 * b + 1] + sums[2 * (b + BINS) + 1]) / weight - mean
            ) / spread
            bins.share[bins.count] = weight
            bins.count += 1
            total += weight
    for b in range(bins.count):
        bins.share[b] /= total
        bins.variance += bins.share[b] * bins.value[b] * bins.value[b]


cdef void cumulants(const Binned* x, const Binned* s, double t, double* out) noexcept nogil:
    """K(t) and its first two derivatives, per row."""
    cdef Py_ssize_t a, b
    cdef double rest = max(1 - x.variance * s.variance, 1e-4)
    cdef vec value, share, tilt, peak, term, score, mass, first, second
    out[0], out[1], out[2] = rest * t * t / 2, rest * t, rest
    for a in range((x.count + LANES - 1) // LANES):
        value, share = simd.load(x.value + a * LANES), simd.load(x.share + a * LANES)
        tilt = value * simd.splat(t)
        peak = simd.larger(tilt * simd.splat(s.value[0]), tilt * simd.splat(s.value[s.count - 1]))
        mass = first = second = simd.splat(0)
        for b in range(s.count):
            score = simd.splat(s.value[b])
            term = simd.splat(s.share[b]) * simd.vexp(tilt * score - peak)
            mass += term
            first += term * score
            second += term * score * score
        first = first / mass
        out[0] += simd.total(share * (simd.vlog(mass) + peak))
        out[1] += simd.total(share * value * first)
        out[2] += simd.total(share * value * value * (second / mass - first * first))


cdef double one_tail(
    const Binned* x, const Binned* s, double correlation, double n_rows
) noexcept nogil:
    """The normal deviate that has the tail beyond `correlation`: Barndorff-Nielsen's r*."""
    cdef double K[3]
    cdef double t = correlation, step, w
    cdef double low = 0 if t > 0 else -INFINITY, high = INFINITY if t > 0 else 0
    cdef Py_ssize_t _
    for _ in range(MAX_NEWTON_STEPS):
        cumulants(x, s, t, K)
        step = (correlation - K[1]) / K[2]
        if not fabs(step) > 1e-4 * fabs(t):
            break
        if step > 0:
            low = t
        else:
            high = t
        t = t + step if low < t + step < high else (low + high) / 2
    w = sqrt(2 * n_rows * (t * correlation - K[0]))
    return max(w + log(fabs(t) * sqrt(n_rows * K[2]) / w) / w, 0)


cdef inline double hazard(double z) noexcept nogil:
    """φ(z)/Φ(-z), to 1% from z = 1 on."""
    return (z + sqrt(z * z + 3.3)) / 2


cdef double both_tails(double near, double far) noexcept nogil:
    """The deviate whose normal tail is the average of the tails of two, with near <= far."""
    cdef double loss = log(2) - log1p(exp((near - far) * hazard((near + far) / 2)))
    return near + loss / hazard(near + loss / hazard(near) / 2)


cdef Paired pair_moments(
    const double* x, const double* s, const double* w, Py_ssize_t length
) noexcept nogil:
    """Under the weights w. The correlation is 0 if either variable is constant."""
    cdef Py_ssize_t i
    cdef vec weight, a, b
    cdef vec sums[6]
    cdef Paired out
    for i in range(6):
        sums[i] = simd.splat(0)
    for i in range(length // LANES):
        weight, a, b = read(w, i * LANES), read(x, i * LANES), read(s, i * LANES)
        sums[0] += weight
        sums[1] += weight * a
        sums[2] += weight * b
        sums[3] += weight * a * a
        sums[4] += weight * b * b
        sums[5] += weight * a * b
    out.count = simd.total(sums[0])
    out.x_mean, out.s_mean = simd.total(sums[1]) / out.count, simd.total(sums[2]) / out.count
    cdef double x_square = simd.total(sums[3]) / out.count
    cdef double s_square = simd.total(sums[4]) / out.count
    out.x_spread = sqrt(x_square - out.x_mean * out.x_mean)
    out.s_spread = sqrt(s_square - out.s_mean * out.s_mean)
    if out.x_spread > 1e-6 * sqrt(x_square) and out.s_spread > 1e-6 * sqrt(s_square):
        out.correlation = simd.total(sums[5]) / out.count - out.x_mean * out.s_mean
        out.correlation /= out.x_spread * out.s_spread
    else:
        out.correlation = out.x_spread = out.s_spread = 0
    return out


cdef double departure(
    const Paired* pair, const double* x, const double* s, const double* w, Py_ssize_t length,
    double size,
) noexcept nogil:
    """About how much the skewness and the kurtosis of x and s add to the log of the tail beyond a
    correlation of this size, by the first terms of Edgeworth's series."""
    cdef Py_ssize_t i
    cdef vec a, b, of_x, of_s
    cdef vec sums[4]
    cdef double moments[4]
    for i in range(4):
        sums[i] = simd.splat(0)
    for i in range(length // LANES):
        a = (read(x, i * LANES) - simd.splat(pair.x_mean)) * simd.splat(1 / pair.x_spread)
        b = (read(s, i * LANES) - simd.splat(pair.s_mean)) * simd.splat(1 / pair.s_spread)
        of_x, of_s = read(w, i * LANES) * a * a * a, read(w, i * LANES) * b * b * b
        sums[0] += of_x
        sums[1] += of_s
        sums[2] += of_x * a
        sums[3] += of_s * b
    for i in range(4):
        moments[i] = simd.total(sums[i]) / pair.count
    cdef double skew = pair.count * size**3 * moments[0] * moments[1] / 6
    cdef double excess = max(moments[2] - 3, 0) * max(moments[3] - 3, 0)
    return skew * skew / 2 + pair.count * size**4 * excess / 24


cdef double tail_size(
    const double* x, const double* s, const double* w, Py_ssize_t length, double size
) noexcept nogil:
    """The `size` of a correlation of x and s, shrunk where their tails are heavier than normal to
    the one that has the same two-sided tail in normal data."""
    cdef Binned bins[2]
    cdef Paired pair = pair_moments(x, s, w, length)
    if pair.x_spread == 0 or departure(&pair, x, s, w, length, size) < NEGLIGIBLE_DEPARTURE:
        return size
    fill_bins(&bins[0], x, w, length, pair.x_mean, pair.x_spread)
    fill_bins(&bins[1], s, w, length, pair.s_mean, pair.s_spread)
    cdef double up = one_tail(&bins[0], &bins[1], size, pair.count)
    cdef double down = one_tail(&bins[0], &bins[1], -size, pair.count)
    cdef double shrunk = both_tails(min(up, down), max(up, down)) / sqrt(pair.count)
    return shrunk if shrunk < size else size
