# What screening does with each column's sums, and with the few columns that lead.
#
# A `test` is an array of padded rows: weights, scale, scores, and then a basis that is orthonormal
# under the weights. A column x enters as scale·x, less its projection on the basis.

from libc.math cimport exp, fabs, log, sqrt

from varcore._table cimport Refit

cdef enum:
    WEIGHTS
    SCALE
    SCORES
    BASIS

cdef enum:
    ORDER = 6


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


cdef bint enter(const double[::1] column, const double[:, ::1] test, double* out) noexcept nogil:
    """Store the column as the test sees it, at unit length, or zeros if the basis explains it."""
    cdef Py_ssize_t length = test.shape[1], i, k
    cdef const double* weights = &test[<int> WEIGHTS, 0]
    cdef const double* scale = &test[<int> SCALE, 0]
    cdef const double* values = &column[0]
    cdef double explained = 0, left, factor
    for i in range(column.shape[0]):
        out[i] = values[i] * scale[i]
    for k in range(BASIS, test.shape[0]):
        explained += loops().remove_direction(out, &test[k, 0], weights, length)
    left = loops().weighted_dot(weights, out, out, length)
    factor = 1 / sqrt(left) if left > 1e-10 * explained else 0
    for i in range(length):
        out[i] *= factor
    return factor > 0


cdef int check_test(const double[:, ::1] test, Py_ssize_t n) except -1:
    if n == 0 or test.shape[0] <= BASIS or test.shape[1] != padded(n):
        raise ValueError("A test needs weights, a scale, scores and a basis, padded for the rows.")
    return 0


cdef Refit refit_of(const double[:, ::1] test, const double[:, ::1] start, double dof) except *:
    if start.shape[0] != 2 or start.shape[1] != test.shape[1]:
        raise ValueError("The start needs padded residuals and leverages.")
    return Refit(
        &test[<int> WEIGHTS, 0], &start[0, 0], &start[1, 0], &test[<int> BASIS, 0],
        test.shape[0] - BASIS, test.shape[1], np.asarray(test[<int> WEIGHTS]).sum(), dof,
    )


def tail_correlations(
    const double[:, ::1] columns not None, const double[:, ::1] test not None, double least
):
    """Two rows: the size of each column's correlation with the scores, and the same corrected,
    where it is above `least`, for tails that are heavier than normal."""
    check_test(test, columns.shape[1])
    cdef Py_ssize_t length = test.shape[1], j
    cdef double[::1] x = np.zeros(length)
    cdef const double* weights = &test[<int> WEIGHTS, 0]
    cdef const double* scores = &test[<int> SCORES, 0]
    result = np.zeros((2, columns.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        for j in range(columns.shape[0]):
            if enter(columns[j], test, &x[0]):
                out[0, j] = out[1, j] = fabs(loops().weighted_dot(weights, &x[0], scores, length))
            if out[0, j] > least:
                out[1, j] = loops().tail_correlation(&x[0], scores, weights, length, 0)
    return result


def spread_scores(const double[:, ::1] mean not None, const double[:, ::1] start not None, dof):
    """Two padded rows: each row's score for the log variance, and its weight.

    `start` holds the least-squares residuals on the basis of the test `mean`, and the leverages h.
    They are refitted under Student-t noise of `dof` degrees and scale σ. With t² = r²/(σ²·dof·(1 -
    h)), the score is (t² - c·t)/(1 + t²), where c is such that a small shift of t leaves the
    average score as it is. The weight is counts·(1 - h).
    """
    check_test(mean, mean.shape[1])
    cdef Refit refit = refit_of(mean, start, dof)
    result = np.zeros((3, refit.length))
    cdef double[:, ::1] out = result
    loops().spread_scores(&refit, &out[2, 0], &out[0, 0], &out[1, 0])
    return result[:2]


def refit_correlations(
    const double[:, ::1] columns not None,
    const double[:, ::1] variance not None,
    const double[:, ::1] mean not None,
    const double[:, ::1] start not None,
    double dof,
    double least,
):
    """`tail_correlations` for the test `variance`. For the second row, each column joins the basis
    of the mean, and has `spread_scores` of its own."""
    check_test(mean, columns.shape[1])
    check_test(variance, columns.shape[1])
    cdef Refit refit = refit_of(mean, start, dof)
    cdef Py_ssize_t length = refit.length, j
    cdef double[:, ::1] scratch = np.zeros((4, length))
    cdef double* x = &scratch[0, 0]
    cdef double* z = &scratch[1, 0]
    cdef double* scores = &scratch[2, 0]
    cdef double* weights = &scratch[3, 0]
    result = np.zeros((2, columns.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        for j in range(columns.shape[0]):
            if enter(columns[j], variance, z):
                out[0, j] = fabs(loops().weighted_dot(
                    &variance[<int> WEIGHTS, 0], z, &variance[<int> SCORES, 0], length
                ))
                enter(columns[j], mean, x)
                loops().spread_scores(&refit, x, scores, weights)
                out[1, j] = loops().tail_correlation(z, scores, weights, length, least)
    return result
