# A candidate's gain in the variance, from the moments that a screening pass gives.

from libc.math cimport exp, fabs, log

cdef enum:
    ORDER = N_MOMENTS_OF_GAIN


cdef inline double series(
    const double* moments, Py_ssize_t order, double slope, double variance
) noexcept nogil:
    """The terms 1 to `order` of exp(-z·slope + z²·variance/2), with moments[k] in place of z^k."""
    cdef double before = 0, term = 1, result = 0
    cdef Py_ssize_t k
    for k in range(1, order + 1):
        before, term = term, (variance * before - slope * term) * (1.0 / k)
        result += term * moments[k]
    return result


def series_updates(
    const double[:, :] moments not None,
    const double[:] reach not None,
    const double[:] precision not None,
    const double[:] prior_mean not None,
):
    """`_steps.variance_updates` of centred columns z, from the six rows ratios @ z**k, k = 1 to 6.

    A fourth row bounds the error of the gain, given reach >= abs(z). It may be NaN or infinite.
    """
    cdef Py_ssize_t count = moments.shape[1], _, j, k
    cdef double M[ORDER + 1]
    cdef double ones[ORDER + 1]
    cdef double mode, step, variance, tilt, width
    if moments.shape[0] != ORDER or not (
        reach.shape[0] == precision.shape[0] == prior_mean.shape[0] == count
    ):
        raise ValueError("Give six moments, a reach and a prior for each candidate.")
    result = np.empty((4, count))
    cdef double[:, ::1] out = result
    with nogil:
        for j in range(count):
            for k in range(1, ORDER + 1):
                M[k], ones[k] = moments[k - 1, j], 1
            mode = 0
            for _ in range(12):
                variance = 1 / ((M[2] + series(M + 2, ORDER - 2, mode, 0)) / 2 + precision[j])
                step = (M[1] + series(M + 1, ORDER - 1, mode, 0)) / 2
                step = (step - precision[j] * (mode - prior_mean[j])) * variance
                mode += step
                if step * step < 1e-16 * variance:
                    break
            out[0, j] = (
                1 + log(variance * precision[j])
                - precision[j] * (variance + (mode - prior_mean[j]) ** 2)
                - series(M, ORDER, mode, variance)
            ) / 2
            out[1, j], out[2, j] = mode, variance
            # Beyond the sixth, |ratios @ z**k| is at most M[6]·reach**(k - 6).
            tilt, width = fabs(mode) * reach[j], variance * reach[j] * reach[j]
            out[3, j] = step * step / variance + M[ORDER] / reach[j] ** 6 * fabs(
                exp(tilt + width / 2) - 1 - series(ones, ORDER, -tilt, width)
            )
    return result
