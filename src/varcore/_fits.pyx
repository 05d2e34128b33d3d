"""Stacks of small models, one for each response or for each column that leads a screen.

A stack has these attributes, for m models of n rows, where n is a multiple of `PADDING`:

counts : (n,), how many observations each row stands for
residuals, precision : (m, n), the residual r and the inverse p of the noise's squared scale
leverage : (m, n), the share h of one observation's variance that the fitted mean takes up
sides : (m, n) or None, 1 or -1 where the true value lies above or below the recorded one
dof : (m,), the degrees of freedom ν of the noise, which are infinite if it is normal
added : (m,), a variance that is added to every squared residual, as for rounding

An array with a leading axis of models may be broadcast along it.
"""

import numpy as np

from varcore._dispatch cimport loops
from varcore._table cimport N_STEP_SUMS, PAD, Ascent, Rows, Step, padded

PADDING = PAD


cdef int check_rows(array, tuple shape) except -1:
    if array.shape != shape or (array.size and array.strides[array.ndim - 1] != sizeof(double)):
        raise ValueError(f"An array of the stack must have the shape {shape} and contiguous rows.")
    return 0


cdef int check_pairs(const Py_ssize_t[:, ::1] pairs, Py_ssize_t first, Py_ssize_t second) except -1:
    cdef Py_ssize_t j
    if pairs.shape[0] != 2:
        raise ValueError("Give two positions for each pair.")
    for j in range(pairs.shape[1]):
        if not (0 <= pairs[0, j] < first and 0 <= pairs[1, j] < second):
            raise IndexError(f"Pair {j} lies outside the arrays.")
    return 0


cdef class Stack:
    cdef const double[::1] counts
    cdef const double[:, :] residuals, precision, leverage, sides
    cdef const double[:] dof, added
    cdef Py_ssize_t size, length

    def __cinit__(self, fits):
        self.counts, self.dof, self.added = fits.counts, fits.dof, fits.added
        self.size, self.length = self.dof.shape[0], self.counts.shape[0]
        if self.length == 0 or self.length % PAD or self.added.shape[0] != self.size:
            raise ValueError("A stack needs padded rows, and an added variance for each model.")
        for array in (fits.residuals, fits.precision, fits.leverage, fits.sides):
            if array is not None:
                check_rows(array, (self.size, self.length))
        self.residuals, self.precision = fits.residuals, fits.precision
        self.leverage, self.sides = fits.leverage, fits.sides

    cdef Rows model(self, Py_ssize_t j) noexcept nogil:
        cdef const double* sides = NULL
        if self.sides is not None:
            sides = &self.sides[j, 0]
        return Rows(
            self.length, &self.counts[0], &self.leverage[j, 0], sides,
            <double*> &self.residuals[j, 0], <double*> &self.precision[j, 0], self.dof[j],
            self.added[j],
        )


def ascend(
    fits,
    const double[:, ::1] basis not None,
    const double[:, :, ::1] mean not None,
    const double[:, :, ::1] variance,
    const double[:, ::1] ridge,
    limits,
):
    """Raise each model's likelihood, and write the new residuals and precisions into the stack.

    The mean moves within the orthonormal `basis` (k, n) and along the model's own directions `mean`
    (m, q, n). The log variance moves by an intercept and along `variance` (m, s, n), whose slopes
    have normal priors of precision `ridge` (m, s). With None for both it is held. An exact row
    enters with the squared standardised residual (r² + added)·p + h, which under normal noise makes
    this restricted maximum likelihood.

    `limits` has the fall in deviance at which to stop, the most steps, the longest step of a log
    variance, and the lowest change of its intercept. Returns the changes of that intercept and of
    the slopes (m, 1 + s).
    """
    cdef Stack stack = Stack(fits)
    cdef Py_ssize_t j, count = 0 if variance is None else variance.shape[1]
    cdef Ascent ascent
    cdef Rows rows
    cdef int status = 0
    if not (fits.residuals.flags.writeable and fits.precision.flags.writeable):
        raise ValueError("The residuals and the precisions must be writeable.")
    if (basis.shape[1], mean.shape[2], mean.shape[0]) != (stack.length, stack.length, stack.size):
        raise ValueError("The basis and the directions must have the rows and models of the stack.")
    if variance is not None and (
        ridge is None
        or (variance.shape[0], variance.shape[2]) != (stack.size, stack.length)
        or (ridge.shape[0], ridge.shape[1]) != (stack.size, count)
    ):
        raise ValueError("Give each model's directions of the variance, and a ridge for each.")
    result = np.zeros((stack.size, 1 + count))
    cdef double[:, ::1] slopes = result
    ascent.tolerance, ascent.most_steps, ascent.longest_step, ascent.lowest_level = limits
    ascent.basis, ascent.rank, ascent.n_mean = &basis[0, 0], basis.shape[0], mean.shape[1]
    ascent.n_slopes = 0 if variance is None else 1 + count
    with nogil:
        for j in range(stack.size):
            ascent.mean, ascent.slopes = &mean[j, 0, 0], &slopes[j, 0]
            if count:
                ascent.variance, ascent.ridge = &variance[j, 0, 0], &ridge[j, 0]
            rows = stack.model(j)
            status |= loops().ascend(&rows, &ascent)
    if status:
        raise MemoryError
    return result


def derivatives(fits):
    """Four arrays (m, n), each times the counts: a row's weight and gradient in its mean, and twice
    its curvature and gradient in its log variance."""
    cdef Stack stack = Stack(fits)
    cdef Py_ssize_t j
    cdef Rows rows
    result = np.empty((stack.size, 4, stack.length))
    cdef double[:, :, ::1] out = result
    with nogil:
        for j in range(stack.size):
            rows = stack.model(j)
            loops().derivatives(&rows, &out[j, 0, 0])
    return tuple(result.swapaxes(0, 1))


def deviances(fits):
    """Minus twice each model's log likelihood (m,), without the term in log p of its exact rows."""
    cdef Stack stack = Stack(fits)
    cdef Py_ssize_t j
    cdef Rows rows
    result = np.empty(stack.size)
    cdef double[::1] out = result
    with nogil:
        for j in range(stack.size):
            rows = stack.model(j)
            out[j] = loops().deviance(&rows)
    return result


def mean_scores(fits, double farthest):
    """Each row's score for its mean (m, n), scaled to rise by 1 with e = r·√p on average.

    Under normal noise it is e. Otherwise it is ψ + λ·(χ - 1), where ψ = e·(ν + 1)/(ν + e²) and
    χ = e·ψ are the law's scores for its centre and its scale. λ is such that a change of scale
    about the mean of e leaves the average score as it is, so it is 0 for symmetric noise. In that
    mean, no e counts as more than ±`farthest`. A censored row has its expectation beyond the limit.
    """
    cdef Stack stack = Stack(fits)
    cdef Py_ssize_t j
    cdef Rows rows
    result = np.empty((stack.size, stack.length))
    cdef double[:, ::1] out = result
    with nogil:
        for j in range(stack.size):
            rows = stack.model(j)
            loops().mean_scores(&rows, farthest, &out[j, 0])
    return result


def spread_terms(fits):
    """The pieces of a bounded score for the log variance, with t = r·√(p/(ν·(1 - h))).

    Returns t²/(1 + t²) and t/(1 + t²), each (m, n), and three sums (3, m) over the exact rows,
    under the weights counts·(1 - h): of the slopes in t of the two pieces, and of t/2 times the
    first.
    """
    cdef Stack stack = Stack(fits)
    cdef Py_ssize_t j
    cdef Rows rows
    pieces, totals = np.empty((2, stack.size, stack.length)), np.empty((stack.size, 3))
    cdef double[:, :, ::1] out = pieces
    cdef double[:, ::1] sums = totals
    with nogil:
        for j in range(stack.size):
            rows = stack.model(j)
            loops().spread_terms(&rows, &out[0, j, 0], &out[1, j, 0], &sums[j, 0])
    return pieces[0], pieces[1], totals.T


def one_steps(
    fits,
    const double[:, :, ::1] directions not None,
    const double[:, ::1] scores not None,
    const double[:, ::1] levels not None,
    const double[:, :] constants not None,
    const Py_ssize_t[:, ::1] pairs not None,
):
    """One step towards the fit with a column in the mean, for m pairs of a column and a model.

    `directions` (u, 3, n) has each column's orthonormal a and b in the mean, and its z in the log
    variance. Each model has `scores` ψ for its mean, centred `levels` ℓ, and three `constants`:
    Σ ψ², and the c and k of its spread scores s = k·(t² - c·t)/(1 + t²). `pairs` is (2, m).

    The step is the regression of ψ on a and b, and the scale shrinks with it. Returns four arrays
    (m, n): ψ and the residuals after the step, s, and the weights w = counts·(1 - a² - b²). Rows
    (m,) follow: the largest step that least squares on the residuals would take, in scales of the
    noise; Σ w times 1, z, z², s, s² and z·s; Σ counts·a² times a², ℓ and ψ²; Σ w·a² times 1 and s;
    and the share of Σ ψ² that is left.
    """
    cdef Stack stack = Stack(fits)
    cdef Py_ssize_t j, model, count = pairs.shape[1], length = stack.length
    cdef Rows rows
    cdef Step step
    check_pairs(pairs, directions.shape[0], stack.size)
    check_rows(np.asarray(scores), (stack.size, length))
    check_rows(np.asarray(levels), (stack.size, length))
    if (directions.shape[1], directions.shape[2]) != (3, length):
        raise ValueError("Give three directions over the stack's rows for each column.")
    if (constants.shape[0], constants.shape[1]) != (3, stack.size):
        raise ValueError("Give three constants for each model.")
    vectors, totals = np.empty((count, 4, length)), np.empty((count, N_STEP_SUMS + 1))
    cdef double[:, :, ::1] out = vectors
    cdef double[:, ::1] sums = totals
    with nogil:
        for j in range(count):
            model = pairs[1, j]
            rows = stack.model(model)
            step = Step(
                &directions[pairs[0, j], 0, 0], &scores[model, 0], &levels[model, 0],
                constants[0, model], constants[1, model], constants[2, model],
            )
            loops().one_step(&rows, &step, &out[j, 0, 0], &sums[j, 0])
    return vectors.swapaxes(0, 1), totals.T


def paired_products(
    const double[:, :, ::1] columns not None,
    const double[:, ::1] vectors not None,
    const Py_ssize_t[:, ::1] pairs not None,
):
    """``np.einsum("mqn,mn->mq", columns[pairs[0]], vectors[pairs[1]])``, without the copies."""
    cdef Py_ssize_t j, k, length = vectors.shape[1]
    if length == 0 or columns.shape[2] != length:
        raise ValueError("The columns and the vectors must have the same rows.")
    check_pairs(pairs, columns.shape[0], vectors.shape[0])
    result = np.empty((pairs.shape[1], columns.shape[1]))
    cdef double[:, ::1] out = result
    with nogil:
        for j in range(pairs.shape[1]):
            for k in range(columns.shape[1]):
                out[j, k] = loops().dot(
                    &columns[pairs[0, j], k, 0], &vectors[pairs[1, j], 0], length
                )
    return result


def variance_gains(
    const double[:, ::1] columns not None,
    const double[:, ::1] ratios not None,
    const Py_ssize_t[:, ::1] pairs not None,
    const double[::1] counts not None,
    const double[:] precision not None,
    const double[:] prior_mean not None,
):
    """The gains of `_steps.variance_updates`, for m pairs of a column and a row of the ratios.
    `pairs` (2, m) has their positions."""
    cdef Py_ssize_t j, count = pairs.shape[1], n = counts.shape[0]
    if n == 0 or columns.shape[1] != n or ratios.shape[1] != n:
        raise ValueError("The columns and the ratios must have one value per row.")
    if precision.shape[0] != count or prior_mean.shape[0] != count:
        raise ValueError("Give a prior for each pair.")
    check_pairs(pairs, columns.shape[0], ratios.shape[0])
    result = np.empty(count)
    cdef double[::1] out = result
    with nogil:
        for j in range(count):
            out[j] = loops().variance_update(
                &columns[pairs[0, j], 0], &ratios[pairs[1, j], 0], &counts[0], n, precision[j],
                prior_mean[j],
            ).gain
    return result


def t_heights(const double[:, ::1] left not None, const double[:] dof not None, series):
    """-log10 p of t tests that leave the shares `left` (m, w) of a sum of squares, with `dof` (m,).

    The normal deviate z comes from the first two terms of a series in 1/dof. -log p is then
    z·(z/2 + u·P(u)), for u = 1/(1 + z/4) and the polynomial P whose coefficients are `series`.
    """
    cdef const double[::1] terms = series
    cdef Py_ssize_t j, count = left.shape[1]
    if dof.shape[0] != left.shape[0]:
        raise ValueError("Give the degrees of freedom of each row.")
    result = np.empty((left.shape[0], padded(count)))
    cdef double[:, ::1] out = result
    with nogil:
        for j in range(left.shape[0]):
            loops().t_heights(&left[j, 0], count, dof[j], &terms[0], terms.shape[0], &out[j, 0])
    return result[:, :count]


def tail_sizes(columns, scores, weights, const double[:] sizes not None):
    """Shrink the `sizes` (m,) of the correlations of columns with scores, where their tails are
    heavier than normal, to those that have the same two-sided tail in normal data.

    The tail is that of drawing each row's score from all the scores. The three arrays are (m, n).
    """
    cdef Py_ssize_t j, length = columns.shape[1]
    if length == 0 or length % PAD:
        raise ValueError("The rows must be padded.")
    for array in (columns, scores, weights):
        check_rows(array, (sizes.shape[0], length))
    cdef const double[:, :] x = columns, s = scores, w = weights
    result = np.empty(sizes.shape[0])
    cdef double[::1] out = result
    with nogil:
        for j in range(sizes.shape[0]):
            out[j] = loops().tail_size(&x[j, 0], &s[j, 0], &w[j, 0], length, sizes[j])
    return result
