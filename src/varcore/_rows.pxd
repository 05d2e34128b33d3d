from varcore._priors cimport CoefficientPrior, Divergence
from varcore._table cimport RowSums

# The vectors of a model, in the order in which they are stored.
cdef enum:
    SQUARES         # w = r² + x'Σx + the added variance
    LOG_VARIANCE    # η = offset + z'μ
    PRECISION       # d = exp(-η + z'Σz / 2)
    WEIGHTS         # counts·u·d, the diagonal of the paper's D
    RATIOS          # counts·u·w·d, the paper's v
    RESIDUAL        # r
    N_VECTORS

cdef enum:
    CHUNK = 1024    # rows that stay in cache through all the loops of a step
    MOST_LANES = 8

# What a sweep over the rows renews before it weighs them. The first two are the parts.
cdef enum Renewal:
    NEW_MEAN
    NEW_VARIANCE
    NEW_LAW
    TRIAL           # nothing, and the weights are not kept

# What a model holds for a censored row.
cdef struct Bounded:
    double gap      # the limit less the fitted mean
    double spread   # x'Σx
    double excess   # how far beyond the limit the response is expected, weighted by u

cdef struct Coefficients:
    Py_ssize_t size
    const double** columns
    double* mean    # and then the root, by rows
    double* former  # the same, before the last step
    double* slope   # of the bound, from the last Newton system
    Divergence divergence


cdef class Observed:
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

    cdef Py_ssize_t first_censored(self, Py_ssize_t row) noexcept nogil


cdef class ModelRows:
    cdef object memory, pools, slots, run_jobs
    cdef CoefficientPrior mean_prior, variance_prior
    cdef Observed observed
    cdef Py_ssize_t first, n, length, n_lanes
    cdef double* vectors
    cdef Coefficients parts[2]
    cdef Bounded* bounded
    cdef readonly bint inherited
    cdef double drift
    cdef RowSums sums
    cdef RowSums lane_sums[MOST_LANES]
    cdef double lane_drifts[MOST_LANES]
    cdef readonly double dof, total_count
    cdef public double student_cost

    cdef inline double* vector(self, Py_ssize_t index) noexcept nogil:
        return self.vectors + index * self.length

    cdef object view(self, Py_ssize_t index)
    cdef double likelihood(self, double loss, double shift, double dof) noexcept nogil
    cdef double lower_bound(self) noexcept nogil
    cdef void swap(self, bint part) noexcept nogil
    cdef void place_mean(self, Py_ssize_t start, Py_ssize_t count) noexcept nogil
    cdef double place_variance(self, Py_ssize_t start, Py_ssize_t count) noexcept nogil
    cdef void weigh(
        self, Py_ssize_t start, Py_ssize_t count, double factor, double dof, bint keep,
        RowSums* sums,
    ) noexcept nogil
    cdef void weigh_bounded(
        self, Py_ssize_t j, double factor, double dof, bint keep, RowSums* sums
    ) noexcept nogil
    cdef RowSums lane_total(self) noexcept nogil
    cdef RowSums trial(self, double factor, double dof) except *
    cdef void fill_derivatives(
        self, bint part, double optimum_weight, Py_ssize_t start, Py_ssize_t count,
        double* curvature, double* score,
    ) noexcept nogil


cdef class Lanes:
    cdef list stack
    cdef Py_ssize_t width

    cdef int work(
        self, ModelRows rows, Py_ssize_t job, Py_ssize_t start, Py_ssize_t stop
    ) noexcept nogil
    cdef void take(self, list stack) except *
    cdef void run(self, double further=*) except *
    cdef void run_job(self, Py_ssize_t job) except *


cdef void renew(list stack, Renewal renewal) except *
