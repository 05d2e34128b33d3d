cdef struct Divergence:
    double value
    double shape    # of the inverse-gamma factor of a learned prior variance, or infinite
    double scale


cdef class CoefficientPrior:
    cdef readonly Py_ssize_t size
    cdef Divergence start
    cdef Divergence of(self, Py_ssize_t k, const double* mean, const double* root) noexcept nogil
    cdef void add_to(
        self, Py_ssize_t k, Divergence like, const double* mean, double* system, double* slope
    ) noexcept nogil
    cpdef void check(self, Py_ssize_t k) except *
