# What each candidate adds to the bound, from its quadratic log likelihood.

from libc.math cimport lgamma

from varcore._table cimport GainTerms


cdef inline vec fixed_gain(vec g, vec h, vec precision, vec prior_mean, vec* fit) noexcept nogil:
    """log ∫ exp(g·b - h·b²/2) N(b; m, 1/λ) db = fit - log(1 + h/λ)/2 - λ·m²/2, for the prior
    precision λ and mean m, where fit = (g + λ·m)² / (2·(h + λ))."""
    cdef vec half = simd.splat(0.5)
    g += precision * prior_mean
    fit[0] = half * g * g / (h + precision)
    return fit[0] - half * (
        simd.vlog(simd.splat(1) + h / precision) + precision * prior_mean * prior_mean
    )


cdef inline vec learned_gain(vec g, vec h, vec shape, vec scale, vec* fit) noexcept nogil:
    """The same integral, bounded below, when the prior variance is IG(a, scale) and shared.

    For q(b) = N(g·s, s), whose second moment is m = s·(g²·s + 1), the bound gains

        g²·s - h·m/2 + log(s)/2 - shape·log(1 + m/(2·scale)) + constant,  with shape = a + 1/2.

    The best s solves 1/s = h + shape/(scale + m/2), and two rounds come close. They start from
    m = 1, plus what least squares has beyond three standard errors: a column that the members all
    but explain needs a large coefficient, and has a second, worse solution near 0.
    `candidate_gains` adds the constant, 1/2 + log Γ(shape) - log Γ(a) - log(scale)/2.
    """
    cdef vec half = simd.splat(0.5), one = simd.splat(1)
    cdef vec least = h + simd.splat(1e-6) * shape / scale
    cdef vec excess = simd.larger(g * g - simd.splat(9) * least, simd.splat(0)) / (least * least)
    cdef vec variance = one / (h + shape / (scale + half * (one + excess)))
    variance = one / (h + shape / (scale + half * variance * (g * g * variance + one)))
    cdef vec moment = variance * (g * g * variance + one)
    fit[0] = half * g * g * variance
    return (
        fit[0] + fit[0] + half * (simd.vlog(variance) - h * moment)
        - shape * simd.vlog(one + half * moment / scale)
    )


cdef inline vec read_some(const double* values, Py_ssize_t j, Py_ssize_t count) noexcept nogil:
    """values[j:j + LANES], where a single value stands for all."""
    if count == 1:
        return simd.splat(values[0])
    return read(values, j) if j + LANES <= count else read_end(values, j, count, simd.splat(1))


cdef void candidate_gains(const GainTerms* terms, Py_ssize_t count, double* out) noexcept nogil:
    """Fill the padded `out`, as `_steps.candidate_gains` describes."""
    cdef Py_ssize_t j = 0, k
    cdef bint learned = terms.shape < INFINITY
    cdef double scale = terms.shape / terms.precision[0], constant = 0
    cdef vec g, h, overlap, gain, fit
    if learned:
        constant = 0.5 + lgamma(terms.shape + 0.5) - lgamma(terms.shape) - log(scale) / 2
    while j < count:
        g = read_some(terms.gradient, j, count) * simd.splat(terms.boost)
        h = read_some(terms.curvature, j, count)
        for k in range(terms.n_overlaps):
            overlap = read_some(terms.overlap + k * count, j, count)
            h -= overlap * overlap
        h = simd.larger(h, simd.splat(0))
        if learned:
            gain = learned_gain(g, h, simd.splat(terms.shape + 0.5), simd.splat(scale), &fit)
        else:
            gain = fixed_gain(
                g, h, read_some(terms.precision, j, terms.n_precisions),
                read_some(terms.prior_mean, j, terms.n_prior_means), &fit,
            )
        # Refitting the noise level turns the fit's share of the gain into
        # -(rows/2)·log(1 - 2·fit/rows). This adds the difference, as a Padé approximant.
        if terms.rows != 0:
            if terms.rows > 0:
                fit = -simd.larger(-fit, simd.splat(-terms.rows / 2))
            gain += fit * fit / (simd.splat(terms.rows) - simd.splat(4.0 / 3) * fit)
        simd.store(out + j, gain + simd.splat(constant))
        j += LANES


cdef void add_noise_gains(
    const GainTerms* terms, Py_ssize_t count, double squares, double rows, double* out
) noexcept nogil:
    """Add what fitting the level of the noise gains, up to a constant, for so many rows whose sum
    of squares each candidate lowers. That sum is `squares` before, in units of the present level.
    """
    cdef Py_ssize_t j = 0
    cdef vec g, h, ratio
    while j < count:
        g = read_some(terms.gradient, j, count)
        h = simd.larger(read_some(terms.curvature, j, count), simd.splat(0))
        h += read_some(terms.precision, j, terms.n_precisions)
        ratio = (simd.splat(squares) - g * g / h) * simd.splat(1 / rows)
        ratio = simd.larger(ratio, simd.splat(1e-9))
        ratio -= simd.splat(1) + simd.vlog(ratio)
        simd.store(out + j, read(out, j) + simd.splat(rows / 2) * ratio)
        j += LANES


cdef void exponentiate(double* values, Py_ssize_t length) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(length // LANES):
        simd.store(values + j * LANES, simd.vexp(read(values, j * LANES)))
