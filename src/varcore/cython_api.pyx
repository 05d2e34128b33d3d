"""The stable Cython interface of varcore, documented in cython_api.pxd."""

from varcore._dense cimport multiply
from varcore._dispatch cimport loops
from varcore._steps cimport normal_update
from varcore._table cimport FLOAT64, Matrix, Update


cdef inline OneStep published(Update update) noexcept nogil:
    cdef OneStep step
    step.gain, step.estimate, step.variance = update.gain, update.estimate, update.variance
    return step


cdef int column_products(
    const double* X,
    Py_ssize_t n_rows,
    Py_ssize_t n_columns,
    bint by_rows,
    const double* centre,
    const double* vectors,
    Py_ssize_t n_vectors,
    double* out,
) noexcept nogil:
    cdef Py_ssize_t stride = sizeof(double) * (n_columns if by_rows else n_rows)
    cdef Matrix matrix = Matrix(<const char*> X, FLOAT64, by_rows, n_rows, n_columns, stride)
    return multiply(&matrix, centre, NULL, vectors, n_vectors, 2, out)


cdef OneStep mean_step(double gradient, double curvature, double prior_variance) noexcept nogil:
    return published(normal_update(gradient, curvature, 1 / prior_variance, 0))


cdef OneStep variance_step(
    const double* z,
    const double* ratios,
    const double* counts,
    Py_ssize_t n_rows,
    double prior_variance,
) noexcept nogil:
    return published(loops().variance_update(z, ratios, counts, n_rows, 1 / prior_variance, 0))
