"""What the prior of one part's coefficients adds to the bound and to a Newton system.

A factor is N(mean, root @ root.T), for an upper triangular root.
"""

import numpy as np

from libc.math cimport INFINITY, lgamma, log


cdef double log_det(Py_ssize_t k, const double* root) noexcept nogil:
    cdef Py_ssize_t i
    cdef double result = 0
    for i in range(k):
        result += log(root[i * k + i])
    return result


cdef class CoefficientPrior:
    """The base of both kinds. `size` is the number of coefficients, or 0 if any will do."""

    def __cinit__(self):
        self.size = -1  # which no model has, until a subclass has been set up

    cdef Divergence of(self, Py_ssize_t k, const double* mean, const double* root) noexcept nogil:
        return self.start

    cdef void add_to(
        self, Py_ssize_t k, Divergence like, const double* mean, double* system, double* slope
    ) noexcept nogil:
        """Add the curvature and the gradient of the log prior at `mean`."""

    cpdef void check(self, Py_ssize_t k) except *:
        if k == 0 or self.size not in (0, k):
            raise ValueError(f"The prior is not one of {k} coefficients.")

    def divergence(self, const double[::1] mean not None, const double[:, ::1] root not None):
        """That of a factor from the prior, and then the shape and scale of its variance."""
        cdef Py_ssize_t k = mean.shape[0]
        self.check(k)
        if root.shape[0] != k or root.shape[1] != k:
            raise ValueError("The root needs a row and a column for each coefficient.")
        cdef Divergence result = self.of(k, &mean[0], &root[0, 0])
        return result.value, result.shape, result.scale


cdef class ScalePrior(CoefficientPrior):
    """N(0, s·I) for s ~ IG(shape, scale), whose factor is at its optimum. The first `n_vague`
    coefficients have the prior variance `vague_variance` in place of s."""

    cdef double vague_variance, constant
    cdef Py_ssize_t n_vague

    def __init__(self, double shape, double scale, double vague_variance, Py_ssize_t n_vague):
        self.size, self.start = 0, Divergence(0, shape, scale)
        self.vague_variance, self.n_vague = vague_variance, n_vague
        self.constant = lgamma(shape) - shape * log(scale)

    cdef Divergence of(self, Py_ssize_t k, const double* mean, const double* root) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double moment = 0, value = self.constant - log_det(k, root) - k / 2.0
        for i in range(k):
            moment += mean[i] * mean[i]
            for j in range(i, k):
                moment += root[i * k + j] * root[i * k + j]
            if i < self.n_vague:
                value += (moment / self.vague_variance + log(self.vague_variance)) / 2
                moment = 0
        cdef double shape = self.start.shape + (k - self.n_vague) / 2.0
        cdef double scale = self.start.scale + moment / 2
        return Divergence(value + shape * log(scale) - lgamma(shape), shape, scale)

    cdef void add_to(
        self, Py_ssize_t k, Divergence like, const double* mean, double* system, double* slope
    ) noexcept nogil:
        cdef Py_ssize_t i
        cdef double ridge
        for i in range(k):
            ridge = 1 / self.vague_variance if i < self.n_vague else like.shape / like.scale
            system[i * k + i] += ridge
            slope[i] -= ridge * mean[i]


cdef class NormalPrior(CoefficientPrior):
    """N(centre, inv(whitener.T @ whitener)), for a lower triangular whitener."""

    cdef double[::1] centre
    cdef double[:, ::1] whitener, precision

    def __init__(self, centre, whitener):
        if np.shape(whitener) != (len(centre), len(centre)) or not len(centre):
            raise ValueError("The whitener needs a row and a column for each coefficient.")
        self.centre = np.array(centre, np.float64)
        self.whitener = whitener = np.array(whitener, np.float64, order="C")
        self.precision = whitener.T @ whitener
        self.size, self.start = len(centre), Divergence(0, INFINITY, 1)

    cdef Divergence of(self, Py_ssize_t k, const double* mean, const double* root) noexcept nogil:
        cdef Py_ssize_t i, j, column, first
        cdef double moment = 0, value
        cdef const double* row
        for i in range(k):
            row, first, value = &self.whitener[i, 0], 0, 0
            while row[first] == 0 and first < i:  # so that a diagonal prior costs k², and not k³
                first += 1
            for j in range(first, i + 1):
                value += row[j] * (mean[j] - self.centre[j])
            moment += value * value
            for column in range(first, k):
                value = 0
                for j in range(first, min(i, column) + 1):
                    value += row[j] * root[j * k + column]
                moment += value * value
        value = (moment - k) / 2 - log_det(k, &self.whitener[0, 0]) - log_det(k, root)
        return Divergence(value, INFINITY, 1)

    cdef void add_to(
        self, Py_ssize_t k, Divergence like, const double* mean, double* system, double* slope
    ) noexcept nogil:
        cdef Py_ssize_t i, j
        for i in range(k):
            for j in range(k):
                system[i * k + j] += self.precision[i, j]
                slope[i] -= self.precision[i, j] * (mean[j] - self.centre[j])
