"""The per-row side of one model's block updates."""

import numpy as np

from libc.math cimport INFINITY, M_PI, exp, fabs, lgamma, log
from libc.string cimport memcpy

from varcore._dispatch cimport loops
from varcore._table cimport PAD, RowSums, aligned, padded

# The vectors of a model, in the order in which they are stored.
cdef enum:
    COUNTS
    RESPONSE        # y
    SQUARES         # w = r² + x'Σx
    LOG_VARIANCE    # η = offset + z'μ
    PRECISION       # d = exp(-η + z'Σz / 2)
    WEIGHTS         # counts·u·d, the diagonal of the paper's D
    RATIOS          # counts·u·w·d, the paper's v
    RESIDUAL        # r
    SCORE           # the derivative of the log likelihood by a part's linear predictor
    SCRATCH
    N_VECTORS

# Added to every w, for a response of unit spread. It keeps the precision of an exact fit finite.
cdef double NOISE_FLOOR = 1e-16


cpdef double student_constant(double dof) noexcept nogil:
    """The log density at zero of standard Student-t noise, or of normal noise for infinity."""
    if dof == INFINITY:
        return -log(2 * M_PI) / 2
    return lgamma((dof + 1) / 2) - lgamma(dof / 2) - log(dof * M_PI) / 2


cdef class ModelRows:
    """The columns of one model, and what its posterior implies for each row.

    Part 0 is the mean and part 1 the log variance. `slots[part]` picks the part's columns from
    the rows of `pools[part]`. `data` holds the counts (frequency weights) and the response. The
    row weights start as those of `parent`, or of a unit variance, and the coefficients at zero.
    """

    cdef object memory
    cdef Py_ssize_t first, n, length
    cdef Py_ssize_t sizes[2]
    cdef double* vectors
    cdef double* columns[2]
    cdef double* coefficients[2]
    cdef double offset, drift
    cdef bint inherited
    cdef RowSums sums
    cdef readonly double dof, total_count

    def __cinit__(
        self,
        const double[:, ::1] data not None,
        pools,
        slots,
        double offset=0,
        ModelRows parent=None,
    ):
        cdef Py_ssize_t n = data.shape[1], length = padded(n), part, i, j, slot
        cdef Py_ssize_t k = len(slots[0]), m = len(slots[1])
        cdef const double[:, ::1] pool
        if data.shape[0] != 2 or k == 0 or m == 0 or (parent is not None and parent.n != n):
            raise ValueError("A model needs counts, a response and a column in each part.")
        self.memory = np.zeros((N_VECTORS + k + m) * length + k + m + PAD)
        cdef double[::1] memory = self.memory
        self.vectors = aligned(&memory[0])
        self.first = self.vectors - &memory[0]
        self.n, self.length, self.offset = n, length, offset
        self.sizes[0], self.sizes[1] = k, m
        self.columns[0] = self.vector(N_VECTORS)
        self.columns[1] = self.vector(N_VECTORS + k)
        self.coefficients[0] = self.vector(N_VECTORS + k + m)
        self.coefficients[1] = self.coefficients[0] + k
        for part in range(2):
            pool = pools[part]
            for j, slot in enumerate(slots[part]):
                if pool.shape[1] != n or not 0 <= slot < pool.shape[0]:
                    raise IndexError(f"The pool has no column {slot} of {n} rows.")
                memcpy(self.columns[part] + j * length, &pool[slot, 0], n * sizeof(double))
        self.inherited = True
        if parent is None:
            for i in range(n):
                self.vector(COUNTS)[i] = data[0, i]
                self.vector(RESPONSE)[i] = data[1, i]
                self.vector(SQUARES)[i] = data[1, i] ** 2 + NOISE_FLOOR
                self.vector(PRECISION)[i] = 1
                self.total_count += data[0, i]
            self.set_dof(INFINITY)
        else:
            memcpy(self.vectors, parent.vectors, RESIDUAL * length * sizeof(double))
            self.total_count, self.drift = parent.total_count, parent.drift
            self.dof, self.sums = parent.dof, parent.sums
        memcpy(self.vector(RESIDUAL), self.vector(RESPONSE), n * sizeof(double))

    cdef inline double* vector(self, Py_ssize_t index) noexcept nogil:
        return self.vectors + index * self.length

    cdef object view(self, Py_ssize_t index, Py_ssize_t count):
        cdef Py_ssize_t start = self.first + index * self.length
        return self.memory[start:start + count * self.length].reshape(count, -1)[:, :self.n]

    cdef RowSums weigh(self, double factor, double dof, bint keep) noexcept nogil:
        return loops().weigh(
            self.vector(SQUARES), self.vector(PRECISION), self.vector(COUNTS), self.length,
            factor, dof,
            self.vector(WEIGHTS if keep else SCRATCH), self.vector(RATIOS if keep else SCRATCH),
        )

    cdef double likelihood(self, double loss, double shift, double dof) noexcept nogil:
        return self.total_count * (student_constant(dof) - shift / 2) - (self.drift + loss) / 2

    cdef void fill_score(self, bint part, double* out) noexcept nogil:
        cdef Py_ssize_t i
        cdef const double* weights = self.vector(RATIOS if part else WEIGHTS)
        cdef const double* other = self.vector(COUNTS if part else RESIDUAL)
        cdef const double* level = self.vector(LOG_VARIANCE)
        if not part:
            for i in range(self.n):
                out[i] = weights[i] * other[i]
        elif self.inherited:  # the quadratic about the parent's η, seen from zero coefficients
            for i in range(self.n):
                out[i] = (weights[i] * (1 + level[i] - self.offset) - other[i]) / 2
        else:
            for i in range(self.n):
                out[i] = (weights[i] - other[i]) / 2

    @property
    def expected_log_likelihood(self):
        """The data term of the bound."""
        return self.likelihood(self.sums.loss, 0, self.dof)

    @property
    def ratio_moments(self):
        """The weighted means of u·w·d and of its square: about 1 and 3 in a good normal fit."""
        return self.sums.first / self.total_count, self.sums.second / self.total_count

    def row_values(self):
        """Views of w, η, d, the mean's weights, the variance's weights v and the residuals."""
        return self.view(SQUARES, SCORE - SQUARES)

    def design(self, bint part):
        """A view of a part's columns, one per row."""
        return self.view(N_VECTORS + part * self.sizes[0], self.sizes[part])

    def probe(self):
        """The vectors of a scoring pass: each part's curvature per row, D and v/2, and each
        part's gradient per row, D·r and (v - counts)/2."""
        cdef Py_ssize_t i
        result = np.empty((4, self.n))
        cdef double[:, ::1] out = result
        for i in range(self.n):
            out[0, i] = self.vector(WEIGHTS)[i]
            out[1, i] = self.vector(RATIOS)[i] / 2
        self.fill_score(0, &out[2, 0])
        self.fill_score(1, &out[3, 0])
        return result

    def system(self, bint part, double first_ridge, double ridge):
        """The precision matrix and the gradient of a part's Newton step.

        They include a zero-mean prior of precision `first_ridge` for the first coefficient and
        `ridge` for the others.
        """
        cdef Py_ssize_t j, i, k = self.sizes[part]
        cdef double precision
        result = np.empty((k + 1, k))
        cdef double[:, ::1] out = result
        with nogil:
            self.fill_score(part, self.vector(SCORE))
            loops().gram(
                self.columns[part], k, self.length, self.vector(RATIOS if part else WEIGHTS),
                self.vector(SCORE), &out[0, 0],
            )
            for j in range(k):
                if part:
                    for i in range(k):
                        out[j, i] /= 2
                precision = ridge if j else first_ridge
                out[j, j] += precision
                out[k, j] -= precision * self.coefficients[part][j]
        return result[:k], result[k]

    def update(
        self, bint part, const double[::1] mean not None, const double[:, ::1] root not None
    ):
        """Give a part the factor N(mean, root @ root.T), for an upper triangular root.

        Returns log det(root), and the second moments of the first coefficient and, summed, of the
        others.
        """
        cdef Py_ssize_t i, j, k = self.sizes[part]
        cdef double log_det = 0, moment = 0, first = 0
        if mean.shape[0] != k or root.shape[0] != k or root.shape[1] != k:
            raise ValueError(f"This part has {k} coefficients.")
        with nogil:
            memcpy(self.coefficients[part], &mean[0], k * sizeof(double))
            if part:
                self.place_variance(&root[0, 0])
            else:
                self.place_mean(&root[0, 0])
            self.sums = self.weigh(1, self.dof, True)
            for i in range(k):
                log_det += log(root[i, i])
                moment += mean[i] * mean[i]
                for j in range(i, k):
                    moment += root[i, j] * root[i, j]
                if i == 0:
                    first, moment = moment, 0
        return log_det, first, moment

    cdef void place_mean(self, const double* root) noexcept nogil:
        cdef Py_ssize_t i
        cdef double* residual = self.vector(RESIDUAL)
        cdef double* squares = self.vector(SQUARES)
        cdef const double* response = self.vector(RESPONSE)
        loops().project(
            self.columns[0], self.sizes[0], self.length, self.coefficients[0], root, residual,
            squares,
        )
        for i in range(self.n):
            residual[i] = response[i] - residual[i]
            squares[i] += residual[i] * residual[i] + NOISE_FLOOR

    cdef void place_variance(self, const double* root) noexcept nogil:
        cdef Py_ssize_t i
        cdef double* level = self.vector(LOG_VARIANCE)
        loops().project(
            self.columns[1], self.sizes[1], self.length, self.coefficients[1], root, level,
            self.vector(SCRATCH),
        )
        for i in range(self.n):
            level[i] += self.offset
        self.drift = loops().dot(level, self.vector(COUNTS), self.length)
        loops().expected_precision(level, self.vector(SCRATCH), self.length, self.vector(PRECISION))
        self.inherited = False

    cpdef void set_dof(self, double dof) noexcept:
        """Use Student-t noise with these degrees of freedom, or normal noise for infinity."""
        self.dof = dof
        self.sums = self.weigh(1, dof, True)

    def try_dof(self, double dof, bint rescale):
        """The data term under other degrees of freedom, and the shift of η that it assumes.

        With `rescale`, a damped Newton iteration finds the best shift to within 0.002.
        """
        cdef double shift = 0, step, curvature
        cdef RowSums sums = self.weigh(1, dof, False)
        cdef int _
        for _ in range(60 if rescale else 0):
            curvature = sums.first - sums.second / (dof + 1)
            step = min(max((sums.first - self.total_count) / curvature, -1), 1)
            if not fabs(step) > 2e-3:
                break
            shift += step
            sums = self.weigh(exp(-shift), dof, False)
        return self.likelihood(sums.loss, shift, dof), shift
