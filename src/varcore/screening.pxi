# What screening does with each column's sums, and with the few columns that lead.
#
# A `test` is an array of padded rows: weights, scale, scores, and then a basis that is orthonormal
# under the weights. A column x enters as scale·x, less its projection on the basis.

from libc.math cimport exp, fabs, log, sqrt

from varcore._table cimport Paired, Refit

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


cdef double enter(const double[::1] column, const double[:, ::1] test, double* out) noexcept nogil:
    """Store the column as the test sees it, at unit length, and return the factor that took. That
    is 0 if the basis explains it."""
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
    return factor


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
    """Three rows: each column's correlation with the scores; its size, corrected above `least` for
    tails that are heavier than normal; and the coefficient that a correlation of 1 would give."""
    check_test(test, columns.shape[1])
    cdef Py_ssize_t length = test.shape[1], j
    cdef double[::1] x = np.zeros(length)
    cdef const double* weights = &test[<int> WEIGHTS, 0]
    cdef const double* scores = &test[<int> SCORES, 0]
    result = np.zeros((3, columns.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        for j in range(columns.shape[0]):
            out[2, j] = enter(columns[j], test, &x[0])
            out[0, j] = loops().weighted_dot(weights, &x[0], scores, length)
            out[1, j] = fabs(out[0, j])
            if out[1, j] > least:
                out[1, j] = loops().tail_size(&x[0], scores, weights, length, out[1, j])
    return result


def tail_sizes(
    const double[:, ::1] columns not None,
    const double[:, ::1] scores not None,
    const double[::1] weights not None,
    const double[:] sizes not None,
):
    """The correction of `tail_correlations` alone, for columns that each have their own scores and
    a known size of their correlation with them."""
    cdef Py_ssize_t n = weights.shape[0], count = sizes.shape[0], length = padded(n), j
    if not (columns.shape[0] == scores.shape[0] == count and columns.shape[1] == scores.shape[1] == n):
        raise ValueError("Give a column, scores and a size for each test, and a weight for each row.")
    cdef double[:, ::1] rows = np.zeros((3, length))
    result = np.empty(count)
    cdef double[::1] out = result
    rows[2, :n] = weights
    with nogil:
        for j in range(count):
            rows[0, :n], rows[1, :n] = columns[j], scores[j]
            out[j] = loops().tail_size(&rows[0, 0], &rows[1, 0], &rows[2, 0], length, sizes[j])
    return result


def spread_scores(
    const double[:, ::1] columns not None,
    const double[:, ::1] mean not None,
    const double[:, ::1] start not None,
    double dof,
):
    """Each row's score for the log variance, and then its weight, with each of the columns in turn
    added to the basis of the test `mean`. A column of zeros adds nothing.

    `start` holds the least-squares residuals on that basis, and the leverages h. They are refitted
    under Student-t noise of `dof` degrees and scale σ. With t² = r²/(σ²·dof·(1 - h)), the score is
    (t² - c·t)/(1 + t²), where c is such that a small shift of t leaves the average score as it is.
    It is scaled to rise by 1 with the log variance. The weight is counts·(1 - h).
    """
    check_test(mean, columns.shape[1])
    cdef Refit refit = refit_of(mean, start, dof)
    cdef double[::1] x = np.zeros(refit.length)
    cdef Py_ssize_t j
    result = np.zeros((2, columns.shape[0], refit.length))
    cdef double[:, :, ::1] out = result
    with nogil:
        for j in range(columns.shape[0]):
            enter(columns[j], mean, &x[0])
            loops().spread_scores(&refit, &x[0], &out[0, j, 0], &out[1, j, 0])
    return result[:, :, :columns.shape[1]]


def refit_correlations(
    const double[:, ::1] columns not None,
    const double[:, ::1] variance not None,
    const double[:, ::1] mean not None,
    const double[:, ::1] start not None,
    double dof,
    double least,
):
    """`tail_correlations` for the test `variance`, where each column joins the basis of the mean
    and has `spread_scores` of its own."""
    check_test(mean, columns.shape[1])
    check_test(variance, columns.shape[1])
    cdef Refit refit = refit_of(mean, start, dof)
    cdef Py_ssize_t length = refit.length, j
    cdef double[:, ::1] scratch = np.zeros((4, length))
    cdef double* x = &scratch[0, 0]
    cdef double* z = &scratch[1, 0]
    cdef double* scores = &scratch[2, 0]
    cdef double* weights = &scratch[3, 0]
    cdef double factor
    cdef Paired pair
    result = np.zeros((3, columns.shape[0]))
    cdef double[:, ::1] out = result
    with nogil:
        for j in range(columns.shape[0]):
            factor = enter(columns[j], variance, z)
            enter(columns[j], mean, x)
            loops().spread_scores(&refit, x, scores, weights)
            pair = loops().pair_moments(z, scores, weights, length)
            if pair.x_spread > 0:
                out[0, j], out[1, j] = pair.correlation, fabs(pair.correlation)
                out[2, j] = factor * pair.s_spread / pair.x_spread
            if out[1, j] > least:
                out[1, j] = loops().tail_size(z, scores, weights, length, out[1, j])
    return result
