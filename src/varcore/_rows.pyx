"""One model's factors, and what they imply for each row."""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, log, log1p, sqrt
from libc.string cimport memcpy, memset

from varcore._dispatch cimport loops
from varcore._table cimport PAD, aligned, padded, rounding_onset
from varcore._tails cimport Tail, student_constant, upper_tail

ROUNDING_ONSET = rounding_onset()

cdef enum:
    # A lane has about so many multiplications, and less work than twice that wakes no thread.
    LANE_WORK = 1 << 21


def padded_empty(Py_ssize_t count, Py_ssize_t n):
    """Room for `count` vectors of n values, each on a cache line and followed by the zeros that the
    kernels read. Write only to ``[:, :n]``."""
    memory = np.empty(count * padded(n) + PAD)
    cdef double[::1] values = memory
    cdef Py_ssize_t first = aligned(&values[0]) - &values[0]
    result = memory[first:first + count * padded(n)].reshape(count, padded(n))
    result[:, n:] = 0
    return result


cdef class Observed:
    """What all models share, per row: the count (a frequency weight), the response, a variance that
    is added to its squared residual, and a known term of the log variance.

    Where `sides` is 1 the true response lies above the given one, and where it is -1, below.
    `rounding` is the variance of a uniform law on the interval that a tied value stands for.
    """

    def __cinit__(self, counts, response, added_variance=0, offset=0, sides=(), rounding=0):
        self.n, self.total_count = len(counts), np.add.reduce(counts)
        if len(sides) not in (0, self.n):
            raise ValueError("sides must have one value per row.")
        sides = np.asarray(sides, dtype=np.float64)
        (censored,) = sides.nonzero()
        self.censored, self.sides = censored, sides[censored]
        cdef bint is_censored = len(censored) > 0
        cdef bint is_rounded = np.logical_or.reduce(rounding, None)
        vectors = [counts, response, added_variance, offset]
        vectors += [counts] * is_censored + [rounding] * is_rounded
        memory = padded_empty(len(vectors), self.n)
        for row, values in enumerate(vectors):
            memory[row, :self.n] = values
        memory[4 * is_censored, censored] = 0
        self.memory = memory
        self.counts, self.response = &self.memory[0, 0], &self.memory[1, 0]
        self.added_variance, self.offset = &self.memory[2, 0], &self.memory[3, 0]
        self.exact_counts = &self.memory[4 * is_censored, 0]
        self.rounding = &self.memory[4 + is_censored, 0] if is_rounded else NULL

    cdef Py_ssize_t first_censored(self, Py_ssize_t row) noexcept nogil:
        """How many censored rows come before this row."""
        cdef Py_ssize_t low = 0, high = self.censored.shape[0], middle
        while low < high:
            middle = (low + high) // 2
            if self.censored[middle] < row:
                low = middle + 1
            else:
                high = middle
        return low


cdef class Lanes:
    """Work on the rows of a stack of models. Job model·width + lane has one lane of one model's
    rows. The lanes depend on that model's shape alone, so threads cannot change a result."""

    cdef int work(
        self, ModelRows rows, Py_ssize_t job, Py_ssize_t start, Py_ssize_t stop
    ) noexcept nogil:
        """-1 means no memory."""
        return 0

    cdef void take(self, list stack) except *:
        cdef ModelRows rows
        self.stack, self.width = stack, 1
        for rows in stack:
            if rows is None:
                raise TypeError("A stack holds models.")
            self.width = max(self.width, rows.n_lanes)

    cdef void run_job(self, Py_ssize_t job) except *:
        cdef ModelRows rows = self.stack[job // self.width]
        cdef Py_ssize_t lane = job % self.width, blocks = rows.length // PAD
        cdef int status = 0
        if lane < rows.n_lanes:
            with nogil:
                status = self.work(
                    rows, job, blocks * lane // rows.n_lanes * PAD,
                    blocks * (lane + 1) // rows.n_lanes * PAD,
                )
        if status:
            raise MemoryError

    def __call__(self, Py_ssize_t job):
        self.run_job(job)

    cdef void run(self, double further=0) except *:
        """Each model's row costs `further` multiplications beyond the usual ones."""
        cdef Py_ssize_t job, count = len(self.stack) * self.width
        cdef ModelRows rows = self.stack[0] if count else None
        if count > 1 and rows.run_jobs is not None and (
            len(self.stack) * (step_work(rows) + further * rows.n) >= 2 * LANE_WORK
        ):
            rows.run_jobs(self, count)
        else:
            for job in range(count):
                self.run_job(job)


cdef double step_work(ModelRows rows) noexcept:
    cdef double k = rows.parts[0].size, m = rows.parts[1].size
    return rows.n * ((k * k + m * m) / 2 + 64)


cdef class Weighing(Lanes):
    cdef Renewal renewal
    cdef double factor, dof

    cdef int work(
        self, ModelRows rows, Py_ssize_t job, Py_ssize_t start, Py_ssize_t stop
    ) noexcept nogil:
        cdef Py_ssize_t count
        cdef RowSums sums = RowSums(0, 0, 0)
        cdef double drift = 0
        while start < stop:
            count = min(stop - start, <Py_ssize_t> CHUNK)
            if self.renewal == NEW_MEAN:
                rows.place_mean(start, count)
            elif self.renewal == NEW_VARIANCE:
                drift += rows.place_variance(start, count)
            if self.renewal == TRIAL:
                rows.weigh(start, count, self.factor, self.dof, False, &sums)
            else:
                rows.weigh(start, count, 1, rows.dof, True, &sums)
            start += count
        rows.lane_sums[job % self.width], rows.lane_drifts[job % self.width] = sums, drift
        return 0


cdef void renew(list stack, Renewal renewal) except *:
    """Bring the rows of each model up to date with one of its factors, or with its law."""
    cdef Weighing task = Weighing.__new__(Weighing)
    cdef ModelRows rows
    cdef Coefficients* coefs
    cdef Py_ssize_t lane
    task.renewal = renewal
    task.take(stack)
    task.run()
    for rows in stack:
        rows.sums = rows.lane_total()
        if renewal == NEW_VARIANCE:
            rows.drift, rows.inherited = 0, False
            for lane in range(rows.n_lanes):
                rows.drift += rows.lane_drifts[lane]
        if renewal != NEW_LAW:
            coefs = rows.parts + <int> renewal
            coefs.divergence = (rows.variance_prior if renewal else rows.mean_prior).of(
                coefs.size, coefs.mean, coefs.mean + coefs.size
            )


cdef class ModelRows:
    """One model. Part 0 is the mean and part 1 the log variance.

    `slots[part]` picks the part's columns from `pools[part]`, which comes from `padded_empty` and
    is read in place. The row weights and any learned prior variances start as those of `parent`,
    or as those of a unit variance and of the priors. The coefficients start at zero, and each part
    needs a factor before the bound means anything. Until the variance has one, it is `inherited`.

    ``run_jobs(job, count)`` may call job(0), ..., job(count - 1) on several threads.
    """

    def __cinit__(
        self, Observed observed not None, pools, slots, priors, ModelRows parent=None, run_jobs=None
    ):
        cdef Py_ssize_t n = observed.n, length = padded(n), part, i, j, slot
        cdef Py_ssize_t k = len(slots[0]), m = len(slots[1]), n_bounded = observed.censored.shape[0]
        cdef Py_ssize_t n_coefficients = 2 * k * (k + 2) + 2 * m * (m + 2)
        cdef const double[:, ::1] pool
        cdef Coefficients* coefs
        self.mean_prior, self.variance_prior = priors
        if self.mean_prior is None or self.variance_prior is None:
            raise TypeError("Each part needs a prior.")
        self.mean_prior.check(k)
        self.variance_prior.check(m)
        if parent is not None and parent.observed is not observed:
            raise ValueError("A model needs the rows of its parent.")
        self.memory = np.empty(N_VECTORS * length + n_coefficients + 3 * n_bounded + PAD)
        cdef double[::1] memory = self.memory
        self.vectors = aligned(&memory[0])
        self.first = self.vectors - &memory[0]
        self.observed, self.pools, self.run_jobs = observed, tuple(pools), run_jobs
        self.slots = tuple(slots[0]), tuple(slots[1])
        self.n, self.length, self.total_count = n, length, observed.total_count

        cdef double* free = self.vector(N_VECTORS)
        memset(free, 0, n_coefficients * sizeof(double))
        for part in range(2):
            coefs, i = self.parts + part, m if part else k
            coefs.size, coefs.columns, coefs.slope = i, <const double**> free, free + i
            coefs.mean, coefs.former = free + 2 * i, free + i * (i + 3)
            coefs.divergence = (self.variance_prior if part else self.mean_prior).start
            free += 2 * i * (i + 2)
            if not part or pools[1] is not pools[0]:
                pool = pools[part]
            for j, slot in enumerate(slots[part]):
                if pool.shape[1] != length or not 0 <= slot < pool.shape[0] or j >= i:
                    raise IndexError(f"The pool has no padded column {slot} of {n} rows.")
                coefs.columns[j] = &pool[slot, 0]
        self.bounded, self.inherited, self.n_lanes = <Bounded*> free, True, 1
        while self.n_lanes < MOST_LANES and (
            2 * self.n_lanes * LANE_WORK <= step_work(self) and 2 * self.n_lanes * CHUNK <= n
        ):
            self.n_lanes *= 2

        memcpy(self.vector(RESIDUAL), observed.response, length * sizeof(double))
        if parent is None:
            for i in range(length):
                self.vector(SQUARES)[i] = observed.response[i] ** 2 + observed.added_variance[i]
                self.vector(LOG_VARIANCE)[i], self.vector(PRECISION)[i] = 0, 1
            for j in range(n_bounded):
                self.bounded[j] = Bounded(observed.response[observed.censored[j]], 0, 0)
            self.set_dof(INFINITY)
        else:
            memcpy(self.vectors, parent.vectors, RESIDUAL * length * sizeof(double))
            memcpy(self.bounded, parent.bounded, n_bounded * sizeof(Bounded))
            self.drift, self.dof, self.sums = parent.drift, parent.dof, parent.sums
            for part in range(2):
                self.parts[part].divergence = parent.parts[part].divergence

    cdef object view(self, Py_ssize_t index):
        cdef Py_ssize_t start = self.first + index * self.length
        return self.memory[start:start + self.n]

    cdef void swap(self, bint part) noexcept nogil:
        """Exchange a part's factor with its former one. The rows must then be renewed."""
        cdef Coefficients* coefs = self.parts + part
        coefs.mean, coefs.former = coefs.former, coefs.mean

    cdef void place_mean(self, Py_ssize_t start, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double* residual = self.vector(RESIDUAL)
        cdef double* squares = self.vector(SQUARES)
        cdef const double* response = self.observed.response
        cdef const double* added = self.observed.added_variance
        cdef Coefficients* coefs = self.parts
        loops().project(
            coefs.columns, coefs.size, start, count, coefs.mean, residual + start, squares + start
        )
        for j in range(
            self.observed.first_censored(start), self.observed.first_censored(start + count)
        ):
            i = self.observed.censored[j]
            self.bounded[j].gap = response[i] - residual[i]
            self.bounded[j].spread = squares[i] + added[i]
        loops().expected_squares(
            response + start, added + start, count, residual + start, squares + start
        )

    cdef double place_variance(self, Py_ssize_t start, Py_ssize_t count) noexcept nogil:
        """Returns counts @ η."""
        cdef double* level = self.vector(LOG_VARIANCE) + start
        cdef double* precision = self.vector(PRECISION) + start
        cdef Coefficients* coefs = self.parts + 1
        loops().project(coefs.columns, coefs.size, start, count, coefs.mean, level, precision)
        loops().expected_precision(self.observed.offset + start, count, level, precision)
        return loops().dot(level, self.observed.counts + start, count)

    cdef void weigh(
        self, Py_ssize_t start, Py_ssize_t count, double factor, double dof, bint keep,
        RowSums* sums,
    ) noexcept nogil:
        cdef Py_ssize_t j
        cdef double unused[CHUNK]
        cdef const double* rounding = self.observed.rounding
        loops().weigh(
            self.vector(SQUARES) + start, self.vector(PRECISION) + start,
            rounding + start if rounding else NULL, self.observed.exact_counts + start, count,
            factor, dof, self.vector(WEIGHTS) + start if keep else unused,
            self.vector(RATIOS) + start if keep else unused, sums,
        )
        for j in range(
            self.observed.first_censored(start), self.observed.first_censored(start + count)
        ):
            self.weigh_bounded(j, factor, dof, keep, sums)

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

    cdef RowSums lane_total(self) noexcept nogil:
        cdef Py_ssize_t lane
        cdef RowSums total = self.lane_sums[0]
        for lane in range(1, self.n_lanes):
            total.loss += self.lane_sums[lane].loss
            total.first += self.lane_sums[lane].first
            total.second += self.lane_sums[lane].second
        return total

    cdef RowSums trial(self, double factor, double dof) except *:
        cdef Weighing task = Weighing.__new__(Weighing)
        task.renewal, task.factor, task.dof = TRIAL, factor, dof
        task.take([self])
        task.run()
        return self.lane_total()

    cdef double likelihood(self, double loss, double shift, double dof) noexcept nogil:
        return self.total_count * (student_constant(dof) - shift / 2) - (self.drift + loss) / 2

    cdef double lower_bound(self) noexcept nogil:
        cdef double costs = self.parts[0].divergence.value + self.parts[1].divergence.value
        costs += self.student_cost if self.dof < INFINITY else 0
        return self.likelihood(self.sums.loss, 0, self.dof) - costs

    cdef void fill_derivatives(
        self, bint part, double optimum_weight, Py_ssize_t start, Py_ssize_t count,
        double* curvature, double* score,
    ) noexcept nogil:
        """`derivatives`, for some rows."""
        cdef Py_ssize_t i, j
        cdef const double* weights = self.vector(RATIOS if part else WEIGHTS) + start
        cdef const double* other = (self.observed.counts if part else self.vector(RESIDUAL)) + start
        cdef const double* level = self.vector(LOG_VARIANCE) + start
        cdef const double* offset = self.observed.offset + start
        if not part:
            for i in range(count):
                curvature[i], score[i] = weights[i], weights[i] * other[i]
            for j in range(
                self.observed.first_censored(start), self.observed.first_censored(start + count)
            ):
                i = self.observed.censored[j] - start
                score[i] += weights[i] * self.bounded[j].excess
            return
        for i in range(count):
            score[i] = (weights[i] - other[i]) / 2
            curvature[i] = weights[i] / 2 - optimum_weight * score[i]
        if self.inherited:  # the quadratic about the parent's η, seen from zero coefficients
            for i in range(count):
                score[i] += curvature[i] * (level[i] - offset[i])

    @property
    def expected_log_likelihood(self):
        """The data term of the bound."""
        return self.likelihood(self.sums.loss, 0, self.dof)

    @property
    def bound(self):
        """The data term, less the divergences, and less `student_cost` unless the noise is
        normal."""
        return self.lower_bound()

    @property
    def mean_ratio(self):
        """The first of the `ratio_moments`."""
        return self.sums.first / self.total_count

    @property
    def ratio_moments(self):
        """The weighted means of u·w·d and of its square: about 1 and 3 in a good normal fit."""
        return self.sums.first / self.total_count, self.sums.second / self.total_count

    @property
    def counts(self):
        return np.asarray(self.observed.memory[0, :self.n])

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

    def size(self, bint part):
        """A part's number of coefficients."""
        return self.parts[part].size

    def design(self, bint part, Py_ssize_t start=0, Py_ssize_t stop=-1):
        """A copy of rows start:stop of a part's columns, one column per row."""
        cdef Py_ssize_t j
        cdef Coefficients* coefs = self.parts + part
        stop = self.n if stop < 0 else min(stop, self.n)
        if not 0 <= start < stop:
            raise IndexError(f"There are no rows {start}:{stop}.")
        result = np.empty((coefs.size, stop - start))
        cdef double[:, ::1] out = result
        for j in range(coefs.size):
            memcpy(&out[j, 0], coefs.columns[j] + start, (stop - start) * sizeof(double))
        return result

    def derivatives(self, bint part, double optimum_weight=0):
        """The log likelihood's curvature and gradient in each row, by a part's linear predictor:
        D and D·r for the mean, v/2 and (v - counts)/2 for the variance.

        The variance's curvature is moved by the share `optimum_weight` towards counts/2.
        """
        result = np.empty((2, self.n))
        cdef double[:, ::1] out = result
        self.fill_derivatives(part, optimum_weight, 0, self.n, &out[0, 0], &out[1, 0])
        return result[0], result[1]

    def factor(self, bint part):
        """A copy of a part's mean and root, and then what `CoefficientPrior.divergence` gives."""
        cdef Coefficients* coefs = self.parts + part
        result = np.empty((coefs.size + 1, coefs.size))
        cdef double[:, ::1] out = result
        memcpy(&out[0, 0], coefs.mean, (coefs.size + 1) * coefs.size * sizeof(double))
        cdef Divergence prior = coefs.divergence
        return result[0], result[1:], prior.value, prior.shape, prior.scale

    def slope(self, bint part):
        """The bound's gradient in a part's coefficients, as of its last Newton system."""
        return np.array(<double[:self.parts[part].size]> self.parts[part].slope)

    def place(
        self, bint part, const double[::1] mean not None, const double[:, ::1] root not None,
        bint keeps_scale=False,
    ):
        """Give a part the factor N(mean, root @ root.T), for an upper triangular root. If it
        `keeps_scale`, a learned prior variance stays as it is, and the bound means nothing."""
        cdef Coefficients* coefs = self.parts + part
        cdef Divergence former = coefs.divergence
        cdef Py_ssize_t k = coefs.size
        if mean.shape[0] != k or root.shape[0] != k or root.shape[1] != k:
            raise ValueError(f"This part has {k} coefficients.")
        self.swap(part)
        memcpy(coefs.mean, &mean[0], k * sizeof(double))
        memcpy(coefs.mean + k, &root[0, 0], k * k * sizeof(double))
        renew([self], <Renewal> part)
        if keeps_scale:
            coefs.divergence = former

    def shift_level(self, double shift):
        """Add to the first coefficient of the log variance."""
        cdef Coefficients* coefs = self.parts + 1
        self.swap(1)
        memcpy(coefs.mean, coefs.former, (coefs.size + 1) * coefs.size * sizeof(double))
        coefs.mean[0] += shift
        renew([self], NEW_VARIANCE)

    def restore(self, bint part):
        """Undo the last change to a part's factor."""
        self.swap(part)
        renew([self], <Renewal> part)

    def set_dof(self, double dof):
        """Use Student-t noise with these degrees of freedom, or normal noise for infinity."""
        self.dof = dof
        renew([self], NEW_LAW)

    def try_dof(self, double dof, bint rescale):
        """The data term under other degrees of freedom, and the shift of η that it assumes.

        With `rescale`, a damped Newton iteration finds the best shift to within 0.002.
        """
        cdef double shift = 0, step, curvature
        cdef RowSums sums = self.trial(1, dof)
        cdef int _
        for _ in range(60 if rescale else 0):
            curvature = sums.first - sums.second / (dof + 1)
            step = min(max((sums.first - self.total_count) / curvature, -1), 1)
            if not fabs(step) > 2e-3:
                break
            shift += step
            sums = self.trial(exp(-shift), dof)
        return self.likelihood(sums.loss, shift, dof), shift
