"""The per-row side of one model's block updates."""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, log, log1p, sqrt
from libc.string cimport memcpy, memset

from varcore._dispatch cimport loops
from varcore._table cimport PAD, RowSums, aligned, padded, rounding_onset
from varcore._tails cimport Tail, student_constant, upper_tail

ROUNDING_ONSET = rounding_onset()

# The vectors of a model, in the order in which they are stored.
cdef enum:
    SQUARES         # w = r² + x'Σx + the added variance
    LOG_VARIANCE    # η = offset + z'μ
    PRECISION       # d = exp(-η + z'Σz / 2)
    WEIGHTS         # counts·u·d, the diagonal of the paper's D
    RATIOS          # counts·u·w·d, the paper's v
    RESIDUAL        # r
    SCRATCH
    N_VECTORS


# What a model holds for a censored row.
cdef struct Bounded:
    double gap          # the limit less the fitted mean
    double spread       # x'Σx
    double excess       # how far beyond the limit the response is expected, weighted by u


def padded_zeros(Py_ssize_t count, Py_ssize_t n):
    """`count` vectors of n zeros, each on a cache line and followed by the padding that the
    kernels read. Write only to ``[:, :n]``."""
    memory = np.zeros(count * padded(n) + PAD)
    cdef double[::1] values = memory
    cdef Py_ssize_t first = aligned(&values[0]) - &values[0]
    return memory[first:first + count * padded(n)].reshape(count, padded(n))


cdef class Observed:
    """What all models share, per row: the count (a frequency weight), the response, a variance that
    is added to its squared residual, and a known term of the log variance.

    Where `sides` is 1 the true response lies above the given one, and where it is -1, below.
    `rounding` is the variance of a uniform law on the interval that a tied value stands for.
    """

    cdef readonly Py_ssize_t n
    cdef readonly double total_count
    cdef double[:, ::1] memory
    cdef const double* counts
    cdef const double* response
    cdef const double* added_variance
    cdef const double* offset
    cdef const double* exact_counts
    cdef const double* rounding
    cdef Py_ssize_t[::1] censored
    cdef double[::1] sides

    def __cinit__(self, counts, response, added_variance=0, offset=0, sides=(), rounding=0):
        self.n, self.total_count = len(counts), np.sum(counts)
        if len(sides) not in (0, self.n):
            raise ValueError("sides must have one value per row.")
        censored = np.flatnonzero(sides)
        self.censored, self.sides = censored, np.asarray(sides, dtype=np.float64)[censored]
        cdef bint is_censored = len(censored) > 0, is_rounded = np.any(rounding)
        vectors = [counts, response, added_variance, offset]
        vectors += [counts] * is_censored + [rounding] * is_rounded
        memory = padded_zeros(len(vectors), self.n)
        for row, values in enumerate(vectors):
            memory[row, :self.n] = values
        memory[4 * is_censored, censored] = 0
        self.memory = memory
        self.counts, self.response = &self.memory[0, 0], &self.memory[1, 0]
        self.added_variance, self.offset = &self.memory[2, 0], &self.memory[3, 0]
        self.exact_counts = &self.memory[4 * is_censored, 0]
        self.rounding = &self.memory[4 + is_censored, 0] if is_rounded else NULL


cdef class ModelRows:
    """What the posterior of one model implies for each row.

    Part 0 is the mean and part 1 the log variance. `slots[part]` picks the part's columns from
    `pools[part]`, which comes from `padded_zeros` and is read in place. The row weights start as
    those of `parent`, or of a unit variance, and the coefficients at zero.
    """

    cdef object memory, pools
    cdef Observed observed
    cdef Py_ssize_t first, n, length
    cdef Py_ssize_t sizes[2]
    cdef double* vectors
    cdef const double** columns[2]
    cdef double* coefficients[2]
    cdef Bounded* bounded
    cdef Py_ssize_t n_bounded
    cdef double drift
    cdef bint inherited
    cdef RowSums sums
    cdef readonly double dof, total_count

    def __cinit__(self, Observed observed not None, pools, slots, ModelRows parent=None):
        cdef Py_ssize_t n = observed.n, length = padded(n), part, i, j, slot
        cdef Py_ssize_t k = len(slots[0]), m = len(slots[1])
        cdef const double[:, ::1] pool
        if k == 0 or m == 0 or (parent is not None and parent.observed is not observed):
            raise ValueError("A model needs a column in each part, and the rows of its parent.")
        self.n_bounded = observed.censored.shape[0]
        self.memory = np.empty(N_VECTORS * length + 2 * (k + m) + 3 * self.n_bounded + PAD)
        cdef double[::1] memory = self.memory
        self.vectors = aligned(&memory[0])
        self.first = self.vectors - &memory[0]
        self.observed, self.pools = observed, tuple(pools)
        self.n, self.length, self.total_count = n, length, observed.total_count
        self.sizes[0], self.sizes[1] = k, m
        self.coefficients[0] = self.vector(N_VECTORS)
        self.coefficients[1] = self.coefficients[0] + k
        self.columns[0] = <const double**> (self.coefficients[1] + m)
        self.columns[1] = self.columns[0] + k
        self.bounded = <Bounded*> (self.coefficients[1] + m + k + m)
        for part in range(2):
            pool = pools[part]
            for j, slot in enumerate(slots[part]):
                if pool.shape[1] != length or not 0 <= slot < pool.shape[0]:
                    raise IndexError(f"The pool has no padded column {slot} of {n} rows.")
                self.columns[part][j] = &pool[slot, 0]
        self.inherited = True
        memset(self.vector(SCRATCH), 0, (length + k + m) * sizeof(double))
        if parent is None:
            memset(self.vectors, 0, RESIDUAL * length * sizeof(double))
            for i in range(n):
                self.vector(SQUARES)[i] = observed.response[i] ** 2 + observed.added_variance[i]
                self.vector(PRECISION)[i] = 1
            for j in range(self.n_bounded):
                self.bounded[j] = Bounded(observed.response[observed.censored[j]], 0, 0)
            self.set_dof(INFINITY)
        else:
            memcpy(self.vectors, parent.vectors, RESIDUAL * length * sizeof(double))
            memcpy(self.bounded, parent.bounded, self.n_bounded * sizeof(Bounded))
            self.drift, self.dof, self.sums = parent.drift, parent.dof, parent.sums
        memcpy(self.vector(RESIDUAL), observed.response, length * sizeof(double))

    cdef inline double* vector(self, Py_ssize_t index) noexcept nogil:
        return self.vectors + index * self.length

    cdef object view(self, Py_ssize_t index):
        cdef Py_ssize_t start = self.first + index * self.length
        return self.memory[start:start + self.n]

    cdef RowSums weigh(self, double factor, double dof, bint keep) noexcept nogil:
        cdef Py_ssize_t j
        cdef RowSums sums = loops().weigh(
            self.vector(SQUARES), self.vector(PRECISION), self.observed.rounding,
            self.observed.exact_counts, self.length, factor, dof,
            self.vector(WEIGHTS if keep else SCRATCH), self.vector(RATIOS if keep else SCRATCH),
        )
        for j in range(self.n_bounded):
            self.weigh_bounded(j, factor, dof, keep, &sums)
        return sums

    cdef void weigh_bounded(
        self, Py_ssize_t j, double factor, double dof, bint keep, RowSums* sums
    ) noexcept nogil:
        """A censored row's term of the bound is that of an exact row, integrated beyond the limit.

        With a = 1 + d·x'Σx/ν, the limit lies t = ±gap·√(d/a) standard units out, and the term is

            log P(z > t) - (η + log d + ν·log a) / 2.

        For the hazard λ at t, the expectations beyond the limit are E u = (1 - t·λ/ν)/a,
        E u·r = ±λ/√(a·d) and E u·r²·d = 1 + t·λ, which stand in for an exact row's values.
        """
        cdef Bounded* row = self.bounded + j
        cdef Py_ssize_t i = self.observed.censored[j]
        cdef double side = self.observed.sides[j], count = self.observed.counts[i]
        cdef double d = self.vector(PRECISION)[i] * factor, a = 1 + d * row.spread / dof
        cdef double t = side * row.gap * sqrt(d / a)
        cdef Tail tail = upper_tail(t, dof)
        cdef double weight = max(d * (1 - t * tail.hazard / dof) / a, 1e-300)
        cdef double ratio = 1 + t * tail.hazard + row.spread * weight
        cdef double widening = d * row.spread if dof == INFINITY else dof * log1p(a - 1)
        sums.loss += count * (widening + log(d) + 2 * (student_constant(dof) - tail.log_mass))
        sums.first += count * ratio
        if dof == INFINITY:
            sums.second += count * (3 + t * (t * t + 3) * tail.hazard)
        else:
            sums.second += count * ratio * ratio
        if keep:
            self.vector(WEIGHTS)[i], self.vector(RATIOS)[i] = count * weight, count * ratio
            row.excess = side * tail.hazard * sqrt(d / a) / weight - row.gap

    cdef double likelihood(self, double loss, double shift, double dof) noexcept nogil:
        return self.total_count * (student_constant(dof) - shift / 2) - (self.drift + loss) / 2

    cdef void fill_score(self, bint part, double* out) noexcept nogil:
        """The derivative of the log likelihood by a part's linear predictor, in each row."""
        cdef Py_ssize_t i, j
        cdef const double* weights = self.vector(RATIOS if part else WEIGHTS)
        cdef const double* other = self.observed.counts if part else self.vector(RESIDUAL)
        cdef const double* level = self.vector(LOG_VARIANCE)
        if not part:
            for i in range(self.n):
                out[i] = weights[i] * other[i]
            for j in range(self.n_bounded):
                i = self.observed.censored[j]
                out[i] += weights[i] * self.bounded[j].excess
        elif self.inherited:  # the quadratic about the parent's η, seen from zero coefficients
            for i in range(self.n):
                out[i] = (weights[i] * (1 + level[i] - self.observed.offset[i]) - other[i]) / 2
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

    @property
    def squares(self):
        return self.view(SQUARES)

    @property
    def log_variance(self):
        return self.view(LOG_VARIANCE)

    @property
    def precision(self):
        return self.view(PRECISION)

    @property
    def weights(self):
        return self.view(WEIGHTS)

    @property
    def residuals(self):
        return self.view(RESIDUAL)

    def design(self, bint part, Py_ssize_t start=0, Py_ssize_t stop=-1):
        """A copy of rows start:stop of a part's columns, one column per row."""
        cdef Py_ssize_t j
        stop = self.n if stop < 0 else min(stop, self.n)
        if not 0 <= start < stop:
            raise IndexError(f"There are no rows {start}:{stop}.")
        result = np.empty((self.sizes[part], stop - start))
        cdef double[:, ::1] out = result
        for j in range(self.sizes[part]):
            memcpy(&out[j, 0], self.columns[part][j] + start, (stop - start) * sizeof(double))
        return result

    def derivatives(self, bint part):
        """The log likelihood's curvature and gradient in each row, by a part's linear predictor:
        D and D·r for the mean, v/2 and (v - counts)/2 for the variance."""
        cdef Py_ssize_t i
        result = np.empty((2, self.n))
        cdef double[:, ::1] out = result
        for i in range(self.n):
            out[0, i] = self.vector(RATIOS)[i] / 2 if part else self.vector(WEIGHTS)[i]
        self.fill_score(part, &out[1, 0])
        return result[0], result[1]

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
            self.fill_score(part, self.vector(SCRATCH))
            loops().gram(
                self.columns[part], k, self.length, self.vector(RATIOS if part else WEIGHTS),
                self.vector(SCRATCH), &out[0, 0],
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
        cdef Py_ssize_t i, j
        cdef double* residual = self.vector(RESIDUAL)
        cdef double* squares = self.vector(SQUARES)
        cdef const double* response = self.observed.response
        cdef const double* added = self.observed.added_variance
        loops().project(
            self.columns[0], self.sizes[0], self.length, self.coefficients[0], root, residual,
            squares,
        )
        for j in range(self.n_bounded):
            i = self.observed.censored[j]
            self.bounded[j].gap = response[i] - residual[i]
            self.bounded[j].spread = squares[i] + added[i]
        for i in range(self.n):
            residual[i] = response[i] - residual[i]
            squares[i] += residual[i] * residual[i] + added[i]

    cdef void place_variance(self, const double* root) noexcept nogil:
        cdef Py_ssize_t i
        cdef double* level = self.vector(LOG_VARIANCE)
        loops().project(
            self.columns[1], self.sizes[1], self.length, self.coefficients[1], root, level,
            self.vector(SCRATCH),
        )
        for i in range(self.n):
            level[i] += self.observed.offset[i]
        self.drift = loops().dot(level, self.observed.counts, self.length)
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
